"""What the page's server answers. Slow work is done off the loop, one job at a time, and kept for a while."""

import asyncio
import json
import logging
import socket
from collections.abc import Awaitable, Callable, Mapping
from hashlib import sha256
from importlib import resources
from typing import Any, NamedTuple

from aiohttp import web

from controller.clock import Clock
from controller.cycle import Event
from controller.errors import InputError, MebratError, NotStored
from controller.operator.commands import CommandHandler, TooManyCommands
from controller.operator.identity import identity_of
from controller.operator.page.access import ClientRateLimits, Refusal, TokenCheck, check_host, check_same_site
from controller.operator.report.account import draw_up
from controller.operator.report.as_csv import report_csv
from controller.operator.report.as_html import report_html
from controller.operator.report.period import parse_period
from controller.operator.view import View
from controller.runtime.token_bucket import TokenBucket
from controller.site.schema import Site
from controller.telemetry.subsystem import Telemetry

log = logging.getLogger(__name__)

MAX_COMMAND_BYTES = 4096
BURST_REQUESTS = 200
REQUESTS_PER_S = 50
BODY_TIMEOUT_S = 10.0
HISTORY_STEPS_S = {1: 60, 6: 120, 24: 300}
"""By the hours shown."""
_KEPT_S = 15.0
_MOST_KEPT = 8
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Server": "Mebrat",
    "X-Content-Type-Options": "nosniff",
}
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"


class Asset(NamedTuple):
    body: bytes
    content_type: str
    tag: str


def read_assets() -> dict[str, Asset]:
    """The page's files by their paths. No request ever names a file on disk. Blocks."""
    assets = {}
    for file in (resources.files(__package__) / "static").iterdir():
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            body, path = file.read_bytes(), "/" if file.name == "index.html" else f"/{file.name}"
            assets[path] = Asset(body, content_type, f'"{sha256(body).hexdigest()[:16]}"')
    return assets


def _encoded(value: object) -> bytes:
    return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()


def _reply(
    body: bytes, content_type: str = "application/json", status: int = 200, **headers: str
) -> web.Response:
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    return web.Response(
        body=body, status=status, content_type=content_type, charset="utf-8", headers=_HEADERS | named
    )


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return found


