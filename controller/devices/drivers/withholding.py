"""A profile's relations, judged on a device's readings: what is withheld, and why."""

import math
from collections.abc import Callable, Mapping

from controller.devices.drivers.slots import Slot
from controller.devices.profiles.formulas import Formula, all_met, formula
from controller.devices.profiles.relations import Relation
from controller.snapshot import Quality

MOST_SKEW_S = 1.5
"""Readings further apart than this are not compared."""
FAILURES_TO_LAST = 3
"""A formula that has held before must fail this often in a row, since a load step can upset it once."""
ALARM_AFTER_S = 30.0
PAUSE_S = 5.0
"""Between two looks at a formula that holds."""


class Check:
    """One relation on one device."""

    def __init__(self, name: str, relation: Relation, slots: Mapping[str, Slot]) -> None:
        self.relation = relation
        self.slots = [slots[point] for point in relation.points if point in slots]
        self.due_s = -math.inf
        self.withheld: tuple[str, ...] = ()
        self.quality = Quality.UNAVAILABLE
        self.why = ""
        self.lasting = False
        """It has failed long enough to be an alarm."""
        self.judge: Callable[[float], bool] = (
            self._formula if relation.holds else self._zeros if relation.not_all_zero else self._conditions
        )
        """Look at the latest readings. True if that changes what is withheld or said."""
        self._name = name.replace("-", " ").replace("_", " ")
        self._all = slots
        self._failures = 0
        self._failing_s = (0.0, 0.0)
        """The first and the latest of the failures in a row."""
        self._proved = False
        self._judged_s = -math.inf
        self._seen: list[object] = []

    def _zeros(self, now_s: float) -> bool:
        # A gateway that has lost its device fills the registers with zeros, or with ones.
        for slot in self.slots:
            if slot.decoded[0] is not None and slot.raw not in (0, -1):
                return bool(self._failures) and self._passed()
        if all(slot.raw is None for slot in self.slots):
            return False
        self._failed(now_s)
        whole = not self.relation.withholds
        why = self.relation.why or "it sends only zeros, so it has lost its own source of data"
        return self._withhold(self.relation.withholds or tuple(self._all), why, may_last=whole)

    def _conditions(self, now_s: float) -> bool:
        seen: list[object] = [slot.decoded for slot in self.slots]
        if seen == self._seen:
            return False
        self._seen = seen
        if not all_met(self.relation.fails_when, self._sent):
            return bool(self.withheld) and self._passed()
        why = self.relation.why or f"its {self._name} is wrong"
        return self._withhold(self.relation.withholds or tuple(self._all), why, may_last=False)

    def _formula(self, now_s: float) -> bool:
        relation = self.relation
        rule = formula(relation.holds or "")
        taken_s = [slot.home[slot.name].taken_s for slot in self.slots]
        oldest_s = min(taken_s)
        if oldest_s <= self._judged_s or max(taken_s) - oldest_s > MOST_SKEW_S:
            return False
        if (sides := rule.sides(self._sent)) is None:
            return False
        self._judged_s = oldest_s
        if rule.agrees(*sides, relation.within, relation.slack):
            self._proved = self._proved or rule.proved(*sides, relation.within, relation.slack)
            self.due_s = now_s + PAUSE_S if self._proved else -math.inf
            return self._passed()
        self._failed(now_s)
        if self._proved and self._failures < FAILURES_TO_LAST:
            return False
        if zeros := self._stand_ins(rule, sides):
            return self._withhold(zeros, f"it reads 0 although {relation.holds} should hold")
        why = f"{relation.holds} does not hold, so this may be another model than the profile describes"
        return self._withhold(relation.withholds or rule.points, relation.why or why, Quality.IMPLAUSIBLE)

    def _stand_ins(self, rule: Formula, sides: tuple[float, float]) -> tuple[str, ...]:
        """Where one side is exactly 0, its zeros stand for what the device does not measure."""
        if rule.at_most or 0 not in sides:
            return ()
        terms = rule.left if sides[0] == 0 else rule.right
        return tuple(name for _, names in terms for name in names if self._sent(name) == 0)

    def _sent(self, name: str) -> float | str | None:
        return self._all[name].sent()

    def _failed(self, now_s: float) -> None:
        self._failing_s = (self._failing_s[0] if self._failures else now_s, now_s)
        self._failures += 1

    def _passed(self) -> bool:
        changed = bool(self.withheld)
        self._failures, self.withheld, self.why, self.lasting = 0, (), "", False
        return changed

    def _withhold(
        self, names: tuple[str, ...], why: str, quality: Quality = Quality.UNAVAILABLE, may_last: bool = True
    ) -> bool:
        was = (self.withheld, self.why, self.lasting)
        self.withheld, self.why, self.quality = names, why, quality
        self.lasting = may_last and self._failing_s[1] - self._failing_s[0] >= ALARM_AFTER_S
        return was != (self.withheld, self.why, self.lasting)
