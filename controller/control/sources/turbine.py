"""A hydro turbine: with a gate that is steered, set by hand, or moved by its own governor."""

from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sensing.readings import Signals
from controller.control.sources.common import (
    IDLE_RATIO,
    Belief,
    Fields,
    Inferred,
    Kind,
    at_the_input,
    excited,
    joined,
    state_of,
)
from controller.models.dispatch_rules import INPUT_SHARE
from controller.site.plant import Hydro
from controller.site.schema import Site
from controller.site.sources import Source

_PROOF_RATIO = 0.05
"""A turbine that gives the bus this share of its rating is on it, whatever its contacts say."""


def governs_itself(site: Site, hydro: Hydro, controls: frozenset[str]) -> bool:
    """Its output then shows the load, and not what it could give."""
    if hydro.gate is not None:
        return hydro.gate == "governor"
    return not (site.ballast or site.inverter or "turbine.gate_pct" in controls)


def _runs_by_its_meter(site: Site, source: Source, own: Signals, power_kw: float | None) -> bool | None:
    giving = None if power_kw is None else power_kw > IDLE_RATIO * source.equipment.rated_kw
    # Other sources keep the meter of a stopped turbine alive.
    if (
        giving
        or source.connection == "battery"
        or (source.connection == "parallel" and len(site.sources) > 1)
    ):
        return giving
    turning = excited(site, own.values.get("turbine.voltage_v"), own.values.get("turbine.frequency_hz"))
    return giving if turning is None else turning


def _read(site: Site, source: Source, own: Signals, plant: Signals) -> Fields:
    power_kw, online = own.kw("turbine.power_w"), own.flag("turbine.online")
    connected = own.flag("turbine.connected")
    if online is None and "turbine.online" not in own.gaps:
        online = _runs_by_its_meter(site, source, own, power_kw)
    elif online is False and power_kw and source.connection == "parallel":
        # The ballast is on the generator's side of the breaker, so only the rest proves that it is closed.
        burnt_kw = plant.kw("ballast.power_w") if site.ballast else 0.0
        online = burnt_kw is not None and power_kw - burnt_kw > _PROOF_RATIO * source.equipment.rated_kw
    if source.connection == "inverter-input":
        running, connected = at_the_input(site, plant)
        online = running if online is None else online
    return {
        "hydro_kw": power_kw,
        "gate_pct": own.values.get("turbine.gate_pct"),
        "forebay_level_pct": own.values.get("turbine.forebay_level_pct"),
        "turbine_online": online,
        "turbine_tripped": own.flag("turbine.tripped"),
        "turbine_connected": connected,
    }


def _report(source: Source, seen: Observation, belief: Belief, inferred: Inferred | None) -> SourceReport:
    rated_kw, power_kw, online = source.equipment.rated_kw, seen.hydro_kw, seen.turbine_online
    available_kw = power_kw if seen.hydro_available_kw is None else seen.hydro_available_kw
    state = state_of(available_kw > 0 if online is None and available_kw is not None else online)
    if state is not SourceState.RUNNING and seen.turbine_tripped:
        state = SourceState.TRIPPED
    if state in (SourceState.STOPPED, SourceState.TRIPPED):
        least_kw = most_kw = 0.0
    elif available_kw is not None:
        least_kw = most_kw = max(available_kw, 0.0)
    else:
        least_kw = inferred.kw if inferred else 0.0
        exact = inferred is not None and inferred.exact
        most_kw = least_kw if exact else max(least_kw, min(belief.ceiling_kw, rated_kw))
    if source.connection == "inverter-input":
        least_kw, most_kw = INPUT_SHARE * least_kw, INPUT_SHARE * most_kw
        least_kw = least_kw or min(max(seen.input_kw or 0.0, 0.0), most_kw)
    could_kw = most_kw
    supplying = joined(source, seen.turbine_connected, seen) and (state is SourceState.RUNNING or most_kw > 0)
    if not supplying:
        least_kw = most_kw = 0.0
    return SourceReport(
        source.name,
        source.role,
        source.connection,
        rated_kw,
        state,
        power_kw,
        least_kw,
        most_kw,
        could_kw,
        most_kw,
        supplying,
        forms_grid=source.connection in ("parallel", "changeover"),
        renewable=True,
        startable="turbine.run" in seen.controls and source.connection != "battery",
    )


TURBINE = Kind(_read, _report, "hydro_kw", "turbine_online", "turbine_connected")
