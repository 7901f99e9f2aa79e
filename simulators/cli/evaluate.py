"""`mebrat evaluate`: dispatch strategies over days to a year, side by side."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, SiteArgument, command_app, print_json
from controller.errors import InputError, MebratError

app = command_app()


@app.command()
def evaluate(
    site_name: SiteArgument,
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="S",
            help="load-following, cycle-charging, look-ahead or perfect-foresight. Repeat it to compare. "
            "Default: all four.",
        ),
    ] = None,
    start: Annotated[str, typer.Option(metavar="MM-DD", help="The first day.")] = "01-01",
    days: Annotated[int, typer.Option(metavar="N", help="How many days, up to a year.")] = 14,
    seed: Annotated[int, typer.Option(metavar="N", help="Chooses the weather and the noise in demand.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="F.svg", help="Draw the comparison in this file.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compare dispatch strategies, over a simulated period of up to a year.

    Example: mebrat evaluate goda-warke --start 12-01 --days 7
    """
    from rich.console import Console
    from rich.progress import Progress, TaskID

    from controller.models.prices import fuel_price_note, lacks_fuel_price
    from controller.site import load_site
    from planner.resources.input_warnings import with_input_warnings
    from planner.resources.year import build_year
    from simulators.evaluation import run
    from simulators.evaluation.conditions import span_start_s
    from simulators.evaluation.display import comparison_svg, comparison_table
    from simulators.evaluation.foresight import PERFECT_FORESIGHT

    names = ",".join(strategy or run.STRATEGIES).lower().split(",")
    strategies = list(dict.fromkeys(name.strip() for name in names))
    for name in strategies:
        run.check_strategy(name)
    span_start_s(start, days)
    if plot and (plot.suffix.lower() != ".svg" or not plot.parent.is_dir()):
        raise InputError(
            f"--plot: {plot} cannot be written. Give a name that ends in .svg, in a folder that exists."
        )
    site = load_site(site_name)
    year, messages, outcomes = build_year(site, seed), Console(stderr=True), []
    if not year.load_kw.any() and not any(feeder.deferrable for feeder in site.feeders.values()):
        raise InputError(
            f"{site_name}: demand: there is no load to serve. Give [demand] a profile, survey or file."
        )
    notes = list(with_input_warnings(site, year).notes)
    if site.genset and lacks_fuel_price(site.genset):
        notes.append(fuel_price_note(site))
    for note in notes:
        messages.print(f"Note: {note}", markup=False, highlight=False, soft_wrap=True)
    with Progress(console=messages, transient=True, disable=not messages.is_terminal) as progress:
        for name in strategies:
            # The bound is one solve, so its bar can only show that it is busy.
            bar = progress.add_task(name, total=None if name == PERFECT_FORESIGHT else days)

            def advance(days_done: float, bar: TaskID = bar) -> None:
                progress.update(bar, completed=days_done)

            outcomes.append(run.evaluate(site, name, start, days, year=year, on_progress=advance))
            progress.update(bar, total=days, completed=days)

    title = (
        f"{site.site.name or site.site.id}: {days} day{'s' * (days > 1)} from {start.strip()}, seed {seed}"
    )
    if as_json:
        results = {outcome.strategy: outcome.as_json() for outcome in outcomes}
        heading = {
            "site": site.site.id,
            "start": start,
            "days": days,
            "seed": seed,
            "currency": site.site.currency,
        }
        print_json(heading | (results[strategies[0]] if len(results) == 1 else {"strategies": results}))
    else:
        Console().print(comparison_table(site, title, outcomes))
    if plot:
        try:
            plot.write_text(comparison_svg(site, title, outcomes), encoding="utf-8")
        except OSError as error:
            raise MebratError(
                f"--plot: {plot} could not be written ({error.strerror}). Choose another place."
            ) from None
        messages.print(f"The plot is in {plot}", markup=False, highlight=False)
