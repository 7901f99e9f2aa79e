"""The four plant models, on the same hour, against a calculation by hand.

They differ in their steps and their purpose. The physics comes from `controller/models`, except that the
look-ahead's linear programme must restate it as rows.
"""

import pytest

from controller.control.dispatch.energy import initial_dispatch
from controller.control.lookahead.equipment import by_bus, plain_engine, plain_storage
from controller.control.lookahead.model import solve
from controller.control.lookahead.prices import site_prices
from controller.control.lookahead.problem import Load, Problem
from controller.models.fuel import genset_fuel_l_per_h
from controller.snapshot import Now
from simulators.evaluation.conditions import Conditions
from simulators.evaluation.plant import EnergyPlant
from simulators.plant.electrical.dc_side import DcSide
from simulators.plant.port import PlantState
from tests.planner.plants import site_with, trace_of, year_with

SITE = site_with(
    hydro={"rated_kw": 60, "net_head_m": 20, "design_flow_m3s": 0.5},
    pv={"rated_kw": 1, "coupling": "dc"},
    inverter={"rated_kw": 30, "efficiency": 0.8},
    battery={
        "chemistry": "lithium",
        "capacity_kwh": 1000,
        "round_trip_efficiency": 0.81,
        "min_soc_pct": 0,
        "reserve_soc_pct": 0,
        "max_charge_kw": 20,
        "max_discharge_kw": 25,
    },
    control={"reserve": {"load": 0, "pv": 0}},
)


def dynamic(load_kw, hydro_kw, pv_kw):
    state = PlantState(soc_pct=50)
    side = DcSide(SITE.battery, SITE.inverter, (), state, lambda *violation: None)
    side.step(0.0, pv_kw, 0.0)
    inverter_kw = min(max(load_kw - hydro_kw, side.low_kw), side.high_kw)
    side.step(inverter_kw, pv_kw, 3600.0)
    return 10 * (state.soc_pct - 50), max(0.0, load_kw - hydro_kw - inverter_kw)


def evaluation(load_kw, hydro_kw, pv_kw):
    conditions = Conditions(0.0, [hydro_kw], [pv_kw], [0.0], {"village": [load_kw]})
    plant, orders = (
        EnergyPlant(SITE, site_prices(SITE), conditions, (0, 3600)),
        initial_dispatch(SITE, Now(0, 0)),
    )
    before_kwh, unlimited = (
        plant.stored_kwh,
        orders.battery._replace(charge_limit_kw=99, discharge_limit_kw=99),
    )
    flows = plant.advance(orders._replace(battery=unlimited))
    return flows.stored_kwh - before_kwh, flows.unserved_kwh["village"]


def planner(load_kw, hydro_kw, pv_kw):
    """Its battery starts full, so the hours before the one that counts make room."""
    year = year_with([10] * 9 + [load_kw], hydro_kw=[0] * 9 + [hydro_kw], pv_kw_per_kw=[0] * 9 + [pv_kw])
    trace = trace_of(SITE, year)
    return trace.stored_kwh[9] - trace.stored_kwh[8], trace.unserved_kw[9]


def look_ahead(load_kw, hydro_kw, pv_kw):
    storage = plain_storage(SITE, site_prices(SITE), 50)
    ac_kw, dc_kw = by_bus(SITE, [hydro_kw], [pv_kw], [0.0])
    schedule = solve(Problem([1], ac_kw, dc_kw, (Load((), 100, [load_kw]),), storage=storage, whole_steps=1))
    return schedule.stored_kwh[0] - 500, schedule.shed_kw[0][0]


@pytest.mark.parametrize("model", [dynamic, evaluation, planner, look_ahead])
@pytest.mark.parametrize(
    ("load_kw", "hydro_kw", "pv_kw", "stored_kwh", "unserved_kwh"),
    [
        (7.2, 0, 0, -7.2 / 0.8 / 0.9, 0),
        (0, 10, 0, 10 * 0.8 * 0.9, 0),
        (4, 0, 15, (15 - 4 / 0.8) * 0.9, 0),
        (0, 50, 0, 20 * 0.9, 0),  # the charge limit
        (26, 0, 0, -25 / 0.9, 26 - 25 * 0.8),  # the discharge limit
        (40, 0, 30, (30 - 30 / 0.8) / 0.9, 40 - 30),  # the inverter's rating
    ],
)
def test_battery_and_inverter(model, load_kw, hydro_kw, pv_kw, stored_kwh, unserved_kwh):
    assert model(load_kw, hydro_kw, pv_kw) == pytest.approx((stored_kwh, unserved_kwh), abs=1e-4)


@pytest.mark.parametrize(("load_kw", "output_kw"), [(5, 15), (40, 40), (60, 50)])
def test_the_linear_programme_has_the_gensets_range_and_fuel_curve(load_kw, output_kw):
    site = site_with(genset={"rated_kw": 50, "min_load_ratio": 0.3, "fuel_price_per_l": 2, "start_cost": 0})
    problem = Problem([1], [0], [0], (Load((), 100, [load_kw]),), engine=plain_engine(site), whole_steps=1)
    schedule = solve(problem)
    assert schedule.genset_kw == pytest.approx([output_kw])
    fuel_l = (schedule.cost - 100 * schedule.shed_kw[0][0]) / 2
    assert fuel_l == pytest.approx(0.08 * 50 + 0.25 * output_kw)
    assert fuel_l == pytest.approx(genset_fuel_l_per_h(site.genset, output_kw))
    assert trace_of(site, year_with(load_kw)).genset_kw[0] == pytest.approx(output_kw)
