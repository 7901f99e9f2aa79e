"""The one guard before every write: Commands in, point writes out. It does no input or output."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from controller.devices.flash_budget import SAVED_VERSION as SAVED_VERSION
from controller.devices.flash_budget import FlashBudget
from controller.devices.other_writer import OtherWriterWatch
from controller.devices.permits import Permit
from controller.devices.protocol import DeviceError, Driver, Explains, Target
from controller.site import Site
from controller.snapshot import SECONDS_PER_DAY, Command

POWER_DEADBAND = 0.001
"""Of the equipment's rating. A smaller change waits for the next refresh."""
REFRESHES_PER_WATCHDOG = 4
SETTLE_S = 2.0
"""How long a write may take to show in a reading: the queue, the line, and up to 1 s in the device."""
FAILURES_TO_REPORT = 2
MAX_RETRY_PAUSE_S = 30.0
FLASH_RETRY_PAUSE_S = 60.0
FLASH_DEADBAND = 0.05
"""Of a limit in flash. A smaller change is not worth a write."""
SAFE_WRITES_BEYOND_BUDGET = 2
EFFECT_S = 30.0
"""How long a write may fail to show in the power before it is reported."""
EFFECT_LOOK_S = 2.0
PULSE_FAILURE_KEPT_S = 600.0
"""A pulse is commanded for one cycle, so its failure must outlast the command to be seen."""


class Write(NamedTuple):
    device: str
    control: str
    point: str
    value: float
    """In the point's unit."""
    reason: str


class _Held:
    """One control, for as long as the core keeps commanding it."""

    def __init__(self) -> None:
        self.asked = math.nan
        self.target: Target | None = None
        self.permitted: float | str | None = None
        """What the value that was asked for comes to, for that target."""
        self.wanted = math.nan
        """The value of the latest write."""
        self.sent: float | None = None
        """What the device is believed to hold."""
        self.sent_s = -math.inf
        self.history: deque[tuple[float, float]] = deque(maxlen=512)
        self.checked_s = -math.inf
        self.failures = 0
        self.retry_s = -math.inf
        self.settled_at: int | None = None
        """The driver's `read_backs` when it was last found that only a new poll could call for a write."""
        self.switched_on = False
        self.look_s = -math.inf
        self.unheeded_s: float | None = None
        """Since when its effect has been missing."""
        self.confirmed: float | None = None
        """What the latest reading showed, if that was the latest value written."""
        self.command: Command | None = None


