"""When each row of a table was measured."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.site.resources import Measured
from controller.validation import shown
from planner.series.tables.grid import Row, ask
from planner.series.tables.header import legend_of
from planner.series.tables.quantities import QUANTITIES, is_named, plain
from planner.series.tables.stamps import (
    DAY_S,
    NOMINAL_YEAR,
    Stamp,
    day_s,
    month_number,
    order_in_heading,
    place_in_text,
    resolve_days,
    split_stamp,
    zone_in_text,
    zone_offset_h,
)
from planner.series.tables.table import Table

Seconds = NDArray[np.int64]

YEAR_START_S = day_s(NOMINAL_YEAR, 1, 1)
_EXCEL_1970 = 25_569
_PARTS = {
    "year": "year|yr|yyyy|annee|ano|jahr",
    "month": "month|mo|mon|mnth|mm|mois|mes|monat",
    "day": "day|dy|dd|jour|dia|tag",
    "day of year": "doy|day of year|julian day",
    "hour": "hour|hr|hh|hours|hour of day|hour ending|heure|hora|stunde",
    "minute": "minute|min|mn",
}
_TIME_HEADING = re.compile(r"date|time|stamp|epoch|fecha|datum|heartbeat|^(africa|america|asia|europe)/")


class Timeline(NamedTuple):
    times_s: Seconds
    """One for each row, as stamped."""
    columns: frozenset[int]
    dated: bool = True
    utc_offset_h: float | None = None
    stamped_at_end: bool = False
    date_order: str = ""


def read_timeline(table: Table, options: Measured) -> Timeline:
    stamps = [column for column, kind in enumerate(table.kinds) if kind == "stamp"]
    parts = _part_columns(table)
    if stamps or "hour" in parts:
        table, stamps = _with_serial_days_as_dates(table, stamps)
    if stamps:
        timeline = _from_stamps(table, stamps, parts, options)
    elif "month" in parts or {"year", "day of year"} <= parts.keys():
        timeline = _from_parts(table, parts)
    else:
        timeline = _from_serial_numbers(table) or _from_position(table, parts, options)
    headings = " ".join(table.headings[column] for column in timeline.columns)
    if len(stamps) == 1 and re.search(r"period ?end|interval ?end|end ?time|\bending\b", plain(headings)):
        timeline = timeline._replace(stamped_at_end=True)
    return _in_stated_zone(table, timeline) if timeline.utc_offset_h is None else timeline


def _in_stated_zone(table: Table, timeline: Timeline) -> Timeline:
    """By the heading of its times, then by that column's legend, then by any remark on time."""
    headings = [table.headings[column] for column in sorted(timeline.columns)]
    if len(headings) > 1 and all(
        split_stamp(cell := table.rows[0].cell(c)) and " " in cell for c in timeline.columns
    ):
        headings = headings[:1]  # the same times in two zones, of which the first is read
    legend = [line for heading in headings for line in legend_of(heading, table.remarks)]
    remarks = [line for line in table.remarks if re.search(r"time|date|zone|\btz\b|utc.offset", line, re.I)]
    is_local = re.search(r"\blocal", plain(" ".join(headings)))
    for text in map(" ".join, (headings, legend, remarks)):
        place, offset_h = place_in_text(text), zone_in_text(text)
        if place and (offset_h != 0 or is_local) and timeline.dated:
            return _without_summer_time(timeline, place)
        if offset_h is not None and (offset_h or not is_local):
            return timeline._replace(utc_offset_h=offset_h)
    return timeline


