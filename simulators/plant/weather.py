"""Sun, wind and river at any instant: the village's hourly year, with seeded gusts and passing clouds."""

from math import exp, sqrt
from random import Random
from typing import Any

HOURS_PER_YEAR = 8760


class HourlySeries:
    """Hourly means, joined by ramps that are centred on the hour, so that energy is kept."""

    def __init__(self, values: Any, ramp_h: float = 1.0) -> None:
        self._values: list[float] = values.tolist() if hasattr(values, "tolist") else list(values)
        self._ramp_h = ramp_h

    def at(self, hour: float) -> float:
        boundary = round(hour)
        share = (hour - boundary) / self._ramp_h + 0.5
        share = 0.0 if share < 0 else 1.0 if share > 1 else share
        before, after = self._values[(boundary - 1) % HOURS_PER_YEAR], self._values[boundary % HOURS_PER_YEAR]
        return before + share * (after - before)


class Flutter:
    """A factor that wanders about 1 (an Ornstein-Uhlenbeck process)."""

    def __init__(self, random: Random, spread: float, time_constant_s: float, step_s: float) -> None:
        self._gauss = random.gauss
        self._keep = exp(-step_s / time_constant_s)
        self._kick = spread * sqrt(1 - self._keep**2)
        self._deviation = 0.0

    def next(self) -> float:
        self._deviation = self._deviation * self._keep + self._gauss(0.0, self._kick)
        return 1.0 + self._deviation if self._deviation > -1 else 0.0


class Ramp:
    """A value that a scenario has set, reached in a straight line."""

    def __init__(self, start: float, end: float, start_s: float, duration_s: float) -> None:
        self._start, self._end, self._start_s, self._duration_s = start, end, start_s, duration_s

    def at(self, now_s: float) -> float:
        share = 1.0 if self._duration_s <= 0 else min((now_s - self._start_s) / self._duration_s, 1.0)
        return self._start + share * (self._end - self._start)

    def has_ended(self, now_s: float) -> bool:
        return now_s >= self._start_s + self._duration_s
