"""What is known of one device, and how far it can be trusted: stale, withheld, frozen or reset."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from graphlib import TopologicalSorter
from typing import TypeVar

from controller.devices.drivers.slots import COUNTER_CONFIRMATIONS as COUNTER_CONFIRMATIONS
from controller.devices.drivers.slots import Slot as Slot
from controller.devices.drivers.withholding import Check
from controller.devices.profiles.codec import UNAVAILABLE, Decoded, Raw, Value
from controller.devices.profiles.schema import DeviceMap, Signal
from controller.snapshot import DeviceState, Quality, Reading

RESET_NOTICE_S = 600
MOST_NAMED = 4
FROZEN_FAULT = "its readings have stopped changing"

_NEVER_READ = Reading(None, 0.0, Quality.UNAVAILABLE)
_new = tuple.__new__  # Builds a Reading without the cost of its Python-level constructor.


Sent = TypeVar("Sent")
Entry = tuple[Slot, Callable[[Sent], object], Callable[[Slot, Sent, float], None]]
"""A point, what picks its part out of a reply, and what records it when that part has changed."""
PlainEntry = tuple[Slot, Callable[[Sent], object], Callable[[Sent], Decoded], str]
"""A point that depends on no other: what picks its part, what decodes that, and its signal if it has one."""


class Group:
    """Points that arrive together and so go stale together."""

    __slots__ = ("checks", "expires_s", "lifetime_s", "slots", "sums", "watched")

    def __init__(self, slots: list[Slot], sums: list[Slot], lifetime_s: float) -> None:
        self.slots = slots
        self.sums = sums
        self.lifetime_s = lifetime_s
        self.expires_s = math.inf
        self.checks: list[Check] = []
        self.watched = True
        """It holds a point that would show the device to be frozen."""


class Readings:
    def __init__(self, layout: DeviceMap, signals: Mapping[str, Signal], problem: str) -> None:
        order = TopologicalSorter({name: point.inputs for name, point in layout.points.items()})
        self.slots = {name: Slot(name, layout.points[name], signals) for name in order.static_order()}
        self.points = {name: _NEVER_READ for name, p in layout.points.items() if p.polled and not p.hidden}
        unshown = {name: _NEVER_READ for name in self.slots if name not in self.points}
        for name, slot in self.slots.items():
            slot.home = unshown if name in unshown else self.points
        self._checks = [Check(name, relation, self.slots) for name, relation in layout.relations.items()]
        self._unconfirmed: Mapping[str, str] = {}
        self._withheld: dict[str, Quality] = {}
        """Points and signals."""
        self._notes: tuple[str, ...] = ()
        self._alarms: tuple[str, ...] = ()
        self.remarks: tuple[str, ...] = ()
        """What the driver has to say of the device, shown with the notes."""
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
        self._trips = layout.trips

    def group(self, names: Iterable[str], lifetime_s: float) -> Group:
        """Its slots come in an order in which each follows those that it is worked out from."""
        members = set(names)
        slots = [slot for name, slot in self.slots.items() if name in members]
        sums = []
        for name, slot in self.slots.items():
            if slot.terms and members.intersection(slot.inputs):
                sums.append(slot)
                members.add(name)
        group = Group(slots, sums, lifetime_s)
        group.checks = [check for check in self._checks if any(s.name in members for s in check.slots)]
        group.watched = any(slot.name in members for slot in self._watched)
        self._groups.append(group)
        return group

    def inherit(self, earlier: "Readings") -> None:
        """Carry over a reconnection what takes time to find out."""
        for name, slot in self.slots.items():
            if was := earlier.slots.get(name):
                slot.highest, slot.before, slot.counted_s = was.highest, was.before, was.counted_s
        self._watched_values, self._changed_s = earlier._watched_values, earlier._changed_s

    def record(self, slot: Slot, raw: Raw | None, factor: float | None, now_s: float) -> None:
        """None for the raw value or for the factor makes the point unavailable."""
        if raw != slot.raw or factor != slot.factor or slot.setbacks:
            slot.raw, slot.factor = raw, factor
            slot.decoded = UNAVAILABLE if raw is None or factor is None else slot.codec.decode(raw, factor)
            if slot.special:
                self._interpret(slot, now_s)
        value, quality = slot.decoded
        slot.home[slot.name] = reading = _new(Reading, (value, now_s, quality))
        for key in slot.same:
            self._signals[key] = reading
        for key, (value, quality) in slot.flags:
            self._signals[key] = _new(Reading, (value, now_s, quality))

    def record_changed(self, entries: list[Entry[Sent]], reply: Sent, now_s: float) -> None:
        """Record the points of one reply. Most have not changed, and only need the new time."""
        signals = self._signals
        for slot, pick, decode in entries:
            wire = pick(reply)
            if wire != slot.wire or slot.raw is None or slot.inputs or slot.setbacks:
                slot.wire = wire
                decode(slot, reply, now_s)
                continue
            value, quality = slot.decoded
            slot.home[slot.name] = reading = _new(Reading, (value, now_s, quality))
            for key in slot.same:
                signals[key] = reading
            for key, (value, quality) in slot.flags:
                signals[key] = _new(Reading, (value, now_s, quality))

    def record_plain(self, entries: list[PlainEntry[Sent]], reply: Sent, now_s: float) -> None:
        """The same for points that are `plain`. Nearly all are, and every cycle reads dozens."""
        signals = self._signals
        for slot, pick, decode, key in entries:
            wire = pick(reply)
            if wire != slot.wire or slot.raw is None:
                slot.wire, slot.decoded = wire, decode(reply)
            value, quality = slot.decoded
            slot.home[slot.name] = reading = _new(Reading, (value, now_s, quality))
            if key:
                signals[key] = reading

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
        for check in group.checks:
            if now_s >= check.due_s and check.judge(now_s):
                self._review()
        if group.watched and self._watched:
            self._watch(group, now_s)

    def joined(self, groups: Collection[Group]) -> Group:
        """The small groups of one reply as one, so that each sum and check is worked out once."""
        sums = {slot for group in groups for slot in group.sums}
        slots = [slot for group in groups for slot in group.slots]
        whole = Group(slots, [slot for slot in self.slots.values() if slot in sums], math.inf)
        whole.checks = list(dict.fromkeys(check for group in groups for check in group.checks))
        return whole

    def offer(self, controls: frozenset[str]) -> None:
        self.controls, self._state = controls, None

    def withhold_unconfirmed(self, reasons: Mapping[str, str]) -> None:
        """Withhold these points, each for its reason, in place of those given before."""
        if reasons != self._unconfirmed:
            self._unconfirmed = reasons
            self._review()

    def sent(self, name: str) -> Value | None:
        """What the device last sent for a point, whether or not it is shown."""
        return self.slots[name].sent() if name in self.slots else None

    def believed(self, name: str) -> Value | None:
        """A point's value, unless it is withheld."""
        doubtful = self._frozen or name in self._withheld or name not in self.slots
        return None if doubtful else self.slots[name].decoded[0]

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
            slot.home[slot.name] = reading = Reading(None, slot.home[slot.name].taken_s, quality)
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
        slot = self.slots.get(name)
        if slot is None or self._frozen or name in self._withheld:
            return None
        reading = slot.home[name]
        return None if reading.value is None else reading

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
        passing = None
        if self._faults or self._notices:
            found = (w for name, active in self._faults.items() if name not in self._withheld for w in active)
            named = tuple(dict.fromkeys(found))
            faults, passing = (*named, *self._notices), self._trips.judge(named) if self._trips else None
        if self._withheld:
            points, signals = self._less_withheld(self.points), self._less_withheld(self._signals)
            notes = (*self.remarks, *self._notes)
            return DeviceState(
                True, points, signals, self.controls, (*faults, *self._alarms), "", notes, passing
            )
        points, signals = self.points.copy(), self._signals.copy()
        return _new(DeviceState, (True, points, signals, self.controls, faults, "", self.remarks, passing))

    def _expire(self, now_s: float) -> None:
        for group in self._groups:
            if now_s > group.expires_s:
                self.blank(group, Quality.STALE)
        if self._notices:
            self._notices = {text: until_s for text, until_s in self._notices.items() if now_s <= until_s}
            self._state = None
        self._next_expiry_s = math.inf
        for group in self._groups:
            self._next_expiry_s = min(self._next_expiry_s, group.expires_s)

    def _interpret(self, slot: Slot, now_s: float) -> None:
        value = slot.decoded[0]
        if slot.point.counter and isinstance(value, float):
            if not value and slot.name in self._withheld:
                slot.raw, slot.decoded = (
                    None,
                    UNAVAILABLE,
                )  # A stand-in zero is no reset, however long it lasts.
            elif slot.count(value, now_s):
                self._notices[f"its counter {slot.name} was reset"] = now_s + RESET_NOTICE_S
        if slot.derived:
            slot.flags = [(key, slot.signal(key, signal)) for key, signal in slot.derived]
        if isinstance(value, str) and slot.raw is not None and (found := slot.codec.faults(int(slot.raw))):
            label = slot.name.replace("_", " ")
            self._faults[slot.name] = tuple(f"{label}: {w}" if w.startswith("unlisted") else w for w in found)
        elif self._faults:
            self._faults.pop(slot.name, None)

    def _add_up(self, slot: Slot) -> None:
        total, taken_s, found, missing = 0.0, math.inf, False, False
        for name, sign in slot.terms:
            term = self.slots[name]
            value, when_s, _ = term.home[name]
            if isinstance(value, float):
                if slot.point.first_of:
                    total, taken_s, found, missing = value * sign, when_s, True, False
                    break
                total, found = total + value * sign, True
            elif term.point.optional and (term.absent or term.said_unavailable):
                continue
            else:
                missing = True
            if when_s < taken_s:
                taken_s = when_s
        slot.absent = not (found or missing)
        taken_s = slot.home[slot.name].taken_s if slot.absent else taken_s
        self.record(slot, round(total, 9) if found and not missing else None, self.factor(slot), taken_s)

    def _review(self) -> None:
        """Work out all that is withheld: what the checks name, and what is made from it."""
        reasons = [(c.withheld, c.quality, c.why, c.lasting) for c in self._checks if c.withheld]
        for why in dict.fromkeys(self._unconfirmed.values()):
            doubted = tuple(name for name in self._unconfirmed if self._unconfirmed[name] == why)
            reasons.append((doubted, Quality.UNAVAILABLE, why, False))
        self._withheld, self._notes, self._alarms, self._state = {}, (), (), None
        for names, quality, why, lasting in reasons:
            lost = set(names)
            for name, slot in self.slots.items():
                if name in lost or lost.intersection(slot.inputs):
                    lost.update((name, *slot.same, *(key for key, _ in slot.derived)))
            self._withheld |= dict.fromkeys(lost, quality)
            shown = [name for name in self.points if name in lost] or sorted(lost & self._signals.keys())
            listed = ", ".join(shown[:MOST_NAMED]) + (" and more" if len(shown) > MOST_NAMED else "")
            if shown:
                self._notes += (f"no value for {listed}: {why}",)
            if lasting and lost & self._signals.keys():
                self._alarms += self._notes[-1:]

    def _less_withheld(self, readings: Mapping[str, Reading]) -> dict[str, Reading]:
        kept = dict(readings)
        for name, quality in self._withheld.items():
            if name in kept and kept[name].value is not None:
                kept[name] = Reading(None, kept[name].taken_s, quality)
        return kept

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
