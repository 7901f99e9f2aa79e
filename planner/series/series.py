"""One measured quantity over time, cleaned and in Mebrat's units."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from controller.errors import InputError
from planner.series.synthetic import Values
from planner.series.tables.quantities import Quantity, Unit
from planner.series.tables.stamps import DAY_S
from planner.series.tables.timeline import Seconds, Timeline

MONTH_S = 2_629_800
"""The step reported for monthly values: a twelfth of a mean year."""
LONGEST_RECORD_YEARS = 300
_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, -999999, -32768)
_HIGH_CODES = (99.9, 999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535)


@dataclass(eq=False)
class Series:
    source: str
    format: str
    quantity: Quantity
    column: str
    unit: str
    """As the file has it."""
    rows: int
    starts_s: Seconds
    """When each step begins, in order, on the file's clock."""
    step_s: int
    values: Values
    """NaN where one is missing."""
    dated: bool = True
    utc_offset_h: float | None = None
    """None for the village's own time."""
    shift_s: int = 0
    """How much later than its stamp each step really begins."""
    height_m: float | None = None
    unit_assumed: bool = False
    notes: list[str] = field(default_factory=list)
    tilt_deg: float | None = None
    """Of the plane that its light or PV output is for, if the file says."""
    has_losses: bool = False
    """It is PV output from which the system's losses are known to be taken."""

    @property
    def monthly(self) -> bool:
        return self.step_s == MONTH_S

    @property
    def lengths_s(self) -> Seconds:
        return step_lengths_s(self.starts_s, self.step_s)

    @property
    def mean(self) -> float:
        present = ~np.isnan(self.values)
        return float(np.average(self.values[present], weights=self.lengths_s[present]))

    @property
    def peak(self) -> float:
        return float(np.nanmax(self.values))

    @property
    def missing(self) -> int:
        """Steps with no value, whether or not they have a row."""
        gaps_s = np.diff(self.starts_s)
        skips_leap_day = (gaps_s == self.step_s + DAY_S) & is_leap_day(self.starts_s[1:] - DAY_S)
        absent = (np.rint(gaps_s[~skips_leap_day] / self.step_s) - 1).clip(0).sum()
        return int(absent + np.isnan(self.values).sum())

    def iso(self, seconds: int) -> str:
        zone = None if self.utc_offset_h is None else timezone(timedelta(hours=self.utc_offset_h))
        return (
            (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)).replace(tzinfo=zone).isoformat()
        )


def floor_s(times_s: Seconds, unit: str, later: Seconds | int = 0) -> Seconds:
    """The start of the year ("Y") or month ("M") that holds each time, or of one so many later."""
    periods = times_s.astype("datetime64[s]").astype(f"datetime64[{unit}]").astype(np.int64) + later
    return periods.astype(f"datetime64[{unit}]").astype("datetime64[s]").astype(np.int64)


def month_index(times_s: Seconds) -> Seconds:
    return times_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12


def is_leap_day(times_s: Seconds) -> np.typing.NDArray[np.bool_]:
    return np.asarray((month_index(times_s) == 1) & (times_s - floor_s(times_s, "M") >= 28 * DAY_S))


def step_lengths_s(starts_s: Seconds, step_s: int) -> Seconds:
    if step_s == MONTH_S:
        return floor_s(starts_s, "M", 1) - starts_s
    return np.minimum(np.diff(starts_s, append=starts_s[-1] + step_s), step_s)


def without_codes(raw: Values) -> Values:
    """The values, with NaN for the codes that loggers write in place of one."""
    values = np.where(np.isin(raw, _MISSING_CODES), np.nan, raw)
    high = np.isin(values, _HIGH_CODES)
    others = values[~high & ~np.isnan(values)]
    # 999 is a code in a column of wind speeds, and a measurement in one of sunlight.
    return np.where(high & (values > 2 * others.max()), np.nan, values) if len(others) else values


