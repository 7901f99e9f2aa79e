"""Dates and times as people spell them. A time is seconds since 1970 on the file's own clock."""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from controller.errors import InputError
from controller.validation import shown
from planner.series.tables.grid import ask

DAY_S = 86_400
NOMINAL_YEAR = 2001
"""Stands in where a file names no year. It has no leap day, and starts on a Monday."""

_EPOCH = date(1970, 1, 1).toordinal()
# English, French, Spanish, Portuguese and German.
_MONTH_WORDS = (
    "january janvier enero janeiro januar",
    "february février fevrier febrero fevereiro februar",
    "march mars marzo março märz mrz",
    "april avril abril",
    "may mai mayo maio",
    "june juin junio junho juni",
    "july juillet julio julho juli",
    "august août aout agosto",
    "september septembre septiembre setembro",
    "october octobre octubre outubro oktober",
    "november novembre noviembre novembro",
    "december décembre diciembre dezembro dezember",
)
_MONTHS = {
    word[:length]: month
    for month, words in enumerate(_MONTH_WORDS, 1)
    for word in words.split()
    for length in (3, 4, 5, len(word))
    if word[:length] != "jui"
}
_ZONES_H = {"z": 0, "utc": 0, "gmt": 0, "eat": 3, "cat": 2, "wat": 1, "sast": 2, "cet": 1, "cest": 2}
_CLOCK = re.compile(
    r"(?:^|[ T_]|(?<=\d{8}):)(?P<hour>\d{1,2})"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.? ?m))"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>[a-z]{1,4})? ?(?P<offset>[-+]\d\d?(?::?\d\d)?)?$",
    re.I,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d\d )\d\d?\.\d\d(\.\d\d)?$")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[:T _]?(\d\d)(\d\d)?(\d\d)?(Z?)")
_INTERVAL_END = re.compile(r"(?<=[\dZ])/\d{4}-\d\d-\d\dT[\d:.]+Z?$")
"""ISO 8601 writes a step as its start and its end."""
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.I)
_ZONE_IN_TEXT = re.compile(
    r"(?<![a-z])(?:utc|gmt)(?![a-z])(?:[ _]offset)?[ :=]{0,3}([-+] ?\d\d?(?::?\d\d)?)?", re.I
)


class Stamp(NamedTuple):
    day: str
    """The date's own text; empty for a time of day."""
    second: float | None
    zone: str = ""


def month_number(word: str) -> int | None:
    return _MONTHS.get(word.lower().rstrip("."))


def day_s(year: int, month: int, day: int) -> int:
    """Raises ValueError if there is no such day."""
    if not 1700 <= year <= 2200:
        raise ValueError(year)
    return (date(year, month, day).toordinal() - _EPOCH) * DAY_S


def split_stamp(cell: str) -> Stamp | None:
    """The parts of a date, a time of day, or both. None if the cell is neither."""
    if len(cell) > 60:
        return None
    text = " ".join(cell.lstrip("'").split())
    text = _INTERVAL_END.sub("", text)
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]} {compact[2]}:{compact[3] or '00'}:{compact[4] or '00'}{compact[5]}"
    elif dotted := _DOTTED_CLOCK.search(text):
        text = text[: dotted.start()] + dotted[0].replace(".", ":")
    if not (clock := _CLOCK.search(text)):
        return Stamp(text, None) if _readings(text) else None
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    second = hour * 3600 + minute * 60 + float((clock["second"] or "0").replace(",", "."))
    day = text[: clock.start()].rstrip(" ,-").removesuffix(" at")
    if second > DAY_S or minute > 59 or (day and not _readings(day)):
        return None
    return Stamp(day, second, (clock["zone"] or "") + (clock["offset"] or ""))


@lru_cache(maxsize=4096)
def _readings(text: str) -> dict[str, tuple[int, int, int]]:
    """Year, month and day under each order that the spelling allows; "any" if there is no doubt."""
    if compact := re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)", text):
        return {"any": (int(compact[1]), int(compact[2]), int(compact[3]))}
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", _WEEKDAY.sub("", text))
    if re.search(r"[^\w\s,./-]|^-|\d,\d", plain):
        return {}
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", plain)
    figures = [part for part in parts if part.isascii() and part.isdigit()]
    if not 2 <= len(parts) <= 3 or any(len(part) not in (1, 2, 4) for part in figures):
        return {}
    if len(figures) < len(parts):
        months = [month_number(part) for part in parts if part not in figures]
        return _with_month_name(months[0], figures) if len(months) == 1 and months[0] else {}
    if len(parts) == 2:
        year, month = sorted(parts, key=len, reverse=True)
        is_month = len(year) == 4 and len(month) <= 2 and re.search("[-/]", plain)
        return {"any": (int(year), int(month), 1)} if is_month else {}
    first, second, third = map(int, parts)
    if len(parts[0]) == 4:
        return {"any": (first, second, third)}
    orders = {"dmy": (_year(third), second, first), "mdy": (_year(third), first, second)}
    return orders if len(parts[2]) == 4 else {**orders, "ymd": (_year(first), second, third)}


