"""Trips and work locks as an operator is told of them."""

from controller.control import machines
from controller.control.dispatch.energy import genset_runs
from controller.control.orders import Action, Order
from controller.control.safety.bars import locked_machines
from controller.control.safety.locks import machines_under
from controller.control.safety.trips import Cause
from controller.control.sensing.observation import SourceReport, SourceState
from controller.control.sequences.black_start import Step
from controller.control.sequences.turbine import reset_in_s, water_enough
from controller.control.state import State
from controller.control.status import Halt, LockStatus


def _restart_in_s(state: State, source: SourceReport, now_s: float) -> float | None:
    name, seen = source.name, state.observation.of(source.name)
    if state.black_start.waits_for_operator or not source.startable:
        return None
    if source.role == "turbine":
        wet = water_enough(state.layout.turbines[name], machines.rivers(state)[name])
        return reset_in_s(machines.turbines(state)[name], seen, now_s) if wet else None
    if source.role == "genset":
        rested_s = genset_runs(state.site, state.dispatch)[name].sequence.stopped_s
        return max(rested_s + state.site.control.genset.min_rest_s - now_s, 0.0)
    if name in state.layout.others:
        return 0.0
    inverter = machines.inverters(state)[name]
    at_once = inverter.run is not None or state.black_start.step in (Step.OPENING, Step.STARTING)
    return 0.0 if at_once else max(inverter.retry_after_s - inverter.down_for_s, 0.0)


def halts(state: State, acting: bool, now_s: float) -> tuple[Halt, ...]:
    """Each machine that has tripped, and each inverter that is off and will be tried again."""
    found = []
    for source in state.observation.sources:
        trip = state.trips.get(source.name)
        retried = acting and source.stores and source.startable and source.state is SourceState.STOPPED
        if trip and trip.waits:
            found.append(Halt(source.name, source.role, trip.cause, True))
        elif (trip or retried) and source.name not in locked_machines(state):
            in_s = _restart_in_s(state, source, now_s) if acting else None
            found.append(Halt(source.name, source.role, Cause.PASSES, False, in_s))
    return tuple(found)


def _live(state: State, source: str, feeder: str) -> bool | None:
    seen = state.observation
    if feeder:
        return seen.feeders_closed.get(feeder)
    names = machines_under(state.layout, source)
    states = {each.state for each in seen.sources if each.name in names}
    if SourceState.RUNNING in states:
        return True
    return None if not states or SourceState.UNKNOWN in states else False


def lock_statuses(state: State) -> tuple[LockStatus, ...]:
    """Each lock, and whether what it is on is really off."""
    return tuple(LockStatus(*lock, _live(state, lock.source, lock.feeder)) for lock in state.modes.locks)


def _why_not_stopped(state: State, name: str) -> str:
    layout, seen = state.layout, state.observation.of(name)
    if name in layout.on_battery and name in layout.turbines:
        return "Mebrat CANNOT stop this turbine. Close its valve by hand, and do not open its circuit first."
    if f"{layout.role_of(name)}.run" not in seen.controls or name in layout.on_battery:
        if name in layout.turbines and layout.turbines[name].gate in ("hand", "motor"):
            return "Mebrat CANNOT stop this turbine. Close its valve by hand."
        return "Mebrat CANNOT stop it now, since no device that answers takes the command. Stop it by hand."
    if layout.role_of(name) == "genset" and seen.genset_auto is False:
        return "Mebrat CANNOT stop it, since its panel is not in automatic. Stop it by hand."
    return ""


def caveat(state: State, order: Order) -> str:
    """What the reply must add to an order that has just been taken. Mostly nothing."""
    if order.action is Action.UNLOCK:
        name = ", ".join(lock.name for lock in state.modes.locks if lock.is_on(order))
        return f"It stays locked by {name}." if name else ""
    if order.action not in (Action.LOCK, Action.HOLD_RESTART):
        return ""
    if order.source:
        reasons = (_why_not_stopped(state, name) for name in machines_under(state.layout, order.source))
        return next(filter(None, reasons), "")
    feeder = state.site.feeders[order.feeder]
    if feeder.relay is None:
        return "Mebrat CANNOT open it, since it has no relay. Switch it off by hand."
    if state.observation.feeders_closed.get(order.feeder) is None:
        return "Mebrat CANNOT open it now, since its relay board does not answer. Switch it off by hand."
    return "It comes ON if the relay board loses power." if feeder.normally_closed else ""
