"""What all maps share: axes in metres, a scale bar, north, labels and the way to a file."""

import warnings
from collections.abc import Callable, Iterable
from math import floor, log10
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects, style
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.ticker import FuncFormatter

from planner.places.geojson import replacing
from planner.places.position import Frame
from planner.report.blocks import Chart
from planner.report.drawing import GREY, INK, STYLE, chart, short, tick
from planner.series.synthetic import Values

_MAP_WIDTH_IN = 7.0
_WIDTH_IN = 8.4
_MARGINS_IN = 0.9
_SIDES = np.array([(1, 0.5), (-1, -0.5), (1, -0.5), (-1, 0.5), (0, 1), (0, -1), (1, 1), (-1, -1)])
_FONTS = ("DejaVu Sans", "Noto Sans Ethiopic", "Abyssinica SIL", "Nyala", "Kefa", "FreeSerif")
"""Those that are installed give the letters of names, in this order."""


class View:
    """The piece of ground that a map shows. It is widened to a shape that suits the page."""

    def __init__(self, positions: Values, least_m: float = 200, margin: float = 0.07) -> None:
        first = Frame(*positions[0])
        spread_m = first.metres(positions)
        self.frame = Frame(*first.positions((spread_m.min(axis=0) + spread_m.max(axis=0)) / 2))
        east_m, north_m = np.maximum(np.abs(self.frame.metres(positions)).max(axis=0), least_m / 2) * (
            1 + 2 * margin
        )
        self.half_m = (float(max(east_m, north_m / 0.95)), float(max(north_m, 0.55 * east_m)))

    @property
    def height_in(self) -> float:
        return _MAP_WIDTH_IN * self.half_m[1] / self.half_m[0] + _MARGINS_IN

    @property
    def extent(self) -> tuple[float, float, float, float]:
        east_m, north_m = self.half_m
        return -east_m, east_m, -north_m, north_m

    def xy(self, positions: Any) -> Values:
        """East and north as two rows, for `plot(*xy)`."""
        return self.frame.metres(np.reshape(positions, (-1, 2))).T

    def mesh(self, across: int) -> Values:
        """Positions of the pixels of a picture that fills the view, from its top row."""
        (east_m, north_m), down = self.half_m, round(across * self.half_m[1] / self.half_m[0])
        east, north = ((np.arange(count) + 0.5) / count * 2 - 1 for count in (across, down))
        return self.frame.positions(np.stack(np.meshgrid(east * east_m, -north * north_m), axis=-1))

    def finish(self, axes: Axes, degrees: bool = True) -> None:
        """The frame, with degrees along it, a scale bar and north."""
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect="equal")
        axes.grid(False)
        axes.spines[:].set_visible(True)
        middles = (self.frame.longitude, self.frame.latitude)
        for axis, middle, half_m, scale, sides in zip(
            (axes.xaxis, axes.yaxis),
            middles,
            self.half_m,
            self.frame.metres_per_degree,
            ("EW", "NS"),
            strict=True,
        ):
            step = _round_below(half_m / scale / 1.5)
            marks = (
                np.arange(np.ceil((middle - half_m / scale) / step), (middle + half_m / scale) / step) * step
            )
            marks, decimals = marks if degrees else marks[:0], max(0, -floor(log10(step)))
            east_of_zero = (marks + 180) % 360 - 180
            labels = [f"{abs(mark):.{decimals}f}° {sides[int(mark < 0)]}" for mark in east_of_zero]
            axis.set_ticks((marks - middle) * scale, labels, fontsize=7.5, color=GREY)
        axes.tick_params(axis="y", labelrotation=90)
        for text in axes.get_yticklabels():
            text.set_verticalalignment("center")
        self._scale_and_north(axes)

    def _scale_and_north(self, axes: Axes) -> None:
        length_m = _round_below(self.half_m[0] / 2)
        left, bottom = -0.94 * self.half_m[0], -self.half_m[1] + 0.06 * self.half_m[0]
        rim = [patheffects.withStroke(linewidth=5, foreground="white")]
        axes.plot([left, left + length_m], [bottom] * 2, color=INK, lw=2.5, path_effects=rim, zorder=9)
        words = f"{tick(length_m / 1000)} km" if length_m >= 1000 else f"{tick(length_m)} m"
        label(axes, (left + length_m / 2, bottom), words, offset=(0, 6), ha="center")
        axes.plot(0.965, 0.955, "^", color=INK, mec="white", ms=10, transform=axes.transAxes, zorder=9)
        label(axes, (0.965, 0.955), "N", offset=(0, -15), ha="center", xycoords="axes fraction")


