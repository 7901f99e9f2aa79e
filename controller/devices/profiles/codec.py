"""Between registers and values. `raw` is the number on the wire; `value` is in the point's unit."""

import math
import struct
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from operator import itemgetter

from controller.devices.profiles.schema import Point
from controller.snapshot import Quality

Raw = int | float | str
Value = float | str
Decoded = tuple[Value | None, Quality]

MAX_EXPONENT = 10
NO_FLAGS = "none"
UNAVAILABLE: Decoded = (None, Quality.UNAVAILABLE)
IMPLAUSIBLE: Decoded = (None, Quality.IMPLAUSIBLE)
_GOOD = Quality.GOOD
_FLOAT32_MAX = 3.4e38
_FLOAT32_LEAST = 1.17e-38
"""No instrument sends a smaller float than this. It comes of the wrong word order or the wrong profile."""
_DIVISORS = {10.0**-exponent: 10.0**exponent for exponent in range(1, 5)}
"""One division gives the same short decimal as rounding to 15 digits, in a tenth of the time."""
_FORMATS = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "u64": "Q", "s64": "q", "f32": "f", "f64": "d"}


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


def raw_limits(point: Point) -> tuple[float, float]:
    if point.is_bit:
        return 0, 0x7FFF if point.is_pulse else 1
    if point.type[0] == "f":
        return -_FLOAT32_MAX, _FLOAT32_MAX
    if mask := point.bit_mask:
        return 0, mask // (mask & -mask)
    bits = 16 * point.size
    return (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if point.type[0] == "s" else (0, 2**bits - 1)


def wire_order(point: Point) -> tuple[int, ...]:
    """The point's addresses, most significant word first."""
    in_order = point.words == "high-first" or point.high_address is not None or point.type == "text"
    return point.registers if in_order else point.registers[::-1]


def _words(point: Point) -> struct.Struct:
    return struct.Struct(f"{'>' if point.bytes == 'high-first' else '<'}{point.size}H")


def reader(point: Point, first_address: int) -> Callable[[Sequence[int]], Raw]:
    """A function that takes the point's raw value out of a reply that starts at `first_address`."""
    places = [address - first_address for address in wire_order(point)]
    pick = itemgetter(*places)
    if point.is_bit or (point.type == "u16" and point.bytes == "high-first"):
        return pick
    if point.type == "s16" and point.bytes == "high-first":
        (place,) = places
        return lambda reply: (reply[place] ^ 0x8000) - 0x8000
    if point.type in ("u32", "s32") and point.bytes == "high-first":
        (high, low), sign = places, 0x8000 * (point.type == "s32")
        return lambda reply: ((reply[high] ^ sign) - sign) * 0x10000 + reply[low]
    pack = _words(point).pack
    if point.type == "text":
        return lambda reply: printable(pack(*(reply[place] for place in places)))
    unpack = struct.Struct(">" + _FORMATS[point.type]).unpack
    if point.size == 1:
        return lambda reply: unpack(pack(pick(reply)))[0]
    return lambda reply: unpack(pack(*pick(reply)))[0]


def _packer(point: Point) -> Callable[[Raw], tuple[int, ...]]:
    unpack = _words(point).unpack
    if point.type == "text":
        size = 2 * point.size
        return lambda raw: unpack(str(raw).encode("ascii", "replace")[:size].ljust(size, b"\0"))
    pack = struct.Struct(">" + _FORMATS[point.type]).pack
    return lambda raw: unpack(pack(raw))


def printable(data: bytes) -> str:
    return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in data.partition(b"\0")[0]).strip()


def sentinels(point: Point) -> tuple[float, ...]:
    """The raw values that mean "not available". Manuals print those of signed types unsigned: 0x8000."""
    if point.type[0] != "s":
        return point.unavailable
    half = 2 ** (16 * point.size - 1)
    return tuple(raw - 2 * half if raw >= half else raw for raw in point.unavailable)


@lru_cache(maxsize=256)
def _exactly(scale: float, offset: float) -> tuple[float, float, float]:
    """Both over one denominator: dividing by 100 gives 12.96, where times 0.01 gives 12.960000000000001."""
    times, plus = Fraction(repr(scale)), Fraction(repr(offset))
    over = math.lcm(times.denominator, plus.denominator)
    over = over if over < 2**53 else 1
    return float(times * over), float(plus * over), float(over)


def _seven_digits(single: float) -> float:
    """As `float(f"{single:.7g}")`, in half the time. A 32-bit float times up to 1e10 is exact."""
    size, scale = abs(single), 1.0
    if not 1e-4 <= size < 1e7:
        return float(f"{single:.7g}")
    while size * scale < 1e6:
        scale *= 10
    return float(round(single * scale)) / scale


