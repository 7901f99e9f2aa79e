"""The Solarman stick. pysolarmanv5 is the independent witness of its frames."""

import asyncio
import json
from functools import partial
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pysolarmanv5 import PySolarmanV5

from controller.devices.commissioning.scan import Scanner
from controller.devices.profiles.loading import load_profile
from controller.devices.protocol import ReadRequest, WriteRequest
from controller.devices.transport import solarman
from controller.devices.transport.connect import make_line
from controller.devices.transport.framing import encode, rtu_frame
from controller.devices.transport.line import NoAnswer
from controller.site.devices import Bus
from simulators.wire.stick import USUAL_SERIAL
from tests.controller.devices.transport.test_framing import cuts, pieces
from tests.wire_bench import bench, in_virtual_time

POWER = ReadRequest("holding", 100, 2)


async def test_pysolarmanv5_reads_and_writes_the_simulated_stick_and_sends_what_mebrat_sends():
    async with bench("solarman", real=True, baud=115_200, logger_serial=1_234_567_890) as b:
        host, port = b.line.bus.host_and_port

        def use():
            theirs = PySolarmanV5(host, 1_234_567_890, port=port, socket_timeout=10)
            try:
                theirs.sequence_number = 0
                request = bytes(theirs._v5_frame_encoder(rtu_frame(1, encode(POWER).pdu)))
                theirs.write_multiple_holding_registers(7, [8, 9])
                return request, theirs.read_holding_registers(100, 2)
            finally:
                theirs.disconnect()

        request, values = await asyncio.to_thread(use)
        assert b.oracles[1].writes == [WriteRequest(16, 7, (8, 9))]
        assert tuple(values) == b.oracles[1].truth(POWER) == await b.line.transact(1, POWER, 10)
        assert b.sent == [request]


@in_virtual_time
async def test_the_serial_number_is_learnt_and_heartbeats_and_second_crcs_pass():
    async with bench("solarman") as b:
        assert await b.outcomes(*[POWER] * 300) == ["right"] * 300
        assert (b.line.serial, len(b.sent)) == (USUAL_SERIAL, 301)


@in_virtual_time
async def test_another_stick_at_the_address_is_not_used():
    async with bench("solarman") as b:
        line = make_line(b.line.bus.model_copy(update={"logger_serial": 5}), b.wire.open_stream)
        with pytest.raises(NoAnswer, match=f"has the serial number {USUAL_SERIAL}"):
            await line.transact(1, POWER, 1)


@in_virtual_time
async def test_a_silent_inverter_behind_the_stick_is_no_value():
    async with bench("solarman") as b:
        b.wire.silence("unit-1")
        with pytest.raises(NoAnswer, match="cannot reach it"):
            await b.line.transact(1, POWER, 1)
        b.wire.silence("unit-1", False)
        assert await b.outcome(POWER) == "right"


@in_virtual_time
async def test_mixed_faults_give_no_wrong_value():
    async with bench("solarman", units=(1, 2)) as b:
        b.wire.inject_at_random(0.1, longest_delay_s=10)
        tally = await b.hammer(1000, seed=3)
    assert tally["wrong"] == 0
    assert tally["right"] > 800


@pytest.mark.parametrize("kind", ["tcp", "rtu-over-tcp"])
@in_virtual_time
async def test_plain_modbus_to_a_stick_names_it(kind):
    async with bench("solarman") as b:
        line = make_line(Bus(kind=kind, address=b.line.bus.address), b.wire.open_stream)
        with pytest.raises(NoAnswer, match=r'Solarman.*kind = "solarman"'):
            await line.transact(1, POWER, 1)


def test_the_usual_port_and_keys_that_belong_to_other_kinds():
    assert Bus(kind="Solarman", address="stick").host_and_port == ("stick", 8899)
    with pytest.raises(ValueError, match="solarman"):
        Bus(kind="tcp", address="stick", logger_serial=5)
    with pytest.raises(ValueError, match="serial port"):
        Bus(kind="tcp", address="stick", direction="rts")


@settings(max_examples=60)
@given(
    st.binary(max_size=600) | st.lists(st.sampled_from(b"\xa5\x10\x15\0\1\4"), max_size=600).map(bytes),
    st.binary(max_size=270),
    cuts,
)
def test_the_parser_survives_any_bytes_and_takes_the_next_frame(garbage, payload, at):
    parser, frame = solarman.Parser(), solarman.Frame(solarman.RESPONSE, 7, 99, payload)
    found = []
    for piece in pieces(garbage * 3 + solarman.build(frame), at):
        found += parser.feed(piece)
        assert len(parser.pending) < 1100
    assert found[-1] == frame


@pytest.mark.parametrize("kind", ["tcp", "rtu-over-tcp"])
@in_virtual_time
async def test_a_real_sticks_error_frame_is_named(reference_data, kind):
    reply = bytes.fromhex(
        json.loads((reference_data / "field-reports/solarman-logger.json").read_text())["reply"]
    )

    async def stick(bus, receiver):
        answer = partial(asyncio.get_running_loop().call_soon, receiver.on_bytes, reply)
        return SimpleNamespace(write=lambda request: answer(), close=lambda: None)

    with pytest.raises(NoAnswer, match="Solarman"):
        await make_line(Bus(kind=kind, address="127.0.0.1"), stick).transact(1, POWER, 1)
    report = await Scanner([load_profile("deye")], open_stream=stick).scan_host(
        Bus(kind="tcp", address="127.0.0.1")
    )
    assert report.notes
    assert all("Solarman" in note for note in report.notes)
