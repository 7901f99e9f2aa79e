"""One grid of heights from any number of tiles, and the way between its cells and the Earth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rasterio import fill, warp
from rasterio._err import CPLE_BaseError
from rasterio.transform import Affine
from scipy import ndimage

from controller.errors import InputError
from controller.site.geography import Position
from planner.places.position import Frame, spell
from planner.series.synthetic import Values
from planner.terrain.tiles import WGS84, Heights, Tile, Window, open_tiles

MOST_CELLS = 52_000_000
"""Four SRTM tiles of one arc second."""
LEAST_SIDE = 5
_CLIFF_M = 30
Mask = NDArray[np.bool_]
Cell = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Grid:
    """Where cells lie. Rows and columns are whole at the middle of a cell."""

    crs: Any
    transform: Any
    shape: tuple[int, int]

    def cells(self, positions: ArrayLike) -> Values:
        """Row and column, from latitude and longitude; both along the last axis."""
        given = np.asarray(positions, dtype=float)
        x, y = _transformed(WGS84, self.crs, given[..., 1], given[..., 0])
        if self.crs.is_geographic:  # some files count longitude from 0 to 360
            middle = _applied(self.transform, self.shape[1] / 2, self.shape[0] / 2)[0]
            x = (x - middle + 180) % 360 - 180 + middle
        column, row = _applied(~self.transform, x, y)
        return np.stack([row, column], axis=-1) - 0.5

    def positions(self, cells: ArrayLike) -> Values:
        """Latitude and longitude, from row and column."""
        given = np.asarray(cells, dtype=float) + 0.5
        x, y = _transformed(self.crs, WGS84, *_applied(self.transform, given[..., 1], given[..., 0]))
        return np.stack([y, (x + 180) % 360 - 180], axis=-1)

    def holds(self, position: Position) -> bool:
        """Whether the position is in one of the cells."""
        cell = self.cells(position)
        return bool(((cell >= -0.5) & (cell < np.array(self.shape) - 0.5)).all())

    def steps_m(self, cell: ArrayLike) -> Values:
        """Metres east and north of one step down the rows, and of one along the columns, at this cell.

        They are measured on the ground, so a projection's scale and its turn from true north drop out.
        """
        here, *ends = self.positions(np.asarray(cell) + np.array([[0, 0], [0.5, 0], [0, 0.5]]))
        return 2 * Frame(*here).metres(ends)

    def cell_m(self, cell: ArrayLike) -> float:
        """The side of a square as large as this cell."""
        return float(abs(np.linalg.det(self.steps_m(cell))) ** 0.5)

    @cached_property
    def row_sides_m(self) -> Values:
        """For each row, the height and the width of its cells."""
        rows = np.linspace(0, self.shape[0] - 1, 17)
        sides = np.array([np.hypot(*self.steps_m((row, self.shape[1] / 2)).T) for row in rows])
        return np.column_stack([np.interp(np.arange(self.shape[0]), rows, side) for side in sides.T])

    def window(self, positions: ArrayLike) -> Window:
        """The cells that enclose these positions, as far as the grid goes."""
        cells = np.nan_to_num(self.cells(positions).reshape(-1, 2), nan=-2)
        low = np.floor(cells.min(axis=0)).clip(0, self.shape).astype(int).tolist()
        high = (np.ceil(cells.max(axis=0)) + 1).clip(0, self.shape).astype(int).tolist()
        return (low[0], high[0]), (low[1], high[1])

    def part(self, window: Window) -> "Grid":
        """The grid of a window, which may reach beyond this one."""
        (top, bottom), (left, right), t = *window, self.transform
        x, y = _applied(t, left, top)
        return Grid(self.crs, Affine(t.a, t.b, x, t.d, t.e, y), (bottom - top, right - left))

    def coarser(self, stride: int) -> "Grid":
        """With `stride` by `stride` cells joined into one."""
        t, (rows, columns) = self.transform, (max(1, side // stride) for side in self.shape)
        wider = Affine(stride * t.a, stride * t.b, t.c, stride * t.d, stride * t.e, t.f)
        return Grid(self.crs, wider, (rows, columns))

    def outline(self) -> Values:
        """Positions of the outermost cells: the corners, and some between them."""
        rows, columns = (np.linspace(0, side - 1, 5) for side in self.shape)
        return self.positions(np.stack(np.meshgrid(rows, columns), axis=-1).reshape(-1, 2))


def _applied(transform: Any, x: Any, y: Any) -> tuple[Any, Any]:
    t = transform
    return t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f


def _transformed(source: Any, target: Any, x: Any, y: Any) -> tuple[Values, Values]:
    """NaN where a projection has no such place."""
    if source == target:
        return np.asarray(x), np.asarray(y)
    try:
        moved = np.array(warp.transform(source, target, np.ravel(x), np.ravel(y)))
    except CPLE_BaseError:
        moved = np.full((2, np.size(x)), np.nan)
    moved[~np.isfinite(moved)] = np.nan
    return moved[0].reshape(np.shape(x)), moved[1].reshape(np.shape(x))


@dataclass(frozen=True, eq=False)
class Elevation:
    source: str
    grid: Grid
    heights_m: Heights
    """NaN off the map. Voids within it are filled."""
    filled: Mask
    """The voids."""

    def cell_of(self, position: Position, place: str) -> Cell:
        """Refuses a position that has no height."""
        require_on_map([self.grid], position, place, self.source)
        row, column = np.floor(self.grid.cells(position) + 0.5).astype(int).tolist()
        if np.isnan(self.heights_m[row, column]):
            raise InputError(
                f"{place}: {self.source} has no heights at {spell(position)}. Add the tile that covers it."
            )
        return row, column

    def has(self, position: Position) -> bool:
        """Whether there is a height at this position."""
        return self.grid.holds(position) and bool(np.isfinite(self.at(self.grid.cells(position), order=0)))

    def at(self, cells: Values, order: int = 1) -> Values:
        """Heights between the cells' middles, and NaN off the map."""
        where = np.moveaxis(cells.reshape(-1, 2), -1, 0)
        found = ndimage.map_coordinates(self.heights_m, where, order=order, mode="nearest", output=float)
        found[((where < -0.5) | (where > np.array(self.grid.shape)[:, None] - 0.5)).any(axis=0)] = np.nan
        return np.asarray(found.reshape(cells.shape[:-1]))


