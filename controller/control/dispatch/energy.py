"""The energy decisions: battery limits, genset, pumps and feeders. Pure, for any step from 1 s to 1 h."""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from controller.control.dispatch import genset_causes
from controller.control.dispatch.balance import Balance, take_balance
from controller.control.dispatch.battery_care import BatteryState, care_for_battery
from controller.control.dispatch.feeders import (
    COARSE_STEP_S,
    Feeders,
    Off,
    Supply,
    follow_relays,
    initial_feeders,
    manage_feeders,
)
from controller.control.dispatch.genset_causes import Debounce, Situation
from controller.control.dispatch.plan_advice import Advice, advise
from controller.control.dispatch.pumps import Pumps, PumpState, step_pump
from controller.control.plan import Plan
from controller.control.sensing.demand_estimate import DemandEstimate, estimate_demand
from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import GensetState, Phase, Wish, step_genset
from controller.models.dispatch_rules import CRITICAL_RESTORE_MARGIN_PCT
from controller.site.schema import Site
from controller.snapshot import Now

_PLANNED_OFF = Off("Shed as planned, to save the battery for feeders that matter more", shed=True)


class Directives(NamedTuple):
    """What outranks economy: the mode, an operator's overrides, a black start."""

    acting: bool = True
    genset: Wish | None = None
    held_off: Mapping[str, Off] = MappingProxyType({})
    kept_on: frozenset[str] = frozenset()
    may_restore: bool = True


class DispatchState(NamedTuple):
    at_s: float
    battery: BatteryState
    feeders: Feeders
    pumps: Pumps
    demand: DemandEstimate = DemandEstimate()
    balance: Balance = Balance()
    genset: GensetState = GensetState()
    genset_debounce: Debounce = Debounce()
    genset_kw: float = 0.0
    """What the genset should give while `genset.run_requested`."""
    strategy: str = ""


def initial_dispatch(site: Site, now: Now) -> DispatchState:
    pumps = {name: PumpState() for name, feeder in site.feeders.items() if feeder.deferrable}
    return DispatchState(now.monotonic_s, BatteryState(now.monotonic_s), initial_feeders(site), pumps)


def dispatch(
    site: Site,
    state: DispatchState,
    seen: Observation,
    now: Now,
    plan: Plan | None = None,
    directives: Directives = Directives(),  # noqa: B008
) -> DispatchState:
    now_s, dt_s = now.monotonic_s, now.monotonic_s - state.at_s
    battery = care_for_battery(site, state.battery, seen, now_s, dt_s)
    feeders = follow_relays(site, state.feeders, seen.feeders_closed, now_s, directives.acting)
    closed = {name for name, feeder in feeders.by_name.items() if seen.feeders_closed.get(name, feeder.on)}
    demand = estimate_demand(site, state.demand, seen, closed, now, dt_s)
    balance = take_balance(site, battery, seen, demand.served_kw)
    running = state.genset.phase in (Phase.STARTING, Phase.RETRY_PAUSE, Phase.WARM_UP, Phase.RUNNING)
    at = Situation(
        site, now, dt_s, battery, balance, demand.firm_kw, demand.critical_kw, demand.feeder_kw, running
    )

    strategy: str = site.control.strategy
    advice = advise(plan, at) if strategy == "look-ahead" else None
    if strategy == "look-ahead" and advice is None:
        strategy = site.control.look_ahead.fallback
    genset, debounce, genset_kw = _run_genset(state, at, seen, strategy, advice, directives)
    pumps = _run_pumps(state.pumps, at, closed, demand.served_kw, genset, advice)
    if directives.acting:
        held_off = {name: Off(pump.reason) for name, pump in pumps.items() if not pump.run}
        if advice:
            held_off.update((name, _PLANNED_OFF) for name in advice.feeders_off if _may_plan_off(site, name))
        for name in directives.kept_on:
            held_off.pop(name, None)
        held_off.update(directives.held_off)
        supply = _supply(at, genset, seen)
        feeders = manage_feeders(
            site,
            feeders,
            demand.feeder_kw,
            supply,
            held_off,
            directives.kept_on,
            directives.may_restore,
            now_s,
            dt_s,
        )
    return DispatchState(
        now_s, battery, feeders, pumps, demand, balance, genset, debounce, genset_kw, strategy
    )


def _may_plan_off(site: Site, name: str) -> bool:
    feeder = site.feeders.get(name)
    return feeder is not None and not feeder.critical and not feeder.deferrable


