"""A failure that lasts is reported once when it starts, and once when it ends."""

import errno
import logging
import os
import re
from collections.abc import Callable

from controller.clock import Clock
from controller.cycle import Event, Severity
from controller.secrets import redact

Emit = Callable[[Event], None]

_log = logging.getLogger(__name__)
_MOST_KINDS_TOLD = 5
LONGEST_RETRY_S = 60.0
_CAUSES = {
    errno.ECONNREFUSED: "nothing listens at that port",
    errno.ECONNRESET: "it hung up",
    errno.ENETUNREACH: "there is no network",
    errno.EHOSTUNREACH: "there is no route to it",
    errno.ETIMEDOUT: "no answer in time",
}


def retry_delay_s(failures: int) -> float:
    """1 s after the first failure, doubling up to a minute."""
    return min(2.0 ** min(failures - 1, 10), LONGEST_RETRY_S)


def plain_cause(why: str) -> str:
    """Why a connection failed, without the codes that the libraries put in."""
    if "WRONG_VERSION_NUMBER" in why or "RECORD_LAYER_FAILURE" in why:
        return "it does not speak TLS at that port"
    if (found := re.search(r"\[Errno (-?\d{1,4})\]", why)) is None:
        return why
    if (code := int(found[1])) < 0:
        return "its name cannot be looked up"
    return _CAUSES.get(code) or os.strerror(code).lower()


class FailureNotice:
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
