"""What the plain serial protocols share: named fields of text, laid onto a profile's points."""

import re
from collections.abc import Mapping

from controller.devices.drivers.readings import Readings
from controller.devices.drivers.setup import Setup
from controller.devices.profiles.codec import Raw
from controller.devices.profiles.schema import Point, Profile
from controller.devices.protocol import Target
from controller.snapshot import DeviceState, Quality, Reading

_NUMBER = re.compile(r"[-+]?\d{1,12}(\.\d{1,6})?", re.ASCII)


class FieldDriver:
    """Only reads. Each field goes stale by itself, since a device may send them in turns."""

    variant: str | None = None

    def __init__(self, profile: Profile, setup: Setup, lifetime_s: float) -> None:
        self.profile = profile
        self.setup = setup
        self.layout = layout = profile.variant(None)
        self.roles = setup.roles_in(layout)
        self._lifetime_s = lifetime_s
        self._readings = Readings(layout, setup.signals(layout), "it has sent nothing that could be read")
        names: dict[str, list[str]] = {}
        for name, slot in self._readings.slots.items():
            if slot.point.field:
                names.setdefault(slot.point.field, []).append(name)
        self._groups = {field: self._readings.group(found, lifetime_s) for field, found in names.items()}

    def state(self, now_s: float) -> DeviceState:
        return self._readings.state(now_s)

    def lose(self, problem: str, now_s: float) -> None:
        self._readings.lose(problem)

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

    def _take(self, fields: Mapping[str, str], now_s: float) -> None:
        readings = self._readings
        groups = [(group, fields[field]) for field, group in self._groups.items() if field in fields]
        for group, text in groups:
            for slot in group.slots:
                readings.record(slot, self._raw(text, slot.point), readings.factor(slot), now_s)
        for group, _ in groups:
            readings.arrived(group, now_s)

    def _heard(self, now_s: float) -> None:
        self._readings.heard(now_s + self._lifetime_s)

    def _drop(self, prefix: str) -> None:
        for field, group in self._groups.items():
            if field.startswith(prefix):
                self._readings.blank(group, Quality.UNAVAILABLE)
