"""Everything that the elevation model says about one site, with what to beware of."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from controller.errors import InputError
from controller.models.expected import site_panel
from controller.site import Site
from controller.site.geography import Position, Terrain
from planner.places.position import position_of, spell
from planner.places.site_changes import path_in
from planner.resources.year import Year
from planner.series.sky import sky_over
from planner.series.synthetic import Values, monthly_means
from planner.simulation.designs import Facts
from planner.terrain.basis import basis_of
from planner.terrain.drainage import Catchment, Drainage, catchment_of, drain
from planner.terrain.elevation import Elevation, read_elevation
from planner.terrain.horizon import Horizon, Sunlight, horizon_at, sunlight_map
from planner.terrain.outlet import Outlet, find_outlet
from planner.terrain.pairs import Basis, Pair, rank_pairs
from planner.terrain.tiles import files_in

USUAL_TOP = 5
_SHORT_VIEW_M = 5000
_COARSE_CELL_M = 100
_FLAT_PCT = 2
_MANY_VOIDS = 0.01


@dataclass(frozen=True, eq=False)
class Survey:
    site: Site
    year: Year
    rules: Terrain
    drainage: Drainage
    village: Position
    asked: Position
    outlet: Outlet
    catchment: Catchment
    basis: Basis
    pairs: list[Pair]
    pv_site: Position
    horizon: Horizon
    basis_notes: tuple[str, ...]

    @property
    def cell_m(self) -> float:
        return self.drainage.elevation.grid.cell_m(self.outlet.point.cell)

    @property
    def horizon_deg(self) -> tuple[float, ...]:
        """As the site file takes it."""
        return tuple(self.horizon.heights_deg.round(1).tolist())

    @cached_property
    def panel_w_m2(self) -> tuple[Values, Values]:
        """The year's hours on the panel: with no hills, and behind the skyline."""
        sky, panel = sky_over(self.site.site), site_panel(self.site)
        plain, shaded = (panel._replace(horizon_deg=heights) for heights in ((), self.horizon_deg))
        return sky.tilted_w_m2(self.year.ghi_w_m2, plain), sky.tilted_w_m2(self.year.ghi_w_m2, shaded)

    @cached_property
    def sunlight(self) -> Sunlight:
        """Made only when it is asked for, since it takes a second or two."""
        elevation, sky, radius_m = (
            self.drainage.elevation,
            sky_over(self.site.site),
            1000 * self.rules.within_km,
        )
        return sunlight_map(elevation, self.pv_site, radius_m, sky, self.year.ghi_w_m2, site_panel(self.site))


def elevation_of(site: Site, place: str = "terrain.outlet") -> Elevation:
    """The heights that [terrain] names. `place` is where the user gave the outlet."""
    rules = site.terrain or Terrain()
    around = rules.outlet or position_of(site.site)
    if not (rules.files and around):
        raise InputError("terrain: it needs files, and an outlet or the village's position. Add them.")
    paths = files_in([path_in(site, name) for name in rules.files])
    stamps = tuple((path.resolve(), path.stat().st_mtime_ns, path.stat().st_size) for path in paths)
    key = (stamps, around, rules.clip_km)
    if key not in _last_read:
        _last_read.clear()
        _drained.cache_clear()
        _last_read[key] = read_elevation(paths, around, place, rules.clip_km)
    return _last_read[key]


_last_read: dict[object, Elevation] = {}
_drained = lru_cache(maxsize=1)(drain)


def survey(site: Site, year: Year, top: int = USUAL_TOP) -> Survey:
    """Of a site with [terrain]. The last elevation model is kept, so a study does not drain it again."""
    elevation, rules = elevation_of(site), site.terrain or Terrain()
    asked = rules.outlet or (site.site.latitude_deg, site.site.longitude_deg)
    village = position_of(site.site) or asked
    pv_site, cell = rules.pv_site or village, elevation.cell_of(asked, "terrain.outlet")
    elevation.cell_of(village, "site.latitude_deg and longitude_deg")
    elevation.cell_of(pv_site, "terrain.pv_site")
    drainage = _drained(elevation, rules.stream_km2)
    outlet = find_outlet(drainage, asked, cell, rules.snap_m)
    notes: list[str] = []
    basis = basis_of(site, year, outlet.point.catchment_km2, notes)
    return Survey(
        site,
        year,
        rules,
        drainage,
        village,
        asked,
        outlet,
        catchment_of(drainage, outlet.point.cell),
        basis,
        rank_pairs(drainage, village, rules, basis, top),
        pv_site,
        horizon_at(elevation, pv_site),
        tuple(notes),
    )


def _placed(position: Position) -> Facts:
    return {"latitude_deg": position[0], "longitude_deg": position[1]}


def pair_figures(pair: Pair) -> Facts:
    """Its numbers, without its places."""
    return {key: value for key, value in pair._asdict().items() if isinstance(value, float | bool)}


