"""A made-up plant whose figures are easy to add up by hand, and a loop that feeds it to telemetry."""

import asyncio
import time
from contextlib import asynccontextmanager

from controller.control.sensing.observation import Observation
from controller.control.status import ControlStatus, FeederStatus, Mode
from controller.cycle import Cycle, DeviceCounts, Event, Health
from controller.runtime.offload import inline
from controller.site import load_site
from controller.snapshot import DeviceState, Now, Reading, Snapshot
from controller.telemetry.subsystem import Telemetry
from tests.controller.telemetry.fakes import MemoryInflux

MIDNIGHT_S = 1_780_012_800
"""2026-05-29 00:00 UTC."""
AWKWARD = """Ato "T", <b>o'x</b> a=b መብራት"""

SEEN = Observation(
    frequency_hz=50.0,
    voltage_v=230.0,
    energised=True,
    load_kw=12.0,
    hydro_kw=9.0,
    pv_kw=3.6,
    ballast_kw=0.6,
    inverter_kw=3.6,
    battery_voltage_v=50.0,
    battery_current_a=-12.0,
)
FEEDERS = {"clinic": FeederStatus(True, "On", 2.0), "mill": FeederStatus(True, "On", 10.0)}
STATUS = ControlStatus(Mode.AUTOMATIC, "load-following", "turbine", feeders=FEEDERS, soc_pct=80.0)
METER = DeviceState(True, {"power_w": Reading(12_000.0, 0.0), "state": Reading("running", 0.0)}, {})


class Clock:
    def __init__(self, epoch_s, monotonic=time.monotonic):
        self.epoch_s, self.monotonic, self.is_set = epoch_s, monotonic, True

    def now(self):
        return Now(self.monotonic(), self.unix_s() + 3 * 3600, self.is_set)

    def unix_s(self):
        return self.epoch_s + self.monotonic()


class Village:
    """Either `await run(s)` inside `running()`, or `await record(s)`, which keeps time itself."""

    def __init__(self, folder, telemetry=None, site=None, start_s=MIDNIGHT_S, uptime_s=None, **seams):
        self.site = load_site("menko-toli", {"telemetry": telemetry or {}, **(site or {})})
        self.ahead_s = 0.0
        loop_time = asyncio.get_running_loop().time
        monotonic = (
            (lambda: loop_time() + self.ahead_s) if uptime_s is None else (lambda: uptime_s + self.ahead_s)
        )
        self.clock = Clock(start_s - monotonic(), monotonic)
        self.seen, self.status, self.devices = SEEN, STATUS, {"meter": METER}
        self.each_cycle = lambda: None
        self.events, self.cycles = [], 0
        self.telemetry = Telemetry(self.site, folder, self.clock, self.emit, **{"offload": inline} | seams)
        self.reader = self.telemetry.reader

    @property
    def account(self):
        return self.telemetry.status().account

    def told(self, source):
        return [event.text for event in self.events if event.source == source]

    def emit(self, event):
        self.events.append(event)
        for listener in self.telemetry.listeners:
            listener.on_event(event)

    def cycle(self):
        self.each_cycle()
        self.cycles += 1
        counts = dict.fromkeys(self.devices, DeviceCounts(self.cycles, 0, 3))
        health = Health(self.cycles, 0, 0.002, 0.001, counts, {})
        snapshot = Snapshot(self.devices)
        cycle = Cycle(self.clock.now(), self.clock.unix_s(), snapshot, self.seen, self.status, health)
        for listener in self.telemetry.listeners:
            listener.on_cycle(cycle)

    async def record(self, seconds, period_s=1.0, flush_s=20):
        """Cycles and writes, with no waiting between them."""
        for step in range(1, round(seconds / period_s) + 1):
            self.cycle()
            self.ahead_s += period_s
            if step * period_s % flush_s == 0:
                await self.telemetry.recorder.flush()
        await self.telemetry.recorder.flush()

    async def run(self, seconds, period_s=0.5):
        for _ in range(round(seconds / period_s)):
            self.cycle()
            await asyncio.sleep(period_s)

    @asynccontextmanager
    async def running(self):
        tasks = [asyncio.create_task(listener.run()) for listener in self.telemetry.listeners]
        try:
            yield self
        finally:
            for task in tasks:
                task.cancel()
            for outcome in await asyncio.gather(*tasks, return_exceptions=True):
                assert isinstance(outcome, asyncio.CancelledError), repr(outcome)

    async def until(self, condition, deadline_s=90):
        """Cycle against real servers, with the plant's time passing faster than the loop's."""
        async with asyncio.timeout(deadline_s):
            while not condition():
                self.cycle()
                await asyncio.sleep(0.02)
                self.ahead_s += 0.25


def connected(folder, influx=None, **options):
    server, settings = MemoryInflux(), {"influx": {"url": "http://127.0.0.1:1", **(influx or {})}}
    return Village(folder, settings, influx_writer=lambda: server, **options), server


def seconds(reader):
    return [round(sample.unix_s - MIDNIGHT_S, 3) for sample in reader.samples("site")]


async def recorded(folder, duration_s, start_s=MIDNIGHT_S, uptime_s=30, clock_set=True):
    village = Village(folder, start_s=start_s, uptime_s=uptime_s)
    village.clock.is_set = clock_set
    village.emit(Event(start_s, "service", "service", "Started"))
    await village.record(duration_s, flush_s=4)
    await village.telemetry.recorder.finish()
    return village
