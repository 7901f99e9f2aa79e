import pytest

from controller.control.sensing.charge_estimate import estimate_soc_pct
from controller.site.plant import Battery
from simulators.plant.setup import Start
from tests.controller.control.bench_top import BenchTop, village
from tests.simulators.days import make_rig

DAY_S = 86_400
LEAD = Battery(chemistry="lead-acid", capacity_kwh=100, round_trip_efficiency=0.81)


def limits_kw(battery=None, seconds=2, **readings):
    state = BenchTop(village(battery=battery or {})).run(seconds, **readings).state.battery
    return state.charge_limit_kw, state.discharge_limit_kw


@pytest.mark.parametrize(
    ("readings", "expected_kw"),
    [
        ({}, (100, 200)),
        ({"soc_pct": 100}, (0, 200)),
        ({"soc_pct": 20}, (100, 0)),
        ({"battery_temperature_c": -1}, (0, 200)),
        ({"battery_temperature_c": 47.5}, (50, 200)),
        ({"battery_temperature_c": 55}, (0, 100)),
        ({"battery_voltage_v": 50, "charge_limit_a": 200, "discharge_limit_a": 400}, (10, 20)),
    ],
)
def test_limits_of_a_200_kwh_lithium_bank(readings, expected_kw):
    assert limits_kw(**readings) == pytest.approx(expected_kw)


def test_cold_lead_acid_may_still_be_charged():
    assert limits_kw({"chemistry": "lead-acid"}, battery_temperature_c=-1)[0] == 40


def test_a_voltage_out_of_bounds_backs_the_current_off():
    assert limits_kw(seconds=10, battery_voltage_v=57.5, battery_current_a=500)[0] < 0.2 * 28.75
    assert limits_kw(seconds=10, battery_voltage_v=43, battery_current_a=-500)[1] < 0.2 * 21.5


def test_lead_acid_is_brought_to_full_every_two_weeks():
    site = village(battery={"chemistry": "lead-acid", "max_soc_pct": 90})
    top = BenchTop(site).run(13.9 * DAY_S, 3600, soc_pct=90)
    assert top.state.battery.charge_limit_kw == 0
    assert top.run(0.2 * DAY_S, 3600).state.battery.charge_limit_kw > 0
    assert top.run(2 * DAY_S, 3600).state.battery.reserve_soc_pct == 50
    assert top.run(3600, 60, soc_pct=40).run(3600, 60, soc_pct=90).phase == "running", "it carries on to full"
    battery = top.run(3600, 60, soc_pct=98).state.battery
    assert (battery.full_charge_due, battery.reserve_soc_pct, top.phase) == (False, 30, "stopped")


def test_the_estimate_counts_energy_with_its_losses():
    assert estimate_soc_pct(LEAD, 50, 10, None, 3600) == pytest.approx(59)
    assert estimate_soc_pct(LEAD, 50, -9, None, 3600) == pytest.approx(40)
    assert estimate_soc_pct(LEAD, 50, None, 48, 1) is None


def test_a_drifted_estimate_is_mended_at_full_charge_and_at_rest():
    full = resting = 70
    for _ in range(24 * 60):
        full, resting = (
            estimate_soc_pct(LEAD, full, 0.5, 57.6, 60),
            estimate_soc_pct(LEAD, resting, 0, 47.3, 60),
        )
    assert (full, resting) == pytest.approx((100, 30), abs=0.5)


def test_a_charging_voltage_is_not_taken_for_a_full_battery():
    assert estimate_soc_pct(LEAD, None, 15, 54, 1) <= 50


def test_the_estimate_follows_the_simulated_bank():
    changes = {"battery": {"soc_source": "estimate", "capacity_kwh": 20, "max_discharge_kw": 14}}
    rig = make_rig(start=Start(load_kw=20, soc_pct=80), changes=changes)
    rig.state = rig.state._replace(
        dispatch=rig.state.dispatch._replace(
            battery=rig.state.dispatch.battery._replace(remembered_soc_pct=80)
        )
    )
    rig.run_until(1200)
    assert rig.plant.state.soc_pct < 70
    assert rig.status.soc_estimated
    assert rig.status.soc_pct == pytest.approx(rig.plant.state.soc_pct, abs=0.5)


def test_a_charge_controllers_probe_stops_the_charging_of_a_hot_battery():
    # At Menko Toli only the EPEVERs, which have no battery role, measure the battery's temperature.
    rig = make_rig(start=Start(load_kw=4, soc_pct=50, battery_temperature_c=52))
    rig.run_until(60)
    assert rig.state.observation.battery_temperature_c == 52
    assert rig.plant.state.battery_current_a < 1
