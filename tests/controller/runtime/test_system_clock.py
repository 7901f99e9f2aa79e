import os
from dataclasses import dataclass

import pytest

from controller.runtime.system_clock import Machine, SystemClock

NOON = 1_800_000_000.0
HOUR = 3600.0


@dataclass
class Board:
    """A Raspberry Pi whose system time is `boot_wall_s` at the boot."""

    boot_wall_s: float
    boot: str = "first"
    up_s: float = 20.0
    ntp: bool = False
    rtc_boot_s: float | None = None
    small: bool = True
    written_s: float = 0.0

    def wall_s(self):
        return self.boot_wall_s + self.up_s

    def uptime_s(self):
        return self.up_s

    def boot_id(self):
        return self.boot

    def synchronised(self):
        return self.ntp

    def rtc_s(self):
        return None if self.rtc_boot_s is None else self.rtc_boot_s + self.up_s

    def is_small_board(self):
        return self.small

    def last_write_s(self, folder):
        return self.written_s


def started(board, saved=None):
    clock = SystemClock(3, board)
    clock.restore(saved, None)
    return clock


def saved_at_noon():
    return started(Board(NOON - 20, ntp=True)).saved()


async def test_local_time_is_the_villages():
    now = started(Board(NOON - 20, ntp=True)).now()
    assert (now.local_s, now.clock_set) == (NOON + 3 * HOUR, True)


@pytest.mark.parametrize("boot_wall_s", [0, NOON - HOUR])
async def test_after_a_power_cut_time_goes_on_from_the_last_save_and_is_not_trusted(boot_wall_s):
    board = Board(boot_wall_s, boot="second")
    clock = started(board, saved_at_noon())
    board.up_s += 100
    assert (clock.unix_s(), clock.now().clock_set) == (NOON + 100, False)


async def test_a_later_write_in_the_state_directory_outranks_the_last_save():
    assert started(Board(0, boot="second", written_s=NOON + 200), saved_at_noon()).unix_s() == NOON + 200


async def test_it_stays_set_once_a_time_server_has_been_heard():
    board = Board(NOON + HOUR, boot="second")
    clock = started(board, saved_at_noon())
    assert not clock.now().clock_set
    board.ntp, board.up_s = True, 30
    assert clock.now().clock_set
    board.ntp, board.up_s = False, 1e6
    assert clock.now().clock_set
    assert started(board, clock.saved()).now().clock_set


@pytest.mark.parametrize("while_running", [True, False])
@pytest.mark.parametrize("true_s", [NOON + 5 * HOUR, NOON - 5 * HOUR])
async def test_setting_it_by_hand_sets_it_even_backwards(true_s, while_running):
    board = Board(0, boot="second")
    clock = started(board, saved_at_noon())
    saved = clock.saved()
    board.boot_wall_s = true_s - board.up_s
    if not while_running:
        clock = started(board, saved)
    assert (clock.unix_s(), clock.now().clock_set) == (true_s, True)


async def test_a_restart_in_the_same_boot_loses_no_time():
    board = Board(0, boot="second")
    saved = started(board, saved_at_noon()).saved()
    board.up_s += HOUR
    clock = started(board, saved)
    assert (clock.unix_s(), clock.now().clock_set) == (NOON + HOUR, False)


@pytest.mark.parametrize(
    ("board", "trusted"),
    [
        (Board(NOON + HOUR, rtc_boot_s=NOON + HOUR), True),
        (Board(NOON + HOUR, rtc_boot_s=0), False),
        (Board(NOON - HOUR, rtc_boot_s=NOON - HOUR), False),
        (Board(NOON + HOUR, small=False), True),
        (Board(0, small=False), False),
    ],
    ids=["clock chip", "chip without a battery", "chip behind the last save", "PC", "PC with a flat battery"],
)
async def test_a_clock_that_kept_running_is_trusted(board, trusted):
    board.boot = "second"
    assert started(board, saved_at_noon()).now().clock_set is trusted


async def test_a_fall_to_1970_while_running_is_not_believed():
    board = Board(NOON - 20, ntp=True)
    clock = started(board)
    clock.now()
    board.boot_wall_s, board.up_s = 0, 30
    assert (clock.unix_s(), clock.now().clock_set) == (NOON + 10, False)


def test_the_machine_is_read_from_the_kernels_files(tmp_path):
    files = {"sys/class/rtc/rtc0/since_epoch": "1800000000\n", "run/systemd/timesync/synchronized": ""}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(text)
        os.utime((tmp_path / name).parent, (NOON, NOON))
    machine = Machine(tmp_path)
    assert (machine.rtc_s(), machine.synchronised(), machine.is_small_board()) == (NOON, True, False)
    assert machine.last_write_s(tmp_path / "sys/class/rtc") == NOON
