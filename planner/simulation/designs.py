"""A design is six sizes and a strategy. Everything else about the plant comes from the site file."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import Any, NamedTuple

import numpy as np

from controller.models import expected
from controller.site import Site
from controller.site.plant import Battery, Genset, Hydro, Inverter, Pv, WindTurbine
from planner.series.synthetic import Values


class Part(NamedTuple):
    axis: str
    """Its key in [planning.search], and in results."""
    table: str
    size_key: str
    label: str
    unit: str


PARTS = (
    Part("hydro_kw", "hydro", "rated_kw", "hydro", "kW"),
    Part("pv_kw", "pv", "rated_kw", "PV", "kW"),
    Part("wind_kw", "wind_turbine", "rated_kw", "wind", "kW"),
    Part("genset_kw", "genset", "rated_kw", "diesel", "kW"),
    Part("battery_kwh", "battery", "capacity_kwh", "battery", "kWh"),
    Part("inverter_kw", "inverter", "rated_kw", "inverter", "kW"),
)
HYDRO, PV, WIND, GENSET, BATTERY, INVERTER, CYCLE_CHARGING = range(7)
"""The columns of an array of designs."""
STRATEGIES = ("load-following", "cycle-charging")

Facts = dict[str, Any]


class Equipment(NamedTuple):
    """The site's own, and the usual kind of whatever it lacks. A turbine cannot be guessed."""

    hydro: Hydro | None
    pv: Pv
    wind_turbine: WindTurbine
    genset: Genset
    battery: Battery
    inverter: Inverter


def equipment_of(site: Site) -> Equipment:
    usd = site.planning.currency_per_usd or 1.0
    return Equipment(
        site.hydro,
        expected.site_array(site),
        expected.site_turbine(site),
        site.genset or Genset(rated_kw=1, fuel_price_per_l=usd, start_cost=usd),
        site.battery
        or Battery(
            chemistry="lithium",
            capacity_kwh=1,
            round_trip_efficiency=0.92,
            min_soc_pct=15,
            reserve_soc_pct=25,
        ),
        site.inverter or Inverter(rated_kw=1),
    )


def rule_of(site: Site) -> str:
    """The look-ahead is far too slow for a search, so its fallback stands in for it."""
    strategy = site.control.strategy
    return site.control.look_ahead.fallback if strategy == "look-ahead" else strategy


def design_of(site: Site) -> Values:
    sizes = [getattr(getattr(site, part.table), part.size_key, 0.0) for part in PARTS]
    return np.array([*sizes, STRATEGIES.index(rule_of(site))], dtype=float)


def describe_design(design: Values) -> Facts:
    sizes = {part.axis: float(size) for part, size in zip(PARTS, design, strict=False)}
    strategy = STRATEGIES[int(design[CYCLE_CHARGING])] if design[GENSET] and design[BATTERY] else None
    return {"kind": kind_of(design), **sizes, "strategy": strategy}


def design_from(facts: Mapping[str, Any]) -> Values:
    return np.array([*(facts[part.axis] for part in PARTS), facts["strategy"] == "cycle-charging"], float)


def kind_of(design: Values) -> str:
    return " + ".join(part.label for part, size in zip(PARTS[:INVERTER], design, strict=False) if size)


def spell_design(facts: Mapping[str, Any]) -> str:
    sizes = [f"{facts[part.axis]:,g} {part.unit} {part.label}" for part in PARTS if facts[part.axis]]
    return ", ".join([*sizes, facts["strategy"]] if facts["strategy"] else sizes)


def rounded_up(size: float) -> float:
    """To two figures, as sizes are sold."""
    return float(Context(prec=2, rounding=ROUND_CEILING).create_decimal(f"{size:.9g}"))


_GROW_WITH_SIZE = {
    "hydro": ("design_flow_m3s",),
    "battery": ("max_charge_kw", "max_discharge_kw"),
}


def resized(site: Site, design: Values) -> dict[str, Facts | None]:
    """The keys that must change, by table, for the site to have this design. None removes a table."""
    changes: dict[str, Facts | None] = {}
    for part, section, size in zip(PARTS, equipment_of(site), design.tolist(), strict=False):
        present = getattr(site, part.table) is not None
        if not size or section is None:
            changes |= {part.table: None} if present else {}
        elif not present:
            changes[part.table] = section.model_dump(exclude_unset=True) | {part.size_key: size}
        elif (ratio := size / getattr(section, part.size_key)) != 1:
            scaled = {key: getattr(section, key) for key in _GROW_WITH_SIZE.get(part.table, ())}
            changes[part.table] = {part.size_key: size} | {
                key: float(f"{value * ratio:.6g}") for key, value in scaled.items() if value
            }
    if site.hydro and site.ballast and design[HYDRO] != site.hydro.rated_kw:
        ballast_kw = float(f"{site.ballast.rated_kw * design[HYDRO] / site.hydro.rated_kw:.3g}")
        changes["ballast"] = {"rated_kw": ballast_kw} if ballast_kw else None
    return changes
