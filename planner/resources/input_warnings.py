"""Inputs that are allowed, but are more often a slip than meant. Each would change a study without a sign."""

from collections.abc import Iterator
from dataclasses import replace

from controller.almanac.calendar import MONTH_NAMES
from controller.models import expected
from controller.models.hydro import water_power_kw
from controller.site import Site
from planner.resources.year import Year

_RULES_APART = 0.2
_RATING_APART = 1.25
_RIVER_OVER_TURBINE = 200
_TROPICAL_DEG = 10
"""Nearer the equator than this, it matters little which way a panel faces."""


def with_input_warnings(site: Site, year: Year) -> Year:
    warnings = (*_sunshine(site), *_panel(site), *_river(site, year), *_turbine(site))
    return replace(year, notes=(*year.notes, *warnings))


def _sunshine(site: Site) -> Iterator[str]:
    figures = site.sun
    if not (figures and figures.sunshine_h) or figures.file or figures.radiation_kwh_m2_day:
        return
    if figures.angstrom_coefficients or "angstrom" in figures.model_fields_set:
        return
    used = expected.monthly_radiation_kwh_m2_day(site)
    by_latitude = site.model_copy(update={"sun": figures.model_copy(update={"angstrom": "latitude"})})
    month = used.index(min(used))
    other = expected.monthly_radiation_kwh_m2_day(by_latitude)[month]
    if abs(other - used[month]) > _RULES_APART * used[month]:
        yield (
            f"sun.angstrom: the rules disagree here. The sunshine of {MONTH_NAMES[month]} gives "
            f'{used[month]:.2f} kWh/m² a day by "gopinathan", which is used, and {other:.2f} by "latitude". '
            "Choose one, or give radiation_kwh_m2_day."
        )


def _panel(site: Site) -> Iterator[str]:
    latitude_deg, panel = site.site.latitude_deg, expected.site_panel(site)
    equator, azimuth_deg = ("south", 180) if latitude_deg > 0 else ("north", 0)
    off_deg = abs((panel.azimuth_deg - azimuth_deg + 180) % 360 - 180)
    if abs(latitude_deg) > _TROPICAL_DEG and panel.tilt_deg and off_deg > 135:
        yield (
            f"pv.azimuth_deg: {panel.azimuth_deg:g} faces away from the equator. "
            f"Give {azimuth_deg} for {equator}, or leave it out."
        )


def _river(site: Site, year: Year) -> Iterator[str]:
    river = site.river
    if river is None:
        return
    if river.catchment_km2 and not (river.gauge or river.runoff) and year.river_m3s.any():
        yield (
            "river.catchment_km2 is not used: the flows are taken as those at the intake. "
            "If they are a gauge's, add [river.gauge] with its area_km2."
        )
    mean_m3s = float(year.river_m3s.mean())
    if site.hydro and river.flow_m3s and mean_m3s > _RIVER_OVER_TURBINE * site.hydro.design_flow_m3s:
        yield (
            f"river.flow_m3s: a mean of {mean_m3s:,.1f} m³/s is {mean_m3s / site.hydro.design_flow_m3s:,.0f} "
            "times the turbine's flow. If the figures are in L/s, divide them by 1,000."
        )


def _turbine(site: Site) -> Iterator[str]:
    turbine, frequency_hz = site.hydro, site.site.frequency_hz
    if turbine is None:
        return
    flow_m3s = turbine.design_flow_m3s * turbine.max_flow_ratio
    most_kw = water_power_kw(flow_m3s, turbine.net_head_m, turbine.efficiency)
    if turbine.rated_kw > _RATING_APART * most_kw:
        yield (
            f"hydro.rated_kw: {turbine.rated_kw:g} kW is paid for, but the head, flow and efficiency give "
            f"only {most_kw:,.1f} kW. Change design_flow_m3s with the rating."
        )
    if "speed_rpm" not in turbine.model_fields_set and 60 * frequency_hz % turbine.speed_rpm:
        yield (
            f"hydro.speed_rpm: the default of {turbine.speed_rpm:g} does not give {frequency_hz:g} Hz. "
            f"Give {30 * frequency_hz:g} for a generator of four poles."
        )
