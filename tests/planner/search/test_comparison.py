import json

import pytest
from pytest import approx

from controller.errors import InputError
from controller.site import bundled_sites
from planner import results_text
from planner.economics.appraisal import simulate
from planner.search.comparison import HOME_SYSTEM, compare
from tests.planner.plants import TURBINE, site_with, village, year_with


def by_option(home):
    return {row["option"]: row for row in home["options"]}


def test_households_share_a_plant_and_a_line_by_their_use():
    planning = {
        "years": 20,
        "discount_rate": 0,
        "homes": {"small": {"count": 30, "daily_wh": 1000}, "large": {"count": 10, "daily_wh": 3000}},
        "grid": {"cost_per_km": 6000, "upkeep_per_km_year": 60, "price_per_kwh": 0.12, "distance_km": 4},
        "kerosene": {"cost_per_year": 120, "litres_per_year": 100},
    }
    hydro = TURBINE | {"cost": {"capital": 3600, "upkeep_per_year": 36, "life_years": 20}}
    homes = compare(site_with(hydro=hydro, planning=planning), year_with(2.5, hydro_kw=10))["homes"]
    small, large = map(by_option, homes)
    assert [home["this site's plant"]["monthly_payment"] for home in (small, large)] == approx([3, 9])
    assert small["this site's plant"]["kerosene_payback_years"] == approx(600 / 120)
    assert small["grid"]["monthly_payment"] == approx(2 + 0.12 * 365 / 12)
    assert (small["kerosene"]["monthly_payment"], small["kerosene"]["co2_kg"]) == (10, 250)


def test_a_plant_costs_a_household_what_simulate_says_whichever_case_the_village_is():
    for home in compare(*village("gode"))["homes"]:
        payment = by_option(home)["this site's plant"]["monthly_payment"]
        assert payment == approx(simulate(*village("gode")).facts["monthly_payment"])


def test_a_home_system_priced_from_its_parts():
    prices = {"panel_per_w": 2, "battery_per_kwh": 100, "controller_per_a": 5, "inverter_per_w": 0.4}
    planning = {
        "discount_rate": 0,
        "homes": {"home": {"count": 1, "daily_wh": 405, "peak_w": 120}},
        "home_system": prices | {"worst_sun_h": 5},
    }
    row = by_option(compare(site_with(planning=planning), year_with())["homes"][0])[HOME_SYSTEM]
    capital = 2 * 100 / 0.89 + 100 * 3 + 5 * 10 + 0.4 * 150
    assert row["capital"] == approx(capital)
    assert row["monthly_payment"] == approx((capital + 3 * 300 + 20 * 0.01 * capital) / 240)


def test_the_worst_months_sun_is_on_the_tilted_panel():
    assert compare(*village("akaki-kaliti"))["worst_sun_h"] == approx(3.09, rel=0.03)


def test_without_quotes_the_planner_sizes_wind_and_hydro_itself_and_ranks_them_as_the_study_did():
    home = compare(*village("dillamo", planning={"homes": None}))["homes"][0]
    options = by_option(home)
    assert home["cheapest"] == "village hydro"
    assert "kW wind" in options["village wind"]["basis"]
    assert options["village wind"]["unserved_fraction"] <= 0.05
    assert options["village hydro"]["monthly_payment"] < options["village wind"]["monthly_payment"]


def test_what_is_left_out_is_said():
    notes = " ".join(compare(*village("goda-warke", planning={"kerosene": None}))["notes"])
    assert all(f"{name} is left out" in notes for name in ("Village hydro", "The grid", "Kerosene"))
    with pytest.raises(InputError, match=r"planning\.households"):
        compare(site_with(hydro=TURBINE), year_with(5))


@pytest.mark.parametrize("name", bundled_sites())
def test_every_village_prints_as_text_and_json_in_its_own_currency(name):
    facts = compare(*village(name))
    json.dumps(facts, allow_nan=False)
    assert next(results_text.comparison(facts)).strip().endswith(f"in {village(name)[0].site.currency}.")
