"""A Solarman logging stick's side of a connection."""

from controller.devices.transport import solarman
from controller.devices.transport.framing import crc_is_good

USUAL_SERIAL = 2_700_000_001
STICK_WAIT_S = 1.0
"""How long it waits for a silent inverter."""

_HEARTBEAT = 0x4710
_REPLIES_PER_HEARTBEAT = 7
_PREFIX = b"\x02\x01" + bytes(12)
_NO_ANSWER, _WRONG_SERIAL = b"\x05\0", b"\x06\0"


class Stick:
    """It has the habits of real ones: heartbeats in the same packet as a reply, and a second CRC."""

    def __init__(self, serial: int) -> None:
        self._serial = serial
        self._parser = solarman.Parser()
        self._replies = 0

    def requests(self, data: bytes) -> list[tuple[int, bytes | None]]:
        """Each request's sequence number and RTU frame. None if it is not for this stick."""
        if not self._parser.pending and data[0] != solarman.START:
            return [(0, None)]
        found = []
        for frame in self._parser.feed(data):
            inner = frame.payload[len(solarman.REQUEST_PREFIX) :]
            if frame.control == solarman.REQUEST and len(inner) >= 4 and crc_is_good(inner):
                found.append((frame.sequence, inner if frame.serial == self._serial else None))
        return found

    def reply(self, sequence: int, rtu_frame: bytes) -> bytes:
        self._replies += 1
        if self._replies % _REPLIES_PER_HEARTBEAT:
            return self._wrap(sequence, rtu_frame)
        heartbeat = solarman.build(solarman.Frame(_HEARTBEAT, sequence, self._serial, b"\0"))
        return heartbeat + self._wrap(sequence, rtu_frame + b"\0\0")

    def refusal(self, sequence: int) -> bytes:
        return self._wrap(sequence, _WRONG_SERIAL)

    def no_answer(self, sequence: int) -> bytes:
        return self._wrap(sequence, _NO_ANSWER)

    def _wrap(self, sequence: int, data: bytes) -> bytes:
        return solarman.build(solarman.Frame(solarman.RESPONSE, sequence, self._serial, _PREFIX + data))
