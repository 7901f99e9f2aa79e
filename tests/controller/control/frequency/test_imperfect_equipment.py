"""Late inverters, late and noisy instruments, backlash and wrong droops, with no tuning by hand."""

from math import sin, tau
from random import Random

import pytest

from controller.control.frequency.oscillation import Swings, watch_swings
from controller.control.sensing.frequency_source import FrequencyVote, vote_on_frequency
from controller.control.status import Finding
from controller.snapshot import Reading
from simulators.plant.setup import Mismatch
from tests.controller.control.frequency.imperfect import Run, random_mix
from tests.simulators.steps import run as run_step
from tests.simulators.steps import settling_s

SLOW_METER = {"meter_refresh_s": 1, "meter_lag_s": 1}


@pytest.mark.parametrize(
    ("name", "most_s"),
    [
        ("mill-start", 2.0),
        ("load-rejection", 1.05),
        ("stove-surge", 1.65),
        ("elc-only", 0.65),
        ("governor-only", 6.3),
    ],
)
def test_steps_settle_as_fast_as_the_manual_says(name, most_s):
    assert settling_s(run_step(name, duration_s=25)) <= most_s + 1e-6


def test_the_end_of_the_mills_inrush_leaves_a_margin():
    assert max(run_step("mill-start", duration_s=10).columns["frequency_hz"]) < 50.15


def test_the_worst_corner_of_the_gate_alone_is_no_slower_than_in_the_first_release():
    corner = Mismatch(inertia=0.5, water_time=2, delay=2)
    assert settling_s(run_step("governor-only", duration_s=25, mismatch=corner)) <= 11.25 + 1e-6


@pytest.mark.parametrize(("delay_s", "ramp_pct_per_s"), [(1.5, 20), (2, 5)])
def test_a_late_inverter_causes_no_swing(delay_s, ramp_pct_per_s):
    start = {"load_kw": 7.4, "ballast_kw": 4}
    run = Run("menko-toli", start, inverter_delay_s=delay_s, inverter_ramp_pct_per_s=ramp_pct_per_s)
    run.until(5).disturb("motor-start", feeder="mill").until(50)
    assert run.error_hz(20) < 0.1
    assert (run.shed, run.findings) == (set(), {})


@pytest.mark.parametrize("delay_s", [0, 2])
def test_the_inverters_delay_is_learnt(delay_s):
    run = Run("menko-toli", {"load_kw": 16}, inverter_delay_s=delay_s).until(10).disturb("load", 22).until(30)
    assert run.rig.state.regulation.fast.delay.delay_s == pytest.approx(delay_s, abs=0.4)


@pytest.mark.parametrize(("seed", "at_s", "load_kw"), [(1, 10, 9.6), (0, 10, 10.54), (0, 10.5, 11)])
def test_a_slow_meter_costs_no_feeder_that_a_prompt_one_would_keep(seed, at_s, load_kw):
    # The turbine gives 8.3 kW. Without one feeder of homes, 73 % of the load is left, which is less.
    run = Run("dillamo", {"load_kw": 6, "ballast_kw": 2.2}, seed=seed, **SLOW_METER)
    run.until(at_s).disturb("load", load_kw).until(20)
    assert (len(run.shed), run.findings) == (1, {})


def test_a_soft_droop_with_power_in_hand_costs_no_feeder():
    run = Run("menko-toli", {"load_kw": 15}, inverter_droop=3, inverter_delay_s=2)
    run.until(10).disturb("load", 23).until(30)
    assert run.error_hz(10) > 2.5
    assert run.shed == set()


def test_noise_and_backlash_do_not_wear_the_gate():
    run = Run("governor-only", {"load_kw": 60}, frequency_noise_hz=0.04, gate_backlash_pct=2)
    run.until(30).disturb("load", 66).until(120)
    assert run.reversals_per_min(0) <= 30
    assert run.error_hz(70) < 0.2


@pytest.mark.parametrize(("site", "load_kw"), [("dillamo", 3), ("governor-only", 60)])
def test_two_instruments_that_differ_make_no_ripple(site, load_kw):
    run = Run(site, {"load_kw": load_kw}, meter_offset_hz=0.15).until(5).disturb("load", 1.1 * load_kw)
    assert run.until(70).swing_hz(45) < 0.05
    assert run.findings == {}


