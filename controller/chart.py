"""Charts as SVG text, with no plotting library: panels of lines, and stacked bars."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from math import ceil, floor, log10
from typing import NamedTuple

INK = "#1b2430"
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255")
_WIDTH, _PANEL_HEIGHT, _LEFT, _RIGHT, _TOP, _GAP = 760, 120, 56, 16, 58, 30


class Panel(NamedTuple):
    lines: Mapping[str, Sequence[float]]
    band: tuple[float, float] | None = None
    """A shaded range, such as a limit."""


class Bar(NamedTuple):
    label: str
    parts: Sequence[float] = ()
    """From the bottom up, one for each colour."""
    mark: float | None = None
    """The height of a dark line across it."""


def _ticks(low: float, high: float, most: int) -> list[float]:
    power = 10 ** floor(log10((high - low) / most))
    step = next(power * size for size in (1, 2, 5, 10) if (high - low) / (power * size) <= most)
    return [count * step for count in range(ceil(low / step), floor(high / step + 1e-9) + 1)]


def _thinned(xs: Sequence[float], ys: Sequence[float], buckets: int) -> list[tuple[float, float]]:
    """Each bucket's least and greatest, so that no spike is lost."""
    size = max(1, len(xs) // buckets)
    kept = {0, len(xs) - 1}
    for start in range(0, len(xs), size):
        bucket = range(start, min(start + size, len(xs)))
        kept.update((min(bucket, key=ys.__getitem__), max(bucket, key=ys.__getitem__)))
    order = sorted(kept)
    flat = {b for a, b, c in zip(order, order[1:], order[2:], strict=False) if ys[a] == ys[b] == ys[c]}
    return [(xs[index], ys[index]) for index in order if index not in flat]


def _grid(low: float, high: float, y_of: Callable[[float], float]) -> Iterator[str]:
    for tick in _ticks(low, high, 5):
        yield f'<path d="M{_LEFT} {y_of(tick):.1f}h{_WIDTH - _LEFT - _RIGHT}" stroke="#ddd"/>'
        yield f'<text x="{_LEFT - 6}" y="{y_of(tick) + 4:.1f}" text-anchor="end">{tick:g}</text>'


def _panel(panel: Panel, xs: Sequence[float], top: float) -> list[str]:
    values = [bound(line) for line in panel.lines.values() for bound in (min, max)] + list(panel.band or ())
    margin = 0.06 * (max(values) - min(values)) or 1.0
    low, high = min(values) - margin, max(values) + margin
    width = _WIDTH - _LEFT - _RIGHT

    def x_of(x: float) -> float:
        return _LEFT + width * (x - xs[0]) / (xs[-1] - xs[0] or 1)

    def y_of(y: float) -> float:
        return top + _PANEL_HEIGHT * (high - y) / (high - low)

    parts = []
    if panel.band:
        height = y_of(panel.band[0]) - y_of(panel.band[1])
        outline = f"M{_LEFT} {y_of(panel.band[1]):.1f}h{width}v{height:.1f}H{_LEFT}z"
        parts.append(f'<path d="{outline}" fill="#e2f2e6"/>')
    parts += _grid(low, high, y_of)
    legend_x = _LEFT
    for index, (name, line) in enumerate(panel.lines.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        points = " ".join(f"{x_of(x):.1f},{y_of(y):.1f}" for x, y in _thinned(xs, line, 240))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.5"/>')
        parts.append(
            f'<text x="{legend_x}" y="{top - 6}" fill="{colour}" font-weight="bold">{escape(name)}</text>'
        )
        legend_x += 8 * len(name) + 14
    return parts


def line_chart_svg(title: str, x_label: str, xs: Sequence[float], panels: Sequence[Panel]) -> str:
    """A whole SVG file: the panels one above the other, on one axis."""
    bottom = _TOP + len(panels) * (_PANEL_HEIGHT + _GAP) - _GAP
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {bottom + 42}" '
        'font-family="sans-serif" font-size="12" fill="#333">',
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="{_LEFT}" y="24" font-size="15" font-weight="bold">{escape(title)}</text>',
        f'<text x="{_WIDTH / 2}" y="{bottom + 34}" text-anchor="middle">{escape(x_label)}</text>',
    ]
    span = xs[-1] - xs[0] or 1
    for tick in _ticks(xs[0], xs[0] + span, 12):
        x = _LEFT + (_WIDTH - _LEFT - _RIGHT) * (tick - xs[0]) / span
        parts.append(f'<path d="M{x:.1f} {_TOP}V{bottom}" stroke="#eee"/>')
        parts.append(f'<text x="{x:.1f}" y="{bottom + 16}" text-anchor="middle">{tick:g}</text>')
    for index, panel in enumerate(panels):
        parts += _panel(panel, xs, _TOP + index * (_PANEL_HEIGHT + _GAP))
    return "\n".join([*parts, "</svg>\n"])


def bar_chart_svg(title: str, unit: str, bars: Sequence[Bar], colours: Sequence[str]) -> str:
    """Stacked bars from zero, to stand inside a web page."""
    top, bottom, slot = 22, 212, (_WIDTH - _LEFT - _RIGHT) / len(bars)
    high = 1.06 * max(0.01, *(max(sum(bar.parts), bar.mark or 0.0) for bar in bars))

    def y_of(value: float) -> float:
        return bottom - (bottom - top) * value / high

    parts = [f'<text x="0" y="10">{escape(unit)}</text>', *_grid(0, high, y_of)]
    for index, bar in enumerate(bars):
        x, level = _LEFT + index * slot, 0.0
        for value, colour in zip(bar.parts, colours, strict=False):
            base, level = y_of(level), level + value
            outline = f"M{x + slot * 0.15:.1f} {base:.1f}V{y_of(level):.1f}h{slot * 0.7:.1f}V{base:.1f}z"
            parts.append(f'<path d="{outline}" fill="{colour}"/>')
        if bar.mark is not None:
            parts.append(
                f'<path d="M{x:.1f} {y_of(bar.mark):.1f}h{slot:.1f}" stroke="{INK}" stroke-width="2"/>'
            )
        parts.append(
            f'<text x="{x + slot / 2:.1f}" y="{bottom + 16}" text-anchor="middle">{escape(bar.label)}</text>'
        )
    frame = f'viewBox="0 0 {_WIDTH} {bottom + 22}" fill="#566273" role="img" aria-label="{escape(title)}"'
    return f"<svg {frame}>{''.join(parts)}</svg>"
