"""A layout as plain data, as GeoJSON and as text."""

from collections.abc import Iterator

import numpy as np

from controller.textfile import printable
from planner.lines.layout import Layout, warnings_of
from planner.lines.phases import ALL_PHASES
from planner.places.geojson import Feature, feature
from planner.places.position import spell
from planner.simulation.designs import Facts

PHASE_NAMES = ("L1", "L2", "L3", "all")
_HOMES_NAMED = 20


def facts_of(layout: Layout, currency: str) -> Facts:
    """As `--json` prints it."""
    network, tree, used_kwh = layout.network, layout.network.tree, float(layout.hourly_kw.sum())
    phase_kw = network.loading.power_va.real.sum(axis=0) / 1000
    return {
        "estimated": layout.estimated,
        "currency": currency,
        "plant": {"latitude_deg": layout.plant[0], "longitude_deg": layout.plant[1]},
        "homes": len(layout.homes.names),
        "connected": len(layout.connected),
        "peak_kw": layout.peak_kw,
        "phase_kw": phase_kw.tolist(),
        "poles": int(tree.is_pole.sum()),
        "line_m": float(tree.length_m[tree.is_pole].sum()),
        "service_m": float(tree.length_m[tree.is_home].sum()),
        "max_drop_pct": layout.rules.max_drop_pct,
        "worst_drop_pct": network.worst_drop_pct,
        "highest_loading_fraction": network.highest_loading,
        "holds": layout.holds,
        "peak_loss_kw": layout.peak_loss_kw,
        "yearly_loss_kwh": layout.yearly_loss_kwh if used_kwh else None,
        "loss_fraction": 1 - layout.figures().delivered_share if used_kwh else None,
        "capital": network.capital,
        "capital_per_connection": network.capital / len(layout.connected),
        "costs": {part: float(costs.sum()) for part, costs in network.costs.items()},
        "feeders": list(_feeders(layout)),
        "conductors": list(_conductors(layout)),
        "home_systems": list(_home_systems(layout)),
        "warnings": list(warnings_of(layout)),
        "notes": list(layout.notes),
    }


def _feeders(layout: Layout) -> Iterator[Facts]:
    network, tree = layout.network, layout.network.tree
    losses_kw = network.flow.losses_kw(network.ohms)
    for number in range(1, tree.feeder[-1] + 1):
        own = tree.feeder == number
        phase_kw = network.loading.power_va[own].real.sum(axis=0) / 1000
        yield {
            "feeder": number,
            "homes": int(tree.is_home[own].sum()),
            "poles": int(tree.is_pole[own].sum()),
            "line_m": float(tree.length_m[own & tree.is_pole].sum()),
            "peak_kw": float(phase_kw.sum()),
            **{f"l{phase}_kw": kw for phase, kw in enumerate(phase_kw.tolist(), 1)},
            "current_a": float(network.flow.highest_a[own].max()),
            "worst_drop_pct": float(network.flow.drop_pct[own].max()),
            "peak_loss_kw": float(losses_kw[own].sum()),
        }


def _conductors(layout: Layout) -> Iterator[Facts]:
    network, costs = layout.network, layout.network.costs
    for cable, name in reversed(list(enumerate(network.catalogue.names))):
        for cores, phased in ((4, network.phase == ALL_PHASES), (2, network.phase != ALL_PHASES)):
            own = phased & (network.cable == cable)
            if length_m := float(network.tree.length_m[own].sum()):
                cost = float((costs["cables"] + costs["service cables"])[own].sum())
                yield {"conductor": name, "cores": cores, "length_m": length_m, "cost": cost}


def _home_systems(layout: Layout) -> Iterator[Facts]:
    """The greatest saving first. Made-up homes have no names to give."""
    for home in sorted(layout.far, key=lambda home: home.system_per_year - home.line_per_year):
        latitude, longitude = layout.homes.positions[home.number].tolist()
        named = {
            "name": layout.homes.names[home.number],
            "latitude_deg": latitude,
            "longitude_deg": longitude,
        }
        costs = {"line_per_year": home.line_per_year, "home_system_per_year": home.system_per_year}
        yield (dict.fromkeys(named) if layout.estimated else named) | {"line_m": home.line_m} | costs


