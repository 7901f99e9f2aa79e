"""Three simulated villages, run by the whole service in virtual time, and what they send to InfluxDB."""

import asyncio
from functools import partial

from controller.listeners import Parts
from controller.lookahead.solver_process import solve_inline
from controller.runtime.offload import inline
from controller.service import Service
from controller.site import load_site
from simulators.live import PlantClock, host
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Start
from simulators.wire import virtual_time
from tests.controller.telemetry.fakes import MemoryInflux

FAILING = 'ጎዳ "Warke", o\'<b>=1 (a+b)/\\x $site.*|[z]'
"""Short of water and of fuel, and at the end its bus is dead."""
HEALTHY = "village-1"
SILENT = "village-12"
"""Last heard two days ago. A pattern for HEALTHY that is not anchored would match it too."""

DECEMBER_NOON_S = 1_797_249_600
SETTINGS = {
    "telemetry": {"influx": {"url": "http://127.0.0.1:1", "interval_s": 2}},
    "operator": {"page": {"enabled": False}},
}


async def _run(plant, folder, start_unix_s, story):
    loop, site, uplink = asyncio.get_running_loop(), plant.site, MemoryInflux()
    parts = partial(Parts, solve=solve_inline, offload=inline, influx_writer=lambda: uplink)
    clock = PlantClock(plant, lambda: start_unix_s + loop.time())
    async with host(plant, in_memory=True) as live:
        service = Service(site, folder, clock, make_parts=parts, open_stream=live.wire.open_stream)
        running = asyncio.create_task(service.run())
        await story(live, service)
        service.stop()
        await running
    return [line.decode() for _, lines in uplink.requests for line in lines]


async def _quiet_minute(live, service):
    await asyncio.sleep(70)


async def _hard_day(live, service):
    await asyncio.sleep(30)
    live.wire.silence("pv-2")
    await asyncio.sleep(60)
    live.wire.silence("pv-2", False)
    await asyncio.sleep(540)
    service.parts.operations.desk({"action": "stop"}, "the test")
    live.plant.disturb(Disturbance(kind="inverter-trip"))
    await asyncio.sleep(70)


def lines_sent(folder, now_s):
    """In order of sending. The runs end shortly before `now_s`, but for SILENT's."""
    look_ahead = {"strategy": "look-ahead", "look_ahead": {"replan_s": 43_200, "max_age_s": 86_400}}
    smaller = {"control": look_ahead, "genset": {"rated_kw": 15}}
    runs = (
        # On a ten-minute mark, with a calendar fast enough for a day-ahead forecast to come true.
        (FAILING, "goda-warke", smaller, 150, (now_s - 700) // 600 * 600, _hard_day),
        (HEALTHY, "gode", {}, 1, now_s - 75, _quiet_minute),
        (SILENT, "akaki-kaliti", {}, 1, now_s - 2 * 86_400, _quiet_minute),
    )
    lines = []
    for number, (name, village, settings, speed, start_s, story) in enumerate(runs):
        site = load_site(village, SETTINGS | settings | {"site": {"id": name}})
        plant = Plant(site, DECEMBER_NOON_S, 0, speed, start=Start(soc_pct=40))
        lines += virtual_time.run(_run(plant, folder / str(number), start_s, story))
    return lines
