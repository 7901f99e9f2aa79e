"""What is still to be sent, in two lanes: live samples, and the backlog behind them."""

import sqlite3
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from controller.runtime.offload import politely
from controller.telemetry.store.database import add_to_counters, unpack

Lane = Literal["live", "backlog"]
Rejection = tuple[bytes, str]
"""A line, and the server's reason."""

_BACKLOG_LINES = 4000
_BACKLOG_BLOCKS = 100
_LIVE_RECORDS = 1000
_REJECTED_KEPT = 1000


class Parcel(NamedTuple):
    lane: Lane
    lines: Sequence[bytes] = ()
    rows: Collection[int] = ()
    """Of the journal in the live lane, and of the blocks in the other."""
    records: Collection[int] = ()

    @property
    def leaves_more(self) -> bool:
        return len(self.records) == _LIVE_RECORDS


def _sendable(wait_for_clock: bool) -> str:
    if wait_for_clock:
        return "sent = 0 AND run IS NULL"
    # A row whose right time is known waits the few moments that it takes to get it.
    return "sent = 0 AND (run IS NULL OR run IN (SELECT id FROM unset_runs WHERE correction_ms IS NULL))"


def live(db: sqlite3.Connection, wait_for_clock: bool, sent_rows: Collection[int]) -> Parcel:
    rows, lines = [], []
    query = f"SELECT id, shift_ms, data FROM journal WHERE {_sendable(wait_for_clock)} ORDER BY id"
    for row_id, shift_ms, data in politely(db.execute(query).fetchall()):
        if row_id not in sent_rows:
            rows.append(row_id)
            lines += unpack(data, shift_ms)[1]
    records = db.execute(
        f"SELECT id, line FROM records INDEXED BY records_unsent WHERE {_sendable(wait_for_clock)}"
        f" ORDER BY id DESC LIMIT {_LIVE_RECORDS}"
    ).fetchall()
    lines += [line for _, line in reversed(records)]
    return Parcel("live", lines, rows, [row_id for row_id, _ in records])


def backlog(db: sqlite3.Connection, wait_for_clock: bool, skip_blocks: int) -> Parcel:
    """The oldest full-rate samples first, since they are the next to be thinned."""
    rows, lines = [], []
    query = f"SELECT id FROM blocks WHERE {_sendable(wait_for_clock)} ORDER BY step_s, first_ms LIMIT ?, ?"
    for (row_id,) in politely(db.execute(query, (skip_blocks, _BACKLOG_BLOCKS)).fetchall()):
        rows.append(row_id)
        data, shift_ms = db.execute("SELECT data, shift_ms FROM blocks WHERE id = ?", (row_id,)).fetchone()
        lines += unpack(data, shift_ms)[1]
        if len(lines) >= _BACKLOG_LINES:
            break
    return Parcel("backlog", lines, rows)


def mark_sent(db: sqlite3.Connection, table: str, rows: Collection[int]) -> int:
    query = f"UPDATE {table} SET sent = 1 WHERE id = ? AND sent = 0"
    return db.executemany(query, [(row,) for row in rows]).rowcount if rows else 0


def acknowledge(db: sqlite3.Connection, parcel: Parcel, rejections: Sequence[Rejection]) -> None:
    mark_sent(db, "journal" if parcel.lane == "live" else "blocks", parcel.rows)
    # The journal's own rows are counted when they are sealed.
    delivered = mark_sent(db, "records", parcel.records) if parcel.lane == "live" else len(parcel.lines)
    add_to_counters(db, {"delivered": delivered - len(rejections), "rejected": len(rejections)})
    if rejections:
        db.executemany("INSERT INTO rejected (line, reason) VALUES (?, ?)", rejections[-_REJECTED_KEPT:])
        db.execute("DELETE FROM rejected WHERE id <= (SELECT max(id) FROM rejected) - ?", (_REJECTED_KEPT,))
