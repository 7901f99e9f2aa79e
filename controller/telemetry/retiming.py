"""Gives samples that were taken before the clock was set their right time.

Each stretch of wrong time is a run, known by its epoch: the stamp that it gives to monotonic time 0. Runs
since the last boot share the monotonic clock, so their correction is exact. Nothing measured how long the
power was off before that, so a run from an earlier boot is placed as late as it can have been.
"""

import sqlite3

from controller.telemetry.batch import Batch
from controller.telemetry.database import unpack
from controller.telemetry.journal import add_to_ledger
from controller.telemetry.lines import shifted
from controller.telemetry.offload import politely

_SECOND_MS = 1000


def run_of(db: sqlite3.Connection, batch: Batch) -> int | None:
    """The run to which a batch belongs. The first batch on a clock that is set corrects all before it."""
    latest = db.execute("SELECT id, epoch_ms, last_ms FROM unset_runs ORDER BY id DESC LIMIT 1").fetchone()
    if batch.clock_set:
        if latest is not None:
            _correct_all(db, batch)
        return None
    if latest is not None and latest[1] == batch.epoch_ms and batch.last_ms >= latest[2]:
        db.execute("UPDATE unset_runs SET last_ms = ? WHERE id = ?", (batch.last_ms, latest[0]))
        return int(latest[0])
    row = (batch.epoch_ms, batch.first_ms, batch.last_ms)
    return db.execute("INSERT INTO unset_runs VALUES (NULL, ?, ?, ?)", row).lastrowid


def _correct_all(db: sqlite3.Connection, batch: Batch) -> None:
    boot_epoch_ms, next_ms, shift_ms = batch.epoch_ms, batch.first_ms, None
    runs = db.execute("SELECT id, epoch_ms, first_ms, last_ms FROM unset_runs ORDER BY id DESC").fetchall()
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
        _shift(db, run, shift_ms)
        next_ms = first_ms + shift_ms
    db.execute("DELETE FROM unset_runs")


def _shift(db: sqlite3.Connection, run: int, shift_ms: int) -> None:
    values = {"run": run, "ms": shift_ms, "s": round(shift_ms / 60_000) * 60}
    for table in ("journal", "blocks"):
        db.execute(
            f"UPDATE {table} SET run = NULL, first_ms = first_ms + :ms, last_ms = last_ms + :ms,"
            " shift_ms = :ms WHERE run = :run",
            values,
        )
    db.execute("UPDATE minutes SET run = NULL, start_s = start_s + :s WHERE run = :run", values)
    for row_id, line in politely(db.execute("SELECT id, line FROM records WHERE run = ?", (run,)).fetchall()):
        db.execute(
            "UPDATE records SET run = NULL, unix_ms = unix_ms + ?, line = ? WHERE id = ?",
            (shift_ms, shifted(line, shift_ms), row_id),
        )
    for (row_id,) in politely(db.execute("SELECT id FROM ledger WHERE run = ?", (run,)).fetchall()):
        start_s, data = db.execute("SELECT start_s, data FROM ledger WHERE id = ?", (row_id,)).fetchone()
        db.execute("DELETE FROM ledger WHERE id = ?", (row_id,))
        add_to_ledger(db, start_s + values["s"], unpack(data)[0], None)
