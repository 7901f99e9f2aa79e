"""Telling another writer from a restart, a lapsed watchdog, a loss of power or a person's switch.

The evidence is a value that was read back rightly, and then changed while the device kept answering. One such
change proves nothing. Another writer shows itself by doing it again, or in several places at once.

On the network, where a second controller can be, one switch that is turned off may be its work lock. That
is never turned on again, unless the device is seen to have restarted.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from controller.devices.protocol import Driver, Target
from controller.snapshot import Command, Quality

ANSWER_S = 5.0
"""Another controller undoes a write within this time."""
WINDOW_S = 30.0
ANSWERS = 4
AT_ONCE_S = 2.0
STRIKES = 3
DOUBT_S = 3.0
"""Switches that change together may be another's stop. They are left so, until slower polls can tell."""
SHOW_S = 1.0
"""Long enough for another controller's next cycle to see a change."""
_LAST_RELAY_S = 2.5
"""Longer than the usual time between two read-backs of a relay."""
_AGAIN_S = 120.0
_LOOK_S = 1.0
_RUN = "inverter.run"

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
    def __init__(self, drivers: Mapping[str, Driver], networked: Collection[str] = ()) -> None:
        self._drivers, self._networked = drivers, drivers.keys() & networked
        self._unexplained: dict[Key, _Change] = {}
        """Switches that were found off, while it is not known whether their device has restarted."""
        self._overruled_s: dict[Key, float] = {}
        self._to_show: set[Key] = set()
        self._look_s = -math.inf
        self._commanded_s: dict[str, float] = {}
        self._on_s: dict[str, float] = {}
        """When each inverter that Mebrat leaves alone was last seen to be switched on."""
        self.switched_off: tuple[Key, ...] = ()
        """For the cycle in which it is found."""
        self._changes: list[_Change] = []
        self._doubt_until_s = -math.inf
        self.doubted: set[Key] = set()
        """The switches that have just changed together."""
        self.proof = ""
        """In words, for the cycle in which it is found."""

    def begin_cycle(self, commanded: Mapping[Key, object], now_s: float) -> None:
        """Forget the last cycle's findings, and settle those that have waited for more polls."""
        self.proof, self.switched_off = "", ()
        if self.doubted:
            self.doubted = set()
        if now_s <= self._doubt_until_s:
            for name in self._drivers:
                if (name, _RUN) not in commanded and self._inverter_is_on(name, now_s) is False:
                    self._prove(name)
        if self._networked and now_s >= self._look_s:
            self._look_s = now_s + _LOOK_S
            self._look_at_inverters(commanded, now_s)
        for key in [key for key, each in self._unexplained.items() if now_s - each.at_s >= AT_ONCE_S]:
            if (change := self._unexplained.pop(key, None)) and self._alone(change):
                self.switched_off += (key,)
                if change.answer:
                    self._prove(key[0])

    def _inverter_is_on(self, name: str, now_s: float) -> bool | None:
        driver = self._drivers[name]
        target = driver.targets(now_s).get(_RUN)
        reading = target and driver.read_back(target.point, now_s)
        return reading.value != target.off if target and reading else None

    def _look_at_inverters(self, commanded: Mapping[Key, object], now_s: float) -> None:
        """Mebrat holds no command to a running inverter, so no read-back would show that it is stopped."""
        for name in self._networked:
            on_s = self._on_s.pop(name, None)
            if (name, _RUN) in commanded or not commanded:
                self._commanded_s[name] = now_s
            elif (on := self._inverter_is_on(name, now_s)) is False:
                heard = on_s is not None and getattr(self._drivers[name], "interrupted_s", -math.inf) < on_s
                if heard and not self._garbled(name, now_s):
                    self.switched_off += ((name, _RUN),)
            elif on and now_s - self._commanded_s.get(name, -math.inf) > ANSWER_S:
                self._on_s[name] = now_s

    def _garbled(self, name: str, now_s: float) -> bool:
        readings = self._drivers[name].state(now_s).readings
        return any(each.quality is Quality.IMPLAUSIBLE for each in readings.values())

    def _alone(self, change: _Change) -> bool:
        """Several switches of one device that go off together show a restart."""
        near = (each for each in self._changes if each.switch and abs(each.at_s - change.at_s) <= AT_ONCE_S)
        return all(each.key == change.key for each in near)

    def pauses_s(self, commands: Sequence[Command | None]) -> dict[Key, float]:
        """Of the commands that are about to be written, those that must wait, and for how long."""
        waiting = self.proof or self.doubted or self._unexplained or self.switched_off or self._to_show
        if not (waiting or (commands[0] and commands[0].ordered)):
            return {}
        pauses_s, asked = {}, {each[:2]: each for each in commands if each}
        for key, command in asked.items():
            if command.ordered and key in self._to_show:
                self._to_show.remove(key)
                pauses_s[key] = SHOW_S
            elif not command.ordered and (
                self.proof or key in {*self.doubted, *self._unexplained, *self.switched_off}
            ):
                pauses_s[key] = DOUBT_S
        # A stop that only turns one board's relays off would look like its restart, so one goes later.
        dropped = [key for key, each in asked.items() if each.ordered and not each.value]
        one_board = len({device for device, _ in asked}) == 1 and len(dropped) == len(asked) > 1
        if one_board and dropped[0][0] in self._networked and all(c.startswith("relay.") for _, c in dropped):
            pauses_s[dropped[0]] = _LAST_RELAY_S
        return pauses_s

    def note_overruled(
        self,
        command: Command,
        target: Target,
        shown: float,
        at_s: float,
        kept: Sequence[tuple[str, Target, float]],
    ) -> None:
        """A switch no longer shows this command. `kept` are the device's controls that were not 0 before."""
        key, driver = command[:2], self._drivers[command.device]
        if command.device not in self._networked or self.proof or target.is_limit:
            return
        if not (change := next((c for c in self._changes if (c.key, c.at_s) == (key, at_s)), None)):
            return
        if command.ordered:
            # The other may never have seen its write hold, and then takes the device for a faulty one.
            if at_s - self._overruled_s.get(key, -math.inf) < _AGAIN_S:
                self._to_show.add(key)
            self._overruled_s[key] = at_s
        elif command.live:
            witnesses = (
                (driver.read_back(other.point, at_s), value)
                for control, other, value in kept
                if control.startswith("relay.") and control != command.control
            )
            stayed_on = any(now and now.taken_s >= at_s and now.value == value for now, value in witnesses)
            if stayed_on or (command.control.startswith("relay.") and shown):
                self._prove(command.device)
            else:
                self._unexplained[key] = change

    def forget(self, device: str) -> None:
        """It has missed a poll, so it may have lost power."""
        if self._changes:
            self._changes = [change for change in self._changes if change.key[0] != device]
            self._unexplained = {key: each for key, each in self._unexplained.items() if key[0] != device}

    def note(
        self, key: Key, target: Target, shown: float, at_s: float, written_s: float, again: bool
    ) -> None:
        """A point shows a value that Mebrat did not write."""
        since_s, garbled = at_s - written_s, self._garbled(key[0], at_s)
        lapsed = target.persistence == "watchdog" and (not shown or since_s >= target.watchdog_s)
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
        self._changes, self._unexplained, self._doubt_until_s = [], {}, -math.inf
