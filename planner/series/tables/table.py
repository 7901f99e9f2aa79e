"""Finding the table in a file: its headings and its body, among titles, totals and legends."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

from controller.almanac.calendar import DAYS_IN_MONTH
from controller.errors import InputError
from controller.validation import shown
from planner.series.tables.grid import SAMPLE_ROWS, Grid, Row
from planner.series.tables.numbers import is_missing, split_number
from planner.series.tables.quantities import is_unit, plain
from planner.series.tables.stamps import month_number, split_stamp
from planner.series.tables.wide import has_months, lengthwise, split_numbers

Kind = Literal["stamp", "month", "number", "text", "empty"]

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|mean|average|avg|annual|max(imum)?|min(imum)?|moyenne|std)\b|(year(ly)?|ann)$"
)
_STATISTIC = re.compile("|avg|average|mean|smp|sample|tot|min|max", re.I)
_WATER_YEAR = re.compile(r"(18|19|20)\d\d ?[-/–] ?(18|19|20)?\d\d")
"""As in 2020/21, over months that start with the rains."""

_INDEX_HEADING = r"|unnamed.*|index|(date)? ?(time)? ?(stamp|step)?|t|hours?|periods?|minutes?"
_WHOLE_LENGTHS = {days * each for days in (1, 365, 366) for each in (24, 48, 96, 144, 288, 1440)}


@dataclass
class Table:
    source: str
    headings: list[str]
    """Empty where a column has none."""
    kinds: list[Kind]
    rows: list[Row]
    separator: str = ""
    remarks: list[str] = field(default_factory=list)
    """The lines above and below the table, which may name units or a time zone."""
    notes: list[str] = field(default_factory=list)

    def title(self, column: int) -> str:
        return self.headings[column] or f"column {column + 1}"


def kind_of(cell: str) -> Kind:
    if is_missing(cell):
        return "empty"
    number = split_number(cell)
    # 20160101 and 1.1.2016 pass for numbers too.
    if number and not number[1] and len(cell) < 8 and cell.count(".") < 2:
        return "number"
    if split_stamp(cell):
        return "stamp"
    if number and (not number[1] or is_unit(number[1])):
        return "number"
    return "month" if month_number(cell) else "text"


def find_table(grid: Grid) -> Table:
    if grid.rows and grid.rows[0].cells[0] == "TOA5":  # a Campbell logger, whose fourth row says Avg or Smp
        grid = grid._replace(rows=grid.rows[:3] + grid.rows[4:])
    grid = lengthwise(_with_heights_in_headings(_with_numbered_headings_named(grid)))
    for index, row in enumerate(grid.rows[:SAMPLE_ROWS]):
        if has_months(row):
            return _unfold_months(grid, index)
    kinds = _column_kinds(grid.rows)
    if "number" not in kinds:
        raise InputError(
            f"{grid.source}: there is no table of numbers here. Check that it is the right file."
        )
    first = next((i for i, row in enumerate(grid.rows) if _is_data(row, kinds, first=True)), None)
    if first is None:
        raise InputError(f"{grid.source}: no two rows are laid out alike. Keep one table in the file.")
    while first and _is_flawed_data(grid.rows[first - 1], kinds):
        first -= 1
    end = next(i for i in range(len(grid.rows), first, -1) if _is_data(grid.rows[i - 1], kinds))
    above, below = grid.rows[:first], grid.rows[end:]
    headings, heading_rows = _headings(above, kinds, grid.separator)
    repeats = [row.cells for row in above[len(above) - heading_rows :]]
    body = [row for row in grid.rows[first:end] if row.cells not in repeats and not _is_aside(row)]
    remarks = [" ".join(row.cells) for row in [*above[: len(above) - heading_rows], *below][:SAMPLE_ROWS]]
    table = Table(grid.source, headings, kinds, body, grid.separator, remarks)
    _refuse_split_numbers(table)
    if left_out := [row for row in below if "number" in map(kind_of, row.cells)]:
        text = shown(" ".join(left_out[0].cells))
        table.notes.append(f"The table was taken to end before line {left_out[0].line}: {text}.")
    return table


def _with_numbered_headings_named(grid: Grid) -> Grid:
    """pandas heads its columns 0, 1, 2 and leaves the corner over its index empty. That row is no data."""
    at = next(
        (i for i, row in enumerate(grid.rows[:SAMPLE_ROWS]) if "number" in map(kind_of, row.cells)), None
    )
    if at is None or len(body := grid.rows[at + 1 :]) < 2:
        return grid
    # A table in a workbook need not start in its first column.
    lead = min(next(column for column, cell in enumerate(row.cells) if cell) for row in body[:3])
    corner, *others = [re.sub(r"[.,]0$", "", cell) for cell in grid.rows[at].cells[lead:]] or [""]
    counted = counts_rows(body, lead)
    dated = all(kind_of(row.cell(lead)) == "stamp" for row in body[:3]) or (not corner and _rises(body, lead))
    is_corner = re.fullmatch(_INDEX_HEADING, plain(corner)) or (
        counted and kind_of(corner) != "number" and _counts_up(others)
    )
    has_index = bool(others and is_corner) and (counted or dated)
    labels = others if has_index else [corner, *others]
    if has_index:
        # Twelve or more may be months, hours or days across the page, and years may stand over months.
        is_long = counted and len(body) > 31 and len(body) not in (365, 366)
        is_heading = is_long or (len(labels) < 12 and (len(body) > 12 or labels[0] in ("0", "1")))
        is_heading &= counted or not corner or labels[0] in ("0", "1")
    else:
        # With no index, only the length tells: one row more than a day or a year has.
        is_heading = _counts_up(labels) and not at and len(body) in _WHOLE_LENGTHS and len(labels) < 12
    if not is_heading:
        return grid
    named = [*[""] * lead, *[corner or "index"] * has_index]
    named += [label if kind_of(label) == "text" else f"series {label}" for label in labels]
    return grid._replace(rows=[*grid.rows[:at], Row(grid.rows[at].line, named), *body])


def _counts_up(labels: list[str]) -> bool:
    """As 0, 1, 2 or 1, 2, 3 do, or years in turn."""
    years = [int(labels[0])] if len(labels) > 1 and re.fullmatch(r"(19|20)\d\d", labels[0]) else []
    return any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1, *years))


def _first_numbers(rows: list[Row], column: int) -> list[float | None]:
    cells = [row.cell(column).replace(",", ".") for row in rows[:20]]
    return [
        float(cell) if re.fullmatch(r"[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?", cell) else None for cell in cells
    ]


def _rises(rows: list[Row], column: int) -> bool:
    """Whether this column rises in every row, as an index of seconds or of a spreadsheet's dates does."""
    numbers = _first_numbers(rows, column)
    return len(numbers) > 12 and all(a is not None and b is not None and a < b for a, b in pairwise(numbers))


