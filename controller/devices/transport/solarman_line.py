"""Modbus through a Solarman stick, which numbers each reply as a TCP gateway does."""

import math

from controller.devices.protocol import Reply, Request
from controller.devices.transport import solarman, streams
from controller.devices.transport.framing import Encoded, TcpFrame, exception_reply, leading_reply, rtu_frame
from controller.devices.transport.line import TARGET_SILENT, NoAnswer, Trace
from controller.devices.transport.tcp_line import TcpLine
from controller.site.devices import Bus

LEAST_TIMEOUT_S = 3.0
"""The stick is on Wi-Fi, and makes a request wait while it reads the inverter for its maker's cloud."""


class _Introduced(NoAnswer):
    """The stick turned the request down, and gave the serial number that it wants."""


class SolarmanLine(TcpLine):
    def __init__(self, bus: Bus, open_stream: streams.OpenStream, trace: Trace | None = None) -> None:
        super().__init__(bus, open_stream, trace)
        self.serial = bus.logger_serial or 0
        """The stick's serial number; 0 until it is known."""
        self._wrapped = solarman.Parser()

    async def transact(
        self, unit: int, request: Request, timeout_s: float, send_by_s: float = math.inf
    ) -> Reply:
        timeout_s = max(timeout_s, LEAST_TIMEOUT_S)
        try:
            return await super().transact(unit, request, timeout_s, send_by_s)
        except _Introduced:
            return await super().transact(unit, request, timeout_s, send_by_s)

    def _on_opening(self) -> None:
        self._wrapped = solarman.Parser()

    def _begin(self, unit: int, encoded: Encoded, timeout_s: float) -> bytes:
        self._transaction = self._transaction % 0xFF + 1
        self._unit, self._encoded, self._timeout_s = unit, encoded, timeout_s
        payload = solarman.REQUEST_PREFIX + rtu_frame(unit, encoded.pdu)
        return solarman.build(solarman.Frame(solarman.REQUEST, self._transaction, self.serial, payload))

    def _receive(self, data: bytes) -> None:
        for frame in self._wrapped.feed(data):
            ours = frame.control == solarman.RESPONSE and frame.sequence == self._transaction
            if ours and self._waiter is not None:
                self._finish(self._unwrap(frame))

    def _unwrap(self, frame: solarman.Frame) -> bytes | NoAnswer:
        reply = leading_reply(frame.payload[solarman.RESPONSE_PREFIX_SIZE :])  # Some add a second CRC.
        if frame.serial != self.serial:
            if self.bus.logger_serial:
                return NoAnswer(
                    f"the Solarman stick there has the serial number {frame.serial}. "
                    "Check the address, or correct logger_serial"
                )
            first, self.serial = not self.serial, frame.serial
            if reply is None and first:
                return _Introduced("the Solarman stick refused the request")
        if reply is None:  # It sends a short code of its own when the inverter says nothing.
            return exception_reply(self._encoded.pdu[0], TARGET_SILENT)
        return self._judge(TcpFrame(frame.sequence, *reply))

    def _expire(self) -> None:
        # The stick may pass the inverter's late reply off as the next one.
        self._pending_by_unit[self._unit].owe(self._encoded.shape)
        cure = "" if self.serial else ". Some sticks are silent until logger_serial gives their serial number"
        self._finish(NoAnswer(f"no answer within {self._timeout_s:g} s{cure}"))
