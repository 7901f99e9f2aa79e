"""The driver of any Modbus device that a profile describes."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.devices.drivers.readings import Group, Readings, Slot
from controller.devices.drivers.setup import URGENT_SIGNALS, Setup
from controller.devices.drivers.survey import NO_SUCH_REGISTER, Survey
from controller.devices.profiles import codec
from controller.devices.profiles.blocks import Block, contains, extent, merge
from controller.devices.profiles.schema import Control, DeviceMap, Point, Profile, merged
from controller.devices.protocol import (
    DeviceError,
    Exchange,
    Poll,
    PulseRequest,
    ReadRequest,
    Refused,
    Reply,
    Target,
    WriteRequest,
)
from controller.snapshot import DeviceState, Quality, Reading

NO_SUCH_SERVICE = 10
"""What a gateway answers for registers that belong to another kind of unit."""
MAX_COMPANION_TRIES = 3
COMPANION_PAUSE_S = (15, 3600)
"""The first and the longest. Doubling between them, a passing fault costs about as long as it lasted."""
_NO_TARGETS: Mapping[str, Target] = {}


class _Entry(NamedTuple):
    slot: Slot
    take: Callable[[Reply], codec.Raw]
    exponent_at: int | None


class _Plan(NamedTuple):
    group: Group
    entries: Sequence[_Entry]


class RegisterDriver:
    def __init__(self, profile: Profile, setup: Setup) -> None:
        self.profile = profile
        self.setup = setup
        self.variant: str | None = None
        self.layout = profile.variant(None)
        self.polls: Sequence[Poll] = ()
        self.refused: frozenset[str] = frozenset()
        """The points that this device turned out not to have."""
        self._limits = profile.limits
        # Until the device has said which variant it is, any of them may be missing from the plant's sums.
        expected = setup.signals(merged(*profile.parts)) if self.roles else {}
        self._readings = Readings(self.layout, expected, "it has not answered yet")
        self._plans: dict[ReadRequest, _Plan] = {}
        self._targets: dict[str, Target] = {}
        self._unproven: dict[str, Control] = {}
        self._companion_tries: dict[str, tuple[int, float]] = {}
        self._patience_s = 0.0
        self._latest_s = 0.0
        self._survey = Survey(patient=True)

    @property
    def roles(self) -> tuple[str, ...]:
        return self.setup.roles_in(self.layout)

    def discover(self, patient: bool = True) -> Exchange[None]:
        self.polls, self._plans, self._survey = (), {}, Survey(patient)
        layout = self.asked_of((yield from self._find_layout()))
        for name, (low, high) in self.profile.identity.items():
            value = yield from self.fetch(name, layout)
            if not isinstance(value, float) or not low <= value <= high:
                found = "nothing" if value is None else f"{value:g}"
                raise DeviceError(
                    f"it is not what the profile {self.profile.name} describes: {name} reads {found}. "
                    "Check the unit id and the profile"
                )
        tried: list[tuple[Block, Poll, Reply | None]] = []
        essential = self._essential(layout)
        for block, poll in self.plan(layout):
            parts = yield from self._survey.try_block(block, layout.points, self._limits, essential)
            tried += [(part, poll, reply) for part, reply in parts]
        if all(reply is None for _, _, reply in tried):
            raise DeviceError(
                f"it has none of the registers of the profile {self.profile.name}. "
                "Check the unit id and the profile. In your own, check each table (holding or input) and "
                "first_address, and write a manual's 40001 or 30001 as 1"
            )
        self._adopt(layout, tried)

    def asked_of(self, layout: DeviceMap) -> DeviceMap:
        """The part of a layout that may be asked for."""
        return self.setup.wired_part(layout) if self._limits.wired_only else layout

    def plan(self, layout: DeviceMap) -> list[tuple[Block, Poll]]:
        """Blocks by urgency. A point that lies inside a faster block rides along with it."""
        points, setup = layout.points, self.setup
        needed = {signal.point for key, signal in setup.signals(layout).items() if key in URGENT_SIGNALS}
        urgent = _with_inputs(needed, points)
        left = [name for name, point in points.items() if point.address is not None and point.polled]
        # A frozen frequency is found soonest if what betrays it comes in the same request.
        watched = urgent.union(layout.frozen.points if layout.frozen else ())
        requests = [len(merge(names.intersection(left), points, self._limits)) for names in (urgent, watched)]
        urgent = watched if requests[0] == requests[1] else urgent
        spare = setup.spare_points(layout)
        normal = [name for name in left if points[name].poll == "normal" and name not in spare]
        planned = []
        for tier, period_s in ((urgent, setup.cycle_s), (normal, setup.poll_s), (left, setup.slow_s)):
            blocks = merge([name for name in left if name in tier], points, self._limits)
            left = [name for name in left if name not in tier]
            for block in blocks:
                riders = [n for n in left if contains(block.request, extent(n, points, self._limits))]
                left = [name for name in left if name not in riders]
                poll = Poll(block.request, period_s, tier is urgent)
                planned.append((Block(block.request, (*block.points, *riders)), poll))
        return planned

    def accept(self, request: ReadRequest, reply: Reply, now_s: float) -> None:
        plan = self._plans.get(request)
        if plan is None or len(reply) < request.length:
            return
        self._decode(plan, reply, now_s)
        self._readings.arrived(plan.group, now_s)
        self._readings.heard(now_s + self._patience_s)
        self._latest_s = now_s
        if self._unproven:
            self._offer_controls()

    def reject(self, request: ReadRequest, error: DeviceError, now_s: float) -> None:
        # After a lost frame the last values still stand, until they are stale.
        if isinstance(error, Refused) and request in self._plans:
            self._readings.blank(self._plans[request].group, Quality.UNAVAILABLE)

    def lose(self, problem: str, now_s: float) -> None:
        self.polls, self._plans = (), {}
        self._readings.lose(problem)

    def state(self, now_s: float) -> DeviceState:
        return self._readings.state(now_s)

    def targets(self, now_s: float) -> Mapping[str, Target]:
        return self._targets if self._readings.online(now_s) else _NO_TARGETS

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
            if not self._holds(name, wanted):
                yield from self._set_companion(name, wanted)

    def fetch(self, name: str, layout: DeviceMap) -> Exchange[codec.Value | None]:
        """Read one point outside the polls."""
        point = layout.points[name]
        request = extent(name, layout.points, self._limits)
        reply = yield from self._survey.ask(request)
        if reply is None:
            return None
        return codec.Codec(point).decode(codec.reader(point, request.address)(reply))[0]

    def _find_layout(self) -> Exchange[DeviceMap]:
        found: dict[ReadRequest, Reply | None] = {}
        seen, blank = "", None
        for name, variant in self.profile.variants.items():
            layout, when = self.profile.variant(name), variant.when
            point, request = layout.points[when.point], extent(when.point, layout.points, self._limits)
            if request not in found:
                found[request] = yield from self._survey.ask(request, (*NO_SUCH_REGISTER, NO_SUCH_SERVICE))
            if (reply := found[request]) is not None:
                raw = codec.reader(point, request.address)(reply)
                if raw in when.values or not (when.values or raw in codec.sentinels(point)):
                    self.variant = name
                    return layout
                blank = blank or (None if when.values else name)
                seen = f": {when.point} reads {raw}"
        if blank:  # Some gateways answer "not available" for what another kind of unit would have.
            self.variant = blank
            return self.profile.variant(blank)
        if self.profile.variants:
            known = ", ".join(self.profile.variants)
            raise DeviceError(
                f"it is none of the kinds that {self.profile.name} knows ({known}){seen}. "
                "Check the unit id and the profile"
            )
        return self.layout

    def _essential(self, layout: DeviceMap) -> set[str]:
        """The points without which the device cannot fill its roles."""
        names = {signal.point for signal in self.setup.signals(layout).values()}
        for control in self.setup.controls(layout).values():
            if rules := layout.points[control.point].write:
                names |= {control.point, *rules.before, *rules.after}
        return _with_inputs(names, layout.points)

    def _adopt(self, layout: DeviceMap, tried: Sequence[tuple[Block, Poll, Reply | None]]) -> None:
        readings = Readings(layout, self.setup.signals(layout), "it has not been polled yet")
        readings.inherit(self._readings)
        self.layout, self._readings = layout, readings
        self.refused = frozenset(name for block, _, reply in tried if reply is None for name in block.points)
        tried = [
            entry for entry in tried if entry[2] is not None or entry[0].request not in self._survey.ignored
        ]
        polls: dict[ReadRequest, Poll] = {}
        members: dict[ReadRequest, list[str]] = {}
        for block, poll, reply in tried:
            period_s = self.setup.slow_s if reply is None and not poll.urgent else poll.period_s
            polls.setdefault(block.request, Poll(block.request, period_s, poll.urgent))
            members.setdefault(block.request, []).extend(block.points)
        for request, poll in polls.items():
            group = readings.group(members[request], self.setup.lifetime_s(poll.period_s))
            self._plans[request] = _Plan(group, [_entry(slot, request) for slot in group.slots])
        # Scale registers that are polled apart must be known before the first poll of what they scale.
        inputs = {name for point in layout.points.values() for name in point.inputs}
        for block, _, reply in tried:
            for slot, take, exponent_at in self._plans[block.request].entries:
                if reply is not None and slot.name in inputs and exponent_at is None and not slot.inputs:
                    slot.decoded = slot.codec.decode(take(reply))
        self._patience_s = self.setup.lifetime_s(min(poll.period_s for poll in polls.values()))
        self._targets = {}
        writable = {name: Control(point=name) for name, point in layout.points.items() if point.write}
        self._unproven = writable | self.setup.controls(layout)
        self.polls = tuple(polls.values())

    def _decode(self, plan: _Plan, reply: Reply, now_s: float) -> None:
        record = self._readings.record
        for slot, take, exponent_at in plan.entries:
            factor = self._readings.factor(slot) if slot.inputs else 1
            if exponent_at is not None and factor is not None:
                power = codec.power_of_ten(reply[exponent_at])
                factor = power and factor * power
            record(slot, take(reply), factor, now_s)

    def _offer_controls(self) -> None:
        """Offer a control once the device has shown that it has the point, and its revert timer if any."""
        slots = self._readings.slots
        for key, control in list(self._unproven.items()):
            slot = slots[control.point]
            rules = slot.point.write
            assert rules is not None
            needed = [*rules.before, *rules.after, *([slot.name] if rules.readable else slot.inputs)]
            if all(slots[name].decoded[1] is not Quality.UNAVAILABLE for name in needed):
                self._targets[key] = _target(control, slot.point, slot.codec.step(self._factor(slot) or 1))
                del self._unproven[key]
                self._readings.controls = frozenset(key for key in self._targets if key not in slots)

    def _factor(self, slot: Slot) -> float | None:
        return self._readings.factor(slot) if slot.point.exponent_address is None else slot.factor

    def _holds(self, name: str, wanted: float) -> bool:
        if self._readings.slots[name].decoded[0] != wanted:
            return False
        if self._companion_tries and self._readings.points[name].value == wanted:
            self._companion_tries.pop(name, None)
        return True

    def _set_companion(self, name: str, value: float) -> Exchange[None]:
        """Modes and enable flags may sit in flash, so one that will not stay set is not written for ever."""
        tries, tried_s = self._companion_tries.get(name, (0, -math.inf))
        first_s, longest_s = COMPANION_PAUSE_S
        pause_s = min(first_s * 2 ** min(tries - MAX_COMPANION_TRIES, 16), longest_s)
        if tries >= MAX_COMPANION_TRIES and self._latest_s - tried_s < pause_s:
            raise DeviceError(f"it does not keep {name} at {value:g}")
        slot = self._readings.slots[name]
        yield self._request(slot, value)
        self._companion_tries[name] = (tries + 1, self._latest_s)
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
        if len(words) == 1 and self._limits.single_writes:
            return WriteRequest(6, point.address, words)
        return WriteRequest(16, point.address, words if point.words == "high-first" else words[::-1])


def _entry(slot: Slot, request: ReadRequest) -> _Entry:
    exponent = slot.point.exponent_address
    take = codec.reader(slot.point, request.address)
    return _Entry(slot, take, None if exponent is None else exponent - request.address)


def _target(control: Control, point: Point, step: float) -> Target:
    rules = point.write
    assert rules is not None
    low, high = rules.range or (min(rules.values, default=0), max(rules.values, default=1))
    return Target(
        control.point,
        rules.persistence,
        low,
        high,
        rules.values,
        step,
        rules.watchdog_s or 0,
        rules.daily_writes,
        rules.readable,
        control.scale,
        control.on,
        control.off,
    )


def _with_inputs(names: Iterable[str], points: Mapping[str, Point]) -> set[str]:
    found = set(names)
    for name in tuple(found):
        point = points[name]
        constants = {n for n in (*point.scale_by, point.needs) if n and points[n].poll == "slow"}
        found |= _with_inputs(set(point.inputs) - constants, points)
    return found
