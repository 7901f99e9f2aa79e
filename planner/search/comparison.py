"""Each way to light a home, as what its household would pay a month."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.models.prices import has_exchange_rate
from controller.site import Site
from controller.site.planning import Home, Quote
from planner.economics.appraisal import households_of, sun_notes
from planner.economics.costing import delivered_share, price_notes, terms_of, village_works
from planner.economics.home_system import PEAK_HOURS, price_home_system, size_home_system, worst_sun_h
from planner.economics.money import level_yearly_cost
from planner.resources.year import Year
from planner.search.ranking import rank, refined
from planner.search.space import designs_on, likely_sizes
from planner.series.synthetic import Values
from planner.simulation.designs import (
    BATTERY,
    PARTS,
    Facts,
    design_from,
    design_of,
    spell_design,
)
from planner.simulation.layout import CHANGEOVER, connections_of
from planner.simulation.operation import Operation

HOME_SYSTEM = "solar home system"
KEROSENE = "kerosene"
_SINGLE_SOURCE_SHORTAGE = 0.05
"""A plant of one source is allowed at least this, as a home system in effect is."""


class Shared(NamedTuple):
    """A supply for the whole village. Its households bear all of its cost, each in proportion to its use."""

    option: str
    basis: str
    capital: float
    cost_per_year: float
    """With the capital paid off over the project's life."""
    price_per_kwh: float = 0.0
    unserved_fraction: float = 0.0
    co2_kg: float | None = None


def compare(site: Site, year: Year, design: Values | None = None) -> Facts:
    """With the site's own plant, unless another design is given."""
    own = design_of(site) if design is None else design
    notes = [*year.notes, *([] if site.planning.home_system.worst_sun_h else sun_notes(site))]
    homes = site.planning.homes or {"household": _even_home(site, year)}
    quoted = set.intersection(*({name.lower() for name in home.schemes} for home in homes.values()))
    shared = list(_shared_supplies(Operation(site, year), own, quoted, notes)) if year.load_kw.any() else []
    sun_h = worst_sun_h(site, year)
    rows = [_home(site, name, home, sun_h, shared, _share(site, homes, home)) for name, home in homes.items()]
    rules = site.planning.home_system
    prices = (rules.panel_per_w, rules.battery_per_kwh, rules.controller_per_a, rules.inverter_per_w)
    if None in prices and not all(home.home_system for home in homes.values()):
        notes.append("Rough typical prices stand in for a home system's parts (planning.home_system).")
    if not site.planning.homes:
        notes.append(
            "Each household has an even share of all the demand. Describe [planning.homes] to change that."
        )
    if site.planning.kerosene is None:
        notes.append("Kerosene is left out. Add [planning.kerosene] with cost_per_year.")
    head = {"site": site.site.id, "currency": site.site.currency, "worst_sun_h": sun_h}
    return head | {"homes": rows, "notes": list(dict.fromkeys(notes))}


def _even_home(site: Site, year: Year) -> Home:
    households = households_of(site)
    if not households:
        raise InputError(
            "planning.households: missing. Add how many there are, or describe [planning.homes]."
        )
    if not year.load_kw.any():
        raise InputError("demand: there is none to compare for. Add [demand], or describe [planning.homes].")
    connected = site.lines.figures.connected_share if site.lines and site.lines.figures else 1.0
    daily_wh = 24_000 * float(year.load_kw.mean()) * delivered_share(site) / connected / households
    return Home.model_construct(count=households, daily_wh=daily_wh)


def _share(site: Site, homes: Mapping[str, Home], home: Home) -> float:
    """One household's part of what the village pays."""
    described = sum(kind.count for kind in homes.values())
    households = site.planning.households or described
    if described > households:  # then each kind is a case of its own: the village, if all were like it
        return 1 / households
    return home.daily_wh * described / (households * sum(k.count * k.daily_wh for k in homes.values()))


def _shared_supplies(
    operation: Operation, own: Values, quoted: set[str], notes: list[str]
) -> Iterator[Shared]:
    site = operation.site
    terms, plants = terms_of(site), {}
    if own[:BATTERY].any():
        plants["this site's plant"] = rank(operation, own[None]).row(0)
    for name in ("hydro", "wind"):
        if name not in quoted and (plant := _single_source(operation, name, notes)):
            plants[f"village {name}"] = plant
    if plants:
        notes.extend(price_notes(site, np.array([design_from(plant) for plant in plants.values()])))
    for option, plant in plants.items():
        if plant["served_kwh"]:
            yield Shared(
                option,
                spell_design(plant),
                plant["capital"],
                plant["npc"] * terms.recovery_factor,
                unserved_fraction=plant["unserved_kwh"] / (plant["served_kwh"] + plant["unserved_kwh"]),
                co2_kg=plant["fuel_l"] * site.planning.diesel_co2_kg_per_l,
            )
    grid = site.planning.grid
    if grid is None or grid.distance_km is None:
        notes.append("The grid is left out. Add [planning.grid] with its costs and distance_km.")
        return
    line = grid.distance_km * grid.cost_per_km
    yearly = level_yearly_cost(line, grid.distance_km * grid.upkeep_per_km_year, terms.years, terms.rate)
    village_capital, village_npc = village_works(site)
    capital, yearly = line + village_capital, yearly + village_npc * terms.recovery_factor
    price_per_kwh = grid.price_per_kwh / delivered_share(site)
    yield Shared("grid", f"{grid.distance_km:g} km of line", capital, yearly, price_per_kwh)


