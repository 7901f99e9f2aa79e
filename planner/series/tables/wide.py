"""Tables with time along their rows, laid out again with one row for each step."""

import re
from collections.abc import Iterator
from itertools import takewhile

from controller.almanac.calendar import MONTH_NAMES
from controller.errors import InputError
from planner.series.tables.grid import MOST_ROWS, SAMPLE_ROWS, Grid, Row, too_big
from planner.series.tables.numbers import is_missing, split_number
from planner.series.tables.quantities import is_unit
from planner.series.tables.stamps import month_number, split_stamp

_MOST_TITLE_ROWS = 40
_YEAR = r"(?:18|19|20)\d\d"
_MONTH_MARKS = (
    [str(month) for month in range(1, 13)],
    [name[0].lower() for name in MONTH_NAMES],
)
_COUNTED_STEPS = (("day", range(1, 32)), ("hour", range(24)), ("hour", range(1, 25)))


def lengthwise(grid: Grid) -> Grid:
    """Months across the page are only given their names and years, which `find_table` then unfolds."""
    rows = grid.rows
    for index, row in enumerate(rows[: min(_MOST_TITLE_ROWS, len(rows) - 1)]):
        if _is_heading(row):
            steps, named = _steps_across(row), _with_month_names(row)
            if steps or has_months(named):
                _refuse_overlong(row, rows[index + 1 :], grid)
            if steps:
                return grid._replace(
                    rows=[*rows[:index], *_melted(row, rows[index + 1 :], *steps, grid.source)]
                )
            if has_months(named):
                rows = [Row(other.line, named.cells) if other.cells == row.cells else other for other in rows]
                break
    listed = [row for row in rows if any(map(_is_value, row.cells))] if len(rows) <= 3 else []
    if listed == rows[-1:] and listed and len(rows[-1].cells) >= 12 and not any(map(has_months, rows)):
        rows = [*rows[:-1], *(Row(rows[-1].line, [cell or "-"]) for cell in rows[-1].cells)]
    return grid._replace(rows=_with_block_years(rows))


def _is_value(cell: str) -> bool:
    return bool((number := split_number(cell)) and not number[1])


def has_months(row: Row) -> bool:
    return len({month_number(cell) for cell in row.cells} - {None}) == 12


def _is_heading(row: Row) -> bool:
    """Not a row of values that happen to count up."""
    first = row.cells[0]
    return len(row.cells) > 2 and (not _tells_time(first) or first in ("0", "1", "0:00", "00:00"))


def _refuse_overlong(heading: Row, body: list[Row], grid: Grid) -> None:
    """A few more cells may be totals. Many more are numbers split at their decimal commas."""
    for row in body if grid.separator == "," else ():
        if sum(map(str.isdigit, row.cells[len(heading.cells) :])) > 2:
            raise split_numbers(grid.source, row)


def split_numbers(source: str, row: Row) -> InputError:
    return InputError(
        f"{source}: line {row.line} has more values than the table has columns. "
        "If its numbers hold commas, save the file with semicolons between the columns."
    )


def _bare(row: Row) -> list[str]:
    return [re.sub(r"^0(?=\d$)|[.,]0+$", "", cell.lower()) for cell in row.cells]


def _find(cells: list[str], run: list[str]) -> range | None:
    first = cells.index(run[0]) if run[0] in cells else len(cells)
    return range(first, first + len(run)) if cells[first : first + len(run)] == run else None


def _steps_across(heading: Row) -> tuple[str, range] | None:
    """What the headings count, and their columns."""
    cells = _bare(heading)
    clocks = [at for at, cell in enumerate(cells) if (stamp := split_stamp(cell)) and not stamp.day]
    if len(clocks) >= 24 and clocks[-1] - clocks[0] == len(clocks) - 1:
        return "time", range(clocks[0], clocks[-1] + 1)
    for name, counts in _COUNTED_STEPS:
        if columns := _find(cells, list(map(str, counts))):
            return name, columns
    years = [at for at, cell in enumerate(cells) if re.fullmatch(_YEAR, cell)]
    if (
        len(years) > 1
        and cells[0] in ("month", "mois", "mes", "monat", "")
        and years == [*range(1, len(years) + 1)]
    ):
        return "year", range(1, len(years) + 1)
    return None


def _melted(heading: Row, body: list[Row], step: str, columns: range, source: str) -> Iterator[Row]:
    if len(body) * len(columns) > MOST_ROWS:
        raise too_big(source)
    sides = heading.cells[: columns[0]]
    body = [row for row in body if row.cells != heading.cells and len(row.cells) > columns[0]]
    if body and not any(_tells_time(cell) for row in body for cell in row.cells[: columns[0]]):
        # Each row is a series of its own, named on its left.
        yield Row(heading.line, [step, *(" ".join(row.cells[: columns[0]]) for row in body[:SAMPLE_ROWS])])
        for column in columns:
            yield Row(
                body[0].line, [heading.cells[column], *(row.cell(column) for row in body[:SAMPLE_ROWS])]
            )
        return
    above = list(takewhile(lambda row: not any(map(_is_value, row.cells)), body))
    units = [f"({cell})" for row in above if is_unit(cell := row.cell(columns[0]))]
    unit = re.search(r"[(\[].*", " ".join([*sides, *units]))
    yield Row(
        heading.line,
        [
            *(side or "month" * (step == "year") for side in sides),
            step,
            f"value {unit[0]}" if unit else "value",
        ],
    )
    for row in body[len(above) :]:
        for column in columns:
            # The 30th of February has a column too.
            if step != "day" or (not is_missing(row.cell(column)) and not row.cell(column).startswith("-99")):
                yield Row(row.line, [*row.cells[: columns[0]], heading.cells[column], row.cell(column)])


def _tells_time(cell: str) -> bool:
    return bool(split_stamp(cell) or month_number(cell) or _is_value(cell))


def _with_month_names(heading: Row) -> Row:
    for marks in _MONTH_MARKS:
        if (columns := _find(_bare(heading), marks)) and not _is_value(heading.cell(columns.stop)):
            return Row(
                heading.line, [*heading.cells[: columns[0]], *MONTH_NAMES, *heading.cells[columns.stop :]]
            )
    return heading


def _with_block_years(rows: list[Row]) -> list[Row]:
    """A yearbook has a table of days by months for each year, under a title that names the year."""
    heading = next((row for row in rows[:SAMPLE_ROWS] if has_months(row)), None)
    if heading is None or sum(row.cells == heading.cells for row in rows) < 2:
        return rows
    dated, year = [], ""
    for row in rows:
        if row.cells == heading.cells:
            if not year:
                return rows
            dated.append(Row(row.line, ["year", *row.cells]))
        elif sum(map(_is_value, row.cells)) > 2:
            # A mean or a total keeps its label first, by which it is known.
            dated.append(Row(row.line, [year, *row.cells]) if _is_value(row.cells[0]) else row)
        else:
            years = re.findall(rf"(?<![\d.,]){_YEAR}(?![\d.,]| ?k?m)", " ".join(row.cells))
            year = years[0] if len(years) == 1 else year
            dated.append(Row(row.line, [" ".join(row.cells).strip()]))
    return dated
