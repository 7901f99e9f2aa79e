"""The profile file: a device model as data. docs/profiles.md describes every key."""

from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field, PrivateAttr

from controller.devices.profiles import spelling
from controller.devices.profiles.formulas import Conditions
from controller.devices.profiles.relations import FormulaText, Relation
from controller.devices.protocol import Table
from controller.signals import is_flag as is_flag
from controller.site.base import NonNegative, Positive, Section
from controller.site.devices import AnyRole

MAX_POINTS = 500

_AnyCase = BeforeValidator(spelling.word)
PointType = Annotated[Literal["u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "text"], _AnyCase]
TableName = Annotated[Table, _AnyCase]
Order = Annotated[Literal["high-first", "low-first"], BeforeValidator(spelling.order)]
Persistence = Annotated[Literal["volatile", "watchdog", "flash", "command", "pulse"], _AnyCase]
BatteryProtocol = Literal["pylontech", "seplos-v2", "pace", "jbd", "jbd-up", "daly", "jk-pb"]
Address = Annotated[int, Field(ge=0, le=999_999), BeforeValidator(spelling.address)]
Range = tuple[float, float]
Words = Annotated[str, Field(min_length=1, max_length=120, pattern=r"^[^\x00-\x1f\x7f]*$")]
Code = Annotated[int, BeforeValidator(spelling.code)]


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
    repeat_after: bool = False
    """A new value acts only once the `after` points are written again."""
    requires: Conditions = Field(default_factory=dict)
    """What the device must show before this is offered, such as a feature that is turned on."""
    refresh_s: float | None = Field(default=None, ge=2)
    """How often to repeat a value in RAM that cannot be read back."""
    settle_s: float | None = Field(default=None, ge=0, le=300)
    """How long a write may take to show, on a device that is slower than most."""
    release: float | str | None = None
    """The value, or the point that holds it, to write once nothing commands this any more."""
    safe: float | None = None
    """The value that a used-up flash budget never holds back."""
    start_delay_s: float | str | None = None
    """Makes it a permit, which must stay on this long before it acts. A number, or the point that has it."""
    undo_only: bool = False
    """Off is written only to undo on."""
    effect: Relation | None = None
    """A formula that holds once the write has acted. The point's own name stands for the value written."""

    @property
    def readable(self) -> bool:
        return self.read_back and self.persistence not in ("command", "pulse")


class Point(Section):
    also_called: ClassVar = {
        "table": ("register_type", "input_type"),
        "address": ("register", "reg"),
        "type": ("data_type", "datatype", "format"),
        "scale": ("multiplier", "factor", "gain", "resolution"),
        **spelling.ORDER_KEYS,
    }
    cures: ClassVar = {
        **spelling.FUNCTION_CURES,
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
    power_of_ten: bool = False
    """Its value is ten to the power of the register."""
    sign_magnitude: bool = False
    """The highest bit of its mask is a minus sign."""

    states: dict[Code, Words] = Field(default_factory=dict)
    fault_states: tuple[Code, ...] = ()
    flags: dict[Code, Words] = Field(default_factory=dict)
    faults: dict[Code, Words] = Field(default_factory=dict)
    code_prefix: Words | None = None
    """Makes every bit a fault: with "F", an unlisted bit 0 is reported as F01."""
    error_code: bool = False
    """Its states are errors, so an unlisted one is a fault too."""

    unavailable: tuple[int | float, ...] = ()
    needs: str | None = None
    """A point without which this one means nothing, on devices that send 0 for "unknown"."""
    plausible: Range | None = None
    counter: bool = False
    poll: Literal["normal", "slow", "once"] = "normal"
    optional: bool = False
    """Some models lack it, and a sum goes on without it."""
    hidden: bool = False
    """It serves other points or relations, and is not shown."""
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
        return self.poll != "once" and (self.write is None or self.write.readable)

    @property
    def has_source(self) -> bool:
        return self.address is not None or bool(self.field or self.terms)

    @property
    def relies_on(self) -> tuple[str, ...]:
        """The points without which it can be neither read nor written."""
        rules = self.write
        return (*self.inputs, *rules.before, *rules.after, *rules.requires) if rules else self.inputs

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
    if_alone: bool = False
    """It is true only where no other source stands beside the inverter on the bus."""


class Control(Section):
    point: str
    scale: float = 1
    """The control's value is the point's times this."""
    on: float | None = None
    off: float | None = None


class Frozen(Section):
    points: tuple[str, ...] = Field(min_length=1)
    after_s: Positive


class Pace(Section):
    """A maker's limit on polling."""

    every_s: Positive = Field(le=3600)
    """No value is read more often than this."""
    lag_s: NonNegative = Field(default=0, le=3600)
    """How old its values may be when it sends them."""


class Trips(Section):
    """Which of the device's faults pass. Any fault that is not listed needs a person."""

    passing: tuple[Words, ...] = ()
    vague: tuple[Words, ...] = ()
    """Faults that name no cause, such as a general alarm or an early warning."""

    def judge(self, faults: tuple[str, ...]) -> bool | None:
        """Whether all the causes among these faults pass. None if there is no cause among them."""
        causes = [fault for fault in faults if fault not in self.vague]
        return all(cause in self.passing for cause in causes) if causes else None


class DeviceMap(Section):
    """Points, and what they are to the plant."""

    roles: tuple[Annotated[AnyRole, _AnyCase], ...] = ()
    points: dict[str, Point] = Field(default_factory=dict, max_length=MAX_POINTS)
    signals: dict[str, Annotated[Signal, BeforeValidator(spelling.table_of_point)]] = Field(
        default_factory=dict
    )
    controls: dict[str, Annotated[Control, BeforeValidator(spelling.table_of_point)]] = Field(
        default_factory=dict
    )
    frozen: Frozen | None = None
    pace: Pace | None = None
    trips: Trips | None = None
    relations: dict[str, Relation] = Field(default_factory=dict, max_length=64)


class Condition(Section):
    point: str
    values: tuple[float, ...] = ()
    """With none, it is enough that the device answers for the point."""


class Variant(DeviceMap):
    when: Condition
    fits: Conditions = Field(default_factory=dict)
    """What tells this map on a device that meets no variant's `when`. Such a device is only read."""
    withholds_points: tuple[str, ...] = ()
    """The points that are withheld on such a device."""


class Departure(DeviceMap):
    """An exception: how one maker or model departs from the rest. A point without a source is a patch."""

    variants: tuple[str, ...] = ()
    """The variants that it is an exception to; with none, all."""
    when: Conditions = Field(default_factory=dict)
    told_by: tuple[FormulaText, ...] = ()
    ruled_out_by: tuple[FormulaText, ...] = ()
    slack: NonNegative = 50
    """Sides of those formulas under twice this prove nothing."""
    withholds_points: tuple[str, ...] = ()
    """The points that are withheld until it is told or ruled out."""
    without: tuple[str, ...] = ()
    """Points, signals, controls and relations that it lacks."""
    refuse: str = Field(default="", max_length=200)
    """What to say of a device that this profile must not read at all."""


class Model(DeviceMap):
    """A SunSpec model. Its addresses count from its id register."""

    ids: tuple[int, ...] = Field(min_length=1)
    present_if: tuple[str, ...] = ()
    """Points of which one is not zero if the device really has what the model describes."""
    not_pv: tuple[str, ...] = ()
    """Patterns for the labels of inputs that are no PV."""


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
    also_called = spelling.ORDER_KEYS
    cures = spelling.FUNCTION_CURES

    table: TableName | None = None
    words: Order = "high-first"
    bytes: Order = "high-first"
    unavailable: dict[PointType, tuple[int | float, ...]] = Field(default_factory=dict)


class Profile(DeviceMap):
    version: Literal[1]
    title: Words = "Your own device"
    protocol: Literal["modbus", "sunspec", "vedirect", "pi30", "pi18"] | BatteryProtocol = "modbus"
    checked: Literal["recording", "documents", "own", "no"] = "no"
    note: str = Field(default="", max_length=400)
    first_address: Annotated[Literal[0, 1], BeforeValidator(spelling.first_address)] = 0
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
    exceptions: dict[str, Departure] = Field(default_factory=dict, max_length=32)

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

    def exceptions_to(self, variant: str | None) -> dict[str, Departure]:
        return {name: e for name, e in self.exceptions.items() if not e.variants or variant in e.variants}


def merged(*parts: DeviceMap) -> DeviceMap:
    """One map out of several. Of two entries with one name, the earlier holds."""
    points: dict[str, Point] = {}
    signals: dict[str, Signal] = {}
    controls: dict[str, Control] = {}
    relations: dict[str, Relation] = {}
    for part in parts:
        points |= {name: point for name, point in part.points.items() if name not in points}
    for part in reversed(parts):
        signals |= {name: signal for name, signal in part.signals.items() if signal.point in points}
        controls |= {name: control for name, control in part.controls.items() if control.point in points}
        relations |= {name: r for name, r in part.relations.items() if _can_judge(r, points)}
    return DeviceMap.model_construct(
        roles=next((part.roles for part in parts if part.roles), ()),
        points=points,
        signals=signals,
        controls=controls,
        frozen=next((part.frozen for part in parts if part.frozen), None),
        pace=next((part.pace for part in parts if part.pace), None),
        trips=next((part.trips for part in parts if part.trips), None),
        relations=relations,
    )


def _can_judge(relation: Relation, points: dict[str, Point]) -> bool:
    return (any if relation.not_all_zero else all)(name in points for name in relation.points)


def role_of(signal_or_control: str) -> str:
    return signal_or_control.partition(".")[0]
