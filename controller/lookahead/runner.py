"""The look-ahead beside the control loop: it learns, solves now and then, and hands over plans."""

import asyncio
import logging
from collections.abc import Callable
from math import inf

from controller.control.dispatch.energy import DispatchState
from controller.control.lookahead.forecast.outlook import Outlook, Score
from controller.control.lookahead.scheduler import PlanScheduler
from controller.control.plan import Plan
from controller.cycle import Cycle, Event, Severity
from controller.errors import MebratError
from controller.lookahead.solver_process import Solve, solve_in_child
from controller.site.schema import Site
from controller.snapshot import SECONDS_PER_DAY
from controller.telemetry.measurements import FORECAST, SOLVER
from controller.telemetry.subsystem import Telemetry

log = logging.getLogger(__name__)

RECALL_DAYS = 28
START_UP_S = 20.0
"""Allowed on top of the time limit, for the solver to load."""
_SAMPLE_S = 5.0
_LEAST_REST_S = 30.0
"""Between solves, however fast a simulated calendar runs."""
_RECALL_BATCH = 12


class LookAheadRunner:
    """A Listener. It learns under every strategy, so the forecasts are ready when look-ahead is chosen."""

    def __init__(
        self,
        site: Site,
        telemetry: Telemetry,
        dispatch_state: Callable[[], DispatchState],
        adopt_plan: Callable[[Plan], object],
        emit: Callable[[Event], object],
        solve: Solve = solve_in_child,
    ) -> None:
        self.navigator = PlanScheduler(site)
        self._site, self._telemetry, self._solve = site, telemetry, solve
        self._dispatch_state, self._adopt_plan, self._emit = dispatch_state, adopt_plan, emit
        self._cycle: Cycle | None = None
        self._sampled_s = -inf
        self._recalled = self._failing = False
        self._wake = asyncio.Event()

    def on_cycle(self, cycle: Cycle) -> None:
        self._cycle = cycle
        if abs(cycle.now.local_s - self._sampled_s) < _SAMPLE_S:
            return
        if abs(cycle.now.local_s - self._sampled_s) > SECONDS_PER_DAY:
            # The clock has leapt. What was learned may belong to other days, but the record still holds.
            self._recalled = False
        self._sampled_s = cycle.now.local_s
        if self._recalled:
            for score in self.navigator.observe(self._dispatch_state(), cycle.observation, cycle.now):
                self._record(score, cycle)
        self._wake.set()

    def on_event(self, event: Event) -> None:
        pass

    async def run(self) -> None:
        wanted = self._site.control.strategy == "look-ahead"
        while True:
            cycle = await self._next_sample()
            if not self._recalled:
                await self._recall(cycle)
                self._recalled = abs(cycle.now.local_s - self._sampled_s) <= SECONDS_PER_DAY
            elif wanted and self.navigator.plan_due(self._dispatch_state(), cycle.observation, cycle.now):
                await self._plan(cycle)
                await asyncio.sleep(_LEAST_REST_S)

    async def _next_sample(self) -> Cycle:
        await self._wake.wait()
        self._wake.clear()
        assert self._cycle is not None
        return self._cycle

    def _record(self, score: Score, cycle: Cycle) -> None:
        fields = {
            "actual_kw": score.actual_kw,
            "forecast_kw": score.forecast_kw,
            "error_kw": None if score.forecast_kw is None else score.forecast_kw - score.actual_kw,
            "mean_error_kw": score.mean_error_kw,
            "local_hour": score.hour,
        }
        began_unix_s = round(cycle.unix_s - (cycle.now.local_s - score.hour * 3600))
        self._telemetry.record(FORECAST, {"series": score.series}, fields, began_unix_s)

    async def _recall(self, cycle: Cycle) -> None:
        self.navigator.outlook = Outlook(self._site)
        telemetry, since_s = self._telemetry, cycle.unix_s - RECALL_DAYS * SECONDS_PER_DAY
        try:
            records = await telemetry.offload(lambda: telemetry.reader.records(FORECAST, since_s))
        except MebratError as error:
            log.warning("The forecasts start again from the site file: %s", error)
            return
        for index, record in enumerate(records):
            hour, actual_kw = record.fields.get("local_hour"), record.fields.get("actual_kw")
            if isinstance(hour, float) and isinstance(actual_kw, float) and hour < cycle.now.local_s // 3600:
                self.navigator.outlook.recall(record.tags.get("series", ""), int(hour), actual_kw)
            if index % _RECALL_BATCH == 0:
                await asyncio.sleep(0)

    async def _plan(self, cycle: Cycle) -> None:
        question = self.navigator.ask(self._dispatch_state(), cycle.observation, cycle.now)
        limit_s, loop = self._site.control.look_ahead.time_limit_s, asyncio.get_running_loop()
        began_s, failure = loop.time(), ""
        try:
            async with asyncio.timeout(limit_s + START_UP_S):
                schedule = await self._solve(question.problem, limit_s)
            plan = self.navigator.answer(question, schedule)
        except TimeoutError:
            failure = f"the solver gave no answer in {limit_s + START_UP_S:g} s"
        except MebratError as error:
            failure = str(error)
        except Exception as error:
            # However a solver fails, the cure is the same: the rules, and another try.
            failure = f"the solver failed with {error!r:.200}"
        else:
            self._adopt_plan(plan)
        self._telemetry.record(SOLVER, {}, {"solve_s": loop.time() - began_s, "ok": float(not failure)})
        if failure and not self._failing:
            self._say(f"No new plan: {failure}. The rules take over when the last plan lapses", "warning")
        elif self._failing and not failure:
            self._say("Plans are being made again", "info")
        self._failing = bool(failure)

    def _say(self, text: str, severity: Severity) -> None:
        assert self._cycle is not None
        self._emit(Event(self._cycle.unix_s, "service", "look-ahead", text, severity))
