"""From the site, its present state and its forecasts to the problem for the next day or two."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

from controller.control.dispatch.battery_care import TAPER_PER_H
from controller.control.dispatch.energy import DispatchState
from controller.control.dispatch.gensets import usable
from controller.control.lookahead.cushion import with_cushion
from controller.control.lookahead.equipment import (
    by_bus,
    plain_engine,
    plain_pump,
    plain_storage,
    switched_pumps,
)
from controller.control.lookahead.forecast.outlook import RENEWABLES, Outlook
from controller.control.lookahead.prices import Prices
from controller.control.lookahead.problem import Engine, Load, Problem, Series, Storage
from controller.control.lookahead.steps import step_edges, steps_h
from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import Phase
from controller.models.battery import delivered_kwh
from controller.models.demand import feeder_shares, running_motors_kw
from controller.models.dispatch_rules import operating_reserve_kw
from controller.models.fuel import usable_kw
from controller.models.inverter import most_output_kw
from controller.site.base import within_hours
from controller.site.feeders import Deferrable
from controller.site.schema import Site
from controller.snapshot import Now

PLAN_STEP_S = 900.0
_WHOLE_STEPS = 3
_NEAR_STEP_S = 1800.0
_NEAR_H = 2
_DISCOUNT_PER_H = 2e-4
_END_LAYERS = 8


class Question(NamedTuple):
    """A problem, with what is needed to read its answer."""

    now: Now
    edges_s: Sequence[float]
    problem: Problem
    state: DispatchState


def genset_available(state: DispatchState, seen: Observation) -> bool:
    """Whether any genset could run."""
    if len(state.gensets) > 1 and seen.sources:
        return any(
            usable(each, state.gensets[each.name], seen)
            for each in seen.sources
            if each.name in state.gensets
        )
    sound = not (state.genset.low_fuel or seen.genset_tripped or seen.genset_auto is False)
    return (
        sound
        and not any(run.not_supplying for run in state.gensets.values())
        and state.genset.phase is not Phase.LOCKED_OUT
    )


def frame(
    site: Site, prices: Prices, outlook: Outlook, state: DispatchState, seen: Observation, now: Now
) -> Question:
    """Build the optimiser's problem from the forecasts and the plant's present state."""
    hour_s = now.local_s // 3600 * 3600
    near_s, end_s = hour_s + _NEAR_H * 3600, hour_s + (site.control.look_ahead.horizon_h + 1) * 3600
    edges_s = step_edges(site, now.local_s, near_s, _NEAR_STEP_S, PLAN_STEP_S)
    edges_s += step_edges(site, near_s, end_s, 3600, PLAN_STEP_S)[1:]
    middles_h = [(start_s + end_s) / 7200 for start_s, end_s in pairwise(edges_s)]
    expected_kw = {
        series: [outlook.expect_kw(series, int(hour)) for hour in middles_h]
        for series in ("load", *RENEWABLES)
    }
    ac_kw, dc_kw = by_bus(site, expected_kw["hydro"], expected_kw["pv"], expected_kw["wind"], expected_kw)
    loads = _loads(site, prices, expected_kw["load"], middles_h)
    pumps = tuple(
        plain_pump(
            name, pump, prices, edges_s, -inf, _in_tank_kwh(pump, state.pumps[name].delivered_kwh, now)
        )
        for name, pump in switched_pumps(site).items()
    )
    problem = Problem(steps_h(edges_s), ac_kw, dc_kw, loads, pumps, None, None, _WHOLE_STEPS, _DISCOUNT_PER_H)
    if storage := plain_storage(site, prices, state.battery.soc_pct or 0.0):
        storage = _cared_for(site, prices, storage, state)
        if site.genset:
            storage = with_cushion(storage, usable_kw(site.genset), prices, problem.steps_h, expected_kw)
        problem = problem._replace(storage=storage)
    if (engine := plain_engine(site)) and genset_available(state, seen):
        rules = site.control.genset
        running = state.genset.run_requested or bool(seen.genset_running)
        engine = engine._replace(
            running=running,
            min_run_h=rules.min_run_s / 3600,
            min_rest_h=rules.min_rest_s / 3600,
            fixed=_fixed(site, state, now, edges_s),
            standby_value_per_h=_standby_values(site, prices, problem, engine, expected_kw),
        )
        problem = problem._replace(engine=engine)
    return Question(now, edges_s, problem, state)


def _in_tank_kwh(pump: Deferrable, delivered_kwh: float, now: Now) -> float:
    """Dispatch takes a day's energy off as the next window opens, and the plan as this one closes."""
    return delivered_kwh if within_hours(pump.hours, now.hour) else max(0.0, delivered_kwh - pump.daily_kwh)


