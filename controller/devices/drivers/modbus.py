"""The driver of any Modbus device that a profile describes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.devices.drivers.readings import Entry, Group, PlainEntry, Readings
from controller.devices.drivers.register_entries import entry, plain_entry
from controller.devices.drivers.setup import URGENT_SIGNALS, VITAL_SIGNALS, Setup
from controller.devices.drivers.siblings import Siblings
from controller.devices.drivers.survey import NO_SUCH_REGISTER, Survey
from controller.devices.drivers.writing import COMPANION_PAUSE_S as COMPANION_PAUSE_S
from controller.devices.drivers.writing import MAX_COMPANION_TRIES as MAX_COMPANION_TRIES
from controller.devices.drivers.writing import Writer
from controller.devices.profiles import codec
from controller.devices.profiles.blocks import Block, contains, extent, merge
from controller.devices.profiles.exceptions import with_exceptions
from controller.devices.profiles.formulas import Conditions, meets
from controller.devices.profiles.schema import Control, Departure, DeviceMap, Point, Profile, merged
from controller.devices.protocol import DeviceError, Exchange, Poll, ReadRequest, Refused, Reply, Target
from controller.snapshot import DeviceState, Quality, Reading

NO_SUCH_SERVICE = 10
"""What a gateway answers for registers that belong to another kind of unit."""
_Tried = tuple[Block, Poll, Reply | None]
_MISSED_CYCLE_RATIO = 1.75
_NO_TARGETS: Mapping[str, Target] = {}


class _Plan(NamedTuple):
    group: Group
    plain: list[PlainEntry[Reply]]
    entries: list[Entry[Reply]]
    bears_on_writes: bool
    tells_siblings: bool


class _Met(NamedTuple):
    """What discovery found."""

    layout: DeviceMap
    exceptions: tuple[str, ...]
    tried: Sequence[_Tried]


class RegisterDriver:
    def __init__(self, profile: Profile, setup: Setup) -> None:
        self.profile = profile
        self.setup = setup
        self.variant: str | None = None
        self.exceptions: tuple[str, ...] = ()
        """Those of the profile's exceptions that this device turned out to be."""
        self.layout = profile.variant(None)
        self.polls: Sequence[Poll] = ()
        self.refused: frozenset[str] = frozenset()
        """The points that this device turned out not to have."""
        self.read_backs = 0
        """Counts the polls that may change what `read_back` gives."""
        self.interrupted_s = self._heard_s = -math.inf
        """When it last answered after a cycle in which it had not."""
        self._limits = profile.limits
        # Until the device has said which variant it is, any of them may be missing from the plant's sums.
        expected = setup.signals(merged(*profile.parts)) if self.roles else {}
        self._readings = Readings(self.layout, expected, "it has not answered yet")
        self._plans: dict[ReadRequest, _Plan] = {}
        self._writer = Writer(profile.limits.single_writes)
        self._patience_s = self._lag_s = 0.0
        self._survey = Survey(patient=True)
        self._met = _Met(self.layout, (), ())
        self._siblings = Siblings({}, self.layout)
        self._latest: dict[ReadRequest, tuple[Reply, float]] = {}
        """Kept only while the readings may yet show the device to be a sibling."""
        self._remarks: tuple[str, ...] = ()
        self._unconfirmed: dict[str, str] = {}
        self._guessed = False
        """Its variant only seems to fit, so it is never written."""

    @property
    def roles(self) -> tuple[str, ...]:
        return self.setup.roles_in(self.layout)

    def discover(self, patient: bool = True) -> Exchange[None]:
        self.polls, self._plans, self._survey = (), {}, Survey(patient)
        self._latest, self._remarks, self._unconfirmed, self._guessed = {}, (), {}, False
        layout = self.asked_of((yield from self._find_layout()))
        for name, (low, high) in self.profile.identity.items():
            value = yield from self.fetch(name, layout)
            if not isinstance(value, float) or not low <= value <= high:
                found = "nothing" if value is None else f"{value:g}"
                raise DeviceError(
                    f"it is not what the profile {self.profile.name} describes: {name} reads {found}. "
                    "Check the unit id and the profile"
                )
        planned, essential = self.plan(layout), self._essential(layout)
        names = [name for block, _ in planned for name in block.points]
        first = min(names, key=lambda name: name not in essential, default=None)
        if patient and first and planned[0][0].points != (first,):
            yield from self._survey.knock(extent(first, layout.points, self._limits))
        if known := (yield from self._find_exceptions(layout)):
            layout = with_exceptions(layout, known.values())
            planned, essential = self.plan(layout), self._essential(layout)
        tried: list[_Tried] = []
        for block, poll in planned:
            parts = yield from self._survey.try_block(block, layout.points, self._limits, essential)
            tried += [(part, poll, reply) for part, reply in parts]
        if all(reply is None for _, _, reply in tried):
            raise DeviceError(
                f"it has none of the registers of the profile {self.profile.name}. "
                "Check the unit id and the profile. In your own, check each table (holding or input) and "
                "first_address, and write a manual's 40001 or 30001 as 1"
            )
        self._met = _Met(layout, tuple(known), tried)
        others = {} if self.variant in self.setup.variants else self.profile.exceptions_to(self.variant)
        untold = {
            n: e.model_copy(update={"when": {}}) for n, e in others.items() if e.told_by and n not in known
        }
        if untold != self._siblings.candidates:
            self._siblings = Siblings(untold, layout)
        self._adopt()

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
        planned, every_s = [], layout.pace.every_s if layout.pace else 0
        for tier, period_s in ((urgent, setup.cycle_s), (normal, setup.poll_s), (left, setup.slow_s)):
            blocks = merge([name for name in left if name in tier], points, self._limits)
            left = [name for name in left if name not in tier]
            for block in blocks:
                riders = [n for n in left if contains(block.request, extent(n, points, self._limits))]
                left = [name for name in left if name not in riders]
                urgently = tier is urgent and every_s <= period_s
                poll = Poll(block.request, max(period_s, every_s), urgently)
                planned.append((Block(block.request, (*block.points, *riders)), poll))
        return planned

    def accept(self, request: ReadRequest, reply: Reply, now_s: float) -> None:
        plan = self._plans.get(request)
        if plan is None or len(reply) < request.length:
            return
        self._take(plan, reply, now_s)
        if self._siblings.candidates:
            self._latest[request] = (reply, now_s)
            if plan.tells_siblings and now_s >= self._siblings.due_s:
                self._tell_apart(now_s)
        if now_s - self._heard_s > _MISSED_CYCLE_RATIO * self.setup.cycle_s:
            self.interrupted_s = now_s
        self._writer.latest_s = self._heard_s = now_s
        if plan.bears_on_writes or self._writer.fresh:
            self.read_backs += 1
            self._writer.offer(now_s)

    def reject(self, request: ReadRequest, error: DeviceError, now_s: float) -> None:
        # After a lost frame the last values still stand, until they are stale.
        if isinstance(error, Refused) and request in self._plans:
            self._readings.blank(self._plans[request].group, Quality.UNAVAILABLE)
            self._latest.pop(request, None)

    def lose(self, problem: str, now_s: float) -> None:
        self.polls, self._plans = (), {}
        self._readings.lose(problem)

    def state(self, now_s: float) -> DeviceState:
        return self._readings.state(now_s)

    def targets(self, now_s: float) -> Mapping[str, Target]:
        return self._writer.targets if self._readings.online(now_s) else _NO_TARGETS

    def why_not(self, control: str) -> str:
        """What the device must show before it takes a control of its profile."""
        return self._writer.why_not(control)

    def read_back(self, point: str, now_s: float) -> Reading | None:
        return self._writer.read_back(point, now_s)

    def write(self, point: str, value: float) -> Exchange[None]:
        return self._writer.write(point, value)

    def fetch(self, name: str, layout: DeviceMap) -> Exchange[codec.Value | None]:
        """Read one point outside the polls, with its exponent but without `scale_by`."""
        point = layout.points[name]
        request = extent(name, layout.points, self._limits)
        reply = yield from self._survey.ask_or_do_without(request)
        if reply is None:
            return None
        at = point.exponent_address
        factor = 1 if at is None else codec.power_of_ten(reply[at - request.address])
        return factor and codec.Codec(point).decode(codec.reader(point, request.address)(reply), factor)[0]

    def _all_met(self, conditions: Conditions, layout: DeviceMap) -> Exchange[bool]:
        for name, wanted in conditions.items():
            if name not in layout.points or not meets((yield from self.fetch(name, layout)), wanted):
                return False
        return bool(conditions)

    def _find_exceptions(self, layout: DeviceMap) -> Exchange[dict[str, Departure]]:
        """Those that the site file names, and those whose conditions the device meets."""
        found = {}
        for name, exception in self.profile.exceptions_to(self.variant).items():
            if name in self.setup.variants or (yield from self._all_met(exception.when, layout)):
                if exception.refuse:
                    raise DeviceError(exception.refuse)
                found[name] = exception
        return found

    def _find_layout(self) -> Exchange[DeviceMap]:
        variants = self.profile.variants
        if not variants:
            return self.profile.variant(None)
        self.variant = next((name for name in self.setup.variants if name in variants), None)
        if self.variant is None:
            self.variant = yield from self._find_variant()
        return self.profile.variant(self.variant)

    def _find_variant(self) -> Exchange[str]:
        found: dict[ReadRequest, Reply | None] = {}
        seen, blank = "", None
        common = next(
            (name for name, point in self.profile.points.items() if point.address is not None), None
        )
        if common and len({variant.when.point for variant in self.profile.variants.values()}) > 1:
            yield from self._survey.knock(extent(common, self.profile.points, self._limits))
        for name, variant in self.profile.variants.items():
            layout, when = self.profile.variant(name), variant.when
            point, request = layout.points[when.point], extent(when.point, layout.points, self._limits)
            if request not in found:
                absent = (*NO_SUCH_REGISTER, NO_SUCH_SERVICE)
                found[request] = yield from self._survey.ask_or_do_without(request, absent)
            if (reply := found[request]) is not None:
                raw = codec.reader(point, request.address)(reply)
                if raw in when.values or not (when.values or raw in codec.sentinels(point)):
                    return name
                blank = blank or (None if when.values else name)
                seen = f": {when.point} reads {raw}"
        if blank:  # Some gateways answer "not available" for what another kind of unit would have.
            return blank
        for name, variant in self.profile.variants.items():
            if seen and (yield from self._all_met(variant.fits, self.profile.variant(name))):
                why = f"the profile does not know this model ({seen[2:]}). Name its variant in the site file"
                self._unconfirmed, self._guessed = dict.fromkeys(variant.withholds_points, why), True
                self._remarks = (f'it is read as "{name}", and never written: {why}',)
                return name
        raise DeviceError(
            f"it is none of the kinds that {self.profile.name} knows ({', '.join(self.profile.variants)})"
            f"{seen}. Check the unit id and the profile, or name its variant in the site file"
        )

    def _controls(self, layout: DeviceMap) -> dict[str, Control]:
        """What may come to be offered, by control and by point."""
        if self._guessed:
            return {}
        writable = {name: Control(point=name) for name, point in layout.points.items() if point.write}
        return writable | self.setup.controls(layout)

    def _essential(self, layout: DeviceMap) -> set[str]:
        """The points without which the device cannot fill its roles."""
        names = {signal.point for key, signal in self.setup.signals(layout).items() if key in VITAL_SIGNALS}
        needed = _with_inputs(names, layout.points)
        either = {term for name in needed for term in layout.points[name].first_of}
        return {name for name in needed - either if not layout.points[name].optional}

    def _adopt(self) -> None:
        chosen, tried = self._siblings.chosen, self._met.tried
        layout = with_exceptions(self._met.layout, chosen.values())
        readings = Readings(layout, self.setup.signals(layout), "it has not been polled yet")
        readings.inherit(self._readings)
        readings.remarks = self._remarks
        readings.withhold_unconfirmed(self._unconfirmed)
        self.layout, self._readings, self.exceptions = layout, readings, (*self._met.exceptions, *chosen)
        self.refused = frozenset(name for block, _, reply in tried if reply is None for name in block.points)
        for name in self.refused:
            readings.slots[name].absent = True
        self._writer.attach(readings, self._controls(layout))
        tried = [each for each in tried if each[2] is not None or each[0].request not in self._survey.ignored]
        polls: dict[ReadRequest, Poll] = {}
        members: dict[ReadRequest, list[str]] = {}
        for block, poll, reply in tried:
            period_s = max(poll.period_s, self.setup.slow_s if reply is None and not poll.urgent else 0)
            polls.setdefault(block.request, Poll(block.request, period_s, poll.urgent))
            members.setdefault(block.request, []).extend(block.points)
        for request, poll in polls.items():
            group = readings.group(members[request], self.setup.lifetime_s(poll.period_s))
            plain = [plain_entry(slot, request) for slot in group.slots if slot.plain]
            entries = [entry(slot, request, readings) for slot in group.slots if not slot.plain]
            tells = not self._siblings.points.isdisjoint(members[request])
            self._plans[request] = _Plan(group, plain, entries, self._writer.minds(group), tells)
        # Scale registers that are polled apart must be known before the first poll of what they scale.
        inputs = {name for point in layout.points.values() for name in point.inputs}
        for block, _, reply in tried:
            for slot in self._plans[block.request].group.slots:
                unscaled = slot.point.exponent_address is None and not slot.inputs
                if reply is not None and slot.name in inputs and unscaled:
                    slot.decoded = slot.codec.decode(codec.reader(slot.point, block.request.address)(reply))
        answered = [polls[block.request].period_s for block, _, reply in tried if reply is not None]
        self._patience_s = self.setup.lifetime_s(min(answered))
        self._lag_s = layout.pace.lag_s if layout.pace else 0.0
        self.polls = tuple(polls.values())

    def _take(self, plan: _Plan, reply: Reply, now_s: float) -> None:
        readings = self._readings
        readings.record_plain(plan.plain, reply, now_s - self._lag_s)
        if plan.entries:
            readings.record_changed(plan.entries, reply, now_s - self._lag_s)
        readings.arrived(plan.group, now_s)
        readings.heard(now_s + self._patience_s)

    def _tell_apart(self, now_s: float) -> None:
        if self._siblings.look(self._readings, now_s):
            self._adopt()
            for request, (reply, taken_s) in sorted(self._latest.items(), key=lambda item: item[1][1]):
                self._take(self._plans[request], reply, taken_s)
            self._writer.offer(now_s)
        self._readings.withhold_unconfirmed(self._unconfirmed | self._siblings.unconfirmed(self._readings))


def _with_inputs(names: Iterable[str], points: Mapping[str, Point]) -> set[str]:
    found = set(names)
    for name in tuple(found):
        point = points[name]
        constants = {n for n in (*point.scale_by, point.needs) if n and points[n].poll == "slow"}
        found |= _with_inputs(set(point.inputs) - constants, points)
    return found
