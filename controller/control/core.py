"""The control cycle: `step(state, snapshot, now) -> (state, commands)`.

Protection and frequency run every cycle, and dispatch about once a second. Nothing here touches a socket or
a clock, so the service, the scenarios and the tests all run this same code.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from controller.control import machines, runaway
from controller.control.actuation import commands_for, once_each
from controller.control.crosscheck.check import forget
from controller.control.crosscheck.perception import perceive
from controller.control.dispatch.energy import dispatch, genset_runs, initial_dispatch
from controller.control.dispatch.feeders import forgive, shed_at_once
from controller.control.dispatch.input_limit import limit_input
from controller.control.frequency.protection import Protection, protect
from controller.control.frequency.regulation import Regulation, gate_alone, regulate
from controller.control.modes import expire, mode_of, take_order
from controller.control.orders import Action, Order
from controller.control.plan import Plan
from controller.control.recovery import change_over, directives_for, recover
from controller.control.reporting import report
from controller.control.safety import bars
from controller.control.safety.telling import caveat
from controller.control.saved import restore, saved_state
from controller.control.sensing.ballast_watch import BallastWatch, watch_ballast
from controller.control.sensing.live_contact import ContactTest, check_live_contact
from controller.control.sensing.observation import Observation
from controller.control.sensing.observe import only_the_bus
from controller.control.sensing.potential import weigh_potential
from controller.control.sensing.river import River
from controller.control.sequences.black_start import (
    BlackStart,
    Step,
)
from controller.control.sequences.changeover import ChangeoverState
from controller.control.sequences.genset import reset_genset
from controller.control.sequences.inverter import UNSUPERVISED, InverterState
from controller.control.sequences.turbine import (
    worth_a_try,
)
from controller.control.sources.reports import remember, report_sources
from controller.control.state import State
from controller.control.status import ControlStatus, Mode
from controller.site.schema import Site
from controller.snapshot import Command, Now, Snapshot

__all__ = [
    "State",
    "adopt_plan",
    "caveat",
    "give_way",
    "initial_state",
    "leave_off",
    "obey",
    "saved_state",
    "step",
]

DISPATCH_PERIOD_S = 1.0
_LONGEST_STEP_S = 5.0
_ACTING = (Mode.AUTOMATIC, Mode.MANUAL)


def initial_state(site: Site, now: Now, saved: Mapping[str, Any] | None = None) -> State:
    """`saved` is what `saved_state` gave before a restart. Raises `InputError` if it cannot be understood."""
    state = State(site, now.monotonic_s, initial_dispatch(site, now))
    if saved:
        state = restore(state, saved, now)
    return state._replace(status=ControlStatus(mode_of(site, state.modes)))


def adopt_plan(state: State, plan: Plan | None) -> State:
    """Follow this look-ahead plan from the next cycle."""
    return state._replace(plan=plan)


def obey(state: State, order: Order, now: Now) -> State:
    """Raises `InputError`, and changes nothing, if the order cannot be carried out."""
    state = state._replace(
        modes=take_order(state.site, state.modes, order, now.monotonic_s), dispatch_due=True
    )
    state = bars.take_order(state, order, now)
    if order.action in (Action.HOLD_BLACK_START, Action.RESUME_BLACK_START):
        held = order.action is Action.HOLD_BLACK_START
        state = state._replace(black_start=state.black_start._replace(held=held, since_s=now.monotonic_s))
    elif order.action is Action.RESET:
        state = _reset(state, now.monotonic_s)
    return state._replace(status=report(state, now))


def give_way(state: State, why: str) -> State:
    """Something else writes to the devices. Only a stop and the work locks are kept up against it."""
    modes = state.modes._replace(monitor=True, overrides={}, other_writer=state.modes.other_writer or why)
    return state._replace(modes=modes, dispatch_due=True)


def leave_off(state: State, switches: Iterable[tuple[str, str]], now: Now) -> State:
    """Something else has turned these controls off, each given with its device. They wait for a person."""
    for device, control in switches:
        state = bars.leave_off(state, device, control, now.monotonic_s)
    return state


def _reset(state: State, now_s: float) -> State:
    black_start, decided, hydros = (
        state.black_start._replace(attempts=0, trips=0),
        state.dispatch,
        state.layout.turbines,
    )
    gensets = {
        name: run._replace(sequence=reset_genset(run.sequence)) for name, run in decided.gensets.items()
    }
    return state._replace(
        dispatch=decided._replace(
            genset=reset_genset(decided.genset), gensets=gensets, feeders=forgive(decided.feeders)
        ),
        black_start=BlackStart(held=black_start.held) if black_start.step is Step.FAILED else black_start,
        ballast=BallastWatch(),
        contact_test=ContactTest(),
        cross_check=forget(state.cross_check),
        changeover=state.changeover._replace(welded="", failed_s={}),
        gate_drives={
            name: drive._replace(stalls=0, ready_s=None) for name, drive in state.gate_drives.items()
        },
        **machines.kept(
            {name: worth_a_try(hydros[name], river) for name, river in machines.rivers(state).items()},
            {
                name: was._replace(pulse_s=now_s, resets_s=())
                for name, was in machines.turbines(state).items()
            },
            dict.fromkeys(machines.inverters(state), InverterState(restart_s=now_s)),
        ),
    )


def step(state: State, snapshot: Snapshot, now: Now) -> tuple[State, tuple[Command, ...]]:
    """One cycle: the new state, and every command that is to hold until the next."""
    site, now_s = state.site, now.monotonic_s
    dt_s = min(now_s - state.at_s, _LONGEST_STEP_S)
    slow = state.dispatch_due or now_s - state.dispatch.at_s >= DISPATCH_PERIOD_S - site.control.period_s / 2
    state, seen, vote = perceive(state, snapshot, now, dt_s, slow)
    site = state.site
    if slow:
        state, seen = _step_slowly(state, snapshot, seen, now)

    protection, regulation, decided, on_bus = Protection(), Regulation(), state.dispatch, state.on_bus
    if mode_of(site, state.modes) in _ACTING and not state.changeover.changing:
        bus_site, bus, on_bus = only_the_bus(state.layout, seen)
        check = state.cross_check
        if check.frequency.wrong or not check.holds_frequency_back:
            alone = gate_alone(bus_site, bus, state.ballast)
            protection = protect(bus_site, state.protection, bus, alone, now_s, dt_s)
        if protection.relief_kw and not runaway.needs_its_load(site, state.ballast, seen):
            feeders = shed_at_once(
                site,
                decided.feeders,
                decided.demand.feeder_kw,
                protection.relief_kw,
                protection.reason,
                now_s,
                seen.load_kw,
                drawn_kw=protection.drawn_kw,
            )
            decided = decided._replace(feeders=feeders)
        if not check.holds_frequency_back:
            regulation = regulate(
                bus_site, state.regulation, bus, decided, _scarcest(state), state.ballast, dt_s
            )

    state = state._replace(
        at_s=now_s,
        vote=vote,
        dispatch=decided,
        protection=protection,
        regulation=regulation,
        dispatch_due=False,
        observation=seen,
        on_bus=on_bus,
    )
    if slow or protection.relief_kw:
        state = state._replace(status=report(state, now))
    commands = commands_for(state, now_s)
    if state.layout.pulses:
        commands, pulsing = once_each(commands, state.pulsing)
        state = state._replace(pulsing=pulsing)
    return state, commands


def _scarcest(state: State) -> River:
    """All running turbines get the same gate, so the one with the least water sets its limit."""
    if not state.other_rivers:
        return state.river
    running = [river for name, river in machines.rivers(state).items() if name in state.on_bus]
    return min(running or [state.river], key=lambda river: river.most_gate_pu)


def _sense(state: State, seen: Observation, now: Now, dt_s: float) -> tuple[State, Observation]:
    """Add what no instrument shows: what sun and river could give, and each source's report."""
    site, layout, changeover = state.site, state.layout, state.changeover
    potential = weigh_potential(site, state.potential, seen, state.regulation.fast.curtailing, now, dt_s)
    rivers, available_kw = machines.watch_turbines(state, seen, potential.usual_flow_pu, dt_s)
    ballast = watch_ballast(site, state.ballast, seen, dt_s)
    trusted = changeover.changing or (changeover.closed and seen.energised is not False)
    seen = machines.with_available(
        seen,
        available_kw,
        pv_available_kw=potential.pv_available_kw,
        pv_usual_kw=potential.usual_pv_kw if now.clock_set and site.sun else None,
        ballast_working_share=ballast.working_share,
        changing_to=changeover.source if trusted else "",
    )
    seen = seen._replace(sources=report_sources(layout, seen, state.beliefs))
    runs = genset_runs(site, state.dispatch) if site.genset else {}
    called = [name for name, run in runs.items() if run.sequence.run_requested]
    beliefs = remember(layout, state.beliefs, seen, dt_s, called)
    return state._replace(
        potential=potential, ballast=ballast, beliefs=beliefs, **machines.kept(rivers)
    ), seen


