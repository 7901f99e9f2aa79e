"""Voltronic's PI30 protocol: one ASCII query at a time, and a reply that does not say what it answers."""

import math
import re
from binascii import crc_hqx

from controller.devices.drivers.setup import MISSED_POLLS, Setup
from controller.devices.drivers.text_fields import FieldDriver
from controller.devices.profiles.codec import Raw
from controller.devices.profiles.schema import Point, Profile

MAX_REPLY_BYTES = 256
NAK = "NAK"
SECOND_PV = "QPIGS2"
MISSES_OF_AN_ABSENT_QUERY = 2
ROUNDS_BETWEEN_RETRIES = 100

_ALL_REFUSED = "it answers NAK to every query. Restart it, and check that its model speaks PI30"
_RESERVED = b"(\r\n"
# No two of these forms are alike, so a late reply is never taken for the answer to the next query.
_FORMS = {
    "QPIGS": re.compile(r"([-\d.]+ +){16}[01]{8}( +[-\w.]+)* *"),
    "QMOD": re.compile(r"[A-Z]"),
    "QPIWS": re.compile(r"[01]{23}\w{0,41}"),
    SECOND_PV: re.compile(r"[\d.]+ +[\d.]+ +\d+ *"),
}


def check_bytes(body: bytes, reserved: bytes = _RESERVED) -> bytes:
    """CRC-16/XMODEM, with any byte that would look like framing raised by one."""
    return bytes(byte + (byte in reserved) for byte in crc_hqx(body, 0).to_bytes(2))


def frame(text: str) -> bytes:
    body = text.encode("ascii")
    return body + check_bytes(body) + b"\r"


class ReplyParser:
    """Takes bytes, split anywhere, and gives the text of each reply, or None for a damaged one."""

    def __init__(self) -> None:
        self._held = b""

    @property
    def held_bytes(self) -> int:
        return len(self._held)

    def feed(self, data: bytes) -> list[str | None]:
        *lines, rest = (self._held + data).split(b"\r")
        self._held = rest[-MAX_REPLY_BYTES:]
        return [_text_of(line[-MAX_REPLY_BYTES:]) for line in lines if b"(" in line[-MAX_REPLY_BYTES:]]


def _text_of(line: bytes) -> str | None:
    reply = line[line.rindex(b"(") :]
    body, check = reply[:-2], reply[-2:]
    # Some firmware raises a zero byte too.
    if body and body.isascii() and check in (check_bytes(body), check_bytes(body, _RESERVED + b"\0")):
        return body[1:].decode()
    return None


class Pi30Driver(FieldDriver):
    def __init__(self, profile: Profile, setup: Setup) -> None:
        self._timeout_s = setup.timeout_s or profile.link.timeout_s
        super().__init__(profile, setup, MISSED_POLLS * (setup.poll_s + self._timeout_s))
        self._queries = [query for query in _FORMS if any(f.startswith(f"{query} ") for f in self._groups)]
        self._parser = ReplyParser()
        self._round: list[str] = []
        self._rounds = 0
        self._round_s = self._asked_s = -math.inf
        self._asked: str | None = None
        self._second_pv_misses: int | None = 0
        """None once the inverter has shown that it has a second PV input."""

    def request(self, now_s: float) -> bytes:
        if self._asked is not None:
            if now_s - self._asked_s < self._timeout_s:
                return b""
            self._unanswered(self._asked, now_s)
        if not self._round and now_s - self._round_s >= self.setup.poll_s:
            self._round, self._round_s = list(self._queries), now_s
            self._rounds += 1
            if self._single_input and self._rounds % ROUNDS_BETWEEN_RETRIES:
                self._round.remove(SECOND_PV)
        self._asked = self._round.pop(0) if self._round else None
        self._asked_s = now_s
        return frame(self._asked) if self._asked else b""

    def receive(self, data: bytes, now_s: float) -> None:
        for text in self._parser.feed(data):
            query = self._asked
            if query is None:
                continue
            if text is None:
                self._asked = None
            elif text == NAK:
                self._drop(f"{query} ")
                self._unanswered(query, now_s)
                if not self._readings.online(now_s):
                    self._readings.lose(_ALL_REFUSED)
            elif _FORMS[query].fullmatch(text):
                self._answered(query, text, now_s)

    def lose(self, problem: str, now_s: float) -> None:
        super().lose(problem, now_s)
        self._parser, self._round, self._asked = ReplyParser(), [], None

    @property
    def _single_input(self) -> bool:
        return (self._second_pv_misses or 0) >= MISSES_OF_AN_ABSENT_QUERY

    def _answered(self, query: str, text: str, now_s: float) -> None:
        self._asked = None
        fields = {f"{query} {place}": word for place, word in enumerate(text.split(), 1)}
        if query == SECOND_PV:
            self._second_pv_misses = None
        elif self._single_input:
            fields[f"{SECOND_PV} 3"] = "0"
        self._take(fields, now_s)
        self._heard(now_s)

    def _unanswered(self, query: str, now_s: float) -> None:
        self._asked = None
        if query == SECOND_PV and self._second_pv_misses is not None and self._readings.online(now_s):
            self._second_pv_misses += 1

    def _raw(self, text: str, point: Point) -> Raw | None:
        if point.flags or point.has_fault_bits or point.bit_mask:
            return sum(1 << place for place, digit in enumerate(text) if digit == "1")
        if point.states and len(text) == 1 and text.isalpha():
            return ord(text)
        return super()._raw(text, point)
