"""The state of charge where no device gives a good one: count energy, and correct by voltage."""

from controller.control.numbers import clamp, smooth
from controller.models.battery import one_way_efficiency, stored_kw
from controller.models.cell_voltage import ABSORPTION_V_OF_48, soc_at_rest_pct
from controller.site.plant import Battery

_REST_RATE_PER_H = 0.02
_REST_PULL_S = 4 * 3600.0
_FULL_PULL_S = 600.0
_LITHIUM_KNEE_PCT = 25.0
_VOLTAGE_DOUBT = 0.995
_WRONG_PCT = 10.0
_CEILING_PULL_S = 4.0
"""Voltage and current are not read at the same moment, so one pair proves little."""
_LONGEST_JUMP_S = 60.0
"""Over a longer step, the count is too rough to tell that a reading has jumped."""
_LEAST_RISE_H = {"lead-acid": 0.2, "lithium": 0.02}
_MOST_SAG_H = {"lead-acid": 0.25, "lithium": 0.06}
"""The share by which the voltage moves, at a current that would fill or empty the battery in one hour."""


def estimate_soc_pct(
    battery: Battery,
    previous_pct: float | None,
    charge_kw: float | None,
    voltage_v: float | None,
    dt_s: float,
) -> float | None:
    """None when there is nothing to count and nothing to start from."""
    if charge_kw is None:
        return None
    by_voltage_pct = (
        None
        if voltage_v is None
        else soc_at_rest_pct(battery.chemistry, battery.nominal_voltage_v, voltage_v)
    )
    resting = abs(charge_kw) <= _REST_RATE_PER_H * battery.capacity_kwh
    if previous_pct is None:
        # Charging lifts the voltage, and a guess that is too high would spend the clinic's reserve.
        if by_voltage_pct is not None and charge_kw > 0 and not resting:
            return min(by_voltage_pct, battery.reserve_soc_pct + 10)
        return by_voltage_pct

    soc_pct = reckon_soc_pct(battery, previous_pct, charge_kw, dt_s)
    if voltage_v is not None and by_voltage_pct is not None and resting:
        absorption_v = ABSORPTION_V_OF_48[battery.chemistry] * battery.nominal_voltage_v / 48
        if voltage_v >= 0.98 * absorption_v:
            soc_pct = smooth(soc_pct, 100.0, dt_s, _FULL_PULL_S)
        elif charge_kw <= 0 and (battery.chemistry == "lead-acid" or by_voltage_pct < _LITHIUM_KNEE_PCT):
            # Above its knee, a lithium cell's voltage is too flat to tell anything.
            soc_pct = smooth(soc_pct, by_voltage_pct, dt_s, _REST_PULL_S)
    return clamp(soc_pct, 0.0, 100.0)


def _bounds_pct(battery: Battery, charge_kw: float, voltage_v: float) -> tuple[float, float]:
    """The least and the most charge that this voltage allows. While it charges, there is no least."""
    chemistry, nominal_v, rate_per_h = (
        battery.chemistry,
        battery.nominal_voltage_v,
        charge_kw / battery.capacity_kwh,
    )
    if charge_kw > 0:
        return 0.0, soc_at_rest_pct(
            chemistry, nominal_v, voltage_v / (1 + _LEAST_RISE_H[chemistry] * rate_per_h)
        )
    unloaded_v = voltage_v / max(1 + _MOST_SAG_H[chemistry] * rate_per_h, 0.5)
    return (
        soc_at_rest_pct(chemistry, nominal_v, _VOLTAGE_DOUBT * voltage_v),
        soc_at_rest_pct(chemistry, nominal_v, unloaded_v),
    )


def soc_error_pct(
    battery: Battery,
    previous_pct: float,
    reported_pct: float,
    charge_kw: float | None,
    voltage_v: float | None,
    dt_s: float,
    believed_pct: float | None = None,
) -> float:
    """How far a device's state of charge is too low. 0 if it may be right.

    It is doubted if the voltage shows more, or if it has jumped down. The count then goes on from
    `believed_pct`, the figure of the last step, within what the voltage allows.
    """
    if voltage_v is None or charge_kw is None:
        return previous_pct
    # A voltage far above any resting one belongs to a charger, or to a bank that the site file gets wrong.
    if charge_kw <= 0 and voltage_v > ABSORPTION_V_OF_48[battery.chemistry] * battery.nominal_voltage_v / 48:
        return 0.0
    counted_pct = reported_pct + previous_pct
    if believed_pct is not None and dt_s < _LONGEST_JUMP_S:
        counted_pct = reckon_soc_pct(battery, believed_pct, charge_kw, dt_s)
    # Under load, a lithium battery's BMS may correct its count downwards in one step.
    jumped = counted_pct - reported_pct > _WRONG_PCT and (battery.chemistry == "lead-acid" or charge_kw > 0)
    if charge_kw > 0 and not (previous_pct or jumped):
        return 0.0
    least_pct, most_pct = _bounds_pct(battery, charge_kw, voltage_v)
    if not (previous_pct or jumped or least_pct - reported_pct > _WRONG_PCT):
        return 0.0
    if most_pct - reported_pct <= _WRONG_PCT and counted_pct - reported_pct <= _WRONG_PCT:
        return 0.0
    if counted_pct > most_pct:
        counted_pct = smooth(counted_pct, most_pct, dt_s, _CEILING_PULL_S) if previous_pct else most_pct
    error_pct = max(counted_pct, least_pct) - reported_pct
    return error_pct if error_pct > (1 if previous_pct else _WRONG_PCT) else 0.0


def reckon_soc_pct(battery: Battery, previous_pct: float, charge_kw: float, dt_s: float) -> float:
    """The charge after a step at this power at the terminals."""
    gain_kw = stored_kw(charge_kw, one_way_efficiency(battery))
    return clamp(previous_pct + gain_kw * dt_s / 36 / battery.capacity_kwh, 0.0, 100.0)
