"""The report as one table: a row for each hour or day, and the total last."""

import csv
import io
from collections.abc import Iterable, Sequence
from itertools import chain

from controller.operator.report.account import Account, feeder_figures, figures_of
from controller.runtime.offload import politely
from controller.telemetry.totals import Totals

_FORMULA_MARKS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula. An apostrophe makes it text."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_MARKS) or cell[:1] in ("\t", "\r", "\n") else cell


def _row(account: Account, label: str, ledger: Totals) -> list[tuple[str, object]]:
    cells: list[tuple[str, object]] = [("site", account.identity.name), ("period", label)]
    cells += figures_of(ledger).items()
    labels = account.feeder_labels
    for name, shown in labels.items():
        title = shown if list(labels.values()).count(shown) == 1 else f"{shown} ({name})"
        cells += [(f"{title}: {key}", value) for key, value in feeder_figures(ledger, name).items()]
    return cells


def report_csv(account: Account) -> bytes:
    rows = [_row(account, account.label(step), step) for step in account.steps]
    rows.append(_row(account, "total", account.total))
    return table_csv([heading for heading, _ in rows[0]], ([value for _, value in row] for row in rows))


def table_csv(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """A table that a spreadsheet opens as it is, with all text kept as text."""
    text = io.StringIO()
    # All text is quoted, so a spreadsheet that splits at semicolons cannot start a cell inside a name.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for row in politely(chain([headings], rows)):
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in row)
    # Without the byte-order mark, Excel reads Amharic as Western letters.
    return text.getvalue().encode("utf-8-sig")