def _with_heights_in_headings(grid: Grid) -> Grid:
    """SAM's wind files have a row of names, one of units and one of heights, which would pass for data."""
    for at, row in enumerate(grid.rows[:4]):
        if {"speed", "direction", "pressure"} <= {cell.lower() for cell in row.cells} and len(
            grid.rows
        ) > at + 4:
            columns = zip(row.cells, grid.rows[at + 1].cells, grid.rows[at + 2].cells, strict=False)
            named = [
                f"{'Wind ' * (name.lower() == 'speed')}{name} at {height} m ({unit})"
                for name, unit, height in columns
            ]
            if "m/s" in grid.rows[at + 1].cells and all(cell.isdigit() for cell in grid.rows[at + 2].cells):
                return grid._replace(rows=[Row(row.line, named), *grid.rows[at + 3 :]])
    return grid


def counts_rows(rows: list[Row], column: int) -> bool:
    """Whether this column only counts 0, 1, 2 or 1, 2, 3 down the table. One in ten may be damaged."""
    numbers = _first_numbers(rows, column)
    return numbers.count(None) <= len(numbers) / 10 and any(
        all(number in (None, first + n) for n, number in enumerate(numbers)) for first in (0, 1)
    )


def _refuse_split_numbers(table: Table) -> None:
    """Unquoted decimal commas, between commas, would lose every fraction without a sign."""
    named = [column for column, heading in enumerate(table.headings) if heading]
    width = named[-1] + 1 if named else len(table.kinds)
    for row in table.rows if table.separator == "," else ():
        if len(row.cells) > width and all(
            cell.lstrip("-").isdigit() for cell in row.cells[width - 1 : width + 1]
        ):
            raise split_numbers(table.source, row)


