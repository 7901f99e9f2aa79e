"""`mebrat run`: the service."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import SiteArgument, command_app

app = command_app()


@app.command()
def run(
    site: SiteArgument,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            help="The folder for the records and the saved state.",
            show_default="~/.local/state/mebrat/ID, or /var/lib/mebrat for the installed site",
        ),
    ] = None,
    last_good: Annotated[
        bool,
        typer.Option(
            "--last-good",
            help="If the site file has a mistake, use the last good one. Needs --state-dir.",
        ),
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Only check that this release can run the site. Change nothing."),
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log all details, with no rate limit.")] = False,
) -> None:
    """Run the controller: monitor the plant, and control it if the site file allows this.

    Control needs control.enabled = true in the site file. The signal SIGHUP reloads the file.

    Example: mebrat run site.toml
    """
    import asyncio

    from controller.daemon import Daemon, favour_the_loop
    from controller.errors import InputError
    from controller.runtime.logs import logging_to
    from controller.runtime.notify import Notifier
    from controller.runtime.site_source import SiteSource
    from controller.state_dir import default_state_dir

    if last_good and state_dir is None:
        raise InputError(
            "--last-good: the last good site file is kept in the state directory. Add --state-dir."
        )
    source = SiteSource(site, state_dir if last_good and not dry_run else None)
    loaded = source.load_or_last_good()
    if dry_run:
        print(f"The site file has no mistakes: {len(loaded.site.devices)} devices.")
        return
    state_dir = state_dir or default_state_dir(loaded.site.site.id, loaded.site.folder)
    favour_the_loop()
    with logging_to(verbose=verbose):
        asyncio.run(Daemon(source, state_dir, Notifier()).run_with_signals(loaded))
