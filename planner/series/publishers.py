"""What the lines around a table say of who published it, and so of its place and its clock."""

import re
from typing import NamedTuple

from planner.series.tables.grid import Grid
from planner.series.tables.header import decimal_mark
from planner.series.tables.table import Table
from planner.series.weather_formats import pvgis_shift_s

_TMY3_STATION = r"^\d{6} .* [A-Z]{2} (-?1?\d(?:[.,]\d+)?)(?: -?[\d.,]+){3}$"
_ANYONE = ("table", "bare list", "Offgridders")
_OWN_WORDS = {
    "Renewables.ninja solar": {
        "electricity": "PV output",
        "irradiance_direct": "on the panel",
        "irradiance_diffuse": "on the panel",
    },
    "Renewables.ninja wind": {"electricity": "wind output"},
    "Offgridders": {"solargen": "PV output (kW/kWp)", "wind": "output (kW/kW)"},
    "PVWatts": {"beam irradiance": "normal"},
    "PVGIS": {"p": "PV output"},
}


class Publisher(NamedTuple):
    format: str
    utc_offset_h: float | None = None
    light_shift_s: int = 0
    """How much later than its stamp an hour of sunlight really begins."""
    decimal: str | None = None
    """Its decimal mark, for numbers that could be read two ways."""


def publisher_of(grid: Grid, table: Table) -> Publisher:
    """All that are known write a decimal point, whatever separates their columns."""
    found = _publisher(grid, table)
    return found._replace(decimal=decimal_mark(table.remarks) or (None if found.format in _ANYONE else "."))


def meanings_of(grid: Grid, table: Table, publisher: Publisher) -> list[str]:
    """Each heading, with what its publisher or its legend adds to it, in the usual words."""
    own = _OWN_WORDS.get(publisher.format, {})
    facts = _facts_in_first_rows(grid)
    return [
        " ".join(
            filter(
                None, (heading, own.get(name.partition(" (")[0]), _in_brackets(facts.get(f"{name} units")))
            )
        )
        for heading in table.headings
        for name in [heading.lower()]
    ]


def _in_brackets(unit: str | None) -> str | None:
    return unit and f"({unit})"


def _facts_in_first_rows(grid: Grid) -> dict[str, str]:
    """NSRDB and Open-Meteo name their facts in one row, and give them in the next."""
    for at, names in enumerate(grid.rows[:6]):
        keys = [cell.lower() for cell in names.cells]
        if {"location id", "utc_offset_seconds"} & set(keys):
            figures = (
                row.cells
                for row in grid.rows[at + 1 : at + 3]
                if any(cell[:1].isdigit() for cell in row.cells)
            )
            return dict(zip(keys, next(figures, ()), strict=False))
    return {}


def _publisher(grid: Grid, table: Table) -> Publisher:
    def remark(pattern: str) -> str:
        return next((match[1] for line in table.remarks if (match := re.search(pattern, line, re.I))), "")

    if remark("(NASA/POWER)"):
        longitude = _number(remark(r"Longitude[^\d-]{0,25}(-?\d+(?:[.,]\d+)?)"))
        in_solar_time = longitude is not None and abs(longitude) <= 180 and remark(r"\bin (LST)")
        return Publisher("NASA POWER", round((longitude or 0) / 15) if in_solar_time else None)
    if remark(r"(PVGIS \(c\)|Latitude \(decimal degrees\))"):
        offset_h = _number(remark(r"Time Offset \(h\): *(-?\d(?:[., ]\d+)?)"))
        return Publisher("PVGIS", 0, pvgis_shift_s(offset_h or 0))
    if station_zone := remark(_TMY3_STATION):
        return Publisher("table", _number(station_zone))
    if kind := remark(r"Renewables\.ninja (Solar|Wind|Weather)"):
        first = next((heading for heading in table.headings if "time" in heading.lower()), "")
        return Publisher(f"Renewables.ninja {kind.lower()}", 0 if first.lower() == "time" else None)
    if remark("(GRDC)"):
        return Publisher("GRDC")
    if remark("(PVWatts)"):
        return Publisher("PVWatts")
    if {"solargen", "demand"} <= {heading.lower() for heading in table.headings}:
        return Publisher("Offgridders")
    facts = _facts_in_first_rows(grid)
    if (
        "location id" in facts
        and (zone_h := _number(facts.get("time zone", ""))) is not None
        and abs(zone_h) <= 14
    ):
        is_instant = facts.get("source", "").upper() == "NSRDB" and "minute" in map(str.lower, table.headings)
        return Publisher("SAM CSV (NSRDB)", zone_h, -1800 if is_instant else 0)
    if (zone_s := _number(facts.get("utc_offset_seconds", ""))) is not None and abs(zone_s) <= 14 * 3600:
        return Publisher("Open-Meteo", zone_s / 3600, -3600)  # its sunlight is the mean of the hour before
    if re.fullmatch(r"\d{7,8} \d{4} \d\d? \d\d? \S+ [APM](:\S+)?", " ".join(table.rows[0].cells)):
        return Publisher("USGS daily flow (CAMELS)")
    return Publisher("table" if len(table.kinds) - table.kinds.count("empty") > 1 else "bare list")


def _number(text: str) -> float | None:
    return float(re.sub("[, ]", ".", text)) if re.fullmatch(r"-?[0-9]{1,9}([., ][0-9]+)?", text) else None
