"""What gateways add to Modbus, and pymodbus's own server as the device on a serial line."""

import asyncio
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.server import ModbusSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.devices.protocol import ReadRequest, Refused, WriteRequest
from controller.devices.transport.connect import make_line
from controller.site.devices import Bus
from simulators.wire import virtual_time
from simulators.wire.faults import Fault
from tests.controller.cli.test_read_recordings import bare_pty
from tests.wire_bench import bench, in_virtual_time

POWER = ReadRequest("holding", 100, 2)


@pytest.mark.parametrize("kind", ["tcp", "rtu-over-tcp", "solarman"])
@pytest.mark.parametrize("hangs_up", [False, True])
@in_virtual_time
async def test_a_greeting_costs_no_reading(kind, hangs_up):
    async with bench(kind) as b:
        b.simulated.greeting = bytes.fromhex("020000aabbcc")
        assert await b.outcome(POWER) == "right"
        for session in list(b.simulated.sessions) * hangs_up:
            session.hang_up()
        assert await b.outcomes(*[POWER] * 5) == ["right"] * 5


@settings(max_examples=40)
@given(st.binary(min_size=1, max_size=700), st.booleans())
def test_any_greeting_is_passed_over(greeting, dribble):
    async def read():
        async with bench("tcp") as b:
            b.simulated.greeting = greeting
            b.wire.inject("unit-1", Fault.DRIBBLE, int(dribble))
            return await b.outcomes(POWER, POWER)

    assert virtual_time.run(read()) == ["right", "right"]


@pytest.mark.parametrize("heartbeat", [b"\0", b"Q1234", b"www.usr.cn"])
@in_virtual_time
async def test_a_heartbeat_between_requests_costs_no_reading(heartbeat):
    async with bench("tcp") as b:
        for _ in range(3):
            assert await b.outcome(POWER) == "right"
            b.line.on_bytes(heartbeat)


@in_virtual_time
async def test_a_makers_gap_is_kept_even_when_nothing_answers():
    async with bench(timeout_s=0.1) as b:
        b.line.gaps_s[1] = 0.85
        b.wire.silence("unit-1")
        await b.outcomes(*[POWER] * 4)
        assert asyncio.get_running_loop().time() >= 0.85 * (len(b.sent) - 1) > 2


async def test_every_function_against_the_pymodbus_server_on_a_serial_line():
    loop = asyncio.get_running_loop()
    bits = [SimData(0, values=[False, True] * 8, datatype=DataType.BITS)]
    words = [SimData(100, values=[11, 22, 33], datatype=DataType.REGISTERS)]
    with bare_pty() as (ours, our_port), bare_pty() as (theirs, their_port):
        loop.add_reader(ours, lambda: os.write(theirs, os.read(ours, 256)))
        loop.add_reader(theirs, lambda: os.write(ours, os.read(theirs, 256)))
        server = ModbusSerialServer(
            SimDevice(7, (bits, bits, words, words)), port=their_port, baudrate=115_200
        )
        await server.serve_forever(background=True)
        line = make_line(Bus(kind="rtu", port=our_port, baud=115_200))
        try:
            for write in ((5, 0, (1,)), (15, 2, (1, 0)), (6, 100, (44,)), (16, 101, (55, 66))):
                await line.transact(7, WriteRequest(*write), 5)
            assert await line.transact(7, ReadRequest("coil", 0, 5), 5) == (1, 1, 1, 0, 0)
            assert await line.transact(7, ReadRequest("discrete", 0, 3), 5) == (0, 1, 0)
            assert await line.transact(7, ReadRequest("holding", 100, 3), 5) == (44, 55, 66)
            assert await line.transact(7, ReadRequest("input", 101, 2), 5) == (22, 33)
            with pytest.raises(Refused, match="exception 2"):
                await line.transact(7, ReadRequest("holding", 500, 1), 5)
        finally:
            line.close()
            await server.shutdown()
            loop.remove_reader(ours)
            loop.remove_reader(theirs)
