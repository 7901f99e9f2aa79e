"""InfluxDB's line protocol, which is also how samples are stored: a backlog is sent without being rebuilt."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from math import isfinite
from typing import NamedTuple

Fields = Mapping[str, float | str | None]

MAX_TEXT_LENGTH = 2000

_CONTROLS = dict.fromkeys([*range(0x20), 0x7F], " ")
_IN_MEASUREMENT = str.maketrans({",": "\\,", " ": "\\ "})
_IN_NAME = str.maketrans({",": "\\,", " ": "\\ ", "=": "\\="})
_IN_TEXT = str.maketrans({'"': '\\"', "\\": "\\\\"})
_END_OF_SERIES = re.compile(rb"(?<!\\) ")
_COMMA = re.compile(r"(?<!\\),")
_EQUALS = re.compile(r"(?<!\\)=")
_FIELD = re.compile(r'(.+?)(?<!\\)=(?:"((?:[^"\\]|\\.)*)"|([^,]*))(?:,|$)')
_NAME_ESCAPE = re.compile(r"\\([, =])")
_TEXT_ESCAPE = re.compile(r'\\(["\\])')


class Sample(NamedTuple):
    measurement: str
    tags: Mapping[str, str]
    fields: Fields
    unix_s: float


def _plain(name: str) -> str:
    # The protocol has no way to write a line break, or a backslash at the end of a name.
    name = name.translate(_CONTROLS)
    return f"{name} " if name.endswith("\\") else name


@lru_cache(maxsize=4096)
def _name(name: str) -> str:
    return _plain(name).translate(_IN_NAME)


def series(measurement: str, tags: Mapping[str, str]) -> str:
    """The part of a line that names its measurement and tags. An empty tag is left out."""
    pairs = (f",{_name(key)}={_name(value)}" for key, value in sorted(tags.items()) if value)
    return _plain(measurement).translate(_IN_MEASUREMENT) + "".join(pairs)


def encode(series_name: str, fields: Fields, unix_ms: int) -> bytes | None:
    """One line, or None if no field has a value. Every number is a float, so its type never changes."""
    parts = []
    for key, value in fields.items():
        if isinstance(value, str):
            parts.append(f'{_name(key)}="{value[:MAX_TEXT_LENGTH].translate(_CONTROLS).translate(_IN_TEXT)}"')
        elif value is not None and isfinite(value):
            parts.append(f"{_name(key)}={value:.12g}")
    return f"{series_name} {','.join(parts)} {unix_ms}".encode(errors="replace") if parts else None


def series_of(line: bytes) -> bytes:
    return _END_OF_SERIES.split(line, maxsplit=1)[0]


def stamp_ms(line: bytes) -> int:
    return int(line[line.rindex(b" ") :])


def restamped(line: bytes, unix_ms: int) -> bytes:
    return b"%b %d" % (line.rpartition(b" ")[0], unix_ms)


def shifted(line: bytes, shift_ms: int) -> bytes:
    return restamped(line, stamp_ms(line) + shift_ms)


def decode(line: bytes) -> Sample:
    """The sample in a line that `encode` wrote."""
    head, rest = _END_OF_SERIES.split(line, maxsplit=1)
    body, _, stamp = rest.decode().rpartition(" ")
    measurement, *pairs = _COMMA.split(head.decode())
    tags = {_unescaped(key): _unescaped(value) for key, value in (_EQUALS.split(pair, 1) for pair in pairs)}
    fields = {
        _unescaped(key): float(number) if number else _TEXT_ESCAPE.sub(r"\1", text)
        for key, text, number in _FIELD.findall(body)
    }
    return Sample(re.sub(r"\\([, ])", r"\1", measurement), tags, fields, int(stamp) / 1000)


def _unescaped(name: str) -> str:
    return _NAME_ESCAPE.sub(r"\1", name) if "\\" in name else name


def thinned(lines: Iterable[bytes], step_s: int) -> Iterator[bytes]:
    """The first line of each series in each step. They are real samples, so a resend still overwrites."""
    latest: dict[bytes, int] = {}
    for line in lines:
        name, step = series_of(line), stamp_ms(line) // (1000 * step_s)
        if latest.get(name) != step:
            latest[name] = step
            yield line
