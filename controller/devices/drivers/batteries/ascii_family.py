"""Pylontech, Seplos v2 and PACE: the same frames of hex text, but each with its own scales."""

import re
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

from controller.devices.drivers.batteries.dialect import (
    Cursor,
    Declined,
    Dialect,
    Misfit,
    Query,
    Values,
    cell_values,
    charge_values,
    switch_values,
    temperature_values,
)

STATUS, ALARMS, LIMITS = 0x42, 0x44, 0x92
ALL_PACKS = 0xFF
_LITHIUM = 0x46
_HEAD_CHARACTERS, _TAIL_CHARACTERS = 13, 5
_WHOLE = re.compile(rb"~(?:[0-9A-Fa-f]{2})+\r")
_ERROR_CODES = {
    1: "wrong protocol version",
    2: "bad checksum",
    3: "bad length",
    4: "unknown command",
    5: "bad format",
    6: "bad data",
    0x90: "wrong address",
    0x91: "no link to that pack",
}


def frame(version: int, address: int, command: int, data: bytes) -> bytes:
    """A request, or with 0 for the command a reply."""
    text = f"{version:02X}{address:02X}{_LITHIUM:02X}{command:02X}{_length_word(2 * len(data)):04X}".encode()
    text += data.hex().upper().encode()
    return b"~%s%04X\r" % (text, -sum(text) & 0xFFFF)


def _length_word(characters: int) -> int:
    nibbles = (characters & 15) + (characters >> 4 & 15) + (characters >> 8)
    return (-nibbles & 15) << 12 | characters


class AsciiDialect(Dialect):
    head = re.compile(rb"~[0-9A-Fa-f]{12}")
    longest = _HEAD_CHARACTERS + 0xFFF + _TAIL_CHARACTERS
    version: ClassVar[int] = 0x20

    def size(self, head: bytes) -> int:
        return _HEAD_CHARACTERS + int(head[-3:], 16) + _TAIL_CHARACTERS

    def is_sound(self, frame: bytes) -> bool:
        return bool(_WHOLE.fullmatch(frame)) and int(frame[-5:-1], 16) == -sum(frame[1:-5]) & 0xFFFF

    def status(self, address: int) -> Query:
        return self._query(address, STATUS, self._packs)

    def details(self, address: int) -> Sequence[Query]:
        return [self._query(address, ALARMS, lambda data: [self._alarms(_past_levels(data))])]

    def _query(
        self, address: int, command: int, read: Callable[[Cursor], list[Values]], about: int | None = None
    ) -> Query:
        def unwrap(reply: bytes) -> list[Values] | None:
            version, sender, _, code, _, _, *data = bytes.fromhex(reply[1:-5].decode())
            if sender != address or (code and code not in _ERROR_CODES):  # Another pack's, or an echo.
                return None
            if code:
                raise Declined(_ERROR_CODES[code])
            if version != self.version:
                raise Misfit(f"it is of protocol version {version:02X}")
            return read(Cursor(bytes(data)))

        return Query(frame(self.version, address, command, bytes((about or address,))), unwrap)

    def _packs(self, data: Cursor) -> list[Values]:
        data.take("BB")
        return [self._pack(data)]

    @abstractmethod
    def _pack(self, data: Cursor) -> Values: ...

    @abstractmethod
    def _alarms(self, data: Cursor) -> Values: ...


def _past_levels(data: Cursor) -> Cursor:
    """Skips a code for each cell and sensor. A reply does not name its query, but these show it."""
    data.take("BB")
    cells, sensors = data.counted("B"), data.counted("B")
    if not cells or any(2 < code < 0x80 for code in (*cells, *sensors)):
        raise Misfit("it holds no alarms")
    return data


