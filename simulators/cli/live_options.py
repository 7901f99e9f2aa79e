"""The options that `demo` and `sim` share: when the village's day starts, and how fast it runs."""

import math
import re
from datetime import date
from typing import Annotated

import typer

from controller.errors import InputError
from controller.snapshot import SECONDS_PER_DAY
from controller.textfile import printable

MAX_SPEED = 1000

DurationOption = Annotated[
    float | None, typer.Option(metavar="S", help="Stop after this many seconds.", show_default="until Ctrl-C")
]
SpeedOption = Annotated[
    float,
    typer.Option(help="Run the sun, river, demand and battery this much faster. Frequency is not hurried."),
]
SeedOption = Annotated[int, typer.Option(min=0, help="Chooses the weather and the noise.")]
MotorOption = Annotated[bool, typer.Option(help="Start the village's mill soon, to watch the frequency dip.")]


def check_pace(duration_s: float | None, speed: float) -> None:
    if duration_s is not None and not 0 < duration_s < math.inf:
        raise InputError(f"--duration: {duration_s:g} is not a length of time. Give seconds, such as 15.")
    if not 1 <= speed <= MAX_SPEED:
        raise InputError(
            f"--speed: {speed:g} is out of range. Give 1 to {MAX_SPEED}; at 60 an hour takes a minute."
        )


def midnight_s(text: str, this_year: int) -> float:
    """The start of the day "MM-DD" or "YYYY-MM-DD", in local seconds."""
    found = re.fullmatch(r"(?:(\d{4})[-/.])?(\d\d?)[-/.](\d\d?)", text.strip())
    try:
        if found is None:
            raise ValueError
        month, day = int(found[2]), int(found[3])
        year = int(found[1] or (this_year // 4 * 4 if (month, day) == (2, 29) else this_year))
        if not 1970 <= year <= 2200:
            raise ValueError
        return float((date(year, month, day) - date(1970, 1, 1)).days * SECONDS_PER_DAY)
    except ValueError:
        raise InputError(f'--date: "{printable(text)}" is not a date. Write MM-DD, such as 02-15.') from None


def time_of_day_s(text: str) -> float:
    """Seconds since midnight of "18", "18.5" or "18:30"."""
    found = re.fullmatch(r"(\d\d?)(?::([0-5]\d)|(\.\d{1,9}))?", text.strip())
    if found is None or int(found[1]) > 23:
        raise InputError(
            f'--hour: "{printable(text)}" is not a time of day. Write 0 to 23, or such as 18:30.'
        )
    return (int(found[1]) + float(found[3] or 0)) * 3600 + int(found[2] or 0) * 60
