"""Forecasters of one hourly series. Hours count from 1970-01-01 00:00 local time.

Each starts from what the site file expects and learns how the village departs from it. Everything learned
is a weighted mean that fades with age, so a gap needs no special care and a replay of history rebuilds it.
"""

from collections.abc import Callable
from math import exp, inf
from typing import NamedTuple, Protocol

Expected = Callable[[int], float]
"""The site file's mean kW in an hour."""

_SITE_FILE_DAYS = 0.3
"""The site file counts as this many days of measurements, and fades like them."""


class Forecaster(Protocol):
    def learn(self, hour: int, actual_kw: float) -> None:
        """Take in a finished hour. Hours come in rising order, with any gaps."""

    def predict_kw(self, hour: int) -> float:
        """The mean power that is expected in this hour."""


class Memory(NamedTuple):
    """How long each kind of departure is remembered, and how far ahead it still tells."""

    shape_days: float
    level_h: float
    level_fade_h: float
    last_hour_fade_h: float


class DailyPattern:
    """A shape for the day, raised or lowered by how the last day and the last hour have gone."""

    def __init__(self, expected_kw: Expected, memory: Memory, most_kw: float = inf) -> None:
        self._expected_kw, self._memory, self._most_kw = expected_kw, memory, most_kw
        self._offsets_kw = [0.0] * 24
        self._weights = [_SITE_FILE_DAYS] * 24
        self._learned_at: list[int | None] = [None] * 24
        self._last_hour: int | None = None
        self._last_miss_kw = self._level = self._miss_by_usual = self._usual_squared = 0.0

    def _usual_kw(self, hour: int) -> float:
        return max(0.0, self._expected_kw(hour) + self._offsets_kw[hour % 24])

    def learn(self, hour: int, actual_kw: float) -> None:
        """Take in the measured mean power of one hour."""
        memory, slot, usual_kw = self._memory, hour % 24, self._usual_kw(hour)
        kept = 0.0 if self._last_hour is None else exp((self._last_hour - hour) / memory.level_h)
        # The level is the slope of the misses on the usual power. An average hour with no miss is counted in,
        # so that a miss against almost nothing, at night or at dawn, does not set the whole day.
        self._miss_by_usual = kept * self._miss_by_usual + (actual_kw - usual_kw) * usual_kw
        self._usual_squared = kept * self._usual_squared + usual_kw**2
        average_kw = sum(map(self._usual_kw, range(hour - 23, hour + 1))) / 24
        self._level = min(self._miss_by_usual / (self._usual_squared + average_kw**2 or 1.0), 1.0)
        self._last_miss_kw = actual_kw - usual_kw * (1 + self._level)
        self._last_hour = hour

        learned_at = self._learned_at[slot]
        age_days = 1.0 if learned_at is None else (hour - learned_at) / 24
        self._weights[slot] = self._weights[slot] * exp(-age_days / memory.shape_days) + 1
        miss_kw = actual_kw - self._expected_kw(hour) - self._offsets_kw[slot]
        self._offsets_kw[slot] += miss_kw / self._weights[slot]
        self._learned_at[slot] = hour

    def predict_kw(self, hour: int) -> float:
        """The mean power that is expected in this hour."""
        power_kw = self._usual_kw(hour)
        if self._last_hour is not None and power_kw > 0:
            ahead_h = max(hour - self._last_hour, 1)
            power_kw *= 1 + self._level * exp(-ahead_h / self._memory.level_fade_h)
            power_kw += self._last_miss_kw * exp(-ahead_h / self._memory.last_hour_fade_h)
        return min(max(power_kw, 0.0), self._most_kw)


class Persistence:
    """For a river: as it has just been, giving way to the season's figure only over weeks."""

    _SMOOTHING_H = 1.5
    _FADE_H = 21 * 24.0

    def __init__(self, expected_kw: Expected) -> None:
        self._expected_kw = expected_kw
        self._last_hour: int | None = None
        self._recent_kw = 0.0

    def learn(self, hour: int, actual_kw: float) -> None:
        """Take in the measured mean power of one hour."""
        kept = 0.0 if self._last_hour is None else exp((self._last_hour - hour) / self._SMOOTHING_H)
        self._recent_kw = kept * self._recent_kw + (1 - kept) * actual_kw
        self._last_hour = hour

    def predict_kw(self, hour: int) -> float:
        """The mean power that is expected in this hour."""
        kept = 0.0 if self._last_hour is None else exp(-max(hour - self._last_hour, 0) / self._FADE_H)
        return kept * self._recent_kw + (1 - kept) * self._expected_kw(hour)
