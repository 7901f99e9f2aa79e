"""The genset's sequence, as a table of transitions.

    stopped -> starting -> warm-up -> running -> cool-down -> stopping -> stopped

A start that times out rests and tries again, and after the last attempt locks out until an operator resets
it. An engine started at its panel is left to whoever started it. The first row that matches is taken.
"""

from collections.abc import Callable
from enum import StrEnum
from math import inf
from typing import NamedTuple

from controller.control.sensing.observation import Observation
from controller.site.control import GensetRules

STOP_TIMEOUT_S = 600.0
_LOW_FUEL_HYSTERESIS_PCT = 5.0
_UNATTENDED_S = 120.0


class Phase(StrEnum):
    UNKNOWN = "unknown"
    STOPPED = "stopped"
    STARTING = "starting"
    RETRY_PAUSE = "retry-pause"
    WARM_UP = "warm-up"
    RUNNING = "running"
    COOL_DOWN = "cool-down"
    STOPPING = "stopping"
    BY_HAND = "by-hand"
    LOCKED_OUT = "locked-out"


RUN_REQUESTED = frozenset({Phase.STARTING, Phase.WARM_UP, Phase.RUNNING, Phase.COOL_DOWN})


class Wish(NamedTuple):
    run: bool = False
    reason: str = ""
    at_once: bool = False
    """Skip the warm-up, the minimum rest and the minimum run: an operator or an emergency asks."""
    urgent: bool = False
    """Skip only the warm-up."""


class GensetState(NamedTuple):
    phase: Phase = Phase.UNKNOWN
    since_s: float = 0.0
    started_s: float = -inf
    stopped_s: float = -inf
    attempts: int = 0
    low_fuel: bool = False
    stopped_unasked: bool = False
    reason: str = ""

    @property
    def run_requested(self) -> bool:
        """Whether the start signal is on."""
        return self.phase in RUN_REQUESTED


class _Facts(NamedTuple):
    rules: GensetRules
    state: GensetState
    wish: Wish
    seen: Observation
    now_s: float
    dt_s: float

    def waited(self, duration_s: float) -> bool:
        # Half a step early, so that a coarse step does not stretch a short wait to its own length.
        return self.now_s - self.state.since_s + self.dt_s / 2 >= duration_s

    @property
    def turning(self) -> bool:
        return self.seen.genset_running is True

    @property
    def still(self) -> bool:
        return self.seen.genset_running is False

    @property
    def in_manual(self) -> bool:
        return self.seen.genset_auto is False

    @property
    def may_start(self) -> bool:
        ready = self.still and "genset.run" in self.seen.controls and not self.seen.genset_tripped
        return self.wish.run and ready and not self.in_manual and not self.state.low_fuel

    @property
    def rested(self) -> bool:
        return self.wish.at_once or self.now_s - self.state.stopped_s >= self.rules.min_rest_s

    @property
    def may_stop(self) -> bool:
        ran_enough = self.now_s - self.state.started_s >= self.rules.min_run_s
        return not self.wish.run and (ran_enough or self.wish.at_once)

    @property
    def out_of_attempts(self) -> bool:
        return self.state.attempts >= self.rules.max_attempts

    @property
    def crank_timed_out(self) -> bool:
        return self.now_s - self.state.since_s >= self.rules.crank_s


_Row = tuple[Callable[[_Facts], bool], Phase, str]
"""A condition, the next phase, and the reason, in which {} stands for the wish's."""

_STARTED_BY_HAND: _Row = (lambda f: f.turning, Phase.BY_HAND, "The genset was started by hand")
_WHILE_TURNING: tuple[_Row, ...] = (
    (
        lambda f: f.still and f.out_of_attempts,
        Phase.LOCKED_OUT,
        "The genset keeps stopping, so it is locked out",
    ),
    (lambda f: f.still and bool(f.seen.genset_tripped), Phase.STOPPED, "The genset's protection stopped it"),
    (lambda f: f.still, Phase.STOPPED, "The genset was stopped by hand, or stalled"),
    (lambda f: f.turning and f.in_manual, Phase.BY_HAND, "The genset was taken over by hand"),
)
_WHILE_LOADED: tuple[_Row, ...] = (
    *_WHILE_TURNING,
    (lambda f: f.state.low_fuel, Phase.COOL_DOWN, "Stopping the genset: its fuel is low"),
    (lambda f: f.may_stop, Phase.COOL_DOWN, "Stopping the genset: {}"),
)

