"""Which designs a search tries."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod

import numpy as np

from controller.errors import InputError
from controller.models.prices import has_exchange_rate
from controller.site import Site
from controller.site.planning import Steps
from planner.resources.turbine import has_flows, why_not_proposed
from planner.series.synthetic import Values
from planner.simulation.designs import (
    BATTERY,
    CYCLE_CHARGING,
    GENSET,
    HYDRO,
    INVERTER,
    PARTS,
    PV,
    STRATEGIES,
    WIND,
    design_of,
    equipment_of,
    rounded_up,
)
from planner.simulation.layout import ON_INPUT, can_be_joined, connections_of
from planner.simulation.operation import Operation

MOST_DESIGNS = 1_000_000
Axes = Mapping[str, Sequence[float]]
"""The sizes to try, in rising order, by the axis of each of `PARTS`."""

_YIELD_OVER_DEMAND = (0.15, 0.3, 0.6, 1, 1.3, 1.6, 2, 2.5, 3.2, 4.5)
_DAYS_STORED = (0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 4.5)
_SHARES_OF_PEAK = (0.3, 0.6, 1)
_LEAST_YIELD_KWH_PER_KW = 100
_DESIGN_FLOW_REACHED = (0.95, 0.6, 0.2)
"""Shares of the year."""
_LEAST_TURBINE_KW = 0.1
_BEYOND_LISTED = (1.4, 2, 3, 5)


def spelt_out(sizes: Sequence[float] | Steps) -> list[float]:
    if isinstance(sizes, Steps):
        steps = range(int((sizes.max - sizes.min) / sizes.step + 1e-9) + 1)
        sizes = [float(f"{size:.10g}") for size in (*(sizes.min + n * sizes.step for n in steps), sizes.max)]
    return sorted(set(sizes))


def likely_sizes(operation: Operation) -> dict[str, list[float]]:
    """For each part: none, the site's own size, and a spread that follows from the demand."""
    year, peak_kw = operation.year, operation.firm_peak_kw()
    demand_kwh = operation.demand_kwh

    def by_yield(kw_per_kw: Values) -> list[float]:
        yield_kwh = float(kw_per_kw.sum())
        return [n * demand_kwh / yield_kwh for n in _YIELD_OVER_DEMAND if yield_kwh > _LEAST_YIELD_KWH_PER_KW]

    by_peak = [share * peak_kw for share in _SHARES_OF_PEAK]
    spreads = (
        by_peak if operation.site.hydro else _turbine_sizes(operation, by_peak),
        by_yield(year.pv_kw_per_kw),
        by_yield(year.wind_kw_per_kw),
        by_peak,
        [days * demand_kwh / 365 for days in _DAYS_STORED],
        by_peak,
    )
    own_sizes = design_of(operation.site).tolist()
    return {
        part.axis: sorted({0.0, own, *map(rounded_up, spread)})
        for part, own, spread in zip(PARTS, own_sizes, spreads, strict=False)
    }


def _turbine_sizes(operation: Operation, by_peak: list[float]) -> list[float]:
    """For a proposed turbine: shares of the peak, as far as the river allows, and some of its own flows."""
    site, turbine = operation.site, equipment_of(operation.site).hydro
    if turbine is None or site.river is None:
        return []
    flows_m3s = (
        np.quantile(operation.year.river_m3s, 1 - np.array(_DESIGN_FLOW_REACHED))
        - site.river.residual_flow_m3s
    )
    by_flow = (flows_m3s * turbine.rated_kw / turbine.design_flow_m3s).tolist()
    sizes = [*(kw for kw in by_peak if kw <= by_flow[-1]), *(kw for kw in by_flow if kw < by_peak[-1])]
    return [kw for kw in sizes if kw >= _LEAST_TURBINE_KW]


def listed_axes(site: Site) -> dict[str, list[float]]:
    given = {part.axis: getattr(site.planning.search, part.axis) for part in PARTS}
    return {axis: spelt_out(sizes) for axis, sizes in given.items() if sizes}


def search_axes(operation: Operation) -> dict[str, list[float]]:
    site, likely = operation.site, likely_sizes(operation)
    own = dict(zip(likely, design_of(site).tolist(), strict=False))
    listed = listed_axes(site)
    if not listed:
        has_source = any(list(own.values())[:BATTERY])
        return {
            axis: likely[axis] if size or not has_source or axis == "hydro_kw" else [0.0]
            for axis, size in own.items()
        }
    if equipment_of(site).hydro is None and any(listed.get("hydro_kw", ())):
        raise InputError(
            "planning.search.hydro_kw: there is no turbine to resize. Describe one under [hydro], "
            "or give the flows and gross_head_m under [river]."
        )
    axes = {axis: listed.get(axis, [size]) for axis, size in own.items()}
    if any(axes["battery_kwh"]) and site.inverter is None and "inverter_kw" not in listed:
        axes["inverter_kw"] = likely["inverter_kw"]
    least = np.array([min(sizes) > 0 for sizes in axes.values()])
    for column, (axis, sizes) in enumerate(axes.items()):
        if any(sizes) and not own[axis] and not can_be_joined(site, least | (np.arange(len(axes)) == column)):
            raise InputError(
                f"planning.search.{axis}: this plant's layout has no place for it. A changeover takes only "
                "turbines and gensets, and an inverter's input takes one source with no other on the AC "
                "bus. Remove these sizes."
            )
    return axes


