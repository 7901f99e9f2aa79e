"""A long record as separate years, and how one of a study's many years differs from the typical one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from planner.series.folding import LEAST_MONTH_SHARE, long_term_monthly_means
from planner.series.series import Series
from planner.series.synthetic import Values
from planner.series.tables.stamps import DAY_S

ENOUGH_YEARS = 10
"""A record this long is trusted to hold its own dry years."""
UNCHANGED = np.ones(12)
_YEAR_S = 365 * DAY_S


class Draw(NamedTuple):
    """One of a study's years. Sun, river and wind each have a factor on every month's mean."""

    number: int
    calendar_year: int | None
    """The year of the longest record that it replays. Other records give the same year if they have it."""
    sun: Values
    river: Values
    wind: Values


@lru_cache(maxsize=8)
def years_of(series: Series) -> dict[int, Series]:
    """The calendar years of which the record has a quarter or more. Empty if it is about one year long."""
    lengths_s = series.lengths_s * ~np.isnan(series.values)
    if lengths_s.sum() <= 1.1 * _YEAR_S:
        return {}
    calendar = series.starts_s.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970
    years, firsts = np.unique(calendar, return_index=True)
    spans = (slice(first, end) for first, end in zip(firsts, [*firsts[1:], None], strict=True))
    return {
        year: replace(series, starts_s=series.starts_s[span], values=series.values[span])
        for year, span in zip(years.tolist(), spans, strict=True)
        if lengths_s[span].sum() >= 0.98 * LEAST_MONTH_SHARE * _YEAR_S
    }


@lru_cache(maxsize=8)
def _long_term_means(series: Series) -> Values:
    return long_term_monthly_means(series)


class Picked(NamedTuple):
    series: Series
    stand_in_means: Sequence[float] | None
    """For the months that it lacks."""
    varies: bool
    """Whether the draw's factors apply. Each year of a record is first run as it was measured."""


def pick_year(series: Series, draw: Draw | None, site_means: Sequence[float] | None) -> Picked:
    """The part of the record that this draw replays. With no draw, all of it, for a typical year."""
    years = years_of(series) if draw else {}
    if draw is None or not years:
        return Picked(series, site_means, draw is not None and draw.number > 0)
    year = draw.calendar_year if draw.calendar_year in years else list(years)[draw.number % len(years)]
    means = _long_term_means(series)
    known = means if site_means is None else np.where(np.isnan(means), site_means, means)
    return Picked(
        years[year or 0],
        None if np.isnan(known).any() else known.tolist(),
        len(years) <= draw.number and len(years) < ENOUGH_YEARS,
    )
