"""One design through one year: its energy balance, its costs and what it saves."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.models.battery import wear_cost_per_kwh
from controller.models.demand import grown_kwh_day
from controller.models.inverter import dc_input_kw
from controller.models.prices import has_exchange_rate, lacks_fuel_price
from controller.site import Site
from controller.textfile import printable
from planner.economics import money
from planner.economics.costing import (
    Scores,
    delivered_share,
    genset_hours,
    outlays,
    price_notes,
    score,
    terms_of,
    village_works,
)
from planner.economics.money import Outlay
from planner.resources.year import Year
from planner.series.synthetic import MONTH_OF_HOUR, Values
from planner.simulation.designs import (
    BATTERY,
    GENSET,
    INVERTER,
    PARTS,
    PV,
    WIND,
    Facts,
    describe_design,
    design_of,
    equipment_of,
    rule_of,
)
from planner.simulation.operation import Operation, Totals, Trace, shedding_order, unswitched_pumps

_GROWTH_STEP_YEARS = 5


class Simulation(NamedTuple):
    facts: Facts
    """Plain data, as `--json` prints it."""
    hourly: dict[str, Values]


def households_of(site: Site) -> float | None:
    planning, growth = site.planning, site.demand.growth if site.demand else None
    from_growth = growth.population / growth.household_size if growth else None
    return planning.households or from_growth or sum(home.count for home in planning.homes.values()) or None


def sun_notes(site: Site) -> list[str]:
    """For PV that the planner adds. The year has its own note for the site's."""
    sun = site.sun
    known = site.pv or (sun and (sun.file or sun.sunshine_h or sun.radiation_kwh_m2_day))
    return [] if known else ["[sun] gives no figures, so PV is sized on half of the light above the air."]


def pump_notes(site: Site) -> list[str]:
    """For each pump that cannot be switched."""
    return [
        f"The pump on feeder {printable(name)} has no relay, so it runs all the time: "
        f"{24 * pump.power_kw:g} kWh a day, where it needs {pump.daily_kwh:g}. Give it a relay and a channel."
        for name, pump in unswitched_pumps(site).items()
    ]


def finite(value: float | Values) -> float | None:
    """For JSON, which has no infinity and no NaN."""
    number = float(np.asarray(value).item())
    return number if np.isfinite(number) else None


def score_facts(scores: Scores, index: int) -> Facts:
    return {name: finite(values[index]) for name, values in scores._asdict().items()}


def simulate(site: Site, year: Year, design: Values | None = None) -> Simulation:
    """The site's own plant, unless another design is given."""
    design = design_of(site) if design is None else design
    if not design[:BATTERY].any():
        raise InputError(
            "There is no source to simulate. Add [hydro], [pv], [wind_turbine] or [genset] to the site file, "
            "or let `mebrat plan optimize` choose."
        )
    operation = Operation(site, year)
    totals, trace = operation.trace(design)
    scores = score(site, design[None], totals)
    hourly = _hourly(operation, design, trace)
    facts = {
        "site": site.site.id,
        "currency": site.site.currency,
        "design": describe_design(design),
        **_energy(site, design, totals, trace, hourly, operation.settings.first_soc_pct),
        **score_facts(scores, 0),
        "by_priority": _by_priority(site, operation.year, trace),
        "genset_h_by_name": {name: float(h[0]) for name, h in genset_hours(site, totals).items()}
        if len(site.gensets) > 1
        else {},
        "monthly": {
            f"{name}h": np.bincount(MONTH_OF_HOUR, hourly[name]).tolist()
            for name in ("hydro_kw", "pv_kw", "wind_kw", "genset_kw", "served_kw", "unserved_kw", "excess_kw")
        },
        "growth": _growth(site, year, design),
    }
    facts |= _money(operation, design, totals, facts)
    facts["notes"] = [
        *year.notes,
        *price_notes(site, design[None]),
        *pump_notes(site),
        *_notes(site, design, facts),
    ]
    return Simulation(facts, hourly)


def _hourly(operation: Operation, design: Values, trace: Trace) -> dict[str, Values]:
    year, (hydro_kw, pv_kw, wind_kw, _, battery_kwh, *_) = operation.year, design.tolist()
    return {
        "served_kw": trace.served_kw + trace.pump_kw,
        "pump_kw": trace.pump_kw,
        "unserved_kw": trace.unserved_kw + trace.pump_unserved_kw,
        "shortage_kw": trace.shortage_kw,
        "hydro_kw": operation.hydro_kw(hydro_kw),
        "pv_kw": pv_kw * year.pv_kw_per_kw,
        "wind_kw": wind_kw * year.wind_kw_per_kw,
        "genset_kw": trace.genset_kw,
        "inverter_kw": trace.inverter_kw,
        "battery_charge_kw": trace.charge_kw,
        "soc_pct": 100 * trace.stored_kwh / (battery_kwh or 1),
        "excess_kw": trace.excess_kw.clip(0),
    }


