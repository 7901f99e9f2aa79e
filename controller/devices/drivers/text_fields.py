"""What the plain serial protocols share: named fields of text, laid onto a profile's points."""

import math
import re
from collections.abc import Mapping
from operator import itemgetter

from controller.devices.drivers.readings import Entry, Group, Readings, Slot
from controller.devices.drivers.setup import Setup
from controller.devices.drivers.siblings import Siblings
from controller.devices.profiles.codec import Raw
from controller.devices.profiles.exceptions import with_exceptions
from controller.devices.profiles.schema import Point, Profile
from controller.devices.protocol import Target
from controller.snapshot import DeviceState, Quality, Reading

Fields = Mapping[str, str | None]
MOST_KINDS_OF_REPLY = 32
_NUMBER = re.compile(r"[-+]?\d{1,12}(\.\d{1,6})?", re.ASCII)


class FieldDriver:
    """Only reads. Each field goes stale by itself, since a device may send them in turns."""

    variant: str | None = None

    def __init__(self, profile: Profile, setup: Setup, lifetime_s: float) -> None:
        self.profile = profile
        self.setup = setup
        self._lifetime_s = lifetime_s
        named = {name: e for name, e in profile.exceptions.items() if name in setup.variants}
        self._named, self._usual = tuple(named), with_exceptions(profile.variant(None), named.values())
        told = {n: e for n, e in profile.exceptions.items() if n not in named and (e.when or e.told_by)}
        self._siblings = Siblings(told, self._usual)
        self._latest: dict[str, tuple[Fields, float]] = {}
        """Replies by their first field, kept while the readings may yet show the device to be a sibling."""
        self._groups: dict[str, Group] = {}
        self._adopt()

    @property
    def complete(self) -> bool:
        """Whether it has given every point that it is going to give."""
        slots = self._readings.slots.values()
        return all(slot.absent or slot.raw is not None for slot in slots if slot.point.field)

    def state(self, now_s: float) -> DeviceState:
        return self._readings.state(now_s)

    def lose(self, problem: str, now_s: float) -> None:
        self._readings.lose(problem)
        self._latest.clear()

    def targets(self, now_s: float) -> Mapping[str, Target]:
        return {}

    def read_back(self, point: str, now_s: float) -> Reading | None:
        return None

    def _raw(self, text: str, point: Point) -> Raw | None:
        if point.type == "text":
            return text
        if not _NUMBER.fullmatch(text):
            return None
        return float(text) if "." in text else int(text)

    def _slow_lifetime_s(self) -> float:
        return self._lifetime_s

    def _adopt(self) -> None:
        chosen = self._siblings.chosen
        self.exceptions = (*self._named, *chosen)
        self.layout = layout = with_exceptions(self._usual, chosen.values())
        self.roles = self.setup.roles_in(layout)
        self._readings = Readings(
            layout, self.setup.signals(layout), "it has sent nothing that could be read"
        )
        names: dict[str, list[str]] = {}
        for name, slot in self._readings.slots.items():
            if slot.point.field:
                names.setdefault(slot.point.field, []).append(name)
        self._groups = {}
        self._plans: dict[tuple[str, ...], tuple[list[Entry[Fields]], list[Group], Group]] = {}
        """By the fields that a reply holds."""
        for field, found in names.items():
            slow = all(layout.points[name].poll == "slow" for name in found)
            lifetime_s = self._slow_lifetime_s() if slow else self._lifetime_s
            self._groups[field] = self._readings.group(found, lifetime_s)

    def _take(self, fields: Fields, now_s: float) -> None:
        """None for a field says that the device has no such thing."""
        self._record(fields, now_s)
        if not self._siblings.candidates:
            return
        if len(self._latest) >= MOST_KINDS_OF_REPLY:
            self._latest.clear()
        self._latest[next(iter(fields), "")] = (fields, now_s)
        if now_s >= self._siblings.due_s:
            if self._siblings.look(self._readings, now_s):
                earlier = self._readings
                self._adopt()
                self._readings.inherit(earlier)
                for reply, taken_s in sorted(self._latest.values(), key=itemgetter(1)):
                    self._record(reply, taken_s)
            self._readings.withhold_unconfirmed(self._siblings.unconfirmed(self._readings))

    def _record(self, fields: Fields, now_s: float) -> None:
        key = tuple(fields)
        if key not in self._plans:
            if len(self._plans) >= MOST_KINDS_OF_REPLY:
                self._plans.clear()
            groups = {field: group for field, group in self._groups.items() if field in fields}
            entries: list[Entry[Fields]] = [
                (slot, itemgetter(field), self._decode)
                for field, group in groups.items()
                for slot in group.slots
            ]
            self._plans[key] = (entries, list(groups.values()), self._readings.joined(groups.values()))
        entries, members, whole = self._plans[key]
        self._readings.record_changed(entries, fields, now_s)
        whole.lifetime_s = math.inf
        for group in members:
            group.expires_s = now_s + group.lifetime_s
            if group.lifetime_s < whole.lifetime_s:
                whole.lifetime_s = group.lifetime_s
        self._readings.arrived(whole, now_s)

    def _decode(self, slot: Slot, fields: Fields, now_s: float) -> None:
        text = fields[slot.point.field or ""]
        slot.absent = text is None
        raw = None if text is None else self._raw(text, slot.point)
        self._readings.record(slot, raw, self._readings.factor(slot) if slot.inputs else 1, now_s)

    def _heard(self, now_s: float) -> None:
        self._readings.heard(now_s + self._lifetime_s)

    def _drop(self, prefix: str) -> None:
        self._latest = {first: reply for first, reply in self._latest.items() if not first.startswith(prefix)}
        for field, group in self._groups.items():
            if field.startswith(prefix):
                self._readings.blank(group, Quality.UNAVAILABLE)
