import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, bit_message, register_message

from controller.devices.protocol import DeviceError, ReadRequest, WriteRequest
from controller.devices.transport.framing import RtuParser, TcpParser, decode, encode, rtu_frame, tcp_frame

# Real traffic is mostly small numbers, which look like units and functions far more often than chance would.
noise = st.binary(max_size=600) | st.lists(st.sampled_from(b"\0\1\2\3\4\6\x10\x83\xff"), max_size=600).map(
    bytes
)
cuts = st.lists(st.integers(0, 600), max_size=12)
registers = st.lists(st.integers(0, 0xFFFF), min_size=1, max_size=125)


def pieces(data, at):
    edges = [0, *sorted(cut % (len(data) + 1) for cut in at), len(data)]
    return [data[start:end] for start, end in zip(edges, edges[1:], strict=False)]  # noqa: RUF007


def reply_by_pymodbus(framer, values):
    reply = register_message.ReadHoldingRegistersResponse(registers=values, dev_id=1, transaction_id=7)
    return framer(DecodePDU(False)).buildFrame(reply)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ReadRequest("coil", 19, 37), bit_message.ReadCoilsRequest(address=19, count=37)),
        (ReadRequest("discrete", 196, 22), bit_message.ReadDiscreteInputsRequest(address=196, count=22)),
        (ReadRequest("holding", 107, 3), register_message.ReadHoldingRegistersRequest(address=107, count=3)),
        (ReadRequest("input", 8, 125), register_message.ReadInputRegistersRequest(address=8, count=125)),
        (WriteRequest(5, 172, (1,)), bit_message.WriteSingleCoilRequest(address=172, bits=[True])),
        (WriteRequest(6, 1, (3,)), register_message.WriteSingleRegisterRequest(address=1, registers=[3])),
        (
            WriteRequest(15, 19, (1, 0, 1, 1, 0, 0, 1, 1, 1, 0)),
            bit_message.WriteMultipleCoilsRequest(address=19, bits=[c == "1" for c in "1011001110"]),
        ),
        (
            WriteRequest(16, 1, (10, 258)),
            register_message.WriteMultipleRegistersRequest(address=1, registers=[10, 258]),
        ),
    ],
)
def test_requests_are_those_that_pymodbus_would_send(ours, theirs):
    theirs.dev_id, theirs.transaction_id = 17, 513
    assert rtu_frame(17, encode(ours).pdu) == FramerRTU(DecodePDU(False)).buildFrame(theirs)
    assert tcp_frame(513, 17, encode(ours).pdu) == FramerSocket(DecodePDU(False)).buildFrame(theirs)


def test_bits_come_lowest_first():
    # The Modbus specification's example for function 1: coils 20 to 38.
    bits = decode(ReadRequest("coil", 19, 19), bytes.fromhex("01 03 CD 6B 05"))
    assert "".join(map(str, bits)) == "1011001111010110101"


@pytest.mark.parametrize(
    "impossible",
    [
        ReadRequest("holding", 0, 126),
        ReadRequest("holding", 0, 0),
        ReadRequest("input", 65536, 1),
        WriteRequest(6, 0, (65536,)),
        WriteRequest(6, 0, (1, 2)),
        WriteRequest(16, 0, (0,) * 124),
        WriteRequest(16, 0, ()),
    ],
)
def test_a_request_that_modbus_cannot_carry_is_not_sent(impossible):
    with pytest.raises(DeviceError, match="cannot carry"):
        encode(impossible)


@given(noise, cuts, registers, cuts)
def test_the_rtu_parser_survives_any_bytes_and_takes_the_next_reply(garbage, at, values, reply_at):
    request = ReadRequest("holding", 0, len(values))
    pdu, shape, _ = encode(request)
    parser = RtuParser({1, 2})
    parser.expect(b"\1" + shape, rtu_frame(1, pdu))
    for piece in pieces(garbage * 3, at):
        parser.feed(piece)
        assert len(parser.pending) <= 768
    parser.expect(b"\1" + shape, rtu_frame(1, pdu))
    reply = reply_by_pymodbus(FramerRTU, values)
    (frame,) = [frame for piece in pieces(reply, reply_at) for frame in parser.feed(piece)]
    assert list(decode(request, frame.pdu)) == values


@given(noise, registers, cuts)
def test_the_rtu_parser_finds_a_reply_behind_any_noise(garbage, values, at):
    reply = reply_by_pymodbus(FramerRTU, values)
    parser = RtuParser({1})
    parser.expect(reply[:3])
    frames = [frame for piece in pieces(garbage + reply, at) for frame in parser.feed(piece)]
    assert frames[-1].pdu == reply[1:-2]


def test_data_that_spell_a_frame_are_not_taken_for_one():
    refusal = rtu_frame(1, b"\x83\x02")
    reply = rtu_frame(1, b"\x03\x06" + refusal + b"\0")
    parser = RtuParser({1})
    parser.expect(reply[:3])
    assert [frame.pdu for byte in reply for frame in parser.feed(bytes((byte,)))] == [reply[1:-2]]


@given(noise, cuts, registers, cuts)
def test_the_tcp_parser_survives_any_bytes_and_takes_the_next_reply(garbage, at, values, reply_at):
    parser = TcpParser()
    for piece in pieces(garbage, at):
        with contextlib.suppress(DeviceError):
            parser.feed(piece)
        assert len(parser.pending) < 260
    if parser.pending:
        parser = TcpParser()  # as the line does, with a new connection
    reply = reply_by_pymodbus(FramerSocket, values)
    (frame,) = [frame for piece in pieces(reply, reply_at) for frame in parser.feed(piece)]
    assert (frame.transaction, frame.unit) == (7, 1)
    assert list(decode(ReadRequest("holding", 0, len(values)), frame.pdu)) == values
