"""A device's side of Modbus: finding requests in a stream of bytes, and answering them from a twin."""

import struct
from typing import Literal, cast

from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring

from controller.devices.protocol import PulseRequest, ReadRequest, Refused, WriteRequest
from controller.devices.transport.framing import (
    EXCEPTION_FLAG,
    MAX_BITS,
    MAX_REGISTERS,
    MAX_RTU_FRAME,
    READ_FUNCTIONS,
    WRITE_FUNCTIONS,
    crc_is_good,
)
from simulators.devices.protocol import ModbusTwin

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY = 1, 2, 3, 6

_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_ADDRESS_AND_COUNT = struct.Struct(">xHH")
_REQUEST_SIZES = {**dict.fromkeys((1, 2, 3, 4, 5, 6, 8), 8), 7: 4, 11: 4, 12: 4, 17: 4, 22: 10, 43: 7}


class RtuRequestParser:
    """Finds requests with a good CRC in bytes that are split anywhere. Its memory is bounded."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        frames = []
        pending = self.pending + data
        start = 0
        while start + 4 <= len(pending):
            size = _REQUEST_SIZES.get(pending[start + 1], 0)
            if pending[start + 1] in (15, 16) and start + 6 < len(pending):
                size = 9 + pending[start + 6]
            if 0 < size <= len(pending) - start and crc_is_good(pending[start : start + size]):
                frames.append(pending[start : start + size])
                pending, start = pending[start + size :], 0
            else:
                start += 1
        self.pending = pending[-MAX_RTU_FRAME:]
        return frames


def refusal(pdu: bytes, code: int) -> bytes:
    return bytes((pdu[0] | EXCEPTION_FLAG, code))


def answer(twin: ModbusTwin, pdu: bytes) -> bytes:
    """The reply's PDU, which is an exception if the request is malformed or the twin refuses it."""
    try:
        if pdu[0] not in _TABLES and pdu[0] not in WRITE_FUNCTIONS:
            raise Refused(ILLEGAL_FUNCTION)
        if len(pdu) < _ADDRESS_AND_COUNT.size:
            raise Refused(ILLEGAL_VALUE)
        if pdu[0] in _TABLES:
            return _read(twin, pdu)
        request = _write_request(pdu)
        if isinstance(request, PulseRequest) and not getattr(twin, "takes_pulses", False):
            raise Refused(ILLEGAL_VALUE)
        twin.write(request)
    except Refused as refused:
        return refusal(pdu, refused.code)
    return pdu[:5]


def _read(twin: ModbusTwin, pdu: bytes) -> bytes:
    function = pdu[0]
    address, count = _ADDRESS_AND_COUNT.unpack_from(pdu)
    if not 0 < count <= (MAX_BITS if function <= 2 else MAX_REGISTERS):
        raise Refused(ILLEGAL_VALUE)
    if address + count > 0x10000:
        raise Refused(ILLEGAL_ADDRESS)
    values = twin.read(ReadRequest(_TABLES[function], address, count))
    if function > 2:
        return struct.pack(f">BB{count}H", function, 2 * count, *values)
    data = pack_bitstring([bool(value) for value in values])
    return bytes((function, len(data))) + data


def _write_request(pdu: bytes) -> WriteRequest:
    function = cast(Literal[5, 6, 15, 16], pdu[0])
    address, number = _ADDRESS_AND_COUNT.unpack_from(pdu)
    if function == 6:
        return WriteRequest(function, address, (number,))
    if function == 5:
        if number not in (0, 0xFF00):
            return PulseRequest(function, address, (number,))
        return WriteRequest(function, address, (int(bool(number)),))
    data = pdu[6:]
    if not number or len(data) != (2 * number if function == 16 else (number + 7) // 8):
        raise Refused(ILLEGAL_VALUE)
    if function == 16:
        return WriteRequest(function, address, struct.unpack(f">{number}H", data))
    return WriteRequest(function, address, tuple(map(int, unpack_bitstring(data)[:number])))
