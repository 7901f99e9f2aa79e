"""One seeded year of weather, water and demand, which the planner and the simulator share."""

from dataclasses import dataclass

import numpy as np

from controller.models import demand, expected
from controller.models.calendar import HOURS_PER_YEAR
from controller.models.hydro import hydro_output_kw
from controller.models.river import monthly_flow_m3s
from controller.models.wind import output_share
from controller.site import Site
from controller.site.resources import Demand, Sun
from planner.series import synthetic
from planner.series.sky import sky_over
from planner.series.synthetic import Values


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
    ghi_w_m2, air_c = _weather(site, sun_rng, notes)
    river_m3s = _river_m3s(site, river_rng, notes)
    wind_ms = _hub_wind_ms(site, wind_rng, notes)
    load_kw, feeder_kw = _by_feeder(site, _load_kw(site, load_rng, notes))
    return Year(
        pv_kw_per_kw=_pv_kw_per_kw(site, ghi_w_m2, air_c),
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


def _weather(site: Site, rng: np.random.Generator, notes: list[str]) -> tuple[Values, Values]:
    figures = site.sun or Sun()
    radiation = expected.monthly_radiation_kwh_m2_day(site)
    ghi_w_m2 = sky_over(site.site).synthetic_w_m2(rng, radiation, figures.cloud_persistence)
    return ghi_w_m2, synthetic.air_c(expected.monthly_air_c(site))


def _river_m3s(site: Site, rng: np.random.Generator, notes: list[str]) -> Values:
    if site.river and (flows := monthly_flow_m3s(site.river)):
        return synthetic.river_m3s(rng, flows, site.river.daily_noise)
    if site.hydro is None:
        return np.zeros(HOURS_PER_YEAR)
    notes.append("[river] gives no flows, so the turbine is assumed to have its design flow all year.")
    return np.full(HOURS_PER_YEAR, site.hydro.design_flow_m3s + _residual_m3s(site))


def _hub_wind_ms(site: Site, rng: np.random.Generator, notes: list[str]) -> Values:
    if site.wind and site.wind.speed_ms:
        speeds = synthetic.wind_ms(rng, site.wind.speed_ms, site.wind.weibull_k)
        return speeds * expected.hub_speed_ratio(site.wind, expected.site_turbine(site))
    return np.zeros(HOURS_PER_YEAR)


def _load_kw(site: Site, rng: np.random.Generator, notes: list[str]) -> Values:
    figures = site.demand or Demand()
    return synthetic.load_kw(rng, demand.daily_profile_kw(site), figures.daily_noise, figures.hourly_noise)


def _by_feeder(site: Site, load_kw: Values) -> tuple[Values, dict[str, Values]]:
    motors_kw = {
        name: motor.power_kw * np.tile([demand.share_of_hour(motor.hours, hour) for hour in range(24)], 365)
        for name, feeder in site.feeders.items()
        if (motor := feeder.motor)
    }
    all_motors_kw = sum(motors_kw.values(), np.zeros(HOURS_PER_YEAR))
    rest_kw = (load_kw - all_motors_kw).clip(0)
    shares = demand.feeder_shares(site)
    feeder_kw = {name: motors_kw.get(name, 0) + share * rest_kw for name, share in shares.items()}
    return all_motors_kw + rest_kw, feeder_kw


def _pv_kw_per_kw(site: Site, ghi_w_m2: Values, air_c: Values) -> Values:
    one_kw = expected.site_array(site).model_copy(update={"rated_kw": 1.0})
    on_panel = sky_over(site.site).tilted_w_m2(ghi_w_m2, expected.site_panel(site))
    hours = zip(on_panel.tolist(), air_c.tolist(), strict=True)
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
    residual_m3s = _residual_m3s(site)
    return np.array([hydro_output_kw(site.hydro, flow, residual_m3s) for flow in river_m3s.tolist()])


def _residual_m3s(site: Site) -> float:
    return site.river.residual_flow_m3s if site.river else 0.0
