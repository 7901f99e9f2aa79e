"""What trips, work locks and blackouts bar in the core's state, and the orders that set and lift them."""

from controller.control import machines
from controller.control.modes import GENSET
from controller.control.orders import Action, Order
from controller.control.safety import locks
from controller.control.safety.trips import Cause, Trip, follow_trip, named_cause
from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sensing.wiring import channel_control
from controller.control.sequences.genset import Phase
from controller.control.sequences.turbine import resets_used_up
from controller.control.state import State
from controller.errors import InputError
from controller.snapshot import Now, Snapshot

LOCKED = "Locked for work"
WAITS = "Off since the blackout, until a person releases it"
_SWITCHED_OFF = "Switched off by something else, until a person releases it"
_WAITING = "The machine waits for an operator's reset"
_CRANKING = (Phase.STARTING, Phase.RETRY_PAUSE, Phase.STOPPING, Phase.LOCKED_OUT)
"""A crank that fails shows as a trip. The start sequence counts those, and has its own lock-out."""


def locked_machines(state: State) -> set[str]:
    """The machines that have a work lock."""
    return {name for lock in state.modes.locks for name in locks.machines_under(state.layout, lock.source)}


def locked_feeders(state: State) -> set[str]:
    """The feeders that have a work lock."""
    return {lock.feeder for lock in state.modes.locks if lock.feeder in state.site.feeders}


def barred_machines(state: State) -> dict[str, str]:
    """The machines that nothing may start, each with the reason."""
    if not (state.trips or state.modes.locks):
        return {}
    sources = state.layout.sources
    waiting = (name for name, trip in state.trips.items() if trip.waits and name in sources)
    return dict.fromkeys(waiting, _WAITING) | dict.fromkeys(locked_machines(state), LOCKED)


def barred_feeders(state: State) -> dict[str, str]:
    """The feeders that nothing may close, each with the reason."""
    feeders = state.site.feeders
    waiting = {
        name: WAITS if feeders[name].wait_for_person else _SWITCHED_OFF for name in state.waiting_feeders
    }
    return waiting | dict.fromkeys(locked_feeders(state), LOCKED)


def _cause(state: State, snapshot: Snapshot, seen: Observation, source: SourceReport) -> Cause | None:
    if source.state is not SourceState.TRIPPED:
        return None
    run = state.dispatch.gensets.get(source.name)
    if run and run.sequence.phase in _CRANKING:
        return None
    cause = named_cause(state.layout, snapshot, source)
    if cause is Cause.PASSES and source.role == "turbine":
        if "turbine.reset" not in seen.of(source.name).controls:
            return Cause.FAULT
        if resets_used_up(state.site, machines.turbines(state)[source.name]):
            return Cause.REPEATED
    return cause


def watch(
    state: State, snapshot: Snapshot, seen: Observation, switching: bool, now_s: float, dt_s: float
) -> tuple[State, Observation]:
    """Note new trips and blackouts, and mark the barred machines in their reports."""
    for source in seen.sources:
        was = state.trips.get(source.name)
        if was or source.state is SourceState.TRIPPED:
            trip = follow_trip(was, _cause(state, snapshot, seen, source), source.state, now_s, dt_s)
            if trip != was:
                others = {name: each for name, each in state.trips.items() if name != source.name}
                state = state._replace(trips=others | {source.name: trip} if trip else others)
    if seen.energised is False and switching:
        waiting = (name for name, feeder in state.site.feeders.items() if feeder.wait_for_person)
        state = state._replace(waiting_feeders=state.waiting_feeders.union(waiting))
    if barred := barred_machines(state):
        sources = tuple(
            source._replace(barred=True, startable=False, could_kw=0.0) if source.name in barred else source
            for source in seen.sources
        )
        seen = seen._replace(sources=sources)
    return state, seen


def leave_off(state: State, device: str, control: str, now_s: float) -> State:
    """Something else has switched this off. It may be a work lock, so only a person may end that."""
    layout, wires = state.layout, state.wiring.wires.items()
    feeders = [
        name
        for name, feeder in state.site.feeders.items()
        if (feeder.relay, f"relay.close_{feeder.channel}") == (device, control)
    ]
    owners = [
        owner for (owner, _), wire in wires if (wire.device, channel_control(wire)) == (device, control)
    ]
    owners += [
        name for name in layout.names.get(control.partition(".")[0], ()) if layout.speaks_for(device, name)
    ]
    # A machine that has tripped may clear its own start signal, and that trip has its own cause.
    trips = {name: Trip(Cause.UNKNOWN, now_s) for name in owners if name in layout.sources}
    return state._replace(
        waiting_feeders=state.waiting_feeders.union(feeders),
        trips={**trips, **state.trips},
        dispatch_due=True,
    )


def _hold_restart(state: State, source: str, now_s: float) -> State:
    locks.check_machine(state.layout, source)
    names = locks.machines_under(state.layout, source)
    if any(each.name in names and each.state is SourceState.RUNNING for each in state.observation.sources):
        raise InputError("It is running already. Use a work lock to stop it.")
    return state._replace(trips={**state.trips, **dict.fromkeys(names, Trip(Cause.HELD, now_s))})


def _release(state: State, feeder: str) -> State:
    if state.observation.energised is False:
        raise InputError("The village has no power yet. Release the feeder when the power is back.")
    return state._replace(waiting_feeders=state.waiting_feeders - {feeder})


def take_order(state: State, order: Order, now: Now) -> State:
    """Raises InputError for an order that would undo a bar which it has no right to lift."""
    action, modes, layout = order.action, state.modes, state.layout
    if action is Action.LOCK:
        return state._replace(
            modes=modes._replace(locks=locks.put_on(layout, modes.locks, order, now.local_s))
        )
    if action is Action.UNLOCK:
        return state._replace(modes=modes._replace(locks=locks.lift(modes.locks, order)))
    if action is Action.HOLD_RESTART:
        return _hold_restart(state, order.source, now.monotonic_s)
    if action is Action.RESET:
        locked, clearing = locked_machines(state), Trip(Cause.CLEARING, now.monotonic_s)
        trips = {
            name: trip if name in locked else clearing
            for name, trip in state.trips.items()
            if name in layout.sources
        }
        return state._replace(trips=trips)
    if action is Action.FEEDER_ON and order.feeder in locked_feeders(state):
        raise InputError("It is locked for work. The lock must be lifted first.")
    if action in (Action.FEEDER_ON, Action.RELEASE_FEEDER) and order.feeder in state.waiting_feeders:
        return _release(state, order.feeder)
    if action is Action.RELEASE_FEEDER:
        raise InputError("This feeder does not wait for a person.")
    if action is Action.GENSET_START and barred_machines(state).keys() >= set(layout.names[GENSET]):
        if locked_machines(state) >= set(layout.names[GENSET]):
            raise InputError("It is locked for work. The lock must be lifted first.")
        raise InputError("The genset has tripped. Look at it, then press Reset.")
    return state
