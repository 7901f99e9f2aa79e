"""What the village asks: how long the battery will last, and when a feeder should be back. Estimates."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import ceil, inf, isfinite
from typing import NamedTuple

from controller.control.dispatch.switchboard import rank
from controller.control.modes import FEEDER
from controller.control.numbers import smooth
from controller.control.plan import Plan
from controller.control.status import Mode
from controller.cycle import Cycle
from controller.models.battery import one_way_efficiency, stored_kw
from controller.models.demand import typical_feeders_kw
from controller.models.dispatch_rules import CAPACITY_MARGIN, COVER_MARGIN, CRITICAL_RESTORE_MARGIN_PCT
from controller.models.expected import expected_pv_kw
from controller.operator.outlook import moment
from controller.operator.words import span
from controller.site.plant import Battery
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY
from controller.telemetry.measurements import battery_kw

STEP_S = 900
_RATE_FILTER_S = 60.0
_IDLE_SHARE_PER_H = 0.005
_SOON_S = 180
_OVERDUE_S = 1900
"""The core makes no feeder wait this long while there is power for it, so the estimate must be wrong."""
_UNKNOWN = "It is not known when it will be back"


class Answer(NamedTuple):
    text: str = ""
    value_s: float | None = None
    """For the battery, how long it lasts. For a feeder, the village's time at which it should be back."""


def _roughly(hours: float) -> str:
    if hours >= 24:
        return "more than a day"
    grain_s = 300 if hours < 1 else 1800 if hours < 6 else 3600
    return f"about {span(max(1, round(hours * 3600 / grain_s)) * grain_s)}"


def battery_answer(site: Site, battery: Battery, cycle: Cycle, giving_kw: float | None) -> Answer:
    """Down to the reserve, at the present rate. A battery that is not in use is judged by the load."""
    soc_pct, feeders = cycle.status.soc_pct, cycle.status.feeders
    if soc_pct is None or giving_kw is None or not isfinite(soc_pct):
        return Answer()
    if soc_pct <= battery.min_soc_pct + 1:
        return Answer("It is empty", 0.0)
    if cycle.observation.inverter_online is False:
        return Answer("It cannot be used while the inverter is off")
    in_reserve = soc_pct <= battery.reserve_soc_pct + 0.5
    floor_pct = battery.min_soc_pct if in_reserve else battery.reserve_soc_pct
    left_kwh = battery.capacity_kwh * (soc_pct - floor_pct) / 100
    if cycle.observation.energised is not False and giving_kw > _IDLE_SHARE_PER_H * battery.capacity_kwh:
        time = _roughly(hours := left_kwh / giving_kw)
        text = f"At this rate it is empty in {time}" if in_reserve else f"At this rate it lasts {time}"
        return Answer(text, hours * 3600)
    load_kw = sum(feeder.demand_kw for name, feeder in feeders.items() if not site.feeders[name].deferrable)
    if in_reserve or load_kw <= 0 or (site.inverter and load_kw > site.inverter.rated_kw):
        return _for_critical_feeders(site, battery, cycle, soc_pct)
    return Answer(
        f"Alone, it could carry the village for {_roughly(left_kwh / load_kw)}", 3600 * left_kwh / load_kw
    )


def _for_critical_feeders(site: Site, battery: Battery, cycle: Cycle, soc_pct: float) -> Answer:
    load_kw = sum(f.demand_kw for name, f in cycle.status.feeders.items() if site.feeders[name].critical)
    if load_kw <= 0:
        return Answer()
    hours = battery.capacity_kwh * (soc_pct - battery.min_soc_pct) / 100 / load_kw
    return Answer(f"Alone, it could carry the critical feeders for {_roughly(hours)}", hours * 3600)


class _Step(NamedTuple):
    local_s: float
    demand_kw: Mapping[str, float]
    supply_kw: float
    """Without the battery."""
    capacity_kw: float