class Pylontech(AsciiDialect):
    siblings = "seplos-v2 or pace"

    def status_of_all(self, address: int) -> Query:
        return self._query(address, STATUS, self._packs, ALL_PACKS)

    def details(self, address: int) -> Sequence[Query]:
        return [self._query(address, LIMITS, self._limits), *super().details(address)]

    def _packs(self, data: Cursor) -> list[Values]:
        _, count_or_address = data.take("BB")
        packs = [self._pack(data)]
        while data.rest:
            packs.append(self._pack(data))
        if len(packs) not in (1, count_or_address):
            raise Misfit(f"it announces {count_or_address} packs and holds {len(packs)}")
        return packs

    def _pack(self, data: Cursor) -> Values:
        cells, sensors = data.counted("H"), data.counted("H")
        current, voltage, remaining, extras, full, cycles = data.take("hHHBHH")
        values = cell_values(cells, voltage / 1000)
        if extras == 4:  # Above 65 Ah, two capacities of 24 bits replace the first pair.
            remaining, full = (high << 16 | low for high, low in (data.take("BH"), data.take("BH")))
        elif extras != 2:
            raise Misfit(f"it has {extras} further values, and not 2 or 4")
        return {
            **values,
            **temperature_values(sensors[1:] or sensors),  # The first is on the circuit board.
            **charge_values(remaining / 1000, full / 1000),
            "voltage_v": voltage / 1000,
            "current_a": current / 10,
            "cycles": cycles,
        }

    def _limits(self, data: Cursor) -> list[Values]:
        _, charge_mv, _, charge, discharge, permits = data.take("BHHhhB")
        if data.rest:
            raise Misfit("it holds no limits")
        limits = {"charge_limit_a": charge / 10, "discharge_limit_a": abs(discharge) / 10}
        return [limits | switch_values(permits, 7, 6) | {"charge_limit_v": charge_mv / 1000}]

    def _alarms(self, data: Cursor) -> Values:
        return {"protections": data.take("3xB")[0]}


class SeplosV2(AsciiDialect):
    siblings = "pylontech or pace"

    def _pack(self, data: Cursor) -> Values:
        cells, sensors = data.counted("H"), data.counted("H")
        current, voltage, remaining = data.take("hHH")
        values = cell_values(cells, voltage / 100)
        extras, full, soc, _, cycles, soh = data.take("B5H")
        if extras < 5:
            raise Misfit(f"it has only {extras} further values")
        return {
            **values,
            **temperature_values(sensors[:-2]),  # The last two are the air and the switches.
            **charge_values(remaining / 100, full / 100, soc / 10),
            "voltage_v": voltage / 100,
            "current_a": current / 100,
            "cycles": cycles,
            "soh_pct": soh / 10,
        }

    def _alarms(self, data: Cursor) -> Values:
        data.take("BB")
        events = bytes(data.counted("B"))
        if len(events) < 7:
            raise Misfit("it holds too few alarms")
        return {"alarms": int.from_bytes(events[:6], "little")} | switch_values(events[6], 1, 0)


class Pace(AsciiDialect):
    version = 0x25
    siblings = "pylontech or seplos-v2"

    def _pack(self, data: Cursor) -> Values:
        cells, sensors = data.counted("H"), data.counted("H")
        current, voltage, remaining = data.take("hHH")
        values = cell_values(cells, voltage / 1000)
        _, full, cycles = data.take("BHH")
        return {
            **values,
            **temperature_values(sensors[:4], zero=2730),  # Then come the switches and the air.
            **charge_values(remaining / 100, full / 100),
            "voltage_v": voltage / 1000,
            "current_a": current / 100,
            "cycles": cycles,
        }

    def _alarms(self, data: Cursor) -> Values:
        protect_1, protect_2, switches, _, failures, warn_1, warn_2 = data.take("3x5B2x2B")
        bits = {
            "protections": protect_2 << 8 | protect_1,
            "alarms": warn_2 << 8 | warn_1,
            "failures": failures,
        }
        return switch_values(switches, 1, 2) | bits
