import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.control.frequency.merit_order import rebalance, shift
from controller.control.sensing.frequency_source import FrequencyVote, vote_on_frequency
from controller.control.status import Finding
from controller.snapshot import Reading
from simulators.plant.setup import Disturbance, Start
from tests.simulators.days import make_rig

BANDS = [("ballast", -16, 0), ("genset", 0, 5), ("inverter", -10, 14), ("genset", 5, 20)]


def swing_hz(rig, seconds):
    """The furthest that frequency strays from 50 Hz."""
    start_s, worst_hz = rig.plant.now_s, 0.0
    for sample in range(1, round(10 * seconds) + 1):
        rig.run_until(start_s + sample / 10)
        worst_hz = max(worst_hz, abs(rig.plant.state.frequency_hz - 50))
    return worst_hz


def disturb(rig, kind, value=0, **more):
    rig.plant.disturb(Disturbance(kind=kind, value=value, **more))


@given(st.lists(st.floats(-100, 100), max_size=20))
def test_setpoints_stay_in_range_and_rebalancing_keeps_their_sum(changes_kw):
    setpoints_kw = {"ballast": -4.0, "genset": 10.0, "inverter": 0.0}
    for change_kw in changes_kw:
        expected_kw = min(max(sum(setpoints_kw.values()) + change_kw, -26), 34)
        shift(setpoints_kw, BANDS, change_kw)
        rebalance(setpoints_kw, BANDS, 1.0)
        assert sum(setpoints_kw.values()) == pytest.approx(expected_kw, abs=1e-6)
        for lever, (low_kw, high_kw) in {
            "ballast": (-16, 0),
            "genset": (0, 20),
            "inverter": (-10, 14),
        }.items():
            assert low_kw - 1e-9 <= setpoints_kw[lever] <= high_kw + 1e-9


def test_ballast_and_battery_act_first_and_then_the_gate_takes_over():
    rig = make_rig(start=Start(load_kw=2, soc_pct=100))
    state = rig.plant.state
    rig.run_until(60)
    disturb(rig, "load", 7.5)
    rig.run_until(61.5)
    assert (state.ballast_kw, state.frequency_hz) == pytest.approx((0, 50), abs=0.2)
    assert state.inverter_kw > 0.5
    rig.run_until(120)
    # The village, the 1.5 kW pump that runs on the surplus, and the ballast's reserve.
    assert (state.hydro_kw, state.ballast_kw, state.inverter_kw) == pytest.approx((13, 4, 0), abs=0.2)


def test_a_long_saturation_winds_nothing_up():
    unswitched = {"relay": None, "channel": None}
    feeders = dict.fromkeys(("school", "homes-north", "homes-centre", "homes-south"), unswitched)
    rig = make_rig("dillamo", start=Start(load_kw=7.5), changes={"feeders": feeders})
    disturb(rig, "load", 8.8, over_s=30)
    rig.run_until(300)
    assert rig.plant.state.frequency_hz < 49
    disturb(rig, "load", 5)
    rig.run_until(304)
    assert swing_hz(rig, 30) < 0.2


def test_a_battery_that_refuses_charge_does_not_cost_the_inverter_its_droop():
    rig = make_rig(start=Start(load_kw=5, soc_pct=99.9), changes={"battery": {"soc_source": "estimate"}})
    decided = rig.state.dispatch
    rig.state = rig.state._replace(
        dispatch=decided._replace(battery=decided.battery._replace(remembered_soc_pct=50))
    )
    rig.run_until(90)
    assert rig.plant.state.inverter_setpoint_kw > -2
    assert swing_hz(rig, 60) < 0.1


def test_an_actuator_that_drops_out_is_made_up_for_and_rejoins_without_a_bump():
    rig = make_rig(start=Start(load_kw=6, soc_pct=97))
    rig.run_until(60)
    rig.link.set_fault("inverter", "silent")
    rig.run_until(80)
    disturb(rig, "load", 8)
    rig.run_until(85)
    assert swing_hz(rig, 30) < 0.1
    rig.link.set_fault("inverter", None)
    assert swing_hz(rig, 60) < 0.2


def test_the_grid_former_changes_with_the_river_without_a_bump():
    rig = make_rig("goda-warke", 10, start=Start(load_kw=40, river_m3s=0.4, soc_pct=30.2))
    rig.run_until(60)
    formers = [rig.status.grid_former]
    disturb(rig, "river", 0.01, over_s=120)
    for river_m3s in (None, 0.4):
        if river_m3s:
            disturb(rig, "river", river_m3s, over_s=60)
        for _ in range(70):
            assert swing_hz(rig, 10) < 0.3, (rig.plant.now_s, rig.status.reasons)
            if rig.status.grid_former != formers[-1]:
                formers.append(rig.status.grid_former)
    assert formers == ["turbine", "inverter", "genset", "turbine"]


