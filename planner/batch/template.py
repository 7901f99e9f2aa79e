"""One template site file, and the site that each row of a table makes of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.models.prices import currency_per_usd
from controller.site import Site
from controller.site.loading import parse_site
from controller.site.resources import Demand
from controller.textfile import printable
from controller.validation import suggestion, validate
from planner.economics.appraisal import households_of
from planner.places.records import BOTH, LATITUDE, LONGITUDE, NAME, Record, plain_key
from planner.places.site_changes import load_unfinished, merged, moved_to, table_of
from planner.resources.turbine import why_not_proposed
from planner.resources.year import build_year
from planner.search.sensitivity import varied
from planner.search.space import listed_axes
from planner.simulation.designs import PARTS, Facts, equipment_of, rounded_up

HOUSEHOLDS = ("households", "homes", "connections", "hh", "number_of_households", "no_of_households")
POPULATION = ("population", "pop", "people")
SHORT_KEYS = {
    "demand.daily_kwh": ("daily_kwh", "demand_kwh_day", "kwh_day"),
    "planning.grid.distance_km": ("grid_km", "grid_distance_km", "distance_to_grid_km", "distance_km"),
    "lines.radius_m": ("radius_m",),
    "lines.file": ("homes_file",),
    "site.altitude_m": ("altitude_m", "altitude", "elevation_m", "elevation"),
    "sun.radiation_kwh_m2_day": ("radiation_kwh_m2_day", "ghi_kwh_m2_day"),
    "wind.speed_ms": ("wind_ms", "wind_m_s"),
    "river.flow_m3s": ("flow_m3s", "flow_m3_s"),
    "river.penstock_length_m": ("penstock_m",),
    "river.catchment_km2": ("catchment_km2",),
    "genset.fuel_price_per_l": ("fuel_price_per_l",),
}
"""Plain headings for the keys that differ most from village to village."""
_KEY_OF = {heading: key for key, headings in SHORT_KEYS.items() for heading in headings}
HEADINGS = {
    *NAME,
    *LATITUDE,
    *LONGITUDE,
    *BOTH,
    *HOUSEHOLDS,
    *POPULATION,
    *_KEY_OF,
    "head_m",
    "household_kwh_day",
}
_TABLES = (
    "site",
    "sun",
    "river",
    "wind",
    "demand",
    *(p.table for p in PARTS),
    "feeders",
    "control",
    "planning",
    "lines",
)
_MONTHLY = ("radiation_kwh_m2_day", "sunshine_h", "air_c", "speed_ms", "flow_m3s", "rain_mm")
_PEOPLE_PER_HOUSEHOLD = 5
_TYPICAL_GRID_USD = {"cost_per_km": 15_000, "upkeep_per_km_year": 300, "price_per_kwh": 0.1}
_USUAL_PROFILE = (2, 2, 2, 2, 2, 2, 4, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 8, 14, 15, 14, 9, 4, 2)
_USUAL_KWH_DAY = 0.5
_USUAL = {"version": 1, "site": {"id": "village"}, "planning": {"search": {"max_shortage": 0.02}}}
_HYDRO_SHARES_OF_PEAK = (0, 0.3, 0.6, 1, 1.25)


@dataclass(frozen=True)
class Template:
    site: Site
    daily_kwh: float
    """Before any growth."""
    peak_kw: float
    notes: tuple[str, ...]


def load_template(name: str | None) -> Template:
    """With no name, a typical village."""
    site = load_unfinished(name) if name else parse_site(_USUAL, "")
    notes = [] if name else ["With no --site, all prices are typical ones."]
    if not site.demand:
        planning = site.planning.model_copy(update={"households": households_of(site) or 100})
        demand = Demand(profile_kw=_USUAL_PROFILE, daily_kwh=_USUAL_KWH_DAY * (planning.households or 0))
        site = site.model_copy(update={"planning": planning, "demand": demand})
        notes.append(f"With no [demand] in a template, each household uses {_USUAL_KWH_DAY:g} kWh a day.")
    assert site.demand
    today = site.model_copy(update={"lines": None, "demand": site.demand.model_copy(update={"growth": None})})
    load_kw = build_year(today).load_kw
    if not load_kw.any():
        raise InputError(f"{name}: demand: there is none to plan for. Add profile_kw, survey or file.")
    return Template(
        site, site.demand.daily_kwh or 24 * float(load_kw.mean()), float(load_kw.max()), tuple(notes)
    )


def is_read(heading: str) -> bool:
    """Whether a column means anything to the study."""
    return heading in HEADINGS or ("." in heading and heading.partition(".")[0] in _TABLES)


def check_headings(headings: set[str], source: str) -> Iterator[str]:
    """Notes on the columns that are not read. A table with nothing to tell its villages apart is refused."""
    if not headings & {*HOUSEHOLDS, *POPULATION, *_KEY_OF, *LATITUDE, *BOTH} and not any(
        "." in h for h in headings
    ):
        raise InputError(f"{source}: no column is known. Start with: name,latitude,longitude,households")
    for heading in sorted(heading for heading in headings if not is_read(heading))[:20]:
        hint = suggestion(heading, sorted(known for known in HEADINGS if len(known) > 4))
        yield f'The column "{printable(heading)}" is not read.' + f" {hint}" * hint.startswith("Did")


def site_of(template: Template, record: Record, folder: Path, counted: bool, notes: list[str]) -> Site:
    """The template with this row laid over it. `folder` is the table's.

    If the table has `counted` the households of other villages, a row without them is a slip.
    """
    table, base = table_of(template.site), template.site
    values = {
        _KEY_OF.get(heading, heading): _value(record, heading, folder)
        for heading in record.fields
        if heading in _KEY_OF or ("." in heading and is_read(heading))
    }
    values = {key: value for key, value in values.items() if value is not None}
    if position := record.position():
        table = merged(table, {"site": moved_to(base.site, position)})
    homes_ratio, demand_ratio = _ratios(template, record, values, counted)
    table = merged(table, _scaled(template, table, homes_ratio, demand_ratio))
    table = merged(table, _defaults(base, values, notes))
    means = {}
    for key, value in values.items():
        names, old = _path(table, key)
        if isinstance(old, list) and isinstance(value, float):
            means[key] = value
        else:
            spread = isinstance(value, float) and names[-1] in _MONTHLY
            table = merged(table, _nested(names, [value] * 12 if spread else value))
    river = table.get("river", {})
    if river and "hydro" not in table and "catchment_km2" not in river:  # no stream to scale a gauge to
        gauged = {"gauge": None, "file": None} if "gauge" in river else {}
        table = merged(table, {"river": gauged | {"runoff": None}})
    site = varied(parse_site(table, record.place, base.folder), means, f"{record.place}:")
    head_m = record.number(("head_m",))
    if head_m is None and equipment_of(site).hydro and not any(key.startswith("hydro.") for key in values):
        notes.append("It has the template's turbine or fall. Give head_m, or 0 where there is none.")
    return (
        site if head_m is None else _with_turbine(site, head_m, template.peak_kw * demand_ratio, record.place)
    )


def _value(record: Record, heading: str, folder: Path) -> object:
    cell = record.fields[heading]
    if heading.endswith("file"):
        return str((folder / cell).absolute())
    if heading not in _KEY_OF and cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    if heading not in _KEY_OF and cell[0].isalpha() and cell.lower() not in ("na", "n/a", "nan", "null"):
        return cell
    if len(parts := cell.strip("[]").replace(", ", " ").replace(";", " ").split()) > 3:
        return [record.as_number(part, heading) for part in parts]
    return record.number((heading,))


def _path(table: Mapping[str, Any], key: str) -> tuple[list[str], object]:
    """The key's names as the template spells them, and what it holds there."""
    names, node = [], table
    for name in key.split(".")[:6]:
        known = {plain_key(other): other for other in node} if isinstance(node, Mapping) else {}
        names.append(known.get(name, name))
        node = node[names[-1]] if name in known else {}
    return names, node


