"""What the page's server answers. Slow work is done off the loop, one job at a time, and kept for a while."""

import asyncio
import json
import logging
import socket
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

from aiohttp import web

from controller.clock import Clock
from controller.cycle import Event
from controller.errors import InputError, MebratError, NotStored
from controller.language import language_of, phrase
from controller.operator.commands import CommandHandler, TooManyCommands
from controller.operator.identity import identity_of
from controller.operator.logbook import Logbook
from controller.operator.page.access import ClientRateLimits, Refusal, TokenCheck, check_host, check_same_site
from controller.operator.page.assets import Asset, front_page
from controller.operator.page.changes import Copies, for_the_page
from controller.operator.page.records import Records
from controller.operator.page.replies import Body, encoded, reply
from controller.operator.page.wording import Wording
from controller.operator.report.account import draw_up
from controller.operator.report.as_csv import report_csv
from controller.operator.report.as_html import report_html
from controller.operator.report.period import parse_period
from controller.operator.view import View
from controller.runtime.token_bucket import TokenBucket
from controller.site.schema import Site
from controller.telemetry.subsystem import Telemetry
from controller.validation import shown, suggestion

log = logging.getLogger(__name__)

MAX_COMMAND_BYTES = 4096
BURST_REQUESTS = 200
REQUESTS_PER_S = 50
BODY_TIMEOUT_S = 10.0
LOGBOOK_ENTRIES_SHOWN = 100
PAGE_HEADER = "Mebrat-Page"
"""The page's own requests carry it: their language, and the tag of the copy of the state that they hold."""
_KEPT_S = 15.0
_MOST_KEPT = 8
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"

Request = web.BaseRequest
Answer = Callable[[Request], Awaitable[web.Response]]


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return found


async def _read_command(request: Request) -> Any:
    if request.content_type != "application/json" or "Content-Encoding" in request.headers:
        raise Refusal(415, 'Send the command uncompressed, with "Content-Type: application/json".')
    body = b""
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            while max(len(body), request.content_length or 0) <= MAX_COMMAND_BYTES:
                if not (more := await request.content.read(MAX_COMMAND_BYTES)):
                    return json.loads(body, object_pairs_hook=_once_each)
                body += more
    except (OSError, web.RequestPayloadError):
        raise Refusal(408, phrase("The command is incomplete. Send it again.")) from None
    except (ValueError, RecursionError):
        raise Refusal(
            400, 'Send one JSON object with each key once, such as {"action": "automatic"}.'
        ) from None
    raise Refusal(413, f"A command may have at most {MAX_COMMAND_BYTES} bytes.")


def _language(request: Request, default: str = "en") -> str:
    page = request.headers.get(PAGE_HEADER, "")
    return language_of(request.query.get("lang") or page.partition(" ")[0] or default)


def _download(request: Request, body: Body, name: str) -> web.Response:
    return reply(request, body, "text/csv", Content_Disposition=f'attachment; filename="{name}.csv"')


