"""Voltronic's PI18 protocol: as PI30, but each frame states its length and its fields are whole numbers."""

import re

from controller.devices.drivers import pi30
from controller.devices.drivers.pi30 import check_bytes, frame
from controller.devices.drivers.queries import QueryDriver
from controller.devices.drivers.setup import Setup
from controller.devices.profiles.schema import Profile

REFUSED = "^0"
_START = re.compile(rb"\^(?=D\d{3}|0)")
_TAIL_BYTES = 3
"""A frame's length counts its CRC and its CR."""


def query_frame(query: str) -> bytes:
    return frame(f"^P{len(query) + _TAIL_BYTES:03}{query}")


def data_frame(text: str) -> bytes:
    return frame(f"^D{len(text) + _TAIL_BYTES:03}{text}")


class ReplyParser(pi30.ReplyParser):
    """Gives each reply's data, `REFUSED`, or None for a damaged one."""

    def _replies(self, lines: list[bytes]) -> list[str | None]:
        return [_text_of(line) for line in lines if _START.search(line)]


def _text_of(line: bytes) -> str | None:
    # The CRC can hold a caret, so every start is tried.
    for start in _START.finditer(line):
        body, check = line[start.start() : -2], line[-2:]
        if not body.isascii() or check not in (check_bytes(body), check_bytes(body, b"(\r\n\0")):
            continue
        text = body.decode()
        if text == REFUSED:
            return text
        if text[2:5].isdigit() and int(text[2:5]) == len(text) - 5 + _TAIL_BYTES:
            return text[5:]
    return None


class Pi18Driver(QueryDriver):
    FORMS = {  # noqa: RUF012
        "GS": re.compile(r"(\d{4},\d{3},){2}\d{4,5},\d{4,5},\d{3},\d{3}(,-?\d+){16,}"),
        "MOD": re.compile(r"\d\d"),
        "PIRI": re.compile(r"(\d{4},\d{3},){2}\d{3},\d{4,5},\d{4,5}(,\d+){10,}"),
    }
    SLOW = ("PIRI",)

    def __init__(self, profile: Profile, setup: Setup) -> None:
        super().__init__(profile, setup)
        self._parser = ReplyParser()

    def receive(self, data: bytes, now_s: float) -> None:
        for text in self._parser.feed(data):
            self._replied(text, text == REFUSED, now_s)

    def lose(self, problem: str, now_s: float) -> None:
        super().lose(problem, now_s)
        self._parser = ReplyParser()

    def _frame(self, query: str) -> bytes:
        return query_frame(query)

    def _fields(self, query: str, text: str) -> dict[str, str] | None:
        if not self.FORMS[query].fullmatch(text):
            return None
        return {f"{query} {place}": word for place, word in enumerate(text.split(","), 1)}
