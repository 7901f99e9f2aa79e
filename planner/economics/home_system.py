"""A solar home system: sized for the worst month by the usual rules of thumb, and priced from its parts."""

from typing import NamedTuple

from controller.models.battery import TYPICAL_USD_PER_KWH
from controller.models.prices import currency_per_usd
from controller.site import Site
from controller.site.planning import HomeSystem, Quote
from planner.economics.costing import terms_of
from planner.economics.money import capital_recovery_factor, replacement_factor
from planner.resources.year import Year
from planner.series.synthetic import monthly_means
from planner.simulation.designs import equipment_of

BATTERY_EFFICIENCY = 0.9
INVERTER_EFFICIENCY = 0.9
HEAT_DERATING = 0.89
INVERTER_MARGIN = 1.25
PEAK_HOURS = 3
"""A home whose peak is not known is taken to use its day's energy in this time."""
_LEAST_SUN_H = 0.1
_TYPICAL_USD = {
    "panel_per_w": 1.2,
    "battery_per_kwh": TYPICAL_USD_PER_KWH["lead-acid"],
    "controller_per_a": 3.0,
    "inverter_per_w": 0.3,
}


class HomeSizes(NamedTuple):
    panel_w: float
    panel_m2: float
    battery_ah: float
    controller_a: float
    inverter_w: float


def worst_sun_h(site: Site, year: Year) -> float:
    """As given, or from the array's output, so that tilt, sky and skyline count, but not its derating."""
    from_array_h = 24 * float(monthly_means(year.pv_kw_per_kw).min()) / equipment_of(site).pv.derating
    return site.planning.home_system.worst_sun_h or max(from_array_h, _LEAST_SUN_H)


def size_home_system(rules: HomeSystem, daily_wh: float, peak_w: float, worst_sun_h: float) -> HomeSizes:
    worst_yield_wh_m2 = 1000 * worst_sun_h * rules.module_efficiency * HEAT_DERATING
    panel_m2 = daily_wh / (worst_yield_wh_m2 * BATTERY_EFFICIENCY * INVERTER_EFFICIENCY)
    daily_ah = daily_wh / INVERTER_EFFICIENCY / rules.voltage_v
    return HomeSizes(
        panel_w=worst_yield_wh_m2 * panel_m2 / (worst_sun_h * HEAT_DERATING),
        panel_m2=panel_m2,
        battery_ah=daily_ah / rules.depth_of_discharge * rules.autonomy_days,
        controller_a=peak_w / rules.voltage_v,
        inverter_w=INVERTER_MARGIN * peak_w,
    )


def part_prices(site: Site) -> dict[str, float]:
    given = {key: getattr(site.planning.home_system, key) for key in _TYPICAL_USD}
    return {
        key: _TYPICAL_USD[key] * currency_per_usd(site, f"planning.home_system.{key}")
        if price is None
        else price
        for key, price in given.items()
    }


def price_home_system(site: Site, sizes: HomeSizes) -> Quote:
    """New batteries are spread evenly over the years, as part of the upkeep."""
    rules, prices, rate = site.planning.home_system, part_prices(site), terms_of(site).rate
    battery = prices["battery_per_kwh"] * sizes.battery_ah * rules.voltage_v / 1000
    capital = (
        battery
        + prices["panel_per_w"] * sizes.panel_w
        + prices["controller_per_a"] * sizes.controller_a
        + prices["inverter_per_w"] * sizes.inverter_w
    )
    renewals = battery * float(replacement_factor(rules.battery_life_years, rules.life_years, rate))
    upkeep = rules.upkeep_share * capital + renewals * capital_recovery_factor(rate, rules.life_years)
    return Quote.model_construct(capital=capital, upkeep_per_year=upkeep, life_years=rules.life_years)
