"""Two whole controllers, as on two computers, with every Modbus device behind a gateway."""

import asyncio
from contextlib import AsyncExitStack
from itertools import pairwise
from typing import NamedTuple

from controller.control.orders import Action, Order
from controller.site import load_site
from simulators.live import host
from simulators.plant.plant import Plant
from simulators.wire import virtual_time
from tests.controller.harness import MORNING_S, NO_PAGE, running, year_of


class Outcome(NamedTuple):
    undone: int
    """How often something that had been switched off came on again."""
    live_s: float
    at_end: bool
    told: bool
    """The second controller shows why it leaves it off."""


def on_the_network(name):
    site = load_site(name, NO_PAGE)
    buses = {
        key: bus.model_copy(update={"kind": "tcp", "port": None, "address": f"127.0.0.1:{15100 + place}"})
        if bus.kind == "rtu"
        else bus
        for place, (key, bus) in enumerate(site.buses.items())
    }
    return site.model_copy(update={"buses": buses})


def order_for(site, what):
    if what == "stop":
        return Order(Action.STOP)
    return Order(Action.LOCK, name="Almaz", **{"feeder" if what in site.feeders else "source": what})


def is_live(plant, what):
    state = plant.state
    if what == "stop":
        return any(state.feeders_closed.values())
    if what in state.feeders_closed:
        return state.feeders_closed[what]
    return getattr(state, f"{what}_phase") in ("starting", "online")


def contest(folder, name, what, seconds=20, second_starts_later=False):
    """The first controller is told to stop the plant, or to lock the feeder or machine `what`."""

    async def main():
        plant = Plant(on_the_network(name), MORNING_S, year=year_of(name))
        async with AsyncExitStack() as stack:
            live = await stack.enter_async_context(host(plant, in_memory=True))
            first = await stack.enter_async_context(running(live, folder / "a"))
            await asyncio.sleep(0.1)
            if not second_starts_later:
                second = await stack.enter_async_context(running(live, folder / "b"))
            await asyncio.sleep(6)
            assert is_live(plant, what)
            first.obey(order_for(live.site, what))
            looks = []

            async def look():
                while True:
                    live.catch_up()
                    looks.append(is_live(plant, what))
                    await asyncio.sleep(0.05)

            looking = asyncio.create_task(look())
            if second_starts_later:
                await asyncio.sleep(3)
                second = await stack.enter_async_context(running(live, folder / "b"))
            await asyncio.sleep(seconds)
            looking.cancel()
            status, after = second.latest.status, looks[looks.index(False) :]
            told = status.mode == "monitor" or status.waiting_feeders
            return Outcome(
                sum(now > was for was, now in pairwise(after)),
                round(0.05 * sum(after), 2),
                after[-1],
                bool(told or any(halt.needs_person for halt in status.halts)),
            )

    return virtual_time.run(main())