def _run_genset(
    state: DispatchState,
    at: Situation,
    seen: Observation,
    strategy: str,
    advice: Advice | None,
    directives: Directives,
) -> tuple[GensetState, Debounce, float]:
    site = at.site
    if site.genset is None:
        return state.genset, state.genset_debounce, 0.0
    if not directives.acting:
        # Whatever it does meanwhile is taken as found when control resumes. A lock-out stays.
        locked = state.genset.phase is Phase.LOCKED_OUT
        return (
            state.genset if locked else state.genset._replace(phase=Phase.UNKNOWN, reason=""),
            Debounce(),
            0.0,
        )

    cycle_charging = strategy == "cycle-charging"
    if state.genset.phase is Phase.UNKNOWN and seen.genset_running:
        at = at._replace(running=True)
        state = state._replace(genset_debounce=Debounce(Wish(True, "it was already running")))
    wish = advice.genset if advice else genset_causes.rule_wish(at, cycle_charging)
    debounce = genset_causes.debounce(state.genset_debounce, wish, at)
    output_kw = advice.genset_kw if advice else genset_causes.rule_output_kw(at, site.genset, cycle_charging)
    wish = directives.genset or debounce.wish
    return (
        step_genset(site.control.genset, state.genset, wish, seen, at.now.monotonic_s, at.dt_s),
        debounce,
        output_kw,
    )


def _run_pumps(
    pumps: Pumps,
    at: Situation,
    closed: set[str],
    served_kw: float,
    genset: GensetState,
    advice: Advice | None,
) -> Pumps:
    site = at.site
    forced_kw = (
        site.genset.min_load_ratio * site.genset.rated_kw if site.genset and genset.run_requested else 0.0
    )
    pumping_kw = sum(at.feeder_kw[name] for name in pumps if name in closed)
    firm_kw = max(at.demand_kw, served_kw - pumping_kw)
    surplus_kw = at.balance.renewable_kw + forced_kw - firm_kw - at.balance.battery_can_take_kw
    stepped = {}
    for name in sorted(pumps, key=lambda name: site.feeders[name].priority):
        if pump := site.feeders[name].deferrable:
            planned = name in advice.pumps_on if advice else None
            stepped[name] = step_pump(pump, pumps[name], name in closed, surplus_kw, planned, at.now, at.dt_s)
            surplus_kw -= pump.power_kw if stepped[name].run else 0.0
    return stepped


def _supply(at: Situation, genset: GensetState, seen: Observation) -> Supply:
    site, balance, soc_pct = at.site, at.balance, at.battery.soc_pct
    genset_kw = site.genset.rated_kw if site.genset else 0.0
    by_hand = genset.phase is Phase.BY_HAND and (seen.genset_alone or (seen.genset_kw or 0.0) > 0)
    coming = by_hand or genset.phase in (Phase.STARTING, Phase.WARM_UP, Phase.RUNNING)
    carrying = by_hand or (genset.phase is Phase.RUNNING and (seen.genset_alone or seen.genset_kw != 0))
    if at.dt_s >= COARSE_STEP_S:
        carrying = coming
    spare_kw = genset_kw - (seen.genset_kw or 0.0) if carrying else 0.0

    above_reserve_kw = above_minimum_kw = inf
    recovered = critical_recovered = True
    if site.battery and soc_pct is not None:
        margin_pct = site.control.shedding.restore_margin_pct
        above_reserve_kw = at.stored_above_kw(at.battery.reserve_soc_pct)
        above_minimum_kw = at.stored_above_kw(site.battery.min_soc_pct)
        recovered = soc_pct >= at.battery.reserve_soc_pct + margin_pct
        critical_recovered = soc_pct >= site.battery.min_soc_pct + CRITICAL_RESTORE_MARGIN_PCT
    elif site.battery and at.battery.unknown_for_s >= site.control.genset.lost_data_s:
        # Blind for this long, treat the battery as down to its reserve.
        above_reserve_kw, recovered = 0.0, False
    return Supply(
        capacity_kw=balance.renewable_kw + balance.battery_can_give_kw + (genset_kw if carrying else 0.0),
        capacity_certain=balance.complete,
        without_battery_kw=balance.renewable_kw + (genset_kw if coming else 0.0),
        step_kw=balance.step_kw + spare_kw,
        above_reserve_kw=above_reserve_kw,
        above_minimum_kw=above_minimum_kw,
        recovered=recovered,
        critical_recovered=critical_recovered,
    )
