"""Trouble that lasts is told once when it starts, and once when it ends."""

import logging
from collections.abc import Callable

from controller.clock import Clock
from controller.cycle import Event, Severity
from controller.secrets import redact

Emit = Callable[[Event], None]

_log = logging.getLogger(__name__)
_MOST_KINDS_TOLD = 5
LONGEST_RETRY_S = 60.0


def retry_delay_s(failures: int) -> float:
    """1 s after the first failure, doubling up to a minute."""
    return min(2.0 ** min(failures - 1, 10), LONGEST_RETRY_S)


class Trouble:
    def __init__(self, source: str, clock: Clock, emit: Emit) -> None:
        self._source, self._clock, self._emit = source, clock, emit
        self._since_s = 0.0
        self._told: set[str] = set()
        self.problem = ""

    @property
    def lasted_s(self) -> float:
        return self._clock.now().monotonic_s - self._since_s if self.problem else 0.0

    def tell(self, text: str, severity: Severity = "warning") -> None:
        self._emit(Event(self._clock.unix_s(), "service", self._source, redact(text), severity))

    def start(self, problem: str, kind: str = "") -> None:
        """Tell of it, unless this outage has already had one of its kind."""
        if not self.problem:
            self._since_s = self._clock.now().monotonic_s
        self.problem = redact(problem)
        if kind in self._told or len(self._told) >= _MOST_KINDS_TOLD:
            _log.debug("%s", self.problem)
        else:
            self._told.add(kind)
            self.tell(problem)

    def end(self, text: str) -> None:
        if self.problem:
            self.problem = ""
            self._told.clear()
            self.tell(text, "info")