class Guard:
    def __init__(
        self, site: Site, drivers: Mapping[str, Driver], saved: Mapping[str, Any] | None = None
    ) -> None:
        self._enabled = site.control.enabled
        self._drivers = drivers
        self._ratings = _ratings_w(site)
        self._held: dict[tuple[str, str], _Held] = {}
        self._problems: dict[tuple[str, str], str] = {}
        self._failed_pulses: dict[tuple[str, str], tuple[int, float, str]] = {}
        """How many failed in a row, and when and why the latest did."""
        self._unheeded: dict[tuple[str, str], str] = {}
        self._permits: dict[tuple[str, str], Permit] = {}
        self._flash = FlashBudget(saved)
        self._others = OtherWriterWatch(
            drivers, [name for name, device in site.devices.items() if site.buses[device.bus].address]
        )

    @property
    def other_writer(self) -> str:
        """What proved, in the latest cycle, that something else writes to the devices."""
        return self._others.proof

    @property
    def switched_off(self) -> tuple[tuple[str, str], ...]:
        """The switches that, as found in the latest cycle, another controller may have turned off."""
        return self._others.switched_off

    @property
    def ineffective(self) -> Mapping[tuple[str, str], str]:
        """(device, control) to why its commands are having no effect."""
        pulses = {
            key: why for key, (count, _, why) in self._failed_pulses.items() if count >= FAILURES_TO_REPORT
        }
        return pulses | self._unheeded | self._problems

    def writes(self, commands: Iterable[Command], now_s: float) -> list[Write]:
        """What to write in this cycle. Call it once a cycle, with every command that is to hold."""
        if not self._enabled:
            return []
        if self._failed_pulses:
            failed = self._failed_pulses.items()
            self._failed_pulses = {key: f for key, f in failed if now_s - f[1] < PULSE_FAILURE_KEPT_S}
        writes = []
        latest = {(command.device, command.control): command for command in commands}
        self._others.begin_cycle(latest, now_s)
        for key, command in latest.items():
            if write := self._consider(key, command, now_s):
                writes.append(write)
        if len(self._held) > len(latest):
            writes += [w for key in self._held if key not in latest and (w := self._release(key, now_s))]
            self._unheeded = {key: why for key, why in self._unheeded.items() if key in latest}
            self._held = {key: held for key, held in self._held.items() if key in latest}
            self._problems = {key: why for key, why in self._problems.items() if key in latest}
        if writes and (pauses_s := self._others.pauses_s([latest.get(write[:2]) for write in writes])):
            for key, pause_s in pauses_s.items():
                self._hold_off(key, now_s + pause_s)
            writes = [write for write in writes if write[:2] not in pauses_s]
        return writes

    def done(self, write: Write, now_s: float, error: DeviceError | None = None) -> None:
        """Report how a write ended."""
        key = (write.device, write.control)
        held = self._held.get(key)
        target = self._drivers[write.device].targets(now_s).get(write.control)
        if target is not None and target.persistence == "pulse":
            count, _, _ = self._failed_pulses.pop(key, (0, now_s, ""))
            if error is not None:
                self._failed_pulses[key] = (count + 1, now_s, f"the pulse may not have been given: {error}")
            return
        if held is None or target is None:
            return
        if error is not None:
            self._others.forget(write.device)
            self._fail(key, held, target, f"writing {write.point} failed: {error}", now_s)
        elif not target.read_back:
            held.switched_on = write.value == target.on
            self._succeed(key, held)

    def saved(self, now_s: float) -> dict[str, Any]:
        """The flash writes of the last day, by their age. Time spent switched off does not count."""
        return self._flash.saved(now_s)

    def _consider(self, key: tuple[str, str], command: Command, now_s: float) -> Write | None:
        held = self._held.get(key) or self._held.setdefault(key, _Held())
        driver = self._drivers.get(command.device)
        target = driver.targets(now_s).get(command.control) if driver else None
        if driver is None or target is None:
            self._held[key] = _Held()
            self._held[key].switched_on = held.switched_on
            self._others.forget(command.device)
            self._unheeded.pop(key, None)
            self._problems[key] = _why_not(driver, command, now_s)
            return None
        if command.value != held.asked or target is not held.target:
            held.asked, held.target, held.permitted = command.value, target, self._permitted(command, target)
        elif held.settled_at == getattr(driver, "read_backs", -1) and not held.failures:
            return None
        held.settled_at, held.command = None, command
        value = held.permitted
        if isinstance(value, str):
            self._problems[key] = value
            return None
        if not held.failures and self._problems:
            self._problems.pop(key, None)
        return self._decide(key, command, held, target, value, now_s)

    def _decide(
        self,
        key: tuple[str, str],
        command: Command,
        held: _Held,
        target: Target,
        value: float | None,
        now_s: float,
    ) -> Write | None:
        """Whether a permitted value is to be written now."""
        driver = self._drivers[command.device]
        if target.start_delay_s is not None and target.on is not None:
            permit = self._permits.get(key) or self._permits.setdefault(key, Permit())
            stands = permit.decide(command, driver.state(now_s), target.start_delay_s, now_s)
            if stands is None:
                return None
            value = target.on if stands else target.off
        if value is None:
            held.sent = None
            return None
        if target.persistence == "pulse":
            return Write(command.device, command.control, target.point, value, command.reason)
        if target.read_back:
            self._read_back(key, held, target, driver, now_s)
        if target.judge and now_s >= held.look_s:
            self._judge(key, held, target, now_s)
        if not self._due(command, held, target, value, now_s):
            rests = held.sent == value and not _needs_a_clock(target)
            held.settled_at = getattr(driver, "read_backs", None) if rests else None
            return None
        if target.undo_only and value == target.off and not (held.switched_on or held.sent == target.on):
            return None
        if target.persistence == "flash" and not self._spend(key, held, target, value, now_s):
            return None
        held.sent, held.sent_s, held.wanted = value, now_s, value
        held.switched_on = held.switched_on or value == target.on
        held.history.append((now_s, value))
        return Write(command.device, command.control, target.point, value, command.reason)

    def _release(self, key: tuple[str, str], now_s: float) -> Write | None:
        """Give back a value in RAM that would otherwise outlive its command."""
        held, driver = self._held[key], self._drivers.get(key[0])
        target = driver.targets(now_s).get(key[1]) if driver else None
        if target is None or target.release is None or math.isnan(held.wanted):
            return None
        if held.sent is not None and _same(held.sent, target.release, target):
            return None
        return Write(*key, target.point, target.release, "The limit is no longer needed")

    def _spend(self, key: tuple[str, str], held: _Held, target: Target, value: float, now_s: float) -> bool:
        """Whether a write to flash may go now. If so, it is counted."""
        spent, budget = self._flash.spent(key[0], target.point, now_s), target.daily_writes
        # Whatever switched an inverter off, there must be a write left to switch it on again.
        if value == target.safe or (key[1] == "inverter.run" and value == target.on):
            budget += SAFE_WRITES_BEYOND_BUDGET
        elif target.is_limit and held.sent is not None:
            if value < held.sent:
                budget = max(
                    1, budget - 1
                )  # The last write is kept, so that a limit never stays low for a day.
            elif budget / 2 <= len(spent) < budget and now_s - spent[-1] < SECONDS_PER_DAY / budget:
                return False  # Raising can wait, and what it saves is left for lowering.
        if len(spent) >= budget:
            self._problems[key] = f"its {target.daily_writes} flash writes a day are used up"
            return False
        spent.append(now_s)
        return True

    def _judge(self, key: tuple[str, str], held: _Held, target: Target, now_s: float) -> None:
        """A value that reads back rightly may still do nothing."""
        assert target.judge is not None
        held.look_s = now_s + EFFECT_LOOK_S
        why = None if held.sent is None else target.judge(held.sent)
        if why == "":
            held.unheeded_s = None
            self._unheeded.pop(key, None)
        elif why and held.unheeded_s is None:
            held.unheeded_s = now_s
        elif why and held.unheeded_s is not None and now_s - held.unheeded_s >= EFFECT_S:
            self._unheeded.setdefault(key, f"the device accepts it, but {why}")

    def _permitted(self, command: Command, target: Target) -> float | str | None:
        """The value for the point, None for a released push-button, or why there is none."""
        value = command.value
        if not math.isfinite(value):
            return f"{value} is not a value that can be written"
        if target.on is not None:
            if value < 0.5 and target.off is None and target.persistence != "command":
                return "it could not start again by itself, so it must be switched off by hand"
            return target.on if value >= 0.5 else target.off
        if rating := self._ratings.get(command.control):
            value = min(max(value, rating[0]), rating[1])
        value /= target.scale
        if target.persistence == "pulse" and (value <= 0 or value < target.low / 2):
            return None  # Too short to give: rounding it up would move what was meant to stay.
        if target.values:
            return value if value in target.values else f"{value:g} is not a value that {target.point} takes"
        if target.step:
            value = round(round(min(max(value, target.low), target.high) / target.step) * target.step, 9)
        return min(max(value, target.low), target.high)

    def _due(self, command: Command, held: _Held, target: Target, value: float, now_s: float) -> bool:
        if held.sent is None:
            if target.persistence == "flash" and target.read_back and held.checked_s == -math.inf:
                return False  # Whether it would be a change is not known yet.
            return value != held.wanted or now_s >= held.retry_s
        if target.persistence != "watchdog":
            if value == held.sent or _same(value, held.sent, target):
                return 0 < target.refresh_s <= now_s - held.sent_s
            rationed = target.persistence == "flash" and target.is_limit
            return not rationed or abs(value - held.sent) >= FLASH_DEADBAND * abs(held.sent)
        if now_s - held.sent_s >= target.watchdog_s / REFRESHES_PER_WATCHDOG:
            return True
        rating = self._ratings.get(command.control)
        deadband = POWER_DEADBAND * rating[1] / abs(target.scale) if rating else 0
        # Zero is a setting in its own right: a few watts of discharge are not "off".
        return value != held.sent and (abs(value - held.sent) >= deadband or value == 0)

    def _read_back(
        self, key: tuple[str, str], held: _Held, target: Target, driver: Driver, now_s: float
    ) -> None:
        reading = driver.read_back(target.point, now_s)
        if reading is None or reading.taken_s <= held.checked_s:
            return
        shown = reading.value if isinstance(reading.value, float) else math.nan
        self._look_for_another(key, held, target, shown, reading.taken_s)
        held.checked_s = reading.taken_s
        history = held.history
        if not history:
            if held.failures and not _same(shown, held.wanted, target):
                return
            self._succeed(key, held)
            if target.persistence != "watchdog":
                held.sent = shown
            return
        settled_s = reading.taken_s - max(SETTLE_S, target.settle_s)
        while len(history) > 1 and history[1][0] <= settled_s:
            history.popleft()
        for time_s, value in reversed(history):
            if time_s <= reading.taken_s and _same(shown, value, target):
                held.switched_on = held.switched_on and held.wanted == target.on
                self._succeed(key, held)
                return
        if history[0][0] <= settled_s:
            found = reading.value if isinstance(reading.value, str) else f"{shown:g}"
            why = f"{target.point} reads {found} after {held.wanted:g} was written"
            if held.failures:
                self._others.note(key, target, shown, reading.taken_s, held.sent_s, again=True)
            self._fail(key, held, target, why, now_s)

    def _look_for_another(
        self, key: tuple[str, str], held: _Held, target: Target, shown: float, taken_s: float
    ) -> None:
        """Whether a value that held has changed by itself, on a device that has missed no poll."""
        ours = _same(shown, held.wanted if held.history or held.failures else held.sent or 0.0, target)
        was, held.confirmed = held.confirmed, shown if ours else None
        if getattr(self._drivers[key[0]], "interrupted_s", -math.inf) > held.checked_s:
            self._others.forget(key[0])
            return
        if was is None or ours or held.sent is None:
            return
        # A device that ramps or clamps a setpoint shows something between the values that it was given.
        given = (was, held.sent, *(value for _, value in held.history))
        if _same(shown, min(max(shown, min(given)), max(given)), target):
            return
        self._others.note(key, target, shown, taken_s, held.sent_s, again=False)
        if held.command and was == held.permitted:
            kept = [
                (name, each.target, each.sent)
                for (device, name), each in self._held.items()
                if device == key[0] and each.target and each.sent and each.sent_s < held.checked_s
            ]
            self._others.note_overruled(held.command, target, shown, taken_s, kept)

    def _hold_off(self, key: tuple[str, str], until_s: float) -> None:
        """Take back a write, because of another controller."""
        held = self._held[key]
        held.sent, held.failures, held.retry_s = None, max(held.failures, 1), until_s
        held.history.clear()

    def _succeed(self, key: tuple[str, str], held: _Held) -> None:
        held.failures = 0
        self._problems.pop(key, None)

    def _fail(self, key: tuple[str, str], held: _Held, target: Target, why: str, now_s: float) -> None:
        held.failures += 1
        held.sent = None
        held.history.clear()
        if held.failures < FAILURES_TO_REPORT:
            pause_s = 0.0
        else:
            self._problems[key] = why
            pause_s = min(2.0 ** min(held.failures - FAILURES_TO_REPORT, 10), MAX_RETRY_PAUSE_S)
        if target.persistence == "watchdog":
            pause_s = min(pause_s, target.watchdog_s / REFRESHES_PER_WATCHDOG)
        elif target.persistence == "flash" and (pause_s or not (held.command and held.command.ordered)):
            pause_s = FLASH_RETRY_PAUSE_S  # A person's stop gets one more try at once.
        held.retry_s = now_s + pause_s