def facts_of(found: Survey) -> Facts:
    """Plain data, as `--json` prints it."""
    drainage, point, catchment = found.drainage, found.outlet.point, found.catchment
    heights_deg, (plain, shaded) = found.horizon_deg, found.panel_w_m2
    open_w_m2 = monthly_means(plain)
    lost = np.divide(open_w_m2 - monthly_means(shaded), open_w_m2, out=np.zeros(12), where=open_w_m2 > 0)
    quarters = zip(("north", "east", "south", "west"), heights_deg[:: len(heights_deg) // 4], strict=True)
    return {
        "catchment_km2": point.catchment_km2,
        "mean_slope_pct": catchment.mean_slope_pct,
        "stream_order": int(drainage.order[point.cell]),
        "longest_stream_m": catchment.longest_m,
        "lowest_m": catchment.lowest_m,
        "mean_height_m": catchment.mean_m,
        "highest_m": catchment.highest_m,
        "runs_off_map": bool(drainage.cut_off[point.cell]),
        "void_fraction": catchment.void_share,
        "cell_m": found.cell_m,
        "asked": _placed(found.asked),
        "outlet": _placed(point.position) | {"height_m": float(drainage.elevation.heights_m[point.cell])},
        "moved_m": point.distance_m,
        "other_outlets": [
            _placed(other.position) | {"catchment_km2": other.catchment_km2, "distance_m": other.distance_m}
            for other in found.outlet.others
        ],
        "flow_m3s": (found.basis.m3s_per_km2 * point.catchment_km2).tolist(),
        "village": _placed(found.village),
        "within_km": found.rules.within_km,
        "rank_by": found.rules.rank_by,
        "currency": found.site.site.currency,
        "pairs": [
            {"rank": rank, "intake": _placed(pair.intake), "powerhouse": _placed(pair.powerhouse)}
            | pair_figures(pair)
            for rank, pair in enumerate(found.pairs, 1)
        ],
        "pv_site": _placed(found.pv_site),
        "horizon_deg": list(heights_deg),
        "horizon_by_direction_deg": dict(quarters),
        "open_sunlight_kwh_m2": float(plain.sum()) / 1000,
        "sunlight_kwh_m2": float(shaded.sum()) / 1000,
        "shading_fraction": float(1 - shaded.sum() / plain.sum()) if plain.any() else 0.0,
        "monthly_shading_fraction": lost.tolist(),
        "warnings": list(warnings_of(found)),
        "notes": list(_notes(found)),
    }


def warnings_of(found: Survey) -> Iterator[str]:
    """What could make a figure plainly wrong."""
    outlet, rules, catchment = found.outlet, found.rules, found.catchment
    if not outlet.on_stream:
        yield (
            f"No stream lies within {rules.snap_m:g} m of the point, so this is the catchment of a slope. "
            "Move the point, or raise --snap-m."
        )
    if outlet.others:
        others = "; ".join(f"{o.catchment_km2:,.2f} km² at {spell(o.position)}" for o in outlet.others)
        yield (
            f"A neighbouring cell gives another catchment: {others}. The point may be near a confluence. "
            "Look at the map, and give the right place with --at and --snap-m 0."
        )
    if found.drainage.cut_off[outlet.point.cell]:
        cure = "Raise --clip-km" if rules.clip_km else "Add the neighbouring tiles"
        yield f"The catchment runs off the map, so it may be larger than this. {cure}."
    if catchment.void_share > _MANY_VOIDS:
        yield f"{catchment.void_share:.0%} of the catchment had no heights, and was filled in from its rim."
    if outlet.on_stream and catchment.mean_slope_pct < _FLAT_PCT:
        yield "The land is so flat that errors in the heights can move its streams. Check them on a photo."
    if found.cell_m > _COARSE_CELL_M:
        yield f"Cells of {found.cell_m:,.0f} m are too coarse for heads and horizons. Use a 30 m model."
    if found.horizon.seen_m < _SHORT_VIEW_M:
        yield f"The map ends {found.horizon.seen_m:,.0f} m from the PV site. Hills beyond it are not counted."


def _notes(found: Survey) -> Iterator[str]:
    rules, sun = found.rules, found.site.sun
    if found.pairs:
        least_m = min(pair.head_error_m for pair in found.pairs)
        yield (
            f"A head from cells of {found.cell_m:.0f} m is uncertain by ± {least_m:.0f} m or more, and one "
            "time in three it is further off than that. It must be surveyed before anything is bought."
        )
        if cut := [str(rank) for rank, pair in enumerate(found.pairs, 1) if pair.cut_off]:
            yield f"The catchment runs off the map for pair {', '.join(cut)}, so there may be more water."
        yield from found.basis_notes
    else:
        yield (
            f"No stream within {rules.within_km:g} km of the village has a usable fall. "
            "Try a larger --within-km."
        )
    if not (sun and (sun.file or sun.sunshine_h or sun.radiation_kwh_m2_day)):
        yield "With no figures in [sun], half of the light above the air is assumed to arrive."
    yield "The horizon holds no trees or buildings. Check it on the spot."
