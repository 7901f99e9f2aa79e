"""A simulated Modbus device: a profile's registers, filled from the plant and wired to its actuators."""

import math
from collections.abc import Mapping
from itertools import pairwise
from random import Random
from typing import ClassVar, NamedTuple

from controller.devices.drivers.modbus import NO_SUCH_SERVICE
from controller.devices.profiles.blocks import extent, longest
from controller.devices.profiles.schema import DeviceMap, Point, Profile, role_of
from controller.devices.protocol import ReadRequest, Refused, Reply, Table, WriteRequest
from simulators.devices.mapping import constant, number, point_sources, restless
from simulators.devices.protocol import check_fault
from simulators.devices.registers import UNSET, ZERO, Field, Window, fields_of
from simulators.devices.sources import Instruments, Source

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
MAX_CACHED_REQUESTS = 256
FROST_C = -12.0
BOOT_S = 2.0
_READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
_FINEST_EXPONENTS = {"hz": -2, "pct": -2, "v": -2, "a": -2, "c": -1}


class Habits(NamedTuple):
    """How the real device treats requests."""

    functions: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 15, 16)
    mirrored: bool = False
    """Functions 3 and 4 read the same registers."""
    gateway: bool = False
    """Its variants are services behind one gateway, which has an exception of its own for an absent one."""
    restless: bool = False
    """Nothing is known of its instruments, so one of them is given some noise."""
    blank_inputs: int = 0
    """Input registers below this address answer 0 where the device has nothing."""
    fed_by_ac: bool = False
    """It runs on the voltage that it measures."""


