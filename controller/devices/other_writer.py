"""Telling another writer from a restart, a lapsed watchdog, a loss of power or a person's switch.

The evidence is a value that was read back rightly, and then changed while the device kept answering. One such
change proves nothing. Another writer shows itself by doing it again, or in several places at once.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.devices.protocol import Driver, Target
from controller.snapshot import Quality

ANSWER_S = 5.0
"""Another controller undoes a write within this time."""
WINDOW_S = 30.0
ANSWERS = 4
AT_ONCE_S = 2.0
STRIKES = 3
DOUBT_S = 3.0
"""Switches that change together may be another's stop. They are left so, until slower polls can tell."""

Key = tuple[str, str]
"""A device and a control."""


class _Change(NamedTuple):
    key: Key
    at_s: float
    switch: bool
    answer: bool
    """It came within `ANSWER_S` of Mebrat's own write."""
    powered: bool
    """A loss of power cannot explain it."""
    again: bool
    """Mebrat's value was written anew, and has not been seen to hold."""


class OtherWriterWatch:
    def __init__(self, drivers: Mapping[str, Driver]) -> None:
        self._drivers = drivers
        self._changes: list[_Change] = []
        self._doubt_until_s = -math.inf
        self.doubted: set[Key] = set()
        """The switches that have just changed together."""
        self.proof = ""
        """In words, for the cycle in which it is found."""

    def begin_cycle(self, commanded: Mapping[Key, object], now_s: float) -> None:
        """Mebrat holds no command to a running inverter, so that one's switch is looked at only in doubt."""
        self.proof = ""
        if self.doubted:
            self.doubted = set()
        if now_s <= self._doubt_until_s:
            for name, driver in self._drivers.items():
                target = driver.targets(now_s).get("inverter.run")
                reading = (
                    target
                    and (name, "inverter.run") not in commanded
                    and driver.read_back(target.point, now_s)
                )
                if target and reading and reading.value == target.off:
                    self._prove(name)

    def forget(self, device: str) -> None:
        """It has missed a poll, so it may have lost power."""
        if self._changes:
            self._changes = [change for change in self._changes if change.key[0] != device]

    def note(
        self, key: Key, target: Target, shown: float, at_s: float, written_s: float, again: bool
    ) -> None:
        """A point shows a value that Mebrat did not write."""
        driver, since_s = self._drivers[key[0]], at_s - written_s
        lapsed = target.persistence == "watchdog" and (not shown or since_s >= target.watchdog_s)
        garbled = any(each.quality is Quality.IMPLAUSIBLE for each in driver.state(at_s).readings.values())
        if lapsed or garbled or math.isnan(shown) or (again and target.is_limit):
            return
        powered = target.persistence == "flash" or (key[1].startswith("relay.") and bool(shown))
        self._weigh(_Change(key, at_s, not target.is_limit, since_s <= ANSWER_S, powered, again))

    def _weigh(self, new: _Change) -> None:
        changes = self._changes = [each for each in self._changes if new.at_s - each.at_s <= WINDOW_S]
        own = [each for each in changes if each.key == new.key]
        # A value that never held shows only a device that does not obey.
        if new.again and all(each.again for each in own):
            return
        changes.append(new)
        switches = [each for each in changes if each.switch]
        together = [each for each in switches if not each.again and abs(new.at_s - each.at_s) <= AT_ONCE_S]
        keys, at_once = [each.key for each in switches], {each.key for each in together}
        if (
            sum(each.answer and not each.again for each in (*own, new)) >= ANSWERS
            or len({device for device, _ in at_once}) > 1
            or (len(at_once) > 1 and any(each.powered for each in together))
            or len({key for key in keys if keys.count(key) >= STRIKES}) > 1
        ):
            self._prove(new.key[0])
        elif len(at_once) > 1 and new in together:
            self.doubted, self._doubt_until_s = at_once, new.at_s + DOUBT_S

    def _prove(self, name: str) -> None:
        self.proof = f'Something else also gives commands to "{name}"'
        self._changes, self._doubt_until_s = [], -math.inf
