"""The energy decisions: battery limits, genset, pumps and feeders. Pure, for any step from 1 s to 1 h."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.dispatch import genset_causes
from controller.control.dispatch.balance import Balance, take_balance, with_reports
from controller.control.dispatch.battery_care import BatteryState, care_for_battery
from controller.control.dispatch.feeders import follow_relays, initial_feeders, manage_feeders, shed_at_once
from controller.control.dispatch.genset_causes import Debounce, Situation
from controller.control.dispatch.gensets import (
    GensetRun,
    choose_gensets,
    leading,
    least_failed,
    release,
    step_gensets,
    usable,
)
from controller.control.dispatch.phases import PhaseWatch, watch_phases
from controller.control.dispatch.plan_advice import Advice, advise
from controller.control.dispatch.pumps import Pumps, PumpState, as_ballast, step_pump
from controller.control.dispatch.selection import Selection, quickest, select_source
from controller.control.dispatch.supply import input_takes_all, take_supply
from controller.control.dispatch.surplus import surplus_for_pumps_kw
from controller.control.dispatch.switchboard import COARSE_STEP_S, Feeders, Off
from controller.control.layout import layout_of
from controller.control.plan import Plan
from controller.control.runaway import running_away
from controller.control.sensing.charge_estimate import reckon_soc_pct
from controller.control.sensing.demand_estimate import DemandEstimate, estimate_demand
from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import GensetState, Phase, Wish
from controller.control.sources.common import Fields
from controller.control.sources.reports import report_sources
from controller.models.inverter import dc_input_kw
from controller.records import wide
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
    left_closed: frozenset[str] = frozenset()
    """Feeders to close on a dead bus."""
    unusable: frozenset[str] = frozenset()
    """Sources that must not be chosen."""
    barred: frozenset[str] = frozenset()
    """Those of `held_off` that only a person brings back."""


@wide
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
    gensets: Mapping[str, GensetRun] = MappingProxyType({})
    """Each one by name. With several, `genset` is the one that stands for all."""
    selection: Selection = Selection()
    phases: PhaseWatch = PhaseWatch()


def initial_dispatch(site: Site, now: Now) -> DispatchState:
    """The state of dispatch before its first step."""
    pumps = {name: PumpState() for name, feeder in site.feeders.items() if feeder.deferrable}
    return DispatchState(now.monotonic_s, BatteryState(now.monotonic_s), initial_feeders(site), pumps)


def genset_runs(site: Site, state: DispatchState) -> dict[str, GensetRun]:
    """Where each genset stands, by name."""
    names = layout_of(site).names["genset"]
    runs = {name: state.gensets.get(name, GensetRun()) for name in names}
    if len(names) == 1:
        runs[names[0]] = GensetRun(state.genset, state.genset_debounce, runs[names[0]].idle_for_s)
    return runs


def dispatch(
    site: Site,
    state: DispatchState,
    seen: Observation,
    now: Now,
    plan: Plan | None = None,
    directives: Directives = Directives(),  # noqa: B008
) -> DispatchState:
    """Decide the battery's limits, which sources run, and which feeders and pumps are on."""
    now_s, dt_s = now.monotonic_s, now.monotonic_s - state.at_s
    battery = care_for_battery(site, state.battery, seen, now_s, dt_s)
    feeders = follow_relays(
        site, state.feeders, seen.feeders_closed, now_s, directives.acting, seen.feeders_unseen
    )
    closed = _closed(feeders, seen.feeders_closed)
    # If a contact sticks at open, its feeder's load must not be put down to the others.
    told_on = {name for name, feeder in feeders.by_name.items() if feeder.on and feeder.reachable}
    demand = estimate_demand(site, state.demand, seen, closed | told_on, now, dt_s)
    seen = with_reports(site, seen, demand.served_kw)
    balance = take_balance(site, battery, seen, demand.served_kw)
    runs = genset_runs(site, state)
    if site.battery and battery.soc_pct is None:
        battery = _reckon(site, battery, balance, runs, seen, demand.served_kw, dt_s)
    running = any(
        run.wanted or (run.sequence.phase is Phase.UNKNOWN and bool(seen.of(name).genset_running))
        for name, run in runs.items()
    )
    # No source is started for a feeder that is off for a fault of its own, or for a person's sake.
    faulty_kw = sum(
        demand.feeder_kw[name]
        for name, each in feeders.by_name.items()
        if (each.barred and each.faults) or (name in directives.barred and not each.on)
    )
    at = Situation(
        site,
        now,
        dt_s,
        battery,
        balance,
        demand.firm_kw - faulty_kw,
        demand.critical_kw,
        demand.feeder_kw,
        running=running,
        genset_adds=not input_takes_all(site, seen),
    )

    strategy: str = site.control.strategy
    advice = advise(plan, at) if strategy == "look-ahead" else None
    if strategy == "look-ahead" and advice is None:
        strategy = site.control.look_ahead.fallback
    selection, genset_kw = Selection(), 0.0
    if not directives.acting:
        runs = {name: release(run) for name, run in runs.items()}
    elif layout_of(site).behind_changeover:
        selection, runs = _run_changeover(state, runs, at, seen, directives)
        if dt_s >= COARSE_STEP_S:
            # A change takes seconds, so in so long a step the chosen source carries all of it.
            seen = _changed_to(site, seen, selection.source)
            at = at._replace(balance=take_balance(site, battery, seen, demand.served_kw))
    elif site.genset:
        runs, genset_kw = _run_gensets(runs, at, seen, strategy == "cycle-charging", advice, directives)

    pumps = _run_pumps(state.pumps, at, feeders, closed, demand, runs, seen, advice)
    phases = watch_phases(site, state.phases, seen, dt_s)
    if directives.acting:
        held_off = {name: Off(pump.reason) for name, pump in pumps.items() if not pump.run}
        if advice:
            held_off.update((name, _PLANNED_OFF) for name in advice.feeders_off if _may_plan_off(site, name))
        for name in directives.kept_on:
            held_off.pop(name, None)
        held_off.update(directives.held_off)
        if phases.relief_kw:
            feeders = shed_at_once(
                site,
                feeders,
                demand.feeder_kw,
                phases.relief_kw,
                phases.reason,
                now_s,
                seen.load_kw,
                phases.phase,
            )
        supply = take_supply(at, runs, seen)
        supply = supply._replace(phase_room_kw=phases.room_kw, motors_due=demand.typical.motors_due)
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
            directives.left_closed,
        )
    genset = leading(runs) if runs else state.genset
    debounce = next(iter(runs.values())).debounce if runs else state.genset_debounce
    return DispatchState(
        now_s,
        battery,
        feeders,
        pumps,
        demand,
        at.balance,
        genset,
        debounce,
        genset_kw,
        strategy,
        runs,
        selection,
        phases,
    )


