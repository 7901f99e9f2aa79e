"""`mebrat plan optimize`"""

import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SiteArgument
from controller.errors import InputError
from planner.cli import options


def optimize(
    site: SiteArgument,
    max_shortage: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The highest allowed shortage: 0.01 is 1 % of the demand."),
    ] = None,
    min_renewable: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The lowest allowed renewable fraction, from 0 to 1."),
    ] = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=N,N...",
            help="Repeat the search for each of these values of one key. It replaces the site file's sweeps.",
        ),
    ] = None,
    no_sweep: Annotated[bool, typer.Option("--no-sweep", help="Skip the site file's sweeps.")] = False,
    top: Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="How many designs to list.")] = 10,
    write_site: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="Write the best design as a site file.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace that site file, and keep the old one as .bak.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, max=256, metavar="N", help="How many CPU cores to use.", show_default="all"),
    ] = None,
    changes: options.SetOption = None,
    report: options.ReportOption = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
    single_year: options.SingleYearOption = False,
) -> None:
    """Find the cheapest design that meets the limits, over many years of weather.

    The exit status is 1 if no design meets the limits.

    Example: mebrat plan optimize village.toml --write-site best.toml --report study.html
    """
    from controller.site.loading import site_path
    from planner import results_text
    from planner.search import optimization
    from planner.search.sensitivity import Sweeps, usual_sweeps

    if sweep and no_sweep:
        raise InputError("--sweep and --no-sweep contradict each other. Give one.")
    sweeps: Sweeps | None = options.numbers_by_key("--sweep", sweep) if sweep or no_sweep else None
    values = options.settings(changes)
    for name, share in (("max_shortage", max_shortage), ("min_renewable", min_renewable)):
        if share is not None:
            if not 0 <= share <= 1:
                raise InputError(f"--{name.replace('_', '-')}: {share:g} is not a share. Write 0.05 for 5 %.")
            values[f"planning.search.{name}"] = share
    options.check_report(report)
    if write_site:
        from planner.search import winner_file

        winner_file.check_destination(write_site, force)
    village, year = options.site_and_year(site, values, seed)
    if report and sweeps is None and not village.planning.sensitivity and year.load_kw.any():
        sweeps = usual_sweeps(village, 24 * float(year.load_kw.mean()))
        options.tell(
            f"For the report, the search is repeated over {' and '.join(sweeps)}. --no-sweep skips that."
        )
    with _progress_bar() as advance:
        facts = optimization.optimize(
            village,
            year,
            seed=seed,
            top=top,
            sweeps=sweeps,
            jobs=jobs,
            on_progress=advance,
            many_years=not single_year,
        )
    options.show(facts, results_text.optimization, as_json)
    if write_site and facts["best"]:
        winner_file.write_winner(write_site, site_path(site), village, facts["best"])
        options.tell(f"Wrote {write_site}. Try it: mebrat demo --site {shlex.quote(str(write_site))}")
    elif write_site:
        options.tell(f"{write_site} was not written, since no design is feasible.")
    options.write_report(report, village, year, seed=seed, search=facts)
    if facts["best"] is None:
        raise typer.Exit(1)


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Designs", total=None)
        yield lambda done, total: progress.update(bar, advance=done, total=total)
