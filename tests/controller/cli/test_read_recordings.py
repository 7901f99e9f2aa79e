"""`mebrat read --json` where no simulator of ours stands in: pymodbus, or a bare pty, plays a recording."""

import asyncio
import contextlib
import json
import os
import tty

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from typer.testing import CliRunner

from controller.cli.read import app
from controller.devices.commissioning import probe
from tests.recordings import frames_of, recorded_device
from tests.support import free_port


@pytest.fixture
def captures(reference_data):
    return reference_data / "captures"


async def read_json(*options):
    result = await asyncio.to_thread(
        CliRunner().invoke, app, [*map(str, options), "--timeout", "5", "--json"]
    )
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def registers_of(path):
    if path.suffix == ".json":
        return {int(at, 16): word for at, word in json.loads(path.read_text())["registers"].items()}
    if path.parent.name == "sunspec":
        return dict(enumerate((int(word, 16) for word in path.read_text().split()), 40_000))
    words = recorded_device(path).words
    type_register = {0: 0x500} if path.parent.name == "deye" else {}
    return {at: word for (table, at), word in words.items() if table in ("holding", "input")} | type_register


# The figures are those of each recording's expected.json, in the units and signs of `mebrat read`.
MODBUS = [
    ("epever-tracer", "epever/tracer2215bn_register_sweep.txt",
     {"pv_voltage_v": 1.97, "battery_voltage_v": 12.96, "soc_pct": 70, "energy_total_kwh": 2.78,
      "battery_current_a": None}),
    ("epever-tracer", "epever/tracer2215bn_pc_tool.txt",
     {"battery_voltage_v": 12.76, "battery_current_a": -0.03, "energy_total_kwh": 1.03}),
    ("sunspec", "sunspec/sma_sb36_2023-08-10.txt",
     {"power_w": 1080, "frequency_hz": 49.98, "energy_total_kwh": 21_707.97}),
    ("sunspec", "sunspec/sma_sb36_2025-06-08_night.txt",
     {"power_w": None, "frequency_hz": None, "energy_total_kwh": 30_847.78}),
    ("deye", "deye/sg04lp3_rtu.txt",
     {"soc_pct": 21, "battery_voltage_v": 51.24, "battery_current_a": -14.09, "battery_temperature_c": 15.2}),
    ("eastron-sdm120", "eastron_sdm/sdm230_block_cut.txt", {"power_w": 20.887, "frequency_hz": 50}),
    ("morningstar-tristar-mppt", "tristar_mppt/registers.json",
     {"battery_voltage_v": 24.785, "battery_current_a": -0.215, "battery_temperature_c": 25}),
]  # fmt: skip


@pytest.mark.parametrize("others", ["refused", "zero"])
@pytest.mark.parametrize(("profile", "recording", "expected"), MODBUS, ids=[case[1] for case in MODBUS])
async def test_from_a_pymodbus_server(captures, profile, recording, expected, others):
    words = registers_of(captures / recording)
    if others == "zero":
        words = {near: 0 for at in words for near in range(max(0, at - 125), at + 125)} | words
    blocks = [SimData(at, values=word, datatype=DataType.REGISTERS) for at, word in sorted(words.items())]
    port = free_port()
    server = ModbusTcpServer(SimDevice(1, blocks), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        shown = await read_json("--profile", profile, "--tcp", f"127.0.0.1:{port}", "--unit", 1)
    finally:
        await server.shutdown()
    assert {key: shown[key] for key in expected} == pytest.approx(expected, abs=0.001)


@contextlib.contextmanager
def bare_pty():
    far_end, port = os.openpty()
    tty.setraw(port)
    os.set_blocking(far_end, False)
    try:
        yield far_end, os.ttyname(port)
    finally:
        os.close(far_end)
        os.close(port)


async def test_vedirect_from_a_bare_pty(captures, monkeypatch):
    monkeypatch.setattr(probe, "SETTLE_S", 0.3)
    stream = (captures / "vedirect/bmv700_fw308.bin").read_bytes()
    first_live_block = stream[: stream.index(b"Checksum\t", stream.index(b"\r\nSOC\t")) + 10]
    with bare_pty() as (far_end, port):
        reading = asyncio.create_task(read_json("--profile", "victron-vedirect", "--port", port))
        while not (await asyncio.wait([reading], timeout=0.1))[0]:
            with contextlib.suppress(BlockingIOError):
                os.write(far_end, first_live_block)
    expected = {"battery_voltage_v": 12.065, "battery_current_a": -7.625, "power_w": -92, "soc_pct": 83.9}
    assert {key: reading.result()[key] for key in expected} == expected
    assert reading.result()["pv_power_w"] is None


async def test_pi30_from_a_bare_pty(captures):
    frames, loop = frames_of(captures / "voltronic_pi30/axpert_max_ii_8kw.txt"), asyncio.get_running_loop()
    replies = dict(reversed(list(zip(frames[::2], frames[1::2], strict=True))))
    with bare_pty() as (far_end, port):
        loop.add_reader(far_end, lambda: os.write(far_end, replies.get(os.read(far_end, 64), b"")))
        try:
            shown = await read_json("--profile", "voltronic-pi30", "--port", port)
        finally:
            loop.remove_reader(far_end)
    expected = {
        "power_w": 499,
        "frequency_hz": 50,
        "battery_voltage_v": 54.3,
        "soc_pct": 61,
        "pv_power_w": 226,
    }
    assert {key: shown[key] for key in expected} == expected
