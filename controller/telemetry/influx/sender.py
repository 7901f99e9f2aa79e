"""Gets a set of lines into InfluxDB, in as many requests as it takes, and finds the bad ones."""

import asyncio
import gzip
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from controller.clock import Clock
from controller.runtime.failure_notice import plain_cause
from controller.runtime.offload import Offload
from controller.site.telemetry import Influx
from controller.telemetry.influx.protocol import (
    Meaning,
    Reply,
    Writer,
    culprits,
    meaning_of,
    message_of,
    retry_after_s,
)
from controller.telemetry.lines import stamp_ms
from controller.telemetry.store.outbox import Lane, Rejection

MOST_LINES = 5000
_FEWEST_LINES_WHEN_SLOW = 50
_SLOW_FOR_S = 300.0
_PLAINLY_SMALL_BYTES = 1000
_REASON_LENGTH = 300
_CURES = {
    Meaning.NO_DATABASE: "Create it on the server, or correct database, retention_policy, org or version",
    Meaning.NOT_ALLOWED: "Check the token, or the username and password, and that it may write there",
    Meaning.BUSY: "Mebrat will wait as long as it asks",
    Meaning.TOO_LARGE: "Raise the size limit of the server or its proxy",
}

Settled = dict[bytes, str | None]
"""The lines that the server has answered for: None if it took one, or else its reason."""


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
        return [(line, reason) for line in lines if (reason := settled[line]) is not None]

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
        bad, halves = await self._offload(partial(_sift, reply, lines))
        settled.update(bad)
        return halves

    def _may_create(self, reply: Reply) -> bool:
        wanted = self._settings.create_database and self._settings.major_version == 1
        return wanted and "database not found" in reply.body

    def _refusal(self, reply: Reply, meaning: Meaning) -> Undelivered:
        self._not_before_s = asyncio.get_running_loop().time() + retry_after_s(reply, self._clock.unix_s())
        self._ceiling = MOST_LINES
        message = " ".join(message_of(reply).split())[:_REASON_LENGTH]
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


def _sift(reply: Reply, lines: list[bytes]) -> tuple[list[Rejection], list[list[bytes]]]:
    """The lines known to be bad, and the rest in two halves, in which any others will show."""
    bad = culprits(reply, lines)
    rest = [line for index, line in enumerate(lines) if index not in bad]
    # Lines that share a fault share a series or an age, so sorting puts them in the same half.
    rest.sort()
    if "retention" in reply.body:
        with suppress(ValueError):
            rest.sort(key=stamp_ms)
    rejections = [(lines[index], reason[:_REASON_LENGTH]) for index, reason in bad.items()]
    return rejections, [rest[len(rest) // 2 :], rest[: len(rest) // 2]]
