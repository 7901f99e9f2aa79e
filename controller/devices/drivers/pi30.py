"""Voltronic's PI30 protocol: one ASCII query at a time, and a reply that does not say what it answers."""

import re
from binascii import crc_hqx

from controller.devices.drivers.queries import QueryDriver
from controller.devices.drivers.setup import Setup
from controller.devices.profiles.codec import Raw
from controller.devices.profiles.schema import Point, Profile

MAX_REPLY_BYTES = 256
NAK = "NAK"
SECOND_PV = "QPIGS2"
MISSES_OF_AN_ABSENT_QUERY = 2
ROUNDS_BETWEEN_RETRIES = 100

_RESERVED = b"(\r\n"

_FORMS = {
    "QPIGS": re.compile(r"([-\d.]+ +){16}[01]{8}( +[-\w.]+)* *"),
    "QMOD": re.compile(r"[A-Z]"),
    "QPIWS": re.compile(r"[01]{23}\w{0,41}"),
    SECOND_PV: re.compile(r"[\d.]+ +[\d.]+ +\d+ *"),
    "QPIRI": re.compile(r"(\d+\.\d+ +){5}\d+ +\d+( +\d+\.\d+){5}( +[-\w.]+)* *"),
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
        return self._replies([line[-MAX_REPLY_BYTES:] for line in lines])

    def _replies(self, lines: list[bytes]) -> list[str | None]:
        return [_text_of(line) for line in lines if b"(" in line]


def _text_of(line: bytes) -> str | None:
    reply = line[line.rindex(b"(") :]
    body, check = reply[:-2], reply[-2:]
    # Some firmware raises a zero byte too.
    if body and body.isascii() and check in (check_bytes(body), check_bytes(body, _RESERVED + b"\0")):
        return body[1:].decode()
    return None


class Pi30Driver(QueryDriver):
    FORMS = _FORMS
    SLOW = ("QPIRI",)

    def __init__(self, profile: Profile, setup: Setup) -> None:
        super().__init__(profile, setup)
        self._parser = ReplyParser()
        self._second_pv_misses: int | None = 0
        """None once the inverter has shown that it has a second PV input."""

    def receive(self, data: bytes, now_s: float) -> None:
        for text in self._parser.feed(data):
            self._replied(text, text == NAK, now_s)

    def lose(self, problem: str, now_s: float) -> None:
        super().lose(problem, now_s)
        self._parser = ReplyParser()

    @property
    def _single_input(self) -> bool:
        return (self._second_pv_misses or 0) >= MISSES_OF_AN_ABSENT_QUERY

    def _frame(self, query: str) -> bytes:
        return frame(query)

    def _wanted(self, query: str) -> bool:
        if query == SECOND_PV and self._single_input:
            return not self._rounds % ROUNDS_BETWEEN_RETRIES
        return super()._wanted(query)

    def _fields(self, query: str, text: str) -> dict[str, str | None] | None:
        if query == SECOND_PV:
            return self._second_pv(text)
        if not _FORMS[query].fullmatch(text):
            return None
        fields: dict[str, str | None] = {f"{query} {at}": word for at, word in enumerate(text.split(), 1)}
        return fields | self._lacking[SECOND_PV] if self._single_input and query == "QPIGS" else fields

    def _second_pv(self, text: str) -> dict[str, str | None] | None:
        """Its layout depends on the model. One that is not known leaves the PV total unknown."""
        if any(form.fullmatch(text) for query, form in _FORMS.items() if query != SECOND_PV):
            return None
        self._second_pv_misses = None
        name = SECOND_PV if _FORMS[SECOND_PV].fullmatch(text) else f"{SECOND_PV}/{len(text.split())}"
        fields = {f"{name} {at}": word for at, word in enumerate(text.split(), 1)}
        if fields.keys() & self._groups.keys():
            self._readings.remarks = ()
            return self._lacking[SECOND_PV] | fields
        self._readings.remarks = (
            f"no value for the PV total: its reply to {SECOND_PV} is of an unknown form",
        )
        return dict.fromkeys(self._lacking[SECOND_PV], "")

    def _unanswered(self, query: str, now_s: float) -> None:
        super()._unanswered(query, now_s)
        if query == SECOND_PV and self._second_pv_misses is not None and self._readings.online(now_s):
            self._second_pv_misses += 1
            if self._single_input:
                self._take(self._lacking[SECOND_PV], now_s)

    def _raw(self, text: str, point: Point) -> Raw | None:
        if point.flags or point.has_fault_bits or point.bit_mask:
            return sum(1 << place for place, digit in enumerate(text) if digit == "1")
        if point.states and len(text) == 1 and text.isalpha():
            return ord(text)
        return super()._raw(text, point)
