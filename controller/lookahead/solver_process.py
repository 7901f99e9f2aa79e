"""Ways to run the solver from the service."""

import asyncio
import os
import pickle
import sys
from collections.abc import Awaitable, Callable, Sequence

from controller.control.lookahead.problem import Problem, Schedule
from controller.errors import MebratError
from controller.runtime.child import run_child

Solve = Callable[[Problem, float], Awaitable[Schedule]]
"""Takes a problem and a time limit in seconds. It is cancelled if it overruns."""

WORKER = (sys.executable, "-P", "-m", "controller.lookahead.solver_worker")


async def solve_in_child(problem: Problem, time_limit_s: float, command: Sequence[str] = WORKER) -> Schedule:
    """Solve in a process of its own."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    child = await run_child(command, pickle.dumps((problem, time_limit_s)), environment)
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise MebratError(last_words or f"the solver ended with status {child.returncode}")
    schedule: Schedule = pickle.loads(child.stdout)
    return schedule


async def solve_inline(problem: Problem, time_limit_s: float) -> Schedule:
    """For virtual time, in which work takes no time. It would stall a real control loop."""
    from controller.control.lookahead.model import solve

    await asyncio.sleep(0)
    return solve(problem, time_limit_s)