def arrange(timeline: Timeline, raw: Values, source: str, notes: list[str]) -> tuple[Seconds, int, Values]:
    """The steps' starts in order, the step, and one value for each."""
    times_s = _in_one_year(timeline.times_s)
    if times_s is not timeline.times_s:
        notes.append("Its months come from different years: it is read as one typical year.")
    starts_s, slots = np.unique(times_s, return_inverse=True)
    repeats = len(times_s) - len(starts_s)
    if repeats > max(2, 0.1 * len(times_s)):
        raise InputError(
            f"{source}: {repeats:,} rows repeat an earlier time. "
            "Keep one station's record, and check that the stamps show the hour, with AM or PM if needed."
        )
    if len(starts_s) < 2:
        raise InputError(f"{source}: there is only one time in it. Give at least two rows.")
    if repeats:
        notes.append(f"{repeats} rows repeat an earlier time, and were averaged with it.")
    present = ~np.isnan(raw)
    counts = np.bincount(slots, present)
    values = np.bincount(slots, np.where(present, raw, 0)) / np.where(counts, counts, np.nan)
    gaps_s = np.sort(np.diff(starts_s))
    step_s = int(gaps_s[(len(gaps_s) - 1) // 2])
    if step_s > 31 * DAY_S:
        raise InputError(
            f"{source}: its dates lie too far apart. Check them, and give a step of up to a month."
        )
    if (years := (starts_s[-1] - starts_s[0]) // (366 * DAY_S)) >= LONGEST_RECORD_YEARS:
        raise InputError(
            f"{source}: the record is too long: its dates lie over {years} years apart. "
            f"Check the first and the last, and keep the latest {LONGEST_RECORD_YEARS} years at most."
        )
    if step_s >= 28 * DAY_S:
        return floor_s(starts_s, "M"), MONTH_S, values
    if step_s == DAY_S and len(set(starts_s // DAY_S)) == len(starts_s) and not timeline.stamped_at_end:
        return starts_s // DAY_S * DAY_S, step_s, values  # a reading at 08:00 stands for its day
    return starts_s - (step_s if timeline.stamped_at_end else 0), step_s, values


def _in_one_year(times_s: Seconds) -> Seconds:
    """A typical year's times, moved into the year of its first month. Other times as they are."""
    months = month_index(times_s)
    moved_s = floor_s(floor_s(times_s[:1], "Y"), "M", months) + times_s - floor_s(times_s, "M")
    if months[-1] == 0:  # the stamp that ends December
        moved_s[-1] = floor_s(times_s[:1], "Y", 1)[0]
    jumps = np.abs(np.diff(times_s)) > 300 * DAY_S
    return (
        moved_s if jumps.sum() >= 2 and (np.diff(moved_s) > 0).mean() > 0.99 and months[0] == 0 else times_s
    )


def convert(series: Series, unit: Unit) -> None:
    """Turn the values into the quantity's own unit, and drop those that cannot be true."""
    values, quantity = series.values, series.quantity
    if unit.per_step and quantity.name == "load" and is_running_total(values):
        series.notes.append("The values only ever rise, so they are read as a meter's running total.")
        hours = np.diff(series.starts_s) / 3600
        values = np.append(np.diff(values) / hours, np.nan)
    elif unit.per_step:
        hours = series.lengths_s / 3600 if series.monthly else np.array(series.step_s / 3600)
        values = values / hours
    values = values * unit.scale + unit.offset
    present = int((~np.isnan(values)).sum())
    impossible = (values < quantity.lowest) | (values > quantity.highest)
    if not present or impossible.sum() > 0.2 * present:
        bounds = f"{quantity.lowest:g} to {quantity.highest:g}"
        what = f"lies mostly outside {bounds} {quantity.units[0].name}" if present else "holds no values"
        cure = "Check the column, its sign and its unit."
        raise InputError(f"{series.source}: {series.column}, read in {unit.name}, {what}. {cure}")
    if impossible.any():
        series.notes.append(f"{impossible.sum()} impossible values of {quantity.label} count as missing.")
    values = np.where(impossible, np.nan, values)
    series.values = values if quantity.name == "air" else values.clip(0) + 0.0


def is_running_total(values: Values) -> bool:
    """Whether the values only ever rise, as a meter's register does."""
    rises = np.diff(values[~np.isnan(values)])
    return len(rises) > 24 and bool((rises >= 0).mean() > 0.995 and (rises > 0).mean() > 0.5)
