import asyncio
import os
import random
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from pytest import approx

from controller.cycle import Event
from controller.errors import MebratError
from controller.runtime.offload import in_thread
from controller.snapshot import DeviceState, Reading
from controller.telemetry import recorder
from controller.telemetry.store import batch, database, trimming
from controller.telemetry.store import writer as store
from controller.telemetry.store.reader import StoreReader
from tests.controller.telemetry.fakes import FailingDisk, MemoryInflux
from tests.controller.telemetry.village import MIDNIGHT_S, Village, recorded, seconds

DAY = (MIDNIGHT_S, MIDNIGHT_S + 86_400)
INFLUX = {"influx": {"url": "http://127.0.0.1:1"}}


def make_noisy(village, points):
    """Readings that do not compress, to fill a store quickly."""
    noise = random.Random(1)

    def stir():
        readings = {f"p{n}": Reading(noise.randbytes(1000).hex(), 0.0) for n in range(points)}
        village.devices = {"meter": DeviceState(True, readings, {})}

    village.each_cycle = stir


async def test_counters_carry_on_after_a_restart_and_even_without_the_store(tmp_path):
    await recorded(tmp_path, 601)
    village = await recorded(tmp_path, 601, MIDNIGHT_S + 700)
    assert village.reader.counters()["load_kwh"] == approx(4, 1e-5)
    reported = [sample.fields["load_kwh"] for sample in village.reader.samples("energy")]
    assert reported == sorted(reported)
    assert reported[-1] > 3.7
    village.reader.path.unlink()
    village = await recorded(tmp_path, 1, MIDNIGHT_S + 1400)
    assert 3 <= village.reader.counters()["load_kwh"] <= 4.001
    assert village.account.balanced
    assert village.account.lost > 1000


async def test_writes_are_batched(tmp_path):
    disk = FailingDisk()
    village = Village(tmp_path, uptime_s=0, connect=disk.connect)
    await village.record(4)
    before = disk.commits
    await village.record(120, period_s=0.5, flush_s=4)
    assert disk.commits - before == 30


async def test_a_full_store_thins_its_oldest_samples_and_says_so(tmp_path):
    village = Village(tmp_path, INFLUX | {"store": {"max_size_mb": 4}, "device_interval_s": 1}, uptime_s=0)
    make_noisy(village, points=2)
    village.emit(Event(MIDNIGHT_S, "alarm", "battery", "Low"))
    for _ in range(5):
        await village.record(300, flush_s=4)
        assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 4e6
    status, kept = village.telemetry.status(), seconds(village.reader)
    assert status.store_full
    assert len([text for text in village.told("store") if "thinned" in text]) == 1
    assert (status.account.thinned > 0, status.account.dropped, status.account.balanced) == (True, 0, True)
    assert kept[:3] == [1, 10, 20]
    assert kept[-10:] == list(range(1490, 1500))
    assert village.reader.ledger(*DAY).load_kwh == approx(12 * 1499 / 3600, 1e-5)
    assert village.reader.ledger(*DAY).frequency.windows == 149
    assert village.reader.events(kinds=("alarm",))


async def test_nothing_is_dropped_before_all_is_thinned_and_events_go_last(tmp_path, sound_store):
    shutil.copytree(sound_store, tmp_path, dirs_exist_ok=True)
    with closing(database.open_for_writing(tmp_path / database.STORE_NAME)) as db:
        db.execute("UPDATE blocks SET sent = 1 WHERE id = 2")
        tests = {
            "sent in detail": "blocks WHERE sent AND step_s < 600",
            "unsent in detail": "blocks WHERE NOT sent AND step_s < 600",
            "sent": "blocks WHERE sent",
            "unsent": "blocks WHERE NOT sent",
            "charts": "minutes",
            "ledger": "ledger",
            "events": "records",
        }
        gone, gone_at_once = [], []
        while trimming.make_room(db, busy=()):
            left = [name for name, rows in tests.items() if db.execute(f"SELECT 1 FROM {rows}").fetchone()]
            gone += [name for name in tests if name not in left and name not in gone]
            gone_at_once.append(len(gone))
    assert gone == ["sent in detail", "unsent in detail", "sent", "unsent", "charts", "ledger", "events"]
    assert set(gone_at_once) >= set(range(1, 8))


@pytest.mark.parametrize(("uplink", "left"), [({}, 3), (INFLUX, 1299)])
async def test_old_samples_are_thinned_in_good_time_unless_a_server_waits_for_them(
    tmp_path, sound_store, uplink, left
):
    shutil.copytree(sound_store, tmp_path, dirs_exist_ok=True)
    village = Village(tmp_path, uplink, start_s=MIDNIGHT_S + 36 * 86_400, uptime_s=0)
    await village.record(400, flush_s=4)
    assert len(village.reader.samples("site", *DAY)) == left
    assert not village.telemetry.status().store_full


