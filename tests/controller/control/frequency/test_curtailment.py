"""Goda Warke in the dry season: 150 kW of PV on the AC bus, held by a 100 kW battery inverter alone."""

import pytest

from controller.control import core
from controller.site import load_site
from simulators.plant.setup import Start
from tests.controller.control.frequency.test_frequency import disturb, swing_hz
from tests.simulators.days import make_rig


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
