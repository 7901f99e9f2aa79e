"""A survey as map layers: outlines and lines for the study's maps, GeoJSON, and the sunlight's GeoTIFF."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
from rasterio import features

from planner.places.geojson import Feature, coordinates, feature, replacing
from planner.places.position import Frame
from planner.series.synthetic import Values
from planner.terrain.drainage import Drainage
from planner.terrain.survey import Survey, pair_figures
from planner.terrain.tiles import Window

_MOST_STREAM_CELLS = 40_000
_NO_DATA = -1.0


def catchment_polygons(found: Survey) -> list[list[Values]]:
    """Rings of positions, outer ones anticlockwise. Cells that meet only at a corner are separate parts."""
    mask, grid = found.catchment.mask, found.drainage.elevation.grid.part(found.catchment.window)

    def ring(corners: list[tuple[float, float]], outer: bool) -> Values:
        positions = grid.positions(np.array(corners)[:, ::-1] - 0.5)
        east, north = Frame(*positions[0]).metres(positions).T
        anticlockwise = east[:-1] @ north[1:] > east[1:] @ north[:-1]
        return positions if anticlockwise == outer else positions[::-1]

    shapes = features.shapes(mask.view(np.uint8), mask)
    return [[ring(corners, not n) for n, corners in enumerate(shape["coordinates"])] for shape, _ in shapes]


def area_of_interest(found: Survey) -> Values:
    """Positions that enclose the catchment, the village's surroundings and the pairs."""
    around = Frame(*found.village).positions(1000 * found.rules.within_km * np.array([[-1, -1], [1, 1]]))
    outline = found.drainage.elevation.grid.part(found.catchment.window).outline()
    return np.vstack([around, outline, [found.pv_site], *(pair.route for pair in found.pairs)])


def stream_lines(drainage: Drainage, window: Window) -> Iterator[tuple[Values, int, float]]:
    """From confluence to confluence: positions, order and catchment. A large area loses its lowest orders."""
    (top, bottom), (left, right) = window
    orders = drainage.order[top:bottom, left:right]
    counts = np.bincount(orders[orders > 0], minlength=2)[::-1].cumsum()[::-1]
    least = max(1, min(int((counts > _MOST_STREAM_CELLS).sum()), len(counts) - 1))
    cells = (np.argwhere(orders >= least) + np.array([top, left])) @ (drainage.order.shape[1], 1)
    if not cells.size:
        return
    after = np.searchsorted(cells, drainage.downstream[cells]).clip(0, len(cells) - 1)
    goes_on = (cells[after] == drainage.downstream[cells]) & (cells[after] != cells)
    inflows, positions = np.bincount(after[goes_on], minlength=len(cells)), drainage.positions(cells)
    for start in np.flatnonzero((inflows != 1) & goes_on).tolist():
        path = [start, after[start]]
        while inflows[path[-1]] == 1 and goes_on[path[-1]]:
            path.append(after[path[-1]])
        last = cells[path[-2]]
        yield positions[path], int(drainage.order.flat[last]), float(drainage.area_km2.flat[last])


def features_of(found: Survey) -> Iterator[Feature]:
    """Each has a `kind`, by which QGIS can filter and style it."""
    point, drainage = found.outlet.point, found.drainage
    figures = {"catchment_km2": point.catchment_km2, "mean_slope_pct": found.catchment.mean_slope_pct}
    polygons = [[coordinates(ring) for ring in rings] for rings in catchment_polygons(found)]
    outline = {"geometry": {"type": "MultiPolygon", "coordinates": polygons}}
    cut_off = bool(drainage.cut_off[point.cell])
    yield feature("MultiPolygon", None, kind="catchment", **figures, cut_off=cut_off) | outline
    for line, order, area_km2 in stream_lines(
        drainage, drainage.elevation.grid.window(area_of_interest(found))
    ):
        yield feature("LineString", line, kind="stream", order=order, catchment_km2=round(area_km2, 3))
    yield feature("Point", found.asked, kind="asked")
    yield feature("Point", point.position, kind="outlet", **figures, moved_m=point.distance_m)
    for other in found.outlet.others:
        yield feature("Point", other.position, kind="other outlet", catchment_km2=other.catchment_km2)
    yield feature("Point", found.village, kind="village", name=found.site.site.name or found.site.site.id)
    yield feature("Point", found.pv_site, kind="pv site", highest_horizon_deg=max(found.horizon_deg))
    for rank, pair in enumerate(found.pairs, 1):
        yield feature("LineString", pair.route, kind="penstock", rank=rank, **pair_figures(pair))
        yield feature("Point", pair.intake, kind="intake", rank=rank, catchment_km2=pair.catchment_km2)
        yield feature("Point", pair.powerhouse, kind="powerhouse", rank=rank, power_kw=pair.power_kw)


def write_sunlight(path: Path, found: Survey) -> None:
    """In kWh/m² a year, in the elevation model's coordinate system."""
    grid, values = found.sunlight.grid, np.nan_to_num(found.sunlight.kwh_m2, nan=_NO_DATA)
    layout = {"height": grid.shape[0], "width": grid.shape[1], "crs": grid.crs, "transform": grid.transform}
    with rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", count=1, dtype="float32", nodata=_NO_DATA, **layout) as file:
            file.write(values.astype(np.float32), 1)
            file.set_band_description(1, "Yearly sunlight on the panel")
            file.set_band_unit(1, "kWh/m2")
        with replacing(path) as draft:
            draft.write_bytes(memory.read())
