"""When a person should open or close a turbine's hand valve."""

from typing import Literal, NamedTuple

from controller.control.sensing.observation import Observation
from controller.site.plant import Hydro
from controller.site.schema import Site

_WINDOW_S = 20.0
_FALL_RATIO = 0.004
_FALLING_WINDOWS = 4
"""A turn of the valve is over in three windows at most. A draining forebay goes on."""
_FULL_BALLAST_RATIO = 0.9
_WORTH_OPENING_RATIO = 0.9
_DRAINED_MEMORY_S = 6 * 3600.0


class ValveAdvice(NamedTuple):
    turn: Literal["", "open", "close"] = ""
    text: str = ""
    window_s: float = 0.0
    energy_kws: float = 0.0
    mean_kw: float = 0.0
    falls: int = 0
    drained_ago_s: float = _DRAINED_MEMORY_S


def advise_on_valve(
    site: Site, hydro: Hydro, state: ValveAdvice, seen: Observation, short: bool, usual_kw: float, dt_s: float
) -> ValveAdvice:
    """`short` says that feeders lack power. `usual_kw` is what the site file's river gives this month."""
    power_kw, level_pct = seen.hydro_kw, seen.forebay_level_pct
    if power_kw is None or not seen.turbine_online:
        return ValveAdvice(drained_ago_s=state.drained_ago_s + dt_s)
    _, _, window_s, energy_kws, mean_kw, falls, drained_ago_s = state
    window_s, energy_kws = window_s + dt_s, energy_kws + power_kw * dt_s
    if window_s >= _WINDOW_S:
        falls = falls + 1 if energy_kws / window_s < (1 - _FALL_RATIO) * mean_kw else 0
        window_s, energy_kws, mean_kw = 0.0, 0.0, energy_kws / window_s
    draining = (
        falls >= _FALLING_WINDOWS if level_pct is None else level_pct < hydro.min_forebay_level_pct + 15
    )
    drained_ago_s = 0.0 if draining else drained_ago_s + dt_s
    burns_kw = site.ballast.rated_kw * seen.ballast_working_share if site.ballast else None
    if level_pct is None:
        spare_water = drained_ago_s >= _DRAINED_MEMORY_S and power_kw < _WORTH_OPENING_RATIO * usual_kw
    else:
        spare_water = level_pct >= 98 and power_kw < _WORTH_OPENING_RATIO * hydro.rated_kw

    measures = (window_s, energy_kws, mean_kw, falls, drained_ago_s)
    if draining:
        return ValveAdvice("close", "The turbine takes more water than the river gives", *measures)
    if burns_kw is not None and (seen.ballast_kw or 0.0) > _FULL_BALLAST_RATIO * burns_kw:
        return ValveAdvice("close", "The ballast is nearly full, so the frequency may rise", *measures)
    if short and spare_water:
        return ValveAdvice(
            "open", "The village needs more power, and the river should have more water", *measures
        )
    return ValveAdvice("", "", *measures)
