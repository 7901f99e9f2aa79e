"""A device that is asked one query at a time, and whose reply does not say what it answers."""

import math
import re
from collections.abc import Mapping
from typing import ClassVar

from controller.devices.drivers.setup import MISSED_POLLS, Setup
from controller.devices.drivers.text_fields import FieldDriver
from controller.devices.profiles.schema import Profile

ROUNDS_PER_SLOW_QUERY = 30


class QueryDriver(FieldDriver):
    FORMS: ClassVar[Mapping[str, re.Pattern[str]]]
    """The queries in the order of asking. No two forms are alike, so a late reply is never misread."""
    SLOW: ClassVar[tuple[str, ...]]
    """Those whose answers seldom change, and that some models lack."""

    def __init__(self, profile: Profile, setup: Setup) -> None:
        self._timeout_s = setup.timeout_s or profile.link.timeout_s
        super().__init__(profile, setup, MISSED_POLLS * (setup.poll_s + self._timeout_s))
        self._lacking: dict[str, dict[str, str | None]] = {
            query: dict.fromkeys(f for f in self._groups if f.startswith((f"{query} ", f"{query}/")))
            for query in self.FORMS
        }
        """The fields of each query, as for a device that does not have them."""
        self._queries = [query for query in self.FORMS if self._lacking[query]]
        self._round: list[str] = []
        self._rounds = 0
        self._round_s = self._asked_s = -math.inf
        self._asked: str | None = None

    def request(self, now_s: float) -> bytes:
        if self._asked is not None:
            if now_s - self._asked_s < self._timeout_s:
                return b""
            self._unanswered(self._asked, now_s)
        if not self._round and now_s - self._round_s >= self.setup.poll_s:
            self._rounds += 1
            self._round, self._round_s = [query for query in self._queries if self._wanted(query)], now_s
        if self._round and self._round[0] in self.SLOW and not self._readings.online(now_s):
            self._round, self._rounds = [], 0  # It is asked again as soon as the device is back.
        self._asked = self._round.pop(0) if self._round else None
        self._asked_s = now_s
        return self._frame(self._asked) if self._asked else b""

    def lose(self, problem: str, now_s: float) -> None:
        super().lose(problem, now_s)
        self._round, self._rounds, self._asked = [], 0, None

    def _frame(self, query: str) -> bytes:
        raise NotImplementedError

    def _fields(self, query: str, text: str) -> Mapping[str, str | None] | None:
        """A reply's fields, or None if it is not the answer to this query."""
        raise NotImplementedError

    def _wanted(self, query: str) -> bool:
        return query not in self.SLOW or self._rounds % ROUNDS_PER_SLOW_QUERY == 1

    def _slow_lifetime_s(self) -> float:
        return ROUNDS_PER_SLOW_QUERY * self._lifetime_s

    def _replied(self, text: str | None, refused: bool, now_s: float) -> None:
        """The text is None for a damaged reply."""
        query = self._asked
        if query is None:
            return
        if refused:
            self._drop(f"{query} ")
            self._drop(f"{query}/")
            self._unanswered(query, now_s)
            if not self._readings.online(now_s):
                cure = f"Restart it, and check that its model speaks {self.profile.protocol.upper()}"
                self._readings.lose(f"it answers NAK to every query. {cure}")
        elif text is None:
            self._asked = None
        elif (fields := self._fields(query, text)) is not None:
            self._asked = None
            self._take(fields, now_s)
            self._heard(now_s)

    def _unanswered(self, query: str, now_s: float) -> None:
        self._asked = None
        if query in self.SLOW:
            self._record(self._lacking[query], now_s)
