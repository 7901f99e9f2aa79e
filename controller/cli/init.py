"""`mebrat init`: write a first site file."""

import json
import os
import shlex
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, command_app, print_json
from controller.devices.commissioning.scan import FoundDevice, ScanReport
from controller.devices.commissioning.site_draft import draft_from_scans, draft_from_village
from controller.devices.profiles.loading import bundled_profiles
from controller.errors import InputError, MebratError
from controller.site import bundled_sites
from controller.site.loading import parse_site
from controller.state_dir import write_atomically
from controller.textfile import parse_toml, printable, read_text
from controller.validation import shown, suggestion, validate

app = command_app()


@app.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The site file to write.")] = Path("site.toml"),
    sources: Annotated[
        list[str] | None,
        typer.Option(
            "--from",
            metavar="SCAN|VILLAGE",
            help="A file from `mebrat scan --json` (repeat it for each port or host), or a bundled site.",
        ),
    ] = None,
    site_id: Annotated[
        str | None, typer.Option("--id", help="A short name for the site, such as my-village.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace FILE, and keep the old one as FILE.bak.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a new site file, from scans or from a bundled site.

    The file has comments that explain it. Control is turned off.

    Example: mebrat init site.toml --from elc-hydro --id my-village
    """
    villages, sources = bundled_sites(), sources or []
    if str(path) in villages:
        raise InputError(f"{path} is a bundled village. To start from it, run `mebrat init --from {path}`.")
    if path.suffix.lower() == ".json":
        raise InputError(
            f"{printable(str(path), 300)} would be the site file to write, which is TOML. "
            "If it is a scan, put --from before it: each scan needs its own."
        )
    if site_id is not None and not (site_id.strip() and site_id.isprintable() and len(site_id) <= 64):
        raise InputError("--id: give 1 to 64 visible characters.")
    if not any(source in villages for source in sources):
        found = [_beside(device, path) for source in sources for device in _scanned(source)]
        text = draft_from_scans(found, site_id or "my-village")
    elif len(sources) == 1:
        text = draft_from_village(read_text(villages[sources[0]]), site_id)
    else:
        raise InputError("--from: give either one bundled village, or scans.")
    site = parse_site(parse_toml(text, str(path)), str(path), path.parent)
    _write(path, text, force)
    if as_json:
        print_json(
            {"path": str(path), "site": site.site.id, "buses": [*site.buses], "devices": [*site.devices]}
        )
    else:
        print(f"Wrote {path}, with {len(site.devices)} device(s) and control off.")
        print(f"Read it and correct it. Then run: mebrat check {shlex.quote(str(path))}")
        if site.devices and not site.sources:
            print(f"To enter the equipment and the feeders: mebrat commission {shlex.quote(str(path))}")


def _scanned(source: str) -> tuple[FoundDevice, ...]:
    if not os.path.exists(source):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        cure = suggestion(source, bundled_sites())
        raise InputError(f"--from: {shown(source)} is neither a file nor a bundled village. {cure}")
    try:
        table = json.loads(read_text(Path(source)))
    except (ValueError, RecursionError):
        table = None
    if not isinstance(table, dict) or "devices" not in table:
        raise InputError(
            f"{printable(source, 300)}: this is not a scan. Save one with `mebrat scan --json > FILE`."
        )
    report = validate(ScanReport, table, source)
    if not report.devices:
        raise InputError(f"{printable(source, 300)}: this scan found no device. Scan again, or leave it out.")
    return report.devices


def _beside(device: FoundDevice, site_file: Path) -> FoundDevice:
    """A scan's relative paths start from here, but a site file's start from its own folder."""
    if device.bus.port:
        device = device.model_copy(update={"bus": device.bus.located(Path.cwd())})
    if device.profile and device.profile.isprintable() and device.profile not in bundled_profiles():
        device = device.model_copy(update={"profile": os.path.relpath(device.profile, site_file.parent)})
    return device


def _write(path: Path, text: str, force: bool) -> None:
    try:
        if os.path.lexists(path):
            if not (force and path.is_file()):
                cure = "Name another file, or add --force." if path.is_file() else "Name a file."
                raise InputError(f"{path} already exists. {cure}")
            write_atomically(path.with_name(f"{path.name}.bak"), path.read_bytes())
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, text.encode())
    except OSError as error:
        raise MebratError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from None
