"""`mebrat report`, against figures worked by hand."""

import asyncio
import csv
import html
import io
import json
import re
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

from controller.cli.report import app
from controller.errors import InputError, MebratError
from controller.operator.identity import identity_of
from controller.operator.report.account import Account, figures_of
from controller.operator.report.as_csv import report_csv
from controller.operator.report.as_html import report_html
from controller.operator.report.period import parse_period
from controller.telemetry.totals import merge, totals_of
from tests.controller.operator import two_hours
from tests.controller.operator.harness import ODD_NAME, UTC_OFFSET_S, bundled, local_s
from tests.support import mebrat

BY_HAND = {
    "recorded_h": 2,
    "supplied_h": 1.9,
    "blackouts": 1,
    "hydro_kwh": 40,
    "pv_kwh": 20,
    "genset_kwh": 30 * 0.9,
    "load_kwh": 45 + 30 * 0.9,
    "battery_in_kwh": 5,
    "spilled_kwh": 10,
    "unserved_kwh": 7.5 + 8 * 0.1,
    "renewable_fraction_pct": 100 * 50 / (50 + 27),
    "fuel_l": 0.9 * (0.033 * 50 + 0.273 * 30),
    "genset_starts": 1,
    "frequency_min_hz": 48.5,
    "frequency_within_narrow_pct": 100 * 108 / 114,
    "frequency_within_wide_pct": 100,
}


@pytest.fixture(scope="module")
def state_dir(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    asyncio.run(two_hours.record(folder))
    return folder


def report(state_dir, *options):
    return (
        CliRunner()
        .invoke(app, ["--state-dir", *map(str, (state_dir, *options))], catch_exceptions=False)
        .stdout
    )


def rows_of(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))


def words_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.decode())).split())


@pytest.mark.parametrize("period", [("--day", two_hours.DAY), ("--month", "2025/3")])
def test_the_figures_are_those_worked_by_hand(state_dir, period):
    summary = json.loads(report(state_dir, *period, "--json"))
    assert {name: summary[name] for name in BY_HAND} == pytest.approx(BY_HAND, abs=1e-3)
    assert summary["frequency_meets_en_50160"] is False
    assert summary["feeders"]["mill"] == {
        "label": "Flour mill",
        "outages": 1,
        "outage_h": 1,
        "unserved_kwh": 7.5,
    }
    assert summary["feeders"]["clinic"] == {
        "label": ODD_NAME,
        "outages": 1,
        "outage_h": 0.1,
        "unserved_kwh": 0.1,
    }


def test_the_program_writes_both_files_with_names_intact(state_dir, tmp_path):
    done = mebrat("report", "--state-dir", state_dir, "--day", two_hours.DAY, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    table = (tmp_path / "report-2025-03-14.csv").read_bytes()
    assert table.startswith(b"\xef\xbb\xbf")
    rows = {row["period"][-5:]: row for row in rows_of(table)}
    assert len(rows) == 25
    assert [rows[hour]["load_kwh"] for hour in ("09:00", "10:00", "11:00", "total")] == [
        "",
        "45.0",
        "27.0",
        "72.0",
    ]
    assert (rows["total"]["site"], rows["total"][f"'{ODD_NAME}: outage_h"]) == (f"'{ODD_NAME}", "0.1")

    page = (tmp_path / "report-2025-03-14.html").read_bytes()
    assert not re.search(rb"<img|<script|https?:", page)
    for words in (
        f"{ODD_NAME} Report for Friday 14 March 2025",
        "Records cover 2 h of the 24 h",
        "Energy delivered 72.0 kWh Renewable 65 % Time with power 95.00 % Not delivered 8.3 kWh Fuel 8.9 L",
        "Flour mill 1 1 h 7.5 kWh",
        "did not meet the limits of EN 50160",
        "49 to 51 Hz 94.73 %",
        "42.5 to 57.5 Hz 100.00 %",
        "Times <b>Dark</b>. 1 ",
    ):
        assert words in words_of(page)


@pytest.mark.parametrize(
    ("options", "error", "complaint"),
    [
        (("--day", "14/03/2025"), InputError, "year first"),
        (("--day", "2025-02-30"), InputError, "not in the calendar"),
        (("--day", "2025-03"), InputError, "Give it with --month"),
        (("--day", "today", "--month", "this-month"), InputError, "not both"),
        (("--html", "same", "--csv", "./same"), InputError, "the same file"),
        (("--day", "2025-03-15"), MebratError, "for Saturday 15 March 2025.* give --day 2025-03-14"),
        (("menko-toli",), InputError, 'the records of "goda-warke"'),
    ],
)
def test_a_bad_request_names_the_cure(state_dir, options, error, complaint):
    with pytest.raises(error, match=complaint):
        report(state_dir, *options)


def test_a_folder_without_records_or_a_place_that_cannot_be_written_is_named(state_dir, tmp_path):
    with pytest.raises(InputError, match="no controller has run here"):
        report(tmp_path)
    with pytest.raises(MebratError, match="cannot be written"):
        report(state_dir, "--day", two_hours.DAY, "--csv", tmp_path)


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("today", "2028-03-01", "2028-03-02"),
        ("Yesterday", "2028-02-29", "2028-03-01"),
        ("last month", "2028-02-01", "2028-03-01"),
        ("2027.12", "2027-12-01", "2028-01-01"),
    ],
)
def test_periods_follow_the_village_s_calendar_while_it_is_still_february_in_utc(text, start, end):
    period = parse_period(text, local_s("2028-02-29 22:00"), 3)
    assert (period.start_s + UTC_OFFSET_S, period.end_s + UTC_OFFSET_S) == (local_s(start), local_s(end))


