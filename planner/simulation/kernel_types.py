"""What the kernel is given, and what its steps hand to each other."""

from math import inf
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
    """Not used: the kernel keeps each design's tanks in its own working space."""


class GensetChoice(NamedTuple):
    """A genset, or several in parallel, that can be chosen for an hour."""

    share: float
    """Of the design's genset rating."""
    idle_l_per_h_kw: float
    l_per_kwh: float


class Layout(NamedTuple):
    """How the turbine and the gensets are connected, where that is not all in parallel."""

    switched: bool = False
    """If false, nothing else here is read."""
    hydro_on_input: bool = False
    genset_on_input: bool = False
    one_at_a_time: bool = False
    """The turbine is disconnected while a genset runs."""
    input_switches: bool = False
    """The inverter cannot add battery power to its input."""
    input_limit_kw: float = inf
    input_limit_share: float = 1.0
    """Of the inverter's rating. The lower limit holds."""
    choices: tuple[GensetChoice, GensetChoice, GensetChoice] = (GensetChoice(1.0, 0.0, 0.0),) * 3
    """The smallest first."""
    first_choice: float = 0.0
    """With fewer than three choices, those before this number only fill their places."""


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
    hydro_on_dc: float = 0.0
    charger_share: float = 1.0
    """The most that the inverter takes from the AC side, against its rating."""
    layout: Layout = Layout()
    most_shortage_kwh: float = inf
    """A design whose shortage passes this may be stopped early. Its totals then cover part of the year."""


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


class Weather(NamedTuple):
    """What one design's sources could give in an hour."""

    hydro_kw: float
    pv_kw: float
    wind_kw: float


class Demand(NamedTuple):
    load_kw: float
    critical_kw: float
    quiet: bool


class Supply(NamedTuple):
    """The sources that run in an hour."""

    balance: Balance
    running: bool
    genset_kw: float
    """The rating that can be used."""
    choice: float
    """The number of the `GensetChoice`."""
    unused_hydro_kw: float
    """What the turbine burns in its ballast, because it is disconnected or beyond the input limit."""


class Sharing(NamedTuple):
    inverter_kw: float
    charge_kw: float
    drawn_kw: float
    """From the battery's store."""
    excess_kw: float