def _without_summer_time(timeline: Timeline, place: ZoneInfo) -> Timeline:
    hours_s, which = np.unique(timeline.times_s // 3600 * 3600, return_inverse=True)
    offsets = [place.utcoffset(datetime(1970, 1, 1) + timedelta(seconds=at_s)) for at_s in hours_s.tolist()]
    offsets_s = np.array([offset.total_seconds() if offset else 0 for offset in offsets], dtype=np.int64)
    summer_s = (offsets_s - offsets_s.min())[which] * bool(np.ptp(timeline.times_s % DAY_S))
    return timeline._replace(times_s=timeline.times_s - summer_s, utc_offset_h=float(offsets_s.min()) / 3600)


def _wrong(table: Table, row: Row, text: str, what: str) -> InputError:
    return InputError(f"{table.source}: line {row.line}: {shown(text)} is not {what}. Correct or remove it.")


def _part_columns(table: Table) -> dict[str, int]:
    parts: dict[str, int] = {}
    for column, (heading, kind) in enumerate(zip(table.headings, table.kinds, strict=True)):
        word = re.sub(r" ?[(\[].*", "", plain(heading))
        names = [name for name, pattern in _PARTS.items() if re.fullmatch(pattern, word) and kind == "number"]
        for name in ["month"] if kind == "month" else names:
            parts.setdefault(name, column)
    if "hour" not in parts:
        parts.pop("minute", None)  # "Min" is then a minimum
    return parts or ({} if "stamp" in table.kinds else _unheaded_parts(table))


def _unheaded_parts(table: Table) -> dict[str, int]:
    """Year, month and day in neighbouring columns, as gauge records have them."""

    def holds(column: int, pattern: str) -> bool:
        leaves_a_value = "number" in table.kinds[column + 1 :]
        return leaves_a_value and all(re.fullmatch(pattern, row.cell(column)) for row in table.rows[:2000])

    for column in range(len(table.kinds)):
        if holds(column, r"(18|19|20)\d\d") and holds(column + 1, r"0?[1-9]|1[0-2]"):
            parts = {"year": column, "month": column + 1}
            for name, pattern in (("day", r"0?[1-9]|[12]\d|3[01]"), ("hour", r"[01]?\d|2[0-4]")):
                if not holds(column + len(parts), pattern) or not _repeats(table, parts):
                    break
                parts[name] = column + len(parts)
            return parts
    return {}


def _repeats(table: Table, parts: dict[str, int]) -> bool:
    sample = table.rows[:100]
    return len({tuple(row.cell(column) for column in parts.values()) for row in sample}) < len(sample)


def _whole(table: Table, row: Row, parts: dict[str, int], name: str, default: int, most: int = 9999) -> int:
    if name not in parts:
        return default
    cell = row.cell(parts[name])
    if (match := re.fullmatch(r"([0-9]{1,4})(?:[.,]0*)?", cell)) and int(match[1]) <= most:
        return int(match[1])
    if name == "month" and (month := month_number(cell)):
        return month
    raise _wrong(table, row, cell, f"a valid {name}")


def _clock_s(table: Table, parts: dict[str, int]) -> Seconds:
    return np.array(
        [
            3600 * _whole(table, row, parts, "hour", 0, 24) + 60 * _whole(table, row, parts, "minute", 0, 60)
            for row in table.rows
        ]
    )


def _days_from_parts(table: Table, parts: dict[str, int]) -> Seconds:
    dates = [
        (
            _whole(table, row, parts, "year", NOMINAL_YEAR),
            _whole(table, row, parts, "month", 1),
            _whole(table, row, parts, "day", 1),
        )
        for row in table.rows
    ]
    if (NOMINAL_YEAR, 2, 29) in dates and "year" not in parts:
        dates = [(NOMINAL_YEAR - 1, month, day) for _, month, day in dates]
    days = []
    for row, (year, month, day) in zip(table.rows, dates, strict=True):
        later_days = 0 if "month" in parts else _whole(table, row, parts, "day of year", 1, 366) - 1
        try:
            days.append(day_s(year, month, day) + later_days * DAY_S)
        except ValueError:
            raise _wrong(table, row, f"{year}-{month:02}-{day:02}", "a date") from None
    return np.array(days)


def _from_parts(table: Table, parts: dict[str, int]) -> Timeline:
    clock_s = _clock_s(table, parts)
    times_s = _days_from_parts(table, parts) + clock_s
    return Timeline(times_s, frozenset(parts.values()), "year" in parts, None, bool(clock_s.max() >= DAY_S))


def _stamps(table: Table, column: int) -> list[Stamp]:
    stamps = []
    for row in table.rows:
        if (stamp := split_stamp(row.cell(column))) is None:
            raise _wrong(table, row, row.cell(column), "a date or time")
        stamps.append(stamp)
    return stamps


def _from_stamps(table: Table, columns: list[int], parts: dict[str, int], options: Measured) -> Timeline:
    read = [_stamps(table, column) for column in columns[:3]]
    dates = next((stamps for stamps in read if any(stamp.day for stamp in stamps)), None)
    clocks = next((stamps for stamps in read if any(stamp.second for stamp in stamps)), None)
    clock_s = np.array([round(stamp.second or 0) for stamp in clocks]) if clocks else _clock_s(table, parts)
    order = ""
    if dates:
        first_lines: dict[str, int] = {}
        for row, stamp in zip(table.rows, dates, strict=True):
            first_lines.setdefault(stamp.day, row.line)
        stated = order_in_heading(" ".join(table.headings[column] for column in columns))
        days, order = resolve_days(first_lines, options.date_order or stated, table.source)
        days_s = np.array([days[stamp.day] for stamp in dates])
    elif "month" in parts:
        days_s = _days_from_parts(table, parts)
    else:
        days_s = YEAR_START_S + DAY_S * np.cumsum(np.diff(clock_s, prepend=0) < 0)
    offset_h, to_one_zone_s = _zones(table, clocks or read[0], options)
    at_end = bool(clock_s.max() >= DAY_S and clock_s.min() > 0)
    used = frozenset([*columns, *parts.values()])
    return Timeline(
        days_s + clock_s + to_one_zone_s, used, bool(dates) or "year" in parts, offset_h, at_end, order
    )


def _zones(table: Table, stamps: list[Stamp], options: Measured) -> tuple[float | None, Seconds | int]:
    """The first stamp's zone, and what carries each stamp into it."""
    zones = dict.fromkeys(stamp.zone for stamp in stamps if stamp.zone)
    if len(zones) > 3 and all(zone.startswith("-") for zone in zones):
        return None, 0  # 06:00-07:00 is a span, not a zone
    offsets_h = {}
    for zone in zones:
        offset_h = zone_offset_h(zone)
        if (offset_h := options.file_utc_offset_h if offset_h is None else offset_h) is None:
            cure = f"Give its hours ahead of UTC with {ask('file_utc_offset_h')}."
            raise InputError(f"{table.source}: the time zone {shown(zone)} is not clear. {cure}")
        offsets_h[zone] = offset_h
    if not offsets_h:
        return None, 0
    first_h = next(iter(offsets_h.values()))
    return first_h, np.array(
        [round(3600 * (first_h - offsets_h.get(stamp.zone, first_h))) for stamp in stamps]
    )


def _plain_numbers(table: Table, column: int) -> NDArray[np.float64] | None:
    try:
        numbers = np.array([float(row.cell(column).replace(",", ".")) for row in table.rows])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _with_serial_days_as_dates(table: Table, stamps: list[int]) -> tuple[Table, list[int]]:
    """A date column that lost its format in a spreadsheet, beside a column of times that kept theirs."""
    for column, heading in enumerate(table.headings):
        if table.kinds[column] == "number" and re.search("date|fecha|datum", plain(heading)):
            days = _plain_numbers(table, column)
            if days is not None and ((days > 15_000) & (days < 80_000) & (days % 1 == 0)).all():
                dates = (days - _EXCEL_1970).astype(int).astype("datetime64[D]").astype(str).tolist()
                rows = [
                    Row(row.line, [*row.cells[:column], date, *row.cells[column + 1 :]])
                    for row, date in zip(table.rows, dates, strict=True)
                ]
                return replace(table, rows=rows), [column, *stamps]
    return table, stamps


def _from_serial_numbers(table: Table) -> Timeline | None:
    """A date column that lost its format in a spreadsheet, or Unix time."""
    for column, heading in enumerate(table.headings):
        numbers = _plain_numbers(table, column) if _TIME_HEADING.search(plain(heading)) else None
        if numbers is None:
            continue
        for low, high, zero, unit_s, offset_h in (
            (15_000, 80_000, _EXCEL_1970, DAY_S, None),
            (3e8, 5e9, 0, 1, 0.0),
            (3e11, 5e12, 0, 0.001, 0.0),
        ):
            if low < numbers.min() and numbers.max() < high:
                times_s = np.rint((numbers - zero) * unit_s).astype(np.int64)
                return Timeline(times_s, frozenset([column]), True, offset_h)
    return None


def _from_position(table: Table, parts: dict[str, int], options: Measured) -> Timeline:
    """A bare list, such as HOMER's 8,760 lines: it starts at New Year, and its length gives its step."""
    columns = set(parts.values())
    for column in [column for column, kind in enumerate(table.kinds) if kind == "number"][:-1]:
        numbers = _plain_numbers(table, column)
        counts_up = numbers is not None and len(set(np.diff(numbers).round(6))) == 1 and np.ptp(numbers) > 0
        is_measured = any(is_named(table.headings[column], quantity) for quantity in QUANTITIES)
        if (counts_up and not is_measured and not columns) or _TIME_HEADING.search(
            plain(table.headings[column])
        ):
            columns.add(column)
    positions = np.arange(len(table.rows))
    lines = np.array([row.line for row in table.rows]) - table.rows[0].line
    if not (options.step_s or _step_of(len(positions))) and _step_of(lines[-1] + 1):
        positions = lines  # its empty lines are gaps
    count = int(positions[-1]) + 1
    if len(table.kinds) > 1 and (hours := _hours_of_one_day(table)):
        positions, columns = np.array(hours), columns | {0}
    if count == 12 and not options.step_s:
        months_s = np.array([day_s(NOMINAL_YEAR, int(month) + 1, 1) for month in positions])
        return Timeline(months_s, frozenset(columns), dated=False)
    if not (step_s := options.step_s or _step_of(count)):
        raise InputError(
            f"{table.source}: with no dates, {count:,} value(s) make neither a day nor a year. "
            f"Add a column of dates, or give the step with {ask('step_s')}."
        )
    year = NOMINAL_YEAR - 1 if count * step_s == 366 * DAY_S else NOMINAL_YEAR
    return Timeline(
        day_s(year, 1, 1) + np.rint(positions * step_s).astype(np.int64), frozenset(columns), False
    )


def _hours_of_one_day(table: Table) -> list[int] | None:
    """From a first column of 0 to 23, or 1 to 24, or spans such as 6-7. The day may start at any hour."""
    hours = [int(match[0]) for row in table.rows[:25] if (match := re.match(r"[0-9]{1,2}\b", row.cell(0)))]
    if len(table.rows) != 24 or sorted(hours) not in (list(range(24)), list(range(1, 25))):
        return None
    ends_its_hour = min(hours) == 1 and table.rows[0].cell(0).isdigit()
    return [(hour - ends_its_hour) % 24 for hour in hours]


def _step_of(count: int) -> int | None:
    if count == 12:
        return 31 * DAY_S
    for step_s in (DAY_S, 10_800, 3600, 1800, 1200, 900, 600, 300, 60):
        if count * step_s in (365 * DAY_S, 366 * DAY_S) or (count == 24 and step_s == 3600):
            return step_s
    return None
