"""What a black start, a changeover and the operator's orders ask of dispatch."""

from controller.control import machines
from controller.control.dispatch.energy import Directives, genset_runs
from controller.control.dispatch.feeders import blame_blackout
from controller.control.dispatch.gensets import GensetRun, usable
from controller.control.dispatch.switchboard import Off
from controller.control.modes import FEEDER, GENSET
from controller.control.safety.bars import barred_feeders, locked_machines
from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sequences.black_start import FEEDERS_HELD, REASONS, Step, step_black_start
from controller.control.sequences.changeover import ChangeoverState, Stage, step_changeover, watch_source
from controller.control.sequences.genset import Phase, Wish, clear_of_blame
from controller.control.sequences.turbine import waits_for_operator, water_enough
from controller.control.sources.kinds import KINDS
from controller.control.state import State
from controller.control.status import Mode

STOPPED = "The operator has stopped the plant"
_SUNLIT_RATIO = 0.05
_CARRYING_RATIO = 2.0
_SUSPECT_WAIT_S = 30.0
"""Before a feeder that may trip the source again. Inverters give up after a few trips in quick succession."""


def _battery_can_start(state: State, seen: Observation) -> bool:
    """A flat battery is worth a start if its chargers can carry the clinic, or if that lets it be charged."""
    site, soc_pct = state.site, state.dispatch.battery.soc_pct
    if site.battery is None:
        return False
    sunlit = site.pv is not None and (seen.pv_usual_kw or 0.0) > _SUNLIT_RATIO * site.pv.rated_kw
    fed = any(s.connection == "inverter-input" and s.state is SourceState.RUNNING for s in seen.sources)
    charged = (soc_pct is None or soc_pct > site.battery.min_soc_pct) and seen.discharge_limit_a != 0
    charging_kw = sum(source.least_kw for source in seen.sources if source.connection == "battery")
    carried = charging_kw > _CARRYING_RATIO * state.dispatch.demand.critical_kw > 0
    return charged or fed or carried or (sunlit and site.pv is not None and site.pv.coupling == "ac")


def ready_sources(state: State, seen: Observation) -> frozenset[str]:
    """The sources that Mebrat could start now to form the grid."""
    layout, runs = state.layout, genset_runs(state.site, state.dispatch)

    def ready(source: SourceReport) -> bool:
        if source.name in runs:
            return usable(source, runs[source.name], seen)
        if source.stores:
            return _battery_can_start(state, seen)
        name = source.name
        if name in layout.others:
            return True
        waiting = waits_for_operator(state.site, machines.turbines(state)[name])
        return water_enough(layout.turbines[name], machines.rivers(state)[name]) and not waiting

    return frozenset(s.name for s in seen.sources if s.forms_grid and s.startable and ready(s))


def recover(state: State, seen: Observation, now_s: float, dt_s: float) -> State:
    """Take the black start one step on. A feeder that has just killed the bus is barred first."""
    site, was, decided = state.site, state.black_start, state.dispatch
    if state.changeover.changing and state.changeover.planned:
        return state
    dead = seen.energised is False
    if dead and not was.dead_for_s and decided.demand.feeder_kw and was.step in (Step.IDLE, Step.RESTORING):
        feeders = blame_blackout(site, decided.feeders, decided.demand.feeder_kw, now_s, was.isolating)
        if feeders is not decided.feeders:
            # The sources are not at fault, so none of their attempts is used up.
            gensets = {
                n: run._replace(sequence=clear_of_blame(run.sequence, now_s))
                for n, run in decided.gensets.items()
            }
            decided = decided._replace(
                feeders=feeders, genset=clear_of_blame(decided.genset, now_s), gensets=gensets
            )
            was = was._replace(attempts=0, trips=0)
            turbines = {n: t._replace(resets_s=t.resets_s[:-1]) for n, t in machines.turbines(state).items()}
            state = state._replace(**machines.kept(None, turbines))
    ready = ready_sources(state, seen) if dead else frozenset()
    tripped = all(s.state is SourceState.TRIPPED for s in seen.sources if s.name in ready and not s.renewable)
    tripped = tripped and not any(s.renewable for s in seen.sources if s.name in ready)
    black_start = step_black_start(
        site, was, seen, bool(ready), decided.feeders.restored_s, now_s, dt_s, ready, tripped
    )
    if black_start is state.black_start and decided is state.dispatch:
        return state
    if black_start.step is Step.RESTORING and was.step is not Step.RESTORING:
        # The critical feeders have just come on, so the next waits its usual time.
        restored_s = now_s + _SUSPECT_WAIT_S * black_start.isolating
        decided = decided._replace(feeders=decided.feeders._replace(restored_s=restored_s))
    return state._replace(black_start=black_start, dispatch=decided)


