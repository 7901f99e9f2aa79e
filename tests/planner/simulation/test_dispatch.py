"""The kernel's hours against hand calculations, and its energy balance for any plant."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from planner.economics.appraisal import simulate
from planner.simulation import kernel, operation
from planner.simulation.designs import STRATEGIES, design_of
from planner.simulation.operation import Operation
from tests.planner.plants import LOSSLESS, NO_RESERVE, TURBINE, site_with, trace_of, village, year_with

STORE = {"battery": LOSSLESS | {"capacity_kwh": 100}, "inverter": {"rated_kw": 50, "efficiency": 1}}


def feeder(priority, channel, **more):
    return {"priority": priority, "relay": "relays", "channel": channel, **more}


@pytest.mark.parametrize(("genset_kw", "shortage_kw"), [(204, 0), (200, 4)])
def test_homers_reserve_example_needs_384_kw(genset_kw, shortage_kw):
    site = site_with(
        pv={"rated_kw": 100, "coupling": "ac"},
        wind_turbine={"rated_kw": 80, "coupling": "ac"},
        genset={"rated_kw": genset_kw},
    )
    trace = trace_of(site, year_with(290, pv_kw_per_kw=1, wind_kw_per_kw=1))
    assert trace.shortage_kw == approx(shortage_kw, abs=1e-6)
    assert not trace.unserved_kw.any()


def test_a_genset_alone_never_runs_below_its_least_load_and_stops_with_none():
    facts, hourly = simulate(site_with(genset={"rated_kw": 10}), year_with([1, 8, 12, 0]))
    assert hourly["genset_kw"][:4] == approx([3, 8, 10, 0])
    assert hourly["excess_kw"][:4] == approx([2, 0, 0, 0])
    assert hourly["unserved_kw"][:4] == approx([0, 0, 2, 0])
    assert facts["fuel_l"] == approx(2190 * (3 * 0.8 + 21 * 0.25))
    assert facts["co2_kg"] == approx(2.68 * facts["fuel_l"])
    assert (facts["genset_h"], facts["genset_starts"]) == (3 * 2190, 2190)


def hybrid(strategy, **rules):
    control = {"strategy": strategy, "reserve": NO_RESERVE, "genset": {"start_soc_pct": 20, **rules}}
    return site_with(**STORE, genset={"rated_kw": 30, "min_load_ratio": 0}, control=control)


def test_load_following_never_charges_from_the_genset():
    trace = trace_of(hybrid("load-following"), year_with(15))
    assert trace.genset_kw[:8] == approx([0, 0, 0, 0, 0, 10, 15, 15])
    assert trace.charge_kw.max() < 1e-9


def test_cycle_charging_runs_flat_out_to_its_setpoint():
    trace = trace_of(hybrid("cycle-charging"), year_with(15))
    assert trace.genset_kw[:11] == approx([0, 0, 0, 0, 0, 30, 30, 30, 30, 0, 0])
    assert trace.stored_kwh[4:10] == approx([25, 40, 55, 70, 85, 70])


def test_the_least_run_time_holds():
    running = trace_of(hybrid("cycle-charging", min_run_s=6 * 3600), year_with(15)).genset_running
    assert running[4:12].tolist() == [0, 1, 1, 1, 1, 1, 1, 0]


def test_in_quiet_hours_the_genset_runs_for_critical_feeders_alone():
    feeders = {"clinic": feeder(1, 1, share=1), "homes": feeder(3, 2, share=9)}
    control = {"genset": {"quiet_hours": [22, 6]}}
    site = site_with(hydro=TURBINE, genset={"rated_kw": 30}, feeders=feeders, control=control)
    trace = trace_of(site, year_with(20, {"clinic": 0.1, "homes": 0.9}, hydro_kw=[5, 1] + [5] * 22))
    assert trace.genset_running[:24].tolist() == [0, 1] + [0] * 4 + [1] * 16 + [0] * 2
    assert trace.served_kw[:3] == approx([2, 20, 2])


def test_the_last_priority_is_shed_first_and_the_reserve_is_the_clinics():
    site = site_with(
        hydro=TURBINE,
        battery=LOSSLESS | {"capacity_kwh": 100, "min_soc_pct": 30, "reserve_soc_pct": 50},
        inverter={"rated_kw": 50, "efficiency": 1},
        feeders={"mill": feeder(4, 1), "clinic": feeder(1, 2), "homes": feeder(3, 3)},
    )
    trace = trace_of(site, year_with(20, {"mill": 0.5, "clinic": 0.25, "homes": 0.25}))
    assert trace.served_kw[:9] == approx([20, 20, 10, 5, 5, 5, 5, 0, 0])
    assert trace.stored_kwh[-1] == approx(30)


def test_each_way_loses_the_root_of_the_round_trip_and_the_inverters_share():
    site = site_with(
        hydro=TURBINE,
        battery=LOSSLESS | {"capacity_kwh": 100, "round_trip_efficiency": 0.81},
        inverter={"rated_kw": 50, "efficiency": 0.8},
    )
    trace = trace_of(site, year_with([7.2, 0], hydro_kw=[0, 10]))
    assert trace.stored_kwh[:2] == approx([90, 97.2])


def test_dc_sun_charges_past_a_small_inverter_that_limits_the_load():
    site = site_with(
        pv={"rated_kw": 30},
        battery=LOSSLESS | {"capacity_kwh": 100},
        inverter={"rated_kw": 5, "efficiency": 1},
        planning={"battery": {"start_soc_pct": 0}},
    )
    trace = trace_of(site, year_with(8, pv_kw_per_kw=1))
    assert (trace.served_kw[0], trace.unserved_kw[0], trace.charge_kw[0]) == approx((5, 3, 25))


@pytest.mark.parametrize(("chemistry", "first_hour_kw"), [("lithium", 100), ("lead-acid", 40.57)])
def test_a_lead_acid_bank_gives_only_part_of_its_charge_at_once(chemistry, first_hour_kw):
    # The full bank's limit over one hour is Q k c / (1 - exp(-k) + c (k - 1 + exp(-k))).
    battery = LOSSLESS | {"chemistry": chemistry, "capacity_kwh": 100, "max_discharge_kw": 500}
    site = site_with(hydro=TURBINE, battery=battery, inverter={"rated_kw": 500, "efficiency": 1})
    assert trace_of(site, year_with(200)).served_kw[0] == approx(first_hour_kw, abs=0.01)


def test_a_lead_acid_bank_charges_at_the_least_of_homers_three_limits():
    c, k, capacity_kwh, one_way = 0.2425, 1.7695, 100, 0.85**0.5
    site = site_with(
        hydro=TURBINE | {"rated_kw": 100},
        battery={"chemistry": "lead-acid", "capacity_kwh": capacity_kwh},
        inverter={"rated_kw": 100, "efficiency": 1},
        planning={"battery": {"start_soc_pct": 30}},
    )
    stored_kwh, available_kwh, decay, expected_kw = 30, 30 * c, np.exp(-k), []
    for _ in range(8):
        rested = available_kwh * decay + stored_kwh * c * (1 - decay)
        spread = (1 - decay + c * (k - 1 + decay)) / k
        limits = ((c * capacity_kwh - rested) / spread, (1 - np.exp(-1)) * (100 - stored_kwh), 20 * one_way)
        stored_kwh, available_kwh = stored_kwh + min(limits), rested + min(limits) * spread
        expected_kw.append(min(limits) / one_way)
    assert trace_of(site, year_with(1, hydro_kw=100)).charge_kw[:8] == approx(expected_kw)


@pytest.mark.parametrize(("hydro_kw", "hours"), [([5] * 10 + [10] * 14, [10, 11]), (5, [15, 16])])
def test_a_pump_runs_on_surplus_or_else_as_late_as_it_can(hydro_kw, hours):
    pump = feeder(5, 2, deferrable={"power_kw": 2, "daily_kwh": 4, "hours": [8, 17]})
    site = site_with(hydro=TURBINE, genset={"rated_kw": 9, "min_load_ratio": 0}, feeders={"pump": pump})
    trace = trace_of(site, year_with(5, hydro_kw=hydro_kw))
    assert np.flatnonzero(trace.pump_kw[:24]).tolist() == hours
    assert (trace.pump_kw.sum(), trace.pump_unserved_kw.sum()) == approx((4 * 365, 0))


def test_pumping_that_there_is_no_power_for_is_unserved_in_its_season_only():
    pump = feeder(5, 2, deferrable={"power_kw": 2, "daily_kwh": 4, "months": [2]})
    facts = simulate(site_with(hydro=TURBINE, feeders={"pump": pump}), year_with(5, hydro_kw=5)).facts
    assert facts["unserved_kwh"] == approx(4 * 28)


def test_pv_alone_cannot_form_a_grid():
    facts = simulate(site_with(pv={"rated_kw": 9, "coupling": "ac"}), year_with(1, pv_kw_per_kw=1)).facts
    assert (facts["served_kwh"], facts["coe"]) == (0, None)
    assert any("form the grid" in note for note in facts["notes"])


def test_the_compiled_kernel_gives_what_the_python_does(monkeypatch):
    site, year = village("goda-warke", battery={"chemistry": "lead-acid"})
    compiled = Operation(site, year).trace(design_of(site))
    monkeypatch.setattr(operation, "compiled_kernel", lambda: kernel.run_designs)
    plain = Operation(site, year).trace(design_of(site))
    for fast, slow in zip(compiled, plain, strict=True):
        np.testing.assert_allclose(fast, slow, atol=1e-6)


sizes = st.just(0) | st.floats(0.5, 40)
couplings = st.sampled_from(["ac", "dc"])


@st.composite
def plants(draw):
    tables = {
        "hydro": TURBINE | {"rated_kw": draw(sizes)},
        "pv": {"rated_kw": draw(st.floats(0.5, 40)), "coupling": draw(couplings)},
        "wind_turbine": {"rated_kw": draw(sizes), "coupling": draw(couplings)},
        "genset": {"rated_kw": draw(sizes), "min_load_ratio": draw(st.integers(0, 10)) / 10},
        "inverter": {"rated_kw": draw(sizes), "efficiency": draw(st.floats(0.5, 1))},
    }
    tables = {name: table for name, table in tables.items() if table["rated_kw"]}
    if "inverter" in tables and (capacity_kwh := 5 * draw(sizes)):
        chemistry, efficiency = draw(st.sampled_from(["lead-acid", "lithium"])), draw(st.floats(0.5, 1))
        tables["battery"] = {"chemistry": chemistry, "capacity_kwh": capacity_kwh}
        tables["battery"]["round_trip_efficiency"] = efficiency
    pump = {"power_kw": 2, "daily_kwh": 5, "hours": draw(st.sampled_from([[0, 24], [20.5, 4]]))}
    feeders = {"clinic": feeder(1, 1), "homes": feeder(3, 2), "pump": feeder(5, 3, deferrable=pump)}
    return site_with(**tables, feeders=feeders, control={"strategy": draw(st.sampled_from(STRATEGIES))})


@settings(max_examples=80)
@given(plants(), st.integers(0, 1000))
def test_every_hour_of_any_plant_balances_within_its_ratings(site, seed):
    load, sun, wind, river = np.random.default_rng(seed).uniform(-0.5, 1, (4, 1001)).clip(0)
    hydro_kw = river * (site.hydro.rated_kw if site.hydro else 0)
    shares = {"clinic": 0.2, "homes": 0.8}
    year = year_with(25 * load, shares, pv_kw_per_kw=sun, wind_kw_per_kw=wind, hydro_kw=hydro_kw)
    facts, hourly = simulate(site, year)
    _, _, _, genset_kw, capacity_kwh, inverter_kw, _ = design_of(site)

    efficiency = site.inverter.efficiency if site.inverter else 1
    inverted, charge_kw = hourly["inverter_kw"], hourly["battery_charge_kw"]
    lost_kw = np.where(inverted > 0, inverted * (1 / efficiency - 1), -inverted * (1 - efficiency))
    made_kw = sum(hourly[name] for name in ("hydro_kw", "pv_kw", "wind_kw", "genset_kw"))
    np.testing.assert_allclose(
        made_kw, hourly["served_kw"] + hourly["excess_kw"] + charge_kw + lost_kw, atol=1e-6
    )
    sinks = ("served_kwh", "excess_kwh", "battery_loss_kwh", "converter_loss_kwh", "stored_change_kwh")
    assert sum(facts[name] for name in sinks) == approx(made_kw.sum())
    assert facts["demand_kwh"] == approx(year.load_kw.sum() + 5 * 365, abs=5.001)  # the tank at New Year
    assert sum(row["unserved_kwh"] for row in facts["by_priority"]) == approx(facts["unserved_kwh"], abs=1e-3)

    assert min(hourly["served_kw"].min(), hourly["unserved_kw"].min()) > -1e-9
    assert (hourly["shortage_kw"] > hourly["unserved_kw"] - 1e-9).all()
    assert abs(inverted).max() <= inverter_kw + 1e-9
    assert hourly["genset_kw"].max() <= genset_kw
    if battery := site.battery:
        one_way, stored_kwh = battery.round_trip_efficiency**0.5, hourly["soc_pct"] * capacity_kwh / 100
        gained_kwh = np.where(charge_kw > 0, charge_kw * one_way, charge_kw / one_way)
        np.testing.assert_allclose(np.diff(stored_kwh), gained_kwh[1:], atol=1e-6)
        assert battery.min_soc_pct - 1e-6 < hourly["soc_pct"].min() <= hourly["soc_pct"].max() < 100 + 1e-6
        assert -battery.discharge_limit_kw - 1e-6 < charge_kw.min()
        assert charge_kw.max() < battery.charge_limit_kw + 1e-6
    else:
        assert abs(charge_kw).max() < 1e-9
