import json
import subprocess
import sys

import pytest
from pytest import approx

from controller.cli.main import main
from controller.site import load_site
from planner.cli import EXTRA_MODULES
from tests.support import mebrat


@pytest.fixture
def plan(monkeypatch, capsys, tmp_path):
    """`mebrat plan` in this process and an empty folder. Gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        monkeypatch.setattr(sys, "argv", ["mebrat", "plan", *arguments.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


@pytest.mark.parametrize("arguments", [[], ["simulate", "menko-toli"]])
def test_without_the_extra_it_says_how_to_install_it(arguments):
    program = f"import sys; sys.modules.update(dict.fromkeys({EXTRA_MODULES}))\n"
    program += "from controller.cli.main import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", program, "plan", *arguments], capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (1, "")
    assert "pip install '.[planner]'" in result.stderr
    assert "Traceback" not in result.stderr


def test_alone_it_lists_its_commands(plan):
    status, output, _ = plan("")
    assert status == 0
    assert all(name in output for name in ("resources", "simulate", "optimize", "compare", "inspect"))


def test_simulate_prints_the_promised_keys(plan):
    status, output, messages = plan("simulate menko-toli --json --single-year")
    facts = json.loads(output)
    assert (status, messages, facts["fuel_l"]) == (0, "", 0)
    assert (facts["pv_kwh"], facts["hydro_kwh"]) == approx((15_172, 122_417), rel=0.03)
    assert facts["coe"] == approx(
        facts["npc"] * 0.078227 / (facts["demand_kwh"] - facts["unserved_kwh"]), 1e-4
    )
    doubled = json.loads(plan("simulate menko-toli --json --single-year --set pv.rated_kw=20")[1])
    assert doubled["pv_kwh"] == approx(2 * facts["pv_kwh"])


def test_compare_prints_a_table(plan):
    status, output, _ = plan("compare dillamo")
    assert status == 0
    assert ["solar", "home", "system", "96.99", "14.43"] in [line.split()[:5] for line in output.splitlines()]


def test_the_winner_runs_in_the_demo(plan, tmp_path):
    (tmp_path / "village.toml").write_text(
        f'version = 1\n[site]\nid = "new"\n[demand]\nprofile_kw = {[2] * 18 + [9] * 6}\n'
        "[planning.search]\npv_kw = [10, 20]\nbattery_kwh = [30, 60]\ngenset_kw = [12]\n"
    )
    status, output, messages = plan(
        "optimize village.toml --json --write-site best.toml --set planning.weather_years=2"
    )
    facts = json.loads(output)
    assert (status, load_site("best.toml").pv.rated_kw) == (0, facts["best"]["pv_kw"])
    assert "mebrat demo --site best.toml" in messages
    assert "[sun] gives no figures" in facts["notes"][0]
    result = mebrat("demo", "--site", "best.toml", "--duration", 3, "--json", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary["modbus_reads"] > 0
    assert 49 < summary["frequency_min_hz"] <= summary["frequency_max_hz"] < 51


def test_a_report_of_a_search_has_its_sweeps_though_none_were_asked_for(plan, tmp_path):
    assert plan("optimize dillamo --report missing/study.html")[:2] == (2, "")
    status, output, messages = plan(
        "optimize dillamo --json --report study.html --set planning.weather_years=2 --set planning.years=5"
    )
    assert (status, len(json.loads(output)["sensitivity"])) == (0, 9)
    assert "study.html" in messages
    page = (tmp_path / "study.html").read_text(encoding="utf-8")
    assert "<svg" in page and all(
        f'id="table-{name}"' in page for name in ("weather-years", "life", "finance")
    )
    assert "kW genset that Mebrat assumed" in page.partition('id="part-2"')[0]


def test_an_existing_file_is_replaced_only_by_force_and_is_kept(plan, tmp_path):
    (tmp_path / "best.toml").write_text("mine")
    assert plan("optimize dillamo --write-site best.toml")[:2] == (2, "")
    assert plan("optimize dillamo --write-site best.toml --force --single-year")[0] == 0
    assert (tmp_path / "best.toml.bak").read_text() == "mine"


def test_with_nothing_feasible_it_explains_and_fails(plan, tmp_path):
    status, output, _ = plan(
        "optimize menko-toli --max-shortage 0 --set demand.daily_kwh=900 --write-site w.toml --single-year"
    )
    assert status == 1
    assert "max_shortage = 0 binds" in output
    assert "The nearest design" in output
    assert not (tmp_path / "w.toml").exists()


def test_a_terminal_gets_a_progress_bar_that_leaves_the_json_alone(plan, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    _, output, messages = plan(
        "optimize dillamo --json --sweep planning.discount_rate=0.05,0.1 --set planning.weather_years=4"
    )
    assert [case["values"]["planning.discount_rate"] for case in json.loads(output)["sensitivity"]] == [
        0.05,
        0.1,
    ]
    assert "100%" in messages


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("simulate menko", "no such site file"),
        ("simulate gode --set pv.rated_kw", "--set:"),
        ("simulate gode --set pv.rated_kw=1,5", "decimal point"),
        ("simulate gode --set pv.rated_kw=nan", "cannot be read"),
        ("simulate gode --set pv.rated_kw=1e306", "beyond any real value"),
        ("simulate gode --set pv.rated_kw=1 --set pv.rated_kw=2", "twice"),
        ("compare gode --set pv.rated=1", 'Did you mean "rated_kw"'),
        ("optimize gode --max-shortage 5", "0.05 for 5 %"),
        ("optimize gode --min-renewable nan", "not a share"),
        ("optimize gode --sweep pv.tilt=5,10", '--sweep: "pv.tilt"'),
        ("optimize gode --sweep pv.tilt_deg=5 --no-sweep", "contradict"),
        ("optimize gode --write-site missing/best.toml", "folder that exists"),
    ],
)
def test_bad_input_is_named(plan, arguments, complaint):
    status, output, messages = plan(arguments)
    assert (status, output) == (2, "")
    assert complaint in messages


def test_one_year_is_still_at_hand_and_many_years_add_to_it(plan):
    one, many = (
        json.loads(plan(f"simulate dillamo --json --set planning.weather_years=10 {flag}")[1])
        for flag in ("--single-year", "")
    )
    assert one.items() < many.items() and many.keys() - one.keys() == {"weather", "life", "finance"}
    best = json.loads(plan("optimize dillamo --json --single-year")[1])["best"]
    assert (best["hydro_kw"], round(best["npc"])) == (7.2, 263_695)  # as in the first release


@pytest.mark.parametrize(
    "error", [MemoryError(), ImportError("libx.so: failed to map segment from shared object")]
)
def test_too_little_memory_gives_a_message(plan, monkeypatch, tmp_path, error):
    def fail(*_):
        raise error

    (tmp_path / "load.csv").write_text("1\n" * 24)
    monkeypatch.setattr("planner.series.tables.grid._rows", fail)
    status, _, messages = plan("inspect load.csv --as load")
    assert status == 1 and "too little memory" in messages
