"""An order is confirmed only when it would outlast a power cut, a full card and one damaged file."""

import asyncio
import errno
import json
import os
import threading

import pytest

from controller.control import core
from controller.control.status import Mode
from controller.errors import NotStored
from controller.runtime import reserve, saved_state
from controller.runtime.offload import inline
from controller.runtime.saved_state import StateKeeper, load_sections
from controller.telemetry.mqtt.commands import CommandGate
from tests.controller import harness
from tests.controller.harness import in_virtual_time
from tests.controller.operator import harness as page
from tests.controller.runtime.kills import can_mount, kill_around_stops

COPIES = (*saved_state.FILE_NAMES, *reserve.FILE_NAMES)
RUNNING, LOCKED = {"core": {"locks": {}}}, {"core": {"locks": {"turbine": "Abebe"}}}


def no_room(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


def ignore(text, severity):
    pass


async def store(folder, sections):
    keeper = StateKeeper(folder, lambda: sections, ignore)
    task = asyncio.create_task(keeper.run())
    try:
        return await keeper.store()
    finally:
        task.cancel()


@pytest.mark.skipif(not can_mount("tmpfs"), reason="this user may not mount a small disk of its own")
def test_no_confirmed_stop_or_lock_is_lost_to_a_kill_on_a_healthy_or_a_full_disk(tmp_path):
    counts = kill_around_stops(tmp_path, "tmpfs", ["full", "healthy", "healthy"], ("lock", "stop"))
    assert (counts["lost"], counts["refused"], counts["on a full disk"]) == (0, 0, 1)
    assert counts["confirmed"] >= 2


@pytest.mark.parametrize("full", [False, True])
async def test_no_damage_to_one_file_loses_a_stored_order(tmp_path, monkeypatch, full):
    await store(tmp_path, RUNNING)
    if full:
        monkeypatch.setattr(saved_state, "write_atomically", no_room)
    assert await store(tmp_path, LOCKED) == ""
    for path in (tmp_path / name for name in COPIES):
        sound = path.read_bytes().rstrip(b"\0") + b"\0" * 8 * (path.suffix == ".bin")
        flipped = [sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :] for at in range(len(sound))]
        for damaged in (b"", sound[:30], bytes(len(sound)), *flipped):
            path.write_bytes(damaged)
            assert load_sections(tmp_path, ignore) == LOCKED, damaged
        path.unlink(missing_ok=True)
        assert load_sections(tmp_path, ignore) == LOCKED
        path.write_bytes(sound)


async def test_one_copy_is_not_enough(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_state, "write_atomically", no_room)
    (tmp_path / reserve.FILE_NAMES[1]).mkdir()
    assert await store(tmp_path, LOCKED) != ""


async def test_the_newer_counts_after_a_rollback_and_after_an_upgrade_on_a_full_card(tmp_path, monkeypatch):
    await store(tmp_path, RUNNING)
    for name in saved_state.FILE_NAMES:  # As the first release writes them.
        (tmp_path / name).write_text(json.dumps({"version": 1, "core": {"stopped": True}}))
    assert load_sections(tmp_path, ignore) == {"core": {"stopped": True}}
    monkeypatch.setattr(saved_state, "write_atomically", no_room)
    assert await store(tmp_path, LOCKED) == ""
    assert load_sections(tmp_path, ignore) == LOCKED


async def test_a_write_that_began_before_the_order_does_not_confirm_it(tmp_path, monkeypatch):
    begun, go_on, sections = threading.Event(), threading.Event(), [RUNNING]
    write = reserve.write
    monkeypatch.setattr(reserve, "write", lambda *given: (begun.set(), go_on.wait(60), write(*given)))
    monkeypatch.setattr(saved_state, "ORDER_PATIENCE_S", 0.01)
    keeper = StateKeeper(tmp_path, lambda: sections[-1], ignore)
    task = asyncio.create_task(keeper.run())
    assert await keeper.store() == "the card does not answer"
    await asyncio.to_thread(begun.wait)
    monkeypatch.setattr(saved_state, "ORDER_PATIENCE_S", 60)
    sections.append(LOCKED)
    asyncio.get_running_loop().call_soon(go_on.set)
    assert await keeper.store() == ""
    assert load_sections(tmp_path, ignore) == LOCKED
    task.cancel()


@pytest.mark.parametrize("fault", ["card", "program"])
@in_virtual_time
async def test_a_stop_that_cannot_be_stored_acts_and_mqtt_says_so(tmp_path, monkeypatch, fault):
    async with harness.village() as live, harness.running(live, tmp_path) as service:
        gate = CommandGate(True, tmp_path, service.clock, service.emit, inline)
        gate.desk = service.parts.telemetry._gate.desk
        with monkeypatch.context() as broken:
            broken.setattr(*((os, "fsync") if fault == "card" else (core, "saved_state")), no_room)
            command = {"id": 1, "expires": service.clock.unix_s() + 60, "action": "stop"}
            reply = await gate.answer(json.dumps(command).encode(), retained=False)
            await asyncio.sleep(1)
        assert (reply["ok"], reply["acted"], reply["stored"]) == (False, True, False)
        assert "NOT stored" in reply["text"]
        assert service.latest.status.mode is Mode.STOPPED
        assert (await gate.answer(json.dumps(command | {"id": 2}).encode(), retained=False))["ok"]


async def test_the_api_tells_an_order_that_is_not_stored_from_a_refusal(tmp_path, monkeypatch):
    async def read_only():
        return "read-only file system"

    async with page.running(page.make_rig(page.bundled()), tmp_path) as bench:
        monkeypatch.setattr(bench.operations.desk, "_store_orders", read_only)
        headers = {"Authorization": f"Bearer {bench.token}"}
        reply = await bench.request("POST", "api/commands", json={"action": "stop"}, headers=headers)
        body = await reply.json()
        assert (reply.status, body["ok"]) == (503, False)
        assert body.items() >= NotStored.flags.items()
        assert "read-only file system" in body["text"]
        assert body["text"] in bench.texts("command")
        assert (await bench.command("acknowledge", alarm="all"))[0] == 200
