"""The report on costs, the national grid, and what a household would pay."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from controller.models.prices import fuel_price_per_l
from planner.economics.costing import terms_of, village_works
from planner.report.blocks import Block, Points, Table, capitalised, figure, list_table, percent
from planner.report.drawing import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    PALE,
    RED,
    SKY,
    chart,
    short,
    stacked_bars,
    tick,
)
from planner.report.study import Study
from planner.simulation.designs import Facts

_KINDS = {"capital": BLUE, "replacement": AMBER, "upkeep": SKY, "fuel": GREY, "salvage": GREEN}
_KIND_HEADINGS = {kind: kind.title() for kind in _KINDS}
_AGAINST = {"tariff": "from sales at the tariff", "diesel alone": "against diesel alone"}


def payback_basis(facts: Facts) -> str:
    return _AGAINST.get(facts["payback_against"], "")


def assumed_genset(study: Study, facts: Facts) -> str:
    """What "diesel alone" means here. The village has no such genset, so the reader must be told."""
    price = f"{figure(fuel_price_per_l(study.given))} {study.currency} a litre"
    return f"one {facts['diesel_alone']['genset_kw']:g} kW genset that Mebrat assumed, with diesel at {price}"


def costs(study: Study) -> Iterator[Block]:
    if study.simulation is None:
        return
    facts, money = study.simulation.facts, study.currency
    yield (
        f"The plant costs {figure(facts['capital'], 0)} {money} to build. With replacements, upkeep and fuel "
        f"over {study.site.planning.years} years, at a real discount rate of "
        f"{percent(facts['real_discount_rate'])}, its net present cost (NPC) is {figure(facts['npc'], 0)} "
        f"{money}. All sums are in today's money."
    ) + " These figures repeat the typical year. The next section adds growth, wear and the weather." * bool(
        study.outlook
    )
    if facts["diesel_alone"]:
        yield (
            f"“Diesel alone” is {assumed_genset(study, facts)}. It would serve the whole demand, day "
            "and night. It is a yardstick, not what the village pays today, and a gain against it is "
            "no income."
        )
    parts = [row | {"part": capitalised(row["part"])} for row in facts["costs"]]
    total = {"part": "Total"} | {key: sum(row[key] for row in parts) for key in (*_KINDS, "npc")}
    headings = {"part": "Part", "life_years": "Life, years", **_KIND_HEADINGS, "npc": "NPC"}
    yield Table("costs", f"Present costs by part, in {money}", headings, [*parts, total], totalled=True)
    yield chart("cash-flow", "Cash flow by year, not discounted.", _draw_cash_flow, facts["cash_flow"], money)
    headings = {"year": "Year", **_KIND_HEADINGS, "total": "Total"}
    if basis := payback_basis(facts):
        headings["gain"] = f"Gain {basis}"
        caption = f"The running gain {basis}. The plant has paid for itself where it passes zero."
        yield chart("payback", caption, _draw_payback, facts, money, height_in=2.5)
    yield _returns(facts, money)
    yield Table("cash-flow", f"Costs by year, in {money}", headings, facts["cash_flow"])


def _draw_cash_flow(axes: Axes, years: list[Facts], money: str) -> None:
    stacked_bars(axes, {kind.title(): ([-year[kind] for year in years], _KINDS[kind]) for kind in _KINDS})
    _years_along(axes, len(years), money)


def _draw_payback(axes: Axes, facts: Facts, money: str) -> None:
    gains = np.array([year["gain"] for year in facts["cash_flow"]])
    worth = (1 + facts["real_discount_rate"]) ** -np.arange(len(gains), dtype=float)
    axes.plot(gains.cumsum(), color=SKY, linewidth=2, label="Not discounted")
    axes.plot((gains * worth).cumsum(), color=BLUE, linewidth=2, label="Discounted")
    _years_along(axes, len(gains), money)


def _years_along(axes: Axes, count: int, money: str) -> None:
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(-0.7, count - 0.3), xlabel="Year", ylabel=short(money))


def _returns(facts: Facts, money: str) -> Table:
    diesel, basis, irr = facts["diesel_alone"] or {}, payback_basis(facts), facts["irr"]

    def payback(key: str) -> float | str | None:
        return ("never" if facts[key] is None else facts[key]) if basis else None

    items = [
        ("Cost of energy (COE)", facts["coe"], f"{money}/kWh"),
        ("Running cost, replacements included", facts["operating_cost_per_year"], f"{money} a year"),
        (f"Simple payback {basis}", payback("simple_payback_years"), "years"),
        (f"Discounted payback {basis}", payback("discounted_payback_years"), "years"),
        ("Internal rate of return, real", irr and 100 * irr, "%"),
        ("Diesel alone: genset", diesel.get("genset_kw"), "kW"),
        ("Diesel alone: fuel", diesel.get("fuel_l"), "L a year"),
        ("Diesel alone: NPC", diesel.get("npc"), money),
        ("Diesel alone: COE", diesel.get("coe"), f"{money}/kWh"),
    ]
    return list_table("returns", "Returns", items)


def grid_verdict(study: Study, facts: Facts) -> str:
    line, even_km = study.site.planning.grid, facts["break_even_km"]
    if line is None or even_km is None:
        return ""
    if even_km <= 0:
        return "The plant is cheaper than the national grid's energy, even with no line to build."
    verdict = f"A line to the national grid would cost more if it were over {figure(even_km)} km long."
    if line.distance_km is None:
        return verdict
    cheaper = "the plant" if line.distance_km > even_km else "the grid"
    return f"{verdict} The grid is {line.distance_km:g} km away, so {cheaper} costs less."


def grid(study: Study) -> Iterator[Block]:
    line = study.site.planning.grid
    if study.simulation is None or line is None or study.simulation.facts["break_even_km"] is None:
        return
    facts, recovery = study.simulation.facts, terms_of(study.site).recovery_factor
    marks_km = [km for km in (0.0, facts["break_even_km"], line.distance_km) if km is not None and km >= 0]
    rows = [
        {"distance_km": km, "plant_npc": facts["npc"]}
        | {
            "grid_npc": village_works(study.site)[1]
            + km * line.cost_per_km
            + (km * line.upkeep_per_km_year + line.price_per_kwh * facts["demand_kwh"]) / recovery
        }
        for km in sorted({*marks_km, 1.5 * max(marks_km) or 10})
    ]
    yield grid_verdict(study, facts)
    caption = "Break-even distance: the plant against the national grid. Both pay for the village's lines."
    marks = {"Break-even": (facts["break_even_km"], INK), "Nearest line": (line.distance_km, GREEN)}
    yield chart("break-even", caption, _draw_break_even, rows, marks, study.currency)
    yield Table("break-even", "", dict.fromkeys(rows[0], ""), rows)


def _draw_break_even(
    axes: Axes, rows: list[Facts], marks: dict[str, tuple[float | None, str]], money: str
) -> None:
    distances_km = [row["distance_km"] for row in rows]
    for key, label, colour in (("plant_npc", "This plant", BLUE), ("grid_npc", "Grid extension", RED)):
        axes.plot(distances_km, [row[key] for row in rows], color=colour, linewidth=2, label=label)
    for label, (km, colour) in marks.items():
        if km and km > 0:
            axes.axvline(km, color=colour, linestyle="--", linewidth=1, label=f"{label}, {figure(km)} km")
    axes.set(xlim=(0, distances_km[-1]), ylim=(0, None))
    axes.set(xlabel="Distance to the grid, km", ylabel=f"NPC, {short(money)}")


def households(study: Study) -> Iterator[Block]:
    if study.comparison is None:
        return
    money = study.currency
    yield (
        "Each supply's capital and running costs are spread evenly over its life. The households bear "
        "all of a shared supply's cost, each in proportion to its use. Kerosene gives light only."
    )
    for number, home in enumerate(study.comparison["homes"], 1):
        who = f"{figure(home['count'])} homes of {figure(home['daily_wh'])} Wh a day"
        caption = f"What each of {who} would pay ({home['home']}). The cheapest electricity is in blue."
        height_in = 0.7 + 0.3 * len(home["options"])
        yield chart(f"payments-{number}", caption, _draw_payments, home, money, height_in=height_in)
    homes = study.comparison["homes"]
    rows = [
        option | {"home": home["home"], "option": capitalised(option["option"])}
        for home in homes
        for option in home["options"]
    ]
    headings = {"home": "Household"} if len(homes) > 1 else {}
    headings |= {"option": "Supply", "basis": "Basis", "capital": "Capital", "monthly_payment": "Monthly"}
    headings |= {"per_kwh": "Per kWh", "unserved_fraction": "Unserved", "co2_kg": "CO₂, kg/year"}
    yield Table("payments", f"For one household, in {money}", headings, rows)
    headings = {"home": "Household", "panel_w": "Panel, W", "battery_ah": "Battery, Ah"}
    headings |= {"controller_a": "Controller, A", "inverter_w": "Inverter, W"}
    rows = [{"home": home["home"], **home["home_system"]} for home in homes]
    yield Table("home-systems", "Sizes of a solar home system", headings, rows)
    if notes := [note for note in study.comparison["notes"] if note not in study.notes]:
        yield Points("On this comparison", notes)


def _draw_payments(axes: Axes, home: Facts, money: str) -> None:
    options = home["options"]
    payments = [option["monthly_payment"] for option in options]
    colours = [BLUE if option["option"] == home["cheapest"] else PALE for option in options]
    bars = axes.barh(range(len(options)), payments, 0.65, color=colours)
    axes.bar_label(bars, [figure(payment) for payment in payments], padding=4)
    axes.set_yticks(range(len(options)), [short(capitalised(option["option"])) for option in options])
    axes.xaxis.set_major_formatter(FuncFormatter(tick))
    axes.set_xlabel(f"Payment for one household, {short(money)} a month")
    axes.margins(x=0.08)
    axes.invert_yaxis()
    axes.grid(visible=False)
