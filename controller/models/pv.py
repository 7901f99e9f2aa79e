"""From light on a panel to power."""

from typing import Any, cast

from controller.almanac.elementwise import Numbers, clamp


def evans_cell_c(air_c: float, clearness: float, noct_c: float = 45) -> float:
    """A month's mean working temperature of the cells (Evans 1981)."""
    return air_c + (219 + 832 * clearness) * (noct_c - 20) / 800


def faiman_cell_c(
    air_c: Numbers, irradiance_w_m2: Numbers, wind_ms: float = 1, u0: float = 30.02, u1: float = 6.28
) -> Numbers:
    """The cells' temperature at one moment (Faiman 2008), with heat-loss factors for crystalline silicon."""
    cell_c: Numbers = air_c + irradiance_w_m2 / (u0 + u1 * wind_ms)
    return cell_c


def pv_power_kw(
    rated_kw: float,
    derating: float,
    irradiance_w_m2: Numbers,
    cell_c: Numbers | float = 25,
    coefficient_per_c: float = 0,
) -> Numbers:
    """In proportion to the light, less what heat takes."""
    power_kw: Any = rated_kw * derating * irradiance_w_m2 / 1000 * (1 + coefficient_per_c * (cell_c - 25))
    return cast(Numbers, clamp(power_kw, 0.0))


def faded_share(fade_per_year: float, age_years: Numbers) -> Numbers:
    """What is left of a panel's rating. It falls by the same amount each year, as warranties have it."""
    share: Any = 1 - fade_per_year * age_years
    return cast(Numbers, clamp(share, 0.0))
