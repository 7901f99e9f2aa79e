"""From a bundled name or a file to a checked profile, with every address as it goes on the wire."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from controller.devices.profiles.checks import address_problems, problems_of
from controller.devices.profiles.rule_checks import rule_problems
from controller.devices.profiles.schema import Defaults, DeviceMap, Point, Profile, Span
from controller.errors import InputError
from controller.site.sources import OTHER_ROLES, ROLES
from controller.textfile import read_toml
from controller.validation import Place, at_most, problem, shown, suggestion, validate

__all__ = ["Profile", "bundled_profiles", "load_profile"]

_FOLDER = Path(__file__).parent
_LISTED_KEYS = ("states", "flags", "faults")
Part = TypeVar("Part", bound=DeviceMap)


@cache
def bundled_profiles() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in _FOLDER.glob("*.toml")))


def load_profile(name_or_path: str | Path, folder: Path = Path()) -> Profile:
    """A relative path starts from `folder`, which is the site file's. Its ".toml" may be left out."""
    name = str(name_or_path)
    if name.lower() in bundled_profiles():
        return _bundled(name.lower())
    path = folder / name
    if not path.suffix and len(path.name) < 200 and path.name and path.with_suffix(".toml").is_file():
        path = path.with_suffix(".toml")
    elif not path.suffix and "/" not in name:
        raise InputError(
            f"There is no profile {shown(name)}. {suggestion(name, bundled_profiles())} "
            "For your own device, give the path of its .toml file."
        )
    return _read(path, name)


@cache
def _bundled(name: str) -> Profile:
    return _read(_FOLDER / f"{name}.toml", name)


def _read(path: Path, name: str) -> Profile:
    source, table = str(path), read_toml(path)
    if "site" in table and "points" not in table:
        raise InputError(f"{source}: this is a site file. Name a device's profile.")
    version = table.get("version")
    if isinstance(version, int) and version > 1:
        raise InputError(problem(source, ("version",), f"{version} is of a later Mebrat. Upgrade Mebrat."))
    problems = [problem(source, place, text) for place, text in _expand(table)]
    try:
        profile = validate(Profile, table, source)
    except InputError as error:
        raise InputError(*at_most([*problems, *error.problems], source)) from None
    found = list(address_problems(profile))
    profile = _settled(profile, profile).model_copy(
        update={
            "variants": {key: _settled(part, profile) for key, part in profile.variants.items()},
            "models": {key: _settled(part, profile) for key, part in profile.models.items()},
            "exceptions": {key: _settled(part, profile) for key, part in profile.exceptions.items()},
            "limits": profile.limits.model_copy(update={"blocks": _spans(profile)}),
        }
    )
    problems += [problem(source, place, text) for place, text in (*found, *problems_of(profile))]
    if not problems:
        problems += [problem(source, place, text) for place, text in rule_problems(profile)]
    if problems:
        raise InputError(*at_most(list(dict.fromkeys(problems)), source))
    profile._name = name
    return profile


def _spans(profile: Profile) -> tuple[Span, ...]:
    return tuple(
        s.model_copy(update={"address": s.address - profile.first_address}) for s in profile.limits.blocks
    )


def _settled(part: Part, profile: Profile) -> Part:
    points = {
        name: _with_defaults(point, profile.defaults).moved(-profile.first_address)
        for name, point in part.points.items()
    }
    return part.model_copy(update={"points": points})


def _with_defaults(point: Point, defaults: Defaults) -> Point:
    if point.terms:
        return point.model_copy(update={"type": "f64"})
    if not point.has_source:  # A patch keeps what it does not name.
        return point
    usual = {
        "table": defaults.table,
        "words": defaults.words,
        "bytes": defaults.bytes,
        "unavailable": defaults.unavailable.get(point.type, ()),
    }
    return point.model_copy(
        update={k: value for k, value in usual.items() if k not in point.model_fields_set}
    )


def _expand(table: dict[str, Any]) -> Iterator[tuple[Place, str]]:
    """Put each of the file's [lists] where a point names it, and join keys that lack their quotes."""
    lists = dict(_tables(table.get("lists")))
    parts: list[tuple[Place, dict[str, Any]]] = [((), table)]
    for kind in ("variants", "models", "exceptions"):
        parts += [((kind, name), part) for name, part in _tables(table.get(kind))]
    for place, part in parts:
        for key in ("signals", "controls"):
            _join_dotted_keys(part.get(key))
        _measure_other_sources(part.get("signals"))
        for name, point in _tables(part.get("points")):
            for key in _LISTED_KEYS:
                if isinstance(wanted := point.get(key), str):
                    point[key] = lists.get(wanted, {0: "?"})
                    if wanted not in lists:
                        cure = suggestion(wanted, lists) if lists else "Add it under [lists]."
                        yield (*place, "points", name, key), f"there is no list {shown(wanted)}. {cure}"


def _join_dotted_keys(entries: Any) -> None:
    """Without quotes, TOML reads turbine.power_w as a table within a table."""
    for role, inner in _tables(entries):
        if role in ROLES:
            del entries[role]
            entries |= {f"{role}.{name}": entry for name, entry in inner.items()}


def _measure_other_sources(signals: Any) -> None:
    """A device that can measure a wind turbine can measure any further kind of source in the same way."""
    if isinstance(signals, dict) and "wind.power_w" in signals:
        for role in OTHER_ROLES:
            signals.setdefault(f"{role}.power_w", signals["wind.power_w"])


def _tables(value: object) -> list[tuple[str, dict[str, Any]]]:
    return [item for item in value.items() if isinstance(item[1], dict)] if isinstance(value, dict) else []
