import asyncio
import os
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from controller.devices.protocol import ReadRequest, WriteRequest
from controller.devices.transport.connect import make_line
from controller.devices.transport.framing import rtu_frame
from controller.devices.transport.line import NoAnswer
from controller.errors import InputError, MebratError
from controller.site.devices import split_address
from simulators.wire.endpoints import TcpEndpoint
from simulators.wire.faults import Fault
from simulators.wire.requests import RtuRequestParser, answer
from simulators.wire.serve import serve
from simulators.wire.simulated_bus import SimulatedBus
from tests.wire_bench import Oracle, bench, in_virtual_time, one_bus_site

TWINS = {"unit-1": Oracle(1)}


def pymodbus_client(bus, **options):
    if bus.kind == "rtu":
        return AsyncModbusSerialClient(bus.port, baudrate=bus.baud, **options)
    host, port = split_address(bus.address)
    framer = FramerType.SOCKET if bus.kind == "tcp" else FramerType.RTU
    return AsyncModbusTcpClient(host, port=port, framer=framer, **options)


@pytest.mark.parametrize("kind", ["rtu", "tcp", "rtu-over-tcp"])
async def test_the_pymodbus_client_reads_and_writes_every_table(kind):
    async with bench(kind, real=True, baud=115_200) as b, pymodbus_client(b.line.bus) as client:
        truth = b.oracles[1].truth
        holding, coils = (
            await client.read_holding_registers(5, count=125),
            await client.read_coils(3, count=11),
        )
        assert tuple(holding.registers) == truth(ReadRequest("holding", 5, 125))
        assert tuple(coils.bits[:11]) == truth(ReadRequest("coil", 3, 11))
        assert tuple((await client.read_input_registers(9)).registers) == truth(ReadRequest("input", 9, 1))
        assert (await client.read_discrete_inputs(9)).bits[0] == truth(ReadRequest("discrete", 9, 1))[0]
        await client.write_coil(1, True)
        await client.write_register(2, 513)
        await client.write_coils(3, [True, False, True])
        await client.write_registers(4, [1, 65535])
        assert b.oracles[1].writes == [
            WriteRequest(5, 1, (1,)),
            WriteRequest(6, 2, (513,)),
            WriteRequest(15, 3, (1, 0, 1)),
            WriteRequest(16, 4, (1, 65535)),
        ]
        assert (await client.read_device_information()).exception_code == 1


async def test_the_late_reply_is_real_enough_to_fool_a_trusting_master():
    async with (
        bench(real=True, baud=115_200) as b,
        pymodbus_client(b.line.bus, timeout=0.2, retries=0) as client,
    ):
        b.wire.inject("unit-1", Fault.LATE, delay_s=1)
        with pytest.raises(ModbusIOException):
            await client.read_holding_registers(100, count=2)
        client.ctx.comm_params.timeout_connect = 30
        b.wire.silence("unit-1")
        taken = await client.read_holding_registers(200, count=2)
        assert tuple(taken.registers) == b.oracles[1].truth(ReadRequest("holding", 100, 2))


async def test_a_master_at_another_baud_rate_gets_no_answer():
    async with bench(real=True, baud=115_200) as b:
        line = make_line(b.line.bus.model_copy(update={"baud": 57_600}))
        with pytest.raises(NoAnswer):
            await line.transact(1, ReadRequest("holding", 0, 1), 0.05)
        line.close()
        assert not b.oracles[1].reads


@in_virtual_time
async def test_replies_take_the_time_that_their_bytes_need():
    async with bench(baud=9600, parity="E") as b:
        await b.outcome(ReadRequest("holding", 0, 10))
        # 8 bytes out, 3.5 of silence and 25 back, at 11 bits each.
        assert asyncio.get_running_loop().time() == pytest.approx(36.5 * 11 / 9600)


@pytest.mark.parametrize("address", ["0.0.0.0:15020", "192.0.2.7:502", "[::]:15020", "inverter.invalid:502"])
def test_it_listens_on_loopback_only(address):
    line = SimulatedBus(one_bus_site("tcp", address=address).buses["line"], {}, "", lambda: None)
    with pytest.raises(InputError, match=r"buses\.line\.address.*loopback"):
        TcpEndpoint("line", line, any_port=False)


async def test_a_taken_tcp_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        site = one_bus_site("tcp", address=f"127.0.0.1:{taken.getsockname()[1]}")
        with pytest.raises(MebratError, match="cannot be listened on"):
            async with serve(site, TWINS):
                pass


@pytest.mark.parametrize("what", ["file", "folder", "link", "dangling link", "link with an old record"])
def test_it_replaces_no_path_but_its_own_symlink(tmp_path, what):
    port, other = tmp_path / "port", tmp_path / "other"
    if what == "file":
        port.write_text("mine")
    elif what == "folder":
        port.mkdir()
    else:
        port.symlink_to(other)
        if what == "link":
            other.write_text("mine")
        if what == "link with an old record":
            (tmp_path / ".port.mebrat-sim").write_text("/dev/pts/77")
    before = port.lstat()

    async def attempt():
        async with serve(one_bus_site(port=str(port)), TWINS):
            pass

    with pytest.raises(InputError, match="not the simulator's own symlink"):
        asyncio.run(attempt())
    assert port.lstat().st_ino == before.st_ino


async def test_it_clears_away_a_killed_simulators_link_but_not_a_live_ones(tmp_path):
    port = tmp_path / "port"
    port.symlink_to(tmp_path / "old-pty")
    (tmp_path / ".port.mebrat-sim").write_text(str(tmp_path / "old-pty"))
    site = one_bus_site(port=str(port))
    async with serve(site, TWINS):
        with pytest.raises(MebratError, match="another simulator"):
            async with serve(site, TWINS):
                pass
        assert port.is_char_device()
    assert not os.listdir(tmp_path)  # noqa: PTH208


async def test_a_bus_whose_devices_are_left_out_is_not_touched(tmp_path):
    site = one_bus_site(port=str(tmp_path / "real"))
    async with serve(site, TWINS, free_addresses=True, leave_out=["unit-1"]) as wire:
        assert wire.site.buses == site.buses
        assert not os.listdir(tmp_path)  # noqa: PTH208
    with pytest.raises(InputError, match="unit-9: no such device"):
        async with serve(site, TWINS, leave_out=["unit-9"]):
            pass


@given(st.lists(st.binary(max_size=200), max_size=8), st.integers(0, 13))
def test_the_request_parser_survives_any_bytes_and_takes_the_next_request(garbage, cut):
    parser, request = RtuRequestParser(), rtu_frame(1, bytes.fromhex("10 0001 0002 04 000A 0102"))
    for piece in garbage:
        parser.feed(piece)
        assert len(parser.pending) <= 256
    assert (parser.feed(request[:cut]) + parser.feed(request[cut:]))[-1] == request


@given(st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 43]), st.binary(max_size=12))
def test_any_request_is_answered_or_refused(function, body):
    assert answer(Oracle(1), bytes((function,)) + body)[0] & 0x7F == function