def _energy(
    site: Site, design: Values, totals: Totals, trace: Trace, hourly: dict[str, Values], first_soc_pct: float
) -> Facts:
    efficiency = equipment_of(site).inverter.efficiency
    charged_kwh, given_kwh = trace.charge_kw.clip(0).sum(), (-trace.charge_kw).clip(0).sum()
    stored_change_kwh = trace.stored_kwh[-1] - first_soc_pct / 100 * design[BATTERY]
    each_way_kwh = trace.inverter_kw.clip(0).sum(), trace.inverter_kw.clip(None, 0).sum()
    sums = {
        **{f"{name}h": hourly[name].sum() for name in ("hydro_kw", "pv_kw", "wind_kw", "excess_kw")},
        **{name: values[0] for name, values in totals._asdict().items() if "choice" not in name},
        "demand_kwh": totals.served_kwh[0] + totals.unserved_kwh[0],
        "pumped_kwh": trace.pump_kw.sum(),
        "battery_in_kwh": charged_kwh,
        "battery_out_kwh": given_kwh,
        "battery_loss_kwh": charged_kwh - given_kwh - stored_change_kwh,
        "stored_change_kwh": stored_change_kwh,
        "converter_loss_kwh": sum(dc_input_kw(kwh, efficiency) - kwh for kwh in each_way_kwh),
        "co2_kg": totals.fuel_l[0] * site.planning.diesel_co2_kg_per_l,
    }
    counts = {"hydro_h": (hourly["hydro_kw"] > 0).sum(), "unserved_h": (trace.unserved_kw > 1e-6).sum()}
    return {name: float(value) for name, value in sums.items()} | {k: int(n) for k, n in counts.items()}


def _by_priority(site: Site, year: Year, trace: Trace) -> list[Facts]:
    kept, shed = shedding_order(site)
    rows: dict[int, Facts] = {}
    lacking_kw = trace.unserved_kw
    for name in reversed([*kept, *shed]):
        cut_kw = np.minimum(lacking_kw, year.feeder_kw[name])
        lacking_kw = lacking_kw - cut_kw
        priority = site.feeders[name].priority
        row = rows.setdefault(
            priority, {"priority": priority, "feeders": [], "demand_kwh": 0, "unserved_kwh": 0}
        )
        row["feeders"].insert(0, name)
        row["demand_kwh"] += float(year.feeder_kw[name].sum())
        row["unserved_kwh"] += float(cut_kw[cut_kw > 1e-9].sum())
    found = [rows[priority] for priority in sorted(rows)]
    if pumps := [name for name, feeder in site.feeders.items() if feeder.deferrable and feeder.relay]:
        missed_kwh = float(trace.pump_unserved_kw.sum())
        demand_kwh = float(trace.pump_kw.sum()) + missed_kwh
        found.append(
            {"priority": None, "feeders": pumps, "demand_kwh": demand_kwh, "unserved_kwh": missed_kwh}
        )
    return found


def _growth(site: Site, year: Year, design: Values) -> list[Facts]:
    """How the same plant copes as the village grows."""
    growth = site.demand.growth if site.demand else None
    if growth is None or growth.apply:
        return []
    today_kwh, rows = 24 * float(year.load_kw.mean()), []
    for years in [*range(0, growth.years, _GROWTH_STEP_YEARS), growth.years]:
        ratio = grown_kwh_day(today_kwh, growth, years) / today_kwh
        if ratio > 0:
            feeder_kw = {name: kw * ratio for name, kw in year.feeder_kw.items()}
            later = replace(year, load_kw=year.load_kw * ratio, feeder_kw=feeder_kw)
            totals = Operation(site, later).run(design[None])
            found = score_facts(score(site, design[None], totals), 0)
            kept = {key: found[key] for key in ("unserved_kwh", "shortage_fraction", "fuel_l")}
            rows.append({"year": years, "daily_kwh": today_kwh * ratio, **kept})
    return rows


def _outlays(site: Site, design: Values, totals: Totals) -> dict[str, Outlay]:
    return {
        label: Outlay(*(np.asarray(values).item() for values in outlay))
        for label, outlay in outlays(site, design[None], totals).items()
    }


def _cash_flow(site: Site, parts: dict[str, Outlay]) -> dict[str, Values]:
    flows = [money.yearly_costs(outlay, terms_of(site)) for outlay in parts.values()]
    return {kind: np.sum([flow[kind] for flow in flows], axis=0) for kind in flows[0]}


