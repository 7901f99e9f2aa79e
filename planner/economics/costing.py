"""What designs cost over the project's life, given how their year went."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.models.battery import TYPICAL_USD_PER_KWH, life_cycles
from controller.models.prices import (
    currency_per_usd,
    fuel_price_note,
    fuel_price_per_l,
    has_exchange_rate,
    lacks_fuel_price,
    listed_replacement,
    price_multiple,
)
from controller.site import Site
from controller.site.planning import Cost
from controller.site.plant import Battery
from controller.textfile import printable
from planner.economics.money import Outlay, Terms, present_costs, real_rate
from planner.resources.turbine import scheme_of
from planner.series.synthetic import Values
from planner.simulation.designs import GENSET, HYDRO, PARTS, Equipment, Part, equipment_of, machines_of
from planner.simulation.layout import genset_choices
from planner.simulation.operation import Totals

TYPICAL_PRICES = "Rough typical prices stand in for"
FIXED = "lines and other fixed costs"
LINES = "village lines"
HOME_SYSTEMS = "solar home systems"
_TYPICAL_USD_PER_KW = {"hydro": 3500, "pv": 1100, "wind_turbine": 4000, "genset": 600, "inverter": 500}
_TYPICAL_USD = TYPICAL_USD_PER_KWH | _TYPICAL_USD_PER_KW
_FAR_FROM_TYPICAL = 12
_TYPICAL_UPKEEP_SHARE = 0.015
_TYPICAL_GENSET_USD_PER_KW_H = 0.03
_TYPICAL_LIFE_YEARS = {
    "hydro": 25,
    "pv": 25,
    "wind_turbine": 20,
    "inverter": 15,
    "lead-acid": 10,
    "lithium": 15,
}


def terms_of(site: Site) -> Terms:
    planning = site.planning
    return Terms(planning.years, real_rate(planning.discount_rate, planning.inflation), planning.salvage)


def _kind_of(equipment: Equipment, part: Part) -> str:
    return equipment.battery.chemistry if part.table == "battery" else part.table


def cost_of(site: Site, equipment: Equipment, part: Part) -> Cost:
    """The listed prices, or typical ones, with the lives filled in."""
    cost: Cost | None = getattr(equipment, part.table).cost
    kind = _kind_of(equipment, part)
    if cost is None:
        usd = currency_per_usd(site, f"{part.table}.cost")
        capital = usd * _TYPICAL_USD[kind]
        if kind == "genset":
            cost = Cost(capital=capital, upkeep_per_h=usd * _TYPICAL_GENSET_USD_PER_KW_H)
        else:
            cost = Cost(capital=capital, upkeep_per_year=capital * _TYPICAL_UPKEEP_SHARE)
    return cost.model_copy(update={"life_years": cost.life_years or _TYPICAL_LIFE_YEARS.get(kind)})


def battery_life_years(battery: Battery) -> float:
    """However little it is used."""
    return (battery.cost and battery.cost.life_years) or _TYPICAL_LIFE_YEARS[battery.chemistry]


def price_notes(site: Site, designs: Values) -> list[str]:
    equipment = equipment_of(site)
    unpriced = [
        part.table
        for part, sizes in zip(PARTS, designs.T, strict=False)
        if sizes.any() and getattr(getattr(equipment, part.table), "cost", None) is None
    ]
    tables, notes = ", ".join(f"[{table}.cost]" for table in unpriced), []
    if unpriced:
        notes.append(f"{TYPICAL_PRICES} {tables}. Give your own before deciding.")
    if designs[:, HYDRO].any() and (scheme := scheme_of(site)) and None in dict(scheme.prices).values():
        notes.append(
            "The turbine's parts have rough typical prices. Civil works differ most from place to place. "
            "Give your own in [planning.hydro_prices]."
        )
    if designs[:, GENSET].any() and lacks_fuel_price(site.genset):
        notes.append(fuel_price_note(site))
    notes.extend(_odd_prices(site))
    if terms_of(site).rate < 0:
        notes.append("Inflation is above the discount rate, so late costs and salvage outweigh early ones.")
    return notes


def _odd_prices(site: Site) -> Iterator[str]:
    """A whole plant's price with no `size`, or dollars among the site's own money."""
    for part in PARTS if has_exchange_rate(site) else ():
        cost: Cost | None = getattr(getattr(site, part.table), "cost", None)
        if not (cost and cost.capital):
            continue
        each = cost.capital / cost.size
        typical = _TYPICAL_USD[_kind_of(equipment_of(site), part)] * currency_per_usd(site, part.table)
        if not 1 / _FAR_FROM_TYPICAL < each / typical < _FAR_FROM_TYPICAL:
            money = printable(site.site.currency)
            yield (
                f"{part.table}.cost: this comes to {each:,.0f} {money} a {part.unit}, where {typical:,.0f} "
                "is typical. Check the currency, and that size is what the price buys."
            )


def _lasts_years(budget: Values | float, yearly_use: Values) -> Values:
    years = np.full(len(yearly_use), np.inf)
    np.divide(budget, yearly_use, out=years, where=yearly_use > 0)
    return years


def genset_hours(site: Site, totals: Totals) -> dict[str, Values]:
    """How long each of several gensets ran."""
    small_h, middle_h = totals.small_choice_h, totals.middle_choice_h
    choices = list(
        zip(genset_choices(site), (small_h, middle_h, totals.genset_h - small_h - middle_h), strict=True)
    )
    return {
        name: np.sum([hours for names, hours in choices if name in names], axis=0) for name in site.gensets
    }


def _genset_use(site: Site, name: str, totals: Totals) -> Totals:
    """One genset's hours. It takes its share of the starts by its hours, and of the fuel by its size too."""
    hours = genset_hours(site, totals)
    sized = {other: hours[other] * site.gensets[other].rated_kw for other in hours}
    return totals._replace(
        genset_h=hours[name],
        genset_starts=totals.genset_starts * hours[name] / totals.genset_h.clip(1e-9),
        fuel_l=totals.fuel_l * sized[name] / np.sum(list(sized.values()), axis=0).clip(1e-9),
    )


