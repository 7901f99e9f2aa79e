"""A village unlike the bundled ones, with its own money, 60 Hz, and the slips of a first site file."""

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from planner.economics.appraisal import simulate
from planner.economics.costing import price_notes, score
from planner.report.study import gather
from planner.resources.input_warnings import with_input_warnings
from planner.resources.year import build_year
from planner.search.comparison import compare
from planner.search.optimization import optimize
from planner.search.sensitivity import usual_sweeps, varied
from planner.simulation.designs import design_of
from planner.simulation.operation import Operation
from simulators.evaluation.run import evaluate
from tests.planner.plants import TURBINE, site_with, village, year_with

ANDES = {"id": "andes", "latitude_deg": -13.9, "altitude_m": 3100, "currency": "COP"}
SUNSHINE = {"sunshine_h": [4.4, 4.3, 5.0, 6.5, 7.8, 7.9, 8.2, 7.8, 6.6, 6.2, 6.1, 5.0]}
STEADY = {"profile_kw": [5] * 24}
PESOS = {"currency_per_usd": 4000}


def test_rounding_does_not_wear_out_a_battery_that_is_not_there():
    site = site_with(hydro=TURBINE)
    designs = np.array([[10, 0, 0, 0, 0, 0, 0], [10, 0, 0, 0, 20, 5, 0]], float)
    totals = Operation(site, year_with(5, hydro_kw=10)).run(designs)
    rounded = totals._replace(throughput_kwh=totals.throughput_kwh + 1e-13)
    assert score(site, designs, rounded).npc == approx(score(site, designs, totals).npc)


@pytest.mark.parametrize(("given", "price"), [({}, 4000), ({"fuel_price_per_l": 1}, 1)])
def test_a_missing_fuel_price_is_a_dollar_in_the_site_s_money(given, price):
    site = site_with(site=ANDES, genset={"rated_kw": 10, **given}, demand=STEADY, planning=PESOS)
    year, litres_per_h = year_with(5), 0.08 * 10 + 0.25 * 5
    facts = simulate(site, year).facts
    assert facts["cash_flow"][1]["fuel"] == approx(8760 * litres_per_h * price)
    assert any("4,000 COP a litre" in note for note in facts["notes"]) == (not given)
    assert usual_sweeps(site, 120)["genset.fuel_price_per_l"][1] == price
    outcome = evaluate(site, "load-following", days=1, year=year)
    assert outcome.fuel_cost == approx(outcome.fuel_l * price) != 0


def test_with_no_exchange_rate_the_fuel_price_is_asked_for_only_if_fuel_is_burnt():
    priced = {"cost": {"capital": 1e7}}
    site = site_with(site=ANDES, genset={"rated_kw": 10} | priced, hydro=TURBINE | priced)
    with pytest.raises(InputError, match=r"genset\.fuel_price_per_l: missing"):
        simulate(site, year_with(5))
    hydro_alone = np.array([10, 0, 0, 0, 0, 0, 0], float)
    assert simulate(site, year_with(5, hydro_kw=10), hydro_alone).facts["diesel_alone"] is None


@pytest.mark.parametrize(
    ("cost", "odd"),
    [({"capital": 3e8}, True), ({"capital": 3500}, True), ({"capital": 3e8, "size": 20}, False)],
)
def test_a_price_for_the_whole_plant_or_in_dollars_is_pointed_out(cost, odd):
    site = site_with(site=ANDES, hydro=TURBINE | {"cost": cost}, planning=PESOS)
    assert ["14,000,000 is typical" in note for note in price_notes(site, design_of(site)[None])] == [
        True
    ] * odd


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"sun": SUNSHINE}, 'Feb gives 3.74 kWh/m² a day by "gopinathan"'),
        ({"pv": {"rated_kw": 1, "azimuth_deg": 180}}, "Give 0 for north"),
        ({"river": {"flow_m3s": [2] * 12, "catchment_km2": 12}}, "add [river.gauge]"),
        ({"river": {"flow_m3s": [150] * 12}, "hydro": TURBINE}, "1,500 times the turbine's flow"),
        ({"hydro": TURBINE | {"rated_kw": 50}}, "only 12.8 kW"),
        ({"site": ANDES | {"frequency_hz": 60}, "hydro": TURBINE}, "Give 1800"),
    ],
)
def test_a_likely_slip_gets_one_note(tables, words):
    site = site_with(**{"site": ANDES} | tables)
    (note,) = with_input_warnings(
        site, year_with(river_m3s=site.river.flow_m3s[0] if site.river else 0)
    ).notes
    assert words in note


@pytest.mark.parametrize("name", ["menko-toli", "goda-warke", "dillamo", "gode", "akaki-kaliti"])
def test_the_bundled_villages_raise_no_doubt(name):
    site, year = village(name)
    assert with_input_warnings(site, year).notes == year.notes
    assert not any("is typical" in note for note in price_notes(site, design_of(site)[None]))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"pv": {"rated_kw": 5}, "genset": {"rated_kw": 9}}, "No design has PV: it is DC-coupled"),
        ({"pv": {"rated_kw": 5, "coupling": "ac"}, "genset": {"rated_kw": 9}}, "list battery_kwh in"),
        ({"hydro": TURBINE, "river": {"flow_m3s": [0] * 12}}, "list pv_kw or genset_kw or battery_kwh in"),
    ],
)
def test_a_search_says_what_it_never_tried(tables, words):
    notes = optimize(site_with(**tables), year_with(5, pv_kw_per_kw=0.2))["notes"]
    assert [words in note for note in notes if note.startswith("No design")] == [True]


def test_a_report_keeps_the_tilt_and_the_prices_of_parts_that_the_winner_drops():
    site = site_with(
        site=ANDES,
        sun=SUNSHINE,
        demand=STEADY,
        hydro=TURBINE | {"cost": {"capital": 2e7}},
        pv={"rated_kw": 5, "tilt_deg": 25, "derating": 0.6},
        genset={"rated_kw": 9},
        planning=PESOS | {"households": 50, "search": {"hydro_kw": [0], "pv_kw": [0]}},
    )
    year = build_year(site)
    study, alone = gather(site, year, 0, None, optimize(site, year), None), compare(site, year)
    assert (study.resources["sun"]["tilt_deg"], study.resources["sun"]["pv_kwh"]) == (25, None)
    reported, own = (
        {row["option"]: row for row in found["homes"][0]["options"]} for found in (study.comparison, alone)
    )
    assert reported["this site's plant"]["basis"] == "9 kW diesel"
    assert all(reported[option] == own[option] for option in ("village hydro", "solar home system"))


@pytest.mark.parametrize(
    ("key", "meant"), [("pv_kw", "pv.rated_kw"), ("fuel_price", "genset.fuel_price_per_l")]
)
def test_a_key_without_its_table_is_completed(key, meant):
    with pytest.raises(InputError, match=f'Did you mean "{meant}"'):
        varied(site_with(genset={"rated_kw": 9}), {key: 1})