def _nested(names: list[str], value: object) -> Facts:
    return {names[0]: _nested(names[1:], value) if names[1:] else value}


def _ratios(template: Template, record: Record, values: Facts, counted: bool) -> tuple[float, float]:
    """The village's households and its demand, against the template's. Its households go into `values`."""
    growth, usual = template.site.demand and template.site.demand.growth, households_of(template.site)
    households = values.get("planning.households", record.number(HOUSEHOLDS))
    if households is None and (people := record.number(POPULATION)) is not None:
        households = (
            max(1.0, round(people / (growth.household_size if growth else _PEOPLE_PER_HOUSEHOLD)))
            if people > 0
            else 0
        )
    if households is None and (counted or not usual):
        raise InputError(f"{record.place}: households: missing. Add how many there are.")
    households = usual if households is None else households
    if not isinstance(households, float | int) or not 1 <= households <= 1e6:
        raise InputError(f"{record.place}: households: {households} cannot be planned for. Give 1 or more.")
    values["planning.households"] = households
    if (each_kwh := record.number(("household_kwh_day",))) is not None:
        values.setdefault("demand.daily_kwh", each_kwh * households)
    homes_ratio = households / (usual or households)
    if "demand.daily_kwh" not in values and not usual:
        raise InputError(
            f"{record.place}: its demand is not known. Add daily_kwh, or planning.households to the template."
        )
    daily_kwh = values.setdefault("demand.daily_kwh", template.daily_kwh * homes_ratio)
    if not isinstance(daily_kwh, float) or not 0 < daily_kwh <= 1e6:
        raise InputError(
            f"{record.place}: daily_kwh: {daily_kwh} cannot be planned for. Give a number above 0."
        )
    return homes_ratio, daily_kwh / template.daily_kwh


