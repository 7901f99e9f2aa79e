"""Pairs of intake and powerhouse along the streams near a village, sized, roughly costed and ranked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.almanac.calendar import DAYS_IN_MONTH
from controller.models.hydro import water_power_kw
from controller.site.geography import PairOrder, Position, Terrain
from planner.places.position import Frame, as_position
from planner.resources.turbine import LEAST_HEAD_M, NET_HEAD_SHARE, Scheme, part_prices
from planner.series.synthetic import Values
from planner.terrain.drainage import Drainage, Indices

LEAST_KW = 0.2
_OVER_PEAK = 1.25
"""A turbine this much above the peak load also covers the reserve and the lines' losses."""
_LEAST_TRUSTED = 0.2
_MOST_INTAKES = 3000
_STATIONS = 40
"""Powerhouses tried below each intake, at most. Finer cells than this needs are skipped."""
_MONTH_H = 24.0 * np.array(DAYS_IN_MONTH)


class Basis(NamedTuple):
    """What a pair's flow, power and cost follow from."""

    m3s_per_km2: Values
    """January to December."""
    residual_m3s: float
    efficiency: float
    min_flow_ratio: float
    load_kw: Values
    """A sample of the year's hours."""
    peak_kw: float
    """The village's, or 0 if it is not known."""
    scheme: Scheme
    """For its prices. Each pair has its own head and penstock."""
    line_cost_per_km: float
    other_cost_per_kwh: float
    yearly_share: float
    """Of the capital: its payment and upkeep."""

    def plant_capital(self, power_kw: Values, head_m: Values, length_m: Values) -> Values:
        """Works, turbine and penstock, without the line."""
        sizes = zip(power_kw.clip(LEAST_KW).tolist(), head_m.tolist(), length_m.tolist(), strict=True)
        schemes = (
            (self.scheme._replace(gross_head_m=head, penstock_m=length), kw) for kw, head, length in sizes
        )
        return np.array([sum(part_prices(*scheme).values()) for scheme in schemes])


class Pair(NamedTuple):
    intake: Position
    powerhouse: Position
    catchment_km2: float
    gross_head_m: float
    head_error_m: float
    penstock_m: float
    design_flow_m3s: float
    power_kw: float
    firm_kw: float
    """In the driest month."""
    yearly_kwh: float
    line_m: float
    capital: float
    cost_per_kwh: float
    """If the head is less by its error. With a known demand, of all of it."""
    cut_off: bool
    """The catchment runs off the map, so there is more water than this."""
    route: Values
    """Positions along the stream, from the intake."""
    intake_index: int


def rank_pairs(drainage: Drainage, village: Position, rules: Terrain, basis: Basis, top: int) -> list[Pair]:
    """The best pairs that share no stretch of stream."""
    streams, from_village_m = _streams_within(
        drainage, village, 1000 * rules.within_km + rules.max_penstock_m
    )
    if not streams.size:
        return []
    following = np.searchsorted(streams, drainage.downstream[streams]).clip(0, len(streams) - 1)
    following = np.where(
        streams[following] == drainage.downstream[streams], following, np.arange(len(streams))
    )
    bed_m, doubt_m = _bed_m(drainage, streams, following)
    found = list(_stretches(drainage, streams, following, rules.max_penstock_m))
    if not found:
        return []
    upper, lower, along_m = map(np.concatenate, zip(*found, strict=True))
    head_m = bed_m[upper] - bed_m[lower]
    error_m = np.sqrt(2 * rules.height_error_m**2 + doubt_m[upper] ** 2 + doubt_m[lower] ** 2)
    usable = (head_m >= LEAST_HEAD_M) & (from_village_m[lower] <= 1000 * rules.within_km)
    upper, lower, head_m, error_m, along_m = (v[usable] for v in (upper, lower, head_m, error_m, along_m))
    area_km2 = drainage.area_km2.flat[streams[upper]].astype(float)
    columns = _sized(basis, area_km2, head_m, error_m, np.hypot(along_m, head_m), from_village_m[lower])
    # A head within its own error may not be there at all, so such pairs come last.
    order = np.lexsort((columns["cost_per_kwh"], _merit(columns, rules.rank_by), head_m < error_m))
    taken = np.zeros(len(streams), dtype=bool)
    pairs: list[Pair] = []
    for n in order[columns["power_kw"][order] >= LEAST_KW].tolist():
        if taken[upper[n]] or taken[lower[n]]:
            continue
        path = [upper[n]]
        while path[-1] != lower[n]:
            path.append(following[path[-1]])
        if not taken[path].any():
            taken[path] = True
            route, intake = drainage.positions(streams[path]), int(streams[upper[n]])
            figures = {key: float(values[n]) for key, values in columns.items()}
            first, last, cut_off = (
                as_position(route[0]),
                as_position(route[-1]),
                drainage.cut_off.flat[intake],
            )
            pairs.append(
                Pair(first, last, **figures, cut_off=bool(cut_off), route=route, intake_index=intake)
            )
        if len(pairs) == top:
            break
    return pairs


