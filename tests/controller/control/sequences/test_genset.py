import pytest

from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import (
    GensetState,
    Phase,
    Wish,
    clear_of_blame,
    reset_genset,
    step_genset,
)
from controller.site.control import GensetRules
from tests.controller.control.bench_top import BenchTop, village


def bench(strategy="load-following", hour=12, soc_pct=34, **rules):
    return BenchTop(village(control={"strategy": strategy, "genset": rules}), hour, soc_pct=soc_pct)


def test_a_whole_cycle_keeps_each_of_its_times():
    top = bench().run(100).run(2000, pv_kw=80)
    # 20 s start delay, 30 s warm-up, 1800 s least run from the moment it caught, 60 s cool-down.
    assert top.phases == [
        (1, "stopped"), (20, "starting"), (21, "warm-up"), (51, "running"),
        (1821, "cool-down"), (1881, "stopping"), (1882, "stopped"),
    ]  # fmt: skip
    assert top.state.genset_debounce.wish.reason == "renewables cover the load"


def test_a_brief_cause_starts_nothing():
    assert bench().run(15).run(100, pv_kw=80).phases == [(1, "stopped")]


def test_it_starts_for_load_too_near_the_inverters_rating():
    # 56 kW and a tenth in reserve is more than the inverter's 60 kW; 54 kW is not.
    assert bench(soc_pct=90).run(60, load_kw=54).phase == "stopped"
    assert bench(soc_pct=90).run(60, load_kw=56).phase == "running"


def test_hysteresis_keeps_it_running_just_above_the_start_level():
    top = bench().run(2000).run(600, soc_pct=36)
    assert top.phase == "running"
    assert top.run(600, soc_pct=38).phase == "stopped"


def test_load_following_serves_the_load_and_keeps_minimum_load():
    top = bench().run(100)
    assert top.state.genset_kw == pytest.approx(40)
    assert top.run(5, pv_kw=35).state.genset_kw == pytest.approx(15)


def test_cycle_charging_runs_flat_out_to_its_setpoint():
    top = bench("cycle-charging").run(2000).run(600, soc_pct=79)
    assert (top.phase, top.state.genset_kw) == ("running", 50)
    assert top.run(600, soc_pct=80).phase == "stopped"


def test_cycle_charging_stops_once_renewables_cover_the_load():
    assert bench("cycle-charging").run(2000).run(600, soc_pct=50, pv_kw=45).phase == "stopped"


def test_it_rests_before_starting_again():
    top = bench().run(1900).run(190, soc_pct=60).run(400, soc_pct=34)
    stopped_s = next(at_s for at_s, phase in top.phases[1:] if phase == "stopped")
    assert [at_s for at_s, phase in top.phases if phase == "starting"][1] == stopped_s + 300


def test_quiet_hours_give_way_only_to_critical_feeders():
    top = bench(hour=23, quiet_hours=(22, 6)).run(300, soc_pct=29)
    assert (top.phase, top.on) == ("stopped", {"clinic"})
    assert top.run(60, soc_pct=24.9).phase == "running"


def test_three_failed_starts_lock_it_out_until_a_reset():
    top = bench()
    top.engine_obeys = False
    top.run(7200, step_s=5)
    assert [phase for _, phase in top.phases].count("starting") == 3
    assert top.phase == "locked-out"
    top.state, top.engine_obeys = top.state._replace(genset=reset_genset(top.state.genset)), True
    assert top.run(60).phase == "running"


def test_an_engine_that_keeps_stalling_is_locked_out_too():
    top = bench()
    for _ in range(6):
        top.run(400)
        top.engine_turning = False
    assert top.run(5).phase == "locked-out"


def test_low_fuel_stops_it_and_blocks_it_until_well_refilled():
    top = bench().run(100, fuel_pct=50).run(100, fuel_pct=10)
    assert top.phase == "stopped"
    assert top.run(600, fuel_pct=14).phase == "stopped"
    assert top.run(60, fuel_pct=16).phase == "running"


@pytest.mark.parametrize(
    ("policy", "from_stopped", "from_running"),
    [("start", "running", "running"), ("stop", "stopped", "stopped"), ("keep", "stopped", "running")],
)
def test_lost_battery_data_follows_the_stated_policy(policy, from_stopped, from_running):
    stopped = bench(soc_pct=60, lost_data=policy).run(10).run(290, soc_pct=None)
    assert stopped.phase == "stopped"
    assert stopped.run(300).phase == from_stopped
    assert bench(lost_data=policy).run(2000).run(600, soc_pct=None).phase == from_running


def test_a_start_by_hand_is_noticed_and_left_alone():
    top = bench(soc_pct=90).run(5)
    top.engine_obeys, top.engine_turning = False, True
    top.run(4000, step_s=5, genset_auto=False)
    assert (top.phase, top.state.genset.run_requested) == ("by-hand", False)


def test_a_stop_by_hand_is_noticed_and_not_fought():
    top = bench().run(100)
    top.engine_turning = top.engine_obeys = False
    top.run(1000, genset_auto=False)
    assert (top.phase, top.state.genset.stopped_unasked) == ("stopped", True)
    top.engine_obeys = True
    assert top.run(60, genset_auto=True).phase == "running"


def test_a_large_dc_array_behind_a_small_inverter_starts_nothing():
    site = village(pv={"rated_kw": 400, "coupling": "dc"})
    assert BenchTop(site, soc_pct=100, pv_kw=350).run(600).phase == "stopped"


def test_it_stays_on_under_any_sun_when_nothing_else_forms_the_grid():
    assert BenchTop(village(battery=None, inverter=None), pv_kw=100).run(3000, step_s=5).phase == "running"


@pytest.mark.parametrize(
    ("was", "after_s", "lifted"),
    [(Phase.RUNNING, 60, True), (Phase.RUNNING, 125, False), (Phase.STARTING, 60, False)],
)
def test_a_blamed_feeder_lifts_only_a_recent_lock_out_for_stalls(was, after_s, lifted):
    rules, still = GensetRules(), Observation(genset_running=False)
    last_try = GensetState(was, started_s=0, attempts=rules.max_attempts)
    locked = step_genset(rules, last_try, Wish(True), still, 100, 1)
    assert locked.phase is Phase.LOCKED_OUT
    assert (clear_of_blame(locked, 100 + after_s).phase is not Phase.LOCKED_OUT) is lifted