class RegisterTwin:
    FAULTS: ClassVar[tuple[str, ...]] = (
        "frozen",
        "nonsense",
        "counter-reset",
        "ignores-writes",
        "shifting-scale",
        "frost",
        "zeros",
        "counter-glitch",
        "no-effect",
    )

    def __init__(
        self,
        profile: Profile,
        layout: DeviceMap,
        instruments: Instruments,
        own: Mapping[str, Source],
        habits: Habits,
    ) -> None:
        self.profile, self.layout, self.instruments = profile, layout, instruments
        self.flash_writes = 0
        self._habits, self.fed_by_ac = habits, habits.fed_by_ac
        self._booted_s = -math.inf
        self._fault: str | None = None
        self._random = Random(instruments.name)
        self._frozen: dict[str, float | str | None] = {}
        self._counter_zeros: dict[str, float] = {}
        self._deadlines_s: dict[str, float] = {}
        self._next_deadline_s = math.inf
        self._replies: dict[ReadRequest, Window] = {}
        marks = {name: constant((low + high) / 2) for name, (low, high) in profile.identity.items()}
        self._sources = point_sources(layout, instruments, _scales(layout) | marks | dict(own))
        if habits.restless:
            self._sources |= restless(layout, self._sources, instruments)
        self._fields = fields_of(layout, self._sources)
        self._companions = {
            name for p in layout.points.values() if p.write for name in (*p.write.before, *p.write.after)
        }
        self._writable = {
            (field.point.table, field.point.address): field
            for field in self._fields.values()
            if field.point.write or field.name in self._companions
        }
        self._controls = [(k, c) for k, c in layout.controls.items() if role_of(k) in instruments.roles]
        self._constants = self._readable()
        self._set_exponents(0)

    def is_dark(self) -> bool:
        """It has no supply, or has only just got it back, and so answers nothing."""
        if not self.fed_by_ac:
            return False
        now_s = self.instruments.plant.now_s
        if not self.instruments.has_supply():
            self._booted_s = now_s + BOOT_S
        return now_s < self._booted_s

    def read(self, request: ReadRequest) -> Reply:
        reply = self._replies.get(request) or self._lay_out(request)
        self.tick()
        for field in reply.scaled:
            self._rescale(field)
        if not (self._fault or self._counter_zeros):
            for field in reply.fields:
                if (value := field.source()) != field.value:
                    field.show(value)
            return reply.registers.copy()
        for field in reply.fields:
            if (value := self._faulted(field)) != field.value:
                field.show(value)
        registers = reply.registers.copy()
        if self._fault == "shifting-scale":
            self._set_exponents(self._random.randrange(2))
        return registers

    def write(self, request: WriteRequest) -> None:
        if request.function not in self._habits.functions:
            raise Refused(ILLEGAL_FUNCTION)
        table: Table = "coil" if request.function in (5, 15) else "holding"
        changes, address, end = [], request.address, request.address + len(request.values)
        while address < end:
            field = self._writable.get((table, address))
            if field is None or address + field.size > end:
                raise Refused(ILLEGAL_ADDRESS)
            changes.append((field, self._written(field, request.values[address - request.address :])))
            address += field.size
        if self._fault != "ignores-writes":
            self.tick()
            for field, value in changes:
                self._store(field, value)

    def tick(self) -> None:
        if self._deadlines_s and (now_s := self.instruments.plant.now_s) >= self._next_deadline_s:
            for name in [name for name, deadline_s in self._deadlines_s.items() if now_s >= deadline_s]:
                self._lapse(name)
            self._next_deadline_s = min(self._deadlines_s.values(), default=math.inf)

    def set_fault(self, kind: str | None) -> None:
        """A counter that was reset stays reset. Every other fault lasts until the next call."""
        check_fault(kind, self.FAULTS)
        self._fault = None if kind == "counter-reset" else kind
        self._frozen = (
            {name: field.source() for name, field in self._fields.items()} if kind == "frozen" else {}
        )
        if kind == "counter-reset":
            self._counter_zeros = {n: number(f.source) for n, f in self._fields.items() if f.point.counter}

    def _watchdog_s(self, point: Point) -> float:
        assert point.write is not None
        return point.write.watchdog_s or math.inf

    def _written(self, field: Field, words: Reply) -> float:
        if field.point.scale_by:
            self._rescale(field)
        value = field.codec.decode(field.take(words), field.factor)[0]
        rules = field.point.write
        if not isinstance(value, float) or (rules and rules.values and value not in rules.values):
            raise Refused(ILLEGAL_VALUE)
        slack = field.codec.step(field.factor) / 2 + abs(value) * 1e-6
        if rules and rules.range and not rules.range[0] - slack <= value <= rules.range[1] + slack:
            raise Refused(ILLEGAL_VALUE)
        return value

    def _store(self, field: Field, value: float) -> None:
        rules = field.point.write
        if rules is None or rules.persistence != "command":
            field.source = constant(value)
        if rules:
            self.flash_writes += rules.persistence == "flash"
            self._act(field, value)
        else:
            for other in self._writable.values():
                if other.point.write and field.name in other.point.write.after:
                    self._act(other, number(other.source))

    def _act(self, field: Field, value: float) -> None:
        rules = field.point.write
        assert rules is not None
        if any(self._fields[name].source() != wanted for name, wanted in rules.after.items()):
            if field.name in self._deadlines_s:
                self._lapse(field.name)
            return
        if rules.persistence == "watchdog":
            self._deadlines_s[field.name] = self.instruments.plant.now_s + self._watchdog_s(field.point)
            self._next_deadline_s = min(self._next_deadline_s, self._deadlines_s[field.name])
            self.instruments.watchdogs[field.name] = "fed"
        for key, control in self._controls:
            if control.point != field.name:
                continue
            if control.on is None:
                self._actuate(key, value * control.scale)
            elif value in (control.on, control.off):
                self._actuate(key, float(value == control.on))

    def _actuate(self, control: str, value: float | None) -> None:
        if self._fault != "no-effect":
            self.instruments.actuate(control, value)

    def _lapse(self, name: str) -> None:
        del self._deadlines_s[name]
        self.instruments.watchdogs[name] = "lapsed"
        field = self._fields[name]
        field.source = self._sources[name]
        for flag in field.point.write.after if field.point.write else ():
            self._fields[flag].source = constant(0)
        for key, control in self._controls:
            if control.point == name:
                self._actuate(key, None)

    def _faulted(self, field: Field) -> float | str | None:
        point = field.point
        if self._fault == "frozen" and point.write is None:
            return self._frozen[field.name]
        if self._fault == "zeros" and field.name not in self.profile.identity and point.type != "text":
            return ZERO
        value = field.source()
        if self._fault == "counter-glitch" and point.counter and self._glitches():
            return number(field.source) + self._random.choice((-1e9, 6553.6))
        if self._fault == "frost" and field.name.endswith("temperature_c"):
            return FROST_C
        if field.name in self._counter_zeros:
            return number(field.source) - self._counter_zeros[field.name]
        if self._fault == "nonsense" and point.plausible and field.name not in self.profile.identity:
            if field.name.endswith("frequency_hz") and self._random.random() < 0.7:
                return self._random.uniform(20, 90)
            wild = point.plausible[1] * 3 + 1
            # A register too narrow to show a wild value would show a believable wrong one.
            return (
                wild
                if field.codec.decode(field.codec.encode(wild, field.factor), field.factor)[0] is None
                else value
            )
        return value

    def _glitches(self) -> bool:
        """For the first 20 s in every five minutes."""
        return self.instruments.plant.now_s % 300 < 20

    def _rescale(self, field: Field) -> None:
        point, factor = field.point, 1.0
        if point.exponent_address is not None:
            factor = 10.0 ** self._exponents[point.table, point.exponent_address]
        for name in point.scale_by:
            factor *= number(self._sources[name])
        if factor != field.factor:
            field.factor, field.value = factor, UNSET

    def _set_exponents(self, coarser: int) -> None:
        self._exponents: dict[tuple[Table | None, int], int] = {}
        for name, point in self.layout.points.items():
            if point.exponent_address is not None:
                key = (point.table, point.exponent_address)
                exponent = self._exponent(name, point) + (0 if self._has_setting(key) else coarser)
                self._exponents[key] = max(exponent, self._exponents.get(key, exponent))
        self._constants |= {key: exponent & 0xFFFF for key, exponent in self._exponents.items()}
        self._forget_replies()
        for field in self._fields.values():
            self._rescale(field)

    def _has_setting(self, key: tuple[Table | None, int]) -> bool:
        return any((f.point.table, f.point.exponent_address) == key for f in self._writable.values())

    def _exponent(self, name: str, point: Point) -> int:
        """The finest at which what this plant can reach still fits the register."""
        instruments, battery = self.instruments, self.instruments.site.battery
        unit = name.rpartition("_")[2]
        most_w = 2.2 * instruments.rated_w(instruments.role)
        most = {
            "w": most_w,
            "va": most_w,
            "a": most_w / min(battery.nominal_voltage_v if battery else 230, 230),
            "v": 1000,
            "kwh": 0 if point.counter or not battery else battery.capacity_kwh,
        }.get(unit, 125)
        exponent = _FINEST_EXPONENTS.get(unit, 0)
        while most / abs(point.scale) / 10.0**exponent > 2 ** (16 * point.size - 1) - 1:
            exponent += 1
        return exponent

    def _readable(self) -> dict[tuple[Table | None, int], int]:
        """Every register that answers, with what it holds when no point lies on it."""
        limits = self.profile.limits
        listed = sorted({(p.table, a) for p in self.layout.points.values() if p.table for a in p.registers})
        keys: list[tuple[Table | None, int]] = list(listed)
        for (table, address), (next_table, next_address) in pairwise(listed):
            if table == next_table and next_address - address <= limits.max_gap + 1:
                keys += [(table, between) for between in range(address, next_address)]
        keys += [(s.table, s.address + offset) for s in limits.blocks for offset in range(s.length)]
        keys += [("input", address) for address in range(self._habits.blank_inputs)]
        for name, point in self.layout.points.items():
            if point.address is not None:
                whole = extent(name, self.layout.points, limits)
                keys += [(whole.table, whole.address + offset) for offset in range(whole.length)]
        return dict.fromkeys(keys, 0)

    def _absent(self, request: ReadRequest) -> int:
        """The exception for registers that the device lacks."""
        known = {p.address for part in self.profile.variants.values() for p in part.points.values()}
        elsewhere = request.address in known and ("holding", request.address) not in self._constants
        return NO_SUCH_SERVICE if self._habits.gateway and elsewhere else ILLEGAL_ADDRESS

    def _lay_out(self, request: ReadRequest) -> Window:
        if _READ_FUNCTIONS[request.table] not in self._habits.functions:
            raise Refused(ILLEGAL_FUNCTION)
        if not 1 <= request.length <= longest(request.table, self.profile.limits):
            raise Refused(ILLEGAL_VALUE)
        table = "holding" if self._habits.mirrored and request.table == "input" else request.table
        span = range(request.address, request.address + request.length)
        odd = self.profile.limits.even and table in ("holding", "input") and (span.start | span.stop) & 1
        if odd or any((table, address) not in self._constants for address in span):
            raise Refused(self._absent(request))
        if len(self._replies) >= MAX_CACHED_REQUESTS:
            self._forget_replies()
        self._replies[request] = reply = Window(
            table, span, [self._constants[table, a] for a in span], self._fields
        )
        return reply

    def _forget_replies(self) -> None:
        self._replies.clear()
        for field in self._fields.values():
            field.places.clear()


def _scales(layout: DeviceMap) -> dict[str, Source]:
    """A scale register that nothing else gives a value must not be 0."""
    names = {name for p in layout.points.values() if not p.terms for name in p.scale_by}
    plausible = {name: layout.points[name].plausible or (1, 1) for name in names}
    return {name: constant(min(max(1, low), high)) for name, (low, high) in plausible.items()}