@pytest.mark.parametrize("seed", range(5))
def test_a_random_mix_neither_oscillates_nor_sheds(seed):
    assert random_mix(seed, steps=1).faults == []


def test_the_village_runs_on_the_gate_alone_once_the_ballast_has_burnt_out():
    run = Run("dillamo", {"load_kw": 3}).until(10).disturb("ballast-loss", 1).until(140)
    assert all(closed for name, closed in run.state.feeders_closed.items() if name != "water-pump")
    assert run.error_hz(60) < 1.5, "the gate opens ahead of each feeder that returns"
    assert run.error_hz(130) < 0.2
    assert Finding.BALLAST_FAILED in run.findings


def test_a_gate_that_opened_for_a_load_that_does_not_come_is_taken_back():
    run = Run("dillamo", {"load_kw": 3}).until(10).disturb("ballast-loss", 1).until(70)
    # The homes now draw a fifth of what Mebrat expects.
    run.disturb("load", 0.6).until(100)
    assert run.error_hz(70) < 3.5


def test_a_late_meter_is_not_blamed_during_a_slow_swing():
    outcome = random_mix(89)
    assert (outcome.plant, round(outcome.mismatch["meter_refresh_s"], 2)) == ("governor-only", 0.95)
    assert outcome.findings == {}


def test_a_loop_that_is_tuned_to_swing_is_reported_and_backed_off():
    run = Run("governor-only", {"load_kw": 60})
    rules = run.rig.site.control.frequency.model_copy(update={"gate_kp": 6})
    control = run.rig.site.control.model_copy(update={"frequency": rules})
    run = Run(run.rig.site.model_copy(update={"control": control}), {"load_kw": 60})
    run.until(5).disturb("load", 63).until(90)
    assert run.swing_hz(10, 25) > 0.4
    assert run.swing_hz(70) < 0.2
    assert Finding.FREQUENCY_OSCILLATING in run.findings


def swings_of(error_hz, duration_s):
    state = Swings()
    for cycle in range(2 * duration_s):
        state = watch_swings(state, error_hz(cycle / 2), 0.0, cycle / 2)
    return state


def test_a_swing_is_reported_until_it_has_gone_and_load_steps_are_not():
    def swinging(t_s):
        return 0.3 * sin(tau * t_s / 7) * (t_s < 40)

    assert swings_of(swinging, 40).oscillating
    assert not swings_of(swinging, 110).oscillating
    assert swings_of(swinging, 2000).gain == 1
    assert swings_of(lambda t_s: 0.8 * 0.4 ** (2 * (t_s % 15)), 200)[:2] == (1, False)


def votes(readings_hz):
    vote = FrequencyVote()
    for cycle, by_name in enumerate(readings_hz):
        readings = {name: Reading(hz, cycle / 2) for name, hz in by_name.items()}
        yield (vote := vote_on_frequency(vote, readings, 50, 0.5, cycle / 2))


def test_a_late_instrument_is_timed_against_a_prompt_one_and_its_old_dip_is_not_believed():
    prompt = [50.0] * 6 + [48.9, 47.6, 47.0, 49.5, 50.2, 50.1, 50.0, 50.0, 50.0, 50.0]
    late = [50.0] * 3 + prompt
    both = [{"meter": b, "governor": a} for a, b in zip(prompt, late, strict=False)]
    *together, alone = votes([*both, {"meter": 50.0}])
    assert [vote.frequency_hz for vote in together] == prompt
    assert not any(vote.suspects for vote in together)
    assert 1.5 <= alone.lag_s <= 2


def test_a_steady_instrument_is_not_blamed_when_another_comes_back_and_agrees():
    back = [{"panel": 51.1, "meter": hz} for hz in [51.13, 51.12] * 6]
    assert not any(vote.suspects for vote in votes([{"meter": 50.0}] * 4 + [{"panel": 51.1}] * 4 + back))


def test_a_lone_instruments_slow_refresh_counts_as_lag():
    *_, last = votes({"meter": hz} for hz in [50, 50, 50, 50, 48.5, 48.5, 47.2])
    assert last.lag_s == 2


@pytest.mark.parametrize("noise_hz", [0, 0.04])
def test_noise_is_learnt(noise_hz):
    random = Random(1)
    *_, last = votes({"meter": round(random.gauss(50, noise_hz), 2)} for _ in range(200))
    assert last.noise_hz == pytest.approx(noise_hz, rel=0.4)
