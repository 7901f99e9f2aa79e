"""Finding the lines that a server refuses, in a bounded number of requests.

Most replies name the fault, and cost one more request. Otherwise the lines are halved: by age if the fault
is age, or else by series, since lines that share a fault share a series. What is still refused when the
requests are used up is set aside whole.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from controller.runtime.offload import Offload
from controller.telemetry.influx.protocol import (
    Reply,
    culprits,
    is_about_age,
    message_of,
    suspects,
    took_the_rest,
)
from controller.telemetry.lines import series_of, stamp_ms

MOST_REQUESTS = 16
"""With no hint from the server, enough to find a bad series exactly, and one bad line of 5,000 nearly."""
MOST_REQUESTS_IN_VAIN = 6
"""After so many in a row with no line taken or explained, the server is refusing everything."""
REASON_LENGTH = 300
AGE_MARGIN_S = 600.0
"""The edge of the retention period moves on between requests. It is chased only once."""

Settled = dict[bytes, str | None]
"""The lines that the server has answered for: None if it took one, or else its reason."""
Offer = Callable[[list[bytes]], Awaitable[Reply | None]]
"""Sends lines. None if the server took them all, or else its refusal of some."""


class Search:
    """For one refused request. Every line of it ends in `settled`."""

    def __init__(self, offer: Offer, offload: Offload, settled: Settled) -> None:
        self._offer, self._offload, self._settled = offer, offload, settled
        self._left, self._in_vain, self._age_margin_s = MOST_REQUESTS, 0, 0.0

    async def settle(self, lines: list[bytes], refusal: Reply) -> None:
        """Get in what the server will take of the lines that it has refused so."""
        bad = await self._offload(partial(culprits, refusal, lines, self._age_margin_s))
        self._settled.update({lines[index]: reason[:REASON_LENGTH] for index, reason in bad.items()})
        rest = [line for index, line in enumerate(lines) if index not in bad]
        if not rest or (bad and took_the_rest(refusal)):
            self._settled.update(dict.fromkeys(rest))
        elif self._left < 1 or self._in_vain >= MOST_REQUESTS_IN_VAIN:
            self._set_aside(rest, refusal)
        elif bad and (is_about_age(refusal) or len(bad) > 1 or self._left in (1, MOST_REQUESTS)):
            self._age_margin_s, self._in_vain = AGE_MARGIN_S * is_about_age(refusal), 0
            if again := await self._send(rest):
                await self.settle(rest, again)
        elif is_about_age(refusal):
            await self._halve_by_age(rest, refusal)
        else:
            await self._halve(rest, refusal, [lines[index] for index in bad])

    async def _halve_by_age(self, lines: list[bytes], refusal: Reply) -> None:
        with suppress(ValueError):
            lines = sorted(lines, key=stamp_ms)
        older, newer = lines[: len(lines) // 2], lines[len(lines) // 2 :]
        if again := await self._send(newer):
            if is_about_age(again):
                self._set_aside(older, again)
                self._in_vain = 0
                await self.settle(newer, again)
            else:
                await self.settle(newer, again)
                await self.settle(older, refusal)
        else:
            await self.settle(older, refusal)

    async def _halve(self, lines: list[bytes], refusal: Reply, named: list[bytes]) -> None:
        if self._left < 2:
            self._set_aside(lines, refusal)
            return
        first, second, one_series = await self._offload(partial(_halves, lines, refusal, named))
        first_refusal = await self._send(first)
        # If the first half went in, the fault is in the second, and to send it would tell nothing new.
        known = not first_refusal and not named and len(second) > 1 and self._left > 2
        second_refusal = refusal if known else await self._send(second)
        for half, again in ((first, first_refusal), (second, second_refusal)):
            if again and one_series and first_refusal and second_refusal:
                self._set_aside(half, again)
            elif again:
                await self.settle(half, again)

    async def _send(self, lines: list[bytes]) -> Reply | None:
        if not lines:
            return None
        self._left -= 1
        refusal = await self._offer(lines)
        self._in_vain = self._in_vain + 1 if refusal else 0
        return refusal

    def _set_aside(self, lines: list[bytes], refusal: Reply) -> None:
        self._settled.update(dict.fromkeys(lines, message_of(refusal)[:REASON_LENGTH]))


def _halves(lines: list[bytes], refusal: Reply, named: list[bytes]) -> tuple[list[bytes], list[bytes], bool]:
    """The likelier to be taken, the others, and whether all are of one series."""
    names = [series_of(line) for line in lines]
    series = sorted(set(names))
    if len(series) == 1:
        return lines[: len(lines) // 2], lines[len(lines) // 2 :], True
    hinted = {names[index] for index in suspects(refusal, lines)} or set(map(series_of, named)) & set(series)
    if not 0 < len(hinted) < len(series):
        tables = sorted({name.partition(b",")[0] for name in series})
        if len(tables) > 1:
            hinted = {name for name in series if name.partition(b",")[0] in tables[len(tables) // 2 :]}
        else:
            hinted = set(series[len(series) // 2 :])
    first = [line for line, name in zip(lines, names, strict=True) if name not in hinted]
    return first, [line for line, name in zip(lines, names, strict=True) if name in hinted], False