def _loads(site: Site, prices: Prices, load_kw: Series, middles_h: Series) -> tuple[Load, ...]:
    """Feeders that the plan may open, by priority, and then all those that it may not."""
    shares, motors_kw = feeder_shares(site), [running_motors_kw(site, hour) for hour in middles_h]
    rest_kw = [max(0.0, kw - sum(motors.values())) for kw, motors in zip(load_kw, motors_kw, strict=True)]
    groups: dict[int, list[str]] = defaultdict(list)
    for name, feeder in site.feeders.items():
        if feeder.relay and not feeder.critical and not feeder.deferrable:
            groups[feeder.priority].append(name)
    loads, price, kept_kw = [], 0.0, list(load_kw)
    for priority in sorted(groups, reverse=True):
        names = groups[priority]
        # Dispatch never sheds out of order, so a higher priority is never the cheaper one to lose.
        price = max(1.1 * price, sum(prices.lost_per_kwh[name] for name in names) / len(names))
        share = sum(shares[name] for name in names)
        power_kw = [
            share * rest + sum(kw for name, kw in motors.items() if name in names)
            for rest, motors in zip(rest_kw, motors_kw, strict=True)
        ]
        kept_kw = [max(0.0, kept - kw) for kept, kw in zip(kept_kw, power_kw, strict=True)]
        loads.append(Load(tuple(names), price, power_kw, 0.05 * price))
    return (*loads, Load((), 2 * max(price, prices.dearest_loss_per_kwh), kept_kw))


def _cared_for(site: Site, prices: Prices, storage: Storage, state: DispatchState) -> Storage:
    battery = site.battery
    if battery is None:
        return storage
    reserve_kwh = min(battery.capacity_kwh * state.battery.reserve_soc_pct / 100, storage.max_kwh)
    usable_kwh = storage.max_kwh - reserve_kwh
    # A kWh left in a low battery is worth what the genset takes to put it there, and in a full one what
    # it would save. Between them the plan keeps room for both a dull day and a bright one.
    through = delivered_kwh(1.0, storage.one_way_efficiency, storage.inverter_efficiency)
    high = prices.energy_per_kwh / through
    low = max(0.1 * high, prices.energy_per_kwh * through - prices.wear_per_kwh)
    if state.battery.full_charge_due:
        low = high = 1.5 * high
    layers = [
        (usable_kwh / _END_LAYERS, high + (low - high) * layer / (_END_LAYERS - 1))
        for layer in range(_END_LAYERS)
    ]
    return storage._replace(
        end_values=((reserve_kwh, high), *layers),
        taper_per_h=TAPER_PER_H[battery.chemistry],
        reserve_kwh=reserve_kwh,
        # Dearer than any feeder that may be shed, and cheaper than those that may not.
        reserve_cost_per_kwh=1.2 * prices.dearest_loss_per_kwh,
    )


def _fixed(site: Site, state: DispatchState, now: Now, edges_s: Sequence[float]) -> list[bool | None]:
    """The steps that a run or a rest already begun, or the quiet hours, leave no choice in."""
    rules, genset = site.control.genset, state.genset
    held_until_s = (
        genset.started_s + rules.min_run_s if genset.run_requested else genset.stopped_s + rules.min_rest_s
    )
    held_s = held_until_s - now.monotonic_s
    fixed: list[bool | None] = []
    for start_s, end_s in pairwise(edges_s):
        middle_s = (start_s + end_s) / 2
        if middle_s - now.local_s < held_s:
            fixed.append(genset.run_requested)
        elif rules.quiet_hours and within_hours(rules.quiet_hours, middle_s / 3600 % 24):
            fixed.append(False)
        else:
            fixed.append(None)
    return fixed


def _standby_values(
    site: Site, prices: Prices, problem: Problem, engine: Engine, expected_kw: Mapping[str, Series]
) -> list[float]:
    """Each kW of operating reserve that only the genset can give is worth as much as a kW that it makes."""
    shares, storage, values = site.control.reserve, problem.storage, []
    for step, load_kw in enumerate(expected_kw["load"]):
        reserve_kw = operating_reserve_kw(
            load_kw, expected_kw["pv"][step], expected_kw["wind"][step], shares.load, shares.pv, shares.wind
        )
        spare_kw = problem.ac_kw[step] - load_kw
        if storage:
            dc_supply_kw = problem.dc_kw[step] + storage.discharge_limit_kw
            spare_kw += most_output_kw(dc_supply_kw, storage.inverter_kw, storage.inverter_efficiency)
        lacking_kw = min(max(0.0, reserve_kw - spare_kw), reserve_kw, engine.rated_kw)
        values.append(prices.energy_per_kwh * lacking_kw)
    return values