def _closed(feeders: Feeders, shown: Mapping[str, bool | None]) -> set[str]:
    """As each relay shows it, or as it was last known."""
    return {
        name
        for name, feeder in feeders.by_name.items()
        if (feeder.on if (closed := shown.get(name)) is None else closed)
    }


def _may_plan_off(site: Site, name: str) -> bool:
    feeder = site.feeders.get(name)
    return feeder is not None and not feeder.critical and not feeder.deferrable


def _reckon(
    site: Site,
    battery: BatteryState,
    balance: Balance,
    runs: Mapping[str, GensetRun],
    seen: Observation,
    load_kw: float,
    dt_s: float,
) -> BatteryState:
    """Silent sources count for half of what they may give, and a genset for no more than it shows."""
    soc_pct = battery.remembered_soc_pct if battery.reckoned_soc_pct is None else battery.reckoned_soc_pct
    if soc_pct is None or site.battery is None or site.inverter is None:
        return battery
    fuelled_kw = sum(source.power_kw or 0.0 for source in seen.sources if source.name in runs)
    spare_kw = (
        balance.renewable_kw + (balance.doubtful_kw + balance.doubtful_dc_kw) / 2 + fuelled_kw - load_kw
    )
    charge_kw = min(-dc_input_kw(-spare_kw, site.inverter.efficiency), site.battery.charge_limit_kw)
    return battery._replace(reckoned_soc_pct=reckon_soc_pct(site.battery, soc_pct, charge_kw, dt_s))


