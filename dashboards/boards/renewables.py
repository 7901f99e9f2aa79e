from controller.telemetry.measurements import DEVICE, ENERGY, PLANT, SITE
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.frame import Board, board

PARTIAL = "PV, only a part"
PARTIAL_NOTE = "While a PV device is silent, the others are counted."


def partial_pv() -> q.Query:
    return q.over_time(SITE, q.means(pv_kw=PARTIAL), where='"pv_partial" = 1')


def _against_available(title: str, source: str, about: str, *more: q.Query) -> p.Panel:
    available = q.over_time(PLANT, q.means(**{f"{source}_available_kw": "Available"}))
    given = q.over_time(SITE, q.means(**{f"{source}_kw": title}))
    return p.chart(
        title, "kwatt", available, given, *more, about=about, dashed=["Available", *[PARTIAL] * len(more)]
    )


def build() -> Board:
    water = q.means(gate_pct="Gate", forebay_level_pct="Forebay level", ballast_duty_pct="Ballast")
    sources = {"hydro_kwh": "Hydro", "pv_kwh": "PV", "wind_kwh": "Wind"}
    return board(
        "renewables",
        "Hydro and PV",
        "What the river, the sun and the wind gave, and what went unused.",
        [
            *(
                p.figure(title, "kwatth", q.growth(ENERGY, {title: f'sum("{counter}")'}))
                for counter, title in (sources | {"spilled_kwh": "Spilled", "ballast_kwh": "Ballast"}).items()
            ),
            p.figure(
                "PV counted in part",
                "suffix: h",
                q.select(SITE, {"Hours": 'count("pv_partial") / 3600'}),
                f"{PARTIAL_NOTE} For this long, PV gave more than is shown.",
                colours=("text", (0.02, "orange")),
            ).no_value("never"),
        ],
        [
            _against_available("Hydro", "hydro", "Available is what the river would give at a full gate."),
            p.chart(
                "Gate, forebay and ballast",
                "percent",
                q.over_time(PLANT, water),
                about="A forebay that falls behind an open gate means a low river or a blocked intake.",
            ),
        ],
        [
            _against_available(
                "PV",
                "pv",
                f"Available is what the array would give if it were not curtailed. {PARTIAL_NOTE}",
                partial_pv(),
            ),
            p.chart(
                "PV by device",
                "watt",
                q.over_time(DEVICE, q.means(pv_power_w="PV power"), by="device"),
                about="One that stays below its equals has dirty, shaded or broken panels.",
            ),
        ],
        [
            p.chart(
                "Wind and spilled power",
                "kwatt",
                q.over_time(SITE, q.means(wind_kw="Wind", spilled_kw="Spilled", ballast_kw="Ballast")),
            ),
            p.bars(
                "Energy by day",
                "kwatth",
                q.growth(ENERGY, q.sums(**sources), bucket="1d"),
                "Days begin at midnight UTC.",
            ).time_from("30d"),
        ],
    )
