"""What the service tells everything outside the control loop, once a cycle."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from controller.control.sensing.observation import Observation
from controller.control.status import ControlStatus
from controller.snapshot import Now, Snapshot

Severity = Literal["info", "warning", "critical"]


class Event(NamedTuple):
    """Something that happened, in words that an operator can read."""

    unix_s: float
    kind: Literal["decision", "command", "alarm", "device", "service"]
    source: str
    text: str
    severity: Severity = "info"


class DeviceCounts(NamedTuple):
    """Transactions with one device since the service started."""

    reads: int = 0
    writes: int = 0
    errors: int = 0


class Health(NamedTuple):
    cycles: int
    missed_cycles: int
    cycle_time_s: float
    lateness_s: float
    devices: Mapping[str, DeviceCounts]
    ineffective_writes: Mapping[tuple[str, str], str]
    """(device, control) to why its latest writes failed, were refused by the guard or did not read back."""


class Cycle(NamedTuple):
    now: Now
    unix_s: float
    snapshot: Snapshot
    observation: Observation
    status: ControlStatus
    health: Health


class Listener(Protocol):
    """A part that follows the loop. The service restarts it if it fails, and never waits for it."""

    def on_cycle(self, cycle: Cycle) -> None:
        """Called inside the loop: no input or output, and microseconds rather than milliseconds."""

    def on_event(self, event: Event) -> None:
        """Called inside the loop, under the same rule."""

    async def run(self) -> None:
        """Do the slow work until cancelled, then finish cleanly."""
