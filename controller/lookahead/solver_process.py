"""Ways to run the solver from the service."""

import asyncio
import os
import pickle
import subprocess
import sys
from collections.abc import Awaitable, Callable, Sequence

from controller.control.lookahead.problem import Problem, Schedule
from controller.errors import MebratError

Solve = Callable[[Problem, float], Awaitable[Schedule]]
"""Takes a problem and a time limit in seconds. It is cancelled if it overruns."""

WORKER = (sys.executable, "-P", "-m", "controller.lookahead.solver_worker")


async def solve_in_child(problem: Problem, time_limit_s: float, command: Sequence[str] = WORKER) -> Schedule:
    """Unlike a thread, a process can be killed if it hangs, crashes alone, and gives its memory back."""
    pipe, environment = subprocess.PIPE, {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    child = await asyncio.to_thread(
        subprocess.Popen, command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
    )
    try:
        answer, complaint = await asyncio.to_thread(child.communicate, pickle.dumps((problem, time_limit_s)))
    finally:
        # The thread that waits for it then reaps it and closes its pipes.
        child.kill()
    if child.returncode:
        last_words = complaint.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise MebratError(last_words or f"the solver ended with status {child.returncode}")
    schedule: Schedule = pickle.loads(answer)
    return schedule


async def solve_inline(problem: Problem, time_limit_s: float) -> Schedule:
    """For virtual time, in which work takes no time. It would stall a real control loop."""
    from controller.control.lookahead.model import solve

    await asyncio.sleep(0)
    return solve(problem, time_limit_s)
