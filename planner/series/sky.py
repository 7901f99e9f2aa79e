"""A year of sunlight, hour by hour: made from monthly means, and carried on to a panel."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from controller.almanac import sun
from controller.almanac.calendar import DAYS_IN_MONTH, HOURS_PER_YEAR
from controller.site.schema import Village
from planner.series.synthetic import MONTH_OF_DAY, Values, monthly_quantiles, wander, with_monthly_means

DAYS = range(1, 366)
SAMPLES_PER_HOUR = 6
"""The sun's height changes too much within the hours of dawn and dusk for one sample."""
DARKEST_DAY = 0.05
CLOUD_PERSISTENCE_PER_HOUR = 0.6


class Sky:
    """The sun's path over one village. Arrays of hours have the shape (365, 24)."""

    def __init__(self, village: Village) -> None:
        self._latitude_deg = latitude = village.latitude_deg
        self._clearest = sun.clear_day_clearness(village.altitude_m)
        midnight = [sun.hour_angle_deg(day, 0, village.longitude_deg, village.utc_offset_h) for day in DAYS]
        since_midnight = 15 * (np.arange(24 * SAMPLES_PER_HOUR) + 0.5) / SAMPLES_PER_HOUR
        angles = np.radians(np.add.outer(midnight, since_midnight))
        self._cos, self._sin = np.cos(angles), np.sin(angles)
        self._cos_zenith = self._cos_incidence(sun.LEVEL)
        facing_sun = _column([sun.extraterrestrial_w_m2(day) for day in DAYS])
        self.above_air_w_m2 = facing_sun * _hourly(self._cos_zenith)
        a, b = np.array([sun.collares_pereira_terms(sun.sunset_angle_deg(latitude, day)) for day in DAYS]).T
        self._day_shape = _hourly((_column(a) + _column(b) * self._cos) * self._cos_zenith)

    def _cos_incidence(self, panel: sun.Panel) -> Values:
        return self._towards(panel).clip(0)

    def _towards(self, panel: sun.Panel) -> Values:
        a, b, c = np.array([sun.incidence_terms(self._latitude_deg, day, panel) for day in DAYS]).T
        return np.asarray(_column(a) + _column(b) * self._cos + _column(c) * self._sin)

    @cached_property
    def path_deg(self) -> tuple[Values, Values]:
        """The sun's azimuth and height, for each day and each sample of it."""
        azimuth = np.arctan2(self._towards(sun.EAST_WALL), self._towards(sun.NORTH_WALL))
        return np.degrees(azimuth) % 360, np.degrees(np.arcsin(self._cos_zenith.clip(0, 1)))

    def facing(self, panel: sun.Panel) -> Values:
        """The cosine of incidence in each sample, and 0 while the sun is down or behind the skyline."""
        sunlit = self._cos_zenith > 0
        if heights := panel.horizon_deg:
            (azimuth_deg, height_deg), steps_deg = self.path_deg, np.linspace(0, 360, len(heights) + 1)
            sunlit &= height_deg >= np.interp(azimuth_deg, steps_deg, [*heights, heights[0]])
        return np.asarray(self._cos_incidence(panel) * sunlit)

    def spread_days(self, daily_wh_m2: Values, cloud: Values | float = 1.0) -> Values:
        """Hours from daily totals, in Collares-Pereira and Rabl's shape times `cloud`."""
        hours = self._day_shape * cloud
        totals = _column(daily_wh_m2)
        ceiling = (self._clearest + 0.08) * self.above_air_w_m2
        for _ in range(4):
            hours = np.minimum(hours * _ratio(totals, hours.sum(axis=1, keepdims=True)), ceiling)
        return np.asarray(hours * _ratio(totals, hours.sum(axis=1, keepdims=True))).ravel()

    def synthetic_w_m2(
        self, rng: np.random.Generator, radiation_kwh_m2_day: Sequence[float], persistence: float
    ) -> Values:
        """Global irradiance on level ground, with runs of cloudy days and clouds that pass."""
        above_air_wh_m2 = self.above_air_w_m2.sum(axis=1)
        quantiles = monthly_quantiles(wander(rng, 365, persistence), MONTH_OF_DAY)
        months = zip(radiation_kwh_m2_day, sun.MEAN_DAYS, strict=True)
        means = np.array([sun.clearness(radiation, self._latitude_deg, day) for radiation, day in months])
        clearness = _daily_clearness(quantiles, means, self._clearest)
        # Broken cloud varies most; clear and overcast days are even.
        spread = _column(0.05 + 0.3 * np.sin(np.pi * (clearness / self._clearest).clip(0, 1)))
        cloud = np.exp(spread * wander(rng, HOURS_PER_YEAR, CLOUD_PERSISTENCE_PER_HOUR).reshape(365, 24))
        hours = self.spread_days(clearness * above_air_wh_m2, cloud)
        return with_monthly_means(hours, [radiation * 1000 / 24 for radiation in radiation_kwh_m2_day])

    def beam_w_m2(self, ghi_w_m2: Values) -> Values:
        """The part of the light on level ground that comes straight from the sun."""
        above_air = self.above_air_w_m2.ravel()
        clearness = _ratio(ghi_w_m2, above_air)
        diffuse_share = sun.hourly_diffuse_share(clearness)
        # Light beyond what the sun's height allows, as in a measured dawn, counts as diffuse.
        return np.asarray(np.minimum(ghi_w_m2 * (1 - diffuse_share), self._clearest * above_air))

    def sampled_beam_wh_m2(self, beam_w_m2: Values, panel: sun.Panel) -> Values:
        """What that beam brings to the panel in each sample of `path_deg`."""
        normal_w_m2 = beam_w_m2.reshape(365, 24) / _hourly(self._cos_zenith).clip(sun.LOWEST_COS_ZENITH)
        return np.asarray(
            normal_w_m2.repeat(SAMPLES_PER_HOUR, axis=1) * self.facing(panel) / SAMPLES_PER_HOUR
        )

    def tilted_w_m2(self, ghi_w_m2: Values, panel: sun.Panel) -> Values:
        beam = self.beam_w_m2(ghi_w_m2)
        diffuse = (ghi_w_m2 - beam) * sun.sky_factor(panel)
        return np.asarray(beam * _beam_ratio(self, panel) + diffuse + ghi_w_m2 * sun.ground_factor(panel))


