"""What a site's sources should give at a time of year, from the site file's monthly figures alone.

`local_s` is the village's wall clock, as in `Now`. Data files are not read here.
"""

from functools import lru_cache

from controller.almanac import sun
from controller.almanac.calendar import day_of_year, month_of
from controller.almanac.elementwise import Numbers
from controller.models import wind
from controller.models.hydro import hydro_output_kw
from controller.models.pv import faiman_cell_c, pv_power_kw
from controller.models.river import monthly_flow_m3s
from controller.site.plant import Pv, WindTurbine
from controller.site.resources import Sun, Wind
from controller.site.schema import Site, Village

USUAL_CLEARNESS = 0.5
"""Stands in where the site file says nothing of the sun."""
_NO_SUN_FIGURES = Sun()


def sunshine_clearness(village: Village, figures: Sun, sunshine_h: float, day: int) -> float:
    """The clearness index for these hours of sunshine, by Ångström's relation."""
    length_h = sun.day_length_h(village.latitude_deg, day)
    sunny_share = min(1.0, sunshine_h / length_h) if length_h else 0.0
    if figures.angstrom_coefficients:
        a, b = figures.angstrom_coefficients
    elif figures.angstrom == "latitude":
        a, b = sun.latitude_coefficients(village.latitude_deg, sunny_share)
    else:
        a, b = sun.gopinathan_coefficients(village.latitude_deg, village.altitude_m, sunny_share)
    return sun.angstrom_clearness(a, b, sunny_share)


@lru_cache(maxsize=16)
def _monthly_radiation(village: Village, figures: Sun) -> tuple[float, ...]:
    if figures.radiation_kwh_m2_day:
        return figures.radiation_kwh_m2_day
    hours = figures.sunshine_h
    return tuple(
        sun.extraterrestrial_kwh_m2_day(village.latitude_deg, day)
        * (sunshine_clearness(village, figures, hours[index], day) if hours else USUAL_CLEARNESS)
        for index, day in enumerate(sun.MEAN_DAYS)
    )


def monthly_radiation_kwh_m2_day(site: Site) -> tuple[float, ...]:
    """On level ground."""
    return _monthly_radiation(site.site, site.sun or _NO_SUN_FIGURES)


def monthly_air_c(site: Site) -> tuple[float, ...]:
    """Each month's mean air temperature: the site file's, or an estimate from latitude and altitude."""
    if site.sun and site.sun.air_c:
        return site.sun.air_c
    # A rough yearly mean: 29 °C in tropical lowlands, less 5.5 °C for each km of height.
    beyond_tropics_deg = max(0.0, abs(site.site.latitude_deg) - 15)
    return (29 - 0.55 * beyond_tropics_deg - 0.0055 * site.site.altitude_m,) * 12


def site_array(site: Site) -> Pv:
    """The site's PV array, or else 1 kW with the usual settings."""
    return site.pv or Pv(rated_kw=1)


def site_panel(site: Site) -> sun.Panel:
    """The array's orientation and surroundings. By default it faces the equator."""
    array, figures = site_array(site), site.sun or _NO_SUN_FIGURES
    azimuth_deg = array.azimuth_deg
    if azimuth_deg is None:
        azimuth_deg = 180 if site.site.latitude_deg >= 0 else 0
    return sun.Panel(array.tilt_deg, azimuth_deg, figures.sky_model, figures.albedo, figures.horizon_deg)


def array_kw(array: Pv, irradiance_w_m2: Numbers, air_c: Numbers) -> Numbers:
    """What the array gives under this light on its panels."""
    cell_c = faiman_cell_c(air_c, irradiance_w_m2)
    coefficient = array.temperature_coefficient_per_c
    return pv_power_kw(array.rated_kw, array.derating, irradiance_w_m2, cell_c, coefficient)


def _pv_kw(site: Site, local_s: float, clearness: float) -> float:
    village, day = site.site, day_of_year(local_s)
    angle_deg = sun.hour_angle_deg(day, local_s % 86_400 / 3600, village.longitude_deg, village.utc_offset_h)
    sunset_deg = sun.sunset_angle_deg(village.latitude_deg, day)
    if site.pv is None or abs(angle_deg) >= sunset_deg:
        return 0.0
    day_wh_m2 = 1000 * clearness * sun.extraterrestrial_kwh_m2_day(village.latitude_deg, day)
    diffuse_wh_m2 = day_wh_m2 * sun.monthly_diffuse_share(clearness, sunset_deg)
    global_w_m2 = day_wh_m2 * sun.global_share_per_h(angle_deg, sunset_deg)
    diffuse_w_m2 = min(global_w_m2, diffuse_wh_m2 * sun.diffuse_share_per_h(angle_deg, sunset_deg))
    on_panel = sun.tilted_w_m2(
        global_w_m2, diffuse_w_m2, village.latitude_deg, day, angle_deg, site_panel(site)
    )
    return array_kw(site.pv, on_panel, monthly_air_c(site)[month_of(local_s) - 1])


def expected_pv_kw(site: Site, local_s: float) -> float:
    """Under the month's average sky."""
    index = month_of(local_s) - 1
    radiation = monthly_radiation_kwh_m2_day(site)[index]
    return _pv_kw(site, local_s, sun.clearness(radiation, site.site.latitude_deg, sun.MEAN_DAYS[index]))


def clear_sky_pv_kw(site: Site, local_s: float) -> float:
    """Never less than the average sky gives, whose diffuse light can be the greater at dawn and dusk."""
    clear_kw = _pv_kw(site, local_s, sun.clear_day_clearness(site.site.altitude_m))
    return max(clear_kw, expected_pv_kw(site, local_s))


def site_turbine(site: Site) -> WindTurbine:
    """The site's wind turbine, or else 1 kW with the usual settings."""
    return site.wind_turbine or WindTurbine(rated_kw=1)


def power_curve(turbine: WindTurbine) -> wind.PowerCurve:
    """The wind turbine's cut-in, rated and furling speeds."""
    return wind.PowerCurve(turbine.cut_in_ms, turbine.rated_ms, turbine.furling_ms)


def hub_speed_ratio(figures: Wind, turbine: WindTurbine) -> float:
    """The wind speed at hub height, divided by the speed at the height of the measurement."""
    return wind.sheared_speed_ms(1, figures.height_m, turbine.hub_height_m, figures.shear)


def density_ratio(site: Site) -> float:
    """The village's air against the sea-level air for which turbines are rated."""
    given = site.wind and site.wind.air_density_kg_m3
    return (given or wind.air_density_kg_m3(site.site.altitude_m)) / wind.SEA_LEVEL_DENSITY_KG_M3


def expected_wind_kw(site: Site, local_s: float) -> float:
    """The month's mean output."""
    turbine, figures = site.wind_turbine, site.wind
    if not (turbine and figures and figures.speed_ms):
        return 0.0
    hub_ms = figures.speed_ms[month_of(local_s) - 1] * hub_speed_ratio(figures, turbine)
    share = wind.capacity_factor(hub_ms, power_curve(turbine), figures.weibull_k)
    return turbine.rated_kw * share * density_ratio(site)


def expected_hydro_kw(site: Site, local_s: float) -> float:
    """What the month's mean flow allows. With no figures for the river, what the design flow does."""
    if site.hydro is None:
        return 0.0
    flows = monthly_flow_m3s(site.river)
    if not (site.river and flows):
        return hydro_output_kw(site.hydro, site.hydro.design_flow_m3s)
    return hydro_output_kw(site.hydro, flows[month_of(local_s) - 1], site.river.residual_flow_m3s)