def _streams_within(drainage: Drainage, village: Position, radius_m: float) -> tuple[Indices, Values]:
    frame = Frame(*village)
    corners = frame.positions(radius_m * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]))
    rows, columns = drainage.elevation.grid.window(corners)
    cells = np.argwhere(drainage.order[slice(*rows), slice(*columns)]) + np.array([rows[0], columns[0]])
    streams = cells @ (drainage.order.shape[1], 1)
    if not streams.size:
        return streams, np.zeros(0)
    distances_m = np.hypot(*frame.metres(drainage.positions(streams)).T)
    return streams[distances_m <= radius_m], distances_m[distances_m <= radius_m]


def _bed_m(drainage: Drainage, streams: Indices, following: Indices) -> tuple[Values, Values]:
    """The stream's height, and the doubt in it.

    In a narrow valley the model's stream climbs and falls, as its cells catch the banks and the trees.
    Filling each dip gives too high a bed, and cutting through each rise too low a one. Take the middle.
    """
    cut_m, after = drainage.elevation.heights_m.flat[streams].tolist(), following.tolist()
    for n in np.argsort(drainage.area_km2.flat[streams], kind="stable").tolist():
        cut_m[after[n]] = min(cut_m[after[n]], cut_m[n])
    filled_m = drainage.brim_m.flat[streams].astype(float)
    bed_m = (filled_m + cut_m) / 2
    # The true point may lie anywhere in its cell, and so anywhere in that cell's fall.
    return bed_m, np.hypot((filled_m - cut_m) / 2, (bed_m - bed_m[following]) / 12**0.5)


def _stretches(
    drainage: Drainage, streams: Indices, following: Indices, longest_m: float
) -> Iterator[tuple[Indices, Indices, Values]]:
    """Intakes, powerhouses and the way between them, a step further downstream each time."""
    step_m = drainage.step_m(streams)
    upper = np.arange(0, len(streams), 1 + len(streams) // _MOST_INTAKES)
    every = max(1, int(longest_m / max(float(step_m.mean()), 0.01) / _STATIONS))
    lower, along_m, steps = upper, np.zeros(len(upper)), 0
    while upper.size:
        along_m, steps = along_m + step_m[lower], steps + 1
        going = (following[lower] != lower) & (along_m <= longest_m)
        upper, lower, along_m = upper[going], following[lower[going]], along_m[going]
        if steps % every == 0:
            yield upper, lower, along_m


def _sized(
    basis: Basis, area_km2: Values, head_m: Values, error_m: Values, penstock_m: Values, line_m: Values
) -> dict[str, Values]:
    """The turbine takes the flow that half of the months reach, unless the village needs less."""
    spare_m3s = (area_km2[:, None] * basis.m3s_per_km2 - basis.residual_m3s).clip(0)
    kw_per_m3s = water_power_kw(1, NET_HEAD_SHARE, basis.efficiency) * head_m
    usual_m3s = np.sort(spare_m3s, axis=1)[:, 6]
    usual_m3s = np.where(usual_m3s > 0, usual_m3s, spare_m3s.mean(axis=1))  # dry for half of the year
    design_m3s = np.minimum(usual_m3s, _OVER_PEAK * (basis.peak_kw or np.inf) / kw_per_m3s)
    runs = spare_m3s >= basis.min_flow_ratio * design_m3s[:, None]
    monthly_kw = kw_per_m3s[:, None] * np.minimum(spare_m3s, design_m3s[:, None]) * runs
    power_kw, yearly_kwh = kw_per_m3s * design_m3s, monthly_kw @ _MONTH_H
    # Of many short stretches, the steepest are those that the errors flatter. So cost the head's low end.
    sure_kw = monthly_kw * (1 - error_m / head_m).clip(_LEAST_TRUSTED)[:, None]
    capital = basis.plant_capital(power_kw, head_m, penstock_m) + basis.line_cost_per_km * line_m / 1000
    return {
        "catchment_km2": area_km2,
        "gross_head_m": head_m,
        "penstock_m": penstock_m,
        "design_flow_m3s": design_m3s,
        "power_kw": power_kw,
        "firm_kw": monthly_kw.min(axis=1),
        "yearly_kwh": yearly_kwh,
        "line_m": line_m,
        "capital": capital,
        "head_error_m": error_m,
        "cost_per_kwh": _cost_per_kwh(basis, capital, sure_kw),
    }


def _cost_per_kwh(basis: Basis, capital: Values, monthly_kw: Values) -> Values:
    """Of the village's whole demand, so that a stream which dries up pays for what must stand in for it."""
    if not basis.load_kw.any():
        return np.asarray(capital * basis.yearly_share / (monthly_kw @ _MONTH_H).clip(1e-9))
    steps_kw, demand_kwh = np.unique([0, *basis.load_kw]), basis.load_kw.mean() * _MONTH_H.sum()
    served_kw = np.minimum.outer(steps_kw, basis.load_kw).mean(axis=1)
    lacking_kwh = demand_kwh - np.interp(monthly_kw, steps_kw, served_kw) @ _MONTH_H
    return np.asarray((capital * basis.yearly_share + lacking_kwh * basis.other_cost_per_kwh) / demand_kwh)


def _merit(columns: dict[str, Values], rank_by: PairOrder) -> Values:
    """The least is the best."""
    return {
        "cost": columns["cost_per_kwh"],
        "power": -columns["power_kw"].round(6),
        "head": -columns["gross_head_m"],
        "flow": -columns["catchment_km2"],
        "penstock": columns["penstock_m"],
        "line": columns["line_m"],
    }[rank_by]
