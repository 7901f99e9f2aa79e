"""Which read comes next on a bus. No input or output, and no clock of its own."""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

Work = TypeVar("Work")

LEAD_FACTOR = 1.25
LEAD_MARGIN_S = 0.015
"""Urgent polls start ahead of the cycle by the time that they need, times the factor, plus this margin."""
MOST_PASSED_OVER = 8
"""On an overloaded line, an overdue slow poll still gets one turn in this many."""


@dataclass(slots=True)
class Beat:
    """When control cycles start."""

    period_s: float
    anchor_s: float = 0.0


@dataclass(slots=True, eq=False)
class Job(Generic[Work]):
    work: Work
    period_s: float
    urgent: bool
    takes_s: float
    """How long it is expected to hold the line."""
    due_s: float = 0.0
    retried: bool = False


class Schedule(Generic[Work]):
    """Urgent polls are timed to end just before each cycle. Slow ones fill the time between."""

    def __init__(self, beat: Beat) -> None:
        self._beat = beat
        self._urgent: list[tuple[float, int, Job[Work]]] = []
        self._slow: list[tuple[float, int, Job[Work]]] = []
        self._order = itertools.count()
        self._round_s = 0.0
        """What all queued urgent polls take together."""
        self._passed_over = 0

    def put(self, job: Job[Work], due_s: float) -> None:
        job.due_s = due_s
        if job.urgent:
            self._round_s += job.takes_s
        heapq.heappush(self._urgent if job.urgent else self._slow, (due_s, next(self._order), job))

    def repeat(self, job: Job[Work], now_s: float) -> None:
        """Queue the job's next turn. Turns that were missed are not made up."""
        due_s, beat = job.due_s + job.period_s, self._beat
        if job.urgent and job.period_s >= beat.period_s:
            lead_s = min((self._round_s + job.takes_s) * LEAD_FACTOR + LEAD_MARGIN_S, beat.period_s)
            first_s = beat.anchor_s - lead_s
            cycles = round((max(due_s, now_s) - first_s) / beat.period_s)
            due_s = first_s + cycles * beat.period_s
        self.put(job, max(due_s, now_s))

    def remove(self, jobs: Iterable[Job[Work]]) -> None:
        unwanted = set(jobs)
        for queue in (self._urgent, self._slow):
            queue[:] = [entry for entry in queue if entry[2] not in unwanted]
            heapq.heapify(queue)
        self._round_s = sum(job.takes_s for _, _, job in self._urgent)

    @property
    def next_due_s(self) -> float:
        return min(
            self._urgent[0][0] if self._urgent else math.inf, self._slow[0][0] if self._slow else math.inf
        )

    def take(self, now_s: float) -> Job[Work] | None:
        """The job to do now. It leaves the schedule until it is put back."""
        now_s += 1e-6  # timers fire a hair early
        urgent_in_s = self._urgent[0][0] - now_s if self._urgent else math.inf
        if self._slow and self._slow[0][0] <= now_s:
            slow = self._slow[0][2]
            starving = self._passed_over >= MOST_PASSED_OVER and now_s - slow.due_s > self._beat.period_s * 2
            # Rather than let the line idle or a slow poll make the urgent ones late, do those a little early.
            if starving or urgent_in_s > min(slow.takes_s, self._beat.period_s / 4):
                self._passed_over = 0
                return heapq.heappop(self._slow)[2]
            self._passed_over += 1
        elif urgent_in_s > 0:
            return None
        job = heapq.heappop(self._urgent)[2]
        self._round_s -= job.takes_s
        return job
