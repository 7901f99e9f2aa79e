"""PV and wind: they give what the weather allows, and cannot form the grid."""

from controller.control.sensing.observation import Observation, SourceReport
from controller.control.sensing.readings import Signals
from controller.control.sources.common import Belief, Fields, Inferred, Kind, state_of
from controller.site.schema import Site
from controller.site.sources import Source


def follower_report(
    source: Source, power_kw: float | None, least_kw: float, hoped_kw: float, inferred: Inferred | None
) -> SourceReport:
    """The report of a renewable source that cannot form the grid. If silent, it may give up to `hoped_kw`."""
    if power_kw is None and inferred:
        least_kw = max(least_kw, inferred.kw)
    most_kw = least_kw if power_kw is not None or inferred else max(least_kw, hoped_kw)
    state = state_of(None if power_kw is None else power_kw > 0)
    return SourceReport(
        source.name,
        source.role,
        source.connection,
        source.equipment.rated_kw,
        state,
        power_kw,
        least_kw,
        most_kw,
        most_kw,
        most_kw,
        most_kw > 0,
        renewable=True,
    )


def _read_pv(site: Site, source: Source, own: Signals, plant: Signals) -> Fields:
    heard_w = own.values.get("pv.power_w")
    heard_kw = None if heard_w is None else heard_w / 1000
    return {
        "pv_kw": own.kw("pv.power_w"),
        "pv_heard_kw": heard_kw,
        # With one charge controller silent, the others still show the least that the sun gives.
        "pv_available_kw": heard_kw,
        "pv_limited": own.flag("pv.limited"),
    }


def _report_pv(source: Source, seen: Observation, belief: Belief, inferred: Inferred | None) -> SourceReport:
    least_kw = seen.pv_kw if seen.pv_available_kw is None else seen.pv_available_kw
    hoped_kw = source.equipment.rated_kw if seen.pv_usual_kw is None else seen.pv_usual_kw
    return follower_report(source, seen.pv_kw, least_kw or 0.0, hoped_kw, inferred)


def _read_wind(site: Site, source: Source, own: Signals, plant: Signals) -> Fields:
    return {"wind_kw": own.kw("wind.power_w")}


def _report_wind(
    source: Source, seen: Observation, belief: Belief, inferred: Inferred | None
) -> SourceReport:
    hoped_kw = min(belief.ceiling_kw, source.equipment.rated_kw)
    return follower_report(source, seen.wind_kw, seen.wind_kw or 0.0, hoped_kw, inferred)


PV = Kind(_read_pv, _report_pv, "pv_kw")
WIND = Kind(_read_wind, _report_wind, "wind_kw")
