"""From a data file to a Series: which column, in which unit, on which clock."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.site.resources import Measured
from controller.textfile import printable
from controller.validation import shown
from planner.series import parts, units
from planner.series.columns import Columns, ask_what_it_holds
from planner.series.publishers import Publisher, meanings_of, publisher_of
from planner.series.series import Series, arrange, convert, without_codes
from planner.series.synthetic import Values
from planner.series.tables import header
from planner.series.tables.grid import ask, read_grid
from planner.series.tables.numbers import DRY_WORDS, decimal_mark, is_missing, split_number, to_float
from planner.series.tables.quantities import (
    GHI,
    LOAD,
    OUTPUTS,
    PV_OUTPUT,
    SUNSHINE,
    WIND,
    Quantity,
    Unit,
    find_unit,
    plain,
)
from planner.series.tables.table import Table, find_table
from planner.series.tables.timeline import Timeline, read_timeline
from planner.series.weather_formats import WeatherFile, read_weather_format

LARGEST_UNLABELLED_LOAD_KW = units.LARGEST_UNLABELLED_LOAD_KW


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
        quantity, columns = self._columns.main(quantities)
        return self._from_columns(quantity, columns, self.options.unit)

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
            columns = self._columns.named(quantity)
            return self._from_columns(quantity, columns[:1], None) if columns else None
        if quantity not in self._weather.columns:
            return None
        heading, raw = self._weather.columns[quantity]
        series = self._series(quantity, heading, raw, [], self._timeline)
        series.unit, series.height_m = quantity.units[0].name, 10 if quantity.name == "wind" else None
        series.tilt_deg = self._weather.tilt_deg if quantity.name == "panel" else None
        convert(series, quantity.units[0])
        return series

    @cached_property
    def _columns(self) -> Columns:
        meanings = meanings_of(self._grid, self._table, self._publisher)
        return Columns(self._table, meanings, self._timeline.columns, self.options)

    def _from_columns(self, quantity: Quantity, columns: list[int], given_unit: str | None) -> Series:
        table, notes = self._table, list(self._table.notes)
        if self._timeline.date_order:
            notes.append(f"Dates are read in the order {self._timeline.date_order}.")
        raw, stated = self._summed(quantity, columns, notes)
        timeline, raw = self._over_meters(raw, notes) if quantity == LOAD else (self._timeline, raw)
        title, heading = (
            " + ".join(map(table.title, columns[:6])) + " + …" * (len(columns) > 6),
            table.headings[columns[0]],
        )
        series = self._series(quantity, printable(title, 200), raw, notes, timeline)
        series.rows = len(table.rows)
        unit = units.given_unit(series, given_unit, stated) or stated or self._implied_unit(series, heading)
        if (
            unit.per_step
            and series.monthly
            and quantity.name in ("ghi", "panel")
            and not given_unit
            and quantity != PV_OUTPUT
        ):
            unit = units.monthly_light_unit(series, unit)
        if quantity == SUNSHINE:
            unit = units.sunshine_unit(series, unit)
        series.unit = unit.name
        convert(series, self._for_each_kw(series, unit) if quantity in OUTPUTS else unit)
        if quantity == WIND:
            series.height_m = header.height_m(heading, table.remarks)
        if quantity.name == "panel":
            series.tilt_deg = header.tilt_deg(heading, table.remarks)
        if quantity == PV_OUTPUT and (
            header.has_losses(table.remarks)
            or self.format not in ("table", "bare list")
            or "/" not in unit.name
        ):
            series.has_losses = True
            notes.append("The system's losses are included in this output.")
        return series

    def _summed(self, quantity: Quantity, columns: list[int], notes: list[str]) -> tuple[Values, Unit | None]:
        """The columns' sum, and the unit that the file states for it."""
        table, read = self._table, []
        for column in columns:
            raw, unit_in_cells = self._numbers(column, quantity)
            texts = [
                unit_in_cells,
                self._columns.meanings[column],
                *header.legend_of(table.headings[column], table.remarks),
            ]
            read.append((raw, next((unit for text in texts if (unit := find_unit(text, quantity))), None)))
        if len(read) == 1:
            return read[0]
        first = read[0][1]
        if len({unit and unit.per_step for _, unit in read}) > 1:
            titles = ", ".join(shown(table.title(column)) for column in columns[:6])
            raise InputError(f"{self.source}: {titles} are not in like units. Name one with {ask('column')}.")
        scaled = [
            without_codes(raw) * (unit.scale / first.scale if unit and first else 1) for raw, unit in read
        ]
        notes.append(f"{len(columns)} columns are added up.")
        whole = quantity != LOAD or parts.are_phases([table.headings[column] for column in columns])
        return np.sum(scaled, axis=0) if whole else parts.summed_meters(scaled, notes), first

    def _over_meters(self, raw: Values, notes: list[str]) -> tuple[Timeline, Values]:
        """Where each row is one meter's reading, the sum of the meters."""
        timeline, column = self._timeline, self._columns.meter_column
        names = [] if column is None else [row.cell(column) for row in self._table.rows]
        if not (names and (found := parts.by_meter(timeline.times_s, names, without_codes(raw)))):
            return timeline, raw
        times_s, meters = found
        which = printable(self._table.title(column or 0))
        notes.append(
            f"The {len(meters)} meters under {which} are added up."
            if len(meters) > 1
            else f"Only the total under {which} is read."
        )
        return timeline._replace(times_s=times_s), parts.summed_meters(meters, notes)

    def _for_each_kw(self, series: Series, unit: Unit) -> Unit:
        """The unit of an output, divided by the rating if it is that of a whole array or turbine."""
        if "/" in unit.name:
            return unit
        if rated_kw := self.options.file_rated_kw or header.rated_kw(self._table.remarks):
            series.notes.append(
                f"The output is that of {rated_kw:g} kW, and is scaled to the design's rating."
            )
            return unit._replace(scale=unit.scale / rated_kw)
        raise InputError(
            f"{self.source}: {series.column} is {series.quantity.label} in {unit.name}, of an unknown "
            f"rating. Give the rating in kW with {ask('file_rated_kw')}."
        )

    def _series(
        self, quantity: Quantity, title: str, raw: Values, notes: list[str], timeline: Timeline
    ) -> Series:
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
        decimal = self.options.decimal or decimal_mark(
            figures, table.separator, self.source, self._publisher.decimal
        )
        numbers: dict[str, float] = {}
        first_unit = next((part[1] for part in parts.values() if part and part[1]), "")
        for cell, part in parts.items():
            try:
                if part is None:
                    raise ValueError(cell)
                numbers[cell] = to_float(part[0], decimal) * units.scale_between(
                    part[1], first_unit, quantity
                )
            except ValueError:
                raise InputError(
                    f"{self.source}: line {first_lines[cell]}: {shown(cell)} is no number like the rest of "
                    f"{printable(table.title(column))}. Correct it, or leave it empty."
                ) from None
        return np.array([numbers.get(row.cell(column), np.nan) for row in table.rows]), first_unit

    def _implied_unit(self, series: Series, heading: str) -> Unit:
        """The unit of a column that names none: from the title, the format, or the only one that fits."""
        quantity = series.quantity
        known = {unit.name: unit for unit in quantity.units}
        if self.format.startswith("USGS") and quantity.name == "flow":
            series.notes.append("Flows in this format are cubic feet per second.")
            return known["cfs"]
        if len(self._columns.of_values) == 1 and (
            titled := units.unit_in_title(self._table.remarks, quantity)
        ):
            series.notes.append(f"The unit, {titled.name}, is taken from the lines around the table.")
            return titled
        unknown_unit = re.search(r"[(\[][^)\]]{2,}[)\]]|\bk?va\b|\bamp|\(a\)|current|volt", plain(heading))
        if quantity in OUTPUTS and self.options.file_rated_kw and not unknown_unit:
            series.notes.append(
                f"{series.column} names no unit, and is read in kW. For another, use {ask('unit')}."
            )
            return known["kW"]
        # Values under 1 may as well be the output of a kW of PV or wind as a speed or kW/m2.
        vague = quantity == WIND or (
            quantity == GHI and heading and not re.search("ghi|radia|insol|global", plain(heading))
        )
        if vague and series.step_s <= 3600 and series.peak <= units.LARGEST_SHARE and not self.options.holds:
            raise ask_what_it_holds(self.source, series.column, [quantity])
        if not unknown_unit and (name := units.usual_unit(series, heading)):
            series.notes.append(
                f"{series.column} names no unit, and is read in {name}. If that is wrong, use {ask('unit')}."
            )
            series.unit_assumed = True
            return known[name]
        or_hours = " For hours of sunshine, give h." * (quantity.name == "ghi")
        raise InputError(
            f"{self.source}: the unit of {series.column} is not clear. "
            f"Give one of {', '.join(known)} with {ask('unit')}.{or_hours}"
        )
