"""A design is six sizes and a strategy. Everything else about the plant comes from the site file."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from math import floor, log10
from typing import Any, NamedTuple

import numpy as np

from controller.models import expected
from controller.site import Site
from controller.site.plant import Ballast, Battery, Genset, Hydro, Inverter, Pv, WindTurbine
from controller.site.sources import KINDS, as_one
from planner.resources.turbine import BALLAST_MARGIN, cost_at, proposed_turbine, scheme_of, suited_speed_rpm
from planner.series.synthetic import Values


class Part(NamedTuple):
    axis: str
    """Its key in [planning.search], and in results."""
    table: str
    size_key: str
    label: str
    unit: str

    @property
    def plural(self) -> str | None:
        """The table that lists several by name."""
        return next((kind.plural for kind in KINDS.values() if kind.section == self.table), None)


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
LOAD_SCALE = 7
"""An optional last column: the demand that the design faces, against the year's own."""
STRATEGIES = ("load-following", "cycle-charging")

Facts = dict[str, Any]


class Equipment(NamedTuple):
    """The site's own, and the usual kind of whatever it lacks. A turbine needs a river with a head."""

    hydro: Hydro | None
    pv: Pv
    wind_turbine: WindTurbine
    genset: Genset
    battery: Battery
    inverter: Inverter


def equipment_of(site: Site) -> Equipment:
    usd = site.planning.currency_per_usd or 1.0
    hydro, scheme = site.hydro, scheme_of(site)
    # A new source is connected in the one way that is safe beside the site's other one.
    beside = next((machine.connection for machine in (site.hydro, site.genset) if machine), "parallel")
    joined: Facts = (
        {} if beside == "parallel" else {"connection": beside.replace("battery", "inverter-input")}
    )
    if scheme:
        hydro = proposed_turbine(scheme).model_copy(
            update={"connection": "battery"} if beside == "inverter-input" else joined
        )
    return Equipment(
        hydro,
        expected.site_array(site),
        expected.site_turbine(site),
        site.genset or Genset(rated_kw=1, fuel_price_per_l=usd, start_cost=usd, **joined),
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


def sold_size(size: float) -> float:
    """To two figures; or to half a figure more, where two would make steps of over 3 %."""
    unit = 10.0 ** (floor(log10(size)) - 1)
    unit /= 2 if size < 30 * unit else 1
    return float(f"{round(size / unit) * unit:.6g}")


def machines_of(site: Site, part: Part) -> dict[str, Any]:
    """The site's machines of this part by name, if it lists them. A design's size scales them all alike."""
    return dict(getattr(site, part.plural)) if part.plural else {}


def totals_of(site: Site) -> set[str]:
    """The tables that only stand for a list of machines, and so are not in the site file."""
    return {part.table for part in PARTS if machines_of(site, part)}


_GROW_WITH_SIZE = {
    "hydro": ("design_flow_m3s",),
    "battery": ("max_charge_kw", "max_discharge_kw"),
    "inverter": ("charger_kw",),
}


def scaled_keys(part: Part, section: Any, ratio: float) -> Facts:
    """The keys that change when this equipment is made so many times as large."""
    values = {key: getattr(section, key) for key in (part.size_key, *_GROW_WITH_SIZE.get(part.table, ()))}
    return {key: float(f"{value * ratio:.6g}") for key, value in values.items() if value}


def _new_table(site: Site, part: Part, section: Any, size: float) -> Facts:
    keys: Facts = (
        section.model_dump(exclude_unset=True) | scaled_keys(part, section, size) | {part.size_key: size}
    )
    if part.table == "hydro" and (scheme := scheme_of(site)):
        cost = {
            key: round(value, 2)
            for key, value in cost_at(scheme, size).model_dump(exclude_unset=True).items()
        }
        speed_rpm = suited_speed_rpm(section.model_copy(update=keys), site.site.frequency_hz)
        keys |= {"net_head_m": round(section.net_head_m, 3), "speed_rpm": speed_rpm, "cost": cost}
    return keys


def resized(site: Site, design: Values) -> dict[str, Facts | None]:
    """The keys that must change, by table, for the site to have this design. None removes a table.

    For a table that lists machines by name, the keys are under each name.
    """
    changes: dict[str, Facts | None] = {}
    for part, section, size in zip(PARTS, equipment_of(site), design.tolist(), strict=False):
        present, machines = getattr(site, part.table) is not None, machines_of(site, part)
        table = part.plural if machines and part.plural else part.table
        if not size or section is None:
            changes |= {table: None} if present else {}
        elif not present:
            changes[table] = _new_table(site, part, section, size)
        elif (ratio := size / getattr(section, part.size_key)) != 1:
            named = {name: scaled_keys(part, machine, ratio) for name, machine in machines.items()}
            changes[table] = named or scaled_keys(part, section, ratio) | {part.size_key: size}
    if site.hydro and site.ballast and design[HYDRO] != site.hydro.rated_kw:
        ballast_kw = float(f"{site.ballast.rated_kw * design[HYDRO] / site.hydro.rated_kw:.3g}")
        changes["ballast"] = {"rated_kw": ballast_kw} if ballast_kw else None
    elif site.hydro is None and "hydro" in changes:
        changes["ballast"] = {"rated_kw": rounded_up(BALLAST_MARGIN * design[HYDRO])}
    return changes


def with_design(site: Site, design: Values) -> Site:
    """The site with this design's sizes in place of its own."""
    kinds = {"ballast": Ballast} | {
        table: type(section) for table, section in equipment_of(site)._asdict().items()
    }
    singles = {part.plural: part.table for part in PARTS if part.plural}
    tables: Facts = {}
    for table, keys in resized(site, design).items():
        present = getattr(site, table)
        if table in singles:
            tables[table] = {name: present[name].model_copy(update=own) for name, own in (keys or {}).items()}
            tables[singles[table]] = as_one(list(tables[table].values())) if keys else None
        else:
            tables[table] = keys and (present.model_copy(update=keys) if present else kinds[table](**keys))
    return site.model_copy(update=tables)
