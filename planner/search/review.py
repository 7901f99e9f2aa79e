"""A running plant against its plan, and what to add to it next."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.models.fuel import fuel_l_per_h
from controller.site import Site
from controller.textfile import printable
from planner import outlook_text
from planner.economics.appraisal import Simulation, simulate
from planner.resources.records import Records, with_records
from planner.resources.year import Year, build_year
from planner.search.outlook import outlook
from planner.series.synthetic import Values
from planner.simulation.designs import Facts, design_of, equipment_of
from planner.simulation.years import Years, at_today_s_demand, build_years
from planner.text_tables import table, whole

_QUANTITIES = {
    "demand_kwh": "Demand, kWh",
    "unserved_kwh": "Unserved, kWh",
    "hydro_kwh": "Hydro, kWh",
    "pv_kwh": "PV, kWh",
    "wind_kwh": "Wind, kWh",
    "genset_kwh": "Diesel, kWh",
    "fuel_l": "Fuel, L",
}


class Review(NamedTuple):
    facts: Facts
    """Plain data, as `--json` prints it."""
    site: Site
    """With the records in place of the planned demand, sun and river. The next two go with it."""
    year: Year
    simulation: Simulation


def _planned(site: Site, plan: Simulation) -> dict[str, Values]:
    hourly, genset = plan.hourly, equipment_of(site).genset
    fuel_l = (hourly["genset_kw"] > 0) * (
        fuel_l_per_h(0, genset.rated_kw, genset.idle_fuel_l_per_h_kw, 0)
        + genset.fuel_l_per_kwh * hourly["genset_kw"]
    )
    return {
        "demand_kwh": hourly["served_kw"] + hourly["unserved_kw"],
        **{f"{name}h": hourly[name] for name in ("unserved_kw", "hydro_kw", "pv_kw", "wind_kw", "genset_kw")},
        # With several gensets, the largest one's curve gives only the shape.
        "fuel_l": fuel_l * plan.facts["fuel_l"] / (fuel_l.sum() or 1),
    }


def _side_by_side(site: Site, records: Records, plan: Simulation) -> Facts:
    """Each quantity over just the hours in which it was recorded."""
    actual = records.hourly | {"demand_kwh": records.demand_kw, "pv_kwh": records.pv_available_kw}
    hours, watched = records.hours_of_year, np.isfinite(records.demand_kw)
    months = records.starts_s.astype("datetime64[s]").astype("datetime64[M]")
    pairs = {
        key: (np.where(known, planned[hours], 0.0), np.where(known, actual[key], 0.0))
        for key, planned in _planned(site, plan).items()
        if (known := watched & np.isfinite(actual[key])).any()
        and (key == "unserved_kwh" or planned.any() or np.nansum(actual[key]))
    }
    sums = {key: (float(planned.sum()), float(real.sum())) for key, (planned, real) in pairs.items()}
    days = (
        records.starts_s[watched][[0, -1]]
        .astype("datetime64[s]")
        .astype("datetime64[D]")
        .astype(str)
        .tolist()
    )
    return {
        "start": days[0],
        "end": days[1],
        "recorded_h": int(watched.sum()),
        "totals": [
            {"key": key, "quantity": _QUANTITIES[key], "planned": planned, "actual": real}
            | {"difference_fraction": real / planned - 1 if planned > 0.5 else None}
            for key, (planned, real) in sums.items()
        ],
        "months": [
            {"month": str(month), "recorded_h": int(watched[inside].sum())}
            | {
                f"{kind}_{key}": float(values[inside].sum())
                for key, pair in pairs.items()
                for kind, values in zip(("planned", "actual"), pair, strict=True)
            }
            for month in np.unique(months[watched])
            for inside in [months == month]
        ],
    }


def review(site: Site, records: Records, stem: Path, seed: int = 0) -> Review:
    """`stem` names the data files that are written, as in `with_records`."""
    planned, notes = build_year(at_today_s_demand(site), seed), list[str]()
    facts = {"site": site.site.id, "currency": site.site.currency} | _side_by_side(
        site, records, simulate(site, planned)
    )
    learnt, tables = with_records(site, records, planned, stem, notes)
    year = build_year(learnt, seed)
    simulation = simulate(learnt, year)
    ahead = outlook(Years(learnt, build_years(learnt, seed)), design_of(learnt), seed, add_now=True)
    del ahead["finance"]  # the plant is built and paid for
    simulation.facts.update(ahead)
    if np.isfinite(records.demand_kw).sum() < 0.9 * 8760:
        notes.append(
            "The records cover less than a year. Their demand is repeated, and the other seasons' sun and "
            "river are the planned ones."
        )
    if site.hydro:
        notes.append(
            "Planned hydro is what the river allows. The turbine gives less whenever its gate follows "
            "the load."
        )
    notes.append(
        "Year 1 is the coming year. The equipment is taken to be new, so its replacements may come sooner."
    )
    return Review(facts | {"learnt": tables} | ahead | {"notes": notes}, learnt, year, simulation)


def describe(facts: Facts) -> Iterator[str]:
    """For a terminal."""
    yield (
        f"{printable(facts['site'])}: {facts['recorded_h'] / 24:,.0f} days of records, {facts['start']} to "
        f"{facts['end']}.\n"
    )
    rows = [
        (
            row["quantity"],
            whole(row["planned"]),
            whole(row["actual"]),
            "-" if share is None else f"{100 * share:+.0f} %",
        )
        for row in facts["totals"]
        for share in [row["difference_fraction"]]
    ]
    yield from table([("IN THOSE HOURS", "Planned", "Actual", "Difference"), *rows])
    keys = [(row["key"], row["quantity"]) for row in facts["totals"]]
    months = [
        (
            month["month"],
            *(f"{whole(month[f'planned_{key}'])} / {whole(month[f'actual_{key}'])}" for key, _ in keys),
        )
        for month in facts["months"]
    ]
    yield from table([("PLANNED / ACTUAL", *(label for _, label in keys)), *months])
    yield f"With the records in place of the planned {' and '.join(facts['learnt'])}:\n"
    yield from outlook_text.describe(facts)
    yield from (f"Note: {note}" for note in facts["notes"])
