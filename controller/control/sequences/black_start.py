"""Bringing a dead bus back, as a table of transitions.

    idle -> opening-feeders -> starting-source -> stabilising -> restoring-feeders -> idle

An operator's hold stops it before a source is started and between feeders. Opening feeders is never held.
Critical feeders stay closed, unless the sources trip with nothing else on. If the bus dies again it begins
anew. After too many failures in a row it rests for a while, or until another source becomes ready.
"""

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple

from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation
from controller.site.schema import Site

_DEAD_S = 2.0
_OPENING_S = (0.5, 10.0)
_START_TIMEOUT_S = 150.0
_STEADY_HZ = 0.5
_STEADY_S = 5.0
_STABILISE_TIMEOUT_S = 60.0
_TRIPPED_TIMEOUT_S = 15.0
_PROVEN_S = 60.0
_TRIPS_TO_ISOLATE = 2


class Step(StrEnum):
    IDLE = ""
    OPENING = "opening-feeders"
    WAITING = "waiting-for-a-source"
    STARTING = "starting-source"
    STABILISING = "stabilising"
    RESTORING = "restoring-feeders"
    FAILED = "failed"


SOURCES_HELD = frozenset({Step.OPENING, Step.WAITING, Step.FAILED})
FEEDERS_HELD = SOURCES_HELD | {Step.STARTING, Step.STABILISING}

REASONS = {
    Step.IDLE: "The black start is over",
    Step.OPENING: "Black start: opening the feeders",
    Step.WAITING: "Black start: waiting until a source can be started",
    Step.STARTING: "Black start: starting a source",
    Step.STABILISING: "Black start: waiting for steady frequency",
    Step.RESTORING: "Black start: bringing the feeders back one at a time",
    Step.FAILED: "Black start failed; it will be tried again later, or on a reset",
}


class BlackStart(NamedTuple):
    step: Step = Step.IDLE
    since_s: float = 0.0
    held: bool = False
    attempts: int = 0
    dead_for_s: float = 0.0
    steady_for_s: float = 0.0
    live_for_s: float = 0.0
    trips: int = 0
    """Attempts in a row in which a source started, and tripped on the critical feeders alone."""
    ready: frozenset[str] = frozenset()
    """The sources that could be started when the step began."""
    cleared: bool = False
    """In this step, a source has been seen without a trip. Some inverters clear theirs only by themselves."""

    @property
    def isolating(self) -> bool:
        """The critical feeders are opened too, since one of them may be what trips the sources."""
        return self.trips >= _TRIPS_TO_ISOLATE

    @property
    def waits_for_operator(self) -> bool:
        """Whether an operator holds the black start before it starts a source."""
        return self.held and self.step in SOURCES_HELD


class _Facts(NamedTuple):
    site: Site
    state: BlackStart
    live: bool
    feeders_open: bool
    source_ready: bool
    restored: bool
    elapsed_s: float
    tripped: bool
    new_source: bool

    @property
    def start_failed(self) -> bool:
        return self.elapsed_s >= (_TRIPPED_TIMEOUT_S if self.tripped else _START_TIMEOUT_S)

    @property
    def dead(self) -> bool:
        return self.state.dead_for_s >= _DEAD_S

    @property
    def exhausted(self) -> bool:
        return self.state.attempts >= self.site.control.black_start.max_attempts


_Row = tuple[Callable[[_Facts], bool], Step]
_IF_DEAD: tuple[_Row, ...] = (
    (lambda f: f.dead and f.exhausted, Step.FAILED),
    (lambda f: f.dead, Step.OPENING),
)
_IF_LIVE: _Row = (lambda f: f.live, Step.STABILISING)

TRANSITIONS: dict[Step, tuple[_Row, ...]] = {
    Step.IDLE: _IF_DEAD,
    # A relay board that does not answer must not keep the clinic dark for ever.
    Step.OPENING: (_IF_LIVE, (lambda f: f.elapsed_s >= _OPENING_S[0 if f.feeders_open else 1], Step.WAITING)),
    Step.WAITING: (_IF_LIVE, (lambda f: f.source_ready and not f.state.held, Step.STARTING)),
    Step.STARTING: (
        _IF_LIVE,
        (lambda f: f.state.held, Step.WAITING),
        (lambda f: f.start_failed and f.exhausted, Step.FAILED),
        (lambda f: f.start_failed, Step.OPENING),
    ),
    Step.STABILISING: (
        *_IF_DEAD,
        (lambda f: f.state.steady_for_s >= _STEADY_S or f.elapsed_s >= _STABILISE_TIMEOUT_S, Step.RESTORING),
    ),
    Step.RESTORING: (*_IF_DEAD, (lambda f: f.restored and not f.state.held, Step.IDLE)),
    Step.FAILED: (
        _IF_LIVE,
        (lambda f: f.new_source or f.elapsed_s >= f.site.control.black_start.retry_s, Step.OPENING),
    ),
}


def step_black_start(
    site: Site,
    state: BlackStart,
    seen: Observation,
    source_ready: bool,
    last_restored_s: float,
    now_s: float,
    dt_s: float,
    ready: frozenset[str] = frozenset(),
    tripped: bool = False,
) -> BlackStart:
    """`ready` names the sources that could be started. `tripped` says that each of them shows a trip."""
    if state.step is Step.IDLE and seen.energised is not False and not (state.dead_for_s or state.attempts):
        return state
    # With hardly any load, a genset stands at the top of its droop.
    droop_hz = (
        site.genset.droop_pct / 100 * site.site.frequency_hz if site.genset and seen.genset_alone else 0
    )
    steady = -_STEADY_HZ <= (seen.frequency_hz or 0.0) - site.site.frequency_hz <= _STEADY_HZ + droop_hz
    state = state._replace(
        dead_for_s=held_for_s(state.dead_for_s, seen.energised is False, dt_s),
        steady_for_s=held_for_s(state.steady_for_s, steady, dt_s),
        live_for_s=held_for_s(state.live_for_s, seen.energised is not False, dt_s),
        cleared=state.cleared or not tripped,
    )
    if state.live_for_s >= _PROVEN_S:
        state = state._replace(attempts=0, trips=0)
    switched = (
        seen.feeders_closed.get(name)
        for name, feeder in site.feeders.items()
        if feeder.relay and (state.isolating or not feeder.critical)
    )
    quiet_s = now_s - max(last_restored_s, state.since_s)
    facts = _Facts(
        site,
        state,
        live=seen.energised is True,
        feeders_open=all(closed is False for closed in switched),
        source_ready=source_ready,
        restored=quiet_s >= 3 * site.control.shedding.restore_interval_s,
        elapsed_s=now_s - state.since_s,
        tripped=tripped and bool(ready) and state.cleared,
        new_source=not ready <= state.ready,
    )
    step = next((step for condition, step in TRANSITIONS[state.step] if condition(facts)), None)
    if step is None:
        return state
    anew = state.step is Step.FAILED and step is Step.OPENING
    attempts = 0 if anew else state.attempts + (step is Step.STARTING)
    unloaded = state.step is Step.RESTORING and last_restored_s <= state.since_s
    collapsed = state.step is Step.STABILISING or unloaded or (state.step is Step.STARTING and facts.tripped)
    trips = 0 if step is Step.FAILED else state.trips + (collapsed and step is Step.OPENING)
    held = state.held or (step is Step.OPENING and not site.control.black_start.automatic)
    return state._replace(
        step=step, since_s=now_s, attempts=attempts, held=held, trips=trips, ready=ready, cleared=False
    )