def _run_gensets(
    runs: Mapping[str, GensetRun],
    at: Situation,
    seen: Observation,
    cycle_charging: bool,
    advice: Advice | None,
    directives: Directives,
) -> tuple[dict[str, GensetRun], float]:
    site, chosen = at.site, frozenset(runs)
    wish = advice.genset if advice else genset_causes.rule_wish(at, cycle_charging)
    if len(runs) > 1:
        offers = [s for s in seen.sources if s.name in runs and usable(s, runs[s.name], seen)]
        offers = least_failed(offers, runs) if seen.energised is False else offers
        floor_pct = genset_causes.start_soc_pct(site, at.battery)
        need_kw = at.net_load_kw + at.reserve_kw - at.battery_can_give_kw(floor_pct)
        wanted = frozenset(name for name, run in runs.items() if run.wanted)
        chosen = choose_gensets(offers, wanted, max(need_kw, advice.genset_kw if advice else 0.0))
        # The one that is leaving stays until the newcomer carries load.
        if not any(source.supplying for source in offers if source.name in chosen):
            chosen |= wanted & {offer.name for offer in offers if offer.supplying}
        site = layout_of(site).with_only(tuple(sorted(chosen))) if chosen else site
    assert site.genset is not None
    output_kw = advice.genset_kw if advice else genset_causes.rule_output_kw(at, site.genset, cycle_charging)
    return step_gensets(runs, at, seen, wish, directives.genset, chosen), output_kw


def _run_changeover(
    state: DispatchState,
    runs: Mapping[str, GensetRun],
    at: Situation,
    seen: Observation,
    directives: Directives,
) -> tuple[Selection, dict[str, GensetRun]]:
    offers = [
        source
        for source in seen.sources
        if source.name not in directives.unusable
        and (usable(source, runs[source.name], seen) if source.name in runs else source.could_kw > 0)
    ]
    if seen.energised is False and not seen.changing_to:
        offers = quickest(offers, at, directives.genset) or least_failed(offers, runs)
    shed_kw = [
        at.feeder_kw[name] for name, each in state.feeders.by_name.items() if each.shed and not each.faults
    ]
    pickup_kw = (at.site.control.shedding.pickup_ratio - 1) * max(shed_kw, default=0.0)
    ordered = directives.genset
    selection = select_source(state.selection, offers, at, ordered, pickup_kw)
    # A genset runs on until the next source has taken over from it.
    needed = {selection.source} | {
        source.name for source in offers if source.supplying and at.dt_s < COARSE_STEP_S
    }
    wish = Wish(not needed.isdisjoint(runs), selection.reason, at_once=True, urgent=seen.energised is False)
    stop = ordered if ordered and not ordered.run and not selection.source else None
    return selection, step_gensets(runs, at, seen, wish, stop, frozenset(needed), decided=True)


def _changed_to(site: Site, seen: Observation, source: str) -> Observation:
    layout = layout_of(site)
    started: Fields = {"genset_running": True} if source in layout.names["genset"] else {}
    machines = {name: own._replace(changing_to=source, **started) for name, own in seen.machines.items()}
    seen = seen._replace(changing_to=source, machines=machines, **started)
    return seen._replace(sources=report_sources(layout, seen))


def _run_pumps(
    pumps: Pumps,
    at: Situation,
    feeders: Feeders,
    closed: set[str],
    demand: DemandEstimate,
    runs: Mapping[str, GensetRun],
    seen: Observation,
    advice: Advice | None,
) -> Pumps:
    site = at.site
    if not pumps:
        return pumps
    pumping_kw = sum(at.feeder_kw[name] for name in pumps if name in closed and site.feeders[name].relay)
    surplus_kw = surplus_for_pumps_kw(at, feeders, demand, pumping_kw, runs, seen)
    stepped, emergency = {}, running_away(site, seen)
    for name in sorted(pumps, key=lambda name: site.feeders[name].priority):
        if pump := site.feeders[name].deferrable:
            planned = name in advice.pumps_on if advice else None
            fed = name in closed and seen.energised is not False
            stepped[name] = step_pump(pump, pumps[name], fed, surplus_kw, planned, at.now, at.dt_s)
            stepped[name] = as_ballast(stepped[name], at.now) if emergency else stepped[name]
            surplus_kw -= pump.power_kw if stepped[name].run and site.feeders[name].relay else 0.0
    return stepped
