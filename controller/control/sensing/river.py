"""What the river gives, worked out from the gate and the forebay level, since nothing measures it."""

from math import sqrt
from typing import NamedTuple

from controller.control.numbers import clamp, smooth
from controller.control.sensing.observation import Observation
from controller.models.hydro import kw_per_flow_pu
from controller.site.plant import Hydro

SPILLING_PCT = 99.5
_INFLOW_FILTER_S = 10.0
_AVAILABLE_FILTER_S = 5.0
_HOPE_PU_PER_S = 0.03 / 3600
_HOPE_IN_THE_DARK_PU_PER_S = 0.4 / 3600
_UNSEASONAL_HOPE_PU_PER_S = 0.01 / 3600


class River(NamedTuple):
    inflow_pu: float | None = None
    """Of the design flow. While the forebay spills, it is only the least that the river gives."""
    level_pct: float | None = None
    most_gate_pu: float = 1.0
    available_kw: float | None = None
    short: bool = False


def held_level_pct(hydro: Hydro) -> float:
    """Where the level is held when the river is short: high, for head and for the residual flow."""
    return max(93.0, hydro.min_forebay_level_pct + 5)


def head_root(hydro: Hydro, level_pct: float) -> float:
    """The flow through a given gate at this forebay level, against the flow at a full forebay."""
    return sqrt(max(0.05, 1 - (1 - level_pct / 100) * hydro.forebay_depth_m / hydro.net_head_m))


def watch_river(hydro: Hydro, state: River, seen: Observation, usual_pu: float, dt_s: float) -> River:
    """`usual_pu` is the site file's flow for this time of year."""
    level_pct, gate_pct = seen.forebay_level_pct, seen.gate_pct
    if gate_pct is None or seen.hydro_kw is None:
        return River(state.inflow_pu)
    inflow_pu = usual_pu if state.inflow_pu is None else state.inflow_pu
    flow_pu, most_gate_pu, usable_pu = gate_pct / 100, 1.0, 1.0
    if level_pct is not None:
        root = head_root(hydro, level_pct)
        flow_pu *= root
        if level_pct >= SPILLING_PCT:
            # A spilling river may have risen unseen. Hope grows slowly, until a try settles it.
            unseasonal = 0.0 if seen.turbine_online else _UNSEASONAL_HOPE_PU_PER_S
            seasonal = _HOPE_IN_THE_DARK_PU_PER_S if seen.energised is False else _HOPE_PU_PER_S
            hope_pu_per_s = seasonal if inflow_pu < usual_pu else unseasonal
            inflow_pu = max(min(inflow_pu + hope_pu_per_s * dt_s, 1.0), flow_pu)
        elif state.level_pct is not None and dt_s > 0:
            filling_pu = (level_pct - state.level_pct) / 100 * hydro.forebay_s / dt_s
            inflow_pu = clamp(smooth(inflow_pu, flow_pu + filling_pu, dt_s, _INFLOW_FILTER_S), -0.1, 1.5)
        level_time_s = max(2 * hydro.gate_stroke_s, 4 * _INFLOW_FILTER_S)
        spare_pu = (level_pct - held_level_pct(hydro)) / 100 * hydro.forebay_s / level_time_s
        most_gate_pu = clamp((inflow_pu + spare_pu) / root, 0.0, 1.0)
        usable_pu = min(inflow_pu, root)

    available_kw = max(seen.hydro_kw, 0.0)
    if seen.turbine_online and "turbine.gate_pct" in seen.controls:
        more_kw = (usable_pu - flow_pu) * kw_per_flow_pu(hydro)
        available_kw = clamp(seen.hydro_kw + more_kw, 0.0, hydro.rated_kw)
        if state.available_kw is not None:
            available_kw = smooth(state.available_kw, available_kw, dt_s, _AVAILABLE_FILTER_S)
    short = level_pct is not None and level_pct < (SPILLING_PCT if state.short else held_level_pct(hydro) + 1)
    return River(inflow_pu, level_pct, most_gate_pu, available_kw, short)
