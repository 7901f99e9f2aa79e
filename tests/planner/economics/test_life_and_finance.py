"""The project's life and its finance, against hand calculations."""

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from planner.economics.appraisal import simulate
from planner.economics.finance import Business, finance_facts
from planner.search.comparison import compare
from planner.search.outlook import outlook
from planner.simulation.designs import design_of
from planner.simulation.years import Years
from tests.planner.plants import LOSSLESS, NO_RESERVE, TURBINE, site_with, year_with

ANNUITY = 6.144567
"""What 1 a year for ten years is worth at 10 %."""


def financed(finance=None, bad_fuel=0, tables=None, **planning):
    """A plant of 100,000 that costs 5,000 a year to run and sells 50,000 kWh, for ten years at 10 %."""
    site = site_with(
        planning={"years": 10, "discount_rate": 0.1, "households": 100, "finance": finance or {}} | planning,
        **tables or {},
    )
    running = np.arange(11) > 0
    mean = Business(
        100_000.0 * ~running,
        12_000.0 * (np.arange(11) == 5) * bool(bad_fuel),
        5000.0 * running,
        50_000.0 * running,
    )
    return finance_facts(site, mean, mean._replace(running=mean.running + bad_fuel * running))


def test_the_tariff_that_breaks_even_is_the_level_cost_of_a_kwh():
    assert financed()["break_even_tariff_per_kwh"] == approx((100_000 / ANNUITY + 5000) / 50_000)


def test_grants_fees_and_unpaid_bills_move_it():
    finance = {
        "grant": 10_000,
        "grant_share": 0.2,
        "grant_per_connection": 100,
        "connection_fee": 50,
        "collected_share": 0.9,
    }
    facts = financed(finance)
    assert (facts["grant"], facts["connection_fees"], facts["equity"]) == approx((40_000, 5000, 55_000))
    assert facts["break_even_tariff_per_kwh"] == approx((55_000 / ANNUITY + 5000) / 45_000)
    assert facts["break_even_tariff_without_grant_per_kwh"] == approx((95_000 / ANNUITY + 5000) / 45_000)
    assert (facts["owner_npv"], facts["owner_irr"]) == approx((0, 0.1), abs=1e-6)


@pytest.mark.parametrize(
    ("tariff", "grant"), [(0.2, 100_000 - 5000 * ANNUITY), (0.05, 100_000 + 2500 * ANNUITY), (0.5, 0)]
)
def test_the_grant_that_an_affordable_tariff_needs(tariff, grant):
    assert financed({"affordable_tariff_per_kwh": tariff})["grant_needed"] == approx(grant)


def test_a_cheap_loan_lowers_the_tariff_and_the_grant():
    # Half is lent for nothing over ten years: each 1 of capital costs 0.5 + 0.05 × the annuity.
    facts = financed({"loan": {"share": 0.5, "rate": 0, "years": 10}, "affordable_tariff_per_kwh": 0.2})
    each = 0.5 + 0.05 * ANNUITY
    assert facts["break_even_tariff_per_kwh"] == approx((100_000 * each / ANNUITY + 5000) / 50_000)
    assert facts["grant_needed"] == approx(100_000 - 5000 * ANNUITY / each)


def test_debt_cover_by_year_with_grace_a_bad_year_and_a_renewal():
    loan = {"amount": 60_000, "rate": 0.08, "years": 6, "grace_years": 1}
    facts = financed({"loan": loan}, bad_fuel=3000, tariff_per_kwh=0.5)
    years, payment = facts["years"], 15_027.39  # 60,000 over five years at 8 %
    assert [year["debt_service"] for year in years[:8]] == approx([0, 4800, *[payment] * 5, 0])
    assert [year["debt_cover"] for year in years[1:3]] == approx([20_000 / 4800, 20_000 / payment])
    assert (years[7]["debt_cover"], facts["least_debt_cover_bad"]) == (None, approx(17_000 / payment))
    assert (
        facts["least_debt_cover_after_renewal"]
        == years[5]["debt_cover_after_renewal"]
        == approx(8000 / payment)
    )


def test_inflation_lightens_a_loan():
    facts = financed({"loan": {"amount": 10_000, "rate": 0, "years": 2}}, inflation=0.25, discount_rate=0.375)
    assert [year["debt_service"] for year in facts["years"][1:3]] == approx([4000, 3200])


def test_each_class_pays_its_own_tariff_and_fees():
    homes = {"count": 90, "daily_kwh": 1, "tariff_per_kwh": 0.2, "monthly_fee": 1}
    mills = {"count": 2, "tariff_per_kwh": 0.4, "connection_fee": 300}
    survey = {"mills": {"count": 4, "appliances": [{"name": "mill", "power_w": 3000, "daily_h": 5}]}}
    facts = financed(
        {"connection_fee": 10, "customers": {"homes": homes, "mills": mills}},
        tables={"demand": {"survey": survey}},
    )
    assert (facts["tariff_per_kwh"], facts["connection_fees"]) == approx((0.75 * 0.2 + 0.25 * 0.4, 1500))
    assert facts["years"][1]["revenue"] == approx(12_500 + 1080)
    even = (98_500 / ANNUITY + 5000 - 1080) / 50_000
    assert [row["break_even_tariff_per_kwh"] for row in facts["customers"]] == approx(
        [0.8 * even, 1.6 * even]
    )
    assert facts["customers"][0]["monthly_bill"] == approx(37_500 / 90 / 12 * 0.2 + 1)


