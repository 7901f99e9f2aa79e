"""What the lines around a table say of who published it, and so of its place and its clock."""

import re
from typing import NamedTuple

from planner.series.tables.grid import Grid
from planner.series.tables.table import Table
from planner.series.weather_formats import pvgis_shift_s

_TMY3_STATION = r"^\d{6} .* [A-Z]{2} (-?1?\d(?:[.,]\d+)?)(?: -?[\d.,]+){3}$"


class Publisher(NamedTuple):
    format: str
    utc_offset_h: float | None = None
    light_shift_s: int = 0
    """How much later than its stamp an hour of sunlight really begins."""


def publisher_of(grid: Grid, table: Table) -> Publisher:
    def remark(pattern: str) -> str:
        return next((match[1] for line in table.remarks if (match := re.search(pattern, line))), "")

    if remark("(NASA/POWER)"):
        longitude = _number(remark(r"Longitude[^\d-]{0,25}(-?\d+(?:[.,]\d+)?)"))
        in_solar_time = longitude is not None and abs(longitude) <= 180 and remark(r"\bin (LST)")
        return Publisher("NASA POWER", round((longitude or 0) / 15) if in_solar_time else None)
    if remark(r"(PVGIS \(c\)|Latitude \(decimal degrees\))"):
        offset_h = _number(remark(r"Time Offset \(h\): *(-?\d(?:[., ]\d+)?)"))
        return Publisher("PVGIS", 0, pvgis_shift_s(offset_h or 0))
    if station_zone := remark(_TMY3_STATION):
        return Publisher("table", _number(station_zone))
    # These two name their facts in the first row, and give them in the second.
    facts = dict(zip(*(row.cells for row in grid.rows[:2]), strict=False)) if len(grid.rows) > 2 else {}
    if (
        "Location ID" in facts
        and (zone_h := _number(facts.get("Time Zone", ""))) is not None
        and abs(zone_h) <= 14
    ):
        is_instant = facts.get("Source") == "NSRDB" and "Minute" in table.headings
        return Publisher("SAM CSV (NSRDB)", zone_h, -1800 if is_instant else 0)
    if (zone_s := _number(facts.get("utc_offset_seconds", ""))) is not None and abs(zone_s) <= 14 * 3600:
        return Publisher("Open-Meteo", zone_s / 3600, -3600)  # its sunlight is the mean of the hour before
    if re.fullmatch(r"\d{7,8} \d{4} \d\d? \d\d? \S+ [APM](:\S+)?", " ".join(table.rows[0].cells)):
        return Publisher("USGS daily flow (CAMELS)")
    return Publisher("table" if len(table.kinds) - table.kinds.count("empty") > 1 else "bare list")


def _number(text: str) -> float | None:
    return float(re.sub("[, ]", ".", text)) if re.fullmatch(r"-?[0-9]{1,9}([., ][0-9]+)?", text) else None
