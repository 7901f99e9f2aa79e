"""Every query of the committed files, on a real InfluxDB.

One test for each filling of the database, so that parallel runs simulate the villages only once.
"""

import time

import pytest

from tests.dashboards.grafana import BOARDS, RULES, View, columns_of
from tests.dashboards.villages import FAILING, HEALTHY, SILENT, lines_sent
from tests.servers import InfluxDB

# What Goda Warke has no equipment or sensor for, and another village has.
WIND = {("mebrat-overview", "Power", "Wind"), ("mebrat-renewables", "Wind and spilled power", "Wind")}
BATTERY_TEMPERATURE = {("mebrat-battery", "Hottest", "Hottest"), ("mebrat-battery", "Temperature", "Battery")}


@pytest.fixture
def influxdb(tmp_path):
    with InfluxDB(tmp_path) as server:
        server.query("CREATE DATABASE mebrat")
        yield server


def empty_columns(view, boards=BOARDS):
    """A misspelt field is no error to InfluxDB, so each column must show a value."""
    empty = set()
    for board in boards:
        for panel in BOARDS[board]["panels"]:
            for target in panel["targets"]:
                rows, columns = view.rows(board, panel, target), columns_of(target["query"])
                assert columns
                empty |= {(board, panel["title"], c) for c in columns if all(row[c] is None for row in rows)}
    return empty


def check_variables_and_annotations(view):
    for name, board in BOARDS.items():
        choosers = {v["name"]: v["query"] for v in board["templating"]["list"] if v["type"] == "query"}
        assert {row["value"] for row in view.ask(choosers.pop("site"), 0, 0)} == {FAILING, HEALTHY, SILENT}
        for query in choosers.values():
            assert "power_w" in {row["fieldKey"] for row in view.ask(query, 0, 0)}
        for marks in board["annotations"].get("list", []):
            rows = view.ask(marks["target"]["query"], *view.span_s(name))
            assert rows, marks["name"]
            assert all(row[marks["target"]["textColumn"]] for row in rows)


def check_the_fleet(fleet):
    def sites(view, title):
        return {row["site"] for row in view.shown("mebrat-fleet", title)}

    assert not empty_columns(fleet, ["mebrat-fleet"])
    assert sites(fleet, "Last heard") == {FAILING, HEALTHY, SILENT}
    assert sites(fleet, "Now") == {FAILING, HEALTHY}
    for chosen in ((FAILING,), (HEALTHY,), (FAILING, SILENT)):
        assert sites(fleet._replace(sites=chosen), "Last heard") == set(chosen)
    alarms = {(row["site"], row["alarm"]) for row in fleet.shown("mebrat-fleet", "Active alarms")}
    assert (FAILING, "stopped") in alarms
    assert (FAILING, "device-silent:pv-2") not in alarms


def test_every_query_has_rows_from_simulated_villages(influxdb, tmp_path):
    now_s = int(time.time())
    influxdb.write("\n".join(lines_sent(tmp_path, now_s)))
    fleet = View(influxdb, now_s)
    failing, healthy, silent = (fleet._replace(sites=(name,)) for name in (FAILING, HEALTHY, SILENT))

    assert empty_columns(failing) == WIND | BATTERY_TEMPERATURE
    assert not WIND & empty_columns(healthy, ["mebrat-overview", "mebrat-renewables"])
    assert not BATTERY_TEMPERATURE & empty_columns(silent, ["mebrat-battery"])
    check_variables_and_annotations(failing)
    check_the_fleet(fleet)

    assert healthy.number("mebrat-overview", "Frequency") == pytest.approx(50, abs=1)
    assert not silent.shown("mebrat-overview", "Frequency")
    (heard,) = silent.shown("mebrat-overview", "Last heard")
    assert now_s - heard["time"] / 1000 == pytest.approx(2 * 86_400, abs=300)

    assert all(fleet.judge(uid) for uid in RULES)
    assert fleet.firing("mebrat-silent") == {(SILENT,)}


def test_figures_and_alerts_agree_with_a_hand_calculation(influxdb):
    now_s = int(time.time())
    counters = (
        "load_kwh unserved_kwh hydro_kwh ballast_kwh genset_kwh frequency_windows frequency_within_narrow"
    )
    readings = {
        # "a" gets a new card after its second reading, and its counters start again.
        "a": [
            (1000, 50, 900, 0, 70, 500, 500),
            (1060, 70, 980, 30, 80, 600, 590),
            (0, 0, 0, 0, 0, 0, 0),
            (20, 0, 10, 0, 10, 100, 98),
        ],
        "b": [(0, 0, 0, 0, 0, 0, 0), (95, 5, 95, 0, 0, 100, 96)],
        "dead": [(5, 5, 5, 5, 5, 5, 5), (5, 5, 5, 5, 5, 5, 5)],
    }
    lines = []
    for site, samples in readings.items():
        for step, sample in enumerate(samples):
            fields = ",".join(f"{name}={value}" for name, value in zip(counters.split(), sample, strict=True))
            lines.append(
                f"energy,site={site} {fields},pv_kwh=0,wind_kwh=0 {(now_s - 9000 + step * 2000) * 1000}"
            )
    minutes_ago = {"a": 1, "b": 50, "dead": 62, "long-dead": 29 * 1440, "retired": 31 * 1440}
    lines += [f"health,site={site} cycles=1 {(now_s - ago * 60) * 1000}" for site, ago in minutes_ago.items()]
    alarms = {"blackout": (3, 3), "battery-empty": (3, 0), "fuel-low": (2, 2), "low-river": (1, 1)}
    for alarm, levels in alarms.items():
        lines += [
            f"alarm,site=a,alarm={alarm} level={n} {(now_s - 99 + i) * 1000}" for i, n in enumerate(levels)
        ]
    influxdb.write("\n".join(lines))
    fleet, site_a = View(influxdb, now_s), View(influxdb, now_s, ("a",))

    assert site_a.number("mebrat-overview", "Delivered") == 60 + 20
    assert site_a.number("mebrat-overview", "Renewable share") == 100 * (90 - 30) / (90 - 30 + 20)
    assert site_a.number("mebrat-quality", "Frequency within 2 %") == 100 * (90 + 98) / 200
    assert sum(row["Hydro"] or 0 for row in site_a.shown("mebrat-overview", "Energy by hour")) == 80 + 10
    account = fleet.shown("mebrat-fleet", "Account of the time range")
    assert {row["site"]: row["Unserved"] for row in account} == {"a": 20, "b": 5, "dead": 0}

    assert {uid: fleet.firing(uid) for uid in RULES} == {
        "mebrat-silent": {("dead",), ("long-dead",)},
        "mebrat-critical-alarm": {("a", "blackout")},
        "mebrat-standing-warning": {("a", "fuel-low")},
        "mebrat-unserved": {("a",)},
        "mebrat-frequency": {("a",)},
    }
