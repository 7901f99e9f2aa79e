"""The wall clock of a machine that may have neither a battery-backed clock nor an uplink.

Such a machine boots at the time it last wrote down, or in 1970. Until something vouches for the system
time, this clock carries on from the last moment that the controller lived, and says that it is not set.
"""

import asyncio
import ctypes
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from controller.snapshot import Now

EARLIEST_UNIX_S = 1_767_225_600.0
"""2026-01-01. This program did not exist before, so an earlier clock is wrong."""
STEP_S = 2.0
RTC_TOLERANCE_S = 300.0
PROBE_PERIOD_S = 5.0
_TIME_ERROR = 5
_TIMEX_BYTES = 512


class Machine:
    """What Linux knows of the time."""

    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root
        self._libc = ctypes.CDLL(None)

    def wall_s(self) -> float:
        return time.time()

    def uptime_s(self) -> float:
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def boot_id(self) -> str:
        return self._text("proc/sys/kernel/random/boot_id")

    def synchronised(self) -> bool:
        """A time server or a GPS receiver has corrected the clock since the boot."""
        if (self._root / "run/systemd/timesync/synchronized").exists():
            return True
        # With every field zero, adjtimex(2) only reads.
        adjtimex = getattr(self._libc, "adjtimex", None)
        return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR

    def rtc_s(self) -> float | None:
        text = self._text("sys/class/rtc/rtc0/since_epoch")
        return float(text) if text.isdigit() else None

    def is_small_board(self) -> bool:
        """A Raspberry Pi or its like, as opposed to a PC or a virtual machine, whose clocks keep running."""
        return (self._root / "sys/firmware/devicetree").exists()

    def last_write_s(self, folder: Path) -> float:
        with suppress(OSError, ValueError):
            return max(path.stat().st_mtime for path in folder.iterdir())
        return 0.0

    def _text(self, path: str) -> str:
        try:
            return (self._root / path).read_text().strip()
        except OSError:
            return ""


class SystemClock:
    def __init__(self, utc_offset_h: float, machine: Machine | None = None) -> None:
        self._utc_offset_s = utc_offset_h * 3600
        self._machine = machine or Machine()
        self._boot_id = self._machine.boot_id()
        self._set = False
        self._next_probe_s = -math.inf
        self._system_boot_s = self._machine.wall_s() - self._machine.uptime_s()
        self._assumed_boot_s = self._system_boot_s

    def restore(self, saved: Mapping[str, Any] | None, state_dir: Path) -> None:
        """Decide how far to trust the system time, given what `saved()` returned before the restart."""
        machine, saved = self._machine, saved or {}
        wall_s, uptime_s = machine.wall_s(), machine.uptime_s()
        # The store is written far more often than the saved state, so its date is the better witness.
        lived_s = max(_number(saved.get("unix_s")), machine.last_write_s(state_dir), EARLIEST_UNIX_S)
        self._system_boot_s = wall_s - uptime_s
        self._assumed_boot_s = max(wall_s, lived_s) - uptime_s
        vouched = False
        if saved.get("boot_id") == self._boot_id:
            stepped = abs(self._system_boot_s - _number(saved.get("system_boot_s"))) > STEP_S
            vouched = saved.get("set") is True or stepped
            self._assumed_boot_s = max(self._assumed_boot_s, _number(saved.get("assumed_boot_s")))
        # A clock chip with a flat battery starts again from its own epoch, long before the controller lived.
        rtc_s = machine.rtc_s()
        has_rtc = rtc_s is not None and abs(rtc_s - wall_s) < RTC_TOLERANCE_S
        kept_running = (has_rtc or not machine.is_small_board()) and wall_s > lived_s - STEP_S
        self._set = (vouched or kept_running) and wall_s >= EARLIEST_UNIX_S
        self._next_probe_s = -math.inf

    def saved(self) -> dict[str, Any]:
        return {
            "unix_s": self.unix_s(),
            "set": self._set,
            "boot_id": self._boot_id,
            "system_boot_s": self._system_boot_s,
            "assumed_boot_s": self._assumed_boot_s,
        }

    def now(self) -> Now:
        local_s = self.unix_s() + self._utc_offset_s
        return Now(asyncio.get_running_loop().time(), local_s, self._set)

    def unix_s(self) -> float:
        wall_s, uptime_s = self._machine.wall_s(), self._machine.uptime_s()
        if wall_s < EARLIEST_UNIX_S:
            self._set = False
            self._system_boot_s = wall_s - uptime_s
        elif self._set or self._vouched_for(wall_s, uptime_s):
            self._set = True
            self._system_boot_s = self._assumed_boot_s = wall_s - uptime_s
            return wall_s
        return self._assumed_boot_s + uptime_s

    def _vouched_for(self, wall_s: float, uptime_s: float) -> bool:
        # A step means that a person or a time service has just set it.
        if abs(wall_s - uptime_s - self._system_boot_s) > STEP_S:
            return True
        if uptime_s < self._next_probe_s:
            return False
        self._next_probe_s = uptime_s + PROBE_PERIOD_S
        return self._machine.synchronised()


def _number(value: object) -> float:
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else 0.0
