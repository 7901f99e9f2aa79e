"""The look that all charts share, and the way from a matplotlib figure to SVG for the page."""

import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from controller.almanac.calendar import MONTH_NAMES
from planner.report.blocks import Chart
from planner.series.synthetic import Values

# After Okabe and Ito, whose colours stay apart for colour-blind readers.
BLUE, SKY, GREEN, AMBER, RED, PINK = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#1d2733", "#6b7280", "#d5dae1"

_WIDTH_IN = 8.4
STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "grid.color": "#e5e8ec",
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser sets the text, so that any script shows
    "text.color": INK,
    "text.parse_math": False,  # "$" is a currency
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}


def chart(name: str, caption: str, draw: Callable[..., object], *data: Any, height_in: float = 2.9) -> Chart:
    """`draw` is given the axes, then `data`."""
    text = io.StringIO()
    with style.context(["default", STYLE | {"svg.hashsalt": name}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support|constrained_layout")
        figure = Figure((_WIDTH_IN, height_in), layout="constrained")
        axes = figure.add_subplot()
        axes.yaxis.set_major_formatter(FuncFormatter(tick))
        draw(axes, *data)
        if labels := axes.get_legend_handles_labels()[1]:
            columns = len(labels) if sum(len(label) + 8 for label in labels) < 130 else 3
            figure.legend(loc="outside upper left", ncols=columns, handlelength=1.5, columnspacing=1.5)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    # Every chart numbers its groups from 1, and ids must be unique on the page.
    return Chart(name, caption, re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :]))


def tick(value: float, _position: object = None) -> str:
    return f"{round(value, 9) + 0:,.10g}".replace("-", "−")


def short(text: str, longest: int = 28) -> str:
    """A user's words, cut to what a chart has room for."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def months_along(axes: Axes) -> None:
    axes.set_xticks(range(12), MONTH_NAMES)
    axes.set_xlim(-0.6, 11.6)


def stacked_bars(axes: Axes, layers: Mapping[str, tuple[Sequence[float] | Values, str]]) -> None:
    """Values and a colour by label. Negative values stack downwards, and an empty layer is left out."""
    above = below = np.zeros(1)
    for label, (given, colour) in layers.items():
        values = np.asarray(given, dtype=float)
        if (shown := np.flatnonzero(values)).size:
            bottom = np.where(values > 0, above, below)
            axes.bar(shown, values[shown], 0.7, bottom=bottom[shown], color=colour, label=label)
            above, below = above + values.clip(0), below + values.clip(None, 0)
    axes.use_sticky_edges = not below.any()
