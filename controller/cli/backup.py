"""`mebrat backup`: the site and its state in one archive."""

import os
from pathlib import Path
from typing import Annotated

import typer

from controller.backup.contents import gather
from controller.backup.packing import dated_name, pack, remove_old
from controller.cli.common import JsonOption, SiteArgument, command_app, print_json
from controller.errors import InputError, MebratError
from controller.operator.locate import locate
from controller.runtime.site_source import LAST_GOOD_NAME
from controller.site import Site, load_site, parse_site, site_path
from controller.state_dir import default_state_dir
from controller.textfile import printable, read_toml

app = command_app()


def _site_that_runs(name: str, state_dir: Path | None) -> tuple[Site, Path]:
    """With a mistake in the site file the service runs the last good one, and the backups must go on."""
    path = site_path(name)
    try:
        return load_site(name), path
    except InputError:
        last_good = (state_dir or default_state_dir("", path.parent)) / LAST_GOOD_NAME
        if not os.access(last_good, os.R_OK):
            raise
        return parse_site(read_toml(last_good), str(last_good), path.parent), last_good


@app.command()
def backup(
    site: SiteArgument,
    to: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="The archive to write. For a folder, Mebrat makes a name with the date."
        ),
    ],
    state_dir: Annotated[
        Path | None,
        typer.Option(metavar="D", help="The controller's state directory.", show_default="as for run"),
    ] = None,
    secrets: Annotated[
        bool,
        typer.Option("--secrets", help="Include passwords, keys and tokens. The archive is not encrypted."),
    ] = False,
    keep: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="In that folder, keep only the newest N backups of this site."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Save the site file, the saved state and the records in one archive.

    The archive includes the files that the site file names. You do not need to stop the controller.

    Example: mebrat backup site.toml --to backup.zip
    """
    loaded, site_file = _site_that_runs(site, state_dir)
    site_id = loaded.site.id
    state_dir = state_dir or default_state_dir(site_id, loaded.folder)
    if keep is not None and not to.is_dir():
        raise InputError(f"--keep: {to} is not a folder. Give --to the folder that holds the backups.")
    try:
        if not state_dir.is_dir():
            raise InputError(f"{state_dir}: no controller has run here. Check --state-dir.")
        locate(str(site_file), state_dir)  # It refuses the records of another site.
        contents = gather(loaded, site_file, state_dir, secrets)
    except OSError as error:
        raise MebratError(f"{error.filename}: {error.strerror}. Run this with sudo.") from None
    if site_file != site_path(site):
        contents.files["site.toml.refused"] = site_path(site)
        contents.warnings.append(f"{site} has a mistake, so site.toml in the backup is the last good one.")
    target = to / dated_name(site_id) if to.is_dir() else to
    if keep is not None:
        # First too, or a stick that has filled up would never take another.
        remove_old(to, site_id, max(1, keep - 1))
    manifest = pack(contents, site_id, target)
    if keep is not None:
        remove_old(to, site_id, keep, but=target)
    size_bytes = target.stat().st_size
    if as_json:
        print_json({"file": str(target), "size_bytes": size_bytes, **manifest.model_dump()})
        return
    print(f"Wrote {target} ({size_bytes / 1e3:,.0f} kB), and read it back.")
    if manifest.secrets:
        print("It holds secrets, and is not encrypted. Keep it locked away.")
    if manifest.left_out:
        print(f"Secrets that are not in it: {printable(', '.join(manifest.left_out), 1000)}.")
    for warning in manifest.warnings:
        print(f"Warning: {warning}")
