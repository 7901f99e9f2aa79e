"""A design as a site file: the original, comments and all, with the new sizes and devices to match."""

import os
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.container import OutOfOrderTableProxy
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Table

from controller.devices.capabilities import SECTION_OF_ROLE
from controller.devices.drivers.selection import usual_layout
from controller.devices.profiles.loading import load_profile
from controller.errors import InputError, MebratError
from controller.site import Site
from controller.site.io import nested
from controller.site.loading import parse_site
from controller.state_dir import write_atomically
from controller.textfile import parse_toml, printable, read_text
from planner.resources.turbine import scheme_of
from planner.simulation.designs import PARTS, Facts, design_from, resized, spell_design, totals_of

_HEADER = """\
# Written by `mebrat plan optimize`: {design}.
# Other comments are the original file's, and may speak of its sizes. Control is off.
# Devices named "planned-..." are stand-ins, for `mebrat demo --site FILE`. Replace them with the real ones.
#
"""
_STAND_INS = {
    "governor": ("hydro-governor", ("turbine", "ballast")),
    "inverter": ("sunspec", ("inverter", "battery")),
    "pv": ("sunspec", ("pv",)),
    "wind": ("midnite-classic", ("wind",)),
    "genset": ("dse-gencomm", ("genset",)),
    "genset-governor": ("genset-governor", ("genset",)),
    "meter": ("eastron-sdm630", ("meter",)),
}
_FIRST_PORT = 15100


def check_destination(path: Path, force: bool) -> None:
    place = f"--write-site: {printable(str(path), 300)}"
    if os.path.isdir(path) or not os.path.isdir(path.parent):  # noqa: PTH112 (Path's raises on a long name)
        raise InputError(f"{place} cannot be written. Name a file in a folder that exists.")
    if os.path.lexists(path) and not (force and os.path.isfile(path)):  # noqa: PTH113
        raise InputError(f"{place} already exists. Name another file, or add --force.")


def write_winner(path: Path, original: Path, site: Site, winner: Facts) -> None:
    """`site` is the one that was searched: `original`, perhaps with some numbers changed."""
    text = read_text(original)
    before = parse_site(parse_toml(text, str(original)), str(original), original.parent)
    table = parse_toml(text, str(original))
    _carry_over(table, _as_table(before), _as_table(site))
    _resize(table, site, winner)
    _refit_devices(table, site)
    _refit_wires(table, site)
    _drop_needless_changeover(table)
    _move_paths(table, site.folder, path.parent)
    parse_site(table, str(path), path.parent)
    _save(path, _HEADER.format(design=spell_design(winner)) + _with_comments(table, text))


def write_site(path: Path, original: Path | None, before: Site, site: Site) -> None:
    """`original`, comments and all, with the changes from `before`, which was read from it, to `site`."""
    text = read_text(original) if original else ""
    table = parse_toml(text, str(original))
    _carry_over(table, _as_table(before) if original else {}, _as_table(site))
    _move_paths(table, site.folder, path.parent)
    parse_site(table, str(path), path.parent)
    _save(path, _with_comments(table, text))


def _save(path: Path, text: str) -> None:
    try:
        if path.is_file():
            write_atomically(path.with_name(f"{path.name}.bak"), path.read_bytes())
        write_atomically(path, text.encode())
    except OSError as error:
        raise MebratError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from None


def _as_table(site: Site) -> Facts:
    return site.model_dump(mode="json", exclude=totals_of(site), exclude_unset=True, exclude_none=True)


def _carry_over(table: MutableMapping[str, Any], old: Facts, new: Facts) -> None:
    """Change in `table` just what differs from `old` to `new`."""
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if key in table and isinstance(value, dict) and isinstance(old.get(key), dict):
            _carry_over(table[key], old[key], value)
        elif value != old.get(key) and value != {}:
            remark = key in old and _takes_comments(table) and isinstance(value, float)
            table[key] = tomlkit.item(value).comment(f"was {old[key]}") if remark else deepcopy(value)


def _takes_comments(table: object) -> bool:
    return isinstance(table, Table | OutOfOrderTableProxy)


def _merge(table: Facts, changes: Facts) -> None:
    for key, value in changes.items():
        if isinstance(value, dict):
            _merge(table.setdefault(key, {}), value)
        else:
            table[key] = value


def _has(table: Facts, section: str) -> bool:
    """As one table, or as a list of machines."""
    return section in table or any(part.table == section and part.plural in table for part in PARTS)


