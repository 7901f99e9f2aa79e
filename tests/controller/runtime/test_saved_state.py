import asyncio
import errno
import json

import pytest
from hypothesis import given, strategies

from controller.runtime import saved_state
from controller.runtime.saved_state import StateKeeper, load_sections
from controller.state_dir import write_atomically
from simulators.wire import virtual_time


class Card:
    def __init__(self, monkeypatch):
        self.writes, self.full, self.reports = 0, False, []
        monkeypatch.setattr(saved_state, "write_atomically", self.write)

    def write(self, path, data):
        if self.full:
            raise OSError(errno.ENOSPC, "No space left on device")
        self.writes += 1
        path.write_bytes(data)

    def report(self, text, severity):
        self.reports.append(text)


@pytest.fixture
def card(monkeypatch):
    return Card(monkeypatch)


def keep(folder, card, collect, story):
    async def main():
        keeper = StateKeeper(folder, collect, card.report)
        task = asyncio.create_task(keeper.run())
        await story(keeper)
        task.cancel()

    virtual_time.run(main())


def now_s():
    return asyncio.get_running_loop().time()


def test_a_latch_is_saved_within_seconds_but_drift_only_every_five_minutes(tmp_path, card):
    def collect():
        return {"core": {"stopped": now_s() > 3600, "run_s": now_s(), "ages_s": [int(now_s())]}}

    async def story(keeper):
        await asyncio.sleep(3599)
        assert card.writes == 2 + 11
        await asyncio.sleep(4)
        assert load_sections(tmp_path, card.report)["core"]["stopped"] is True

    keep(tmp_path, card, collect, story)


def test_a_flapping_count_cannot_wear_the_card_or_hold_up_an_order(tmp_path, card):
    async def story(keeper):
        await asyncio.sleep(3630)
        assert card.writes <= 2 * (30 + 61)
        keeper.save_soon()
        await asyncio.sleep(0.01)
        assert load_sections(tmp_path, card.report)["core"]["count"] == 3630

    keep(tmp_path, card, lambda: {"core": {"count": int(now_s())}}, story)


def test_a_full_card_is_told_once_and_tried_again(tmp_path, card):
    async def story(keeper):
        card.full = True
        await asyncio.sleep(600)
        card.full = False
        await asyncio.sleep(31)

    keep(tmp_path, card, lambda: {"core": {"stopped": True}}, story)
    assert ["No space left" in text for text in card.reports] == [True, False]
    assert load_sections(tmp_path, card.report) == {"core": {"stopped": True}}


@pytest.mark.parametrize(
    "damage", [b"", b"\0" * 50, b'{"version": 2, "core": {}}', b"[" * 100_000, b"[]"], ids=len
)
def test_an_unreadable_file_is_kept_aside_and_the_spare_is_used(tmp_path, card, damage):
    (tmp_path / "state.json").write_bytes(damage)
    (tmp_path / "state-spare.json").write_text(json.dumps({"version": 1, "core": {"stopped": True}}))
    assert load_sections(tmp_path, card.report) == {"core": {"stopped": True}}
    assert (tmp_path / "state.unreadable").read_bytes() == damage
    assert len(card.reports) == 1


@given(data=strategies.binary(max_size=40))
def test_no_file_keeps_the_controller_from_starting(tmp_path_factory, data):
    folder = tmp_path_factory.getbasetemp()
    (folder / "state.json").write_bytes(data)
    assert load_sections(folder, lambda text, severity: None) == {}


def test_a_write_that_fails_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.EIO, "Input/output error")

    write_atomically(tmp_path / "state.json", b"old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(OSError, match="Input/output"):
        write_atomically(tmp_path / "state.json", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"state.json": b"old"}
