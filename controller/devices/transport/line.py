"""One Modbus transaction at a time on one bus: a right answer in bounded time, or an error."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import lru_cache
from typing import Literal

from controller.devices.protocol import (
    DeviceError,
    Exchange,
    PulseRequest,
    ReadRequest,
    Refused,
    Reply,
    Request,
    T,
)
from controller.devices.transport import solarman, streams
from controller.devices.transport.framing import EXCEPTION_FLAG, Encoded, decode, encode
from controller.devices.transport.pending_replies import MAX_RUNS, PendingReplies
from controller.site.devices import Bus

Trace = Callable[[Literal[">", "<"], bytes], None]
"""Hears every byte that is sent (>) or received (<)."""

TARGET_SILENT = 11
"""A gateway's way to say that the device behind it did not answer."""
_LONGEST_WAIT_FOR_SILENCE_S = 1.0
_SINGLE_USE_CONNECTIONS = 200

_encoded = lru_cache(maxsize=2048)(encode)
"""For reads, which repeat. Setpoints hardly do, and would only fill it."""


class NoAnswer(DeviceError):
    """Nothing came that is sure to be this request's reply."""


class OutOfStep(NoAnswer):
    """The unit answered, but perhaps an older request."""


class TargetSilent(NoAnswer):
    """A gateway says that the unit behind it did not answer."""


class TooLate(DeviceError):
    """The request was not sent, because its time had passed."""


class _Dropped(NoAnswer):
    """The connection ended with the request under way."""


async def converse(exchange: Exchange[T], transact: Callable[[Request], Awaitable[Reply]]) -> T:
    """Carry a driver's whole conversation."""
    try:
        request = next(exchange)
        while True:
            try:
                reply = await transact(request)
            except streams.LinkDown:
                raise
            except DeviceError as error:
                request = exchange.throw(error)
            else:
                request = exchange.send(reply)
    except StopIteration as finished:
        result: T = finished.value
        return result