def _step_slowly(state: State, snapshot: Snapshot, seen: Observation, now: Now) -> tuple[State, Observation]:
    site, layout, now_s = state.site, state.layout, now.monotonic_s
    dt_s = min(now_s - state.dispatch.at_s, _LONGEST_STEP_S)
    modes = expire(state.modes, now_s)
    mode = mode_of(site, modes)
    state, seen = _sense(state, seen, now, dt_s)
    state, seen = bars.watch(state, snapshot, seen, mode is not Mode.MONITOR, now_s, dt_s)
    if mode in _ACTING:
        state = recover(state, seen, now_s, dt_s)
        black_start = state.black_start
        held = black_start.step is Step.OPENING or black_start.waits_for_operator
        starting = black_start.ready if black_start.step is Step.STARTING else frozenset()
        turbines = machines.supervise_turbines(state, seen, machines.rivers(state), held, now_s, dt_s)
        if held:
            inverters = {
                name: was._replace(run=None, in_black_start=False)
                for name, was in machines.inverters(state).items()
            }
        else:
            inverters = machines.supervise_inverters(state, seen, starting, now_s, dt_s)
    else:
        black_start = BlackStart(held=state.black_start.held)
        turbines = {name: was._replace(run=None, reason="") for name, was in machines.turbines(state).items()}
        inverters = dict.fromkeys(machines.inverters(state), UNSUPERVISED)
    state = state._replace(modes=modes, black_start=black_start, **machines.kept(None, turbines, inverters))
    state = state._replace(
        dispatch=dispatch(site, state.dispatch, seen, now, state.plan, directives_for(state, mode))
    )

    if layout.behind_changeover:
        state = state._replace(
            changeover=change_over(state, seen, now_s) if mode in _ACTING else ChangeoverState()
        )
    if layout.wires:
        test = (
            check_live_contact(layout, state.contact_test, seen, dt_s) if mode in _ACTING else ContactTest()
        )
        state = state if test == state.contact_test else state._replace(contact_test=test)
    if layout.on_input:
        state = state._replace(
            input_limit=limit_input(site, state.input_limit, seen, state.dispatch.demand.served_kw, dt_s)
        )
    if layout.turbines:
        gate_drives, valves = machines.tend_gates(state, seen, mode in _ACTING, now_s, dt_s)
        if gate_drives or valves or state.gate_drives or state.valves:
            state = state._replace(gate_drives=gate_drives, valves=valves)
    return state, seen
