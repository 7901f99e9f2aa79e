"""The turbine's gate.

With a ballast or an inverter on the bus, the gate slowly takes over whatever they carry beyond their resting
points. With neither, it holds frequency itself, by PID with the measured load fed forward.
"""

from typing import NamedTuple

from controller.control.numbers import clamp, smooth
from controller.site.plant import Hydro
from controller.site.schema import Site

_RAMP_ERROR_HZ = 0.08
"""The frequency error that an unhurried move of the gate may cause."""
_HURRY_HZ = 0.3
_SERVO_AND_MEASUREMENT_S = 0.75


class Gains(NamedTuple):
    kp: float
    ki_per_s: float
    kd_s: float
    lag_s: float = 2.0


class Pid(NamedTuple):
    integral_pu: float
    error_pu: float
    load_pu: float | None
    gate_pu: float
    in_transit_pu: float = 0.0
    """Load that has been fed forward, and whose effect on speed has yet to pass."""


def governor_gains(site: Site, hydro: Hydro, load_metered: bool) -> Gains:
    """The usual hydro rule, gain in proportion to inertia over water time, with the loop's own lags added.

    With the load fed forward, feedback has less to do, and lower gains tolerate a wrongly stated plant.
    """
    rules = site.control.frequency
    starting_s = 2 * hydro.inertia_s
    lag_s = hydro.water_time_s + _SERVO_AND_MEASUREMENT_S + site.control.period_s
    proportional, integral = (0.33, 0.1) if load_metered else (0.5, 0.23)
    return Gains(
        proportional * starting_s / lag_s if rules.gate_kp is None else rules.gate_kp,
        integral * starting_s / lag_s**2 if rules.gate_ki_per_s is None else rules.gate_ki_per_s,
        0.18 * starting_s if rules.gate_kd_s is None else rules.gate_kd_s,
        lag_s,
    )


def govern(
    gains: Gains,
    pid: Pid | None,
    error_pu: float,
    load_pu: float | None,
    gate_pu: float,
    most_pu: float,
    dt_s: float,
) -> Pid:
    """`load_pu` is the gate opening that the measured load would need at nominal speed."""
    if pid is None:
        return Pid(gate_pu - gains.kp * error_pu, error_pu, load_pu, gate_pu)
    fed_pu = 0.0 if load_pu is None or pid.load_pu is None else load_pu - pid.load_pu
    integral_pu = pid.integral_pu + fed_pu
    in_transit_pu = smooth(pid.in_transit_pu + fed_pu, 0.0, dt_s, 2 * gains.lag_s)
    prompt_pu = gains.kp * error_pu + gains.kd_s * (error_pu - pid.error_pu) / dt_s
    wanted_pu = integral_pu + prompt_pu
    if not (wanted_pu >= most_pu and error_pu > 0) and not (wanted_pu <= 0 and error_pu < 0):
        # Integrating a dip that the feed-forward is already mending would only cause an overshoot.
        integral_pu += gains.ki_per_s * error_pu * dt_s / (1 + (in_transit_pu / 0.01) ** 2)
    integral_pu = clamp(integral_pu, 0.0, 1.0)
    return Pid(integral_pu, error_pu, load_pu, clamp(integral_pu + prompt_pu, 0.0, most_pu), in_transit_pu)


def hand_over(
    site: Site,
    hydro: Hydro,
    command_pu: float,
    gate_pu: float,
    wanted_kw: float,
    stiffness_kw_per_hz: float,
    error_hz: float,
    most_pu: float,
    dt_s: float,
) -> float:
    """Move the gate towards giving `wanted_kw` more, no faster than the fast loop can make up for."""
    rules = site.control.frequency
    rate_kw_per_s = wanted_kw / (rules.handover_s or 3 + 4 * hydro.water_time_s)
    if abs(error_hz) < _HURRY_HZ or error_hz * wanted_kw < 0:
        most_kw_per_s = _RAMP_ERROR_HZ * rules.correction * stiffness_kw_per_hz / site.control.period_s
        rate_kw_per_s = clamp(rate_kw_per_s, -most_kw_per_s, most_kw_per_s)
    command_pu += rate_kw_per_s * dt_s * (1 - hydro.no_load_flow_ratio) / hydro.rated_kw
    # Never further ahead of the gate than it travels in two seconds, in case it is slow or stuck.
    lead_pu = 2 / hydro.gate_stroke_s
    command_pu = clamp(command_pu, gate_pu - lead_pu, gate_pu + lead_pu)
    return max(min(command_pu, most_pu), hydro.no_load_flow_ratio)
