"""Keeps one Modbus bus busy: writes at once, then urgent polls, then the rest."""

import asyncio
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from controller.devices.drivers.modbus import NO_SUCH_SERVICE
from controller.devices.drivers.survey import NO_SUCH_REGISTER
from controller.devices.guard import Write
from controller.devices.polling.line_load import transaction_s
from controller.devices.polling.schedule import Beat, Job, Schedule
from controller.devices.polling.station import Outage, Station, retry_pause_s
from controller.devices.protocol import (
    DeviceError,
    Exchange,
    ModbusDriver,
    PulseRequest,
    ReadRequest,
    Refused,
    Reply,
    Request,
)
from controller.devices.transport.line import Line, NoAnswer, TooLate, converse
from controller.devices.transport.streams import LinkDown

ModbusStation = Station[ModbusDriver]
WriteDone = Callable[[Write, float, DeviceError | None], None]

SILENCES_BEFORE_OFFLINE = 3
PROMPT_RETRIES = 3
DEAD_DEVICES_SHARE = 0.05
"""After their prompt retries, all dead devices together get at most this share of a line that others use."""
WRITE_SHELF_LIFE_S = 2.0
PULSE_SHELF_LIFE_S = 1.0
"""A pulse moves something by a step, which is right only for the readings that it was worked out from."""
MOST_WRITES_IN_A_ROW = 16
_ABSENT = (*NO_SUCH_REGISTER, NO_SUCH_SERVICE)


class _Work(NamedTuple):
    station: ModbusStation
    request: Request | None
    """None starts a discovery."""
    discovery: Exchange[None] | None = None


