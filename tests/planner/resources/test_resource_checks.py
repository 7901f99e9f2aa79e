"""Sun, water, wind and demand against the villages' published feasibility studies."""

import json
from functools import cache

import pytest
from pytest import approx
from typer.testing import CliRunner

from controller.almanac.calendar import yearly_mean
from controller.models import hydro, wind
from controller.site import bundled_sites, load_site
from planner.cli import app
from planner.resources.assessment import assess
from planner.resources.text import describe
from planner.resources.year import build_year

RADIATION = {
    "menko-toli": [5.40, 5.38, 6.00, 5.68, 5.37, 4.89, 3.93, 4.00, 4.52, 5.61, 5.55, 5.21],
    "goda-warke": [5.90, 5.57, 5.61, 5.81, 5.66, 4.83, 4.29, 4.71, 5.84, 5.67, 5.56, 5.19],
    "dillamo": [5.74, 6.16, 6.46, 6.68, 6.72, 5.75, 4.83, 4.97, 5.68, 5.83, 5.76, 5.55],
    "gode": [5.72, 6.22, 6.68, 6.66, 6.74, 6.48, 6.36, 6.15, 6.65, 6.10, 5.56, 5.54],
}


@cache
def facts(name):
    site = load_site(name)
    return assess(site, build_year(site))


def test_menko_tolis_radiation_by_gopinathan():
    assert facts("menko-toli")["ghi_kwh_m2_day"] == approx(RADIATION["menko-toli"], rel=0.045)
    assert sum(facts("menko-toli")["ghi_kwh_m2_day"]) / 12 == approx(5.09, abs=0.005)


def test_goda_warkes_radiation_by_gopinathan():
    january, *others = facts("goda-warke")["ghi_kwh_m2_day"]
    assert january == approx(RADIATION["goda-warke"][0], rel=0.06)
    assert others == approx(RADIATION["goda-warke"][1:], rel=0.025)


@pytest.mark.parametrize("name", ["dillamo", "gode"])
def test_radiation_by_the_latitude_form(name):
    assert facts(name)["ghi_kwh_m2_day"] == approx(RADIATION[name], rel=0.075)


def test_akaki_kalitis_tilted_radiation_under_three_skies():
    tilted = facts("akaki-kaliti")["sun"]["tilted_kwh_m2_day"]
    published = [6.76, 6.87, 6.24, 4.59, 5.11, 3.98, 3.67, 3.09, 4.10, 5.61, 5.56, 5.40]
    assert tilted["liu-jordan"] == approx(published, rel=0.02)
    means = {model: yearly_mean(months) for model, months in tilted.items()}
    assert means == approx({"liu-jordan": 5.08, "koronakis": 5.09, "badescu": 5.05}, abs=0.02)


def test_the_best_tilt_is_near_the_latitude_and_turns_with_the_season():
    sun = facts("akaki-kaliti")["sun"]
    assert 9 <= sun["best_yearly_tilt_deg"] <= 17
    assert sun["best_tilt_deg"][11] > 30 and sun["best_tilt_deg"][5] < -10


@pytest.mark.parametrize("seed", range(3))
def test_yearly_yields_whatever_the_seed(seed):
    menko_toli, goda_warke = (build_year(load_site(name), seed) for name in ("menko-toli", "goda-warke"))
    assert 10 * menko_toli.pv_kw_per_kw.sum() == approx(15_172, rel=0.03)
    assert menko_toli.hydro_kw.sum() == approx(122_417, rel=0.005)
    assert 150 * goda_warke.pv_kw_per_kw.sum() == approx(274_037, rel=0.05)
    assert goda_warke.hydro_kw.sum() == approx(1_405_375, rel=0.01)
    assert (goda_warke.hydro_kw > 0).sum() == 6552
    assert goda_warke.load_kw.max() == approx(155, rel=0.15)


def test_menko_tolis_river_by_area_ratio():
    published = [0.370, 0.190, 0.214, 0.277, 0.521, 1.082, 1.928, 3.164, 1.836, 1.671, 1.478]
    assert facts("menko-toli")["river"]["estimates_m3s"]["area ratio"][:11] == approx(published, rel=0.02)


