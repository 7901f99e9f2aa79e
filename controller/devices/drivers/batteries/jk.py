"""JK-PB: one block of memory, read by function 3 or overheard between the packs."""

import re
import struct
from collections.abc import Sequence

from controller.devices.drivers.batteries.dialect import (
    Declined,
    Dialect,
    Misfit,
    Query,
    Values,
    cell_values,
    charge_values,
    has_good_crc,
    temperature_values,
    with_crc,
)

STATUS_MARK = bytes.fromhex("55 AA EB 90 02")
STATUS_BYTES, ACKNOWLEDGEMENT_BYTES = 300, 8
MEMORY_AT = 6
"""In an overheard frame, where address 0x1200 is."""
MEMORY = 0x1200
CELLS_AT, CELLS_BYTES = 0x00, 0x44
PACK_AT, PACK_BYTES = 0x90, 0x34
"""Addresses count bytes, but the length of a read counts registers."""


class JkPb(Dialect):
    head = re.compile(re.escape(STATUS_MARK) + rb"|[\x01-\xf7](?:\x03[\x34\x44]|\x83[\x01-\x04])")
    longest = STATUS_BYTES + ACKNOWLEDGEMENT_BYTES

    def size(self, head: bytes) -> int:
        return self.longest if head == STATUS_MARK else 5 + head[2] * (head[1] == 3)

    def is_sound(self, frame: bytes) -> bool:
        if not frame.startswith(STATUS_MARK):
            return has_good_crc(frame)
        status, acknowledgement = frame[:STATUS_BYTES], frame[STATUS_BYTES:]
        return sum(status[:-1]) & 0xFF == status[-1] and has_good_crc(acknowledgement)

    def status(self, address: int) -> Query:
        return _query(address, PACK_AT, PACK_BYTES)

    def details(self, address: int) -> Sequence[Query]:
        return [_query(address, CELLS_AT, CELLS_BYTES)]


def overheard(frame: bytes) -> tuple[int, Values] | None:
    """The address and values of a pack that reports to its master. Only the acknowledgement names it."""
    if not frame.startswith(STATUS_MARK):
        return None
    values = _pack(frame[MEMORY_AT + PACK_AT :], "<")
    return frame[STATUS_BYTES], values | cell_values(_cells(frame[MEMORY_AT:], "<"), values["voltage_v"])


def _query(address: int, offset: int, size: int) -> Query:
    def unwrap(reply: bytes) -> list[Values] | None:
        if reply[:2] == bytes((address, 0x83)):
            raise Declined(f"Modbus exception {reply[2]}")
        if reply[:3] != bytes((address, 3, size)):
            return None
        return [_pack(reply[3:], ">") if offset == PACK_AT else cell_values(_cells(reply[3:], ">"))]

    return Query(with_crc(struct.pack(">BBHH", address, 3, MEMORY + offset, size // 2)), unwrap)


def _cells(data: bytes, order: str) -> list[int]:
    *cells_mv, fitted = struct.unpack_from(f"{order}32HI", data)
    return [cell for place, cell in enumerate(cells_mv) if fitted >> place & 1]


def _pack(data: bytes, order: str) -> Values:
    found = struct.unpack_from(f"{order}IIi2hI3xBiII4xB7xBB", data)
    voltage, power, current, *sensors, alarms, soc, remaining, full, cycles, soh, charge, discharge = found
    watts = voltage * abs(current) / 1e6
    if not voltage or abs(power / 1000 - watts) > 0.2 * watts + 100:
        raise Misfit("its volts times its amps are not its watts")
    return {
        **temperature_values(
            [sensor for sensor in sensors if sensor > -1000], zero=0
        ),  # -200 °C: not fitted.
        **charge_values(max(remaining, 0) / 1000, full / 1000, soc),
        "voltage_v": voltage / 1000,
        "current_a": current / 1000,
        "cycles": cycles,
        "soh_pct": soh,
        "alarms": alarms,
        "may_charge": charge,
        "may_discharge": discharge,
    }
