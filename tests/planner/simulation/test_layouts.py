"""Sources on the battery, on the inverter's input and behind a changeover, against hand calculations."""

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from controller.site.loading import load_site, site_path
from planner.economics.appraisal import simulate
from planner.resources.year import build_year
from planner.search.optimization import optimize
from planner.search.sensitivity import varied
from planner.search.winner_file import write_winner
from planner.simulation.designs import LOAD_SCALE, PARTS, describe_design, design_of
from planner.simulation.operation import Operation
from tests.planner.plants import LOSSLESS, NO_RESERVE, TURBINE, site_with, trace_of, village, year_with

SIX = ["elc-hydro", "motor-gate", "solar-genset", "dc-hydro", "hydro-on-input", "changeover"]
ON_INPUT = {"connection": "inverter-input"}
BALLAST = {"ballast": {"rated_kw": 12}}
BEHIND = {"connection": "changeover"}


def plant(inverter=None, soc_pct=50, **tables):
    """With a lossless battery of 100 kWh, and no reserve."""
    return site_with(
        battery=LOSSLESS | {"capacity_kwh": 100},
        inverter={"rated_kw": 10, "efficiency": 1} | (inverter or {}),
        planning={"battery": {"start_soc_pct": soc_pct}},
        **{"control": {"reserve": NO_RESERVE}} | (BALLAST if "hydro" in tables else {}) | tables,
    )


def unchecked(site, **tables):
    """For a layout that the site file's own checks might refuse first."""
    return site.model_copy(update=tables)


def test_a_turbine_on_the_battery_reaches_the_village_only_through_the_inverter():
    site = plant({"rated_kw": 4, "efficiency": 0.8}, hydro=TURBINE | {"connection": "battery"})
    trace = trace_of(site, year_with(6, hydro_kw=10))
    # 4 kW out takes 5 kW of DC, and the other 5 kW charge the battery with no converter's loss.
    assert (trace.served_kw[0], trace.unserved_kw[0], trace.charge_kw[0]) == approx((4, 2, 5))


def test_the_input_limit_caps_a_turbine_and_the_battery_adds_the_rest():
    site = plant({"input_limit_kw": 6}, hydro=TURBINE | ON_INPUT)
    trace = trace_of(site, year_with([9, 17], hydro_kw=10))
    assert trace.charge_kw[:2] == approx([-3, -10])
    assert trace.excess_kw[:2] == approx([4, 4])
    assert trace.unserved_kw[:2] == approx([0, 1])


def test_the_charger_takes_no_more_than_its_own_rating():
    trace = trace_of(plant({"charger_kw": 3}, hydro=TURBINE | ON_INPUT), year_with(1, hydro_kw=10))
    assert (trace.charge_kw[0], trace.excess_kw[0]) == approx((3, 6))


def test_where_mebrat_can_set_the_input_limit_the_stored_one_does_not_bind():
    site, year = village("hydro-on-input")
    by_hand = site.model_copy(update={"devices": {}})
    followed, stored = (simulate(each, year).hourly for each in (site, by_hand))
    assert (stored["served_kw"] - stored["inverter_kw"]).max() == approx(9)
    assert (followed["served_kw"] - followed["inverter_kw"]).max() == approx(14)


@pytest.mark.parametrize(("kind", "served_kw"), [("shares", 12), ("switches", 10)])
def test_an_inverter_that_switches_cannot_add_to_its_input(kind, served_kw):
    trace = trace_of(plant({"input": kind}, hydro=TURBINE | ON_INPUT), year_with([12, 5], hydro_kw=8))
    assert trace.served_kw[:2] == approx([served_kw, 5])
    assert trace.charge_kw[:2] == approx([-4 if kind == "shares" else -10, 3])


def test_a_genset_on_the_input_charges_within_the_limit_and_burns_fuel_for_its_whole_size():
    control = {"reserve": NO_RESERVE, "strategy": "cycle-charging"}
    site = plant({"input_limit_kw": 5}, 0, genset={"rated_kw": 8} | ON_INPUT, control=control)
    totals, trace = Operation(site, year_with(2)).trace(design_of(site))
    assert (trace.genset_kw[0], trace.charge_kw[0]) == approx((5, 3))
    assert totals.fuel_l == approx(0.08 * 8 * totals.genset_h + 0.25 * totals.genset_kwh)


