"""Seeded hours from monthly means. Every month keeps its mean."""

from collections.abc import Sequence
from math import log1p, sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from controller.almanac.calendar import DAYS_IN_MONTH, HOURS_PER_YEAR

Values = NDArray[np.float64]

MONTH_OF_DAY = np.repeat(np.arange(12), DAYS_IN_MONTH)
MONTH_OF_HOUR = np.repeat(MONTH_OF_DAY, 24)
HOUR_OF_DAY = np.arange(HOURS_PER_YEAR) % 24
_HOURS_IN_MONTH = 24 * np.array(DAYS_IN_MONTH)
_AFTERNOON = np.cos((HOUR_OF_DAY - 15) * np.pi / 12)

RIVER_PERSISTENCE = 0.9
"""From day to day."""
WIND_PERSISTENCE = 0.9
"""From hour to hour."""
AIR_SWING_C = 5.0
"""Either side of the day's mean."""


def monthly_means(hourly: Values) -> Values:
    means: Values = np.bincount(MONTH_OF_HOUR, hourly) / _HOURS_IN_MONTH
    return means


def with_monthly_means(hourly: Values, means: Sequence[float]) -> Values:
    present = monthly_means(hourly)
    scale = np.divide(means, present, out=np.zeros(12), where=present > 0)
    return np.asarray(hourly * scale[MONTH_OF_HOUR])


def wander(rng: np.random.Generator, count: int, persistence: float) -> Values:
    """Standard normal values, each correlated with the one before."""
    values = rng.standard_normal(count)
    values[1:] *= sqrt(1 - persistence**2)
    # Each pass doubles the number of earlier draws that a value remembers.
    lag = 1
    while lag < count and (kept := persistence**lag) > 1e-18:
        values[lag:] += kept * values[:-lag]
        lag *= 2
    return values


def monthly_quantiles(values: Values, months: NDArray[np.int_]) -> Values:
    """Each value's rank within its month, from 0 to 1: the order is random, the distribution is not."""
    quantiles, by_month, first = np.empty(len(values)), months.argsort(kind="stable"), 0
    for count in np.bincount(months).tolist():
        inside, first = by_month[first : first + count], first + count
        quantiles[inside[values[inside].argsort()]] = np.arange(0.5, count) / count
    return quantiles


def river_m3s(rng: np.random.Generator, means: Sequence[float], noise: float) -> Values:
    daily = np.exp(noise * wander(rng, 366, RIVER_PERSISTENCE).clip(-2, 2))
    return with_monthly_means(np.interp(np.arange(HOURS_PER_YEAR) / 24, np.arange(366), daily), means)


def wind_ms(rng: np.random.Generator, means: Sequence[float], weibull_k: float) -> Values:
    """Weibull speeds, with calms and gales that last, and a little more wind in the afternoon."""
    afternoon = 0.3 * _AFTERNOON
    quantiles = monthly_quantiles(wander(rng, HOURS_PER_YEAR, WIND_PERSISTENCE) + afternoon, MONTH_OF_HOUR)
    return with_monthly_means((-np.log1p(-quantiles)) ** (1 / weibull_k), means)


def air_c(means: Sequence[float]) -> Values:
    return np.asarray(np.array(means)[MONTH_OF_HOUR] + AIR_SWING_C * _AFTERNOON)


def load_kw(
    rng: np.random.Generator, profile_kw: Sequence[float] | Values, daily_noise: float, hourly_noise: float
) -> Values:
    """The profile times (1 + a draw for the day + a draw for the hour), as in HOMER. It keeps its energy.

    The profile is one day, or a whole year.
    """
    steady_kw = np.tile(profile_kw, HOURS_PER_YEAR // len(profile_kw)).astype(float)
    if not (daily_noise or hourly_noise):
        return steady_kw
    by_day = daily_noise * np.repeat(rng.standard_normal(365), 24)
    by_hour = hourly_noise * rng.standard_normal(HOURS_PER_YEAR)
    means_kw = [sum(profile_kw) / 24] * 12 if len(profile_kw) == 24 else monthly_means(steady_kw).tolist()
    return with_monthly_means(steady_kw * (1 + by_day + by_hour).clip(0), means_kw)


def month_factors(rng: np.random.Generator, count: int, variation: float, yearly_share: float) -> Values:
    """For each of `count` years, its twelve months against their long-term means.

    `yearly_share` of a month's variance is common to its year, so there are dry years and not only dry
    months. Each month takes evenly spaced quantiles of a lognormal distribution, in a random order. So
    every seed has equally bad months, and the long-term means are kept.
    """
    common, own = rng.standard_normal((count, 1)), rng.standard_normal((count, 12))
    ranks = (sqrt(yearly_share) * common + sqrt(1 - yearly_share) * own).argsort(axis=0).argsort(axis=0)
    spread = NormalDist(0, sqrt(log1p(variation**2)) or 1e-300)
    levels = np.exp([spread.inv_cdf((rank + 0.5) / count) for rank in range(count)])
    return np.asarray(levels[ranks] / levels.mean())
