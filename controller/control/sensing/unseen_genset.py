"""A genset that runs although its panel, or the inverter that it feeds, does not show it."""

from collections.abc import Mapping

from controller.control.layout import Layout
from controller.control.sensing.liveness import Former
from controller.control.sensing.readings import Signals
from controller.control.sources.common import Fields
from controller.control.sources.kinds import KINDS
from controller.control.sources.reports import Beliefs

_LIT_RATIO = 0.7
_LAST_MOMENT_S = 3.0
_PROOF_RATIO = {"parallel": 0.05, "inverter-input": 0.3}
"""Of the genset's rating. One in parallel joins at a light load."""
_METERS_RATIO = 0.04


def _lights_the_bus(layout: Layout, name: str, sources: Mapping[str, Former], plant: Signals) -> bool:
    if name not in sources or not sources[name].joined:
        return False
    if any(former.feeds is not False for other, former in sources.items() if other != name):
        return False
    return plant.values.get("meter.voltage_v", 0.0) > _LIT_RATIO * layout.site.site.voltage_v


def _given_kw(layout: Layout, fields: Mapping[str, Fields], connection: str) -> float | None:
    powers_kw = [
        fields[name][KINDS[source.role].power_field]
        for name, source in layout.sources.items()
        if source.connection == connection
    ]
    return None if None in powers_kw else float(sum(powers_kw))


def _gives_power(layout: Layout, name: str, fields: Mapping[str, Fields], plant: Signals) -> bool:
    """Whether the load, or the battery, gets power that no instrument accounts for."""
    genset, get = layout.sources[name], plant.values.get
    parallel = genset.connection == "parallel"
    given_kw = _given_kw(layout, fields, "parallel" if parallel else "battery")
    if genset.connection not in _PROOF_RATIO or given_kw is None:
        return False
    if parallel:
        taken_kw = plant.kw("meter.power_w")
        unexplained_kw = (taken_kw or 0.0) + (plant.kw("ballast.power_w") or 0.0) - given_kw
    else:
        current_a = get("battery.current_a")
        taken_kw = None if current_a is None else current_a * get("battery.voltage_v", 0.0) / 1000
        unexplained_kw = (taken_kw or 0.0) - given_kw + (plant.kw("inverter.power_w") or 0.0)
    least_kw = _PROOF_RATIO[genset.connection] * genset.equipment.rated_kw
    return taken_kw is not None and unexplained_kw > max(least_kw, _METERS_RATIO * abs(taken_kw))


def unseen_genset(
    layout: Layout,
    sources: Mapping[str, Former],
    fields: Mapping[str, Fields],
    plant: Signals,
    beliefs: Beliefs,
) -> str | None:
    """The one whose start signal is on, if it alone can be what lights the bus or gives the missing power."""
    called = [name for name in layout.names["genset"] if name in beliefs and beliefs[name].called_for_s]
    if len(called) != 1 or fields[name := called[0]]["genset_running"]:
        return None
    # Readings disagree for a moment at every step in load. That must not end a start that is going well.
    overdue = beliefs[name].called_for_s >= layout.site.control.genset.crank_s - _LAST_MOMENT_S
    proved = _lights_the_bus(layout, name, sources, plant)
    return name if proved or (overdue and _gives_power(layout, name, fields, plant)) else None
