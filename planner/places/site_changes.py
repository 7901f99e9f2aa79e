"""A site with some of its keys changed, or moved to another place."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from controller.site import Site
from controller.site.geography import Position
from controller.site.loading import load_site, parse_site, site_path
from controller.site.schema import Village
from controller.site.sources import KINDS
from controller.textfile import read_toml

_CLOCK_SLACK_H = 3.5
"""No country's clock is further than this from its sun."""


def blank_site() -> Site:
    """For a command that is given no site file."""
    return parse_site({"version": 1, "site": {"id": "village"}}, "", Path())


def load_unfinished(name: str) -> Site:
    """A site file that may still lack its latitude or catchment, which a map or a table will give."""
    table = read_toml(site_path(name))
    lacking = {
        section: key
        for section, key in (("site", "latitude_deg"), ("river", "catchment_km2"))
        if isinstance(table.get(section), dict) and key not in table[section]
    }
    site = load_site(name, {section: {key: 1} for section, key in lacking.items()})
    parts = {section: getattr(site, section) for section in lacking}
    keys = {
        section: part.model_dump(exclude_unset=True, exclude={lacking[section]})
        for section, part in parts.items()
    }
    return site.model_copy(update={section: type(part)(**keys[section]) for section, part in parts.items()})


def path_in(site: Site, name: str) -> Path:
    """A file that the site names, without detours that would puzzle the reader of a message."""
    path = site.folder / name
    return Path(os.path.relpath(os.path.realpath(path))) if ".." in path.parts else path


def table_of(site: Site) -> dict[str, Any]:
    """The keys that were given, as the file would have them."""
    table = site.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for kind in KINDS.values():  # several machines also stand as one, which the file must not repeat
        if kind.plural in table and kind.section not in site.model_fields_set:
            table.pop(kind.section, None)
    return table


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Table by table. None removes a key."""
    result = dict(table)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping):
            result[key] = merged(result[key] if isinstance(result.get(key), Mapping) else {}, value)
        else:
            result[key] = value
    return result


def changed(site: Site, changes: Mapping[str, Any], source: str) -> Site:
    """Checked as a file would be. Messages name `source`."""
    return parse_site(merged(table_of(site), changes), source, site.folder)


def moved_to(village: Village, position: Position) -> dict[str, Any]:
    """The keys of [site] for this position. The clock is kept if it was given and suits the longitude."""
    keys: dict[str, Any] = {"latitude_deg": position[0], "longitude_deg": position[1]}
    apart_h = abs((village.utc_offset_h - position[1] / 15 + 12) % 24 - 12)
    if "utc_offset_h" not in village.model_fields_set or apart_h > _CLOCK_SLACK_H:
        keys["utc_offset_h"] = round(position[1] / 15)
    return keys
