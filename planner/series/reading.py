"""From a data file to a Series: which column, in which unit, on which clock."""

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.site.resources import Measured
from controller.textfile import printable
from controller.validation import shown, suggestion
from planner.series.publishers import Publisher, publisher_of
from planner.series.series import Series, arrange, convert, without_codes
from planner.series.synthetic import Values
from planner.series.tables.grid import ask, read_grid
from planner.series.tables.numbers import DRY_WORDS, decimal_mark, is_missing, split_number, to_float
from planner.series.tables.quantities import (
    QUANTITIES,
    SUNSHINE,
    Quantity,
    Unit,
    find_unit,
    is_named,
    is_ruled_out,
    is_unit,
    plain,
)
from planner.series.tables.table import Table, find_table
from planner.series.tables.timeline import Timeline, read_timeline
from planner.series.weather_formats import WeatherFile, read_weather_format

LARGEST_UNLABELLED_LOAD_KW = 2000
"""A mean beyond this is no mini-grid's, so the values may well be watts."""


class DataFile:
    """A file's table and times, from which each quantity can be drawn."""

    def __init__(self, path: Path, options: Measured) -> None:
        self.options = options
        self._grid = read_grid(path, options.sheet)
        self.source = self._grid.source
        self._weather: WeatherFile | None = read_weather_format(self._grid)

    @cached_property
    def _table(self) -> Table:
        return find_table(self._grid)

    @cached_property
    def _publisher(self) -> Publisher:
        if self._weather:
            return Publisher(self._weather.format, None, self._weather.light_shift_s)
        return publisher_of(self._grid, self._table)

    @cached_property
    def _timeline(self) -> Timeline:
        timeline = self._weather.timeline if self._weather else read_timeline(self._table, self.options)
        for offset_h in (self._publisher.utc_offset_h, self.options.file_utc_offset_h):
            if offset_h is not None:
                timeline = timeline._replace(utc_offset_h=offset_h)
        if self.options.stamps:
            timeline = timeline._replace(stamped_at_end=self.options.stamps == "end")
        return timeline

    @property
    def format(self) -> str:
        return self._publisher.format

    def main(self, *quantities: Quantity) -> Series:
        """The first of these quantities that the file holds. `column` and `unit` speak of this one."""
        if self._weather:
            for quantity in quantities:
                if series := self._by_heading(quantity):
                    return series
            raise InputError(f"{self.source}: this {self.format} file holds no {quantities[0].label}.")
        quantity, column = self._main_column(quantities)
        return self._from_column(quantity, column, self.options.unit)

    def extras(self, main: Series, *quantities: Quantity) -> list[Series]:
        """Those of these quantities that come along under their own headings. A doubtful one is left out."""
        found = []
        for quantity in quantities:
            try:
                if quantity != main.quantity and (series := self._by_heading(quantity)):
                    found.append(series)
            except InputError as error:
                why = str(error).removeprefix(f"{self.source}: ").partition(". ")[0]
                main.notes.append(f"The {quantity.label} is left out: {why}.")
        return found

    def _by_heading(self, quantity: Quantity) -> Series | None:
        if self._weather is None:
            columns = self._named_columns(quantity)
            return self._from_column(quantity, columns[0], None) if columns else None
        if quantity not in self._weather.columns:
            return None
        heading, raw = self._weather.columns[quantity]
        series = self._series(quantity, heading, raw, [])
        series.unit, series.height_m = quantity.units[0].name, 10 if quantity.name == "wind" else None
        convert(series, quantity.units[0])
        return series

    @cached_property
    def _value_columns(self) -> list[int]:
        numeric = [column for column, kind in enumerate(self._table.kinds) if kind == "number"]
        columns = [column for column in numeric if column not in self._timeline.columns]
        # A station's number stands before the date, and never changes.
        first_time = min(self._timeline.columns, default=0)
        rows = self._table.rows
        return [c for c in columns if c > first_time or len({row.cell(c) for row in rows}) > 1] or columns

    def _named_columns(self, quantity: Quantity) -> list[int]:
        return [column for column in self._value_columns if is_named(self._table.headings[column], quantity)]

    def _main_column(self, quantities: Sequence[Quantity]) -> tuple[Quantity, int]:
        table, columns = self._table, self._value_columns
        if self.options.column is not None:
            columns = [self._chosen_column(self.options.column)]
        for quantity in quantities:
            named = [column for column in self._named_columns(quantity) if column in columns]
            with_unit = [column for column in columns if self._has_unit_of(column, quantity)]
            found = [column for column in named if column in with_unit] or named or with_unit
            if len(found) == 1:
                return quantity, found[0]
            if found:
                columns = found
                break
            if self.options.column is None and (spoilt := self._spoilt_columns(quantity)):
                return quantity, spoilt[0]  # reading it will name the cell
        if len(columns) == 1 and (self.options.column is not None or not self._is_other(columns[0])):
            fitting = [kind for kind in quantities if find_unit(self.options.unit or "", kind)]
            headed = [kind for kind in quantities if is_named(table.headings[columns[0]], kind)]
            titled = [kind for kind in quantities if is_named(" ".join(table.remarks[:3]), kind)]
            return (fitting or headed or titled or quantities)[0], columns[0]
        titles = ", ".join(shown(table.title(column)) for column in columns[:20]) or "none"
        raise InputError(
            f"{self.source}: it is not clear which column is the {quantities[0].label} (found: {titles}). "
            f"Name it with {ask('column')}."
        )

    def _spoilt_columns(self, quantity: Quantity) -> list[int]:
        """Those named for the quantity that hold figures with something unreadable after them."""
        table = self._table
        return [
            column
            for column, kind in enumerate(table.kinds)
            if kind == "text"
            and is_named(table.headings[column], quantity)
            and table.rows[0].cell(column)[:1].isdigit()
        ]

    def _has_unit_of(self, column: int, quantity: Quantity) -> bool:
        heading = self._table.headings[column]
        if is_ruled_out(heading, quantity) or (self._is_other(column) and not is_named(heading, quantity)):
            return False
        return bool(find_unit(heading, quantity))

    def _is_other(self, column: int) -> bool:
        return any(is_named(self._table.headings[column], quantity) for quantity in QUANTITIES)

    def _chosen_column(self, wanted: str | int) -> int:
        headings = [plain(heading) for heading in self._table.headings]
        name = plain(str(wanted))
        starts = [
            column for column, heading in enumerate(headings) if re.match(rf"{re.escape(name)}\b", heading)
        ]
        if isinstance(wanted, str) and name in headings:
            return headings.index(name)
        if re.fullmatch(r"[0-9]{1,4}", name) and 1 <= int(name) <= len(headings):
            return int(name) - 1
        if isinstance(wanted, str) and len(starts) == 1:
            return starts[0]
        cure = suggestion(str(wanted), filter(None, self._table.headings)) or f"Give 1 to {len(headings)}."
        raise InputError(f"{self.source}: there is no column {shown(wanted)}. {cure}")

    def _from_column(self, quantity: Quantity, column: int, given_unit: str | None) -> Series:
        table = self._table
        raw, unit_in_cells = self._numbers(column, quantity)
        notes = list(table.notes)
        if self._timeline.date_order:
            notes.append(f"Dates are read in the order {self._timeline.date_order}.")
        series = self._series(quantity, printable(table.title(column)), raw, notes)
        heading = table.headings[column]
        legend = [line for line in table.remarks if heading and re.match(rf"{re.escape(heading)}[: ]", line)]
        texts = [unit_in_cells, heading, *legend]
        stated = next((unit for text in texts if (unit := find_unit(text, quantity))), None)
        unit = _given_unit(series, given_unit, stated) or stated or self._implied_unit(series, heading)
        if unit.per_step and series.monthly and quantity.name in ("ghi", "panel") and not given_unit:
            unit = _monthly_light_unit(series, unit)
        if quantity == SUNSHINE:
            unit = _sunshine_unit(series, unit)
        series.unit = unit.name
        convert(series, unit)
        if quantity.name == "wind" and (height := re.search(r"(\d{1,3}) ?m\b(?! ?/)", plain(heading))):
            series.height_m = float(height[1]) or None
        return series

    def _series(self, quantity: Quantity, title: str, raw: Values, notes: list[str]) -> Series:
        timeline = self._timeline
        starts_s, step_s, values = arrange(timeline, without_codes(raw), self.source, notes)
        if np.isnan(values).all():
            raise InputError(f"{self.source}: {title} holds no values. Name another with {ask('column')}.")
        series = Series(self.source, self.format, quantity, title, "", len(raw), starts_s, step_s, values)
        series.dated, series.utc_offset_h, series.notes = timeline.dated, timeline.utc_offset_h, notes
        if quantity.name in ("ghi", "panel") and step_s == 3600 and not self.options.stamps:
            series.shift_s = self._publisher.light_shift_s
        return series

    def _numbers(self, column: int, quantity: Quantity) -> tuple[Values, str]:
        """The column's values, and the unit written in its cells."""
        table = self._table
        first_lines: dict[str, int] = {}
        for row in table.rows:
            first_lines.setdefault(row.cell(column), row.line)
        parts = {cell: split_number(cell) for cell in first_lines if not is_missing(cell)}
        if quantity.name == "flow":
            parts |= {cell: ("0", "") for cell in parts if cell.lower() in DRY_WORDS}
        figures = (part[0] for part in parts.values() if part)
        decimal = self.options.decimal or decimal_mark(figures, table.separator, self.source)
        numbers: dict[str, float] = {}
        first_unit = next((part[1] for part in parts.values() if part and part[1]), "")
        for cell, part in parts.items():
            try:
                if part is None:
                    raise ValueError(cell)
                numbers[cell] = to_float(part[0], decimal) * _scale_between(part[1], first_unit, quantity)
            except ValueError:
                raise InputError(
                    f"{self.source}: line {first_lines[cell]}: {shown(cell)} is no number like the rest of "
                    f"{printable(table.title(column))}. Correct it, or leave it empty."
                ) from None
        return np.array([numbers.get(row.cell(column), np.nan) for row in table.rows]), first_unit

    def _implied_unit(self, series: Series, heading: str) -> Unit:
        """The unit of a column that names none: from the title, the format, or the only one that fits."""
        quantity = series.quantity
        units = {unit.name: unit for unit in quantity.units}
        if self.format.startswith("USGS") and quantity.name == "flow":
            series.notes.append("Flows in this format are cubic feet per second.")
            return units["cfs"]
        if len(self._value_columns) == 1 and (titled := _unit_in_title(self._table.remarks, quantity)):
            series.notes.append(f"The unit, {titled.name}, is taken from the lines around the table.")
            return titled
        unknown_unit = re.search(r"[(\[][^)\]]{2,}[)\]]|\bk?va\b|\bamp|\(a\)|current|volt", plain(heading))
        if not unknown_unit and (name := _usual_unit(series, heading)):
            series.notes.append(
                f"{series.column} names no unit, and is read in {name}. If that is wrong, use {ask('unit')}."
            )
            series.unit_assumed = True
            return units[name]
        or_hours = " For hours of sunshine, give h." * (quantity.name == "ghi")
        raise InputError(
            f"{self.source}: the unit of {series.column} is not clear. "
            f"Give one of {', '.join(units)} with {ask('unit')}.{or_hours}"
        )


