"""A gate on a raise and a lower relay: few pulses, each timed by the relay board.

The gate follows the lower of two targets: what the village needs, and what the river gives. The load
controller holds frequency meanwhile. Nothing here is a level to hold, so a dead controller leaves it still.
"""

from math import copysign, inf
from typing import NamedTuple

from controller.control.numbers import clamp, held_for_s, smooth
from controller.control.sensing.observation import Observation
from controller.control.sensing.river import head_root, held_level_pct
from controller.models.dispatch_rules import CAPACITY_MARGIN
from controller.models.hydro import kw_per_flow_pu
from controller.site.plant import Hydro

_SPILLING_PCT = 98.5
_OBSERVER_S = 25.0
_LEVEL_TIME_S = 300.0
_OPEN_PU, _WATER_PU, _SAVE_PU = 0.04, 0.03, 0.12
"""The least error that is worth a move: to open, to close for the forebay, and to close to save water."""
_SAVE_AFTER_S = 300.0
_LONGEST_MOVE_PU = 0.25
_TRY_PU = 0.1
"""While water spills, the river may give any amount more. The gate asks for this much at a time."""
_SETTLE_S = 20.0
_REVERSING_S = 0.5
_DUTY_WINDOW_S = 600.0
_SPARE = 0.8
"""Of each of the motor's limits. Moves that can wait leave the rest of the hour's for those that cannot."""
_STALLS_TO_GIVE_UP = 2
_RETRY_S = 1800.0


class GateDrive(NamedTuple):
    level_pct: float | None = None
    """With the waves filtered out."""
    inflow_pu: float | None = None
    moves: tuple[tuple[float, float], ...] = ()
    """The last hour's pulses: when, and their seconds, negative towards shut."""
    pulse_s: float = 0.0
    """To be sent in this step."""
    ready_s: float | None = None
    from_pu: float = 0.0
    travel_pu: float = 0.0
    """What the latest pulse should have done. 0 once that has been checked."""
    stalls: int = 0
    wasteful_for_s: float = 0.0
    shedding_for_s: float = 0.0
    limit_kw: float = inf
    """What the turbine will give after a closing that the forebay needs. Load is shed to it first."""
    short: bool = False
    reason: str = ""

    @property
    def stuck(self) -> bool:
        """Whether the gate has failed to move so often that Mebrat stops trying."""
        return self.stalls >= _STALLS_TO_GIVE_UP


def _follow_forebay(
    hydro: Hydro, state: GateDrive, measured_pct: float | None, flow_pu: float, dt_s: float
) -> GateDrive:
    """Predict the level from the flows, and correct both level and inflow by the probe."""
    if measured_pct is None:
        return state._replace(level_pct=None)
    if state.level_pct is None or state.inflow_pu is None:
        return state._replace(level_pct=measured_pct, inflow_pu=flow_pu)
    if state.level_pct >= _SPILLING_PCT:
        return state._replace(
            level_pct=smooth(state.level_pct, measured_pct, dt_s, _OBSERVER_S / 3), inflow_pu=flow_pu
        )
    predicted_pct = state.level_pct + 100 * (state.inflow_pu - flow_pu) * dt_s / hydro.forebay_s
    gain = dt_s / _OBSERVER_S * (measured_pct - predicted_pct)
    inflow_pu = state.inflow_pu + gain / _OBSERVER_S * hydro.forebay_s / 100
    return state._replace(level_pct=predicted_pct + 2 * gain, inflow_pu=clamp(inflow_pu, 0.0, 2.0))


def _water_allows_pu(hydro: Hydro, state: GateDrive, gate_pu: float, usual_pu: float) -> float:
    if state.level_pct is None or state.inflow_pu is None:
        # With no level, the last shortage holds, and else the site file's river.
        return min(state.inflow_pu or 1.0, usual_pu) if state.short else usual_pu
    if state.level_pct >= _SPILLING_PCT:
        return max(gate_pu + _TRY_PU, usual_pu)
    spare_pu = (state.level_pct - held_level_pct(hydro) - 1.5) / 100 * hydro.forebay_s / _LEVEL_TIME_S
    return (state.inflow_pu + spare_pu) / head_root(hydro, state.level_pct)


