"""The look-ahead inside the whole service, in virtual time."""

import asyncio
import os
from math import inf

import pytest

from controller.control.lookahead.model import solve
from controller.control.lookahead.problem import Load, Problem
from controller.control.status import Finding
from controller.errors import MebratError
from controller.lookahead.runner import LookAheadRunner
from controller.lookahead.solver_process import solve_in_child
from controller.snapshot import Now
from controller.telemetry.store.reader import StoreReader
from simulators.wire import virtual_time
from tests.controller import solvers
from tests.controller.harness import MORNING_S, Diary, in_virtual_time, running, village


async def solve_unhurried(problem, time_limit_s):
    return solve(problem, inf)


def assert_undisturbed(diary):
    assert diary.cycles[-1].health.missed_cycles == 0
    for cycle in diary.cycles[4:]:
        assert cycle.observation.frequency_hz == pytest.approx(50, abs=1)
        assert not any(feeder.shed for feeder in cycle.status.feeders.values())
        assert cycle.observation.feeders_closed["homes-north"]


def run_with(solver, state_dir, duration_s, patience_s=120):
    diary = Diary()

    async def main():
        parts = solvers.parts_with(solver)
        async with (
            village(overrides=solvers.LOOKING_AHEAD) as live,
            running(live, state_dir, diary, make_parts=parts) as service,
        ):
            await asyncio.sleep(duration_s)
            return service.parts.operations.status()

    return diary, virtual_time.run(main(), thread_patience_s=patience_s)


def test_the_real_solvers_plan_reaches_dispatch_the_page_and_the_store(tmp_path):
    diary, page = run_with(lambda problem, limit_s: solve_in_child(problem, 100), tmp_path, 10)
    status = diary.cycles[-1].status
    assert status.strategy == "look-ahead"
    assert_undisturbed(diary)
    charges_pct = [step.soc_pct for step in status.plan.steps]
    assert page["plan"]["soc_pct"] == pytest.approx(charges_pct, abs=0.051)
    assert any("battery" in line for line in page["plan"]["summary"])
    stored = StoreReader(tmp_path).records("plan")
    assert [point.fields["soc_pct"] for point in stored[-144:]] == pytest.approx(
        charges_pct[-144:], abs=0.051
    )
    assert {"genset_kw", "feeders_off"} <= stored[0].fields.keys()
    assert [point.fields["ok"] for point in StoreReader(tmp_path).records("solver")] == [1]


@pytest.mark.parametrize(
    ("solver", "words"),
    [
        (solvers.CRASHING, "ended with status -9"),
        (solvers.child("import no_such_solver"), "No module named"),
        (solvers.BABBLING, "the solver failed"),
        (solvers.LYING, "answer was refused"),
    ],
    ids=["crashing", "missing", "babbling", "lying"],
)
def test_a_bad_solver_moves_no_cycle_and_no_feeder(tmp_path, solver, words):
    diary, page = run_with(solver, tmp_path, 10)
    assert_undisturbed(diary)
    (warning,) = diary.said("No new plan")
    assert words in warning.text
    assert Finding.NO_FRESH_PLAN in diary.cycles[-1].status.findings
    assert page["plan"] is None


def test_a_solver_that_hangs_is_killed_and_no_cycle_waits_for_it(tmp_path):
    pid_file = tmp_path / "pid"
    hanging = solvers.child(
        f"import os, time; print(os.getpid(), file=open({str(pid_file)!r}, 'w'), flush=True); time.sleep(900)"
    )
    # Virtual time waits this long for the child, and then runs on without it.
    diary, _ = run_with(hanging, tmp_path, 35, patience_s=3)
    assert_undisturbed(diary)
    assert len(diary.cycles) >= 70
    assert diary.said("gave no answer in 25 s")
    # On a busy machine it may be killed before it has written.
    if pid_file.exists() and (pid := pid_file.read_text()):
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)


def test_the_rules_take_over_when_the_plan_lapses_and_hand_back(tmp_path):
    calls = []

    async def unreliable(problem, time_limit_s):
        calls.append(problem)
        if len(calls) == 2:
            raise MebratError("out of memory")
        return await solve_unhurried(problem, time_limit_s)

    diary, _ = run_with(unreliable, tmp_path, 75)
    assert_undisturbed(diary)
    assert [event.text for event in diary.events if event.source in ("strategy", "look-ahead")][-5:] == [
        "Following the plan",
        "No new plan: out of memory. The rules take over when the last plan lapses",
        "There is no fresh plan, so cycle charging is in use",
        "Plans are being made again",
        "Following the plan",
    ]


async def test_the_child_says_so_when_its_time_runs_out():
    steps = range(500)
    problem = Problem([1.0] * 500, [step % 7 for step in steps], [0.0] * 500, (Load((), 1, [3.0] * 500),))
    with pytest.raises(MebratError, match=r"^the solver found no plan \(time limit"):
        await solve_in_child(problem, 1e-9)


class FastCalendar:
    """A quarter of an hour passes each second."""

    def __init__(self, start_s):
        self.start_s = start_s - 900 * asyncio.get_running_loop().time()

    def now(self):
        now_s = asyncio.get_running_loop().time()
        return Now(now_s, self.start_s + 900 * now_s)

    def unix_s(self):
        return self.now().local_s - 3 * 3600


def tomorrow_kw(service):
    (planning,) = (part for part in service.parts.listeners if isinstance(part, LookAheadRunner))
    hour = int(MORNING_S // 3600) + 24
    return [planning.navigator.outlook.expect_kw("load", hour + ahead) for ahead in range(24)]


@in_virtual_time
async def test_forecasts_are_recorded_and_survive_a_restart_and_a_wrong_clock(tmp_path):
    async with village() as live:
        async with running(live, tmp_path, clock=FastCalendar(MORNING_S)) as service:
            from_site_file_kw = tomorrow_kw(service)
            await asyncio.sleep(4 * 26)
            learned_kw = tomorrow_kw(service)
        assert learned_kw != pytest.approx(from_site_file_kw, abs=1)
        last = [
            point for point in StoreReader(tmp_path).records("forecast") if point.tags["series"] == "load"
        ][-1]
        assert last.fields["error_kw"] == pytest.approx(last.fields["forecast_kw"] - last.fields["actual_kw"])
        assert last.fields["mean_error_kw"] > 0

        clock = FastCalendar(MORNING_S + 26.3 * 3600)
        async with running(live, tmp_path, clock=clock) as service:
            assert tomorrow_kw(service)[3:] == pytest.approx(learned_kw[3:])
            clock.start_s -= 4e7
            await asyncio.sleep(10)
            clock.start_s += 4e7 - 900 * 10
            await asyncio.sleep(1)
            assert tomorrow_kw(service)[3:] == pytest.approx(learned_kw[3:])
