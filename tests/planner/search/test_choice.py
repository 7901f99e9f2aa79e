"""The finer steps, the pool of years, and the answer when no size keeps the limits."""

import numpy as np
from pytest import approx

from controller.site import load_site
from planner.economics.spread import design_condition
from planner.resources.year import build_year
from planner.search import pool
from planner.search.choice import axes_over_years
from planner.search.many_years import ManyYearSearch, through_all_years
from planner.search.optimization import optimize
from planner.search.space import designs_on
from planner.simulation.designs import design_of
from planner.simulation.years import Years, build_years
from tests.planner.plants import NO_RESERVE, TURBINE, site_with

STEADY = {"profile_kw": [5] * 24}


def test_the_finer_steps_end_as_cheap_as_a_dense_grid():
    site = load_site("akaki-kaliti", {"planning": {"search": {"max_shortage": 0}, "weather_years": 3}})
    years = Years(site, build_years(site), jobs=1)
    axes = axes_over_years(years, build_year(site))
    best = ManyYearSearch(years, top=1, by_kind=False).run(axes, refine=True)["best"]
    dense = {"pv_kw": np.arange(12, 24), "battery_kwh": np.arange(26, 46), "inverter_kw": [3.3, 3.6, 3.9]}
    full = through_all_years(years, designs_on(site, {**axes, **dense}), design_condition(years))[0]
    assert best["shortage_fraction"] == 0
    assert best["npc"] < 1.003 * full.summary(top=1)["best"]["npc"]


def peaky(noise):
    site = site_with(hydro=TURBINE | {"rated_kw": 9.5}, demand=STEADY | {"hourly_noise": noise})
    years = Years(site, build_years(site), jobs=1)
    return years, design_of(site), axes_over_years(years, build_year(site))


def test_where_rare_hours_decide_the_years_are_spread_evenly_over_a_pool(monkeypatch):
    # A turbine alone is short in the years with the highest peaks, so those are about the hardest.
    monkeypatch.setattr(pool, "_POOL_YEARS", (120, 120))
    monkeypatch.setattr(pool, "_STUDY_YEARS", 40)
    years, design, axes = peaky(0.2)
    chosen = pool.steadier_years(years, design, axes, seed=0)
    peaks_kw = np.array(
        [year.load_kw.max() for year in build_years(years.site, 0, chosen._replace(numbers=range(120)))]
    )
    assert (chosen.times, len(set(chosen.numbers))) == (3, 40)
    assert np.sort(peaks_kw[chosen.numbers])[-10:] == approx(np.sort(peaks_kw)[-29::3], rel=0.01)


def test_years_that_are_alike_need_no_pool():
    assert pool.steadier_years(*peaky(0), seed=0) is None


def short_of_water(daily_kwh, flow_m3s=0.06, **search):
    planning = {"weather_years": 10, "years": 1, "search": search}
    river, demand = {"flow_m3s": [flow_m3s] * 12}, STEADY | {"daily_kwh": daily_kwh}
    return site_with(hydro=TURBINE, river=river, demand=demand, planning=planning)


def test_with_none_feasible_it_says_in_how_many_years_the_nearest_keeps_the_limits():
    site = short_of_water(200, 0.07, hydro_kw=[10])
    found = optimize(site, build_year(site), many_years=True)
    assert (found["best"], found["binding"], found["nearest"]["hydro_kw"]) == (None, ["max_shortage"], 10)
    assert "must hold in 9 of 10 weather years" in found["why_none"]


def test_where_no_size_helps_in_a_dry_year_the_winner_holds_in_half_of_the_years():
    site, told = short_of_water(108, hydro_kw=[10, 12]), []
    found = optimize(
        site,
        build_year(site),
        sweeps={"planning.discount_rate": [0.05]},
        many_years=True,
        on_progress=lambda *step: told.append(step),
    )
    assert (found["best"]["hydro_kw"], found["sized_for"]["allowed_misses"]) == (10, 5)
    assert (found["holds_in_bad_years"], found["sensitivity"][0]["feasible"]) == (False, True)
    assert found["notes"][0].startswith("Warning: no design keeps the limits in 9 of 10 weather years")
    assert found["notes"][0].endswith("only half of the years.")
    assert found["weather"]["bad"]["shortage_fraction"] > 0
    assert sum(done for done, _ in told) == told[-1][1]


def test_where_only_the_typical_year_can_be_met_its_winner_is_given_with_a_warning():
    site = short_of_water(135, hydro_kw=[10, 12])
    found = optimize(site, year := build_year(site), many_years=True)
    assert found["best"] == optimize(site, year)["best"] is not None
    assert not found["holds_in_bad_years"] and "only in a typical year" in found["notes"][0]


def growing(sizes_kw):
    """It needs 5 kW today, and 5 × 1.1⁴ = 7.32 kW in year 5."""
    planning = {"weather_years": 2, "years": 5, "search": {"genset_kw": sizes_kw}}
    site = site_with(
        genset={"rated_kw": 6},
        demand=STEADY | {"yearly_growth": 0.1},
        planning=planning,
        control={"reserve": NO_RESERVE},
    )
    return optimize(site, build_year(site), many_years=True)


def test_listed_sizes_that_suit_only_the_typical_year_are_exceeded_with_a_warning():
    found = growing([5.5, 6])
    assert 7.32 < found["best"]["genset_kw"] <= 7.5
    assert (found["beyond_listed"], found["holds_in_bad_years"]) == (True, True)
    assert "The nearest (6 kW diesel) is 18 % short in a bad year" in found["notes"][0]


def test_listed_sizes_that_are_far_too_small_have_no_winner_but_the_size_that_would_do():
    found = growing([2, 3])
    assert found["best"] is None and 7.32 < found["would_do"]["genset_kw"] <= 7.5
    assert f"keeps the limits: {found['would_do']['genset_kw']:g} kW diesel." in found["why_none"]
