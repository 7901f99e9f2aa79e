"""Gets a set of lines into InfluxDB, in as many requests as it takes, and finds the bad ones."""

import asyncio
import gzip
from collections.abc import Sequence
from functools import partial

from controller.clock import Clock
from controller.runtime.failure_notice import plain_cause
from controller.runtime.offload import Offload, politely
from controller.site.telemetry import Influx
from controller.telemetry.influx.protocol import (
    Meaning,
    Reply,
    Writer,
    is_about_age,
    meaning_of,
    message_of,
    retry_after_s,
)
from controller.telemetry.influx.search import REASON_LENGTH, Search, Settled
from controller.telemetry.lines import series_of
from controller.telemetry.store.outbox import Lane, Rejection

MOST_LINES = 5000
_FEWEST_LINES_WHEN_SLOW = 50
_SLOW_FOR_S = 300.0
_PLAINLY_SMALL_BYTES = 1000
_CURES = {
    Meaning.NO_DATABASE: "Create it on the server, or correct database, retention_policy, org or version",
    Meaning.NOT_ALLOWED: "Check the token, or the username and password, and that it may write there",
    Meaning.BUSY: "Mebrat will wait as long as it asks",
    Meaning.TOO_LARGE: "Raise the size limit of the server or its proxy",
}


class Undelivered(Exception):
    """The lines are not at fault, so they stay in the store."""

    def __init__(self, problem: str, kind: str) -> None:
        super().__init__(problem)
        self.kind = kind
        self.made_progress = False
        """The server took some lines before it failed, so the next attempt is a shorter one."""


