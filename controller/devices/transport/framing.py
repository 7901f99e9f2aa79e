"""Modbus frames: pymodbus builds and decodes them, and this finds them among what a bad line delivers.

pymodbus's framers are handed one whole frame at a time. Given a stream, they take any frame with a good CRC,
whatever was asked, and drop a good frame that follows a stray byte.
"""

import struct
from collections.abc import Container
from typing import NamedTuple

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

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
NOT_MODBUS_TCP = 'the reply is not Modbus TCP. If this is a gateway, try "rtu-over-tcp"'

_FUNCTIONS = (*READ_FUNCTIONS.values(), *WRITE_FUNCTIONS)
REQUEST_CLASSES = {function: DecodePDU.pdu_table[function][0] for function in _FUNCTIONS}
REPLY_CLASSES = {function: DecodePDU.pdu_table[function][1] for function in _FUNCTIONS}
_RTU, _TCP = FramerRTU(DecodePDU(is_server=False)), FramerSocket(DecodePDU(is_server=False))
_WRITE_REPLY_SIZE = 5
_KEPT_BYTES = 3 * MAX_RTU_FRAME


class TimedCoil(ModbusPDU):
    """Function 5 with any value. pymodbus's own class knows only on and off."""

    function_code = 5

    def encode(self) -> bytes:
        return struct.pack(">HH", self.address, *self.registers)

    def decode(self, data: bytes) -> None:
        self.address, *self.registers = struct.unpack(">HH", data)


class Encoded(NamedTuple):
    pdu: bytes
    shape: bytes
    """How the reply's PDU must begin. This is all that ties an RTU reply to its request."""
    reply_size: int
    """Of the reply's PDU."""


def pdu_of(message: ModbusPDU) -> bytes:
    """A pymodbus message as bytes, with its function code."""
    return bytes((message.function_code,)) + message.encode()


def encode(request: Request) -> Encoded:
    """The request's PDU, and what its reply must look like."""
    try:
        pdu = pdu_of(_message(request))
        if len(pdu) > MAX_PDU:
            raise ValueError
    except (ValueError, struct.error):
        raise DeviceError(f"Modbus cannot carry {request}") from None
    if not isinstance(request, ReadRequest):
        return Encoded(pdu, pdu[:_WRITE_REPLY_SIZE], _WRITE_REPLY_SIZE)
    data_size = (request.length + 7) // 8 if pdu[0] <= 2 else 2 * request.length
    return Encoded(pdu, bytes((pdu[0], data_size)), 2 + data_size)


def _message(request: Request) -> ModbusPDU:
    if isinstance(request, ReadRequest):
        return REQUEST_CLASSES[READ_FUNCTIONS[request.table]](address=request.address, count=request.length)
    function, address, values = request
    if not values or (function in (5, 6) and len(values) > 1):
        raise ValueError
    if isinstance(request, PulseRequest):
        return TimedCoil(address=address, registers=list(values))
    if function in (5, 15):
        return REQUEST_CLASSES[function](address=address, bits=[bool(value) for value in values])
    return REQUEST_CLASSES[function](address=address, registers=list(values))


def decode(request: Request, pdu: bytes) -> Reply:
    """The values in a reply that has the request's shape."""
    if not isinstance(request, ReadRequest):
        return ()
    reply = REPLY_CLASSES[pdu[0]]()
    reply.decode(pdu[1:])
    return tuple(reply.registers) if pdu[0] > 2 else tuple(map(int, reply.bits[: request.length]))


def read_reply(table: Table, values: Reply) -> bytes:
    """The PDU with which a device answers a read."""
    function = READ_FUNCTIONS[table]
    if function > 2:
        return pdu_of(REPLY_CLASSES[function](registers=list(values)))
    return pdu_of(REPLY_CLASSES[function](bits=[bool(value) for value in values]))


def exception_reply(function: int, code: int) -> bytes:
    """The PDU with which a device refuses a request."""
    return pdu_of(ExceptionResponse(function, code))


def shape_of(reply_pdu: bytes) -> bytes:
    return reply_pdu[: _WRITE_REPLY_SIZE if reply_pdu[0] in WRITE_FUNCTIONS else 2]


def rtu_frame(unit: int, pdu: bytes) -> bytes:
    return _RTU.encode(pdu, unit, 0)


def crc_is_good(frame: bytes) -> bool:
    return FramerRTU.compute_CRC(frame) == 0  # a frame followed by its own CRC sums to zero


def tcp_frame(transaction: int, unit: int, pdu: bytes) -> bytes:
    return _TCP.encode(pdu, unit, transaction)


def leading_reply(data: bytes) -> tuple[int, bytes] | None:
    """The unit and PDU of the RTU reply with which the data begin, if they do."""
    size = _reply_size(data[:3]) if len(data) >= 5 else 0
    _, unit, _, pdu = _RTU.decode(data[:size]) if 0 < size <= len(data) else (0, 0, 0, b"")
    return (unit, pdu) if pdu else None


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
            end = start + _reply_size(pending[start : start + 3])
            awaited = bool(self._awaited) and pending.startswith(self._awaited[:3], start)
            if end > len(pending) and awaited:
                break  # its data could hold something that looks like a frame, so do not look inside
            if start < end <= len(pending) and (pdu := _RTU.decode(pending[start:end])[3]):
                frames.append(RtuFrame(pending[start], pdu, pending[:start]))
                pending, start = pending[end:], 0
            else:
                self.damaged |= awaited
                start += 1
        self.pending = pending[-_KEPT_BYTES:]
        return frames

    @staticmethod
    def _ends_here(pending: bytes, start: int) -> bool:
        """A short reply may by chance spell the beginning of its own request."""
        size = _reply_size(pending[start : start + 3])
        return size == len(pending) - start and crc_is_good(pending[start:])


def _reply_size(head: bytes) -> int:
    """Of the whole RTU frame; 0 if no reply begins like this."""
    kind = ExceptionResponse if head[1] > EXCEPTION_FLAG else REPLY_CLASSES.get(head[1])
    return kind.calculateRtuFrameSize(head) if kind else 0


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
            _, protocol, length, _ = MBAP.unpack_from(pending, start)
            if protocol != 0 or not 2 < length <= MAX_PDU + 1:
                raise DeviceError(NOT_MODBUS_TCP)
            end = start + 6 + length
            if end > len(pending):
                break
            _, unit, transaction, pdu = _TCP.decode(pending[start:end])
            frames.append(TcpFrame(transaction, unit, pdu))
            start = end
        self.pending = pending[start:]
        return frames
