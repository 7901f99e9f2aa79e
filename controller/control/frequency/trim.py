"""The slow correction for a frequency error that the actuators' measured powers do not explain.

It takes one step at a time, and waits for the answer, so no delay can make it swing.
"""

from typing import NamedTuple

from controller.control.numbers import clamp

_DEAD_BAND_HZ = 0.012
_STEP_SHARE = 0.5
_MOST_STEP_HZ = 0.12
_PLAIN_HZ = 0.045
_FIRST_WAIT_S = 1.0
_WASTE_S = 2.0
_UNDER_THE_BALLAST_HZ = 0.03
_LOWEST_TARGET_HZ = 0.4
_TARGET_FILTER_S = 3.0


class Trim(NamedTuple):
    extra_kw: float = 0.0
    """Added to the measured powers."""
    target_hz: float = 0.0
    """How far below nominal frequency is held, because the ballast would burn the battery's power above."""
    waited_s: float = 0.0
    from_hz: float = 0.0
    unanswered_hz: float = 0.0
    """What the steps since frequency last moved should have done to it."""
    wasting_s: float = 0.0
    ignored: bool = False
    """In this cycle, frequency is found not to have answered a step that it must have shown."""


def step_trim(
    trim: Trim,
    error_hz: float,
    explained_hz: float,
    stiffness_kw_per_hz: float,
    noise_hz: float,
    reading_s: float,
    answer_s: float,
    dt_s: float,
) -> Trim:
    """`explained_hz` is what recent moves may still cause. A reading takes `reading_s` to show a change, and
    the actuators take `answer_s` to make one."""
    extra_kw, target_hz, waited_s, from_hz, unanswered_hz, wasting_s, _ = trim
    error_hz -= target_hz
    if abs(error_hz) <= max(_DEAD_BAND_HZ + 0.6 * noise_hz, explained_hz):
        return Trim(extra_kw, target_hz, wasting_s=wasting_s) if waited_s else trim
    moving = abs(error_hz - from_hz) > clamp(0.25 * abs(from_hz), 0.005, 0.03) + 0.6 * noise_hz
    if not waited_s or (moving and not unanswered_hz):
        return Trim(extra_kw, target_hz, dt_s, error_hz, 0.0, wasting_s)
    if waited_s < _FIRST_WAIT_S + reading_s + (answer_s if unanswered_hz else 0.0):
        return Trim(extra_kw, target_hz, waited_s + dt_s, from_hz, unanswered_hz, wasting_s)
    if abs(error_hz - from_hz) > 0.15 * abs(unanswered_hz) + 0.3 * noise_hz and unanswered_hz:
        return Trim(extra_kw, target_hz, dt_s, error_hz, 0.0, wasting_s)
    if abs(unanswered_hz) >= _PLAIN_HZ + 2 * noise_hz:
        return Trim(extra_kw, target_hz, dt_s, error_hz, 0.0, wasting_s, True)
    step_hz = clamp(max(_STEP_SHARE * error_hz, unanswered_hz, key=abs), -_MOST_STEP_HZ, _MOST_STEP_HZ)
    extra_kw += step_hz * stiffness_kw_per_hz
    return Trim(extra_kw, target_hz, dt_s, error_hz, unanswered_hz + step_hz, wasting_s)


def under_a_free_ballast(trim: Trim, error_hz: float, dt_s: float) -> Trim:
    """While a ballast that takes no setpoint burns, frequency is its business. Note where it holds it."""
    target_hz = clamp(error_hz + _UNDER_THE_BALLAST_HZ, 0.0, _LOWEST_TARGET_HZ)
    return Trim(0.0, trim.target_hz + (target_hz - trim.target_hz) * dt_s / (dt_s + _TARGET_FILTER_S))


def stop_waste(trim: Trim, error_hz: float, burnt_hz: float, reading_s: float, dt_s: float) -> Trim:
    """`burnt_hz` is how far frequency must fall for the ballast to stop burning the battery's power."""
    if not burnt_hz or error_hz < trim.target_hz - 2 * _UNDER_THE_BALLAST_HZ:
        return trim._replace(wasting_s=0.0) if trim.wasting_s else trim
    if trim.wasting_s < _WASTE_S + reading_s:
        return trim._replace(wasting_s=trim.wasting_s + dt_s)
    target_hz = clamp(error_hz + burnt_hz + _UNDER_THE_BALLAST_HZ, 0.0, _LOWEST_TARGET_HZ)
    return trim._replace(target_hz=target_hz, wasting_s=0.0)
