"""The results of `simulate`, `optimize` and `compare` as text for a terminal."""

from collections.abc import Iterator, Sequence

from controller.textfile import printable
from planner import outlook_text
from planner.simulation.designs import PARTS, Facts, spell_design
from planner.text_tables import figure, percent, table, whole

_COST_KINDS = ("capital", "replacement", "upkeep", "fuel", "salvage", "npc")
_SHORT_STRATEGY = {"load-following": "LF", "cycle-charging": "CC", None: "-"}


def _notes(facts: Facts) -> Iterator[str]:
    return (note if note.startswith("Warning: ") else f"Note: {note}" for note in facts["notes"])


def simulation(facts: Facts) -> Iterator[str]:
    yield f"{printable(facts['site'])}: {spell_design(facts['design'])}\n"
    yield from _energy(facts)
    if len(facts["by_priority"]) > 1:
        rows = [
            (str(row["priority"] or "pumps"), whole(row["demand_kwh"]), whole(row["unserved_kwh"]), names)
            for row in facts["by_priority"]
            for names in [", ".join(row["feeders"])]
        ]
        yield from table([("PRIORITY", "Demand, kWh", "Unserved", "Feeders"), *rows], left=(0, 3))
    yield from _money(facts)
    if facts["growth"] and "life" not in facts:
        rows = [
            (f"In year {row['year']}", whole(row["daily_kwh"]), percent(row["shortage_fraction"]), fuel)
            for row in facts["growth"]
            for fuel in [whole(row["fuel_l"])]
        ]
        yield from table([("GROWTH", "kWh a day", "Shortage", "Fuel, L"), *rows])
    yield from outlook_text.describe(facts)
    yield from _notes(facts)


def _energy(facts: Facts) -> Iterator[str]:
    labels = {
        "hydro_kwh": "Hydro",
        "pv_kwh": "PV",
        "wind_kwh": "Wind",
        "genset_kwh": "Diesel",
        "served_kwh": "  to the village",
        "excess_kwh": "  to ballast, or curtailed",
        "battery_loss_kwh": "  lost in the battery",
        "converter_loss_kwh": "  lost in the inverter",
        "stored_change_kwh": "  more in store at the end",
    }
    rows = [(label, whole(facts[key])) for key, label in labels.items() if round(facts[key])]
    rows += [("Demand", whole(facts["demand_kwh"])), ("  unserved", whole(facts["unserved_kwh"]))]
    yield from table([("ENERGY", "kWh a year"), *rows])
    yield (
        f"Capacity shortage {percent(facts['shortage_fraction'])} of demand; load is cut in "
        f"{facts['unserved_h']:,} hours. Renewable fraction {percent(facts['renewable_fraction'])}."
    )
    if facts["design"]["genset_kw"]:
        run = "The genset burns {fuel_l:,.0f} L in {genset_h:,.0f} hours and {genset_starts:,.0f} start"
        yield f"{run.format(**facts)}{'s' * (facts['genset_starts'] != 1)}: {facts['co2_kg']:,.0f} kg of CO₂."
    if hours := facts.get("genset_h_by_name"):
        yield (
            f"Hours of each genset: {', '.join(f'{printable(name)} {h:,.0f}' for name, h in hours.items())}."
        )
    if facts["battery_life_years"]:
        use = "The battery gives {battery_out_kwh:,.0f} kWh a year, and lasts {battery_life_years:.1f} years"
        wear = f"{figure(facts['battery_wear_cost_per_kwh'])} {printable(facts['currency'])}"
        yield f"{use.format(**facts)}. Its wear costs {wear} a kWh."
    yield ""


def _money(facts: Facts) -> Iterator[str]:
    currency, costs = printable(facts["currency"]), facts["costs"]
    head = (f"PRESENT COSTS, {currency}", "Capital", "Replacement", "Upkeep", "Fuel", "Salvage", "NPC")
    rows = [(row["part"], *(whole(row[kind]) for kind in _COST_KINDS)) for row in costs]
    total = ("all", *(whole(sum(row[kind] for row in costs)) for kind in _COST_KINDS))
    yield from table([head, *rows, total])
    lines = [
        (
            "Net present cost (NPC)",
            figure(facts["npc"]),
            f"{currency}, at a real {percent(facts['real_discount_rate'])}",
        ),
        ("Cost of energy (COE)", figure(facts["coe"]), f"{currency} a kWh"),
        ("Operating cost", figure(facts["operating_cost_per_year"]), f"{currency} a year"),
    ]
    if facts["monthly_payment"] is not None:
        lines.append(("Payment per household", figure(facts["monthly_payment"]), f"{currency} a month"))
    if against := facts["payback_against"]:
        basis = (
            "from sales"
            if against == "tariff"
            else f"against an assumed {facts['diesel_alone']['genset_kw']:g} kW genset alone"
        )
        for label, key in (
            ("Simple payback", "simple_payback_years"),
            ("Discounted", "discounted_payback_years"),
        ):
            lines.append(
                (label, "never", basis)
                if facts[key] is None
                else (label, f"{facts[key]:.1f}", f"years, {basis}")
            )
        if facts["irr"] is not None:
            lines.append(("Internal rate of return", f"{100 * facts['irr']:.1f}", "%"))
    if facts["co2_avoided_kg"] is not None:
        lines.append(("CO₂ avoided", whole(facts["co2_avoided_kg"]), "kg a year, against diesel alone"))
    if (distance_km := facts["break_even_km"]) is not None:
        meaning = "a longer line costs more than this plant" if distance_km > 0 else "any line costs more"
        lines.append(("Break-even grid distance", f"{distance_km:.2f}", f"km: {meaning}"))
    yield from table(lines, left=(0, 2))


