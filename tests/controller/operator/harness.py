"""Made-up cycles for exact tests, and the simulated village with the operator's parts listening to it."""

import asyncio
from contextlib import asynccontextmanager
from datetime import datetime
from functools import cache

import aiohttp

from controller.control.plan import Plan, PlanStep
from controller.control.sensing.observation import Observation
from controller.control.status import ControlStatus, FeederStatus, Mode
from controller.cycle import Cycle, Event, Health
from controller.operator.alarms.watch import Watch
from controller.operator.subsystem import Operations
from controller.runtime.offload import inline
from controller.site import load_site
from controller.snapshot import DeviceState, Now, Snapshot
from controller.telemetry.subsystem import Telemetry
from planner.resources.year import build_year
from simulators.plant.plant import Plant
from simulators.plant.setup import Start
from simulators.rig import Rig

UTC_OFFSET_S = 3 * 3600
ODD_NAME = "=ክሊኒክ, \"Main\" <img src=x onerror=alert(1)> [bold]&amp; 'a'"


def local_s(text):
    return (datetime.fromisoformat(text) - datetime(1970, 1, 1)).total_seconds()


NOON_S = local_s("2026-10-15 12:00")


def village(name="menko-toli", **overrides):
    operator = overrides.pop("operator", {})
    return load_site(
        name, overrides | {"operator": operator | {"page": {"port": 0} | operator.get("page", {})}}
    )


def oddly_named(name="menko-toli", **overrides):
    return village(name, site={"name": ODD_NAME}, feeders={"clinic": {"label": ODD_NAME}}, **overrides)


@cache
def bundled(name="menko-toli"):
    return village(name)


@cache
def _year(name, seed):
    return build_year(bundled(name), seed)


def healthy_cycle(
    site, at_s=0.0, start_s=NOON_S, devices=None, status=None, health=None, clock_set=True, **seen
):
    """A village in good order, but for what the arguments change."""
    closed = dict.fromkeys(site.feeders, True)
    observation = Observation(
        frequency_hz=50.0, voltage_v=230.0, energised=True, load_kw=9.0, feeders_closed=closed
    )
    feeders = {name: FeederStatus(True, "On", 1.0) for name in site.feeders}
    return Cycle(
        Now(at_s, start_s + at_s, clock_set),
        start_s + at_s - UTC_OFFSET_S,
        Snapshot({name: DeviceState(True, {}, {}) for name in site.devices} | (devices or {})),
        observation._replace(**seen),
        ControlStatus(Mode.AUTOMATIC, feeders=feeders, soc_pct=80.0)._replace(**status or {}),
        Health(1, 0, 0.001, 0.0, {}, {})._replace(**health or {}),
    )


def make_rig(site, start="2026-10-15 06:10", calendar_speed=1, seed=0, **state):
    return Rig(
        Plant(site, local_s(start), seed, calendar_speed, _year(site.site.id, seed), start=Start(**state))
    )


def cycle_of(rig):
    health = Health(1, 0, 0.001, 0.0, {}, rig.link.guard.ineffective)
    unix_s = rig.now.local_s - UTC_OFFSET_S
    return Cycle(rig.now, unix_s, rig.snapshot, rig.state.observation, rig.status, health)


class PlantWatch:
    """The alarms of a simulated village, looked at once a second as the service does."""

    def __init__(self, rig):
        self.rig, self.watch, self.changes = rig, Watch(rig.site), []

    def advance(self, duration_s):
        for _ in range(duration_s):
            self.rig.run_until(self.rig.plant.now_s + 1)
            self.changes += self.watch.look(cycle_of(self.rig))

    @property
    def raised(self):
        return [change.alarm.key for change in self.changes if change.what == "raised"]

    @property
    def active(self):
        return self.watch.board.active


class Bench:
    """Stands where the service does, with a clock that moves only when told to."""

    def __init__(self, rig, state_dir):
        self.rig, self.site, self.events, self.orders = rig, rig.site, [], []
        self.telemetry = Telemetry(self.site, state_dir, self, self.emit, offload=inline)
        self.operations = Operations(self.site, state_dir, self, self.emit, self.obey, self.telemetry)
        self.listeners = [*self.telemetry.listeners, *self.operations.listeners]
        self._decisions = 0

    def now(self):
        return self.rig.now

    def unix_s(self):
        return self.rig.now.local_s - UTC_OFFSET_S

    def emit(self, event):
        self.events.append(event)
        for listener in self.listeners:
            listener.on_event(event)

    def obey(self, order):
        caveat = self.rig.obey(order)
        self.orders.append(order)
        return caveat

    def advance(self, duration_s):
        self.rig.run_until(self.rig.plant.now_s + duration_s, self._tell)

    def _tell(self, rig):
        for number, subject, reason in rig.status.decisions:
            if number > self._decisions:
                self._decisions = number
                self.emit(Event(self.unix_s(), "decision", subject, reason))
        cycle = cycle_of(rig)
        for listener in self.listeners:
            listener.on_cycle(cycle)

    async def get(self, path, **options):
        return await self.request("GET", path, **options)

    async def request(self, method, path, **options):
        """The reply, already read."""
        async with aiohttp.request(method, self.url + path, **options) as reply:
            await reply.read()
            return reply

    async def status(self):
        return await (await self.get("api/status")).json()

    async def command(self, action, **keys):
        headers = {"Authorization": f"Bearer {self.token}"}
        reply = await self.request("POST", "api/commands", json={"action": action, **keys}, headers=headers)
        return reply.status, (await reply.json())["text"]

    def texts(self, kind):
        return [event.text for event in self.events if event.kind == kind]

    @property
    def alarm_keys(self):
        return [alarm.key for alarm in self.operations.alarms.active]


@asynccontextmanager
async def running(rig, state_dir):
    bench = Bench(rig, state_dir)
    tasks = [asyncio.create_task(listener.run()) for listener in bench.listeners]
    try:
        bench.url = await bench.operations.page.address()
        bench.token = bench.operations.page.token
        await until(lambda: bench.operations.alarms.loaded)
        bench.advance(2)
        yield bench
    finally:
        for task in tasks:
            task.cancel()
        ends = await asyncio.gather(*tasks, return_exceptions=True)
    assert all(isinstance(end, asyncio.CancelledError) for end in ends), ends


async def until(condition, deadline_s=60):
    async with asyncio.timeout(deadline_s):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def evening_plan(noon_s):
    """For Goda Warke: the genset from 18:00 to 21:00, two feeders off from 22:00 to 02:00, 32 % at 04:00."""
    steps = (
        PlanStep(
            genset_kw=40.0 * (6 <= hour < 9),
            soc_pct=32.0 + 3 * abs(15 - hour),
            feeders_off=frozenset({"mill", "market", "water-pump"} if 10 <= hour < 14 else ()),
            pumps_on=frozenset(),
            load_kw=30.0,
            renewable_kw=10.0,
        )
        for hour in range(36)
    )
    return Plan(0.0, noon_s, 3600.0, tuple(steps))
