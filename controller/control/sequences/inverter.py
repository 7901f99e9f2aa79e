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


UNSUPERVISED = InverterState(down_for_s=_RETRY_AFTER_S)
"""While Mebrat only monitors or is stopped. An inverter found off when control resumes is started at once."""


def supervise_inverter(
    state: InverterState, seen: Observation, black_start: bool, now_s: float, dt_s: float
) -> InverterState:
    if seen.inverter_online is not False:
        proven = now_s - state.restart_s > _MAX_RETRY_AFTER_S
        return InverterState() if proven else state._replace(run=None, down_for_s=0.0, reason="")
    if black_start:
        return state._replace(run=True, reason="Starting the inverter for the black start")
    down_for_s = held_for_s(state.down_for_s, True, dt_s)
    if down_for_s >= state.retry_after_s:
        state = InverterState(None, 0.0, min(2 * state.retry_after_s, _MAX_RETRY_AFTER_S), now_s)
        down_for_s = 0.0
    since_s = now_s - state.restart_s
    if since_s >= _ON_S:
        return state._replace(
            run=None, down_for_s=down_for_s, reason="The inverter is off; it will be tried again"
        )
    # Off, then on: that is what clears a trip.
    return state._replace(run=since_s >= _OFF_S, down_for_s=down_for_s, reason="Restarting the inverter")
