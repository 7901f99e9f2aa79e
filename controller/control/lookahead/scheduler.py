"""What the service and the evaluation share: learning, when to plan, and reading the answer."""

from controller.control.dispatch.energy import DispatchState
from controller.control.lookahead.forecast.outlook import RENEWABLES, Outlook, Score
from controller.control.lookahead.framing import Question, frame, genset_available
from controller.control.lookahead.prices import site_prices
from controller.control.lookahead.problem import Schedule
from controller.control.lookahead.rounding import make_plan
from controller.control.lookahead.sanity import find_nonsense
from controller.control.plan import Plan
from controller.control.sensing.observation import Observation
from controller.errors import MebratError
from controller.site.schema import Site
from controller.site.sources import OTHER_ROLES
from controller.snapshot import Now

_LEAST_GAP_S = 300.0
"""Between plans, when the plant strays or the solver has failed."""
_SOC_STRAY_PCT = 5.0
_POWER_STRAY = 0.25
"""As a share of the plan's highest load."""


class PlanScheduler:
    def __init__(self, site: Site) -> None:
        self.outlook = Outlook(site)
        self.plan: Plan | None = None
        self._site, self._prices = site, site_prices(site)
        self._asked: Now | None = None
        self._asked_with_genset = False

    def observe(self, state: DispatchState, seen: Observation, now: Now) -> list[Score]:
        """Learn what was wanted and what was to be had, never what shedding or curtailment left of them."""
        if seen.energised is False:
            # A dead bus says nothing of demand, sun or river.
            return self.outlook.observe(now.local_s, {})
        uncurtailed_kw = None if seen.pv_limited else seen.pv_kw
        powers_kw = {
            "load": None if seen.load_kw is None else state.demand.firm_kw,
            "pv": uncurtailed_kw if seen.pv_available_kw is None else seen.pv_available_kw,
            "wind": seen.wind_kw,
            "hydro": seen.hydro_available_kw,
            **{s.role: s.could_kw for s in seen.sources if s.role in OTHER_ROLES and s.power_kw is not None},
        }
        return self.outlook.observe(now.local_s, powers_kw)

    def plan_due(self, state: DispatchState, seen: Observation, now: Now) -> bool:
        """Whether to plan again: the period is over, or the plant has left the plan."""
        if self._site.battery and state.battery.soc_pct is None:
            return False
        asked, period_s = self._asked, self._site.control.look_ahead.replan_s
        if asked is None or now.local_s // period_s != asked.local_s // period_s:
            return True
        return abs(now.local_s - asked.local_s) >= _LEAST_GAP_S and self._strayed(state, seen, now)

    def _strayed(self, state: DispatchState, seen: Observation, now: Now) -> bool:
        plan = self.plan
        if plan is None or self._asked is None or plan.made_s != self._asked.monotonic_s:
            return True
        step = plan.step_at(now.local_s)
        if step is None or genset_available(state, seen) != self._asked_with_genset:
            return True
        before = plan.step_at(now.local_s - plan.step_s)
        if before and (soc_pct := state.battery.soc_pct) is not None:
            low_pct, high_pct = sorted((before.soc_pct, step.soc_pct))
            if not low_pct - _SOC_STRAY_PCT <= soc_pct <= high_pct + _SOC_STRAY_PCT:
                return True
        hour, expect_kw = int(now.local_s // 3600), self.outlook.expect_kw
        net_kw = expect_kw("load", hour) - sum(expect_kw(source, hour) for source in RENEWABLES)
        planned_kw = step.load_kw - step.renewable_kw
        # How large a surplus is matters only once the battery shows it.
        strayed_kw = abs(max(net_kw, 0.0) - max(planned_kw, 0.0))
        return strayed_kw > _POWER_STRAY * max(later.load_kw for later in plan.steps)

    def ask(self, state: DispatchState, seen: Observation, now: Now) -> Question:
        """Build the next problem to solve, and note when it was asked."""
        self._asked, self._asked_with_genset = now, genset_available(state, seen)
        return frame(self._site, self._prices, self.outlook, state, seen, now)

    def answer(self, question: Question, schedule: Schedule) -> Plan:
        """Raises MebratError if the answer makes no sense, and keeps the last plan."""
        if fault := find_nonsense(question.problem, schedule):
            raise MebratError(f"the solver's answer was refused: {fault}")
        self.plan = make_plan(self._site, question, schedule)
        return self.plan