def _pulse_s(hydro: Hydro, state: GateDrive, move_pu: float, urgent: bool, now_s: float) -> float:
    """The pulse for a move, cut to what the motor and the penstock bear. 0 if that leaves too little."""
    motor, moves = hydro.gate_motor, state.moves
    if len(moves) >= motor.moves_per_h * (1.0 if urgent else _SPARE):
        return 0.0
    turning_back = not moves or moves[-1][1] * move_pu < 0
    slack_pu = motor.backlash_pct / 100 if turning_back else 0.0
    # A locked rotor heats fast, so a gate that has not moved gets only a short pulse.
    pulse_s = (
        min(abs(move_pu), _OPEN_PU if state.stalls else _LONGEST_MOVE_PU) + slack_pu
    ) * hydro.gate_stroke_s
    run_s = sum(abs(seconds) for at_s, seconds in moves if now_s - at_s - abs(seconds) < _DUTY_WINDOW_S)
    pulse_s = min(pulse_s, _SPARE * motor.duty * _DUTY_WINDOW_S - run_s)
    if move_pu < 0:
        closed_s = sum(-seconds for at_s, seconds in moves if seconds < 0 and now_s - at_s + seconds < 60)
        pulse_s = min(pulse_s, _SPARE * motor.closing_pct_per_min / 100 * hydro.gate_stroke_s - closed_s)
    enough_s = max(motor.shortest_pulse_s, (slack_pu + 0.01) * hydro.gate_stroke_s)
    return copysign(round(pulse_s, 1), move_pu) if pulse_s >= enough_s else 0.0


def _check_last_move(state: GateDrive, gate_pu: float, now_s: float) -> GateDrive:
    if abs(state.travel_pu) < 0.02:
        return state._replace(travel_pu=0.0)
    stalled = (gate_pu - state.from_pu) / state.travel_pu < 0.25
    state = state._replace(travel_pu=0.0, stalls=state.stalls + 1 if stalled else 0)
    return state._replace(ready_s=now_s + _RETRY_S) if state.stuck else state


def _stop_opening(hydro: Hydro, state: GateDrive, now_s: float) -> GateDrive:
    """Cut a raise short by giving its relay the shortest pulse, and do not wait for the water to settle.

    The gate is lowered only after the first pulse would have ended, in case the board keeps to that one.
    """
    ends_s = max((at_s + abs(pulse_s) for at_s, pulse_s in state.moves), default=now_s)
    state = state._replace(ready_s=ends_s + _REVERSING_S)
    if state.travel_pu and ends_s - now_s > _REVERSING_S:
        pulse_s = hydro.gate_motor.shortest_pulse_s
        state = state._replace(pulse_s=pulse_s, moves=(*state.moves, (now_s, pulse_s)))
    return state._replace(travel_pu=0.0)


