"""Makes room, a small step at a time: what is least missed goes first, and events go last."""

import sqlite3
from collections.abc import Container

from controller.telemetry.database import add_to_counters, unpack
from controller.telemetry.journal import add_block
from controller.telemetry.lines import thinned
from controller.telemetry.offload import politely

_THINNING_S = ((1, 10), (10, 60), (60, 600))
_COARSEST_S = _THINNING_S[-1][1]
_GROUP_LINES = 20_000
_GROUP_MS = 6 * 3_600_000
_ROWS_A_STEP = 100


def make_room(db: sqlite3.Connection, busy: Container[int]) -> bool:
    """Free a little. False if there is nothing left to free. Blocks that are `busy` are being sent."""
    return (
        any(_thin(db, sent, *steps_s, busy) for sent in (1, 0) for steps_s in _THINNING_S)
        or _drop_oldest(db, "rejected")
        or any(_drop_block(db, sent, busy) for sent in (1, 0))
        or _drop_oldest(db, "minutes")
        or _drop_records(db, "topic NOT LIKE 'event/%'")
        or _drop_oldest(db, "ledger")
        or _drop_records(db, "topic = 'event/decision'")
        or _drop_records(db, "1")
    )


def thin_aged(db: sqlite3.Connection, before_ms: int, keep_unsent: bool, busy: Container[int]) -> bool:
    """Routine thinning of old samples that no server waits for. It keeps a healthy store from filling."""
    return any(
        _thin(db, sent, from_s, _COARSEST_S, busy, before_ms - _GROUP_MS)
        for sent in ((1,) if keep_unsent else (1, 0))
        for from_s, _ in _THINNING_S
    )


def _thin(
    db: sqlite3.Connection,
    sent: int,
    from_s: int,
    to_s: int,
    busy: Container[int],
    before_ms: int | None = None,
) -> bool:
    candidates = db.execute(
        "SELECT id, run, first_ms FROM blocks WHERE sent = ? AND step_s = ? ORDER BY first_ms LIMIT 100",
        (sent, from_s),
    ).fetchall()
    candidates = [row for row in candidates if row[0] not in busy]
    if not candidates:
        return False
    _, run, first_ms = candidates[0]
    if before_ms is not None and (first_ms >= before_ms or run is not None):
        return False
    lines: list[bytes] = []
    last_ms = first_ms
    for block_id, block_run, block_ms in politely(candidates):
        if block_run != run or block_ms - first_ms >= _GROUP_MS or len(lines) >= _GROUP_LINES:
            break
        end_ms, shift_ms, data = db.execute(
            "SELECT last_ms, shift_ms, data FROM blocks WHERE id = ?", (block_id,)
        ).fetchone()
        lines += unpack(data, shift_ms)[1]
        last_ms = max(last_ms, end_ms)
        db.execute("DELETE FROM blocks WHERE id = ?", (block_id,))
    kept = list(thinned(politely(lines), to_s))
    add_block(db, kept, sent, run, (first_ms, last_ms), to_s)
    if not sent:
        add_to_counters(db, {"thinned": len(lines) - len(kept)})
    return True


def _drop_block(db: sqlite3.Connection, sent: int, busy: Container[int]) -> bool:
    query = "SELECT id, count FROM blocks WHERE sent = ? AND step_s = ? ORDER BY first_ms LIMIT 100"
    for block_id, count in db.execute(query, (sent, _COARSEST_S)).fetchall():
        if block_id not in busy:
            db.execute("DELETE FROM blocks WHERE id = ?", (block_id,))
            add_to_counters(db, {"dropped": 0 if sent else count})
            return True
    return False


def _drop_oldest(db: sqlite3.Connection, table: str) -> bool:
    oldest = f"SELECT id FROM {table} ORDER BY id LIMIT {_ROWS_A_STEP}"
    return db.execute(f"DELETE FROM {table} WHERE id IN ({oldest})").rowcount > 0


def _drop_records(db: sqlite3.Connection, condition: str) -> bool:
    rows = db.execute(
        f"SELECT id, sent FROM records WHERE {condition} ORDER BY id LIMIT {_ROWS_A_STEP}"
    ).fetchall()
    db.executemany("DELETE FROM records WHERE id = ?", [row[:1] for row in rows])
    add_to_counters(db, {"dropped": sum(not sent for _, sent in rows)})
    return bool(rows)
