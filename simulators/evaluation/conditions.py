"""What the weather and the village will do during an evaluation. Only the plant and the bound may read it."""

import re
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np

from controller.almanac.calendar import HOURS_PER_YEAR, hour_of_year
from controller.control.lookahead.prices import WHOLE_VILLAGE
from controller.errors import InputError
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY
from planner.resources.year import Year

MAX_DAYS = 366
_COMMON_YEAR = 2025
"""Neither it nor the next has a leap day."""


class Conditions(NamedTuple):
    """Hourly means from `start_s`, which is a local midnight."""

    start_s: float
    hydro_kw: list[float]
    pv_kw: list[float]
    wind_kw: list[float]
    feeder_kw: Mapping[str, list[float]]
    """Without the pumps that can be switched."""

    @property
    def end_s(self) -> float:
        return self.start_s + 3600 * len(self.hydro_kw)

    def hour_at(self, local_s: float) -> int:
        return int((local_s - self.start_s) // 3600)


def span_start_s(start: str, days: int) -> float:
    """Raises InputError if there is no such span."""
    if not 1 <= days <= MAX_DAYS:
        raise InputError(f"--days: {days} is out of range. Give 1 to {MAX_DAYS}.")
    found = re.fullmatch(r"(\d{1,2})[-/](\d{1,2})", start.strip())
    try:
        day = date(_COMMON_YEAR, *map(int, found.groups())) if found else None
    except ValueError:
        day = None
    if day is None:
        raise InputError(
            f"--start: {start[:20]!r} is not a day of a 365-day year. Write MM-DD, such as 11-01."
        )
    return float((day - date(1970, 1, 1)).days * SECONDS_PER_DAY)


def take_conditions(site: Site, year: Year, start: str, days: int) -> Conditions:
    """A span of the year, which wraps round at New Year."""
    start_s = span_start_s(start, days)
    hours = (int(hour_of_year(start_s)) + np.arange(24 * days)) % HOURS_PER_YEAR
    pv_kw = year.pv_kw_per_kw * (site.pv.rated_kw if site.pv else 0.0)
    wind_kw = year.wind_kw_per_kw * (site.wind_turbine.rated_kw if site.wind_turbine else 0.0)
    feeders = dict(year.feeder_kw or {WHOLE_VILLAGE: year.load_kw})
    for name, feeder in site.feeders.items():
        if feeder.deferrable and not feeder.relay:
            feeders[name] = np.full(HOURS_PER_YEAR, feeder.deferrable.power_kw)
    return Conditions(
        start_s,
        year.hydro_kw[hours].tolist(),
        pv_kw[hours].tolist(),
        wind_kw[hours].tolist(),
        {name: power_kw[hours].tolist() for name, power_kw in feeders.items()},
    )
