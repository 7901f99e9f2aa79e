"""The service's sense of time. Tests and the demo put their own in its place."""

from typing import Protocol

from controller.snapshot import Now


class Clock(Protocol):
    def now(self) -> Now:
        """The instant for control. Its monotonic time is the running event loop's."""

    def unix_s(self) -> float:
        """The time stamp for telemetry. It may be wrong, and may jump, until `now().clock_set`."""