async def _read_command(request: web.BaseRequest) -> Any:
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
        raise Refusal(408, "The command did not arrive whole. Send it again.") from None
    except (ValueError, RecursionError):
        raise Refusal(
            400, 'Send one JSON object with each key once, such as {"action": "automatic"}.'
        ) from None
    raise Refusal(413, f"A command may have at most {MAX_COMMAND_BYTES} bytes.")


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
    ) -> None:
        self._identity, self._clock, self._emit = identity_of(site), clock, emit
        self._view, self._desk, self._telemetry, self._assets = view, desk, telemetry, assets
        own_name = socket.gethostname()
        names = ("localhost", own_name, f"{own_name}.local", *site.operator.page.names)
        self._names = {name.lower().removesuffix(".") for name in names}
        self._requests = ClientRateLimits(BURST_REQUESTS, 1 / REQUESTS_PER_S)
        self._refusals_logged = TokenBucket(10, 60)
        self._jobs = TokenBucket(10, 2)
        self._one_job = asyncio.Lock()
        self._kept: dict[tuple[object, ...], tuple[float, bytes]] = {}
        self._status: tuple[tuple[int, int], bytes] = ((-1, 0), b"")
        self._latest_minutes = (-1, b"")
        self._check_token: TokenCheck | None = None
        self._locked_because = ""
        self._routes: dict[str, tuple[str, Callable[[web.BaseRequest], Awaitable[web.Response]]]] = {
            **dict.fromkeys(assets, ("GET", self._asset)),
            "/api/status": ("GET", self._live_status),
            "/api/history": ("GET", self._history),
            "/api/recent": ("GET", self._recent),
            "/api/commands": ("POST", self._command),
            "/report.html": ("GET", self._report),
            "/report.csv": ("GET", self._report),
        }

    def lock(self, token: str, why_none: str) -> None:
        self._check_token, self._locked_because = TokenCheck(token) if token else None, why_none

    async def handle(self, request: web.BaseRequest) -> web.Response:
        try:
            return await self._route(request)
        except Refusal as refusal:
            status, text = refusal.status, str(refusal)
        except MebratError as error:
            status = (
                429 if isinstance(error, TooManyCommands) else 400 if isinstance(error, InputError) else 503
            )
            text = str(error)
        except Exception:
            log.exception("A fault in the program, in the page:")
            status, text = 500, "A fault in the program. The controller's log has the details."
        reply = _reply(_encoded({"ok": False, "text": text}), status=status)
        if status == 401:
            reply.headers["WWW-Authenticate"] = "Bearer"
        elif status == 405:
            reply.headers["Allow"] = self._routes[request.path][0]
        elif status == 429:
            reply.headers["Retry-After"] = "10"
        if status in (408, 413, 429):
            reply.force_close()
        return reply

    async def _route(self, request: web.BaseRequest) -> web.Response:
        if not self._requests.of(request.remote or "").take(self._now_s()):
            await asyncio.sleep(0.5)  # Otherwise a client in a tight loop would only ask faster.
            raise Refusal(429, f"Too many requests: the limit is {REQUESTS_PER_S} a second.")
        check_host(request.headers.get("Host", "localhost"), self._names)
        if request.path not in self._routes:
            raise Refusal(404, "There is nothing here. Try /, /api/status or /api/commands.")
        method, answer = self._routes[request.path]
        if request.method != method and (request.method, method) != ("HEAD", "GET"):
            raise Refusal(405, f"Use {method} here.")
        return await answer(request)

    def _now_s(self) -> float:
        return self._clock.now().monotonic_s

    async def _asset(self, request: web.BaseRequest) -> web.Response:
        body, content_type, tag = self._assets[request.path]
        known = request.headers.get("If-None-Match") == tag
        return _reply(
            b"" if known else body, content_type, 304 if known else 200, Cache_Control="no-cache", ETag=tag
        )

    async def _live_status(self, request: web.BaseRequest) -> web.Response:
        stamp = (self._view.revision, int(self._now_s()))
        if stamp != self._status[0]:
            if (status := self._view.status()) is None:
                raise Refusal(503, "The controller is starting. Try again in a moment.")
            self._status = (stamp, _encoded(status))
        return _reply(self._status[1])

    async def _command(self, request: web.BaseRequest) -> web.Response:
        origin = f"page ({request.remote})"
        try:
            check_same_site(request.headers)
            if self._check_token is None:
                raise Refusal(503, self._locked_because)
            self._check_token(request.headers.get("Authorization", ""), request.remote or "", self._now_s())
            command = await _read_command(request)
        except Refusal as refusal:
            if self._refusals_logged.take(self._now_s()):
                self._emit(
                    Event(self._clock.unix_s(), "command", origin, f"Refused a command: {refusal}", "warning")
                )
            raise
        try:
            return _reply(_encoded({"ok": True, "text": await self._desk.confirmed(command, origin)}))
        except NotStored as error:
            return _reply(_encoded({"ok": False, "text": str(error), **error.flags}), status=503)

    async def _recent(self, request: web.BaseRequest) -> web.Response:
        now_s = int(self._now_s())
        if now_s != self._latest_minutes[0]:
            self._latest_minutes = (now_s, _encoded({"version": 1, **self._view.recent_history()}))
        return _reply(self._latest_minutes[1])

    async def _history(self, request: web.BaseRequest) -> web.Response:
        hours = next((h for h in HISTORY_STEPS_S if str(h) == request.query.get("hours", "24")), None)
        if hours is None:
            raise InputError(f"hours: choose from {', '.join(map(str, HISTORY_STEPS_S))}.")
        step_s, end_s = HISTORY_STEPS_S[hours], self._clock.unix_s()

        def read() -> bytes:
            times_s, columns = self._telemetry.reader.history(end_s - hours * 3600, end_s, step_s)
            return _encoded({"version": 1, "step_s": step_s, "unix_s": times_s, **columns})

        return _reply(await self._off_the_loop(("history", hours), read))

    async def _report(self, request: web.BaseRequest) -> web.Response:
        identity, now_s, as_csv = self._identity, self._clock.unix_s(), request.path.endswith(".csv")
        period = parse_period(request.query.get("period", "today"), now_s, identity.utc_offset_h)

        def write() -> bytes:
            account = draw_up(identity, self._telemetry.reader, period, now_s)
            return report_csv(account) if as_csv else report_html(account)

        body = await self._off_the_loop((request.path, period.name), write)
        if as_csv:
            return _reply(
                body, "text/csv", Content_Disposition=f'attachment; filename="report-{period.name}.csv"'
            )
        return _reply(body, "text/html", Content_Security_Policy=_REPORT_POLICY)

    async def _off_the_loop(self, key: tuple[object, ...], work: Callable[[], bytes]) -> bytes:
        async with self._one_job:
            now_s = self._now_s()
            self._kept = {
                k: kept for k, kept in list(self._kept.items())[-_MOST_KEPT:] if now_s - kept[0] < _KEPT_S
            }
            if key not in self._kept:
                if not self._jobs.take(now_s):
                    raise Refusal(429, "Too many reports were asked for. Wait a moment.")
                self._kept[key] = (now_s, await self._telemetry.offload(work))
            return self._kept[key][1]
