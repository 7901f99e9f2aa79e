"""A scenario's trace as a picture: SVG for a file, characters for a terminal."""

from controller.chart import Panel, line_chart_svg
from simulators.scenario.definition import Scenario
from simulators.scenario.trace import Trace

_POWERS = ("load_kw", "hydro_kw", "ballast_kw", "inverter_kw", "genset_kw", "pv_kw", "wind_kw")
_ROWS, _COLUMNS = 9, 68


def draw_svg(scenario: Scenario, trace: Trace) -> str:
    columns, nominal_hz = trace.columns, scenario.site.site.frequency_hz
    groups = scenario.definition.plot or [[name for name in _POWERS if any(columns[name])]]
    panels = [Panel({"frequency_hz": columns["frequency_hz"]}, (nominal_hz - 0.2, nominal_hz + 0.2))]
    panels += [Panel({name: columns[name] for name in group}) for group in groups if group]
    return line_chart_svg(scenario.name, "seconds", columns["t_s"], panels)


def draw_text(trace: Trace, ascii_only: bool = False) -> str:
    frequencies_hz = trace.columns["frequency_hz"]
    low_hz, high_hz = min(frequencies_hz) - 0.01, max(frequencies_hz) + 0.01
    row_hz, count = (high_hz - low_hz) / _ROWS, len(frequencies_hz)
    slices = [
        frequencies_hz[count * column // _COLUMNS : count * (column + 1) // _COLUMNS + 1]
        for column in range(_COLUMNS)
    ]
    lines = []
    for row in range(_ROWS):
        top_hz = high_hz - row * row_hz
        marks = "".join(
            "#█"[not ascii_only] if min(part) <= top_hz and max(part) > top_hz - row_hz else " "
            for part in slices
        )
        lines.append(f"{top_hz - row_hz / 2:6.2f} Hz {marks}".rstrip())
    return "\n".join([*lines, f"{'':10}0 s{trace.columns['t_s'][-1]:>{_COLUMNS - 5}g} s"])
