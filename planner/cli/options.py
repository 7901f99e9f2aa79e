"""What the planner's commands share."""

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import print_json
from controller.errors import InputError, MebratError
from controller.textfile import printable

if TYPE_CHECKING:
    from controller.site import Site
    from planner.resources.year import Year

MOST_VALUES = 50
_NO_MEMORY = ("allocate memory", "failed to map segment", "start new thread", "bad_alloc", "out of memory")

SeedOption = Annotated[int, typer.Option(min=0, metavar="N", help="Chooses the random weather and noise.")]
SingleYearOption = Annotated[
    bool,
    typer.Option("--single-year", help="Use only the typical year: no dry years, no ageing and no finance."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=N", help="Change a number of the site file, such as pv.rated_kw=20."),
]
ReportOption = Annotated[
    Path | None,
    typer.Option(metavar="F.html", help="Write the study as one HTML page, and its tables as CSV files."),
]


def with_memory_message(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with a message in place of a traceback when memory runs out."""

    @wraps(command)
    def guarded(*arguments: Any, **named: Any) -> None:
        try:
            return command(*arguments, **named)
        except MemoryError:
            pass  # leaving this block frees what the command held
        except (ImportError, OSError, RuntimeError) as error:
            # Libraries and threads that find no room fail in their own words.
            if not any(words in f"{error} {error.__context__}".lower() for words in _NO_MEMORY):
                raise
        raise MebratError(
            "There is too little memory for this. Close other programs, or use a computer with 1 GB free.",
            "A shorter data file, fewer sizes, --jobs 1 or --single-year need less.",
        )

    return guarded


def numbers_by_key(option: str, entries: Sequence[str] | None) -> dict[str, list[float]]:
    """From entries such as "genset.fuel_price_per_l=0.5,1"."""
    found: dict[str, list[float]] = {}
    for entry in entries or ():
        key, _, listed = (part.strip() for part in entry.partition("="))
        try:
            values = [float(value) for value in listed.split(",")]
        except ValueError:
            values = []
        if not (key and values and all(map(isfinite, values))):
            cure = "Write the key, = and the number with a decimal point, as in genset.fuel_price_per_l=1.5."
            raise InputError(f'{option}: "{printable(entry)}" cannot be read. {cure}')
        if key in found:
            raise InputError(f"{option}: {printable(key)} is given twice. Give it once.")
        if len(values) > MOST_VALUES:
            raise InputError(f"{option}: {printable(key)} has more than {MOST_VALUES} values. Try fewer.")
        found[key] = list(dict.fromkeys(values))
    return found


def settings(entries: Sequence[str] | None) -> dict[str, float]:
    found = numbers_by_key("--set", entries)
    for key, values in found.items():
        if len(values) > 1:
            raise InputError(f"--set: {printable(key)} takes one number. Write it with a decimal point.")
    return {key: values[0] for key, values in found.items()}


def site_and_year(name: str, values: Mapping[str, float], seed: int) -> tuple["Site", "Year"]:
    from controller.site import load_site
    from planner.lines.layout import with_lines
    from planner.resources.input_warnings import with_input_warnings
    from planner.resources.year import build_year
    from planner.search.sensitivity import varied

    site = with_lines(varied(load_site(name), values, "--set"))
    return site, with_input_warnings(site, build_year(site, seed))


def show(facts: Mapping[str, Any], describe: Callable[[Any], Iterable[str]], as_json: bool) -> None:
    if as_json:
        print_json(facts)
    else:
        # A terminal that lacks a character such as ₂ gets a question mark, not a traceback.
        encoding = sys.stdout.encoding or "utf-8"
        print("\n".join(describe(facts)).encode(encoding, "replace").decode(encoding))


def tell(message: str) -> None:
    """Beside the result, so that it never spoils --json."""
    sys.stdout.flush()
    print(message, file=sys.stderr)


def check_report(path: Path | None) -> None:
    if path:
        from planner.report.output import check_destination

        check_destination(path)


def write_report(path: Path | None, site: "Site", year: "Year", **results: Any) -> None:
    if path:
        from planner import report

        tell(f"Wrote {', '.join(map(str, report.write_report(path, site, year, **results)))}.")
