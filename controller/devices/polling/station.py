"""One device as its bus sees it: its address, its tally, and whether its absence has been told."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from controller.cycle import DeviceCounts, Severity
from controller.devices.protocol import Driver

log = logging.getLogger(__name__)

Tell = Callable[[str, str, Severity], None]
"""Takes the source of an event, its text and its severity."""
AnyDriver = TypeVar("AnyDriver", bound=Driver)

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 5.0


def retry_pause_s(attempts: int) -> float:
    return min(FIRST_RETRY_S * 2.0 ** min(attempts, 8), LONGEST_RETRY_S)


@dataclass(slots=True, eq=False)
class Outage:
    """Tells when something goes and when it is back, however many attempts lie between."""

    source: str
    tell: Tell
    attempts: int = 0

    def failed(self, text: str) -> None:
        if not self.attempts:
            self.tell(self.source, text, "warning")
        self.attempts += 1

    def ended(self, text: str) -> None:
        if self.attempts:
            self.attempts = 0
            self.tell(self.source, text, "info")


@dataclass(slots=True, eq=False)
class Station(Generic[AnyDriver]):
    name: str
    driver: AnyDriver
    unit: int
    timeout_s: float
    gap_s: float
    outage: Outage
    reads: int = 0
    writes: int = 0
    errors: int = 0
    errors_in_a_row: int = 0
    silences_in_a_row: int = 0
    _crashed: bool = field(default=False, init=False)

    @property
    def counts(self) -> DeviceCounts:
        return DeviceCounts(self.reads, self.writes, self.errors)

    def lose(self, problem: str, now_s: float) -> None:
        self.driver.lose(problem, now_s)
        self.outage.failed(f"{self.name} is offline: {problem}")

    def found(self) -> None:
        self.outage.ended(f"{self.name} answers again")

    def crash(self, error: Exception) -> str:
        """Log a fault in the driver's own code, once, and put it in words."""
        if not self._crashed:
            self._crashed = True
            log.error("the driver of %s failed", self.name, exc_info=error)
        return f"its driver failed ({type(error).__name__}: {error})"
