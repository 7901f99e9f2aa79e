from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from planner.economics import money
from planner.economics.money import Outlay, Terms


def test_homers_salvage_example():
    outlay = Outlay(capital=12_000, replacement=10_000, upkeep_per_year=0, fuel_per_year=0, life_years=25)
    assert money.salvage_value(outlay, Terms(20, 0.06)) == approx(2000)
    assert money.salvage_value(outlay, Terms(20, 0.06, salvage=False)) == 0


def test_homers_net_present_cost_example():
    outlay = Outlay(96_000, 48_000, upkeep_per_year=2471, fuel_per_year=34_969, life_years=3.52)
    assert sum(money.present_costs(outlay, Terms(25, 0.06)).values()) == approx(725_240, abs=10)


def test_rates_against_interest_tables():
    assert money.capital_recovery_factor(0.06, 25) == approx(0.07823, abs=5e-6)
    assert money.capital_recovery_factor(0.10, 20) == approx(0.11746, abs=5e-6)
    assert money.capital_recovery_factor(0, 20) == 0.05
    assert money.real_rate(0.08, 0.02) == approx(0.0588, abs=5e-5)


@pytest.mark.parametrize(
    ("life_years", "count", "left"), [(25, 0, 0), (5, 4, 0), (25 / 3, 2, 0), (20, 1, 0.75), (inf, 0, 1)]
)
def test_a_life_that_ends_with_the_project_is_not_replaced(life_years, count, left):
    assert money.replacement_count(life_years, 25) == count
    assert money.salvage_share(life_years, 25) == approx(left, abs=1e-9)


@given(st.floats(0.1, 60), st.integers(1, 50), st.floats(-0.3, 0.5))
def test_replacements_cost_what_listing_them_one_by_one_does(life_years, years, rate):
    times = [n * life_years for n in range(1, 501) if n * life_years < years - 1e-9 * life_years]
    listed = sum((1 + rate) ** -time for time in times)
    assert money.replacement_factor(life_years, years, rate) == approx(listed)


@given(st.integers(1, 40), st.integers(1, 50), st.floats(-0.05, 0.3))
def test_the_discounted_cash_flow_is_the_net_present_cost(life_years, years, rate):
    outlay, terms = Outlay(1000, 700, 30, 200, life_years), Terms(years, rate)
    flow = sum(money.yearly_costs(outlay, terms).values())
    discounted = sum(cost * (1 + rate) ** -year for year, cost in enumerate(flow))
    assert discounted == approx(sum(money.present_costs(outlay, terms).values()))


def test_payback_and_return_by_hand():
    gains = [-1000, 400, 400, 400, 400]
    assert money.payback_years(gains) == approx(2.5)
    assert money.payback_years(gains, 0.1) == approx(3 + 5.26 / 273.21, abs=1e-4)
    assert money.internal_rate_of_return(gains) == approx(0.2186, abs=1e-4)
    assert money.payback_years([-1000, 100, 100]) is None
    assert money.internal_rate_of_return([-1000, -5, -5]) is None
    assert money.internal_rate_of_return([0, 5]) is None


def test_a_line_that_costs_nothing_has_no_break_even_distance():
    assert money.break_even_km(1000, Terms(20, 0.05), 100, 0.1, 0, 0) is None
