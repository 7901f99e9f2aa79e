"""From a text file or a workbook to rows of text cells."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from controller.errors import InputError, MebratError
from controller.textfile import decode_text, printable, read_bytes
from controller.validation import shown, suggestion

FILE_LIMIT_BYTES = 32 * 1024 * 1024
UNPACKED_LIMIT_BYTES = 200 * 1024 * 1024
MOST_ROWS = 1_100_000
MOST_COLUMNS = 400
MOST_CELLS = 6_000_000
SAMPLE_ROWS = 200

_ODD_CHARACTERS = str.maketrans({"º": "°", "\u2212": "-", "\u200b": None, "\ufeff": None})
_ONE_NUMBER = r"^-?((\d{1,7}|\d{1,3}([. ']\d{3})+)(,\d+)?|\d{1,3}(,\d{3})+\.\d+)$"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, with no empty cells at the end."""

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Grid(NamedTuple):
    source: str
    rows: list[Row]
    """Empty rows are left out."""
    separator: str
    """Empty for a workbook or a single column."""
    json_text: str = ""
    tmy2_text: str = ""


def ask(option: str) -> str:
    """How the user answers a question about a file."""
    return f"--{option.replace('_', '-')}, or `{option}` in the site file"


def needs_extra(source: str, what: str) -> MebratError:
    return MebratError(
        f"{source}: reading {what} needs the planner extra. Run: pip install 'mebrat[planner]'"
    )


def read_grid(path: Path, sheet: str | None = None) -> Grid:
    source, content = str(path), read_bytes(path, FILE_LIMIT_BYTES)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: an old or locked Excel file. Save it as .xlsx or CSV, with no password.")
    if content.startswith(b"PK\x03\x04"):
        return Grid(source, _workbook_rows(content, source, sheet), "")
    text = _ordinary(decode_text(content, source, any_code_page=True))
    if re.match(r'\s*\{\s*"', text):
        return Grid(source, [], "", text)
    if re.search(r"^ ?\d{20}[A-I?]\d{5}[A-I?]", text[:1000], re.M):
        return Grid(source, [], "", tmy2_text=text)
    if text.count("\n") > 2 * MOST_ROWS:
        raise too_big(source)
    lines = _lines(text)
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    try:
        cells = (_split(line, separator) for line in lines)
        return Grid(source, _rows(cells, source), separator)
    except csv.Error:
        raise InputError(f"{source}: a line is far too long. Check that it is the right file.") from None


def _ordinary(text: str) -> str:
    """With hard spaces, wide digits and the like turned into the usual characters."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_ODD_CHARACTERS))


def _lines(text: str) -> list[str]:
    """A quoted cell that runs over a few lines is joined into the first, and the others are left empty."""
    lines = text.split("\n")
    for first, line in enumerate(lines):
        if line.count('"') % 2:
            following = range(first + 1, min(first + 6, len(lines)))
            if last := next((index for index in following if lines[index].count('"') % 2), None):
                lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return lines


def too_big(source: str) -> InputError:
    limits = f"{MOST_ROWS:,} rows, {MOST_COLUMNS} columns or {MOST_CELLS:,} cells"
    return InputError(f"{source}: beyond the limit of {limits}. Keep only the years and columns you need.")


def _rows(lines: Iterable[Iterable[str]], source: str) -> list[Row]:
    rows, count = [], 0
    for number, line in enumerate(lines, 1):
        cells = [cell.strip()[:500] for cell in line]
        count += len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, cells))
        if len(rows) > MOST_ROWS or len(cells) > MOST_COLUMNS or count > MOST_CELLS:
            raise too_big(source)
    return rows


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the heading before it, and AM or PM to the time.
        return re.split(r"\s+(?![\s(\[]|[AP]M\b)", line.strip()[:20_000].replace('"', ""))
    if '"' not in line:
        return line.split(separator) if separator else [line]
    # Line by line, so that a stray quote in a title cannot swallow the data.
    return next(csv.reader([line], delimiter=separator or "\t", skipinitialspace=True), [])


def _separator(lines: list[str]) -> str:
    filled = [line.strip() for line in lines if line.strip()]
    numeric = (
        [line[:2000] for line in filled if _mostly_figures(line[:200])] if len(filled) < 2000 else filled
    )
    sample = [line[:2000] for line in (numeric or filled)[:: max(1, len(numeric) // SAMPLE_ROWS)]]

    def most(pattern: str) -> bool:
        matches = (re.search(pattern, re.sub(r'"[^"]*"', "q", line)) for line in sample)
        return sum(map(bool, matches)) > len(sample) / 2

    for separator in "\t;|":
        if most(re.escape(separator)):
            return separator
    if most(_ONE_NUMBER):
        return "," if _has_two_columns(filled) else ""
    if most(",") and not most(r"^[^,]*[-/:.]\d+ +-?\d+,\d+$"):
        return ","
    return " " if most(r"\s") else ""


def _mostly_figures(line: str) -> bool:
    return not line.startswith("#") and sum(map(str.isdigit, line)) >= max(1, sum(map(str.isalpha, line)) / 2)


def _has_two_columns(lines: list[str]) -> bool:
    """Whether lines such as 7,25 are a count and a value, rather than numbers with a decimal comma."""
    pairs = [match for line in lines[:SAMPLE_ROWS] if (match := re.fullmatch(r"(\d{1,14}),[\d.]+", line))]
    steps = [int(after[1]) - int(before[1]) for before, after in pairwise(pairs)]
    return bool(steps) and steps.count(max(steps, key=steps.count) or 1) > 0.9 * len(steps)


def _workbook_rows(content: bytes, source: str, sheet: str | None) -> list[Row]:
    try:
        import openpyxl
    except ImportError:
        raise needs_extra(source, "a workbook") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > UNPACKED_LIMIT_BYTES:
                raise too_big(source)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return _chosen_sheet({page.title: page for page in book.worksheets}, source, sheet)
    except (MebratError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can fail in any of zipfile's, XML's or openpyxl's ways
        cause = printable(str(error))
        raise InputError(f"{source}: not a readable workbook ({cause}). Save it as .xlsx or CSV.") from None


def _chosen_sheet(pages: dict[str, Any], source: str, sheet: str | None) -> list[Row]:
    if sheet is not None and sheet not in pages:
        raise InputError(f"{source}: there is no sheet {shown(sheet)}. {suggestion(sheet, pages)}")
    with_data: dict[str, list[Row]] = {}
    for name in pages if sheet is None else [sheet]:
        pages[name].reset_dimensions()  # some programs state a wrong size
        rows = _rows((map(_cell_text, row) for row in pages[name].iter_rows(values_only=True)), source)
        if (
            sum(cell[:1].isdigit() for row in rows[:SAMPLE_ROWS] for cell in row.cells) >= 6
            or len(pages) == 1
        ):
            with_data[name] = rows
        if len(with_data) > 1:
            names = ", ".join(map(shown, pages))
            raise InputError(f"{source}: several sheets hold data. Choose from {names} with {ask('sheet')}.")
    return next(iter(with_data.values()), [])


def _cell_text(value: object) -> str:
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        seconds = round(value.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if isinstance(value, datetime):
        # A filled-down column drifts by fractions of a second.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else _ordinary(str(value))
