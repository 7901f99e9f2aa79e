"""From a path or a bundled name to a validated site."""

import os
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from controller.errors import InputError
from controller.site.checks.cross import cross_check
from controller.site.schema import Site
from controller.textfile import printable, read_toml
from controller.validation import at_most, explain, nearest, odd_numbers, problem, salvage, shown

VERSION = 1


def bundled_sites() -> dict[str, Path]:
    # Found, not imported: the controller never loads the simulators' code.
    spec = find_spec("simulators")
    folders = (spec and spec.submodule_search_locations) or []
    return {path.stem: path for folder in folders for path in sorted(Path(folder, "sites").glob("*.toml"))}


def load_site(name_or_path: str | Path, overrides: Mapping[str, Any] | None = None) -> Site:
    """Read and check a site file. `overrides` is merged in first, table by table; None removes a key."""
    path = site_path(name_or_path)
    return parse_site(_merged(read_toml(path), overrides or {}), str(name_or_path), path.parent)


def site_path(name_or_path: str | Path) -> Path:
    bundled = bundled_sites()
    name = str(name_or_path)
    if name in bundled:
        return bundled[name]
    path = Path(name)
    if os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        return path
    # Notepad adds .txt without showing it.
    beside = [other for other in (f"{name}.toml", f"{name}.txt") if os.path.exists(other)]  # noqa: PTH110
    meant = beside[0] if beside else nearest(path.stem, bundled)
    cure = f'Did you mean "{meant}"?' if meant else f"Give its path, or one of: {', '.join(bundled)}."
    raise InputError(f"{printable(name, 300)}: there is no such site file. {cure}")


def parse_site(table: Mapping[str, Any], source: str, folder: Path = Path()) -> Site:
    """The site in a parsed file, or an InputError that lists every mistake in it."""
    if not table:
        raise InputError(f"{source}: the file is empty. Write a first one with `mebrat init`.")
    if is_profile(table):
        raise InputError(f"{source}: this is a device's profile. Name it under [devices] in a site file.")
    problems = [problem(source, ("version",), text) for text in _version_mistakes(table)]
    table = {**table, "version": VERSION} if problems else table
    try:
        site = Site.model_validate(table)
    except ValidationError as error:
        problems += explain(error, Site, source)
        site = salvage(Site, table)
    problems += [problem(source, *mistake) for mistake in odd_numbers(site, table)]
    problems += [problem(source, *mistake) for mistake in cross_check(site)]
    if problems:
        raise InputError(*at_most(problems, source))
    site._folder = folder
    return site


def is_profile(table: Mapping[str, Any]) -> bool:
    return "points" in table and "site" not in table


def _version_mistakes(table: Mapping[str, Any]) -> Iterator[str]:
    version = table.get("version")
    if version is None:
        yield f"missing. Put version = {VERSION} at the top of the file, above the first table."
    elif isinstance(version, int) and version > VERSION:
        yield f"{version} is newer than this release reads ({VERSION}). Upgrade Mebrat first."
    elif version != VERSION or isinstance(version, bool):
        yield f"{shown(version)} is not a version of the site file. Write version = {VERSION}."


def _merged(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in overrides.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = _merged(merged[key], value)
        else:
            merged[key] = value
    return merged
