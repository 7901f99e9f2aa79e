"""Pydantic's complaints, reworded as "file: place: what is wrong. What to do."."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import InputError
from controller.textfile import printable

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

MOST_PROBLEMS = 100
_NOT_A_VALUE = object()

_WANTED = {
    "bool": "true or false",
    "dict": "a table",
    "finite": "an ordinary number",
    "float": "a number",
    "frozen": "a list in square brackets",
    "int": "a whole number",
    "list": "a list in square brackets",
    "model": "a table",
    "path": "a path in quotes",
    "string": "text in quotes",
    "tuple": "a list in square brackets",
}
_UNITS = ("w", "wp", "kw", "mw", "va", "kva", "hp", "wh", "kwh", "ah", "ls", "lps", "m3s", "m3h", "cfs", "ms",
    "s", "min", "h", "mm", "cm", "m", "km", "ft", "kmh", "pct", "ratio", "hz", "v", "kv")  # fmt: skip
_BOUNDS = {
    "greater_than": "too low. Give more than {gt:g}.",
    "greater_than_equal": "too low. Give {ge:g} or more.",
    "less_than": "too high. Give less than {lt:g}.",
    "less_than_equal": "too high. Give {le:g} or less.",
    "string_too_short": "too short. Give at least {min_length} character(s).",
    "string_too_long": "too long. Give at most {max_length} characters.",
    "string_pattern_mismatch": "not of the right form. Make it match {pattern}.",
}


def validate(model: type[Model], data: Mapping[str, Any], source: str) -> Model:
    """The model, or an InputError that lists every mistake in `data`, which came from the file `source`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError(*explain(error, model, source)) from None


def explain(error: ValidationError, model: type[BaseModel], source: str) -> list[str]:
    """One message for each place at which `model` refused its input."""
    details = error.errors(include_url=False)
    found: dict[Place, str] = {}
    misspelt: set[Place] = set()
    for detail in sorted(details[: 5 * MOST_PROBLEMS], key=_least_telling_last):
        place, tables = _follow(model, detail["loc"])
        if detail["type"] == "extra_forbidden":
            misspelt.add((*place[:-1], _meant(str(place[-1]), tables) or ""))
            found.setdefault(place, _unknown_key(str(place[-1]), detail["input"], tables, model))
        elif detail["type"] == "missing" and place in misspelt:
            continue
        elif not (_is_echo(detail) and any(other[: len(place)] == place for other in found)):
            found.setdefault(place, _complaint(detail, place, tables))
    return at_most([problem(source, place, text) for place, text in found.items()], source)


def at_most(problems: list[str], source: str) -> list[str]:
    if len(problems) <= MOST_PROBLEMS:
        return problems
    return [*problems[:MOST_PROBLEMS], f"{source}: there are more mistakes. Correct these first."]


def salvage(model: type[Model], table: object) -> Model:
    """What can be made of a table that `model` refused, so that checks across keys can still run.

    Each wrong or missing value is NaN, whatever its type: it equals nothing and is in order with everything.
    """
    if not isinstance(table, Mapping):
        table = dict.fromkeys(model.model_fields, _NOT_A_VALUE)
    try:
        return model.model_validate(table)
    except ValidationError as error:
        wrong = {detail["loc"][0] for detail in error.errors() if detail["loc"]}
    unknown_keys = [key for key in table if key not in model.model_fields][:MOST_PROBLEMS]
    wrong |= {_meant(key, [model]) or "" for key in unknown_keys} - set(table)
    values: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        if name in wrong:
            values[name] = _salvage_value(field.annotation, table.get(name))
        elif name in table:
            try:
                values[name] = _adapter(model, name).validate_python(table[name])
            except ValidationError:
                values[name] = _salvage_value(field.annotation, table[name])
        elif field.is_required():
            values[name] = _salvage_value(field.annotation, None)
    return model.model_construct(**values)


@cache
def _adapter(model: type[BaseModel], name: str) -> TypeAdapter[Any]:
    annotation: Any = model.model_fields[name].annotation
    return TypeAdapter(annotation)


def _salvage_value(annotation: Any, given: object) -> Any:
    kind = next(_alternatives(annotation))
    if tables := _tables([kind]):
        return salvage(tables[0], given)
    if get_origin(kind) is dict:
        entries = given.items() if isinstance(given, Mapping) else ()
        return {key: _salvage_value(get_args(kind)[1], value) for key, value in entries}
    return float("nan")


