import json

import pytest
from typer.testing import CliRunner

from controller.control import core, recovery
from controller.control.dispatch.switchboard import Off, Switchboard
from controller.control.safety import bars
from controller.control.safety.trips import Cause
from controller.errors import InputError
from controller.site import bundled_sites
from simulators.cli.stress import app
from simulators.scenario.definition import load_scenario
from simulators.scenario.judge import judge
from simulators.scenario.virtual import run_scenario
from simulators.stress import search
from simulators.stress.search import list_cases, run_case
from tests.support import full_length


def case_named(site, name):
    (case,) = [case for case in list_cases(site, pairs=True) if case.name == name]
    return case


def rules_broken(site, name):
    return [breach.rule for breach in run_case(site, case_named(site, name)).breaches]


def test_the_faults_follow_from_the_site_file():
    names = {case.faults[0].name for case in list_cases("changeover")}
    assert names >= {
        "small has no fuel", "large fails and is silent", "turbine has a stuck contactor", "bus io is lost",
        "device meter is frozen", "feeder clinic is shorted", "feeder mill is overloaded", "the Pi dies",
    }  # fmt: skip
    assert "the battery is flat" not in names
    assert len(list_cases("changeover", pairs=True)) == 2 * len(names) * (len(names) + 1) // 2


ALIKE = ("akaki-kaliti", "goda-warke", "menko-toli")
"""The slowest of the five sites with sources in parallel. Storms of faults meet two of them in every run."""


@pytest.mark.parametrize("index", [0, full_length(1)])
@pytest.mark.parametrize("site", [full_length(site) if site in ALIKE else site for site in bundled_sites()])
def test_a_seeded_sample_of_pairs_keeps_every_rule(site, index):
    case = list_cases(site, pairs=True, sample=2)[index]
    assert run_case(site, case).breaches == [], case.name


def test_a_controller_with_no_black_start_is_caught_and_the_case_replays(monkeypatch, tmp_path):
    name = "day: inverter trips"
    assert rules_broken("gode", name) == []
    monkeypatch.setattr(core, "recover", lambda state, *_: state)
    monkeypatch.setattr(search, "list_cases", lambda *_: [case_named("gode", name)])
    done = CliRunner().invoke(app, ["gode", "--no-compiled", "--out", str(tmp_path), "--json"])
    result = json.loads(done.stdout)
    assert (done.exit_code, result["cases"], result["failures"]) == (1, 1, 1)
    assert result["worst"][0]["broken_rules"][0]["rule"] == 1
    scenario = load_scenario(result["worst"][0]["scenario"])
    short = scenario._replace(definition=scenario.definition.model_copy(update={"duration_s": 100}))
    assert not judge(scenario.definition.limits[0], run_scenario(short).columns).passed
    monkeypatch.undo()
    assert judge(scenario.definition.limits[0], run_scenario(short).columns).passed


def test_a_controller_that_opens_the_clinic_and_dies_is_caught(monkeypatch):
    def opens_everything(state, mode):
        directives = recovery.directives_for(state, mode)
        held_off = dict(directives.held_off) | dict.fromkeys(directives.left_closed, Off("planted"))
        return directives._replace(held_off=held_off, left_closed=frozenset())

    monkeypatch.setattr(core, "directives_for", opens_everything)
    assert 2 in rules_broken("dc-hydro", "day: inverter trips and the Pi dies")


def test_a_controller_that_never_restores_is_caught(monkeypatch):
    monkeypatch.setattr(Switchboard, "restore", lambda *_: None)
    assert rules_broken("dillamo", "day: turbine trips") == [3]


def test_a_machine_that_waits_for_a_person_is_named_as_the_excuse():
    outcome = run_case("elc-hydro", case_named("elc-hydro", "day: turbine trips"))
    assert (outcome.breaches, outcome.excuses) == ([], ["a machine waits for a person: turbine"])


def test_a_site_with_no_critical_feeder_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text('version = 1\n[site]\nid = "x"\n')
    with pytest.raises(InputError, match="priority = 1"):
        list_cases(str(tmp_path / "site.toml"))


def test_a_trip_that_needs_a_person_is_excused_and_a_restart_after_it_is_caught(monkeypatch):
    case = case_named("gode", "night: inverter trips and needs a person")
    outcome = run_case("gode", case)
    assert (outcome.breaches, set(outcome.excuses)) == ([], {"a machine waits for a person: inverter"})
    monkeypatch.setattr(bars, "named_cause", lambda *_: Cause.PASSES)
    (breach,) = run_case("gode", case).breaches
    assert breach.text == "inverter was started after a trip that needs a person"
