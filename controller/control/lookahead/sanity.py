"""Checks on the solver's answer, made without the solver, before the plant follows it."""

from collections.abc import Iterator
from math import isfinite

from controller.control.lookahead.problem import Problem, Schedule, Storage
from controller.models.battery import terminal_kw
from controller.models.inverter import ac_output_kw

_TOLERANCE = 1e-3
"""As a share of the largest power in the problem."""
_WASTE = 0.25
"""As a share of the genset's rating. A search that was cut short may waste a little."""


def find_nonsense(problem: Problem, schedule: object) -> str | None:
    """The first thing wrong with it, in words."""
    if not isinstance(schedule, Schedule) or not _well_formed(problem, schedule):
        return "it is not a schedule of numbers for these steps"
    loads_kw = [sum(step) for step in zip(*(load.kw for load in problem.loads), strict=True)]
    slack_kw = _TOLERANCE * max(1.0, *loads_kw, *problem.ac_kw, *problem.dc_kw)
    for step in range(len(problem.steps_h)):
        for fault in _step_faults(problem, schedule, step, slack_kw):
            return f"in step {step + 1} {fault}"
    if _outlay(problem, schedule) > _most_outlay(problem) + slack_kw:
        return "it costs more than leaving the battery unused"
    return None


def _well_formed(problem: Problem, schedule: Schedule) -> bool:
    try:
        series = [
            schedule.running,
            schedule.genset_kw,
            schedule.stored_kwh,
            *schedule.shed_kw,
            *schedule.pump_kw,
        ]
        return (
            len(schedule.shed_kw) == len(problem.loads)
            and len(schedule.pump_kw) == len(problem.pumps)
            and all(len(values) == len(problem.steps_h) and all(map(isfinite, values)) for values in series)
        )
    except TypeError:
        return False


def _step_faults(problem: Problem, schedule: Schedule, step: int, slack_kw: float) -> Iterator[str]:
    def outside(value: float, low: float, high: float) -> bool:
        return not low - slack_kw <= value <= high + slack_kw

    engine, running, genset_kw = problem.engine, schedule.running[step], schedule.genset_kw[step]
    low_kw, high_kw = (engine.min_kw, engine.rated_kw) if engine else (0.0, 0.0)
    if not -_TOLERANCE <= running <= 1 + _TOLERANCE or outside(
        genset_kw, running * low_kw, running * high_kw
    ):
        yield "the genset is outside its range"
    shed = [
        (series[step], load.kw[step]) for series, load in zip(schedule.shed_kw, problem.loads, strict=True)
    ]
    pumps = [(kw[step], pump.most_kw[step]) for kw, pump in zip(schedule.pump_kw, problem.pumps, strict=True)]
    if any(outside(power_kw, 0.0, most_kw) for power_kw, most_kw in shed + pumps):
        yield "a feeder is outside its demand"

    drawn_kw = sum(load_kw - shed_kw for shed_kw, load_kw in shed) + sum(pump_kw for pump_kw, _ in pumps)
    gap_kw = drawn_kw - problem.ac_kw[step] - genset_kw
    unused_kw = -gap_kw
    if storage := problem.storage:
        stored_kwh = schedule.stored_kwh[step]
        if outside(
            stored_kwh, min(storage.min_kwh, storage.start_kwh), max(storage.max_kwh, storage.start_kwh)
        ):
            yield "the battery is outside its range"
        gained_kwh = stored_kwh - (schedule.stored_kwh[step - 1] if step else storage.start_kwh)
        unused_kw += _inverter_can_give_kw(storage, problem.dc_kw[step], gained_kwh / problem.steps_h[step])
    if unused_kw < -slack_kw:
        yield "it uses power that is not there"
    whole = abs(running - round(running)) < _TOLERANCE / 10
    feeders_kw = [
        load.kw[step] / len(load.feeders) if load.feeders else 0.0
        for load, (shed_kw, _) in zip(problem.loads, shed, strict=True)
        if shed_kw > slack_kw
    ]
    if whole and feeders_kw and unused_kw > feeders_kw[-1] + 10 * slack_kw:
        yield "it sheds a feeder while it dumps enough power to carry it"
    if whole and engine and engine.cost_per_kwh and min(unused_kw, genset_kw - low_kw) > _WASTE * high_kw:
        yield "it burns fuel for power that it dumps"


def _inverter_can_give_kw(storage: Storage, dc_kw: float, gain_kw: float) -> float:
    """Into the AC bus, while the cells gain this much."""
    one_way, efficiency = storage.one_way_efficiency, storage.inverter_efficiency
    spare_kw = dc_kw - terminal_kw(gain_kw, one_way)
    return min(ac_output_kw(spare_kw, efficiency), storage.inverter_kw)


def _outlay(problem: Problem, schedule: Schedule) -> float:
    costs = [(load.lost_cost_per_kwh, kw) for load, kw in zip(problem.loads, schedule.shed_kw, strict=True)]
    if engine := problem.engine:
        costs += [(engine.cost_per_kwh, schedule.genset_kw), (engine.running_cost_per_h, schedule.running)]
    return sum(
        price * kw * h for price, series in costs for kw, h in zip(series, problem.steps_h, strict=True)
    )


def _most_outlay(problem: Problem) -> float:
    """Generously more than the best plan can spend: the cost with an idle battery, and of filling it."""
    engine, storage = problem.engine, problem.storage
    loads = sorted(problem.loads, key=lambda load: -load.lost_cost_per_kwh)
    total = sum(pump.lost_cost_per_kwh * sum(pump.due_kwh) for pump in problem.pumps)
    for step, step_h in enumerate(problem.steps_h):
        supply_kw = problem.ac_kw[step]
        if storage:
            supply_kw += _inverter_can_give_kw(storage, problem.dc_kw[step], 0.0)
            cushion_kwh = storage.cushion_kwh[step] if storage.cushion_kwh else 0.0
            total += storage.cushion_cost_per_kwh_h * (storage.reserve_kwh + cushion_kwh) * step_h
        if engine and not (engine.fixed and engine.fixed[step] is False):
            supply_kw += engine.rated_kw
            total += (engine.running_cost_per_h + engine.cost_per_kwh * engine.rated_kw) * step_h
        for load in loads:
            total += load.lost_cost_per_kwh * max(0.0, load.kw[step] - supply_kw) * step_h
            supply_kw = max(0.0, supply_kw - load.kw[step])
    total += sum(kwh * price for kwh, price in storage.end_values) if storage else 0.0
    return 1.25 * (total + (2 * engine.start_cost if engine else 0.0))
