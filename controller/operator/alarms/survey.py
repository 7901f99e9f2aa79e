"""One look at the plant, and the troubles noted during it."""

from collections.abc import Collection

from controller.cycle import Cycle
from controller.operator.alarms.engine import Condition, key_of
from controller.operator.words import sentence
from controller.secrets import redact
from controller.site.operator import AlarmKind
from controller.site.schema import Site

LONGEST_TEXT = 400


class Survey:
    def __init__(self, site: Site, cycle: Cycle, standing: Collection[str], restarting: bool) -> None:
        self.site, self.cycle, self.seen, self.status = site, cycle, cycle.observation, cycle.status
        self.settings = site.operator.alarms
        self.standing = standing
        """The keys of the troubles that are due."""
        self.restarting = restarting
        """The plant was stopped on purpose, and has not yet had the time to come back."""
        self.troubles: list[Condition] = []
        self.unknown: set[str] = set()

    def note(
        self,
        kind: AlarmKind,
        text: str,
        subject: str = "",
        causes: Collection[str] = (),
        marks: Collection[str] = (),
        advice: str = "",
    ) -> None:
        text = sentence(redact(text)[:LONGEST_TEXT])
        self.troubles.append(Condition(kind, text, subject, tuple(causes), frozenset(marks), advice))

    def cannot_judge(self, kind: AlarmKind, subject: str = "") -> None:
        self.unknown.add(key_of(kind, subject))

    def above(self, kind: AlarmKind, value: float | None, limit: float, hysteresis: float) -> bool:
        """Once the trouble stands, the value must come back past the limit by `hysteresis`."""
        if value is None:
            self.cannot_judge(kind)
            return False
        return value > limit - (hysteresis if kind in self.standing else 0)

    def below(self, kind: AlarmKind, value: float | None, limit: float, hysteresis: float) -> bool:
        return self.above(kind, None if value is None else -value, -limit, hysteresis)

    def flagged(self, kind: AlarmKind, flag: bool | None) -> bool:
        return self.above(kind, flag, 0.5, 0)
