"""The page as a part of the service. The web server is loaded only once the loop is running."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from urllib.parse import quote

from controller.clock import Clock
from controller.cycle import Cycle, Event
from controller.errors import InputError, MebratError
from controller.operator import identity
from controller.operator.commands import CommandHandler
from controller.operator.files import save_record
from controller.operator.logbook import Logbook
from controller.operator.page.access import obtain_token, operator_tokens
from controller.operator.view import EVENTS_SHOWN, View
from controller.site.schema import Site
from controller.telemetry.subsystem import Telemetry

log = logging.getLogger(__name__)


class PageListener:
    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock,
        emit: Callable[[Event], None],
        view: View,
        desk: CommandHandler,
        telemetry: Telemetry,
    ) -> None:
        self._site, self._state_dir, self._clock, self._emit = site, state_dir, clock, emit
        self._view, self._handle_command, self._telemetry = view, desk, telemetry
        self._logbook = Logbook(site, state_dir, clock, emit, telemetry)
        view.services_due = lambda: self._logbook.due
        self._tried = asyncio.Event()
        self._problem = "The page is turned off. Set operator.page.enabled = true."
        self._recalled = False
        self.url = ""
        self.token = ""

    @property
    def unlocked_url(self) -> str:
        """Browsers keep the part after # to themselves, so the token reaches no log."""
        return f"{self.url}#token={quote(self.token, safe='')}" if self.token else self.url

    async def address(self) -> str:
        """Waits until the page listens. Raises MebratError if it cannot."""
        await self._tried.wait()
        if not self.url:
            raise MebratError(self._problem)
        return self.url

    def on_cycle(self, cycle: Cycle) -> None:
        self._view.on_cycle(cycle)

    def on_event(self, event: Event) -> None:
        self._view.on_event(event)

    async def run(self) -> None:
        try:
            if self._site.operator.page.enabled:
                await self._serve()
            else:
                await self._leave_identity()
        except Exception as error:
            if not self._tried.is_set():
                await self._leave_identity()
            self._problem = str(error)
            raise
        finally:
            self.url = ""
            self._tried.set()

    async def _serve(self) -> None:
        offload, page = self._telemetry.offload, self._site.operator.page
        await offload(lambda: [import_module(f"{__package__}.{name}") for name in ("api", "server")])
        from controller.operator.page.api import Api
        from controller.operator.page.assets import read_assets
        from controller.operator.page.server import listening

        assets, locked_because = await offload(read_assets), ""
        try:
            self.token = await offload(lambda: obtain_token(self._site, self._state_dir))
        except InputError as error:
            locked_because = f"The page takes no commands: {error}"
        api = Api(
            self._site,
            self._clock,
            self._emit,
            self._view,
            self._handle_command,
            self._telemetry,
            assets,
            self._logbook,
        )
        api.lock(self.token, locked_because, await self._operator_tokens())
        async with listening(api.handle, page.host, page.port) as port:
            self.url = identity.url_of(page.host, port)
            await self._leave_identity()
            self._tried.set()
            log.info("The page is at %s", self.url)
            if locked_because:
                self._emit(Event(self._clock.unix_s(), "service", "page", locked_because, "warning"))
            await self._recall_events()
            await self._logbook.follow_hours()

    async def _operator_tokens(self) -> dict[str, str]:
        try:
            return await self._telemetry.offload(lambda: operator_tokens(self._site, self._state_dir))
        except InputError as error:
            text = f"Only the site's own token works: {error}"
            self._emit(Event(self._clock.unix_s(), "service", "page", text, "warning"))
            return {}

    async def _leave_identity(self) -> None:
        record = identity.identity_of(self._site, self.url)
        await self._telemetry.offload(lambda: save_record(self._state_dir / identity.FILE_NAME, record))

    async def _recall_events(self) -> None:
        if not self._recalled:
            self._recalled = True
            with suppress(MebratError):
                reader = self._telemetry.reader
                self._view.recall(await self._telemetry.offload(lambda: reader.events(limit=EVENTS_SHOWN)))
