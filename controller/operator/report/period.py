"""A day or a month on the village's calendar."""

import re
from calendar import monthrange
from datetime import date, timedelta
from typing import NamedTuple

from controller.errors import InputError
from controller.operator.words import local_time
from controller.snapshot import SECONDS_PER_DAY
from controller.validation import shown

_CURE = "Write a day as 2026-03-14 or a month as 2026-03, or today, yesterday, this-month or last-month."
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})(?:[-/.](\d{1,2}))?", re.ASCII)


class Period(NamedTuple):
    first_day: date
    is_month: bool
    utc_offset_h: float

    @property
    def name(self) -> str:
        return f"{self.first_day:%Y-%m}" if self.is_month else self.first_day.isoformat()

    @property
    def title(self) -> str:
        day = self.first_day
        return f"{day:%B %Y}" if self.is_month else f"{day:%A} {day.day} {day:%B %Y}"

    @property
    def start_s(self) -> float:
        return (self.first_day - date(1970, 1, 1)).days * SECONDS_PER_DAY - self.utc_offset_h * 3600

    @property
    def end_s(self) -> float:
        days = monthrange(self.first_day.year, self.first_day.month)[1] if self.is_month else 1
        return self.start_s + days * SECONDS_PER_DAY

    @property
    def step_s(self) -> int:
        return SECONDS_PER_DAY if self.is_month else 3600


def parse_period(text: str, now_unix_s: float, utc_offset_h: float) -> Period:
    today = local_time(now_unix_s + utc_offset_h * 3600).date()
    this_month = today.replace(day=1)
    named = {
        "today": (today, False),
        "yesterday": (today - timedelta(days=1), False),
        "this-month": (this_month, True),
        "last-month": ((this_month - timedelta(days=1)).replace(day=1), True),
    }
    word = text.strip().lower().replace(" ", "-").replace("_", "-")
    if word in named:
        return Period(*named[word], utc_offset_h)
    if not (found := _YEAR_FIRST.fullmatch(word)):
        raise InputError(f"{shown(text)} is not a day or a month with its year first. {_CURE}")
    try:
        first_day = date(int(found[1]), int(found[2]), int(found[3] or 1))
    except ValueError:
        raise InputError(f"{shown(text)} is not in the calendar. {_CURE}") from None
    if not 1970 <= first_day.year < 3000:
        raise InputError(f"{shown(text)} has a year outside 1970 to 2999. {_CURE}")
    return Period(first_day, found[3] is None, utc_offset_h)
