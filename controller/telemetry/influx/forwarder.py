"""The listener that sends the store to InfluxDB: live samples first, and the backlog behind them."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from controller.clock import Clock
from controller.cycle import Cycle, Event
from controller.errors import InputError
from controller.runtime.failure_notice import Emit, FailureNotice, retry_delay_s
from controller.runtime.offload import Offload
from controller.site.schema import Site
from controller.site.telemetry import Influx
from controller.telemetry.influx.protocol import Writer
from controller.telemetry.influx.sender import MOST_LINES, BatchSender, Undelivered
from controller.telemetry.login import read_login
from controller.telemetry.recorder import Recorder
from controller.telemetry.status import UplinkStatus
from controller.telemetry.store.outbox import Lane, Parcel, Rejection
from controller.telemetry.store.writer import StoreError

_FAREWELL_S = 2.5
_TRIES_BEFORE_SKIPPING = 3
_TELL_OF_REJECTIONS_S = 24 * 3600.0
_TELL_OF_CLOCK_AFTER_S = 300.0


class Forwarder:
    def __init__(
        self,
        site: Site,
        settings: Influx,
        recorder: Recorder,
        clock: Clock,
        emit: Emit,
        offload: Offload,
        make_writer: Callable[[], Writer] | None = None,
    ) -> None:
        self._folder, self._settings, self._recorder = site.folder, settings, recorder
        self._clock, self._offload, self._make_writer = clock, offload, make_writer
        self._store = recorder.store
        self._sender = BatchSender(settings, clock, offload)
        self._failure, self._backlog_failure = (
            FailureNotice("influxdb", clock, emit),
            FailureNotice("influxdb", clock, emit),
        )
        self._live_went = asyncio.Event()
        self._connected = False
        self._told_of_rejections_s: float | None = None

    def on_cycle(self, cycle: Cycle) -> None:
        """It sends only what the store holds."""

    def on_event(self, event: Event) -> None:
        """Events too come by way of the store."""

    def status(self) -> UplinkStatus:
        trouble = self._failure if self._failure.problem else self._backlog_failure
        return UplinkStatus(self._connected, trouble.problem, trouble.lasted_s, self._sender.sent_bytes)

    async def run(self) -> None:
        failures = 0
        while True:
            try:
                writer = (await self._offload(self._load_writer))()
            except InputError as error:
                self._failure.start(str(error), "login")
            else:
                try:
                    await self._forward(writer)
                finally:
                    await writer.close()
            failures += 1
            await asyncio.sleep(retry_delay_s(failures + 3))

    def _load_writer(self) -> Callable[[], Writer]:
        if self._make_writer is not None:
            return self._make_writer
        from controller.telemetry.influx.http import writer_maker

        return writer_maker(self._settings, read_login(self._settings, self._folder))

    async def _forward(self, writer: Writer) -> None:
        """Returns when the server refuses the login, so that a secret that was changed is read again."""
        try:
            async with asyncio.TaskGroup() as tasks:
                backlog = tasks.create_task(self._send_backlog(writer))
                await self._send_live(writer)
                backlog.cancel()
        except asyncio.CancelledError:
            await self._recorder.flush()
            if not self._failure.problem:
                with suppress(Undelivered, TimeoutError):
                    async with asyncio.timeout(_FAREWELL_S):
                        await self._send_latest(writer)
            await self._recorder.finish()
            raise

    async def _send_live(self, writer: Writer) -> None:
        loop, failures = asyncio.get_running_loop(), 0
        began_s = loop.time()
        while True:
            started_s = loop.time()
            try:
                parcel = await self._send_latest(writer)
            except Undelivered as failure:
                self._connected = False
                self._live_went.clear()
                self._failure.start(f"{failure} Samples are kept until it works again.", failure.kind)
                if failure.kind == "NOT_ALLOWED":
                    return
                failures = 1 if failure.made_progress else failures + 1
                await asyncio.sleep(retry_delay_s(failures))
                continue
            failures = 0
            if parcel.lines:
                self._connected = True
                self._failure.end(f"InfluxDB at {self._settings.url} takes samples again.")
            elif not self._clock.now().clock_set and started_s - began_s >= _TELL_OF_CLOCK_AFTER_S:
                problem = (
                    "Samples are held back from InfluxDB until the clock is set. Check the uplink and NTP."
                )
                self._failure.start(problem, "clock")
            if parcel.lines or not self._clock.now().clock_set:
                self._live_went.set()
            if not parcel.leaves_more:
                interval_s = self._settings.interval_s if self._connected or self._failure.problem else 1.0
                await asyncio.sleep(max(0.1, started_s + interval_s - loop.time()))

    async def _send_latest(self, writer: Writer) -> Parcel:
        if not self._recorder.trouble.problem:
            with suppress(StoreError):
                return await self._send_stored(writer, "live")
        return await self._send_from_memory(writer)

    async def _send_from_memory(self, writer: Writer) -> Parcel:
        """While the card is full or failing, those far away need to hear from the site more than ever."""
        batches, lines = [], list[bytes]()
        for batch in reversed(self._store.buffer.oldest()):
            sendable = batch.clock_set or not self._settings.wait_for_clock
            if sendable and not batch.offered and len(lines) < MOST_LINES:
                batches.append(batch)
                lines[:0] = batch.lines + [record.line for record in batch.records]
        rejections = await self._sender.deliver(writer, lines, "live")
        for batch in batches:
            # One with a bad line goes again from the store, which can set that line aside.
            batch.offered, batch.delivered = True, not rejections
        return Parcel("live", lines)

    async def _send_stored(self, writer: Writer, lane: Lane, skip_blocks: int = 0) -> Parcel:
        try:
            parcel = await self._offload(partial(self._store.take, lane, skip_blocks))
            if parcel.rows or parcel.records:
                rejections = await self._sender.deliver(writer, parcel.lines, lane)
                await self._offload(partial(self._store.acknowledge, parcel, rejections))
                self._tell_of(rejections)
            return parcel
        finally:
            self._store.release(lane)

    def _tell_of(self, rejections: list[Rejection]) -> None:
        now_s, told_s = self._clock.now().monotonic_s, self._told_of_rejections_s
        if rejections and (told_s is None or now_s - told_s >= _TELL_OF_REJECTIONS_S):
            self._told_of_rejections_s = now_s
            self._failure.tell(f"InfluxDB refuses some samples, which are skipped: {rejections[0][1]}")

    async def _send_backlog(self, writer: Writer) -> None:
        """On a connection of its own, so that a slow upload never holds live samples up."""
        failures = skip_blocks = 0
        while True:
            await self._live_went.wait()
            if self._recorder.trouble.problem:
                # What cannot be marked as sent would be sent, and paid for, again and again.
                self._live_went.clear()
                continue
            try:
                parcel = await self._send_stored(writer, "backlog", skip_blocks)
            except StoreError:
                failures += 1
                await asyncio.sleep(retry_delay_s(failures))
                continue
            except Undelivered as failure:
                failures = 1 if failure.made_progress else failures + 1
                if failures >= _TRIES_BEFORE_SKIPPING and self._connected:
                    # Live samples go through, so it may be just this block that the server chokes on.
                    skip_blocks += 1
                    self._backlog_failure.start(f"Some of the backlog cannot be sent yet. {failure}")
                await asyncio.sleep(retry_delay_s(failures))
                self._live_went.clear()
                continue
            if parcel.rows:
                failures = 0
                continue
            if not skip_blocks:
                failures = 0
                self._backlog_failure.end("The backlog has reached InfluxDB.")
            await asyncio.sleep(retry_delay_s(_TRIES_BEFORE_SKIPPING + 10 * skip_blocks))
            skip_blocks = 0
            self._live_went.clear()
