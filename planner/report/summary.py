"""The first page: what is proposed, what it costs, and what to beware of."""

from collections.abc import Iterator

from planner.economics.appraisal import households_of
from planner.economics.costing import terms_of
from planner.report.blocks import Block, Headlines, Points, Table, capitalised, figure, percent
from planner.report.life_sections import next_addition
from planner.report.money_sections import assumed_genset, grid_verdict, payback_basis
from planner.report.study import Study
from planner.simulation.designs import PARTS, Facts


def summary(study: Study) -> Iterator[Block]:
    if study.search and study.search["why_none"]:
        nearest = "The figures below are for the design that comes nearest."
        yield Points("No design meets the limits", [study.search["why_none"], nearest], warning=True)
    if study.simulation:
        facts = study.simulation.facts
        yield " ".join(filter(None, (_proposal(study, facts), grid_verdict(study, facts))))
        yield Headlines(list(_plant_headlines(study, facts)))
        yield _design(study, facts)
        if study.outlook:
            yield next_addition(study, study.outlook["life"])
    elif headlines := list(_resource_headlines(study)):
        yield Headlines(headlines)
    for home in study.comparison["homes"] if study.comparison and not study.simulation else ():
        best = next(option for option in home["options"] if option["option"] == home["cheapest"])
        yield (
            f"The cheapest electricity for a home of {figure(home['daily_wh'])} Wh a day ({home['home']}): "
            f"{best['option']}, at {figure(best['monthly_payment'])} {study.currency} a month."
        )
    if study.notes:
        yield Points("To bear in mind", study.notes, warning=True)


def _proposal(study: Study, facts: Facts) -> str:
    homes, design = households_of(study.site), facts["design"]
    whom = f"the {figure(homes, 0)} households of {study.name}" if homes else study.name
    parts = " and ".join(design["kind"].rsplit(" + ", 1)).replace(" +", ",")
    text = f"A mini-grid of {parts} would supply {whom} with {figure(facts['served_kwh'], 0)} kWh a year."
    if study.search and study.search["best"]:
        text += f" Of {study.search['designs']:,} designs tried, it is the cheapest that meets the limits"
        text += (
            " in a normal year. It misses them in bad years."
            if study.search.get("holds_in_bad_years") is False
            else "."
        )
    return text


def _year_headlines(study: Study, facts: Facts) -> Iterator[tuple[str, str, str]]:
    money = study.currency
    yield "Net present cost", figure(facts["npc"], 0), f"{money} over {study.site.planning.years} years"
    if facts["coe"] is not None:
        yield "Cost of energy", figure(facts["coe"]), f"{money} per kWh"
    if facts["monthly_payment"] is not None:
        yield "Cost per household", figure(facts["monthly_payment"]), f"{money} a month, all uses included"
    yield "Demand served", percent(facts["served_kwh"] / facts["demand_kwh"]), "of the year's energy"


def _life_headlines(study: Study, outlook: Facts) -> Iterator[tuple[str, str, str]]:
    money, life, weather, finance = (
        study.currency,
        outlook["life"],
        outlook["weather"],
        outlook.get("finance"),
    )
    span = f"{money} over {study.site.planning.years} years"
    yield (
        "Net present cost",
        figure(life["npc"]["median"], 0),
        f"{span}; one in ten: {figure(life['npc']['bad'], 0)}",
    )
    if life["coe"]["median"] is not None:
        yield (
            "Cost of energy",
            figure(life["coe"]["median"]),
            f"{money} per kWh; one in ten: {figure(life['coe']['bad'])}",
        )
    if finance and finance["grant"] and finance["break_even_tariff_per_kwh"] is not None:
        yield (
            "Break-even tariff",
            figure(finance["break_even_tariff_per_kwh"]),
            f"{money} per kWh, with grants of {figure(finance['grant'], 0)}",
        )
    elif finance and finance["grant_needed"]:
        yield (
            "Grant needed",
            figure(finance["grant_needed"], 0),
            f"{money}, at {figure(finance['affordable_tariff_per_kwh'])} per kWh",
        )
    elif homes := households_of(study.site):
        monthly = life["npc"]["median"] * terms_of(study.site).recovery_factor / 12 / homes
        yield "Cost per household", figure(monthly), f"{money} a month, all uses included"
    usual, bad = (percent(weather[case]["shortage_fraction"]) for case in ("median", "bad"))
    yield "Shortage", usual, f"of the demand when new; one year in ten: {bad}"


def _plant_headlines(study: Study, facts: Facts) -> Iterator[tuple[str, str, str]]:
    yield "Capital", figure(facts["capital"], 0), study.currency
    yield from _life_headlines(study, study.outlook) if study.outlook else _year_headlines(study, facts)
    yield "Renewable", percent(facts["renewable_fraction"]), "of the energy served"
    if basis := payback_basis(facts):
        years = facts["simple_payback_years"]
        if facts["payback_against"] == "diesel alone":
            basis = f"against {assumed_genset(study, facts)}"
        else:
            basis += ", before any grant or loan"
        yield "Simple payback", "Never" if years is None else f"{years:.1f} years", basis
    if facts["co2_avoided_kg"] is not None:
        yield (
            "CO₂ avoided",
            f"{figure(facts['co2_avoided_kg'] / 1000)} t",
            "a year, against an assumed genset",
        )


def _design(study: Study, facts: Facts) -> Table:
    site, capital = study.site, {row["part"]: row["capital"] for row in facts["costs"]}
    detail = {
        "hydro": site.hydro
        and f"{site.hydro.net_head_m:g} m net head, {figure(site.hydro.design_flow_m3s)} m³/s",
        "pv": site.pv and f"tilted at {site.pv.tilt_deg:g}°, {site.pv.coupling.upper()}-coupled",
        "wind_turbine": site.wind_turbine and f"hub at {site.wind_turbine.hub_height_m:g} m",
        "genset": facts["design"]["strategy"],
        "battery": site.battery and site.battery.chemistry,
    }
    rows: list[Facts] = [
        {
            "part": capitalised(part.label),
            "size": size,
            "unit": part.unit,
            "detail": detail.get(part.table) or "",
        }
        | {
            "capital": sum(
                capital.pop(label) for label in list(capital) if label.partition(" (")[0] == part.label
            )
        }
        for part in PARTS
        if (size := facts["design"][part.axis])
    ]
    rows += [{"part": capitalised(label), "capital": price} for label, price in capital.items()]
    headings = {
        "part": "Part",
        "size": "Size",
        "unit": "",
        "detail": "",
        "capital": f"Capital, {study.currency}",
    }
    total = {"part": "Total", "capital": facts["capital"]}
    return Table("design", "The plant", headings, [*rows, total], totalled=True)


def _resource_headlines(study: Study) -> Iterator[tuple[str, str, str]]:
    facts = study.resources
    if facts["demand"]:
        yield "Demand", figure(facts["demand"]["daily_kwh"]), "kWh a day"
    if study.site.sun:
        yield "Sun", figure(facts["sun"]["mean_kwh_m2_day"]), "kWh/m² a day"
    if facts["river"]:
        yield "Firm river flow", figure(facts["river"]["duration_m3s"]["90"]), "m³/s, nine tenths of the time"
    if wind := facts["wind"]:
        yield "Wind", figure(wind["mean_hub_speed_ms"]), f"m/s at {wind['hub_height_m']:g} m"
