"""When the turbine runs: stopped for want of water, started when there is enough, reset after a trip."""

from math import inf
from typing import NamedTuple

from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation
from controller.control.sensing.river import River, held_level_pct
from controller.site.plant import Hydro
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY

RESET_PULSE_S = 3.0
_START_MARGIN = 1.15
_DRY_FOR_S = 120.0
_REST_S = 300.0
_RETRY_S = 60.0
_RESET_AFTER_S = 300.0
_RESET_ON_DEAD_BUS_AFTER_S = 5.0


class TurbineState(NamedTuple):
    run: bool | None = None
    """None until the turbine has been seen."""
    stopped_s: float = -inf
    dry_for_s: float = 0.0
    tripped_for_s: float = 0.0
    resets_s: tuple[float, ...] = ()
    """When Mebrat cleared a trip by itself, over the last day. A try that the governor refused is not one."""
    tried_s: float = -inf
    pulse_s: float = -inf
    reason: str = ""


def least_flow_pu(hydro: Hydro) -> float:
    """The least flow at which the turbine can run, as a share of its design flow."""
    return max(hydro.min_flow_ratio, hydro.no_load_flow_ratio + 0.01)


def water_enough(hydro: Hydro, river: River) -> bool:
    """Whether the forebay and the river allow a start. True if they are not measured."""
    if river.level_pct is None or river.inflow_pu is None:
        return True
    full = river.level_pct >= held_level_pct(hydro) + 2
    return full and river.inflow_pu >= _START_MARGIN * least_flow_pu(hydro)


def worth_a_try(hydro: Hydro, river: River) -> River:
    """On the operator's word. Behind a full forebay, nothing shows that the river has come back."""
    if river.inflow_pu is None:
        return river
    return river._replace(inflow_pu=max(river.inflow_pu, _START_MARGIN * least_flow_pu(hydro)))


def resets_used_up(site: Site, state: TurbineState) -> bool:
    """Whether Mebrat has cleared as many trips as it may in a day."""
    return len(state.resets_s) >= site.control.black_start.turbine_resets_per_day


def waits_for_operator(site: Site, state: TurbineState) -> bool:
    """Whether the turbine is tripped and has used all of the day's automatic resets."""
    return state.tripped_for_s > 0 and resets_used_up(site, state)


def _reset_in_s(tripped_for_s: float, pulse_s: float, seen: Observation, now_s: float) -> float:
    wait_s = _RESET_ON_DEAD_BUS_AFTER_S if seen.energised is False else _RESET_AFTER_S
    return max(wait_s - tripped_for_s, pulse_s + _RETRY_S - now_s, 0.0)


def reset_in_s(state: TurbineState, seen: Observation, now_s: float) -> float:
    """How soon a trip that passes is cleared, if there is water."""
    return _reset_in_s(state.tripped_for_s, state.pulse_s, seen, now_s)


def supervise_turbine(
    site: Site,
    hydro: Hydro,
    state: TurbineState,
    seen: Observation,
    river: River,
    held: bool,
    now_s: float,
    dt_s: float,
) -> TurbineState:
    """`held` is true while a black start keeps the sources off, and while the turbine is barred."""
    if seen.turbine_online is None:
        return state
    run, stopped_s = seen.turbine_online if state.run is None else state.run, state.stopped_s
    dry = river.short and river.inflow_pu is not None and river.inflow_pu < least_flow_pu(hydro)
    dry_for_s = held_for_s(state.dry_for_s, run and dry, dt_s)
    drawn_down = dry and river.level_pct is not None and river.level_pct < hydro.min_forebay_level_pct + 3
    if run and (dry_for_s >= _DRY_FOR_S or drawn_down):
        run, stopped_s = False, now_s
    elif not run and water_enough(hydro, river) and (now_s - stopped_s >= _REST_S or seen.energised is False):
        run = True

    tripped_for_s = held_for_s(state.tripped_for_s, bool(seen.turbine_tripped), dt_s)
    resets_s = tuple(at_s for at_s in state.resets_s if now_s - at_s < SECONDS_PER_DAY)
    tried_s, pulse_s = state.tried_s, state.pulse_s
    if seen.turbine_tripped is False and now_s - tried_s < _RETRY_S:
        resets_s, tried_s = (*resets_s, now_s), -inf
    may_reset = len(resets_s) < site.control.black_start.turbine_resets_per_day
    due = tripped_for_s > 0 and not _reset_in_s(tripped_for_s, pulse_s, seen, now_s)
    if run and may_reset and due and not held and water_enough(hydro, river):
        tried_s, pulse_s, tripped_for_s = now_s, now_s, 0.0

    if seen.turbine_tripped:
        reason = "The turbine has tripped" + ("" if may_reset else ", and waits for an operator's reset")
    elif not run:
        reason = "The turbine is stopped: the river is too low"
    elif held:
        reason = "The turbine waits for the black start"
    elif not seen.turbine_online:
        reason = "Starting the turbine: there is water for it"
    elif river.short:
        reason = "The gate is held to what the river gives"
    else:
        reason = "The turbine gives what the load and the battery take"
    return TurbineState(run, stopped_s, dry_for_s, tripped_for_s, resets_s, tried_s, pulse_s, reason)
