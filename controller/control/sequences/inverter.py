"""Getting a stopped or tripped battery inverter back, without fighting its protection."""

from math import inf
from typing import NamedTuple

from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation

_RETRY_AFTER_S = 300.0
_MAX_RETRY_AFTER_S = 6 * 3600.0
_OFF_S = 3.0
_ON_S = 30.0


class InverterState(NamedTuple):
    run: bool | None = None
    """None while it needs no command."""
    down_for_s: float = 0.0
    retry_after_s: float = _RETRY_AFTER_S
    restart_s: float = -inf
    reason: str = ""
    in_black_start: bool = False


UNSUPERVISED = InverterState(down_for_s=_RETRY_AFTER_S)
"""While Mebrat only monitors or is stopped. An inverter found off when control resumes is started at once."""


def supervise_inverter(
    state: InverterState, seen: Observation, black_start: bool, now_s: float, dt_s: float
) -> InverterState:
    """When to switch an inverter off and on. Only a tripped one is switched off, since that clears a trip."""
    if seen.inverter_online:
        proven = now_s - state.restart_s > _MAX_RETRY_AFTER_S
        return (
            InverterState()
            if proven
            else state._replace(run=None, down_for_s=0.0, reason="", in_black_start=False)
        )
    if seen.inverter_online is None or "inverter.run" not in seen.controls:
        # The clock of a restart stands still, so that an inverter that was switched off is switched on again.
        paused_s = dt_s if now_s - state.restart_s < _ON_S else 0.0
        return state._replace(run=None, restart_s=state.restart_s + paused_s, reason="")
    down_for_s = held_for_s(state.down_for_s, True, dt_s)
    if black_start and not state.in_black_start:
        state = state._replace(restart_s=now_s, run=None)
    elif down_for_s >= state.retry_after_s:
        state = InverterState(None, 0.0, min(2 * state.retry_after_s, _MAX_RETRY_AFTER_S), now_s)
        down_for_s = 0.0
    since_s = now_s - state.restart_s
    state = state._replace(down_for_s=down_for_s, in_black_start=black_start)
    if since_s >= _ON_S and not black_start:
        return state._replace(run=None, reason="The inverter is off; it will be tried again")
    clearing = since_s < _OFF_S and bool(seen.inverter_tripped) and state.run is not True
    reason = "Starting the inverter for the black start" if black_start else "Restarting the inverter"
    return state._replace(run=not clearing, reason=reason)
