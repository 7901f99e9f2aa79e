"""The profile file: a device model as data. docs/profiles.md describes every key."""

import re
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, PrivateAttr

from controller.devices.protocol import Table
from controller.signals import Role
from controller.signals import is_flag as is_flag
from controller.site.base import NonNegative, Positive, Section

MAX_POINTS = 500

_MANUALS_WORDS = {
    **{
        f"{long}{bits}": f"{short}{bits}"
        for long, short in (("uint", "u"), ("int", "s"), ("sint", "s"))
        for bits in (16, 32, 64)
    },
    "float": "f32",
    "float32": "f32",
    "float64": "f64",
    "double": "f64",
    "string": "text",
}
_MANUALS_ORDERS = {
    "abcd": "leave both out",
    "cdab": 'write words = "low-first"',
    "badc": 'write bytes = "low-first"',
    "dcba": 'write words = "low-first" and bytes = "low-first"',
}
_ORDER_KEYS = {
    "words": ("word_order", "wordorder", "swap", "endian", "order"),
    "bytes": ("byte_order", "byteorder"),
}
_FUNCTION_CURES = dict.fromkeys(
    ("function", "function_code", "fc"),
    'Name the table: table = "coil" for function 1, "discrete" for 2, "holding" for 3, "input" for 4.',
)


def _word(value: Any) -> Any:
    """A choice in any letter case, and a type as manuals spell it."""
    return _MANUALS_WORDS.get(value.lower(), value.lower()) if isinstance(value, str) else value


def _code(key: Any) -> Any:
    """TOML keys are text, and manuals print codes in decimal, in hex or as letters."""
    if isinstance(key, str) and key.lower().startswith("0x"):
        return int(key, 16)
    if isinstance(key, str) and len(key) == 1 and key.isalpha():
        return ord(key)
    return key


def _address(value: Any) -> Any:
    return (
        int(value, 16) if isinstance(value, str) and re.fullmatch("0[xX][0-9a-fA-F]{1,8}", value) else value
    )


def _order(value: Any) -> Any:
    if isinstance(value, str) and (cure := _MANUALS_ORDERS.get(value.lower())):
        raise ValueError(f"words and bytes each have their own order. For {value.upper()}, {cure}")
    return _word(value)


def _first_address(value: Any) -> Any:
    if isinstance(value, int) and value > 1:
        raise ValueError(
            f"{value} is not 0 or 1. Where the manual starts at 40001 or 30001, give 1. Write its 40108 as "
            'address = 108 with table = "holding", or its 30108 with table = "input"'
        )
    return value


def _table_of_point(value: Any) -> Any:
    return {"point": value} if isinstance(value, str) else value


