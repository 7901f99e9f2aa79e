"""The question put to the solver, and its answer. Plain numbers, so that they can go to another process."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

Series = Sequence[float]
"""One value for each step."""


class Load(NamedTuple):
    """Feeders that are worth the same, taken together."""

    feeders: tuple[str, ...]
    lost_cost_per_kwh: float
    kw: Series
    crowding_cost_per_kwh: float = 0.0
    """Added for what is shed beyond one feeder's part, so that they go off one at a time."""


class Pump(NamedTuple):
    feeder: str
    lost_cost_per_kwh: float
    most_kw: Series
    """Its power inside its window, and 0 outside."""
    due_kwh: Series
    """A day's energy, in each step that closes a window."""
    most_kwh: float
    """A day's energy and the tank."""
    delivered_kwh: float


class Storage(NamedTuple):
    """The battery and its inverter. Energy is in the cells, and limits are at the terminals."""

    start_kwh: float
    min_kwh: float
    max_kwh: float
    charge_limit_kw: float
    discharge_limit_kw: float
    one_way_efficiency: float
    inverter_kw: float
    inverter_efficiency: float
    wear_cost_per_kwh: float
    end_values: tuple[tuple[float, float], ...]
    """The worth of what is left at the end: layers of (kWh, price) from empty up, at falling prices."""
    taper_per_h: float = 0.0
    """Near full it takes only this share of its empty part in an hour. 0 for no taper."""
    reserve_kwh: float = 0.0
    reserve_cost_per_kwh: float = 0.0
    """For each kWh drawn from below the reserve."""
    cushion_kwh: Series = ()
    """Above the reserve, at the end of each step."""
    cushion_cost_per_kwh_h: float = 0.0
    """For each hour that a kWh of the cushion against forecast error is missing."""
    charger_kw: float = inf
    """The most that the inverter takes from the AC side, where that is less than its rating."""


class Engine(NamedTuple):
    min_kw: float
    rated_kw: float
    running_cost_per_h: float
    cost_per_kwh: float
    start_cost: float
    running: bool = False
    min_run_h: float = 0.0
    min_rest_h: float = 0.0
    fixed: Sequence[bool | None] = ()
    """For each step, whether it must run or must not; None leaves it to the solver."""
    standby_value_per_h: Series = ()
    """What it is worth as operating reserve."""


class Problem(NamedTuple):
    steps_h: Series
    ac_kw: Series
    """Renewable power available on the AC bus."""
    dc_kw: Series
    """And at the battery's terminals."""
    loads: tuple[Load, ...]
    """In the order in which they are shed, if there are whole steps."""
    pumps: tuple[Pump, ...] = ()
    storage: Storage | None = None
    engine: Engine | None = None
    whole_steps: int = 0
    """For this many steps the genset and each feeder are on or off. Later they may share a step."""
    discount_per_h: float = 0.0
    """Makes a later shortage cheaper than an early one: it may never come."""


class Schedule(NamedTuple):
    cost: float
    running: Series
    """The share of each step in which the genset runs."""
    starts: Series
    genset_kw: Series
    """The mean over the step."""
    stored_kwh: Series
    """At the end of the step."""
    discharge_kw: Series
    shed_kw: tuple[Series, ...]
    """For each load."""
    pump_kw: tuple[Series, ...]
    pump_short_kwh: tuple[Series, ...]