def two_gensets(connection, **tables):
    sets = {
        "large": {
            "rated_kw": 20,
            "min_load_ratio": 0,
            "cost": {"size": 20, "capital": 9000, "upkeep_per_h": 2},
        },
        "small": {
            "rated_kw": 8,
            "min_load_ratio": 0,
            "cost": {"size": 8, "capital": 4000, "upkeep_per_h": 1},
        },
    }
    sets = {name: keys | {"connection": connection, "start_cost": 0} for name, keys in sets.items()}
    return site_with(gensets=sets, control={"reserve": NO_RESERVE}, **tables)


def test_a_changeover_takes_one_source_and_the_smallest_genset_that_fits():
    site = two_gensets("changeover", hydro=TURBINE | BEHIND, **BALLAST)
    facts, hourly = simulate(site, year_with([4, 7, 12, 24], hydro_kw=5))
    assert hourly["genset_kw"][:4] == approx([0, 7, 12, 20])
    assert hourly["unserved_kw"][:4] == approx([0, 0, 0, 4])
    assert hourly["excess_kw"][:4] == approx([1, 5, 5, 5])
    assert facts["genset_h_by_name"] == {"large": 2 * 2190, "small": 2190}
    assert facts["genset_starts"] == 2 * 2190
    assert facts["fuel_l"] == approx(2190 * (0.08 * (8 + 20 + 20) + 0.25 * 39))
    costs = {row["part"]: row for row in facts["costs"]}
    assert (costs["diesel (small)"]["capital"], costs["diesel (large)"]["capital"]) == approx((4000, 9000))
    assert costs["diesel (small)"]["life_years"] == approx(15_000 / 2190)
    assert facts["cash_flow"][1]["fuel"] == approx(facts["fuel_l"])
    assert costs["diesel (large)"]["upkeep"] == approx(4 * costs["diesel (small)"]["upkeep"])


def test_a_genset_that_gives_less_than_the_turbine_does_not_take_its_place():
    site = site_with(hydro=TURBINE | BEHIND, genset={"rated_kw": 6} | BEHIND, **BALLAST)
    trace = trace_of(site, year_with(12, hydro_kw=[10, 4]))
    assert (trace.genset_kw[:2], trace.served_kw[:2]) == (approx([0, 6]), approx([10, 6]))


def test_gensets_in_parallel_run_alone_or_together():
    facts = simulate(two_gensets("parallel"), year_with([7, 12, 27])).facts
    assert (facts["unserved_kwh"], facts["genset_h_by_name"]) == (0, {"large": 5840, "small": 5840})
    assert facts["fuel_l"] == approx(2920 * (0.08 * (8 + 20 + 28) + 0.25 * 46))


def test_a_small_turbine_runs_on_a_flow_that_would_stop_the_pair():
    each = TURBINE | {"min_flow_ratio": 0.5}
    river = {"flow_m3s": [0.06] * 12, "daily_noise": 0}
    year = build_year(site_with(turbines={"a": each, "b": each}, river=river))
    assert year.hydro_kw == approx(0.65 * 9.81 * 20 * 0.06)


def test_a_key_of_the_genset_is_set_for_each_of_several():
    site = varied(two_gensets("changeover"), {"genset.fuel_price_per_l": 2, "genset.rated_kw": 10})
    assert [(each.rated_kw, each.fuel_price_per_l) for each in site.gensets.values()] == [(10, 2), (4, 2)]
    assert site.genset.rated_kw == 10


def test_a_layout_that_the_planner_would_get_wrong_is_refused():
    site = two_gensets("changeover", hydro=TURBINE | BEHIND, **BALLAST)
    small = site.gensets["small"]
    for tables, words in (
        ({"battery": plant().battery, "inverter": plant().inverter}, "a battery beside it"),
        ({"gensets": dict.fromkeys("abcd", small)}, "more than 3"),
        ({"gensets": {"a": small, "b": small.model_copy(update=ON_INPUT)}}, "different connections"),
        ({"hydro": site.hydro.model_copy(update={"connection": "parallel"})}, "another beside it"),
    ):
        with pytest.raises(InputError, match=f"cannot model.*{words}"):
            simulate(unchecked(site, **tables), year_with(5))


