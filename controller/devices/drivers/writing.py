"""What a Modbus device may be told just now, and the requests that tell it."""

import math
from collections.abc import Mapping
from functools import partial

from controller.devices.drivers.readings import Group, Readings, Slot
from controller.devices.profiles.formulas import formula, is_range, meets
from controller.devices.profiles.schema import Control, DeviceMap, Writable
from controller.devices.protocol import DeviceError, Exchange, PulseRequest, Target, WriteRequest
from controller.snapshot import Quality, Reading

MAX_COMPANION_TRIES = 3
COMPANION_PAUSE_S = (15, 3600)
"""The first and the longest. Doubling between them, a passing fault costs about as long as it lasted."""
USUAL_START_DELAY_S = 300.0
"""IEEE 1547's default, for a device that does not give its own."""
REVIEW_S = 5.0
"""Between two looks at the conditions of controls that are on offer."""


class Writer:
    def __init__(self, single_writes: bool) -> None:
        self.targets: dict[str, Target] = {}
        self.latest_s = 0.0
        """When the device last answered."""
        self.fresh = False
        """Nothing has been offered since the device was met."""
        self._single_writes = single_writes
        self._readings = Readings(DeviceMap(), {}, "")
        self._controls: Mapping[str, Control] = {}
        self._companion_tries: dict[str, tuple[int, float]] = {}
        self._review_s = -math.inf
        self._seen: list[object] = []
        self._minded: list[Slot] = []

    def attach(self, readings: Readings, controls: Mapping[str, Control]) -> None:
        """Start afresh on a device that has just been met."""
        self._readings, self._controls, self.targets = readings, controls, {}
        self._review_s, self._seen, self.fresh = -math.inf, [], True
        names = set()
        for control in controls.values():
            slot = readings.slots[control.point]
            rules = _rules(slot)
            names |= {slot.name, *slot.point.relies_on, rules.release, rules.start_delay_s}
        self._minded = [slot for name, slot in readings.slots.items() if name in names]

    def minds(self, group: Group) -> bool:
        """Whether these points bear on what is offered."""
        return any(slot in group.slots or slot in group.sums for slot in self._minded)

    def offer(self, now_s: float) -> None:
        """Offer a control once the device has shown the point, and while it meets the conditions."""
        if now_s < self._review_s:
            return
        self.fresh = False
        seen: list[object] = [(self._readings.believed(slot.name), slot.decoded[1]) for slot in self._minded]
        if seen != self._seen:
            self._seen = seen
            for key, control in self._controls.items():
                self._review(key, control)
            self._readings.offer(frozenset(key for key in self.targets if key not in self._readings.slots))
        if len(self.targets) == len(self._controls):
            self._review_s = now_s + REVIEW_S

    def why_not(self, key: str) -> str:
        """The condition that keeps a control from being offered, if one does."""
        control = self._controls.get(key)
        conditions = _rules(self._readings.slots[control.point]).requires if control else {}
        for name, wanted in conditions.items():
            if not meets(value := self._readings.believed(name), wanted):
                found = "nothing" if value is None else value if isinstance(value, str) else f"{value:g}"
                needed = " to ".join(f"{w:g}" for w in dict.fromkeys(wanted)) if is_range(wanted) else wanted
                return f"{name} reads {found}, and must read {needed}"
        return ""

    def read_back(self, point: str, now_s: float) -> Reading | None:
        reading = self._readings.trusted(point, now_s)
        if reading is None:
            return None
        rules = self._readings.slots[point].point.write
        if rules and rules.after and not all(self._holds(name, value) for name, value in rules.after.items()):
            return reading._replace(value="not enabled")
        return reading

    def write(self, point: str, value: float) -> Exchange[None]:
        slot = self._readings.slots.get(point)
        if slot is None or (rules := slot.point.write) is None:
            raise DeviceError(f"the profile does not list {point} as writable")
        request = self._request(slot, value)
        for name, wanted in rules.before.items():
            if not self._holds(name, wanted):
                yield from self._set_companion(name, wanted)
        yield request
        for name, wanted in rules.after.items():
            if rules.repeat_after:
                yield self._request(self._readings.slots[name], wanted)
            elif not self._holds(name, wanted):
                yield from self._set_companion(name, wanted)

    def _review(self, key: str, control: Control) -> None:
        slots, believed = self._readings.slots, self._readings.believed
        slot = slots[control.point]
        rules, offered = _rules(slot), self.targets.get(key)
        unreadable = slot.absent or slot.said_unavailable
        read_back = rules.readable and not (rules.undo_only and unreadable)
        needed = [*rules.before, *rules.after, *([slot.name] if read_back else slot.inputs)]
        # A reading that is missing for a moment takes nothing away.
        unmet = [name for name, wanted in rules.requires.items() if not meets(believed(name), wanted)]
        if offered is None and (unmet or any(slots[n].decoded[1] is Quality.UNAVAILABLE for n in needed)):
            return
        if any(believed(name) is not None for name in unmet):
            del self.targets[key]
            return
        low, high = rules.range or (min(rules.values, default=0), max(rules.values, default=1))
        release, delay_s = self._amount(rules.release), self._amount(rules.start_delay_s)
        if offered:
            release = offered.release if release is None else release
            delay_s = offered.start_delay_s if delay_s is None else delay_s
        target = Target(
            control.point,
            rules.persistence,
            low,
            high,
            rules.values,
            offered.step if offered else slot.codec.step(self._factor(slot) or 1),
            rules.watchdog_s or 0,
            rules.daily_writes,
            read_back,
            control.scale,
            control.on,
            control.off,
            rules.refresh_s or 0,
            rules.settle_s or 0,
            None if release is None else min(max(release, low), high),
            rules.safe,
            USUAL_START_DELAY_S if delay_s is None and rules.start_delay_s is not None else delay_s,
            rules.undo_only,
            offered.judge if offered else partial(self._judge, slot) if rules.effect else None,
        )
        if target != offered:
            self.targets[key] = target

    def _amount(self, amount: float | str | None) -> float | None:
        value = self._readings.believed(amount) if isinstance(amount, str) else amount
        return None if isinstance(value, str) else value

    def _judge(self, slot: Slot, written: float) -> str | None:
        effect, believed = _rules(slot).effect, self._readings.believed
        assert effect is not None
        rule = formula(effect.holds or "")
        sides = rule.sides(lambda name: float(written) if name == slot.name else believed(name))
        if sides is None:
            return None
        if rule.agrees(*sides, effect.within, effect.slack):
            return ""
        shown = next(name for name in rule.points if name != slot.name)
        advice = f". {effect.why}" if effect.why else ""
        return f"{shown} is still {believed(shown):.4g} with {slot.name} at {written:g}{advice}"

    def _factor(self, slot: Slot) -> float | None:
        return self._readings.factor(slot) if slot.point.exponent_address is None else slot.factor

    def _holds(self, name: str, wanted: float) -> bool:
        slot = self._readings.slots[name]
        if slot.decoded[0] != wanted:
            return False
        if self._companion_tries and slot.home[name].value == wanted:
            self._companion_tries.pop(name, None)
        return True

    def _set_companion(self, name: str, value: float) -> Exchange[None]:
        """Modes and enable flags may sit in flash, so one that will not stay set is not written for ever."""
        tries, tried_s = self._companion_tries.get(name, (0, -math.inf))
        first_s, longest_s = COMPANION_PAUSE_S
        pause_s = min(first_s * 2 ** min(tries - MAX_COMPANION_TRIES, 16), longest_s)
        if tries >= MAX_COMPANION_TRIES and self.latest_s - tried_s < pause_s:
            raise DeviceError(f"it does not keep {name} at {value:g}")
        slot = self._readings.slots[name]
        yield self._request(slot, value)
        self._companion_tries[name] = (tries + 1, self.latest_s)
        slot.raw, slot.decoded = None, (value, Quality.GOOD)  # Taken on trust until the next poll.

    def _request(self, slot: Slot, value: float) -> WriteRequest:
        point, factor = slot.point, self._factor(slot)
        if not factor:
            raise DeviceError(f"the scale of {slot.name} is not known")
        assert point.address is not None
        raw = slot.codec.encode(value, factor)
        if point.is_bit:
            return (PulseRequest if point.is_pulse else WriteRequest)(5, point.address, (int(raw),))
        words = slot.codec.pack(raw)
        if len(words) == 1 and self._single_writes:
            return WriteRequest(6, point.address, words)
        return WriteRequest(16, point.address, words if point.words == "high-first" else words[::-1])


def _rules(slot: Slot) -> Writable:
    assert slot.point.write is not None
    return slot.point.write