_AnyCase = BeforeValidator(_word)
PointType = Annotated[Literal["u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "text"], _AnyCase]
TableName = Annotated[Table, _AnyCase]
Order = Annotated[Literal["high-first", "low-first"], BeforeValidator(_order)]
Persistence = Annotated[Literal["volatile", "watchdog", "flash", "command", "pulse"], _AnyCase]
Address = Annotated[int, Field(ge=0, le=999_999), BeforeValidator(_address)]
BatteryProtocol = Literal["pylontech", "seplos-v2", "pace", "jbd", "jbd-up", "daly", "jk-pb"]
Range = tuple[float, float]
Words = Annotated[str, Field(min_length=1, max_length=120, pattern=r"^[^\x00-\x1f\x7f]*$")]
Code = Annotated[int, BeforeValidator(_code)]


class Writable(Section):
    persistence: Persistence
    range: Range | None = None
    values: tuple[float, ...] = ()
    """The only values that may be written, in place of a range."""
    watchdog_s: float | None = Field(default=None, ge=2)
    daily_writes: int = Field(default=10, ge=1, le=1000)
    read_back: bool = True
    before: dict[str, float] = Field(default_factory=dict)
    """Other points that must hold these values first, such as a mode or a revert time."""
    after: dict[str, float] = Field(default_factory=dict)
    """Other points that must hold these values afterwards, such as an enable flag."""

    @property
    def readable(self) -> bool:
        return self.read_back and self.persistence not in ("command", "pulse")


class Point(Section):
    also_called: ClassVar = {
        "table": ("register_type", "input_type"),
        "address": ("register", "reg"),
        "type": ("data_type", "datatype", "format"),
        "scale": ("multiplier", "factor", "gain", "resolution"),
        **_ORDER_KEYS,
    }
    cures: ClassVar = {
        **_FUNCTION_CURES,
        **dict.fromkeys(("unit", "units"), "Remove it: a point's name ends in its unit, as in power_kw."),
        **dict.fromkeys(("min", "max"), "Write plausible = [lowest, highest]."),
        "signed": 'Write type = "s16" or "s32" for a signed value.',
    }

    table: TableName | None = None
    address: Address | None = None
    high_address: Address | None = None
    """Where the high word of a 32-bit value is, if not beside the low word at `address`."""
    field: str | None = None
    """The label or position in a plain serial protocol."""
    sum: tuple[str, ...] = ()
    """Other points to add up; a leading minus subtracts."""
    first_of: tuple[str, ...] = ()
    """Other points, of which the first that has a value gives it."""

    type: PointType = "u16"
    length: int = Field(default=1, ge=1, le=64)
    """Registers of a text."""
    words: Order = "high-first"
    bytes: Order = "high-first"
    bit: int | None = Field(default=None, ge=0, le=63)
    mask: int | None = Field(default=None, gt=0, lt=2**64)

    scale: float = 1
    offset: float = 0
    exponent_address: Address | None = None
    scale_by: tuple[str, ...] = ()

    states: dict[Code, Words] = Field(default_factory=dict)
    fault_states: tuple[Code, ...] = ()
    flags: dict[Code, Words] = Field(default_factory=dict)
    faults: dict[Code, Words] = Field(default_factory=dict)
    code_prefix: Words | None = None
    """Makes every bit a fault: with "F", an unlisted bit 0 is reported as F01."""

    unavailable: tuple[int | float, ...] = ()
    needs: str | None = None
    """A point without which this one means nothing, on devices that send 0 for "unknown"."""
    plausible: Range | None = None
    counter: bool = False
    poll: Literal["normal", "slow"] = "normal"
    write: Writable | None = None

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def is_pulse(self) -> bool:
        return self.write is not None and self.write.persistence == "pulse"

    @property
    def has_fault_bits(self) -> bool:
        return bool(self.faults or self.code_prefix)

    @property
    def is_number(self) -> bool:
        return not (self.states or self.flags or self.has_fault_bits or self.type == "text")

    @property
    def size(self) -> int:
        """How many registers it takes."""
        return self.length if self.type == "text" else int(self.type[1:]) // 16

    @property
    def registers(self) -> tuple[int, ...]:
        if self.address is None:
            return ()
        if self.high_address is not None:
            return (self.high_address, self.address)
        return tuple(range(self.address, self.address + self.size))

    @property
    def bit_mask(self) -> int | None:
        return self.mask if self.bit is None else 1 << self.bit

    @property
    def terms(self) -> tuple[tuple[str, int], ...]:
        """The points of its `sum` or `first_of`, each with its sign."""
        return tuple((t.removeprefix("-"), -1 if t.startswith("-") else 1) for t in self.sum or self.first_of)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The points that this one is worked out from."""
        return (*(name for name, _ in self.terms), *self.scale_by, *([self.needs] if self.needs else []))

    @property
    def polled(self) -> bool:
        return self.write is None or self.write.readable

    def moved(self, by: int) -> "Point":
        keys = ("address", "high_address", "exponent_address")
        return self.model_copy(
            update={k: getattr(self, k) + by for k in keys if getattr(self, k) is not None}
        )


class Signal(Section):
    point: str
    scale: float = 1
    when: tuple[str, ...] = ()
    """A flag that is set in these states, or while one of these bits is."""
    unless: tuple[str, ...] = ()
    above: float | None = None
    if_unavailable: float | None = None
    """What it means when the device answers with the point's "not available" value."""


class Control(Section):
    point: str
    scale: float = 1
    """The control's value is the point's times this."""
    on: float | None = None
    off: float | None = None


class Frozen(Section):
    points: tuple[str, ...] = Field(min_length=1)
    after_s: Positive


class DeviceMap(Section):
    """Points, and what they are to the plant."""

    roles: tuple[Annotated[Role, _AnyCase], ...] = ()
    points: dict[str, Point] = Field(default_factory=dict, max_length=MAX_POINTS)
    signals: dict[str, Annotated[Signal, BeforeValidator(_table_of_point)]] = Field(default_factory=dict)
    controls: dict[str, Annotated[Control, BeforeValidator(_table_of_point)]] = Field(default_factory=dict)
    frozen: Frozen | None = None


class Condition(Section):
    point: str
    values: tuple[float, ...] = ()
    """With none, it is enough that the device answers for the point."""


class Variant(DeviceMap):
    when: Condition


class Model(DeviceMap):
    """A SunSpec model. Its addresses count from its id register."""

    ids: tuple[int, ...] = Field(min_length=1)


class Link(Section):
    kinds: tuple[Literal["rtu", "tcp", "rtu-over-tcp", "serial"], ...] = ("rtu", "tcp", "rtu-over-tcp")
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    other_bauds: tuple[int, ...] = ()
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    unit: int = Field(default=1, ge=0, le=255)
    other_units: tuple[int, ...] = ()
    tcp_port: int = Field(default=502, ge=1, le=65535)
    timeout_s: Positive = 0.5
    gap_s: NonNegative = 0
    poll_s: Positive = 2


class Span(Section):
    table: TableName
    address: Address
    length: int = Field(ge=1, le=2000)


class Limits(Section):
    max_registers: int = Field(default=125, ge=1, le=125)
    max_gap: int = Field(default=0, ge=0, le=123)
    """How many unlisted registers one request may read across."""
    blocks: tuple[Span, ...] = ()
    """Spans known to be readable at once. No request crosses the edge of one."""
    even: bool = False
    single_writes: bool = False
    """Write one register with function 6 rather than 16."""
    wired_only: bool = False
    """Boards of this kind differ in size, so only the channels that the site uses are asked for."""


class Defaults(Section):
    also_called = _ORDER_KEYS
    cures = _FUNCTION_CURES

    table: TableName | None = None
    words: Order = "high-first"
    bytes: Order = "high-first"
    unavailable: dict[PointType, tuple[int | float, ...]] = Field(default_factory=dict)


class Profile(DeviceMap):
    version: Literal[1]
    title: Words = "Your own device"
    protocol: Literal["modbus", "sunspec", "vedirect", "pi30"] | BatteryProtocol = "modbus"
    checked: Literal["recording", "documents", "own", "no"] = "no"
    note: str = Field(default="", max_length=400)
    first_address: Annotated[Literal[0, 1], BeforeValidator(_first_address)] = 0
    link: Link = Link()
    limits: Limits = Limits()
    defaults: Defaults = Defaults()
    lists: dict[str, dict[Code, Words]] = Field(default_factory=dict)
    identity: dict[str, Range] = Field(default_factory=dict)
    """Points that must lie in these ranges, or the device is not of this kind and is left alone."""
    hints: dict[str, Range] = Field(default_factory=dict)
    """Points that usually lie in these ranges. Only a scan looks at them."""
    variants: dict[str, Variant] = Field(default_factory=dict, max_length=32)
    models: dict[str, Model] = Field(default_factory=dict, max_length=64)

    _name: str = PrivateAttr(default="")

    @property
    def name(self) -> str:
        """A bundled profile's name, or a file's path as it was given."""
        return self._name

    @property
    def serial(self) -> bool:
        return self.protocol not in ("modbus", "sunspec")

    @property
    def parts(self) -> tuple[DeviceMap, ...]:
        return (self, *self.variants.values(), *self.models.values())

    def variant(self, name: str | None) -> DeviceMap:
        return merged(self.variants[name], self) if name else merged(self)


def merged(*parts: DeviceMap) -> DeviceMap:
    """One map out of several. Of two entries with one name, the earlier holds."""
    points: dict[str, Point] = {}
    signals: dict[str, Signal] = {}
    controls: dict[str, Control] = {}
    for part in parts:
        points |= {name: point for name, point in part.points.items() if name not in points}
    for part in reversed(parts):
        signals |= {name: signal for name, signal in part.signals.items() if signal.point in points}
        controls |= {name: control for name, control in part.controls.items() if control.point in points}
    return DeviceMap.model_construct(
        roles=next((part.roles for part in parts if part.roles), ()),
        points=points,
        signals=signals,
        controls=controls,
        frozen=next((part.frozen for part in parts if part.frozen), None),
    )


def role_of(signal_or_control: str) -> str:
    return signal_or_control.partition(".")[0]
