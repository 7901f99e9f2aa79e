"""What every battery protocol has: queries, frames to be found in a stream, and a pack's values."""

import re
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

from pymodbus.framer import FramerRTU

Values = dict[str, float]
"""Of one pack, by the field names that the profiles use. Current is positive while charging."""

ZERO_CELSIUS_DK = 2731
MOST_PACKS = 16
_CELL_V = (0.5, 5.0)
_SUM_TOLERANCE = 0.05
"""The pack's voltage is measured apart from its cells', and across its switches."""


class Misfit(Exception):
    """A sound frame that does not hold what this maker's would. The text says how."""


class Declined(Exception):
    """The pack answered with an error code."""


class Query(NamedTuple):
    request: bytes
    read: Callable[[bytes], list[Values] | None]
    """The packs in a frame, or None if the frame is not for this query. Raises Misfit or Declined."""


class Dialect(ABC):
    """One maker's protocol. It keeps no state."""

    head: ClassVar[re.Pattern[bytes]]
    """How a reply begins, up to and including its length."""
    longest: ClassVar[int]
    most_packs: ClassVar[int] = MOST_PACKS
    siblings: ClassVar[str] = ""
    """Other profiles whose frames look like this one's."""

    @abstractmethod
    def size(self, head: bytes) -> int:
        """Of the whole frame that begins so."""

    @abstractmethod
    def is_sound(self, frame: bytes) -> bool:
        """Whether its checksum is right."""

    @abstractmethod
    def status(self, address: int) -> Query:
        """The query for voltage, current and charge, without which a pack is not there."""

    def details(self, address: int) -> Sequence[Query]:
        """Further queries, which a pack may lack."""
        return ()

    def status_of_all(self, address: int) -> Query | None:
        """What to ask a first pack that ignores `status`."""
        return None

    def precaution(self, address: int) -> Query | None:
        """What to ask before anything else. It raises Misfit if `status` would harm what is there."""
        return None

    def joined(self, values: Values) -> Values:
        """A pack's values, once all its replies are together."""
        return values

    def masked(self, frame: bytes) -> bytes:
        """A sound frame without its serial number."""
        return frame


class FrameFinder:
    """Finds a dialect's sound frames in bytes that are split anywhere. Its memory is bounded."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self.pending = b""

    def feed(self, data: bytes) -> list[bytes]:
        dialect, frames = self._dialect, []
        pending, start = self.pending + data, 0
        while head := dialect.head.search(pending, start):
            start, end = head.start(), head.start() + dialect.size(head[0])
            if end <= len(pending) and dialect.is_sound(pending[start:end]):
                frames.append(pending[start:end])
                pending, start = pending[end:], 0
            else:
                start += 1
        self.pending = pending[-dialect.longest :]
        return frames


class Cursor:
    """Takes big-endian numbers off the front of some data."""

    def __init__(self, data: bytes) -> None:
        self.rest = data

    def take(self, form: str) -> tuple[int, ...]:
        size = struct.calcsize(f">{form}")
        if size > len(self.rest):
            raise Misfit("it is too short")
        data, self.rest = self.rest[:size], self.rest[size:]
        return struct.unpack(f">{form}", data)

    def counted(self, item: str, count: str = "B") -> tuple[int, ...]:
        """A count, and then that many items."""
        return self.take(f"{self.take(count)[0]}{item}")


def cell_values(cells_mv: Sequence[int], pack_v: float | None = None) -> Values:
    """The extremes of the cells. They must add up to the pack, which a sibling's scales do not."""
    total_v = sum(cells_mv) / 1000
    if not cells_mv or not _CELL_V[0] <= total_v / len(cells_mv) <= _CELL_V[1]:
        raise Misfit("it holds no cell voltages")
    if pack_v is not None and abs(total_v - pack_v) > _SUM_TOLERANCE * total_v:
        raise Misfit(f"its cells add up to {total_v:.1f} V, but the pack reads {pack_v:.1f} V")
    return {"cells": len(cells_mv), "min_cell_v": min(cells_mv) / 1000, "max_cell_v": max(cells_mv) / 1000}


def temperature_values(sensors: Sequence[int], zero: int = ZERO_CELSIUS_DK) -> Values:
    """The extremes of sensors that count tenths of a degree from `zero`."""
    if not sensors:
        return {}
    return {"min_temperature_c": (min(sensors) - zero) / 10, "max_temperature_c": (max(sensors) - zero) / 10}


def charge_values(remaining_ah: float, full_ah: float, soc_pct: float | None = None) -> Values:
    """Where the pack gives no state of charge, it is what remains over what it holds."""
    if not full_ah:
        raise Misfit("it gives no capacity")
    if soc_pct is None:
        soc_pct = min(100.0, 100 * remaining_ah / full_ah)
    return {"remaining_ah": remaining_ah, "full_ah": full_ah, "soc_pct": soc_pct}


def switch_values(byte: int, charge_bit: int, discharge_bit: int) -> Values:
    return {"may_charge": byte >> charge_bit & 1, "may_discharge": byte >> discharge_bit & 1}


def with_crc(body: bytes) -> bytes:
    """For the protocols that borrow Modbus's framing."""
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


def has_good_crc(frame: bytes) -> bool:
    return FramerRTU.compute_CRC(frame) == 0
