"""Shaded maps of the catchment, the pairs and the sunlight."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LightSource, LinearSegmentedColormap, Normalize
from matplotlib.patches import Circle
from scipy import ndimage

from planner.places.position import Frame
from planner.report.drawing import AMBER, BLUE, INK, RED
from planner.report.maps.canvas import View, colour_bar, save_map, scatter_labels
from planner.series.synthetic import Values
from planner.terrain.elevation import Elevation, Grid
from planner.terrain.layers import area_of_interest, catchment_polygons, stream_lines
from planner.terrain.survey import Survey

_PIXELS = 560
_HEIGHT_COLOURS = LinearSegmentedColormap.from_list(
    "heights", ["#a9c9a0", "#d3ddb0", "#f0e6bd", "#dfc39c", "#c9a891", "#f2ece8"]
)
_SUN_COLOURS = LinearSegmentedColormap.from_list("sun", ["#43447a", "#9a8fb0", "#f0c9a0", "#fff3b0"])
_DIVIDE = "#7b2d8e"


def overview(found: Survey) -> View:
    """The catchment and the village's surroundings."""
    return View(area_of_interest(found), margin=0.03)


def close_up(found: Survey) -> View:
    """The village and the pairs."""
    return View(np.vstack([[found.village, found.pv_site], *(pair.route for pair in found.pairs)]), 1500, 0.1)


def sunlit_view(found: Survey) -> View:
    """The ground that the map of sunlight covers."""
    reach_m = 1000 * found.rules.within_km
    return View(Frame(*found.pv_site).positions(reach_m * np.array([[-1, -0.85], [1, 0.85]])), margin=-0.02)


def _cells_seen(grid: Grid, view: View) -> Values:
    """Of each pixel. Few are projected, and the rest lie between them."""
    mesh = view.mesh(_PIXELS)
    rows, columns = (np.linspace(0, side - 1, 12).round().astype(int) for side in mesh.shape[:2])
    cells = grid.cells(mesh[np.ix_(rows, columns)])
    where = np.meshgrid(
        *(np.interp(np.arange(at[-1] + 1), at, np.arange(12)) for at in (rows, columns)), indexing="ij"
    )
    return np.stack([ndimage.map_coordinates(cells[..., axis], where, order=1) for axis in (0, 1)], axis=-1)


def _ground(elevation: Elevation, view: View) -> tuple[Values, Values]:
    """Heights and their shading, lit from the north-west. Both are NaN off the map."""
    heights_m, pixel_m = elevation.at(_cells_seen(elevation.grid, view)), 2 * view.half_m[0] / _PIXELS
    known = np.isfinite(heights_m)
    if not known.any():
        return heights_m, heights_m
    # Without this blur, the facets between coarse cells would show as a grid.
    blur = max(0.5, 0.45 * elevation.grid.cell_m(np.array(elevation.grid.shape) / 2) / pixel_m)
    sums, weights = (
        ndimage.gaussian_filter(v, blur) for v in (np.nan_to_num(heights_m), known.astype(float))
    )
    smooth_m = sums / weights.clip(1e-9)
    north, east = np.gradient(smooth_m, -pixel_m, pixel_m)
    normal = np.stack([-1.5 * east, -1.5 * north, np.ones_like(east)], axis=-1)
    light = (normal @ LightSource(315, 45).direction / np.linalg.norm(normal, axis=-1)).clip(0)
    return np.where(known, smooth_m, np.nan), np.where(known, light, np.nan)


def _picture(axes: Axes, view: View, colours: Values, light: Values, depth: float) -> None:
    colours[..., :3] *= (1 - depth + depth * np.nan_to_num(light) / 0.75)[..., None]
    colours[..., 3] *= np.isfinite(light)
    axes.set_facecolor("#eef0f2")
    axes.imshow(colours.clip(0, 1), extent=view.extent, interpolation="none")


def _contours(axes: Axes, view: View, heights_m: Values, numbered: bool = True) -> None:
    coarse = heights_m[2::4, 2::4]
    if np.isfinite(coarse).any() and np.nanmax(coarse) - np.nanmin(coarse) > 1:
        lines = axes.contour(
            coarse, 10, colors="#5a4632", linewidths=0.35, alpha=0.5, origin="upper", extent=view.extent
        )
        if numbered:
            axes.clabel(lines, list(lines.levels)[::2], fontsize=6, fmt="%.0f m")


def draw_relief(axes: Axes, view: View, elevation: Elevation, pale: bool = False) -> None:
    """Pale relief has numbered contours in place of a colour bar, and lies behind other things."""
    heights_m, light = _ground(elevation, view)
    if not np.isfinite(heights_m).any():
        return
    scale = ScalarMappable(Normalize(np.nanmin(heights_m), np.nanmax(heights_m) + 1e-3), _HEIGHT_COLOURS)
    colours = np.asarray(scale.to_rgba(heights_m))
    if pale:
        colours[..., :3] = 0.62 + 0.38 * colours[..., :3]
    else:
        colour_bar(axes, scale, "Height, m")
    _contours(axes, view, heights_m, numbered=pale)
    _picture(axes, view, colours, light, 0.2 if pale else 0.45)


