"""Seeded hours from monthly means. Every month keeps its mean."""

from collections.abc import Sequence
from itertools import accumulate
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from controller.almanac.calendar import DAYS_IN_MONTH, HOURS_PER_YEAR

Values = NDArray[np.float64]

MONTH_OF_DAY = np.repeat(np.arange(12), DAYS_IN_MONTH)
MONTH_OF_HOUR = np.repeat(MONTH_OF_DAY, 24)
HOUR_OF_DAY = np.arange(HOURS_PER_YEAR) % 24

RIVER_PERSISTENCE = 0.9
"""From day to day."""
WIND_PERSISTENCE = 0.9
"""From hour to hour."""
AIR_SWING_C = 5.0
"""Either side of the day's mean."""


def monthly_means(hourly: Values) -> Values:
    means: Values = np.bincount(MONTH_OF_HOUR, hourly) / np.bincount(MONTH_OF_HOUR)
    return means


def with_monthly_means(hourly: Values, means: Sequence[float]) -> Values:
    present = monthly_means(hourly)
    scale = np.divide(means, present, out=np.zeros(12), where=present > 0)
    return np.asarray(hourly * scale[MONTH_OF_HOUR])


def wander(rng: np.random.Generator, count: int, persistence: float) -> Values:
    """Standard normal values, each correlated with the one before."""
    fresh = sqrt(1 - persistence**2)
    draws = rng.standard_normal(count).tolist()
    return np.array(list(accumulate(draws, lambda last, draw: persistence * last + fresh * draw)))


def monthly_quantiles(values: Values, months: NDArray[np.int_]) -> Values:
    """Each value's rank within its month, from 0 to 1: the order is random, the distribution is not."""
    quantiles = np.empty(len(values))
    for month in range(12):
        inside = months == month
        quantiles[inside] = (values[inside].argsort().argsort() + 0.5) / inside.sum()
    return quantiles


def river_m3s(rng: np.random.Generator, means: Sequence[float], noise: float) -> Values:
    daily = np.exp(noise * wander(rng, 366, RIVER_PERSISTENCE).clip(-2, 2))
    return with_monthly_means(np.interp(np.arange(HOURS_PER_YEAR) / 24, np.arange(366), daily), means)


def wind_ms(rng: np.random.Generator, means: Sequence[float], weibull_k: float) -> Values:
    """Weibull speeds, with calms and gales that last, and a little more wind in the afternoon."""
    afternoon = 0.3 * np.cos((HOUR_OF_DAY - 15) * np.pi / 12)
    quantiles = monthly_quantiles(wander(rng, HOURS_PER_YEAR, WIND_PERSISTENCE) + afternoon, MONTH_OF_HOUR)
    return with_monthly_means((-np.log1p(-quantiles)) ** (1 / weibull_k), means)


def air_c(means: Sequence[float]) -> Values:
    return np.asarray(np.array(means)[MONTH_OF_HOUR] + AIR_SWING_C * np.cos((HOUR_OF_DAY - 15) * np.pi / 12))


def load_kw(
    rng: np.random.Generator, profile_kw: Sequence[float], daily_noise: float, hourly_noise: float
) -> Values:
    """The profile times (1 + a draw for the day + a draw for the hour), as in HOMER. It keeps its energy."""
    by_day = daily_noise * np.repeat(rng.standard_normal(365), 24)
    by_hour = hourly_noise * rng.standard_normal(HOURS_PER_YEAR)
    noisy = np.tile(profile_kw, 365) * (1 + by_day + by_hour).clip(0)
    return with_monthly_means(noisy, [sum(profile_kw) / 24] * 12)
