"""Modbus frames: building requests, and finding replies among whatever a bad line delivers.

pymodbus gives the CRC. Its framers are not used to receive, because they take any frame with a good CRC,
whatever was asked, and drop a good frame that follows a stray byte.
"""

import struct
from collections.abc import Container
from typing import NamedTuple

from pymodbus.framer import FramerRTU
from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring

from controller.devices.protocol import DeviceError, PulseRequest, ReadRequest, Reply, Request, Table

READ_FUNCTIONS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_FUNCTIONS = (5, 6, 15, 16)
EXCEPTION_FLAG = 0x80
MAX_RTU_FRAME = 256
MAX_PDU = 253
MAX_REGISTERS = 125
MAX_BITS = 2000
MBAP = struct.Struct(">HHHB")
"""The Modbus TCP header: transaction, protocol (0), length of the rest, unit."""

_REQUEST = struct.Struct(">BHH")
_KEPT_BYTES = 3 * MAX_RTU_FRAME


class Encoded(NamedTuple):
    pdu: bytes
    shape: bytes
    """How the reply's PDU must begin. This is all that ties an RTU reply to its request."""
    reply_size: int
    """Of the reply's PDU."""


def encode(request: Request) -> Encoded:
    try:
        if isinstance(request, ReadRequest):
            function = READ_FUNCTIONS[request.table]
            if not 0 < request.length <= (MAX_BITS if function <= 2 else MAX_REGISTERS):
                raise ValueError
            data_size = (request.length + 7) // 8 if function <= 2 else 2 * request.length
            pdu = _REQUEST.pack(function, request.address, request.length)
            return Encoded(pdu, bytes((function, data_size)), 2 + data_size)
        function, address, values = request
        if function in (5, 6):
            (value,) = values
            is_switch = function == 5 and not isinstance(request, PulseRequest)
            pdu = _REQUEST.pack(function, address, 0xFF00 * bool(value) if is_switch else value)
            return Encoded(pdu, pdu, len(pdu))
        if function == 15:
            data = pack_bitstring([bool(value) for value in values])
        else:
            data = struct.pack(f">{len(values)}H", *values)
        head = _REQUEST.pack(function, address, len(values))
        if not 0 < len(data) < MAX_PDU - len(head):
            raise ValueError
        return Encoded(head + bytes((len(data),)) + data, head, len(head))
    except (ValueError, struct.error):
        raise DeviceError(f"Modbus cannot carry {request}") from None


def decode(request: Request, pdu: bytes) -> Reply:
    """The values in a reply that has the request's shape."""
    if not isinstance(request, ReadRequest):
        return ()
    if pdu[0] > 2:
        return struct.unpack_from(f">{request.length}H", pdu, 2)
    return tuple(map(int, unpack_bitstring(pdu[2:])[: request.length]))


def shape_of(reply_pdu: bytes) -> bytes:
    return reply_pdu[: 5 if reply_pdu[0] in WRITE_FUNCTIONS else 2]


def rtu_frame(unit: int, pdu: bytes) -> bytes:
    body = bytes((unit,)) + pdu
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def crc_is_good(frame: bytes) -> bool:
    return FramerRTU.compute_CRC(frame) == 0  # a frame followed by its own CRC sums to zero


def tcp_frame(transaction: int, unit: int, pdu: bytes) -> bytes:
    return MBAP.pack(transaction, 0, len(pdu) + 1, unit) + pdu


class RtuFrame(NamedTuple):
    unit: int
    pdu: bytes
    noise: bytes
    """What came between the previous frame, or the request, and this one."""


class RtuParser:
    """Finds RTU replies with a good CRC in bytes that are split anywhere. Its memory is bounded."""

    def __init__(self, units: Container[int]) -> None:
        self._units = units
        self.pending = b""
        self.damaged = False
        """Something began like the awaited reply, and had a bad CRC."""
        self.echoed = False
        self._awaited = b""
        self._echo = b""

    def expect(self, head: bytes, echo: bytes = b"") -> None:
        """Start afresh. `head` is the unit and shape of the awaited reply; `echo` is skipped if it comes."""
        self.pending, self._awaited, self._echo = b"", head, echo
        self.damaged = self.echoed = False

    def feed(self, data: bytes) -> list[RtuFrame]:
        frames: list[RtuFrame] = []
        pending = self.pending + data
        start = 0
        while start + 5 <= len(pending):
            if pending[start] not in self._units:
                start += 1
                continue
            if self._echo and self._echo.startswith(pending[start : start + len(self._echo)]):
                if pending.startswith(self._echo, start):
                    pending, start = pending[start + len(self._echo) :], 0
                    self._echo, self.echoed = b"", True
                    continue
                if not self._ends_here(pending, start):
                    break
            end = start + _reply_size(pending[start + 1], pending[start + 2])
            awaited = bool(self._awaited) and pending.startswith(self._awaited[:3], start)
            if end > len(pending) and awaited:
                break  # its data could hold something that looks like a frame, so do not look inside
            if start < end <= len(pending) and crc_is_good(pending[start:end]):
                frames.append(RtuFrame(pending[start], pending[start + 1 : end - 2], pending[:start]))
                pending, start = pending[end:], 0
            else:
                self.damaged |= awaited
                start += 1
        self.pending = pending[-_KEPT_BYTES:]
        return frames

    @staticmethod
    def _ends_here(pending: bytes, start: int) -> bool:
        """A short reply may by chance spell the beginning of its own request."""
        size = _reply_size(pending[start + 1], pending[start + 2])
        return size == len(pending) - start and crc_is_good(pending[start:])


def _reply_size(function: int, byte_count: int) -> int:
    """Of the whole RTU frame; 0 if no reply begins like this."""
    if 1 <= function <= 4:
        return 5 + byte_count
    if function in WRITE_FUNCTIONS:
        return 8
    return 5 if function > EXCEPTION_FLAG else 0


class TcpFrame(NamedTuple):
    transaction: int
    unit: int
    pdu: bytes


class TcpParser:
    """Splits a Modbus TCP stream. There is no CRC to find a frame by, so nonsense ends the connection."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[TcpFrame]:
        """Raises DeviceError, and forgets what it held, if the bytes are not Modbus TCP."""
        frames = []
        pending, self.pending = self.pending + data, b""
        start = 0
        while len(pending) - start >= MBAP.size:
            transaction, protocol, length, unit = MBAP.unpack_from(pending, start)
            if protocol != 0 or not 2 < length <= MAX_PDU + 1:
                raise DeviceError('the reply is not Modbus TCP. If this is a gateway, try "rtu-over-tcp"')
            end = start + 6 + length
            if end > len(pending):
                break
            frames.append(TcpFrame(transaction, unit, pending[start + MBAP.size : end]))
            start = end
        self.pending = pending[start:]
        return frames
