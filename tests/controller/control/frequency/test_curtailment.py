"""Goda Warke in the dry season: 150 kW of PV on the AC bus, held by a 100 kW battery inverter alone."""

import pytest

from controller.control import core
from controller.site import load_site
from simulators.plant.plant import Plant
from simulators.plant.setup import Mismatch, Start
from simulators.rig import Rig
from tests.controller.control.frequency.test_frequency import disturb, swing_hz
from tests.simulators.days import local_s, make_rig


def sunny(load_kw, pv_kw=140, **start):
    return make_rig("goda-warke", 12, 12, Start(load_kw=load_kw, pv_kw=pv_kw, river_m3s=0.01, **start))


def stays_lit(rig, seconds):
    lit = []
    rig.run_until(rig.plant.now_s + seconds, lambda rig: lit.append(rig.plant.energised))
    return all(lit)


@pytest.mark.parametrize("silent", [None, "pv-1"])
def test_pv_is_cut_back_before_the_inverter_trips_on_its_charging(silent):
    rig = sunny(load_kw=110)
    swing_hz(rig, 10)
    if silent:
        rig.link.set_fault(silent, "silent")
        swing_hz(rig, 10)
    disturb(rig, "load", 10)
    assert stays_lit(rig, 20)
    assert swing_hz(rig, 30) < 0.2
    assert -100 <= rig.plant.state.inverter_kw <= -90, "and the battery still gets all that it can"


def test_a_black_start_in_full_sun_succeeds_at_the_first_attempt():
    rig = sunny(load_kw=30, dead_bus=True)
    rig.run_until(15)
    assert stays_lit(rig, 120)
    assert rig.plant.state.feeders_closed["market"]
    assert rig.plant.state.pv_kw > 100


@pytest.mark.parametrize("stated_kw", [110, 150, 200])
def test_curtailment_is_steady_though_the_pv_inverters_rating_is_not_the_arrays(stated_kw):
    rig = sunny(load_kw=60, pv_kw=100, soc_pct=99.7)
    rig.state = core.initial_state(load_site("goda-warke", {"pv": {"rated_kw": stated_kw}}), rig.now)
    swing_hz(rig, 30)
    assert swing_hz(rig, 60) < 0.15
    assert 60 <= rig.plant.state.pv_kw <= 85
    disturb(rig, "load", 130, over_s=10)
    swing_hz(rig, 40)
    assert rig.plant.state.pv_kw == pytest.approx(100, abs=1)
    assert swing_hz(rig, 20) < 0.1


def test_a_charge_limit_that_is_far_too_high_is_learnt_from_the_inverters_raised_frequency():
    rig = sunny(load_kw=40, pv_kw=130, soc_pct=99.5)
    disturb(rig, "soc-error", -45)
    swing_hz(rig, 25)
    assert rig.state.dispatch.balance.inverter_low_kw < 2 * rig.plant.bus.inverter_low_kw
    assert swing_hz(rig, 40) < 0.05
    assert 0.7 < rig.plant.state.inverter_kw / rig.plant.bus.inverter_low_kw <= 1, "it still charges"


@pytest.mark.parametrize(
    "mismatch",
    [
        Mismatch(frequency_noise_hz=0.04),
        Mismatch(inverter_delay_s=2, inverter_ramp_pct_per_s=5, inverter_droop=3),
    ],
)
def test_noise_or_a_late_inverter_is_not_taken_for_a_full_battery(mismatch):
    start = Start(load_kw=100, pv_kw=130, river_m3s=0.01, soc_pct=60)
    rig = Rig(Plant(load_site("goda-warke"), local_s(12, 12), start=start, mismatch=mismatch))
    swing_hz(rig, 10)
    disturb(rig, "load", 45)
    swing_hz(rig, 35)
    assert swing_hz(rig, 5) < 0.1
    assert rig.plant.state.pv_kw == pytest.approx(130, abs=1)
