"""What a village has to work with: sun, river, wind and demand, as plain data for printing and for JSON."""

from collections.abc import Sequence
from math import sqrt
from typing import Any, get_args

import numpy as np

from controller.almanac import sun
from controller.almanac.calendar import DAYS_IN_MONTH, yearly_mean
from controller.models import demand, expected, hydro, pv, river, wind
from controller.site import Site
from controller.site.plant import Hydro
from controller.site.resources import River, Runoff, Wind
from planner.resources.turbine import cost_at, proposed_turbine, scheme_of
from planner.resources.year import MONTHLY_RAIN_WARNING, Year, river_record
from planner.series.synthetic import MONTH_OF_HOUR, Values, monthly_means

Facts = dict[str, Any]

DURATION_PERCENTS = (5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 95)
PROPOSED_PERCENTS = (95, 70, 50, 30)
ROTOR_EFFICIENCY = 0.35
"""From wind to wire, for the rotor's size."""
STEEPEST_TILT_DEG = 90


def assess(site: Site, year: Year) -> Facts:
    """Lists of twelve run from January. A resource that the site lacks is None."""
    radiation = tuple((monthly_means(year.ghi_w_m2) * 24 / 1000).tolist())
    notes = list(year.notes)
    if not (site.sun or site.pv):
        notes.append("The site file has no [sun], so the radiation shown is only a guess.")
    if site.river and site.river.runoff and MONTHLY_RAIN_WARNING not in notes:
        notes.append(MONTHLY_RAIN_WARNING)
    return {
        "site": site.site.id,
        "ghi_kwh_m2_day": list(radiation),
        "sun": _sun(site, year, radiation),
        "river": _river(site, site.river, year) if site.river and year.river_m3s.any() else None,
        "hydro": _hydro(site.hydro, site.river or River(), year) if site.hydro else None,
        "wind": _wind(site, site.wind, year) if site.wind and year.wind_ms.any() else None,
        "demand": _demand(site, year) if year.load_kw.any() else None,
        "proposed_hydro": _proposed_hydro(site, year),
        "notes": notes,
    }


def tilted_months(radiation: Sequence[float], latitude_deg: float, panel: sun.Panel) -> tuple[float, ...]:
    return tuple(sun.tilted_kwh_m2_day(h, latitude_deg, month, panel) for month, h in enumerate(radiation, 1))


def best_tilts_deg(
    radiation: Sequence[float], latitude_deg: float, panel: sun.Panel
) -> tuple[list[int], int]:
    """For each month, and for the year. A negative tilt faces the opposite way."""
    turned = panel._replace(azimuth_deg=(panel.azimuth_deg + 180) % 360)
    by_tilt = {
        tilt: tilted_months(
            radiation, latitude_deg, (panel if tilt >= 0 else turned)._replace(tilt_deg=abs(tilt))
        )
        for tilt in sorted(range(-45, STEEPEST_TILT_DEG + 1), key=abs)
    }
    monthly = [max(by_tilt, key=lambda tilt: by_tilt[tilt][month]) for month in range(12)]
    return monthly, max(by_tilt, key=lambda tilt: yearly_mean(by_tilt[tilt]))


