"""Telling that the readings have not moved, which costs far less than checking them again."""

from operator import attrgetter

from controller.control.sensing.observation import Observation

_POWER_RATIO = 0.02
"""Of the load, or of the reading if that is more. The balances allow four times as much."""
_FREQUENCY_HZ = 0.1
_CHARGE_PCT = 0.09
"""Under the step of a battery monitor, since the count runs from one step to another."""
_switches = attrgetter("energised", "feeders_closed", "genset_connected", "turbine_connected", "extra")
_measured_kw = attrgetter(
    "load_kw", "hydro_kw", "ballast_kw", "inverter_kw", "input_kw", "genset_kw", "pv_kw", "wind_kw"
)


def _near(old: float | None, new: float | None, margin: float, ratio: float = 0.0) -> bool:
    if old is None or new is None:
        return old is new
    return abs(new - old) <= margin or abs(new - old) <= ratio * abs(old)


def as_before(was: Observation, seen: Observation) -> bool:
    """Whether another look could only find what the last one found."""
    margin_kw = _POWER_RATIO * abs(was.load_kw or 0.0)
    for old, new in zip(_measured_kw(was), _measured_kw(seen), strict=True):
        if old != new and not _near(old, new, margin_kw, _POWER_RATIO):
            return False
    margin_a = 1000 * margin_kw / (was.battery_voltage_v or 1000)
    return (
        _switches(was) == _switches(seen)
        and _near(was.frequency_hz, seen.frequency_hz, _FREQUENCY_HZ)
        and _near(was.soc_pct, seen.soc_pct, _CHARGE_PCT)
        and _near(was.battery_current_a, seen.battery_current_a, margin_a, _POWER_RATIO)
    )