def _outlay(site: Site, equipment: Equipment, part: Part, sizes: Values, totals: Totals) -> Outlay:
    cost, nothing = cost_of(site, equipment, part), np.zeros(len(sizes))
    multiple = price_multiple(cost, sizes)
    upkeep, fuel, life_years = cost.upkeep_per_year * multiple, nothing, nothing + (cost.life_years or np.inf)
    if part.table == "genset":
        upkeep += cost.upkeep_per_h * multiple * totals.genset_h
        upkeep += equipment.genset.start_cost * totals.genset_starts
        own_price = not lacks_fuel_price(equipment.genset) and site.genset is not None
        fuel = (equipment.genset.fuel_price_per_l if own_price else fuel_price_per_l(site)) * totals.fuel_l
        life_years = np.minimum(life_years, _lasts_years(cost.life_h, totals.genset_h))
    elif part.table == "battery":
        # Rounding can leave a trace of throughput in a design that has no battery.
        used_kwh = totals.throughput_kwh * (sizes > 0)
        life_years = np.minimum(life_years, _lasts_years(life_cycles(equipment.battery) * sizes, used_kwh))
    return Outlay(cost.capital * multiple, listed_replacement(cost) * multiple, upkeep, fuel, life_years)


def outlays(site: Site, designs: Values, totals: Totals) -> dict[str, Outlay]:
    """By the label of each part that any of the designs has. Listed machines each have their own."""
    equipment, nothing = equipment_of(site), np.zeros(len(designs))
    found = {}
    for column, part in enumerate(PARTS):
        sizes = designs[:, column]
        if not sizes.any():
            continue
        machines, whole = machines_of(site, part), getattr(equipment, part.table)
        if len(machines) < 2:
            found[part.label] = _outlay(site, equipment, part, sizes, totals)
            continue
        for name, machine in machines.items():
            own = equipment._replace(**{part.table: machine})
            use = _genset_use(site, name, totals) if column == GENSET else totals
            found[f"{part.label} ({name})"] = _outlay(
                site, own, part, sizes * machine.rated_kw / whole.rated_kw, use
            )
    planning = site.planning
    if planning.fixed_capital or planning.fixed_upkeep_per_year:
        capital, upkeep = nothing + planning.fixed_capital, nothing + planning.fixed_upkeep_per_year
        found[FIXED] = Outlay(capital, nothing, upkeep, nothing, nothing + np.inf)
    for label, outlay in line_outlays(site).items():
        found[label] = Outlay(*(nothing + value for value in outlay))
    return found


