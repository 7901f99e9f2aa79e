"""Which feeders are on: shedding by priority, staged restoration, and turns among equals.

One rule holds throughout: no feeder is shed while one of lower priority is on. Deferrable loads rank below
all others. The exceptions are an operator's override, a relay that cannot be reached, and a feeder that is
barred: it is off for a reason of its own, such as a fault, its phase, or a motor that cannot start.
"""

from collections.abc import Mapping
from math import inf

from controller.control.dispatch.switchboard import (
    COARSE_STEP_S,
    Feeders,
    FeederState,
    Off,
    Supply,
    Switchboard,
)
from controller.control.numbers import held_for_s
from controller.models.dispatch_rules import CAPACITY_MARGIN
from controller.site.schema import Site

_DRAIN_DELAY_S = 10.0
_METER_S = 2.5


def initial_feeders(site: Site) -> Feeders:
    """Every feeder, before anything is known or decided about it."""
    return Feeders({name: FeederState() for name in site.feeders})


def follow_relays(
    site: Site,
    state: Feeders,
    closed: Mapping[str, bool | None],
    now_s: float,
    acting: bool,
    unseen: frozenset[str] = frozenset(),
) -> Feeders:
    """Take a relay as it is found: at the start, when it answers again, and while only monitoring.

    One that is `unseen` is taken to do as it is told.
    """
    by_name = state.by_name
    for name, feeder in state.by_name.items():
        found = closed.get(name) if site.feeders[name].relay else None
        if found is None:
            if feeder.reachable and not (acting and name in unseen):
                by_name = {**by_name, name: feeder._replace(reachable=False)}
        elif found != feeder.on and not (acting and feeder.reachable):
            reason = "On" if found else "Found off"
            by_name = {**by_name, name: FeederState(found, False, True, now_s, 0.0, reason)}
        elif not feeder.reachable:
            by_name = {**by_name, name: feeder._replace(reachable=True)}
    return state if by_name is state.by_name else state._replace(by_name=by_name)


def shed_at_once(
    site: Site,
    state: Feeders,
    demand_kw: Mapping[str, float],
    relief_kw: float,
    reason: str,
    now_s: float,
    measured_kw: float | None = None,
    phase: int | None = None,
    drawn_kw: float = 0.0,
) -> Feeders:
    """For protection, between dispatch steps. With a `phase`, feeders on the other phases are spared.

    `drawn_kw` is the whole load now. If `demand_kw` is from before it rose, each feeder relieves more.
    """
    board = Switchboard(site, state, demand_kw, now_s)
    if drawn_kw > board.load_kw > 0:
        relief_kw *= board.load_kw / drawn_kw
    if not board.bar_the_cause(measured_kw or 0.0):
        on_it = [name for name in board.in_shedding_order() if phase and site.feeders[name].phase == phase]
        for name in (on_it := [name for name in on_it if not site.feeders[name].critical]):
            if relief_kw > 0:
                relief_kw -= demand_kw[name]
                board.bar(name, reason)
        if not on_it:
            spared = frozenset(name for name, feeder in site.feeders.items() if phase and feeder.phase)
            board.shed_to(board.load_kw - relief_kw, reason, spared)
    return state._replace(by_name=board.by_name, restored_s=now_s, coming_kw=0.0)


def blame_blackout(
    site: Site, state: Feeders, demand_kw: Mapping[str, float], now_s: float, isolated: bool = False
) -> Feeders:
    """Bar the feeder that was closed just before the bus died. The same state if there is none.

    If the critical feeders were `isolated` for tripping the sources, this is not their first fault.
    """
    board = Switchboard(site, state, demand_kw, now_s)
    if (name := board.just_closed()) is None:
        return state
    blamed = board.by_name[name]
    # An overload that was seen just before is the same fault.
    faults = max(blamed.faults - blamed.barred, isolated and site.feeders[name].critical)
    board.put(name, blamed._replace(faults=int(faults)))
    board.bar(
        name, "Off because the power failed when it was switched on: look for a fault on it", fault=True
    )
    board.after_blackout()
    return state._replace(by_name=board.by_name)


def forgive(state: Feeders) -> Feeders:
    """On an operator's reset, barred feeders may be tried at once."""
    by_name = {
        name: feeder._replace(wait_s=0.0, faults=0) if feeder.barred else feeder
        for name, feeder in state.by_name.items()
    }
    return state._replace(by_name=by_name)


def manage_feeders(
    site: Site,
    state: Feeders,
    demand_kw: Mapping[str, float],
    supply: Supply,
    held_off: Mapping[str, Off],
    kept_on: frozenset[str],
    may_restore: bool,
    now_s: float,
    dt_s: float,
    left_closed: frozenset[str] = frozenset(),
) -> Feeders:
    """Shed what the supply cannot carry, and restore what it can. `left_closed` wait on a dead bus."""
    board = Switchboard(site, state, demand_kw, now_s)
    for name, feeder in state.by_name.items():
        off = held_off.get(name)
        if feeder.barred and feeder.faults and not (off and off.by_order):
            continue
        if off and feeder.reachable and (feeder.on or (off.reason, off.shed) != (feeder.reason, feeder.shed)):
            board.open(name, off.reason, off.shed)
        elif name in left_closed and not off and feeder.reachable and not feeder.on:
            board.put(
                name,
                FeederState(True, False, True, now_s, reason="Kept on, so that any source can supply it"),
            )

    limit_kw = CAPACITY_MARGIN * supply.capacity_kw
    # Until the meter shows that a feeder has opened, its load is put down to the others.
    settled = dt_s >= COARSE_STEP_S or all(
        each.on or now_s - each.since_s >= _METER_S for each in board.by_name.values()
    )
    overloaded = supply.capacity_certain and board.load_kw > limit_kw and (settled or supply.buffered)
    overloaded_for_s = held_for_s(state.overloaded_for_s, overloaded and not supply.carries_load, dt_s)
    if overloaded_for_s >= supply.overload_delay_s:
        if not board.bar_the_cause(board.load_kw):
            board.shed_to(limit_kw, "Shed because the load is more than the sources can carry")
        overloaded_for_s = 0.0
    if supply.capacity_certain and not supply.buffered and dt_s < COARSE_STEP_S:
        board.hold_back_motors(supply, kept_on)

    draining = supply.capacity_certain and board.load_kw > supply.without_battery_kw + supply.above_reserve_kw
    draining_for_s = held_for_s(state.draining_for_s, draining, dt_s)
    if draining_for_s >= _DRAIN_DELAY_S:
        reason = "Shed because the battery's reserve is kept for critical feeders"
        board.shed_to(supply.without_battery_kw + supply.above_reserve_kw, reason, spared=kept_on)
        empty_kw = supply.without_battery_kw + supply.above_minimum_kw
        board.shed_to(empty_kw, "Shed because the battery is empty", critical_too=True)
        draining_for_s = 0.0

    if may_restore:
        board.restore(supply, held_off, kept_on, dt_s)
        # Only a feeder that cannot simply come back takes another's place.
        if board.take_turns(held_off, kept_on, inf if supply.buffered or dt_s >= COARSE_STEP_S else limit_kw):
            board.restore(supply, held_off, kept_on, dt_s)
    board.shed_below_the_shed(kept_on)
    return Feeders(
        board.by_name,
        board.restored_s,
        overloaded_for_s,
        draining_for_s,
        board.waiting_kw,
        board.coming_kw,
        board.coming_s,
    )
