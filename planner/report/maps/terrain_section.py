"""The study's sections on the terrain and the horizon."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from controller.errors import InputError
from planner.report.blocks import Block, Points, Table, figure, list_table, percent
from planner.report.drawing import AMBER, GREY, RED, SKY, chart
from planner.report.maps.canvas import map_chart
from planner.report.study import Study
from planner.resources.year import build_year
from planner.series.sky import SAMPLES_PER_HOUR, sky_over
from planner.simulation.designs import Facts

if TYPE_CHECKING:
    from planner.terrain.survey import Survey

_DAYS = {"21 June": (172, RED), "21 March and September": (80, AMBER), "21 December": (355, SKY)}


def has_terrain_extra() -> bool:
    """Whether elevation models can be read here."""
    return bool(find_spec("rasterio") and find_spec("pyflwdir"))


def terrain(study: Study) -> Iterator[Block]:
    """A site file may travel without its elevation model. The study then goes on, and says what it lacks."""
    found = None
    if study.given.terrain and study.given.terrain.files:
        try:
            if not has_terrain_extra():
                raise InputError("They need the terrain extra, mebrat[terrain].")
            from planner.terrain.survey import survey

            found = survey(study.given, build_year(study.given.model_copy(update={"lines": None})))
        except InputError as error:
            yield Points("The maps of the terrain are left out", error.problems, warning=True)
    if found:
        yield from _surveyed(study, found)
    if heights_deg := study.given.sun.horizon_deg if study.given.sun else ():
        caption = (
            "The skyline at the panels, and the sun's paths. Dots are an hour apart. "
            "The study's PV is shaded by it."
        )
        yield chart("horizon", caption, _draw_horizon, study, heights_deg)
        rows = [
            {"azimuth_deg": 360 * n / len(heights_deg), "height_deg": h} for n, h in enumerate(heights_deg)
        ]
        yield Table("horizon", "", {"azimuth_deg": "Azimuth", "height_deg": "Height"}, rows)


def _surveyed(study: Study, found: "Survey") -> Iterator[Block]:
    from planner.report.maps import terrain_maps as maps
    from planner.terrain.survey import facts_of
    from planner.terrain.text import ORDERS, spell_place

    facts = facts_of(found)
    yield (
        f"The stream at {spell_place(facts['outlet'])} drains {figure(facts['catchment_km2'])} km². "
        "That outlet is "
        f"{figure(facts['moved_m'], 0)} m from the point that was given. The elevation model has cells of "
        f"{figure(facts['cell_m'], 0)} m."
    )
    yield map_chart(
        "catchment", "The catchment and its streams.", maps.draw_overview, maps.overview(found), found
    )
    yield list_table(
        "catchment",
        "The catchment above the outlet",
        [
            ("Area", facts["catchment_km2"], "km²"),
            ("Mean slope", facts["mean_slope_pct"], "%"),
            (f"Strahler order, from streams of {found.rules.stream_km2:g} km²", facts["stream_order"], ""),
            ("Longest watercourse", facts["longest_stream_m"] / 1000, "km"),
            ("Lowest point", round(facts["lowest_m"]), "m"),
            ("Highest point", round(facts["highest_m"]), "m"),
        ],
    )
    if found.pairs:
        chosen = [str(rank) for rank, pair in enumerate(found.pairs, 1) if pair.intake == found.rules.intake]
        caption = f"Sites for hydro, ranked by {ORDERS[facts['rank_by']]}, with their gross head and power."
        caption += f" The site file has the intake of pair {chosen[0]}." if chosen else ""
        yield map_chart("pairs", caption, maps.draw_pairs, maps.close_up(found), found)
        yield _pairs(facts)
    yield Points("To check on the ground", [*facts["warnings"], *facts["notes"]], warning=True)
    caption = (
        f"A year's sunlight on the panel, wherever it stood. At the PV site the hills take "
        f"{percent(facts['shading_fraction'])}, "
        f"and {percent(max(facts['monthly_shading_fraction']))} in the worst month."
    )
    yield map_chart("sunlight", caption, maps.draw_sunlight, maps.sunlit_view(found), found)


def _pairs(facts: Facts) -> Table:
    headings = {
        "rank": "Pair",
        "catchment_km2": "Catchment, km²",
        "gross_head_m": "Head, m",
        "head_error_m": "± m",
        "penstock_m": "Penstock, m",
        "design_flow_m3s": "Flow, m³/s",
        "power_kw": "Power, kW",
        "firm_kw": "Driest month, kW",
        "line_m": "Line, m",
        "cost_per_kwh": f"{facts['currency']} per kWh",
    }
    rows = [
        pair | {key: round(pair[key]) for key in ("gross_head_m", "head_error_m")} for pair in facts["pairs"]
    ]
    return Table(
        "pairs",
        "Pairs of intake and powerhouse. The cost is at the low end of the head.",
        headings,
        rows,
    )


def _draw_horizon(axes: Axes, study: Study, heights_deg: tuple[float, ...]) -> None:
    """The side of the equator is in the middle, as the panel sees it."""
    first_deg = 0 if study.given.site.latitude_deg >= 0 else -180
    bearings = np.arange(first_deg, first_deg + 361)
    skyline = np.interp(
        bearings, np.arange(len(heights_deg)) * 360 / len(heights_deg), heights_deg, period=360
    )
    axes.fill_between(bearings, skyline, color=GREY, alpha=0.55, lw=0, zorder=3, label="Hills")
    azimuth_deg, height_deg = sky_over(study.given.site).path_deg
    for name, (day, colour) in _DAYS.items():
        along = (azimuth_deg[day - 1] - first_deg) % 360 + first_deg
        up = np.where(np.abs(np.diff(along, append=along[-1])) > 180, np.nan, height_deg[day - 1])
        up[(up <= 0) & (np.roll(up, 1) <= 0) & (np.roll(up, -1) <= 0)] = np.nan
        axes.plot(along, up, "o-", color=colour, ms=3, markevery=SAMPLES_PER_HOUR, label=name)
    marks = np.arange(first_deg, first_deg + 361, 90)
    axes.set_xticks(marks, [("North", "East", "South", "West")[mark // 90 % 4] for mark in marks])
    axes.set(xlim=(first_deg, first_deg + 360), ylim=(0, 90), ylabel="Height, degrees")