class ModbusPoller:
    def __init__(
        self, line: Line, stations: Sequence[ModbusStation], beat: Beat, outage: Outage, write_done: WriteDone
    ) -> None:
        self._line = line
        self._stations = {station.name: station for station in stations}
        self._outage = outage
        self._write_done = write_done
        self._loop = asyncio.get_running_loop()
        self._schedule: Schedule[_Work] = Schedule(beat)
        self._jobs: dict[ModbusStation, list[Job[_Work]]] = {}
        self._polled: set[ModbusStation] = set()
        self._writes: dict[tuple[str, str], tuple[Write, float]] = {}
        self._wake: asyncio.Future[None] | None = None
        self._probe_after_s = -math.inf
        line.gaps_s = {station.unit: station.gap_s for station in stations}

    def submit(self, write: Write) -> None:
        """Queue a write, in place of any older one to the same point."""
        self._writes[write.device, write.point] = (write, self._loop.time())
        self._rouse()

    async def run(self) -> None:
        for station in self._stations.values():
            self._seek(station, self._loop.time())
        writes_in_a_row = 0
        try:
            while True:
                writing = self._writes and writes_in_a_row < MOST_WRITES_IN_A_ROW
                job = None if writing else self._schedule.take(self._loop.time())
                if job is not None:
                    writes_in_a_row = 0
                    await self._do(job)
                elif self._writes:
                    writes_in_a_row += 1
                    await self._write(*self._writes.pop(next(iter(self._writes))))
                else:
                    writes_in_a_row = 0
                    await self._rest()
        finally:
            self._line.close()

    async def _rest(self) -> None:
        self._wake = self._loop.create_future()
        timer = self._loop.call_at(self._schedule.next_due_s, self._rouse)
        try:
            await self._wake
        finally:
            timer.cancel()

    def _rouse(self) -> None:
        if self._wake is not None and not self._wake.done():
            self._wake.set_result(None)

    async def _do(self, job: Job[_Work]) -> None:
        station, request, discovery = job.work
        try:
            if discovery is None and isinstance(request, ReadRequest):
                await self._poll(job, station, request)
            else:
                await self._discover(job)
        except LinkDown as error:
            self._lose_all(str(error))
        except DeviceError as error:
            self._lose(station, str(error))
        except Exception as error:  # one device's driver must not take the bus down
            self._lose(station, station.crash(error))

    async def _poll(self, job: Job[_Work], station: ModbusStation, request: ReadRequest) -> None:
        started_s = self._loop.time()
        try:
            reply = await self._transact(station, request)
        except LinkDown:
            raise
        except DeviceError as error:
            now_s = self._loop.time()
            station.driver.reject(request, error, now_s)
            refuses_all = station.errors_in_a_row > 2 * len(self._jobs[station])
            if station.silences_in_a_row >= SILENCES_BEFORE_OFFLINE or (
                refuses_all and not station.driver.state(now_s).online
            ):
                raise
            if isinstance(error, NoAnswer) and not job.retried and not job.urgent:
                job.retried = True
                self._schedule.put(job, now_s)
                return
        else:
            now_s = self._loop.time()
            station.driver.accept(request, reply, now_s)
            # Quick to rise and slow to fall, so that urgent polls end in time; but a fault is no measure.
            took_s = min(now_s - started_s, 2 * job.takes_s + 0.01)
            job.takes_s = max(took_s, 0.9 * job.takes_s)
            if station.outage.attempts:
                station.found()
        job.retried = False
        self._schedule.repeat(job, now_s)

    async def _discover(self, job: Job[_Work]) -> None:
        """One transaction at a time, so that a long discovery holds nothing up."""
        station, request, discovery = job.work
        now_s = self._loop.time()
        rationed = discovery is None and station.outage.attempts > PROMPT_RETRIES and bool(self._polled)
        if rationed and now_s < self._probe_after_s - 1e-6:
            self._schedule.put(job, self._probe_after_s)
            return
        try:
            if discovery is None or request is None:
                discovery = station.driver.discover()
                request = next(discovery)
            try:
                reply = await self._transact(station, request)
            except LinkDown:
                raise
            except DeviceError as error:
                if isinstance(error, Refused) and error.code in _ABSENT:
                    station.errors -= 1  # Discovery asks what the device has, and "not this" is an answer.
                if rationed:
                    self._probe_after_s = now_s + (self._loop.time() - now_s) / DEAD_DEVICES_SHARE
                request = discovery.throw(error)
            else:
                request = discovery.send(reply)
        except StopIteration:
            self._start_polling(station)
        else:
            job.work = _Work(station, request, discovery)
            job.takes_s = transaction_s(self._line.bus, request, station.gap_s)
            self._schedule.put(job, self._loop.time())

    async def _write(self, write: Write, queued_s: float) -> None:
        station = self._stations[write.device]
        failure: DeviceError | None = None
        try:
            if station not in self._polled:
                raise DeviceError("the device is offline")
            if self._loop.time() - queued_s > WRITE_SHELF_LIFE_S:
                raise TooLate("the line was too busy to send it in time")
            transact = partial(self._transact, station, pulse_by_s=queued_s + PULSE_SHELF_LIFE_S)
            await converse(station.driver.write(write.point, write.value), transact)
        except LinkDown as error:
            failure = error
            self._lose_all(str(error))
        except DeviceError as error:
            failure = error
            if isinstance(error, NoAnswer) and station.silences_in_a_row >= SILENCES_BEFORE_OFFLINE:
                self._lose(station, str(error))
        except Exception as error:
            failure = DeviceError(station.crash(error))
        self._write_done(write, self._loop.time(), failure)

    async def _transact(
        self, station: ModbusStation, request: Request, pulse_by_s: float = math.inf
    ) -> Reply:
        send_by_s = pulse_by_s if isinstance(request, PulseRequest) else math.inf
        try:
            reply = await self._line.transact(station.unit, request, station.timeout_s, send_by_s)
        except TooLate:
            raise
        except DeviceError as error:
            station.errors += 1
            station.errors_in_a_row += 1
            station.silences_in_a_row = station.silences_in_a_row + 1 if isinstance(error, NoAnswer) else 0
            if not isinstance(error, LinkDown):
                self._link_works()
            raise
        station.errors_in_a_row = station.silences_in_a_row = 0
        if isinstance(request, ReadRequest):
            station.reads += 1
        else:
            station.writes += 1
        if self._outage.attempts:
            self._link_works()
        return reply

    def _link_works(self) -> None:
        self._outage.ended(f"{self._line.bus.place} is open again")

    def _start_polling(self, station: ModbusStation) -> None:
        bus, now_s = self._line.bus, self._loop.time()
        jobs = [
            Job(_Work(station, request), period_s, urgent, transaction_s(bus, request, station.gap_s))
            for request, period_s, urgent in station.driver.polls
        ]
        if not jobs:
            raise DeviceError("its profile has nothing to read")
        self._jobs[station] = jobs
        self._polled.add(station)
        for job in jobs:
            self._schedule.put(job, now_s)

    def _seek(self, station: ModbusStation, due_s: float) -> None:
        self._schedule.remove(self._jobs.get(station, ()))
        self._polled.discard(station)
        self._jobs[station] = [Job(_Work(station, None), 0.0, False, station.timeout_s)]
        self._schedule.put(self._jobs[station][0], due_s)

    def _lose(self, station: ModbusStation, problem: str) -> None:
        now_s = self._loop.time()
        self._seek(station, now_s + retry_pause_s(station.outage.attempts))
        station.lose(problem, now_s)

    def _lose_all(self, problem: str) -> None:
        now_s = self._loop.time()
        due_s = now_s + retry_pause_s(self._outage.attempts)
        self._outage.failed(problem)
        for station in self._stations.values():
            station.driver.lose(problem, now_s)
            self._seek(station, due_s)
