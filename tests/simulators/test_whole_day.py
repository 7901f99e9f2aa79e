import pytest

from tests.benchmarks.bench_frequency import simulate, wettest_and_driest
from tests.simulators.days import make_rig, run_and_account
from tests.support import STUDIED_VILLAGES, full_length


@pytest.mark.parametrize(
    ("hour", "hours", "load_kwh"),
    [
        pytest.param(12, 0.5, (1, 15), id="noon"),
        pytest.param(18, 0.5, (5, 20), id="evening"),
        full_length(0, 24, (250, 420), id="day"),
    ],
)
def test_the_dry_season_at_menko_toli_balances_keeps_the_battery_whole_and_the_clinic_on(
    hour, hours, load_kwh
):
    rig = make_rig("menko-toli", month=2, hour=hour)
    start_soc_pct = rig.plant.state.soc_pct
    day = run_and_account(rig, hours)
    kwh = day.kwh

    # The site's ratings: a 95 % inverter, and 69.12 kWh of lead-acid at 85 % round trip.
    one_way = 0.85**0.5
    stored_kwh = (rig.plant.state.soc_pct - start_soc_pct) / 100 * 69.12
    inverter_loss_kwh = kwh["inverter_out"] * (1 / 0.95 - 1) + kwh["inverter_in"] * 0.05
    battery_loss_kwh = kwh["charged"] * (1 - one_way) + kwh["discharged"] * (1 / one_way - 1)
    used_kwh = kwh["load"] + kwh["ballast"] + inverter_loss_kwh + battery_loss_kwh + stored_kwh
    assert kwh["hydro"] + kwh["pv"] == pytest.approx(used_kwh, rel=0.005)
    assert load_kwh[0] < kwh["load"] < load_kwh[1]

    battery = rig.site.battery
    assert battery.reserve_soc_pct - 1 <= day.soc_pct[0] <= day.soc_pct[1] <= 100
    assert 44 <= day.voltage_v[0] <= day.voltage_v[1] <= 58.4
    assert -1000 * battery.discharge_limit_kw / 44 <= day.current_a[0]
    assert day.current_a[1] <= 1000 * battery.charge_limit_kw / 48
    assert day.clinic_off_s == 0
    assert day.share_within(49.8, 50.2) >= 0.99
    assert day.switchings < max(10, 2.5 * hours)


@pytest.mark.parametrize("season", [full_length(0, id="wettest"), pytest.param(1, id="driest")])
@pytest.mark.parametrize("name", STUDIED_VILLAGES)
def test_each_village_keeps_frequency_through_the_evening_rise(name, season):
    evening = simulate(name, wettest_and_driest(name)[season], hour=17.9, hours=0.25)
    assert evening.share_within(49.8, 50.2) >= 0.99
    assert evening.clinic_off_s == 0
