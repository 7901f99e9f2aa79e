"""The life of `mebrat run`: signals, reloads, and what systemd is told."""

import asyncio
import gc
import logging
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.errors import MebratError
from controller.runtime.notify import Notifier
from controller.runtime.saved_state import Sections
from controller.runtime.site_source import Loaded, SiteSource
from controller.service import Service

log = logging.getLogger(__name__)

TRIAL_S = 5.0
"""How long a reloaded site has for its first good cycle: less than it takes setpoints to lapse."""
THREAD_TURN_S = 0.001
SETTLED_AFTER_S = 20.0
"""By now the page and the uplinks have imported their libraries, and the devices have been found."""


def favour_the_loop() -> None:
    """Process-wide settings that keep cycles on time. Call it once everything is imported."""
    # A worker thread would otherwise hold the interpreter for 5 ms each time the loop wants it.
    sys.setswitchinterval(THREAD_TURN_S)
    # A full collection would otherwise walk every imported class, for tens of milliseconds.
    gc.freeze()


class Daemon:
    def __init__(
        self,
        source: SiteSource,
        state_dir: Path,
        notifier: Notifier,
        make_service: Callable[..., Service] = Service,
    ) -> None:
        self._source, self._state_dir = source, state_dir
        self._notifier, self._make_service = notifier, make_service
        self._reload_asked, self._stop_asked = asyncio.Event(), asyncio.Event()

    def reload(self) -> None:
        self._reload_asked.set()

    def stop(self) -> None:
        self._stop_asked.set()

    async def run_with_signals(self, loaded: Loaded) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self.reload)
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, self.stop)
        # Only once: what is frozen is never collected, so doing it at each reload would leak.
        loop.call_later(SETTLED_AFTER_S, gc.freeze)
        await self.run(loaded)

    async def run(self, loaded: Loaded) -> None:
        self._launch(loaded, None)
        try:
            if await self._comes_up(None):
                await self._settle(loaded.complaint, remember=True)
            while True:
                await self._first_of(self._reload_asked, self._stop_asked)
                if self._task.done() or self._stop_asked.is_set():
                    break
                self._reload_asked.clear()
                await self._reload()
        finally:
            self._notifier.stopping()
            self.service.stop()
            await self._task

    def _launch(self, loaded: Loaded, saved: Sections | None) -> None:
        self._loaded = loaded
        self.service = self._make_service(
            loaded.site, self._state_dir, saved=saved, on_live_cycle=self._notifier.feed_watchdog
        )
        self._task = asyncio.create_task(self.service.run(), name="service")

    async def _first_of(self, *events: asyncio.Event, timeout_s: float | None = None) -> None:
        """Wait for one of the events, or for the service to end."""
        waits: list[asyncio.Task[Any]] = [asyncio.create_task(event.wait()) for event in events]
        try:
            await asyncio.wait([*waits, self._task], timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()

    async def _comes_up(self, timeout_s: float | None) -> bool:
        await self._first_of(self.service.live, self._stop_asked, timeout_s=timeout_s)
        return self.service.live.is_set()

    async def _reload(self) -> None:
        self._notifier.reloading()
        try:
            loaded = await asyncio.to_thread(self._source.load)
        except Exception as error:
            await self._settle(_refusal(error))
            return
        running = self._loaded
        await self._replace_service(loaded)
        if await self._comes_up(TRIAL_S):
            self.service.report("The site file has been reloaded.")
            await self._settle("", remember=True)
        elif not self._stop_asked.is_set():
            cause = self._task.exception() if self._task.done() else None
            await self._replace_service(running)
            if await self._comes_up(None):
                await self._settle(_refusal(cause or MebratError("Control did not start with it.")))

    async def _replace_service(self, loaded: Loaded) -> None:
        self.service.stop()
        with suppress(Exception):
            await self._task
        # Handed over in memory, so that modes and latches survive even if the card takes no writes.
        self._launch(loaded, self.service.saved)

    async def _settle(self, complaint: str, remember: bool = False) -> None:
        village = self._loaded.site.site
        self._notifier.ready(f"Running {village.name or village.id}. {complaint}")
        if complaint:
            self.service.report(complaint, "warning")
        elif remember:
            await asyncio.to_thread(self._source.remember, self._loaded)


def _refusal(error: BaseException) -> str:
    if not isinstance(error, MebratError):
        log.error("A fault in the program, while reloading:", exc_info=error)
    return f"The site file was not reloaded, and the running one is kept. {' '.join(str(error).splitlines())}"