def known(*values: object) -> bool:
    """Whether none of these values from `salvage` was wrong or missing."""
    return all(value == value for value in values)


def odd_numbers(parsed: object, given: object, place: Place = ()) -> Iterator[tuple[Place, str]]:
    """What pydantic lets pass: true or false for a number, and sizes that would overflow later sums."""
    if isinstance(given, bool) and type(parsed) in (int, float) and known(parsed):
        yield place, f"{shown(given)} is the wrong kind of value. Give a number."
    elif isinstance(parsed, int | float) and (abs(parsed) > 1e15 or 0 < abs(parsed) < 1e-12):
        yield place, f"{shown(parsed)} is beyond any real value. Check its digits and its unit."
    elif isinstance(given, Mapping) and isinstance(parsed, BaseModel | dict):
        for key, value in dict(parsed).items():
            yield from odd_numbers(value, given.get(key), (*place, key))
    elif isinstance(given, list) and isinstance(parsed, tuple):
        for index, (value, item) in enumerate(zip(parsed, given, strict=False)):
            yield from odd_numbers(value, item, (*place, index))


def problem(source: str, place: Sequence[str | int], text: str) -> str:
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{printable(part)}" for part in place)
    return ": ".join(part for part in (source, path.removeprefix("."), text) if part)


def nearest(name: str, names: Iterable[str]) -> str | None:
    """The known name that `name` most likely stands for."""
    plain = {_plain(other): other for other in names}
    wanted = _plain(name[:100])
    without_unit = [other for other in plain if other.startswith(f"{wanted}_")]
    close = get_close_matches(wanted, plain, n=1, cutoff=0.65)
    best = [wanted] if wanted in plain else without_unit if len(without_unit) == 1 else close or without_unit
    return plain[best[0]] if best else None


