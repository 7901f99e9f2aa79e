"""Charge that a plan keeps above the reserve, in case the forecast is wrong. It needs a genset to fill it."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.control.lookahead.prices import Prices
from controller.control.lookahead.problem import Series, Storage
from controller.site.sources import OTHER_ROLES


class _BadLuck(NamedTuple):
    """Demand, and sun and wind, against their forecasts."""

    load: float
    weather: float


_UNSEEN_DAY, _SEEN_DAY = _BadLuck(1.2, 0.2), _BadLuck(1.1, 0.8)
_SUN_SEEN = 0.03
"""Of the day's peak. From here on the sky has shown what kind of day it is."""
_USUAL_DAYS = 0.05
"""Of demand. Enough where the genset can carry the village by itself."""
_USUAL_SHARE, _MOST_SHARE = 0.25, 0.55
"""Of the room above the reserve. The rest stays free for a day that is brighter than forecast."""
_COST_PER_H = 0.03
"""For a missing kWh, as a share of its price."""


def with_cushion(
    storage: Storage, genset_kw: float, prices: Prices, steps_h: Series, expected_kw: Mapping[str, Series]
) -> Storage:
    """After each step it covers what a dull, busy day would still ask of the battery, genset flat out.

    So it is highest at dawn, and makes room for the sun once the sun has shown.
    """
    room_kwh = storage.max_kwh - storage.reserve_kwh
    daily_kwh = 24 * sum(kw * h for kw, h in zip(expected_kw["load"], steps_h, strict=True)) / sum(steps_h)
    usual_kwh = min(_USUAL_DAYS * daily_kwh, _USUAL_SHARE * room_kwh)
    cushion_kwh, needed_kwh = [], 0.0
    for step_h, short_kw in zip(steps_h[::-1], _shortfalls_kw(genset_kw, expected_kw)[::-1], strict=True):
        cushion_kwh.append(max(usual_kwh, min(needed_kwh, _MOST_SHARE * room_kwh)))
        needed_kwh = max(0.0, needed_kwh + short_kw * step_h)
    cost = _COST_PER_H * prices.energy_per_kwh if usual_kwh else 0.0
    return storage._replace(cushion_kwh=cushion_kwh[::-1], cushion_cost_per_kwh_h=cost)


def _shortfalls_kw(genset_kw: float, expected_kw: Mapping[str, Series]) -> list[float]:
    pv_kw = expected_kw["pv"]
    seen, shortfalls_kw = pv_kw[0] > _SUN_SEEN * max(pv_kw), []
    for step, load_kw in enumerate(expected_kw["load"]):
        # A day's evening belongs to it; the next day begins with its dawn.
        seen = seen and not (step and pv_kw[step - 1] == 0 < pv_kw[step])
        luck = _SEEN_DAY if seen else _UNSEEN_DAY
        weather_kw = pv_kw[step] + sum(expected_kw[role][step] for role in ("wind", *OTHER_ROLES))
        shortfalls_kw.append(
            luck.load * load_kw - genset_kw - expected_kw["hydro"][step] - luck.weather * weather_kw
        )
    return shortfalls_kw
