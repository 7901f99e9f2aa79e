from itertools import product

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from planner.economics.appraisal import simulate
from planner.resources.year import build_year
from planner.search import ranking as search
from planner.search.optimization import optimize
from planner.search.sensitivity import usual_sweeps, varied
from planner.search.space import designs_on, search_axes
from planner.simulation.designs import STRATEGIES, design_from
from planner.simulation.operation import Operation
from tests.planner.plants import TURBINE, site_with, village, year_with

SIZES = {
    "hydro_kw": [0, 85],
    "pv_kw": [0, 150],
    "genset_kw": [0, 100],
    "battery_kwh": [0, 400],
    "inverter_kw": [100],
}


def goda_warke(**search):
    return village("goda-warke", planning={"search": SIZES | search, "sensitivity": None})


def test_the_ranking_is_that_of_simulating_each_design_in_turn():
    site, year = goda_warke(max_shortage=0.01, min_renewable=0.3)
    listed = {}
    for hydro, pv, genset, battery, rule in product([0, 85], [0, 150], [0, 100], [0, 400], [0, 1]):
        if hydro or pv or genset:
            design = np.array([hydro, pv, 0, genset, battery, 100 * bool(battery), rule], float)
            facts = simulate(site, year, design).facts
            if facts["shortage_fraction"] <= 0.01 and facts["renewable_fraction"] >= 0.3:
                listed[facts["design"]["kind"], facts["design"]["strategy"]] = facts["npc"]
    found, order = optimize(site, year, top=100), sorted(listed, key=listed.get)
    assert 3 < len(order) == found["feasible"] < found["designs"]
    assert [(row["kind"], row["strategy"]) for row in found["ranking"]] == order
    assert [row["npc"] for row in found["ranking"]] == approx(sorted(listed.values()))
    assert [row["kind"] for row in found["by_kind"]] == list(dict.fromkeys(kind for kind, _ in order))
    assert all(found["ranking"][row["rank"] - 1] == row for row in found["by_kind"])


def test_cores_and_chunks_change_nothing_and_progress_adds_up(monkeypatch):
    site, year = village("menko-toli")
    alone, told = optimize(site, year, jobs=1), []
    monkeypatch.setattr(search, "_CHUNK", 300)
    assert optimize(site, year, jobs=3, on_progress=lambda *step: told.append(step)) == alone
    assert sum(done for done, _ in told) == told[-1][1] == alone["designs"]
    assert any("largest pv_kw" in note for note in alone["notes"])


@pytest.mark.parametrize(
    ("limits", "binding", "words", "nearest"),
    [
        ({"genset_kw": [0]}, ["max_shortage"], "max_shortage = 0.01 binds", "hydro + PV + battery"),
        (
            {"genset_kw": [100], "min_renewable": 0.99},
            ["min_renewable"],
            "min_renewable = 0.99 binds",
            "hydro + PV + diesel + battery",
        ),
        ({"min_renewable": 0.99}, ["max_shortage", "min_renewable"], "bind together", None),
    ],
)
def test_with_nothing_feasible_the_binding_limit_and_the_nearest_design(limits, binding, words, nearest):
    found = optimize(*goda_warke(**limits))
    assert (found["best"], found["ranking"], found["binding"]) == (None, [], binding)
    assert words in found["why_none"]
    assert found["nearest"]["kind"] == nearest or (nearest is None and found["nearest"]["hydro_kw"])


def test_with_no_sizes_listed_the_search_closes_in_on_the_smallest_plant_that_will_do():
    site, year, told = site_with(genset={"rated_kw": 100}), year_with([4, 20]), []
    found = optimize(site, year, on_progress=lambda *step: told.append(step))
    assert 22 <= found["best"]["genset_kw"] <= 23  # the peak and its reserve
    assert len({row["genset_kw"] for row in found["ranking"]}) == found["feasible"]
    assert found["designs"] > len(found["sizes"]["genset_kw"])
    assert sum(done for done, _ in told) == told[-1][1] == found["designs"]


def test_a_resized_turbine_takes_its_share_of_the_river():
    site, year = village("goda-warke")
    flow_m3s = year.river_m3s.clip(0, 0.459) * (year.river_m3s >= 0.0459)
    assert Operation(site, year).hydro_kw(169) == approx(
        (0.752 * 9.81 * 50 * flow_m3s).clip(0, 169), rel=1e-3
    )


def test_each_design_is_tried_once_and_is_a_plant():
    site, year = village("goda-warke")
    designs = designs_on(site, search_axes(Operation(site, year)))
    assert len(np.unique(designs, axis=0)) == len(designs)
    assert ((designs[:, 4] > 0) == (designs[:, 5] > 0)).all()
    assert not designs[(designs[:, 3] == 0) | (designs[:, 4] == 0), 6].any()
    assert {STRATEGIES[int(rule)] for rule in designs[:, 6]} == set(STRATEGIES)