@pytest.mark.parametrize(("uplink", "left"), [({}, 0), (INFLUX, 1)])
async def test_routine_records_expire_after_two_years_but_sums_and_alarms_stay(tmp_path, uplink, left):
    village = Village(tmp_path, uptime_s=0)
    for kind in ("decision", "alarm", "command"):
        village.emit(Event(MIDNIGHT_S, kind, "mill", "Off"))
    village.telemetry.record("forecast", {"series": "pv"}, {"actual_kw": 2})
    await village.record(61)
    await village.telemetry.recorder.finish()
    village = Village(
        tmp_path, uplink | {"store": {"flush_s": 60}}, start_s=MIDNIGHT_S + 731 * 86_400, uptime_s=0
    )
    await village.record(400, period_s=10)
    reader = village.reader
    assert len(reader.records("forecast")) == len(reader.events(kinds=("decision",))) == left
    assert len(reader.events(kinds=("alarm", "command"))) == 2
    assert reader.ledger(*DAY).load_kwh == approx(0.2, 1e-5)
    assert village.account.balanced


def test_old_blocks_expire_too(tmp_path, sound_store):
    shutil.copytree(sound_store, tmp_path, dirs_exist_ok=True)
    with closing(database.open_for_writing(tmp_path / database.STORE_NAME)) as db:
        trimming.thin_aged(db, DAY[1] * 1000, keep_unsent=False, busy=())
        for before_s, keep_unsent, left in [(DAY[0], False, 1), (DAY[1], True, 1), (DAY[1], False, 0)]:
            trimming.drop_expired(db, before_s * 1000, keep_unsent)
            assert db.execute("SELECT count(*) FROM blocks").fetchone() == (left,)


async def test_a_card_that_hangs_is_told_of_and_the_site_is_still_heard_from(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "_STALLED_S", 0.05)
    disk, freed, server = FailingDisk(), threading.Event(), MemoryInflux()
    seams = {"connect": disk.connect, "offload": in_thread, "influx_writer": lambda: server}
    village = Village(tmp_path, INFLUX | {"store": {"flush_s": 0.5}}, **seams)
    monkeypatch.setattr(store, "_PATIENCE_S", 0.05)
    await village.record(2)
    disk.commit = freed.wait
    village.cycle()
    async with village.running():
        try:
            await village.until(lambda: "does not end" in village.telemetry.status().store_problem)
            await village.until(server.seconds)
        finally:
            freed.set()
        await village.until(lambda: not village.telemetry.status().store_problem)
    assert (village.account.lost, village.account.balanced) == (0, True)


async def test_the_store_leaves_room_on_the_disk(tmp_path):
    too_little_mb = shutil.disk_usage(tmp_path).total / 1e6
    village = Village(tmp_path, {"store": {"min_free_mb": too_little_mb}, "device_interval_s": 1}, uptime_s=0)
    make_noisy(village, points=4)
    await village.record(700, flush_s=4)
    assert village.telemetry.status().store_full
    assert village.account.thinned > 0


@contextmanager
def no_file_may_grow():
    previous = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, previous)


async def test_a_disk_that_refuses_writes_is_told_once_and_nothing_is_lost(tmp_path):
    village = Village(tmp_path, uptime_s=0)
    await village.record(20)
    with no_file_may_grow():
        await village.record(100)
        status = village.telemetry.status()
    assert "Cannot write the telemetry store" in status.store_problem
    assert (status.account.buffered > 100, status.account.balanced) == (True, True)
    await village.record(20)
    assert seconds(village.reader) == list(range(1, 140))
    assert len(village.told("store")) == 2
    assert village.telemetry.status().store_problem == ""


async def test_a_long_full_disk_costs_the_oldest_samples_but_no_energy_or_event(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "MOST_BUFFERED_LINES", 300)
    disk = FailingDisk()
    village = Village(tmp_path, uptime_s=0, connect=disk.connect)
    await village.record(1)
    disk.fault = "full"
    village.emit(Event(MIDNIGHT_S + 1, "alarm", "battery", "Low"))
    await village.record(1799)
    assert "Free some space" in village.telemetry.status().store_problem
    assert village.account.buffered <= 302
    assert len(village.telemetry.recorder.store.buffer.oldest()) < 20
    disk.fault = None
    await village.record(1)
    assert seconds(village.reader)[-200:] == list(range(1601, 1801))
    assert (village.account.lost > 1500, village.account.balanced) == (True, True)
    quarters = village.reader.ledgers(MIDNIGHT_S, MIDNIGHT_S + 1800, 900)
    assert [quarter.observed_s for quarter in quarters] == [899, 900]
    assert village.reader.events(kinds=("alarm",))[0].text == "Low"


@pytest.fixture(scope="module")
def sound_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    asyncio.run(recorded(folder, 1300))
    return folder