class Codec:
    """One point's meaning. `factor` is what its scale registers come to at the moment."""

    def __init__(self, point: Point) -> None:
        self.point = point
        self._pack = _packer(point)
        self._plain_words = point.size if point.bytes == "high-first" and point.type[0] in "us" else 0
        self.sentinels = frozenset(sentinels(point))
        self._mask = point.bit_mask
        self._shift = (self._mask & -self._mask).bit_length() - 1 if self._mask else 0
        self._bits = point.faults | point.flags
        self._times, self._plus, self._over = _exactly(point.scale, point.offset)
        self._low, self._high = point.plausible or (-math.inf, math.inf)
        self._is_number = point.is_number
        self._sign = (self._mask >> self._shift) // 2 + 1 if self._mask and point.sign_magnitude else 0
        self._odd = bool(self._mask or point.power_of_ten)
        self._is_float = point.type[0] == "f"
        self._is_float32 = point.type == "f32"
        few_digits = abs(self._times) <= 1e4 and self._over <= 1e6 and 1e6 % self._over == 0
        self._is_short = few_digits and point.size <= 2 and not (self._plus or self._is_float or self._odd)
        self._raw_low, self._raw_high = (0.0, 0.0) if point.type == "text" else raw_limits(point)
        self._codes = {words: code for code, words in reversed(point.states.items())}

    def decode(self, raw: Raw, factor: float = 1) -> Decoded:
        if isinstance(raw, str):
            return (raw, _GOOD) if raw else UNAVAILABLE
        if raw in self.sentinels or raw - raw != 0:  # The difference of a NaN or an infinity is NaN.
            return UNAVAILABLE
        if not self._is_number:
            return self._in_words(int(raw)), _GOOD
        if self._odd:
            raw = self._counts(int(raw))
        counts = float(raw)
        value = (counts * factor * self._times + self._plus) / self._over + 0.0  # Never -0.0.
        if self._is_float32:
            if 0 < abs(counts) < _FLOAT32_LEAST:
                return IMPLAUSIBLE
            value = _seven_digits(value) if value == counts else float(f"{value:.7g}")
        elif factor != 1:
            divisor = _DIVISORS.get(factor) if self._is_short else None
            value = counts * self._times / (self._over * divisor) + 0.0 if divisor else float(f"{value:.15g}")
        return (value, _GOOD) if self._low <= value <= self._high and value - value == 0 else IMPLAUSIBLE

    def unbounded(self, raw: float, factor: float = 1) -> float:
        """The number that a raw value stands for, plausible or not."""
        counts = self._counts(int(raw)) if self._odd else raw
        return (counts * factor * self._times + self._plus) / self._over

    def _counts(self, raw: int) -> float:
        raw = self.code(raw)
        if self.point.power_of_ten:
            return power_of_ten(raw & 0xFFFF) or math.nan
        return self._sign - raw if raw & self._sign else raw

    def code(self, raw: int) -> int:
        return (raw & self._mask) >> self._shift if self._mask else raw

    def set_bits(self, raw: int) -> list[str]:
        raw &= self._mask or (1 << 16 * self.point.size) - 1
        return [self._bits.get(n) or self._unlisted(n) for n in range(raw.bit_length()) if raw >> n & 1]

    def _unlisted(self, bit: int) -> str:
        prefix = self.point.code_prefix
        return f"fault {prefix}{bit + 1:02}" if prefix else f"unlisted bit {bit}"

    def faults(self, raw: int) -> tuple[str, ...]:
        point = self.point
        if point.has_fault_bits:
            harmless = point.flags.values()
            return tuple(words for words in self.set_bits(raw) if words not in harmless)
        code = self.code(raw)
        if code in point.fault_states or (point.error_code and code not in point.states):
            return (self._in_words(raw),)
        return ()

    def _in_words(self, raw: int) -> str:
        if self.point.states:
            code = self.code(raw)
            return self.point.states.get(code) or f"unlisted code {code}"
        return ", ".join(self.set_bits(raw)) or NO_FLAGS

    def encode(self, value: Value, factor: float = 1) -> Raw:
        """The nearest raw value that the type can hold. Words stand for their code or their bits."""
        if isinstance(value, str):
            if self.point.states:
                return self._codes[value] << self._shift
            if self.point.type != "text":
                return sum(1 << bit for bit, words in self._bits.items() if words in value.split(", "))
            return value
        raw = (value * self._over - self._plus) / (self._times * factor)
        if self._odd and self._sign:
            return (min(round(abs(raw)), self._sign - 1) | (self._sign if raw < 0 else 0)) << self._shift
        if raw < self._raw_low:
            raw = self._raw_low
        elif raw > self._raw_high:
            raw = self._raw_high
        return raw if self._is_float else round(raw) << self._shift

    def pack(self, raw: Raw) -> tuple[int, ...]:
        """The registers of a raw value, in the order of `wire_order`."""
        if isinstance(raw, int) and self._raw_low <= raw <= self._raw_high:
            if self._plain_words == 1:
                return (raw & 0xFFFF,)
            if self._plain_words == 2:
                return raw >> 16 & 0xFFFF, raw & 0xFFFF
        return self._pack(raw)

    def step(self, factor: float = 1) -> float:
        """The smallest change of value that the register can show."""
        return 0.0 if self._is_float else abs(self._times * factor / self._over)


@lru_cache(maxsize=64)
def power_of_ten(word: int) -> float | None:
    """What an exponent register multiplies by, or None if it holds no exponent."""
    exponent = signed(word)
    return 10.0**exponent if abs(exponent) <= MAX_EXPONENT else None
