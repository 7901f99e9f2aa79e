from controller.telemetry.measurements import CONTROL, DEVICE, ENERGY, EVENT, PLANT, SITE, SOURCE
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.frame import Board, board

ESTIMATED = "Estimated from the genset's fuel curve."
PHASES: p.States = {
    "unknown": ("unknown", "text"),
    "stopped": ("stopped", "blue"),
    "starting": ("starting", "yellow"),
    "retry-pause": ("waiting to try again", "orange"),
    "warm-up": ("warming up", "light-green"),
    "running": ("running", "dark-green"),
    "cool-down": ("cooling down", "super-light-blue"),
    "stopping": ("stopping", "dark-blue"),
    "by-hand": ("run by hand", "purple"),
    "locked-out": ("locked out", "red"),
}
SOURCE_STATES: p.States = {
    **{state: PHASES[state] for state in ("unknown", "stopped", "running")},
    "tripped": ("tripped", "red"),
}


def build() -> Board:
    fuel = q.sums(fuel_l="Fuel")
    decisions = "\"kind\" = 'decision' AND \"source\" = 'genset'"
    each = q.over_time(SOURCE, q.latest(state="State"), by="source", where="\"role\" = 'genset'")
    return board(
        "genset",
        "Genset",
        "When the genset ran, why, and on how much fuel.",
        [
            p.present(p.figure("Tank", "percent", q.select(PLANT, q.latest(fuel_pct="Tank")), decimals=0)),
            p.figure("Fuel used", "litre", q.growth(ENERGY, fuel), ESTIMATED),
            p.figure("Generated", "kwatth", q.growth(ENERGY, q.sums(genset_kwh="Generated"))),
            p.figure(
                "Fuel for each kWh",
                "suffix: L/kWh",
                q.growth(ENERGY, {"Fuel": 'sum("fuel_l") / sum("genset_kwh")'}),
                f"{ESTIMATED} It rises when the genset runs lightly loaded.",
                decimals=2,
            ),
            p.figure("Run time", "suffix: h", q.growth(ENERGY, {"Hours": 'sum("genset_run_s") / 3600'})),
            p.figure("Starts", "none", q.growth(ENERGY, q.sums(genset_starts="Starts")), decimals=0),
        ],
        [p.chart("Power", "kwatt", q.over_time(SITE, q.means(genset_kw="Genset", load_kw="Load")))],
        [
            p.timeline("Sequence", q.over_time(CONTROL, q.latest(genset_phase="Genset")), PHASES).height(4),
            p.timeline("Each genset", each, SOURCE_STATES).height(4),
        ],
        [
            p.chart("Fuel in the tank", "percent", q.over_time(PLANT, q.means(fuel_pct="Tank"))),
            p.bars(
                "Fuel by day",
                "litre",
                q.growth(ENERGY, fuel, bucket="1d"),
                f"{ESTIMATED} Days begin at midnight UTC.",
            ).time_from("30d"),
        ],
        [
            p.chart(
                "Coolant", "celsius", q.over_time(DEVICE, q.means(coolant_temperature_c="T"), by="device")
            ),
            p.chart(
                "Oil pressure", "pressurekpa", q.over_time(DEVICE, q.means(oil_pressure_kpa="P"), by="device")
            ),
        ],
        [
            p.rows(
                "Why it started and stopped", q.newest_first(EVENT, {"Why": '"text"'}, decisions), time="When"
            )
        ],
        span=("now-7d", "now"),
    )
