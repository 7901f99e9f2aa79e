"""Sharing power among fast actuators. Every setpoint here counts power into the bus as positive."""

from collections.abc import Sequence
from typing import Literal

Lever = Literal["ballast", "pv", "genset", "inverter"]
Band = tuple[Lever, float, float]
"""A stretch of one actuator's range, from and to, in kW. Bands are listed cheapest power first."""


def shift(setpoints_kw: dict[Lever, float], bands: Sequence[Band], change_kw: float) -> float:
    """Raise the cheapest bands, or lower the dearest, in place. Returns the change that found room.

    Nothing moves beyond a band, so the integrator, which is these setpoints, cannot wind up.
    """
    left_kw = change_kw
    if change_kw > 0:
        for lever, low_kw, high_kw in bands:
            room_kw = high_kw - setpoints_kw[lever]
            if room_kw > 0 and high_kw > low_kw:
                if room_kw >= left_kw:
                    setpoints_kw[lever] += left_kw
                    return change_kw
                setpoints_kw[lever] = high_kw
                left_kw -= room_kw
    elif change_kw < 0:
        for lever, low_kw, high_kw in reversed(bands):
            room_kw = low_kw - setpoints_kw[lever]
            if room_kw < 0 and high_kw > low_kw:
                if room_kw <= left_kw:
                    setpoints_kw[lever] += left_kw
                    return change_kw
                setpoints_kw[lever] = low_kw
                left_kw -= room_kw
    return change_kw - left_kw


def rebalance(setpoints_kw: dict[Lever, float], bands: Sequence[Band], most_kw: float) -> None:
    """Move power from dear bands to cheap ones, keeping the sum, so that frequency does not notice."""
    raised_kw = shift(setpoints_kw, bands, most_kw)
    shift(setpoints_kw, bands, -raised_kw)
