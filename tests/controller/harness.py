"""The whole service against a simulated village, in memory and in virtual time."""

import asyncio
from contextlib import asynccontextmanager
from functools import cache, wraps

from controller.service import Service
from controller.site import load_site
from planner.resources.year import build_year
from simulators.live import PlantClock, host
from simulators.plant.plant import Plant
from simulators.wire import virtual_time

MORNING_S = 1_792_058_400.0
"""2026-10-15 10:00."""
NO_PAGE = {"operator": {"page": {"enabled": False}}}


class Diary:
    """A listener that remembers everything."""

    def __init__(self):
        self.cycles, self.events = [], []

    def on_cycle(self, cycle):
        self.cycles.append(cycle)

    def on_event(self, event):
        self.events.append(event)

    async def run(self):
        pass

    def said(self, words):
        return [event for event in self.events if words in event.text and event.kind != "alarm"]


def in_virtual_time(test):
    @wraps(test)
    def run(*arguments, **options):
        virtual_time.run(test(*arguments, **options))

    return run


@cache
def year_of(name):
    return build_year(load_site(name))


def village(name="menko-toli", overrides=NO_PAGE):
    return host(Plant(load_site(name, overrides), MORNING_S, year=year_of(name)), in_memory=True)


def clock_of(live):
    return PlantClock(live.plant, lambda: MORNING_S - 3 * 3600 + asyncio.get_running_loop().time())


@asynccontextmanager
async def running(live, state_dir, *watchers, clock=None, **options):
    service = Service(
        live.site,
        state_dir,
        clock or clock_of(live),
        watchers=watchers,
        open_stream=live.wire.open_stream,
        **options,
    )
    task = asyncio.create_task(service.run())
    try:
        await asyncio.sleep(1)
        yield service
    finally:
        service.stop()
        await task
