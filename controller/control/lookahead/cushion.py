"""Charge that a plan keeps above the reserve, in case the forecast is wrong. It needs a genset to fill it."""

from collections.abc import Mapping

from controller.control.lookahead.prices import Prices
from controller.control.lookahead.problem import Series, Storage

_USUAL_DAYS = 0.15
"""Of demand. Enough where the genset can carry the village by itself."""
_USUAL_SHARE, _MOST_SHARE = 0.25, 0.4
"""Of the room above the reserve. The rest stays free for a day that is brighter than forecast."""
_BAD_DAY_LOAD, _BAD_DAY_WEATHER = 1.2, 0.25
"""Demand, and sun and wind, against their forecasts."""
_COST_PER_H = 0.03
"""For a missing kWh, as a share of its price."""


def with_cushion(
    storage: Storage, genset_kw: float, prices: Prices, steps_h: Series, expected_kw: Mapping[str, Series]
) -> Storage:
    """It covers what a dull, busy day would ask of the battery with the genset flat out."""
    left_h, demand_kwh, bad_day_kwh = 24.0, 0.0, 0.0
    for step, step_h in enumerate(steps_h):
        load_kw, weather_kw = expected_kw["load"][step], expected_kw["pv"][step] + expected_kw["wind"][step]
        supply_kw = genset_kw + expected_kw["hydro"][step] + _BAD_DAY_WEATHER * weather_kw
        counted_h = min(step_h, left_h)
        left_h -= counted_h
        demand_kwh += load_kw * counted_h
        bad_day_kwh += max(0.0, _BAD_DAY_LOAD * load_kw - supply_kw) * counted_h
    room_kwh = storage.max_kwh - storage.reserve_kwh
    cushion_kwh = max(
        min(_USUAL_DAYS * demand_kwh, _USUAL_SHARE * room_kwh), min(bad_day_kwh, _MOST_SHARE * room_kwh)
    )
    cost = _COST_PER_H * prices.energy_per_kwh if cushion_kwh else 0.0
    return storage._replace(cushion_kwh=cushion_kwh, cushion_cost_per_kwh_h=cost)