class Prospects:
    """On each cycle it only takes note. The day ahead is walked through when somebody asks."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._giving_kw: float | None = None
        self._noted_s = 0.0
        self._shed_since_s: dict[str, float] = {}
        self._returns: tuple[object, dict[str, float]] = (None, {})
        self._usual = lru_cache(maxsize=128)(self._usual_at)

    def note(self, cycle: Cycle) -> None:
        now_s, giving_kw = cycle.now.monotonic_s, battery_kw(cycle)
        # A battery that has turned from charging to giving must not be called idle for a minute.
        if giving_kw is None or self._giving_kw is None or giving_kw * self._giving_kw <= 0:
            self._giving_kw = giving_kw
        else:
            self._giving_kw = smooth(self._giving_kw, giving_kw, now_s - self._noted_s, _RATE_FILTER_S)
        self._noted_s = now_s
        self._shed_since_s = {
            name: self._shed_since_s.get(name, now_s) for name, f in cycle.status.feeders.items() if f.shed
        }

    def battery(self, cycle: Cycle) -> Answer:
        """How long the battery lasts."""
        battery = self._site.battery
        return battery_answer(self._site, battery, cycle, self._giving_kw) if battery else Answer()

    def feeder(self, cycle: Cycle, name: str, state: str) -> Answer:
        """When a feeder in this state should be back. Nothing, for one that is on or a pump at rest."""
        status, now = cycle.status, cycle.now
        if state in ("on", "unknown") or status.mode in (Mode.MONITOR, Mode.STOPPED):
            return Answer()
        wanted = status.feeders.get(name)
        if name in status.waiting_feeders or any(lock.feeder == name for lock in status.locks):
            return Answer()
        if (left_s := status.overrides_s.get(FEEDER + name)) and wanted and not (wanted.on or wanted.shed):
            return self._at(cycle, now.local_s + left_s, 60)
        if self._site.feeders[name].deferrable:
            return Answer()
        if state == "dead" or (status.black_start_held and status.black_start_phase):
            return Answer(_UNKNOWN)
        if name not in self._shed_since_s:
            return Answer("It should be back soon" if status.black_start_phase else "")
        back_s = _planned_return_s(status.plan, name, now.local_s) or self._return_s(cycle).get(name)
        shed_for_s = now.monotonic_s - self._shed_since_s[name]
        if (turn_s := self._next_turn_s(cycle, name, shed_for_s)) is not None:
            back_s = min(back_s or turn_s, turn_s)
        if back_s is None:
            return Answer("It is not expected back within a day")
        if (wait_s := status.feeders[name].not_before_s) > _SOON_S and back_s < now.local_s + wait_s:
            return self._at(cycle, now.local_s + wait_s, 60) if isfinite(wait_s) else Answer(_UNKNOWN)
        if back_s > now.local_s:
            return self._at(cycle, back_s, STEP_S)
        return Answer("It should be back soon") if wait_s or shed_for_s < _OVERDUE_S else Answer(_UNKNOWN)

    def _at(self, cycle: Cycle, back_s: float, grain_s: int) -> Answer:
        if not cycle.now.clock_set:
            return Answer(_UNKNOWN)
        back_s = ceil(round(back_s / grain_s, 1)) * grain_s
        return Answer(f"It should be back {moment(back_s, cycle.now.local_s)}", back_s)

    def _next_turn_s(self, cycle: Cycle, name: str, shed_for_s: float) -> float | None:
        """Feeders of equal priority take turns, in the order in which they went off."""
        site, own = self._site, self._site.feeders[name]
        equals = [
            other for other, feeder in site.feeders.items() if rank(feeder) == rank(own) and feeder.relay
        ]
        on = sum(cycle.status.feeders[other].on for other in equals)
        if own.critical or not on or cycle.status.plan:
            return None
        since_s = self._shed_since_s
        ahead = sum(since_s[other] < since_s[name] for other in equals if other in since_s)
        turn_s = site.control.shedding.turn_s
        return cycle.now.local_s + max(0.0, turn_s - shed_for_s) + ahead // on * turn_s

    def _return_s(self, cycle: Cycle) -> dict[str, float]:
        key = (cycle.now.local_s // 120, tuple(self._shed_since_s), cycle.status.genset_phase)
        if key != self._returns[0]:
            self._returns = (key, _walk(self._site, cycle, self._steps(cycle)))
        return self._returns[1]

    def _usual_at(self, slot: int) -> tuple[dict[str, float], float]:
        middle_s = (slot + 0.5) * STEP_S
        demand_kw = typical_feeders_kw(self._site, middle_s % SECONDS_PER_DAY / 3600)
        return demand_kw, expected_pv_kw(self._site, middle_s)

    def _steps(self, cycle: Cycle) -> Iterator[_Step]:
        """The site file's day, scaled to today's demand. River, wind and genset stay as they are."""
        site, seen, status = self._site, cycle.observation, cycle.status
        first = int(cycle.now.local_s // STEP_S)
        now_kw = {n: f.demand_kw for n, f in status.feeders.items() if not site.feeders[n].deferrable}
        usual_kw = sum(self._usual(first)[0][name] for name in now_kw)
        live = [source for source in seen.sources if source.supplying and source.role != "pv"]
        inverter_kw = sum(source.rated_kw for source in live if source.stores)
        steady_kw = sum(source.least_kw for source in live if not source.stores)
        on_battery_kw = sum(source.least_kw for source in live if source.connection == "battery")
        for slot in range(first, first + SECONDS_PER_DAY // STEP_S):
            typical_kw, pv_kw = self._usual(slot)
            pv_kw = pv_kw if slot > first else status.pv_available_kw or 0.0
            scaled_kw = now_kw
            if usual_kw and slot > first:
                scaled_kw = {name: typical_kw[name] * sum(now_kw.values()) / usual_kw for name in now_kw}
            capacity_kw = (
                steady_kw
                - on_battery_kw
                + inverter_kw
                + (pv_kw if site.pv and site.pv.coupling == "ac" else 0.0)
            )
            yield _Step(slot * STEP_S, scaled_kw, min(steady_kw + pv_kw, capacity_kw), capacity_kw)


def _planned_return_s(plan: Plan | None, name: str, now_s: float) -> float | None:
    """When the plan stops keeping the feeder off, if it does so now."""
    at_s = now_s
    while plan and (step := plan.step_at(at_s)) and name in step.feeders_off:
        at_s = plan.start_local_s + ((at_s - plan.start_local_s) // plan.step_s + 1) * plan.step_s
    return at_s if at_s > now_s else None


def _walk(site: Site, cycle: Cycle, steps: Iterator[_Step]) -> dict[str, float]:
    """When each shed feeder first fits, by the core's own order and margins."""
    battery, rules, feeders = site.battery, site.control.shedding, cycle.status.feeders
    ranked = sorted(
        (n for n, f in feeders.items() if (f.on or f.shed) and not site.feeders[n].deferrable),
        key=lambda name: (rank(site.feeders[name]), not feeders[name].on),
    )
    soc_pct, returns = cycle.status.soc_pct or 0.0, dict[str, float]()
    on = {name for name in ranked if feeders[name].on}
    for step in steps:
        load_kw, blocked = 0.0, 0
        for name in ranked:
            feeder, demand_kw = site.feeders[name], step.demand_kw[name]
            floor_pct = inf
            if battery:
                floor_pct = battery.min_soc_pct if feeder.critical else battery.reserve_soc_pct
            margin_pct = CRITICAL_RESTORE_MARGIN_PCT if feeder.critical else rules.restore_margin_pct
            returning = name not in on
            fed = load_kw + demand_kw <= (COVER_MARGIN if returning else 1.0) * step.supply_kw or (
                soc_pct >= floor_pct + margin_pct * returning
            )
            pickup_kw = demand_kw * (rules.pickup_ratio if returning and not feeder.critical else 1.0)
            fits = fed and load_kw + pickup_kw <= CAPACITY_MARGIN * step.capacity_kw
            if feeder.relay is None or (fits and not 0 < blocked < feeder.priority):
                load_kw += demand_kw
                on.add(name)
                returns.setdefault(name, step.local_s)
            else:
                on.discard(name)
                blocked = blocked or feeder.priority
        if len(returns) == len(ranked):
            break
        if battery:
            net_kw = min(step.supply_kw - load_kw, battery.charge_limit_kw)
            gained_kwh = stored_kw(net_kw, one_way_efficiency(battery)) * STEP_S / 3600
            soc_pct = min(soc_pct + 100 * gained_kwh / battery.capacity_kwh, battery.max_soc_pct)
    return returns
