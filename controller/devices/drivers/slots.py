"""One point of one device: its latest raw value, what that means, and whether its counter is believed."""

import math
from collections.abc import Mapping

from controller.devices.profiles.codec import IMPLAUSIBLE, UNAVAILABLE, Codec, Decoded, Raw, Value
from controller.devices.profiles.schema import Point, Signal, is_flag
from controller.snapshot import Quality, Reading

COUNTER_CONFIRMATIONS = 3
"""A counter that went back or leapt is believed once it has stayed so for this many readings."""
ENERGY_CONFIRMATION_S = 55.0
"""And for this long if it counts energy, since some devices show 0 for a while as they wake."""
FASTEST_COUNT_PER_H = 500.0
"""A faster rise is a leap. In kWh, it is more than a village's plant can make."""

_GOOD = Quality.GOOD


class Slot:
    """One point: its latest raw value, and what that decoded to."""

    __slots__ = (
        "absent", "before", "codec", "counted_s", "decoded", "derived", "factor", "flags", "highest", "home",
        "inputs", "name", "point", "raw", "same", "setbacks", "special", "strayed", "terms", "wire",
    )  # fmt: skip

    def __init__(self, name: str, point: Point, signals: Mapping[str, Signal]) -> None:
        self.name = name
        self.point = point
        self.codec = Codec(point)
        self.inputs, self.terms = point.inputs, point.terms
        own = {key: signal for key, signal in signals.items() if signal.point == name}
        plain = [key for key, s in own.items() if (s.scale, s.above, s.if_unavailable) == (1, None, None)]
        self.same = tuple(key for key in plain if (point.is_bit and point.is_number) or not is_flag(key))
        self.derived = tuple((key, signal) for key, signal in own.items() if key not in self.same)
        faulty = point.has_fault_bits or point.fault_states or point.error_code
        self.special = bool(self.derived or faulty or point.counter)
        self.home: dict[str, Reading] = {}
        """Where its readings go."""
        self.wire: object = None
        """The registers or the text that its raw value came from."""
        self.raw: Raw | None = None
        self.factor: float | None = None
        self.decoded = UNAVAILABLE
        self.absent = False
        """The device has shown that it has no such point."""
        self.flags: list[tuple[str, Decoded]] = [(key, UNAVAILABLE) for key, _ in self.derived]
        self.highest = self.before = -math.inf
        """The count last believed, and the one before it."""
        self.counted_s = 0.0
        self.setbacks = 0
        self.strayed = (0.0, 0.0)
        """When the counter left its course, and what it last showed since."""

    @property
    def plain(self) -> bool:
        """Its value depends on no other point, and means nothing more than itself."""
        return not (self.special or self.inputs or len(self.same) > 1)

    @property
    def said_unavailable(self) -> bool:
        return self.raw in self.codec.sentinels or (isinstance(self.raw, float) and math.isnan(self.raw))

    def sent(self) -> Value | None:
        """What the device sent, even if it is out of range."""
        value, quality = self.decoded
        if quality is Quality.IMPLAUSIBLE and isinstance(self.raw, int | float) and not self.setbacks:
            return self.codec.unbounded(self.raw, self.factor or 1)
        return value

    def signal(self, key: str, signal: Signal) -> Decoded:
        value = self.decoded[0]
        if value is None:
            stands_for = signal.if_unavailable if self.said_unavailable else None
            return self.decoded if stands_for is None else (stands_for, _GOOD)
        if not isinstance(value, str):
            if not is_flag(key):
                return value * signal.scale, _GOOD
            return float(value != 0 if signal.above is None else value > signal.above), _GOOD
        assert self.raw is not None
        if self.point.states and self.codec.code(int(self.raw)) not in self.point.states:
            return IMPLAUSIBLE
        active = [value] if self.point.states else self.codec.set_bits(int(self.raw))
        found = any(words in active for words in signal.when or signal.unless)
        return float(found == bool(signal.when)), _GOOD

    def count(self, value: float, now_s: float) -> bool:
        """Withhold a count that went back or leapt, until it lasts. True if that makes it a reset."""
        # A coarser scale factor rounds a counter down by up to one of its steps.
        step = self.codec.step(self.factor or 1)
        since_read_s = now_s - max(self.counted_s, self.home[self.name].taken_s)
        most = 2 * step + 1 + FASTEST_COUNT_PER_H * abs(since_read_s) / 3600
        back = value + step * 0.999 < self.highest
        if back or (value - self.highest > most and self.highest > -math.inf):
            since_s, last = self.strayed
            if not self.setbacks or not -step <= value - last <= most:
                since_s, self.setbacks = now_s, 0
            self.strayed = (since_s, value)
            self.setbacks += 1
            wait_s = ENERGY_CONFIRMATION_S if self.name.endswith("_kwh") else 0
            if self.setbacks < COUNTER_CONFIRMATIONS or now_s - since_s < wait_s:
                self.decoded = IMPLAUSIBLE
                return False
        reset = back and value < self.before  # Otherwise it only undid a leap too small to be noticed.
        if value != self.highest:
            self.before = value if back or self.highest == -math.inf else self.highest
        self.highest, self.counted_s, self.setbacks = value, now_s, 0
        return reset
