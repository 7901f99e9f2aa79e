"""Which gensets should run, and each one's way through its sequence."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

from controller.control.dispatch.genset_causes import Debounce, Situation, debounce
from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sequences.genset import GensetState, Phase, Wish, step_genset
from controller.models.dispatch_rules import CAPACITY_MARGIN

JOINING_S = 90.0
"""How long a running genset may take to synchronise, or to be accepted by an inverter."""
_SMALLER_MARGIN = 1.15
"""A genset that is not running yet must be this much larger than the need, or the choice would hunt."""
_ANOTHER = Wish(False, "another source fits the load better")
_BARRED = Wish(False, "it waits for a person", at_once=True)


class GensetRun(NamedTuple):
    sequence: GensetState = GensetState()
    debounce: Debounce = Debounce()
    idle_for_s: float = 0.0
    """How long it has run for the village, and given it nothing."""

    @property
    def not_supplying(self) -> bool:
        """Whether it has been idle for longer than it needs to connect."""
        return self.idle_for_s >= JOINING_S

    @property
    def wanted(self) -> bool:
        """Whether it runs, or is being started."""
        return self.sequence.phase in (Phase.STARTING, Phase.RETRY_PAUSE, Phase.WARM_UP, Phase.RUNNING)


def usable(report: SourceReport, run: GensetRun, seen: Observation) -> bool:
    """Whether it runs for the village, or can be made to."""
    state = run.sequence
    if report.barred:
        return False
    if report.state is SourceState.RUNNING or report.supplying:
        return not run.not_supplying and not (state.low_fuel and state.phase is not Phase.BY_HAND)
    # A crank that fails shows as a trip, and is the sequence's business until it gives up.
    healthy = report.state is SourceState.STOPPED or state.phase in (Phase.STARTING, Phase.RETRY_PAUSE)
    return healthy and report.startable and state.phase is not Phase.LOCKED_OUT and not state.low_fuel


def least_failed(offers: Sequence[SourceReport], runs: Mapping[str, GensetRun]) -> list[SourceReport]:
    """On a dead bus, a genset that has failed to start does not get its second try before the others."""
    failures = {
        name: run.sequence.attempts - (run.sequence.phase is Phase.STARTING)
        if run.sequence.phase in (Phase.STOPPED, Phase.STARTING, Phase.RETRY_PAUSE)
        else 0
        for name, run in runs.items()
    }
    fewest = min((failures[offer.name] for offer in offers if offer.name in runs), default=0)
    return [offer for offer in offers if failures.get(offer.name, 0) <= fewest]


def choose_gensets(offers: Sequence[SourceReport], wanted: frozenset[str], need_kw: float) -> frozenset[str]:
    """The smallest genset that carries the need alone, or else the largest and as many more as it takes."""
    chosen: set[str] = set()
    left = sorted(offers, key=lambda offer: offer.could_kw)
    while left:
        fitting = (
            offer
            for offer in left
            if CAPACITY_MARGIN * offer.could_kw
            >= need_kw * (1.0 if offer.name in wanted else _SMALLER_MARGIN)
        )
        offer = next(fitting, left[-1])
        chosen.add(offer.name)
        left.remove(offer)
        need_kw -= CAPACITY_MARGIN * offer.could_kw
        if need_kw <= 0:
            break
    return frozenset(chosen)


def release(run: GensetRun) -> GensetRun:
    """While Mebrat only monitors. What the genset does is taken as found later, but a lock-out stays."""
    state = run.sequence
    return GensetRun(
        state if state.phase is Phase.LOCKED_OUT else state._replace(phase=Phase.UNKNOWN, reason="")
    )


def step_gensets(
    runs: Mapping[str, GensetRun],
    at: Situation,
    seen: Observation,
    wish: Wish,
    ordered: Wish | None,
    chosen: frozenset[str],
    decided: bool = False,
) -> dict[str, GensetRun]:
    """The `chosen` follow the wish, and the others stop. `decided` says that it has had its delay already."""
    stepped = {}
    for report in seen.sources:
        if (run := runs.get(report.name)) is None:
            continue
        own, mine = seen.of(report.name), report.name in chosen
        waiting = run.debounce
        if run.sequence.phase is Phase.UNKNOWN and own.genset_running:
            waiting = Debounce(Wish(True, "it was already running"))
        own_wish = wish if mine or not wish.run else _ANOTHER._replace(at_once=decided)
        # The delay before a stop spares an engine that runs. One that has not started is not cranked again.
        needless = run.sequence.phase is Phase.RETRY_PAUSE and not own_wish.run
        waiting = Debounce(own_wish) if decided or needless else debounce(waiting, own_wish, at)
        own_wish = ordered if ordered and (mine or not ordered.run) else waiting.wish
        own_wish = _BARRED if report.barred else own_wish
        state = step_genset(at.site.control.genset, run.sequence, own_wish, own, at.now.monotonic_s, at.dt_s)
        # Behind a changeover it is the contactor's turn, and with no load a genset has nothing to give.
        expected = state.phase is Phase.RUNNING and report.connection != "changeover" and at.dt_s < JOINING_S
        # An urgent start skips the warm-up here, but a panel or an inverter keeps its own.
        warm = at.now.monotonic_s - state.started_s >= at.site.control.genset.warm_up_s
        idle = expected and warm and report.state is SourceState.RUNNING and not report.supplying
        stepped[report.name] = GensetRun(state, waiting, held_for_s(run.idle_for_s, idle, at.dt_s))
    return stepped


def leading(runs: Mapping[str, GensetRun]) -> GensetState:
    """The genset that stands for all: one that is asked to run, else one that turns, else one that could."""
    order = {Phase.RUNNING: 0, Phase.WARM_UP: 1, Phase.STARTING: 2, Phase.LOCKED_OUT: inf, Phase.UNKNOWN: 9}
    states = (run.sequence for run in runs.values())
    return min(states, key=lambda state: order.get(state.phase, 8 if state.phase is Phase.STOPPED else 3))