def test_goda_warkes_river_by_curve_number_comes_with_a_warning():
    river = facts("goda-warke")["river"]
    assert river["runoff"]["retention_mm"] == approx(56.7, abs=0.05)
    assert sum(river["estimates_m3s"]["curve number"]) / 12 == approx(1.05, abs=0.005)
    assert any("single storms" in note for note in facts("goda-warke")["notes"])


def test_hydro_power_at_design_flow():
    assert facts("menko-toli")["hydro"]["design_power_kw"] == approx(14.03, abs=0.005)
    assert facts("goda-warke")["hydro"]["design_power_kw"] == approx(338.6, abs=0.05)
    assert facts("dillamo")["hydro"]["design_power_kw"] == approx(8.3, abs=0.05)
    assert hydro.water_power_kw(0.1627, 10, 0.52) == approx(8.3, abs=0.05)


def test_menko_tolis_published_hydro_yield_needs_more_than_its_generator():
    year = build_year(load_site("menko-toli", {"hydro": {"max_flow_ratio": 1.28, "rated_kw": 20}}))
    assert year.hydro_kw.sum() == approx(151_329, rel=0.005)
    assert year.hydro_kw.max() == approx(17.9, abs=0.1)


def test_menko_tolis_cross_flow_turbine_suits_its_head_and_speed():
    assert facts("menko-toli")["hydro"]["turbines"] == ["cross-flow"]


def test_dillamos_runner_and_penstock():
    plant = facts("dillamo")["hydro"]
    assert plant["turbines"] == ["cross-flow"]
    assert plant["crossflow_runner"]["diameter_m"] == approx(0.167, abs=0.001)
    assert plant["crossflow_runner"]["length_m"] == approx(0.723, abs=0.001)
    assert plant["penstock"]["diameter_m"] == approx(0.314, abs=0.001)


@pytest.mark.parametrize(
    ("name", "hub_ms", "c_ms", "speeds", "rotor", "rated_kw", "factor", "energy_mwh"),
    [
        ("dillamo", 5.93, 6.69, (2.75, 11, 22), (6.1, 0.348), 8.29, 0.3068, 22.28),
        ("gode", 6.398, 7.22, (3, 12, 24), (3.528, 0.3416), 3.535, 0.3005, 9.31),
    ],
)
def test_wind_in_sea_level_air(name, hub_ms, c_ms, speeds, rotor, rated_kw, factor, energy_mwh):
    turbine = dict(zip(("cut_in_ms", "rated_ms", "furling_ms"), speeds, strict=True), rated_kw=rated_kw)
    site = load_site(name, {"wind_turbine": turbine, "wind": {"air_density_kg_m3": 1.225}})
    found = assess(site, build_year(site))["wind"]
    assert (found["mean_hub_speed_ms"], found["weibull_c_ms"]) == approx((hub_ms, c_ms), abs=0.005)
    assert wind.rotor_power_kw(rotor[0], speeds[1], rotor[1]) == approx(rated_kw, abs=0.005)
    assert wind.capacity_factor(hub_ms, wind.PowerCurve(*speeds)) == approx(factor, abs=0.0005)
    assert found["energy_kwh"] / 1000 == approx(energy_mwh, rel=0.002)


def test_demand_by_survey_profile_and_growth():
    assert sum(facts("menko-toli")["demand"]["survey_kwh_day"].values()) == approx(361.4)
    assert sum(load_site("menko-toli").demand.profile_kw) == approx(408.3)
    assert facts("goda-warke")["demand"]["daily_kwh"] == approx(1269.79, abs=0.01)
    assert round(facts("goda-warke")["demand"]["growth"]["population"]) == 3044


@pytest.mark.parametrize("name", bundled_sites())
def test_every_villages_assessment_prints_as_text_and_json(name):
    json.dumps(facts(name), allow_nan=False)
    assert max(len(line) for line in describe(facts(name)) if "Note:" not in line) <= 100


def test_the_command_prints_twelve_months_of_radiation():
    result = CliRunner().invoke(app, ["resources", "menko-toli", "--json"])
    assert json.loads(result.stdout)["ghi_kwh_m2_day"] == approx(RADIATION["menko-toli"], rel=0.045)
