"""JBD (Jiabaida): the small boards' protocol, and that of the UP series in rack batteries."""

import re
from collections.abc import Callable, Sequence

from controller.devices.drivers.batteries.dialect import (
    Cursor,
    Declined,
    Dialect,
    Misfit,
    Query,
    Values,
    cell_values,
    charge_values,
    has_good_crc,
    switch_values,
    temperature_values,
    with_crc,
)

BASICS, CELLS = 3, 4
READ = 0xA5
COARSE_UNITS = 0x80
"""In the byte of the switches: current and capacity count tenths, and not hundredths."""
RACK_READ = bytes.fromhex("78 1000 10A0")
RACK_ZERO_CURRENT = 300_000
RACK_ZERO_CELSIUS = 500
RACK_MASTER = 1
_RACK_FIXED = "H2xI4H2H2xH2IH2xH10x2xH2xH2x4H"
_SERIAL_BYTES = 30


def frame(first: int, second: int, data: bytes = b"") -> bytes:
    """A request is READ and a command. A reply is the command and a status."""
    body = bytes((second, len(data))) + data
    return bytes((0xDD, first)) + body + (-sum(body) & 0xFFFF).to_bytes(2) + b"\x77"


class Jbd(Dialect):
    head = re.compile(rb"\xdd[\x03\x04][\x00\x80].", re.DOTALL)
    longest = 7 + 255
    most_packs = 1

    def size(self, head: bytes) -> int:
        return 7 + head[3]

    def is_sound(self, frame: bytes) -> bool:
        return frame[-1] == 0x77 and int.from_bytes(frame[-3:-1]) == -sum(frame[2:-3]) & 0xFFFF

    def status(self, address: int) -> Query:
        return _query(BASICS, _basics)

    def details(self, address: int) -> Sequence[Query]:
        return [_query(CELLS, lambda data: cell_values(data.take(f"{len(data.rest) // 2}H")))]


def _query(command: int, read: Callable[[Cursor], Values]) -> Query:
    def unwrap(reply: bytes) -> list[Values] | None:
        if reply[1] != command:
            return None
        if reply[2]:
            raise Declined("an error")
        return [read(Cursor(reply[4:-3]))]

    return Query(frame(READ, command), unwrap)


def _basics(data: Cursor) -> Values:
    voltage, current, remaining, full, cycles, protections, soc, switches, cells = data.take("HhHHH6xHxBBB")
    if not voltage or not cells:
        raise Misfit("it holds zeros in place of measurements")
    per_unit = 10 if switches & COARSE_UNITS else 100
    return {
        **temperature_values(data.counted("H")),
        **charge_values(remaining / per_unit, full / per_unit, soc),
        **switch_values(switches, 0, 1),
        "voltage_v": voltage / 100,
        "current_a": current / per_unit,
        "cycles": cycles,
        "cells": cells,
        "protections": protections,
    }


class JbdRack(Dialect):
    """Its read is function 0x78, which makes a Renogy or SRNE charge controller forget its settings."""

    head = re.compile(rb"[\x01-\xf7](?:" + re.escape(RACK_READ) + rb"\x00[^\x00]|\x03\x10)")
    longest = 10 + 255

    def size(self, head: bytes) -> int:
        return 5 + head[2] if head[1] == 3 else 10 + head[-1]

    def is_sound(self, frame: bytes) -> bool:
        return has_good_crc(frame)

    def precaution(self, address: int) -> Query:
        def refuse_a_charger(reply: bytes) -> None:
            if reply[:2] == bytes((address, 3)) and re.search(rb"[A-Z]{2}", reply[3:-2]):
                raise Misfit("it is a charge controller, whose settings this protocol would erase")

        return Query(with_crc(bytes((address,)) + bytes.fromhex("03 000C 0008")), refuse_a_charger)

    def status(self, address: int) -> Query:
        def unwrap(reply: bytes) -> list[Values] | None:
            ours = reply[:2] == bytes((address, RACK_READ[0]))
            return [_rack_status(Cursor(reply[8:-2]), address)] if ours else None

        return Query(with_crc(bytes((address,)) + RACK_READ + bytes(2)), unwrap)

    def masked(self, frame: bytes) -> bytes:
        if frame[1] != RACK_READ[0]:
            return frame
        data = Cursor(frame[8:-2])
        try:
            data.take(_RACK_FIXED), data.counted("H", "H"), data.counted("H", "H"), data.take("6x")
        except Misfit:
            return b""
        serial = re.sub(rb"[^\0]", b"X", data.rest[:_SERIAL_BYTES])
        return with_crc(frame[: len(frame) - 2 - len(data.rest)] + serial + data.rest[_SERIAL_BYTES:])


def _rack_status(data: Cursor, address: int) -> Values:
    voltage, current, soc, remaining, full, _, _, _, soh, protections, alarms, *more = data.take(_RACK_FIXED)
    switches, cycles, warmest, coldest, charge_v, charge, _, discharge = more
    return {
        **cell_values(data.counted("H", "H"), voltage / 100),
        **temperature_values((coldest, warmest), RACK_ZERO_CELSIUS),
        **charge_values(remaining / 100, full / 100, soc / 100),
        **switch_values(switches, 1, 0),
        "voltage_v": voltage / 100,
        "current_a": (current - RACK_ZERO_CURRENT) / 100,
        "cycles": cycles,
        "soh_pct": soh,
        "charge_limit_v": charge_v / 10,
        "charge_limit_a": charge / 10,
        "discharge_limit_a": discharge / 10,
        "limits_are_the_banks": address == RACK_MASTER,
        "protections": protections,
        "alarms": alarms,
    }