def _with_month_name(month: int, figures: list[str]) -> dict[str, tuple[int, int, int]]:
    first = int(figures[0])
    if len(figures) == 2:
        last = int(figures[1])
        return {"any": (first, month, last) if len(figures[0]) == 4 else (_year(last), month, first)}
    if len(figures[0]) == 4:
        return {"any": (first, month, 1)}
    return {"dmy": (NOMINAL_YEAR, month, first), "ymd": (_year(first), month, 1)}


def _year(number: int) -> int:
    return number if number >= 100 else number + (2000 if number < 50 else 1900)


def resolve_days(first_lines: dict[str, int], order: str | None, source: str) -> tuple[dict[str, int], str]:
    """The start of each day whose text is a key of `first_lines`, and the order in which it was read."""
    spelt = {name for text in first_lines for name in _readings(text)}
    orders: list[str] = [name for name in ("dmy", "mdy", "ymd") if name in spelt] or ["any"]
    readings, failures = {}, []
    for candidate in [order] if order and orders != ["any"] else orders:
        days: dict[str, int] = {}
        for text in first_lines:
            choices = _readings(text)
            try:
                days[text] = day_s(*choices.get("any") or choices[candidate])
            except (ValueError, KeyError):
                failures.append((first_lines[text], text, candidate))
                break
        else:
            readings[candidate] = days
    if not readings:
        line, text, candidate = max(failures)
        how = "" if candidate == "any" else f" in the order {candidate}"
        raise InputError(f"{source}: line {line}: {shown(text)} is not a date{how}. Correct it.")
    readings = {name: days for name, days in readings.items() if _is_series(days)} or readings
    (name, days), *others = readings.items()
    for other, other_days in others:
        if text := next((text for text in days if days[text] != other_days[text]), ""):
            either = " or ".join(f"{_date(found[text]):%d %B %Y}" for found in (days, other_days))
            raise InputError(
                f"{source}: line {first_lines[text]}: {shown(text)} could be {either}. "
                f"Give the order ({name} or {other}) with {ask('date_order')}."
            )
    return days, "" if name == "any" else name


def _date(seconds: int) -> date:
    return date.fromordinal(_EPOCH + seconds // DAY_S)


def _is_series(days_s: dict[str, int]) -> bool:
    """False for a reading whose dates lie over a month apart, or that takes Jan-19, Feb-19 for 19ths."""
    if len(days_s) < 2:
        return True
    gap_days = median(abs(b - a) for a, b in pairwise(days_s.values())) / DAY_S
    has_no_year = all(
        len(re.findall(r"\d+", text)) == 1 and _date(start_s).year == NOMINAL_YEAR
        for text, start_s in days_s.items()
    )
    return gap_days <= (27 if has_no_year else 31)


def order_in_heading(heading: str) -> str | None:
    """As in "Date (MM/DD/YYYY)"."""
    match = re.search(r"\b(d|m|y)\1*[-/.](d|m)\2*[-/.](d|y)\3*\b", heading.lower())
    order = "".join(match.groups()) if match else None
    return order if order in ("dmy", "mdy", "ymd") else None


def zone_offset_h(zone: str) -> float | None:
    """Of "Z", "+03:00", "UTC+3" or "EAT". None for a name that is unknown or stands for several zones."""
    match = re.fullmatch(r"([a-z]*)(?:([-+])(\d\d?):?(\d\d)?)?", zone.lower())
    if not match or not (match[2] or match[1] in _ZONES_H):
        return None
    if not match[2]:
        return _ZONES_H[match[1]]
    offset_h = (int(match[3]) + int(match[4] or 0) / 60) * (-1 if match[2] == "-" else 1)
    return offset_h if -12 <= offset_h <= 14 else None


def zone_in_text(text: str) -> float | None:
    """As in "UTC+3", "(+03:00)" or "Time zone: EAT"."""
    # A file may name the site's zone too, though its data are in another.
    text = text[own.start() :] if (own := re.search(r"\bdata time ?zone", text, re.I)) else text
    text = re.sub(r"(?i)universal time", "UTC", text)
    if match := _ZONE_IN_TEXT.search(text):
        return zone_offset_h(f"utc{(match[1] or '').replace(' ', '')}")
    if match := re.search(
        r"(?:time ?_?zone|\btz)\W{1,4}?([-+]?\d\d?\.\d+|[-+]?\d\d?)(?![\d:/-])", text, re.I
    ):
        return hours if -12 <= (hours := float(match[1])) <= 14 else None
    match = re.search(r"(?:\(|(?:time ?_?zone|\btz)\W{1,4}?)([-+]\d\d?:?\d\d|[a-z]{3,4}\b)", text, re.I)
    return zone_offset_h(match[1]) if match else None


def place_in_text(text: str) -> ZoneInfo | None:
    """A time zone by its place, such as Africa/Addis_Ababa."""
    for name in re.findall(
        r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific)(?:/[A-Z][\w-]+){1,2}", text
    ):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    return None
