import sqlite3
from contextlib import closing

import pytest
from pytest import approx

from controller.cycle import Event
from controller.telemetry.store import retiming
from tests.controller.telemetry.village import MIDNIGHT_S, Village, recorded, seconds


@pytest.mark.parametrize("wrong_by_s", [-MIDNIGHT_S + 30, -86_400.25, 10 * 365 * 86_400])
async def test_samples_from_before_the_clock_was_set_get_their_right_time(tmp_path, wrong_by_s):
    village = Village(tmp_path, start_s=MIDNIGHT_S + wrong_by_s, uptime_s=30)
    village.clock.is_set = False
    village.emit(Event(village.clock.unix_s(), "service", "service", "Started"))
    await village.record(400, flush_s=4)
    await village.record(600)
    assert village.reader.ledger(0, 2**32).observed_s == 999
    village.clock.epoch_s -= wrong_by_s
    village.clock.is_set = True
    await village.record(800)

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


async def test_a_long_run_is_corrected_a_little_at_a_time_and_across_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(retiming, "_BLOCKS_A_STEP", 1)
    monkeypatch.setattr(retiming, "_ROWS_A_STEP", 1)
    await recorded(tmp_path, 700, start_s=1000, uptime_s=0, clock_set=False)
    village = await recorded(tmp_path, 1, start_s=MIDNIGHT_S + 800, uptime_s=800, clock_set=True)
    assert 0 < village.reader.ledger(0, 2000).observed_s < 699
    village = await recorded(tmp_path, 12, start_s=MIDNIGHT_S + 900)
    assert seconds(village.reader) == [*range(1, 700), *range(901, 912)]
    assert village.reader.ledger(0, 2000).observed_s == 0
    assert village.reader.ledger(MIDNIGHT_S - 900, MIDNIGHT_S + 900).observed_s == 699


async def test_samples_whose_run_was_lost_to_damage_are_still_sent(tmp_path):
    village = await recorded(tmp_path, 340, clock_set=False)
    with closing(sqlite3.connect(village.reader.path)) as db:
        db.execute("DROP TABLE unset_runs")
    village = await recorded(tmp_path, 8, start_s=MIDNIGHT_S + 400)
    store = village.telemetry.recorder.store
    assert len(store.take("backlog").lines) + len(store.take("live").lines) == village.account.waiting > 400
    store.close()
