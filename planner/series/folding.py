"""From a record of any step and length to the 8,760 hours of the model year."""

import numpy as np

from controller.almanac.calendar import HOURS_PER_YEAR, MONTH_NAMES
from controller.errors import InputError
from planner.series.series import Series, floor_s, is_leap_day, month_index
from planner.series.synthetic import MONTH_OF_HOUR, Values
from planner.series.tables.stamps import DAY_S

LONGEST_BRIDGED_H = 3
"""A gap up to this long is bridged by a straight line."""
LEAST_MONTH_SHARE = 0.25
"""A month with less data than this says too little about its season."""


def long_term_monthly_means(series: Series) -> Values:
    """NaN for a month that the record never reaches."""
    present = ~np.isnan(series.values)
    months, weights = month_index(series.starts_s[present]), series.lengths_s[present]
    totals = np.bincount(months, weights, 12)
    return np.asarray(
        np.bincount(months, series.values[present] * weights, 12) / np.where(totals, totals, np.nan)
    )


def fold(series: Series, utc_offset_h: float, notes: list[str]) -> Values:
    """Hourly means on the village's clock, with NaN where the record has none."""
    hours_s, means = _hourly(series, utc_offset_h)
    if len(means) == HOURS_PER_YEAR and hours_s[0] == floor_s(hours_s[:1], "Y")[0]:
        return means  # 365 days from New Year are a year, even if one of them is a leap day
    ordinary = ~is_leap_day(hours_s)
    hours_s, means = hours_s[ordinary], means[ordinary]
    new_years_s = floor_s(hours_s, "Y")
    in_leap_year = floor_s(hours_s, "Y", 1) - new_years_s > 365 * DAY_S
    positions = (hours_s - new_years_s) // 3600 - 24 * (in_leap_year & (month_index(hours_s) > 1))
    _, year_numbers = np.unique(new_years_s, return_inverse=True)
    years = np.full((year_numbers.max() + 1, HOURS_PER_YEAR), np.nan)
    years[year_numbers, positions] = means
    if len(means) > 1.1 * HOURS_PER_YEAR:
        notes.append(
            "The record is longer than a year. The typical year takes each month from its most typical year."
        )
    return np.concatenate([_typical(years[:, month == MONTH_OF_HOUR]) for month in range(12)])


def _hourly(series: Series, utc_offset_h: float) -> tuple[np.typing.NDArray[np.int64], Values]:
    starts_s = series.starts_s + series.shift_s
    if series.utc_offset_h is not None and series.step_s < DAY_S:
        starts_s = starts_s + round(3600 * (utc_offset_h - series.utc_offset_h))
    present = ~np.isnan(series.values)
    lengths_s = series.lengths_s
    edges_s = np.arange(starts_s[0] // 3600 * 3600, starts_s[-1] + lengths_s[-1] + 3600, 3600)
    corners_s = np.column_stack([starts_s, starts_s + lengths_s]).ravel()

    def within_each_hour(rates: Values) -> Values:
        totals = np.cumsum(np.column_stack([np.zeros(len(rates)), rates * lengths_s]).ravel())
        return np.diff(np.interp(edges_s, corners_s, totals))

    covered_s = within_each_hour(present.astype(float))
    amounts = within_each_hour(np.where(present, series.values, 0))
    return edges_s[:-1], amounts / np.where(covered_s > 0.5, covered_s, np.nan)


def _typical(years: Values) -> Values:
    """The well-covered year nearest the long-term mean. A mean of the years would hide the extremes."""
    counts = (~np.isnan(years)).sum(axis=1)
    if not counts.any():
        return np.asarray(years[0])
    distances = np.abs(np.nansum(years, axis=1) / counts.clip(1) - np.nanmean(years))
    order = np.lexsort((distances, counts < 0.9 * counts.max()))
    month = years[order[0]]
    for other in order[1:]:
        month = np.where(np.isnan(month), years[other], month)
    return np.asarray(month)


def thin_months(hours: Values) -> list[int]:
    shares = np.bincount(MONTH_OF_HOUR, ~np.isnan(hours)) / np.bincount(MONTH_OF_HOUR)
    return [month for month in range(12) if shares[month] < LEAST_MONTH_SHARE]


def month_list(months: list[int]) -> str:
    return ", ".join(MONTH_NAMES[month] for month in months)


def fill_gaps(hours: Values, series: Series, notes: list[str]) -> Values:
    """Short gaps, and all of a river's, by a straight line. Longer ones by repeating the days before."""
    missing = np.isnan(hours)
    if not missing.any():
        return hours
    notes.append(
        f"{missing.sum():,} of the year's hours have no {series.quantity.label}, and were filled in."
    )
    everywhere, known = np.arange(HOURS_PER_YEAR), np.flatnonzero(~missing)
    bridged = np.interp(everywhere, known, hours[known], period=HOURS_PER_YEAR)
    if series.quantity.name == "flow":
        return bridged
    after = np.searchsorted(known, everywhere)
    gap_h = (known[after % len(known)] - known[after - 1] - 1) % HOURS_PER_YEAR
    days = np.where(missing & (gap_h <= LONGEST_BRIDGED_H), bridged, hours).reshape(365, 24)
    for hour in range(24):
        good, bad = np.flatnonzero(~np.isnan(days[:, hour])), np.flatnonzero(np.isnan(days[:, hour]))
        if not len(good):
            raise InputError(
                f"{series.source}: no day has a value at {hour:02}:00. Give at least one whole day."
            )
        following = np.searchsorted(good, bad)
        days_to_go = (good[following % len(good)] - bad) % 365
        days[bad, hour] = days[good[(following - days_to_go) % len(good)], hour]
    return np.asarray(days.ravel())
