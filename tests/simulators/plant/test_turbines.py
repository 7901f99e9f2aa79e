"""Valves, gate motors and governors, against hand calculations.

The turbine of `elc-hydro` and `motor-gate` gives 15 kW from 0.157 m³/s at 15 m, and nothing at 8 % of that.
"""

import pytest

from controller.site import Site, load_site
from simulators.plant.layout import Layout
from tests.simulators.plant.bench import act, device, plant_at, run, violations, watch

approx = pytest.approx


def test_a_hand_valve_starts_at_what_the_river_allows_and_stays_there():
    plant = plant_at("elc-hydro", load_kw=3, river_m3s=0.12)
    act(plant, 0, "turbine.gate_pct", 10)
    state = run(plant, 30, "load", value=6)
    # 0.1 of 0.157 m³/s is 63.7 %, and 15 × (0.637 - 0.08) / 0.92 = 9.08 kW.
    assert (state.gate_pct, state.hydro_kw, state.ballast_kw) == approx((63.7, 9.08, 3.08), abs=0.02)
    assert (state.frequency_hz, state.forebay_level_pct) == approx((50, 100), abs=0.01)
    assert state.water_m3 == approx(3, rel=0.01)


def test_the_turbine_has_the_no_load_flow_of_the_site_file():
    plant = plant_at("elc-hydro", {"hydro": {"no_load_flow_ratio": 0.25}}, load_kw=3, river_m3s=0.12)
    # At the same 63.7 %, 15 × (0.637 - 0.25) / 0.75 = 7.74 kW.
    assert run(plant, 30).hydro_kw == approx(7.74, abs=0.02)


def test_an_empty_ballast_lets_frequency_fall_and_winds_nothing_up():
    plant = plant_at("elc-hydro", load_kw=10)
    # 15 n (1.8 - n) / 0.8 = 16.5 n gives n = 0.92.
    assert run(plant, 120, "load", value=16.5).frequency_hz == approx(46, abs=0.02)
    assert plant.state.voltage_v == approx(230 * 0.92 / 0.94 * (15 / 15.18) ** 0.5, abs=0.3)
    run(plant, 0, "load", value=10)
    assert max(watch(plant, 5, lambda s: s.frequency_hz)) < 50.3
    assert plant.state.frequency_hz == approx(50, abs=0.01)


def test_a_full_ballast_lets_frequency_rise():
    plant = plant_at("elc-hydro", load_kw=5)
    # 15 n (1.8 - n) / 0.8 = 9 + 5 n gives n = 1.095.
    state = run(plant, 120, "ballast-loss", value=0.5)
    assert (state.frequency_hz, state.ballast_kw, state.ballast_duty_pct) == approx((54.75, 9, 100), abs=0.03)


def test_the_generators_meter_never_shows_the_shortfall_that_the_rotor_makes_up():
    plant = plant_at("elc-hydro", load_kw=10)
    state = run(plant, 0.5, "load", value=20)
    assert state.hydro_kw - state.load_kw == approx(0, abs=0.05)


def test_drawing_more_than_the_river_empties_the_forebay_and_then_the_head_falls():
    plant = plant_at("elc-hydro", load_kw=1, river_m3s=0.1256, gate_pct=100)
    # 0.157 - 0.1056 m³/s short, from 18.84 m³.
    assert run(plant, 30).forebay_level_pct == approx(91.8, abs=0.1)
    state = run(plant, 1500)
    # All of the river passes an open valve at h = 0.8², with nothing left in its bed.
    assert (state.turbine_phase, state.forebay_level_pct, plant.turbine.river_bed_m3s) == ("online", 0, 0)
    assert (state.turbine_flow_m3s, plant.turbine.head_pu) == approx((0.1256, 0.64), rel=0.002)
    assert state.hydro_kw < 15 * 0.64 * 0.72 / 0.92
    assert run(plant, 1500, "valve", value=60, over_s=10).forebay_level_pct == 100


def test_after_a_trip_the_water_flows_on_and_only_a_person_restarts_it():
    plant = plant_at("elc-hydro", load_kw=5)
    meter = device(plant, "generator-meter", "turbine")
    state = run(plant, 300, "turbine-trip")
    assert (plant.energised, state.gate_pct, meter.has_supply()) == (False, 100, False)
    assert run(plant, 10, "turbine-hand-start").turbine_phase == "starting"
    assert (run(plant, 20).frequency_hz, meter.has_supply()) == (approx(50, abs=0.05), True)


def pulse(plant, way, seconds, wait_s=2):
    before_pct = plant.state.gate_pct
    return act(plant, seconds + wait_s, f"turbine.{way}_s", seconds).gate_pct - before_pct


def test_a_pulse_moves_the_gate_by_its_length_less_the_backlash():
    plant = plant_at("motor-gate", load_kw=1, gate_pct=50)
    # 90 s from shut to open, 1 % of backlash, and no pulse under 0.5 s.
    moves = [("raise", 1.8), ("lower", 1.8), ("lower", 1.8), ("lower", 0.4), ("raise", 0.5), ("raise", 0.9)]
    assert [pulse(plant, *move) for move in moves] == approx([2, -1, -2, 0, 0, 0.556], abs=0.001)
    assert (run(plant, 3500).gate_pct, plant.state.gate_moves_in_hour) == (approx(49.556, abs=0.001), 6)
    assert (run(plant, 100).gate_moves_in_hour, plant.violations) == (0, [])


