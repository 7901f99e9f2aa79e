"""Bytes that real devices sent, played to the line."""

import asyncio
import json
import struct

import pytest

from controller.devices.protocol import ReadRequest, Refused, WriteRequest
from controller.devices.transport.line import NoAnswer
from controller.devices.transport.rtu_line import RtuLine
from controller.site.devices import Bus
from tests.recordings import frames_of
from tests.wire_bench import TABLES, in_virtual_time


class Playback:
    def __init__(self, reply, piece_size):
        self.pieces = [reply[start : start + piece_size] for start in range(0, len(reply), piece_size)]
        self.sent = b""

    async def open(self, bus, receiver):
        self.receiver = receiver
        return self

    def write(self, data):
        self.sent += data
        for index, piece in enumerate(self.pieces):
            asyncio.get_running_loop().call_later(0.01 + index / 1000, self.receiver.on_bytes, piece)

    def close(self):
        pass


async def play(request_frame, reply, piece_size=256):
    unit, function, address, number = struct.unpack_from(">BBHH", request_frame)
    if function <= 4:
        request = ReadRequest(TABLES[function - 1], address, number)
    elif function == 5:
        request = WriteRequest(5, address, (number == 0xFF00,))
    else:
        request = WriteRequest(16, address, struct.unpack_from(f">{number}H", request_frame, 7))
    playback = Playback(reply, piece_size)
    try:
        return await RtuLine(Bus(kind="rtu", port="recording"), playback.open).transact(unit, request, 0.5)
    finally:
        assert playback.sent == request_frame


def exchanges(path):
    found = frames_of(path)
    return [pair for pair in zip(found[::2], found[1::2], strict=True) if pair[0][1] in (1, 2, 3, 4, 5, 16)]


@pytest.mark.parametrize("piece_size", [1, 256])
@pytest.mark.parametrize(
    ("recording", "at_least"),
    [
        ("epever/tracer2215bn_register_sweep.txt", 220),
        ("epever/tracer2215bn_pc_tool.txt", 8),
        ("deye/sg04lp3_rtu.txt", 2),
        ("eastron_sdm/vendor_example.txt", 1),
    ],
)
@in_virtual_time
async def test_sound_replies_are_taken(reference_data, recording, at_least, piece_size):
    recorded = exchanges(reference_data / "captures" / recording)
    assert len(recorded) >= at_least
    for request, reply in recorded:
        if reply[1] & 0x80:
            with pytest.raises(Refused) as refusal:
                await play(request, reply, piece_size)
            assert refusal.value.code == reply[2]
            continue
        values = await play(request, reply, piece_size)
        if reply[1] in (3, 4):
            assert struct.pack(f">{len(values)}H", *values) == reply[3:-2]


@pytest.mark.parametrize("piece_size", [1, 256])
@in_virtual_time
async def test_every_damaged_reply_is_refused(reference_data, piece_size):
    captures = reference_data / "captures"
    # The damaged EPEVER replies are answers to requests in the same trace.
    asked = [request for request, _ in exchanges(captures / "epever/tracer2215bn_pc_tool.txt")]
    damaged = [
        *zip(
            [asked[3], asked[6], asked[2]],
            frames_of(captures / "epever/tracer2215bn_damaged.txt"),
            strict=True,
        ),
        *exchanges(captures / "eastron_sdm/sdm120_leading_zero.txt"),
        *exchanges(captures / "eastron_sdm/sdm230_block_cut.txt"),
    ]
    assert len(damaged) == 7
    for request, reply in damaged:
        with pytest.raises(NoAnswer):
            await play(request, reply, piece_size)


@in_virtual_time
async def test_a_leading_zero_alone_does_not_cost_the_reading(reference_data):
    folder = reference_data / "captures/eastron_sdm"
    ((request, reply),) = exchanges(folder / "vendor_example.txt")
    (volts,) = struct.unpack(">f", struct.pack(">2H", *await play(request, b"\0" + reply)))
    expected = json.loads((folder / "expected.json").read_text())["vendor_example.txt"]["v"]
    assert volts == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("piece_size", [1, 256])
@in_virtual_time
async def test_a_frame_needs_silence_on_one_side_at_least(piece_size):
    request, reply = bytes.fromhex("11 03 00 6B 00 03 76 87"), bytes.fromhex("11 03 06 AE41 5652 4340 49AD")
    assert await play(request, b"\x11" + reply, piece_size) == (0xAE41, 0x5652, 0x4340)
    assert await play(request, reply + b"\xf3", piece_size) == (0xAE41, 0x5652, 0x4340)
    for damaged in (b"\x11" + reply + b"\xf3", b"\0" + reply[:-1], reply[:7]):
        with pytest.raises(NoAnswer):
            await play(request, damaged, piece_size)
