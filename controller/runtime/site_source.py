"""Where the running site comes from: the site file, or else the last one that worked."""

import logging
from pathlib import Path
from typing import NamedTuple

from controller.devices.capabilities import device_problems
from controller.errors import InputError
from controller.site import Site
from controller.site.loading import parse_site, site_path
from controller.state_dir import write_atomically
from controller.textfile import parse_toml, read_text

log = logging.getLogger(__name__)

LAST_GOOD_NAME = "last-good-site.toml"


class Loaded(NamedTuple):
    site: Site
    text: str
    complaint: str = ""
    """Why this is the last good site rather than the site file."""


class SiteSource:
    def __init__(self, name_or_path: str, last_good_dir: Path | None = None) -> None:
        self._name = name_or_path
        self._last_good = last_good_dir / LAST_GOOD_NAME if last_good_dir else None

    def load(self) -> Loaded:
        path = site_path(self._name)
        return _checked(read_text(path), self._name, path.parent)

    def load_or_last_good(self) -> Loaded:
        """A mistake left in the file must not keep the village dark after the next power cut."""
        try:
            return self.load()
        except InputError as refusal:
            if self._last_good is None:
                raise
            try:
                loaded = _checked(read_text(self._last_good), str(self._last_good), Path(self._name).parent)
            except InputError:
                raise refusal from None
            problems = " ".join(refusal.problems)
            return loaded._replace(complaint=f"The last good site file is running in its place: {problems}")

    def remember(self, loaded: Loaded) -> None:
        if self._last_good is None:
            return
        data = loaded.text.encode()
        try:
            if not self._last_good.exists() or self._last_good.read_bytes() != data:
                write_atomically(self._last_good, data)
        except OSError as error:
            log.warning("Cannot keep a copy of the site file as %s: %s.", self._last_good, error.strerror)


def _checked(text: str, source: str, folder: Path) -> Loaded:
    site = parse_site(parse_toml(text, source), source, folder)
    if not site.devices:
        raise InputError(
            f"{source}: devices: there are none to run. Find them with `mebrat scan`, and add them."
        )
    if problems := device_problems(site):
        raise InputError(*(f"{source}: {problem}" for problem in problems))
    return Loaded(site, text)
