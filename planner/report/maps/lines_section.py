"""The study's section on the village's lines, and their map."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from controller.errors import InputError
from controller.site import Site
from planner.lines.layout import Layout, lay_out
from planner.lines.phases import ALL_PHASES
from planner.lines.results import facts_of
from planner.report.blocks import Block, Headlines, Points, Table, capitalised, figure, percent
from planner.report.drawing import AMBER, BLUE, GREEN, GREY, INK, PINK, RED, SKY, chart
from planner.report.maps.canvas import View, map_chart, save_map, scatter_labels
from planner.report.maps.terrain_section import has_terrain_extra
from planner.report.study import Study
from planner.simulation.designs import Facts

_FEEDER_COLOURS = np.array([BLUE, RED, GREEN, PINK, "#7b2d8e", SKY, "#8c6d31", INK])
_MOST_NAMES = 12


def lines(study: Study) -> Iterator[Block]:
    """Only for a site with [lines]."""
    if study.given.lines is None:
        return
    layout = lay_out(study.given)
    facts, money = facts_of(layout, study.currency), study.currency
    if facts["warnings"]:
        yield Points("The lines do not meet their limits", facts["warnings"], warning=True)
    headlines = [
        ("Poles", figure(facts["poles"], 0), f"for {facts['connected']:,} connections"),
        (
            "Line",
            f"{figure(facts['line_m'] / 1000)} km",
            f"and {figure(facts['service_m'] / 1000)} km of service cable",
        ),
        (
            "Capital",
            figure(facts["capital"], 0),
            f"{money}, or {figure(facts['capital_per_connection'], 0)} a connection",
        ),
    ]
    if facts["loss_fraction"] is not None:
        headlines.append(
            ("Losses", percent(facts["loss_fraction"]), f"{figure(facts['yearly_loss_kwh'], 0)} kWh a year")
        )
    yield Headlines(headlines)
    caption = "An estimate: these are not the real homes." if layout.estimated else "The lines, by feeder."
    caption += (
        " A wider line is a thicker cable. Routes are straight, and must be walked before they are built."
    )
    yield map_chart("lines", caption, _draw_network, _view(layout), study.given, layout)
    caption = f"The voltage drop at each home, at the peak of {figure(facts['peak_kw'])} kW."
    yield chart("voltage-drop", caption, _draw_drops, layout, height_in=2.6)
    yield from _tables(facts)


def _tables(facts: Facts) -> Iterator[Block]:
    money = facts["currency"]
    headings = {"feeder": "Feeder", "homes": "Homes", "poles": "Poles", "line_m": "Line, m"}
    headings |= {f"l{phase}_kw": f"L{phase}, kW" for phase in (1, 2, 3)}
    headings |= {"current_a": "Current, A", "worst_drop_pct": "Drop, %", "peak_loss_kw": "Loss, kW"}
    yield Table("line-feeders", "The feeders at the peak", headings, facts["feeders"])
    rows = [
        {
            "item": f"{capitalised(row['conductor'])}, {row['cores']} cores",
            "amount": round(row["length_m"]),
            "unit": "m",
            "cost": row["cost"],
        }
        for row in facts["conductors"]
    ]
    counts = {
        "poles": facts["poles"],
        "meters": facts["connected"],
        "feeder switchgear": len(facts["feeders"]),
    }
    rows += [
        {"item": capitalised(item), "amount": count, "cost": facts["costs"][item]}
        for item, count in counts.items()
    ]
    headings = {"item": "Item", "amount": "Amount", "unit": "", "cost": f"Cost, {money}"}
    yield Table(
        "line-materials",
        "Materials",
        headings,
        [*rows, {"item": "Total", "cost": facts["capital"]}],
        totalled=True,
    )
    if facts["home_systems"] and facts["estimated"]:
        yield (
            f"For about {len(facts['home_systems']):,} homes, "
            "a solar home system would cost less than the line."
        )
    elif facts["home_systems"]:
        headings = {"name": "Home", "line_m": "Its line, m", "line_per_year": f"Line, {money} a year"}
        headings["home_system_per_year"] = f"Home system, {money} a year"
        title = "Homes for which a solar home system is cheaper than their line"
        yield Table("home-systems", title, headings, facts["home_systems"])


def _view(layout: Layout) -> View:
    return View(np.vstack([layout.homes.positions, [layout.plant]]))


def _backdrop(axes: Axes, view: View, site: Site) -> None:
    """The relief, if the site has an elevation model that can be read."""
    axes.set_facecolor("#fafaf7")
    if site.terrain and site.terrain.files and has_terrain_extra():
        from planner.report.maps.terrain_maps import draw_relief
        from planner.terrain.survey import elevation_of

        with suppress(InputError):  # the section on the terrain reports it
            draw_relief(axes, view, elevation_of(site), pale=True)


def _draw_network(axes: Axes, view: View, site: Site, layout: Layout) -> None:
    if not layout.estimated:
        _backdrop(axes, view, site)
    network, tree, xy = layout.network, layout.network.tree, view.xy(layout.positions()).T
    spans, colours = (
        np.stack([xy[tree.parent], xy], axis=1),
        _FEEDER_COLOURS[(tree.feeder - 1) % len(_FEEDER_COLOURS)],
    )
    size = float(np.clip(45 / len(layout.homes.names) ** 0.5, 1.2, 4.5))
    axes.add_collection(LineCollection(list(spans[tree.is_home]), colors=GREY, linewidths=0.4))
    three = network.phase == ALL_PHASES
    widths = np.where(three, 1.5, 0.8) + 2.6 * (network.cable - 1) / max(1, len(network.catalogue.names) - 2)
    poles = tree.is_pole
    axes.add_collection(
        LineCollection(
            list(spans[poles]), colors=colours[poles], linewidths=widths[poles], capstyle="round", zorder=3
        )
    )
    for number in range(1, min(tree.feeder[-1], len(_FEEDER_COLOURS)) + 1):
        axes.plot([], [], color=_FEEDER_COLOURS[number - 1], lw=2, label=f"Feeder {number}")
    axes.plot(*xy[poles].T, "o", color="white", mec=INK, mew=0.4, ms=0.65 * size, zorder=4, label="Pole")
    axes.plot(*xy[tree.is_home].T, "s", color=INK, mew=0, ms=0.8 * size, zorder=4, label="Home")
    if far := [home.number for home in layout.far]:
        places = view.xy(layout.homes.positions[far])
        axes.plot(
            *places,
            "D",
            color=AMBER,
            mec=INK,
            mew=0.5,
            ms=size + 1.5,
            zorder=5,
            label="Home system is cheaper",
        )
        if len(far) <= _MOST_NAMES and not layout.estimated:
            names = [(layout.homes.positions[index], layout.homes.names[index]) for index in far]
            scatter_labels(axes, view, names, layout.positions())
    axes.plot(*xy[0], "*", color="#ffd84d", mec=INK, ms=15, zorder=6, label="Plant")
    view.finish(axes, degrees=not layout.estimated)


def _draw_drops(axes: Axes, layout: Layout) -> None:
    network, tree = layout.network, layout.network.tree
    way_m, drops_pct = tree.from_plant(tree.length_m), network.flow.drop_pct.max(axis=1)
    for phase, (name, colour) in enumerate((("L1", RED), ("L2", BLUE), ("L3", GREEN), ("Three-phase", INK))):
        if (own := tree.is_home & (network.phase == phase)).any():
            axes.plot(way_m[own], drops_pct[own], "o", color=colour, ms=3, alpha=0.75, mew=0, label=name)
    axes.axhline(layout.rules.max_drop_pct, color=INK, lw=1, ls="--", label="Limit")
    axes.set(
        xlim=(0, None),
        ylim=(min(0, drops_pct.min()), None),
        xlabel="Metres of line from the plant",
        ylabel="Drop, %",
    )


def save_network(path: Path, site: Site, layout: Layout) -> None:
    """As a file of its own."""
    save_map(path, _draw_network, _view(layout), site, layout)
