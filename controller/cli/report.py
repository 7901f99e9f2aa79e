"""`mebrat report`: the account of a day or a month."""

import time
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, command_app, print_json
from controller.cli.status import OptionalSite, StateDirOption
from controller.errors import InputError, MebratError
from controller.language import language_of
from controller.operator.identity import Identity
from controller.operator.locate import locate
from controller.operator.report.account import draw_up, summary_of
from controller.operator.report.as_csv import report_csv
from controller.operator.report.as_html import report_html
from controller.operator.report.period import Period, parse_period
from controller.operator.words import local_time, span
from controller.state_dir import write_atomically
from controller.telemetry.store.reader import StoreReader

app = command_app()


def _period(day: str | None, month: str | None, identity: Identity, now_s: float) -> Period:
    if day is not None and month is not None:
        raise InputError("A report is of one day or of one month. Give --day or --month, not both.")
    period = parse_period(
        month if month is not None else "today" if day is None else day, now_s, identity.utc_offset_h
    )
    if period.is_month != (month is not None):
        right = "--month" if period.is_month else "--day"
        raise InputError(f"{period.name} is a {right[2:]}. Give it with {right}.")
    return period


def _what_is_recorded(reader: StoreReader, identity: Identity) -> str:
    if (extent_s := reader.extent_s()) is None:
        return "There are no records yet. Let the controller run first."
    first, last = (local_time(unix_s + identity.utc_offset_h * 3600).date() for unix_s in extent_s)
    if first == last:
        return f"The records are all of one day: give --day {first}."
    return f"The records run from {first} to {last}. Choose another --day or --month."


def _write(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_symlink() or (path.exists() and not path.is_file()):
            path.write_bytes(content)
        else:
            write_atomically(path, content)
    except OSError as error:
        raise MebratError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None


@app.command()
def report(
    site: OptionalSite = None,
    state_dir: StateDirOption = None,
    day: Annotated[str | None, typer.Option(help="Such as 2026-03-14, or yesterday. Default: today.")] = None,
    month: Annotated[str | None, typer.Option(help="Such as 2026-03, this-month or last-month.")] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the report as an HTML page.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the report as a CSV table.")] = None,
    as_json: JsonOption = False,
    lang: Annotated[
        str, typer.Option(help="The HTML page's language: en, am (Amharic) or om (Afaan Oromoo).")
    ] = "en",
) -> None:
    """Report the energy, fuel, outages and frequency quality of a day or a month.

    With none of --html, --csv and --json, it writes report-PERIOD.html and report-PERIOD.csv in this folder.

    Example: mebrat report site.toml --month last-month
    """
    language = language_of(lang)
    identity, state_dir = locate(site, state_dir)
    now_s, reader = time.time(), StoreReader(state_dir)
    period = _period(day, month, identity, now_s)
    if html is not None and csv is not None and html.resolve() == csv.resolve():
        raise InputError(f"{html}: --html and --csv name the same file. Give each its own.")
    try:
        exists = reader.exists
    except OSError as error:
        raise MebratError(
            f"{state_dir}: cannot be read ({error.strerror}). Run this as the controller's user."
        ) from None
    if not exists:
        raise MebratError(
            f"{state_dir}: there are no records here. Run the controller first, or check --state-dir."
        )
    account = draw_up(identity, reader, period, now_s)
    if not account.total.observed_s:
        raise MebratError(f"Nothing was recorded for {period.title}. {_what_is_recorded(reader, identity)}")
    if html is None and csv is None and not as_json:
        html, csv = Path(f"report-{period.name}.html"), Path(f"report-{period.name}.csv")
    written = []
    for path, content in ((html, report_html(account, language)), (csv, report_csv(account))):
        if path is not None:
            _write(path, content)
            written.append(str(path))
    if as_json:
        print_json({**summary_of(account), "files": written})
    else:
        total = account.total
        print(f"{period.title}: {total.load_kwh:.1f} kWh delivered in {span(total.observed_s)} of records.")
        print(f"Wrote {' and '.join(written)}.")
