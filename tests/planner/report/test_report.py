import csv
import json
import re
import shutil
from base64 import b64decode
from html import unescape
from xml.etree import ElementTree

import pytest
from pytest import approx

from controller.errors import InputError
from controller.site import load_site, parse_site
from planner.report import write_report
from planner.report.blocks import figure, for_readers, percent
from planner.report.output import check_destination
from planner.resources.year import build_year
from planner.search.optimization import optimize

NAME = "<img src=x onerror=alert(1)> መንቆ $x^$"
FORMULA = "=HYPERLINK(1)"
SWEEPS = {"demand.daily_kwh": [300, 361.4, 2000], "planning.discount_rate": [0.06, 0.12]}


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class Report:
    def __init__(self, folder, site, **results):
        self.path, data, self.folder = write_report(folder / "study.html", site, build_year(site), **results)
        self.page, self.data = self.path.read_text("utf-8"), json.loads(data.read_bytes())
        self.tables, self.charts = self.data["tables"], set(re.findall(r'id="chart-([^"]+)"', self.page))
        self.inputs = {row["key"]: (row["value"], row["source"]) for row in self.tables["assumptions"]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Menko Toli, with its hydro to be chosen, under a name and a label that must stay text."""
    sizes = {"hydro_kw": [21], "pv_kw": [10], "battery_kwh": [69.12, 138.24], "inverter_kw": [20]}
    changes = {
        "site": {"name": NAME},
        "feeders": {"clinic": {"label": FORMULA}},
        "planning": {"search": sizes},
    }
    site = load_site("menko-toli", changes)
    search = optimize(site, build_year(site), sweeps=SWEEPS, jobs=1)
    return Report(tmp_path_factory.mktemp("study"), site, search=search)


def test_a_whole_study_has_every_chart(study):
    resources = {"sun", "river", "flow-duration", "load"}
    assert study.charts >= resources | {
        "production",
        "charge-state",
        "cash-flow",
        "sensitivity",
        "break-even",
    }
    assert all(
        ElementTree.fromstring(svg) is not None for svg in re.findall(r"<svg.*?</svg>", study.page, re.S)
    )


def test_it_describes_the_winner_and_not_the_site_files_plant(study):
    sizes = {row["part"]: row["size"] for row in study.tables["design"]}
    turbine = {row["quantity"]: row["value"] for row in study.tables["turbine"]}
    assert (sizes["Hydro"], turbine["Design flow"]) == approx((21, 0.3))
    batteries = sizes["Battery"] / 2.16
    assert study.tables["design"][-1]["capital"] == approx(30_000 + 20_000 + 300 * batteries + 8000)
    assert study.tables["costs"][-1]["npc"] == approx(study.data["search"]["best"]["npc"])


def test_the_tables_add_up(study):
    year = study.tables["production"][-1]
    hours = read_csv(study.folder / "hourly.csv")
    assert (len(hours), hours[-1]["month"], hours[-1]["day"], hours[-1]["hour"]) == (8760, "12", "31", "23")
    assert sum(float(hour["pv_kw"]) for hour in hours) == approx(year["pv_kwh"])
    assert year["pv_kwh"] == approx(15_172, rel=0.03)
    produced, *uses = (row["value"] for row in study.tables["balance"][:6])
    assert produced == approx(sum(uses))
    assert study.tables["survey"][-1]["daily_kwh"] == approx(361.4)


def test_the_two_lines_of_the_break_even_chart_cross_at_the_break_even_distance(study):
    rows = {row["distance_km"]: row for row in study.tables["break-even"]}
    crossing = rows[study.data["simulation"]["break_even_km"]]
    assert crossing["grid_npc"] == approx(crossing["plant_npc"])
    # 8 km at $5,330, and $650 a year for 25 years at 6 %.
    assert rows[8]["grid_npc"] - rows[0]["grid_npc"] == approx(8 * (5330 + 650 * 12.7834), rel=1e-4)
    assert "The grid is 8 km away, so the plant costs less." in study.page


def test_the_sensitivity_map_prices_the_feasible_cases_and_marks_the_rest(study):
    svg = re.search(r'id="chart-sensitivity".*?</svg>', study.page, re.S)[0]
    cases = study.tables["sensitivity"]
    assert [case["feasible"] for case in cases] == [True] * 4 + [False] * 2
    prices = [float(text) for text in re.findall(r"font(?:-weight)?: 700[^>]*>([\d.]+)<", svg)]
    assert prices == approx([case["coe"] for case in cases[:4]], abs=0.001)
    assert "No design meets the limits" in svg


def test_every_table_is_also_a_csv_file_and_a_download(study):
    downloads = dict(re.findall(r'download="([^"]+)" href="data:text/csv;base64,([^"]+)"', study.page))
    assert len(downloads) == study.page.count("<table>") > 15
    for name, content in downloads.items():
        assert b64decode(content) == (study.folder / name).read_bytes()
    for name, rows in study.tables.items():
        assert [list(row) for row in read_csv(study.folder / f"{name}.csv")] == [list(row) for row in rows]
    assert (study.data["format"], study.data["version"]) == ("mebrat-study", 1)


def test_each_input_says_where_it_came_from(study):
    assert study.inputs["hydro.net_head_m"] == ("11", "given")
    assert study.inputs["sun.albedo"] == ("0.2", "default")
    assert study.inputs["genset.cost.capital"][1] == "typical"  # of the diesel yardstick
    assert study.inputs["planning.home_system.panel_per_w"][1] == "typical"
    assert study.inputs["control.reserve.load"] == ("0.1", "default")
    assert not re.search(r"127\.0\.0\.1|mebrat-sim|inertia", study.page)


def test_a_users_words_stay_text(study):
    assert "<img" not in study.page and NAME in unescape(study.page)
    assert read_csv(study.folder / "priorities.csv")[0]["feeders"] == f"'{FORMULA}"


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_shows_it_with_no_other_file_even_on_a_phone(study):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.set_viewport_size({"width": 360, "height": 700})
        page.goto(study.path.as_uri(), timeout=120_000)
        assert page.inner_text("h1") == NAME
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        heights = page.eval_on_selector_all("figure svg", "all => all.map(svg => svg.clientHeight)")
        assert len(heights) == len(study.charts) and min(heights) > 50
        assert ([url for url in requests if not url.startswith("data:")], complaints) == ([page.url], [])


def test_when_nothing_is_feasible_the_first_page_says_so(tmp_path):
    plant = {"genset": {"rated_kw": 1}, "planning": {"search": {"genset_kw": [1, 2]}}}
    site = parse_site({"version": 1, "site": {"id": "a"}, "demand": {"daily_kwh": 240}, **plant}, "test")
    report = Report(tmp_path, site, search=optimize(site, build_year(site), jobs=1))
    assert "max_shortage = 0 binds" in report.page.partition('id="part-2"')[0]
    assert "cheapest that meets" not in report.page and report.tables["nearest"][0]["genset_kw"] == 2


def test_a_later_report_clears_the_earlier_ones_tables_and_nothing_else(tmp_path):
    wind = {"wind": {"speed_ms": [6] * 12}, "wind_turbine": {"rated_kw": 3}}
    site = parse_site({"version": 1, "site": {"id": "a"}, **wind}, "test")
    first = Report(tmp_path, site)
    assert first.charts == {"wind"} and (first.folder / "wind.csv").exists()
    (first.folder / "mine.csv").write_text("kept")
    second = Report(tmp_path, parse_site({"version": 1, "site": {"id": "a"}}, "test"))
    assert {path.stem for path in second.folder.iterdir()} == {"assumptions", "hourly", "mine"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("site.toml", "ends in .html"),
        ("missing/study.html", "folder is missing"),
        ("weather.html", "weather.json: the report needs this name"),
        ("x" * 300 + ".html", "cannot be written"),
    ],
    ids=["not html", "no folder", "another's file", "too long"],
)
def test_a_bad_place_is_refused(tmp_path, name, message):
    (tmp_path / "weather.json").write_text('{"outputs": {}}')
    with pytest.raises(InputError, match=message):
        check_destination(tmp_path / name)


def test_figures_are_never_rounded_to_all_or_nothing():
    shares = [percent(share).replace("\u00a0", " ") for share in (0, 0.0002, 0.1234, 0.9999, 1)]
    assert shares == ["0.0 %", "< 0.1 %", "12.3 %", "> 99.9 %", "100.0 %"]
    assert [figure(value) for value in (76128.4, 0.04523, -1e-12, 14.0)] == ["76,128", "0.0452", "0", "14"]


@pytest.mark.parametrize(
    ("note", "kept"),
    [
        (
            "a.csv: Load names no unit, and is read in kW. If that is wrong, use --unit, or `unit` in the "
            "site file.",
            "a.csv: Load names no unit, and is read in kW.",
        ),
        (
            "The planner runs load-following for look-ahead. `mebrat evaluate` runs the real one.",
            "The planner runs load-following for look-ahead.",
        ),
        (
            "Diesel is taken to cost 1.5 USD a litre. Give your own in genset.fuel_price_per_l.",
            "Diesel is taken to cost 1.5 USD a litre.",
        ),
        (
            "Mebrat assumed a genset. Gauge the river before building.",
            "Mebrat assumed a genset. Gauge the river before building.",
        ),
    ],
)
def test_a_funder_gets_a_note_s_facts_without_its_advice_on_the_program(note, kept):
    assert for_readers(note) == kept


def test_the_page_has_no_advice_on_options(study):
    text = re.sub(r"<(style|svg).*?</\1>|<[^>]*>", " ", study.page, flags=re.S)
    assert not re.search(r" --[a-z]|mebrat plan|Give your own", text)
    assert "reserved for the river bed. A licence" in text
