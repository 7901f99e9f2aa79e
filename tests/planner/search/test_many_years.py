"""Weather years, the search over them, and the proposed turbine."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from controller.site import load_site
from planner.economics.appraisal import simulate
from planner.economics.spread import bad_case, design_condition
from planner.resources.turbine import part_prices, scheme_of
from planner.resources.year import build_year, draws_for
from planner.search.many_years import ManyYearSearch, through_all_years
from planner.search.optimization import optimize
from planner.search.sensitivity import varied
from planner.search.space import designs_on, search_axes
from planner.search.winner_file import write_winner
from planner.series.synthetic import monthly_means
from planner.simulation.years import Years, build_years
from tests.planner.plants import NO_RESERVE, TURBINE, site_with, village, year_with

RIVER_IGNORED = Path(__file__).parents[1] / "series" / "files" / "river_ignored.toml"
STEADY = {"profile_kw": [5] * 24}


def test_the_years_keep_the_long_term_means_and_have_dry_ones():
    site = site_with(river={"flow_m3s": [1] * 12})
    flows = np.array([draw.river for draw in draws_for(site, seed=3)])
    assert flows.mean(axis=0) == approx(np.ones(12))
    assert flows.std(axis=0) == approx(0.2, abs=0.01)
    assert flows.mean(axis=1).min() < 0.8  # whole years are dry, not only months
    other = np.array([draw.river for draw in draws_for(site, seed=4)])
    assert (other != flows).any() and np.sort(other, axis=0) == approx(np.sort(flows, axis=0))
    draw = draws_for(site, seed=3)[7]
    assert monthly_means(build_year(site, 3, draw).river_m3s) == approx(draw.river)


def gauged(tmp_path, flow_by_year, **tables):
    days = (date(year, 1, 1) + timedelta(n) for year in flow_by_year for n in range(365))
    (tmp_path / "q.csv").write_text(
        "Date,Flow (m3/s)\n" + "".join(f"{day},{flow_by_year[day.year]}\n" for day in days)
    )
    return site_with(river={"file": str(tmp_path / "q.csv")}, demand=STEADY, **tables)


def test_every_year_of_a_record_is_used_as_it_was_measured(tmp_path):
    flows = {year: (year - 1990) / 100 for year in range(2001, 2013)}
    years = build_years(gauged(tmp_path, flows, planning={"weather_years": 20}))
    assert [year.river_m3s.mean() for year in years] == approx(2 * list(flows.values()))


def test_a_short_record_is_first_used_as_it_is_and_then_varied(tmp_path):
    years = build_years(gauged(tmp_path, {2001: 1, 2002: 3}, planning={"weather_years": 6}))
    assert [year.river_m3s.std() < 1e-9 for year in years] == [True, True, False, False, False, False]


@pytest.mark.parametrize(("bad_years", "genset_kw"), [(0.1, 0), (0, 3)])
def test_one_drought_in_a_record_decides_the_design_only_if_no_bad_year_is_allowed(
    tmp_path, bad_years, genset_kw
):
    # 0.02 m3/s gives 2.55 kW, of the 5 kW that are wanted.
    flows = dict.fromkeys(range(2001, 2011), 0.1) | {2004: 0.02}
    planning = {
        "weather_years": 10,
        "years": 5,
        "search": {"genset_kw": [0, 2, 3, 6], "bad_years": bad_years},
    }
    site = gauged(tmp_path, flows, hydro=TURBINE, planning=planning, control={"reserve": NO_RESERVE})
    found = optimize(site, build_year(site), many_years=True)
    assert (found["best"]["genset_kw"], found["weather"]["recorded"]) == (genset_kw, {"river": list(flows)})
    assert found["weather"]["worst"]["shortage_fraction"] == approx(0 if genset_kw else 1 - 2.5506 / 5)
    assert found["best"]["fuel_l"] == approx(876 * (0.08 * 3 + 0.25 * 2.4494) if genset_kw else 0)


def test_the_bad_case_has_one_in_ten_worse_than_it():
    assert (bad_case(np.arange(40.0)), bad_case(np.arange(40.0), higher_is_better=True)) == (35, 4)


@pytest.mark.parametrize(
    ("name", "search"),
    [
        (
            "goda-warke",
            {
                "hydro_kw": [0, 85],
                "pv_kw": [0, 150, 300],
                "battery_kwh": [0, 200, 700],
                "inverter_kw": [50, 150],
                "genset_kw": [0, 50, 150],
                "min_renewable": 0.5,
            },
        ),
        (
            "akaki-kaliti",
            {
                "pv_kw": [6, 9, 12, 15, 20],
                "battery_kwh": [15, 20, 25, 30, 40],
                "inverter_kw": [3, 4],
                "max_shortage": 0,
            },
        ),
    ],
)
def test_dropping_designs_leaves_the_ranking_of_the_full_grid(name, search):
    site = load_site(name, {"planning": {"search": search, "weather_years": 20}})
    years = Years(site, build_years(site), jobs=1)
    axes = search_axes(years.operations[0])
    raced = ManyYearSearch(years, top=2).run(axes, refine=False)
    designs = designs_on(site, axes)
    full = through_all_years(years, designs, design_condition(years))[0].summary(top=2)
    for key in ("ranking", "by_kind"):
        assert [row["npc"] for row in raced[key]] == approx([row["npc"] for row in full[key]], rel=1e-12)
        assert raced[key]
    assert raced["design_years"] < 0.8 * 20 * len(designs)


def test_days_of_the_week_and_seasons_have_their_own_demand():
    market = {"profile_kw": [9] * 24, "weekdays": ["sat"], "months": [1]}
    demand = STEADY | {"days": [market], "weekday_factors": [1] * 6 + [0.5], "month_factors": [1] * 11 + [2]}
    days_kw = build_year(site_with(demand=demand)).load_kw[::24]
    assert days_kw[:8] == approx([5, 5, 5, 5, 5, 9, 2.5, 5])  # the year starts on a Monday
    assert (days_kw[33], days_kw[364]) == approx((5, 10))
    assert build_year(
        site_with(demand=demand | {"daily_kwh": 48, "daily_noise": 0.1})
    ).load_kw.mean() == approx(2)
    with pytest.raises(InputError, match="some days of the year have no profile"):
        build_year(site_with(demand={"days": [market]}))


def test_a_river_with_a_head_is_offered_a_turbine_which_wins(tmp_path):
    sizes = {"planning.search.max_shortage": 0.01}
    site = varied(load_site(RIVER_IGNORED), sizes)
    assert any(search_axes(Years(site, [build_year(site)]).operations[0])["hydro_kw"])
    text = (
        RIVER_IGNORED.read_text()
        + "[planning.search]\nmax_shortage = 0.01\n"
        + "hydro_kw = [0, 8, 16, 24]\npv_kw = [0, 40]\ngenset_kw = [0, 18]\n"
    )
    (tmp_path / "river.toml").write_text(text)
    site = load_site(tmp_path / "river.toml")
    found = optimize(site, build_year(site))
    best, turbine = found["best"], found["proposed_hydro"]
    assert (best["kind"], best["hydro_kw"], best["npc"]) == ("hydro", 16, approx(65_000, rel=0.05))
    assert turbine["design_flow_m3s"] == approx(16 / (0.65 * 9.81 * 19.2))
    assert list(turbine["parts"]) == ["turbine", "generator", "load controller", "penstock", "civil works"]
    assert sum(turbine["parts"].values()) == approx(best["capital"])
    write_winner(tmp_path / "best.toml", tmp_path / "river.toml", site, best)
    written = load_site(tmp_path / "best.toml")
    assert written.ballast.rated_kw > 16
    assert simulate(written, build_year(written)).facts["npc"] == approx(best["npc"], rel=1e-3)


def test_the_turbine_s_price_is_that_of_its_parts():
    prices = {
        "turbine_per_kw": 500,
        "generator_per_kw": 200,
        "load_controller_per_kw": 100,
        "penstock_per_m": 60,
        "civil_works": 9000,
    }
    river = {"flow_m3s": [1] * 12, "gross_head_m": 100, "penstock_length_m": 300}
    parts = part_prices(scheme_of(site_with(river=river, planning={"hydro_prices": prices})), 61.2144)
    # 0.1 m3/s. By Manning, a bore of 2.69 (0.012² × 0.1² × 300 / 100)^0.1875 = 0.2654 m loses 4 %.
    assert list(parts.values()) == approx([30_607, 12_243, 6121, 60 * 300 * 0.2654 / 0.3, 9000], rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "untried", "words"),
    [
        ({"river": {"flow_m3s": [1] * 12}}, "river", "Give river.gross_head_m"),
        ({"river": {"gross_head_m": 20}}, "river", "its flows are not known"),
        (
            {"river": {"flow_m3s": [1] * 12, "gross_head_m": 20}, "planning": {"search": {"genset_kw": [9]}}},
            "river",
            "List hydro_kw",
        ),
        ({"wind": {"speed_ms": [6] * 12}}, "wind", "List wind_kw"),
    ],
)
def test_a_resource_that_is_described_but_not_tried_is_named(tables, untried, words):
    found = optimize(site_with(genset={"rated_kw": 9}, **tables), year_with(5))
    assert found["not_tried"] == [untried]
    assert any(
        f"The {untried} is described but was not tried" in note and words in note for note in found["notes"]
    )


@pytest.mark.parametrize(
    ("name", "npc", "unserved_kwh", "fuel_l"),
    [
        ("menko-toli", 81945.0665615, 11099.8464727, 0.0),
        ("goda-warke", 1973952.1157466, 519.6305706, 15560.1),
        ("dillamo", 303981.334338, 0.0, 0.0),
        ("gode", 458494.9918222, 0.0, 0.0),
        ("akaki-kaliti", 565317.2149246, 316.0988999, 0.0),
    ],
)
def test_the_typical_year_has_the_first_release_s_numbers(name, npc, unserved_kwh, fuel_l):
    facts = simulate(*village(name)).facts
    assert (facts["npc"], facts["unserved_kwh"], facts["fuel_l"]) == approx(
        (npc, unserved_kwh, fuel_l), rel=1e-9, abs=1e-6
    )
