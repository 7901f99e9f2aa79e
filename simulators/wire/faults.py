"""What can go wrong with one reply, and when it does."""

import random
from collections import Counter, deque
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple


class Fault(StrEnum):
    NO_REPLY = "no-reply"
    LATE = "late"
    """The unit stalls, then works through the requests that queued meanwhile."""
    LATE_AND_DEAF = "late-and-deaf"
    """The unit stalls, and misses the requests sent meanwhile."""
    OVERTAKEN = "overtaken"
    """One reply is held up while later ones go out on time."""
    LEADING_NOISE = "leading-noise"
    TRAILING_NOISE = "trailing-noise"
    ECHO = "echo"
    PARTIAL_ECHO = "partial-echo"
    CUT = "cut"
    BAD_CRC = "bad-crc"
    """One bit is flipped. Modbus TCP has no CRC and relies on TCP's, so there the reply is lost."""
    EXCEPTION = "exception"
    DRIBBLE = "dribble"
    """The reply comes a byte at a time."""
    DUPLICATE = "duplicate"
    """The reply is sent twice: a frame that nobody asked for."""
    WRONG_UNIT = "wrong-unit"
    HANG_UP = "hang-up"
    """A TCP connection is closed in place of the reply. On a serial port, the reply is lost."""


MIXED = tuple(fault for fault in Fault if fault is not Fault.OVERTAKEN)
"""The default mix. On a real RTU line a unit's replies cannot pass each other."""
AFFLICTED_SHARE = 0.2
"""Of a unit's replies, while it has a lasting fault."""
LONGEST_DELAY_S = 3.0


class Strike(NamedTuple):
    fault: Fault
    delay_s: float
    """How late a late reply is."""


class FaultPlan:
    """The faults to come on one bus: those asked for by unit, then lasting ones, then seeded chance."""

    def __init__(self, seed: str) -> None:
        self.random = random.Random(seed)
        self.struck: Counter[Fault] = Counter()
        self.afflictions: dict[int, list[Fault]] = {}
        self._queued: dict[int, deque[Strike]] = {}
        self._rate = 0.0
        self._mix: tuple[Fault, ...] = MIXED
        self._longest_delay_s = 0.0

    def add(self, unit: int, strike: Strike, count: int) -> None:
        self._queued.setdefault(unit, deque()).extend([strike] * count)

    def set_chance(
        self, rate: float, mix: Iterable[Fault] = MIXED, longest_delay_s: float = LONGEST_DELAY_S
    ) -> None:
        self._rate, self._mix, self._longest_delay_s = rate, tuple(mix), longest_delay_s

    def draw(self, unit: int) -> Strike | None:
        if queued := self._queued.get(unit):
            strike = queued.popleft()
        elif (lasting := self.afflictions.get(unit)) and self.random.random() < AFFLICTED_SHARE:
            strike = Strike(self.random.choice(lasting), self.random.uniform(0, LONGEST_DELAY_S))
        elif self._rate and self.random.random() < self._rate:
            strike = Strike(self.random.choice(self._mix), self.random.uniform(0, self._longest_delay_s))
        else:
            return None
        self.struck[strike.fault] += 1
        return strike


def damage(fault: Fault, request: bytes, reply: bytes, chance: random.Random) -> list[bytes]:
    """The pieces that reach the master in place of the reply."""
    match fault:
        case Fault.NO_REPLY | Fault.HANG_UP:
            return []
        case Fault.LEADING_NOISE:
            return [chance.choice((b"\0", chance.randbytes(chance.randint(1, 8)))) + reply]
        case Fault.TRAILING_NOISE:
            return [reply + chance.randbytes(chance.randint(1, 8))]
        case Fault.ECHO:
            return [request, reply]
        case Fault.PARTIAL_ECHO:
            return [request[:-1], reply]
        case Fault.CUT:
            return [reply[: chance.randrange(1, len(reply))]]
        case Fault.BAD_CRC:
            flipped = bytearray(reply)
            flipped[chance.randrange(len(reply))] ^= 1 << chance.randrange(8)
            return [bytes(flipped)]
        case Fault.DRIBBLE:
            return [reply[index : index + 1] for index in range(len(reply))]
        case Fault.DUPLICATE:
            return [reply + reply]
        case _:
            return [reply]
