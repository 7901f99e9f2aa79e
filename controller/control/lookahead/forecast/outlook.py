"""The four forecasts of a site: measurements in, hourly means learned and scored, expected power out."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from math import exp, isfinite
from typing import NamedTuple

from controller.control.lookahead.forecast.series import (
    DailyPattern,
    Expected,
    Forecaster,
    Memory,
    Persistence,
)
from controller.models.demand import daily_profile_kw
from controller.models.expected import expected_hydro_kw, expected_pv_kw, expected_wind_kw
from controller.site.schema import Site
from controller.site.sources import OTHER_ROLES

LOAD_MEMORY = Memory(shape_days=7, level_h=10, level_fade_h=36, last_hour_fade_h=1.5)
RENEWABLES = ("pv", "wind", "hydro", *OTHER_ROLES)
PV_MEMORY = Memory(shape_days=14, level_h=8, level_fade_h=14, last_hour_fade_h=1.5)
WIND_MEMORY = Memory(shape_days=30, level_h=3, level_fade_h=12, last_hour_fade_h=3)

_HOLD_S = 900.0
"""A sample stands for at most this long."""
_LEAST_COVER_S = 1800.0
"""An hour measured for less than this is a gap."""
_PRESENT_S = 120.0
_ERROR_MEMORY_H = 7 * 24


class Score(NamedTuple):
    """A finished hour of one series, against the forecast made a day before."""

    series: str
    hour: int
    actual_kw: float
    forecast_kw: float | None
    mean_error_kw: float | None
    """The mean absolute error over about the last week."""


class _Track:
    def __init__(self, name: str, build: Callable[[], Forecaster]) -> None:
        self._name, self._build = name, build
        self.present_kw: float | None = None
        self._sample_kw: float | None = None
        self._energy_kws = self._covered_s = 0.0
        self._forget()

    def _forget(self) -> None:
        self.forecaster = self._build()
        self._last_hour: int | None = None
        self._day_ahead_kw: dict[int, float] = {}
        self._error_kw, self._errors = 0.0, 0

    def hold(self, duration_s: float) -> None:
        if self._sample_kw is not None:
            self._energy_kws += self._sample_kw * duration_s
            self._covered_s += duration_s

    def sample(self, power_kw: float | None, since_s: float) -> None:
        self._sample_kw = max(power_kw, 0.0) if power_kw is not None and isfinite(power_kw) else None
        if self._sample_kw is None or self.present_kw is None:
            self.present_kw = self._sample_kw
        else:
            self.present_kw += (self._sample_kw - self.present_kw) * (1 - exp(-since_s / _PRESENT_S))

    def finish(self, hour: int) -> Score | None:
        energy_kws, covered_s = self._energy_kws, self._covered_s
        self._energy_kws = self._covered_s = 0.0
        return self.learn(hour, energy_kws / covered_s) if covered_s >= _LEAST_COVER_S else None

    def learn(self, hour: int, actual_kw: float) -> Score | None:
        if self._last_hour is not None and hour <= self._last_hour:
            if self._last_hour - hour < 24:
                return None
            # The clock was wrong, so what was learned belongs to other hours.
            self._forget()
        forecast_kw = self._day_ahead_kw.get(hour)
        if forecast_kw is not None:
            self._errors = min(self._errors + 1, _ERROR_MEMORY_H)
            self._error_kw += (abs(forecast_kw - actual_kw) - self._error_kw) / self._errors
        self.forecaster.learn(hour, actual_kw)
        self._last_hour = hour
        self._day_ahead_kw = {later: kw for later, kw in self._day_ahead_kw.items() if later > hour}
        self._day_ahead_kw[hour + 24] = self.forecaster.predict_kw(hour + 24)
        return Score(self._name, hour, actual_kw, forecast_kw, self._error_kw if self._errors else None)


def _hourly(expected_kw: Callable[[Site, float], float], site: Site) -> Expected:
    return lru_cache(maxsize=128)(lambda hour: expected_kw(site, (hour + 0.5) * 3600))


def _forecasters(site: Site) -> dict[str, Callable[[], Forecaster]]:
    profile_kw = daily_profile_kw(site)
    builds: dict[str, Callable[[], Forecaster]] = {
        "load": partial(DailyPattern, lambda hour: profile_kw[hour % 24], LOAD_MEMORY)
    }
    if site.pv:
        builds["pv"] = partial(DailyPattern, _hourly(expected_pv_kw, site), PV_MEMORY, site.pv.rated_kw)
    if turbine := site.wind_turbine:
        builds["wind"] = partial(DailyPattern, _hourly(expected_wind_kw, site), WIND_MEMORY, turbine.rated_kw)
    if site.hydro:
        builds["hydro"] = partial(Persistence, _hourly(expected_hydro_kw, site))
    for role, other in site.other_sources.items():
        # Nothing is expected of it until it has been measured.
        builds[role] = partial(DailyPattern, lambda hour: 0.0, WIND_MEMORY, other.rated_kw)
    return builds


class Outlook:
    """Its series are load, and each renewable source that the site has: pv, wind, hydro or another role."""

    def __init__(self, site: Site) -> None:
        self._tracks = {name: _Track(name, build) for name, build in _forecasters(site).items()}
        self._sampled_s: float | None = None

    def recall(self, series: str, hour: int, actual_kw: float) -> None:
        """Learn an hour from the record. Replayed oldest first, the record rebuilds the forecasts."""
        if series in self._tracks and isfinite(actual_kw) and actual_kw >= 0:
            self._tracks[series].learn(hour, actual_kw)

    def observe(self, local_s: float, powers_kw: Mapping[str, float | None]) -> list[Score]:
        """Take a sample of demand and available power. Gives the scores of an hour that has just ended."""
        last_s = local_s if self._sampled_s is None else self._sampled_s
        self._sampled_s = local_s
        hour = int(last_s // 3600)
        held_s = min(max(local_s - last_s, 0.0), _HOLD_S)
        in_hour_s = min(held_s, (hour + 1) * 3600 - last_s)
        scores = []
        for name, track in self._tracks.items():
            track.hold(in_hour_s)
            if local_s // 3600 != hour and (score := track.finish(hour)):
                scores.append(score)
            if local_s // 3600 == hour + 1:
                track.hold(held_s - in_hour_s)
            track.sample(powers_kw.get(name), abs(local_s - last_s))
        return scores

    def expect_kw(self, series: str, hour: int) -> float:
        """The rest of the present hour is taken to be as the last few minutes."""
        track = self._tracks.get(series)
        if track is None:
            return 0.0
        if track.present_kw is not None and self._sampled_s is not None and self._sampled_s // 3600 == hour:
            return track.present_kw
        return track.forecaster.predict_kw(hour)
