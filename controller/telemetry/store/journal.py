"""Writing batches, and folding the journal into blocks, minute summaries and the ledger."""

import sqlite3
from collections import defaultdict
from collections.abc import Container, Iterable
from itertools import groupby, takewhile

from controller.runtime.offload import politely
from controller.telemetry.lines import series_of
from controller.telemetry.measurements import PLAN, SITE
from controller.telemetry.store.batch import Batch
from controller.telemetry.store.database import CHART_MEANS, TOTALS_STEP_S, add_to_counters, pack, unpack
from controller.telemetry.totals import COUNTERS, Tally, merge, running_s

CHART_DAYS = 8
_SITE_PREFIX = f"{SITE},".encode()

Minute = tuple[float | None, ...]
"""Its start, its number of samples, and then `CHART_COLUMNS`."""


def append(db: sqlite3.Connection, batch: Batch, run: int | None) -> None:
    sent = batch.delivered
    if batch.lines or batch.tally:
        row = (sent, run, batch.first_ms, batch.last_ms, len(batch.lines), pack(batch.lines, batch.tally))
        db.execute("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, 0, ?, ?)", row)
    if batch.replaces_plan_from_ms is not None:
        outdated, values = (
            "FROM records WHERE topic = ? AND unix_ms >= ?",
            (PLAN, batch.replaces_plan_from_ms),
        )
        (unsent,) = db.execute(f"SELECT count(*) {outdated} AND NOT sent", values).fetchone()
        db.execute(f"DELETE {outdated}", values)
        add_to_counters(db, {"thinned": unsent})
    if batch.records or batch.lost or batch.gone:
        rows = [(sent, run, *record) for record in batch.records]
        db.executemany("INSERT INTO records VALUES (NULL, ?, ?, ?, ?, ?)", rows)
        recorded, delivered = len(rows) + batch.lost + batch.gone, len(rows) * sent + batch.gone
        add_to_counters(db, {"recorded": recorded, "delivered": delivered, "lost": batch.lost})


def seal(db: sqlite3.Connection, keep_rows: int, busy: Container[int]) -> None:
    """Empty the journal of all but its newest rows, stopping at any that is on its way to the server."""
    rows = db.execute("SELECT * FROM journal ORDER BY id").fetchall()
    rows = list(takewhile(lambda row: row[0] not in busy, rows[: max(0, len(rows) - keep_rows)]))
    for (sent, run), grouped in groupby(rows, key=lambda row: row[1:3]):
        group = list(grouped)
        lines: list[bytes] = []
        tallies: dict[int, Tally] = defaultdict(dict)
        total: Tally = {}
        for _, _, _, first_ms, _, shift_ms, _, data in politely(group):
            tally, part = unpack(data, shift_ms)
            lines += part
            merge(tallies[first_ms // 60_000 * 60], tally)
            merge(total, tally)
        if lines:
            first_ms, last_ms = min(row[3] for row in group), max(row[4] for row in group)
            add_block(db, lines, sent, run, (first_ms, last_ms), step_s=1)
        for minute in summarise_minutes(lines):
            db.execute(f"INSERT INTO minutes VALUES (NULL, ?{', ?' * len(minute)})", (run, *minute))
        for start_s, tally in tallies.items():
            add_to_totals(db, start_s, tally, run)
        counted = {name: total.get(name, 0.0) for name in COUNTERS} | running_s(total)
        add_to_counters(db, {"recorded": len(lines), "delivered": len(lines) * sent, **counted})
        db.execute("DELETE FROM journal WHERE id <= ?", (group[-1][0],))
    # By count, not age, so that a clock that leaps ahead erases nothing. A restart splits a minute.
    db.execute("DELETE FROM minutes WHERE id <= (SELECT max(id) FROM minutes) - ?", (CHART_DAYS * 1800,))


def add_block(
    db: sqlite3.Connection,
    lines: list[bytes],
    sent: int,
    run: int | None,
    span_ms: tuple[int, int],
    step_s: int,
) -> None:
    # Like lines side by side compress better. The sort is stable, so each series stays in order of time.
    data = pack(sorted(lines, key=lambda line: line[: line.index(b" ")]))
    row = (sent, run, *span_ms, len(lines), step_s, data)
    db.execute("INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, 0, ?, ?, ?)", row)


def add_to_totals(db: sqlite3.Connection, start_s: int, tally: Tally, run: int | None) -> None:
    """A minute stays a row of its own until its time is right, and then joins its quarter hour."""
    if not tally:
        return
    if run is None:
        start_s -= start_s % TOTALS_STEP_S
    row = db.execute("SELECT id, data FROM ledger WHERE start_s = ? AND run IS ?", (start_s, run)).fetchone()
    row_id, total = (row[0], merge(unpack(row[1])[0], tally)) if row else (None, tally)
    db.execute("REPLACE INTO ledger VALUES (?, ?, ?, ?)", (row_id, run, start_s, pack((), total)))


def summarise_minutes(lines: Iterable[bytes]) -> list[Minute]:
    by_minute: dict[int, dict[bytes, list[float]]] = defaultdict(lambda: defaultdict(list))
    for line in politely(lines):
        if line.startswith(_SITE_PREFIX):
            fields, stamp = line[len(series_of(line)) :].split()
            values = by_minute[int(stamp) // 60_000 * 60]
            for field in fields.split(b","):
                name, _, value = field.partition(b"=")
                values[name].append(float(value))
    minutes: list[Minute] = []
    for start_s, values in by_minute.items():
        columns = [values[name.encode()] for name in CHART_MEANS]
        means = [sum(column) / len(column) if column else None for column in columns]
        frequency = values[b"frequency_hz"]
        extremes = min(frequency, default=None), max(frequency, default=None)
        minutes.append((start_s, max(map(len, columns)), *means, *extremes))
    return minutes
