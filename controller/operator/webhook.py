"""Sends changes of alarms to a web address, in order, through outages and restarts."""

import asyncio
import re
import ssl
from collections import deque
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Literal, NamedTuple
from uuid import uuid4

from controller.clock import Clock
from controller.cycle import Cycle, Event
from controller.errors import InputError, MebratError
from controller.operator.alarms.engine import Change
from controller.operator.alarms.kinds import RANK, Kind
from controller.operator.files import RecordFile
from controller.runtime.failure_notice import Emit, FailureNotice, retry_delay_s
from controller.runtime.offload import Offload
from controller.secrets import Secret
from controller.site.operator import Webhook, check_webhook_url
from controller.site.schema import Site
from controller.telemetry.status import UplinkStatus

FILE_NAME = "webhook.json"
MAX_WAITING = 200
_LONGEST_TEXT = 1300
_NEVER_ACCEPTED = (400, 413, 415, 422)
_HEADINGS = {"worsened": "worse", "cleared": "ended", "merged": "now part of another alarm"}


@dataclass(frozen=True, slots=True)
class Outbox:
    version: Literal[1]
    messages: tuple[dict[str, Any], ...]
    refused: tuple[dict[str, Any], ...] = ()
    """Offered once more after the next start or reload, when the settings may have been corrected."""


class Target(NamedTuple):
    url: str
    headers: dict[str, str]
    tls: ssl.SSLContext


def read_target(webhook: Webhook, folder: Path) -> Target:
    """Blocks. Raises InputError if a secret or the certificate cannot be had."""
    url = (
        webhook.url.reveal(folder, "operator.webhook.url") if isinstance(webhook.url, Secret) else webhook.url
    )
    try:
        check_webhook_url(url)
    except ValueError as error:
        raise InputError(f"operator.webhook.url: the secret is not a web address; {error}.") from None
    token = webhook.token.reveal(folder, "operator.webhook.token") if webhook.token else None
    try:
        tls = ssl.create_default_context(cafile=folder / webhook.ca_file if webhook.ca_file else None)
    except (OSError, ValueError):
        raise InputError(
            f"operator.webhook.ca_file: cannot use {webhook.ca_file}. Name a certificate in PEM form."
        ) from None
    return Target(url, {"Authorization": f"Bearer {token}"} if token else {}, tls)


class _Refused(MebratError):
    """The server answered, and will not take this message as it is."""


def _payload(webhook: Webhook, message: dict[str, Any]) -> dict[str, Any]:
    """The body, as keyword arguments of a POST."""
    text = message["text"][:_LONGEST_TEXT]
    match webhook.format:
        case "discord":
            # A name with @everyone or asterisks in it must stay a name.
            content = re.sub(r"[\\*_~`|>\[\]<#]", r"\\\g<0>", text)[:2000]
            return {"json": {"content": content, "allowed_mentions": {"parse": []}}}
        case "telegram":
            return {"json": {"chat_id": webhook.chat_id, "text": text}}
        case "ntfy":
            return {"data": text}
    return {"json": message}


class WebhookSender:
    def __init__(
        self, site: Site, webhook: Webhook, state_dir: Path, clock: Clock, emit: Emit, offload: Offload
    ) -> None:
        self._site, self._webhook, self._offload = site, webhook, offload
        self._failure = FailureNotice("webhook", clock, emit)
        self._waiting: deque[dict[str, Any]] = deque(maxlen=MAX_WAITING)
        self._refused: deque[dict[str, Any]] = deque(maxlen=MAX_WAITING)
        self._refused_before: set[str] = set()
        self._file = RecordFile(
            state_dir / FILE_NAME, offload, lambda: Outbox(1, tuple(self._waiting), tuple(self._refused))
        )
        self._news = asyncio.Event()
        self._loaded = False
        self._target: Target | None = None

    def status(self) -> UplinkStatus:
        return UplinkStatus(not self._failure.problem, self._failure.problem, self._failure.lasted_s)

    def send(self, change: Change, kind: Kind, unix_s: float) -> None:
        what, alarm = change
        if RANK[alarm.worst_severity] < RANK[self._webhook.min_severity]:
            return
        village = self._site.site
        heading = alarm.severity if what == "raised" else _HEADINGS.get(what, what)
        words = f"{alarm.full_text} {kind.advice}" if what in ("raised", "worsened") else alarm.text
        if len(self._waiting) == MAX_WAITING:
            self._failure.start(
                f"{MAX_WAITING} alarms wait for the webhook, so the oldest are dropped. The page keeps them.",
                "full",
            )
        self._waiting.append(
            {
                "version": 1,
                "id": uuid4().hex,
                "site": village.id,
                "change": what,
                "unix_s": round(unix_s, 3),
                "text": f"{village.name or village.id} ({heading}): {words}",
                "alarm": alarm.described(kind),
            }
        )
        self._file.changed()
        self._news.set()

    def on_cycle(self, cycle: Cycle) -> None:
        pass

    def on_event(self, event: Event) -> None:
        pass

    async def run(self) -> None:
        if not self._loaded:
            outbox = await self._file.recover(Outbox) or Outbox(1, ())
            self._waiting = deque((*outbox.refused, *outbox.messages, *self._waiting), MAX_WAITING)
            self._refused_before = {message["id"] for message in outbox.refused}
            self._loaded = True
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._file.keep())
            tasks.create_task(self._deliver())

    async def _deliver(self) -> None:
        failures = 0
        while True:
            self._news.clear()
            if not self._waiting:
                await self._news.wait()
            message = self._waiting[0]
            try:
                await self._post(message)
            except _Refused as error:
                self._set_aside(message, str(error))
            except MebratError as error:
                failures += 1
                self._target = None
                self._failure.start(f"Alarms cannot be sent to the webhook: {error}")
                await asyncio.sleep(retry_delay_s(failures))
                continue
            else:
                self._failure.end("The webhook takes alarms again.")
            failures = 0
            if self._waiting[0] is message:
                self._waiting.popleft()
            self._file.changed()

    def _set_aside(self, message: dict[str, Any], problem: str) -> None:
        """It must not block the next, and the webhook does not count as working until one is taken."""
        self._failure.start(f"The webhook refuses alarms: {problem}", "refused")
        fate = "is given up"
        if message["id"] not in self._refused_before:
            self._refused.append(message)
            fate = "is offered again after the next reload"
        self._failure.tell(f"The webhook refused this, which {fate}: {message['text']}")

    async def _post(self, message: dict[str, Any]) -> None:
        aiohttp = await self._offload(lambda: import_module("aiohttp"))
        if self._target is None:
            self._target = await self._offload(lambda: read_target(self._webhook, self._site.folder))
        target = self._target
        try:
            async with (
                aiohttp.ClientSession(
                    timeout=aiohttp.ClientTimeout(total=self._webhook.timeout_s)
                ) as session,
                session.post(
                    target.url,
                    headers=target.headers,
                    ssl=target.tls,
                    allow_redirects=False,
                    **_payload(self._webhook, message),
                ) as reply,
            ):
                status = reply.status
        # Their messages may quote the address, which may hold a key.
        except aiohttp.ClientSSLError:
            raise MebratError("its certificate is not trusted. Check operator.webhook.ca_file.") from None
        except (aiohttp.ClientError, OSError, ValueError):
            raise MebratError("it does not answer. Check the uplink and operator.webhook.url.") from None
        if status in _NEVER_ACCEPTED:
            raise _Refused(f"it answers with HTTP {status}. Check operator.webhook.format.")
        if not 200 <= status < 300:
            raise MebratError(f"it answers with HTTP {status}. Check operator.webhook.url and its token.")
