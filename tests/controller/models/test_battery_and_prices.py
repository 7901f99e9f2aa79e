import numpy as np
import pytest
from pytest import approx

from controller.models import battery
from controller.models.fuel import genset_fuel_l_per_h
from controller.models.prices import price_multiple
from controller.site.planning import Cost
from controller.site.plant import Battery, Genset

L16P = (0.2425, 1.7695)
SURRETTE = (0.237, 0.478)


def two_tanks(c, k, available, bound, drawn_kw, hours, steps=4000):
    """The model's differential equations in small steps, to judge its closed form by."""
    for _ in range(steps):
        flow_kw = k * (c * bound - (1 - c) * available)
        available += (flow_kw - drawn_kw) * hours / steps
        bound -= flow_kw * hours / steps
    return available


@pytest.mark.parametrize(("c", "k"), [L16P, SURRETTE])
@pytest.mark.parametrize("step_h", [0.25, 1])
def test_the_kinetic_limits_just_empty_and_just_fill_the_available_tank(c, k, step_h):
    model, available, bound = battery.kinetics(c, k, step_h), 12.0, 55.0
    rested = battery.rested_kwh(model, available, available + bound)
    most_out_kw = battery.kinetic_discharge_kw(model, rested)
    most_in_kw = battery.kinetic_charge_kw(model, rested, 100)
    assert two_tanks(c, k, available, bound, most_out_kw, step_h) == approx(0, abs=0.01)
    assert two_tanks(c, k, available, bound, -most_in_kw, step_h) == approx(100 * c, abs=0.01)
    after = battery.available_after_kwh(model, rested, 5)
    assert after == approx(two_tanks(c, k, available, bound, 5, step_h), abs=0.01)


def test_an_l16p_of_395_6_ah_gives_about_its_rated_360_ah_in_20_hours():
    model = battery.kinetics(*L16P, step_h=20)
    rested = battery.rested_kwh(model, L16P[0] * 395.6, 395.6)
    assert 20 * battery.kinetic_discharge_kw(model, rested) == approx(360, rel=0.015)


def test_a_capacity_ratio_of_one_is_a_plain_store():
    model = battery.kinetics(1, 1.7695)
    rested = battery.rested_kwh(model, 30, 30)
    assert battery.kinetic_discharge_kw(model, rested) == approx(30)
    assert battery.kinetic_charge_kw(model, rested, 100) == approx(70)


def test_wear_is_the_replacement_over_what_a_lifetime_delivers():
    cost = Cost(size=2.15, capital=300, replacement=250, life_cycles=500)
    bank = Battery(chemistry="lead-acid", capacity_kwh=32 * 2.15, cost=cost)
    assert battery.wear_cost_per_kwh(bank) == approx(250 / (1075 * np.sqrt(0.85)))


def test_the_fuel_curve_of_homers_example():
    genset = Genset(rated_kw=50, idle_fuel_l_per_h_kw=0.033, fuel_l_per_kwh=0.273)
    assert genset_fuel_l_per_h(genset, 25) == approx(1.65 + 6.825)


@pytest.mark.parametrize(("size", "price"), [(0, 0), (0.5, 1000), (1, 2000), (4, 5000), (150, 151_000)])
def test_a_price_curve_is_straight_between_its_points_and_beyond(size, price):
    cost = Cost(capital=2000, larger=[{"size": 10, "capital": 11_000}])
    assert 2000 * price_multiple(cost, size) == approx(price)
