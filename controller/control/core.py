"""The control cycle: `step(state, snapshot, now) -> (state, commands)`.

Protection and frequency run every cycle, and dispatch about once a second. Nothing here touches a socket or
a clock, so the service, the scenarios and the tests all run this same code.
"""

from collections.abc import Mapping
from typing import Any

from controller.control.actuation import commands_for
from controller.control.dispatch.energy import Directives, dispatch, initial_dispatch
from controller.control.dispatch.feeders import Off, shed_at_once
from controller.control.frequency.protection import Protection, protect
from controller.control.frequency.regulation import Regulation, gate_alone, regulate
from controller.control.modes import FEEDER, GENSET, expire, mode_of, take_order
from controller.control.orders import Action, Order
from controller.control.plan import Plan
from controller.control.reporting import report
from controller.control.saved import restore, saved_state
from controller.control.sensing.ballast_watch import BallastWatch, watch_ballast
from controller.control.sensing.observation import Observation
from controller.control.sensing.observe import observe, trace_wiring
from controller.control.sensing.potential import weigh_potential
from controller.control.sensing.river import watch_river
from controller.control.sequences.black_start import (
    FEEDERS_HELD,
    REASONS,
    SOURCES_HELD,
    BlackStart,
    Step,
    step_black_start,
)
from controller.control.sequences.genset import Phase, Wish, reset_genset
from controller.control.sequences.inverter import UNSUPERVISED, InverterState, supervise_inverter
from controller.control.sequences.turbine import (
    supervise_turbine,
    waits_for_operator,
    water_enough,
    worth_a_try,
)
from controller.control.state import State
from controller.control.status import ControlStatus, Mode
from controller.models.dispatch_rules import CRITICAL_RESTORE_MARGIN_PCT
from controller.site.schema import Site
from controller.snapshot import Command, Now, Snapshot

__all__ = ["State", "adopt_plan", "initial_state", "obey", "saved_state", "step"]

DISPATCH_PERIOD_S = 1.0
_LONGEST_STEP_S = 5.0
_STOPPED = "The operator has stopped the plant"


def initial_state(site: Site, now: Now, saved: Mapping[str, Any] | None = None) -> State:
    """`saved` is what `saved_state` gave before a restart. Raises `InputError` if it cannot be understood."""
    state = State(site, now.monotonic_s, initial_dispatch(site, now))
    if saved:
        state = restore(state, saved, now)
    return state._replace(status=ControlStatus(mode_of(site, state.modes)))


def adopt_plan(state: State, plan: Plan | None) -> State:
    return state._replace(plan=plan)


def obey(state: State, order: Order, now: Now) -> State:
    """Raises `InputError`, and changes nothing, if the order cannot be carried out."""
    state = state._replace(
        modes=take_order(state.site, state.modes, order, now.monotonic_s), dispatch_due=True
    )
    if order.action in (Action.HOLD_BLACK_START, Action.RESUME_BLACK_START):
        held = order.action is Action.HOLD_BLACK_START
        state = state._replace(black_start=state.black_start._replace(held=held, since_s=now.monotonic_s))
    elif order.action is Action.RESET:
        black_start, hydro = state.black_start._replace(attempts=0), state.site.hydro
        state = state._replace(
            river=worth_a_try(hydro, state.river) if hydro else state.river,
            dispatch=state.dispatch._replace(genset=reset_genset(state.dispatch.genset)),
            black_start=BlackStart(held=black_start.held) if black_start.step is Step.FAILED else black_start,
            ballast=BallastWatch(),
            turbine=state.turbine._replace(pulse_s=now.monotonic_s, resets_s=()),
            inverter=InverterState(restart_s=now.monotonic_s),
        )
    return state._replace(status=report(state, now))


def step(state: State, snapshot: Snapshot, now: Now) -> tuple[State, tuple[Command, ...]]:
    site, now_s = state.site, now.monotonic_s
    dt_s = min(now_s - state.at_s, _LONGEST_STEP_S)
    wiring = trace_wiring(state.wiring, snapshot)
    seen, vote = observe(site, snapshot, wiring, state.vote, now_s)
    slow = state.dispatch_due or now_s - state.dispatch.at_s >= DISPATCH_PERIOD_S - site.control.period_s / 2
    if slow:
        state, seen = _step_slowly(state, seen, now)

    protection, regulation, decided = Protection(), Regulation(), state.dispatch
    if mode_of(site, state.modes) in (Mode.AUTOMATIC, Mode.MANUAL):
        protection = protect(site, state.protection, seen, gate_alone(site, seen, state.ballast), now_s, dt_s)
        if protection.relief_kw:
            feeders = shed_at_once(
                site,
                decided.feeders,
                decided.demand.feeder_kw,
                protection.relief_kw,
                protection.reason,
                now_s,
            )
            decided = decided._replace(feeders=feeders)
        regulation = regulate(site, state.regulation, seen, decided, state.river, state.ballast, dt_s)

    state = state._replace(
        at_s=now_s,
        wiring=wiring,
        vote=vote,
        dispatch=decided,
        protection=protection,
        regulation=regulation,
        dispatch_due=False,
        observation=seen,
    )
    if slow or protection.relief_kw:
        state = state._replace(status=report(state, now))
    return state, commands_for(state, now_s)


