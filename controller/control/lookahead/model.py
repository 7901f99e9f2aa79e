"""The dispatch problem as a mixed-integer program. Shortage is a cost, so it always has an answer.

Surplus is free to dump, so each bus needs only supply of at least its demand. Where the genset is not held to
whole steps it shares the step between running and standing, and `_share_steps` makes that sharing physical.
With no whole steps at all, the least cost is therefore a close lower bound on any way of running the plant.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.control.lookahead.linear import Columns, Program, Term
from controller.control.lookahead.problem import Engine, Load, Problem, Pump, Schedule, Series, Storage
from controller.models.inverter import most_charging_kw

Array = NDArray[np.float64]

_NUDGE = 1e-5
"""A cost that only keeps an idle variable at 0, where it is whole."""


class _StorageColumns(NamedTuple):
    stored: Columns
    discharge: Columns
    to_bus: Columns
    from_bus: Columns


class _EngineColumns(NamedTuple):
    running: Columns
    starts: Columns
    output: Columns


def solve(problem: Problem, time_limit_s: float = inf) -> Schedule:
    """Find the cheapest schedule for the problem within the time limit."""
    hours = np.array(problem.steps_h)
    program = Program(len(hours))
    urgency = 1 - problem.discount_per_h * (hours.cumsum() - hours)
    net_kw = sum((np.array(load.kw) for load in problem.loads), -np.array(problem.ac_kw))

    shed = [_add_load(program, load, hours, urgency) for load in problem.loads]
    pumps = [_add_pump(program, pump, hours, urgency) for pump in problem.pumps]
    supply: list[Term] = [(1, columns) for columns in shed]
    supply += [(-1, power) for power, _ in pumps]
    _shed_whole_feeders(program, problem, shed, [power for power, _ in pumps])
    storage = engine = None
    if problem.storage:
        storage = _add_storage(program, problem.storage, np.array(problem.dc_kw), hours)
        supply += [(1, storage.to_bus), (-1, storage.from_bus)]
    if problem.engine:
        engine = _add_engine(program, problem.engine, hours, _usable_kw(problem, net_kw))
        program.make_whole(engine.running[: problem.whole_steps])
        supply.append((1, engine.output))
        _share_steps(program, problem, net_kw, shed, engine.running, storage)
    program.require(*supply, low=net_kw)

    cost, values = program.solve(time_limit_s)

    def read(columns: Columns | None) -> Series:
        found: list[float] = (np.zeros(len(hours)) if columns is None else values[columns]).tolist()
        return found

    return Schedule(
        cost=cost,
        running=read(engine.running if engine else None),
        starts=read(engine.starts if engine else None),
        genset_kw=read(engine.output if engine else None),
        stored_kwh=read(storage.stored if storage else None),
        discharge_kw=read(storage.discharge if storage else None),
        shed_kw=tuple(map(read, shed)),
        pump_kw=tuple(read(power) for power, _ in pumps),
        pump_short_kwh=tuple(read(short) for _, short in pumps),
    )


def _add_load(program: Program, load: Load, hours: Array, urgency: Array) -> Columns:
    shed = program.variable(high=load.kw, cost=load.lost_cost_per_kwh * hours * urgency)
    if load.crowding_cost_per_kwh and len(load.feeders) > 1:
        beyond_one = program.variable(cost=load.crowding_cost_per_kwh * hours)
        program.require((1, shed), (-1, beyond_one), high=np.array(load.kw) / len(load.feeders))
    return shed


def _shed_whole_feeders(
    program: Program, problem: Problem, shed: list[Columns], pumps: list[Columns]
) -> None:
    """As dispatch does: a feeder is off only while the pumps and all feeders of lower priority are."""
    steps = problem.whole_steps
    below: list[tuple[Array, Columns]] = []
    for load, columns in zip(problem.loads, shed, strict=True):
        if not (steps and load.feeders):
            continue
        load_kw, count = np.array(load.kw[:steps]), len(load.feeders)
        off = program.variable(high=count * (load_kw > 0), count=steps)
        any_off = program.variable(high=1, cost=_NUDGE, count=steps)
        program.make_whole(off)
        program.require((1, columns[:steps]), (-load_kw / count, off), low=0, high=0)
        program.require((1, off), (-count, any_off), high=0)
        program.make_whole(any_off)
        for lower_kw, lower in below:
            program.require((1, lower), (-lower_kw, any_off), low=0)
        for pump, power in zip(problem.pumps, pumps, strict=True):
            program.require((1, power[:steps]), (pump.most_kw[:steps], any_off), high=pump.most_kw[:steps])
        below.append((load_kw, columns[:steps]))


def _add_pump(program: Program, pump: Pump, hours: Array, urgency: Array) -> tuple[Columns, Columns]:
    due_kwh = np.array(pump.due_kwh)
    # Other things being equal, wait: dispatch pumps on any surplus that turns up. But leave a step to spare.
    haste = 0.05 * (urgency - urgency[-1] + (1 - urgency[-1]) * (due_kwh > 0))
    power = program.variable(high=pump.most_kw, cost=haste * pump.lost_cost_per_kwh * hours)
    short = program.variable(high=due_kwh, cost=pump.lost_cost_per_kwh)
    tank = program.variable(high=pump.most_kwh - due_kwh)
    before = program.before(tank, min(pump.delivered_kwh, pump.most_kwh))
    program.require((1, before), (hours, power), (1, short), (-1, tank), low=due_kwh, high=due_kwh)
    return power, short


def _add_storage(program: Program, storage: Storage, dc_kw: Array, hours: Array) -> _StorageColumns:
    """A linear programme cannot call `models`, so these rows restate its losses. A test compares them."""
    one_way, inverter = storage.one_way_efficiency, storage.inverter_efficiency
    # A battery found outside its range may stay there, or there would be no answer.
    max_kwh = max(storage.max_kwh, storage.start_kwh)
    stored = program.variable(min(storage.min_kwh, storage.start_kwh), max_kwh)
    before = program.before(stored, storage.start_kwh)
    charge = program.variable(high=storage.charge_limit_kw)
    wear = storage.wear_cost_per_kwh * hours
    discharge = program.variable(high=storage.discharge_limit_kw, cost=wear)
    to_bus = program.variable(high=storage.inverter_kw)
    from_bus = program.variable(high=min(storage.inverter_kw, storage.charger_kw))
    program.require(
        (1, before), (one_way * hours, charge), (-hours / one_way, discharge), (-1, stored), low=0, high=0
    )
    program.require((1, charge), (1 / inverter, to_bus), (-1, discharge), (-inverter, from_bus), high=dc_kw)

    if storage.taper_per_h:
        filled = 1 - np.exp(-storage.taper_per_h * one_way * hours)
        program.require((one_way * hours, charge), (filled, before), high=filled * max_kwh)
    if storage.reserve_cost_per_kwh:
        below = program.variable()
        drawn = program.variable(cost=storage.reserve_cost_per_kwh)
        below_before = program.before(below, max(0.0, storage.reserve_kwh - storage.start_kwh))
        program.require((1, stored), (1, below), low=storage.reserve_kwh)
        program.require((1, drawn), (1, below_before), (-1, below), low=0)
    if storage.cushion_cost_per_kwh_h:
        missing = program.variable(cost=storage.cushion_cost_per_kwh_h * hours)
        program.require((1, stored), (1, missing), low=storage.reserve_kwh + np.array(storage.cushion_kwh))
    layers = [program.variable(high=kwh, cost=-price, count=1) for kwh, price in storage.end_values]
    program.require((1, stored[-1:]), *((-1, layer) for layer in layers), low=0)
    return _StorageColumns(stored, discharge, to_bus, from_bus)


def _usable_kw(problem: Problem, net_kw: Array) -> Array:
    """The most that the genset could give without dumping any."""
    storage, taken_kw = problem.storage, 0.0
    if storage:
        charger_kw = min(storage.inverter_kw, storage.charger_kw)
        taken_kw = most_charging_kw(storage.charge_limit_kw, charger_kw, storage.inverter_efficiency)
    return sum((np.array(pump.most_kw) for pump in problem.pumps), net_kw + taken_kw)


def _add_engine(program: Program, engine: Engine, hours: Array, usable_kw: Array) -> _EngineColumns:
    fixed = engine.fixed or [None] * len(hours)
    standby = np.array(engine.standby_value_per_h or 0.0)
    running = program.variable(
        low=[state is True for state in fixed],
        high=[state is not False for state in fixed],
        cost=(engine.running_cost_per_h - standby) * hours,
    )
    starts = program.variable(high=1, cost=engine.start_cost)
    output = program.variable(cost=engine.cost_per_kwh * hours)
    before = program.before(running, engine.running)
    program.require((1, starts), (1, before), (-1, running), low=0)
    program.require((1, output), (-engine.min_kw, running), low=0)
    program.require((1, output), (-usable_kw.clip(engine.min_kw, engine.rated_kw), running), high=0)

    begins_h = hours.cumsum() - hours
    for lag in range(1, len(hours)):
        since_h = begins_h[lag:] - begins_h[:-lag] + 1e-6
        runs_on, rests_on = (np.flatnonzero(since_h < h) for h in (engine.min_run_h, engine.min_rest_h))
        if not len(runs_on) + len(rests_on):
            break
        program.require((1, running[runs_on + lag]), (-1, starts[runs_on]), low=0)
        program.require((1, running[rests_on + lag]), (1, before[rests_on]), (-1, running[rests_on]), high=1)
    return _EngineColumns(running, starts, output)


def _share_steps(
    program: Program,
    problem: Problem,
    net_kw: Array,
    shed: list[Columns],
    running: Columns,
    columns: _StorageColumns | None,
) -> None:
    """While the genset stands, the net load must come through the inverter from the battery, or be shed.

    Without these rows, a genset that runs for half a step would serve half its rating throughout, with the
    fuel economy of full load and none of the battery's losses.
    """

    def cover(standing_kw: Array, *sources: Term, running_kw: Array | float = 0.0) -> None:
        standing_kw, running_kw = standing_kw.clip(0), np.maximum(running_kw, 0)
        terms = [(standing_kw - running_kw, running), *sources, *((1, load) for load in shed)]
        program.require(*terms, low=standing_kw)

    most_kw = np.zeros(len(net_kw))
    if (storage := problem.storage) and columns:
        passed_kw = storage.inverter_efficiency * np.array(problem.dc_kw)
        cover(net_kw, (1, columns.to_bus))
        cover(net_kw - passed_kw, (storage.inverter_efficiency, columns.discharge))
        from_battery_kw = storage.inverter_efficiency * storage.discharge_limit_kw
        most_kw = np.minimum(storage.inverter_kw, passed_kw + from_battery_kw)
    rated_kw = problem.engine.rated_kw if problem.engine else 0.0
    cover(net_kw - most_kw, running_kw=net_kw - most_kw - rated_kw)
