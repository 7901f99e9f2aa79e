"""A recording in the place of a port, so that replay uses the same parsers and drivers as a real device."""

import asyncio
import struct
from collections.abc import Callable

from controller.devices.drivers.batteries.jk import STATUS_MARK
from controller.devices.profiles.schema import Profile
from controller.devices.protocol import ReadRequest, Table
from controller.devices.recording.file import Traffic
from controller.devices.transport.framing import (
    READ_FUNCTIONS,
    crc_is_good,
    decode,
    encode,
    exception_reply,
    leading_reply,
    read_reply,
    rtu_frame,
)
from controller.devices.transport.streams import Receiver, Stream
from controller.site.devices import Bus

PUSH_EVERY_S = 0.2
_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_NO_SUCH_REGISTER = 2


class Player:
    """A request gets its recorded replies in turn, and then the last one for ever."""

    def __init__(self, profile: Profile, traffic: Traffic) -> None:
        received = [data for direction, data in traffic if direction == "<"]
        unasked = profile.protocol == "vedirect" or any(data.startswith(STATUS_MARK) for data in received)
        self._pushed = received if unasked and profile.serial else []
        self._modbus = not profile.serial
        self._replies: dict[bytes, list[bytes]] = {}
        self._unpaired = b""
        """Replies whose requests were not recorded. Any request gets them all."""
        turns: list[bytes] | None = None
        for direction, data in traffic:
            if direction == ">":
                (turns := self._replies.setdefault(data, [])).append(b"")
            elif turns is None:
                self._unpaired += data
            else:
                turns[-1] += data
        self._registers: dict[tuple[int, Table, int], int] = {}
        for frame, replies in self._replies.items() if self._modbus else ():
            for reply in replies:
                self._learn(frame, reply)

    @property
    def first_unit(self) -> int | None:
        """The unit that a Modbus recording begins with."""
        return next((frame[0] for frame in self._replies), None) if self._modbus else None

    async def open_stream(self, bus: Bus, receiver: Receiver) -> Stream:
        return _Playing(self._answer, self._pushed, receiver)

    def _learn(self, frame: bytes, reply: bytes) -> None:
        request = _read_in(frame)
        found = leading_reply(reply.removeprefix(frame)) or leading_reply(reply.lstrip(b"\0"))
        if request and found and found[0] == frame[0] and found[1].startswith(encode(request).shape):
            for place, value in enumerate(decode(request, found[1])):
                self._registers.setdefault((frame[0], request.table, request.address + place), value)

    def _answer(self, frame: bytes) -> bytes:
        if turns := self._replies.get(frame):
            return turns.pop(0) if len(turns) > 1 else turns[0]
        if not self._modbus:
            return b"" if self._pushed else self._unpaired
        # A later profile may group the registers otherwise.
        unit, request = frame[0], _read_in(frame)
        if request is None or not any(known[0] == unit for known in self._replies):
            return b""
        keys = [(unit, request.table, request.address + place) for place in range(request.length)]
        if all(key in self._registers for key in keys):
            return rtu_frame(unit, read_reply(request.table, [self._registers[key] for key in keys]))
        return rtu_frame(unit, exception_reply(frame[1], _NO_SUCH_REGISTER))


def _read_in(frame: bytes) -> ReadRequest | None:
    if len(frame) != 8 or frame[1] not in _TABLES or not crc_is_good(frame):
        return None
    request = ReadRequest(_TABLES[frame[1]], *struct.unpack_from(">HH", frame, 2))
    return request if 0 < request.length <= (2000 if frame[1] <= 2 else 125) else None


class _Playing:
    def __init__(self, answer: Callable[[bytes], bytes], pushed: list[bytes], receiver: Receiver) -> None:
        self._answer, self._pushed, self._receiver = answer, pushed, receiver
        self._loop = asyncio.get_running_loop()
        self._open = True
        if pushed:
            self._loop.call_soon(self._push, 0)

    def write(self, data: bytes) -> None:
        self._loop.call_soon(self._deliver, self._answer(data))

    def close(self) -> None:
        self._open = False

    def _deliver(self, data: bytes) -> None:
        if self._open and data:
            self._receiver.on_bytes(data)

    def _push(self, place: int) -> None:
        if self._open:
            self._deliver(self._pushed[place])
            self._loop.call_later(PUSH_EVERY_S, self._push, (place + 1) % len(self._pushed))
