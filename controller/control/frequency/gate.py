"""The turbine's gate.

With a ballast or an inverter on the bus, the gate slowly takes over whatever they carry beyond their resting
points. With neither, it holds frequency itself, by PID with the measured load fed forward.
"""

from typing import NamedTuple

from controller.control.dispatch.switchboard import Feeders
from controller.control.numbers import clamp, smooth
from controller.control.sensing.observation import Observation
from controller.models.hydro import kw_per_flow_pu
from controller.site.plant import Hydro
from controller.site.schema import Site

_RAMP_ERROR_HZ = 0.08
"""The frequency error that an unhurried move of the gate may cause."""
_HURRY_HZ = 0.3
_STALLING_HZ = 0.8
_EMPTY_RATIO = 0.02
_LEAD_S = 2.0
"""The command leads the gate by no more than this much travel, in case the gate is slow or stuck."""
_SERVO_AND_MEASUREMENT_S = 0.75
_METER_S = 1.0
_TRANSIT_LAGS = 2.5
_TRANSIT_PU = 0.015
"""With this much load fed forward in the last few lags, the integrator runs at half its gain."""
_LEAD_SHARE = 0.41
"""Of the gate's travel time for a step. On a ramp, √2 - 1 makes the rise and the dip equal."""
_MOST_RISE_HZ = 2.0
"""Beyond this, the load that the gate was opened for is taken not to have come."""
_UNANSWERED_PU = 0.15
_UNANSWERED_MEMORY_S = 900.0
_STEADY_HZ = 0.1
_REST_HZ = 0.03
"""Within this the gate is left to rest. An integrator would hunt to and fro through the backlash."""
_NEAR_HZ = 0.17
_NEAR_GAIN = 0.35
"""Near nominal the integrator is slower, or it would overshoot each time the backlash is taken up."""
_REVERSAL_HZ = 0.05
_REVERSAL_NOISES = 2.5
"""The gate turns back only for more than what that error, or this many times the noise, would ask."""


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
    direction: int = 0
    """Of the gate's last move."""
    steady_pu: float = 0.0
    unanswered_pu: float = 0.0
    """What feedback has added to the gate while the error stayed near `steady_pu`."""
    expected_pu: float | None = None
    """The load with the feeder that is about to close."""

    @property
    def held_elsewhere(self) -> bool:
        """No island would bear so large a move of the gate with no change of speed."""
        return abs(self.unanswered_pu) > _UNANSWERED_PU