@lru_cache(maxsize=64)
def _scale_between(written: str, first: str, quantity: Quantity) -> float:
    """An export may have 950 W in one cell and 1.2 kW in the next. Raises ValueError for unlike units."""
    if not written or (written == first and is_unit(written)):
        return 1
    this, that = find_unit(written, quantity), find_unit(first, quantity)
    if (
        not (this and that and is_unit(written))
        or this.per_step != that.per_step
        or this.offset != that.offset
    ):
        raise ValueError(written)
    return this.scale / that.scale


def _unit_in_title(remarks: list[str], quantity: Quantity) -> Unit | None:
    """Not one that follows a figure: "Load of the 50 kW plant" says nothing of the column."""
    text = re.sub(r"\b\d[\d.,]* ?[A-Za-z]\S*", " ", " ; ".join(remarks))
    unit = find_unit(text, quantity)
    if unit and len(unit.name) == 1 and not re.search(rf"([(\[°]|in |: ){unit.name}\b|[Ww]att", text):
        return None  # a lone letter may be a compass point or an initial
    return unit


def _given_unit(series: Series, given: str | None, stated: Unit | None) -> Unit | None:
    if given is None:
        return None
    if (unit := find_unit(given, series.quantity)) is None:
        choices = ", ".join(unit.name for unit in series.quantity.units)
        raise InputError(
            f"{series.source}: {shown(given)} is no unit of {series.quantity.label}. Use {choices}."
        )
    if stated and stated != unit:
        series.notes.append(f"The file says {stated.name}, but it is read in {unit.name} as asked.")
    return unit


