"""A device's side of Modbus: finding requests in a stream of bytes, and answering them from a twin."""

import struct
from typing import Literal, cast

from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.mei_message import ReadDeviceInformationRequest

from controller.devices.protocol import PulseRequest, ReadRequest, Refused, WriteRequest
from controller.devices.transport.framing import (
    MAX_RTU_FRAME,
    READ_FUNCTIONS,
    REPLY_CLASSES,
    REQUEST_CLASSES,
    TimedCoil,
    crc_is_good,
    exception_reply,
    pdu_of,
    read_reply,
)
from simulators.devices.protocol import ModbusTwin

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY = 1, 2, 3, 6

_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_COIL_STATES = {0: 0, 0xFF00: 1}
# A device also finds the requests that it then refuses.
_FRAMED = {f: DecodePDU.pdu_table[f][0] for f in (*REQUEST_CLASSES, 7, 8, 11, 12, 17, 22)}
_FRAMED[43] = ReadDeviceInformationRequest


class RtuRequestParser:
    """Finds requests with a good CRC in bytes that are split anywhere. Its memory is bounded."""

    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        frames = []
        pending = self.pending + data
        start = 0
        while start + 4 <= len(pending):
            kind = _FRAMED.get(pending[start + 1])
            size = kind.calculateRtuFrameSize(pending[start : start + 7]) if kind else 0
            if 0 < size <= len(pending) - start and crc_is_good(pending[start : start + size]):
                frames.append(pending[start : start + size])
                pending, start = pending[start + size :], 0
            else:
                start += 1
        self.pending = pending[-MAX_RTU_FRAME:]
        return frames


def refusal(pdu: bytes, code: int) -> bytes:
    return exception_reply(pdu[0], code)


def answer(twin: ModbusTwin, pdu: bytes) -> bytes:
    """The reply's PDU, which is an exception if the request is malformed or the twin refuses it."""
    try:
        message = _decoded(pdu)
        if table := _TABLES.get(pdu[0]):
            if message.address + message.count > 0x10000:
                raise Refused(ILLEGAL_ADDRESS)
            return read_reply(table, twin.read(ReadRequest(table, message.address, message.count)))
        request = _write_request(message, data_size=len(pdu) - 6)
        if isinstance(request, PulseRequest) and not getattr(twin, "takes_pulses", False):
            raise Refused(ILLEGAL_VALUE)
        twin.write(request)
    except Refused as refused:
        return refusal(pdu, refused.code)
    if request.function in (5, 6):
        return pdu_of(message)
    return pdu_of(REPLY_CLASSES[request.function](address=message.address, count=message.count))


def _decoded(pdu: bytes) -> ModbusPDU:
    if pdu[0] not in REQUEST_CLASSES:
        raise Refused(ILLEGAL_FUNCTION)
    message = TimedCoil() if pdu[0] == 5 else REQUEST_CLASSES[pdu[0]]()
    try:
        message.decode(pdu[1:])
    except (ValueError, struct.error):
        raise Refused(ILLEGAL_VALUE) from None
    return message


def _write_request(message: ModbusPDU, data_size: int) -> WriteRequest:
    function, address, count = (
        cast(Literal[5, 6, 15, 16], message.function_code),
        message.address,
        message.count,
    )
    values = tuple(map(int, message.bits if function == 15 else message.registers))
    if function == 5:
        if values[0] not in _COIL_STATES:
            return PulseRequest(function, address, values)
        return WriteRequest(function, address, (_COIL_STATES[values[0]],))
    whole = (
        count and len(values) == count and data_size == (2 * count if function == 16 else (count + 7) // 8)
    )
    if function != 6 and not whole:
        raise Refused(ILLEGAL_VALUE)
    return WriteRequest(function, address, values)
