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
_ERROR_FADE_S = 600.0
_LONGEST_JUMP_S = 60.0
"""Over a longer step, the count is too rough to tell that a reading has jumped."""
_SAG_PCT_H = 100.0
"""A load that empties the battery in ten hours may lower its voltage by ten points of charge."""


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


def soc_error_pct(
    battery: Battery,
    previous_pct: float,
    reported_pct: float,
    charge_kw: float | None,
    voltage_v: float | None,
    dt_s: float,
    believed_pct: float | None = None,
) -> float:
    """How far a device's state of charge is below the least that the voltage allows. 0 if it may be right.

    Load only lowers the voltage, so unless the battery is charging its voltage gives a floor. Above
    that floor, the count goes on from `believed_pct`, the figure of the last step.
    """
    if voltage_v is None or charge_kw is None:
        return previous_pct
    counted_pct = None if believed_pct is None else reckon_soc_pct(battery, believed_pct, charge_kw, dt_s)
    if charge_kw > 0:
        if counted_pct is None or dt_s >= _LONGEST_JUMP_S:
            return previous_pct
        # Charging only raises the voltage, so now it gives a ceiling.
        ceiling_pct = soc_at_rest_pct(
            battery.chemistry, battery.nominal_voltage_v, voltage_v / _VOLTAGE_DOUBT
        )
        error_pct = min(counted_pct, ceiling_pct) - reported_pct
        return error_pct if error_pct > (1 if previous_pct else _WRONG_PCT) else 0.0
    floor_pct = soc_at_rest_pct(battery.chemistry, battery.nominal_voltage_v, _VOLTAGE_DOUBT * voltage_v)
    # A voltage far above any resting one belongs to a charger, or to a bank that the site file gets wrong.
    if voltage_v > ABSORPTION_V_OF_48[battery.chemistry] * battery.nominal_voltage_v / 48:
        return 0.0
    gap_pct = floor_pct - reported_pct
    if not previous_pct and gap_pct <= _WRONG_PCT:
        return 0.0
    previous_pct = previous_pct if counted_pct is None else counted_pct - reported_pct
    if gap_pct > previous_pct:
        return max(gap_pct, 0.0)
    # A heavy load hides the error, so it is given up slowly, and at once only near empty.
    if floor_pct <= battery.min_soc_pct / 2 or gap_pct < -_WRONG_PCT:
        return 0.0
    most_pct = gap_pct + _WRONG_PCT - _SAG_PCT_H * charge_kw / battery.capacity_kwh
    error_pct = min(previous_pct, smooth(previous_pct, most_pct, dt_s, _ERROR_FADE_S))
    return error_pct if error_pct > 1 else 0.0


def reckon_soc_pct(battery: Battery, previous_pct: float, charge_kw: float, dt_s: float) -> float:
    """The charge after a step at this power at the terminals."""
    gain_kw = stored_kw(charge_kw, one_way_efficiency(battery))
    return clamp(previous_pct + gain_kw * dt_s / 36 / battery.capacity_kwh, 0.0, 100.0)