def suggestion(name: str, names: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest one, or else the choice."""
    choices = list(dict.fromkeys(names))
    if meant := nearest(name, choices):
        return f"Did you mean {shown(meant)}?"
    return f"Choose from: {', '.join(map(printable, choices[:40]))}." if choices else ""


def shown(value: object) -> str:
    """A value as it would stand in a TOML file."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f'"{printable(value)}"'
    if isinstance(value, Mapping):
        return "a table"
    return "a list" if isinstance(value, list | tuple) else printable(str(value))


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def _is_echo(detail: ErrorDetails) -> bool:
    """Whether it may only repeat a mistake further in: a list is "too short" once an item is refused."""
    return detail["type"].endswith("_type") or detail["type"] in ("too_short", "literal_error")


def _least_telling_last(detail: ErrorDetails) -> int:
    if detail["type"] == "extra_forbidden":
        return 0
    return 3 if detail["type"].endswith("_type") else 2 if _is_echo(detail) else 1


def _alternatives(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def _tables(kinds: Iterable[Any]) -> list[type[BaseModel]]:
    return [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]


def _follow(model: type[BaseModel], location: Place) -> tuple[Place, list[type[BaseModel]]]:
    """The place as the file spells it, and the tables that may hold its last key."""
    kinds: list[Any] = [model]
    holders: list[type[BaseModel]] = []
    place: list[str | int] = []
    for part in location:
        if part == "[key]":
            break
        if len(kinds) > 1 and isinstance(part, str):  # pydantic names the member of a union that it tried
            named = [table for table in _tables(kinds) if table.__name__ in part]
            kinds = named[:1] or [kind for kind in kinds if get_origin(kind)][:1] or kinds[:1]
            continue
        place.append(part)
        holders = _tables(kinds)
        kinds = [member for kind in kinds for member in _alternatives(_child(kind, part))]
    return tuple(place), holders


def _child(kind: Any, part: str | int) -> Any:
    for table in _tables([kind]):
        fields = {field.alias or name: field for name, field in table.model_fields.items()}
        return fields[part].annotation if isinstance(part, str) and part in fields else NoneType
    members = [member for member in get_args(kind) if member is not Ellipsis]
    return members[-1] if members else NoneType


def _homes(key: str, model: type[BaseModel], path: str = "", depth: int = 3) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if name == key:
            yield f"[{path}]" if path else "the top of the file, above the first table"
        for table in _tables(_alternatives(field.annotation)) if depth else ():
            yield from _homes(key, table, f"{path}.{name}".lstrip("."), depth - 1)


def _lists_of_entries(model: type[BaseModel]) -> Iterator[tuple[str, type[BaseModel]]]:
    """Its tables whose keys are names that the user chooses, such as [feeders], and what each name holds."""
    for name, field in model.model_fields.items():
        if get_origin(field.annotation) is dict:
            yield from ((name, entry) for entry in _tables(get_args(field.annotation)[1:]))


def _is_entry(given: object, entry: type[BaseModel]) -> bool:
    required = {name for name, field in entry.model_fields.items() if field.is_required()}
    return isinstance(given, Mapping) and bool(given) and required <= set(given) <= set(entry.model_fields)


def _keys(tables: Iterable[type[BaseModel]]) -> list[str]:
    return [field.alias or name for table in tables for name, field in table.model_fields.items()]


def _meant(key: str, tables: Sequence[type[BaseModel]]) -> str | None:
    """The key that an unknown one stands for: as other programs call it, or else as it is spelt."""
    for table in tables:
        for meant, words in getattr(table, "also_called", {}).items():
            if _plain(key) in words:
                return str(meant)
    return nearest(key, _keys(tables))


def _unknown_key(key: str, given: object, tables: list[type[BaseModel]], model: type[BaseModel]) -> str:
    for table in tables:
        if cure := getattr(table, "cures", {}).get(_plain(key)):
            return f"unknown key. {cure}"
    meant, keys = _meant(key, tables), _keys(tables)
    lists = list(_lists_of_entries(model))
    headings = [name for name, entry in lists if _is_entry(given, entry)]
    if headings and model not in tables and not (meant and _tables(_alternatives(_child(tables[0], meant)))):
        return f"unknown key here. Move it to [{headings[0]}], and see that this heading has no # before it."
    if meant:
        units = {_plain(name).rpartition("_")[2] for name in (key, meant)}
        convert = " Convert the value to that unit too." if len(units.intersection(_UNITS)) == 2 else ""
        return f'unknown key. Did you mean "{meant}"?{convert}'
    homes = [f"[{name}.NAME]" for name, entry in lists if key in entry.model_fields and model not in tables]
    if homes := [*homes, *_homes(key, model)]:
        return f"unknown key here. Move it to {' or '.join(homes[:6])}."
    return f"unknown key. Remove it, or use one of: {', '.join(keys)}." if keys else "unknown key. Remove it."


def _complaint(detail: ErrorDetails, place: Place, tables: list[type[BaseModel]]) -> str:
    kind, given, context = detail["type"], detail["input"], detail.get("ctx", {})
    if kind == "missing":
        fields = [table.model_fields.get(str(place[-1])) for table in tables]
        meaning = next((field.description for field in fields if field and field.description), "")
        kinds = [kind for field in fields if field for kind in _alternatives(field.annotation)]
        choices = [
            shown(choice) for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)
        ]
        cure = f"Add it, as {' or '.join(choices)}." if 0 < len(choices) <= 6 else "Add it."
        return f"missing. {cure} {' '.join(meaning.split())}".rstrip()
    if kind in _BOUNDS:
        as_percent = context.get("le") == 1 and isinstance(given, int | float) and 1 < given <= 100
        hint = f" For {given:g} %, write {given / 100:g}." if as_percent else ""
        return f"{shown(given)} is {_BOUNDS[kind].format(**context)}{hint}"
    if kind in ("too_short", "too_long"):
        bound = f"least {context['min_length']}" if kind == "too_short" else f"most {context['max_length']}"
        commas = kind == "too_long" and isinstance(given, list) and all(isinstance(v, int) for v in given)
        hint = " Write decimals with a point." if commas and len(given) > 12 else ""
        return f"has {len(given)} value(s). Give at {bound}.{hint}"
    if kind in ("literal_error", "enum"):
        expected = context["expected"].replace("'", '"')
        meant = nearest(given, expected.split('"')[1::2]) if isinstance(given, str) else None
        cure = f'Did you mean "{meant}"?' if meant else f"Use {expected}."
        return f"{shown(given)} is not a choice here. {cure}"
    if kind.endswith(("_type", "_parsing", "_from_float", "_number")) and kind.split("_")[0] in _WANTED:
        return f"{shown(given)} is the wrong kind of value. Give {_WANTED[kind.split('_')[0]]}."
    message = printable(str(context.get("error", detail["msg"])), 400)
    return message if message.endswith((".", "?")) else f"{message}."