def _resize(table: Facts, site: Site, winner: Facts) -> None:
    for name, changes in resized(site, design_from(winner)).items():
        if changes is None:
            del table[name]
        else:
            _merge(table.setdefault(name, {}), changes)
    control = table.setdefault("control", {})
    control["enabled"] = False
    if winner["strategy"] and site.control.strategy == "look-ahead":
        control.setdefault("look_ahead", {})["fallback"] = winner["strategy"]
    elif winner["strategy"]:
        control["strategy"] = winner["strategy"]
    # A sweep of something that the plant no longer has would stop the next search.
    planning = table.get("planning", {})
    for key in list(planning.get("sensitivity", ())):
        name = key.partition(".")[0].strip()
        if name in (*SECTION_OF_ROLE.values(), *(part.plural for part in PARTS)) and not _has(table, name):
            del planning["sensitivity"][key]
    if not (_has(table, "hydro") or scheme_of(site)):
        planning.get("search", {}).pop("hydro_kw", None)


def _refit_devices(table: Facts, site: Site) -> None:
    """Remove the devices of the parts that are gone, and add stand-ins for the parts that are new."""
    present = {role for role, name in SECTION_OF_ROLE.items() if _has(table, name)}
    had = {role for role, name in SECTION_OF_ROLE.items() if getattr(site, name)}
    devices, buses = table.setdefault("devices", {}), table.setdefault("buses", {})
    covered: set[str] = set()
    for name, device in site.devices.items():
        roles = device.roles
        if roles is None:
            roles = usual_layout(load_profile(device.profile, site.folder), None).roles
        kept = [role for role in roles if role in present or role not in had]
        covered.update(kept)
        if roles and not kept:
            del devices[name]
            if all(other["bus"] != device.bus for other in devices.values()):
                del buses[device.bus]
        elif len(kept) < len(roles):
            devices[name]["roles"] = kept
    lacking = (present - had if site.devices else present | {"meter"}) - covered
    addresses = _free_addresses(buses)
    for stem, (profile, offered) in _STAND_INS.items():
        if needed := [role for role in offered if role in lacking]:
            names = (f"planned-{stem}" + (f"-{number}" if number > 1 else "") for number in count(1))
            name = next(name for name in names if name not in devices and name not in buses)
            buses[name] = {"kind": "tcp", "address": next(addresses)}
            devices[name] = {"profile": profile, "bus": name, "roles": needed}


def _refit_wires(table: Facts, site: Site) -> None:
    """Remove the entries of [io] that belong to a part that is gone, or are worked out from one."""
    gone = {role for role, name in SECTION_OF_ROLE.items() if getattr(site, name) and not _has(table, name)}
    gone |= {name for name, source in site.sources.items() if source.role in gone}
    if not (gone and site.io):
        return
    wires = {
        owner: {
            name: wire
            for name, wire in own.items()
            if not any(term.lstrip("-").partition(".")[0] in gone for term in wire.get("sum", ()))
        }
        for owner, own in nested(table["io"]).items()
        if owner not in gone
    }
    table["io"] = {owner: own for owner, own in wires.items() if own}


def _drop_needless_changeover(table: Facts) -> None:
    """A source that is left alone behind it feeds the village directly."""
    named = [machine for plural in ("turbines", "gensets") for machine in table.get(plural, {}).values()]
    machines = [*named, *(table[single] for single in ("hydro", "genset") if single in table)]
    if len(behind := [machine for machine in machines if machine.get("connection") == "changeover"]) == 1:
        del behind[0]["connection"]
        table.pop("changeover", None)
        if "io" in table:
            wires = {
                owner: {name: wire for name, wire in own.items() if name not in ("connect", "connected")}
                for owner, own in nested(table["io"]).items()
            }
            table["io"] = {owner: own for owner, own in wires.items() if own}


def _free_addresses(buses: Facts) -> Iterator[str]:
    taken = {bus.get("address") for bus in buses.values()}
    return (address for port in count(_FIRST_PORT) if (address := f"127.0.0.1:{port}") not in taken)


def _move_paths(table: Facts, old_folder: Path, new_folder: Path) -> None:
    """A site file's relative paths start from its own folder."""
    for key, value in table.items():
        if isinstance(value, dict):
            _move_paths(value, old_folder, new_folder)
        elif key == "files":
            table[key] = [_moved(name, old_folder, new_folder) for name in value]
        elif isinstance(value, str) and not Path(value).is_absolute():
            own_profile = key == "profile" and (old_folder / value).is_file()
            if key in ("file", "port") or key.endswith("_file") or own_profile:
                table[key] = _moved(value, old_folder, new_folder)


def _moved(name: str, old_folder: Path, new_folder: Path) -> str:
    return (
        name
        if Path(name).is_absolute()
        else os.path.relpath(old_folder.resolve() / name, new_folder.resolve())
    )


def _with_comments(table: Facts, original: str) -> str:
    # Some legal layouts, such as dotted keys, do not survive editing. Those lose their comments instead.
    with suppress(TOMLKitError, InputError, KeyError, ValueError):
        document = tomlkit.parse(original)
        _carry_over(document, document.unwrap(), table)
        text = tomlkit.dumps(document)
        if parse_toml(text, "") == table:
            return text
    return tomlkit.dumps(table)