TRANSITIONS: dict[Phase, tuple[_Row, ...]] = {
    Phase.UNKNOWN: (
        (lambda f: f.turning and f.in_manual, Phase.BY_HAND, "The genset is being run by hand"),
        (lambda f: f.turning, Phase.RUNNING, "The genset was already running"),
        (lambda f: f.still, Phase.STOPPED, "The genset is not needed"),
    ),
    Phase.STOPPED: (
        _STARTED_BY_HAND,
        (lambda f: f.may_start and f.rested, Phase.STARTING, "Starting the genset: {}"),
    ),
    Phase.STARTING: (
        (lambda f: f.turning, Phase.WARM_UP, "Warming the genset up: {}"),
        (lambda f: f.wish.at_once and not f.wish.run, Phase.STOPPING, "Start cancelled: {}"),
        (
            lambda f: f.crank_timed_out and f.out_of_attempts,
            Phase.LOCKED_OUT,
            "The genset did not start, and is locked out until it is reset",
        ),
        (lambda f: f.crank_timed_out, Phase.RETRY_PAUSE, "The genset did not start; resting the starter"),
    ),
    Phase.RETRY_PAUSE: (
        (lambda f: f.turning, Phase.WARM_UP, "Warming the genset up: {}"),
        (lambda f: f.waited(f.rules.retry_pause_s) and f.may_start, Phase.STARTING, "Trying again: {}"),
        (lambda f: f.waited(f.rules.retry_pause_s), Phase.STOPPED, "The genset is stopped"),
    ),
    Phase.WARM_UP: (
        *_WHILE_LOADED,
        (
            lambda f: f.wish.urgent or f.waited(f.rules.warm_up_s),
            Phase.RUNNING,
            "The genset is running: {}",
        ),
    ),
    Phase.RUNNING: _WHILE_LOADED,
    Phase.COOL_DOWN: (
        (lambda f: f.still, Phase.STOPPED, "The genset is stopped"),
        (lambda f: f.wish.run and not f.state.low_fuel, Phase.RUNNING, "The genset is needed again: {}"),
        (lambda f: f.waited(f.rules.cool_down_s), Phase.STOPPING, "The genset has cooled down: {}"),
    ),
    Phase.STOPPING: (
        (lambda f: f.still, Phase.STOPPED, "The genset is stopped"),
        (lambda f: f.turning and f.in_manual, Phase.BY_HAND, "The genset was taken over by hand"),
    ),
    Phase.BY_HAND: (
        (lambda f: f.still, Phase.STOPPED, "The genset was stopped by hand"),
        (lambda f: f.turning and f.wish.run and not f.in_manual, Phase.RUNNING, "The genset is running: {}"),
    ),
    Phase.LOCKED_OUT: (
        (lambda f: f.turning and f.in_manual, Phase.BY_HAND, "The genset was started by hand"),
    ),
}


def _enter(state: GensetState, phase: Phase, reason: str, now_s: float, dt_s: float) -> GensetState:
    was = state.phase
    state = state._replace(phase=phase, since_s=now_s, reason=reason)
    if phase is Phase.STARTING:
        return state._replace(attempts=state.attempts + 1, started_s=now_s, stopped_unasked=False)
    if phase is Phase.WARM_UP:
        # It caught at some time in the last step; a long step means that it has run for most of it.
        return state._replace(started_s=now_s if dt_s < 60 else state.started_s)
    if phase is Phase.BY_HAND or (phase is Phase.RUNNING and was is Phase.UNKNOWN):
        known_start = was is Phase.UNKNOWN and state.started_s > state.stopped_s
        return state._replace(
            started_s=state.started_s if known_start else now_s, attempts=0, stopped_unasked=False
        )
    if phase is Phase.STOPPED and was not in (Phase.UNKNOWN, Phase.RETRY_PAUSE):
        stopped_s = now_s if dt_s < 60 else now_s - dt_s
        return state._replace(stopped_s=stopped_s, stopped_unasked=was in (Phase.WARM_UP, Phase.RUNNING))
    if phase is Phase.LOCKED_OUT:
        return state._replace(stopped_unasked=was is not Phase.STARTING)
    if phase is Phase.COOL_DOWN:
        return state._replace(attempts=0)
    return state


def step_genset(
    rules: GensetRules, state: GensetState, wish: Wish, seen: Observation, now_s: float, dt_s: float
) -> GensetState:
    """Move the start and stop sequence on by one step, within its timers."""
    if seen.fuel_pct is not None:
        low_fuel = seen.fuel_pct <= rules.low_fuel_pct + (_LOW_FUEL_HYSTERESIS_PCT if state.low_fuel else 0)
        if low_fuel != state.low_fuel:
            state = state._replace(low_fuel=low_fuel)
    # Only a run that lasts counts as a good start, or an engine that stalls would be cranked for ever.
    if state.attempts and state.phase is Phase.RUNNING and now_s - state.started_s >= 600:
        state = state._replace(attempts=0)
    for _ in Phase:
        facts = _Facts(rules, state, wish, seen, now_s, dt_s)
        row = next((row for row in TRANSITIONS[state.phase] if row[0](facts)), None)
        if row is None:
            break
        state = _enter(state, row[1], row[2].format(wish.reason), now_s, dt_s)
    return state


def clear_of_blame(state: GensetState, now_s: float) -> GensetState:
    """A feeder caused its stalls. A lock-out for them is lifted, unless a person may have come by now."""
    if state.phase is Phase.LOCKED_OUT and state.stopped_unasked and now_s - state.since_s < _UNATTENDED_S:
        return reset_genset(state)
    return state._replace(attempts=0)


def reset_genset(state: GensetState) -> GensetState:
    """Clear the lock-out and the count of failed starts."""
    phase = Phase.UNKNOWN if state.phase is Phase.LOCKED_OUT else state.phase
    return state._replace(phase=phase, attempts=0, stopped_unasked=False)
