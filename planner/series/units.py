"""The unit of a column: as given, as its title has it, or as the trade takes for granted."""

import re
from functools import lru_cache

from controller.errors import InputError
from controller.validation import shown
from planner.series.series import Series
from planner.series.tables.quantities import (
    OUTPUTS,
    PV_OUTPUT,
    SUNSHINE,
    Quantity,
    Unit,
    find_unit,
    is_unit,
    plain,
)

LARGEST_UNLABELLED_LOAD_KW = 2000
"""A mean beyond this is no mini-grid's, so the values may well be watts."""
LARGEST_SHARE = 1.2
"""A column that stays under this may be an output for each kW of rating."""


@lru_cache(maxsize=64)
def scale_between(written: str, first: str, quantity: Quantity) -> float:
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


def unit_in_title(remarks: list[str], quantity: Quantity) -> Unit | None:
    """Not one that follows a figure: "Load of the 50 kW plant" says nothing of the column."""
    text = re.sub(r"\b\d[\d.,]* ?[A-Za-z]\S*", " ", " ; ".join(remarks))
    unit = find_unit(text, quantity)
    if unit and len(unit.name) == 1 and not re.search(rf"([(\[°]|in |: ){unit.name}\b|[Ww]att", text):
        return None  # a lone letter may be a compass point or an initial
    return unit


def given_unit(series: Series, given: str | None, stated: Unit | None) -> Unit | None:
    """The one that the user names, with a note if the file names another."""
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


def usual_unit(series: Series, heading: str) -> str | None:
    """The unit that the trade takes for granted, if the values bear it out. Flows have none."""
    name, hourly = series.quantity.name, series.step_s <= 3600
    if name == "load":
        may_be_energy = series.step_s != 3600 and re.search("energ|consum|usage", plain(heading))
        return "kW" if hourly and not may_be_energy and series.mean <= LARGEST_UNLABELLED_LOAD_KW else None
    if series.quantity in OUTPUTS:
        per_kw = "kW/kWp" if series.quantity == PV_OUTPUT else "kW/kW"
        return per_kw if series.peak <= LARGEST_SHARE else "W/kWp" if "ppv1k" in plain(heading) else None
    if name in ("ghi", "panel") and hourly:
        return "W/m2" if 400 <= series.peak <= 1600 else "kW/m2" if 0.4 <= series.peak <= 1.6 else None
    if name == "sunshine":
        return "h"
    if name == "air":
        return "C" if series.mean < 36 else None
    return "m/s" if name == "wind" and series.mean < 12 else None


def sunshine_unit(series: Series, unit: Unit) -> Unit:
    """A monthly table's hours are a day's or the month's. No month has as few as a day can."""
    return SUNSHINE.units[0] if series.monthly and series.peak <= 24 else unit


def monthly_light_unit(series: Series, unit: Unit) -> Unit:
    """A monthly table's "kWh/m2" is as often a day's as the month's. No month is as dark as the best day."""
    daily = next((other for other in series.quantity.units if other.name == f"{unit.name}/day"), None)
    return daily if daily and series.peak * daily.scale <= 500 else unit
