"""From a path or a bundled name to a validated site."""

import tomllib
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from controller.site.schema import Site


def bundled_sites() -> dict[str, Path]:
    # Found, not imported: the controller never loads the simulators' code.
    spec = find_spec("simulators")
    folders = (spec and spec.submodule_search_locations) or []
    return {path.stem: path for folder in folders for path in sorted(Path(folder, "sites").glob("*.toml"))}


def load_site(name_or_path: str | Path, overrides: Mapping[str, Any] | None = None) -> Site:
    """Read and check a site file. `overrides` is merged in first, table by table; None removes a key."""
    path = bundled_sites().get(str(name_or_path), Path(name_or_path))
    site = Site.model_validate(_merged(tomllib.loads(path.read_text()), overrides or {}))
    site._folder = path.parent
    return site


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