def _sun(site: Site, year: Year, radiation: tuple[float, ...]) -> Facts:
    latitude, panel, array = site.site.latitude_deg, expected.site_panel(site), expected.site_array(site)
    clearness = [sun.clearness(h, latitude, day) for h, day in zip(radiation, sun.MEAN_DAYS, strict=True)]
    air_c = monthly_means(year.air_c).tolist()
    monthly_tilts, yearly_tilt = best_tilts_deg(radiation, latitude, panel)
    faiman_c = pv.faiman_cell_c(year.air_c, year.ghi_w_m2)
    from_file = None if year.panel_w_m2 is None else (monthly_means(year.panel_w_m2) * 24 / 1000).tolist()
    figures = site.sun
    return {
        "mean_kwh_m2_day": yearly_mean(radiation),
        "day_length_h": [sun.day_length_h(latitude, day) for day in sun.MEAN_DAYS],
        "extraterrestrial_kwh_m2_day": [
            sun.extraterrestrial_kwh_m2_day(latitude, day) for day in sun.MEAN_DAYS
        ],
        "clearness": clearness,
        "diffuse_share": [
            sun.monthly_diffuse_share(k, sun.sunset_angle_deg(latitude, day))
            for k, day in zip(clearness, sun.MEAN_DAYS, strict=True)
        ],
        "tilt_deg": panel.tilt_deg if year.panel_tilt_deg is None else year.panel_tilt_deg,
        "panel_from_file": from_file is not None,
        "level_estimated": bool(
            from_file and figures and not (figures.sunshine_h or figures.radiation_kwh_m2_day)
        ),
        "sky_model": panel.sky_model,
        "tilted_kwh_m2_day": {
            model: from_file or list(tilted_months(radiation, latitude, panel._replace(sky_model=model)))
            for model in get_args(sun.SkyModel)
        },
        "best_tilt_deg": monthly_tilts,
        "best_yearly_tilt_deg": yearly_tilt,
        "air_c": air_c,
        "cell_c": {
            "evans": [pv.evans_cell_c(air, k, array.noct_c) for air, k in zip(air_c, clearness, strict=True)],
            "faiman": _weighted_by_light(faiman_c, year.ghi_w_m2),
        },
        "pv_kwh_per_kw": float(year.pv_kw_per_kw.sum()),
        "pv_kwh": float(year.pv_kw_per_kw.sum()) * array.rated_kw if site.pv else None,
    }


def _weighted_by_light(values: Values, light: Values) -> list[float]:
    weights = light + 1e-9
    return list((np.bincount(MONTH_OF_HOUR, values * weights) / np.bincount(MONTH_OF_HOUR, weights)).tolist())


def river_flows_m3s(site: Site, figures: River, year: Year) -> Values:
    """For the duration curve. A long record knows the droughts and floods that one year leaves out."""
    flows = river_record(site, figures).values if figures.file else year.river_m3s
    return flows[~np.isnan(flows)]


def _river(site: Site, figures: River, year: Year) -> Facts:
    curve = river.duration_curve(river_flows_m3s(site, figures, year).tolist())
    return {
        "flow_m3s": monthly_means(year.river_m3s).tolist(),
        "mean_m3s": float(year.river_m3s.mean()),
        "estimates_m3s": {name: list(q) for name, q in river.monthly_flow_estimates_m3s(figures).items()},
        "duration_m3s": {str(pct): river.flow_exceeded_m3s(curve, pct / 100) for pct in DURATION_PERCENTS},
        "runoff": _runoff(figures.runoff, figures.catchment_km2 or 0) if figures.runoff else None,
    }


def _runoff(figures: Runoff, area_km2: float) -> Facts:
    number = river.weighted_curve_number((land.share, land.curve_number) for land in figures.land)
    runoff_mm = [river.runoff_mm(rain, number) for rain in figures.rain_mm]
    peak_h = None
    if figures.length_m and figures.slope_pct:
        peak_h = river.time_to_peak_h(figures.length_m, number, figures.slope_pct)
    return {
        "curve_number": number,
        "retention_mm": river.retention_mm(number),
        "runoff_mm": runoff_mm,
        "time_to_peak_h": peak_h,
        "peak_flow_m3s": [river.peak_flow_m3s(area_km2, mm, peak_h) for mm in runoff_mm] if peak_h else None,
    }


def _hydro(plant: Hydro, figures: River, year: Year) -> Facts:
    flow_m3s, gross_m = plant.design_flow_m3s, figures.gross_head_m or plant.net_head_m
    power_kw = hydro.water_power_kw(flow_m3s, plant.net_head_m, plant.efficiency)
    specific_speed = hydro.specific_speed(plant.speed_rpm, power_kw, plant.net_head_m)
    by_head, by_speed = (
        hydro.turbines_for_head(plant.net_head_m),
        hydro.turbines_for_specific_speed(specific_speed),
    )
    bore_m = hydro.penstock_diameter_m(flow_m3s, gross_m)
    friction_bore_m = figures.penstock_length_m and hydro.penstock_friction_diameter_m(
        flow_m3s, gross_m, figures.penstock_length_m, figures.manning_n
    )
    runner = hydro.crossflow_runner(plant.net_head_m, flow_m3s, plant.speed_rpm)
    return {
        "design_power_kw": power_kw,
        "mean_kw": monthly_means(year.hydro_kw).tolist(),
        "energy_kwh": float(year.hydro_kw.sum()),
        "running_h": int((year.hydro_kw > 0).sum()),
        "speed_rpm": plant.speed_rpm,
        "specific_speed": specific_speed,
        "turbines_by_head": by_head,
        "turbines_by_specific_speed": by_speed,
        "turbines": [kind for kind in by_head if kind in by_speed],
        "crossflow_runner": runner._asdict() if "cross-flow" in by_head else None,
        "penstock": {
            "diameter_m": bore_m,
            "friction_diameter_m": friction_bore_m,
            "wall_mm": hydro.penstock_wall_mm(max(bore_m, friction_bore_m or 0)),
        },
    }