def require_on_map(grids: Sequence[Grid], position: Position, place: str, source: str) -> None:
    """Refuses a position that no grid holds, and names the likely slip."""
    if any(grid.holds(position) for grid in grids):
        return
    north, east = position
    slips = {
        (east, north): "Latitude and longitude look swapped",
        (north, -east): "Longitude is negative west of Greenwich",
        (-north, east): "Latitude is negative south of the equator",
        (-north, -east): "South and west are negative",
    }
    start = f"{place}: {spell(position)} is off the map."
    for meant, slip in slips.items():
        if abs(meant[0]) <= 90 and any(grid.holds(meant) for grid in grids):
            raise InputError(f"{start} {slip}: try {spell(meant)}.")
    outline = np.concatenate([grid.outline() for grid in grids])
    (south, west), (top, right) = outline.min(axis=0), outline.max(axis=0)
    raise InputError(
        f"{start} {source} covers latitude {south:.4f} to {top:.4f} and longitude {west:.4f} to {right:.4f}. "
        "Check the point, or add the tile that covers it."
    )


def read_elevation(paths: Sequence[Path], around: Position, place: str, clip_km: float | None) -> Elevation:
    """On the grid of the tile that holds `around`. `place` is where the user gave that position."""
    tiles = open_tiles(paths)
    source = tiles[0].name + (f" with {len(tiles) - 1} more" if len(tiles) > 1 else "")
    grids = [Grid(tile.crs, tile.transform, tile.shape) for tile in tiles]
    require_on_map(grids, around, place, source)
    home = next(grid for grid in grids if grid.holds(around))
    corners = np.concatenate([home.cells(grid.outline()) for grid in grids]).round(2)
    low, high = np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)
    if clip_km:
        middle = home.cells(around)
        reach = 1000 * clip_km / np.hypot(*home.steps_m(middle).T)
        low, high = np.maximum(low, middle - reach), np.minimum(high, middle + reach)
    grid = home.part(((floor(low[0]), ceil(high[0]) + 1), (floor(low[1]), ceil(high[1]) + 1)))
    _check_size(grid, home.cell_m(home.cells(around)), source)
    heights_m = np.full(grid.shape, np.nan, dtype=np.float32)
    for tile, own in sorted(zip(tiles, grids, strict=True), key=lambda pair: pair[1] is not home):
        _paste(tile, own, grid, heights_m)
    return Elevation(source, grid, heights_m, _fill_voids(heights_m))