def _usual_unit(series: Series, heading: str) -> str | None:
    """The unit that the trade takes for granted, if the values bear it out. Flows have none."""
    name, hourly = series.quantity.name, series.step_s <= 3600
    if name == "load":
        may_be_energy = series.step_s != 3600 and re.search("energ|consum|usage", plain(heading))
        return "kW" if hourly and not may_be_energy and series.mean <= LARGEST_UNLABELLED_LOAD_KW else None
    if name in ("ghi", "panel") and hourly:
        return "W/m2" if 400 <= series.peak <= 1600 else "kW/m2" if 0.4 <= series.peak <= 1.6 else None
    if name == "sunshine":
        return "h"
    if name == "air":
        return "C" if series.mean < 36 else None
    return "m/s" if name == "wind" and series.mean < 12 else None


def _sunshine_unit(series: Series, unit: Unit) -> Unit:
    """A monthly table's hours are a day's or the month's. No month has as few as a day can."""
    return SUNSHINE.units[0] if series.monthly and series.peak <= 24 else unit


def _monthly_light_unit(series: Series, unit: Unit) -> Unit:
    """A monthly table's "kWh/m2" is as often a day's as the month's. No month is as dark as the best day."""
    daily = next((other for other in series.quantity.units if other.name == f"{unit.name}/day"), None)
    return daily if daily and series.peak * daily.scale <= 500 else unit