def _single_source(operation: Operation, name: str, notes: list[str]) -> Facts | None:
    """The cheapest plant of this source alone, with a battery if it needs one."""
    site, likely = operation.site, likely_sizes(operation)
    if not any(likely[f"{name}_kw"]):
        return None
    if not has_exchange_rate(site):
        notes.append(f"Village {name} is left out. Add currency_per_usd to [planning], for typical prices.")
        return None
    searched = (f"{name}_kw", "battery_kwh", "inverter_kw")
    axes = {part.axis: likely[part.axis] if part.axis in searched else [0.0] for part in PARTS}
    shortage = max(site.planning.search.max_shortage, _SINGLE_SOURCE_SHORTAGE)
    limits = site.planning.search.model_copy(update={"max_shortage": shortage, "min_renewable": 0})
    if name == "wind" and CHANGEOVER in connections_of(site):
        notes.append("Village wind is left out: it needs a battery, which this plant's changeover rules out.")
        return None
    coarse = rank(operation, designs_on(site, axes))._replace(limits=limits)
    found = refined(coarse, operation, axes).summary(top=1)
    if found["best"] is None:
        least = found["nearest"]["shortage_fraction"]
        notes.append(f"Village {name} is left out: alone, it falls {least:.0%} short of the demand at best.")
    best: Facts | None = found["best"]
    return best


def _home(site: Site, name: str, home: Home, sun_h: float, shared: list[Shared], share: float) -> Facts:
    planning, rate, yearly_kwh = site.planning, terms_of(site).rate, home.daily_wh * 365 / 1000
    peak_w = home.peak_w or home.daily_wh / PEAK_HOURS
    sizes = size_home_system(planning.home_system, home.daily_wh, peak_w, sun_h)
    kerosene = planning.kerosene

    def row(option: str, basis: str, capital: float, yearly: float, **more: float | None) -> Facts:
        payback = capital / kerosene.cost_per_year if kerosene and kerosene.cost_per_year else None
        money = {"capital": capital, "monthly_payment": yearly / 12, "per_kwh": yearly / yearly_kwh}
        others = {"unserved_fraction": None, "co2_kg": None, "kerosene_payback_years": payback}
        return {"option": option, "basis": basis} | money | others | more

    def quoted(option: str, basis: str, quote: Quote, homes: float) -> Facts:
        yearly = level_yearly_cost(quote.capital, quote.upkeep_per_year, quote.life_years, rate)
        return row(option, basis, quote.capital / homes, yearly / homes)

    source = "quoted" if home.home_system else "from parts"
    basis = f"{sizes.panel_w:,.0f} W, {sizes.battery_ah:,.0f} Ah; {source}"
    own = home.home_system or price_home_system(site, sizes)
    options = [quoted(HOME_SYSTEM, basis, own, 1) | {"co2_kg": 0.0}]
    for scheme, quote in home.schemes.items():
        options.append(quoted(f"village {scheme}", f"quoted, for {home.count:g} homes", quote, home.count))
    schemes = {f"village {scheme.lower()}" for scheme in home.schemes}
    for supply in (supply for supply in shared if supply.option not in schemes):
        yearly = share * supply.cost_per_year + supply.price_per_kwh * yearly_kwh
        more = {
            "unserved_fraction": supply.unserved_fraction,
            "co2_kg": supply.co2_kg and share * supply.co2_kg,
        }
        options.append(row(supply.option, supply.basis, share * supply.capital, yearly, **more))
    cheapest = min(options, key=lambda option: option["monthly_payment"])["option"]
    if kerosene:
        co2_kg = kerosene.litres_per_year * kerosene.co2_kg_per_l or None
        unknown = {"per_kwh": None, "kerosene_payback_years": None}
        options.append(row(KEROSENE, "light only", 0.0, kerosene.cost_per_year, co2_kg=co2_kg, **unknown))
    return {
        "home": name,
        "count": home.count,
        "daily_wh": home.daily_wh,
        "peak_w": peak_w,
        "home_system": sizes._asdict(),
        "cheapest": cheapest,
        "options": sorted(options, key=lambda option: option["monthly_payment"]),
    }
