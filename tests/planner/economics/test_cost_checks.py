"""The published studies' costs, fuel and home systems, each at the tolerance that its data allow."""

import pytest
from pytest import approx

from controller.site import load_site
from planner.economics import money
from planner.economics.appraisal import simulate
from planner.economics.costing import terms_of
from planner.resources.year import build_year
from planner.search.comparison import HOME_SYSTEM, compare
from tests.planner.plants import village, village_year


def home(name, kind):
    return next(row for row in compare(*village(name))["homes"] if row["home"] == kind)


def option(name, kind, which):
    return next(row for row in home(name, kind)["options"] if row["option"] == which)


def test_menko_tolis_costs_built_up_from_its_parts():
    facts = simulate(*village("menko-toli")).facts
    assert (facts["capital"], facts["upkeep_per_year"]) == approx((55_200, 658))
    assert facts["battery_life_years"] == 5
    assert facts["npc"] == approx(76_128, rel=0.10)


def test_menko_tolis_costs_from_the_published_operating_cost():
    site, _ = village("menko-toli")
    terms, grid, demand_kwh = terms_of(site), site.planning.grid, 361.4 * 365
    npc = sum(money.present_costs(money.Outlay(55_200, 0, 1637, 0, life_years=25), terms).values())
    assert npc == approx(76_128, abs=5)
    assert round(npc * terms.recovery_factor / demand_kwh, 3) == 0.045
    line = (grid.price_per_kwh, grid.cost_per_km, grid.upkeep_per_km_year)
    assert round(money.break_even_km(npc, terms, demand_kwh, *line), 2) == 2.49


def test_held_to_its_design_flow_menko_toli_is_short_in_the_evenings_but_never_its_clinic():
    facts, hourly = simulate(*village("menko-toli"))
    assert facts["hydro_kwh"] == approx(122_417, rel=0.005)
    evenings_kwh = hourly["unserved_kw"].reshape(365, 24)[:, 18:].sum(axis=1)
    assert (evenings_kwh > 0).mean() > 0.95
    assert evenings_kwh.sum() > 0.9 * facts["unserved_kwh"]
    assert facts["by_priority"][0]["feeders"] == ["clinic"]
    assert facts["by_priority"][0]["unserved_kwh"] == 0


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_goda_warkes_diesel_under_cycle_charging(seed):
    facts = simulate(village("goda-warke")[0], village_year("goda-warke", seed)).facts
    assert facts["design"]["strategy"] == "cycle-charging"
    assert (facts["fuel_l"], facts["genset_h"]) == approx((14_513, 954), rel=0.20)


def test_goda_warkes_second_design_nearly_does_without_diesel():
    sizes = {"pv": {"rated_kw": 250}, "battery": {"capacity_kwh": 2200}, "inverter": {"rated_kw": 150}}
    facts = simulate(*village("goda-warke", genset=None, **sizes)).facts
    assert (facts["fuel_l"], facts["renewable_fraction"]) == (0, 1)
    assert facts["unserved_kwh"] < 0.02 * facts["demand_kwh"]


def test_goda_warkes_published_npc_and_coe_agree_at_2_percent_inflation():
    terms = terms_of(village("goda-warke")[0])
    assert round(1.22e6 * terms.recovery_factor / (1269.79 * 365), 3) == 0.204


@pytest.mark.parametrize(
    ("name", "kind", "panel_w", "battery_ah", "controller_a", "inverter_w", "panel_m2"),
    [
        ("dillamo", "with-tv", 63.3, 136.4, 8.4, 126.25, 221 / 503.99 / 0.81),
        ("dillamo", "without-tv", 28.9, 62.3, 3.42, 51.25, 101 / 503.99 / 0.81),
        ("gode", "with-tv", 55.3, 136.4, 8.4, 126.25, 221 / 616.66 / 0.81),
        ("gode", "without-tv", 25.3, 62.3, 3.42, 51.25, 101 / 616.66 / 0.81),
    ],
)
def test_home_systems(name, kind, panel_w, battery_ah, controller_a, inverter_w, panel_m2):
    sizes = home(name, kind)["home_system"]
    assert sizes.pop("panel_m2") == approx(panel_m2, rel=0.001)
    assert list(sizes.values()) == approx([panel_w, battery_ah, controller_a, inverter_w], abs=0.05)


@pytest.mark.parametrize(
    ("name", "kind", "which", "monthly", "per_kwh"),
    [
        ("dillamo", "with-tv", HOME_SYSTEM, 96.99, 14.43),
        ("dillamo", "with-tv", "village wind", 89.07, 13.25),
        ("dillamo", "with-tv", "village hydro", 36.29, 5.40),
        ("dillamo", "without-tv", HOME_SYSTEM, 44.08, 14.35),
        ("dillamo", "without-tv", "village wind", 38.06, 12.39),
        ("dillamo", "without-tv", "village hydro", 29.44, 9.58),
        ("gode", "with-tv", HOME_SYSTEM, 89.88, 13.37),
        ("gode", "with-tv", "village wind", 89.01, 13.24),
        ("gode", "without-tv", HOME_SYSTEM, 40.79, 13.28),
        ("gode", "without-tv", "village wind", 38.54, 12.55),
    ],
)
def test_payments_in_birr(name, kind, which, monthly, per_kwh):
    row = option(name, kind, which)
    assert (row["monthly_payment"], row["per_kwh"]) == approx((monthly, per_kwh), abs=0.005)


def test_the_studys_verdicts():
    assert home("dillamo", "without-tv")["cheapest"] == "village hydro"
    assert [home("gode", kind)["cheapest"] for kind in ("with-tv", "without-tv")] == ["village wind"] * 2


def test_akaki_kalitis_battery_and_paybacks():
    assert home("akaki-kaliti", "middle-income")["home_system"]["battery_ah"] == approx(229.6, abs=0.05)
    rows = [option("akaki-kaliti", f"{kind}-income", HOME_SYSTEM) for kind in ("low", "middle", "high")]
    assert [round(row["kerosene_payback_years"], 2) for row in rows] == [1.37, 2.26, 3.84]


def test_the_fitted_rows_with_mebrat_s_defaults_are_as_the_manual_gives_them():
    unfitted = {"pv": {"derating": None}, "genset": {"idle_fuel_l_per_h_kw": None, "fuel_l_per_kwh": None}}
    site = load_site("goda-warke", unfitted)
    facts = simulate(site, build_year(site)).facts
    assert [round(facts[key]) for key in ("pv_kwh", "fuel_l", "genset_h")] == [240_381, 19_206, 1164]
    unfitted = {"planning": {"discount_rate": None}, "battery": {"cost": {"life_cycles": None}}}
    assert round(simulate(*village("menko-toli", **unfitted)).facts["npc"]) == 85_721
