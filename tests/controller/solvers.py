"""The real service with a solver that misbehaves, each in a real process of its own."""

import sys
from functools import partial

from controller.listeners import Parts
from controller.lookahead.solver_process import solve_in_child
from tests.controller.harness import NO_PAGE

LOOKING_AHEAD = {
    **NO_PAGE,
    "control": {"strategy": "look-ahead", "look_ahead": {"replan_s": 10, "max_age_s": 35, "time_limit_s": 5}},
}


def child(program):
    return partial(solve_in_child, command=(sys.executable, "-c", program))


def parts_with(solve):
    return partial(Parts, solve=solve)


BUSY = child("import os, time; os.nice(10); end = time.time() + 60\nwhile time.time() < end: pass")
CRASHING = child("import os; os.kill(os.getpid(), 9)")
BABBLING = child("print('Running HiGHS')")
LYING = child("""
import pickle, sys
from controller.control.lookahead.problem import Schedule
problem, _ = pickle.load(sys.stdin.buffer)
zeros = [0.0] * len(problem.steps_h)
idle, kept = (zeros,) * len(problem.pumps), [problem.storage.start_kwh] * len(zeros)
dark = tuple(load.kw for load in problem.loads)
pickle.dump(Schedule(0.0, zeros, zeros, zeros, kept, zeros, dark, idle, idle), sys.stdout.buffer)
""")
"""It balances, by shedding the whole village."""
