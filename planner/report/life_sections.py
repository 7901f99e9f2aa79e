"""The report on dry and wet years, the project's life, its finance, and a running plant's record."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from planner.report.blocks import Block, Table, capitalised, figure, list_table, percent
from planner.report.drawing import BLUE, GREEN, INK, PALE, RED, SKY, chart
from planner.report.study import Study
from planner.simulation.designs import Facts, spell_design

_CASES = {"median": "Median year", "bad": "One year in ten", "worst": "Worst year"}


def weather(study: Study) -> Iterator[Block]:
    """The new plant in each kind of year."""
    if study.outlook is None:
        return
    facts = study.outlook["weather"]
    recorded = (
        f" The {name}'s record gives {len(years)} of them, {years[0]} to {years[-1]}."
        for name, years in facts["recorded"].items()
    )
    yield (
        f"The new plant was run through {facts['years']} years of weather, at today's "
        f"demand.{''.join(recorded)} Only one year in ten is worse than the bad case. Shortage is unserved "
        "load plus any reserve that is lacking."
    )
    headings = {"case": "", "shortage_fraction": "Shortage", "unserved_kwh": "Unserved, kWh"}
    headings |= {"fuel_l": "Fuel, L", "renewable_fraction": "Renewable"} if facts["worst"]["fuel_l"] else {}
    rows = [{"case": label} | facts[case] for case, label in _CASES.items()]
    yield Table(
        "weather-years",
        "Supply and cost by kind of year",
        headings | {"coe": f"COE, {study.currency}/kWh"},
        rows,
    )


def _spelt(added: Facts) -> str:
    return spell_design(added | {"strategy": None})


def next_addition(study: Study, life: Facts) -> str:
    """In a sentence or two."""
    limit, text = percent(life["max_shortage"]), "Nothing is added during the project's life."
    if life["additions"]:
        first, *later = life["additions"]
        text = (
            f"To keep the shortage within {limit}, add {_spelt(first)} before year {first['year']}, "
            f"for {figure(first['capital'], 0)} {study.currency}."
        ) + " More is added later." * bool(later)
    if life["beyond_help"]:
        text += (
            f" From year {life['beyond_help'][0]}, no addition that was tried keeps the shortage within "
            f"{limit}."
        )
    return text


def life(study: Study) -> Iterator[Block]:
    """Year by year, with what is added and replaced."""
    if study.outlook is None:
        return
    facts, money = study.outlook["life"], study.currency
    first, last = facts["years"][0], facts["years"][-1]
    demand = (
        f"goes from {figure(first['daily_kwh'])} to"
        if first["daily_kwh"] != last["daily_kwh"]
        else "stays at"
    )
    yield (
        f"Over {last['year']} years the demand {demand} {figure(last['daily_kwh'])} kWh a day, while "
        "panels and batteries fade. With additions and replacements, the net present cost is "
        f"{figure(facts['npc']['median'], 0)} {money}. With the bad weather of one project in ten, it is "
        f"{figure(facts['npc']['bad'], 0)} {money}. {next_addition(study, facts)}"
    )
    if any(year["bad_shortage_fraction"] > 1e-6 for year in facts["years"]):
        yield chart("life", "Shortage in each year of the project.", _draw_life, facts, height_in=2.5)
    events = [
        {"year": added["year"] - 1, "what": f"Add {_spelt(added)}", "capital": added["capital"]}
        for added in facts["additions"]
    ]
    for year in facts["years"]:
        if parts := [row["part"] for row in facts["replacements"] if row["year"] == year["year"]]:
            events.append(
                {"year": year["year"], "what": f"Replace: {', '.join(parts)}", "capital": year["replacement"]}
            )
    if events:
        headings = {"year": "End of year", "what": "What", "capital": f"Cost, {money}"}
        yield Table(
            "purchases",
            "When to add and replace what",
            headings,
            sorted(events, key=lambda event: event["year"]),
        )
    headings = {
        "year": "Year",
        "daily_kwh": "kWh a day",
        "working_pv_kw": "PV, kW",
        "working_battery_kwh": "Battery, kWh",
    }
    headings |= {
        "shortage_fraction": "Shortage",
        "bad_shortage_fraction": "One in ten",
        "fuel_l": "Fuel, L",
        "bad_fuel_l": "One in ten, L",
    }
    used = {
        key: heading
        for key, heading in headings.items()
        if "shortage" in key or any(year[key] for year in facts["years"])
    }
    yield Table(
        "life", "Each year, with what is left of the panels' and the battery's ratings", used, facts["years"]
    )


def _draw_life(axes: Axes, facts: Facts) -> None:
    years = [year["year"] for year in facts["years"]]
    for key, label, colour in (
        ("bad_shortage_fraction", "One year in ten", SKY),
        ("shortage_fraction", "Median year", BLUE),
    ):
        axes.bar(years, [100 * year[key] for year in facts["years"]], 0.7, color=colour, label=label)
    axes.axhline(100 * facts["max_shortage"], color=RED, linestyle="--", linewidth=1.2, label="Limit")
    for number, added in enumerate(facts["additions"]):
        axes.axvline(added["year"] - 0.5, color=GREEN, linewidth=1.5, label=None if number else "Addition")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlim=(0.3, years[-1] + 0.7), xlabel="Year", ylabel="% of the demand")


def finance(study: Study) -> Iterator[Block]:
    """Who pays, at what tariff, and whether the loan is covered."""
    if not (facts := study.outlook and study.outlook.get("finance")):
        return
    money, per_kwh, irr = study.currency, f"{study.currency}/kWh", facts["owner_irr"]
    basis = (
        "the customers' tariffs"
        if facts["tariff_given"]
        else "the tariff that breaks even, since no other is given"
    )
    yield (
        "At the tariff that breaks even, the owner earns just the real discount rate of "
        f"{percent(facts['real_discount_rate'])}. The yearly figures use {basis}. Tariffs and fees rise "
        "with inflation. Taxes are left out."
    )
    items = [
        ("Capital", facts["capital"], money),
        ("Paid by grants", facts["grant"] or None, money),
        ("Paid by the loan", facts["loan"] or None, money),
        ("Paid by connection fees", facts["connection_fees"] or None, money),
        ("Paid by the owner", facts["equity"], money),
        ("Tariff that breaks even", facts["break_even_tariff_per_kwh"], per_kwh),
        (
            "The same, with no grant",
            facts["break_even_tariff_without_grant_per_kwh"] if facts["grant"] else None,
            per_kwh,
        ),
        ("Affordable tariff", facts["affordable_tariff_per_kwh"], per_kwh),
        ("Grant that it needs, in all", facts["grant_needed"], money),
        ("Owner's net present value", facts["owner_npv"] if facts["tariff_given"] else None, money),
        (
            "Owner's real rate of return",
            100 * irr if irr is not None and facts["tariff_given"] else None,
            "%",
        ),
        ("Lowest debt cover", facts["least_debt_cover"], "times"),
        ("Lowest debt cover in a one-in-ten year", facts["least_debt_cover_bad"], "times"),
    ]
    yield list_table("finance", "Sources of money, and tariffs", items)
    if facts["customers"][0]["count"]:
        headings = {
            "class": "Customers",
            "count": "Number",
            "sales_fraction": "Share of sales",
            "tariff_per_kwh": "Tariff",
        }
        headings |= {
            "break_even_tariff_per_kwh": "Breaks even",
            "monthly_fee": "Monthly fee",
            "connection_fee": "Connection",
            "monthly_bill": "Monthly bill",
        }
        rows = [row | {"class": capitalised(row["class"])} for row in facts["customers"]]
        yield Table("customers", f"Tariffs by class, in {money}", headings, rows)
    headings = {"year": "Year", "revenue": "Revenue", "running": "Running", "investment": "Equipment"}
    if facts["loan"]:
        caption = (
            "Debt cover: revenue less running costs, over the year's payment on the loan. Under 1, the "
            "payment is not met."
        )
        yield chart(
            "debt-cover",
            caption,
            _draw_cover,
            [year for year in facts["years"] if year["debt_service"]],
            height_in=2.5,
        )
        headings |= {
            "debt_service": "Loan",
            "debt_cover": "Cover",
            "debt_cover_bad": "In a bad year",
            "debt_cover_after_renewal": "After renewals",
        }
    yield Table(
        "owner-cash",
        f"The owner's cash by year, in {money}",
        headings | {"owner_cash": "Left", "owner_cash_total": "Total"},
        facts["years"],
    )


def _draw_cover(axes: Axes, rows: list[Facts]) -> None:
    years = [row["year"] for row in rows]
    axes.bar(years, [row["debt_cover"] for row in rows], 0.7, color=SKY, label="Mean year")
    axes.plot(
        years, [row["debt_cover_bad"] for row in rows], "o", color=INK, markersize=4, label="One year in ten"
    )
    axes.axhline(1, color=RED, linestyle="--", linewidth=1.2, label="Payment just met")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel="Year", ylabel="Times the payment")


def review(study: Study) -> Iterator[Block]:
    """What a running plant did, beside what its plan expected for the same hours."""
    if (facts := study.review) is None:
        return
    yield (
        f"The plant's records hold {figure(facts['recorded_h'] / 24, 0)} days, from {facts['start']} to "
        f"{facts['end']}. In the rest of this study they stand in for the planned "
        f"{' and '.join(facts['learnt'])}."
    )
    headings = {"quantity": "", "planned": "Planned", "actual": "Actual", "difference_fraction": "Difference"}
    yield Table("planned-actual", "Over the recorded hours", headings, facts["totals"])
    yield chart(
        "planned-actual",
        "Demand by month, over the recorded hours.",
        _draw_review,
        facts["months"],
        height_in=2.4,
    )
    yield Table("planned-actual-months", "", dict.fromkeys(facts["months"][0], ""), facts["months"])


def _draw_review(axes: Axes, months: list[Facts]) -> None:
    for shift, kind, colour in ((-0.2, "planned", PALE), (0.2, "actual", BLUE)):
        daily_kwh = [24 * month[f"{kind}_demand_kwh"] / month["recorded_h"] for month in months]
        axes.bar(
            [place + shift for place in range(len(months))], daily_kwh, 0.4, color=colour, label=kind.title()
        )
    places = range(0, len(months), 1 + len(months) // 10)
    axes.set_xticks(places, [months[place]["month"] for place in places])
    axes.set_ylabel("kWh a day")
