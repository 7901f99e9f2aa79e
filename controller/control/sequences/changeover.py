"""Moving the village from one source to another, break before make.

    settled -> opening -> break -> closing -> settled

No contactor is told to close until every one shows that it is open and the bus is not live.
"""

from collections.abc import Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

from controller.site.plant import Changeover

_RETRY_S = 1800.0


class Stage(StrEnum):
    UNKNOWN = "unknown"
    SETTLED = "settled"
    OPENING = "opening"
    BREAK = "break"
    CLOSING = "closing"


class ChangeoverState(NamedTuple):
    stage: Stage = Stage.UNKNOWN
    since_s: float = 0.0
    source: str = ""
    """The one that is connected, or is to be."""
    previous: str = ""
    planned: bool = False
    """The bus was live when the change began, so its short break is no blackout."""
    welded: str = ""
    """A contactor that did not open."""
    failed_s: Mapping[str, float] = MappingProxyType({})
    """When each contactor last failed to move, or its source to light the bus."""
    powerless: frozenset[str] = frozenset()
    """Those of `failed_s` whose contactor closed."""
    dark_s: float | None = None
    """Since when the bus has been dead with the contactor closed on a source that is said to run."""

    @property
    def changing(self) -> bool:
        """Whether a change from one source to another is in progress."""
        return self.stage in (Stage.OPENING, Stage.BREAK, Stage.CLOSING)

    @property
    def closed(self) -> str:
        """The contactor that is told to be closed, if any."""
        return self.source if self.stage in (Stage.SETTLED, Stage.CLOSING) else ""

    def unusable(self, names: tuple[str, ...]) -> frozenset[str]:
        """The sources that cannot be connected now."""
        return frozenset(names) - {self.welded} if self.welded else frozenset(self.failed_s)


def _forget(state: ChangeoverState, contacts: Mapping[str, bool | None], now_s: float) -> ChangeoverState:
    failed_s = {name: at_s for name, at_s in state.failed_s.items() if now_s - at_s < _RETRY_S}
    welded = state.welded if state.welded in failed_s and contacts[state.welded] is not False else ""
    return state._replace(failed_s=failed_s, welded=welded, powerless=state.powerless.intersection(failed_s))


def watch_source(rules: Changeover, state: ChangeoverState, dark: bool, now_s: float) -> ChangeoverState:
    """Give up a connected source that is said to run, while the bus stays `dark`."""
    if not dark or state.stage is not Stage.SETTLED or state.source in state.failed_s:
        return state if state.dark_s is None else state._replace(dark_s=None)
    if state.dark_s is None:
        return state._replace(dark_s=now_s)
    if now_s - state.dark_s < rules.confirm_s:
        return state
    failed_s, powerless = {**state.failed_s, state.source: now_s}, state.powerless | {state.source}
    return state._replace(failed_s=failed_s, powerless=powerless, dark_s=None)


def step_changeover(
    rules: Changeover,
    state: ChangeoverState,
    contacts: Mapping[str, bool | None],
    wanted: str,
    energised: bool | None,
    now_s: float,
) -> ChangeoverState:
    """`wanted` is the chosen source once it is ready, and else empty. `contacts` is the feedback of each."""
    state = _forget(state, contacts, now_s) if state.failed_s else state
    shown = [name for name, closed in contacts.items() if closed]
    known, elapsed_s = None not in contacts.values(), now_s - state.since_s

    def go(stage: Stage, source: str = state.source) -> ChangeoverState:
        return state._replace(stage=stage, since_s=now_s, source=source)

    def fail(name: str) -> Mapping[str, float]:
        return {**state.failed_s, name: now_s}

    if state.stage is Stage.UNKNOWN:
        return go(Stage.SETTLED, shown[0] if shown else "") if known else state
    if state.stage is Stage.SETTLED:
        # A live bus with every contact open means that the closed contactor's feedback is broken.
        there = shown == [state.source] or (not shown and energised is True)
        if known and wanted and not state.welded and (wanted != state.source or not there):
            return go(Stage.OPENING, wanted)._replace(previous=state.source, planned=energised is True)
    elif state.stage is Stage.OPENING:
        if known and not shown and energised is not True:
            return go(Stage.BREAK)
        if elapsed_s >= rules.confirm_s:
            stuck = shown[0] if shown else state.previous
            return go(Stage.SETTLED, stuck)._replace(welded=stuck, failed_s=fail(stuck) if stuck else {})
    elif state.stage is Stage.BREAK:
        if shown or energised is True:
            return go(Stage.OPENING)
        if elapsed_s >= rules.break_s:
            target = wanted if wanted and wanted not in state.failed_s else state.previous
            return go(Stage.CLOSING if target else Stage.SETTLED, target)
    elif shown == [state.source] or (elapsed_s >= rules.confirm_s and (energised is True or not known)):
        return go(Stage.SETTLED)
    elif elapsed_s >= rules.confirm_s:
        back = "" if state.previous == state.source or state.previous in state.failed_s else state.previous
        return go(Stage.OPENING, back)._replace(previous=back, failed_s=fail(state.source))
    return state
