"""The beat of the control loop."""

import asyncio
from collections.abc import Callable


class Metronome:
    """Calls `beat(lateness_s)` at whole periods from the start, so one late cycle moves no other.

    It runs as a timer of the event loop, not as a task, which would wait one more turn behind ready work.
    """

    def __init__(self, start_s: float, period_s: float, beat: Callable[[float], None]) -> None:
        self.missed = 0
        self._period_s, self._beat = period_s, beat
        self._loop = asyncio.get_running_loop()
        self._start_s = start_s
        self._number = 0
        self._timer = self._loop.call_at(self._start_s, self._on_timer)

    def stop(self) -> None:
        self._timer.cancel()

    def _on_timer(self) -> None:
        lateness_s = max(0.0, self._loop.time() - self._start_s - self._number * self._period_s)
        # Cycles whose whole period has passed are skipped: catching up would only repeat one snapshot.
        skipped = int(lateness_s // self._period_s)
        self.missed += skipped
        self._number += skipped + 1
        self._timer = self._loop.call_at(self._start_s + self._number * self._period_s, self._on_timer)
        self._beat(lateness_s)