def _designs(head: Sequence[str], rows: Sequence[tuple[Sequence[str], Facts]]) -> Iterator[str]:
    """Each row has cells of its own, under `head`, and then a design."""
    parts = [part for part in PARTS if any(design[part.axis] for _, design in rows)]
    figures = ("rule", "capital", "NPC", "COE", "shortage", "renewable", "fuel")
    lines = [
        [*head, *(part.label for part in parts), *figures],
        [*("" for _ in head), *(part.unit for part in parts), "", "", "", "", "", "", "L"],
    ]
    for cells, design in rows:
        sizes = (f"{design[part.axis]:,g}" if design[part.axis] else "-" for part in parts)
        money = (whole(design["capital"]), whole(design["npc"]), figure(design["coe"]))
        shares = (f"{100 * design['shortage_fraction']:.2f} %", percent(design["renewable_fraction"]))
        lines.append(
            [*cells, *sizes, _SHORT_STRATEGY[design["strategy"]], *money, *shares, whole(design["fuel_l"])]
        )
    return table(lines, left=range(len(head)))


def optimization(facts: Facts) -> Iterator[str]:
    limits = facts["limits"]
    share = 100 * limits["max_shortage"]
    within = f"at most {share:g} % shortage" if share else "no shortage"
    within += f" and at least {100 * limits['min_renewable']:g} % renewable energy" * (
        limits["min_renewable"] > 0
    )
    if sized := facts.get("sized_for"):
        count = sized["weather_years"]
        pool = f", chosen from {sized['pool_years']:,}" if "pool_years" in sized else ""
        yield (
            f"{printable(facts['site'])}: {facts['designs']:,} designs were tried, over {count} years of "
            f"weather{pool}."
        )
        yield f"A design must have {within} in {count - sized['allowed_misses']} of these years,"
        yield (
            f"with the demand ({figure(sized['daily_kwh'])} kWh a day) and the wear of year "
            f"{sized['project_year']}."
        )
        yield "Costs are means of all years. Shortage and renewable share are the worst of those years."
    else:
        yield (
            f"{printable(facts['site'])}: {facts['feasible']:,} of {facts['designs']:,} designs are "
            f"feasible ({within})."
        )
    shown = [*facts["ranking"], *facts["by_kind"], *facts["sensitivity"], *filter(None, [facts["nearest"]])]
    rules = " LF is load following, and CC is cycle charging." * any(row["strategy"] for row in shown)
    yield f"Money is in {printable(facts['currency'])}.{rules}\n"
    if facts["best"]:
        yield from _designs(["RANK"], [([str(row["rank"] or "-")], row) for row in facts["ranking"]])
        yield "The best of each kind of system:"
        yield from _designs(["RANK"], [([str(row["rank"] or "-")], row) for row in facts["by_kind"]])
    else:
        yield f"{facts['why_none']}\n\nThe nearest design:"
        yield from _designs([], [([], facts["nearest"])])
    if cases := facts["sensitivity"]:
        marked = (
            "" if all(case["feasible"] for case in cases) else " (! is the nearest, where none is feasible)"
        )
        yield f"The winner in each case{marked}:"
        rows = [
            ([*(f"{value:g}" for value in case["values"].values()), "!" * (not case["feasible"])], case)
            for case in cases
        ]
        yield from _designs([*cases[0]["values"], ""], rows)
    if facts["best"]:
        caution = " It misses the limits in bad years." * (facts.get("holds_in_bad_years") is False)
        caution += " It is not one of the listed sizes." * facts.get("beyond_listed", False)
        yield f"Winner: {spell_design(facts['best'])}.{caution}{' See the warning below.' * bool(caution)}\n"
        yield from outlook_text.describe(facts)
    yield from _notes(facts)


def comparison(facts: Facts) -> Iterator[str]:
    yield f"{printable(facts['site'])}: what a household would pay, in {printable(facts['currency'])}.\n"
    for home in facts["homes"]:
        yield f"{printable(home['home'])}: {home['count']:g} homes of {home['daily_wh']:,.0f} Wh a day each"
        lines = [("OPTION", "A month", "A kWh", "Capital", "Unserved", "Payback, y", "Basis")]
        for row in home["options"]:
            money = (figure(row[key]) for key in ("monthly_payment", "per_kwh", "capital"))
            payback = figure(row["kerosene_payback_years"])
            lines.append((row["option"], *money, percent(row["unserved_fraction"]), payback, row["basis"]))
        yield from table(lines, left=(0, 6))
        yield (
            "Its home system: a {panel_w:,.1f} W panel, a {battery_ah:,.1f} Ah battery, "
            "a {controller_a:.1f} A controller and a {inverter_w:,.0f} W inverter.".format(
                **home["home_system"]
            )
        )
        yield f"The cheapest electricity: {printable(home['cheapest'])}.\n"
    yield "Payback is the capital over a year's spending on kerosene."
    yield from _notes(facts)
