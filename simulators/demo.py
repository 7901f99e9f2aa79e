"""The demo: the simulated plant and the real controller in one process, with only Modbus between them."""

import asyncio
import signal
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.live import Live

from controller.errors import MebratError
from controller.service import Service
from simulators.live import LivePlant, PlantClock, host, show_motor_start
from simulators.live_view import SETTLED_HZ, Screen, Watcher, plain_line
from simulators.plant.plant import Plant

MOTOR_AFTER_S = 8.0
FRAME_PERIOD_S = 0.5
QUIET_LINE_PERIOD_S = 5.0

Show = Callable[[Watcher, str], Awaitable[None]]
"""Shows a running demo until it is cancelled, given the page's address."""
FaultTasks = Callable[[LivePlant, Callable[[str], None]], Iterable[Coroutine[None, None, None]]]
"""What is to go wrong, given the plant and a way to tell of it."""


async def run_demo(
    plant: Plant,
    state_dir: Path,
    show: Show,
    duration_s: float | None,
    motor: bool,
    seed: int,
    troubles: FaultTasks = lambda live, say: (),
) -> dict[str, Any]:
    loop = asyncio.get_running_loop()
    watcher = Watcher(plant.site)
    async with host(plant, free_addresses=True, seed=seed) as live:
        mishaps = [asyncio.create_task(fault) for fault in troubles(live, watcher.note)]
        service = Service(live.site, state_dir, PlantClock(plant, time.time), watchers=[watcher])
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, service.stop)
        if duration_s is not None:
            loop.call_later(duration_s, service.stop)

        async def present() -> None:
            await service.live.wait()
            await show(watcher, await _page_url(service))

        started_s = loop.time()
        sideshows = [asyncio.create_task(present()), *mishaps]
        if motor:
            sideshows.append(asyncio.create_task(show_motor_start(live, MOTOR_AFTER_S, watcher.note)))
        # With nobody left to watch, as when a pipe or the terminal closes, the demo ends.
        sideshows[0].add_done_callback(lambda task: service.stop())
        try:
            await service.run()
        finally:
            for task in sideshows:
                task.cancel()
            for task in sideshows:
                with suppress(asyncio.CancelledError, OSError):
                    await task
        return watcher.summary() | {"duration_s": round(loop.time() - started_s, 1)}


async def _page_url(service: Service) -> str:
    page = service.parts.operations.page
    try:
        await page.address()
    except MebratError as error:
        return f"not served: {error}"
    return page.unlocked_url


def live_screen(console: Console, speed: float) -> Show:
    async def show(watcher: Watcher, page_url: str) -> None:
        # The last frame stays on the screen, above the summary.
        with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
            while True:
                if watcher.cycle is not None:
                    screen = Screen(watcher, watcher.cycle, page_url, speed)
                    # In a thread, as a terminal may be slow, or held by Ctrl-S.
                    await asyncio.to_thread(live.update, screen, refresh=True)
                await asyncio.sleep(FRAME_PERIOD_S)

    return show


def plain_lines(write: Callable[[str], None]) -> Show:
    """A line of figures every few seconds, and every half second while frequency is away."""

    async def show(watcher: Watcher, page_url: str) -> None:
        loop, site = asyncio.get_running_loop(), watcher.site
        lines, told, due_s = [f"Page {page_url}"], 0, 0.0
        while True:
            lines += [note.line() for note in watcher.notes if note.number > told]
            told = watcher.notes[-1].number if watcher.notes else 0
            if (cycle := watcher.cycle) is not None:
                frequency_hz = cycle.observation.frequency_hz
                away = bool(frequency_hz and abs(frequency_hz - site.site.frequency_hz) > SETTLED_HZ)
                if away or loop.time() >= due_s:
                    lines.append(plain_line(site, cycle))
                    due_s = 0.0 if away else loop.time() + QUIET_LINE_PERIOD_S
            if lines:
                await asyncio.to_thread(write, "\n".join(lines))
            lines = []
            await asyncio.sleep(FRAME_PERIOD_S)

    return show
