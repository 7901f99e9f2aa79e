"""A store as the first release wrote it. Every later release must open it, so never write it anew.

It holds 600 s from midnight at a load of 12 kW, of which the first 299 were sent and one line refused. Then,
after a power cut, come 300 s on a clock that began at 1000 s and was never set, from an uptime of 30 s.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from controller.cycle import Event
from controller.telemetry.store import database
from controller.telemetry.store.reader import StoreReader
from tests.controller.harness import in_virtual_time
from tests.controller.telemetry.village import AWKWARD, MIDNIGHT_S, connected

FIXTURE = Path(__file__).with_name("fixtures") / "version-1.sqlite3"


@pytest.fixture
def state_dir(tmp_path):
    shutil.copy(FIXTURE, tmp_path / "telemetry.sqlite3")
    return tmp_path


def test_it_can_be_read(state_dir):
    reader, span = StoreReader(state_dir), (MIDNIGHT_S, MIDNIGHT_S + 600)
    assert [sample.unix_s - MIDNIGHT_S for sample in reader.samples("site", *span)] == list(range(1, 600))
    assert reader.history(*span).columns["load_kw"] == [12] * 10
    assert (reader.ledger(*span).load_kwh, reader.counters()["load_kwh"]) == approx((2, 3), 1e-5)
    assert reader.events() == [Event(MIDNIGHT_S, "alarm", "battery", AWKWARD, "critical")]
    assert reader.records("forecast")[0].fields == {"actual_kw": 2.5}
    assert [reason for _, reason in reader.rejected()] == ["field type conflict"]


@in_virtual_time
async def test_a_controller_carries_on_with_it_and_sends_its_backlog_at_the_right_time(state_dir):
    # The same boot goes on: at an uptime of 30 s it was 01:00.
    village, server = connected(state_dir, start_s=MIDNIGHT_S + 4000, uptime_s=430)
    async with village.running():
        await village.record(4)
        await village.run(20)
    expected = [*range(300, 601), *range(3601, 3901), *range(4001, 4005)]
    assert [second - MIDNIGHT_S for second in server.seconds()] == expected
    assert village.reader.counters()["load_kwh"] == approx(3 + 4 * 12 / 3600, 1e-5)
    assert (village.account.waiting, village.account.rejected, village.account.balanced) == (0, 1, True)
    assert village.telemetry.status().store_damage == ""


def test_the_tables_change_only_with_the_version(state_dir):
    def tables(db):
        with closing(db):
            return sorted(
                " ".join(sql.split()) for (sql,) in db.execute("SELECT sql FROM sqlite_master") if sql
            )

    released = tables(sqlite3.connect(state_dir / "telemetry.sqlite3"))
    assert (tables(database.open_for_writing(Path(":memory:"))) == released) == (database.VERSION == 1)