class Api:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        emit: Callable[[Event], None],
        view: View,
        desk: CommandHandler,
        telemetry: Telemetry,
        assets: Mapping[str, Asset],
        logbook: Logbook | None = None,
    ) -> None:
        self._site, self._identity, self._clock, self._emit = site, identity_of(site), clock, emit
        self._view, self._handle_command, self._telemetry, self._assets = view, desk, telemetry, assets
        own_name = socket.gethostname()
        names = ("localhost", own_name, f"{own_name}.local", *site.operator.page.names)
        self._names = {name.lower().removesuffix(".") for name in names}
        self._requests = ClientRateLimits(BURST_REQUESTS, 1 / REQUESTS_PER_S)
        self._refusals_logged, self._entries = TokenBucket(10, 60), TokenBucket(20, 10)
        self._jobs = TokenBucket(20, 1)
        self._one_job, self._one_translation = asyncio.Lock(), asyncio.Lock()
        self._kept: dict[str, tuple[float, Body]] = {}
        self._status: tuple[tuple[int, int], dict[str, Any]] = ((-1, 0), {})
        self._status_body: Body | None = None
        self._latest_minutes = (-1, Body(b""))
        self._copies = Copies()
        self._wordings = cache(partial(Wording, site))
        self._file = cache(self._prepare_file)
        self._check_token: TokenCheck | None = None
        self._locked_because = ""
        self._routes: dict[str, dict[str, Answer]] = {
            **{path: {"GET": self._asset} for path in assets},
            "/api/status": {"GET": self._live_status},
            "/api/history": {"GET": self._history},
            "/api/recent": {"GET": self._recent},
            "/api/events": {"GET": self._events},
            "/api/readings": {"GET": self._readings},
            "/api/commands": {"POST": self._command},
            "/events.csv": {"GET": self._events},
            "/report.html": {"GET": self._report},
            "/report.csv": {"GET": self._report},
        }
        if logbook:
            read, write = partial(self._logbook, logbook), partial(self._write_entry, logbook)
            self._routes |= {"/api/logbook": {"GET": read, "POST": write}, "/logbook.csv": {"GET": read}}

    def lock(self, token: str, why_none: str, operators: Mapping[str, str] | None = None) -> None:
        """Commands need this token or an operator's own. With no token, all are refused with `why_none`."""
        self._check_token, self._locked_because = TokenCheck(token, operators) if token else None, why_none

    async def handle(self, request: Request) -> web.Response:
        """Answer any request. An error is JSON with its cure."""
        flags: Mapping[str, object] = {}
        try:
            return await self._route(request)
        except Refusal as refusal:
            status, text = refusal.status, str(refusal)
        except NotStored as error:
            status, text, flags = 503, str(error), error.flags
        except MebratError as error:
            status = (
                429 if isinstance(error, TooManyCommands) else 400 if isinstance(error, InputError) else 503
            )
            text = str(error)
        except Exception:
            log.exception("A fault in the program, in the page:")
            status, text = 500, "A fault in the program. The controller's log has the details."
        answer = await self._told(request, {"ok": False, "text": text, **flags}, status)
        if status == 401:
            answer.headers["WWW-Authenticate"] = "Bearer"
        elif status == 405:
            answer.headers["Allow"] = ", ".join(self._routes[request.path])
        elif status == 429:
            answer.headers["Retry-After"] = "10"
        if status in (408, 413, 429):
            answer.force_close()
        return answer

    async def _route(self, request: Request) -> web.Response:
        if not self._requests.of(request.remote or "").take(self._now_s()):
            await asyncio.sleep(0.5)  # Otherwise a client in a tight loop would only ask faster.
            raise Refusal(429, f"Too many requests: the limit is {REQUESTS_PER_S} a second.")
        check_host(request.headers.get("Host", "localhost"), self._names)
        if (methods := self._routes.get(request.path)) is None:
            raise Refusal(404, "There is nothing here. Try /, /api/status or /api/commands.")
        if (answer := methods.get("GET" if request.method == "HEAD" else request.method)) is None:
            raise Refusal(405, f"Use {' or '.join(methods)} here.")
        _language(request)  # A wrong one is refused before a command acts.
        return await answer(request)

    def _now_s(self) -> float:
        return self._clock.now().monotonic_s

    def _wording(self, request: Request) -> Wording:
        """Blocks the first time."""
        return self._wordings(_language(request), PAGE_HEADER in request.headers)

    async def _translating(self, work: Callable[[], Body]) -> Body:
        """Never behind a slow job, and never more than one thread."""
        async with self._one_translation:
            return await self._telemetry.offload(work)

    async def _told(self, request: Request, answer: dict[str, Any], status: int = 200) -> web.Response:
        body = Body(encoded(answer))
        if "lang" in request.query or PAGE_HEADER in request.headers:
            with suppress(InputError):
                body = await self._translating(lambda: Body(encoded(self._wording(request)(answer))).pack())
        return reply(request, body, status=status)

    def _prepare_file(self, path: str, language: str) -> tuple[Asset, Body]:
        asset = front_page(self._assets[path], language) if language else self._assets[path]
        return asset, Body(asset.body).pack()

    async def _asset(self, request: Request) -> web.Response:
        language = _language(request, self._site.operator.page.language) if request.path == "/" else ""
        async with self._one_translation:
            asset, body = await self._telemetry.offload(lambda: self._file(request.path, language))
        known = request.headers.get("If-None-Match") == asset.tag
        body, status = (Body(b""), 304) if known else (body, 200)
        return reply(request, body, asset.content_type, status, Cache_Control="no-cache", ETag=asset.tag)

    async def _live_status(self, request: Request) -> web.Response:
        stamp = (self._view.revision, int(self._now_s()))
        if stamp != self._status[0]:
            if (fresh := self._view.status()) is None:
                raise Refusal(503, phrase("The controller is starting. Try again in a moment."))
            self._status, self._status_body = (stamp, fresh), None
        status = self._status[1]
        if page := request.headers.get(PAGE_HEADER):

            def change() -> Body:
                state = self._wording(request)(for_the_page(status))
                return Body(encoded(self._copies.update(page.partition(" ")[2], state))).pack()

            return reply(request, await self._translating(change))
        if _language(request) != "en":
            return await self._told(request, status | {"language": _language(request)})
        self._status_body = self._status_body or Body(encoded(status))
        return reply(request, self._status_body)

    async def _signed(self, request: Request) -> tuple[Any, str]:
        """What was sent, and by whom."""
        origin = f"page ({request.remote})"
        try:
            check_same_site(request.headers)
            if self._check_token is None:
                raise Refusal(503, self._locked_because)
            offered = request.headers.get("Authorization", "")
            if name := self._check_token(offered, request.remote or "", self._now_s()):
                origin = f"{name}, {origin}"
            return await _read_command(request), origin
        except Refusal as refusal:
            if self._refusals_logged.take(self._now_s()):
                self._emit(
                    Event(
                        self._clock.unix_s(),
                        "command",
                        origin,
                        phrase(f"Refused a command: {refusal}"),
                        "warning",
                    )
                )
            raise

    async def _command(self, request: Request) -> web.Response:
        text = await self._handle_command.confirmed(*await self._signed(request))
        return await self._told(request, {"ok": True, "text": text})

    async def _write_entry(self, logbook: Logbook, request: Request) -> web.Response:
        entry, by = await self._signed(request)
        if not self._entries.take(self._now_s()):
            raise Refusal(429, phrase("Too many entries. Wait a moment."))
        text = await logbook.write(entry, by)
        return await self._told(request, {"ok": True, "text": text})

    async def _logbook(self, logbook: Logbook, request: Request) -> web.Response:
        if request.path.endswith(".csv"):
            records = self._records(request)
            body = await self._job(request, lambda: records.logbook_csv(logbook.summary()["entries"]), 0)
            return _download(request, body, "logbook")

        def read() -> bytes:
            summary = logbook.summary()
            return encoded({"version": 1, **summary, "entries": summary["entries"][:LOGBOOK_ENTRIES_SHOWN]})

        return reply(request, await self._job(request, read, 0))

    async def _recent(self, request: Request) -> web.Response:
        now_s = int(self._now_s())
        if now_s != self._latest_minutes[0]:
            self._latest_minutes = (now_s, Body(encoded({"version": 1, **self._view.recent_history()})))
        return reply(request, self._latest_minutes[1])

    def _records(self, request: Request) -> Records:
        return Records(
            self._telemetry.reader, self._clock.unix_s(), self._identity.utc_offset_h, request.query
        )

    async def _history(self, request: Request) -> web.Response:
        records = self._records(request)
        return reply(request, await self._job(request, lambda: encoded(records.history())))

    async def _events(self, request: Request) -> web.Response:
        records, translated = self._records(request), _language(request) != "en"
        if request.path.endswith(".csv"):
            body = await self._job(
                request, lambda: records.events_csv(self._wording(request).say, translated), 0
            )
            return _download(request, body, "events")

        def read() -> bytes:
            wording = self._wording(request)
            return encoded(wording(records.events(wording.say)))

        return reply(request, await self._job(request, read, 0))

    async def _readings(self, request: Request) -> web.Response:
        device, records = request.query.get("device", ""), self._records(request)
        if device not in self._site.devices:
            raise InputError(f"device: there is no {shown(device)}. {suggestion(device, self._site.devices)}")
        if "point" in request.query:
            return reply(request, await self._job(request, lambda: encoded(records.readings(device))))
        return reply(request, Body(encoded(self._view.readings(device))))

    async def _report(self, request: Request) -> web.Response:
        identity, now_s, as_csv = self._identity, self._clock.unix_s(), request.path.endswith(".csv")
        period = parse_period(request.query.get("period", "today"), now_s, identity.utc_offset_h)

        def write() -> bytes:
            account = draw_up(identity, self._telemetry.reader, period, now_s)
            return report_csv(account) if as_csv else report_html(account, _language(request))

        body = await self._job(request, write)
        if as_csv:
            return _download(request, body, f"report-{period.name}")
        return reply(request, body, "text/html", Content_Security_Policy=_REPORT_POLICY)

    async def _job(self, request: Request, work: Callable[[], bytes], keep_s: float = _KEPT_S) -> Body:
        key = f"{request.path_qs} {_language(request)}"
        async with self._one_job:
            now_s = self._now_s()
            self._kept = {k: kept for k, kept in list(self._kept.items())[-_MOST_KEPT:] if now_s < kept[0]}
            if key in self._kept:
                return self._kept[key][1]
            if not self._jobs.take(now_s):
                raise Refusal(429, phrase("Too many reports were asked for. Wait a moment."))
            body = await self._telemetry.offload(lambda: Body(work()).pack())
            if keep_s:
                self._kept[key] = (now_s + keep_s, body)
            return body