# A study builds many years under one sky.
@lru_cache(maxsize=8)
def _beam_ratio(sky: Sky, panel: sun.Panel) -> Values:
    return np.ravel(_hourly(sky.facing(panel)) / _hourly(sky.facing(sun.LEVEL)).clip(sun.LOWEST_COS_ZENITH))


@lru_cache(maxsize=4)
def sky_over(village: Village) -> Sky:
    return Sky(village)


def _daily_clearness(quantiles: Values, means: Values, clearest: float) -> Values:
    """Bendt, Collares-Pereira and Rabl's distribution of days (1981): exponential between two bounds."""
    fitted_top = 0.6313 + 0.267 * means - 11.9 * (means - 0.75) ** 8
    low = np.minimum(DARKEST_DAY, means / 2)[MONTH_OF_DAY]
    span = np.maximum(np.minimum(fitted_top, clearest), means + 0.03)[MONTH_OF_DAY] - low
    # Each month's steepness is found by halving.
    steepness, step, month_sums = np.full(12, 0.5), 30.25, means * DAYS_IN_MONTH
    for _ in range(24):
        days = low + span * np.log1p(quantiles * np.expm1(steepness)[MONTH_OF_DAY]) / steepness[MONTH_OF_DAY]
        steepness, step = (
            steepness + np.where(np.bincount(MONTH_OF_DAY, days) > month_sums, -step, step),
            step / 2,
        )
    return np.asarray(days)


def _column(values: Sequence[float] | Values) -> Values:
    return np.asarray(values, dtype=float)[:, None]


def _hourly(samples: Values) -> Values:
    return np.asarray(samples.reshape(365, 24, SAMPLES_PER_HOUR).mean(axis=2))


def _ratio(above: Values, below: Values) -> Values:
    return np.asarray(np.divide(above, below, out=np.zeros(below.shape), where=below > 0))