MANY = {"max": 999, "step": 1}


@pytest.mark.parametrize(
    ("sizes", "complaint"),
    [
        ({"pv_kw": MANY, "battery_kwh": MANY, "genset_kw": MANY}, "longer steps"),
        ({"hydro_kw": [5]}, "no turbine"),
        ({"pv_kw": [5]}, "none of these sizes makes a plant"),
    ],
)
def test_a_search_that_cannot_be_run_is_refused(sizes, complaint):
    with pytest.raises(InputError, match=complaint):
        optimize(site_with(planning={"search": sizes}), year_with(5))


def test_each_case_of_a_sweep_is_a_search_of_the_site_so_changed():
    site, year = goda_warke()
    sweeps = {"genset.fuel_price_per_l": [0.05, 2], "demand.daily_kwh": [900]}
    cheap, dear = optimize(site, year, sweeps=sweeps)["sensitivity"]
    assert cheap["renewable_fraction"] < dear["renewable_fraction"]
    assert dear["values"] == {"genset.fuel_price_per_l": 2, "demand.daily_kwh": 900}
    edited, _ = village("goda-warke", genset={"fuel_price_per_l": 2}, demand={"daily_kwh": 900})
    assert dear["npc"] == approx(simulate(edited, build_year(edited), design_from(dear)).facts["npc"])


def test_unlisted_sizes_grow_with_the_demand_of_each_case():
    site, told = site_with(genset={"rated_kw": 12}, demand={"profile_kw": [10] * 24}), []
    sweeps = {"demand.daily_kwh": [2400]}
    found = optimize(site, build_year(site), sweeps=sweeps, on_progress=lambda *step: told.append(step))
    assert 110 <= found["sensitivity"][0]["genset_kw"] <= 120
    assert sum(done for done, _ in told) == told[-1][1]


def test_a_size_that_is_swept_is_not_searched():
    cases = optimize(*goda_warke(), sweeps={"pv.rated_kw": [33, 66]})["sensitivity"]
    assert [case["pv_kw"] for case in cases] == [33, 66]


def numbers_in(table, path=()):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table, 1):
        if isinstance(value, dict | list):
            yield from numbers_in(value, (*path, str(key)))
        elif type(value) in (int, float):
            yield ".".join((*path, str(key))), value


@pytest.mark.parametrize("name", ["goda-warke", "gode"])
def test_every_number_that_the_planner_reads_can_be_swept(name):
    site, _ = village(name)
    unread = {"version", "ballast", "buses", "devices", "telemetry", "operator"}
    table = site.model_dump(mode="json", exclude=unread)
    del table["planning"]["sensitivity"]
    numbers = dict(numbers_in(table))
    assert len(numbers) > 150
    for key, value in numbers.items():
        assert varied(site, {key: float(value)}).model_dump() == site.model_dump(), key


def test_a_list_is_swept_by_its_mean_and_a_price_curve_as_a_whole():
    site, _ = village("goda-warke")
    changed = varied(
        site, {"demand.profile_kw": 1269.79 / 12, "pv.cost.capital": 1000, "river.flow_m3s.1": 7}
    )
    assert changed.demand.profile_kw == approx([2 * kw for kw in site.demand.profile_kw], rel=1e-4)
    assert changed.pv.cost.larger[0].capital == 5500
    assert changed.river.flow_m3s == (7, *site.river.flow_m3s[1:])


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("genset.fuel_price", 1, 'Did you mean "fuel_price_per_l"'),
        ("wind_turbine.rated_kw", 1, r"has no \[wind_turbine\]"),
        ("battery.chemistry", 1, "not a number"),
        ("pv.cost", 1, "Go on to one of: size, capital"),
        ("hydro.efficiency", 75, "hydro.efficiency"),
        ("battery.min_soc_pct", 50, "below min_soc_pct"),
        ("planning.years", 2.5, "planning.years"),
    ],
)
def test_a_slip_in_a_sweep_is_refused_before_any_design_is_run(key, value, complaint):
    with pytest.raises(InputError, match=complaint):
        optimize(*goda_warke(), sweeps={key: [value]}, on_progress=lambda *_: pytest.fail("it ran"))


def test_too_many_cases_are_refused():
    sweeps = dict.fromkeys(("pv.tilt_deg", "hydro.net_head_m"), range(1, 31))
    with pytest.raises(InputError, match="900 cases"):
        optimize(*goda_warke(), sweeps=sweeps)


def test_the_usual_sweeps_are_demand_and_the_price_of_fuel_or_else_of_money():
    assert usual_sweeps(village("goda-warke")[0], 1000) == {
        "demand.daily_kwh": [800, 1000, 1200],
        "genset.fuel_price_per_l": [0.375, 0.75, 1.125],
    }
    site = site_with(hydro=TURBINE, demand={"profile_kw": [1] * 24})
    assert usual_sweeps(site, 24)["planning.discount_rate"] == [0.04, 0.08, 0.12]
