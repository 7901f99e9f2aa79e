"""What goes into a control cycle, and what comes out of it."""

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

SECONDS_PER_DAY = 86_400


class Now(NamedTuple):
    """One instant. Timers use the monotonic clock; only schedules use the village's calendar."""

    monotonic_s: float
    local_s: float
    """The village's wall clock, as seconds since 1970-01-01 00:00 local time."""
    clock_set: bool = True
    """False while the wall clock may be wrong, as after a boot with no uplink."""

    @property
    def hour(self) -> float:
        return self.local_s % SECONDS_PER_DAY / 3600


class Quality(StrEnum):
    GOOD = "good"
    STALE = "stale"
    UNAVAILABLE = "unavailable"
    IMPLAUSIBLE = "implausible"
    FROZEN = "frozen"


class Reading(NamedTuple):
    """One point of one device. The value is None unless the quality is good: missing is never zero."""

    value: float | str | None
    taken_s: float
    quality: Quality = Quality.GOOD

    def age_s(self, now_s: float) -> float:
        return now_s - self.taken_s


class DeviceState(NamedTuple):
    """All that is known of one device. Its mappings never change once it is handed out."""

    online: bool
    readings: Mapping[str, Reading]
    """By the profile's point names. States are words."""
    signals: Mapping[str, Reading]
    """By the names in `signals.SIGNALS`, for the roles that the site gives this device. Always numbers."""
    controls: frozenset[str] = frozenset()
    """The names in `signals.CONTROLS` that the device takes."""
    faults: tuple[str, ...] = ()
    """The device's own active faults, in words."""
    problem: str = ""
    """Why it is offline, in words."""
    notes: tuple[str, ...] = ()
    """Why values that it sends are withheld, in words."""
    faults_pass: bool | None = None
    """Whether its faults are all of a kind that passes. None if none of them names a cause."""


class Snapshot(NamedTuple):
    """Every device, frozen at the start of a cycle, in the site file's order."""

    devices: Mapping[str, DeviceState]


class Command(NamedTuple):
    """A value to hold. The core repeats it every cycle; once it stops, a watchdog-backed setpoint lapses."""

    device: str
    control: str
    value: float
    reason: str
    ordered: bool = False
    """A person asked for it, so a stop is written even where Mebrat itself would leave the device on."""
    live: bool = False
    """It closes a feeder or a contactor, or runs a machine. If another program ends that, it is left so."""
