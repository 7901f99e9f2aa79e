"""The site's equipment in the solver's terms, with its physical limits and no operating rules."""

from collections.abc import Mapping, Sequence
from math import inf

from controller.control.layout import layout_of
from controller.control.lookahead.prices import Prices
from controller.control.lookahead.problem import Engine, Pump, Series, Storage
from controller.control.lookahead.steps import pump_windows
from controller.models.battery import one_way_efficiency
from controller.models.dispatch_rules import INPUT_SHARE
from controller.models.fuel import genset_fuel_l_per_h, min_load_kw, usable_kw
from controller.models.prices import running_fuel_price_per_l
from controller.site.feeders import Deferrable
from controller.site.plant import OtherSource, Pv, WindTurbine
from controller.site.schema import Site


def by_bus(
    site: Site,
    hydro_kw: Series,
    pv_kw: Series,
    wind_kw: Series,
    by_role_kw: Mapping[str, Series] | None = None,
) -> tuple[list[float], list[float]]:
    """Renewable power on the AC bus, and at the battery's terminals. `by_role_kw` has the other kinds."""
    connection = site.hydro.connection if site.hydro else "parallel"
    share = INPUT_SHARE if connection == "inverter-input" else 1.0
    totals_kw = dict.fromkeys(("ac", "dc"), [0.0] * len(hydro_kw))
    totals_kw["dc" if connection == "battery" else "ac"] = [share * kw for kw in hydro_kw]
    others = [(each, by_role_kw[role]) for role, each in site.other_sources.items()] if by_role_kw else []
    followers: list[tuple[Pv | WindTurbine | OtherSource | None, Series]]
    followers = [(site.pv, pv_kw), (site.wind_turbine, wind_kw), *others]
    for source, power_kw in followers:
        if source:
            totals_kw[source.coupling] = [
                a + b for a, b in zip(totals_kw[source.coupling], power_kw, strict=True)
            ]
    return totals_kw["ac"], totals_kw["dc"]


def plain_storage(site: Site, prices: Prices, soc_pct: float) -> Storage | None:
    """The battery and inverter as the optimiser sees them. None with no inverter."""
    battery, inverter = site.battery, site.inverter
    if inverter is None:
        return None
    if battery is None:
        return Storage(0.0, 0.0, 0.0, 0.0, 0.0, 1.0, inverter.rated_kw, inverter.efficiency, 0.0, ())
    kwh_per_pct = battery.capacity_kwh / 100
    return Storage(
        start_kwh=soc_pct * kwh_per_pct,
        min_kwh=battery.min_soc_pct * kwh_per_pct,
        max_kwh=battery.max_soc_pct * kwh_per_pct,
        charge_limit_kw=battery.charge_limit_kw,
        discharge_limit_kw=battery.discharge_limit_kw,
        one_way_efficiency=one_way_efficiency(battery),
        inverter_kw=inverter.rated_kw,
        inverter_efficiency=inverter.efficiency,
        wear_cost_per_kwh=prices.wear_per_kwh,
        end_values=((battery.capacity_kwh, prices.energy_per_kwh),),
        charger_kw=inverter.charges_kw if layout_of(site).on_input else inf,
    )


def plain_engine(site: Site) -> Engine | None:
    """The genset's limits and costs as the optimiser sees them. None with no genset."""
    genset = site.genset
    if genset is None:
        return None
    price_per_l = running_fuel_price_per_l(site)
    return Engine(
        # Only in parallel can it be made to give more than is taken.
        min_kw=min_load_kw(genset) if genset.connection == "parallel" else 0.0,
        rated_kw=usable_kw(genset),
        running_cost_per_h=genset_fuel_l_per_h(genset, 0.0) * price_per_l,
        cost_per_kwh=genset.fuel_l_per_kwh * price_per_l,
        start_cost=genset.start_cost,
    )


def switched_pumps(site: Site) -> dict[str, Deferrable]:
    """A pump with no relay cannot be planned. It is part of the load."""
    return {name: each.deferrable for name, each in site.feeders.items() if each.deferrable and each.relay}


def plain_pump(
    name: str,
    pump: Deferrable,
    prices: Prices,
    edges_s: Sequence[float],
    owed_from_s: float,
    in_tank_kwh: float = 0.0,
) -> Pump:
    """A deferrable load as the optimiser sees it: when it may run, and the energy that is due."""
    most_kw, due_kwh = pump_windows(pump, edges_s, owed_from_s)
    return Pump(
        name, prices.lost_per_kwh[name], most_kw, due_kwh, pump.daily_kwh + pump.store_kwh, in_tank_kwh
    )
