"""`evaluate` on plants with no noise, against sums done by hand."""

import pytest

from controller.site import load_site
from simulators.evaluation.run import STRATEGIES, evaluate
from tests.benchmarks.bench_layouts import LAYOUTS


def steady(name, load_kw, river_m3s=None, **changes):
    site = load_site(name)
    demand = {"profile_kw": [load_kw] * 24, "daily_kwh": None, "daily_noise": 0, "hourly_noise": 0}
    machines = {key: None for key, feeder in site.feeders.items() if feeder.motor or feeder.deferrable}
    river = {} if river_m3s is None else {"river": {"flow_m3s": [river_m3s] * 12}}
    return load_site(name, {"demand": demand, "feeders": machines, **river, **changes})


@pytest.mark.parametrize(("load_kw", "idle_l_per_h"), [(6, 0.08 * 8), (12, 0.08 * 20)])
def test_behind_a_changeover_the_smallest_genset_that_fits_carries_all_of_it(load_kw, idle_l_per_h):
    # The turbine gives about 4 kW, and cannot help.
    day = evaluate(steady("changeover", load_kw, river_m3s=0.07), "load-following", days=1)
    assert day.genset_kwh == pytest.approx(24 * load_kw)
    assert day.fuel_l == pytest.approx(24 * (idle_l_per_h + 0.25 * load_kw))
    assert (day.unserved_kwh, day.genset_starts) == (0, 1)


def test_a_genset_on_the_input_runs_at_its_limit_and_never_above():
    days = evaluate(steady("solar-genset", 1.5, pv=None, devices={"charger": None}), "cycle-charging", days=2)
    assert max(hour.genset_kw for hour in days.hours) == pytest.approx(0.8 * 3)
    assert days.genset_kwh == pytest.approx(2.4 * days.genset_run_h)
    assert days.unserved_kwh == 0


def test_a_turbine_on_the_battery_gives_no_more_than_the_inverter_passes():
    day = evaluate(steady("dc-hydro", 1.0, inverter={"rated_kw": 0.7}), "load-following", "08-01", days=1)
    assert day.unserved_kwh >= 24 * 0.3


def test_a_pump_with_no_relay_draws_all_day():
    pump = {"priority": 5, "deferrable": {"power_kw": 0.2, "daily_kwh": 1}}
    site = steady("dc-hydro", 0.5, feeders={"water-heater": None, "pump": pump})
    assert evaluate(site, "look-ahead", "08-01", days=1).demand_kwh == pytest.approx(24 * 0.7)


@pytest.mark.parametrize("name", LAYOUTS)
def test_no_strategy_beats_perfect_foresight(name):
    *costs, bound = (evaluate(load_site(name), strategy, "02-01", days=1).cost for strategy in STRATEGIES)
    assert bound <= min(costs) + 1e-6
