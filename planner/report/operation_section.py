"""The report on how the plant runs through its year."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes

from controller.almanac.calendar import DAYS_BEFORE_MONTH, MONTH_NAMES
from controller.site import Site
from planner.report.blocks import Block, Table, figure, list_table, monthly_table, percent
from planner.report.drawing import AMBER, BLUE, GREEN, GREY, INK, PINK, RED, chart, months_along, stacked_bars
from planner.report.study import Study
from planner.series.synthetic import MONTH_OF_DAY, Values
from planner.simulation.designs import Facts

_SOURCES = {
    "hydro": ("Hydro", BLUE),
    "wind": ("Wind", GREEN),
    "pv": ("PV", AMBER),
    "genset": ("Diesel", GREY),
}
_WEEK_H = 7 * 24


def operation(study: Study) -> Iterator[Block]:
    if study.simulation is None:
        return
    facts, hourly = study.simulation.facts, study.simulation.hourly
    sources = {key: label for key, (label, _) in _SOURCES.items() if facts[f"{key}_kwh"]}
    made_kwh, monthly = sum(facts[f"{key}_kwh"] for key in sources), facts["monthly"]
    if made_kwh:
        shares = (f"{label} {percent(facts[f'{key}_kwh'] / made_kwh)}" for key, label in sources.items())
        yield (
            f"The sources can give {figure(made_kwh, 0)} kWh a year ({', '.join(shares)}). The village takes "
            f"{figure(facts['served_kwh'], 0)} kWh; {percent(facts['excess_kwh'] / made_kwh)} is surplus."
        )
    yield chart("production", "Monthly production, against the demand.", _draw_production, monthly)
    labels = sources | {"served": "Served", "unserved": "Unserved", "excess": "Surplus"}
    columns = {f"{key}_kwh": (label, monthly[f"{key}_kwh"]) for key, label in labels.items()}
    yield monthly_table("production", "Energy by month, in kWh", columns, summed=True)
    yield _balance(facts)
    first_day, why = _hardest_week(hourly)
    caption = f"Hour by hour through the week with {why}. Power above the demand is stored or is surplus."
    if any(row["priority"] is None and row["unserved_kwh"] > 1e-3 for row in facts["by_priority"]):
        caption += " A day's missed pumping counts in its last hour."
    yield chart("week", caption, _draw_week, hourly, first_day)
    if study.site.battery:
        caption = "The battery's state of charge in every hour of the year. Dark is empty."
        yield chart("charge-state", caption, _draw_charge, hourly["soc_pct"], study.site.battery.min_soc_pct)
    if facts["by_priority"]:
        yield _priorities(study.site, facts["by_priority"])
    if facts["growth"] and not study.outlook:
        headings = {"year": "Year", "daily_kwh": "Demand, kWh a day", "unserved_kwh": "Unserved, kWh"}
        headings |= {"shortage_fraction": "Capacity shortage", "fuel_l": "Diesel, L"}
        yield Table("growth", "The same plant as the village grows", headings, facts["growth"])


def _draw_production(axes: Axes, monthly: Facts) -> None:
    stacked_bars(axes, {label: (monthly[f"{key}_kwh"], colour) for key, (label, colour) in _SOURCES.items()})
    demand_kwh = np.add(monthly["served_kwh"], monthly["unserved_kwh"])
    axes.plot(demand_kwh, "o-", color=INK, markersize=4, markerfacecolor="white", label="Demand")
    axes.set(ylabel="kWh a month", ylim=(0, None))
    months_along(axes)


def _balance(facts: Facts) -> Table:
    battery, genset = facts["design"]["battery_kwh"], facts["design"]["genset_kw"]
    items = [
        ("Produced", sum(facts[f"{key}_kwh"] for key in _SOURCES), "kWh"),
        ("Served", facts["served_kwh"], "kWh"),
        ("Surplus, spilled or dumped", facts["excess_kwh"], "kWh"),
        ("Lost in the converter", facts["converter_loss_kwh"] or None, "kWh"),
        ("Lost in the battery", facts["battery_loss_kwh"] if battery else None, "kWh"),
        ("Change in the battery's store", facts["stored_change_kwh"] if battery else None, "kWh"),
        ("Unserved", facts["unserved_kwh"], "kWh"),
        ("Hours with some load unserved", facts["unserved_h"], "h"),
        ("Capacity shortage, lacking reserve included", 100 * facts["shortage_fraction"], "% of demand"),
        ("Battery throughput", facts["throughput_kwh"] if battery else None, "kWh"),
        ("Battery life", facts["battery_life_years"], "years"),
        ("Battery wear", facts["battery_wear_cost_per_kwh"], f"{facts['currency']}/kWh"),
        ("Genset running time", facts["genset_h"] if genset else None, "h"),
        ("Genset starts", facts["genset_starts"] if genset else None, ""),
        ("Diesel burnt", facts["fuel_l"] if genset else None, "L"),
        ("CO₂ emitted", facts["co2_kg"], "kg"),
    ]
    return list_table("balance", "The year's balance", items)


def _hardest_week(hourly: Mapping[str, Values]) -> tuple[int, str]:
    """Its first day, from 0, and what makes it hard."""
    strains = {
        "the most unserved load": hourly["unserved_kw"],
        "the most diesel": hourly["genset_kw"],
        "the most drawn from the battery": (-hourly["battery_charge_kw"]).clip(0),
    }
    worst = next((why for why, kw in strains.items() if kw.sum() > 1e-3), None)
    daily = (strains[worst] if worst else hourly["served_kw"]).reshape(365, 24).sum(axis=1)
    return int(np.convolve(daily, np.ones(7), "valid").argmax()), worst or "the highest demand"


def _draw_week(axes: Axes, hourly: Mapping[str, Values], first_day: int) -> None:
    # The last hour twice, to close its step.
    week = {
        key: kw[24 * first_day + np.arange(_WEEK_H + 1).clip(0, _WEEK_H - 1)] for key, kw in hourly.items()
    }
    layers = {label: (week[f"{key}_kw"], colour) for key, (label, colour) in _SOURCES.items()}
    layers["From the battery"] = ((-week["battery_charge_kw"]).clip(0), PINK)
    layers["Unserved"] = (week["unserved_kw"], RED)
    hours, top = np.arange(_WEEK_H + 1), np.zeros(_WEEK_H + 1)
    for label, (kw, colour) in layers.items():
        if kw.max() > 1e-6:
            axes.fill_between(hours, top, top + kw, step="post", color=colour, linewidth=0, label=label)
            top = top + kw
    demand_kw = week["served_kw"] + week["unserved_kw"]
    axes.step(hours, demand_kw, where="post", color=INK, linewidth=1, label="Demand")
    axes.set_xticks(hours[:-1:24], [_date(day) for day in range(first_day, first_day + 7)], ha="left")
    axes.set(xlim=(0, _WEEK_H), ylim=(0, None), ylabel="kW")


def _date(day: int) -> str:
    month = int(MONTH_OF_DAY[day])
    return f"{day - DAYS_BEFORE_MONTH[month] + 1} {MONTH_NAMES[month]}"


def _draw_charge(axes: Axes, soc_pct: Values, lowest_pct: float) -> None:
    by_hour = soc_pct.reshape(365, 24).T
    image = axes.imshow(
        by_hour, "YlGnBu_r", aspect="auto", interpolation="none", origin="lower", extent=(0, 365, 0, 24)
    )
    image.set_clim(lowest_pct, 100)
    axes.figure.colorbar(image, ax=axes, label="State of charge, %", pad=0.015)
    axes.set_xticks(DAYS_BEFORE_MONTH, MONTH_NAMES, ha="left")
    axes.set_yticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    axes.grid(visible=False)


def _priorities(site: Site, by_priority: list[Facts]) -> Table:
    rows = [
        row
        | {"priority": str(row["priority"] or "pumps")}
        | {"feeders": "; ".join(site.feeders[name].label or name for name in row["feeders"])}
        | {"served_fraction": 1 - row["unserved_kwh"] / row["demand_kwh"] if row["demand_kwh"] else None}
        for row in by_priority
    ]
    headings = {"priority": "Priority", "feeders": "Feeders", "demand_kwh": "Demand, kWh"}
    headings |= {"unserved_kwh": "Unserved, kWh", "served_fraction": "Served"}
    return Table("priorities", "Who goes without: priority 1 is cut last", headings, rows)