def governor_gains(site: Site, hydro: Hydro, load_metered: bool, late_s: float = 0.0) -> Gains:
    """The usual hydro rule, gain in proportion to inertia over water time, with the loop's own lags added.

    With the load fed forward, feedback has less to do, and lower gains tolerate a wrongly stated plant.
    """
    rules = site.control.frequency
    starting_s = 2 * hydro.inertia_s
    lag_s = hydro.water_time_s + _SERVO_AND_MEASUREMENT_S + site.control.period_s + late_s
    proportional, integral = (0.33, 0.1) if load_metered else (0.5, 0.23)
    return Gains(
        proportional * starting_s / lag_s if rules.gate_kp is None else rules.gate_kp,
        integral * starting_s / lag_s**2 if rules.gate_ki_per_s is None else rules.gate_ki_per_s,
        0.185 * starting_s if rules.gate_kd_s is None else rules.gate_kd_s,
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
    in_transit_pu = smooth(pid.in_transit_pu + fed_pu, 0.0, dt_s, _TRANSIT_LAGS * gains.lag_s)
    prompt_pu = gains.kp * error_pu + gains.kd_s * (error_pu - pid.error_pu) / dt_s
    wanted_pu = integral_pu + prompt_pu
    if not (wanted_pu >= most_pu and error_pu > 0) and not (wanted_pu <= 0 and error_pu < 0):
        # Integrating a dip that the feed-forward is already mending would only cause an overshoot.
        integral_pu += gains.ki_per_s * error_pu * dt_s / (1 + (in_transit_pu / _TRANSIT_PU) ** 2)
    integral_pu = clamp(integral_pu, 0.0, 1.0)
    return Pid(integral_pu, error_pu, load_pu, clamp(integral_pu + prompt_pu, 0.0, most_pu), in_transit_pu)


def load_ahead_kw(hydro: Hydro, feeders: Feeders, seen: Observation) -> float:
    """The load that the gate should open for now, though the meter does not show it yet.

    The gate starts early enough for frequency to rise as far before the step as it falls after it.
    """
    stroke_s = hydro.gate_stroke_s * feeders.coming_kw / kw_per_flow_pu(hydro)
    lead_s = hydro.water_time_s + _LEAD_SHARE * stroke_s
    due_s = feeders.coming_s - seen.frequency_taken_s
    return feeders.coming_kw if -_METER_S - seen.frequency_lag_s <= due_s <= lead_s else 0.0


def govern_alone(
    site: Site,
    hydro: Hydro,
    pid: Pid | None,
    seen: Observation,
    error_hz: float,
    gain: float,
    gate_pu: float,
    most_pu: float,
    dt_s: float,
    ahead_kw: float = 0.0,
) -> Pid:
    """The PID on a real plant: detuned for a late reading or by `gain`, and deaf to noise."""
    nominal_hz = site.site.frequency_hz
    error_pu, load_pu, expected_pu = error_hz / nominal_hz, None, None
    # A load worked out from the turbine's own power would feed the gate back to itself.
    if seen.load_kw is not None and seen.load_metered:
        load_pu = seen.load_kw / (1 - error_pu) / kw_per_flow_pu(hydro)
        if ahead_kw and pid:
            expected_pu = pid.expected_pu or load_pu + ahead_kw / kw_per_flow_pu(hydro)
            if error_hz > -_MOST_RISE_HZ:
                load_pu = max(load_pu, expected_pu)
    kp, ki_per_s, kd_s, lag_s = governor_gains(site, hydro, load_pu is not None, seen.frequency_lag_s)
    resting = abs(error_hz) < _REST_HZ + 0.75 * seen.frequency_noise_hz
    near = abs(error_hz) < _NEAR_HZ
    ki_per_s *= 0.0 if resting else _NEAR_GAIN if near else 1.0
    if pid and near and abs(error_pu - pid.error_pu) * nominal_hz < _REVERSAL_HZ:
        kd_s = 0.0
    gains = Gains(kp * gain, ki_per_s * gain**2, kd_s * gain, lag_s)
    new = govern(gains, pid, error_pu, load_pu, gate_pu, most_pu, dt_s)
    if pid is None:
        return new

    move_pu, noise_pu = new.gate_pu - pid.gate_pu, seen.frequency_noise_hz / nominal_hz
    least_pu = max(_REVERSAL_NOISES * noise_pu, _REVERSAL_HZ / nominal_hz if near else 0.0)
    if move_pu * pid.direction < 0 and abs(move_pu) < kp * least_pu:
        move_pu = 0.0
    direction = pid.direction if move_pu == 0 else 1 if move_pu > 0 else -1
    steady_pu, unanswered_pu = error_pu, 0.0
    if load_pu is not None and abs(error_pu - pid.steady_pu) < _STEADY_HZ / nominal_hz + noise_pu:
        added_pu = new.integral_pu - pid.integral_pu - load_pu + (pid.load_pu or load_pu)
        steady_pu = pid.steady_pu
        unanswered_pu = smooth(pid.unanswered_pu + added_pu, 0.0, dt_s, _UNANSWERED_MEMORY_S)
    return Pid(
        *new[:3], pid.gate_pu + move_pu, new.in_transit_pu, direction, steady_pu, unanswered_pu, expected_pu
    )


def is_stalling(site: Site, seen: Observation, error_hz: float) -> bool:
    """Whether a turbine alone slows down with its ballast empty, as when it has just started under load."""
    empty = site.ballast is not None and (seen.ballast_kw or 0.0) < _EMPTY_RATIO * site.ballast.rated_kw
    return error_hz > _STALLING_HZ and empty and not (seen.inverter_online or seen.genset_kw)


def at_full_speed(hydro: Hydro, gate_pu: float, most_pu: float) -> float:
    """The command that keeps the gate opening as fast as it can. The ballast takes what is too much."""
    return max(min(gate_pu + _LEAD_S / hydro.gate_stroke_s, most_pu), hydro.no_load_flow_ratio)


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
    command_pu += rate_kw_per_s * dt_s / kw_per_flow_pu(hydro)
    lead_pu = _LEAD_S / hydro.gate_stroke_s
    command_pu = clamp(command_pu, gate_pu - lead_pu, gate_pu + lead_pu)
    return max(min(command_pu, most_pu), hydro.no_load_flow_ratio)
