"""One strategy, run by the controller's own dispatch against the energy-level plant."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from math import inf
from statistics import fmean
from typing import Any, get_args

from controller.control.dispatch.energy import DispatchState, dispatch, initial_dispatch
from controller.control.layout import layout_of
from controller.control.lookahead.model import solve
from controller.control.lookahead.prices import site_prices
from controller.control.lookahead.problem import Problem, Schedule
from controller.control.lookahead.scheduler import PlanScheduler
from controller.control.lookahead.steps import step_edges
from controller.control.sensing.observation import Observation
from controller.errors import InputError, MebratError
from controller.site.control import Strategy
from controller.site.schema import Site
from controller.snapshot import Now
from controller.validation import suggestion
from planner.resources.year import Year, build_year
from simulators.evaluation.conditions import Conditions, take_conditions
from simulators.evaluation.foresight import PERFECT_FORESIGHT, foresee
from simulators.evaluation.outcome import Flows, Outcome, Scorer
from simulators.evaluation.plant import EnergyPlant

STRATEGIES = (*get_args(Strategy), PERFECT_FORESIGHT)
STEP_S = 900.0

Solver = Callable[[Problem, float], Schedule]


def check_strategy(strategy: str) -> None:
    if strategy not in STRATEGIES:
        raise InputError(
            f"--strategy: there is no strategy {strategy[:40]!r}. {suggestion(strategy, STRATEGIES)}"
        )


def evaluate(
    site: Site,
    strategy: str,
    start: str = "01-01",
    days: int = 365,
    seed: int = 0,
    *,
    year: Year | None = None,
    on_progress: Callable[[float], object] = lambda days_done: None,
    solver: Solver = solve,
) -> Outcome:
    """`start` is MM-DD. A `year` stands in for the one that `seed` would give."""
    check_strategy(strategy)
    conditions = take_conditions(site, year or build_year(site, seed), start, days)
    if strategy == PERFECT_FORESIGHT:
        return foresee(site, conditions)
    trial = Trial(site, strategy, conditions, solver)
    scorer = Scorer(site, site_prices(site), strategy, conditions.start_s, trial.plant.stored_kwh)
    for _, flows in trial.steps():
        scorer.add(flows)
        if flows.start_s % 3600 == 0:
            on_progress((flows.start_s - conditions.start_s) / 86_400)
    scorer.outcome.details = trial.details()
    return scorer.outcome


class Trial:
    def __init__(self, site: Site, strategy: str, conditions: Conditions, solver: Solver = solve) -> None:
        changes: dict[str, object] = {"control": site.control.model_copy(update={"strategy": strategy})}
        if site.battery:
            # This plant has no voltage to estimate a charge from.
            changes["battery"] = site.battery.model_copy(update={"soc_source": "device"})
        self._site, self._solver = site.model_copy(update=changes), solver
        self._edges_s = step_edges(site, conditions.start_s, conditions.end_s, STEP_S)
        self.plant = EnergyPlant(site, site_prices(site), conditions, self._edges_s)
        self.scheduler = (
            PlanScheduler(self._site)
            if strategy == "look-ahead" and not layout_of(site).behind_changeover
            else None
        )
        self._solves = self._failed_solves = 0
        self._fallback_h = 0.0
        self._errors_kw: dict[str, list[float]] = defaultdict(list)

    @property
    def navigator(self) -> PlanScheduler | None:
        """The released name of `scheduler`."""
        return self.scheduler

    def steps(self) -> Iterator[tuple[DispatchState, Flows]]:
        """What dispatch decided in each step, and what came of it."""
        site, start_s, scheduler = self._site, self._edges_s[0], self.scheduler
        state = initial_dispatch(site, Now(-STEP_S, start_s - STEP_S))
        for local_s in self._edges_s[:-1]:
            now, seen, before = Now(local_s - start_s, local_s), self.plant.observe(), state
            state = dispatch(site, before, seen, now, scheduler.plan if scheduler else None)
            if scheduler and self._replan(scheduler, before, state, seen, now):
                # On site a new plan is in force within seconds, so it decides this step.
                state = dispatch(site, before, seen, now, scheduler.plan)
            flows = self.plant.advance(state)
            self._fallback_h += flows.duration_h * (state.strategy != site.control.strategy)
            yield state, flows

    def _replan(
        self,
        scheduler: PlanScheduler,
        before: DispatchState,
        state: DispatchState,
        seen: Observation,
        now: Now,
    ) -> bool:
        # Dispatch's reading of the present, without the start or stop that the old plan would have made.
        state = state._replace(genset=before.genset)
        for score in scheduler.observe(state, seen, now):
            if score.forecast_kw is not None:
                self._errors_kw[score.series].append(abs(score.forecast_kw - score.actual_kw))
        if not scheduler.plan_due(state, seen, now):
            return False
        question = scheduler.ask(state, seen, now)
        self._solves += 1
        try:
            # A limit in wall time would make the result depend on how busy the machine is.
            scheduler.answer(question, self._solver(question.problem, inf))
        except MebratError:
            self._failed_solves += 1
            return False
        return True

    def details(self) -> dict[str, Any]:
        if self.scheduler is None:
            return {}
        return {
            "solves": self._solves,
            "failed_solves": self._failed_solves,
            "fallback_h": self._fallback_h,
            "forecast_error_kw": {series: fmean(errors) for series, errors in self._errors_kw.items()},
        }
