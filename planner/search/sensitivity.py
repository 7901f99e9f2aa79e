"""The same site with one or more of its numbers changed."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import Any

from pydantic import BaseModel

from controller.almanac.calendar import yearly_mean
from controller.errors import InputError
from controller.models.prices import fuel_price_per_l
from controller.site import Site
from controller.site.checks.cross import cross_check
from controller.site.planning import Cost
from controller.textfile import printable
from controller.validation import odd_numbers, problem, shown, suggestion, validate
from planner.lines.layout import with_lines
from planner.simulation.designs import PARTS, machines_of, totals_of

MOST_CASES = 500
SITE_SWEEPS = "planning.sensitivity"
_TABLES = (
    "site",
    "sun",
    "river",
    "wind",
    "demand",
    *(part.table for part in PARTS),
    *(part.plural for part in PARTS if part.plural),
    "changeover",
    "feeders",
    "control",
    "planning",
    "lines",
)

Sweeps = Mapping[str, Sequence[float]]


def cases(site: Site, sweeps: Sweeps, origin: str = SITE_SWEEPS) -> Iterator[tuple[dict[str, float], Site]]:
    """Every combination of the values."""
    if (count := prod(map(len, sweeps.values()))) > MOST_CASES:
        raise InputError(f"{origin}: {count:,} cases are more than {MOST_CASES}. Try fewer values.")
    for values in product(*sweeps.values()) if sweeps else ():
        chosen = dict(zip(sweeps, values, strict=True))
        yield chosen, varied(site, chosen, origin)


def varied(site: Site, values: Mapping[str, float], origin: str = SITE_SWEEPS) -> Site:
    """Keys are dotted, and count the items of a list from 1. For a list of numbers, the value is its mean."""
    if not values:
        return site
    table = site.model_dump(include=set(_TABLES) - totals_of(site), exclude_unset=True)
    for key, value in values.items():
        for own_key, own_value in _by_machine(site, key, value).items():
            _put(site, table, own_key, own_value, origin)
    source = f"{origin} " + ", ".join(f"{printable(key)} = {value:g}" for key, value in values.items())
    checked = validate(Site, {"version": site.version, **table}, source)
    changed = site.model_copy(update={name: getattr(checked, name) for name in _TABLES})
    if mistakes := [
        problem(source, *mistake) for mistake in (*odd_numbers(checked, table), *cross_check(changed))
    ]:
        raise InputError(*mistakes)
    return with_lines(changed) if site.lines and site.lines.figures else changed


def _by_machine(site: Site, key: str, value: float) -> dict[str, float]:
    """Where machines are listed, "genset.KEY" means the key of each. Their ratings keep their proportions."""
    table, _, rest = (text.strip() for text in key.partition("."))
    for part in PARTS:
        if part.table == table and rest and (machines := machines_of(site, part)):
            whole_kw = getattr(site, table).rated_kw
            return {
                f"{part.plural}.{name}.{rest}": value * machine.rated_kw / whole_kw
                if rest == "rated_kw"
                else value
                for name, machine in machines.items()
            }
    return {key: value}


def _children(node: object) -> dict[str, Any]:
    if isinstance(node, tuple):
        return {str(number): item for number, item in enumerate(node, 1)}
    return dict(node) if isinstance(node, BaseModel | dict) else {}


def _whole_key(site: Site, key: str) -> str:
    """The cure for a key given without its table, or under its name in [planning.search]."""
    meant = [f"{part.table}.{part.size_key}" for part in PARTS if part.axis == key] or [
        f"{table}.{name}"
        for table in _TABLES
        for name in _children(getattr(site, table))
        if f"{name}_".startswith(f"{key}_")
    ]
    return f"Did you mean {' or '.join(map(shown, meant))}?" if meant else ""


def _put(site: Site, table: Any, key: str, value: float, origin: str) -> None:
    place = f'{origin}: "{printable(key)}"'
    node: Any = {name: getattr(site, name) for name in _TABLES}
    names = [name.strip() for name in key.split(".")]
    for depth, name in enumerate(names):
        children, parent = _children(node), node
        if name not in children:
            cure = _whole_key(site, key) or suggestion(name, children) or "End the key before it."
            raise InputError(f'{place}: the planner reads no "{printable(name)}" there. {cure}')
        node = children[name]
        slot: Any = int(name) - 1 if isinstance(parent, tuple) else name
        if depth == len(names) - 1:
            break
        if node is None:
            raise InputError(f"{place}: the site file has no [{'.'.join(names[: depth + 1])}]. Add it first.")
        given = (
            table[slot]
            if isinstance(table, list)
            else table.get(slot, node if isinstance(node, tuple) else {})
        )
        table[slot] = list(given) if isinstance(given, tuple) else given
        table = table[slot]
    table[slot] = _replacement(node, value, place)
    if isinstance(parent, Cost) and name == "capital" and parent.larger:
        ratio = value / parent.capital
        table["larger"] = [{"size": point.size, "capital": point.capital * ratio} for point in parent.larger]


def _replacement(old: object, value: float, place: str) -> float | list[float]:
    if old is None or type(old) in (int, float):
        return value
    if isinstance(old, tuple) and len(old) in (12, 24) and all(type(item) is float for item in old):
        if mean := yearly_mean(old) if len(old) == 12 else sum(old) / len(old):
            return [item * value / mean for item in old]
        return [value] * len(old)
    inner = f" Go on to one of: {', '.join(map(printable, _children(old)))}." if _children(old) else ""
    raise InputError(f"{place}: this is not a number.{inner or ' Name a key that holds one.'}")


def usual_sweeps(site: Site, daily_kwh: float) -> Sweeps:
    """What a study asks when the site file asks nothing: the demand, and the price of fuel or of money."""
    assert site.demand
    if site.demand.growth and site.demand.growth.apply:
        sweeps = {"demand.growth.rate": _around(site.demand.growth.rate, (0.5, 1, 1.5))}
    else:
        sweeps = {"demand.daily_kwh": _around(site.demand.daily_kwh or daily_kwh, (0.8, 1, 1.2))}
    if site.genset and (price := fuel_price_per_l(site)):
        return sweeps | {"genset.fuel_price_per_l": _around(price, (0.5, 1, 1.5))}
    rates = {min(rate, 1.0) for rate in _around(site.planning.discount_rate or 0.04, (0.5, 1, 1.5))}
    return sweeps | {"planning.discount_rate": sorted(rates)}


def _around(value: float, ratios: Sequence[float]) -> list[float]:
    return sorted({float(f"{value * ratio:.4g}") for ratio in ratios})
