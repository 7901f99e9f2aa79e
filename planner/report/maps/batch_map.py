"""Many villages on one map: the cheapest option by shape and colour, and the households by size."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from planner.batch.village import GRID, HOME_SYSTEMS, MINI_GRID
from planner.report.drawing import AMBER, BLUE, GREEN, GREY
from planner.report.maps.canvas import View, save_map, scatter_labels
from planner.simulation.designs import Facts

_FAILED = "not planned"
_MARKS = {MINI_GRID: ("o", GREEN), HOME_SYSTEMS: ("D", AMBER), GRID: ("s", BLUE), _FAILED: ("X", GREY)}
_MOST_NAMES = 30
_MOST_SHAPES = 3000
"""Beyond this the marks become a picture, or an SVG would be too slow to open."""


class _Mark(NamedTuple):
    position: tuple[float, float]
    option: str
    households: float
    name: str


def save_villages(path: Path, villages: Iterable[Facts]) -> bool:
    """False if no village has coordinates."""
    marks = [
        _Mark(
            (v["latitude_deg"], v["longitude_deg"]),
            v.get("cheapest", _FAILED),
            v.get("households", 0),
            v["name"],
        )
        for v in villages
        if v.get("latitude_deg") is not None
    ]
    if marks:
        save_map(path, _draw, View(np.array([mark.position for mark in marks]), least_m=5000), marks)
    return bool(marks)


def _draw(axes: Axes, view: View, marks: list[_Mark]) -> None:
    largest = max(1, *(mark.households for mark in marks))
    full_size = float(np.clip(1500 / len(marks) ** 0.5, 12, 170))
    for option, (shape, colour) in _MARKS.items():
        if own := [mark for mark in marks if mark.option == option]:
            sizes = full_size * (0.2 + 0.8 * np.array([mark.households for mark in own]) / largest)
            east, north = view.xy([mark.position for mark in own])
            axes.scatter(
                east,
                north,
                sizes * (0.7 if shape in "Ds" else 1),
                colour,
                marker=shape,
                edgecolors="white",
                linewidths=0.4,
                alpha=0.9,
                rasterized=len(marks) > _MOST_SHAPES,
            )
            axes.plot([], [], shape, color=colour, ms=7, label=f"{option.capitalize()}: {len(own):,}")
    named = sorted(marks, key=lambda mark: -mark.households)[
        : _MOST_NAMES if len(marks) <= _MOST_NAMES else 8
    ]
    scatter_labels(
        axes, view, [(mark.position, mark.name) for mark in named], np.array([m.position for m in marks])
    )
    axes.set_title(
        "The cheapest supply for each village. A larger mark has more households.", loc="left", size=9
    )
    axes.set_facecolor("#fafaf7")
    view.finish(axes)
    axes.grid(True, axis="both", color="#e5e8ec", lw=0.6)
