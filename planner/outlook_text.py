"""A design's turbine, weather years, life and finance as text for a terminal."""

from collections.abc import Iterator

from controller.textfile import printable
from planner.simulation.designs import Facts, spell_design
from planner.text_tables import figure, percent, table, whole


def describe(facts: Facts) -> Iterator[str]:
    """Whichever of these parts the result has."""
    currency = printable(facts["currency"])
    for key, part in (
        ("proposed_hydro", _turbine),
        ("weather", _weather),
        ("life", _life),
        ("finance", _finance),
    ):
        if facts.get(key):
            yield from part(facts[key], currency)


def _shortage(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.2f} %"


def _turbine(hydro: Facts, currency: str) -> Iterator[str]:
    yield (
        "The proposed turbine is a {turbine} at {speed_rpm:g} rpm, for {design_flow_m3s:.3g} m³/s at a "
        "net head of {net_head_m:.1f} m.\nIts penstock is {penstock_length_m:g} m long, with a bore of "
        "{penstock_bore_m:.2f} m."
    ).format(**hydro)
    rows = [(name, whole(price)) for name, price in hydro["parts"].items()]
    yield from table([("HYDRO", currency), *rows, ("all", whole(sum(hydro["parts"].values())))])


def _weather(weather: Facts, currency: str) -> Iterator[str]:
    shown = {
        "shortage_fraction": ("Shortage", _shortage),
        "unserved_kwh": ("Unserved, kWh", whole),
        "fuel_l": ("Fuel, L", whole),
        "coe": (f"Cost of a kWh, {currency}", figure),
    }
    rows = [
        (label, *(spelt(weather[case][key]) for case in ("median", "bad", "worst")))
        for key, (label, spelt) in shown.items()
        if key != "fuel_l" or weather["worst"][key]
    ]
    yield from table(
        [(f"WHEN NEW, IN {weather['years']} WEATHER YEARS", "Median", "One in ten", "Worst"), *rows]
    )


def _life(life: Facts, currency: str) -> Iterator[str]:
    shown = {
        "npc": (f"Net present cost, {currency}", figure),
        "coe": (f"Cost of a kWh, {currency}", figure),
        "shortage_fraction": ("Shortage", _shortage),
    }
    rows = [
        (label, spelt(life[key]["median"]), spelt(life[key]["bad"])) for key, (label, spelt) in shown.items()
    ]
    yield from table(
        [(f"OVER {len(life['years'])} YEARS, WITH GROWTH AND WEAR", "Median", "One in ten"), *rows]
    )
    limit = _shortage(life["max_shortage"])
    yield f"To keep the shortage within {limit}:" if life["additions"] else "The plant needs no additions."
    for added in life["additions"]:
        when = f"Before year {added['year']}" if added["year"] > 1 else "Now"
        yield (
            f"  {when}, add {spell_design(added | {'strategy': None})}: {whole(added['capital'])} {currency}."
        )
    if life["beyond_help"]:
        yield (
            f"From year {life['beyond_help'][0]}, no addition that was tried keeps the shortage within "
            f"{limit}."
        )
    for part in dict.fromkeys(row["part"] for row in life["replacements"]):
        years = [str(row["year"]) for row in life["replacements"] if row["part"] == part]
        yield f"Replace the {printable(part)} in year{'s' * (len(years) > 1)} {', '.join(years)}."
    yield ""


def _finance(finance: Facts, currency: str) -> Iterator[str]:
    per_kwh, affordable = f"{currency} a kWh", finance["affordable_tariff_per_kwh"]
    sources = (
        ("Grants", "grant"),
        ("Loan", "loan"),
        ("Connection fees", "connection_fees"),
        ("Owner's own money", "equity"),
    )
    lines = [
        ("FINANCE", "", ""),
        *((label, whole(finance[key]), currency) for label, key in sources if finance[key]),
    ]
    lines.append(("Tariff that breaks even", figure(finance["break_even_tariff_per_kwh"]), per_kwh))
    if finance["grant"]:
        lines.append(("  with no grant", figure(finance["break_even_tariff_without_grant_per_kwh"]), per_kwh))
    if affordable is not None:
        share = f"{currency}: {percent(finance['grant_needed_fraction'])} of the capital"
        lines.append((f"Grant that {figure(affordable)} a kWh needs", whole(finance["grant_needed"]), share))
    if finance["tariff_given"]:
        lines.append(
            (
                "Owner's net present value",
                whole(finance["owner_npv"]),
                f"{currency}, at {figure(finance['tariff_per_kwh'])} a kWh",
            )
        )
        lines.append(("Owner's real return", percent(finance["owner_irr"]), ""))
    yield from table(lines, left=(0, 2))
    if len(finance["customers"]) > 1:
        keys = ("tariff_per_kwh", "break_even_tariff_per_kwh", "monthly_bill")
        classes = [
            (row["class"], whole(row["count"]), *(figure(row[key]) for key in keys))
            for row in finance["customers"]
        ]
        yield from table([("CUSTOMERS", "Count", "Tariff", "Breaks even", "Bill a month"), *classes])
    if finance["loan"]:
        money, covers = (
            ("revenue", "running", "debt_service"),
            ("debt_cover", "debt_cover_bad", "debt_cover_after_renewal"),
        )
        years = [
            (
                f"Year {row['year']}",
                *(whole(row[key]) for key in money),
                *(figure(row[key]) for key in covers),
            )
            for row in finance["years"]
            if row["debt_service"]
        ]
        yield from table(
            [("DEBT COVER", "Revenue", "Running", "Debt", "Cover", "Bad year", "After renewals"), *years]
        )