def features_of(layout: Layout) -> Iterator[Feature]:
    """Each has a `kind`, by which QGIS can filter and style it."""
    network, tree, positions = layout.network, layout.network.tree, layout.positions()
    far, amps = {home.number for home in layout.far}, network.flow.highest_a
    yield feature("Point", layout.plant, kind="plant", estimated=layout.estimated)
    for node in range(1, len(positions)):
        shared = {
            "feeder": int(tree.feeder[node]),
            "phase": PHASE_NAMES[network.phase[node]],
            "estimated": layout.estimated,
        }
        parent = int(tree.parent[node])
        yield feature(
            "LineString",
            positions[[parent, node]],
            kind="service" if tree.is_home[node] else "line",
            **shared,
            from_node=parent,
            node=node,
            conductor=network.catalogue.names[network.cable[node]],
            length_m=round(float(tree.length_m[node]), 2),
            resistance_ohm=float(network.ohms[node].real),
            reactance_ohm=float(network.ohms[node].imag),
            current_a=round(float(amps[node]), 2),
        )
        if tree.is_pole[node]:
            yield feature("Point", positions[node], kind="pole", **shared, node=node)
            continue
        home = int(layout.connected[tree.home[node]])
        own = {
            "name": layout.homes.names[home],
            "peak_kw": float(layout.loads_kw[home]),
            "home_system_cheaper": home in far,
        }
        drop_pct = round(float(network.flow.drop_pct[node].max()), 3)
        yield feature("Point", positions[node], kind="home", **shared, node=node, **own, drop_pct=drop_pct)
    for home in np.setdiff1d(list(far), layout.connected).astype(int).tolist():
        own = {"name": layout.homes.names[home], "home_system_cheaper": True, "estimated": layout.estimated}
        yield feature("Point", layout.homes.positions[home], kind="home", **own)


def describe(facts: Facts) -> Iterator[str]:
    """For the terminal, line by line."""
    money, plant = printable(facts["currency"]), spell(tuple(facts["plant"].values()))
    title = "Estimated lines" if facts["estimated"] else "Lines"
    yield f"{title} for {facts['connected']:,} connections and {facts['peak_kw']:,.1f} kW, from {plant}"
    yield (
        f"Poles    {facts['poles']:,}, "
        f"with {facts['line_m']:,.0f} m of line and {facts['service_m']:,.0f} m of service cable"
    )
    yield (
        f"Voltage  drops at most {facts['worst_drop_pct']:.1f} % at the peak; "
        f"the limit is {facts['max_drop_pct']:g} %"
    )
    yearly = (
        facts["yearly_loss_kwh"]
        and f"; {facts['yearly_loss_kwh']:,.0f} kWh a year, or {100 * facts['loss_fraction']:.1f} %"
    )
    yield f"Losses   {facts['peak_loss_kw']:,.2f} kW at the peak{yearly or ''}"
    yield f"Cost     {facts['capital']:,.0f} {money}, or {facts['capital_per_connection']:,.0f} a connection"
    yield "\nFeeder  Homes  Poles  Line m   L1 kW   L2 kW   L3 kW  Amps  Drop %"
    for row in facts["feeders"]:
        phases = "".join(f"{row[f'l{phase}_kw']:>8.2f}" for phase in (1, 2, 3))
        yield (
            f"{row['feeder']:<6}{row['homes']:>7}{row['poles']:>7}{row['line_m']:>8,.0f}{phases}"
            f"{row['current_a']:>6.0f}{row['worst_drop_pct']:>8.1f}"
        )
    yield "\nConductor       Cores  Length m"
    for row in facts["conductors"]:
        yield f"{printable(row['conductor']):<16}{row['cores']:>5}{row['length_m']:>10,.0f}"
    if far := facts["home_systems"]:
        yield f"\nA solar home system is cheaper than the line for {len(far):,} of the homes."
        for home in () if facts["estimated"] else far[:_HOMES_NAMED]:
            yield (
                f"  {printable(home['name'])}: {home['home_system_per_year']:,.0f} {money} a year, against "
                f"{home['line_per_year']:,.0f} for {home['line_m']:,.0f} m of line"
            )
        if len(far) > _HOMES_NAMED and not facts["estimated"]:
            yield "  --json and --report name them all."
    yield ""
    yield from (f"Warning: {warning}" for warning in facts["warnings"])
    yield from (f"Note: {note}" for note in facts["notes"])
