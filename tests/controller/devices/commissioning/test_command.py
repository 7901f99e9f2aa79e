"""`mebrat commission` itself: its JSON, its refusals, and a real signal."""

import asyncio
import io
import json
import os
import signal
import sys
from contextlib import redirect_stdout

import pytest

from controller.cli import commission as command
from controller.cli.main import main
from controller.control.orders import Action, Order
from controller.devices.claims import Claims
from simulators.live import host, write_site_file
from simulators.rig import Rig
from simulators.wire import virtual_time
from tests.controller.harness import running, village
from tests.simulators.miswired import SAYS, plant_with
from tests.support import free_port


def commission(monkeypatch, folder, plant, answers, signal_when=None):
    """The command, with its event loop in virtual time and its devices in memory: its status and its JSON."""
    steps = command.run_until_interrupted

    async def hosted(session, record):
        async with host(plant, in_memory=True) as live:
            session._open_stream = live.wire.open_stream
            task = asyncio.create_task(steps(session, record))
            while signal_when and not signal_when():  # noqa: ASYNC110
                await asyncio.sleep(0.25)
            for _ in range(2 if signal_when else 0):
                os.kill(os.getpid(), signal.SIGINT)
                await asyncio.sleep(0.25)
            await task
            live.catch_up()

    monkeypatch.setattr(command, "run_until_interrupted", hosted)
    monkeypatch.setattr(asyncio, "run", virtual_time.run)
    write_site_file(plant.filed_site, folder / "site.toml")
    (folder / "answers.toml").write_text(answers)
    options = ("--answers", folder / "answers.toml", "--state-dir", folder / "state", "--json")
    monkeypatch.setattr(sys, "argv", ["mebrat", "commission", *map(str, (folder / "site.toml", *options))])
    with pytest.raises(SystemExit) as ended, redirect_stdout(io.StringIO()) as out:
        main()
    return ended.value.code, json.loads(out.getvalue())


def test_the_json_names_the_mistake_and_the_record(monkeypatch, tmp_path):
    status, told = commission(monkeypatch, tmp_path, plant_with("dillamo", "frequency", control=False), "")
    assert (status, told["ok"], told["control_enabled"]) == (1, False, False)
    assert SAYS["frequency"] in told["findings"][0]
    assert told["record"] == str(next(tmp_path.glob("*.html")))


def test_two_real_interrupts_put_the_feeder_back(monkeypatch, tmp_path):
    plant = plant_with("dillamo", control=False)
    status, told = commission(
        monkeypatch, tmp_path, plant, "allow = true", lambda: not plant.state.feeders_closed["clinic"]
    )
    assert told["findings"] == ["Commissioning: It was interrupted."]
    assert (status, plant.state.feeders_closed["clinic"]) == (1, True)


def test_it_refuses_while_a_controller_on_this_computer_holds_a_device(monkeypatch, tmp_path):
    bus = {"kind": "tcp", "address": f"127.0.0.1:{free_port()}"}
    rig = Rig(plant_with("dillamo", changes={"buses": {"governor": bus}}))
    rig.run_until(1)
    other = Claims(rig.site)
    other.keep(rig.snapshot, writing=True)
    monkeypatch.setattr("controller.devices.fleet.Claims", lambda site, real: Claims(site))
    status, told = commission(monkeypatch, tmp_path, rig.plant, "allow = true")
    other.release()
    assert (status, told["findings"][0].startswith("Another Mebrat on this computer")) == (1, True)


@pytest.mark.parametrize("order", [Order(Action.STOP), Order(Action.LOCK, "school", name="Almaz")])
def test_it_refuses_under_a_stored_stop_or_lock(monkeypatch, tmp_path, order):
    async def give_the_order():
        async with village("dillamo") as live, running(live, tmp_path / "state") as service:
            service.obey(order)

    virtual_time.run(give_the_order())
    status, told = commission(monkeypatch, tmp_path, plant_with("dillamo"), "allow = true")
    assert status == 1
    assert "stopped by an operator, or has a work lock" in told["findings"][0]
    assert not list(tmp_path.glob("*.html"))
