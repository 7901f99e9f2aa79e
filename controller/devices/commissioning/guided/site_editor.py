"""Changing a site file without losing its comments, its owner or its last version."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from controller.devices.capabilities import device_problems
from controller.devices.commissioning.guided.dialogue import Key
from controller.errors import InputError, MebratError
from controller.site import Site
from controller.site.loading import parse_site
from controller.state_dir import write_atomically
from controller.textfile import read_text

Changes = Mapping[Key, Any]
"""None removes a key."""
_INLINE_FROM = {"io": 3, "feeders": 3, "devices": 2}
"""The depth from which a new table is written on one line."""


class SiteEditor:
    """With no `path`, as for a bundled village, changes hold only until the command ends."""

    def __init__(self, site: Site, source: Path, path: Path | None) -> None:
        self.site, self.path = site, path
        self._text, self._name, self._kept = read_text(source), str(source), False

    def changed(self, changes: Changes) -> tuple[str, Site]:
        """The new text and its site. Raises InputError if that would have mistakes."""
        text = self.text_with(changes)
        site = parse_site(tomllib.loads(text), self._name, self.site.folder)
        if problems := device_problems(site, self._name):
            raise InputError(*problems)
        return text, site

    def text_with(self, changes: Changes) -> str:
        document = tomlkit.parse(self._text)
        for key, value in changes.items():
            table: Any = document
            for depth, name in enumerate(key[:-1], 1):
                if name not in table:
                    inline = isinstance(table, InlineTable) or depth >= _INLINE_FROM.get(key[0], 2)
                    table[name] = tomlkit.inline_table() if inline else tomlkit.table()
                table = table[name]
            table.pop(key[-1], None) if value is None else table.__setitem__(key[-1], _item(value))
        return tomlkit.dumps(document)

    def write(self, changes: Changes) -> None:
        text, site = self.changed(changes)
        if self.path is not None:
            if not self._kept:
                self.write_beside(f"{self.path.name}.bak", self._text)
                self._kept = True
            self.write_beside(self.path.name, text)
        self._text, self.site = text, site

    def write_beside(self, name: str, text: str) -> Path:
        """With the site file's owner and mode, so that the service can read it and nobody else."""
        assert self.path is not None
        path = self.path.with_name(name)
        try:
            status = self.path.stat()
            write_atomically(path, text.encode())
            path.chmod(status.st_mode & 0o777)
            with suppress(PermissionError):
                os.chown(path, status.st_uid, status.st_gid)
        except OSError as error:
            raise MebratError(f"{path}: cannot write it: {error.strerror}. Run this as its owner.") from None
        return path


def _item(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({name: _item(inner) for name, inner in value.items()})
    return table


def as_lines(changes: Changes) -> list[str]:
    """For the installer to read before they are written."""
    return [
        f"{'.'.join(key)} "
        + ("is removed" if value is None else f"= {tomlkit.item(_item(value)).as_string()}")
        for key, value in changes.items()
    ]
