"""Noticing that frequency swings, and backing the loop off until it stops."""

from math import inf
from typing import NamedTuple

from controller.records import wide

_SWING_HZ = 0.2
"""From peak to trough."""
_LONGEST_HALF_PERIOD_S = 30.0
_TURNS_TO_BACK_OFF = 4
_LEAST_GAIN = 0.25
_REPORTED_FOR_S = 60.0
_RECOVERY_S = 900.0


@wide
class Swings(NamedTuple):
    gain: float = 1.0
    """The share of its usual gain and speed at which the loop runs."""
    oscillating: bool = False
    peak_hz: float = 0.0
    direction: int = 0
    turned_s: float = -inf
    half_period_s: float = inf
    size_hz: float = 0.0
    last_peak_hz: float = 0.0
    turns: int = 0
    """In a row, evenly spaced, and not dying away."""
    disturbed_s: float = -inf


def watch_swings(state: Swings, error_hz: float, noise_hz: float, now_s: float) -> Swings:
    """Detect an oscillation of frequency and lower the gain. Raise it again after a calm time."""
    if state.oscillating and now_s - state.disturbed_s > _REPORTED_FOR_S:
        state = state._replace(oscillating=False)
    elif state.gain < 1 and now_s - state.disturbed_s > _RECOVERY_S:
        state = state._replace(gain=2 * state.gain, disturbed_s=now_s)
    onward_hz = (error_hz - state.peak_hz) * state.direction
    if onward_hz > 0:
        return state._replace(peak_hz=error_hz)
    if abs(error_hz - state.peak_hz) < _SWING_HZ + 2 * noise_hz:
        return state

    half_period_s, size_hz = now_s - state.turned_s, abs(state.peak_hz - state.last_peak_hz)
    # A load step is one quick turn and then a long calm. An oscillation keeps time.
    even = half_period_s < min(2.5 * state.half_period_s, _LONGEST_HALF_PERIOD_S)
    even = even and half_period_s > state.half_period_s / 2.5 and size_hz > 0.7 * state.size_hz
    turns = state.turns + 1 if even else 0
    backs_off = turns > 0 and turns % _TURNS_TO_BACK_OFF == 0
    return Swings(
        max(state.gain / 2, _LEAST_GAIN) if backs_off else state.gain,
        state.oscillating or backs_off,
        error_hz,
        1 if error_hz > state.peak_hz else -1,
        now_s,
        half_period_s,
        size_hz,
        state.peak_hz,
        turns,
        now_s if turns >= _TURNS_TO_BACK_OFF else state.disturbed_s,
    )
