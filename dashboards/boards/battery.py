from controller.telemetry.measurements import ENERGY, PLANT, SITE
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.frame import Board, board


def build() -> Board:
    extremes = {"Highest": 'max("battery_voltage_v")', "Lowest": 'min("battery_voltage_v")'}
    flows = {"Charged": 'sum("battery_in_kwh")', "Discharged": '-1 * sum("battery_out_kwh")'}
    return board(
        "battery",
        "Battery",
        "The battery's charge, use and condition.",
        [
            p.present(p.figure("Charge", "percent", q.select(SITE, q.latest(soc_pct="Charge")), decimals=0)),
            p.figure("Lowest charge", "percent", q.select(SITE, {"Lowest": 'min("soc_pct")'}), decimals=0),
            p.figure(
                "Highest charge",
                "percent",
                q.select(SITE, {"Highest": 'max("soc_pct")'}),
                "A lead-acid battery that is never filled loses capacity.",
                decimals=0,
            ),
            p.figure("Charged", "kwatth", q.growth(ENERGY, q.sums(battery_in_kwh="Charged"))),
            p.figure("Discharged", "kwatth", q.growth(ENERGY, q.sums(battery_out_kwh="Discharged"))),
            p.figure("Hottest", "celsius", q.select(PLANT, {"Hottest": 'max("battery_temperature_c")'})),
        ],
        [p.chart("State of charge", "percent", q.over_time(SITE, q.means(soc_pct="Battery")))],
        [
            p.chart(
                "Power",
                "kwatt",
                q.over_time(SITE, q.means(battery_kw="Battery", inverter_kw="Inverter")),
                about="Positive while the battery discharges, and while the inverter feeds the village.",
            ),
            p.bars("Energy by hour", "kwatth", q.growth(ENERGY, flows, bucket="1h")),
        ],
        [
            p.chart("Voltage", "volt", q.over_time(PLANT, extremes)),
            p.chart(
                "Current",
                "amp",
                q.over_time(PLANT, q.means(battery_current_a="Battery")),
                about="Positive while it charges.",
            ),
            p.chart("Temperature", "celsius", q.over_time(PLANT, q.means(battery_temperature_c="Battery"))),
        ],
        span=("now-7d", "now"),
    )