def test_a_lone_frozen_reading_is_found_out_and_its_corrections_taken_back():
    rig = make_rig(start=Start(load_kw=18))
    rig.run_until(20)
    snapshot = rig.link.snapshot

    def stuck(now_s):
        frozen = Reading(49.9, now_s)
        devices = {
            name: device._replace(
                signals={s: frozen if s.endswith("_hz") else r for s, r in device.signals.items()}
            )
            for name, device in snapshot(now_s).devices.items()
        }
        return snapshot(now_s)._replace(devices=devices)

    rig.link.snapshot = stuck
    assert swing_hz(rig, 6) < 0.5
    assert swing_hz(rig, 6) < 0.05
    assert Finding.FREQUENCY_LOST in rig.status.findings


@pytest.mark.parametrize(
    "bad_hz",
    [[50.0] * 9, [50.0] + [55.0] * 8, [50, 44, 57, 46, 53, 41, 58, 47, 54], [50] + [655.35] * 8],
    ids=["frozen", "stuck high", "wild", "impossible"],
)
def test_of_two_instruments_the_sound_one_wins(bad_hz):
    good_hz = [50.0, 49.9, 49.7, 49.5, 49.4, 49.45, 49.5, 49.6, 49.55]
    vote = FrequencyVote()
    for cycle, (bad, good) in enumerate(zip(bad_hz, good_hz, strict=True)):
        now_s = cycle / 2
        vote = vote_on_frequency(
            vote, {"bad": Reading(bad, now_s), "good": Reading(good, now_s)}, 50, 0.5, now_s
        )
    assert (vote.frequency_hz, vote.suspects) == (49.55, ("bad",))


def test_an_old_reading_is_no_reading():
    assert (
        vote_on_frequency(FrequencyVote(), {"meter": Reading(49.0, 0.0)}, 50, 0.5, 3.0).frequency_hz is None
    )


def test_a_chosen_gain_is_used():
    rig = make_rig(start=Start(load_kw=16), changes={"control": {"frequency": {"correction": 0.05}}})
    disturb(rig, "load", 22)
    rig.run_until(5)
    # Ten cycles leave 0.95 ** 10 of the 6 kW / 7.4 kW per Hz that the droops carry.
    assert 50 - rig.plant.state.frequency_hz == pytest.approx(0.6 * 6 / 7.4, abs=0.05)


@pytest.mark.parametrize("profile", ["deye", "voltronic-pi30"])
def test_an_inverter_that_takes_no_setpoint_still_gets_shedding_pump_and_genset(profile):
    changes = {
        "inverter": {"droop_hz": 0.1, "rated_kw": 8},
        "battery": {"capacity_kwh": 10, "min_soc_pct": 20, "reserve_soc_pct": 30, "chemistry": "lithium"},
        "pv": {"rated_kw": 5},
        "genset": {"rated_kw": 3},
        "buses": {"own": {"kind": "rtu" if profile == "deye" else "serial", "port": "/tmp/none"},
                  "engine": {"kind": "tcp", "address": "127.0.0.1:1"}},
        "devices": {"inverter": {"profile": profile, "bus": "own"},
                    "genset": {"profile": "dse-gencomm", "bus": "engine"}},
    }  # fmt: skip
    rig = make_rig("akaki-kaliti", 1, 12, Start(load_kw=2, pv_kw=0, soc_pct=34), changes)
    state = rig.plant.state
    rig.run_until(90)
    assert state.genset_phase == "online"
    disturb(rig, "load", 6, over_s=10)
    assert swing_hz(rig, 600) < 0.2
    assert state.feeders_closed["clinic"]
    assert not all(closed for name, closed in state.feeders_closed.items() if name != "water-pump")
    disturb(rig, "load", 0.3)
    disturb(rig, "pv", 5)
    rig.run_until(1500)
    assert all(state.feeders_closed.values())
    assert rig.link.writes["inverter"] == 0


def test_a_lone_wild_instrument_earns_no_trust_by_falling_silent_between_readings():
    vote, believed = FrequencyVote(), []
    for cycle, hz in enumerate([50, 44, None, 57, None, 41, None, 62, None, 45, None, 58, None, 43]):
        vote = vote_on_frequency(vote, {"meter": Reading(hz, cycle / 2)}, 50, 0.5, cycle / 2)
        believed.append(vote.frequency_hz)
    assert believed[6:] == [None] * 8
