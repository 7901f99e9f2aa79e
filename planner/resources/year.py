"""One seeded year of weather, water and demand, which the planner and the simulator share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import get_args

import numpy as np

from controller.almanac.calendar import HOURS_PER_YEAR
from controller.errors import InputError
from controller.models import demand, expected
from controller.models.river import gauge_scale, monthly_flow_estimates_m3s, monthly_flow_m3s
from controller.models.wind import capacity_factor, output_share, sheared_speed_ms
from controller.site import Site
from controller.site.feeders import Motor
from controller.site.resources import Demand, River, Sun, Weekday, Wind
from planner.resources.sunlight import sun_records, sunlight_of
from planner.resources.turbine import turbines_kw
from planner.series import synthetic
from planner.series.record_years import UNCHANGED, Draw, pick_year, years_of
from planner.series.replay import Synthesis, replay, site_series
from planner.series.series import Series
from planner.series.synthetic import MONTH_OF_DAY, MONTH_OF_HOUR, Values
from planner.series.tables.quantities import FLOW, LOAD, WIND, WIND_OUTPUT
from planner.series.tables.stamps import DAY_S

_YEARLY_SHARES = (0.2, 0.7, 0.3)
"""Of a month's variance in sun, river and wind, the share that its whole year has in common."""
MONTHLY_RAIN_WARNING = (
    "The curve-number method is meant for single storms. Given monthly totals it overstates the wet months "
    "and finds no base flow in the dry ones. Gauge the river before building."
)


@dataclass(frozen=True, eq=False)
class Year:
    """8760 hourly means in local time, from 1 January 00:00. `calendar.hour_of_year` gives the index."""

    pv_kw_per_kw: Values
    """Derated, before any converter. With no [pv] table, for an array with the usual settings."""
    wind_kw_per_kw: Values
    river_m3s: Values
    """The whole river, residual flow included."""
    hydro_kw: Values
    """The most that the turbine can give."""
    air_c: Values
    ghi_w_m2: Values
    load_kw: Values
    """Motors included, deferrable pumps left out."""
    feeder_kw: dict[str, Values]
    """`load_kw` by non-deferrable feeder."""
    wind_ms: Values
    """At the hub. Zero where a file gives the turbine's output and no speed."""
    notes: tuple[str, ...] = ()
    """What had to be assumed or filled in, for the user."""
    panel_w_m2: Values | None = None
    """Only where a file gives the light on the panel or its output. `ghi_w_m2` is then not measured."""
    panel_tilt_deg: float | None = None
    """Of that panel."""


def build_year(site: Site, seed: int = 0, draw: Draw | None = None) -> Year:
    """The typical year, in which every month has its long-term mean; or one of a study's many years."""
    # A stream each, so that a change to one resource leaves the others' luck alone.
    entropy = abs(seed) if draw is None else [abs(seed), draw.number, 1]
    sun_rng, river_rng, wind_rng, load_rng = np.random.default_rng(entropy).spawn(4)
    notes: list[str] = []
    light = sunlight_of(site, sun_rng, notes, draw)
    river_m3s = _river_m3s(site, river_rng, notes, draw)
    wind_ms, wind_kw_per_kw = _wind(site, wind_rng, notes, draw)
    load_kw, feeder_kw = _by_feeder(site, _load_kw(site, load_rng, notes, draw), notes)
    load_kw, feeder_kw = _through_lines(site, load_kw, feeder_kw, notes)
    return Year(
        **light._asdict(),
        wind_kw_per_kw=wind_kw_per_kw,
        river_m3s=river_m3s,
        hydro_kw=_hydro_kw(site, river_m3s),
        load_kw=load_kw,
        feeder_kw=feeder_kw,
        wind_ms=wind_ms,
        notes=tuple(notes),
    )


def records_of(site: Site) -> dict[str, Series]:
    """The site's data files, by the table that names each."""
    found = {}
    if site.sun and site.sun.file:
        found["sun"] = sun_records(site, site.sun)[0]
    for table, held in (("river", (FLOW,)), ("wind", (WIND, WIND_OUTPUT)), ("demand", (LOAD,))):
        if (section := getattr(site, table)) and section.file:
            found[table] = site_series(site, section, held)[0]
    return found


def draws_for(site: Site, seed: int = 0, times: int = 1) -> list[Draw]:
    """A study's years: about `planning.weather_years`, with each year of the longest record equally often.

    `times` makes so many times more, to choose from.
    """
    calendar = max((list(years_of(record)) for record in records_of(site).values()), key=len, default=[])
    count = site.planning.weather_years * times
    count = len(calendar) * max(1, round(count / len(calendar))) if calendar else count
    variations = (
        (site.sun or Sun()).yearly_variation,
        (site.river or River()).yearly_variation,
        (site.wind or Wind()).yearly_variation,
    )
    streams = np.random.default_rng([abs(seed), 0, 2]).spawn(3)
    sun, river, wind = (
        synthetic.month_factors(rng, count, variation, share)
        for rng, variation, share in zip(streams, variations, _YEARLY_SHARES, strict=True)
    )
    return [
        Draw(n, calendar[n % len(calendar)] if calendar else None, sun[n], river[n], wind[n])
        for n in range(count)
    ]