def test_new_households_pay_to_connect():
    growth = {"population": 500, "rate": 0.1, "years": 2}
    years = financed({"connection_fee": 10}, tables={"demand": {"growth": growth}})["years"]
    assert [year["connection_fees"] for year in years[:4]] == approx([1000, 100, 110, 0])


@pytest.mark.parametrize(
    ("finance", "words"),
    [
        ({"loan": {"rate": 0.1, "years": 11}}, "longer than the project"),
        ({"loan": {"rate": 0.1, "years": 3, "grace_years": 3}}, "no year to pay"),
        ({"customers": {"a": {"count": 1}, "b": {"count": 1}}}, "customers.a.daily_kwh: missing"),
        (
            {
                "customers": {
                    "a": {"count": 1, "daily_kwh": 1, "tariff_per_kwh": 1},
                    "b": {"count": 1, "daily_kwh": 1},
                }
            },
            "b.tariff_per_kwh: missing",
        ),
    ],
)
def test_a_slip_in_the_finance_is_named(finance, words):
    with pytest.raises(InputError, match=words):
        financed(finance)


def test_the_grid_pays_for_the_village_s_own_lines_too():
    grid = {"cost_per_km": 1000, "price_per_kwh": 0.01, "distance_km": 2}
    planning = {"years": 10, "discount_rate": 0.1, "households": 10, "grid": grid}
    bare, lined = (
        site_with(hydro=TURBINE, planning=planning | more)
        for more in ({}, {"fixed_capital": 20_000, "fixed_upkeep_per_year": 600})
    )
    year = year_with(5, hydro_kw=10)
    assert simulate(lined, year).facts["break_even_km"] == approx(simulate(bare, year).facts["break_even_km"])
    (row,) = (row for row in compare(lined, year)["homes"][0]["options"] if row["option"] == "grid")
    assert row["monthly_payment"] == approx((22_000 / ANNUITY + 600 + 438) / 10 / 12)


def life_of(site, *years):
    return outlook(Years(site, years), design_of(site))


def test_with_no_growth_or_fade_the_life_costs_what_the_repeated_year_does():
    cost = {"capital": 100, "replacement": 80, "upkeep_per_year": 2, "life_years": 4}
    site = site_with(
        hydro=TURBINE,
        battery=LOSSLESS | {"capacity_kwh": 10, "cost": cost},
        inverter={"rated_kw": 5},
        planning={"years": 10, "fixed_capital": 900, "ageing": {"battery_fade": 0}},
    )
    year = year_with(5, hydro_kw=10)
    found, repeated = life_of(site, year), simulate(site, year).facts
    assert found["life"]["npc"] == approx({"median": repeated["npc"], "bad": repeated["npc"]})
    assert found["finance"]["break_even_tariff_per_kwh"] == approx(repeated["coe"])
    assert found["life"]["replacements"] == [{"year": 4, "part": "battery"}, {"year": 8, "part": "battery"}]


def test_panels_and_batteries_fade_and_a_new_battery_is_whole_again():
    site = site_with(
        hydro=TURBINE,
        pv={"rated_kw": 10},
        battery=LOSSLESS | {"capacity_kwh": 100, "cost": {"capital": 1, "life_years": 4}},
        inverter={"rated_kw": 5},
        planning={"years": 6},
    )
    years = life_of(site, year_with(1, hydro_kw=10))["life"]["years"]
    assert [year["working_battery_kwh"] for year in years] == approx([97.5, 92.5, 87.5, 82.5, 97.5, 92.5])
    assert (years[0]["working_pv_kw"], years[5]["working_pv_kw"]) == approx((9.975, 9.725))


def test_growth_calls_for_an_addition_in_time():
    # 10 kW grows by 5 % a year: to 12.2 kW in year 5 and 15.5 kW in year 10.
    genset = {"rated_kw": 13, "start_cost": 0, "cost": {"capital": 500, "life_h": 1e6}}
    site = site_with(
        genset=genset, demand={"yearly_growth": 0.05}, control={"reserve": NO_RESERVE}, planning={"years": 10}
    )
    life = life_of(site, year_with(10))["life"]
    assert life["years"][9]["daily_kwh"] == approx(240 * 1.05**9)
    (added,) = life["additions"]
    assert (added["year"], added["genset_kw"], added["capital"]) == approx((6, 2.6, 1300))
    assert (life["years"][4]["capital"], life["shortage_fraction"]["bad"]) == approx((1300, 0))
    assert life["years"][9]["fuel_l"] == approx(8760 * (0.08 * 15.6 + 0.25 * 10 * 1.05**9))


def test_dry_years_make_the_bad_case():
    site = site_with(
        hydro=TURBINE, genset={"rated_kw": 10}, planning={"years": 5}, control={"reserve": NO_RESERVE}
    )
    found = life_of(site, *[year_with(5, hydro_kw=10)] * 8, *[year_with(5)] * 2)
    assert [found["weather"][case]["fuel_l"] for case in ("median", "bad")] == approx([0, 8760 * 2.05])
    assert found["life"]["npc"]["bad"] > found["life"]["npc"]["median"] + 8760
