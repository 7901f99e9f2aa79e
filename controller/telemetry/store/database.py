"""The store's file: its tables, its version, and how lines are packed in it."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from controller.runtime.offload import politely
from controller.telemetry.lines import shifted
from controller.telemetry.totals import Tally, to_json

STORE_NAME = "telemetry.sqlite3"
VERSION = 1
APPLICATION_ID = 0x4D425254
WAL_BYTES = 1_000_000
PACKED_TABLES = ("ledger", "journal", "blocks")
TOTALS_STEP_S = 900
"""Every time zone's midnight falls on a quarter hour."""

CHART_MEANS = (
    "frequency_hz",
    "voltage_v",
    "load_kw",
    "hydro_kw",
    "pv_kw",
    "wind_kw",
    "genset_kw",
    "inverter_kw",
    "ballast_kw",
    "battery_kw",
    "spilled_kw",
    "unserved_kw",
    "soc_pct",
)
CHART_COLUMNS = (*CHART_MEANS, "frequency_min_hz", "frequency_max_hz")

# Small pages keep the write that is made every few seconds small.
_PAGE_BYTES = 1024

# `run` is NULL once a row's time is right. Until then it names the row of `unset_runs` that can correct it.
_TABLES = f"""
CREATE TABLE counters (name TEXT PRIMARY KEY, value REAL NOT NULL);
CREATE TABLE unset_runs (
    id INTEGER PRIMARY KEY, epoch_ms INT NOT NULL, first_ms INT, last_ms INT, correction_ms INT
);

-- The last few minutes, a row for each write. It has no index, so a write touches few pages.
CREATE TABLE journal (
    id INTEGER PRIMARY KEY, sent INT, run INT, first_ms INT, last_ms INT, shift_ms INT, count INT, data BLOB
);

-- Older samples, packed a few minutes to a row. `step_s` is how far they have been thinned.
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY, sent INT, run INT, first_ms INT, last_ms INT, shift_ms INT, count INT,
    step_s INT, data BLOB
);
CREATE INDEX blocks_by_state ON blocks (sent, step_s, first_ms, count, run);
CREATE INDEX blocks_by_time ON blocks (last_ms, first_ms);
CREATE INDEX blocks_unset ON blocks (run) WHERE run IS NOT NULL;

CREATE TABLE records (
    id INTEGER PRIMARY KEY AUTOINCREMENT, sent INT, run INT, topic TEXT, unix_ms INT, line BLOB
);
CREATE INDEX records_by_topic ON records (topic, unix_ms);
CREATE INDEX records_unsent ON records (run) WHERE sent = 0;
CREATE INDEX records_unset ON records (run) WHERE run IS NOT NULL;

CREATE TABLE minutes (
    id INTEGER PRIMARY KEY, run INT, start_s INT, samples INT, {", ".join(f"{c} REAL" for c in CHART_COLUMNS)}
);
CREATE INDEX minutes_by_time ON minutes (start_s);
CREATE INDEX minutes_unset ON minutes (run) WHERE run IS NOT NULL;

CREATE TABLE ledger (id INTEGER PRIMARY KEY, run INT, start_s INT, data BLOB);
CREATE INDEX ledger_by_time ON ledger (start_s);
CREATE INDEX ledger_unset ON ledger (run) WHERE run IS NOT NULL;

CREATE TABLE rejected (id INTEGER PRIMARY KEY, reason TEXT, line BLOB);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""

Connect = Callable[..., sqlite3.Connection]


class Damaged(sqlite3.DatabaseError):
    """Damage that SQLite itself cannot see."""


class TooNew(sqlite3.DatabaseError):
    """A later Mebrat wrote the store."""


def error_code(error: BaseException) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_damage(error: BaseException) -> bool:
    return (
        isinstance(error, Damaged | UnicodeDecodeError)
        or error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        or str(error).startswith(
            ("no such table", "no such column", "unsupported file format", "Could not dec")
        )
    )


def has_tables(db: sqlite3.Connection) -> bool:
    """False for a new file. Raises for one that this version must not use."""
    if db.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchone() is None:
        return False
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID or version < 1:
        raise Damaged("it is not a Mebrat store")
    if version > VERSION:
        raise TooNew(f"its format is version {version}, and this Mebrat knows only {VERSION}")
    return True


def open_for_writing(path: Path, connect: Connect = sqlite3.connect) -> sqlite3.Connection:
    db = connect(path, isolation_level=None, check_same_thread=False, timeout=2)
    try:
        exists = has_tables(db)
        db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
        db.execute("PRAGMA journal_mode = WAL")
        # Each write reaches the card before the next begins, so a power cut loses no more than a crash.
        db.execute("PRAGMA synchronous = FULL")
        db.execute(f"PRAGMA wal_autocheckpoint = {WAL_BYTES // 2 // _PAGE_BYTES}")
        db.execute(f"PRAGMA journal_size_limit = {WAL_BYTES}")
        # Debian's SQLite would overwrite every freed page with zeros.
        db.execute("PRAGMA secure_delete = OFF")
        db.execute("PRAGMA cache_size = -1000")
        if not exists:
            db.executescript(f"BEGIN; {_TABLES} COMMIT;")
    except BaseException:
        db.close()
        raise
    return db


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Also works in a folder that this user cannot write to, as with a card taken out of the Pi."""
    uri = path.resolve().as_uri()
    db = sqlite3.connect(f"{uri}?mode=ro", uri=True, isolation_level=None)
    try:
        db.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        db.close()
        if error_code(error) not in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR):
            raise
        return sqlite3.connect(f"{uri}?immutable=1", uri=True, isolation_level=None)
    return db


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.rollback()


def add_to_counters(db: sqlite3.Connection, amounts: Mapping[str, float]) -> None:
    db.executemany(
        "INSERT INTO counters VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = value + excluded.value",
        [(name, amount) for name, amount in amounts.items() if amount],
    )


def size_bytes(db: sqlite3.Connection) -> tuple[int, int]:
    """The file's size, and how much of it is in use."""
    pages, free, page_bytes = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return pages * page_bytes, (pages - free) * page_bytes


def pack(lines: Iterable[bytes], tally: Tally | None = None) -> bytes:
    """A line of JSON and then the samples. zlib's checksum catches what a failing card changes."""
    return zlib.compress(b"\n".join([to_json(tally or {}).encode(), *lines]))


def unpack(data: bytes, shift_ms: int = 0) -> tuple[Tally, list[bytes]]:
    try:
        head, *lines = zlib.decompress(data).split(b"\n")
    except (zlib.error, TypeError):
        raise Damaged("a block of samples fails its checksum") from None
    if shift_ms:
        lines = [shifted(line, shift_ms) for line in politely(lines)]
    return json.loads(head), lines


def check(db: sqlite3.Connection) -> None:
    """Raises if any part of the store is damaged. It reads the whole file."""
    (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise Damaged(verdict.splitlines()[-1])
    for table in PACKED_TABLES:
        for (data,) in politely(db.execute(f"SELECT data FROM {table}")):
            unpack(data)
