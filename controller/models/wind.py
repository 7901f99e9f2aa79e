"""Wind power, after Johnson, Wind Energy Systems, chapters 2 and 4."""

from math import exp, gamma, pi
from typing import NamedTuple

from controller.almanac.elementwise import Numbers, clamp

SEA_LEVEL_DENSITY_KG_M3 = 1.225


class PowerCurve(NamedTuple):
    cut_in_ms: float
    rated_ms: float
    furling_ms: float


def sheared_speed_ms(speed_ms: float, from_height_m: float, to_height_m: float, shear: float) -> float:
    """The wind speed at another height, by the power law."""
    return float(speed_ms * (to_height_m / from_height_m) ** shear)


def weibull_scale_ms(mean_ms: float, k: float = 2) -> float:
    """The scale of a Weibull distribution with this mean and shape."""
    return mean_ms / gamma(1 + 1 / k)


def air_density_kg_m3(altitude_m: float) -> float:
    """In the International Standard Atmosphere."""
    return float(SEA_LEVEL_DENSITY_KG_M3 * (1 - 2.25577e-5 * altitude_m) ** 4.2559)


def design_curve(hub_mean_ms: float) -> PowerCurve:
    """The speeds that suit a site, by rule of thumb."""
    rated_ms = 1.8 * hub_mean_ms
    return PowerCurve(0.25 * rated_ms, rated_ms, 2 * rated_ms)


def rotor_power_kw(
    diameter_m: float, speed_ms: float, efficiency: float, density_kg_m3: float = SEA_LEVEL_DENSITY_KG_M3
) -> float:
    """The power that a rotor takes from the wind at this speed."""
    return efficiency * density_kg_m3 / 2 * pi * diameter_m**2 / 4 * speed_ms**3 / 1000


def output_share(speed_ms: Numbers, curve: PowerCurve, k: float = 2) -> Numbers:
    """Output as a share of the rating: a + b u^k from cut-in to rated speed, then flat until it furls."""
    rise = (clamp(speed_ms, 0.0) ** k - curve.cut_in_ms**k) / (curve.rated_ms**k - curve.cut_in_ms**k)
    share: Numbers = clamp(rise, 0.0, 1.0) * (speed_ms <= curve.furling_ms)
    return share


def capacity_factor(hub_mean_ms: float, curve: PowerCurve, k: float = 2) -> float:
    """The mean of `output_share` over Weibull speeds."""
    if hub_mean_ms < 0.01:
        return 0.0
    cut_in, rated, furling = (float((speed / weibull_scale_ms(hub_mean_ms, k)) ** k) for speed in curve)
    return (exp(-cut_in) - exp(-rated)) / (rated - cut_in) - exp(-furling)
