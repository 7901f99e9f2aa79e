"""Daly's protocol of 13-byte frames."""

import math
import re
from collections.abc import Callable, Sequence

from controller.devices.drivers.batteries.dialect import Cursor, Dialect, Misfit, Query, Values

FRAME_BYTES = 13
HOST = 0x40
ZERO_CURRENT = 30_000
ZERO_CELSIUS = 40
CHARGING, DISCHARGING = 1, 2


def frame(sender: int, command: int, data: bytes = bytes(8)) -> bytes:
    body = bytes((0xA5, sender, command, len(data))) + data
    return body + bytes((sum(body) & 0xFF,))


class Daly(Dialect):
    head = re.compile(rb"\xa5[\x01-\x10][\x90-\x98]\x08")
    longest = FRAME_BYTES
    most_packs = 1

    def size(self, head: bytes) -> int:
        return FRAME_BYTES

    def is_sound(self, frame: bytes) -> bool:
        return sum(frame[:-1]) & 0xFF == frame[-1]

    def status(self, address: int) -> Query:
        return _query(0x90, _status)

    def details(self, address: int) -> Sequence[Query]:
        return [_query(0x93, _switches), _query(0x91, _cells), _query(0x92, _sensors), _query(0x98, _alarms)]

    def joined(self, values: Values) -> Values:
        """Firmwares differ in the sign of the current, so the pack's own word for its state decides."""
        sign = {CHARGING: 1, DISCHARGING: -1}.get(int(values.get("state", 0)))
        return values | {"current_a": math.copysign(values["current_a"], sign)} if sign else values


def _query(command: int, read: Callable[[Cursor], Values]) -> Query:
    return Query(
        frame(HOST, command), lambda reply: [read(Cursor(reply[4:-1]))] if reply[2] == command else None
    )


def _status(data: Cursor) -> Values:
    voltage, _, current, soc = data.take("4H")
    if not voltage or not current:
        raise Misfit("it holds zeros in place of measurements")
    return {"voltage_v": voltage / 10, "current_a": (ZERO_CURRENT - current) / 10, "soc_pct": soc / 10}


def _switches(data: Cursor) -> Values:
    state, charge, discharge, _, remaining_mah = data.take("4BI")
    return {
        "state": state,
        "may_charge": charge,
        "may_discharge": discharge,
        "remaining_ah": remaining_mah / 1000,
    }


def _cells(data: Cursor) -> Values:
    highest, _, lowest = data.take("HBH")
    return {"min_cell_v": lowest / 1000, "max_cell_v": highest / 1000}


def _sensors(data: Cursor) -> Values:
    highest, _, lowest = data.take("3B")
    if not highest:  # No sensor is fitted.
        return {}
    return {"min_temperature_c": lowest - ZERO_CELSIUS, "max_temperature_c": highest - ZERO_CELSIUS}


def _alarms(data: Cursor) -> Values:
    return {"alarms": int.from_bytes(data.rest[:7], "little")}