def month_of(tallies, **identity_changes):
    period, total = parse_period("2025-04", 0, 3), {}
    days = [
        totals_of(t, period.start_s + 86_400 * n, period.start_s + 86_400 * (n + 1))
        for n, t in enumerate(tallies)
    ]
    for tally in tallies:
        merge(total, tally)
    identity = replace(identity_of(bundled()), **identity_changes)
    return Account(identity, period, 30 * 86_400, totals_of(total, period.start_s, period.end_s), days, [])


def day_with(outside_narrow=0, outside_wide=0):
    counts = {"windows": 8640, "within_narrow": 8640 - outside_narrow, "within_wide": 8640 - outside_wide}
    means = {"sum:frequency": 50 * 8640, "lowest:frequency": 42, "highest:frequency": 50}
    return {"observed_s": 86_400, **means, **{f"frequency_{name}": count for name, count in counts.items()}}


@pytest.mark.parametrize(
    ("bad_day", "meets"),
    [(day_with(3024), True), (day_with(3025), False), (day_with(1, outside_wide=1), False)],
)
def test_en_50160_allows_5_pct_of_a_week_outside_2_pct_and_nothing_outside_15(bad_day, meets):
    """A week has 60,480 ten-second means, and 5 % of them is 3,024. Over the month, 3,025 is only 1.2 %."""
    account = month_of([day_with()] * 10 + [bad_day] + [day_with()] * 19)
    assert account.meets_en_50160 is meets
    assert ("Frequency met the limits" in words_of(report_html(account))) is meets


def test_a_source_that_was_never_read_is_unknown_and_not_zero():
    account = month_of([{"observed_s": 3600, "unknown_s:pv": 3600, "hydro_kwh": 5}])
    figures = figures_of(account.total)
    assert (figures["pv_kwh"], figures["hydro_kwh"], account.meets_en_50160) == (None, 5, None)
    assert "no reading of solar for 1 h" in words_of(report_html(account))


@settings(max_examples=40)
@given(st.text(alphabet="=+-@\t\r\n \"',;aሰ<", min_size=1, max_size=6))
def test_no_name_can_start_a_formula_or_another_cell(name):
    (row, _) = rows_of(report_csv(month_of([day_with()], name=name, feeder_labels={"a": name})))
    assert row["site"] in (name, f"'{name}")
    assert row["recorded_h"] == "24.0"
    for cell in (*row, *row.values()):
        assert not cell.startswith(("\t", "\r"))
        assert not cell.lstrip().startswith(tuple("=+-@"))
