"""From light on a panel to power."""


def evans_cell_c(air_c: float, clearness: float, noct_c: float = 45) -> float:
    """A month's mean working temperature of the cells (Evans 1981)."""
    return air_c + (219 + 832 * clearness) * (noct_c - 20) / 800


def faiman_cell_c(
    air_c: float, irradiance_w_m2: float, wind_ms: float = 1, u0: float = 30.02, u1: float = 6.28
) -> float:
    """The cells' temperature at one moment (Faiman 2008), with heat-loss factors for crystalline silicon."""
    return air_c + irradiance_w_m2 / (u0 + u1 * wind_ms)


def pv_power_kw(
    rated_kw: float, derating: float, irradiance_w_m2: float, cell_c: float = 25, coefficient_per_c: float = 0
) -> float:
    return max(0.0, rated_kw * derating * irradiance_w_m2 / 1000 * (1 + coefficient_per_c * (cell_c - 25)))
