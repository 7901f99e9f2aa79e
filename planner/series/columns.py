"""Which columns of a table hold a quantity. When that is not clear, the user is asked."""

import re
from collections.abc import Sequence
from functools import cached_property

from controller.errors import InputError
from controller.site.resources import Measured
from controller.validation import shown, suggestion
from planner.series import parts
from planner.series.tables import header
from planner.series.tables.grid import ask
from planner.series.tables.quantities import (
    GHI,
    LOAD,
    OUTPUTS,
    PANEL,
    PV_OUTPUT,
    QUANTITIES,
    WIND,
    WIND_OUTPUT,
    Quantity,
    find_unit,
    is_named,
    is_ruled_out,
    plain,
)
from planner.series.tables.table import Table, counts_rows

HELD = {
    "level-light": GHI,
    "panel-light": PANEL,
    "pv-output": PV_OUTPUT,
    "wind-speed": WIND,
    "wind-output": WIND_OUTPUT,
}
"""By the answers to `holds`."""
_SAYS_NOTHING = r"|(values?|valeurs?|valor|wert|data|mean|avg|average|series|column|speed|\d+)\b.*"
_LEVEL = r"\bghi\b|horizontal|level|\(h\)|allsky"


def ask_what_it_holds(source: str, title: str, quantities: Sequence[Quantity]) -> InputError:
    """For a column that could be a resource or an output."""
    choices = list(HELD)[3:] if quantities[0] in (WIND, WIND_OUTPUT) else list(HELD)[:3]
    return InputError(
        f"{source}: it is not clear what {title} is: it could be the output of a plant. "
        f"Give {', '.join(choices[:-1])} or {choices[-1]} with {ask('holds')}."
    )


