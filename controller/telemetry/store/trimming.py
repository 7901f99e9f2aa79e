"""Makes room, a small step at a time: what is least missed goes first, and events go last."""

import sqlite3
from collections.abc import Container, Sequence

from controller.runtime.offload import politely
from controller.telemetry.lines import thinned
from controller.telemetry.measurements import EVENT, FORECAST, PLAN, SOLVER
from controller.telemetry.store.database import add_to_counters, unpack
from controller.telemetry.store.journal import add_block

_THINNING_S = ((1, 10), (10, 60), (60, 600))
_COARSEST_S = _THINNING_S[-1][1]
_GROUP_LINES = 20_000
_GROUP_MS = 6 * 3_600_000
_ROWS_A_STEP = 100
_ROUTINE_TOPICS = (f"{EVENT}/decision", PLAN, FORECAST, SOLVER)
_EXPIRED_RECORDS_A_STEP = 25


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


def drop_expired(db: sqlite3.Connection, before_ms: int, keep_unsent: bool) -> None:
    """Years of routine records would fill the store too. The ledger, alarms and commands stay.

    It takes so little at a time that a clock which leaps ahead for a while erases little.
    """
    expired = f"run IS NULL AND sent IN ({'1' if keep_unsent else '0, 1'})"
    query = f"SELECT id, sent, count FROM blocks WHERE {expired} AND step_s = ? AND first_ms < ? LIMIT 1"
    _delete(db, "blocks", db.execute(query, (_COARSEST_S, before_ms - _GROUP_MS)).fetchall())
    query = f"SELECT id, sent, 1 FROM records WHERE topic = ? AND unix_ms < ? AND {expired} LIMIT ?"
    for topic in _ROUTINE_TOPICS:
        _delete(db, "records", db.execute(query, (topic, before_ms, _EXPIRED_RECORDS_A_STEP)).fetchall())


def _delete(db: sqlite3.Connection, table: str, rows: Sequence[tuple[int, int, int]]) -> bool:
    """Each row is its id, whether it was sent, and how many samples it holds."""
    db.executemany(f"DELETE FROM {table} WHERE id = ?", [row[:1] for row in rows])
    add_to_counters(db, {"dropped": sum(count for _, sent, count in rows if not sent)})
    return bool(rows)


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
    query = "SELECT id, sent, count FROM blocks WHERE sent = ? AND step_s = ? ORDER BY first_ms LIMIT 100"
    idle = [row for row in db.execute(query, (sent, _COARSEST_S)) if row[0] not in busy]
    return _delete(db, "blocks", idle[:1])


def _drop_oldest(db: sqlite3.Connection, table: str) -> bool:
    oldest = f"SELECT id FROM {table} ORDER BY id LIMIT {_ROWS_A_STEP}"
    return db.execute(f"DELETE FROM {table} WHERE id IN ({oldest})").rowcount > 0


def _drop_records(db: sqlite3.Connection, condition: str) -> bool:
    query = f"SELECT id, sent, 1 FROM records WHERE {condition} ORDER BY id LIMIT {_ROWS_A_STEP}"
    return _delete(db, "records", db.execute(query).fetchall())
