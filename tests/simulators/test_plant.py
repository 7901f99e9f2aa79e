"""The plant on its own, against figures worked out by hand from its equations."""

import pytest

from controller.site import load_site
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Start
from simulators.scenario.definition import load_scenario
from tests.simulators.days import local_s


def plant(site="menko-toli", month=9, hour=3, seed=0, speed=1, **start):
    site = load_scenario(site).site if site == "governor-only" else load_site(site)
    return Plant(site, local_s(month, hour), seed, speed, start=Start(**start))


def run(plant, seconds, kind=None, **event):
    if kind:
        plant.disturb(Disturbance(kind=kind, **event))
    plant.advance(plant.now_s + seconds)
    return plant.state


def test_the_rotor_slows_as_its_inertia_says():
    # 10 kW on 100 kW with H = 3 s is 50 * 0.1 / 6 Hz a second.
    assert run(plant("governor-only", load_kw=60), 0.1, "load", value=70).frequency_hz == pytest.approx(
        49.917, abs=0.002
    )


def test_opening_the_gate_first_lowers_the_power_and_the_gate_keeps_its_rate():
    hydro = plant("governor-only", load_kw=60)
    before_pct = hydro.state.gate_pct
    hydro.actuate("turbine.gate_pct", 100)
    assert run(hydro, 0.3).hydro_kw < 57
    assert run(hydro, 0.75).gate_pct - before_pct == pytest.approx(15, abs=0.1)


def test_overspeed_trips_the_turbine_and_the_bus_dies():
    state = run(plant("governor-only", load_kw=60), 20, "load", value=0)
    assert (state.turbine_trip, state.frequency_hz, state.voltage_v) == ("overspeed", 0, 0)


def test_instruments_lag_and_writes_take_time():
    village = plant(load_kw=7.4, ballast_kw=4)
    assert run(village, 0.2, "motor-start", feeder="mill").measured_frequency_hz == 50
    true_hz = village.state.frequency_hz
    assert run(village, 0.2).measured_frequency_hz == round(true_hz, 2) < 49
    village.actuate("inverter.setpoint_w", 5000)
    assert run(village, 0.025).inverter_setpoint_kw == 0
    assert run(village, 0.025).inverter_setpoint_kw == 5


def test_a_motor_draws_half_as_much_again_for_two_seconds():
    village = plant(load_kw=2)
    assert run(village, 1.9, "motor-start", feeder="mill").feeder_kw["mill"] == 18
    assert run(village, 0.1).feeder_kw["mill"] == 12


def test_a_cold_feeder_picks_up_more_than_its_load():
    village = plant(load_kw=10)
    warm_kw = village.state.feeder_kw["school"]
    village.switch("school", False)
    run(village, 700)
    village.switch("school", True)
    assert run(village, 0.5).feeder_kw["school"] == pytest.approx(1.5 * warm_kw, rel=0.01)
    assert run(village, 400).feeder_kw["school"] == pytest.approx(warm_kw, rel=0.01)


@pytest.mark.parametrize(("load_kw", "alive_s", "dead_s"), [(26, 4.4, 5.1), (31, 0, 0.6)])
def test_the_inverter_carries_twice_its_rating_for_five_seconds(load_kw, alive_s, dead_s):
    village = plant(load_kw=26, ballast_kw=0)
    run(village, 0, "load", value=load_kw)
    assert run(village, alive_s, "turbine-trip").inverter_phase == "online"
    assert run(village, dead_s - alive_s).inverter_trip == "overload"


def test_drawing_more_than_the_river_drains_the_forebay_and_the_river_bed():
    village = Plant(
        load_site("menko-toli", {"river": {"residual_flow_m3s": 0.02}}),
        local_s(9),
        start=Start(load_kw=14, ballast_kw=0),
    )
    # 0.1 m3/s short, from a forebay of 24 m3.
    assert run(village, 24, "river", value=0.12).forebay_level_pct == pytest.approx(90, abs=0.3)
    run(village, 150)
    assert village.turbine.river_bed_m3s < 0.01
    assert village.state.hydro_kw < 13.2


def test_a_full_battery_curtails_the_charge_controllers():
    assert run(plant(load_kw=5, pv_kw=8, soc_pct=60), 5).pv_kw == pytest.approx(8)
    state = run(plant(load_kw=5, pv_kw=8, soc_pct=100), 5)
    assert state.pv_kw < 0.2
    assert state.battery_voltage_v == pytest.approx(57.6, abs=0.1)


def test_the_genset_cranks_warms_burns_its_fuel_and_cools():
    village = plant("goda-warke", 12, load_kw=60)
    village.actuate("genset.run", 1)
    phases = [run(village, seconds).genset_phase for seconds in (2, 6, 20)]
    village.actuate("genset.setpoint_w", 50_000)
    village.actuate("inverter.setpoint_w", 10_000)
    run(village, 10)
    before_l = village.engine.fuel_l
    run(village, 360)
    assert village.engine.fuel_l - before_l == pytest.approx((0.033 + 0.273) * 50 / 10, rel=0.01)
    village.actuate("genset.run", 0)
    phases += [run(village, seconds).genset_phase for seconds in (10, 30)]
    assert phases == ["cranking", "warming", "online", "cooling", "stopped"]


def test_noise_is_seeded():
    loads_kw = [run(plant(hour=12, seed=seed), 30).load_kw for seed in (1, 1, 2)]
    assert loads_kw[0] == loads_kw[1] != loads_kw[2]


def test_a_faster_calendar_moves_the_charge_but_not_the_dynamics():
    slow, fast = (run(plant(load_kw=20, ballast_kw=0, speed=speed), 10) for speed in (1, 60))
    assert 70 - fast.soc_pct == pytest.approx(60 * (70 - slow.soc_pct), rel=0.01)
    assert fast.frequency_hz == pytest.approx(slow.frequency_hz)