def _proposed_hydro(site: Site, year: Year) -> Facts | None:
    """For a river with a head but no turbine: what each of several design flows would give and cost."""
    if not (site.river and (scheme := scheme_of(site))):
        return None
    turbine, residual_m3s, sizes = proposed_turbine(scheme), site.river.residual_flow_m3s, []
    for pct in PROPOSED_PERCENTS:
        if (flow_m3s := float(np.quantile(year.river_m3s, 1 - pct / 100)) - residual_m3s) > 0:
            rated_kw = flow_m3s / turbine.design_flow_m3s
            sized = turbine.model_copy(update={"rated_kw": rated_kw, "design_flow_m3s": flow_m3s})
            sizes.append(
                {"reached_pct": pct, "design_flow_m3s": flow_m3s, "rated_kw": rated_kw}
                | {"energy_kwh": float(hydro.hydro_output_kw(sized, year.river_m3s, residual_m3s).sum())}
                | {"capital": cost_at(scheme, rated_kw).capital}
            )
    return {"turbine": turbine.part_flow, "net_head_m": turbine.net_head_m, "sizes": sizes}


def _wind(site: Site, figures: Wind, year: Year) -> Facts:
    turbine, mean_ms = expected.site_turbine(site), float(year.wind_ms.mean())
    density = expected.density_ratio(site) * wind.SEA_LEVEL_DENSITY_KG_M3
    suited = wind.design_curve(mean_ms)
    return {
        "hub_height_m": turbine.hub_height_m,
        "hub_speed_ms": monthly_means(year.wind_ms).tolist(),
        "mean_hub_speed_ms": mean_ms,
        "weibull_k": figures.weibull_k,
        "weibull_c_ms": wind.weibull_scale_ms(mean_ms, figures.weibull_k),
        "air_density_kg_m3": density,
        "suited_speeds": suited._asdict(),
        "suited_capacity_factor": wind.capacity_factor(mean_ms, suited, figures.weibull_k),
        "rated_kw": turbine.rated_kw,
        "rotor_diameter_m": sqrt(
            turbine.rated_kw / wind.rotor_power_kw(1, turbine.rated_ms, ROTOR_EFFICIENCY)
        ),
        "capacity_factor": float(year.wind_kw_per_kw.mean()),
        "energy_kwh": float(year.wind_kw_per_kw.sum()) * turbine.rated_kw,
    }


def _demand(site: Site, year: Year) -> Facts:
    daily_kwh = 24 * float(year.load_kw.mean())
    by_priority: dict[int, float] = {}
    for name, feeder_kw in year.feeder_kw.items():
        priority = site.feeders[name].priority
        by_priority[priority] = by_priority.get(priority, 0) + 24 * float(feeder_kw.mean())
    pumped_kwh = sum(demand.deferrable_kwh_day(site, m) * days for m, days in enumerate(DAYS_IN_MONTH, 1))
    survey, growth = (site.demand.survey, site.demand.growth) if site.demand else ({}, None)
    later = growth and {
        "years": growth.years,
        "population": demand.grown_population(growth.population, growth.rate, growth.years),
        "daily_kwh": daily_kwh if growth.apply else demand.grown_kwh_day(daily_kwh, growth, growth.years),
    }
    return {
        "daily_kwh": daily_kwh,
        "peak_kw": float(year.load_kw.max()),
        "load_factor": float(year.load_kw.mean() / year.load_kw.max()),
        "profile_kw": year.load_kw.reshape(365, 24).mean(axis=0).tolist(),
        "mean_kw": monthly_means(year.load_kw).tolist(),
        "by_priority_kwh_day": {str(priority): kwh for priority, kwh in sorted(by_priority.items())},
        "deferrable_kwh_day": pumped_kwh / 365,
        "survey_kwh_day": {name: demand.class_kwh_day(users) for name, users in survey.items()},
        "growth": later,
    }
