"""How a body of lines reaches InfluxDB, and what each of its replies means."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from typing import NamedTuple, Protocol

from controller.runtime.offload import politely
from controller.telemetry.lines import decode

LONGEST_RETRY_AFTER_S = 3600.0

_ABOUT_LINES = re.compile(
    "partial write|unable to parse|type conflict|line protocol|parsing failed|invalid column type"
    "|beyond retention|outside (of )?(the )?retention|schema conflict",
    re.IGNORECASE,
)
_DROPPED = re.compile(r"dropped=(\d+)")
_FIELD_CONFLICT = re.compile(r'input field "(.+?)" on measurement "(.+?)" is type')
_COLUMN_CONFLICT = re.compile(r"invalid column type for column '(.+?)'")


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


def culprits(reply: Reply, lines: Sequence[bytes]) -> dict[int, str]:
    """The lines that a reply shows to be bad beyond doubt, by index, each with its reason."""
    message = message_of(reply)
    dropped = int(match[1]) if (match := _DROPPED.search(message)) else None
    if len(lines) in (1, dropped) and not _numbered(reply, len(lines)):
        return dict.fromkeys(range(len(lines)), message)
    if conflict := _FIELD_CONFLICT.search(message):
        # A field's type is fixed for each shard, so these are all at fault only if the count agrees.
        suspects = _having(lines, conflict[2], conflict[1])
        return dict.fromkeys(suspects, message) if len(suspects) == dropped else {}
    found = _numbered(reply, len(lines))
    columns = {
        (lines[index].partition(b",")[0].decode(errors="replace"), column[1]): reason
        for index, reason in found.items()
        if (column := _COLUMN_CONFLICT.search(reason))
    }
    for (measurement, field), reason in columns.items():
        # InfluxDB 3 may name only the first, but there a column's type holds for the whole table.
        found |= dict.fromkeys(_having(lines, measurement, field), reason)
    return found


def _numbered(reply: Reply, count: int) -> dict[int, str]:
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        data = json.loads(reply.body)["data"]
        entries = data if isinstance(data, list) else [data]
        found = {int(entry["line_number"]) - 1: str(entry["error_message"]) for entry in entries}
        return {index: reason for index, reason in found.items() if 0 <= index < count}
    return {}


def _having(lines: Sequence[bytes], measurement: str, field: str) -> list[int]:
    prefix, found = f"{measurement},".encode(), []
    for index, line in enumerate(politely(lines)):
        with suppress(ValueError):
            if line.startswith(prefix) and field in decode(line).fields:
                found.append(index)
    return found
