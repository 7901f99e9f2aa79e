"""Outcomes side by side, as a table and as a plot."""

from collections.abc import Callable, Sequence
from itertools import accumulate

from rich.markup import escape
from rich.table import Table

from controller.chart import Panel, line_chart_svg
from controller.site.schema import Site
from simulators.evaluation.foresight import PERFECT_FORESIGHT
from simulators.evaluation.outcome import Outcome

_ROWS: tuple[tuple[str, Callable[[Outcome], float], int], ...] = (
    ("  fuel", lambda outcome: outcome.fuel_cost, 0),
    ("  starts", lambda outcome: outcome.start_cost, 0),
    ("  battery wear", lambda outcome: outcome.wear_cost, 0),
    ("  lost load", lambda outcome: outcome.lost_load_cost, 0),
    ("  battery drawn down", lambda outcome: outcome.stored_energy_cost, 0),
    ("Fuel, L", lambda outcome: outcome.fuel_l, 0),
    ("Genset starts", lambda outcome: outcome.genset_starts, 0),
    ("Genset hours", lambda outcome: outcome.genset_run_h, 0),
    ("Demand, kWh", lambda outcome: outcome.demand_kwh, 0),
    ("Unserved, kWh", lambda outcome: outcome.unserved_kwh, 1),
    ("  critical", lambda outcome: outcome.critical_unserved_kwh, 1),
)


def comparison_table(site: Site, title: str, outcomes: Sequence[Outcome]) -> Table:
    table = Table(title=escape(title))
    table.add_column("", no_wrap=True)
    for outcome in outcomes:
        table.add_column(outcome.strategy.replace("-", " "), justify="right")
    table.add_row(
        escape(f"Cost, {site.site.currency}"), *(f"{each.cost:z,.0f}" for each in outcomes), style="bold"
    )
    for label, figure, decimals in _ROWS:
        table.add_row(label, *(f"{figure(outcome):z,.{decimals}f}" for outcome in outcomes))
    bound = next((outcome.cost for outcome in outcomes if outcome.strategy == PERFECT_FORESIGHT), None)
    if bound is not None:
        table.caption = "Perfect foresight is a lower bound, not a way to run the plant."
        if bound > 0 and len(outcomes) > 1:
            table.add_row(
                "Above the bound", *(f"{each.cost / bound - 1:z.1%}" for each in outcomes), style="bold"
            )
    return table


def comparison_svg(site: Site, title: str, outcomes: Sequence[Outcome]) -> str:
    def lines(field: str, unit: str, summed: bool = False) -> Panel:
        series = {}
        for outcome in outcomes:
            values = [getattr(hour, field) for hour in outcome.hours]
            series[outcome.strategy] = list(accumulate(values)) if summed else values
        first, *others = series
        return Panel({f"{unit}: {first}": series[first], **{name: series[name] for name in others}})

    panels = [
        lines("cost", f"Cost so far, {site.site.currency}"),
        lines("unserved_kw", "Unserved so far, kWh", True),
    ]
    if site.genset:
        panels.append(lines("genset_kw", "Genset so far, kWh", True))
    if site.battery:
        panels.append(lines("soc_pct", "Battery charge, %"))
    days = [(hour + 1) / 24 for hour in range(len(outcomes[0].hours))]
    return line_chart_svg(title, "Days", days, panels)
