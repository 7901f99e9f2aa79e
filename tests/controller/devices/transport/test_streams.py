"""The line on real ptys and loopback sockets."""

import asyncio
import contextlib
import os
from pathlib import Path

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.devices.protocol import ReadRequest, Refused, WriteRequest
from controller.devices.transport.connect import make_line
from controller.devices.transport.streams import LinkDown
from controller.site.devices import Bus
from tests.support import free_port
from tests.wire_bench import bench, until

POWER = ReadRequest("holding", 100, 2)


def pty_behind(link):
    return os.path.realpath(link)


def open_files():
    targets = []
    for descriptor in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            targets.append(str(descriptor.readlink()))
    return targets


async def test_mixed_faults_on_a_real_pty_give_no_wrong_value():
    async with bench(units=(1, 2, 3), real=True, baud=460_800, timeout_s=0.03) as b:
        b.wire.inject_at_random(0.05, longest_delay_s=0.1)
        tally = await b.hammer(400, seed=2)
        assert b.wire.struck.total() >= 10
    assert tally["wrong"] == 0
    assert tally["right"] > 200


async def test_a_replugged_adapter_is_let_go_and_found_again_under_the_same_link():
    async with bench(real=True, baud=115_200, timeout_s=5) as b:
        link = Path(b.line.bus.port)
        assert await b.outcome(POWER) == "right"
        first = pty_behind(link)
        assert first in open_files()
        b.wire.unplug("line")
        await until(lambda: f"{first} (deleted)" not in open_files() and first not in open_files())
        with pytest.raises(LinkDown, match="no such port"):
            await b.line.transact(1, POWER, 5)
        occupant = os.openpty()  # takes the old name, as another adapter might
        await b.wire.plug("line")
        assert await b.outcome(POWER) == "right"
        assert pty_behind(link) != os.ttyname(occupant[1])
        for descriptor in occupant:
            os.close(descriptor)


@pytest.mark.parametrize("kind", ["tcp", "rtu-over-tcp"])
async def test_a_server_that_goes_away_and_returns(kind):
    async with bench(kind, real=True, baud=115_200, timeout_s=5) as b:
        assert await b.outcome(POWER) == "right"
        b.wire.unplug("line")
        with pytest.raises(LinkDown, match="refused"):
            await b.line.transact(1, POWER, 5)
        await b.wire.plug("line")
        b.simulated.hangs_up = True
        assert await b.outcomes(*[POWER] * 10) == ["right"] * 10


async def test_a_port_has_one_master():
    async with bench(real=True, baud=115_200, timeout_s=5, parity="E") as b:
        assert await b.outcome(POWER) == "right"
        with pytest.raises(LinkDown, match="another program is using it"):
            await make_line(b.line.bus).transact(1, POWER, 5)


async def test_an_ordinary_file_is_not_a_port_and_is_left_as_it_is(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(LinkDown, match="not a serial port"):
        await make_line(Bus(kind="rtu", port=str(tmp_path / "notes"))).transact(1, POWER, 5)
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(("kind", "framer"), [("tcp", FramerType.SOCKET), ("rtu-over-tcp", FramerType.RTU)])
async def test_against_the_pymodbus_server(kind, framer):
    port = free_port()
    device = SimDevice(7, [SimData(100, values=[11, 22, 33], datatype=DataType.REGISTERS)])
    server = ModbusTcpServer(device, framer=framer, address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    line = make_line(Bus(kind=kind, address=f"127.0.0.1:{port}"))
    try:
        await line.transact(7, WriteRequest(6, 100, (44,)), 5)
        await line.transact(7, WriteRequest(16, 102, (55,)), 5)
        assert await line.transact(7, ReadRequest("holding", 100, 3), 5) == (44, 22, 55)
        with pytest.raises(Refused) as refusal:
            await line.transact(7, ReadRequest("holding", 500, 1), 5)
        assert refusal.value.code == 2
    finally:
        line.close()
        await server.shutdown()
        await asyncio.sleep(0)