def _needs_a_clock(target: Target) -> bool:
    """Time alone can make a write or a check of it due."""
    timed = target.persistence == "watchdog" or target.start_delay_s is not None
    return timed or bool(target.refresh_s or target.judge)


def _same(first: float, second: float, target: Target) -> bool:
    return abs(first - second) <= max(target.step * 0.51, abs(second) * 1e-6 if not target.step else 0)


def _why_not(driver: Driver | None, command: Command, now_s: float) -> str:
    if driver is None:
        return "the site has no such device"
    state = driver.state(now_s)
    if not state.online:
        return f"it is offline: {state.problem}"
    unmet = driver.why_not(command.control) if isinstance(driver, Explains) else ""
    return f"the device does not take {command.control}" + (f": {unmet}" if unmet else "")


def _ratings_w(site: Site) -> dict[str, tuple[float, float]]:
    """A profile's range fits the largest model. The site knows what is installed."""
    ratings = {}
    if site.ballast:
        ratings["ballast.setpoint_w"] = (0.0, site.ballast.rated_kw * 1000)
    if site.inverter:
        ratings["inverter.setpoint_w"] = (-site.inverter.rated_kw * 1000, site.inverter.rated_kw * 1000)
    if site.genset:
        ratings["genset.setpoint_w"] = (0.0, site.genset.rated_kw * 1000)
    return ratings
