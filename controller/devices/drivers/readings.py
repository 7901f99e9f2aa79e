"""What is known of one device, and how far it can be trusted: stale, implausible, frozen or reset."""

import math
from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter

from controller.devices.profiles.codec import IMPLAUSIBLE, UNAVAILABLE, Codec, Decoded, Raw, Value
from controller.devices.profiles.schema import DeviceMap, Point, Signal, is_flag
from controller.snapshot import DeviceState, Quality, Reading

COUNTER_CONFIRMATIONS = 3
"""A counter that went back is believed once it has stayed back for this many readings."""
RESET_NOTICE_S = 600
FROZEN_FAULT = "its readings have stopped changing"

_GOOD = Quality.GOOD
_NEVER_READ = Reading(None, 0.0, Quality.UNAVAILABLE)
_new = tuple.__new__  # Builds a Reading without the cost of its Python-level constructor.


class Slot:
    """One point: its latest raw value, and what that decoded to."""

    __slots__ = (
        "codec", "decoded", "derived", "factor", "flags", "highest", "inputs", "name", "point", "raw",
        "same", "setbacks", "special", "terms",
    )  # fmt: skip

    def __init__(self, name: str, point: Point, signals: Mapping[str, Signal]) -> None:
        self.name = name
        self.point = point
        self.codec = Codec(point)
        self.inputs, self.terms = point.inputs, point.terms
        own = {key: signal for key, signal in signals.items() if signal.point == name}
        plain = Signal(point=name)
        self.same = tuple(key for key in own if own[key] == plain and (point.is_bit or not is_flag(key)))
        self.derived = tuple((key, signal) for key, signal in own.items() if key not in self.same)
        self.special = bool(self.derived or point.has_fault_bits or point.fault_states or point.counter)
        self.raw: Raw | None = None
        self.factor: float | None = None
        self.decoded = UNAVAILABLE
        self.flags: list[tuple[str, Decoded]] = [(key, UNAVAILABLE) for key, _ in self.derived]
        self.highest = -math.inf
        self.setbacks = 0

    def signal(self, key: str, signal: Signal) -> Decoded:
        value = self.decoded[0]
        if value is None:
            said_so = self.raw in self.codec.sentinels or (
                isinstance(self.raw, float) and math.isnan(self.raw)
            )
            return (
                (signal.if_unavailable, _GOOD)
                if said_so and signal.if_unavailable is not None
                else self.decoded
            )
        if not isinstance(value, str):
            if not is_flag(key):
                return value * signal.scale, _GOOD
            return float(value != 0 if signal.above is None else value > signal.above), _GOOD
        assert self.raw is not None
        if self.point.states and self.codec.code(int(self.raw)) not in self.point.states:
            return IMPLAUSIBLE
        active = [value] if self.point.states else self.codec.set_bits(int(self.raw))
        found = any(words in active for words in signal.when or signal.unless)
        return float(found == bool(signal.when)), _GOOD


class Group:
    """Points that arrive together and so go stale together."""

    __slots__ = ("expires_s", "lifetime_s", "slots", "sums")

    def __init__(self, slots: Sequence[Slot], sums: Sequence[Slot], lifetime_s: float) -> None:
        self.slots = slots
        self.sums = sums
        self.lifetime_s = lifetime_s
        self.expires_s = math.inf