async def test_a_file_that_is_no_store_is_kept_aside(tmp_path, sound_store):
    shutil.copytree(sound_store, tmp_path, dirs_exist_ok=True)
    for attempt in range(3):
        (tmp_path / database.STORE_NAME).write_bytes(b"rubbish %d" % attempt * 500)
        with pytest.raises(MebratError, match="cannot read the telemetry store"):
            StoreReader(tmp_path).events()
        village = await recorded(tmp_path, 5, MIDNIGHT_S + 2000)
    aside = sorted(file.name for file in tmp_path.glob("*damaged*.sqlite3"))
    assert aside == ["telemetry.damaged-2.sqlite3", "telemetry.damaged-3.sqlite3"]
    assert (tmp_path / aside[1]).read_bytes() == b"rubbish 2" * 500
    assert aside[1] in village.telemetry.status().store_damage
    assert seconds(village.reader) == [2001, 2002, 2003, 2004]
    assert village.reader.counters()["load_kwh"] > 3.9


async def test_whichever_page_is_damaged_recording_goes_on_and_the_rest_is_saved(tmp_path, sound_store):
    whole = (sound_store / database.STORE_NAME).read_bytes()
    noise, noticed, saved = random.Random(3), 0, []
    for page in noise.sample(range(len(whole) // 1024), 18):
        folder = shutil.copytree(sound_store, tmp_path / str(page))
        damaged = whole[: page * 1024] + noise.randbytes(1024) + whole[(page + 1) * 1024 :]
        (folder / database.STORE_NAME).write_bytes(damaged)
        village = Village(folder, start_s=MIDNIGHT_S + 2000, uptime_s=0)
        village.telemetry.recorder.store.suspect = True
        await village.record(12, flush_s=4)
        kept, status = seconds(village.reader), village.telemetry.status()
        assert kept[-11:] == list(range(2001, 2012))
        assert (status.store_problem, status.account.balanced) == ("", True)
        assert village.reader.counters()["load_kwh"] > 3.9
        noticed += bool(status.store_damage)
        saved.append(len(kept))
        await village.telemetry.recorder.finish()
    assert noticed >= 7
    assert sorted(saved)[2] >= 900


async def test_damage_that_a_reader_meets_is_repaired_by_the_writer(tmp_path, sound_store):
    shutil.copytree(sound_store, tmp_path, dirs_exist_ok=True)
    with closing(sqlite3.connect(tmp_path / database.STORE_NAME)) as db, db:
        (count,) = db.execute("SELECT count FROM blocks WHERE id = 1").fetchone()
        db.execute("UPDATE blocks SET data = zeroblob(50) WHERE id = 1")
    village = Village(tmp_path, start_s=MIDNIGHT_S + 2000, uptime_s=0)
    with pytest.raises(MebratError, match="checksum"):
        village.reader.samples("site")
    await village.record(8, flush_s=4)
    assert seconds(village.reader)[0] == 300
    assert (village.account.lost, village.account.balanced) == (count, True)


async def test_a_store_from_a_later_version_is_left_untouched(tmp_path):
    path = (await recorded(tmp_path, 5)).reader.path
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)
        db.execute("PRAGMA user_version = 2")
    before = path.read_bytes()
    village = await recorded(tmp_path, 5)
    assert "Upgrade Mebrat" in village.telemetry.status().store_problem
    assert path.read_bytes() == before


RECORD_UNTIL_KILLED = """
import os, sys
from pathlib import Path
from simulators.wire import virtual_time
from tests.controller.telemetry.village import Village

async def main(start_s):
    village = Village(Path(sys.argv[1]), start_s=start_s)
    village.each_cycle = lambda: os.write(1, b"%.1f\\n" % village.clock.unix_s())
    async with village.running():
        await village.run(50_000)

for start_s in sys.stdin:
    if (child := os.fork()) == 0:
        os.write(1, b"%d\\n" % os.getpid())
        virtual_time.run(main(int(start_s)))
        os._exit(1)
    os.waitpid(child, 0)
    os.write(1, b"dead\\n")
"""


def test_sigkill_at_random_moments_loses_at_most_five_seconds(tmp_path):
    """In virtual time the recorder does little but write, so most kills land in the middle of a write."""
    noise, reader = random.Random(5), StoreReader(tmp_path)
    command = [sys.executable, "-c", RECORD_UNTIL_KILLED, tmp_path]
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[4]}
    with subprocess.Popen(command, text=True, bufsize=1, **options) as parent:
        for attempt in range(10):
            start_s = MIDNIGHT_S + attempt * 100_000
            print(start_s, file=parent.stdin)
            child = int(parent.stdout.readline())
            stamps = [parent.stdout.readline() for _ in range(noise.randrange(12, 500))]
            time.sleep(noise.random() / 500)
            os.kill(child, signal.SIGKILL)
            stamps += iter(parent.stdout.readline, "dead\n")
            kept = [sample.unix_s for sample in reader.samples("site", start_s)]
            assert kept == list(range(start_s + 1, start_s + 1 + len(kept)))
            assert float(stamps[-1]) - kept[-1] <= 5
    with closing(sqlite3.connect(reader.path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert not list(tmp_path.glob("*damaged*"))
