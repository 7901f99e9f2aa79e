from grafana_foundation_sdk.models.dashboard import VariableOption

from controller.telemetry.measurements import ALARM, DEVICE, EVENT, HEALTH, LINK
from dashboards import influxql as q
from dashboards import panels as p
from dashboards.frame import Board, board, chooser

ONLINE: p.States = {0: ("silent", "red"), 1: ("online", "green")}


def active_alarms() -> p.Panel:
    states = {"Severity": p.SEVERITIES, "Acknowledged": p.YES_NO}
    about = f"As told in the last {p.RECENT}. A silent site shows none."
    return p.present(p.rows("Active alarms", q.active_alarms(), about, states=states), "none reported")


def _count(title: str, counter: str, about: str) -> p.Panel:
    query = q.growth(HEALTH, {title: f'sum("{counter}")'})
    return p.figure(title, "none", query, about, decimals=0, colours=("green", (1, "orange")))


def build() -> Board:
    links = q.select(LINK, q.latest(online="Link", problem="Problem", faults="Faults"), "device")
    events = {"Kind": '"kind"', "Severity": '"severity"', "Source": '"source"', "What": '"text"'}
    timing = {"Longest cycle": 'max("cycle_time_max_s")', "Latest start": 'max("lateness_max_s")'}
    reading = q.over_time(DEVICE, {"Reading": 'mean("${reading:raw}")'}, by="device")
    built = board(
        "devices",
        "Devices and alarms",
        "What is wrong, what happened, and how the devices and the controller are doing.",
        [active_alarms()],
        [
            p.timeline(
                "Alarm history", q.over_time(ALARM, {"Level": 'max("level")'}, by="alarm"), p.SEVERITIES
            ).no_value("no alarms"),
            p.rows("Events", q.newest_first(EVENT, events), "The latest 200.", time="When"),
        ],
        [
            p.present(p.rows("Devices", links, states={"Link": ONLINE})),
            p.timeline("Links", q.over_time(LINK, {"Link": 'min("online")'}, by="device"), ONLINE),
        ],
        [
            p.bars(
                "Failed transactions by hour",
                "none",
                q.growth(LINK, q.sums(errors="Errors"), "device", bucket="1h"),
                "Errors on every device of one bus point to its wiring or its adapter.",
            ),
            p.chart("$reading", "none", reading, about="Choose the reading at the top of the page."),
        ],
        [
            _count("Missed cycles", "missed_cycles", "Control cycles that did not run."),
            _count("Samples lost", "lost_samples", "Dropped from a full store, or lost to a failing card."),
            _count("Samples refused", "rejected_samples", "Refused by InfluxDB, and set aside at the site."),
            p.present(p.figure("Store used", "percent", q.select(HEALTH, q.latest(store_used_pct="Used")))),
            p.figure("Written to the card", "decbytes", q.growth(HEALTH, q.sums(card_bytes="Card"))),
            p.figure("Sent on the uplink", "decbytes", q.growth(HEALTH, q.sums(uplink_bytes="Uplink"))),
        ],
        [
            p.chart("Control cycle", "s", q.over_time(HEALTH, timing)),
            p.chart(
                "Samples waiting to be sent",
                "short",
                q.over_time(HEALTH, {"Backlog": 'max("backlog_samples")'}),
            ),
        ],
    )
    numbers = chooser("reading", "Reading", f'SHOW FIELD KEYS FROM "{DEVICE}"').regex(r"/^(?!.*_text$)\w+$/")
    return built.with_variable(numbers.current(VariableOption(text="power_w", value="power_w")))
