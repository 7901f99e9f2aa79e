"""A site with the command's options laid over it, and then with what the survey found."""

from collections.abc import Mapping
from typing import Any, TypeVar

from controller.errors import InputError
from controller.models.hydro import water_power_kw
from controller.site import Site
from controller.site.base import Section
from controller.site.geography import Position, Terrain
from controller.site.resources import River
from controller.validation import validate
from planner.places.position import distance_m, position_of, spell
from planner.places.site_changes import changed, moved_to
from planner.resources.turbine import NET_HEAD_SHARE
from planner.simulation.designs import PARTS, Facts
from planner.terrain.basis import knows_flows
from planner.terrain.drainage import catchment_of
from planner.terrain.pairs import Pair
from planner.terrain.survey import Survey, elevation_of

_Section = TypeVar("_Section", bound=Section)
_SIZES_TRIED = (0, 0.25, 0.5, 0.75, 1, 1.25)
"""As shares of the pair's power."""
_ANOTHER_PLACE_M = 50_000


def placed(site: Site, terrain: Mapping[str, Any], village: Position | None, notes: list[str]) -> Site:
    """With these keys in [terrain], and with the village on the map: as given, or else at the outlet."""
    site = site.model_copy(update={"terrain": _updated(site.terrain or Terrain(), terrain)})
    elevation, own = elevation_of(site, "--at"), position_of(site.site)
    elevation.cell_of(terrain["outlet"], "--at")
    if terrain.get("pv_site"):
        elevation.cell_of(terrain["pv_site"], "--pv")
    if (
        own
        and not village
        and not elevation.has(own)
        and distance_m(own, terrain["outlet"]) > _ANOTHER_PLACE_M
    ):
        notes.append(f"The site file's village, at {spell(own)}, is far off the map. It is moved to --at.")
        own = None
    position = village or own or terrain["outlet"]
    cell = elevation.cell_of(position, "--village" if village else "site.latitude_deg and longitude_deg")
    keys = {} if position == own else moved_to(site.site, position)
    if keys or "altitude_m" not in site.site.model_fields_set:
        keys["altitude_m"] = min(6000, round(float(elevation.heights_m[cell])))
    return site.model_copy(update={"site": _updated(site.site, keys)})


def _updated(section: _Section, keys: Mapping[str, Any]) -> _Section:
    try:
        return validate(type(section), section.model_dump(exclude_unset=True) | dict(keys), "")
    except InputError as error:  # the keys have the names of the options
        named = (problem.partition(":") for problem in error.problems)
        raise InputError(*(f"--{key.replace('_', '-')}:{rest}" for key, _, rest in named)) from None


def with_findings(found: Survey, rank: int | None) -> Site:
    """With the horizon, and with the outlet's catchment or the whole of the pair that has this rank."""
    site, pair = found.site, _pair(found, rank)
    river, outlet_km2 = site.river or River(), found.outlet.point.catchment_km2
    area_km2, catchment = outlet_km2, found.catchment
    changes: dict[str, Facts] = {"sun": {"horizon_deg": found.horizon_deg}, "river": {}}
    if pair:
        area_km2, columns = pair.catchment_km2, found.drainage.area_km2.shape[1]
        catchment = catchment_of(found.drainage, divmod(pair.intake_index, columns))
        changes["terrain"] = {"intake": pair.intake, "powerhouse": pair.powerhouse}
        changes |= _turbine(found, pair)
        changes["river"] = {
            "gross_head_m": round(pair.gross_head_m, 1),
            "penstock_length_m": round(pair.penstock_m),
        }
    changes["river"]["catchment_km2"] = _tidy(area_km2, 4)
    # Flows that were measured at one place go with its catchment, so they are scaled to the new one.
    measured_km2 = river.catchment_km2 or outlet_km2
    if found.rules.flow_l_s_km2:
        changes["river"] |= {
            "flow_m3s": [_tidy(found.rules.flow_l_s_km2 * area_km2 / 1000, 4)] * 12,
            "file": None,
        }
    elif abs(area_km2 / measured_km2 - 1) > 1e-3:
        if river.flow_m3s:
            changes["river"]["flow_m3s"] = [
                _tidy(flow * area_km2 / measured_km2, 4) for flow in river.flow_m3s
            ]
        if river.file and not river.gauge:
            changes["river"]["gauge"] = {"area_km2": _tidy(measured_km2, 4)}
    if river.runoff and catchment.longest_m and catchment.mean_slope_pct:
        changes["river"]["runoff"] = {
            "length_m": round(catchment.longest_m),
            "slope_pct": _tidy(catchment.mean_slope_pct),
        }
    return changed(site, changes, "the site with the terrain's figures")


def _pair(found: Survey, rank: int | None) -> Pair | None:
    if rank is None:
        return None
    if rank > len(found.pairs):
        raise InputError(
            f"--pair: there is no pair {rank}, since {len(found.pairs)} were found. Choose another."
        )
    if not knows_flows(found.site):
        raise InputError(
            "--pair: a turbine cannot be sized on a guessed flow. Give --flow-l-s-km2, or a site file with "
            "[river.gauge] or [river.runoff]."
        )
    return found.pairs[rank - 1]


def _turbine(found: Survey, pair: Pair) -> dict[str, Facts]:
    """A site with no turbine needs only the head, from which the search proposes and prices one."""
    site, search = found.site, found.site.planning.search
    if site.turbines:
        raise InputError("--pair: the site has several turbines. Put the pair's figures in by hand.")
    changes: dict[str, Facts] = {}
    if any(getattr(search, part.axis) for part in PARTS) and not search.hydro_kw:
        changes["planning"] = {
            "search": {"hydro_kw": [_tidy(share * pair.power_kw, 2) for share in _SIZES_TRIED]}
        }
    if site.hydro:
        head_m, flow_m3s = round(NET_HEAD_SHARE * pair.gross_head_m, 1), _tidy(pair.design_flow_m3s)
        rated_kw = _tidy(water_power_kw(flow_m3s, head_m, site.hydro.efficiency))
        changes["hydro"] = {"rated_kw": rated_kw, "net_head_m": head_m, "design_flow_m3s": flow_m3s}
        if site.ballast:
            changes["ballast"] = {"rated_kw": _tidy(site.ballast.rated_kw * rated_kw / site.hydro.rated_kw)}
    return changes


def _tidy(value: float, figures: int = 3) -> float:
    return float(f"{value:.{figures}g}")
