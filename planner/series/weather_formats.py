"""The weather formats with a fixed layout: TMY2, and through pvlib EPW, TMY3 and PVGIS's JSON."""

import csv
import io
import re
from typing import Any, NamedTuple

import numpy as np

from controller.errors import InputError
from controller.textfile import printable
from planner.series.synthetic import Values
from planner.series.tables.grid import Grid, needs_extra
from planner.series.tables.quantities import AIR, GHI, PANEL, WIND, Quantity
from planner.series.tables.stamps import DAY_S, NOMINAL_YEAR, day_s
from planner.series.tables.timeline import YEAR_START_S, Timeline

_TMY3_HEADING = "Date (MM/DD/YYYY)"
_COLUMNS = {"ghi": GHI, "poa_global": PANEL, "temp_air": AIR, "wind_speed": WIND}


class WeatherFile(NamedTuple):
    format: str
    timeline: Timeline
    columns: dict[Quantity, tuple[str, Values]]
    """The heading and the values, in the quantity's own unit."""
    light_shift_s: int = 0
    tilt_deg: float | None = None


def read_weather_format(grid: Grid) -> WeatherFile | None:
    """None if the file is in none of these formats."""
    if grid.tmy2_text:
        return _read_tmy2(grid)
    first_cells = [row.cells[0] for row in grid.rows[:20]]
    if grid.json_text:
        name, start = "PVGIS JSON", 0
    elif {"LOCATION", "DATA PERIODS"} <= set(first_cells):
        name, start = "EPW", first_cells.index("LOCATION")
    elif _TMY3_HEADING in first_cells[1:]:
        name, start = "TMY3", first_cells.index(_TMY3_HEADING, 1) - 1
    else:
        return None
    try:
        from pvlib import iotools
    except ImportError:
        raise needs_extra(grid.source, name) from None
    try:
        return _read(iotools, name, grid._replace(rows=grid.rows[start:]))
    except MemoryError:
        raise
    except Exception as error:  # pvlib and pandas have no one way of refusing a file
        if name == "TMY3":
            return None  # edited, but still a table with headings
        cause = printable(f"{type(error).__name__}: {error}")
        raise InputError(f"{grid.source}: not readable as {name} ({cause}). Download it again.") from None


def _read(iotools: Any, name: str, grid: Grid) -> WeatherFile:
    shift_s, tilt_deg = 0, None
    if name == "EPW":
        frame, about = iotools.read_epw(_as_published(grid))
    elif name == "TMY3":
        # Left in their own years, the stamps that end each month would fall among the next month's.
        frame, about = iotools.read_tmy3(_as_published(grid), coerce_year=NOMINAL_YEAR)
    else:
        read = iotools.read_pvgis_tmy if '"tmy_hourly"' in grid.json_text else iotools.read_pvgis_hourly
        frame, about = read(io.StringIO(grid.json_text), pvgis_format="json")
        mounting = about["inputs"].get("mounting_system", {}).get("fixed", {})
        tilt_deg, about = mounting.get("slope", {}).get("value"), about["inputs"]["location"]
        if "poa_global" not in frame and (parts := [key for key in frame if key.startswith("poa_")]):
            frame["poa_global"] = frame[parts].sum(axis=1)
        if tilt_deg == 0:
            frame = frame.rename(columns={"poa_global": "ghi"})
        shift_s = pvgis_shift_s(about.get("irradiance_time_offset", 0))
    times_s = frame.index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
    offset_h = frame.index[0].utcoffset().total_seconds() / 3600
    if name == "EPW" and about["data_type"] == "ECMWF/ERA":
        offset_h = 0  # PVGIS names a zone in the header, but writes the rows of its UTC table
    if name == "TMY3" and not {"ghi", "temp_air", "wind_speed"} <= set(frame):
        raise KeyError("its headings were changed")
    if name == "TMY3":  # its stamps end their hours
        times_s = YEAR_START_S + (times_s - 3600 - YEAR_START_S) % (365 * DAY_S)
    timeline = Timeline(times_s, frozenset(), name != "TMY3", offset_h)
    columns = {
        kind: (key, frame[key].to_numpy(dtype=float)) for key, kind in _COLUMNS.items() if key in frame
    }
    return WeatherFile(name, timeline, columns, shift_s, tilt_deg)


def _read_tmy2(grid: Grid) -> WeatherFile:
    """By the places in NREL's manual. Hours end at their stamp; air and wind are in tenths."""
    lines = [(number, line.strip('" ,;\t')) for number, line in enumerate(grid.tmy2_text.split("\n"), 1)]
    rows = [(number, line) for number, line in lines if re.match(r"\d{9}", line)]
    zones = (re.match(r"\d{5} .* (-?\d\d?) [NS] +\d+ +\d+ [EW]", line) for _, line in lines[:20])
    if (zone := next(filter(None, zones), None)) is None:
        raise InputError(f"{grid.source}: this TMY2 file has lost its first line. Download it again.")
    figures = []
    for number, line in rows:
        try:
            start_s = day_s(NOMINAL_YEAR, int(line[2:4]), int(line[4:6])) + 3600 * (int(line[6:8]) - 1)
            figures.append((start_s, int(line[16:20]), int(line[66:70]), int(line[94:97])))
        except ValueError:
            raise InputError(
                f"{grid.source}: line {number} is not a TMY2 record. Download it again."
            ) from None
    times_s, light, air, wind = np.array(figures).T
    columns = {
        GHI: ("GHI", light.astype(float)),
        AIR: ("dry bulb", np.where(air == 9999, np.nan, air / 10)),
        WIND: ("wind speed", np.where(wind == 999, np.nan, wind / 10)),
    }
    return WeatherFile("TMY2", Timeline(times_s, frozenset(), False, float(zone[1])), columns)


def pvgis_shift_s(offset_h: float) -> int:
    """PVGIS gives the light at one instant, which stands for the half hour on either side."""
    return round(offset_h * 3600) - 1800


def _as_published(grid: Grid) -> io.StringIO:
    """With commas and decimal points again, whatever a spreadsheet made of it."""
    text = io.StringIO()
    width = len(grid.rows[-1].cells)
    for index, row in enumerate(grid.rows):
        cells = row.cells + [""] * (width - len(row.cells) if index else 0)
        csv.writer(text, lineterminator="\n").writerow(re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", c) for c in cells)
    text.seek(0)
    return text
