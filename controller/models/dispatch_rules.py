"""The dispatch rules that the live controller and the planner share.

They take and give plain numbers, so that the planner can compile them as they stand.
Load following and cycle charging are HOMER's strategies of those names.
"""

from controller.models.inverter import most_output_kw


def operating_reserve_kw(
    load_kw: float, pv_kw: float, wind_kw: float, load_share: float, pv_share: float, wind_share: float
) -> float:
    """Spare capacity to cover a rise in load or a lull in sun and wind. Hydro needs none."""
    return load_share * load_kw + pv_share * pv_kw + wind_share * wind_kw


def genset_needed(net_load_kw: float, reserve_kw: float, battery_can_give_kw: float) -> bool:
    """Whether the battery falls short of the load that renewables leave, with its reserve."""
    return net_load_kw + reserve_kw > battery_can_give_kw


def keeps_charging(cycle_charging: bool, soc_pct: float, stop_soc_pct: float, net_load_kw: float) -> bool:
    """Under cycle charging a running genset stays on to its setpoint, unless renewables cover the load."""
    return cycle_charging and soc_pct < stop_soc_pct and net_load_kw > 0


def genset_output_kw(
    cycle_charging: bool,
    net_load_kw: float,
    battery_can_give_kw: float,
    battery_can_take_kw: float,
    min_load_kw: float,
    rated_kw: float,
) -> float:
    """A running genset's output: all that can be used, or only what the battery cannot give."""
    wanted_kw = net_load_kw + battery_can_take_kw if cycle_charging else net_load_kw - battery_can_give_kw
    return min(max(wanted_kw, min_load_kw), rated_kw)


def genset_share_kw(
    setpoint_kw: float,
    net_load_kw: float,
    inverter_low_kw: float,
    inverter_high_kw: float,
    min_load_kw: float,
    rated_kw: float,
) -> float:
    """What a running genset gives. Droop takes it off its setpoint when the inverter is at a limit."""
    share_kw = min(max(setpoint_kw, net_load_kw - inverter_high_kw), net_load_kw - inverter_low_kw)
    return min(max(share_kw, min_load_kw), rated_kw)


STOP_HYSTERESIS_PCT = 2.0
"""A genset started by a low battery counts it as low until it is this far above the start level."""


def genset_start_soc_pct(chosen_soc_pct: float, reserve_soc_pct: float) -> float:
    """The charge at which the genset takes over: early enough that nothing is shed. 0 means no choice."""
    return max(chosen_soc_pct, reserve_soc_pct) if chosen_soc_pct > 0 else reserve_soc_pct + 5.0


CAPACITY_MARGIN = 0.97
"""Feeders are shed above this share of what the sources and the battery can carry."""
COVER_MARGIN = 0.95
"""With the battery at its reserve, a feeder returns if the load stays within this share of the sources."""
INPUT_SHARE = 0.92
"""Of a turbine's output, the most that an inverter may take. The load controller needs the rest to act."""
MOTOR_INRUSH_RATIO = 1.5
"""The real power that a motor takes while it starts, against its running power."""
CRITICAL_RESTORE_MARGIN_PCT = 2.0
"""How far above its minimum an emptied battery must be before it carries critical feeders again."""


def dc_reserve_kw(lull_kw: float, dc_supply_kw: float, inverter_kw: float, efficiency: float) -> float:
    """What a lull in DC-coupled sun or wind would take from the most that the inverter can give."""
    before_kw = most_output_kw(dc_supply_kw, inverter_kw, efficiency)
    return before_kw - most_output_kw(dc_supply_kw - lull_kw, inverter_kw, efficiency)


def critical_floor_pct(min_soc_pct: float, reserve_soc_pct: float) -> float:
    """Half way through the reserve, the genset starts for critical feeders whatever the hour."""
    return (min_soc_pct + reserve_soc_pct) / 2


def overdue_reserve_soc_pct(reserve_soc_pct: float, overdue_days: float) -> float:
    """If ordinary running never fills a lead-acid bank, use less and less of it until it does."""
    extra_pct = (
        30.0 if overdue_days >= 3 else 20.0 if overdue_days >= 2 else 10.0 if overdue_days >= 1 else 0.0
    )
    return max(reserve_soc_pct, min(reserve_soc_pct + extra_pct, 80.0))
