"""The skyline around a point, and the year's sunlight on a panel anywhere near the village."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from controller.almanac import sun
from controller.site.geography import Position
from planner.places.position import EARTH_RADIUS_M
from planner.series.sky import Sky
from planner.series.synthetic import Values
from planner.terrain.elevation import Elevation, Grid

DIRECTIONS = 72
REACH_M = 30_000
_NEAR_CELLS = 10
_MAP_DIRECTIONS = 24
_MAP_REACH_M = 12_000
_MAP_SIDE = 140
"""Cells across the map of sunlight, at most."""
_HEIGHTS_DEG = np.arange(91.0)


class Horizon(NamedTuple):
    heights_deg: Values
    """In even steps clockwise from true north. Never below 0."""
    seen_m: float
    """The shortest way to the edge of the map. Hills beyond it are unknown."""


def horizon_at(elevation: Elevation, position: Position) -> Horizon:
    """As seen from the ground, with the curve of the Earth."""
    cell = elevation.grid.cells(position)
    distances_m = _distances_m(elevation.grid.cell_m(cell), REACH_M, growth=0.01)
    ways = _ways_per_m(elevation.grid, cell, DIRECTIONS)
    ground_m = elevation.at(cell + ways[:, None] * distances_m[:, None])
    unseen_m = distances_m[np.isnan(ground_m).any(axis=0)]
    near = cell + ways[:, None] * distances_m[: 2 * _NEAR_CELLS, None]
    close_m = ground_m[:, : 2 * _NEAR_CELLS]
    np.copyto(close_m, _curved_m(elevation, cell, near), where=~np.isnan(close_m))
    heights_deg = _skyline_deg(ground_m, _curved_m(elevation, cell, cell[None]), distances_m)
    return Horizon(heights_deg, float(unseen_m.min(initial=REACH_M)))


def _curved_m(elevation: Elevation, middle: Values, cells: Values) -> Values:
    """Heights near `middle` by a cubic spline. Straight lines between cells would fill a valley's floor."""
    reach = int(np.abs(cells - middle).max()) + 8
    low = (middle.round().astype(int) - reach).clip(0)
    box = elevation.heights_m[low[0] : low[0] + 2 * reach + 1, low[1] : low[1] + 2 * reach + 1]
    nearest = ndimage.distance_transform_edt(np.isnan(box), return_distances=False, return_indices=True)
    where = np.moveaxis(cells - low, -1, 0)
    return np.asarray(ndimage.map_coordinates(box[tuple(nearest)], where, float, order=3, mode="nearest"))


def _standing_m(elevation: Elevation, cells: Values) -> Values:
    """Beside a gap there is nothing to interpolate with, so the cell's own height stands."""
    between_m = elevation.at(cells)
    return np.where(np.isnan(between_m), elevation.at(cells, order=0), between_m)


def _distances_m(cell_m: float, reach_m: float, growth: float) -> Values:
    """From one cell away, in half cells, then in steps that grow with the distance."""
    distances_m = [cell_m]
    while distances_m[-1] < reach_m:
        distances_m.append(distances_m[-1] + max(cell_m / 2, growth * distances_m[-1]))
    return np.array(distances_m)


def _ways_per_m(grid: Grid, cell: Values, count: int) -> Values:
    """The rows and columns in one metre towards each of `count` true bearings."""
    bearings = np.arange(count) * 2 * np.pi / count
    return np.asarray(
        np.column_stack([np.sin(bearings), np.cos(bearings)]) @ np.linalg.inv(grid.steps_m(cell))
    )


def _skyline_deg(ground_m: Values, eye_m: Values, distances_m: Values) -> Values:
    rise = (ground_m - eye_m[:, None] - distances_m**2 / (2 * EARTH_RADIUS_M)) / distances_m
    return np.asarray(np.degrees(np.arctan(np.nan_to_num(rise).max(axis=-1).clip(0))).clip(0, 89))


class Sunlight(NamedTuple):
    grid: Grid
    kwh_m2: Values
    """In a year, on the site's panel if it stood in each cell. NaN off the map."""
    open_kwh_m2: float
    """With no hills."""


def sunlight_map(
    elevation: Elevation, middle: Position, radius_m: float, sky: Sky, ghi_w_m2: Values, panel: sun.Panel
) -> Sunlight:
    """The panel keeps its tilt and bearing everywhere, so the map shows only what the hills take."""
    grid, centre = elevation.grid, elevation.grid.cells(middle)
    reach = np.ceil(radius_m / np.hypot(*grid.steps_m(centre).T))
    low = (centre.round() - reach).clip(0).astype(int)
    high = np.minimum(centre.round() + reach + 1, grid.shape).astype(int)
    stride = ceil((high - low).max() / _MAP_SIDE)
    coarse = grid.part(((low[0], high[0]), (low[1], high[1]))).coarser(stride)
    cells = low + (stride - 1) / 2 + stride * np.indices(coarse.shape).reshape(2, -1).T
    eye_m = _standing_m(elevation, cells)
    distances_m = _distances_m(grid.cell_m(centre), _MAP_REACH_M, growth=0.2)
    open_kwh_m2, lost_kwh_m2 = _shade_table(sky, ghi_w_m2, panel._replace(horizon_deg=()))
    kwh_m2 = np.where(np.isnan(eye_m), np.nan, open_kwh_m2)
    for way, lost in zip(_ways_per_m(grid, centre, _MAP_DIRECTIONS), lost_kwh_m2, strict=True):
        ground_m = elevation.at(cells[:, None] + way * distances_m[:, None])
        kwh_m2 -= np.interp(_skyline_deg(ground_m, eye_m, distances_m), _HEIGHTS_DEG, lost)
    return Sunlight(coarse, kwh_m2.reshape(coarse.shape), open_kwh_m2)


def _shade_table(sky: Sky, ghi_w_m2: Values, panel: sun.Panel) -> tuple[float, Values]:
    """The year's light with no hills, and what is lost in each direction to a skyline of each height."""
    beam_w_m2, (azimuth_deg, height_deg) = sky.beam_w_m2(ghi_w_m2), sky.path_deg
    step_deg = 360 / _MAP_DIRECTIONS
    beam_wh_m2 = np.histogram2d(
        (azimuth_deg.ravel() + step_deg / 2) % 360,
        height_deg.ravel(),
        bins=(np.linspace(0, 360, _MAP_DIRECTIONS + 1), _HEIGHTS_DEG),
        weights=sky.sampled_beam_wh_m2(beam_w_m2, panel).ravel(),
    )[0]
    hidden = np.array(
        [[sun.hidden_sky(h, n * step_deg, panel) for h in _HEIGHTS_DEG] for n in range(_MAP_DIRECTIONS)]
    )
    diffuse_wh_m2 = (ghi_w_m2 - beam_w_m2).sum() * sun.sky_factor(panel)
    lost_wh_m2 = (
        np.pad(beam_wh_m2.cumsum(axis=1), ((0, 0), (1, 0))) + diffuse_wh_m2 * hidden / hidden[:, -1].sum()
    )
    return float(sky.tilted_w_m2(ghi_w_m2, panel).sum()) / 1000, lost_wh_m2 / 1000
