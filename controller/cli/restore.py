"""`mebrat restore`: a backup comes back as a site file and a state directory."""

import shlex
import time
from pathlib import Path
from typing import Annotated

import typer

from controller.backup.archive import SITE_FILE, STATE
from controller.backup.unpacking import unpack
from controller.cli.common import JsonOption, command_app, print_json
from controller.textfile import printable

app = command_app()


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An archive that `mebrat backup` wrote.")],
    into: Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")],
    as_json: JsonOption = False,
) -> None:
    """Unpack a backup into a folder.

    It writes DIR/site.toml and DIR/state. If the archive is damaged, it writes nothing.

    Example: mebrat restore backup.zip --into new-card
    """
    manifest = unpack(file, into)
    site_file, state_dir = str(into / SITE_FILE), str(into / STATE)
    if as_json:
        print_json({"site_file": site_file, "state_dir": state_dir, **manifest.model_dump()})
        return
    made = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(manifest.made_unix_s))
    print(f"Restored {printable(manifest.site)} as it was on {made}.")
    print(
        "A stop or a lock that was given after that is NOT in it. Make sure that nobody works on the plant."
    )
    if manifest.left_out:
        print(f"Secrets that were not in it: {printable(', '.join(manifest.left_out), 1000)}.")
    for warning in manifest.warnings:
        print(f"Warning: {printable(warning, 500)}")
    print(f"To run it: {shlex.join(['mebrat', 'run', site_file, '--state-dir', state_dir])}")
