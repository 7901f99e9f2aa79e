"""Moving a point on to its stream, and noticing when the choice of stream is in doubt."""

from math import ceil
from typing import NamedTuple

import numpy as np

from controller.site.geography import Position
from planner.places.position import as_position
from planner.series.synthetic import Values
from planner.terrain.drainage import Drainage, Indices
from planner.terrain.elevation import Cell

SURE_WITHIN_M = 75
"""A stream in an elevation model is seldom nearer its true bed than this, or than one cell."""
_PULL = 3
"""A stream that lies that much further off must be e³, or 20, times as large to be chosen."""
_OTHER_ANSWER = 0.1
"""Catchments that differ by less than this share are the same answer."""


class StreamPoint(NamedTuple):
    cell: Cell
    position: Position
    catchment_km2: float
    distance_m: float
    """From the point that was asked for."""


class Outlet(NamedTuple):
    point: StreamPoint
    on_stream: bool
    others: list[StreamPoint]
    """Streams beside it that have another catchment, the largest first."""


def find_outlet(drainage: Drainage, asked: Position, cell: Cell, snap_m: float) -> Outlet:
    """The nearest stream within `snap_m`, or a far larger one just behind it. `cell` holds `asked`."""
    grid, columns = drainage.elevation.grid, drainage.area_km2.shape[1]
    sure_m, exact = max(SURE_WITHIN_M, grid.cell_m(cell)), grid.cells(asked)

    def point(index: int) -> StreamPoint:
        at = divmod(index, columns)
        distance_m = float(np.hypot(*((at - exact) @ grid.steps_m(cell))))
        return StreamPoint(at, as_position(grid.positions(at)), float(drainage.area_km2[at]), distance_m)

    streams, distances_m = _streams_near(drainage, exact, snap_m)
    chosen = cell[0] * columns + cell[1]
    if streams.size:
        appeal = np.log(drainage.area_km2.flat[streams]) - _PULL * distances_m / sure_m
        chosen = int(streams[appeal.argmax()])
    found = point(chosen)
    # The ring of neighbours, corners included, and any stream as near to the user's point as this one.
    beside = _streams_near(drainage, np.array(found.cell, dtype=float), 1.5 * sure_m)[0]
    rivals = np.union1d(beside, streams[distances_m <= found.distance_m + sure_m])
    others: list[StreamPoint] = []
    for index in rivals[np.argsort(-drainage.area_km2.flat[rivals], kind="stable")].tolist():
        area_km2 = float(drainage.area_km2.flat[index])
        is_new = all(abs(area_km2 / known.catchment_km2 - 1) > _OTHER_ANSWER for known in (found, *others))
        if is_new and area_km2 > _OTHER_ANSWER * found.catchment_km2:
            others.append(point(index))
    return Outlet(found, bool(drainage.order.flat[chosen]), others[:3])


def _streams_near(drainage: Drainage, middle: Values, radius_m: float) -> tuple[Indices, Values]:
    steps_m, shape = drainage.elevation.grid.steps_m(middle), drainage.order.shape
    reach = [ceil(radius_m / side_m) + 1 for side_m in np.hypot(*steps_m.T)]
    top, left = (max(0, round(at) - cells) for at, cells in zip(middle.tolist(), reach, strict=True))
    box = drainage.order[top : top + 2 * reach[0] + 1, left : left + 2 * reach[1] + 1]
    cells = np.argwhere(box) + np.array([top, left])
    distances_m = np.hypot(*((cells - middle) @ steps_m).T)
    near = distances_m <= radius_m
    return cells[near] @ (shape[1], 1), distances_m[near]
