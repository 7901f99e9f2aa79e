"""Water power, and first sizes for a turbine and its penstock."""

from collections.abc import Callable, Sequence
from math import sqrt
from typing import Any, NamedTuple, cast

from controller.almanac.elementwise import Numbers, clamp
from controller.site.plant import Hydro

RUNAWAY_PU = 1.8
"""The speed of a cross-flow or Pelton runner with no load."""
GRAVITY_M_S2 = 9.81

HEAD_RANGES_M = {
    "Kaplan": (2, 40),
    "cross-flow": (2, 200),
    "Francis": (25, 350),
    "Turgo": (50, 250),
    "Pelton": (50, 1300),
}
SPECIFIC_SPEED_RANGES = {
    "Kaplan": (200, 1550),
    "cross-flow": (20, 200),
    "Francis": (50, 350),
    "Pelton": (5, 50),
}


def water_power_kw(flow_m3s: Numbers, head_m: float, efficiency: Numbers | float) -> Numbers:
    """η ρ g Q H."""
    return cast(Numbers, efficiency * GRAVITY_M_S2 * flow_m3s * head_m)


def turbine_flow_m3s(
    river_m3s: Numbers, residual_m3s: float, design_flow_m3s: float, min_ratio: float, max_ratio: float = 1
) -> Numbers:
    """The river less its residual flow, up to the turbine's most, and nothing below its least."""
    spare_m3s = clamp(river_m3s - residual_m3s, 0.0)
    flow_m3s: Numbers = clamp(spare_m3s, 0.0, max_ratio * design_flow_m3s) * (
        spare_m3s >= min_ratio * design_flow_m3s
    )
    return flow_m3s


def crossflow_efficiency(flow_m3s: Numbers, design_flow_m3s: float) -> Numbers:
    """Turbine efficiency at part flow (RETScreen's cross-flow curve), 0.79 at design flow."""
    shortfall = 1 - clamp(flow_m3s / design_flow_m3s, 0.0, 1.0)
    efficiency: Numbers = 0.79 - 0.15 * shortfall - 1.37 * shortfall**14
    return clamp(efficiency, 0.0)


def pelton_share_of_peak(flow_m3s: Numbers, design_flow_m3s: float, jets: int = 1) -> Numbers:
    """Turbine efficiency at part flow as a share of its best (RETScreen's Pelton curve)."""
    best_flow_m3s = (0.662 + 0.001 * jets) * design_flow_m3s
    share: Numbers = 1 - (1.31 + 0.025 * jets) * abs(1 - flow_m3s / best_flow_m3s) ** (5.6 + 0.4 * jets)
    return clamp(share, 0.0)


_PART_FLOW_CURVES: dict[str, Callable[[Any, float], Any]] = {
    "cross-flow": crossflow_efficiency,
    "pelton": pelton_share_of_peak,
}


def taken_flow_m3s(hydro: Hydro, river_m3s: Numbers, residual_m3s: float = 0) -> Numbers:
    """The most that this turbine takes of the river."""
    return turbine_flow_m3s(
        river_m3s, residual_m3s, hydro.design_flow_m3s, hydro.min_flow_ratio, hydro.max_flow_ratio
    )


def hydro_output_kw(hydro: Hydro, river_m3s: Numbers, residual_m3s: float = 0) -> Numbers:
    """The most that the plant can give from this river."""
    design_m3s, flow_m3s = hydro.design_flow_m3s, taken_flow_m3s(hydro, river_m3s, residual_m3s)
    efficiency = hydro.efficiency
    if curve := _PART_FLOW_CURVES.get(hydro.part_flow):
        efficiency *= curve(flow_m3s, design_m3s) / curve(design_m3s, design_m3s)
    return clamp(water_power_kw(flow_m3s, hydro.net_head_m, efficiency), 0.0, hydro.rated_kw)


def specific_speed(speed_rpm: float, power_kw: float, net_head_m: float) -> float:
    """The power specific speed, in rpm, kW and metres."""
    return float(speed_rpm * sqrt(power_kw) / net_head_m**1.25)


def turbines_for_head(net_head_m: float) -> list[str]:
    """The types of turbine that suit this head."""
    return [kind for kind, (low, high) in HEAD_RANGES_M.items() if low <= net_head_m <= high]


def turbines_for_specific_speed(value: float) -> list[str]:
    """The types of turbine that suit this specific speed."""
    return [kind for kind, (low, high) in SPECIFIC_SPEED_RANGES.items() if low <= value <= high]


class Runner(NamedTuple):
    diameter_m: float
    jet_m: float
    length_m: float


def crossflow_runner(net_head_m: float, flow_m3s: float, speed_rpm: float) -> Runner:
    """A first estimate of a cross-flow runner's diameter, jet thickness and length."""
    diameter_m = 41 * sqrt(net_head_m) / speed_rpm
    jet_m = 0.1 * diameter_m
    return Runner(diameter_m, jet_m, flow_m3s / (jet_m * sqrt(2 * GRAVITY_M_S2 * net_head_m)))


def penstock_diameter_m(flow_m3s: float, gross_head_m: float) -> float:
    """A rule of thumb that needs no length."""
    return float(flow_m3s**0.46 / gross_head_m**0.14)


def penstock_friction_diameter_m(
    flow_m3s: float, gross_head_m: float, length_m: float, manning_n: float = 0.012
) -> float:
    """The bore that loses 4 % of the head to friction, by Manning's formula."""
    return float(2.69 * (manning_n**2 * flow_m3s**2 * length_m / gross_head_m) ** 0.1875)


def penstock_wall_mm(diameter_m: float) -> float:
    """The least steel that survives handling and rust. Pressure and water hammer may need more."""
    return (diameter_m * 1000 + 508) / 400 + 1.2


def shared_output_kw(turbines: Sequence[Hydro], river_m3s: Numbers, residual_m3s: float = 0) -> Numbers:
    """Of turbines on one river. Each takes what those before it leave."""
    total_kw: Numbers = river_m3s * 0.0
    for turbine in turbines:
        total_kw = total_kw + hydro_output_kw(turbine, river_m3s, residual_m3s)
        river_m3s = river_m3s - taken_flow_m3s(turbine, river_m3s, residual_m3s)
    return total_kw


def at_nominal_speed_kw(power_kw: float, speed_pu: float) -> float:
    """What the same water gives at nominal speed. Torque falls in a straight line to the runaway speed."""
    speed_pu = min(speed_pu, 0.8 * RUNAWAY_PU)
    return power_kw * (RUNAWAY_PU - 1) / (speed_pu * (RUNAWAY_PU - speed_pu))


def kw_per_flow_pu(hydro: Hydro) -> float:
    """The slope of a straight line from no power at the no-load flow to the rating at the design flow."""
    return hydro.rated_kw / (1 - hydro.no_load_flow_ratio)


def linear_output_kw(hydro: Hydro, flow_pu: float) -> float:
    """The power on that line, at this share of the design flow. It is negative below the no-load flow."""
    return (flow_pu - hydro.no_load_flow_ratio) * kw_per_flow_pu(hydro)
