"""How a body of lines reaches InfluxDB, and what each of its replies means."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from typing import NamedTuple, Protocol

from controller.runtime.offload import politely
from controller.telemetry.lines import decode, stamp_ms

LONGEST_RETRY_AFTER_S = 3600.0

_ABOUT_AGE = re.compile("beyond retention|outside (of )?(the )?retention", re.IGNORECASE)
_ABOUT_LINES = re.compile(
    "partial write|unable to parse|type conflict|line protocol|parsing failed|invalid column type"
    "|schema conflict",
    re.IGNORECASE,
)
_OLDEST_TAKEN = re.compile(r"(?:minimum acceptable timestamp is|Lower Bound at) (\d[\dT:.+Z-]*[\dZ])")
_DROPPED = re.compile(r"dropped=(\d+)")
_FIELD_CONFLICT = re.compile(r'input field "(.+?)" on measurement "(.+?)" is type')
_COLUMN_CONFLICT = re.compile(r"invalid column type for column '(.+?)'|into column (\S+) with type")
_QUOTED_LINE = re.compile(r"unable to parse '(.+? \d+)'")


class Reply(NamedTuple):
    status: int
    body: str = ""
    retry_after: str = ""


class Writer(Protocol):
    """Raises OSError, which includes TimeoutError, when there is no reply."""

    async def write(self, body: bytes, gzipped: bool) -> Reply: ...

    async def create_database(self) -> Reply: ...

    async def close(self) -> None: ...


class Meaning(Enum):
    STORED = auto()
    BAD_LINES = auto()
    """Some lines will never be taken. Whether the others were depends on the server's version."""
    UNCLEAR = auto()
    """A bad request, which does not say whether the lines are at fault."""
    TOO_LARGE = auto()
    NO_DATABASE = auto()
    NOT_ALLOWED = auto()
    BUSY = auto()
    FAILED = auto()


def message_of(reply: Reply) -> str:
    """1.x and 3 put it in `error`, 2.x in `message`; a proxy sends anything."""
    with suppress(ValueError, AttributeError, RecursionError):
        document = json.loads(reply.body)
        if text := document.get("error") or document.get("message"):
            return str(text)
    return reply.body


def meaning_of(reply: Reply) -> Meaning:
    status, message = reply.status, message_of(reply)
    # Only 204 counts: a mobile network that has run out of credit answers anything with 200 and a page.
    if status == 204:
        return Meaning.STORED
    if status in (400, 422) and _ABOUT_LINES.search(message):
        return Meaning.BAD_LINES
    # Cloud Serverless says this with 403 at times, and 2.0 with 500.
    if status in (400, 403, 422, 500) and is_about_age(reply):
        return Meaning.BAD_LINES
    if status == 400:
        return Meaning.UNCLEAR
    if status == 413:
        return Meaning.TOO_LARGE
    if status in (401, 403):
        return Meaning.NOT_ALLOWED
    if status == 404 or "retention policy not found" in message:
        return Meaning.NO_DATABASE
    return Meaning.BUSY if status in (429, 503) else Meaning.FAILED


def retry_after_s(reply: Reply, unix_s: float) -> float:
    """The header holds seconds or a date."""
    try:
        text = reply.retry_after.strip()
        wait_s = int(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - unix_s
    except (ValueError, OverflowError):
        return 0.0
    return float(min(max(wait_s, 0.0), LONGEST_RETRY_AFTER_S))


def is_about_age(reply: Reply) -> bool:
    """Whether lines were refused as older than the server keeps."""
    return bool(_ABOUT_AGE.search(message_of(reply)))


def took_the_rest(reply: Reply) -> bool:
    """1.x and 2.x count the lines that were too old only if they had nothing else to refuse."""
    return is_about_age(reply) and _dropped(reply) is not None


def culprits(reply: Reply, lines: Sequence[bytes], age_margin_s: float = 0.0) -> dict[int, str]:
    """The lines that a reply shows to be bad beyond doubt, by index, each with its reason.

    A line within `age_margin_s` of being too old counts as too old.
    """
    message, dropped, found = message_of(reply), _dropped(reply), _numbered(reply, len(lines))
    if len(lines) in (1, dropped) and not found:
        return dict.fromkeys(range(len(lines)), message)
    if is_about_age(reply):
        return dict.fromkeys(_too_old(message, dropped, lines, age_margin_s), message) | found
    if conflict := _FIELD_CONFLICT.search(message):
        # A field's type is fixed for each shard, so these are all at fault only if the count agrees.
        suspected = _having(lines, conflict[1], conflict[2])
        return dict.fromkeys(suspected, message) if len(suspected) == dropped else {}
    if quoted := {line.encode(errors="replace") for line in _QUOTED_LINE.findall(message)}:
        found |= {index: message for index, line in enumerate(lines) if line in quoted}
    columns = {(_measurement(lines[index]), _column(reason)): reason for index, reason in found.items()}
    if not found and len(tables := {_measurement(lines[index]) for index in suspects(reply, lines)}) == 1:
        columns[tables.pop(), _column(message)] = message
    for (measurement, field), reason in columns.items():
        # InfluxDB 3 may name only the first, but there a column's type holds for the whole table.
        found |= dict.fromkeys(_having(lines, field, measurement), reason)
    return found


def suspects(reply: Reply, lines: Sequence[bytes]) -> list[int]:
    """The lines that have the field which a reply names. InfluxDB 3 does not say of which measurement."""
    message = message_of(reply)
    if conflict := _FIELD_CONFLICT.search(message):
        return _having(lines, conflict[1], conflict[2])
    return _having(lines, _column(message))


def _dropped(reply: Reply) -> int | None:
    return int(match[1][:9]) if (match := _DROPPED.search(message_of(reply))) else None


def _column(reason: str) -> str:
    return (match[1] or match[2]) if (match := _COLUMN_CONFLICT.search(reason)) else ""


def _measurement(line: bytes) -> str:
    return line.partition(b",")[0].decode(errors="replace")


def _too_old(message: str, dropped: int | None, lines: Sequence[bytes], margin_s: float) -> list[int]:
    with suppress(ValueError):
        stamps_ms = [stamp_ms(line) for line in lines]
        if dropped is not None:
            return sorted(range(len(lines)), key=stamps_ms.__getitem__)[:dropped]
        if edge := _OLDEST_TAKEN.search(message):
            edge_ms = 1000 * (datetime.fromisoformat(edge[1]).timestamp() + margin_s)
            return [index for index, at_ms in enumerate(stamps_ms) if at_ms < edge_ms]
    return []


def _numbered(reply: Reply, count: int) -> dict[int, str]:
    with suppress(ValueError, TypeError, KeyError, OverflowError, RecursionError):
        document = json.loads(reply.body)
        if "line" in document:
            # The Cloud gives the first bad line's number, and a line of text for each bad line.
            reasons = [text for text in message_of(reply).splitlines() if not text.endswith(":")]
            found = {int(document["line"]) - 1: reasons[0] if reasons else ""}
        else:
            entries = document["data"] if isinstance(document["data"], list) else [document["data"]]
            found = {int(entry["line_number"]) - 1: str(entry["error_message"]) for entry in entries}
        return {index: reason for index, reason in found.items() if 0 <= index < count}
    return {}


def _having(lines: Sequence[bytes], field: str, measurement: str = "") -> list[int]:
    prefix, found = f"{measurement},".encode() if measurement else b"", []
    for index, line in enumerate(politely(lines if field else ())):
        with suppress(ValueError):
            if line.startswith(prefix) and field in decode(line).fields:
                found.append(index)
    return found
