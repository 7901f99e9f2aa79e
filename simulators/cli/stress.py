"""`mebrat stress`: every fault, or pair of faults, on the simulated site."""

import re
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import JsonOption, SiteArgument, command_app, print_json
from controller.errors import MebratError

if TYPE_CHECKING:
    from simulators.stress.search import Outcome

app = command_app()
_WORST_SHOWN = 10
_MOST_FILES = 100
_CASES_WORTH_COMPILING = 700


@app.command()
def stress(
    site_name: SiteArgument,
    pairs: Annotated[bool, typer.Option("--pairs", help="Also try every pair of faults.")] = False,
    sample: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Try only N cases, chosen at random.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Chooses the weather and the sample.")] = 0,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write the worst cases as scenario files.")
    ] = Path("stress-cases"),
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=256, help="How many cases run at once. Default: one for each core."
        ),
    ] = None,
    compiled: Annotated[
        bool | None,
        typer.Option(
            "--compiled/--no-compiled",
            help="Run a compiled copy of the code. It is twice as fast, but takes minutes to make, once. "
            "Default: yes, if it exists or there are many cases.",
            show_default=False,
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the faults that can leave the critical feeders without power.

    It tries each fault on the simulated plant. It never uses a real device.

    Example: mebrat stress elc-hydro --sample 10
    """
    from rich.console import Console
    from rich.progress import track

    from simulators.compiled.cache import compiled_copy
    from simulators.stress.search import list_cases, run_cases, worst_first

    cases, messages = list_cases(site_name, pairs, sample, seed), Console(stderr=True)
    make = compiled or len(cases) >= _CASES_WORTH_COMPILING
    copy = None if compiled is False else compiled_copy(make, jobs)
    running = run_cases(site_name, cases, seed, jobs, copy)
    outcomes = worst_first(
        list(
            track(
                running,
                "Cases",
                len(cases),
                console=messages,
                transient=True,
                disable=not messages.is_terminal,
            )
        )
    )
    failures = sum(bool(outcome.breaches) for outcome in outcomes)
    worst = [each for each in outcomes if each.breaches or each.longest_dark_s][
        : min(max(failures, _WORST_SHOWN), _MOST_FILES)
    ]
    result = {
        "cases": len(cases),
        "failures": failures,
        "longest_dark_s": max(outcome.longest_dark_s for outcome in outcomes),
        "longest_unexcused_dark_s": max(outcome.unexcused_dark_s for outcome in outcomes),
        "excuses": dict(Counter(excuse for outcome in outcomes for excuse in outcome.excuses).most_common()),
        "worst": [_written(outcome, site_name, seed, out) for outcome in worst],
    }
    print_json(result) if as_json else _show(result)
    raise typer.Exit(1 if failures else 0)


def _written(outcome: "Outcome", site_name: str, seed: int, folder: Path) -> dict[str, Any]:
    import tomlkit

    from controller.site import bundled_sites, site_path

    site = site_name if site_name in bundled_sites() else str(site_path(site_name).resolve())
    table = outcome.case.table(site, seed, [breach.limit for breach in outcome.breaches if breach.limit])
    path = folder / f"{re.sub(r'[^a-z0-9]+', '-', outcome.case.name.lower()).strip('-')[:150]}.toml"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(
            tomlkit.dumps(table | {"site_changes": {"control": {"enabled": True}}}), encoding="utf-8"
        )
    except OSError as error:
        raise MebratError(f"{path}: cannot write it: {error.strerror}. Choose another --out.") from None
    return {
        "case": outcome.case.name,
        "dark_s": outcome.longest_dark_s,
        "broken_rules": [{"rule": breach.rule, "text": breach.text} for breach in outcome.breaches],
        "excuses": outcome.excuses,
        "scenario": str(path),
    }


def _show(result: dict[str, Any]) -> None:
    from controller.textfile import printable

    lines = []
    for worst in result["worst"]:
        lines.append(
            f"{'FAIL' if worst['broken_rules'] else 'dark'}  {worst['case']}: dark for {worst['dark_s']:g} s"
        )
        lines += [f"      rule {rule['rule']}: {rule['text']}" for rule in worst["broken_rules"]]
        lines += [f"      excused by {excuse}" for excuse in worst["excuses"]]
        lines.append(f"      replay: mebrat scenario {worst['scenario']}")
    lines += ["", *(f"{count} case(s) excused by {excuse}" for excuse, count in result["excuses"].items())]
    lines.append(f"{result['cases']} case(s), {result['failures']} failure(s).")
    lines.append(f"The longest dark time with no excuse is {result['longest_unexcused_dark_s']:g} s.")
    print("\n".join(printable(line, 400) for line in lines).lstrip("\n"))
