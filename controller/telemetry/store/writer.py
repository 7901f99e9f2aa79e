"""The local store's one writer. Every method but `release` blocks, and may be called from any thread."""

import shutil
import sqlite3
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path

from controller.site.telemetry import Telemetry
from controller.telemetry.status import Account
from controller.telemetry.store import counters, database, journal, outbox, retiming, trimming
from controller.telemetry.store.batch import Batch, Buffer
from controller.telemetry.store.database import Connect, transaction
from controller.telemetry.store.outbox import Lane, Parcel, Rejection
from controller.telemetry.store.salvage import replace_damaged
from controller.telemetry.totals import Tally

_BLOCK_S = 300
_SMALLEST_CAP_BYTES = 2_000_000
_OVERHEAD_BYTES = database.WAL_BYTES + 1_000_000
"""The write-ahead log, and a new block while the journal still holds its samples."""
_FULL_UNTIL_BELOW = 0.8
_FULL_AT_LEAST_S = 3600
_TRIM_STEPS_A_WRITE = 8
_CORRECTIONS_A_WRITE = 4
_BATCHES_A_TRANSACTION = 100
_DAY_MS = 86_400_000
_PATIENCE_S = 30.0


class StoreError(Exception):
    """The store cannot be used just now. The text says why, and what to do."""