class Line(ABC):
    """Owns the bus's stream, and opens it again whenever it is needed. Not for concurrent callers."""

    silences_before_reopening: int

    def __init__(self, bus: Bus, open_stream: streams.OpenStream, trace: Trace | None) -> None:
        self.bus = bus
        self._open_stream = open_stream
        self._trace = trace
        self.gaps_s: dict[int, float] = {}
        """By unit: a longer silence than the bus's, for a device that needs it."""
        self._loop = asyncio.get_running_loop()
        self._byte_s = bus.byte_s
        self._silence_s = bus.silence_s
        self._stream: streams.Stream | None = None
        self._pending_by_unit: defaultdict[int, PendingReplies] = defaultdict(PendingReplies)
        self._waiter: asyncio.Future[bytes | NoAnswer] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._heard_s = float("-inf")
        self._asked_s = float("-inf")
        self._opening = b""
        """The first bytes since the latest request."""
        self.met_solarman = False
        """A Solarman stick answered a request that was not wrapped for it."""
        self._bytes_heard = 0
        """Since the latest request."""
        self._silences = 0
        self._answers_on_stream = 0
        self._single_use = 0

    async def transact(
        self, unit: int, request: Request, timeout_s: float, send_by_s: float = math.inf
    ) -> Reply:
        """Raises Refused, NoAnswer or LinkDown. The time that the bytes need is added to the timeout.

        A request that cannot go out by `send_by_s` does not go out at all, and raises TooLate.
        """
        encoded = _encoded(request) if isinstance(request, ReadRequest) else encode(request)
        awaited = self._pending_by_unit[unit]
        while True:
            spent = False
            try:
                if awaited.owed:
                    await self._get_in_step(unit, request, timeout_s)
                spent = isinstance(request, PulseRequest)
                pdu = await self._ask(unit, encoded, timeout_s, send_by_s)
                break
            except NoAnswer as error:
                if spent and self.bus.on_network:
                    self.close()  # or TCP would go on trying to deliver the pulse
                if spent or not isinstance(error, _Dropped):
                    raise
                # Some devices hang up after each reply. Only a request lost to that is sent again.
                if not (self.bus.on_network and self._answers_on_stream and not self._bytes_heard):
                    raise
                if self._answers_on_stream == 1:
                    self._single_use = _SINGLE_USE_CONNECTIONS
        if pdu[0] >= EXCEPTION_FLAG:
            raise Refused(pdu[1])
        if isinstance(request, ReadRequest):
            awaited.known_good = request
        return decode(request, pdu)

    @property
    @abstractmethod
    def heard_noise(self) -> bool:
        """Whether the latest request, if it failed, met with something other than silence."""

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None

    def on_bytes(self, data: bytes) -> None:
        self._heard_s = self._loop.time()
        if self._bytes_heard < solarman.HEAD.size:
            self._opening = self._opening[: self._bytes_heard] + data
        self._bytes_heard += len(data)
        self._silences = 0
        if self._trace is not None:
            self._trace("<", data)
        self._receive(data)

    def on_lost(self, problem: str) -> None:
        self._stream = None
        self._finish(_Dropped(problem))

    async def _get_in_step(self, unit: int, request: Request, timeout_s: float) -> None:
        awaited, shape = self._pending_by_unit[unit], encode(request).shape
        for _ in range(MAX_RUNS):
            if not awaited.is_ambiguous(shape):
                return
            try:
                await self._ask(unit, _encoded(awaited.proof_for(request)), timeout_s)
            except OutOfStep:
                continue
            except _Dropped:
                raise
            except NoAnswer:
                if awaited.owes(shape):
                    raise
                return
        raise OutOfStep("its replies are out of step with the requests")

    async def _ask(self, unit: int, encoded: Encoded, timeout_s: float, send_by_s: float = math.inf) -> bytes:
        if self._single_use or self._silences >= self.silences_before_reopening:
            self._single_use = max(0, self._single_use - 1)
            self.close()
        if silence_s := max(self._silence_s, self.gaps_s.get(unit, 0.0)):
            await self._wait_for_silence(silence_s)
        if self._stream is None:
            self._silences = self._answers_on_stream = 0
            self._on_opening()
            self._stream = await self._open_stream(self.bus, self)
        if send_by_s < math.inf and self._loop.time() > send_by_s:
            raise TooLate("the line was too busy to send it in time")
        frame = self._begin(unit, encoded, timeout_s)
        waiter: asyncio.Future[bytes | NoAnswer] = self._loop.create_future()
        self._waiter = waiter
        self._bytes_heard = 0
        self._expire_in(timeout_s + (len(frame) + encoded.reply_size + 3) * self._byte_s)
        if self._trace is not None:
            self._trace(">", frame)
        self._asked_s = self._loop.time()
        self._stream.write(frame)
        try:
            outcome = await waiter
        except asyncio.CancelledError:
            self._finish(NoAnswer("cancelled"))
            raise
        if isinstance(outcome, NoAnswer):
            self._silences += not self._bytes_heard
            if self._bytes_heard and self.bus.kind != "solarman" and solarman.is_from_a_stick(self._opening):
                self.met_solarman = True
                raise NoAnswer(solarman.WRONG_KIND)
            raise outcome
        self._answers_on_stream += 1
        if outcome[0] >= EXCEPTION_FLAG and outcome[1] == TARGET_SILENT:
            # The gateway has given up, but may yet pass the device's late reply off as the next one.
            self._pending_by_unit[unit].owe(encoded.shape)
            raise TargetSilent(f"the gateway cannot reach it (Modbus exception {outcome[1]})")
        return outcome

    async def _wait_for_silence(self, silence_s: float) -> None:
        give_up_s = self._loop.time() + silence_s + _LONGEST_WAIT_FOR_SILENCE_S
        while True:
            wait_s = min(max(self._heard_s, self._asked_s) + silence_s, give_up_s) - self._loop.time()
            if wait_s < 1e-5:
                return
            await asyncio.sleep(wait_s)

    def _expire_in(self, delay_s: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = self._loop.call_later(delay_s, self._expire)

    def _finish(self, outcome: bytes | NoAnswer) -> None:
        """End the transaction under way. The books are kept here, before another byte can be handled."""
        waiter, self._waiter = self._waiter, None
        if waiter is None:
            return
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        self._end(outcome)
        if not waiter.done():
            waiter.set_result(outcome)

    @abstractmethod
    def _on_opening(self) -> None: ...

    @abstractmethod
    def _begin(self, unit: int, encoded: Encoded, timeout_s: float) -> bytes:
        """Prepare for the reply, and return the frame to send."""

    @abstractmethod
    def _receive(self, data: bytes) -> None: ...

    @abstractmethod
    def _expire(self) -> None: ...

    @abstractmethod
    def _end(self, outcome: bytes | NoAnswer) -> None: ...