def _replayed(
    site: Site,
    record: Series,
    made: Synthesis,
    site_means: Sequence[float] | None,
    notes: list[str],
    draw: Draw | None,
    factors: Values,
) -> Values:
    series, stand_ins, varies = pick_year(record, draw, site_means)
    return replay(site, series, made, stand_ins, notes) * (factors if varies else UNCHANGED)[MONTH_OF_HOUR]


# The same record again, so that what is worked out from it is kept.
@lru_cache(maxsize=8)
def _scaled(record: Series, ratio: float) -> Series:
    return replace(record, values=record.values * ratio)


def _river_m3s(site: Site, rng: np.random.Generator, notes: list[str], draw: Draw | None) -> Values:
    river, factors = site.river or River(), draw.river if draw else UNCHANGED
    flows, made = monthly_flow_m3s(river), partial(synthetic.river_m3s, rng, noise=river.daily_noise)
    if river.file:
        return _replayed(site, river_record(site, river), made, flows, notes, draw, factors)
    if flows:
        if list(monthly_flow_estimates_m3s(river)) == ["curve number"]:
            notes.append(MONTHLY_RAIN_WARNING)
        return made((factors * flows).tolist())
    if site.hydro is None:
        return np.zeros(HOURS_PER_YEAR)
    notes.append("[river] gives no flows, so the turbine is assumed to have its design flow all year.")
    return np.full(HOURS_PER_YEAR, site.hydro.design_flow_m3s + river.residual_flow_m3s)


def river_record(site: Site, river: River) -> Series:
    """The whole of the river's file, as flow at the intake."""
    (record,) = site_series(site, river, (FLOW,))
    return _scaled(record, gauge_scale(river))


def _wind(site: Site, rng: np.random.Generator, notes: list[str], draw: Draw | None) -> tuple[Values, Values]:
    """The speed at the hub, and what 1 kW of wind turbine gives."""
    figures, turbine, calm = site.wind or Wind(), expected.site_turbine(site), np.zeros(HOURS_PER_YEAR)
    made, factors = (
        partial(synthetic.wind_ms, rng, weibull_k=figures.weibull_k),
        draw.wind if draw else UNCHANGED,
    )
    curve, k, density = expected.power_curve(turbine), figures.weibull_k, expected.density_ratio(site)
    to_hub = expected.hub_speed_ratio(figures, turbine)
    means_ms = [speed * to_hub for speed in figures.speed_ms] if figures.speed_ms else None
    if figures.file:
        (record,) = site_series(site, figures, (WIND, WIND_OUTPUT))
        if record.quantity == WIND_OUTPUT:

            def shares(means: Sequence[float]) -> Values:
                return synthetic.with_monthly_means(
                    output_share(made([curve.rated_ms / 2] * 12), curve, k), means
                )

            means = means_ms and [capacity_factor(speed, curve, k) * density for speed in means_ms]
            # Around its usual speed, a turbine's output goes with about the square of it.
            return calm, _replayed(site, record, shares, means, notes, draw, factors**2).clip(
                0, max(1, record.peak)
            )
        if record.height_m:
            to_hub = sheared_speed_ms(1, record.height_m, turbine.hub_height_m, figures.shear)
        hub_ms = _replayed(site, _scaled(record, to_hub), made, means_ms, notes, draw, factors)
    elif means_ms:
        hub_ms = made((factors * means_ms).tolist())
    else:
        if site.wind_turbine:
            notes.append("[wind] gives no speeds, so the wind turbine gives nothing.")
        return calm, calm
    return hub_ms, output_share(hub_ms, curve, k) * density


def steady_load_kw(site: Site) -> Sequence[float] | Values:
    """The demand without its noise: one day, or a whole year if days differ. The year starts on a Monday."""
    figures, typical_kw = site.demand or Demand(), demand.daily_profile_kw(site)
    if not (figures.days or figures.weekday_factors or figures.month_factors):
        return typical_kw
    # `daily_kwh` scales the whole year below, so the days must keep their own proportions until then.
    unscaled_kw = figures.profile_kw or demand.survey_profile_kw(figures)
    days_kw = np.tile(unscaled_kw if any(unscaled_kw) else typical_kw, (365, 1)).astype(float)
    weekdays, described = np.arange(365) % 7, np.full(365, any(typical_kw) or bool(figures.file))
    for day in figures.days:
        chosen = np.isin(np.array(get_args(Weekday))[weekdays], day.weekdays or get_args(Weekday))
        chosen &= np.isin(MONTH_OF_DAY + 1, day.months or range(1, 13))
        days_kw[chosen], described[chosen] = day.profile_kw, True
    if figures.days and not described.all():
        raise InputError(
            "demand.days: some days of the year have no profile. Add demand.profile_kw for them."
        )
    days_kw *= np.array(figures.weekday_factors or [1.0] * 7)[weekdays, None]
    days_kw *= np.array(figures.month_factors or UNCHANGED)[MONTH_OF_DAY, None]
    scale = figures.daily_kwh * 365 / days_kw.sum() if figures.daily_kwh and days_kw.any() else 1.0
    return np.ravel(days_kw * scale)