def step_gate_motor(
    hydro: Hydro,
    state: GateDrive,
    seen: Observation,
    wanted_kw: float,
    drawn_kw: float,
    usual_pu: float,
    now_s: float,
    dt_s: float,
    runaway: bool = False,
) -> GateDrive:
    """Whether to pulse now. `wanted_kw` includes the reserve, and `drawn_kw` is what it carries now."""
    moves = tuple(move for move in state.moves if now_s - move[0] < 3600)
    state = state._replace(pulse_s=0.0, moves=moves, limit_kw=inf)
    power_kw, kw_per_pu = seen.hydro_kw, kw_per_flow_pu(hydro)
    if not seen.turbine_online or power_kw is None:
        # Someone may have a hand on a turbine that has stopped.
        reason = "The gate stays still while the turbine is stopped or its meter is silent"
        ready_s = max(now_s + _SETTLE_S, state.ready_s or 0.0)
        state = _stop_opening(hydro, state, now_s) if state.travel_pu > 0 else state
        return state._replace(ready_s=ready_s, travel_pu=0.0, level_pct=None, reason=reason)
    root = head_root(hydro, 100.0 if state.level_pct is None else state.level_pct)
    by_power_pu = (hydro.no_load_flow_ratio + power_kw / kw_per_pu / root**2) / root
    gate_pu = by_power_pu if seen.gate_pct is None else seen.gate_pct / 100
    state = _follow_forebay(hydro, state, seen.forebay_level_pct, gate_pu * root, dt_s)
    ready_s = now_s + _SETTLE_S if state.ready_s is None else state.ready_s
    state = state._replace(ready_s=ready_s)
    if runaway and now_s < ready_s and not state.stuck and (not moves or moves[-1][1] > 0):
        return _stop_opening(hydro, state, now_s)
    if now_s >= ready_s and state.travel_pu:
        return _check_last_move(state, gate_pu, now_s)

    needed_pu = min(gate_pu + (wanted_kw - power_kw) / kw_per_pu, 1.0)
    water_pu = max(_water_allows_pu(hydro, state, gate_pu, usual_pu), hydro.no_load_flow_ratio + 0.02)
    low = state.level_pct is not None and state.level_pct < held_level_pct(hydro)
    wasteful_for_s = held_for_s(state.wasteful_for_s, gate_pu - needed_pu > _SAVE_PU, dt_s)
    overfed = seen.ballast_duty_pct is not None and seen.ballast_duty_pct > 95
    short = (
        water_pu < needed_pu + (_SAVE_PU if state.short else -_OPEN_PU)
        and (state.level_pct or 0.0) < _SPILLING_PCT
    )
    reason = "The gate is held to what the river gives" if short else "The gate gives what the village needs"
    state = state._replace(wasteful_for_s=wasteful_for_s, short=short, reason=reason)
    if now_s < ready_s or not {"turbine.raise_s", "turbine.lower_s"} <= seen.controls:
        return state

    move_pu, urgent = 0.0, False
    if gate_pu - water_pu > _WATER_PU:
        move_pu, urgent = max(water_pu - gate_pu, -_LONGEST_MOVE_PU), low
        if _pulse_s(hydro, state, move_pu, urgent, now_s):
            state = state._replace(limit_kw=power_kw + move_pu * kw_per_pu)
        draining = state.level_pct is not None and state.level_pct < hydro.min_forebay_level_pct
        # Feeders go first, or frequency would. What cannot be shed keeps its water until the forebay is low.
        if drawn_kw > CAPACITY_MARGIN * state.limit_kw and not draining:
            waited_s = held_for_s(state.shedding_for_s, True, dt_s)
            move_pu = (
                min((drawn_kw / CAPACITY_MARGIN - power_kw) / kw_per_pu, 0.0) if waited_s > _SETTLE_S else 0.0
            )
            state = state._replace(shedding_for_s=waited_s)
    elif min(needed_pu, water_pu) - gate_pu > _OPEN_PU:
        move_pu, urgent = min(needed_pu, water_pu) - gate_pu, power_kw - drawn_kw < 0.1 * hydro.rated_kw
    elif wasteful_for_s >= _SAVE_AFTER_S or (overfed and needed_pu < gate_pu):
        move_pu, urgent = needed_pu - gate_pu, overfed
    if not (move_pu and (pulse_s := _pulse_s(hydro, state, move_pu, urgent, now_s))):
        return state
    travel_pu = copysign(abs(pulse_s) / hydro.gate_stroke_s - hydro.gate_motor.backlash_pct / 100, pulse_s)
    return state._replace(
        pulse_s=pulse_s,
        moves=(*moves, (now_s, pulse_s)),
        ready_s=now_s + abs(pulse_s) + _SETTLE_S,
        from_pu=gate_pu,
        travel_pu=travel_pu,
        shedding_for_s=0.0,
    )
