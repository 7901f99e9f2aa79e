"""The store's running totals: energy, and the account of every sample."""

import json
import sqlite3
from contextlib import suppress
from math import isfinite
from pathlib import Path

from controller.state_dir import write_atomically
from controller.telemetry.status import Account
from controller.telemetry.store.database import add_to_counters, unpack
from controller.telemetry.totals import COUNTERS, Tally, merge

SPARE_NAME = "counters.json"
"""A second copy, so that the counters outlive even the loss of the store."""


def sealed_account(db: sqlite3.Connection) -> Account:
    """All but the journal. What waits is counted from the rows themselves, so `balanced` is a real check."""
    counters = dict(db.execute("SELECT name, value FROM counters"))
    (counters["waiting"],) = db.execute(
        "SELECT (SELECT total(count) FROM blocks WHERE sent = 0)"
        " + (SELECT count(*) FROM records WHERE sent = 0)"
    ).fetchone()
    return Account(*(int(counters.get(name, 0)) for name in Account._fields))


def with_journal(db: sqlite3.Connection, sealed: Account, sent_rows: set[int]) -> Account:
    count, sent = db.execute(
        f"SELECT total(count), total(count * (sent OR id IN ({','.join(map(str, sent_rows))}))) FROM journal"
    ).fetchone()
    return sealed._replace(
        recorded=sealed.recorded + int(count),
        waiting=sealed.waiting + int(count - sent),
        delivered=sealed.delivered + int(sent),
    )


def lifetime_totals(db: sqlite3.Connection) -> Tally:
    """The counters, with what the journal holds added."""
    totals: Tally = dict(db.execute("SELECT name, value FROM counters"))
    for (data,) in db.execute("SELECT data FROM journal").fetchall():
        merge(totals, unpack(data)[0])
    return totals


def energy_counters(db: sqlite3.Connection) -> Tally:
    totals = lifetime_totals(db)
    return {name: totals.get(name, 0.0) for name in COUNTERS}


def save_spare(folder: Path, counters: Tally) -> None:
    with suppress(OSError):
        write_atomically(folder / SPARE_NAME, json.dumps({"version": 1, "counters": counters}).encode())


def load_spare(folder: Path) -> Tally:
    try:
        saved = json.loads((folder / SPARE_NAME).read_bytes())["counters"]
        return {name: float(value) for name, value in saved.items() if isfinite(value)}
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return {}


def restore(db: sqlite3.Connection, known: Tally) -> None:
    """In a new or salvaged store no counter goes back, and samples that are missing count as lost."""
    found = energy_counters(db) | with_journal(db, sealed_account(db), set())._asdict()
    names = (*COUNTERS, "recorded", "delivered", "rejected", "thinned", "dropped", "lost")
    add_to_counters(db, {name: max(0.0, known.get(name, 0.0) - found[name]) for name in names})
    account = with_journal(db, sealed_account(db), set())
    missing = account.recorded - sum(account[1:])
    add_to_counters(db, {"lost": missing} if missing > 0 else {"recorded": -missing})