def _check_size(grid: Grid, cell_m: float, source: str) -> None:
    rows, columns = grid.shape
    if rows * columns > MOST_CELLS:
        fits_km = 0.4 * cell_m * MOST_CELLS**0.5 / 1000
        raise InputError(
            f"{source}: {rows:,} by {columns:,} cells are more than the limit of {MOST_CELLS:,}. "
            f"Read only the ground nearby, with --clip-km {max(0.5, fits_km):.2g} or less."
        )
    if min(grid.shape) < LEAST_SIDE:
        raise InputError(f"{source}: {rows} by {columns} cells are too few. Use a larger or finer map.")


def _paste(tile: Tile, own: Grid, grid: Grid, heights_m: Heights) -> None:
    """Into the cells that are still unknown. A tile whose cells differ from the grid's is resampled."""
    wanted = own.window(grid.outline())
    piece = own.part(wanted)
    if not min(piece.shape):
        return
    if piece.shape[0] * piece.shape[1] > 1.1 * MOST_CELLS:
        raise InputError(f"{tile.name}: it is far finer than the other tiles. Use it alone, or leave it out.")
    window = grid.window(piece.outline())
    target = heights_m[slice(*window[0]), slice(*window[1])]
    if not target.size:
        return
    corners = np.array([[0, 0], [0, piece.shape[1] - 1], [piece.shape[0] - 1, 0]])
    offsets = grid.part(window).cells(piece.positions(corners)) - corners
    values, shift = tile.read(wanted), offsets[0].round()
    if np.abs(offsets - shift).max() < 0.02:
        start = shift.astype(int)
        low, high = start.clip(0), np.minimum(start + piece.shape, target.shape)
        target = target[low[0] : high[0], low[1] : high[1]]
        values = values[low[0] - start[0] : high[0] - start[0], low[1] - start[1] : high[1] - start[1]]
    else:
        given, values = values, np.full(target.shape, np.nan, dtype=np.float32)
        warp.reproject(
            given,
            values,
            src_transform=piece.transform,
            src_crs=piece.crs,
            src_nodata=np.nan,
            dst_transform=grid.part(window).transform,
            dst_crs=grid.crs,
            dst_nodata=np.nan,
            resampling=warp.Resampling.bilinear,
        )
    np.copyto(target, values, where=np.isnan(target))


def _fill_voids(heights_m: Heights) -> Mask:
    """A hole is filled from its rim. A gap that reaches the edge, such as a missing tile, is off the map."""
    heights_m[_zero_collar(heights_m)] = np.nan
    voids = np.isnan(heights_m)
    if not voids.any():
        return voids
    voids &= ~_reaching_the_edge(voids)
    if voids.any():
        known = ~np.isnan(heights_m)
        guess = fill.fillnodata(np.nan_to_num(heights_m), known.view(np.uint8), max(heights_m.shape))
        heights_m[voids] = guess[voids]
    return voids


def _zero_collar(heights_m: Heights) -> Mask:
    """The corners that a reprojection left at 0 without marking them. Land that rises from 0 has none."""
    zero = heights_m == 0
    if (
        zero[np.ix_([0, -1], [0, -1])].all()
        and zero.mean() < 0.5
        and not ((heights_m < _CLIFF_M) & ~zero).any()
    ):
        return _reaching_the_edge(zero)
    return np.zeros_like(zero)


def _reaching_the_edge(mask: Mask) -> Mask:
    labels, count = ndimage.label(mask)
    reaches = np.zeros(count + 1, dtype=bool)
    reaches[labels[[0, -1]]] = reaches[labels[:, [0, -1]]] = True
    reaches[0] = False
    return np.asarray(reaches[labels])
