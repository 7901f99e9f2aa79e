"""Carries the bytes of one device with a plain serial protocol, such as VE.Direct."""

import asyncio
import math

from controller.devices.drivers.batteries.driver import LONGEST_REPLY_S, BankDriver
from controller.devices.polling.station import Station, retry_pause_s
from controller.devices.protocol import SerialDriver
from controller.devices.transport import streams
from controller.devices.transport.line import Trace
from controller.site.devices import Bus

ASK_EVERY_S = 0.1
SILENCE_BEFORE_OFFLINE_S = 10.0
SILENCE_BEFORE_REOPENING_S = 30.0


class SerialPoller:
    def __init__(
        self, bus: Bus, station: Station[SerialDriver], open_stream: streams.OpenStream, trace: Trace | None
    ) -> None:
        self._bus = bus
        self._station = station
        self._open_stream = open_stream
        self._trace = trace
        self._loop = asyncio.get_running_loop()
        self.asks = False
        """Whether the device has to be asked, unlike one that sends by itself."""
        self._problem = ""
        self._heard_s = 0.0
        self._online_s = self._loop.time()
        self._newest_reading_s = float("-inf")

    async def run(self) -> None:
        while True:
            self._problem = ""
            try:
                stream = await self._open_stream(self._bus, self)
                try:
                    await self._listen(stream)
                finally:
                    stream.close()
            except streams.LinkDown as error:
                self._problem = str(error)
            except Exception as error:  # one device's driver must not take the service down
                self._problem = self._station.crash(error)
            if self._problem:
                self._station.errors += 1
                self._station.lose(self._problem, self._loop.time())
                await asyncio.sleep(retry_pause_s(self._station.outage.attempts - 1))

    @property
    def gathering_until_s(self) -> float:
        """A battery gives nothing until all its packs have been asked."""
        driver = self._station.driver
        return driver.gathering_until_s if isinstance(driver, BankDriver) else -math.inf

    def on_bytes(self, data: bytes) -> None:
        self._heard_s = self._loop.time()
        if self._trace is not None:
            self._trace("<", data)
        try:
            self._station.driver.receive(data, self._heard_s)
        except Exception as error:
            self._problem = self._station.crash(error)

    def on_lost(self, problem: str) -> None:
        self._problem = problem

    async def _listen(self, stream: streams.Stream) -> None:
        self._heard_s = now_s = self._loop.time()
        asked_s = -math.inf
        while not self._problem and now_s - self._heard_s < SILENCE_BEFORE_REOPENING_S:
            # Noise must not keep it from asking, so the gap is waited for only so long.
            held_s = min(self._heard_s, asked_s + LONGEST_REPLY_S) + self._station.gap_s
            rested = now_s >= held_s
            if rested and (request := self._station.driver.request(now_s)):
                if self._trace is not None:
                    self._trace(">", request)
                self.asks, asked_s = True, now_s
                stream.write(request)
            await asyncio.sleep(ASK_EVERY_S)
            now_s = self._loop.time()
            self._follow(now_s)

    def _follow(self, now_s: float) -> None:
        station = self._station
        if now_s - self._heard_s > 2 * ASK_EVERY_S and now_s - self._online_s < SILENCE_BEFORE_OFFLINE_S:
            return
        state = station.driver.state(now_s)
        if state.online:
            self._online_s = now_s
            newest_s = max((reading.taken_s for reading in state.readings.values()), default=now_s)
            station.reads += newest_s > self._newest_reading_s
            self._newest_reading_s = newest_s
            station.found()
        elif now_s < self.gathering_until_s:
            return
        elif now_s - self._online_s >= SILENCE_BEFORE_OFFLINE_S and not station.outage.attempts:
            station.errors += 1
            station.outage.failed(f"{station.name} is offline: {state.problem}")
