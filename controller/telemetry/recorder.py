"""The listener that records: it samples inside the loop, and writes to the store outside it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from controller.clock import Clock
from controller.cycle import Cycle, Event
from controller.runtime.failure_notice import Emit, FailureNotice
from controller.runtime.offload import Offload
from controller.site.schema import Site
from controller.telemetry.sampler import Sampler
from controller.telemetry.status import TelemetryStatus
from controller.telemetry.store.writer import Store, StoreError

_STALLED_S = 60.0


def _written_bytes() -> int:
    with suppress(OSError, ValueError, IndexError):
        return int(Path("/proc/self/io").read_bytes().partition(b"\nwrite_bytes:")[2].split()[0])
    return 0


class Recorder:
    def __init__(
        self,
        site: Site,
        store: Store,
        clock: Clock,
        emit: Emit,
        offload: Offload,
        status: Callable[[], TelemetryStatus],
    ) -> None:
        self.store, self._clock, self._offload = store, clock, offload
        self._flush_s = site.telemetry.store.flush_s
        self.sampler = Sampler(site, store.buffer, status)
        self.trouble = FailureNotice("store", clock, emit)
        self._told_damage, self._told_full = "", False
        self._flushing = asyncio.Lock()
        self._written_before: int | None = None
        self.card_bytes = 0

    def on_cycle(self, cycle: Cycle) -> None:
        self.sampler.on_cycle(cycle)

    def on_event(self, event: Event) -> None:
        self.sampler.add_event(event, self._clock.now(), self._clock.unix_s())

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while True:
                started_s = loop.time()
                await self.flush()
                await asyncio.sleep(max(started_s + self._flush_s - loop.time(), self._flush_s / 10))
        finally:
            await self.finish()

    async def finish(self) -> None:
        await self.flush()
        await self._offload(self.store.close)

    async def flush(self) -> None:
        async with self._flushing:
            self.sampler.close()
            # A dying card may hang instead of failing.
            stall = asyncio.get_running_loop().call_later(
                _STALLED_S, self.trouble.start, self.store.stalled_problem
            )
            try:
                await self._offload(self._write)
            except StoreError as error:
                if self.store.damage == self._told_damage:
                    self.trouble.start(str(error))
            else:
                self.trouble.end("The telemetry store can be written again.")
            finally:
                stall.cancel()
            self.sampler.counted_before = self.store.counters_at_start
            self._tell_of_changes()

    def _write(self) -> None:
        if self._written_before is None:
            self._written_before = _written_bytes()
        self.store.write()
        self.card_bytes = _written_bytes() - self._written_before

    def _tell_of_changes(self) -> None:
        if self.store.damage != self._told_damage:
            self._told_damage = self.store.damage
            self.trouble.tell(self.store.damage)
        if self.store.full and not self._told_full:
            self.trouble.tell(
                "The telemetry store is full, so old samples are being thinned. Restore the uplink, "
                "free some space on the disk, or raise telemetry.store.max_size_mb."
            )
        self._told_full = self.store.full