def wider_axes(operation: Operation, axes: Axes) -> dict[str, list[float]]:
    """For when none of these sizes will do: larger ones in each listed range, or else more kinds of part."""
    if listed_axes(operation.site):
        return {
            axis: sorted({sizes[0], *some, *(rounded_up(n * sizes[-1]) for n in _BEYOND_LISTED)})
            if len(sizes) > 1
            else list(sizes)
            for axis, sizes in axes.items()
            for some in [sizes[: 0 : -max(2, len(sizes) // 6)]]
        }
    likely, priced = likely_sizes(operation), has_exchange_rate(operation.site)
    return {
        axis: likely[axis] if priced and not any(sizes) and axis != "wind_kw" else list(sizes)
        for axis, sizes in axes.items()
    }


def scope_notes(axes: Axes, designs: Values, feasible: bool) -> Iterator[str]:
    """What was never tried, where the ranking would read as if it had lost."""
    tried = designs.max(axis=0) > 0
    for column in (PV, WIND):
        part = PARTS[column]
        if any(axes[part.axis]) and not tried[column]:
            yield (
                f"No design has {part.label}: it is DC-coupled, which takes a battery and an inverter. "
                f'Add [battery] and [inverter], or set {part.table}.coupling = "ac".'
            )
    untried = [PARTS[column] for column in (PV, GENSET, BATTERY) if not any(axes[PARTS[column].axis])]
    wants_store = (tried[PV] or tried[WIND]) and PARTS[BATTERY] in untried
    if untried and (wants_store or not feasible):
        yield (
            f"No design has any {' or '.join(part.label for part in untried)}. To try more, list "
            f"{' or '.join(part.axis for part in untried)} in [planning.search]."
        )


def untried_resources(site: Site, designs: Values) -> dict[str, str]:
    """Why, for each resource that the site file describes but no design uses."""
    sun, wind, tried = site.sun, site.wind, designs.max(axis=0) > 0
    described = {
        HYDRO: ("river", bool(site.river and (has_flows(site) or site.river.gross_head_m))),
        PV: ("sun", bool(sun and (sun.file or sun.sunshine_h or sun.radiation_kwh_m2_day))),
        WIND: ("wind", bool(wind and (wind.file or wind.speed_ms))),
    }
    found = {}
    for column, (name, given) in described.items():
        if given and not tried[column]:
            part, offered = PARTS[column], not (listed_axes(site) or design_of(site)[:BATTERY].any())
            cause = "it is too weak" if offered else f"no design has any {part.label}"
            why = f"{cause}. List {part.axis} in [planning.search] to try it."
            found[name] = (column == HYDRO and site.hydro is None and why_not_proposed(site)) or why
    return found


def axes_around(axes: Axes, design: Values) -> Axes:
    """Each of the design's sizes, and those a third and two thirds of the way to its neighbours."""
    around = {}
    for part, size in zip(PARTS, design.tolist(), strict=False):
        at = axes[part.axis].index(size) if size else None
        neighbours = () if at is None else axes[part.axis][max(at - 1, 0) : at + 2]
        between = (size + (other - size) * n / 3 for other in neighbours if other != size for n in (1, 2))
        around[part.axis] = sorted({size, *map(rounded_up, between)})
    return around


def designs_on(site: Site, axes: Axes) -> Values:
    """Every combination that makes a plant, once. A battery and an inverter come together or not at all."""
    strategies = sorted({float(STRATEGIES.index(name)) for name in site.planning.search.strategies})
    lists = [*(axes[part.axis] for part in PARTS), strategies]
    if (count := prod(map(len, lists))) > MOST_DESIGNS:
        raise InputError(
            f"planning.search: {count:,} combinations are more than the {MOST_DESIGNS:,} allowed. "
            "Search with longer steps, then again around the winner."
        )
    designs: Values = np.stack(np.meshgrid(*lists, indexing="ij", copy=False), axis=-1, dtype=float).reshape(
        -1, len(lists)
    )
    has, equipment = (designs > 0).T, equipment_of(site)
    on_dc = has[PV] & (equipment.pv.coupling == "dc") | has[WIND] & (equipment.wind_turbine.coupling == "dc")
    # A source on the battery or on the inverter's input keeps its place, and so needs both.
    connections = connections_of(site)
    for column, connection in zip((HYDRO, GENSET), connections, strict=True):
        on_dc |= has[column] & (connection in ("battery", ON_INPUT))
    stores = has[BATTERY] & has[INVERTER] & has[:BATTERY].any(axis=0)
    turns = ~has[BATTERY] & (has[HYDRO] | has[GENSET]) & ~on_dc & (designs[:, INVERTER] == lists[INVERTER][0])
    new_strategy = has[GENSET] & has[BATTERY] | (designs[:, CYCLE_CHARGING] == strategies[0])
    designs = designs[(stores | turns) & new_strategy & can_be_joined(site, has)]
    designs[:, INVERTER] *= designs[:, BATTERY] > 0
    if not len(designs):
        raise InputError(
            "planning.search: none of these sizes makes a plant. One needs hydro, a genset, or a source "
            "with a battery and an inverter; DC-coupled PV and wind need the battery too."
        )
    return designs