def test_end_switches_stop_the_motor_without_heating_it():
    plant = plant_at("motor-gate", load_kw=1, gate_pct=95)
    assert pulse(plant, "raise", 400) == approx(5)
    assert plant.violations == []


@pytest.mark.parametrize(("seconds", "found"), [(27, []), (29, ["water-hammer"])])
def test_closing_more_than_30_points_in_a_minute_is_water_hammer(seconds, found):
    plant = plant_at("motor-gate", load_kw=1)
    pulse(plant, "lower", seconds)
    assert violations(plant) == found


def test_both_relays_at_once_move_nothing():
    plant = plant_at("motor-gate", load_kw=1, gate_pct=50)
    plant.actuate("turbine.lower_s", 3)
    assert (pulse(plant, "raise", 3), violations(plant)) == (0, ["gate-both-ways"])


def test_the_motor_trips_on_heat_after_150_s_in_ten_minutes_and_cools_again():
    plant = plant_at("motor-gate", load_kw=1, gate_pct=50)
    for way in ("raise", "lower") * 7:
        pulse(plant, way, 10)
    assert plant.violations == []
    pulse(plant, "raise", 12)
    assert (pulse(plant, "lower", 5), violations(plant)) == (0, ["gate-motor-overheated"])
    run(plant, 600)
    assert pulse(plant, "lower", 5) < -4


def test_a_stalled_gate_stays_until_it_is_freed():
    plant = plant_at("motor-gate", load_kw=1, gate_pct=50)
    run(plant, 0, "gate-stall", value=10)
    assert [pulse(plant, "raise", 1.8, wait_s=10) for _ in range(2)] == approx([0, 2])


def without_ballast():
    site = load_site("elc-hydro").model_dump(exclude_unset=True)
    del site["ballast"], site["io"], site["hydro"]["gate"]
    return Site.model_validate(site)


def test_a_gate_that_the_site_file_does_not_name_is_found_from_the_devices():
    ballast_only = load_site("dillamo", {"devices": {"governor": {"roles": ["ballast"]}}})
    layouts = [Layout(site) for site in (load_site("dillamo"), ballast_only, without_ballast())]
    assert [layout.gate(layout.machines["turbine"]) for layout in layouts] == ["setpoint", "hand", "governor"]


@pytest.mark.parametrize(("droop_pct", "frequency_hz", "gate_pct"), [(0, 50, 50.93), (4, 49.76, 50.68)])
def test_its_own_governor_follows_the_load(droop_pct, frequency_hz, gate_pct):
    plant = plant_at(
        "elc-hydro", site=without_ballast(), mismatch={"governor_droop_pct": droop_pct}, load_kw=5
    )
    run(plant, 0, "load", value=7)
    assert 44 < min(watch(plant, 60, lambda s: s.frequency_hz)) < 49
    # 2 kW more is 12.3 points of gate, and 4 % of that is 0.24 Hz.
    assert plant.state.frequency_hz == approx(frequency_hz, abs=0.01)
    assert plant.state.gate_pct == approx(gate_pct, abs=0.05)


def test_two_turbines_share_the_forebay_and_one_trips_alone():
    table = load_site("elc-hydro").model_dump(exclude_unset=True)
    hydro = table.pop("hydro")
    table["turbines"] = {
        "old": hydro | {"rated_kw": 5, "design_flow_m3s": 0.05},
        "new": hydro | {"rated_kw": 10},
    }
    table["devices"]["generator-meter"]["source"] = "new"
    plant = plant_at("elc-hydro", site=Site.model_validate(table), load_kw=8)
    meter = device(plant, "generator-meter", "turbine")
    assert (run(plant, 5).hydro_kw, plant.state.ballast_kw, meter.power_w()) == approx(
        (15, 7, 10_000), rel=1e-3
    )
    state = run(plant, 20, "turbine-trip", source="old")
    assert (state.hydro_kw, state.ballast_kw, state.frequency_hz) == approx((10, 2, 50), rel=1e-3)
    assert (state.turbine_phase, state.turbine_flow_m3s) == ("online", approx(0.207, rel=1e-3))


def test_a_turbine_on_the_battery_charges_it_and_diverts_the_rest():
    # 1.2 kW, less 0.38 / 0.95 for the village. A full bank of 14.4 kWh floats on 0.029 kW.
    charging, full = (run(plant_at("dc-hydro", load_kw=0.38, soc_pct=soc), 60) for soc in (60, 100))
    assert (charging.battery_current_a * charging.battery_voltage_v, charging.ballast_kw) == approx(
        (800, 0), abs=1
    )
    assert (full.ballast_kw, full.battery_voltage_v) == approx((0.771, 57.6), abs=0.002)
    assert full.ballast_energy_kwh == approx(0.771 / 60, rel=0.02)


def test_a_turbine_on_the_battery_runs_away_with_its_circuit_open():
    plant = plant_at("dc-hydro", load_kw=0.4)
    state = act(plant, 2, "turbine.connect", 0)
    volts = device(plant, "turbine-meter", "turbine").signals["turbine.voltage_v"]()
    assert 2 < volts / state.battery_voltage_v < 3
    assert (state.hydro_kw, violations(plant)) == (0, ["turbine-unloaded"])


def test_a_burnt_out_diversion_load_overcharges_the_battery():
    plant = plant_at("dc-hydro", load_kw=0.2, soc_pct=100)
    assert run(plant, 70, "ballast-loss", value=1).battery_voltage_v > 60
    assert violations(plant) == ["battery-overcharged"]