def _round_below(value: float) -> float:
    """1, 2 or 5 times a power of ten."""
    power = 10.0 ** floor(log10(value))
    return power * max(step for step in (1, 2, 5) if step * power <= value * 1.000001)


def label(axes: Axes, xy: Any, text: str, offset: tuple[float, float] = (7, 5), **looks: Any) -> None:
    """On a pale plate, so that it can be read over any ground. It stays text in an SVG."""
    plate = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.75, "linewidth": 0}
    looks = {"fontsize": 8, "zorder": 10, "bbox": plate, **looks}
    x, y = np.ravel(xy)
    axes.annotate(short(text), (x, y), offset, textcoords="offset points", **looks).set_in_layout(False)


def scatter_labels(
    axes: Axes, view: View, labels: Iterable[tuple[Any, str]], busy: Values, **looks: Any
) -> None:
    """Each position's text goes on the side where it hides the fewest `busy` positions and other labels."""
    per_m = 72 * _MAP_WIDTH_IN / (2 * view.half_m[0])
    scale_bar = np.linspace((0.06, 0.09), (0.56, 0.09), 30) * view.half_m[0] - view.half_m
    taken = np.vstack([view.xy(busy).T, scale_bar]) * per_m
    for position, text in labels:
        xy, half = view.xy(position).ravel(), np.array([2.7 * len(short(text)) + 2, 6])
        offsets = np.vstack([_SIDES * (half + gap) for gap in (5, 12)])
        middles = xy * per_m + offsets
        hidden = (np.abs(taken - middles[:, None]) < half + 4).all(axis=2).sum(axis=1)
        outside = (np.abs(middles) + half > np.array(view.half_m) * per_m).any(axis=1)
        best = int((hidden + 1000 * outside + 0.1 * np.arange(len(offsets))).argmin())
        label(axes, xy, text, tuple(offsets[best]), ha="center", va="center", **looks)
        taken = np.vstack([taken, middles[best] + np.linspace(-1, 1, 15)[:, None] * (half[0], 0)])


def colour_bar(axes: Axes, colours: ScalarMappable, title: str) -> None:
    """Beside the map."""
    bar = axes.figure.colorbar(
        colours, ax=axes, label=title, format=FuncFormatter(tick), shrink=0.55, aspect=25, pad=0.015
    )
    bar.ax.grid(False)


def map_chart(name: str, caption: str, draw: Callable[..., object], view: View, *data: Any) -> Chart:
    """For the study. `draw` is given the axes, the view, then `data`."""
    return chart(name, caption, draw, view, *data, height_in=view.height_in)


def save_map(path: Path, draw: Callable[..., object], view: View, *data: Any) -> None:
    """The same as a file, of the kind that its name ends in."""
    fonts = [name for name in _FONTS if name in fontManager.get_font_names()]
    looks: dict[Any, Any] = {"font.family": [*fonts, "sans-serif"], "svg.hashsalt": "map"}
    with style.context(["default", STYLE | looks]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|constrained_layout")
        figure = Figure((_WIDTH_IN, view.height_in), layout="constrained")
        draw(figure.add_subplot(), view, *data)
        figure.legend(loc="outside upper left", ncols=4, handlelength=1.5, columnspacing=1.5)
        with replacing(path) as draft:
            figure.savefig(draft, dpi=150)
