"""The planner against two other programs: the `microgrids` package, and Mebrat's own controller."""

import numpy as np
import pytest
from pytest import approx

from planner.economics.appraisal import simulate
from planner.resources.year import build_year
from planner.simulation.designs import STRATEGIES
from tests import ouessant
from tests.planner import week
from tests.planner.plants import village_year


def assert_agrees(facts, peer):
    operation, costs = peer.simulate()
    assert operation.gen_energy > 0.2 * operation.served_energy
    assert operation.storage_cycles > 50
    assert (facts["genset_kwh"], facts["npc"]) == approx((operation.gen_energy, costs.npc), rel=0.005)


def test_the_ouessant_year_agrees_with_microgrids(reference_data):
    folder = reference_data / "series"
    site = ouessant.measured_island(folder)
    load_kw, pv_w_per_kw = np.loadtxt(folder / ouessant.FILE, delimiter=",", skiprows=2, usecols=(1, 2)).T
    assert_agrees(simulate(site, build_year(site)).facts, ouessant.peer(load_kw, pv_w_per_kw / 1000))


def test_a_made_up_year_agrees_with_microgrids():
    site = ouessant.made_up_island()
    year = build_year(site)
    assert_agrees(simulate(site, year).facts, ouessant.peer(year.load_kw, year.pv_kw_per_kw))


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("first_day", [0, 304, 334], ids=["January", "November", "December"])
def test_the_first_week_of_each_dry_month_agrees_with_the_live_controller(strategy, first_day):
    site, year = week.goda_warke(strategy), village_year("goda-warke")
    live, plan = week.controlled(site, year, first_day), week.planned(site, year, first_day)
    assert live.fuel_l > 500
    assert plan.fuel_l == approx(live.fuel_l, rel=0.03)
    assert plan.unserved_kwh == approx(live.unserved_kwh, abs=0.03 * live.demand_kwh)
    assert plan.demand_kwh == approx(live.demand_kwh, rel=0.005)
