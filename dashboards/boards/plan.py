from controller.telemetry.measurements import CONTROL, FORECAST, PLAN, SITE, SOLVER
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.frame import Board, board

AHEAD = "time > now() AND time < now() + 48h"
NOT_PLANNED = "not planned"


def _planned(**fields: str) -> q.Query:
    return q.select(PLAN, {title: f'"{field}"' for field, title in fields.items()})


def _next(title: str, field: str, about: str) -> p.Panel:
    query = q.select(PLAN, {title: f'first("{field}")'}, where=f'"{field}" > 0', during=AHEAD)
    return p.moment(title, query, about, NOT_PLANNED)


def build() -> Board:
    made = q.select(SOLVER, q.latest(ok="Made"), where='"ok" = 1', during="time <= now()")
    strategy = q.select(CONTROL, q.latest(strategy="Strategy"))
    lowest = q.select(PLAN, {"Lowest": 'min("soc_pct")'}, during=AHEAD)
    off = q.select(PLAN, {"Feeders": '"feeders_off_text"'}, where='"feeders_off" > 0', during=AHEAD)
    expected = _planned(
        load_kw="Expected load", renewable_kw="Expected renewables", genset_kw="Planned genset"
    )
    scores = q.over_time(FORECAST, q.means(actual_kw="actual", forecast_kw="forecast"), by="series")
    return board(
        "plan",
        "Plan",
        "What the look-ahead strategy expects. Frequency control and protection outrank it.",
        [
            p.present(p.word("Strategy in force", strategy, "The plan is followed only under look-ahead.")),
            p.moment("Plan made", made, "An old plan stays on show, although the rules have taken over."),
            p.figure("Lowest charge ahead", "percent", lowest, decimals=0).no_value("no plan"),
        ],
        [
            _next("Next genset run", "genset_kw", "The next quarter hour in which it is to run."),
            _next("Next feeder off", "feeders_off", "The next quarter hour in which one may be off."),
        ],
        [
            p.chart(
                "State of charge",
                "percent",
                q.over_time(SITE, q.means(soc_pct="Battery")),
                _planned(soc_pct="Expected"),
                dashed=["Expected"],
            )
        ],
        [
            p.chart(
                "Power",
                "kwatt",
                q.over_time(SITE, q.means(load_kw="Load", genset_kw="Genset")),
                expected,
                dashed=["Expected load", "Expected renewables", "Planned genset"],
            ).line_interpolation("stepAfter")
        ],
        [
            p.rows("Feeders that may go off", off, "By quarter hour.", time="From").no_value(NOT_PLANNED),
            p.chart("Forecasts, a day ahead, and what came", "kwatt", scores),
            p.chart(
                "Forecast error",
                "kwatt",
                q.over_time(FORECAST, q.means(mean_error_kw="Error"), by="series"),
                about="The mean absolute error over about a week.",
            ),
        ],
        span=("now-24h", "now+36h"),
    )