def _diesel_alone(operation: Operation) -> tuple[Facts, Values] | None:
    """The usual yardstick: a genset that covers the peak with its reserve. With its yearly costs."""
    site = operation.site
    if not (
        has_exchange_rate(site) or (site.genset and site.genset.cost and not lacks_fuel_price(site.genset))
    ):
        return None
    design = np.zeros(len(PARTS) + 1)
    design[GENSET] = operation.firm_peak_kw()
    totals = operation.run(design[None])
    facts = {"genset_kw": float(design[GENSET]), **score_facts(score(site, design[None], totals), 0)}
    return facts, np.sum(list(_cash_flow(site, _outlays(site, design, totals)).values()), axis=0)


def _money(operation: Operation, design: Values, totals: Totals, energy: Facts) -> Facts:
    site = operation.site
    planning, terms, npc = site.planning, terms_of(site), energy["npc"]
    parts = _outlays(site, design, totals)
    flows = _cash_flow(site, parts)
    costs = np.sum(list(flows.values()), axis=0)
    diesel, against, gains = _diesel_alone(operation), None, None
    if planning.tariff_per_kwh is not None:
        sold_kwh = energy["served_kwh"] * delivered_share(site)
        sales = planning.tariff_per_kwh * sold_kwh * (np.arange(terms.years + 1) > 0)
        against, gains = "tariff", (sales - costs).tolist()
    elif diesel:
        against, gains = "diesel alone", (diesel[1] - costs).tolist()
    households, grid = households_of(site), planning.grid
    line = grid and (grid.price_per_kwh, grid.cost_per_km, grid.upkeep_per_km_year)
    return {
        "real_discount_rate": terms.rate,
        "upkeep_per_year": sum(outlay.upkeep_per_year for outlay in parts.values()),
        "battery_life_years": finite(parts["battery"].life_years) if "battery" in parts else None,
        "battery_wear_cost_per_kwh": _wear_cost_per_kwh(site, float(design[BATTERY])),
        "monthly_payment": npc * terms.recovery_factor / 12 / households if households else None,
        "costs": [_cost_row(label, outlay, terms) for label, outlay in parts.items()],
        "cash_flow": [
            {"year": year, **{kind: float(flow[year]) for kind, flow in flows.items()}}
            | {"total": float(costs[year]), "gain": gains and gains[year]}
            for year in range(terms.years + 1)
        ],
        "payback_against": against,
        "simple_payback_years": gains and money.payback_years(gains),
        "discounted_payback_years": gains and money.payback_years(gains, terms.rate),
        "irr": gains and money.internal_rate_of_return(gains),
        "diesel_alone": diesel and diesel[0],
        "co2_avoided_kg": diesel and diesel[0]["fuel_l"] * planning.diesel_co2_kg_per_l - energy["co2_kg"],
        "break_even_km": money.break_even_km(npc - village_works(site)[1], terms, energy["demand_kwh"], *line)
        if line
        else None,
    }


def _wear_cost_per_kwh(site: Site, capacity_kwh: float) -> float | None:
    battery = equipment_of(site).battery.model_copy(update={"capacity_kwh": capacity_kwh})
    return wear_cost_per_kwh(battery, site.planning.currency_per_usd) if capacity_kwh else None


def _cost_row(label: str, outlay: Outlay, terms: money.Terms) -> Facts:
    present = {kind: float(value) for kind, value in money.present_costs(outlay, terms).items()}
    return {"part": label, "life_years": finite(outlay.life_years), **present, "npc": sum(present.values())}


def _notes(site: Site, design: Values, facts: Facts) -> list[str]:
    equipment, notes = equipment_of(site), []
    if site.control.strategy == "look-ahead" and design[GENSET]:
        notes.append(f"The planner runs {rule_of(site)} for look-ahead. `mebrat evaluate` runs the real one.")
    sources = (("PV", equipment.pv, design[PV]), ("wind", equipment.wind_turbine, design[WIND]))
    on_dc = [label for label, source, size in sources if size and source.coupling == "dc"]
    if on_dc and not design[INVERTER]:
        notes.append(
            f'The {" and ".join(on_dc)} cannot reach the village. Add [inverter], or set coupling = "ac".'
        )
    hydro_forms = facts["hydro_h"] and equipment.hydro and equipment.hydro.connection != "battery"
    if not (design[BATTERY] or design[GENSET] or hydro_forms):
        notes.append("Nothing can form the grid, so nothing is served. Add a battery, a genset or hydro.")
    if facts["unserved_kwh"] > 0.01 * facts["demand_kwh"]:
        share = facts["unserved_kwh"] / facts["demand_kwh"]
        notes.append(f"{share:.1%} of the demand goes unserved, and the costs put no price on that.")
    return notes
