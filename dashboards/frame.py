"""What every dashboard has around its panels: the site chooser, links, event marks and the layout."""

from collections.abc import Sequence
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    VariableOption,
    VariableRefresh,
    VariableSort,
)

from controller.telemetry import measurements as names
from dashboards.influxql import newest_first
from dashboards.panels import DATASOURCE, Panel, Target

Board = Any
"""The SDK's dashboard builder."""

DATASOURCE_UID = "mebrat-influxdb"
"""The one in provisioning/datasources."""
TAG = "mebrat"
GRID_COLUMNS = 24
_EVER = "time > '2020-01-01T00:00:00Z'"
"""With no bound InfluxDB 3 looks back one day, and a silent site would leave the chooser."""


def uid_of(name: str) -> str:
    return f"mebrat-{name}"


def chooser(name: str, label: str, query: str) -> Any:
    variable = dashboard.QueryVariable(name).label(label).datasource(DATASOURCE).query(query)
    return variable.refresh(VariableRefresh.ON_DASHBOARD_LOAD).sort(VariableSort.ALPHABETICAL_ASC)


def _marks(name: str, colour: str, where: str, shown: bool) -> Any:
    query = newest_first(names.EVENT, {"text": '"text"'}, where)
    target = Target(query, form="table", fromAnnotations=True, textColumn="text")
    marks = dashboard.AnnotationQuery().name(name).datasource(DATASOURCE).icon_color(colour)
    return marks.enable(shown).hide(False).target(target)


def board(
    name: str,
    title: str,
    about: str,
    *bands: Sequence[Panel],
    span: tuple[str, str] = ("now-24h", "now"),
    many_sites: bool = False,
) -> Board:
    """The panels of each band share its width equally."""
    built = dashboard.Dashboard(title).uid(uid_of(name)).description(about).tags([TAG]).readonly()
    built.time(*span).refresh("1m").timezone("browser").tooltip(DashboardCursorSync.CROSSHAIR)

    source = dashboard.DatasourceVariable("datasource").label("InfluxDB").type("influxdb")
    built.with_variable(source.current(VariableOption(text="Mebrat", value=DATASOURCE_UID)))
    site = chooser("site", "Site", f'SHOW TAG VALUES FROM "{names.HEALTH}" WITH KEY = "site" WHERE {_EVER}')
    if many_sites:
        site.multi(True).include_all(True).all_value(".*").current(VariableOption(text="All", value="$__all"))
    else:
        built.annotation(_marks("Alarms", "red", "\"kind\" = 'alarm'", shown=True))
        built.annotation(_marks("Commands", "blue", "\"kind\" = 'command'", shown=True))
        built.annotation(_marks("Decisions", "green", "\"kind\" = 'decision'", shown=False))
    built.with_variable(site)
    menu = dashboard.DashboardLink("Mebrat").type("dashboards").tags([TAG]).as_dropdown(True)
    menu.build().placement = None  # The SDK's default hides it in another menu.
    built.link(menu.include_vars(not many_sites))

    panels = [panel.span(GRID_COLUMNS // len(band)) for band in bands for panel in band]
    for number, panel in enumerate(panels, 1):
        built.with_panel(panel.id(number))
    return built
