"""Ways to lose power that the search found. Each is replayed for only as long as it takes to show."""

import pytest

from controller.site import load_site
from simulators.rig import Rig
from simulators.scenario.definition import Definition, Scenario
from simulators.scenario.virtual import build_plant, happen, timeline
from simulators.stress.search import list_cases


def replay(site_name, name, seconds):
    """The rig at the end, and for each feeder the seconds in which it had no power."""
    (case,) = [case for case in list_cases(site_name, pairs=" and " in name) if case.name == name]
    scenario = Scenario(name, Definition.model_validate(case.table(site_name, 0)), load_site(site_name))
    rig, events = Rig(build_plant(scenario)), timeline(scenario)
    off_s = {feeder: [] for feeder in rig.site.feeders}
    for second in range(1, seconds + 1):
        rig.run_until(second)
        while events and events[0].at_s <= second:
            happen(rig, events.popleft(), True)
        for feeder, closed in rig.plant.state.feeders_closed.items():
            off_s[feeder] += [] if closed and rig.plant.energised else [second]
    return rig, off_s


@pytest.mark.parametrize(
    ("site", "name", "back_s", "seconds"),
    [
        ("changeover", "night: small does not start and large has its breaker open", 80, 95),
        ("changeover", "day: device relays is frozen and feeder school is shorted", 60, 65),
        ("changeover", "day: device small-panel is frozen and feeder homes-south is shorted", 150, 160),
        ("changeover", "night: device generator-meter is frozen and feeder school is overloaded", 170, 175),
        ("changeover", "night: device relays is frozen and large has its breaker open", 100, 105),
        ("goda-warke", "night: device genset is frozen and the battery is flat", 40, 60),
        ("menko-toli", "day: device relays is frozen and turbine fails and is silent", 60, 70),
        ("menko-toli", "night: inverter fails and is silent and feeder school is shorted", 55, 75),
        ("gode", "night: device wind is silent and the battery is flat", 50, 70),
        ("gode", "night: feeder school is shorted and the battery is flat", 65, 70),
    ],
)
def test_the_clinic_gets_its_power_back(site, name, back_s, seconds):
    _, off_s = replay(site, name, seconds)
    assert max(off_s["clinic"], default=0) < back_s


def test_a_genset_with_its_breaker_open_behind_a_changeover_is_named():
    rig, _ = replay("changeover", "night: large has its breaker open", 75)
    assert rig.status.findings["genset-not-supplying"].startswith("large:")


def test_a_genset_behind_a_frozen_inverter_is_not_taken_for_a_failed_start():
    rig, _ = replay("solar-genset", "night: device inverter is frozen and the battery is flat", 100)
    assert (rig.plant.state.genset_phase, rig.plant.state.genset_cranks) == ("online", 1)
    assert rig.status.genset_phase == "running"


def test_a_frozen_inverter_is_named_and_the_clinic_stays_on_while_the_battery_charges():
    rig, off_s = replay("solar-genset", "day: device inverter is frozen and the battery is flat", 210)
    assert rig.status.findings["readings-disagree"].startswith("The inverter's power")
    assert max(off_s["clinic"]) < 60


def test_feedback_contacts_that_stick_at_open_shed_nothing():
    _, off_s = replay("changeover", "night: device relays is frozen", 100)
    assert max(max(off_s[f"homes-{part}"]) for part in ("north", "centre", "south")) < 90


def test_silent_meters_on_a_live_bus_cost_one_feeder_a_moment_and_start_no_genset():
    rig, off_s = replay("changeover", "day: bus meters is lost", 70)
    flicked = {feeder: len(seconds) for feeder, seconds in off_s.items() if 0 < len(seconds) < 20}
    assert list(flicked) == ["homes-north"]
    assert flicked["homes-north"] <= 3
    assert (off_s["clinic"], rig.plant.state.genset_cranks) == ([], 0)


@pytest.mark.parametrize("first", ["", "device gate-relays is frozen and "])
def test_a_ballast_that_burns_out_while_the_gate_opens_does_not_trip_the_turbine(first):
    rig, off_s = replay("motor-gate", f"night: {first}the ballast burns out", 150)
    assert off_s["clinic"] == []
    assert "ballast-failed" in rig.status.findings
    assert 46 < rig.plant.state.frequency_hz < 57


@pytest.mark.parametrize(
    "first", ["", "feeder homes-south is shorted and ", "feeder school is overloaded and "]
)
def test_a_state_of_charge_that_jumps_down_is_counted_on_from_the_last_good_figure(first):
    rig, _ = replay("dc-hydro", f"night: {first}the state of charge reads too low", 50)
    assert rig.status.soc_pct == pytest.approx(rig.plant.state.soc_pct, abs=1)


@pytest.mark.parametrize("site", ["dc-hydro", "akaki-kaliti"])
@pytest.mark.parametrize("moment", ["day", "night"])
def test_a_battery_that_is_really_flat_is_believed(site, moment):
    rig, _ = replay(site, f"{moment}: the battery is flat", 40)
    assert rig.status.soc_pct == pytest.approx(rig.plant.state.soc_pct, abs=3)


def test_a_shorted_feeder_is_blamed_although_it_was_shed_before_the_blackout_was_seen():
    rig, _ = replay("hydro-on-input", "night: feeder school is shorted", 75)
    assert rig.status.findings["feeder-fault"].startswith("School")


@pytest.mark.parametrize(
    "name",
    [
        "night: device generator-meter is frozen and device source-relays is frozen",
        "night: device source-relays is frozen and bus meters is lost",
    ],
)
def test_a_bus_at_a_steady_50_hz_is_live_although_its_turbine_was_taken_for_stopped(name):
    assert 200 not in replay("changeover", name, 200)[1]["school"]


def test_an_overloaded_clinic_is_isolated_and_keeps_no_other_feeder_off():
    _, off_s = replay("dc-hydro", "night: feeder clinic is overloaded", 270)
    assert 270 in off_s["clinic"]
    assert 270 not in off_s["school"]


def test_a_shorted_feeder_uses_up_none_of_the_turbines_resets():
    rig, off_s = replay("dillamo", "day: feeder school is shorted", 130)
    assert "feeder-fault" in rig.status.findings
    assert 130 not in off_s["clinic"]
    assert len(rig.state.turbine.resets_s) == 1


def test_a_genset_that_stalled_under_an_overloaded_clinic_runs_again_once_the_clinic_is_blamed():
    rig, off_s = replay("goda-warke", "night: device genset is frozen and feeder clinic is overloaded", 155)
    assert "genset-no-start" not in rig.status.findings
    assert rig.plant.state.genset_phase == "online"
    assert 155 not in off_s["schools"]