class Store:
    def __init__(self, folder: Path, settings: Telemetry, connect: Connect = sqlite3.connect) -> None:
        self.path = folder / database.STORE_NAME
        self._settings, self._connect = settings, connect
        self._lock = threading.Lock()
        self._db: sqlite3.Connection | None = None
        self._leases: dict[Lane, Parcel] = {}
        self._sent_rows: set[int] = set()
        """Journal rows that the server has. They are marked with the next write, to save one."""
        self._sealed: Account | None = None
        self._known: Tally = {}
        self._untrimmed_s = 0.0
        flush_s, live_s = settings.store.flush_s, settings.influx.interval_s if settings.influx else 0
        self._live_rows = ceil(2 * live_s / flush_s) + 2
        self._block_rows = ceil(_BLOCK_S / flush_s)
        self._cap_bytes = self._chosen_cap_bytes = int(settings.store.max_size_mb * 1e6) - _OVERHEAD_BYTES
        self._min_free_bytes = int(settings.store.min_free_mb * 1e6)

        self.buffer = Buffer()
        """What `write` writes. A batch leaves it only once it is on the card."""
        self.counters_at_start: Tally | None = None
        self.used_bytes = 0
        self.full = False
        self.damage = ""
        self.suspect = False
        """Set by a reader that met damage, so that the next write looks for it."""

    @property
    def used_pct(self) -> float:
        return min(100.0, 100 * self.used_bytes / self._cap_bytes)

    @property
    def stalled_problem(self) -> str:
        return f"A write to the telemetry store {self.path} does not end. If this lasts, replace the SD card."

    def close(self) -> None:
        with self._lock:
            self._close()

    def _close(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            with suppress(sqlite3.Error):
                db.close()

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        db = self._db = database.open_for_writing(self.path, self._connect)
        self._sealed = None
        if db.execute("SELECT 1 FROM counters UNION ALL SELECT 1 FROM journal LIMIT 1").fetchone() is None:
            with transaction(db):
                counters.restore(db, self._last_known())
        self._known = counters.energy_counters(db)
        if self.counters_at_start is None:
            self.counters_at_start = dict(self._known)
        self._count(db)
        self._shrink(db)
        return db

    def _shrink(self, db: sqlite3.Connection) -> None:
        """Give space back to the disk after the cap was lowered."""
        file_bytes, used_bytes = database.size_bytes(db)
        room_bytes = shutil.disk_usage(self.path.parent).free - self._min_free_bytes
        oversize = file_bytes > 1.2 * self._chosen_cap_bytes + _OVERHEAD_BYTES
        if oversize and used_bytes <= self._chosen_cap_bytes and 2 * used_bytes < room_bytes:
            db.execute("VACUUM")
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _last_known(self) -> Tally:
        if self.counters_at_start is None:
            return counters.load_spare(self.path.parent)
        return self._known | self.buffer.stored._asdict()

    @contextmanager
    def _turn(self, patience_s: float) -> Iterator[None]:
        if not self._lock.acquire(timeout=patience_s):
            raise StoreError(self.stalled_problem)
        try:
            yield
        finally:
            self._lock.release()

    @contextmanager
    def _using(self, patience_s: float = -1) -> Iterator[sqlite3.Connection]:
        with self._turn(patience_s):
            try:
                try:
                    db = self._db or self._open()
                except (sqlite3.Error, UnicodeDecodeError) as error:
                    self._close()
                    if not database.is_damage(error):
                        raise
                    db = self._replace(error)
                try:
                    yield db
                except (sqlite3.Error, UnicodeDecodeError) as error:
                    if database.is_damage(error):
                        self._replace(error)
                    raise
            except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
                self._sealed = None
                # On a full disk, the open write-ahead log is the only room that there is.
                if database.error_code(error) != sqlite3.SQLITE_FULL:
                    self._close()
                raise StoreError(self._explain(error)) from error

    def _replace(self, error: Exception) -> sqlite3.Connection:
        self._close()
        self._leases.clear()
        known, sent_rows = self._last_known(), self._sent_rows
        aside = replace_damaged(self.path, known, sent_rows, self._min_free_bytes, self._connect)
        self._sent_rows = set()
        self.damage = (
            f"The telemetry store was damaged ({error}). It is kept as {aside}, and a new one holds "
            "what could be read from it. If this happens again, replace the SD card."
        )
        return self._open()

    def _explain(self, error: Exception) -> str:
        why = getattr(error, "strerror", None) or str(error)
        if isinstance(error, database.TooNew):
            cure = "Upgrade Mebrat, or move the file away"
        elif "full" in why or "No space" in why:
            cure = "Free some space on the disk"
        else:
            cure = "Check the SD card, and that Mebrat may write there"
        return f"Cannot write the telemetry store {self.path}: {why}. {cure}."

    def _count(self, db: sqlite3.Connection, written: int = 0) -> None:
        account = self.buffer.stored
        try:
            self._sealed = self._sealed or counters.sealed_account(db)
            account = counters.with_journal(db, self._sealed, self._sent_rows)
        finally:
            self.buffer.written(written, account)

    def _busy(self, lane: Lane) -> Collection[int]:
        return parcel.rows if (parcel := self._leases.get(lane)) else ()

    def write(self) -> None:
        """Write all that is in the buffer, and keep the store in order."""
        try:
            self._write()
        except StoreError:
            with self._lock:
                self.buffer.keep_within_limits()
            raise

    def _write(self) -> None:
        with self._using() as db:
            if self.suspect:
                self.suspect = False
                database.check(db)
            self._keep_within_cap(db)
            while (batches := self.buffer.oldest(_BATCHES_A_TRANSACTION)) or self._sent_rows:
                self._append(db, batches)
                (rows,) = db.execute("SELECT count(*) FROM journal").fetchone()
                if batches and rows >= self._live_rows + self._block_rows:
                    self._seal(db, batches[-1])
            for _ in range(_CORRECTIONS_A_WRITE):
                if correction := retiming.next_correction(db):
                    with transaction(db):
                        retiming.correct_some(db, *correction)

    def _append(self, db: sqlite3.Connection, batches: Sequence[Batch]) -> None:
        with transaction(db):
            outbox.mark_sent(db, "journal", self._sent_rows)
            for batch in batches:
                journal.append(db, batch, retiming.run_of(db, batch))
        self._sent_rows.clear()
        for batch in batches:
            for name in self._known.keys() & batch.tally.keys():
                self._known[name] += batch.tally[name]
            if batch.records or batch.lost or batch.gone or batch.replaces_plan_from_ms:
                self._sealed = None
        self._count(db, written=len(batches))

    def _seal(self, db: sqlite3.Connection, latest: Batch) -> None:
        with transaction(db):
            journal.seal(db, self._live_rows, self._busy("live"))
            if latest.clock_set:
                limits, keep_unsent = self._settings.store, self._settings.influx is not None
                before_ms = latest.last_ms - int(limits.detail_days * _DAY_MS)
                trimming.thin_aged(db, before_ms, keep_unsent, self._busy("backlog"))
                trimming.drop_expired(db, latest.last_ms - int(limits.keep_days * _DAY_MS), keep_unsent)
        self._sealed = None
        self._count(db)
        counters.save_spare(self.path.parent, self._last_known())

    def _keep_within_cap(self, db: sqlite3.Connection) -> None:
        file_bytes, self.used_bytes = database.size_bytes(db)
        room_bytes = max(0, shutil.disk_usage(self.path.parent).free - self._min_free_bytes)
        fits_bytes = file_bytes + room_bytes - _OVERHEAD_BYTES
        self._cap_bytes = min(self._chosen_cap_bytes, max(fits_bytes, _SMALLEST_CAP_BYTES))
        self._untrimmed_s += self._settings.store.flush_s
        if self.used_bytes < _FULL_UNTIL_BELOW * self._cap_bytes and self._untrimmed_s >= _FULL_AT_LEAST_S:
            self.full = False
        for _ in range(_TRIM_STEPS_A_WRITE):
            if self.used_bytes <= self._cap_bytes:
                break
            self.full, self._untrimmed_s = True, 0.0
            with transaction(db):
                trimming.make_room(db, self._busy("backlog"))
            self._sealed = None
            self._count(db)
            self.used_bytes = database.size_bytes(db)[1]
            if self.used_bytes <= self._cap_bytes:
                self._shrink(db)

    def take(self, lane: Lane, skip_blocks: int = 0) -> Parcel:
        """The next lines to send. They stay untouched in the store until `acknowledge` or `release`."""
        wait = self._settings.influx is None or self._settings.influx.wait_for_clock
        with self._using(_PATIENCE_S) as db:
            if lane == "live":
                parcel = outbox.live(db, wait, self._sent_rows)
            else:
                parcel = outbox.backlog(db, wait, skip_blocks)
            self._leases[lane] = parcel
            return parcel

    def release(self, lane: Lane) -> None:
        self._leases.pop(lane, None)

    def acknowledge(self, parcel: Parcel, rejections: Sequence[Rejection] = ()) -> None:
        with self._using(_PATIENCE_S) as db:
            if self._leases.pop(parcel.lane, None) is not parcel:
                return
            if parcel.lane == "live" and not parcel.records and not rejections:
                self._sent_rows.update(parcel.rows)
            else:
                with transaction(db):
                    outbox.acknowledge(db, parcel, rejections)
                self._sealed = None
            self._count(db)
