"""The 365-day year on which the models run. Months and days count from 1."""

from datetime import date
from itertools import accumulate

DAYS_IN_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
DAYS_BEFORE_MONTH = (0, *accumulate(DAYS_IN_MONTH[:-1]))
MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
HOURS_PER_YEAR = 8760

_EPOCH = date(1970, 1, 1).toordinal()


def _date(local_s: float) -> date:
    return date.fromordinal(_EPOCH + int(local_s // 86_400))


def month_of(local_s: float) -> int:
    return _date(local_s).month


def day_of_year(local_s: float) -> int:
    """1 to 365. A leap day repeats 28 February."""
    today = _date(local_s)
    return DAYS_BEFORE_MONTH[today.month - 1] + min(today.day, DAYS_IN_MONTH[today.month - 1])


def hour_of_year(local_s: float) -> float:
    """Hours since New Year, 0 to 8760. Its whole part indexes an hourly year."""
    return (day_of_year(local_s) - 1) * 24 + local_s % 86_400 / 3600


def yearly_mean(monthly: tuple[float, ...]) -> float:
    return sum(value * days for value, days in zip(monthly, DAYS_IN_MONTH, strict=True)) / 365
