"""A simulated device's registers: each point's words, and the replies that they stand in."""

import math
from collections.abc import Mapping

from controller.devices.profiles.codec import Codec, Raw, reader, wire_order
from controller.devices.profiles.schema import DeviceMap, Point
from controller.devices.protocol import Table
from simulators.devices.sources import Source

UNSET = object()
ZERO = "\0"
"""Stands for registers that are all zero, whatever the point makes of that."""


class Field:
    """One point's registers."""

    __slots__ = (
        "codec", "factor", "name", "places", "point", "raw", "size", "source", "take", "value", "words",
    )  # fmt: skip

    def __init__(self, name: str, point: Point, source: Source) -> None:
        self.name, self.point, self.source = name, point, source
        self.codec = Codec(point)
        self.size = point.size
        self.take = reader(point, point.address or 0)
        self.factor = 1.0
        self.value: object = UNSET
        self.raw: object = UNSET
        self.words: tuple[int, ...] = ()
        self.places: list[tuple[list[int], int, int, int]] = []
        """Where it stands in replies: the registers, a place there, its word, and other fields' bits."""

    def others_bits(self, word: int) -> int:
        mask = self.point.bit_mask
        bits = ~mask >> 16 * (self.size - 1 - word) & 0xFFFF if mask else 0
        return bits if self.point.bytes == "high-first" else bits >> 8 | (bits & 0xFF) << 8

    def show(self, value: float | str | None) -> None:
        self.value, codec = value, self.codec
        if value is ZERO:
            self.raw, words = ZERO, (0,) * self.size
        else:
            if value is None or (value == "" and self.point.states):
                raw: Raw = max(codec.sentinels, default=math.nan if self.point.type[0] == "f" else 0)
            else:
                raw = codec.encode(value, self.factor or 1)
            if raw == self.raw:
                return
            self.raw, words = raw, codec.pack(raw)
        self.words = words
        for registers, place, word, others in self.places:
            registers[place] = registers[place] & others | words[word]


class Window:
    """The registers of one request. A field writes itself into them when its value changes."""

    __slots__ = ("fields", "registers", "scaled")

    def __init__(self, table: Table, span: range, constants: list[int], fields: Mapping[str, Field]) -> None:
        self.registers = constants
        self.fields: list[Field] = []
        for field in fields.values():
            order = wire_order(field.point) if field.point.table == table else ()
            if places := [
                (address - span.start, word) for word, address in enumerate(order) if address in span
            ]:
                self.fields.append(field)
                for place, word in places:
                    field.places.append((constants, place, word, field.others_bits(word)))
                field.value = field.raw = UNSET
        for field in self.fields:
            for registers, place, _, _ in field.places:
                if registers is constants:
                    registers[place] = 0
        self.scaled = [field for field in self.fields if field.point.scale_by]


def fields_of(layout: DeviceMap, sources: Mapping[str, Source]) -> dict[str, Field]:
    """Of two points on the same bits, the one that is written, or else mapped to a role, fills them."""
    mapped = {signal.point for signal in layout.signals.values()} | {
        c.point for c in layout.controls.values()
    }

    def rank(name: str) -> tuple[bool, ...]:
        point = layout.points[name]
        return point.write is None, name not in mapped, point.poll == "once"

    taken: dict[tuple[Table | None, int | None], int] = {}
    fields = {}
    for name in sorted(layout.points, key=rank):
        point = layout.points[name]
        key, bits = (point.table, point.address), point.bit_mask or -1
        if point.address is not None and not taken.get(key, 0) & bits:
            taken[key] = taken.get(key, 0) | bits
            fields[name] = Field(name, point, sources[name])
    return fields
