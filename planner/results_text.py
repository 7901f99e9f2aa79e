"""The results of `simulate`, `optimize` and `compare` as text for a terminal."""

from collections.abc import Iterator, Sequence

from controller.textfile import printable
from planner.simulation.designs import PARTS, Facts, spell_design

_COST_KINDS = ("capital", "replacement", "upkeep", "fuel", "salvage", "npc")
_SHORT_STRATEGY = {"load-following": "LF", "cycle-charging": "CC", None: "-"}


def _figure(value: float | None) -> str:
    """Whole from 1,000 up, and about four figures below."""
    if value is None:
        return "-"
    decimals = 0 if abs(value) >= 1000 or abs(value) < 5e-4 else 2 if abs(value) >= 1 else 3
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def _whole(value: float) -> str:
    return f"{round(value):,}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f} %"


def _table(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> Iterator[str]:
    rows = [[printable(cell, 120) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[n]) if n in left else cell.rjust(widths[n]) for n, cell in enumerate(row))
        yield "  ".join(cells).rstrip()
    yield ""


def _notes(facts: Facts) -> Iterator[str]:
    return (f"Note: {note}" for note in facts["notes"])


def simulation(facts: Facts) -> Iterator[str]:
    yield f"{printable(facts['site'])}: {spell_design(facts['design'])}\n"
    yield from _energy(facts)
    if len(facts["by_priority"]) > 1:
        rows = [
            (str(row["priority"] or "pumps"), _whole(row["demand_kwh"]), _whole(row["unserved_kwh"]), names)
            for row in facts["by_priority"]
            for names in [", ".join(row["feeders"])]
        ]
        yield from _table([("PRIORITY", "Demand, kWh", "Unserved", "Feeders"), *rows], left=(0, 3))
    yield from _money(facts)
    if facts["growth"]:
        rows = [
            (f"In year {row['year']}", _whole(row["daily_kwh"]), _percent(row["shortage_fraction"]), fuel)
            for row in facts["growth"]
            for fuel in [_whole(row["fuel_l"])]
        ]
        yield from _table([("GROWTH", "kWh a day", "Shortage", "Fuel, L"), *rows])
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
    rows = [(label, _whole(facts[key])) for key, label in labels.items() if round(facts[key])]
    rows += [("Demand", _whole(facts["demand_kwh"])), ("  unserved", _whole(facts["unserved_kwh"]))]
    yield from _table([("ENERGY", "kWh a year"), *rows])
    yield (
        f"Capacity shortage {_percent(facts['shortage_fraction'])} of demand; load is cut in "
        f"{facts['unserved_h']:,} hours. Renewable fraction {_percent(facts['renewable_fraction'])}."
    )
    if facts["design"]["genset_kw"]:
        run = "The genset burns {fuel_l:,.0f} L in {genset_h:,.0f} hours and {genset_starts:,.0f} start"
        yield f"{run.format(**facts)}{'s' * (facts['genset_starts'] != 1)}: {facts['co2_kg']:,.0f} kg of CO₂."
    if facts["battery_life_years"]:
        use = "The battery gives {battery_out_kwh:,.0f} kWh a year, and lasts {battery_life_years:.1f} years"
        wear = f"{_figure(facts['battery_wear_cost_per_kwh'])} {printable(facts['currency'])}"
        yield f"{use.format(**facts)}. Its wear costs {wear} a kWh."
    yield ""


def _money(facts: Facts) -> Iterator[str]:
    currency, costs = printable(facts["currency"]), facts["costs"]
    head = (f"PRESENT COSTS, {currency}", "Capital", "Replacement", "Upkeep", "Fuel", "Salvage", "NPC")
    rows = [(row["part"], *(_whole(row[kind]) for kind in _COST_KINDS)) for row in costs]
    total = ("all", *(_whole(sum(row[kind] for row in costs)) for kind in _COST_KINDS))
    yield from _table([head, *rows, total])
    lines = [
        (
            "Net present cost (NPC)",
            _figure(facts["npc"]),
            f"{currency}, at a real {_percent(facts['real_discount_rate'])}",
        ),
        ("Cost of energy (COE)", _figure(facts["coe"]), f"{currency} a kWh"),
        ("Operating cost", _figure(facts["operating_cost_per_year"]), f"{currency} a year"),
    ]
    if facts["monthly_payment"] is not None:
        lines.append(("Payment per household", _figure(facts["monthly_payment"]), f"{currency} a month"))
    if against := facts["payback_against"]:
        basis = "from sales" if against == "tariff" else f"against {against}"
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
        lines.append(("CO₂ avoided", _whole(facts["co2_avoided_kg"]), "kg a year, against diesel alone"))
    if (distance_km := facts["break_even_km"]) is not None:
        meaning = "a longer line costs more than this plant" if distance_km > 0 else "any line costs more"
        lines.append(("Break-even grid distance", f"{distance_km:.2f}", f"km: {meaning}"))
    yield from _table(lines, left=(0, 2))


def _designs(head: Sequence[str], rows: Sequence[tuple[Sequence[str], Facts]]) -> Iterator[str]:
    """Each row has cells of its own, under `head`, and then a design."""
    parts = [part for part in PARTS if any(design[part.axis] for _, design in rows)]
    figures = ("rule", "capital", "NPC", "COE", "shortage", "renewable", "fuel")
    table = [
        [*head, *(part.label for part in parts), *figures],
        [*("" for _ in head), *(part.unit for part in parts), "", "", "", "", "", "", "L"],
    ]
    for cells, design in rows:
        sizes = (f"{design[part.axis]:,g}" if design[part.axis] else "-" for part in parts)
        money = (_whole(design["capital"]), _whole(design["npc"]), _figure(design["coe"]))
        shares = (f"{100 * design['shortage_fraction']:.2f} %", _percent(design["renewable_fraction"]))
        table.append(
            [*cells, *sizes, _SHORT_STRATEGY[design["strategy"]], *money, *shares, _whole(design["fuel_l"])]
        )
    return _table(table, left=range(len(head)))


def optimization(facts: Facts) -> Iterator[str]:
    limits = facts["limits"]
    yield (
        f"{printable(facts['site'])}: {facts['feasible']:,} of {facts['designs']:,} designs are feasible "
        f"(shortage up to {100 * limits['max_shortage']:g} %, "
        f"renewable fraction from {100 * limits['min_renewable']:g} %)."
    )
    yield f"Money is in {printable(facts['currency'])}. LF is load following, and CC cycle charging.\n"
    if facts["best"]:
        yield from _designs(["RANK"], [([str(row["rank"])], row) for row in facts["ranking"]])
        yield "The best of each kind of system:"
        yield from _designs(["RANK"], [([str(row["rank"])], row) for row in facts["by_kind"]])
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
        yield f"Winner: {spell_design(facts['best'])}."
    yield from _notes(facts)


def comparison(facts: Facts) -> Iterator[str]:
    yield f"{printable(facts['site'])}: what a household would pay, in {printable(facts['currency'])}.\n"
    for home in facts["homes"]:
        yield f"{printable(home['home'])}: {home['count']:g} homes of {home['daily_wh']:,.0f} Wh a day each"
        table = [("OPTION", "A month", "A kWh", "Capital", "Unserved", "Payback, y", "Basis")]
        for row in home["options"]:
            money = (_figure(row[key]) for key in ("monthly_payment", "per_kwh", "capital"))
            payback = _figure(row["kerosene_payback_years"])
            table.append((row["option"], *money, _percent(row["unserved_fraction"]), payback, row["basis"]))
        yield from _table(table, left=(0, 6))
        yield (
            "Its home system: a {panel_w:,.1f} W panel, a {battery_ah:,.1f} Ah battery, "
            "a {controller_a:.1f} A controller and a {inverter_w:,.0f} W inverter.".format(
                **home["home_system"]
            )
        )
        yield f"The cheapest electricity: {printable(home['cheapest'])}.\n"
    yield "Payback is the capital over a year's spending on kerosene."
    yield from _notes(facts)
