"""Modbus TCP, where each reply carries the number of its request."""

import re

from controller.devices.protocol import DeviceError
from controller.devices.transport import streams
from controller.devices.transport.framing import (
    EXCEPTION_FLAG,
    MBAP,
    NOT_MODBUS_TCP,
    Encoded,
    TcpFrame,
    TcpParser,
    tcp_frame,
)
from controller.devices.transport.line import TARGET_SILENT, Line, NoAnswer, OutOfStep, Trace
from controller.site.devices import Bus

_UNITS_OF_THE_HOST_ITSELF = (0, 255)
_LONGEST_GREETING = 512
_HEADER = re.compile(rb"(?=(..)\0\0\0[\x03-\xfe].[\x01-\x06\x0f\x10\x81-\x86\x8f\x90])", re.DOTALL)
"""A transaction number, the protocol, a length, a unit and a function."""


class TcpLine(Line):
    silences_before_reopening = 3

    def __init__(self, bus: Bus, open_stream: streams.OpenStream, trace: Trace | None = None) -> None:
        super().__init__(bus, open_stream, trace)
        self._parser = TcpParser()
        self._transaction = 0
        self._unit = 0
        self._encoded = Encoded(b"", b"", 0)
        self._timeout_s = 0.0
        self._target_silent = False
        self._greeting: bytes | None = None
        """What came ahead of the reply, while its start is still looked for."""
        self.late_replies = 0
        """Replies that came after their request had been given up."""

    @property
    def heard_noise(self) -> bool:
        return self._bytes_heard > 0 and not self._target_silent

    def _on_opening(self) -> None:
        self._parser, self._greeting = TcpParser(), b""

    def _begin(self, unit: int, encoded: Encoded, timeout_s: float) -> bytes:
        self._transaction = self._transaction % 0xFFFF + 1
        if self._greeting or 0 < len(self._parser.pending) < MBAP.size:  # A greeting, or a short heartbeat.
            self._on_opening()
        self._unit, self._encoded, self._timeout_s = unit, encoded, timeout_s
        return tcp_frame(self._transaction, unit, encoded.pdu)

    def _past_greeting(self, data: bytes) -> bytes:
        """A gateway may begin each connection with its name or number. The reply is found by its header."""
        heard = (self._greeting or b"") + data
        for header in _HEADER.finditer(heard):
            if 0 <= self._transaction - int.from_bytes(header[1]) < self.silences_before_reopening:
                self._greeting = None
                return heard[header.start() :]
        self._greeting = heard[-_LONGEST_GREETING:]
        return b""

    def _receive(self, data: bytes) -> None:
        if self._greeting is not None:
            data = self._past_greeting(data)
        try:
            frames = self._parser.feed(data)
        except DeviceError as error:
            self.close()
            self._finish(NoAnswer(str(error)))
            return
        for frame in frames:
            if frame.transaction == self._transaction and self._waiter is not None:
                self._finish(self._judge(frame))
            else:
                self.late_replies += 1
        if frames and self._parser.pending and self._waiter is None:
            self.close()  # what trails the reply would be read as the start of the next

    def _judge(self, frame: TcpFrame) -> bytes | NoAnswer:
        _, shape, size = self._encoded
        pdu, awaited = frame.pdu, self._pending_by_unit[self._unit]
        refusal = pdu[0] == shape[0] + EXCEPTION_FLAG and len(pdu) == 2
        if refusal and pdu[1] == TARGET_SILENT:
            return pdu
        if self._parser.pending:
            return NoAnswer("its reply was longer than it said")
        if frame.unit != self._unit and self._unit not in _UNITS_OF_THE_HOST_ITSELF:
            return NoAnswer(f"unit {frame.unit} answered in its place")
        # A gateway to an RTU line numbers whatever comes next on that line, a late reply included.
        if awaited.owed and not refusal and awaited.settle(pdu):
            awaited.owe(shape)
            return OutOfStep("the gateway passed on the reply to an older request")
        if not refusal and not (len(pdu) == size and pdu.startswith(shape)):
            awaited.owe(shape)
            return NoAnswer("its reply does not fit the request")
        if awaited.owed:
            awaited.clear()
        return pdu

    def _expire(self) -> None:
        if self._parser.pending:
            self.close()  # or the next reply's bytes would complete this one
            self._finish(NoAnswer("only a cut reply came"))
        elif self._greeting:
            self._finish(NoAnswer(NOT_MODBUS_TCP))
        else:
            self._finish(NoAnswer(f"no answer within {self._timeout_s:g} s"))

    def _end(self, outcome: bytes | NoAnswer) -> None:
        """Nothing is owed after a timeout: a late reply gives itself away by its number."""
        self._target_silent = isinstance(outcome, bytes) and outcome[1] == TARGET_SILENT