def test_a_pump_with_no_relay_draws_whenever_the_bus_is_live():
    pump = {"priority": 5, "deferrable": {"power_kw": 2, "daily_kwh": 4, "hours": [8, 17]}}
    facts, hourly = simulate(
        site_with(hydro=TURBINE, feeders={"pump": pump}), year_with(5, hydro_kw=[10, 6, 0])
    )
    assert (hourly["served_kw"][:3], hourly["unserved_kw"][:3]) == (approx([7, 6, 0]), approx([0, 1, 7]))
    assert any("no relay" in note and "48 kWh" in note for note in facts["notes"])


@pytest.mark.parametrize("name", SIX)
def test_each_bundled_layout_balances_and_its_winner_keeps_it(name, tmp_path):
    site, year = village(name)
    facts, hourly = simulate(site, year)
    sinks = ("served_kwh", "excess_kwh", "battery_loss_kwh", "converter_loss_kwh", "stored_change_kwh")
    made_kwh = sum(hourly[key].sum() for key in ("hydro_kw", "pv_kw", "genset_kw"))
    assert sum(facts[key] for key in sinks) == approx(made_kwh)
    assert facts["served_kwh"] > 0.9 * facts["demand_kwh"]

    # Few sizes keep this quick. A second change shows that listed machines survive the first.
    own = dict(zip([part.axis for part in PARTS], design_of(site).tolist(), strict=False))
    sizes = {axis: [0.5 * size, size] for axis, size in own.items() if size}
    site = varied(load_site(name, {"planning": {"search": sizes}}), {"planning.search.max_shortage": 0.1})
    site = varied(site, {"planning.years": 15})
    best = optimize(site, year, jobs=1)["best"]
    write_winner(tmp_path / "best.toml", site_path(name), site, best)
    written = load_site(tmp_path / "best.toml")
    connections = {key: source.connection for key, source in written.sources.items()}
    assert connections.items() <= {key: source.connection for key, source in site.sources.items()}.items()
    assert simulate(written, build_year(written)).facts["npc"] == approx(best["npc"], rel=1e-4)


def test_a_turbine_that_is_left_alone_needs_no_changeover(tmp_path):
    alone = describe_design(np.array([15.0, 0, 0, 0, 0, 0, 0]))
    write_winner(tmp_path / "best.toml", site_path("changeover"), load_site("changeover"), alone)
    written = load_site(tmp_path / "best.toml")
    assert (written.hydro.connection, written.gensets) == ("parallel", {})
    assert not any("connect" in name for wires in written.io.values() for name in wires)
    assert not any("panel" in name for name in written.devices)


@pytest.mark.parametrize(("name", "axis"), [("changeover", "pv_kw"), ("hydro-on-input", "genset_kw")])
def test_a_part_that_the_layout_has_no_place_for_is_refused(name, axis):
    with pytest.raises(InputError, match=f"{axis}: this plant's layout has no place"):
        optimize(*village(name, planning={"search": {axis: [0, 5]}}))


def test_a_design_s_totals_do_not_depend_on_the_others_in_its_pass():
    site, year = village("goda-warke", battery={"chemistry": "lead-acid"})
    designs = np.random.default_rng(1).integers(0, 3, (70, 7)) * np.array([85, 90, 0, 50, 400, 60, 0.5])
    operation = Operation(site, year)
    together = operation.totals(designs)
    assert all((operation.totals(designs[[n]])[0] == together[n]).all() for n in (0, 3, 63, 64, 69))
    stopped = operation.totals(designs, most_shortage=0.05)
    within = together[:, 2] <= 0.05 * operation.demand_kwh
    assert 0 < within.sum() < 70 and (stopped[within] == together[within]).all()
    assert (stopped[~within, 2] > 0.05 * operation.demand_kwh).all()
    assert (stopped[~within, 0] < together[~within, 0]).any()


def test_a_design_s_own_demand_is_as_a_year_with_that_demand():
    site = plant(genset={"rated_kw": 9}, hydro=TURBINE)
    scaled = Operation(site, year_with([4, 9], hydro_kw=3)).totals(
        np.insert(design_of(site), LOAD_SCALE, 1.5)[None]
    )
    assert scaled == approx(Operation(site, year_with([6, 13.5], hydro_kw=3)).totals(design_of(site)[None]))
