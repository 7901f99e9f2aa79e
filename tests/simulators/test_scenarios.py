import csv
import json
from itertools import pairwise
from xml.etree import ElementTree

import pytest

from controller.errors import InputError
from controller.site import bundled_sites
from simulators.scenario.definition import Limit, bundled_scenarios, load_scenario
from simulators.scenario.judge import judge
from simulators.scenario.virtual import run_scenario
from tests.simulators.steps import CORNERS, RELEASED_SETTLING_S, STEPS, loaded, run, settling_s
from tests.support import mebrat

FAULTS = [
    "hydro-trip", "cloud", "genset-no-start", "low-river", "ballast-failure",
    "battery-full", "black-start", "meter-loss", "controller-death",
]  # fmt: skip


def failures(name, trace):
    verdicts = [judge(limit, trace.columns) for limit in loaded(name)[0].definition.limits]
    return [verdict for verdict in verdicts if not verdict.passed]


def test_the_fourteen_are_bundled():
    assert set(bundled_scenarios()) >= {*STEPS, *FAULTS}


@pytest.mark.parametrize("name", [*STEPS, *FAULTS])
def test_passes_with_the_controller_and_fails_without(name):
    assert failures(name, run(name)) == []
    assert failures(name, run(name, control=False))


@pytest.mark.parametrize("name", STEPS)
def test_step_meets_the_reference_limits(name):
    (low_hz, high_hz), settle_s, _, _ = STEPS[name]
    trace = run(name)
    frequencies_hz = trace.columns["frequency_hz"]
    assert all(abs(hz - 50) < 0.01 for hz in frequencies_hz[:100]), "it must start steady"
    assert low_hz <= min(frequencies_hz) <= max(frequencies_hz) <= high_hz
    assert settling_s(trace) <= min(settle_s, RELEASED_SETTLING_S[name][0] + 1e-6)


@pytest.mark.parametrize("name", STEPS)
def test_without_control_the_step_ends_where_the_reference_model_does(name):
    tolerance_hz = 0.5 if name == "governor-only" else 0.1
    assert run(name, control=False).columns["frequency_hz"][-1] == pytest.approx(
        STEPS[name][3], abs=tolerance_hz
    )


@pytest.mark.parametrize("name", ["mill-start", "load-rejection", "stove-surge", "elc-only"])
def test_the_first_swing_is_as_deep_as_the_reference_models(name):
    extreme_hz = max(run(name).columns["frequency_hz"], key=lambda hz: abs(hz - 50))
    assert extreme_hz == pytest.approx(STEPS[name][2], abs=0.1)


@pytest.mark.parametrize("name", STEPS)
def test_step_settles_as_fast_as_released_when_the_plant_is_not_as_stated(name):
    for corner, released_s in zip(CORNERS, RELEASED_SETTLING_S[name][1:], strict=True):
        trace = run(name, mismatch=corner)
        assert settling_s(trace) <= min(2 * STEPS[name][1], released_s + 1e-6), corner
        assert max(trace.columns["frequency_error_hz"][-200:]) < 0.1, corner
        assert min(trace.columns["feeders_on"]) == trace.columns["feeders_on"][0], corner


@pytest.mark.parametrize("name", STEPS)
def test_step_settles_at_60_hz_too(name):
    scenario, year = loaded(name)
    site = scenario.site.model_copy(
        update={"site": scenario.site.site.model_copy(update={"frequency_hz": 60})}
    )
    assert settling_s(run_scenario(scenario._replace(site=site), year=year), 60) <= STEPS[name][1]


def test_the_gate_holds_frequency_with_no_meter_to_feed_forward():
    scenario, year = loaded("governor-only")
    site = scenario.site.model_copy(update={"devices": {"governor": scenario.site.devices["governor"]}})
    assert settling_s(run_scenario(scenario._replace(site=site), year=year)) <= 20


