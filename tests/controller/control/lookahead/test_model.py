"""Small problems whose best answer can be worked out by hand."""

import pytest

from controller.control.lookahead.equipment import plain_engine
from controller.control.lookahead.model import solve
from controller.control.lookahead.problem import Engine, Load, Problem, Pump, Storage
from controller.control.lookahead.sanity import find_nonsense
from controller.site import load_site

ENGINE = Engine(min_kw=3, rated_kw=10, running_cost_per_h=1, cost_per_kwh=0.25, start_cost=2)
BATTERY = Storage(
    start_kwh=10,
    min_kwh=0,
    max_kwh=20,
    charge_limit_kw=20,
    discharge_limit_kw=20,
    one_way_efficiency=1,
    inverter_kw=20,
    inverter_efficiency=1,
    wear_cost_per_kwh=0.01,
    end_values=(),
)


def hours(load_kw, ac_kw=None, **parts):
    count = len(load_kw)
    problem = Problem([1] * count, ac_kw or [0] * count, [0] * count, (Load((), 10, load_kw),))
    return problem._replace(whole_steps=count, **parts)


def best(problem):
    schedule = solve(problem)
    assert find_nonsense(problem, schedule) is None
    return schedule


def near(values):
    return pytest.approx(values, abs=1e-3)


def test_shortage_is_a_cost_so_a_plant_with_nothing_has_a_plan():
    schedule = best(hours([4, 6], ac_kw=[1, 0]))
    assert (schedule.shed_kw[0], schedule.cost) == (near([3, 6]), near(90))


def test_fuel_a_start_and_the_minimum_load_are_paid_for():
    schedule = best(hours([8, 1], engine=ENGINE))
    assert schedule.genset_kw == near([8, 3])
    assert schedule.cost == near(2 + 2 * 1 + 11 * 0.25)


@pytest.mark.parametrize(("start_cost", "running"), [(1.7, [1, 0, 1]), (1.8, [1, 1, 1])])
def test_it_idles_through_a_lull_only_if_a_start_costs_more(start_cost, running):
    # An hour at the minimum load costs 1 + 3 × 0.25.
    assert best(hours([8, 0, 8], engine=ENGINE._replace(start_cost=start_cost))).running == near(running)


def test_a_run_lasts_its_minimum():
    assert best(hours([8, 0, 0, 0], engine=ENGINE._replace(min_run_h=3))).running == near([1, 1, 1, 0])


def test_a_rest_lasts_its_minimum():
    engine = ENGINE._replace(start_cost=0.1, min_rest_h=2)
    assert best(hours([8, 0, 8, 0, 0, 8], engine=engine)).running == near([1, 1, 1, 0, 0, 1])


def test_the_battery_is_charged_ahead_of_quiet_hours():
    engine = ENGINE._replace(fixed=[None, False, False])
    schedule = best(hours([2, 4, 4], engine=engine, storage=BATTERY._replace(start_kwh=0)))
    assert (schedule.genset_kw, schedule.stored_kwh) == (near([10, 0, 0]), near([8, 4, 0]))


@pytest.mark.parametrize(("wear", "genset_kwh"), [(0.6, 0), (0.65, 8)])
def test_wear_is_weighed_against_fuel(wear, genset_kwh):
    # The genset makes these 8 kWh for 2 + 1 + 2, which is 0.625 each.
    schedule = best(hours([8], engine=ENGINE, storage=BATTERY._replace(wear_cost_per_kwh=wear)))
    assert sum(schedule.genset_kw) == near(genset_kwh)


def test_losses_are_taken_in_the_cells_and_the_inverter_both_ways():
    storage = BATTERY._replace(start_kwh=0, one_way_efficiency=0.9, inverter_efficiency=0.8)
    schedule = best(hours([0, 10], ac_kw=[10, 0], storage=storage))
    assert schedule.stored_kwh == near([7.2, 0])
    assert schedule.shed_kw[0] == near([0, 10 - 7.2 * 0.72])


def test_the_mill_goes_off_early_to_save_the_evening():
    loads = (Load(("mill",), 1, [6, 0]), Load(("homes",), 2, [0, 8]), Load((), 10, [1, 1]))
    schedule = best(hours([0, 0], storage=BATTERY, loads=loads))
    assert schedule.shed_kw == (near([6, 0]), near([0, 0]), near([0, 0]))


def test_the_reserve_serves_only_the_critical_load():
    storage = BATTERY._replace(reserve_kwh=10, reserve_cost_per_kwh=5)
    schedule = best(hours([0], storage=storage, loads=(Load(("homes",), 2, [4]), Load((), 10, [1]))))
    assert (schedule.shed_kw, schedule.stored_kwh) == ((near([4]), near([0])), near([9]))


def test_operating_reserve_can_be_worth_a_run():
    runs = [
        best(hours([8], engine=ENGINE._replace(standby_value_per_h=[value]), storage=BATTERY)).running
        for value in (3.5, 4)
    ]
    assert runs == [near([0]), near([1])]


def test_a_pump_waits_for_the_surplus():
    pump = Pump("pump", 1, most_kw=[2, 2, 2], due_kwh=[0, 0, 2], most_kwh=2, delivered_kwh=0)
    schedule = best(hours([3, 3, 3], ac_kw=[3, 6, 3], pumps=(pump,), engine=ENGINE))
    assert (schedule.pump_kw[0], schedule.cost) == (near([0, 2, 0]), near(0))


def test_half_an_hour_of_the_genset_does_not_serve_a_whole_hour_for_free():
    # With no battery, the half in which it stood would be dark.
    schedule = best(hours([5], engine=ENGINE._replace(running=True))._replace(whole_steps=0))
    assert schedule.cost == near(1 + 5 * 0.25)


@pytest.mark.parametrize(("rate", "per_kwh"), [({"currency_per_usd": 4000}, 1000), ({}, 0.25)])
def test_fuel_without_a_price_costs_a_dollar_a_litre_in_any_currency(rate, per_kwh):
    changes = {"site": {"currency": "COP"}, "genset": {"rated_kw": 10, "fuel_l_per_kwh": 0.25}}
    site = load_site("menko-toli", changes)
    planning = site.planning.model_copy(update={"currency_per_usd": None} | rate)
    assert plain_engine(site.model_copy(update={"planning": planning})).cost_per_kwh == per_kwh
