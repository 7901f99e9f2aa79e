"""Gives samples that were taken before the clock was set their right time.

Each stretch of wrong time is a run, known by its epoch: the stamp that it gives to monotonic time 0. Runs
since the last boot share the monotonic clock, so their correction is exact. Nothing measured how long the
power was off before that, so a run from an earlier boot is placed as late as it can have been.
"""

import sqlite3

from controller.runtime.offload import politely
from controller.telemetry.lines import restamped
from controller.telemetry.store.batch import Batch
from controller.telemetry.store.database import unpack
from controller.telemetry.store.journal import add_to_totals

_SECOND_MS = 1000
_BLOCKS_A_STEP = 25
_ROWS_A_STEP = 200
_TIMED = ("journal", "blocks", "minutes", "records", "ledger")
_UNDECIDED = "FROM unset_runs WHERE correction_ms IS NULL ORDER BY id DESC"
_MOVE_SAMPLES = "run = NULL, first_ms = first_ms + :ms, last_ms = last_ms + :ms, shift_ms = :ms"


def run_of(db: sqlite3.Connection, batch: Batch) -> int | None:
    """The run to which a batch belongs. The first on a clock that is set decides every correction."""
    latest = db.execute(f"SELECT id, epoch_ms, last_ms {_UNDECIDED} LIMIT 1").fetchone()
    if batch.clock_set:
        if latest is not None:
            _decide_corrections(db, batch)
        return None
    if latest is not None and latest[1] == batch.epoch_ms and batch.last_ms >= latest[2]:
        db.execute("UPDATE unset_runs SET last_ms = ? WHERE id = ?", (batch.last_ms, latest[0]))
        return int(latest[0])
    row = (batch.epoch_ms, batch.first_ms, batch.last_ms)
    return db.execute("INSERT INTO unset_runs VALUES (NULL, ?, ?, ?, NULL)", row).lastrowid


def _decide_corrections(db: sqlite3.Connection, batch: Batch) -> None:
    boot_epoch_ms, next_ms, shift_ms = batch.epoch_ms, batch.first_ms, None
    runs = db.execute(f"SELECT id, epoch_ms, first_ms, last_ms {_UNDECIDED}").fetchall()
    for run, epoch_ms, first_ms, last_ms in runs:
        same_boot = last_ms - epoch_ms <= next_ms - boot_epoch_ms + _SECOND_MS
        if same_boot:
            shift_ms = boot_epoch_ms - epoch_ms
        else:
            # A later run that needed a smaller correction shows that the clock kept time while it was off.
            latest_ms = next_ms - _SECOND_MS - last_ms
            shift_ms = latest_ms if shift_ms is None else min(shift_ms, latest_ms)
            boot_epoch_ms = epoch_ms + shift_ms
        if abs(shift_ms) < _SECOND_MS and same_boot:
            shift_ms = 0
        values = {"run": run, "ms": shift_ms}
        db.execute("UPDATE unset_runs SET correction_ms = :ms WHERE id = :run", values)
        db.execute(f"UPDATE journal SET {_MOVE_SAMPLES} WHERE run = :run", values)
        next_ms = first_ms + shift_ms


def next_correction(db: sqlite3.Connection) -> tuple[int, int] | None:
    """The newest run that is yet to be moved, and by how many milliseconds."""
    query = "SELECT id, correction_ms FROM unset_runs WHERE correction_ms IS NOT NULL ORDER BY id DESC"
    found: tuple[int, int] | None = db.execute(f"{query} LIMIT 1").fetchone()
    return found


def correct_some(db: sqlite3.Connection, run: int, shift_ms: int) -> None:
    """Move the newest part of a run. SQLite rewrites each block, so weeks at once could fill the card."""
    values = {"run": run, "ms": shift_ms, "s": round(shift_ms / 60_000) * 60}

    def newest(table: str, count: int = _ROWS_A_STEP) -> str:
        return f"id IN (SELECT id FROM {table} WHERE run = :run ORDER BY id DESC LIMIT {count})"

    db.execute(f"UPDATE blocks SET {_MOVE_SAMPLES} WHERE {newest('blocks', _BLOCKS_A_STEP)}", values)
    db.execute(f"UPDATE minutes SET run = NULL, start_s = start_s + :s WHERE {newest('minutes')}", values)
    records = db.execute(f"SELECT id, unix_ms, line FROM records WHERE {newest('records')}", values)
    for row_id, unix_ms, line in politely(records.fetchall()):
        db.execute(
            "UPDATE records SET run = NULL, unix_ms = ?, line = ? WHERE id = ?",
            (unix_ms + shift_ms, restamped(line, unix_ms + shift_ms), row_id),
        )
    tallies = db.execute(f"SELECT id, start_s, data FROM ledger WHERE {newest('ledger')}", values)
    for row_id, start_s, data in politely(tallies.fetchall()):
        db.execute("DELETE FROM ledger WHERE id = ?", (row_id,))
        add_to_totals(db, start_s + values["s"], unpack(data)[0], None)
    if not any(db.execute(f"SELECT 1 FROM {name} WHERE run = ?", (run,)).fetchone() for name in _TIMED):
        db.execute("DELETE FROM unset_runs WHERE id = ?", (run,))


def release_orphans(db: sqlite3.Connection) -> None:
    """Rows whose run was lost to damage keep the time that they have, or they would wait for ever."""
    orphaned = "run IS NOT NULL AND run NOT IN (SELECT id FROM unset_runs)"
    for table in _TIMED:
        db.execute(f"UPDATE {table} SET run = NULL WHERE {orphaned}")