def _worth_connecting(source: SourceReport, run: GensetRun | None, dead: bool) -> bool:
    """On a dead bus, closing its contactor also finds out a source whose instruments may be wrong."""
    if run is None:
        return source.state is SourceState.RUNNING or (dead and source.state is SourceState.UNKNOWN)
    if run.sequence.phase is Phase.STARTING:
        return dead and run.sequence.attempts > 1
    return source.state is SourceState.RUNNING and run.sequence.phase in (Phase.RUNNING, Phase.BY_HAND)


def change_over(state: State, seen: Observation, now_s: float) -> ChangeoverState:
    """Move towards the source that dispatch has chosen, once it is ready for load."""
    layout, chosen, was = state.layout, state.dispatch.selection.source, state.changeover
    locked = locked_machines(state)
    if was.source in locked:
        was = was._replace(source="", stage=Stage.SETTLED if was.stage is Stage.CLOSING else was.stage)
    if was.previous in locked:
        was = was._replace(previous="")
    contacts = {
        name: seen.of(name).field(KINDS[layout.sources[name].role].connected_field)
        for name in layout.behind_changeover
    }
    run = state.dispatch.gensets.get(chosen)
    dead = seen.energised is False or (was.changing and not was.planned)
    ready = any(_worth_connecting(source, run, dead) for source in seen.sources if source.name == chosen)
    # An urgent start skips the warm-up here, but a panel keeps its own.
    warm = run is None or now_s - run.sequence.started_s >= state.site.control.genset.warm_up_s
    dark = ready and warm and chosen == was.source and seen.energised is False
    was = watch_source(state.site.changeover, was, dark, now_s)
    # On a dead bus the feeders open first.
    step = state.black_start.step
    early = seen.energised is False and not state.changeover.changing and step in (Step.IDLE, Step.OPENING)
    if not chosen:
        # With no source ready it rests on a turbine, which a person may start at any time.
        chosen, ready = (
            next((name for name in layout.turbines if name not in {*was.failed_s, *locked}), ""),
            True,
        )
    wanted = chosen if ready and not early else ""
    return step_changeover(state.site.changeover, was, contacts, wanted, seen.energised, now_s)


def directives_for(state: State, mode: Mode) -> Directives:
    """What outranks economy in this step."""
    directives = _ordered(state, mode)
    if not (state.waiting_feeders or state.modes.locks):
        return directives
    barred = {name: Off(reason, by_order=True) for name, reason in barred_feeders(state).items()}
    return directives._replace(
        held_off={**directives.held_off, **barred},
        kept_on=directives.kept_on.difference(barred),
        barred=frozenset(barred),
    )


def _ordered(state: State, mode: Mode) -> Directives:
    site, black_start, changeover = state.site, state.black_start, state.changeover
    if mode is Mode.MONITOR:
        return Directives(acting=False)
    if mode is Mode.STOPPED:
        wish = Wish(False, "the operator has stopped the plant", at_once=True)
        return Directives(
            True, wish, dict.fromkeys(site.feeders, Off(STOPPED, by_order=True)), may_restore=False
        )
    unusable = changeover.unusable(state.layout.behind_changeover) if changeover.failed_s else frozenset()
    if mode is Mode.AUTOMATIC and black_start.step is Step.IDLE:
        return Directives(may_restore=not (changeover.changing or black_start.dead_for_s), unusable=unusable)

    overrides = state.modes.overrides
    feeders = {key.removeprefix(FEEDER): override.on for key, override in overrides.items() if key != GENSET}
    held_off = {
        name: Off("Off by the operator's order", by_order=True) for name, on in feeders.items() if not on
    }
    genset = None
    if GENSET in overrides:
        genset = Wish(overrides[GENSET].on, "the operator ordered it", at_once=True)
    left_closed = set()
    if black_start.step in FEEDERS_HELD:
        for name, feeder in site.feeders.items():
            # If Mebrat dies now, a source that is started by hand must still light the clinic.
            if feeder.critical and not black_start.isolating:
                left_closed.add(name)
            else:
                held_off.setdefault(name, Off("Open for the black start", shed=not feeder.deferrable))
    if black_start.waits_for_operator:
        genset = Wish(False, REASONS[black_start.step].lower(), at_once=True)
    elif black_start.step is Step.STARTING and not state.layout.behind_changeover:
        genset = genset or Wish(True, "the black start needs it", at_once=True, urgent=True)
    kept_on = frozenset(name for name, on in feeders.items() if on)
    paused = (
        (black_start.held and black_start.step is not Step.IDLE)
        or changeover.changing
        or black_start.dead_for_s
    )
    return Directives(True, genset, held_off, kept_on, not paused, frozenset(left_closed), unusable)
