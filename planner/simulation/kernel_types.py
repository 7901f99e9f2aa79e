"""What the kernel is given, and what its steps hand to each other."""

from typing import NamedTuple

from controller.models.battery import Kinetics
from planner.series.synthetic import Values


class Hours(NamedTuple):
    """What every design faces. The first index is the hour."""

    pv_kw_per_kw: Values
    wind_kw_per_kw: Values
    load_kw: Values
    critical_kw: Values
    steps_kw: Values
    """The load with 0, 1, 2... of the feeders that can be shed switched on, most important first."""
    quiet: Values
    pump_most_kw: Values
    """By pump, as are the next two."""
    pump_needed_kwh: Values
    """What its tank must hold by the end of the hour, for the day's need to be met in time."""
    pump_due_kwh: Values
    """The day's need, in the hour when its window closes."""


class Tanks(NamedTuple):
    full_kwh: Values
    start_kwh: Values
    held_kwh: Values
    """Working space: each thread needs its own."""


class Settings(NamedTuple):
    """Whatever does not depend on the sizes."""

    pv_on_dc: float
    wind_on_dc: float
    load_reserve: float
    pv_reserve: float
    wind_reserve: float
    peak_reserve_kw: float
    kinetics: Kinetics
    one_way_efficiency: float
    charge_per_h: float
    discharge_per_h: float
    taper: float
    """The share of its empty part that the battery can take in an hour."""
    first_soc_pct: float
    min_soc_pct: float
    reserve_soc_pct: float
    max_soc_pct: float
    restore_margin_pct: float
    full_charge_h: float
    inverter_efficiency: float
    start_soc_pct: float
    stop_soc_pct: float
    min_load_ratio: float
    min_run_h: float
    min_rest_h: float
    idle_fuel_l_per_h_kw: float
    fuel_l_per_kwh: float


class Plant(NamedTuple):
    pv_kw: float
    wind_kw: float
    genset_kw: float
    battery_kwh: float
    inverter_kw: float
    cycle_charging: bool
    pct_per_kwh: float


class Bank(NamedTuple):
    """The battery as an hour begins. Limits are at its terminals."""

    stored_kwh: float
    rested_kwh: float
    soc_pct: float
    reserve_soc_pct: float
    full_charge_due: bool
    charge_kw: float
    discharge_kw: float


class Balance(NamedTuple):
    """What the renewables and the battery can do for the AC bus."""

    ac_kw: float
    dc_kw: float
    renewable_kw: float
    battery_can_give_kw: float
    battery_can_take_kw: float
    inverter_low_kw: float
    """With the battery charging as hard as it can."""
    inverter_high_kw: float
    reserve_kw: float
    forms_grid: bool


class Headroom(NamedTuple):
    carry_kw: float
    """The most load that is left switched on."""
    restore_kw: float
    """The most load that is switched back on."""
