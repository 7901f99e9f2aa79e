import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.site.geography import Lines
from planner.lines.catalogue import catalogue_of
from planner.lines.load_flow import Loading, load_flow
from planner.lines.network import design_network
from planner.lines.results import PHASE_NAMES
from planner.lines.route import Tree
from planner.places.position import Frame
from planner.places.site_changes import blank_site
from tests.planner.lines import pandapower_flows

SOLVED = json.loads(pandapower_flows.RESULTS.read_text())["cases"]
SITE = """version = 1
site = { id = "v", latitude_deg = 9.62, longitude_deg = 38.6, utc_offset_h = 3 }
sun.radiation_kwh_m2_day = [5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5]
demand.profile_kw = [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 4, 4, 4, 4, 1, 1]
genset = { rated_kw = 10, fuel_price_per_l = 1 }
planning.households = 43
planning.grid = { cost_per_km = 10000, price_per_kwh = 0.1, distance_km = 5 }
"""


def flow_of(nodes):
    """Drops at the homes and losses, for a network as the pandapower script lists it."""
    parent, r, x, phase, kw = map(np.array, zip([0, 0, 0, "all", 0], *nodes, strict=True))
    tree = Tree(np.zeros(len(kw), complex), parent, np.where(kw > 0, 0, -1))
    loading = Loading.of(tree, kw, np.array([PHASE_NAMES.index(name) for name in phase]), 0.9, 230)
    flow = load_flow(loading, r + 1j * x)
    return np.where(loading.power_va.real > 0, flow.drop_pct, -99).max(axis=1)[kw > 0], flow.losses_kw(
        r + 1j * x
    ).sum()


@pytest.mark.parametrize("homes", ["50", "500"])
def test_drops_and_losses_agree_with_pandapower(homes):
    drops_pct, loss_kw = flow_of(SOLVED[homes]["nodes"])
    assert len(drops_pct) == int(homes)
    assert drops_pct == approx(SOLVED[homes]["drops_pct"], rel=0.005, abs=0.002)
    assert loss_kw == approx(SOLVED[homes]["loss_kw"], rel=0.005)


def test_the_command_reports_the_flow_of_the_network_that_it_writes(run_plan):
    Path("homes.csv").write_text(pandapower_flows.homes_csv(500))
    facts = run_plan("lines homes.csv --peak-kw 80 --geojson a.geojson --json").facts
    features = json.loads(Path("a.geojson").read_text("utf-8"))["features"]
    drops_pct, loss_kw = flow_of(pandapower_flows.network_of(features))
    assert (facts["worst_drop_pct"], facts["peak_loss_kw"]) == approx((drops_pct.max(), loss_kw), rel=1e-3)
    assert 7 < facts["worst_drop_pct"] <= 8
    assert len(facts["feeders"]) > 1
    for feeder in facts["feeders"]:
        assert [feeder[f"l{n}_kw"] for n in (1, 2, 3)] == approx([feeder["peak_kw"] / 3] * 3, rel=0.08)
    assert facts["poles"] == sum(feature["properties"]["kind"] == "pole" for feature in features)


def write_homes(points_m, names=()):
    positions = Frame(9.62, 38.6).positions([(0, 0), *points_m])
    names = ["plant", *(f"h{n}" for n in range(len(points_m) - len(names))), *names]
    rows = (f"{name},{north},{east}\n" for name, (north, east) in zip(names, positions, strict=True))
    Path("homes.csv").write_text("name,lat,lon\n" + "".join(rows), encoding="utf-8")


def test_one_home_has_the_poles_drop_and_cost_worked_by_hand(run_plan):
    write_homes([(470, 0)])
    facts = run_plan("lines homes.csv --peak-kw 0.5 --json").facts
    assert (facts["poles"], facts["line_m"], facts["service_m"]) == approx((10, 440, 30))
    ohms, amps = 2 * 1.12 * (0.44 * 1.91 + 0.03 * 3.08), 500 / 0.9 / (230 * 0.98)
    assert facts["worst_drop_pct"] == approx(
        100 * amps * (0.9 * ohms + 0.436 * 2 * 0.47 * 0.09) / 230, rel=0.005
    )
    assert facts["peak_loss_kw"] == approx(amps**2 * ohms / 1000, rel=0.005)
    assert facts["capital"] == approx(10 * 90 + 0.44 * 0.55 * 1700 + 30 * 0.8 + 60 + 400)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9), st.integers(1, 60)), min_size=1, max_size=40),
    st.sampled_from([0, 7, 60]),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([1, 3]),
)
def test_any_village_gets_a_sound_network(homes, scale_m, feeders, phases):
    east, north, loads = np.array(homes).T
    site, rules, points = blank_site(), Lines(feeders=feeders), scale_m * (east + 1j * north)
    village = site.site.model_copy(update={"phases": phases})
    network = design_network(points, loads / 100, loads == 60, rules, village, catalogue_of(site, rules))
    tree, phase = network.tree, network.phase
    assert tree.points[tree.is_home] == approx(points[tree.home[tree.is_home]])
    assert sorted(tree.home[tree.is_home]) == list(range(len(homes)))
    assert (tree.parent[1:] < np.arange(1, len(phase))).all() and tree.is_pole[
        tree.parent[tree.is_home]
    ].all()
    assert tree.length_m[tree.is_home].max() <= 30.001 and tree.length_m.max() <= 45.001
    assert ((phase[tree.parent] == 3) | (phase[tree.parent] == phase)).all()
    assert (phase[tree.at_homes(loads == 60)] == 3).all() if phases == 3 else not phase.any()
    assert (network.cable <= network.cable[tree.parent])[tree.is_pole & (tree.parent > 0)].all()
    assert tree.feeder[-1] <= (feeders or 16)
    assert not network.excess(8) or network.cable.max() == 7