def _scaled(template: Template, table: Facts, homes_ratio: float, ratio: float) -> Facts:
    """Sizes, machines and people go with the village's size. A turbine goes with its river, so it stays."""

    def times(section: Facts, factor: float, *keys: str) -> Facts:
        return {key: section[key] * factor for key in keys if key in section}

    def sized(size: float) -> float:
        return size if abs(ratio - 1) < 1e-9 else rounded_up(size * ratio)

    planning, changes = table.get("planning", {}), dict[str, Any]()
    for part in (part for part in PARTS[1:] if part.table in table):
        section = table[part.table]
        size = sized(section[part.size_key])
        changes[part.table] = times(
            section, size / section[part.size_key], "max_charge_kw", "max_discharge_kw"
        )
        changes[part.table][part.size_key] = size
    listed = {axis: sizes for axis, sizes in listed_axes(template.site).items() if axis != "hydro_kw"}
    changes["planning"] = {
        "search": {axis: [sized(size) for size in sizes] for axis, sizes in listed.items()},
        "homes": {
            name: times(kind, homes_ratio, "count") for name, kind in planning.get("homes", {}).items()
        },
        "sensitivity": None,
    }
    changes["feeders"] = {
        name: {
            kind: times(feeder[kind], ratio, "power_kw", "daily_kwh", "store_kwh")
            for kind in ("motor", "deferrable")
            if kind in feeder
        }
        for name, feeder in table.get("feeders", {}).items()
    }
    if growth := table["demand"].get("growth"):
        changes["demand"] = {"growth": times(growth, homes_ratio, "population")}
    if lines := table.get("lines"):  # the template's own points are those of another village
        changes["lines"] = {"file": None, "plant": None} | times(lines, ratio, "peak_kw")
    return changes | {"terrain": None} | ({"sun": {"horizon_deg": None}} if "sun" in table else {})


def _defaults(template: Site, values: Facts, notes: list[str]) -> Facts:
    """The tables that a row's keys need, where the template has none."""
    tables, added = {key.partition(".")[0] for key in values}, dict[str, Any]()
    if not template.planning.fixed_capital:
        added["lines"] = {}
    if "planning.grid.distance_km" in values and template.planning.grid is None:
        usd = currency_per_usd(template, "planning.grid")
        added["planning"] = {"grid": {key: usd * price for key, price in _TYPICAL_GRID_USD.items()}}
        notes.append("Rough typical prices stand in for [planning.grid].")
    has_source = any(getattr(template, part.table) for part in PARTS[:4])
    if not has_source and tables & {part.table for part in PARTS}:
        added |= _usual_parts(template, wind="wind" in tables)
    return added


def _usual_parts(site: Site, wind: bool) -> Facts:
    """What the search offers a site with no source. Once it has one, they must be named to be tried."""
    wanted = ["pv", "genset", "battery", "inverter", *["wind_turbine"] * bool(wind or site.wind)]
    usual = equipment_of(site)._asdict()
    keys = {name: usual[name].model_dump(exclude_unset=True, exclude={"fuel_price_per_l"}) for name in wanted}
    return {name: keys[name] for name in wanted if getattr(site, name) is None}


def _with_turbine(site: Site, head_m: float, peak_kw: float, place: str) -> Site:
    """The search proposes a turbine for this head, in place of the template's. A head of 0 leaves none."""
    search: Facts = {"hydro_kw": None}
    if head_m and listed_axes(site):
        search["hydro_kw"] = [rounded_up(share * peak_kw) for share in _HYDRO_SHARES_OF_PEAK]
    river = {"gross_head_m": head_m or None} | ({} if head_m else {"penstock_length_m": None})
    table = merged(table_of(site), {"hydro": None, "river": river, "planning": {"search": search}})
    # Only the planner reads this site, so its devices need not match the new plant.
    checked = validate(Site, {key: table[key] for key in ("version", *_TABLES) if key in table}, place)
    site = site.model_copy(
        update={name: getattr(checked, name) for name in _TABLES} | {"turbines": {}, "ballast": None}
    )
    if head_m and (why := why_not_proposed(site)):
        raise InputError(f"{place}: head_m: no turbine can be proposed for the river, since {why}")
    return site
