"""Shedding that cannot wait for dispatch: falling frequency, and an inverter above its rating."""

from math import inf
from typing import NamedTuple

from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation
from controller.site.schema import Site

_EFFECT_S = 1.2
"""Time for a relay to open and for the readings to show it."""
_SAFE_LOAD_RATIO = 0.9


class Protection(NamedTuple):
    sagging_for_s: float = 0.0
    overloaded_for_s: float = 0.0
    shed_s: float = -inf
    frequency_hz: float = 0.0
    relief_kw: float = 0.0
    """To be shed in this cycle."""
    reason: str = ""


def _deficit_kw(site: Site, seen: Observation, drop_hz: float, falling_hz_per_s: float) -> float:
    """What the slowing load and the slowing rotors are making up for."""
    nominal_hz, load_kw = site.site.frequency_hz, seen.load_kw or 0.0
    stored_kws = site.hydro.inertia_s * site.hydro.rated_kw if site.hydro and seen.turbine_online else 0.0
    if site.genset and seen.genset_kw:
        stored_kws += site.genset.inertia_s * site.genset.rated_kw
    rotors_kw = 2 * stored_kws * max(falling_hz_per_s, 0.0) / nominal_hz
    return max(load_kw * drop_hz / nominal_hz + rotors_kw, 0.05 * load_kw, 0.001)


def protect(
    site: Site, state: Protection, seen: Observation, gate_alone: bool, now_s: float, dt_s: float
) -> Protection:
    rules, inverter, frequency_hz = site.control.shedding, site.inverter, seen.frequency_hz or 0.0
    # A gate is slow by nature, and its dips are deep but harmless.
    drop_hz = site.site.frequency_hz - frequency_hz if frequency_hz else 0.0
    tolerance = 2 if gate_alone else 1
    sagging_for_s = held_for_s(state.sagging_for_s, drop_hz > tolerance * rules.sag_drop_hz, dt_s)
    excess_kw = (seen.inverter_kw or 0.0) - inverter.rated_kw if inverter else 0.0
    overloaded = inverter is not None and excess_kw > 0.02 * inverter.rated_kw
    overloaded_for_s = held_for_s(state.overloaded_for_s, overloaded, dt_s)

    relief_kw, reason = 0.0, ""
    if now_s - state.shed_s < _EFFECT_S:
        pass
    elif inverter and overloaded and overloaded_for_s >= inverter.overload_s / 5:
        sagged_kw = (seen.load_kw or 0.0) * max(drop_hz, 0.0) / site.site.frequency_hz
        relief_kw = excess_kw + (1 - _SAFE_LOAD_RATIO) * inverter.rated_kw + sagged_kw
        reason = "Shed because the inverter is overloaded"
    elif drop_hz > tolerance * rules.trip_drop_hz or sagging_for_s >= rules.sag_s:
        falling_hz_per_s = (state.frequency_hz - frequency_hz) / dt_s if state.frequency_hz and dt_s else 0.0
        # Once it is rising briskly, enough has been shed.
        if falling_hz_per_s > -0.3:
            relief_kw, reason = (
                _deficit_kw(site, seen, drop_hz, falling_hz_per_s),
                "Shed because frequency is too low",
            )
            sagging_for_s = rules.sag_s / 2
    return Protection(
        sagging_for_s, overloaded_for_s, now_s if relief_kw else state.shed_s, frequency_hz, relief_kw, reason
    )
