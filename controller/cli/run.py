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
        typer.Option(help="Where records and saved state are kept.", show_default="one for each site"),
    ] = None,
    last_good: Annotated[
        bool,
        typer.Option(
            "--last-good",
            help="If the site file is bad, start with the last one that ran. Needs --state-dir.",
        ),
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Only say whether this release can run the site. Change nothing."),
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log everything, with no limit.")] = False,
) -> None:
    """Monitor the site, and control it if its file says so. SIGHUP reloads the file."""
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
        print(f"The site file is in order: {len(loaded.site.devices)} devices.")
        return
    state_dir = state_dir or default_state_dir(loaded.site.site.id, loaded.site.folder)
    favour_the_loop()
    with logging_to(verbose=verbose):
        asyncio.run(Daemon(source, state_dir, Notifier()).run_with_signals(loaded))
