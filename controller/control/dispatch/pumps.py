"""Deferrable loads run on surplus, and at the end of their window on whatever there is."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from controller.almanac.calendar import month_of
from controller.control.numbers import clamp, held_for_s
from controller.site.base import within_hours
from controller.site.feeders import Deferrable
from controller.snapshot import SECONDS_PER_DAY, Now

_MIN_RUN_S = 300.0
_START_DELAY_S = 15.0


class PumpState(NamedTuple):
    day: int | None = None
    """The day on which the present window opened."""
    delivered_kwh: float = 0.0
    """In this window, with what the store held when it opened."""
    run: bool = False
    must_run: bool = False
    changed_s: float = float("-inf")
    surplus_for_s: float = 0.0
    reason: str = "Waiting for surplus power"
    wants_power: bool = False
    """It is within its hours, and its store is not full."""


Pumps = Mapping[str, PumpState]


@lru_cache(maxsize=4)
def _month(day: int) -> int:
    return month_of(day * SECONDS_PER_DAY)


def _count(pump: Deferrable, state: PumpState, was_on: bool, now: Now, dt_s: float) -> tuple[int, float]:
    day = int((now.local_s - pump.hours[0] * 3600) // SECONDS_PER_DAY)
    delivered_kwh = state.delivered_kwh + (pump.power_kw * dt_s / 3600 if was_on else 0.0)
    if state.day is not None and day != state.day:
        days = abs(day - state.day)
        delivered_kwh = clamp(delivered_kwh - days * pump.daily_kwh, 0.0, pump.store_kwh)
    return day, delivered_kwh


def step_pump(
    pump: Deferrable,
    state: PumpState,
    is_on: bool,
    surplus_kw: float,
    planned: bool | None,
    now: Now,
    dt_s: float,
) -> PumpState:
    """`surplus_kw` is what would be dumped with this pump off. `planned` is a fresh plan's advice."""
    day, delivered_kwh = _count(pump, state, is_on, now, dt_s)
    hour = now.hour
    hours_left = (pump.hours[1] - hour) % 24 or 24.0
    owed_kwh = pump.daily_kwh - delivered_kwh
    surplus_for_s = held_for_s(state.surplus_for_s, surplus_kw >= pump.power_kw * (0.5 if is_on else 1), dt_s)
    settled = now.monotonic_s - state.changed_s >= _MIN_RUN_S
    # Start a little early, and then see it through, so that it does not stop and start at the deadline.
    deadline = 1.1 * owed_kwh / pump.power_kw + dt_s / 3600 >= hours_left or state.must_run

    must_run, full = False, delivered_kwh >= pump.daily_kwh + pump.store_kwh
    resting = now.clock_set and not (_month(day) in pump.months and within_hours(pump.hours, hour))
    if resting:
        run, reason = False, "Outside its hours or its season"
    elif full:
        run, reason = False, "It has had today's energy"
    elif now.clock_set and owed_kwh > 0 and deadline and planned is None:
        run, must_run, reason = True, True, "Running to get today's energy in time"
    elif planned and (state.run or settled):
        run, reason = True, "Running as planned"
    elif not settled:
        run, reason = state.run, state.reason
    elif surplus_for_s >= (dt_s if state.run else _START_DELAY_S) and surplus_for_s > 0:
        run, reason = True, "Running on surplus power"
    else:
        run, reason = False, "Waiting for surplus power"
    changed_s = now.monotonic_s if run != state.run else state.changed_s
    return PumpState(
        day, delivered_kwh, run, must_run, changed_s, surplus_for_s, reason, not (resting or full)
    )


def as_ballast(state: PumpState, now: Now) -> PumpState:
    """It runs at once, to keep a turbine from its overspeed trip, if it can use the power."""
    if state.run or not state.wants_power:
        return state
    return state._replace(run=True, changed_s=now.monotonic_s, reason="Running on surplus power")
