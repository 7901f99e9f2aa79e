"""`mebrat plan batch`"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import JsonOption
from controller.errors import InputError, MebratError
from planner.cli import map_options, options

if TYPE_CHECKING:
    from planner.batch.workers import Workers

_TABLE, _LAYER, _MAP, _JOURNAL = "villages.csv", "villages.geojson", "map.svg", "progress.sqlite"
_RESUME = "What is done is saved. Run the same command again to go on."
_LOG_EVERY_S = 10
_SHOWN = 50


def batch(
    villages: Annotated[
        Path, typer.Argument(metavar="VILLAGES", help="A table, GeoJSON or KML with a row for each village.")
    ],
    site: Annotated[
        str | None,
        typer.Option(
            "--site",
            "--template",
            metavar="SITE",
            help="The site file that gives the values that are not in a row. Default: typical figures.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="The folder for the results and the saved progress.",
            show_default="VILLAGES-results",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster. Needs the cluster extra.")
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, max=256, metavar="N", help="How many CPU cores to use on this machine.", show_default="all"
        ),
    ] = None,
    drawn: map_options.MapOption = None,
    seed: options.SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Find the cheapest supply for each village in a table.

    The exit status is 1 if any village could not be planned.

    Example: mebrat plan batch villages.csv --site template.toml --out results
    """
    if scheduler is not None:
        map_options.require_extra("cluster", "mebrat plan batch --scheduler")
        if jobs:
            raise InputError("--jobs is for this machine, and --scheduler for a cluster. Give one.")
    from planner.batch import results
    from planner.batch.journal import open_journal
    from planner.batch.run import Batch
    from planner.batch.template import load_template
    from planner.places.geojson import write_features
    from planner.report.maps.batch_map import save_villages

    template = load_template(site)
    work = Batch(villages, template, seed)
    map_options.check_outputs([villages], None, drawn, None, force=False)
    folder = _results_folder(out or Path(f"{villages.stem}-results"), villages)
    with open_journal(folder / _JOURNAL) as journal:
        with closing(_workers(scheduler, jobs, len(work.records))) as workers:
            try:
                with _progress(len(work.records)) as advance:
                    work.run(journal, workers, advance)
            except KeyboardInterrupt:
                options.tell(f"Stopped. {_RESUME}")
                raise typer.Exit(130) from None
            except MebratError as error:
                raise MebratError(*error.problems, _RESUME) from None
        results.write_csv(folder / _TABLE, journal.villages())
        write_features(folder / _LAYER, results.features_of(journal.villages()), "mebrat-batch")
        (folder / _MAP).unlink(missing_ok=True)
        maps = [path for path in (folder / _MAP, drawn) if path and save_villages(path, journal.villages())]
        facts = results.summary_of(journal.villages(), work.notes)
        rows = [
            results.row_of(village) for village in islice(journal.villages(), None if as_json else _SHOWN)
        ]
    files = [str(path) for path in (folder / _TABLE, folder / _LAYER, *maps)]
    more = {"resumed": work.resumed, "currency": template.site.site.currency, "files": files, "results": rows}
    options.show(facts | more, results.describe, as_json)
    options.tell(f"Wrote {', '.join(files)}.")
    if facts["failed"]:
        raise typer.Exit(1)


def _results_folder(folder: Path, villages: Path) -> Path:
    """No file that an earlier batch did not write is replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = [path for name in (_TABLE, _LAYER, _MAP) if (path := folder / name).exists()]
        if any(path.samefile(villages) for path in taken) or (taken and not (folder / _JOURNAL).exists()):
            raise InputError(f"--out: {taken[0]} would be replaced. Move it, or choose another folder.")
    except OSError as error:
        raise InputError(
            f"--out: {folder} cannot be made ({error.strerror}). Choose another folder."
        ) from None
    return folder


def _workers(scheduler: str | None, jobs: int | None, villages: int) -> "Workers":
    from planner.batch.workers import Cluster, Cores, InProcess
    from planner.simulation.operation import usable_cores

    if scheduler is not None:
        return Cluster(scheduler)
    count = min(jobs or usable_cores(), villages)
    return Cores(count) if count > 1 else InProcess()


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console, told_s = Console(stderr=True), time.monotonic()
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Villages", total=total)

        def advance(more: int) -> None:
            nonlocal told_s
            progress.advance(bar, more)
            done = int(progress.tasks[0].completed)
            if not console.is_terminal and (done == total or time.monotonic() - told_s >= _LOG_EVERY_S):
                told_s = time.monotonic()
                options.tell(f"{done:,} of {total:,} villages")

        yield advance
