"""The few kinds of panel from which every dashboard is made."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, stat, statetimeline, table, timeseries
from grafana_foundation_sdk.models.common import DataSourceRef
from grafana_foundation_sdk.models.dashboard import (
    DataTransformerConfig,
    DynamicConfigValue,
    Threshold,
    ValueMap,
    ValueMappingResult,
)

from dashboards.influxql import Query

Panel = Any
"""One of the SDK's panel builders, which have no common base."""
States = Mapping[int | str, tuple[str, str]]
"""The word and the colour for each value."""

DATASOURCE = DataSourceRef(type_val="influxdb", uid="${datasource}")
RECENT = "15m"
"""A site may send as seldom as every ten minutes. Anything older is not shown as the present."""

SEVERITIES: States = {
    0: ("none", "green"),
    1: ("info", "blue"),
    2: ("warning", "orange"),
    3: ("critical", "red"),
}
YES_NO: States = {0: ("no", "text"), 1: ("yes", "text")}

# A source has one colour on every dashboard.
_COLOURS = {
    "Hydro": "blue",
    "PV": "yellow",
    "Wind": "light-blue",
    "Genset": "red",
    "Battery": "green",
    "Ballast": "purple",
    "Load": "text",
    "Unserved": "orange",
}


class Target:
    """A raw InfluxQL query. The SDK has no builder for InfluxDB."""

    def __init__(self, query: Query, ref_id: str = "A", form: str = "time_series", **more: object) -> None:
        self._json = {"refId": ref_id, "rawQuery": True, "query": query.text, "resultFormat": form, **more}
        if form == "time_series":
            self._json["alias"] = query.legend

    def build(self) -> dict[str, object]:
        return self._json


def _filled(panel: Panel, title: str, about: str, queries: Sequence[Query], form: str) -> Panel:
    panel.title(title).datasource(DATASOURCE)
    if about:
        panel.description(about)
    for ref_id, query in zip(ascii_uppercase, queries, strict=False):
        panel.with_target(Target(query, ref_id, form))
    if queries[0].shortest_bucket:
        panel.interval(queries[0].shortest_bucket)
    return panel


def _words(states: States) -> list[Any]:
    results = {str(value): ValueMappingResult(word, colour) for value, (word, colour) in states.items()}
    return [ValueMap(results)]


def _steps(colour: str, *steps: tuple[float, str]) -> Any:
    thresholds = [Threshold(None, colour), *(Threshold(*step) for step in steps)]
    return dashboard.ThresholdsConfig().mode("absolute").steps(thresholds)


def _legend(shown: bool) -> Any:
    return common.VizLegendOptions().show_legend(shown).display_mode("list").placement("bottom")


def override(panel: Panel, name: str, **properties: object) -> Panel:
    """Set properties of one series or column. Write `custom_width` for "custom.width"."""
    values = [DynamicConfigValue(key.replace("_", "."), value) for key, value in properties.items()]
    return panel.override_by_name(name, values)


def chart(title: str, unit: str, *queries: Query, about: str = "", dashed: Sequence[str] = ()) -> Panel:
    panel = _filled(timeseries.Panel(), title, about, queries, "time_series")
    panel.height(8).unit(unit).line_width(1).fill_opacity(8).show_points("auto").legend(_legend(True))
    panel.tooltip(common.VizTooltipOptions().mode("multi").sort("none"))
    if unit == "percent":
        panel.axis_soft_min(0).axis_soft_max(100)
    for name, colour in _COLOURS.items():
        if any(f'AS "{name}"' in query.text for query in queries):
            override(panel, name, color={"mode": "fixed", "fixedColor": colour})
    for name in dashed:
        override(panel, name, custom_lineStyle={"fill": "dash", "dash": [8, 6]}, custom_fillOpacity=0)
    return panel


def bars(title: str, unit: str, query: Query, about: str = "") -> Panel:
    panel = chart(title, unit, query, about=about).draw_style("bars").fill_opacity(80).show_points("never")
    return panel.bar_alignment(1).axis_soft_min(0).stacking(common.StackingConfig().mode("normal"))


def figure(
    title: str,
    unit: str,
    query: Query,
    about: str = "",
    *,
    decimals: int = 1,
    colours: tuple[Any, ...] = ("text",),
) -> Panel:
    """One number. `colours` is the lowest colour, then (from this value, this colour) pairs."""
    panel = _filled(stat.Panel(), title, about, [query], "time_series")
    panel.height(4).unit(unit).decimals(decimals).thresholds(_steps(*colours)).color_mode("value")
    return panel.graph_mode("none").reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))


def _showing(panel: Panel, fields: str) -> Panel:
    return panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]).fields(fields))


def word(title: str, query: Query, about: str = "", states: States | None = None) -> Panel:
    """One piece of text, or a number that stands for one."""
    panel = _showing(figure(title, "none", query, about, decimals=0), "/^(?!Time$)/")
    return panel.mappings(_words(states)) if states else panel


def moment(title: str, query: Query, about: str = "", otherwise: str = "never") -> Panel:
    """When the sample that a selector picks was taken, as "5 minutes ago" or "in 2 hours"."""
    return _showing(figure(title, "dateTimeFromNow", query, about), "/^Time$/").no_value(otherwise)


def present(panel: Panel, otherwise: str = "no reading") -> Panel:
    """Looks back only a little, so that a silent site's last values do not pass for live ones."""
    return panel.time_from(RECENT).hide_time_override(True).no_value(otherwise)


def timeline(title: str, query: Query, states: States | None = None, about: str = "") -> Panel:
    """Without `states`, Grafana gives every state the same colour."""
    panel = _filled(statetimeline.Panel(), title, about, [query], "time_series")
    panel.height(8).merge_values(True).show_value("auto").row_height(0.8).fill_opacity(70)
    # With the default colouring by thresholds, Grafana would show ranges in place of the states.
    panel.color_scheme(dashboard.FieldColor().mode("palette-classic")).legend(_legend(False))
    panel.tooltip(common.VizTooltipOptions().mode("single").sort("none"))
    return panel.mappings(_words(states)) if states else panel


def rows(
    title: str,
    query: Query,
    about: str = "",
    *,
    time: str = "",
    states: Mapping[str, States] | None = None,
    units: Mapping[str, str] | None = None,
) -> Panel:
    """A table. `time` is the title of its time column, which is otherwise left out."""
    panel = _filled(table.Panel(), title, about, [query], "table").height(8).show_header(True)
    panel.build().options.footer = None  # The SDK's default is a key that Grafana 13 no longer has.
    layout = {"renameByName": {"Time": time}} if time else {"excludeByName": {"Time": True}}
    panel.with_transformation(DataTransformerConfig("organize", options=layout))
    for name, words in (states or {}).items():
        override(panel, name, mappings=_words(words), custom_cellOptions={"type": "color-text"})
    for name, unit in (units or {}).items():
        override(panel, name, unit=unit, decimals=0 if unit == "none" else 1)
    return panel
