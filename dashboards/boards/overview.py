from controller.telemetry.measurements import CONTROL, ENERGY, FEEDER, HEALTH, SITE, SOURCE
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.boards.renewables import PARTIAL, PARTIAL_NOTE, partial_pv
from dashboards.frame import Board, board

MODES: p.States = {
    "automatic": ("automatic", "green"),
    "manual": ("manual", "orange"),
    "monitor": ("monitor only", "blue"),
    "stopped": ("stopped", "red"),
}
FEEDER_STATES: p.States = {1: ("on", "green"), 0: ("off", "gray"), -1: ("shed", "red")}


def feeders() -> p.Panel:
    state = q.over_time(FEEDER, {"State": 'min("closed") - max("shed")'}, by="feeder")
    about = "Shed means off for want of power. Even a short break colours its whole step."
    return p.timeline("Feeders", state, FEEDER_STATES, about)


def sources_band() -> list[p.Panel]:
    columns = q.latest(role="Kind", connection="Connection", state="State", supplying="Supplies")
    columns = {**columns, **q.latest(power_kw="Power", least_kw="At least", most_kw="At most")}
    about = "At least and at most are what it can be counted on for. They differ while it is silent."
    units = dict.fromkeys(("Power", "At least", "At most"), "kwatt")
    table = q.select(SOURCE, columns, "source")
    return [
        p.present(p.rows("Sources", table, about, states={"Supplies": p.YES_NO}, units=units)),
        p.chart("Power by source", "kwatt", q.over_time(SOURCE, q.means(power_kw="Power"), by="source")),
    ]


def build() -> Board:
    heard = q.select(HEALTH, q.latest(cycles="Heard"), during="time <= now()")
    power = q.means(
        load_kw="Load",
        hydro_kw="Hydro",
        pv_kw="PV",
        wind_kw="Wind",
        genset_kw="Genset",
        battery_kw="Battery",
        ballast_kw="Ballast",
        unserved_kw="Unserved",
    )
    sources = q.sums(hydro_kwh="Hydro", pv_kwh="PV", wind_kwh="Wind", genset_kwh="Genset")
    reasons = q.latest(frequency_reason="Frequency", battery_reason="Battery", genset_reason="Genset")
    return board(
        "overview",
        "Overview",
        "One village at a glance.",
        [
            p.moment("Last heard", heard, "A silent site keeps its records, and sends them later."),
            p.present(p.word("Mode", q.select(CONTROL, q.latest(mode="Mode")), states=MODES)),
            p.present(
                p.word("Worst alarm", q.select(HEALTH, q.latest(alarm_level="Alarm")), states=p.SEVERITIES)
            ),
            p.present(
                p.figure("Frequency", "hertz", q.select(SITE, q.latest(frequency_hz="Hz")), decimals=2)
            ),
            p.present(p.figure("Load", "kwatt", q.select(SITE, q.latest(load_kw="Load")))),
            p.present(p.figure("Charge", "percent", q.select(SITE, q.latest(soc_pct="Charge")), decimals=0)),
        ],
        [
            p.chart(
                "Power",
                "kwatt",
                q.over_time(SITE, power),
                partial_pv(),
                about=f"The battery is positive as it discharges. {PARTIAL_NOTE}",
                dashed=[PARTIAL],
            )
        ],
        [
            p.figure("Delivered", "kwatth", q.growth(ENERGY, q.sums(load_kwh="Delivered"))),
            p.figure(
                "Unserved",
                "kwatth",
                q.growth(ENERGY, q.sums(unserved_kwh="Unserved")),
                "Estimated from what each feeder would have drawn.",
            ),
            p.figure(
                "Spilled",
                "kwatth",
                q.growth(ENERGY, q.sums(spilled_kwh="Spilled")),
                "Burnt in the ballast, or curtailed from PV.",
            ),
            p.figure(
                "Renewable share",
                "percent",
                q.growth(ENERGY, {"Renewable": q.RENEWABLE_PCT}),
                "Of the energy put to use, which leaves out what the ballast burnt.",
            ),
        ],
        [p.bars("Energy by hour", "kwatth", q.growth(ENERGY, sources, bucket="1h")), feeders()],
        sources_band(),
        [
            p.present(p.rows("Why the controller does what it does", q.select(CONTROL, reasons))),
            p.present(
                p.rows("Why each feeder is on or off", q.select(FEEDER, q.latest(reason="Reason"), "feeder"))
            ),
        ],
    )