def line_outlays(site: Site) -> dict[str, Outlay]:
    """The village's lines, and the solar home systems of the homes that they do not reach."""
    if not (site.lines and (laid := site.lines.figures)):
        return {}
    found = {LINES: Outlay(laid.capital, laid.capital, laid.upkeep_per_year, 0.0, site.lines.life_years)}
    if capital := laid.home_systems_capital:
        life_years = site.planning.home_system.life_years
        found[HOME_SYSTEMS] = Outlay(capital, capital, laid.home_systems_upkeep_per_year, 0.0, life_years)
    return found


def lines_npc(site: Site) -> float:
    """What `line_outlays` cost over the project. The national grid would need them too."""
    costs = (present_costs(outlay, terms_of(site)) for outlay in line_outlays(site).values())
    return float(sum(sum(cost.values()) for cost in costs))


def village_works(site: Site) -> tuple[float, float]:
    """The capital and the net present cost of what the national grid would need in the village too."""
    planning = site.planning
    share = planning.grid.village_share if planning.grid else 1.0
    capital = share * planning.fixed_capital
    npc = capital + share * planning.fixed_upkeep_per_year / terms_of(site).recovery_factor + lines_npc(site)
    return capital + sum(float(outlay.capital) for outlay in line_outlays(site).values()), npc


def delivered_share(site: Site) -> float:
    """Of the energy that leaves the plant, what reaches the meters."""
    return site.lines.figures.delivered_share if site.lines and site.lines.figures else 1.0


class Scores(NamedTuple):
    """One value for each design."""

    npc: Values
    coe: Values
    """NaN where nothing is served."""
    capital: Values
    operating_cost_per_year: Values
    shortage_fraction: Values
    renewable_fraction: Values
    served_kwh: Values
    unserved_kwh: Values
    fuel_l: Values
    genset_h: Values


def score(site: Site, designs: Values, totals: Totals) -> Scores:
    terms, npc, capital = terms_of(site), np.zeros(len(designs)), np.zeros(len(designs))
    with np.errstate(all="ignore"):
        for outlay in outlays(site, designs, totals).values():
            npc += sum(present_costs(outlay, terms).values())
            capital += outlay.capital
        served_kwh = np.where(totals.served_kwh > 0, totals.served_kwh, np.nan)
        scores = Scores(
            npc=npc,
            coe=npc * terms.recovery_factor / (served_kwh * delivered_share(site)),
            capital=capital,
            operating_cost_per_year=(npc - capital) * terms.recovery_factor,
            shortage_fraction=totals.shortage_kwh / (totals.served_kwh + totals.unserved_kwh),
            renewable_fraction=np.nan_to_num(1 - totals.genset_kwh / served_kwh).clip(0),
            served_kwh=totals.served_kwh,
            unserved_kwh=totals.unserved_kwh,
            fuel_l=totals.fuel_l,
            genset_h=totals.genset_h,
        )
    if not (np.isfinite(npc).all() and np.isfinite(scores.shortage_fraction).all()):
        raise InputError("The sizes, demand or prices are too large to add up. Check their units.")
    return scores
