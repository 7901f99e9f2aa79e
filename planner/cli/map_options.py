"""What the commands that read or draw maps share."""

import os
import shlex
import sys
from collections.abc import Iterable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.errors import MebratError
from planner.cli import options

if TYPE_CHECKING:
    from controller.site import Site
    from controller.site.geography import Position
    from planner.resources.year import Year

EXTRAS = {"terrain": ("rasterio", "pyflwdir"), "cluster": ("dask", "distributed")}

GeoJsonOption = Annotated[Path | None, typer.Option(metavar="F.geojson", help="Write the layers for QGIS.")]
MapOption = Annotated[
    Path | None, typer.Option("--map", metavar="F.png", help="Draw the map, as PNG, SVG or PDF.")
]
WriteSiteOption = Annotated[
    Path | None, typer.Option(metavar="F.toml", help="Write the site file with these figures in it.")
]
ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace that site file, and keep the old one as .bak.")
]


def require_extra(extra: str, command: str) -> None:
    """Stops with the way to install it, if it is missing."""
    if missing := [name for name in EXTRAS[extra] if find_spec(name) is None]:
        raise MebratError(
            f"`{command}` needs the {extra} extra, mebrat[{extra}], for {', '.join(missing)}.",
            f"To install it, run `scripts/setup {extra}` in Mebrat's source folder, or:",
            f"    {shlex.quote(sys.executable)} -m pip install '.[{extra}]'",
        )


def position(text: str | None, option: str) -> "Position | None":
    """From LAT,LON."""
    from planner.places.position import parse_position

    return None if text is None else parse_position(text, option)


def given(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that were left out."""
    return {key: value for key, value in keys.items() if value is not None}


def as_site_names(path: Path, site: "Site") -> str:
    """A path from the command line, as the site file would name it."""
    return str(path) if path.is_absolute() else os.path.relpath(path, site.folder.resolve())


def check_outputs(
    inputs: Iterable[Path], geojson: Path | None, drawn: Path | None, site_file: Path | None, force: bool
) -> None:
    """Before the work, so that no wait is wasted."""
    from planner.places.geojson import check_output
    from planner.search.winner_file import check_destination

    inputs = list(inputs)
    check_output("--geojson", geojson, (".geojson", ".json"), inputs)
    check_output("--map", drawn, (".png", ".svg", ".pdf"), inputs)
    check_output("--write-site", site_file, (".toml",), inputs)
    if site_file:
        check_destination(site_file, force)


def write_site(path: Path, original: str | None, before: "Site", site: "Site") -> None:
    """And says what comes next."""
    from controller.site.loading import site_path
    from planner.search import winner_file

    winner_file.write_site(path, site_path(original) if original else None, before, site)
    first = "" if site.demand else "Add [demand] to it. "
    options.tell(f"Wrote {path}. {first}Next: mebrat plan optimize {shlex.quote(str(path))}")


def with_year(site: "Site") -> tuple["Site", "Year"]:
    """The site and its year, ready for a report."""
    from planner.lines.layout import with_lines
    from planner.resources.year import build_year

    site = with_lines(site)
    return site, build_year(site)
