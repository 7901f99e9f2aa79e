"""One seeded year of weather, water and demand, which the planner and the simulator share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from controller.almanac.calendar import HOURS_PER_YEAR
from controller.errors import InputError
from controller.models import demand, expected
from controller.models.hydro import hydro_output_kw
from controller.models.river import gauge_scale, monthly_flow_estimates_m3s, monthly_flow_m3s
from controller.models.wind import output_share, sheared_speed_ms
from controller.site import Site
from controller.site.resources import Demand, River, Sun, Wind
from planner.series import synthetic
from planner.series.folding import long_term_monthly_means
from planner.series.replay import replay, site_series
from planner.series.series import MONTH_S, Series
from planner.series.sky import sky_over
from planner.series.synthetic import Values
from planner.series.tables.quantities import AIR, FLOW, GHI, LOAD, PANEL, SUNSHINE, WIND
from planner.series.tables.stamps import DAY_S, NOMINAL_YEAR, day_s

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
    """At the hub."""
    notes: tuple[str, ...] = ()
    """What had to be assumed or filled in, for the user."""


def build_year(site: Site, seed: int = 0) -> Year:
    # A stream each, so that a change to one resource leaves the others' luck alone.
    sun_rng, river_rng, wind_rng, load_rng = np.random.default_rng(abs(seed)).spawn(4)
    notes: list[str] = []
    ghi_w_m2, on_panel_w_m2, air_c = _weather(site, sun_rng, notes)
    river_m3s = _river_m3s(site, river_rng, notes)
    wind_ms = _hub_wind_ms(site, wind_rng, notes)
    load_kw, feeder_kw = _by_feeder(site, _load_kw(site, load_rng, notes), notes)
    load_kw, feeder_kw = _through_lines(site, load_kw, feeder_kw, notes)
    return Year(
        pv_kw_per_kw=_pv_kw_per_kw(site, on_panel_w_m2, air_c),
        wind_kw_per_kw=_wind_kw_per_kw(site, wind_ms),
        river_m3s=river_m3s,
        hydro_kw=_hydro_kw(site, river_m3s),
        air_c=air_c,
        ghi_w_m2=ghi_w_m2,
        load_kw=load_kw,
        feeder_kw=feeder_kw,
        wind_ms=wind_ms,
        notes=tuple(notes),
    )


def _weather(site: Site, rng: np.random.Generator, notes: list[str]) -> tuple[Values, Values, Values]:
    """Sunlight on level ground and on the panel, and the air's temperature."""
    figures, sky = site.sun or Sun(), sky_over(site.site)

    def sunlight(means_w_m2: Sequence[float]) -> Values:
        return sky.synthetic_w_m2(rng, [mean * 24 / 1000 for mean in means_w_m2], figures.cloud_persistence)

    means_w_m2 = [daily * 1000 / 24 for daily in expected.monthly_radiation_kwh_m2_day(site)]
    has_figures = figures.sunshine_h or figures.radiation_kwh_m2_day
    air_c = synthetic.air_c(expected.monthly_air_c(site))
    if figures.file:
        light, *air = site_series(site, figures, (GHI, PANEL, SUNSHINE), (AIR,))
        if light.quantity == SUNSHINE:
            light = _light_from_sunshine(site, figures, light)
        ghi_w_m2 = replay(site, light, sunlight, means_w_m2 if has_figures else None, notes)
        if air:
            air_c = replay(site, air[0], synthetic.air_c, expected.monthly_air_c(site), notes)
        if light.quantity == PANEL:
            return ghi_w_m2, ghi_w_m2, air_c
    else:
        if site.pv and not has_figures:
            notes.append("[sun] gives no figures, so half of the light above the air is assumed to arrive.")
        ghi_w_m2 = sunlight(means_w_m2)
    return ghi_w_m2, sky.tilted_w_m2(ghi_w_m2, expected.site_panel(site)), air_c


def _light_from_sunshine(site: Site, figures: Sun, record: Series) -> Series:
    """By the month, since Ångström and Prescott's rule holds for means."""
    means_h = long_term_monthly_means(record)
    with_hours = figures.model_copy(
        update={"sunshine_h": (*np.nan_to_num(means_h),), "radiation_kwh_m2_day": None}
    )
    daily_kwh_m2 = np.array(
        expected.monthly_radiation_kwh_m2_day(site.model_copy(update={"sun": with_hours}))
    )
    starts_s = np.array([day_s(NOMINAL_YEAR, month, 1) for month in range(1, 13)])
    values = np.where(np.isnan(means_h), np.nan, daily_kwh_m2 * 1000 / 24)
    return replace(record, quantity=GHI, starts_s=starts_s, step_s=MONTH_S, values=values)