def _column_kinds(rows: list[Row]) -> list[Kind]:
    sample = [row for row in rows[:: max(1, len(rows) // (2 * SAMPLE_ROWS))] if not _is_aside(row)]
    patterns = [[kind_of(cell) for cell in row.cells] for row in sample]
    patterns = [kinds for kinds in patterns if {"number", "stamp", "month"} & set(kinds)]
    if len(timed := [kinds for kinds in patterns if {"stamp", "month"} & set(kinds)]) > len(patterns) / 2:
        patterns = timed
    kinds: list[Kind] = []
    for column in range(max(map(len, patterns), default=0)):
        counts = Counter(row[column] for row in patterns if column < len(row) and row[column] != "empty")
        kinds.append(counts.most_common(1)[0][0] if counts.total() > len(patterns) / 20 else "empty")
    return kinds


def _is_aside(row: Row) -> bool:
    label = next(cell for cell in row.cells if cell)
    if label[0].isdigit() or is_missing(label):
        return False
    return label.startswith("#") or bool(_SUMMARY.match(label.lower()))


def _is_data(row: Row, kinds: list[Kind], first: bool = False) -> bool:
    if _is_aside(row):
        return False
    found = [(kind, kind_of(row.cell(column))) for column, kind in enumerate(kinds)]
    values = [actual for kind, actual in found if kind == "number"]
    if times := [actual == kind for kind, actual in found if kind in ("stamp", "month")]:
        # A date alone above the headings is a title.
        return all(times) and not (first and len(row.cells) < len(kinds) and set(values) == {"empty"})
    if len(values) == 1 and row.cell(kinds.index("number")):
        return values[0] in ("number", "empty")
    return "text" not in values and values.count("number") >= max(1, len(values) / 2)


def _is_flawed_data(row: Row, kinds: list[Kind]) -> bool:
    """A row that has lost its values or garbled its date must not pass for the headings."""
    cells = [row.cell(column) for column, kind in enumerate(kinds) if kind == "number"]
    numbers = [cell for cell in cells if kind_of(cell) == "number"]
    # Numbers can be headings, but numbers with fractions hardly are.
    measured = numbers == cells or (
        numbers == cells[1:] and any(re.fullmatch(r"\d+[.,]\d+", n) for n in numbers)
    )
    return _is_data(row, kinds) or (measured and len(kinds) > 1 and not _is_aside(row))


def _is_units(row: Row, kinds: list[Kind]) -> bool:
    """Whether it has a unit over most of the columns of numbers."""
    cells = [row.cell(column) for column, kind in enumerate(kinds) if kind == "number"]
    others = r"[(\[]?(%|-|°|v|a|hz|k?va|deg(rees)?|l|l/hr?|hpa|mbar|atm|mm|m)?[)\]]?"
    return any(map(is_unit, cells)) and all(
        is_unit(cell) or re.fullmatch(others, plain(cell)) for cell in cells
    )


def _headings(above: list[Row], kinds: list[Kind], separator: str) -> tuple[list[str], int]:
    """The headings, and how many of the rows above the body they take up."""
    width = len(kinds)
    used = [column for column, kind in enumerate(kinds) if kind != "empty"]
    if not above:
        return [""] * width, 0
    last = above[-1]
    if len(above) > 1 and all(
        re.fullmatch(r"\d+[sdn]|[-=]+", cell) for cell in last.cells
    ):  # USGS, or a rule
        headings, count = _headings(above[:-1], kinds, separator)
        return headings, count + 1
    cells = last.cells
    if kinds[:2] == ["stamp", "stamp"] and len(cells) == width - 1 and separator == " ":
        cells = [cells[0], *cells]  # one heading over a date and a time that were split at their space
    if separator == " " and len(cells) != width:
        return [""] * width, 0  # words that cannot be matched to the columns
    if not any(Row(0, cells).cell(column) for column in used[1:] or used):
        return [""] * width, 0  # a title
    headings = [Row(0, cells).cell(column).lstrip("# ") for column in range(width)]
    if len(above) > 2 and _is_units(above[-2], kinds) and all(_STATISTIC.fullmatch(cell) for cell in cells):
        headings, count = _headings(above[:-1], kinds, separator)
        return headings, count + 1
    has_names = any(cell.strip("-") for cell in cells) and not any(map(is_unit, cells))
    if len(above) > 1 and _is_units(above[-2], kinds) and has_names:
        return [
            f"{name} ({unit})" if (unit := above[-2].cell(c)) else name for c, name in enumerate(headings)
        ], 2
    is_units = any(map(is_unit, cells)) or any(cell == "-" for cell in cells)
    if len(above) > 1 and is_units and above[-2].cell(used[-1]):
        return [
            f"{above[-2].cell(column)} {unit * (unit != '-')}".strip() for column, unit in enumerate(headings)
        ], 2
    return headings, 1


def _unfold_months(grid: Grid, heading_index: int) -> Table:
    """A table with a column for each month, as one with a row for each month, or for each day."""
    heading = grid.rows[heading_index]
    rows = [row for row in grid.rows[heading_index + 1 :] if row.cells != heading.cells]
    if grid.separator == " " and rows and month_number(heading.cells[0]):
        labels = next((i for i, cell in enumerate(rows[0].cells) if kind_of(cell) != "text"), 0)
        heading = Row(heading.line, [""] * labels + heading.cells)
    months = {column: month for column, cell in enumerate(heading.cells) if (month := month_number(cell))}
    body = [row for row in rows if any(kind_of(row.cell(column)) == "number" for column in months)]
    body = [row for row in body if not _is_aside(row)] or body
    sides = [column for column in range(max(len(heading.cells), min(months))) if column not in months]
    parts = _side_columns(heading, body, sides)
    labels_at = [
        c for c in sides if c not in parts.values() and any(kind_of(r.cell(c)) == "text" for r in body)
    ]
    labels_at = [column for column in labels_at if column < min(months)] or labels_at[:1]
    corner = " ".join(heading.cell(column) for column in labels_at)
    names: dict[str, int] = {}
    values: dict[tuple[str, ...], tuple[int, dict[int, str]]] = {}
    for row in body:
        name = " ".join(row.cell(column) for column in labels_at).strip()
        index = names.setdefault(f"{name} {corner}".strip() if is_unit(corner) else name, len(names))
        for column, month in months.items():
            stamp = {part: row.cell(at).partition(":")[0] for part, at in parts.items()}
            if "year" in stamp and _WATER_YEAR.fullmatch(stamp["year"]):
                stamp["year"] = str(int(stamp["year"][:4]) + (month < months[min(months)]))
            when = (*stamp.values(), str(month))
            if "day" in parts and is_missing(row.cell(column)):
                continue
            if index in (known := values.setdefault(when, (row.line, {}))[1]):
                raise InputError(
                    f"{grid.source}: line {row.line}: a second row for the same months. "
                    "Give each row its year, day or name, in a column before January."
                )
            known[index] = row.cell(column)
    if not 0 < len(names) <= SAMPLE_ROWS:
        raise InputError(
            f"{grid.source}: line {heading.line}: give 1 to {SAMPLE_ROWS} rows under the months."
        )
    unfolded = [
        Row(line, [*when, *(cells.get(index, "") for index in names.values())])
        for when, (line, cells) in values.items()
    ]
    headings = [*parts, "month", *names]
    if list(parts) == ["hour"]:  # a typical day for each month
        headings.insert(0, "day")
        unfolded = [
            Row(row.line, [str(day + 1), *row.cells])
            for row in unfolded
            for day in range(DAYS_IN_MONTH[int(row.cells[1]) - 1])
        ]
    data_lines = {row.line for row in body}
    remarks = [" ".join(row.cells) for row in grid.rows if row.line not in data_lines][:SAMPLE_ROWS]
    return Table(grid.source, headings, ["number"] * len(headings), unfolded, grid.separator, remarks)


def _side_columns(heading: Row, body: list[Row], sides: list[int]) -> dict[str, int]:
    """Which of the columns beside the months hold the year, the day or the hour."""
    parts: dict[str, int] = {}
    for column in sides:
        cells, name = [row.cell(column) for row in body], plain(heading.cell(column))
        if name != "year" and _SUMMARY.match(name):
            continue
        if all(
            re.fullmatch(r"(18|19|20)\d\d([.,]0+)?", cell) or _WATER_YEAR.fullmatch(cell) for cell in cells
        ):
            parts.setdefault("year", column)
        elif len(cells) == 24 and all(re.fullmatch(r"[0-2]?\d(:00){0,2}", cell) for cell in cells):
            parts.setdefault("hour", column)
        elif all(re.fullmatch(r"[0-3]?\d([.,]0+)?", cell) for cell in cells) and name in ("", "day", "date"):
            parts.setdefault("day", column)
    return parts
