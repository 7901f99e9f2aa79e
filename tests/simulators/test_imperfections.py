"""Each key of `[mismatch]` does to the bare plant what it says. Expected values are worked out by hand."""

from statistics import mean, stdev

import pytest

from simulators.plant.setup import Disturbance, Mismatch
from simulators.scenario.virtual import build_plant
from tests.simulators.steps import loaded


def plant_of(name, **mismatch):
    scenario, year = loaded(name)
    definition = scenario.definition.model_copy(update={"mismatch": Mismatch(**mismatch)})
    return build_plant(scenario._replace(definition=definition), year)


def at(plant, t_s):
    plant.advance(t_s)
    return plant.state


def test_a_late_inverter_reads_back_at_once_and_obeys_on_a_ramp():
    plant = plant_of("mill-start", inverter_delay_s=2, inverter_ramp_pct_per_s=10, load_controller_hz=50)
    plant.actuate("inverter.setpoint_w", 2800)
    assert at(plant, 1.9).inverter_setpoint_kw == 2.8
    assert plant.state.inverter_kw == pytest.approx(0, abs=0.05)
    assert at(plant, 3).inverter_kw == pytest.approx(1.4, abs=0.3)
    assert at(plant, 6).inverter_kw == pytest.approx(2.8, abs=0.05)


def test_a_slow_meter_shows_old_values_and_holds_them():
    plant = plant_of("elc-only", meter_refresh_s=1, meter_lag_s=1, meter_offset_hz=0.15)
    assert at(plant, 3).meter_shows == pytest.approx((50.15, 3), abs=0.02)
    plant.disturb(Disturbance(kind="load", value=7))
    assert at(plant, 3.95).meter_shows[1] == pytest.approx(3, abs=0.02)
    shown = [at(plant, 4 + tick / 10).meter_shows for tick in range(20)]
    assert len(set(shown)) <= 3
    assert shown[-1][1] == pytest.approx(7, abs=0.15)


def test_noise_has_the_stated_size_and_leaves_the_bus_alone():
    plant = plant_of("elc-only", frequency_noise_hz=0.04)
    read_hz = [at(plant, tick / 10).measured_frequency_hz for tick in range(1, 400)]
    assert (mean(read_hz), stdev(read_hz)) == pytest.approx((50, 0.04), abs=0.007)
    assert plant.state.frequency_hz == pytest.approx(50, abs=0.005)


def test_backlash_swallows_a_small_move_that_the_sensor_shows():
    plant = plant_of("elc-only", gate_backlash_pct=2)
    gate_pct, flow_m3s = plant.state.gate_pct, plant.state.turbine_flow_m3s
    plant.actuate("turbine.gate_pct", gate_pct - 0.9)
    assert at(plant, 5).gate_pct == pytest.approx(gate_pct - 0.9, abs=0.01)
    assert plant.state.turbine_flow_m3s == pytest.approx(flow_m3s, rel=1e-3)
    plant.actuate("turbine.gate_pct", gate_pct - 5)
    assert at(plant, 15).turbine_flow_m3s == pytest.approx(flow_m3s * (gate_pct - 4) / gate_pct, rel=2e-3)


def test_twice_the_droop_gives_twice_the_error():
    plant = plant_of("elc-only", ballast_droop=2)
    plant.disturb(Disturbance(kind="load", value=7))
    assert at(plant, 20).frequency_hz == pytest.approx(50 - 4 / (10 / 2 + 0.1), abs=0.02)


def test_an_isochronous_load_controller_ignores_its_setpoint():
    plant = plant_of("elc-only", load_controller_hz=49.9)
    plant.actuate("ballast.setpoint_w", 9000)
    plant.disturb(Disturbance(kind="load", value=7))
    assert at(plant, 10).frequency_hz == pytest.approx(49.9, abs=0.002)
    assert plant.state.ballast_kw == pytest.approx(1, abs=0.05)


def test_an_outside_grid_holds_frequency_and_takes_the_balance_until_it_goes():
    plant = plant_of("elc-only")
    plant.disturb(Disturbance(kind="outside-grid", value=50))
    plant.disturb(Disturbance(kind="load", value=7))
    assert at(plant, 23.5).frequency_hz == pytest.approx(50, abs=0.005)
    assert plant.state.grid_kw == pytest.approx(4, abs=0.1)
    plant.disturb(Disturbance(kind="outside-grid", value=0))
    assert (at(plant, 40).frequency_hz, plant.state.grid_kw) == pytest.approx((49.61, 0), abs=0.02)
