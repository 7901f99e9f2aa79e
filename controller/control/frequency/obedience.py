"""What the inverter makes of its setpoint: how late it obeys, how far it is off, and where it stops."""

from math import inf
from typing import NamedTuple

from controller.control.frequency.actuators import Actuator
from controller.control.numbers import Stall, clamp

MEMORY_S = 6.0
"""Moves of a setpoint fade from the sums below with this time constant."""
LOOP_LAG_S = 0.83
"""The mean time in which the loop meets a step, with prompt equipment and the default correction."""
_LONGEST_DELAY_S = 6.0
_MOST_EVIDENCE = 0.5
STIFFEST = 3.3
"""A true droop may be this many times as stiff as the site file's."""
_SLACK_RATIO = 0.02
_CREEP_RATIO_PER_S = 0.001


class Delay(NamedTuple):
    """The time from a setpoint to its effect, ramp included. A droop softer than stated shows as delay too.

    It is the energy that the inverter still owed, over the power by which its setpoint moved.
    """

    delay_s: float = 1.0
    """An inverter is taken to be a little late until it shows otherwise."""
    evidence: float = 0.001
    setpoint_kw: float | None = None
    moved_kw: float = 0.0
    owed_kws: float = 0.0
    owed_kw: float = 0.0
    """Written, and not yet obeyed."""
    bias_kw: float = 0.0

    @property
    def pace(self) -> float:
        """The share of the usual speed at which power can be moved without upsetting frequency."""
        return LOOP_LAG_S / (LOOP_LAG_S + 1.5 * self.delay_s)


def learn_delay(state: Delay, inverter: Actuator, setpoint_kw: float, error_hz: float, dt_s: float) -> Delay:
    """`setpoint_kw` is the one last written."""
    delay_s, evidence, before_kw, moved_kw, owed_kws, _, bias_kw = state
    gain, _, rated_kw, output_kw, _ = inverter
    if output_kw is None:
        return Delay(delay_s, evidence)
    short_kw = setpoint_kw + gain * error_hz - output_kw
    if before_kw is None:
        return Delay(delay_s, evidence, setpoint_kw, bias_kw=short_kw)
    fading = MEMORY_S / (MEMORY_S + dt_s)
    owed_kw = short_kw - bias_kw if abs(output_kw) < 0.98 * rated_kw else 0.0
    moved_kw, owed_kws = fading * moved_kw + setpoint_kw - before_kw, fading * owed_kws + owed_kw * dt_s
    if abs(moved_kw) < 0.03 * rated_kw:
        bias_kw += (1 - fading) * (short_kw - bias_kw)
    else:
        weight = (moved_kw / rated_kw) ** 2 * dt_s
        shown_s = clamp(owed_kws / moved_kw, 0.0, _LONGEST_DELAY_S)
        delay_s += (shown_s - delay_s) * weight / (evidence + weight)
        evidence = min(evidence + weight, _MOST_EVIDENCE)
    return Delay(delay_s, evidence, setpoint_kw, moved_kw, owed_kws, owed_kw, bias_kw)


def learn_offset_kw(
    offset_kw: float, inverter: Actuator, excess_kw: float, error_hz: float, delay: Delay, dt_s: float
) -> float:
    """What it gives beyond its setpoint, as its droop does where frequency is held off nominal."""
    most_kw = STIFFEST * inverter.gain_kw_per_hz * abs(error_hz) + 0.03 * inverter.high_kw
    return clamp(offset_kw + excess_kw * dt_s / (dt_s + 2 + 3 * delay.delay_s), -most_kw, most_kw)


def find_range(
    inverter: Actuator,
    stall: Stall,
    range_kw: tuple[float, float],
    setpoint_kw: float,
    error_hz: float,
    delay: Delay,
    dt_s: float,
) -> tuple[Stall, tuple[float, float]]:
    """Where the battery really stops. A setpoint beyond that would leave the droop out of action.

    `Stall.stalled` is true for the one cycle in which a new limit is found.
    """
    gain, _, rated_kw, output_kw, _ = inverter
    low_kw, high_kw = range_kw
    if low_kw > -inf or high_kw < inf:
        creep_kw = _CREEP_RATIO_PER_S * rated_kw * dt_s
        range_kw = low_kw, high_kw = low_kw - creep_kw, high_kw + creep_kw
    if output_kw is None:
        return Stall(), range_kw
    slack_kw, droop_kw = _SLACK_RATIO * rated_kw, STIFFEST * gain * error_hz
    refuses_charge = setpoint_kw + max(droop_kw, 0.0) < min(output_kw, 0.0) - 2 * slack_kw
    refuses_load = setpoint_kw + min(droop_kw, 0.0) > max(output_kw, 0.0) + 2 * slack_kw
    if stall.stalled or not (refuses_charge or refuses_load):
        return (Stall() if stall.for_s else stall), range_kw
    stall = stall.watch(True, output_kw, slack_kw, dt_s / (1 + delay.delay_s / 4))
    if not stall.stalled:
        return stall, range_kw
    if refuses_charge:
        return stall, (min(output_kw, 0.0) - slack_kw, high_kw)
    return stall, (low_kw, max(output_kw, 0.0) + slack_kw)
