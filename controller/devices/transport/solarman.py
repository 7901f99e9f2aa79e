"""Solarman V5: the frames in which a data logging stick wraps Modbus RTU."""

import struct
from typing import NamedTuple

HEAD = struct.Struct("<BHHBBI")
"""Start, length of the payload, control code, our sequence number, the stick's own, its serial number."""
START, END = 0xA5, 0x15
REQUEST, RESPONSE = 0x4510, 0x1510
REQUEST_PREFIX = b"\x02" + bytes(14)
"""For the inverter; then a sensor type and three times, which a request leaves at zero."""
RESPONSE_PREFIX_SIZE = 14
MAX_PAYLOAD = 1024
WRONG_KIND = (
    "it is a Solarman logging stick, which wraps Modbus in frames of its own. "
    'Give its bus kind = "solarman", or use --solarman'
)

_CONTROL_LOW_BYTE = 0x10
_FROM_A_STICK = (0x15, 0x41, 0x42, 0x43, 0x47, 0x48)
"""A response, and what a stick sends unasked: handshake, data, information, heartbeat, report."""


class Frame(NamedTuple):
    control: int
    sequence: int
    serial: int
    payload: bytes


def build(frame: Frame) -> bytes:
    """The frame's bytes, with their sum."""
    body = (
        HEAD.pack(START, len(frame.payload), frame.control, frame.sequence, 0, frame.serial) + frame.payload
    )
    return body + bytes((sum(body[1:]) & 0xFF, END))


def is_from_a_stick(data: bytes) -> bool:
    """Whether the data begin as a stick's frames do."""
    return len(data) >= HEAD.size and _is_head(data, 0) and data[4] in _FROM_A_STICK


def _is_head(data: bytes, at: int) -> bool:
    length = int.from_bytes(data[at + 1 : at + 3], "little")
    return data[at] == START and data[at + 3] == _CONTROL_LOW_BYTE and length <= MAX_PAYLOAD


class Parser:
    """Finds frames with a good sum in bytes that are split anywhere. Its memory is bounded."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[Frame]:
        frames = []
        pending = self.pending + data
        start = pending.find(START)
        while 0 <= start <= len(pending) - HEAD.size:
            _, length, control, sequence, _, serial = HEAD.unpack_from(pending, start)
            end = start + HEAD.size + length + 2
            whole = _is_head(pending, start) and end <= len(pending) and pending[end - 1] == END
            if whole and sum(pending[start + 1 : end - 2]) & 0xFF == pending[end - 2]:
                frames.append(Frame(control, sequence, serial, pending[start + HEAD.size : end - 2]))
                pending, start = pending[end:], -1
            start = pending.find(START, start + 1)
        self.pending = pending[-(HEAD.size + MAX_PAYLOAD + 2) :]
        return frames