class Columns:
    """`meanings` are the table's headings, with whatever their publisher adds to them."""

    def __init__(
        self, table: Table, meanings: list[str], of_times: frozenset[int], options: Measured
    ) -> None:
        self._table, self.meanings, self._of_times, self._options = table, meanings, of_times, options

    @cached_property
    def meter_column(self) -> int | None:
        column = parts.meter_column(self._table, self._of_times)
        # A column of numbers headed "Meter" holds its readings, unless another column does.
        others = [
            c
            for c, kind in enumerate(self._table.kinds)
            if kind == "number" and c != column and c not in self._of_times
        ]
        return column if others else None

    @cached_property
    def of_values(self) -> list[int]:
        """Without the times, a row counter, or the number of a station or a meter."""
        table = self._table
        columns = [c for c, kind in enumerate(table.kinds) if kind == "number" and c not in self._of_times]
        # A station's number stands before the date, and never changes.
        first_time = min(self._of_times, default=0)
        return [
            column
            for column in columns
            if (column > first_time or len({row.cell(column) for row in table.rows}) > 1)
            and not (column == self.meter_column or self._is_counter(column))
        ] or columns

    def _is_counter(self, column: int) -> bool:
        heading = plain(self._table.headings[column])
        return (
            bool(re.fullmatch(r"|#|index|unnamed.*|row|no\.?|id", heading))
            and not any(self._table.rows[0].cells[:column])
            and counts_rows(self._table.rows, column)
        )

    def named(self, quantity: Quantity) -> list[int]:
        """The columns whose headings say that they hold it."""
        return [column for column in self.of_values if is_named(self.meanings[column], quantity)]

    def main(self, quantities: Sequence[Quantity]) -> tuple[Quantity, list[int]]:
        """The first of these quantities that the table holds, and the columns whose sum it is."""
        options = self._options
        chosen = None if options.column is None else self._chosen(options.column)
        if options.holds:
            if HELD[options.holds] not in quantities:
                raise InputError(
                    f"{self._table.source}: {options.holds} is no {quantities[0].label}. Remove holds."
                )
            quantities = [HELD[options.holds]]
        quantity, columns = self._find(quantities, chosen[:1] if chosen else self.of_values, bool(chosen))
        columns = chosen or columns
        return quantity if options.holds else self._on_its_plane(quantity, columns, quantities), columns

    def _on_its_plane(
        self, quantity: Quantity, columns: list[int], quantities: Sequence[Quantity]
    ) -> Quantity:
        """A tilt that the file states holds for any light that is not said to be on level ground."""
        heading = self.meanings[columns[0]]
        if quantity not in (GHI, PANEL) or PANEL not in quantities or re.search(_LEVEL, plain(heading)):
            return quantity
        if (tilt_deg := header.tilt_deg(heading, self._table.remarks)) is not None:
            return PANEL if tilt_deg else GHI
        said = [
            *header.legend_of(heading, self._table.remarks),
            *(self._table.remarks[:5] if len(self.of_values) == 1 else ()),
        ]
        return PANEL if any(is_named(line, PANEL) for line in said) else quantity

    def _find(
        self, quantities: Sequence[Quantity], columns: list[int], chosen: bool
    ) -> tuple[Quantity, list[int]]:
        for quantity in quantities:
            named = [column for column in columns if is_named(self.meanings[column], quantity)]
            with_unit = [column for column in columns if self._has_unit_of(column, quantity)]
            found = [column for column in named if column in with_unit] or named or with_unit
            if len(found) == 1 and (named or quantity not in (GHI, PANEL) or not self._light_parts(columns)):
                return quantity, found
            if quantity == LOAD and (
                summed := parts.load_parts({c: self.meanings[c] for c in found or columns})
            ):
                return quantity, summed
            if not named and quantity in (GHI, PANEL) and (light := self._light_parts(columns)):
                if not (quantity == GHI and light[1] and PANEL in quantities):
                    return quantity, light[0]
            elif found:
                return self._unclear(quantities, found)
            elif not chosen and (spoilt := self._spoilt(quantity)):
                return quantity, spoilt[:1]  # reading it will name the cell
        if len(columns) == 1 and (chosen or self._options.holds or not self._is_other(columns[0])):
            return self._only_column(quantities, columns[0], chosen), columns
        return self._unclear(quantities, columns)

    def _light_parts(self, columns: list[int]) -> tuple[list[int], bool] | None:
        return parts.light_parts({column: self.meanings[column] for column in columns})

    def _unclear(self, quantities: Sequence[Quantity], columns: list[int]) -> tuple[Quantity, list[int]]:
        titles = ", ".join(shown(self._table.title(column)) for column in columns[:20]) or "none"
        adding = " To add several, put + between them." * (quantities[0] == LOAD and len(columns) > 1)
        raise InputError(
            f"{self._table.source}: it is not clear which column is the {quantities[0].label} "
            f"(found: {titles}). Name it with {ask('column')}.{adding}"
        )

    def _only_column(self, quantities: Sequence[Quantity], column: int, chosen: bool) -> Quantity:
        """What a column is that has neither the name nor the unit of any of these quantities."""
        heading, options = self.meanings[column], self._options
        fitting = [kind for kind in quantities if find_unit(options.unit or "", kind)]
        titled = [kind for kind in quantities if is_named(" ".join(self._table.remarks[:3]), kind)]
        if quantities[0] in HELD.values() and not (options.holds or fitting):
            if (
                quantities[0] == GHI
                and re.search(r"direct|diffus|beam|\bd[nh]i\b", plain(heading))
                and not chosen
            ):
                raise InputError(
                    f"{self._table.source}: {shown(heading)} is only a part of the sunlight. "
                    "Give a file with the global light, or with its beam and diffuse parts on one plane."
                )
            if not (titled or re.fullmatch(_SAYS_NOTHING, plain(heading))):
                raise ask_what_it_holds(self._table.source, shown(heading), quantities)
        return (fitting or titled or quantities)[0]

    def _spoilt(self, quantity: Quantity) -> list[int]:
        """Those named for the quantity that hold figures with something unreadable after them."""
        table = self._table
        return [
            column
            for column, kind in enumerate(table.kinds)
            if kind == "text"
            and is_named(self.meanings[column], quantity)
            and table.rows[0].cell(column)[:1].isdigit()
        ]

    def _has_unit_of(self, column: int, quantity: Quantity) -> bool:
        heading = self.meanings[column]
        if is_ruled_out(heading, quantity) or (self._is_other(column) and not is_named(heading, quantity)):
            return False
        unit = find_unit(heading, quantity)
        # Any power is in kW. Only a unit for each kW of rating marks an output.
        return unit is not None and (quantity not in OUTPUTS or "/" in unit.name)

    def _is_other(self, column: int) -> bool:
        return any(is_named(self.meanings[column], quantity) for quantity in QUANTITIES)

    def _chosen(self, wanted: str | int) -> list[int]:
        is_heading = plain(str(wanted)) in map(plain, self._table.headings)
        names = (
            [wanted]
            if isinstance(wanted, int) or is_heading
            else [name.strip() for name in wanted.split("+")]
        )
        columns = list(dict.fromkeys(map(self._chosen_column, names)))
        if len(self._table.headings) > 1 and any(self._is_counter(column) for column in columns):
            cure = f"Name the next with {ask('column')}."
            raise InputError(f"{self._table.source}: column 1 only counts the rows. {cure}")
        return columns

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
        if f"series {name}" in headings:
            return headings.index(f"series {name}")
        cure = suggestion(str(wanted), filter(None, self._table.headings)) or f"Give 1 to {len(headings)}."
        raise InputError(f"{self._table.source}: there is no column {shown(wanted)}. {cure}")
