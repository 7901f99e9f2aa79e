"""What goes into a backup: the site file, every file that it names, and the whole state directory."""

import os
import re
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel

from controller.backup.archive import MANIFEST, SITE_FILE, STATE, is_plain
from controller.devices.profiles.loading import bundled_profiles
from controller.secrets import Secret
from controller.site import Site
from controller.state_dir import LOCK_NAME
from controller.textfile import printable, read_text

ELSEWHERE = "elsewhere"
"""Holds the files that lay outside the site file's folder."""
INSTALLERS_SECRETS = ("environment", "secrets/*")
_PATH_KEY = re.compile(r"profile|file|\w+_file")
_SECRET_NAME = re.compile("token|secret|password", re.IGNORECASE)
_PASSING = re.compile(r".*(\.new|-wal|-shm|-journal|\.partial)|mebrat-.*-\d{8}-\d{6}\.zip")
"""Drafts, the side files that are copied as part of their database, and other backups."""


@dataclass
class Contents:
    files: dict[str, Path | bytes] = field(default_factory=dict)
    """By their names in the archive."""
    secrets: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def gather(site: Site, site_file: Path, state_dir: Path, with_secrets: bool) -> Contents:
    """Decide what to pack. Only the site file is read."""
    contents, folder = Contents(), Path(os.path.abspath(site.folder))  # noqa: PTH100 (links must stay)
    moved: dict[str, str] = {}
    named = dict(_named_files(site, contents.left_out))
    for pattern in INSTALLERS_SECRETS:
        named |= {str(path.relative_to(folder)): True for path in folder.glob(pattern) if path.is_file()}
    secret_paths = {(folder / given).resolve() for given, secret in named.items() if secret}
    for given, secret in named.items():
        path = _located(folder, given)
        if secret and not with_secrets:
            contents.left_out.append(given)
        elif not path.is_file():
            contents.warnings.append(f"{printable(given, 300)} is named in the site file, but is not there.")
        else:
            name = os.path.relpath(path, folder)
            if not is_plain(name) or name.split("/")[0] in (STATE, SITE_FILE, MANIFEST):
                name = f"{ELSEWHERE}/{len(moved) + 1}/" + re.sub(r"[^\w.-]", "_", path.name)
            if Path(given) not in (Path(name), Path(name.removesuffix(".toml"))):
                moved[given] = name
            contents.files[name] = path
            contents.secrets += [name] * secret
    contents.files[SITE_FILE] = _repointed(site_file, moved) if moved else site_file
    for name, path in _state_files(state_dir, contents.warnings):
        secret = bool(_SECRET_NAME.search(name)) or path.resolve() in secret_paths
        if secret and not with_secrets:
            contents.left_out.append(name)
        else:
            contents.files[name] = path
            contents.secrets += [name] * secret
    return contents


def _named_files(value: object, variables: list[str], key: str = "") -> Iterator[tuple[str, bool]]:
    """Each path in a site, and whether it is secret. They are known by their keys, so new ones count too."""
    if isinstance(value, Secret):
        if value.file is None:
            variables.append(f"the variable {value.env}")
        else:
            yield value.file, True
    elif isinstance(value, BaseModel | Mapping):
        for name, inner in value.items() if isinstance(value, Mapping) else value:
            yield from _named_files(inner, variables, name if isinstance(value, BaseModel) else "")
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _named_files(inner, variables, key)
    elif isinstance(value, str) and _PATH_KEY.fullmatch(key):
        is_bundled = key == "profile" and value.lower() in bundled_profiles()
        if not is_bundled:
            yield value, key == "key_file"


def _located(folder: Path, given: str) -> Path:
    path = Path(os.path.normpath(folder / given))
    # A profile's ".toml" may be left out.
    fuller = path.parent / f"{path.name}.toml"
    return fuller if not path.suffix and not path.is_file() and fuller.is_file() else path


def _repointed(site_file: Path, moved: Mapping[str, str]) -> bytes:
    """The site file, comments and all, with the paths that those files have after a restore."""

    def repoint(table: Any) -> None:
        for key, value in list(table.items() if isinstance(table, MutableMapping) else enumerate(table)):
            if isinstance(value, MutableMapping | list):
                repoint(value)
            elif isinstance(value, str) and _PATH_KEY.fullmatch(str(key)) and value in moved:
                table[key] = moved[value]

    repoint(document := tomlkit.parse(read_text(site_file).replace("\xa0", " ")))
    return tomlkit.dumps(document).encode()


def _state_files(state_dir: Path, warnings: list[str]) -> Iterator[tuple[str, Path]]:
    def refuse(error: OSError) -> None:
        raise error

    for folder, folders, files in os.walk(state_dir, onerror=refuse):
        folders[:] = [name for name in folders if not name.endswith(".partial")]
        for path in sorted(Path(folder, name) for name in (*files, *folders)):
            name = f"{STATE}/{path.relative_to(state_dir)}"
            if path == state_dir / LOCK_NAME or _PASSING.fullmatch(path.name):
                continue
            if path.is_symlink() or not is_plain(name):
                warnings.append(
                    f"{printable(str(path), 300)} is a link or has an unusual name, and is left out."
                )
            elif path.is_file():
                yield name, path
