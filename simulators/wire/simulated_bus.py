"""The devices on one bus, answering at the pace of its baud rate, whatever carries the bytes."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from typing import cast

from controller.devices.protocol import DeviceError
from controller.devices.transport.framing import TcpParser, rtu_frame, tcp_frame
from controller.devices.transport.line import TARGET_SILENT
from controller.site.devices import Bus
from simulators.devices.protocol import ModbusTwin, SerialTwin
from simulators.wire.faults import Fault, FaultPlan, Strike, damage
from simulators.wire.requests import BUSY, RtuRequestParser, answer, refusal
from simulators.wire.stick import STICK_WAIT_S, USUAL_SERIAL, Stick

Twin = ModbusTwin | SerialTwin

NETWORK_TURNAROUND_S = 0.001
_MOST_QUEUED_PIECES = 1024
_STALLS = (Fault.LATE, Fault.LATE_AND_DEAF)


class SimulatedBus:
    def __init__(self, bus: Bus, twins: Mapping[int, Twin], seed: str, before_request: Callable[[], None]):
        self.bus = bus
        self.modbus_twins = cast(Mapping[int, ModbusTwin], {} if bus.kind == "serial" else twins)
        self.serial_twins = cast(Mapping[int, SerialTwin], twins if bus.kind == "serial" else {})
        self.before_request = before_request
        self.faults = FaultPlan(seed)
        self.silent_units: set[int] = set()
        self.echo = bus.echo
        """The adapter hands back every request, whether or not a device answers."""
        self.hangs_up = False
        """Each TCP connection is closed after one reply."""
        self.greeting = b""
        """What a gateway sends first on each connection."""
        self.gateway_wait_s = 0.0
        """A gateway waits this long for an absent unit, serves nothing meanwhile, and then says so."""
        self.turnaround_s = max(3.5 * bus.byte_s, NETWORK_TURNAROUND_S)
        """From the end of a request to the start of its reply."""
        self.requests = 0
        self.sessions: set[Session] = set()
        self.stalls: dict[int, tuple[float, Fault]] = {}
        """By unit: when its latest delayed reply goes out."""

    def tick(self) -> None:
        for twin in self.modbus_twins.values():
            twin.tick()
        for unit, pushing in self.serial_twins.items():
            if data := pushing.push():
                for session in self.sessions:
                    session.send_plain(unit, data)


class Session:
    """One master's connection to a simulated bus."""

    def __init__(self, line: SimulatedBus, deliver: Callable[[bytes], None], hang_up: Callable[[], None]):
        self._line = line
        self._deliver = deliver
        self._hang_up = hang_up
        self._loop = asyncio.get_running_loop()
        self._byte_s = line.bus.byte_s
        self._kind = line.bus.kind
        self._rtu = RtuRequestParser()
        self._tcp = TcpParser()
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._wire_free_s = 0.0
        self._waiting = 0
        self.open = True
        self.deaf = False
        """The connection is dead but nobody was told, as when a device loses power."""
        self._stick = Stick(line.bus.logger_serial or USUAL_SERIAL) if self._kind == "solarman" else None
        line.sessions.add(self)
        if line.greeting:
            self._transmit([line.greeting])

    def close(self) -> None:
        self.open = False
        self._line.sessions.discard(self)

    def hang_up(self) -> None:
        if self.open:
            self.close()
            self._hang_up()

    def receive(self, data: bytes) -> None:
        if not self.open or self.deaf:
            return
        line = self._line
        line.before_request()
        if line.echo and self._kind != "tcp":
            self._transmit([data])
        else:
            self._wire_free_s = max(self._wire_free_s, self._loop.time() + len(data) * self._byte_s)
        if self._kind == "serial":
            for unit, twin in line.serial_twins.items():
                if unit not in line.silent_units and (reply := twin.receive(data)):
                    self.send_plain(unit, reply)
        elif self._stick is not None:
            for sequence, frame in self._stick.requests(data):
                if frame is None:
                    self._transmit([self._stick.refusal(sequence)], line.turnaround_s)
                else:
                    self._serve(frame[0], frame[1:-2], sequence, data)
        elif self._kind == "tcp":
            try:
                for transaction, unit, pdu in self._tcp.feed(data):
                    self._serve(unit, pdu, transaction, data)
            except DeviceError:
                self.hang_up()
        else:
            for frame in self._rtu.feed(data):
                self._serve(frame[0], frame[1:-2], None, frame)

    def send_plain(self, unit: int, data: bytes) -> None:
        if unit not in self._line.silent_units:
            self._reply(unit, b"", data, self._line.faults.draw(unit))

    def _serve(self, unit: int, pdu: bytes, transaction: int | None, request: bytes) -> None:
        line = self._line
        line.requests += 1
        twin = line.modbus_twins.get(unit)
        if twin is None or unit in line.silent_units or getattr(twin, "is_dark", bool)():
            if transaction is not None and self._stick is not None:
                self._transmit([self._stick.no_answer(transaction)], STICK_WAIT_S)
            elif transaction is not None and line.gateway_wait_s:
                self._transmit(
                    [tcp_frame(transaction, unit, refusal(pdu, TARGET_SILENT))], line.gateway_wait_s
                )
            return
        stalled_until_s, stall = line.stalls.get(unit, (-1.0, None))
        if stall is Fault.LATE_AND_DEAF and self._loop.time() <= stalled_until_s:
            return
        strike = line.faults.draw(unit)
        fault = strike and strike.fault
        reply = refusal(pdu, BUSY) if fault is Fault.EXCEPTION else answer(twin, pdu)
        sender = unit ^ 0x40 if fault is Fault.WRONG_UNIT else unit
        if transaction is None:
            self._reply(unit, request, rtu_frame(sender, reply), strike)
        elif self._stick is not None:
            self._reply(unit, b"", self._stick.reply(transaction, rtu_frame(sender, reply)), strike)
        elif fault is not Fault.BAD_CRC:
            self._reply(unit, b"", tcp_frame(transaction, sender, reply), strike)

    def _reply(self, unit: int, request: bytes, frame: bytes, strike: Strike | None) -> None:
        line, now_s = self._line, self._loop.time()
        pieces, send_s = [frame], now_s
        if unit in line.stalls and line.stalls[unit][0] >= now_s:
            send_s = line.stalls[unit][0] + 1e-6  # in order, behind the reply that is held up
            line.stalls[unit] = (send_s, line.stalls[unit][1])
        if strike is not None:
            echoed = request if send_s == now_s and not line.echo else b""
            pieces = damage(strike.fault, echoed, frame, line.faults.random)
            if strike.fault in (*_STALLS, Fault.OVERTAKEN):
                send_s += strike.delay_s
            if strike.fault in _STALLS:
                line.stalls[unit] = (send_s, strike.fault)
            if strike.fault is Fault.HANG_UP and line.bus.on_network:
                self._loop.call_soon(self.hang_up)
        if send_s == now_s:
            self._transmit(pieces, line.turnaround_s)
        elif self._waiting < _MOST_QUEUED_PIECES:
            self._waiting += 1
            self._loop.call_at(send_s, self._transmit_late, pieces)

    def _transmit_late(self, pieces: list[bytes]) -> None:
        self._waiting -= 1
        self._transmit(pieces, self._line.turnaround_s)

    def _transmit(self, pieces: list[bytes], pause_s: float = 0.0) -> None:
        """Each piece is delivered when its last byte would have arrived."""
        if not pieces or len(self._outbox) > _MOST_QUEUED_PIECES:
            return
        idle = not self._outbox
        self._wire_free_s = max(self._wire_free_s, self._loop.time()) + pause_s
        for piece in pieces:
            self._wire_free_s += len(piece) * self._byte_s
            self._outbox.append((self._wire_free_s, piece))
        if idle:
            self._loop.call_at(self._outbox[0][0], self._arrive)

    def _arrive(self) -> None:
        _, piece = self._outbox.popleft()
        if self._outbox:
            self._loop.call_at(self._outbox[0][0], self._arrive)
        if piece and self.open and not self.deaf:
            self._deliver(piece)
            if self._line.hangs_up and not self._outbox:
                self._loop.call_later(NETWORK_TURNAROUND_S, self.hang_up)
                self.deaf = True