def _step_slowly(state: State, seen: Observation, now: Now) -> tuple[State, Observation]:
    site, now_s = state.site, now.monotonic_s
    dt_s = min(now_s - state.dispatch.at_s, _LONGEST_STEP_S)
    modes = expire(state.modes, now_s)
    mode = mode_of(site, modes)
    potential = weigh_potential(site, state.potential, seen, state.regulation.fast.curtailing, now, dt_s)
    river, turbine, inverter, black_start = state.river, state.turbine, state.inverter, state.black_start
    if site.hydro:
        river = watch_river(site.hydro, river, seen, potential.usual_flow_pu, dt_s)
    seen = seen._replace(hydro_available_kw=river.available_kw, pv_available_kw=potential.pv_available_kw)

    if mode in (Mode.AUTOMATIC, Mode.MANUAL):
        ready = seen.energised is False and any(_sources_ready(state))
        black_start = step_black_start(
            site, black_start, seen, ready, state.dispatch.feeders.restored_s, now_s, dt_s
        )
        if site.hydro:
            held = black_start.step in SOURCES_HELD
            turbine = supervise_turbine(site, site.hydro, turbine, seen, river, held, now_s, dt_s)
        inverter = supervise_inverter(inverter, seen, black_start.step is Step.STARTING, now_s, dt_s)
    else:
        inverter = UNSUPERVISED
        black_start, turbine = BlackStart(held=black_start.held), turbine._replace(run=None, reason="")
    state = state._replace(
        modes=modes,
        potential=potential,
        river=river,
        turbine=turbine,
        inverter=inverter,
        black_start=black_start,
        ballast=watch_ballast(site, state.ballast, seen, dt_s),
    )
    decided = dispatch(site, state.dispatch, seen, now, state.plan, _directives(state, mode))
    return state._replace(dispatch=decided), seen


def _sources_ready(state: State) -> tuple[bool, bool]:
    """Whether a black start could use the inverter or the turbine, and whether it could use the genset."""
    site, soc_pct, genset = state.site, state.dispatch.battery.soc_pct, state.dispatch.genset
    inverter = site.battery is not None and (
        soc_pct is None or soc_pct >= site.battery.min_soc_pct + CRITICAL_RESTORE_MARGIN_PCT
    )
    turbine = site.hydro is not None and water_enough(site.hydro, state.river)
    turbine = turbine and not waits_for_operator(site, state.turbine)
    return (
        inverter or turbine,
        site.genset is not None and genset.phase is not Phase.LOCKED_OUT and not genset.low_fuel,
    )


def _directives(state: State, mode: Mode) -> Directives:
    site, black_start = state.site, state.black_start
    if mode is Mode.MONITOR:
        return Directives(acting=False)
    if mode is Mode.STOPPED:
        wish = Wish(False, "the operator has stopped the plant", at_once=True)
        return Directives(True, wish, dict.fromkeys(site.feeders, Off(_STOPPED)), may_restore=False)
    if mode is Mode.AUTOMATIC and black_start.step is Step.IDLE:
        return Directives()

    overrides = state.modes.overrides
    feeders = {key.removeprefix(FEEDER): override.on for key, override in overrides.items() if key != GENSET}
    held_off = {name: Off("Off by the operator's order") for name, on in feeders.items() if not on}
    genset = None
    if GENSET in overrides:
        genset = Wish(overrides[GENSET].on, "the operator ordered it", at_once=True)
    if black_start.step in FEEDERS_HELD:
        for name, feeder in site.feeders.items():
            held_off.setdefault(name, Off("Open for the black start", shed=not feeder.deferrable))
    if black_start.step in SOURCES_HELD:
        genset = Wish(False, REASONS[black_start.step].lower(), at_once=True)
    elif black_start.step is not Step.IDLE and (black_start.attempts > 1 or not _sources_ready(state)[0]):
        genset = genset or Wish(True, "the black start needs it", at_once=True, urgent=True)
    kept_on = frozenset(name for name, on in feeders.items() if on)
    return Directives(
        True, genset, held_off, kept_on, not (black_start.held and black_start.step is not Step.IDLE)
    )
