import json

import pytest
from pytest import approx

from controller.errors import InputError
from controller.site import bundled_sites
from planner import results_text
from planner.economics.appraisal import simulate
from tests.planner.plants import LOSSLESS, TURBINE, site_with, village, year_with


def test_a_diesel_plants_costs_by_hand():
    cost = {"capital": 500, "replacement": 400, "upkeep_per_h": 0.02, "life_h": 35_040}
    genset = {"rated_kw": 20, "fuel_price_per_l": 1.5, "start_cost": 0, "cost": cost}
    planning = {"years": 10, "discount_rate": 0.05, "fixed_capital": 3000, "fixed_upkeep_per_year": 100}
    facts = simulate(site_with(genset=genset, planning=planning | {"households": 50}), year_with(10)).facts
    yearly = 8760 * (1.5 * (1.6 + 2.5) + 0.4) + 100
    npc = 13_000 + yearly * 7.72173 + 8000 * (1.05**-4 + 1.05**-8) - 4000 * 1.05**-10
    assert facts["npc"] == approx(npc, rel=1e-5)
    assert facts["coe"] == approx(npc / 7.72173 / 87_600, rel=1e-5)
    assert facts["monthly_payment"] == approx(npc / 7.72173 / 600, rel=1e-5)
    assert facts["renewable_fraction"] == 0
    assert [row["year"] for row in facts["cash_flow"] if row["replacement"]] == [4, 8]
    assert facts["cash_flow"][10]["total"] == approx(yearly - 4000)


@pytest.mark.parametrize(("cycles", "life_years"), [(876, 2), (1e5, 12)])
def test_a_battery_lasts_the_lesser_of_its_throughput_and_its_float_life(cycles, life_years):
    cost = {"capital": 219, "life_years": 12, "life_cycles": cycles}
    store = {
        "battery": LOSSLESS | {"capacity_kwh": 100, "cost": cost},
        "inverter": {"rated_kw": 50, "efficiency": 1},
    }
    site = site_with(hydro=TURBINE | {"rated_kw": 20}, **store)
    facts = simulate(site, year_with([10, 0], hydro_kw=[0, 20])).facts
    assert facts["battery_life_years"] == approx(life_years)
    assert facts["battery_wear_cost_per_kwh"] == approx(219 / cycles)


def test_payback_on_sales_and_the_break_even_distance_by_hand():
    grid = {"cost_per_km": 2000, "upkeep_per_km_year": 20, "price_per_kwh": 0.01}
    planning = {"discount_rate": 0, "tariff_per_kwh": 0.1, "grid": grid}
    site = site_with(hydro=TURBINE | {"cost": {"capital": 2190}}, planning=planning)
    facts = simulate(site, year_with(5, hydro_kw=10)).facts
    assert (facts["payback_against"], facts["simple_payback_years"]) == ("tariff", approx(5))
    assert facts["irr"] == approx(0.1978, abs=1e-4)
    assert facts["break_even_km"] == approx((876 - 438) / 100)
    assert facts["co2_avoided_kg"] == approx(2.68 * facts["diesel_alone"]["fuel_l"])


def test_a_growing_village_outgrows_its_plant():
    rows = simulate(*village("goda-warke")).facts["growth"]
    assert rows[-1]["daily_kwh"] / rows[0]["daily_kwh"] == approx(3044 / 1644, rel=1e-3)
    assert rows[-1]["shortage_fraction"] > 10 * rows[0]["shortage_fraction"]


def test_typical_prices_are_flagged_and_never_taken_for_another_currency():
    year = year_with(5, hydro_kw=10)
    in_dollars = simulate(site_with(hydro=TURBINE), year).facts
    assert "[hydro.cost]" in in_dollars["notes"][0]
    tables = {"site": {"id": "test", "currency": "ETB"}, "hydro": TURBINE}
    with pytest.raises(InputError, match=r"hydro\.cost: missing.*currency_per_usd"):
        simulate(site_with(**tables), year)
    in_birr = simulate(site_with(**tables, planning={"currency_per_usd": 120}), year).facts
    assert in_birr["npc"] == approx(120 * in_dollars["npc"])


def test_a_negative_real_rate_is_pointed_out():
    notes = simulate(*village("goda-warke", planning={"inflation": 0.11})).facts["notes"]
    assert any("Inflation is above" in note for note in notes)


@pytest.mark.parametrize(
    ("tables", "load_kw", "complaint"), [({}, 5, "no source"), ({"hydro": TURBINE}, 0, "demand")]
)
def test_what_cannot_be_simulated_is_refused(tables, load_kw, complaint):
    with pytest.raises(InputError, match=complaint):
        simulate(site_with(**tables), year_with(load_kw))


@pytest.mark.parametrize("name", bundled_sites())
def test_every_village_prints_as_text_and_json_and_keeps_its_clinic_on(name):
    facts = simulate(*village(name)).facts
    json.dumps(facts, allow_nan=False)
    assert f"{facts['npc']:,.0f}" in "\n".join(results_text.simulation(facts))
    assert sum(row["npc"] for row in facts["costs"]) == approx(facts["npc"])
    assert sum(facts["monthly"]["served_kwh"]) == approx(facts["served_kwh"])
    assert facts["by_priority"][0]["unserved_kwh"] == 0
