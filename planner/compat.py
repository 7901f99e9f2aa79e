"""Released functions that the kernel no longer uses. Only `controller.compat.table` leads here."""

import numpy as np

from planner.series.synthetic import Values
from planner.simulation.hour import ROUNDING_KW
from planner.simulation.kernel import run_designs
from planner.simulation.kernel_types import Headroom, Hours, Plant, Settings, Tanks


def feeders_on(steps_kw: Values, hour: int, count: int, room: Headroom) -> int:
    """How many of the feeders that can be shed are on, after `count` were."""
    shed_kw = steps_kw[hour, 1:]
    return int(max((shed_kw[:count] <= room.carry_kw).sum(), (shed_kw <= room.restore_kw).sum()))


def run_pumps(
    hours: Hours, tanks: Tanks, hour: int, surplus_kw: float, spare_kw: float
) -> tuple[float, float]:
    """What the pumps draw, and the need that they miss. It moves `tanks.held_kwh` on by an hour."""
    drawn_kw = missed_kwh = 0.0
    for pump, most_kw in enumerate(hours.pump_most_kw[hour]):
        wanted_kwh = (tanks.full_kwh if surplus_kw - drawn_kw >= most_kw else hours.pump_needed_kwh[hour])[
            pump
        ]
        pump_kw = min(wanted_kwh - tanks.held_kwh[pump], most_kw)
        pump_kw *= 0 < pump_kw <= spare_kw - drawn_kw
        left_kwh = tanks.held_kwh[pump] + pump_kw - hours.pump_due_kwh[hour, pump]
        drawn_kw, missed_kwh = drawn_kw + pump_kw, missed_kwh - left_kwh * (left_kwh < -ROUNDING_KW)
        tanks.held_kwh[pump] = max(left_kwh, 0.0)
    return drawn_kw, missed_kwh


def run_year(
    rules: Settings, hours: Hours, tanks: Tanks, plant: Plant, hydro_kw: Values, totals: Values, trace: Values
) -> None:
    """`run_designs`, for one plant."""
    design = np.array([[0.0, *plant[:-1]]])
    run_designs(rules, hours, tanks, design, hydro_kw[None], np.zeros(1), totals[None], trace)