class BatchSender:
    def __init__(self, settings: Influx, clock: Clock, offload: Offload) -> None:
        self._settings, self._clock, self._offload = settings, clock, offload
        self._limit = self._ceiling = MOST_LINES
        self._not_before_s = self._slow_until_s = 0.0
        self._unfinished: dict[Lane, Settled] = {}
        self._refused_series: set[bytes] = set()
        self.sent_bytes = 0

    async def deliver(self, writer: Writer, lines: Sequence[bytes], lane: Lane) -> list[Rejection]:
        """On return the server has every line but those returned. A line may be sent twice: it overwrites."""
        # On a link that drops every few requests, an attempt that began again each time would never end.
        earlier = self._unfinished.get(lane)
        settled = {line: earlier[line] for line in lines if line in earlier} if earlier else {}
        self._unfinished[lane] = settled
        if len(lines) > self._limit and asyncio.get_running_loop().time() >= self._slow_until_s:
            self._limit = min(2 * self._limit, self._ceiling)
        parts = [[line for line in lines if line not in settled]]
        if self._refused_series:
            parts = await self._offload(partial(_apart, parts[0], frozenset(self._refused_series)))
        settled_before = len(settled)
        try:
            while parts:
                part = parts.pop()
                if len(part) > self._limit:
                    parts += [part[self._limit :], part[: self._limit]]
                elif part:
                    parts += await self._send(writer, part, settled)
        except Undelivered as failure:
            failure.made_progress = len(settled) > settled_before
            raise
        del self._unfinished[lane]
        rejections = [(line, reason) for line in lines if (reason := settled[line]) is not None]
        if rejections or self._refused_series:
            seen, refused = await self._offload(partial(_series_in, lines, rejections))
            self._refused_series = (self._refused_series - seen) | refused
        return rejections

    async def _send(self, writer: Writer, lines: list[bytes], settled: Settled) -> list[list[bytes]]:
        """Returns what must be sent again."""
        reply = await self._post(writer, lines)
        meaning = meaning_of(reply)
        if meaning is Meaning.NO_DATABASE and self._may_create(reply):
            await self._request(writer, None)
            reply = await self._post(writer, lines)
            meaning = meaning_of(reply)
        if meaning is Meaning.STORED:
            settled.update(dict.fromkeys(lines))
            return []
        if meaning is Meaning.TOO_LARGE and len(lines) > 1:
            self._limit = self._ceiling = len(lines) // 2
            return [lines]
        if meaning is Meaning.TOO_LARGE and len(lines[0]) > _PLAINLY_SMALL_BYTES:
            settled[lines[0]] = "too large for the server"
            return []
        # A server that takes an empty write has nothing against the request itself.
        if meaning is Meaning.UNCLEAR and meaning_of(await self._post(writer, [b"#"])) is Meaning.STORED:
            meaning = Meaning.BAD_LINES
        if meaning is not Meaning.BAD_LINES:
            raise self._refusal(reply, meaning)
        await Search(partial(self._offer, writer, settled), self._offload, settled).settle(lines, reply)
        return []

    async def _offer(self, writer: Writer, settled: Settled, lines: list[bytes]) -> Reply | None:
        reply = await self._post(writer, lines)
        meaning = meaning_of(reply)
        if meaning is Meaning.STORED:
            settled.update(dict.fromkeys(lines))
            return None
        if meaning not in (Meaning.BAD_LINES, Meaning.UNCLEAR):
            raise self._refusal(reply, meaning)
        return reply

    def _may_create(self, reply: Reply) -> bool:
        wanted = self._settings.create_database and self._settings.major_version == 1
        return wanted and "database not found" in reply.body

    def _refusal(self, reply: Reply, meaning: Meaning) -> Undelivered:
        self._not_before_s = asyncio.get_running_loop().time() + retry_after_s(reply, self._clock.unix_s())
        self._ceiling = MOST_LINES
        message = " ".join(message_of(reply).split())[:REASON_LENGTH]
        cure = _CURES.get(meaning, "Check the server, and that the url leads to it")
        problem = (
            f"InfluxDB at {self._settings.url} answers {reply.status} ({message or 'no reason'}). {cure}."
        )
        return Undelivered(problem, meaning.name)

    def _body(self, lines: list[bytes]) -> bytes:
        text = b"\n".join(lines) + b"\n"
        return gzip.compress(text, compresslevel=6, mtime=0) if self._settings.gzip else text

    async def _post(self, writer: Writer, lines: list[bytes]) -> Reply:
        loop, body = asyncio.get_running_loop(), await self._offload(partial(self._body, lines))
        if loop.time() < self._not_before_s:
            await asyncio.sleep(self._not_before_s - loop.time())
        try:
            reply = await self._request(writer, body)
        except Undelivered as failure:
            if isinstance(failure.__cause__, TimeoutError):
                # The link may only be slow.
                self._limit = min(self._limit, max(len(lines) // 2, _FEWEST_LINES_WHEN_SLOW))
                self._slow_until_s = loop.time() + _SLOW_FOR_S
            raise
        self.sent_bytes += len(body)
        return reply

    async def _request(self, writer: Writer, body: bytes | None) -> Reply:
        """Write the body or, given none, create the database."""
        try:
            return await (
                writer.create_database() if body is None else writer.write(body, self._settings.gzip)
            )
        except OSError as error:
            why = "no answer in time" if isinstance(error, TimeoutError) else plain_cause(str(error))
            problem = (
                f"Cannot reach InfluxDB at {self._settings.url}: {why}. Check the uplink and the server."
            )
            raise Undelivered(problem, "unreachable") from error


def _apart(lines: list[bytes], refused_series: frozenset[bytes]) -> list[list[bytes]]:
    """A series that was refused last time goes by itself, so that the others are not paid for twice."""
    parts: list[list[bytes]] = [[], []]
    for line in politely(lines):
        parts[series_of(line) not in refused_series].append(line)
    return parts


def _series_in(lines: Sequence[bytes], rejections: list[Rejection]) -> tuple[set[bytes], set[bytes]]:
    """All the series, and those that were refused for another fault than age."""
    lasting = {reason for reason in {why for _, why in rejections} if not is_about_age(Reply(400, reason))}
    refused = {series_of(line) for line, reason in politely(rejections) if reason in lasting}
    return set(map(series_of, politely(lines))), refused