def _river_m3s(site: Site, rng: np.random.Generator, notes: list[str]) -> Values:
    river = site.river or River()
    flows, made = monthly_flow_m3s(river), partial(synthetic.river_m3s, rng, noise=river.daily_noise)
    if river.file:
        return replay(site, river_record(site, river), made, flows, notes)
    if flows:
        if list(monthly_flow_estimates_m3s(river)) == ["curve number"]:
            notes.append(MONTHLY_RAIN_WARNING)
        return made(flows)
    if site.hydro is None:
        return np.zeros(HOURS_PER_YEAR)
    notes.append("[river] gives no flows, so the turbine is assumed to have its design flow all year.")
    return np.full(HOURS_PER_YEAR, site.hydro.design_flow_m3s + river.residual_flow_m3s)


def river_record(site: Site, river: River) -> Series:
    """The whole of the river's file, as flow at the intake."""
    (record,) = site_series(site, river, (FLOW,))
    return replace(record, values=record.values * gauge_scale(river))


def _hub_wind_ms(site: Site, rng: np.random.Generator, notes: list[str]) -> Values:
    figures, turbine = site.wind or Wind(), expected.site_turbine(site)
    made = partial(synthetic.wind_ms, rng, weibull_k=figures.weibull_k)
    to_hub = expected.hub_speed_ratio(figures, turbine)
    hub_means_ms = [speed * to_hub for speed in figures.speed_ms] if figures.speed_ms else None
    if figures.file:
        (record,) = site_series(site, figures, (WIND,))
        if record.height_m:
            to_hub = sheared_speed_ms(1, record.height_m, turbine.hub_height_m, figures.shear)
        return replay(site, replace(record, values=record.values * to_hub), made, hub_means_ms, notes)
    if site.wind_turbine and not hub_means_ms:
        notes.append("[wind] gives no speeds, so the wind turbine gives nothing.")
    return made(hub_means_ms) if hub_means_ms else np.zeros(HOURS_PER_YEAR)


def _load_kw(site: Site, rng: np.random.Generator, notes: list[str]) -> Values:
    figures, profile_kw = site.demand or Demand(), demand.daily_profile_kw(site)
    noisy = partial(
        synthetic.load_kw, rng, daily_noise=figures.daily_noise, hourly_noise=figures.hourly_noise
    )
    if figures.file:
        (record,) = site_series(site, figures, (LOAD,))
        _refuse_doubtful_unit(site, figures, record)
        shape = noisy(profile_kw if any(profile_kw) else [1.0] * 24)
        load_kw = replay(site, record, partial(synthetic.with_monthly_means, shape), None, notes)
        if record.starts_s[-1] - record.starts_s[0] < DAY_S:  # one day is a profile, and takes the noise
            load_kw = noisy(load_kw[:24].tolist())
        if figures.daily_kwh and load_kw.any():
            load_kw = load_kw * figures.daily_kwh / (24 * load_kw.mean())
    else:
        load_kw = noisy(profile_kw)
    if (growth := figures.growth) and growth.apply and load_kw.any():
        today_kwh = 24 * float(load_kw.mean())
        load_kw = load_kw * demand.grown_kwh_day(today_kwh, growth, growth.years) / today_kwh
        notes.append(f"Demand is that of {growth.years} years from now.")
    return load_kw


def _refuse_doubtful_unit(site: Site, figures: Demand, record: Series) -> None:
    sources_kw = sum(part.rated_kw for part in (site.hydro, site.pv, site.wind_turbine, site.genset) if part)
    if record.unit_assumed and not figures.daily_kwh and 0 < 3 * sources_kw < record.mean:
        raise InputError(
            f"{record.source}: {record.column} names no unit, and a mean of {record.mean:.0f} kW is far "
            f'beyond the plant\'s {sources_kw:g} kW. Add unit = "W" or unit = "kW" to [demand].'
        )


def _by_feeder(site: Site, load_kw: Values, notes: list[str]) -> tuple[Values, dict[str, Values]]:
    motors_kw = {
        name: motor.power_kw * np.tile([demand.share_of_hour(motor.hours, hour) for hour in range(24)], 365)
        for name, feeder in site.feeders.items()
        if (motor := feeder.motor)
    }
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


def _pv_kw_per_kw(site: Site, on_panel_w_m2: Values, air_c: Values) -> Values:
    one_kw = expected.site_array(site).model_copy(update={"rated_kw": 1.0})
    hours = zip(on_panel_w_m2.tolist(), air_c.tolist(), strict=True)
    return np.array([expected.array_kw(one_kw, light, air) if light else 0.0 for light, air in hours])


def _wind_kw_per_kw(site: Site, hub_ms: Values) -> Values:
    if site.wind is None:
        return np.zeros(HOURS_PER_YEAR)
    curve, k = expected.power_curve(expected.site_turbine(site)), site.wind.weibull_k
    return np.array([output_share(speed, curve, k) for speed in hub_ms.tolist()]) * expected.density_ratio(
        site
    )


def _hydro_kw(site: Site, river_m3s: Values) -> Values:
    if site.hydro is None:
        return np.zeros(HOURS_PER_YEAR)
    residual_m3s = site.river.residual_flow_m3s if site.river else 0.0
    return np.array([hydro_output_kw(site.hydro, flow, residual_m3s) for flow in river_m3s.tolist()])
