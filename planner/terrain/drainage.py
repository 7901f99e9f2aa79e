"""Where the water goes: each cell drains to one of its eight neighbours, once hollows are filled."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyflwdir
from numpy.typing import NDArray
from scipy import ndimage

from planner.series.synthetic import Values
from planner.terrain.elevation import Cell, Elevation, Mask
from planner.terrain.tiles import Heights, Window

Indices = NDArray[np.intp]
"""Cells, counted row after row."""
_NO_HEIGHT = -9999.0
_NEIGHBOURS = np.array([(row, column) for row in (-1, 0, 1) for column in (-1, 0, 1) if row or column])


@dataclass(frozen=True, eq=False)
class Drainage:
    elevation: Elevation
    brim_m: Heights
    """The heights with each hollow filled until it spills."""
    downstream: NDArray[np.int32]
    """For each cell, the index of the next. Its own where the water leaves the map."""
    area_km2: NDArray[np.float32]
    """What drains through each cell."""
    order: NDArray[np.uint8]
    """Strahler's, and 0 where there is no stream."""
    cut_off: Mask
    """Whether a cell's catchment touches the edge of the map, so that it may be larger."""

    def cells(self, indices: Indices) -> Indices:
        """Row and column, along a new last axis."""
        return np.stack(np.divmod(indices, self.area_km2.shape[1]), axis=-1)

    def positions(self, indices: Indices) -> Values:
        """Latitude and longitude, along a new last axis."""
        return self.elevation.grid.positions(self.cells(indices))

    def step_m(self, indices: Indices) -> Values:
        """From each of these cells to the next one downstream."""
        here, there = self.cells(indices), self.cells(self.downstream[indices].astype(np.intp))
        offsets_m = (there - here) * self.elevation.grid.row_sides_m[here[..., 0]]
        return np.asarray(np.hypot(offsets_m[..., 0], offsets_m[..., 1]))


def drain(elevation: Elevation, stream_km2: float) -> Drainage:
    """A stream begins where `stream_km2` drains through a cell."""
    known = ~np.isnan(elevation.heights_m)
    # Always the same types, so that numba compiles each of pyflwdir's functions once.
    heights_m = np.where(known, elevation.heights_m, np.float32(_NO_HEIGHT))
    brim_m, directions = pyflwdir.fill_depressions(heights_m, nodata=_NO_HEIGHT)
    del heights_m
    flow = pyflwdir.from_array(directions, ftype="d8", check_ftype=False, cache=False)
    cell_km2 = elevation.grid.row_sides_m.prod(axis=1)[:, None] / 1e6
    area_km2 = flow.accuflux(known * cell_km2).astype(np.float32)
    rim = known & ~ndimage.minimum_filter(known, size=3, mode="constant", cval=False)
    cut_off = flow.accuflux(rim.astype(float)) > 0
    order = flow.stream_order(mask=area_km2 >= stream_km2)
    return Drainage(elevation, brim_m, flow.idxs_ds, area_km2, order, cut_off)


class Catchment(NamedTuple):
    window: Window
    mask: Mask
    """Its cells, within the window."""
    longest_m: float
    """The longest way that water takes to the outlet."""
    mean_slope_pct: float
    lowest_m: float
    mean_m: float
    highest_m: float
    void_share: float


def catchment_of(drainage: Drainage, outlet: Cell) -> Catchment:
    """Everything that drains through this cell."""
    elevation, shape = drainage.elevation, drainage.area_km2.shape
    mask = np.zeros(shape, dtype=bool)
    front, way_m, longest_m = np.array([outlet[0] * shape[1] + outlet[1]]), np.zeros(1), 0.0
    offsets: Indices = _NEIGHBOURS[:, 0] * shape[1] + _NEIGHBOURS[:, 1]
    while front.size:
        mask.flat[front], longest_m = True, max(longest_m, float(way_m.max()))
        around = front[:, None] + offsets
        drains_in = drainage.downstream.take(around, mode="clip") == front[:, None]
        below, side = np.nonzero(drains_in & (around >= 0) & (around < mask.size))
        front = around[below, side]
        way_m = way_m[below] + drainage.step_m(front)
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    top, left = max(0, int(rows[0]) - 1), max(0, int(columns[0]) - 1)
    window = (top, min(shape[0], int(rows[-1]) + 2)), (left, min(shape[1], int(columns[-1]) + 2))
    box = slice(*window[0]), slice(*window[1])
    mask, heights_m = mask[box].copy(), elevation.heights_m[box]
    slopes = slope_pct(heights_m, elevation.grid.row_sides_m[box[0]])[mask]
    slopes, inside_m = slopes[np.isfinite(slopes)], heights_m[mask]
    return Catchment(
        window,
        mask,
        longest_m,
        float(slopes.mean(dtype=float)) if slopes.size else 0.0,
        float(inside_m.min()),
        float(inside_m.mean(dtype=float)),
        float(inside_m.max()),
        float(elevation.filled[box][mask].mean()),
    )


def slope_pct(heights_m: Heights, row_sides_m: Values) -> Heights:
    """Horn's method, as GIS programs use it."""
    down, along = (ndimage.sobel(heights_m, axis, mode="nearest") for axis in (0, 1))
    down /= 0.08 * row_sides_m[:, :1]
    along /= 0.08 * row_sides_m[:, 1:]
    return np.asarray(np.hypot(down, along, out=down))
