"""Keeps a damaged store aside, and carries what can still be read into a new one."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from controller.runtime.offload import politely
from controller.telemetry.store import counters, retiming
from controller.telemetry.store.database import (
    PACKED_TABLES,
    Connect,
    open_for_reading,
    open_for_writing,
    transaction,
    unpack,
)
from controller.telemetry.store.outbox import mark_sent
from controller.telemetry.totals import Tally

_DAMAGED_KEPT = 2
_TABLES = ("counters", "unset_runs", "ledger", "records", "journal", "minutes", "rejected", "blocks")
"""The most precious first, in case the disk fills."""
_ROWS_A_READ = 200
_MOST_FAILED_READS = 5000


def _files(path: Path) -> list[Path]:
    return [path.with_name(path.name + suffix) for suffix in ("-shm", "-wal", "")]


def _remove(path: Path) -> None:
    for file in _files(path):
        file.unlink(missing_ok=True)


def replace_damaged(
    path: Path, known: Tally, sent_rows: set[int], min_free_bytes: int, connect: Connect
) -> Path:
    """Returns where the damaged file now is. A power cut on the way leaves it in place, to start again."""
    draft = path.with_name(f"{path.name}.new")
    _remove(draft)
    with closing(open_for_writing(draft, connect)) as new:
        with suppress(sqlite3.Error, UnicodeDecodeError), closing(open_for_reading(path)) as old:
            for table in _TABLES:
                for rows in _readable_rows(old, table):
                    if table == "blocks" and shutil.disk_usage(path.parent).free < min_free_bytes:
                        break
                    _copy(new, table, rows)
        with transaction(new):
            mark_sent(new, "journal", sent_rows)
            retiming.release_orphans(new)
            counters.restore(new, known)

    numbers = (
        file.stem.rpartition("-")[2] for file in path.parent.glob(f"{path.stem}.damaged-*{path.suffix}")
    )
    number = max((int(number) for number in numbers if number.isdecimal()), default=0) + 1
    aside, oldest = (path.with_stem(f"{path.stem}.damaged-{n}") for n in (number, number - _DAMAGED_KEPT))
    _remove(oldest)
    for file, target in zip(_files(path), _files(aside), strict=True):
        with suppress(FileNotFoundError):
            file.rename(target)
    draft.rename(path)
    return aside


def _readable_rows(old: sqlite3.Connection, table: str) -> Iterator[list[Any]]:
    """Reads on past each unreadable stretch, in strides that grow for as long as reads fail."""
    after, failures, failures_in_a_row = -1, 0, 0
    while failures < _MOST_FAILED_READS and after < 2**62:
        rows, query = [], f"SELECT rowid, * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT ?"
        try:
            for row in old.execute(query, (after, 1 if failures_in_a_row else _ROWS_A_READ)):
                rows.append(row[1:])
                after = max(after + 1, row[0])
        except (sqlite3.DatabaseError, UnicodeDecodeError):
            after += 1 << failures_in_a_row // 16 if failures_in_a_row else 0
            failures, failures_in_a_row = failures + 1, failures_in_a_row + 1
        else:
            if not rows:
                return
            failures_in_a_row = 0
        if rows:
            yield rows


def _copy(new: sqlite3.Connection, table: str, rows: list[Any]) -> None:
    types = [(column[1], column[2]) for column in new.execute(f"PRAGMA table_info({table})")]
    with transaction(new):
        for row in politely(rows):
            with suppress(sqlite3.DatabaseError):
                if len(row) == len(types) and all(map(_fits, row, types)):
                    if table in PACKED_TABLES:
                        unpack(row[-1])
                    new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _fits(value: object, column: tuple[str, str]) -> bool:
    name, kind = column
    if value is None:
        return name in ("run", "correction_ms") or kind == "REAL"
    return isinstance(value, {"TEXT": str, "BLOB": bytes, "REAL": float}.get(kind, int))
