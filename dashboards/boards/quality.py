from controller.telemetry.measurements import CONTROL, ENERGY, FEEDER, SITE
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.boards.overview import feeders
from dashboards.frame import Board, board

FORMERS: p.States = {
    "turbine": ("turbine", "blue"),
    "inverter": ("inverter", "green"),
    "genset": ("genset", "red"),
    "": ("nothing", "text"),
}


def _compliance(title: str, quantity: str, band: str, least_pct: float, about: str) -> p.Panel:
    share = q.growth(ENERGY, {title: q.within_pct(quantity, band)})
    return p.figure(title, "percent", share, about, decimals=2, colours=("red", (least_pct, "green")))


def _envelope(title: str, unit: str, field: str, decimals: int) -> p.Panel:
    columns = {"Highest": f'max("{field}")', "Mean": f'mean("{field}")', "Lowest": f'min("{field}")'}
    about = "The extremes keep a short dip in sight at any zoom. A dead bus is left out."
    query = q.over_time(SITE, columns, where=f'"{field}" > 0')
    return p.chart(title, unit, query, about=about).fill_opacity(0).decimals(decimals)


def build() -> Board:
    frequency, voltage = "Means over 10 s. EN 50160 asks", "Means over 10 min. EN 50160 asks"
    return board(
        "quality",
        "Frequency and supply quality",
        "The supply, against EN 50160's limits for islands. The standard judges a whole week.",
        [
            _compliance("Frequency within 2 %", "frequency", "narrow", 95, f"{frequency} for 95 % of them."),
            _compliance("Frequency within 15 %", "frequency", "wide", 100, f"{frequency} for all of them."),
            _compliance("Voltage within 10 %", "voltage", "narrow", 95, f"{voltage} for 95 % of them."),
            _compliance("Voltage within +10, -15 %", "voltage", "wide", 100, f"{voltage} for all of them."),
            p.figure(
                "Bus live",
                "percent",
                q.growth(ENERGY, {"Live": q.AVAILABILITY_PCT}),
                "Of the time for which the controller ran.",
                decimals=2,
            ),
            p.figure(
                "Blackouts",
                "none",
                q.growth(ENERGY, q.sums(blackouts="Blackouts")),
                decimals=0,
                colours=("green", (1, "red")),
            ),
        ],
        [_envelope("Frequency", "hertz", "frequency_hz", 2)],
        [
            _envelope("Voltage", "volt", "voltage_v", 0),
            p.chart(
                "Load, and what balances it",
                "kwatt",
                q.over_time(SITE, q.means(load_kw="Load", ballast_kw="Ballast", inverter_kw="Inverter")),
            ),
        ],
        [
            feeders(),
            p.chart(
                "Demand by feeder",
                "kwatt",
                q.over_time(FEEDER, q.means(demand_kw="Demand"), by="feeder"),
                about="An estimate of what each draws, or would draw if it were on.",
            ),
        ],
        [
            p.timeline(
                "What forms the grid", q.over_time(CONTROL, q.latest(grid_former="Source")), FORMERS
            ).height(4)
        ],
    )