def _load_kw(site: Site, rng: np.random.Generator, notes: list[str], draw: Draw | None) -> Values:
    figures, steady_kw = site.demand or Demand(), steady_load_kw(site)
    noisy = partial(
        synthetic.load_kw, rng, daily_noise=figures.daily_noise, hourly_noise=figures.hourly_noise
    )
    if figures.file:
        (record,) = site_series(site, figures, (LOAD,))
        _refuse_doubtful_unit(site, figures, record)
        shape = noisy(steady_kw if any(steady_kw) else [1.0] * 24)
        load_kw = _replayed(
            site, record, partial(synthetic.with_monthly_means, shape), None, notes, draw, UNCHANGED
        )
        if record.starts_s[-1] - record.starts_s[0] < DAY_S:  # one day is a profile, and takes the noise
            one_day = figures.model_copy(update={"profile_kw": (*load_kw[:24].tolist(),), "daily_kwh": None})
            load_kw = noisy(steady_load_kw(site.model_copy(update={"demand": one_day})))
        elif record.step_s < DAY_S and len(steady_kw) > 24:
            notes.append("The demand comes from its file, so demand.days and the factors are not used.")
        if figures.daily_kwh and load_kw.any():
            load_kw = load_kw * figures.daily_kwh / (24 * load_kw.mean())
    else:
        load_kw = noisy(steady_kw)
    if (growth := figures.growth) and growth.apply and load_kw.any():
        load_kw = load_kw * demand.growth_ratio(figures, 24 * float(load_kw.mean()), growth.years)
        notes.append(f"Demand is that of {growth.years} years from now.")
    return load_kw


def _refuse_doubtful_unit(site: Site, figures: Demand, record: Series) -> None:
    sources_kw = sum(part.rated_kw for part in (site.hydro, site.pv, site.wind_turbine, site.genset) if part)
    if record.unit_assumed and not figures.daily_kwh and 0 < 3 * sources_kw < record.mean:
        raise InputError(
            f"{record.source}: {record.column} names no unit, and a mean of {record.mean:.0f} kW is far "
            f'beyond the plant\'s {sources_kw:g} kW. Add unit = "W" or unit = "kW" to [demand].'
        )


# Every year of a study has the same motors.
@lru_cache(maxsize=16)
def _motor_kw(motor: Motor) -> Values:
    return motor.power_kw * np.tile([demand.share_of_hour(motor.hours, hour) for hour in range(24)], 365)


def _by_feeder(site: Site, load_kw: Values, notes: list[str]) -> tuple[Values, dict[str, Values]]:
    motors_kw = {name: _motor_kw(feeder.motor) for name, feeder in site.feeders.items() if feeder.motor}
    all_motors_kw = sum(motors_kw.values(), np.zeros(HOURS_PER_YEAR))
    rest_kw = (load_kw - all_motors_kw).clip(0)
    if (added_kwh := (all_motors_kw - load_kw).clip(0).sum()) > 0.01 * load_kw.sum():
        notes.append(f"The motors draw more than the demand, which adds {added_kwh / 365:.1f} kWh a day.")
    shares = demand.feeder_shares(site)
    feeder_kw = {name: motors_kw.get(name, 0) + share * rest_kw for name, share in shares.items()}
    return all_motors_kw + rest_kw, feeder_kw


def _through_lines(
    site: Site, load_kw: Values, feeder_kw: dict[str, Values], notes: list[str]
) -> tuple[Values, dict[str, Values]]:
    """The load as the plant sees it: that of the connected homes, and the lines' losses."""
    if site.lines is None:
        return load_kw, feeder_kw
    if (lines := site.lines.figures) is None:
        notes.append("[lines] is not laid out, so its cost and losses are left out.")
        return load_kw, feeder_kw
    notes.extend(lines.notes)
    ratio = lines.connected_share * (1 + lines.loss_per_kw2 * lines.connected_share * load_kw)
    return load_kw * ratio, {name: kw * ratio for name, kw in feeder_kw.items()}


def _hydro_kw(site: Site, river_m3s: Values) -> Values:
    if site.hydro is None:
        return np.zeros(HOURS_PER_YEAR)
    residual_m3s = site.river.residual_flow_m3s if site.river else 0.0
    return turbines_kw(list(site.turbines.values()) or [site.hydro], river_m3s, residual_m3s)
