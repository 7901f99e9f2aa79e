"""A battery inverter, which loses the same share of the power in each direction.

Power is positive from the battery's side towards the AC bus. The planner compiles these functions unchanged.
"""


def dc_input_kw(ac_kw: float, efficiency: float) -> float:
    """What it draws from the battery's side for this output. Both are negative while it charges."""
    return max(ac_kw * efficiency, ac_kw * (1 / efficiency))


def ac_output_kw(dc_kw: float, efficiency: float) -> float:
    """Its output for this draw from the battery's side: the inverse of `dc_input_kw`."""
    return min(dc_kw * efficiency, dc_kw * (1 / efficiency))


def most_output_kw(dc_supply_kw: float, rated_kw: float, efficiency: float) -> float:
    """The most that it can give from this much DC power: the battery's limit and the DC sources together."""
    return min(dc_supply_kw * efficiency, rated_kw)


def most_charging_kw(dc_room_kw: float, charger_kw: float, efficiency: float) -> float:
    """The most that it can take from the AC bus, if the battery accepts this much more."""
    return min(max(dc_room_kw, 0.0) * (1 / efficiency), charger_kw)