class Readings:
    def __init__(self, layout: DeviceMap, signals: Mapping[str, Signal], problem: str) -> None:
        order = TopologicalSorter({name: point.inputs for name, point in layout.points.items()})
        self.slots = {name: Slot(name, layout.points[name], signals) for name in order.static_order()}
        self.points = {name: _NEVER_READ for name, point in layout.points.items() if point.polled}
        self.controls: frozenset[str] = frozenset()
        self._signals = dict.fromkeys(signals, _NEVER_READ)
        self._groups: list[Group] = []
        self._faults: dict[str, tuple[str, ...]] = {}
        self._notices: dict[str, float] = {}
        self._problem = problem
        self._heard_until_s = -math.inf
        self._next_expiry_s = math.inf
        self._state: DeviceState | None = None
        watched = layout.frozen.points if layout.frozen else ()
        self._watched = [self.slots[name] for name in watched] if self.slots.keys() >= set(watched) else []
        self._frozen_after_s = layout.frozen.after_s if layout.frozen else math.inf
        self._watched_values: list[Raw | None] = []
        self._changed_s = 0.0
        self._frozen = False

    def group(self, names: Iterable[str], lifetime_s: float) -> Group:
        """Its slots come in an order in which each follows those that it is worked out from."""
        members = set(names)
        slots = [slot for name, slot in self.slots.items() if name in members]
        sums = []
        for name, slot in self.slots.items():
            if slot.terms and members.intersection(slot.inputs):
                sums.append(slot)
                members.add(name)
        self._groups.append(Group(slots, sums, lifetime_s))
        return self._groups[-1]

    def inherit(self, earlier: "Readings") -> None:
        """Carry over a reconnection what takes time to find out."""
        for name, slot in self.slots.items():
            if name in earlier.slots:
                slot.highest = earlier.slots[name].highest
        self._watched_values, self._changed_s = earlier._watched_values, earlier._changed_s

    def record(self, slot: Slot, raw: Raw | None, factor: float | None, now_s: float) -> None:
        """None for the raw value or for the factor makes the point unavailable."""
        if raw != slot.raw or factor != slot.factor or slot.setbacks:
            slot.raw, slot.factor = raw, factor
            slot.decoded = UNAVAILABLE if raw is None or factor is None else slot.codec.decode(raw, factor)
            if slot.special:
                self._interpret(slot, now_s)
        value, quality = slot.decoded
        self.points[slot.name] = reading = _new(Reading, (value, now_s, quality))
        for key in slot.same:
            self._signals[key] = reading
        for key, (value, quality) in slot.flags:
            self._signals[key] = _new(Reading, (value, now_s, quality))

    def factor(self, slot: Slot) -> float | None:
        """The product of the points that scale this one, or None while one that it needs is unknown."""
        point, product = slot.point, 1.0
        if point.needs and self.slots[point.needs].decoded[0] is None:
            return None
        for name in point.scale_by:
            value = self.slots[name].decoded[0]
            if value is None:
                return None
            product *= float(value)
        return product

    def arrived(self, group: Group, now_s: float) -> None:
        """Call after recording the points of a group."""
        for slot in group.sums:
            self._add_up(slot)
        group.expires_s = expires_s = now_s + group.lifetime_s
        if expires_s < self._next_expiry_s:
            self._next_expiry_s = expires_s
        self._state = None
        if self._watched:
            self._watch(group, now_s)

    def heard(self, until_s: float) -> None:
        self._heard_until_s = until_s
        self._problem = "it has stopped answering"

    def blank(self, group: Group, quality: Quality) -> None:
        group.expires_s = math.inf
        self._state = None
        for slot in (*group.slots, *group.sums):
            if slot.terms:
                self._add_up(slot)
                if slot.decoded[0] is not None:
                    continue  # Another of the points that it chooses from still has a value.
            slot.raw, slot.decoded = None, UNAVAILABLE
            slot.flags = [(key, UNAVAILABLE) for key, _ in slot.derived]
            self._faults.pop(slot.name, None)
            self.points[slot.name] = reading = Reading(None, self.points[slot.name].taken_s, quality)
            for key in (*slot.same, *(key for key, _ in slot.derived)):
                self._signals[key] = reading

    def lose(self, problem: str) -> None:
        for group in self._groups:
            self.blank(group, Quality.UNAVAILABLE)
        self._heard_until_s, self._problem, self._state = -math.inf, problem, None

    def online(self, now_s: float) -> bool:
        return now_s <= self._heard_until_s

    def trusted(self, name: str, now_s: float) -> Reading | None:
        if now_s > self._next_expiry_s:
            self._expire(now_s)
        reading = self.points.get(name)
        return None if reading is None or reading.value is None or self._frozen else reading

    def state(self, now_s: float) -> DeviceState:
        if now_s > self._next_expiry_s:
            self._expire(now_s)
        online = now_s <= self._heard_until_s
        if self._state is None or self._state.online != online:
            self._state = self._freeze(online)
        return self._state

    def _freeze(self, online: bool) -> DeviceState:
        if not online:
            points, signals = _distrust(self.points, Quality.STALE), _distrust(self._signals, Quality.STALE)
            return DeviceState(False, points, signals, problem=self._problem)
        if self._frozen:
            points, signals = _distrust(self.points, Quality.FROZEN), _distrust(self._signals, Quality.FROZEN)
            return DeviceState(True, points, signals, self.controls, (FROZEN_FAULT,))
        faults: tuple[str, ...] = ()
        if self._faults or self._notices:
            found = (words for active in self._faults.values() for words in active)
            faults = (*dict.fromkeys(found), *self._notices)
        return _new(DeviceState, (True, self.points.copy(), self._signals.copy(), self.controls, faults, ""))

    def _expire(self, now_s: float) -> None:
        for group in self._groups:
            if now_s > group.expires_s:
                self.blank(group, Quality.STALE)
        if self._notices:
            self._notices = {text: until_s for text, until_s in self._notices.items() if now_s <= until_s}
            self._state = None
        self._next_expiry_s = min([group.expires_s for group in self._groups], default=math.inf)

    def _interpret(self, slot: Slot, now_s: float) -> None:
        value = slot.decoded[0]
        if slot.point.counter and isinstance(value, float):
            self._follow_counter(slot, value, now_s)
        if slot.derived:
            slot.flags = [(key, slot.signal(key, signal)) for key, signal in slot.derived]
        if isinstance(value, str) and slot.raw is not None and (found := slot.codec.faults(int(slot.raw))):
            label = slot.name.replace("_", " ")
            self._faults[slot.name] = tuple(f"{label}: {w}" if w.startswith("unlisted") else w for w in found)
        elif self._faults:
            self._faults.pop(slot.name, None)

    def _follow_counter(self, slot: Slot, value: float, now_s: float) -> None:
        # A coarser scale factor rounds a counter down by up to one of its steps.
        if value + slot.codec.step(slot.factor or 1) * 0.999 < slot.highest:
            slot.setbacks += 1
            if slot.setbacks < COUNTER_CONFIRMATIONS:
                slot.decoded = IMPLAUSIBLE
                return
            self._notices[f"its counter {slot.name} was reset"] = now_s + RESET_NOTICE_S
        slot.highest, slot.setbacks = value, 0

    def _add_up(self, slot: Slot) -> None:
        terms = [(self.points[name], sign) for name, sign in slot.terms]
        if slot.point.first_of:
            terms = [term for term in terms if term[0].value is not None][:1] or terms
        values: list[Value | None] = [reading.value for reading, _ in terms]
        total = None
        if None not in values:
            total = round(sum(float(reading.value or 0) * sign for reading, sign in terms), 9)
        self.record(slot, total, self.factor(slot), min(reading.taken_s for reading, _ in terms))

    def _watch(self, group: Group, now_s: float) -> None:
        values = [slot.decoded[0] for slot in self._watched]
        # Zeros are what a healthy device shows at night or on a dead bus.
        if values != self._watched_values or not all(values):
            if None not in values:
                self._watched_values = values
                self._changed_s, self._frozen = now_s, False
            elif self._frozen and any(s.raw is not None and s.decoded[0] is None for s in self._watched):
                self._changed_s, self._frozen = now_s, False
        elif now_s - self._changed_s > self._frozen_after_s and any(s in group.slots for s in self._watched):
            self._frozen = True


def _distrust(readings: Mapping[str, Reading], quality: Quality) -> dict[str, Reading]:
    return {
        name: reading if reading.value is None else Reading(None, reading.taken_s, quality)
        for name, reading in readings.items()
    }
