"""A battery's voltage at rest against its state of charge. Typical curves, not any maker's."""

from bisect import bisect_right
from collections.abc import Sequence

_SOC_PCT = (0.0, 10.0, 30.0, 70.0, 95.0, 100.0)
_REST_V_OF_48 = {
    "lead-acid": (45.6, 46.2, 47.3, 49.4, 50.7, 51.0),
    "lithium": (44.0, 50.0, 51.8, 52.9, 53.5, 54.4),
}
ABSORPTION_V_OF_48 = {"lead-acid": 57.6, "lithium": 56.0}


def _interpolate(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    index = min(max(bisect_right(xs, x), 1), len(xs) - 1)
    share = min(max((x - xs[index - 1]) / (xs[index] - xs[index - 1]), 0.0), 1.0)
    return ys[index - 1] + share * (ys[index] - ys[index - 1])


def rest_voltage_v(chemistry: str, nominal_voltage_v: float, soc_pct: float) -> float:
    """The voltage of a rested bank at this state of charge."""
    return _interpolate(soc_pct, _SOC_PCT, _REST_V_OF_48[chemistry]) * nominal_voltage_v / 48


def soc_at_rest_pct(chemistry: str, nominal_voltage_v: float, voltage_v: float) -> float:
    """The state of charge of a rested bank at this voltage."""
    return _interpolate(voltage_v * 48 / nominal_voltage_v, _REST_V_OF_48[chemistry], _SOC_PCT)
