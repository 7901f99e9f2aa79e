"""`mebrat plan review`"""

import shlex
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SiteArgument
from planner.cli import options


def review(
    site: SiteArgument,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="D", help="The controller's state directory, or a copy of it.")
    ] = None,
    write_site: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="Write a site file that plans with the records.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace that site file and its data files.")
    ] = False,
    changes: options.SetOption = None,
    report: options.ReportOption = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Compare a running plant's records with its plan, and say what to add next.

    Example: mebrat plan review site.toml --state-dir state
    """
    from controller.operator.locate import locate
    from controller.site import load_site
    from controller.site.loading import site_path
    from planner.resources.records import read_records
    from planner.search import review as reviewing
    from planner.search import winner_file

    options.check_report(report)
    if write_site:
        data_files = (
            write_site.with_name(f"{write_site.stem}-{table}.csv") for table in ("demand", "sun", "river")
        )
        for path in (write_site, *data_files):
            winner_file.check_destination(path, force)
    village, _ = options.site_and_year(site, options.settings(changes), seed)
    records = read_records(village, locate(site, state_dir)[1])
    with TemporaryDirectory() as scratch:
        found = reviewing.review(
            village, records, write_site.with_suffix("") if write_site else Path(scratch, "recorded"), seed
        )
        options.show(found.facts, reviewing.describe, as_json)
        options.write_report(
            report, found.site, found.year, seed=seed, simulation=found.simulation, review=found.facts
        )
    if write_site:
        winner_file.write_site(write_site, site_path(site), load_site(site), found.site)
        options.tell(f"Wrote {write_site}. Next: mebrat plan optimize {shlex.quote(str(write_site))}")
