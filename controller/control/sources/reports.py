"""A report from every source. A silent source is a range, narrowed by what the others and the load show."""

from collections.abc import Collection, Mapping
from math import inf
from types import MappingProxyType

from controller.control.layout import Layout
from controller.control.numbers import clamp, held_for_s
from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sources.common import Belief, Inferred
from controller.control.sources.kinds import KINDS
from controller.models.inverter import dc_input_kw
from controller.site.sources import Source

Beliefs = Mapping[str, Belief]
NO_BELIEFS: Beliefs = MappingProxyType({})
_FRESH = Belief()
_HOPE_RATIO_PER_S = 0.2 / 3600
"""A ceiling that no reading confirms rises by this share of the rating, until a try settles it."""
_SAG_HZ = 1.5
_SHORT_S = 3.0
_ALIVE_RATIO = 0.1


def on_the_bus(source: Source, seen: Observation) -> bool:
    """Whether its terminals are those of the AC bus, once it runs."""
    if source.connection == "changeover":
        return bool(seen.field(KINDS[source.role].connected_field))
    return source.connection == "parallel"


def _infer(layout: Layout, seen: Observation) -> dict[str, Inferred]:
    return _infer_on_the_bus(layout, seen) | _infer_on_the_battery(layout, seen)


def _infer_on_the_battery(layout: Layout, seen: Observation) -> dict[str, Inferred]:
    """What the battery and the inverter take beyond the measured chargers comes from the silent ones."""
    battery_kw, inverter = seen.battery_kw, layout.site.inverter
    if battery_kw is None or seen.inverter_kw is None or inverter is None:
        return {}
    powers_kw = {n: seen.of(n).field(KINDS[layout.sources[n].role].power_field) for n in layout.on_battery}
    silent = [name for name, kw in powers_kw.items() if kw is None]
    if not silent:
        return {}
    left_kw = battery_kw + dc_input_kw(seen.inverter_kw, inverter.efficiency)
    left_kw -= sum(kw or 0.0 for kw in powers_kw.values())
    inferred = {}
    for name in silent:
        inferred[name] = Inferred(clamp(left_kw, 0.0, layout.sources[name].equipment.rated_kw), False)
        left_kw -= inferred[name].kw
    return inferred


def _infer_on_the_bus(layout: Layout, seen: Observation) -> dict[str, Inferred]:
    """What the load takes, and the measured sources do not give, comes from the silent ones."""
    if seen.load_kw is None or not seen.load_metered or seen.energised is False:
        return {}
    left_kw, exact, silent = seen.load_kw - (seen.input_kw or 0.0), True, []
    for role, kind in KINDS.items():
        for name in layout.names[role]:
            source, own = layout.sources[name], seen.of(name)
            if not on_the_bus(source, own):
                continue
            if (power_kw := own.field(kind.power_field)) is not None:
                left_kw -= power_kw
            elif role != "genset" or own.genset_running is not False:
                silent.append(source)
            if role == "turbine" and name == layout.names[role][0]:
                left_kw += seen.ballast_kw or 0.0
                exact = seen.ballast_kw is not None and "turbine.gate_pct" not in own.controls
    # The battery can take or give any amount, so beside it nothing can be told of another source.
    if len(silent) > 1 and any(source.role == "inverter" for source in silent):
        return {}
    inferred = {}
    for source in silent:
        kw = left_kw if source.role == "inverter" else max(left_kw, 0.0)
        kw = kw if source is silent[-1] else min(kw, source.equipment.rated_kw)
        inferred[source.name] = Inferred(kw, exact and len(silent) == 1)
        left_kw -= kw
    return inferred


def report_sources(
    layout: Layout, seen: Observation, beliefs: Beliefs = NO_BELIEFS
) -> tuple[SourceReport, ...]:
    """The state, power, firm range and connection of each source, in the site file's order."""
    reports, inferred = [], None
    for name, source in layout.sources.items():
        kind, own = KINDS[source.role], seen.of(name)
        if inferred is None and own.field(kind.power_field) is None:
            inferred = _infer(layout, seen)
        reports.append(kind.report(source, own, beliefs.get(name, _FRESH), (inferred or {}).get(name)))
    return tuple(reports)


def _lights_the_bus(layout: Layout, report: SourceReport, seen: Observation) -> bool:
    """Whether the bus is live, and it is the only source on it that can form the grid."""
    formers = [
        s for s in seen.sources if s.forms_grid and on_the_bus(layout.sources[s.name], seen.of(s.name))
    ]
    return seen.energised is True and formers == [report]


def remember(
    layout: Layout, beliefs: Beliefs, seen: Observation, dt_s: float, called: Collection[str] = ()
) -> Beliefs:
    """What `seen.sources` teach about each source, for the time when it is silent or hides its limit."""
    sagging = 0 < (seen.frequency_hz or 0.0) < layout.site.site.frequency_hz - _SAG_HZ
    inferred = _infer(layout, seen) if any(report.power_kw is None for report in seen.sources) else {}
    learnt = {}
    for report in seen.sources:
        ceiling_kw, off, short_for_s, called_for_s = beliefs.get(report.name, _FRESH)
        given_kw = inferred[report.name].kw if report.name in inferred else report.power_kw
        if report.power_kw is not None or (report.state is SourceState.RUNNING and report.supplying):
            off = report.state in (SourceState.STOPPED, SourceState.TRIPPED)
        elif (
            seen.energised is False
            and report.forms_grid
            and on_the_bus(layout.sources[report.name], seen.of(report.name))
        ):
            off = True
        elif abs(given_kw or 0.0) > _ALIVE_RATIO * report.rated_kw or _lights_the_bus(layout, report, seen):
            off = False
        short_for_s = held_for_s(short_for_s, sagging and report.supplying, dt_s)
        if short_for_s >= _SHORT_S and given_kw is not None:
            ceiling_kw = given_kw
        elif report.power_kw is not None and not seen.of(report.name).turbine_governed:
            ceiling_kw = report.could_kw or inf
        else:
            ceiling_kw = max(ceiling_kw + _HOPE_RATIO_PER_S * report.rated_kw * dt_s, given_kw or 0.0)
        called_for_s = called_for_s + dt_s if report.name in called else 0.0
        learnt[report.name] = Belief(ceiling_kw, off, short_for_s, called_for_s)
    return learnt
