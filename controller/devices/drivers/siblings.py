"""Telling a device from its siblings by what it reads, where no register names the model."""

import math
from collections.abc import Collection, Mapping

from controller.devices.drivers.readings import Readings
from controller.devices.drivers.withholding import FAILURES_TO_LAST, MOST_SKEW_S
from controller.devices.profiles.codec import Codec
from controller.devices.profiles.formulas import all_met, formula
from controller.devices.profiles.schema import Departure, DeviceMap

WITHIN = 0.25
PAUSE_S = 10.0
"""Between two looks, once all is decided."""


class Siblings:
    """The exceptions that the readings must decide. Their formulas are judged on the unpatched points."""

    def __init__(self, candidates: Mapping[str, Departure], layout: DeviceMap) -> None:
        self.candidates = candidates
        self.due_s = -math.inf if candidates else math.inf
        self._verdicts: dict[str, bool] = {}
        self._contrary = dict.fromkeys(candidates, 0)
        texts = [text for c in candidates.values() for text in (*c.told_by, *c.ruled_out_by)]
        names = {name for text in texts for name in formula(text).points}
        self.points = names.union(*(c.withholds_points for c in candidates.values()))
        """Those whose arrival is worth a look."""
        self._codecs = {name: Codec(layout.points[name]) for name in names if name in layout.points}

    @property
    def chosen(self) -> dict[str, Departure]:
        return {name: exception for name, exception in self.candidates.items() if self._verdicts.get(name)}

    def look(self, readings: Readings, now_s: float) -> bool:
        """True if the choice has changed. A verdict is overturned only by several looks in a row."""
        before = set(self.chosen)
        for name, exception in self.candidates.items():
            margin = int(all_met(exception.when, readings.sent))
            margin += self._proofs(exception.told_by, exception.slack, readings, now_s)
            margin -= self._proofs(exception.ruled_out_by, exception.slack, readings, now_s)
            if not margin:
                continue
            told = margin > 0
            agrees = self._verdicts.setdefault(name, told) == told
            self._contrary[name] = 0 if agrees else self._contrary[name] + 1
            if self._contrary[name] >= FAILURES_TO_LAST:
                self._verdicts[name], self._contrary[name] = told, 0
        undecided = [e for name, e in self.candidates.items() if name not in self._verdicts]
        self.due_s = -math.inf if undecided else now_s + PAUSE_S
        return before != set(self.chosen)

    def unconfirmed(self, readings: Readings) -> dict[str, str]:
        """The points that would differ on a sibling not yet ruled out, and why. Zero is alike on all."""
        return {
            point: f'it may also be the variant "{name}". Name its variant in the site file'
            for name, exception in self.candidates.items()
            if name not in self._verdicts
            for point in exception.withholds_points
            if readings.sent(point)
        }

    def _proofs(self, texts: Collection[str], slack: float, readings: Readings, now_s: float) -> int:
        def plain(name: str) -> float | None:
            slot = readings.slots.get(name)
            if slot is None or slot.sent() is None or isinstance(slot.raw, str | None):
                return None
            fresh = now_s - slot.home[name].taken_s <= MOST_SKEW_S
            return self._codecs[name].unbounded(slot.raw, slot.factor or 1) if fresh else None

        sides = [(rule, rule.sides(plain)) for rule in map(formula, texts)]
        return sum(both is not None and rule.proved(*both, WITHIN, slack) for rule, both in sides)
