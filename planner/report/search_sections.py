"""The report on the designs that were tried, and on how firm the choice is."""

import re
from collections.abc import Iterator
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from planner.report.blocks import Block, Table, capitalised, decimals_for, figure, percent
from planner.report.drawing import chart, short, tick
from planner.report.study import Study
from planner.search.space import listed_axes
from planner.simulation.designs import PARTS, Facts

_TINTS = ("#a9d3ee", "#f6d58e", "#9fdcc6", "#e8bfd6", "#f3b48c", "#cfc8f0", "#e9e9a0", "#c9b8a3")
_INFEASIBLE, _INFEASIBLE_TINT = "No design meets the limits", "#e5e8ec"
_MOST_LABELLED = 12
_SPELLINGS = {"kw": "kW", "kwh": "kWh", "l": "litre", "m3s": "m³/s", "ms": "m/s", "pct": "%", "pv": "PV"}


def _design_headings(rows: list[Facts], money: str) -> dict[str, str]:
    """Only the columns that some design has a use for."""
    sizes = {part.axis: f"{capitalised(part.label)}, {part.unit}" for part in PARTS} | {
        "strategy": "Dispatch"
    }
    headings = {key: heading for key, heading in sizes.items() if any(row[key] for row in rows)}
    headings |= {"capital": f"Capital, {money}", "npc": f"NPC, {money}", "coe": f"COE, {money}/kWh"}
    return (
        headings
        | {"shortage_fraction": "Shortage"}
        | ({"renewable_fraction": "Renewable"} if "genset_kw" in headings else {})
    )


def choice(study: Study) -> Iterator[Block]:
    if (search := study.search) is None:
        return
    limits = search["limits"]
    renewable = f" and at least {percent(limits['min_renewable'])} of renewable energy"
    within = f"a capacity shortage of at most {percent(limits['max_shortage'])} of the demand"
    within += renewable if limits["min_renewable"] else ""
    if sized := search.get("sized_for"):
        count = sized["weather_years"]
        yield (
            f"{search['designs']:,} designs were tried, hour by hour. A design must have {within} in "
            f"{count - sized['allowed_misses']} of {count} years of weather, with the demand and the "
            f"wear of the project's year {sized['project_year']}. Each was dropped as soon as it could no "
            "longer win. The others are ranked by their mean net present cost (NPC) at that demand; COE is "
            "the cost of energy. The shortage shown is the one that the limit applies to."
        )
    else:
        yield (
            f"{search['designs']:,} designs were each run through the year, hour by hour. "
            f"{search['feasible']:,} of them have {within}. They are ranked by net present cost (NPC); COE "
            "is the cost of energy."
        )
    if any(search["sizes"]["genset_kw"]) and any(search["sizes"]["battery_kwh"]):
        yield (
            "Under load following (LF) the genset serves only the load. Under cycle charging (CC) it also "
            "charges the battery whenever it runs."
        )
    tables = {
        "ranking": ("The cheapest designs", search["ranking"]),
        "ranking-by-kind": ("The cheapest of each kind of system", search["by_kind"]),
        "nearest": ("The design nearest to the limits", [search["nearest"]] if search["nearest"] else []),
    }
    for name, (title, rows) in tables.items():
        if rows:
            rank = {"rank": "Rank"} if "rank" in rows[0] else {}
            yield Table(name, title, rank | _design_headings(rows, study.currency), rows)
    rows = [
        {"part": f"{capitalised(part.label)}, {part.unit}", "sizes": "; ".join(map(tick, sizes))}
        for part in PARTS
        if any(sizes := search["sizes"][part.axis])
    ]
    title = (
        "Sizes tried" if listed_axes(study.given) else "Sizes tried first, before finer steps near the best"
    )
    yield Table("sizes-tried", title, {"part": "Part", "sizes": "Sizes"}, rows)


def sensitivity(study: Study) -> Iterator[Block]:
    if not (cases := study.search and study.search["sensitivity"]):
        return
    swept = {key: sorted({case["values"][key] for case in cases}) for key in cases[0]["values"]}
    yield f"The whole search was repeated for {len(cases)} cases. {_findings(cases, study.currency)}"
    by_count = sorted(swept, key=lambda key: -len(swept[key]))
    held = {key: swept[key][(len(swept[key]) - 1) // 2] for key in by_count[2:]}
    shown = [case for case in cases if held.items() <= case["values"].items()]
    caption = f"The cheapest kind of system in each case, with its cost of energy in {study.currency}/kWh."
    caption += "".join(f" {key} is {tick(value)}." for key, value in held.items())
    along = {key: swept[key] for key in by_count[:2]}
    height_in = 1.1 + 0.6 * min(len(swept[by_count[1]]) if len(swept) > 1 else 1, 7)
    yield chart("sensitivity", caption, _draw_map, shown, along, height_in=height_in)
    rows = [case["values"] | case for case in cases]
    headings = {key: _in_words(key) for key in swept} | _design_headings(rows, study.currency)
    headings |= {} if all(case["feasible"] for case in cases) else {"feasible": "Within the limits"}
    yield Table("sensitivity", "The best design in each case", headings, rows)


def _findings(cases: list[Facts], money: str) -> str:
    feasible = [case for case in cases if case["feasible"] and case["coe"] is not None]
    if not feasible:
        return "In none of them does a design meet the limits."
    kinds, prices = {case["kind"] for case in feasible}, [case["coe"] for case in feasible]
    failed = f"In {len(cases) - len(feasible)}, no design meets the limits. " if feasible != cases else ""
    winner = f"is always {min(kinds)}" if len(kinds) == 1 else "changes from case to case"
    return (
        f"{failed}The cheapest kind of system {winner}, and its energy costs from {figure(min(prices))} to "
        f"{figure(max(prices))} {money}/kWh."
    )


def _in_words(key: str) -> str:
    words = re.split(r"[._]", key.removeprefix("planning."))
    return capitalised(" ".join(_SPELLINGS.get(word, word) for word in words))


def _draw_map(axes: Axes, cases: list[Facts], along: dict[str, list[float]]) -> None:
    (across, columns), *second = along.items()
    up, rows = second[0] if second else ("", [0.0])
    tints, unused = {_INFEASIBLE: _INFEASIBLE_TINT}, cycle(_TINTS)
    decimals, listed = decimals_for(case["coe"] or 0 for case in cases), set()
    for case in cases:
        x, y = columns.index(case["values"][across]), rows.index(case["values"].get(up, 0.0))
        kind = capitalised(case["kind"]) if case["feasible"] else _INFEASIBLE
        if kind not in tints:
            tints[kind] = next(unused)
        label = None if kind in listed else kind
        listed.add(kind)
        axes.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fc=tints[kind], ec="white", lw=2, label=label))
        if case["feasible"] and case["coe"] is not None and len(columns) <= _MOST_LABELLED:
            axes.text(x, y, figure(case["coe"], decimals), ha="center", va="center", fontweight="bold")
    for axis, key, values in ((axes.xaxis, across, columns), (axes.yaxis, up, rows)):
        places = range(0, len(values) if key else 0, 1 + len(values) // (_MOST_LABELLED + 1))
        axis.set_ticks(places, [tick(values[place]) for place in places])
        axis.set_label_text(short(_in_words(key), 40))
    axes.set(xlim=(-0.5, len(columns) - 0.5), ylim=(-0.5, len(rows) - 0.5))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    axes.grid(visible=False)