@pytest.mark.parametrize(
    ("limit", "passed", "measured"),
    [
        ({"min": 0, "max": 5}, True, "1 to 5"),
        ({"max": 4}, False, "1 to 5, out at 1 s"),
        ({"max": 4, "from_s": 2}, True, "1 to 3"),
        ({"min": 4, "when": "sometime"}, True, "at 1 s"),
        ({"min": 6, "when": "sometime"}, False, "never: 1 to 5"),
        ({"max": 2, "when": "settled", "from_s": 1, "within_s": 2}, True, "in 2 s"),
        ({"max": 2, "when": "settled", "from_s": 1, "within_s": 1}, False, "in 2 s"),
        ({"min": 2, "when": "settled", "within_s": 9}, False, "does not settle: it ends at 1"),
        ({"max": 3, "relative": True}, True, "1 to 5"),
        ({"max": 2.9, "relative": True}, False, "1 to 5, out at 1 s"),
    ],
)
def test_judging(limit, passed, measured):
    verdict = judge(Limit(says="", quantity="x", **limit), {"t_s": [0, 1, 2, 3, 4], "x": [2, 5, 3, 2, 1]})
    assert (verdict.passed, verdict.measured) == (passed, measured)


def test_command_writes_the_trace_and_its_drawing(tmp_path):
    done = mebrat("scenario", "mill-start", "--trace", tmp_path / "mill.csv", "--json")
    assert (done.returncode, json.loads(done.stdout)["passed"]) == (0, True)
    rows = list(csv.DictReader((tmp_path / "mill.csv").open()))
    assert max(float(b["t_s"]) - float(a["t_s"]) for a, b in pairwise(rows)) < 0.0501
    assert min(float(row["frequency_hz"]) for row in rows) == pytest.approx(48.06, abs=0.1)
    assert ElementTree.parse(tmp_path / "mill.svg").findall("{*}polyline")


def test_command_fails_without_control():
    done = mebrat("scenario", "mill-start", "--no-control")
    assert done.returncode == 1
    assert "FAIL  Frequency settles" in done.stdout


OWN = """version = 1
site = "gode"
duration_s = 30
events = [{ at_s = 2, kind = "order", action = "feeder-off", feeder = "clinic" }]
limits = [{ says = "Goes off", quantity = "on:clinic", max = 0, when = "settled", from_s = 2, within_s = 2 }]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_own_file_runs(tmp_path, encoding):
    (tmp_path / "own.toml").write_text(OWN, encoding=encoding, newline="\r\n")
    scenario = load_scenario(tmp_path / "own.toml")
    assert judge(scenario.definition.limits[0], run_scenario(scenario).columns).passed


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("on:clinic", "on:clinik", 'limits[1].quantity: unknown. Did you mean "on:clinic"?'),
        ("max = 0,", "", "could never fail"),
        ("at_s = 2", "at_s = 50", "events[1].at_s: the scenario ends at 30 s"),
        ("duration_s", "duration", 'Did you mean "duration_s"?'),
        ('kind = "order"', 'kind = "device-silent"', "events[1].device: no such device"),
        ('kind = "order"', 'kind = "turbine-trip"', "events[1].kind: this site has no [hydro]"),
        ('kind = "order"', 'kind = "motor-start"', "events[1].feeder: "),
        ('feeder = "clinic"', 'feeder = "school-x"', "events[1].feeder: "),
    ],
)
def test_mistakes_name_their_place(tmp_path, old, new, message):
    (tmp_path / "own.toml").write_text(OWN.replace(old, new))
    with pytest.raises(InputError) as refusal:
        load_scenario(tmp_path / "own.toml")
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "enabled"),
    [("", True), ("control.period_s = 0.25", True), ("control.enabled = false", False)],
)
def test_a_scenario_turns_control_on_in_a_site_file_that_only_monitors(tmp_path, changes, enabled):
    text = bundled_sites()["elc-hydro"].read_text(encoding="utf-8")
    assert text.count("enabled = true") == 1
    (tmp_path / "mine.toml").write_text(text.replace("enabled = true", "enabled = false"), encoding="utf-8")
    (tmp_path / "test.toml").write_text(
        'version = 1\ndescription = "Calm."\nsite = "mine.toml"\n'
        'limits = [{ says = "The clinic stays on", quantity = "on:clinic", min = 1 }]\n'
        f"[site_changes]\n{changes}\n"
    )
    assert load_scenario(tmp_path / "test.toml").site.control.enabled is enabled