def test_a_tighter_limit_costs_more_and_an_impossible_one_says_so(run_plan):
    Path("homes.csv").write_text(pandapower_flows.homes_csv(50))
    loose, tight = (
        run_plan(f"lines homes.csv --peak-kw 15 --max-drop-pct {n} --json").facts for n in (10, 3)
    )
    assert tight["worst_drop_pct"] <= 3 < loose["worst_drop_pct"]
    assert tight["capital"] > loose["capital"]
    ran = run_plan("lines homes.csv --peak-kw 60 --plant 9.66,38.6 --feeders 1")
    assert ran.status == 1
    assert "medium voltage" in ran.output


@pytest.fixture
def village(run_plan):
    """Forty homes close together, and three far off."""
    Path("v.toml").write_text(SITE)
    near = [(20 * (n % 8), 25 * (n // 8) + 10) for n in range(40)]
    write_homes([*near, (-1400, 0), (0, -1400), (10, -1400)], ["Alone", "Pair 1", "Pair 2"])


def test_a_far_home_is_named_but_neighbours_who_share_a_line_are_not(village, run_plan):
    (far,) = run_plan("lines homes.csv --site v.toml --json").facts["home_systems"]
    assert far["name"] == "Alone"
    assert far["line_m"] == approx(1400, rel=0.02)
    # 31 poles and 1.4 km of two-core cable, paid off at 8 % over 25 years, with 2 % upkeep.
    assert far["line_per_year"] == approx((31 * 90 + 1.4 * 935 + 60) * (0.0937 + 0.02), rel=0.07)
    assert far["line_per_year"] / 2 < far["home_system_per_year"] < far["line_per_year"]


def test_the_study_pays_for_the_lines_and_their_losses(village, run_plan):
    lines = run_plan("lines homes.csv --site v.toml --write-site wired.toml --json").facts
    bare, wired = (run_plan(f"simulate {name}.toml --json").facts for name in ("v", "wired"))
    assert wired["capital"] - bare["capital"] == approx(lines["capital"])
    assert wired["demand_kwh"] - bare["demand_kwh"] == approx(lines["yearly_loss_kwh"])
    assert lines["yearly_loss_kwh"] == approx(365 * (4 + 20 / 16) * lines["peak_loss_kw"])
    assert wired["coe"] == approx(wired["npc"] * 0.09368 / bare["served_kwh"], rel=1e-3)
    assert wired["break_even_km"] == approx(bare["break_even_km"], rel=0.02)  # the grid needs lines too
    fewer = run_plan("lines wired.toml --connect cheaper --write-site fewer.toml --json").facts
    parts = {row["part"]: row for row in run_plan("simulate fewer.toml --json").facts["costs"]}
    assert (fewer["connected"], parts["village lines"]["capital"]) == (42, fewer["capital"])
    assert 0 < parts["solar home systems"]["capital"] < lines["capital"] - fewer["capital"]
    assert (
        run_plan("simulate wired.toml --set lines.pole_cost=190 --json").facts["capital"]
        > wired["capital"] + 90 * lines["poles"]
    )


def test_with_no_points_it_estimates_and_says_so(run_plan):
    close, spread = (
        run_plan(f"lines --households 100 --peak-kw 5 --radius-m {m} --json").facts for m in (200, 1500)
    )
    assert close["estimated"] and "an estimate" in close["notes"][0]
    assert close["line_m"] < spread["line_m"]
    # The shortest tree through n random points in an area A is about 0.68 √(n A) long.
    assert spread["line_m"] == approx(0.68 * (100 * np.pi * 1500**2) ** 0.5, rel=0.12)


@pytest.mark.parametrize(
    ("rows", "arguments", "complaint"),
    [
        ("a,9.62,38.6\nb,9.621,38.6\nc,38.6,9.622", "--peak-kw 1", "line 4: 38.60000,9.62200 is 4,"),
        ("a,38.6,9.62", "--site v.toml", "look swapped"),
        ("a,9.62,38.6", "--peak-kw 1 --plant 38.6,9.62", "look swapped"),
        ("a,9.62,38.6\nb,,", "--peak-kw 1", "line 3: it has no latitude"),
        ("a,9.62,38.6,300\nb,9.62,38.6", "--site v.toml", "Check the unit"),
        ("plant,9.62,38.6\nPowerhouse,9.62,38.6", "--peak-kw 1", "a second plant"),
        ("a,9.62,38.6", "", "the load is not known"),
    ],
)
def test_bad_points_are_told_their_cure(rows, arguments, complaint, village, run_plan):
    Path("homes.csv").write_text(f"name,lat,lon,peak_kw\n{rows}\n")
    ran = run_plan(f"lines homes.csv {arguments}")
    assert (ran.status, ran.output) == (2, "")
    assert complaint in ran.messages
