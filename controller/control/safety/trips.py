"""Which trips pass, and which wait for a person. A cause that no device names waits."""

from collections.abc import Mapping
from enum import StrEnum
from math import inf
from typing import NamedTuple

from controller.control.layout import Layout
from controller.control.sensing.observation import SourceReport, SourceState
from controller.snapshot import Snapshot

NAMING_S = 10.0
"""A device may show its trip in one poll, and the cause in a later one."""
CLEARING_S = 30.0
"""How long a reset may take to clear a trip."""
RUN_BY_HAND_S = 30.0
"""Mebrat stops a waiting machine sooner if it can. One that runs on is out of its hands."""


class Cause(StrEnum):
    PASSES = "passes"
    CLEARING = "clearing"
    UNKNOWN = "unknown"
    FAULT = "fault"
    REPEATED = "repeated"
    HELD = "held"


class Trip(NamedTuple):
    cause: Cause
    since_s: float = -inf
    running_for_s: float = 0.0

    @property
    def waits(self) -> bool:
        """Nothing may start the machine until a reset."""
        return self.cause not in (Cause.PASSES, Cause.CLEARING)


Trips = Mapping[str, Trip]


def named_cause(layout: Layout, snapshot: Snapshot, source: SourceReport) -> Cause:
    """What the machine's devices say of its trip. A contact on an I/O module says nothing."""
    signal = f"{source.role}.tripped"
    if any(key == signal and owner in (source.name, source.role) for owner, key, _ in layout.wires):
        return Cause.UNKNOWN
    said = {
        device.faults_pass
        for name, device in snapshot.devices.items()
        if signal in device.signals and layout.speaks_for(name, source.name)
    }
    return Cause.FAULT if False in said else Cause.PASSES if True in said else Cause.UNKNOWN


def follow_trip(
    was: Trip | None, cause: Cause | None, state: SourceState, now_s: float, dt_s: float
) -> Trip | None:
    """`cause` is that of the trip which the machine shows now, if it shows one."""
    if was and was.waits:
        if cause is Cause.PASSES and was.cause is Cause.UNKNOWN and now_s - was.since_s <= NAMING_S:
            return Trip(cause, was.since_s)
        # A trip that has gone from the display, and come back, is not the one whose cause was awaited.
        since_s = -inf if cause is None else was.since_s
        running_for_s = was.running_for_s + dt_s if state is SourceState.RUNNING else 0.0
        return None if running_for_s >= RUN_BY_HAND_S else Trip(was.cause, since_s, running_for_s)
    if cause is None:
        return None
    if was and was.cause is Cause.CLEARING and now_s - was.since_s < CLEARING_S:
        return was
    if was and was.cause is Cause.PASSES and cause in (Cause.PASSES, Cause.UNKNOWN):
        return was  # An overload ends with the trip, and some devices then stop naming it.
    return Trip(cause, now_s)
