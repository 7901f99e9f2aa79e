"""Results on disk as they come, so that a run can be resumed and none need stay in memory."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from controller.errors import InputError, MebratError
from planner.simulation.designs import Facts

VERSION = 1
_APPLICATION = int.from_bytes(b"MbrB")


class Journal:
    """Results stay from run to run, by their job's key. The rows and the failures are this run's alone."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        database.execute("CREATE TABLE IF NOT EXISTS results (key TEXT PRIMARY KEY, result TEXT NOT NULL)")
        database.execute("CREATE TEMP TABLE failures (key TEXT PRIMARY KEY, result TEXT NOT NULL)")
        database.execute("CREATE TEMP TABLE villages (about TEXT NOT NULL, key TEXT)")

    def has(self, key: str) -> bool:
        """Whether this job was done before."""
        return bool(self._database.execute("SELECT 1 FROM results WHERE key = ?", (key,)).fetchone())

    def add_village(self, about: Facts, key: str | None) -> None:
        """In the table's order. A bad row has no key, and its `error` in `about`."""
        self._database.execute("INSERT INTO villages VALUES (?, ?)", (json.dumps(about), key))

    def add_result(self, key: str, result: Facts) -> None:
        """A failure is not kept, so the next run tries again."""
        table = "failures" if "error" in result else "results"
        self._database.execute(f"INSERT OR REPLACE INTO {table} VALUES (?, ?)", (key, json.dumps(result)))

    def villages(self) -> Iterator[Facts]:
        """Each row with its result."""
        rows = self._database.execute(
            "SELECT about, coalesce(results.result, failures.result, '{}') FROM villages "
            "LEFT JOIN results USING (key) LEFT JOIN failures USING (key) ORDER BY villages.rowid"
        )
        for about, text in rows:
            village, result = json.loads(about), json.loads(text)
            if "error" in result:
                result["error"] = f"{village['place']}: {result['error']}"
            yield village | result | {"notes": village["notes"] + result.get("notes", [])}


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    """Only one run may have it. Each result is committed by itself."""
    try:
        with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("BEGIN EXCLUSIVE")
            marks = [
                database.execute(f"PRAGMA {mark}").fetchone()[0]
                for mark in ("application_id", "user_version")
            ]
            if (
                marks != [_APPLICATION, VERSION]
                and database.execute("SELECT 1 FROM sqlite_master").fetchone()
            ):
                raise InputError(
                    f"{path}: another program or a newer release wrote it. Choose another --out."
                )
            database.execute(f"PRAGMA application_id = {_APPLICATION}")
            database.execute(f"PRAGMA user_version = {VERSION}")
            journal = Journal(database)
            database.execute("COMMIT")
            yield journal
    except sqlite3.Error as error:
        if "locked" in str(error):
            raise MebratError(f"{path}: another run is using it. Wait, or choose another --out.") from None
        raise MebratError(
            f"{path}: {error}. Check the disk. Delete this file to start from the beginning."
        ) from None