def _streams(axes: Axes, view: View, found: Survey, widest: float) -> None:
    window = found.drainage.elevation.grid.window(view.mesh(8) * 1.15 - 0.15 * np.array(view.frame))
    if streams := list(stream_lines(found.drainage, window)):
        lines, _, areas_km2 = zip(*streams, strict=True)
        widths = (widest * (np.array(areas_km2) / max(areas_km2)) ** 0.3).clip(0.35)
        axes.add_collection(
            LineCollection(
                [view.xy(line).T for line in lines], linewidths=widths, colors=BLUE, capstyle="round"
            )
        )
        axes.plot([], [], color=BLUE, label="Stream")


def _village(axes: Axes, view: View, found: Survey) -> None:
    axes.plot(*view.xy(found.village), "o", color="white", mec=INK, mew=2, ms=8, zorder=7, label="Village")
    if found.pv_site != found.village:
        axes.plot(*view.xy(found.pv_site), "D", color=AMBER, mec=INK, ms=6, zorder=7, label="PV site")


def _pairs(axes: Axes, view: View, found: Survey, size: float) -> None:
    for rank, pair in enumerate(found.pairs, 1):
        names = ("Penstock", "Intake", "Powerhouse") if rank == 1 else ("_", "_", "_")
        axes.plot(*view.xy(pair.route), color="white", lw=0.6 * size, zorder=4)
        axes.plot(*view.xy(pair.route), color=RED, lw=0.35 * size, zorder=4, label=names[0])
        axes.plot(
            *view.xy(pair.intake), "v", color="white", mec=RED, mew=1.3, ms=size, zorder=5, label=names[1]
        )
        axes.plot(*view.xy(pair.powerhouse), "s", color=RED, mec="white", ms=size, zorder=5, label=names[2])


def _marked(found: Survey) -> Values:
    """What no label should hide."""
    routes = [pair.route for pair in found.pairs]
    between = [route[:-1] + share * np.diff(route, axis=0) for route in routes for share in (0.25, 0.5, 0.75)]
    return np.vstack([[found.village, found.pv_site, found.outlet.point.position] * 3, *routes, *between])


def draw_overview(axes: Axes, view: View, found: Survey) -> None:
    """The catchment, and where the outlet was put."""
    draw_relief(axes, view, found.drainage.elevation)
    _streams(axes, view, found, 2.2)
    for number, rings in enumerate(catchment_polygons(found)):
        axes.fill(
            *view.xy(rings[0]),
            facecolor=(0.48, 0.18, 0.56, 0.1),
            edgecolor=_DIVIDE,
            lw=1.3,
            label="_" if number else "Catchment",
        )
    east_m, north_m = view.xy(found.village).ravel().tolist()
    around = Circle(
        (east_m, north_m),
        1000 * found.rules.within_km,
        fill=False,
        color=INK,
        lw=0.8,
        ls=(0, (4, 3)),
    )
    axes.add_patch(around).set_label(f"{found.rules.within_km:g} km from the village")
    _pairs(axes, view, found, 5.5)
    _village(axes, view, found)
    point = found.outlet.point
    axes.plot(*view.xy(point.position), "o", color=_DIVIDE, mec="white", ms=6.5, zorder=8, label="Outlet")
    if point.distance_m > found.cell_m:
        axes.plot(*view.xy(found.asked), "x", color=INK, ms=5, zorder=8, label="Point given")
    ranks = [(pair.route[len(pair.route) // 2], str(rank)) for rank, pair in enumerate(found.pairs, 1)]
    area = (point.position, f"{point.catchment_km2:,.1f} km²")
    scatter_labels(axes, view, [area, *ranks], _marked(found), weight="bold")
    view.finish(axes)


def draw_pairs(axes: Axes, view: View, found: Survey) -> None:
    """Each with its rank, head and power."""
    draw_relief(axes, view, found.drainage.elevation, pale=True)
    _streams(axes, view, found, 2.6)
    _pairs(axes, view, found, 8)
    figures = (f"{pair.gross_head_m:.0f} m, {pair.power_kw:,.1f} kW" for pair in found.pairs)
    texts = (f"{rank}: {words}" if rank <= 8 else str(rank) for rank, words in enumerate(figures, 1))
    middles = (pair.route[len(pair.route) // 2] for pair in found.pairs)
    scatter_labels(axes, view, zip(middles, texts, strict=True), _marked(found), weight="bold")
    _village(axes, view, found)
    view.finish(axes)


def draw_sunlight(axes: Axes, view: View, found: Survey) -> None:
    """What the hills leave of the year's light."""
    sunlight, (heights_m, light) = found.sunlight, _ground(found.drainage.elevation, view)
    where = np.moveaxis(_cells_seen(sunlight.grid, view), -1, 0)
    known = np.nan_to_num(sunlight.kwh_m2, nan=sunlight.open_kwh_m2)
    kwh_m2 = ndimage.map_coordinates(ndimage.gaussian_filter(known, 0.6), where, order=3, mode="nearest")
    least = min(np.nanpercentile(sunlight.kwh_m2, 0.5), 0.95 * sunlight.open_kwh_m2)
    scale = ScalarMappable(Normalize(least, sunlight.open_kwh_m2), _SUN_COLOURS)
    _picture(axes, view, np.asarray(scale.to_rgba(kwh_m2)), light, 0.0)
    _contours(axes, view, heights_m)
    colour_bar(axes, scale, "Sunlight on the panel, kWh/m² a year")
    _streams(axes, view, found, 1.6)
    _village(axes, view, found)
    view.finish(axes)


def save_overview(path: Path, found: Survey) -> None:
    """As a file of its own."""
    save_map(path, draw_overview, overview(found), found)
