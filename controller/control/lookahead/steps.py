"""Time cut into steps, so that nothing in the site file changes within one."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import ceil

from controller.almanac.calendar import month_of
from controller.models.demand import span_h
from controller.site.feeders import Deferrable
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY


def step_edges(site: Site, start_s: float, end_s: float, step_s: float, grid_s: float = 1.0) -> list[float]:
    """Every `step_s`, and at each end of a pump's window or the quiet hours, to the nearest `grid_s`."""
    spans = [feeder.deferrable.hours for feeder in site.feeders.values() if feeder.deferrable]
    spans.append(site.control.genset.quiet_hours or (0, 24))
    marks_s = {round(hour * 3600 / grid_s) * grid_s for span in spans for hour in span}
    inner = {index * step_s for index in range(ceil(start_s / step_s), ceil(end_s / step_s))}
    inner.update(day * SECONDS_PER_DAY + mark_s for day in _days(start_s, end_s) for mark_s in marks_s)
    return [start_s, *sorted(edge_s for edge_s in inner if start_s < edge_s < end_s), end_s]


def _days(start_s: float, end_s: float) -> Iterable[int]:
    return range(int(start_s // SECONDS_PER_DAY) - 1, int(end_s // SECONDS_PER_DAY) + 1)


def steps_h(edges_s: Sequence[float]) -> list[float]:
    """The length of each step between these times."""
    return [(end_s - start_s) / 3600 for start_s, end_s in pairwise(edges_s)]


def pump_windows(
    pump: Deferrable, edges_s: Sequence[float], owed_from_s: float
) -> tuple[list[float], list[float]]:
    """For each step, the power that the pump may draw and the energy that falls due as the step ends.

    Nothing is owed for a window that opened before `owed_from_s`, or that closes after the last step.
    """
    middles_s = [(start_s + end_s) / 2 for start_s, end_s in pairwise(edges_s)]
    most_kw, due_kwh = [0.0] * len(middles_s), [0.0] * len(middles_s)
    for day in _days(edges_s[0], edges_s[-1]):
        opens_s = day * SECONDS_PER_DAY + pump.hours[0] * 3600
        closes_s = opens_s + span_h(pump.hours) * 3600
        first, last = bisect_left(middles_s, opens_s), bisect_left(middles_s, closes_s)
        if first < last and month_of(day * SECONDS_PER_DAY) in pump.months:
            most_kw[first:last] = [pump.power_kw] * (last - first)
            if opens_s >= owed_from_s and closes_s <= edges_s[-1]:
                due_kwh[last - 1] = pump.daily_kwh
    return most_kw, due_kwh
