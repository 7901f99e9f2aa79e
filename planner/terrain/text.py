"""A survey's facts for the terminal."""

from collections.abc import Iterator

from controller.textfile import printable
from planner.places.position import spell
from planner.simulation.designs import Facts

ORDERS = {
    "cost": "cost of energy",
    "power": "power",
    "head": "head",
    "flow": "flow",
    "penstock": "shortest penstock",
    "line": "shortest line",
}


def spell_place(place: Facts) -> str:
    """As --at takes it."""
    return spell((place["latitude_deg"], place["longitude_deg"]))


def describe(facts: Facts) -> Iterator[str]:
    """Line by line."""
    outlet, at_least = facts["outlet"], "at least " * facts["runs_off_map"]
    yield (
        f"Outlet     {spell_place(outlet)}, {outlet['height_m']:,.0f} m high; "
        f"moved {facts['moved_m']:.0f} m from your point"
    )
    yield (
        f"Catchment  {at_least}{facts['catchment_km2']:,.2f} km², "
        f"mean slope {facts['mean_slope_pct']:.1f} %, stream order {facts['stream_order']}"
    )
    yield (
        f"           {facts['lowest_m']:,.0f} to {facts['highest_m']:,.0f} m high; "
        f"longest watercourse {facts['longest_stream_m'] / 1000:.1f} km"
    )
    sides = ", ".join(f"{side} {height:.1f}°" for side, height in facts["horizon_by_direction_deg"].items())
    yield f"Horizon    at {spell_place(facts['pv_site'])}: {sides}"
    yield (
        f"Sunlight   {facts['sunlight_kwh_m2']:,.0f} kWh/m² a year on the panel; "
        f"the hills take {100 * facts['shading_fraction']:.1f} %"
    )
    if facts["pairs"]:
        yield ""
        yield (
            f"Pairs within {facts['within_km']:g} km of {spell_place(facts['village'])}, "
            f"by {ORDERS[facts['rank_by']]}"
        )
        money = printable(facts["currency"], 6)
        yield f"     Head m  Penstock m      km²     m³/s       kW  Dry kW  Line m  {money + '/kWh':>10}"
        for pair in facts["pairs"]:
            yield (
                f"{pair['rank']:<2}{pair['gross_head_m']:>4.0f} ± {pair['head_error_m']:<2.0f}"
                f"{pair['penstock_m']:>12,.0f}{pair['catchment_km2']:>9,.1f}{pair['design_flow_m3s']:>9.3f}"
                f"{pair['power_kw']:>9,.1f}{pair['firm_kw']:>8,.1f}{pair['line_m']:>8,.0f}{pair['cost_per_kwh']:>12.3f}"
            )
            yield f"     intake {spell_place(pair['intake'])}, powerhouse {spell_place(pair['powerhouse'])}"
    yield ""
    yield from (f"Warning: {warning}" for warning in facts["warnings"])
    yield from (f"Note: {note}" for note in facts["notes"])
