import asyncio
import os
import random
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from pytest import approx

from controller.cycle import Event
from controller.errors import MebratError
from controller.snapshot import DeviceState, Reading
from controller.telemetry import batch, database, trimming
from controller.telemetry.reader import StoreReader
from tests.controller.telemetry.fakes import FailingDisk
from tests.controller.telemetry.village import MIDNIGHT_S, Village

DAY = (MIDNIGHT_S, MIDNIGHT_S + 86_400)
INFLUX = {"influx": {"url": "http://127.0.0.1:1"}}


def seconds(reader):
    return [round(sample.unix_s - MIDNIGHT_S, 3) for sample in reader.samples("site")]


async def recorded(folder, duration_s, start_s=MIDNIGHT_S, uptime_s=30, clock_set=True):
    village = Village(folder, start_s=start_s, uptime_s=uptime_s)
    village.clock.is_set = clock_set
    village.emit(Event(start_s, "service", "service", "Started"))
    await village.record(duration_s, flush_s=4)
    await village.telemetry.recorder.finish()
    return village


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


@pytest.mark.parametrize("wrong_by_s", [-MIDNIGHT_S + 30, -86_400.25, 10 * 365 * 86_400])
async def test_samples_from_before_the_clock_was_set_get_their_right_time(tmp_path, wrong_by_s):
    village = Village(tmp_path, start_s=MIDNIGHT_S + wrong_by_s, uptime_s=30)
    village.clock.is_set = False
    village.emit(Event(village.clock.unix_s(), "service", "service", "Started"))
    await village.record(1000, flush_s=4)
    assert village.reader.ledger(0, 2**32).observed_s == 999
    village.clock.epoch_s -= wrong_by_s
    village.clock.is_set = True
    await village.record(800, flush_s=4)

    assert seconds(village.reader) == approx(list(range(1, 1800)), abs=0.76)
    assert village.reader.events()[0].unix_s == MIDNIGHT_S
    quarters = village.reader.ledgers(MIDNIGHT_S - 900, MIDNIGHT_S + 1800, 900)
    assert [quarter.observed_s for quarter in quarters] == approx([0, 900, 900], abs=31)
    assert village.reader.history(MIDNIGHT_S, MIDNIGHT_S + 1800).columns["load_kw"] == [12] * 30


async def test_the_correction_reaches_back_over_restarts_and_reboots(tmp_path):
    await recorded(tmp_path, 100, start_s=1000, uptime_s=500, clock_set=False)
    await recorded(tmp_path, 100, start_s=1000, uptime_s=30, clock_set=False)
    await recorded(tmp_path, 100, start_s=1100, uptime_s=200, clock_set=False)
    village = await recorded(tmp_path, 10, start_s=MIDNIGHT_S + 400, uptime_s=400)
    # This boot began at midnight, so its two runs are exact; the boot before ends just ahead of them.
    earlier_boot, this_boot = range(-69, 30), [*range(31, 130), *range(201, 300), *range(401, 410)]
    assert seconds(village.reader) == [*earlier_boot, *this_boot]


async def test_a_clock_that_was_right_all_along_moves_nothing(tmp_path):
    await recorded(tmp_path, 50, uptime_s=500, clock_set=False)
    await recorded(tmp_path, 50, start_s=MIDNIGHT_S + 5000, clock_set=False)
    village = await recorded(tmp_path, 2, start_s=MIDNIGHT_S + 5100, uptime_s=130)
    assert seconds(village.reader) == [*range(1, 50), *range(5001, 5050), 5101]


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


async def test_nothing_is_dropped_before_all_is_thinned_and_events_go_last(tmp_path):
    village = await recorded(tmp_path, 1300)
    with closing(database.open_for_writing(village.reader.path)) as db:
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
async def test_old_samples_are_thinned_in_good_time_unless_a_server_waits_for_them(tmp_path, uplink, left):
    await recorded(tmp_path, 1300)
    village = Village(tmp_path, uplink, start_s=MIDNIGHT_S + 36 * 86_400, uptime_s=0)
    await village.record(400, flush_s=4)
    assert len(village.reader.samples("site", *DAY)) == left
    assert not village.telemetry.status().store_full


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
    for page in noise.sample(range(len(whole) // 1024), 25):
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
    assert noticed >= 10
    assert sorted(saved)[3] >= 900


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
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": Path(__file__).parents[3]}
    with subprocess.Popen(command, text=True, bufsize=1, **options) as parent:
        for attempt in range(15):
            start_s = MIDNIGHT_S + attempt * 100_000
            print(start_s, file=parent.stdin)
            child = int(parent.stdout.readline())
            stamps = [parent.stdout.readline() for _ in range(noise.randrange(12, 900))]
            time.sleep(noise.random() / 500)
            os.kill(child, signal.SIGKILL)
            stamps += iter(parent.stdout.readline, "dead\n")
            kept = [sample.unix_s for sample in reader.samples("site", start_s)]
            assert kept == list(range(start_s + 1, start_s + 1 + len(kept)))
            assert float(stamps[-1]) - kept[-1] <= 5
    with closing(sqlite3.connect(reader.path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert not list(tmp_path.glob("*damaged*"))
