"""Shedding that cannot wait for dispatch: falling frequency, and an inverter above its rating."""

from math import inf
from typing import NamedTuple

from controller.control.frequency.actuators import left_to_actuators_kw, takes_ballast_setpoint
from controller.control.numbers import clamp, held_for_s
from controller.control.sensing.observation import Observation
from controller.models.inverter import most_output_kw
from controller.site.schema import Site

_EFFECT_S = 1.2
"""Time for a relay to open and for the readings to show it."""
_SAFE_LOAD_RATIO = 0.9
_OVERLOAD_RATIO = 1.02


class Protection(NamedTuple):
    sagging_for_s: float = 0.0
    overloaded_for_s: float = 0.0
    shed_s: float = -inf
    frequency_hz: float = 0.0
    relief_kw: float = 0.0
    """To be shed in this cycle."""
    reason: str = ""
    falling_hz_per_s: float = 0.0
    unchanged_for_s: float = 0.0
    """A slow instrument repeats its reading, which says nothing new of the rate."""
    source: str = ""
    idle: bool = False
    """No timer runs, so the same reading again changes nothing."""
    drawn_kw: float = 0.0
    """The whole load at nominal frequency, when some is shed for low frequency."""


def _deficit_kw(
    site: Site, seen: Observation, drop_hz: float, falling_hz_per_s: float
) -> tuple[float, float]:
    """What the slowing load and the slowing rotors are making up for, and the whole load."""
    nominal_hz, load_kw = site.site.frequency_hz, seen.load_kw or 0.0
    stored_kws = site.hydro.inertia_s * site.hydro.rated_kw if site.hydro and seen.turbine_online else 0.0
    if site.genset and seen.genset_kw:
        stored_kws += site.genset.inertia_s * site.genset.rated_kw
    rotors_kw = 2 * stored_kws * max(falling_hz_per_s, 0.0) / nominal_hz
    unseen_kw = 0.0
    if "turbine.gate_pct" in seen.controls:
        # A governor reports the shaft's power. So a load that is late, or a sum, lacks what the rotors give.
        metered_kw = left_to_actuators_kw(site, seen, ()) if seen.load_metered else 0.0
        unseen_kw = clamp(rotors_kw - metered_kw, 0.0, rotors_kw)
    slowed_kw = load_kw * drop_hz / nominal_hz
    return max(slowed_kw + rotors_kw, 0.05 * load_kw, 0.001), load_kw + slowed_kw + unseen_kw


def _droops_have_room(site: Site, seen: Observation) -> bool:
    """Whether the dip is only that of a soft droop or a late setpoint, with power still in hand."""
    inverter, battery = site.inverter, site.battery
    if (
        site.ballast
        and takes_ballast_setpoint(site, seen)
        and (seen.ballast_kw or 0.0) > 0.05 * site.ballast.rated_kw
    ):
        return True
    if not (inverter and battery and seen.inverter_online and "inverter.setpoint_w" in seen.controls):
        return False
    most_kw = battery.discharge_limit_kw
    if seen.discharge_limit_a is not None and seen.battery_voltage_v:
        most_kw = min(most_kw, seen.discharge_limit_a * seen.battery_voltage_v / 1000)
    most_kw = most_output_kw(most_kw, inverter.rated_kw, inverter.efficiency)
    return seen.inverter_kw is not None and 0 < seen.inverter_kw < _SAFE_LOAD_RATIO * most_kw


def _falling(state: Protection, seen: Observation, dt_s: float) -> tuple[float, float]:
    """New values for `falling_hz_per_s` and `unchanged_for_s`."""
    frequency_hz, for_s = seen.frequency_hz or 0.0, state.unchanged_for_s + dt_s
    if state.source and seen.frequency_source != state.source:
        return 0.0, 0.0
    if frequency_hz == state.frequency_hz:
        return (state.falling_hz_per_s, for_s) if for_s < seen.frequency_lag_s else (0.0, 0.0)
    known = state.frequency_hz and frequency_hz and for_s
    return (state.frequency_hz - frequency_hz) / for_s if known else 0.0, 0.0


def protect(
    site: Site, state: Protection, seen: Observation, gate_alone: bool, now_s: float, dt_s: float
) -> Protection:
    """Decide how much load to shed at once, for low frequency or an overloaded inverter."""
    rules, inverter, frequency_hz = site.control.shedding, site.inverter, seen.frequency_hz or 0.0
    drop_hz = site.site.frequency_hz - frequency_hz if frequency_hz else 0.0
    overloaded = inverter is not None and (seen.inverter_kw or 0.0) > _OVERLOAD_RATIO * inverter.rated_kw
    calm = not overloaded and drop_hz <= rules.sag_drop_hz and drop_hz <= rules.trip_drop_hz
    if calm and state.idle and frequency_hz == state.frequency_hz and seen.frequency_source == state.source:
        return state
    falling_hz_per_s, unchanged_for_s = _falling(state, seen, dt_s)
    if calm:
        idle, source = not (falling_hz_per_s or seen.frequency_lag_s), seen.frequency_source
        return Protection(
            0.0, 0.0, state.shed_s, frequency_hz, 0.0, "", falling_hz_per_s, unchanged_for_s, source, idle
        )

    # A gate is slow by nature, and its dips are deep but harmless.
    tolerance = 2 if gate_alone or (drop_hz > rules.sag_drop_hz and _droops_have_room(site, seen)) else 1
    sagging_for_s = held_for_s(state.sagging_for_s, drop_hz > tolerance * rules.sag_drop_hz, dt_s)
    overloaded_for_s = held_for_s(state.overloaded_for_s, overloaded, dt_s)
    too_low = drop_hz > tolerance * rules.trip_drop_hz or sagging_for_s >= rules.sag_s
    # Once it is rising briskly, enough has been shed. A late reading must first show the last shedding.
    mending = falling_hz_per_s <= -0.3 or now_s - state.shed_s < _EFFECT_S + seen.frequency_lag_s

    relief_kw, drawn_kw, reason = 0.0, 0.0, ""
    if now_s - state.shed_s < _EFFECT_S:
        pass
    elif inverter and overloaded and overloaded_for_s >= inverter.overload_s / 5:
        sagged_kw = (seen.load_kw or 0.0) * max(drop_hz, 0.0) / site.site.frequency_hz
        relief_kw = (seen.inverter_kw or 0.0) - _SAFE_LOAD_RATIO * inverter.rated_kw + sagged_kw
        reason = "Shed because the inverter is overloaded"
    elif too_low and not mending:
        relief_kw, drawn_kw = _deficit_kw(site, seen, drop_hz, falling_hz_per_s)
        reason, sagging_for_s = "Shed because frequency is too low", rules.sag_s / 2
    return Protection(
        sagging_for_s,
        overloaded_for_s,
        now_s if relief_kw else state.shed_s,
        frequency_hz,
        relief_kw,
        reason,
        falling_hz_per_s,
        unchanged_for_s,
        seen.frequency_source,
        drawn_kw=drawn_kw,
    )
