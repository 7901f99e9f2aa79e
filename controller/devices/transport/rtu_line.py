"""Modbus RTU, on a serial port or through a gateway that passes the bytes on unchanged."""

from collections import deque
from functools import lru_cache

from controller.devices.transport import streams
from controller.devices.transport.framing import (
    EXCEPTION_FLAG,
    WRITE_FUNCTIONS,
    Encoded,
    RtuFrame,
    RtuParser,
    rtu_frame,
    shape_of,
)
from controller.devices.transport.line import TARGET_SILENT, Line, NoAnswer, OutOfStep, Trace
from controller.devices.transport.pending_replies import MAX_RUNS
from controller.site.devices import Bus

ADAPTER_LATENCY_S = 0.02
"""A USB adapter holds bytes back for up to 16 ms, so a shorter silence proves nothing."""
DOUBT_S = 30.0
"""How long a missing reply is still watched for, even out of order, once the line is back in step."""

_frame = lru_cache(maxsize=2048)(rtu_frame)


class RtuLine(Line):
    def __init__(self, bus: Bus, open_stream: streams.OpenStream, trace: Trace | None = None) -> None:
        super().__init__(bus, open_stream, trace)
        self.silences_before_reopening = 3 if bus.on_network else 10
        self.echoes: bool | None = None
        """Whether the latest read came back ahead of its reply. None until a read has shown."""
        self._parser = RtuParser(self._pending_by_unit)
        self._quiet_s = 4 * bus.byte_s + ADAPTER_LATENCY_S
        self._unit = 0
        self._encoded = Encoded(b"", b"", 0)
        self._head = b""
        self._sent = b""
        self._sent_s = 0.0
        self._deadline_s = 0.0
        self._timeout_s = 0.0
        self._echo_due = False
        self._held: bytes | None = None
        """A reply that counts only if nothing else follows it."""
        self._turnaround_s: dict[int, float] = {}
        self._doubt_ends_s: dict[bytes, deque[float]] = {}
        """By unit and shape: until when each missing reply is watched for."""

    @property
    def heard_noise(self) -> bool:
        return self._bytes_heard > len(self._sent) * self._parser.echoed

    def on_lost(self, problem: str) -> None:
        if self._held is not None and self.bus.on_network:
            self._finish(self._held)  # a gateway that hangs up after each reply has no more to send
        super().on_lost(problem)

    def _on_opening(self) -> None:
        self._parser.expect(b"")

    def _begin(self, unit: int, encoded: Encoded, timeout_s: float) -> bytes:
        self._unit, self._encoded, self._timeout_s, self._held = unit, encoded, timeout_s, None
        self._sent = frame = (rtu_frame if encoded.pdu[0] in WRITE_FUNCTIONS else _frame)(unit, encoded.pdu)
        self._sent_s = self._loop.time()
        self._deadline_s = self._sent_s + timeout_s + (len(frame) + encoded.reply_size + 3) * self._byte_s
        self._head = frame[:1] + encoded.shape
        # The reply to function 5 or 6 is a copy of the request, so only counting tells it from an echo.
        mirrored = encoded.shape == encoded.pdu
        self._echo_due = mirrored and (self.bus.echo or bool(self.echoes))
        self._parser.expect(self._head, b"" if mirrored else frame)
        return frame

    def _receive(self, data: bytes) -> None:
        if self._held is not None:
            self._finish(NoAnswer("its reply came with other bytes around it, and cannot be trusted"))
        frames = self._parser.feed(data)
        for frame in frames:
            self._take(frame, alone=frame is frames[-1] and not self._parser.pending)
        if self._parser.damaged and self._waiter is not None and self._held is None:
            self._expire_in(min(self._quiet_s, self._deadline_s - self._heard_s))

    def _take(self, frame: RtuFrame, alone: bool) -> None:
        unit, pdu, noise = frame
        awaited = self._pending_by_unit[unit]
        shape = self._encoded.shape
        if awaited.owed and awaited.settle(pdu):
            self._resolve_doubt(frame)
            if self._fits(frame) and pdu[0] < EXCEPTION_FLAG:
                # Only a proof is ever sent while its shape is owed, and its data are not used.
                self._finish(OutOfStep("its replies are out of step with the requests"))
            return
        if not self._fits(frame):
            if pdu[0] < EXCEPTION_FLAG and not self._resolve_doubt(frame):
                awaited.owe(shape_of(pdu))  # nobody asked for it, so more like it may follow
            return
        if self._echo_due and pdu == shape and self._sent[2:6] not in noise:
            self._echo_due = False
            return
        hold_s = self._quiet_s if noise else 0.0
        if self._doubt_ends_s and self._in_doubt(self._head):
            # If this is the missing reply, the true one is right behind it.
            hold_s = self._quiet_s + 2 * self._turnaround_s.get(unit, 0.0) + (len(pdu) + 3) * self._byte_s
        if not hold_s:
            self._finish(pdu)
        elif alone:
            self._held = pdu
            self._expire_in(hold_s)
        else:
            self._finish(NoAnswer("its reply came with other bytes around it, and cannot be trusted"))

    def _fits(self, frame: RtuFrame) -> bool:
        shape = self._encoded.shape
        return (
            self._waiter is not None
            and frame.unit == self._unit
            and (frame.pdu.startswith(shape) or frame.pdu[0] == shape[0] + EXCEPTION_FLAG)
        )

    def _expire(self) -> None:
        if self._held is not None:
            self._finish(self._held)
        elif self._parser.damaged:
            self._finish(NoAnswer("its reply was damaged (bad CRC)"))
        elif self._parser.pending:
            self._finish(NoAnswer("only a cut or garbled reply came"))
        elif self._bytes_heard == len(self._sent) and self.bus.echo and self.echoes is False:
            self._finish(NoAnswer("the adapter does not echo. Set echo = false on its bus"))
        else:
            self._finish(NoAnswer(f"no answer within {self._timeout_s:g} s"))

    def _end(self, outcome: bytes | NoAnswer) -> None:
        awaited = self._pending_by_unit[self._unit]
        self._held = None
        if self._parser.echoed:
            self.echoes = True
        if isinstance(outcome, NoAnswer):
            awaited.owe(self._encoded.shape)
            if not self._parser.damaged:
                self._doubt()
        else:
            if not (outcome[0] >= EXCEPTION_FLAG and outcome[1] == TARGET_SILENT):
                awaited.clear()
            if outcome[0] <= 4 and self._bytes_heard == len(outcome) + 3:
                self.echoes = False
            wire_s = (len(self._sent) + len(outcome) + 3) * self._byte_s
            turnaround_s = self._heard_s - self._sent_s - wire_s
            self._turnaround_s[self._unit] = max(turnaround_s, 0.9 * self._turnaround_s.get(self._unit, 0.0))

    def _doubt(self) -> None:
        now_s = self._loop.time()
        self._doubt_ends_s = {
            head: ends_s for head, ends_s in self._doubt_ends_s.items() if ends_s[-1] > now_s
        }
        self._doubt_ends_s.setdefault(self._head, deque(maxlen=MAX_RUNS)).append(now_s + DOUBT_S)

    def _in_doubt(self, head: bytes) -> bool:
        if head in self._doubt_ends_s and self._doubt_ends_s[head][-1] <= self._heard_s:
            del self._doubt_ends_s[head]
        return head in self._doubt_ends_s

    def _resolve_doubt(self, frame: RtuFrame) -> bool:
        """Whether the frame can be one of the missing replies."""
        head = bytes((frame.unit,)) + shape_of(frame.pdu)
        if not self._in_doubt(head):
            return False
        self._doubt_ends_s[head].popleft()
        if not self._doubt_ends_s[head]:
            del self._doubt_ends_s[head]
        return True
