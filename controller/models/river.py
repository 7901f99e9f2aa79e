"""The flow of a river that nobody has gauged, and how often a flow is reached."""

from collections.abc import Iterable, Sequence
from math import sqrt

from controller.almanac.calendar import DAYS_IN_MONTH
from controller.site.resources import River

FEET_PER_M = 1 / 0.3048


def area_ratio_flow_m3s(
    gauged_m3s: float, area_km2: float, gauged_area_km2: float, factor: float = 1
) -> float:
    """The flow at a site with no gauge, scaled from a gauged river by catchment area."""
    return factor * area_km2 / gauged_area_km2 * gauged_m3s


def weighted_curve_number(areas_and_numbers: Iterable[tuple[float, float]]) -> float:
    """A catchment's runoff curve number: the mean of its parts, weighted by area."""
    land = list(areas_and_numbers)
    return sum(area * number for area, number in land) / sum(area for area, _ in land)


def retention_mm(curve_number: float) -> float:
    """S: the most rain that the ground can hold back."""
    return 25400 / curve_number - 254


def runoff_mm(rain_mm: float, curve_number: float) -> float:
    """The SCS curve-number method. It is meant for one storm, and overstates the runoff of a month's rain."""
    held_mm = retention_mm(curve_number)
    return (rain_mm - 0.2 * held_mm) ** 2 / (rain_mm + 0.8 * held_mm) if rain_mm > 0.2 * held_mm else 0.0


def time_to_peak_h(length_m: float, curve_number: float, slope_pct: float) -> float:
    """The SCS lag formula, which is written in feet and inches."""
    held_in = retention_mm(curve_number) / 25.4
    return float((length_m * FEET_PER_M) ** 0.8 * (held_in + 1) ** 0.7 / (1900 * sqrt(slope_pct)))


def peak_flow_m3s(area_km2: float, runoff_mm: float, time_to_peak_h: float) -> float:
    """The top of the SCS triangular hydrograph."""
    return 0.208 * area_km2 * runoff_mm / time_to_peak_h


def duration_curve(flows_m3s: Iterable[float]) -> list[tuple[float, float]]:
    """(Share of the time that it is reached, flow), highest flow first, at rank / (n + 1)."""
    ranked = sorted(flows_m3s, reverse=True)
    return [(rank / (len(ranked) + 1), flow) for rank, flow in enumerate(ranked, 1)]


def flow_exceeded_m3s(curve: Sequence[tuple[float, float]], share: float) -> float:
    """The flow that a duration curve reaches for this share of the time."""
    position = max(0.0, min(share * (len(curve) + 1) - 1, len(curve) - 1))
    above, below = curve[int(position)][1], curve[min(int(position) + 1, len(curve) - 1)][1]
    return above + (below - above) * (position % 1)


def gauge_scale(river: River) -> float:
    """The flow at the intake for each m³/s at the gauge."""
    if not (river.gauge and river.catchment_km2):
        return 1.0
    return area_ratio_flow_m3s(1, river.catchment_km2, river.gauge.area_km2, river.gauge.factor)


def monthly_flow_estimates_m3s(river: River) -> dict[str, tuple[float, ...]]:
    """By each method for which the site file has figures, the most trusted first."""
    estimates = {}
    if river.flow_m3s:
        estimates["given"] = river.flow_m3s
    if river.gauge and river.gauge.flow_m3s:
        estimates["area ratio"] = tuple(flow * gauge_scale(river) for flow in river.gauge.flow_m3s)
    if river.runoff and river.catchment_km2:
        number = weighted_curve_number((land.share, land.curve_number) for land in river.runoff.land)
        estimates["curve number"] = tuple(
            runoff_mm(rain, number) * river.catchment_km2 * 1000 / (days * 86_400)
            for rain, days in zip(river.runoff.rain_mm, DAYS_IN_MONTH, strict=True)
        )
    return estimates


def monthly_flow_m3s(river: River | None) -> tuple[float, ...] | None:
    """Each month's mean flow, from the first estimate that the site file allows. None with no river."""
    return next(iter(monthly_flow_estimates_m3s(river).values()), None) if river else None
