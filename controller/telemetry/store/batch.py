"""What the recorder hands to the store, and where it waits meanwhile."""

import threading
from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from controller.telemetry.status import Account
from controller.telemetry.store.database import TOTALS_STEP_S
from controller.telemetry.totals import Tally, merge

MOST_BUFFERED_LINES = 10_000
"""Over an hour of a small site, kept in memory while the store cannot be written."""
_MOST_BUFFERED_RECORDS = 5000
_MOST_BUFFERED_BATCHES = 4000


class Record(NamedTuple):
    """A rare sample that is stored by itself and never thinned, such as an event."""

    topic: str
    """Its measurement; for an event, "event/<kind>"."""
    unix_ms: int
    line: bytes


@dataclass(slots=True, eq=False)
class Batch:
    """A few seconds within one minute, all on one reading of the clock."""

    first_ms: int
    last_ms: int
    epoch_ms: int
    """The stamp that the clock would give to monotonic time 0. When the clock is set, this is what moves."""
    clock_set: bool
    lines: list[bytes] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    tally: Tally = field(default_factory=dict)
    replaces_plan_from_ms: int | None = None
    offered: bool = False
    """It went to the server straight from memory, while the store could not be written."""
    delivered: bool = False
    lost: int = 0
    """Samples that memory had no room for, and that no server has."""
    gone: int = 0
    """Samples that memory had no room for, but that the server has."""

    @property
    def count(self) -> int:
        return len(self.lines) + len(self.records)

    def _forget(self, count: int) -> int:
        if self.delivered:
            self.gone += count
        else:
            self.lost += count
        return count

    def forget_lines(self) -> int:
        count, self.lines = len(self.lines), []
        return self._forget(count)

    def forget_records(self) -> int:
        count, self.records = len(self.records), []
        return self._forget(count)

    def absorb(self, later: "Batch") -> None:
        self.last_ms = later.last_ms
        self.records = self.records + later.records
        merge(self.tally, later.tally)
        self.delivered = self.delivered and later.delivered
        self.lost += later.lost
        self.gone += later.gone


class Buffer:
    """Batches on their way to the card. The loop adds to it, and the store's thread takes from it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._batches: deque[Batch] = deque()
        self.stored = Account()

    def add(self, batch: Batch) -> None:
        with self._lock:
            self._batches.append(batch)

    def oldest(self, count: int | None = None) -> list[Batch]:
        with self._lock:
            return list(islice(self._batches, count))

    def written(self, count: int, stored: Account) -> None:
        """The oldest `count` are on the card. Both change at once, so that no sample is counted twice."""
        with self._lock:
            for _ in range(count):
                self._batches.popleft()
            self.stored = stored

    def account(self, unclosed: Batch | None) -> Account:
        buffered = lost = gone = 0
        with self._lock:
            stored = self.stored
            for batch in (*self._batches, unclosed) if unclosed else self._batches:
                buffered, lost, gone = buffered + batch.count, lost + batch.lost, gone + batch.gone
        return stored._replace(
            recorded=stored.recorded + buffered + lost + gone,
            buffered=buffered,
            delivered=stored.delivered + gone,
            lost=stored.lost + lost,
        )

    def keep_within_limits(self) -> None:
        """The oldest samples go first. Their sums stay, a batch to a quarter hour, and events go last."""
        batches = self.oldest()
        lines = sum(len(batch.lines) for batch in batches) - MOST_BUFFERED_LINES
        records = sum(len(batch.records) for batch in batches) - _MOST_BUFFERED_RECORDS
        spare = len(batches) - _MOST_BUFFERED_BATCHES
        before: Batch | None = None
        for batch in batches:
            if max(lines, records, spare) <= 0:
                break
            with self._lock:
                lines -= batch.forget_lines()
                records -= batch.forget_records() if records > 0 else 0
                if before is not None and _may_join(before, batch, any_time=spare > 0):
                    before.absorb(batch)
                    self._batches.remove(batch)
                    spare -= 1
                else:
                    before = batch


def _may_join(earlier: Batch, later: Batch, any_time: bool) -> bool:
    if earlier.clock_set != later.clock_set or (earlier.epoch_ms != later.epoch_ms and not later.clock_set):
        return False
    return any_time or earlier.first_ms // 1000 // TOTALS_STEP_S == later.first_ms // 1000 // TOTALS_STEP_S
