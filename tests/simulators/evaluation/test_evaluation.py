from dataclasses import replace
from functools import cache
from math import inf

import numpy as np
import pytest

from controller.control.lookahead.model import solve
from controller.errors import MebratError
from controller.site import load_site
from planner.resources.year import build_year
from simulators.evaluation.conditions import take_conditions
from simulators.evaluation.run import STRATEGIES, Trial, evaluate
from tests.controller.control.bench_top import village
from tests.el_espino import el_espino_site

CONTROLLERS = [name for name in STRATEGIES if name != "perfect-foresight"]


@cache
def site_and_year(name):
    site = load_site(name)
    return site, build_year(site, 1)


def compare(site, year, start, days):
    return [evaluate(site, strategy, start, days, year=year) for strategy in STRATEGIES]


def steady(**changes):
    """The 40 kW village, with no noise and no sun."""
    site = village(pv=None, demand={"daily_noise": 0, "hourly_noise": 0}, **changes)
    return site, build_year(site)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_genset_alone_costs_its_fuel_curve_and_one_start(strategy):
    site, year = steady(battery=None, inverter=None)
    outcome = evaluate(site, strategy, "06-01", 1, year=year)
    assert outcome.fuel_l == pytest.approx(24 * (0.08 * 50 + 0.25 * 40))
    assert outcome.cost == pytest.approx(336 + 1)
    assert (outcome.demand_kwh, outcome.unserved_kwh) == (pytest.approx(960), 0)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_energy_balances_and_what_is_left_in_the_battery_is_priced_as_fuel(strategy):
    site, year = steady(battery={"round_trip_efficiency": 1, "cost": {"capital": 300, "life_cycles": 3000}})
    outcome = evaluate(site, strategy, "06-01", 1, year=year)
    # It starts at 65 %, half way from its reserve to full.
    drawn_kwh = 200 * (65 - outcome.hours[-1].soc_pct) / 100
    assert outcome.genset_kwh + drawn_kwh + outcome.unserved_kwh == pytest.approx(960)
    assert outcome.cost == pytest.approx(
        4 * outcome.genset_run_h
        + 0.25 * outcome.genset_kwh
        + outcome.genset_starts
        + 0.1 * outcome.battery_out_kwh
        + 0.33 * drawn_kwh
        + outcome.lost_load_cost
    )


@pytest.mark.parametrize("strategy", CONTROLLERS)
@pytest.mark.parametrize(("name", "start"), [("goda-warke", "01-01"), ("menko-toli", "02-01")])
def test_a_change_to_the_future_changes_no_earlier_decision(name, start, strategy):
    site, year = site_and_year(name)
    first_hour = 0 if start == "01-01" else 31 * 24
    future = np.arange(8760) >= first_hour + 14

    def scaled(series, factor):
        return np.where(future, factor * series, series)

    other = replace(
        year,
        pv_kw_per_kw=scaled(year.pv_kw_per_kw, 0.1),
        hydro_kw=scaled(year.hydro_kw, 0.2),
        load_kw=scaled(year.load_kw, 1.6),
        feeder_kw={feeder: scaled(power_kw, 1.6) for feeder, power_kw in year.feeder_kw.items()},
    )

    def decisions(year):
        trial = Trial(site, strategy, take_conditions(site, year, start, 2))
        steps = zip(range(14 * 4 + 1), trial.steps(), strict=False)
        return [(state, trial.scheduler and trial.scheduler.plan) for _, (state, _) in steps]

    *before, changed = decisions(year)
    *other_before, other_changed = decisions(other)
    assert before == other_before
    assert changed != other_changed


def test_goda_warke_comes_within_three_percent_of_the_bound():
    # A guard against regressions, on a tuning seed. The benchmark has the season and the unseen seeds.
    following, charging, ahead, bound = compare(*site_and_year("goda-warke"), "11-01", 7)
    assert bound.cost == pytest.approx(bound.details["bound"])
    assert bound.cost <= ahead.cost <= 1.03 * bound.cost
    assert ahead.cost < min(following.cost, charging.cost)
    assert ahead.unserved_kwh < 0.001 * ahead.demand_kwh
    assert ahead.critical_unserved_kwh == ahead.details["failed_solves"] == 0


def test_menko_toli_keeps_the_clinic_on_for_less_than_either_rule():
    following, charging, ahead, bound = compare(*site_and_year("menko-toli"), "02-01", 2)
    assert bound.cost <= ahead.cost < min(following.cost, charging.cost)
    assert ahead.critical_unserved_kwh == ahead.details["failed_solves"] == 0


def test_a_measured_load_that_the_site_file_misdescribes_is_served_for_less(reference_data):
    site = el_espino_site(reference_data)
    following, charging, ahead, bound = compare(site, build_year(site, 1), "01-01", 2)
    assert bound.cost <= ahead.cost < min(following.cost, charging.cost)
    assert ahead.critical_unserved_kwh == 0


@pytest.mark.parametrize("name", ["gode", "dillamo", "akaki-kaliti"])
def test_no_strategy_beats_the_bound_over_new_year(name):
    *controllers, bound = compare(*site_and_year(name), "12-31", 2)
    for outcome in controllers:
        assert outcome.demand_kwh == pytest.approx(bound.demand_kwh)
        assert outcome.cost >= bound.cost - 1e-6
    assert controllers[-1].details["failed_solves"] == 0


def test_with_no_solver_look_ahead_is_its_fallback_rule():
    def broken(problem, time_limit_s):
        raise MebratError("no")

    site, year = site_and_year("goda-warke")
    ahead = evaluate(site, "look-ahead", "11-01", 1, year=year, solver=broken)
    assert ahead.hours == evaluate(site, "cycle-charging", "11-01", 1, year=year).hours
    assert ahead.details["fallback_h"] == 24


def test_no_limit_in_wall_time_can_change_a_result():
    limits_s = set()

    def watched(problem, time_limit_s):
        limits_s.add(time_limit_s)
        return solve(problem)

    site, year = steady(battery=None, inverter=None)
    evaluate(site, "look-ahead", "06-01", 1, year=year, solver=watched)
    assert limits_s == {inf}
