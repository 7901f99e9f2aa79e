"""`mebrat status`, against a running controller's page."""

import asyncio
import json
import os

import pytest
from typer.testing import CliRunner

from controller.cli.status import app
from controller.errors import InputError, MebratError
from controller.operator.terminal import render
from simulators.plant.setup import Disturbance
from tests.controller.operator.harness import ODD_NAME, make_rig, oddly_named, running
from tests.support import mebrat


async def status(*options):
    return (
        await asyncio.to_thread(CliRunner().invoke, app, list(map(str, options)), catch_exceptions=False)
    ).stdout


async def test_it_shows_what_the_page_shows_with_names_intact(tmp_path):
    async with running(make_rig(oddly_named()), tmp_path) as bench:
        await bench.command("feeder-off", feeder="mill", duration_s=600)
        await bench.command("hold-black-start")
        for kind in ("turbine-trip", "inverter-trip"):
            bench.rig.plant.disturb(Disturbance(kind=kind))
        bench.advance(12)
        await bench.telemetry.recorder.flush()
        text = await status("--state-dir", tmp_path)
        assert json.loads(await status("--url", bench.url, "--json")) == await bench.status()
    assert text.count(ODD_NAME) >= 2
    for words in (
        "The village has no power.",
        "What to do: Keep away",
        "Black start (held)",
        "by order, 10 min left",
        "Last 24 hours",
        "7 of 7 devices answer",
    ):
        assert words in text


async def test_a_terminal_without_amharic_still_gets_the_state(tmp_path):
    async with running(make_rig(oddly_named("elc-hydro")), tmp_path):
        ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
        done = await asyncio.to_thread(mebrat, "status", "--state-dir", tmp_path, env=ascii_only)
    assert (done.returncode, done.stderr) == (0, "")
    assert "all is well" in done.stdout


async def test_a_controller_that_has_stopped_is_a_failure_with_the_cure(tmp_path):
    async with running(make_rig(oddly_named("elc-hydro")), tmp_path):
        pass
    with pytest.raises(MebratError, match=r"No controller answers at .* Start it with `mebrat run`"):
        await status("--state-dir", tmp_path)


@pytest.mark.parametrize("body", [b"<html>", b'{"version": 2}', b'{"version": 1, "site": {"id": "x"}}'])
async def test_another_server_is_not_taken_for_a_controller(body):
    async def answer(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.0 200 OK\r\n\r\n" + body)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        with pytest.raises(MebratError, match="Check the address"):
            await status("--url", f"127.0.0.1:{server.sockets[0].getsockname()[1]}")


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "127.0.0.1:port"])
async def test_a_bad_address_is_bad_input(url):
    with pytest.raises(InputError, match="http://HOST:PORT"):
        await status("--url", url)


async def test_an_address_or_a_state_directory_may_stand_for_the_site(tmp_path):
    async with running(make_rig(oddly_named("elc-hydro")), tmp_path) as bench:
        for place in (tmp_path, f"{bench.url}#token={bench.token}"):
            text = await status(place)
            assert "all is well" in text
            assert " \n" not in text


async def test_it_names_a_silent_device_and_a_failing_uplink(tmp_path):
    async with running(make_rig(oddly_named()), tmp_path) as bench:
        live = await bench.status()
    live["devices"][0]["online"] = False
    live["health"]["uplinks"] = {"mqtt": {"connected": False, "problem": "Cannot use the broker."}}
    *_, counts, problem = map(str, render(live))
    assert counts.startswith(f"6 of 7 devices answer (not {live['devices'][0]['name']}).")
    assert problem == "Cannot use the broker."
