"""The seam between what a device means (drivers) and how its bytes travel (buses).

Drivers do no input or output, so the service, the commissioning tools and virtual time share them.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol, TypeVar, runtime_checkable

from controller.snapshot import DeviceState, Reading

Table = Literal["coil", "discrete", "holding", "input"]


class ReadRequest(NamedTuple):
    table: Table
    address: int
    length: int


class WriteRequest(NamedTuple):
    function: Literal[5, 6, 15, 16]
    address: int
    values: tuple[int, ...]


class PulseRequest(WriteRequest):
    """Function 5 with a time in place of on or off. Sent twice, it acts twice, so it is never sent again."""

    __slots__ = ()


Request = ReadRequest | WriteRequest
Reply = Sequence[int]
"""Registers, or bits as 0 and 1. Empty for a write."""

T = TypeVar("T")
Exchange = Generator[Request, Reply, T]
"""A conversation: it yields requests and is sent their replies. A `DeviceError` is thrown into it."""


class DeviceError(Exception):
    """A transaction gave no usable answer. The text says why, for an installer."""


class Refused(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"the device refused the request (Modbus exception {code})")
        self.code = code


class Poll(NamedTuple):
    request: ReadRequest
    period_s: float
    urgent: bool
    """It carries what the frequency loop needs, so it goes ahead of slow polls."""


class Target(NamedTuple):
    """A point that may be written, and the rules for it. Values are in the point's unit."""

    point: str
    persistence: Literal["volatile", "watchdog", "flash", "command", "pulse"]
    low: float
    high: float
    values: tuple[float, ...] = ()
    """If there are any, nothing else may be written."""
    step: float = 0
    watchdog_s: float = 0
    daily_writes: int = 0
    read_back: bool = True
    scale: float = 1
    """A command's value is the point's times this."""
    on: float | None = None
    off: float | None = None
    """What a switch writes. A push-button has no `off`."""
    refresh_s: float = 0
    settle_s: float = 0
    """How long a write may take to show, if longer than usual."""
    release: float | None = None
    """What to write once nothing commands it any more."""
    safe: float | None = None
    """What a used-up flash budget never holds back."""
    start_delay_s: float | None = None
    """It is a permit, which must stay on this long before it acts."""
    undo_only: bool = False
    judge: Callable[[float], str | None] | None = None
    """Given the value written: what shows that it has had no effect, or "" if it has. None if unknown."""

    @property
    def is_limit(self) -> bool:
        """It takes a figure, and is no switch."""
        return self.on is None and not self.values and (self.low, self.high) != (0, 1)


class Driver(Protocol):
    def targets(self, now_s: float) -> Mapping[str, Target]:
        """What may be written now, by control and by point name. Nothing while the device is offline."""

    def read_back(self, point: str, now_s: float) -> Reading | None:
        """The latest good reading of a writable point."""

    def state(self, now_s: float) -> DeviceState: ...

    def lose(self, problem: str, now_s: float) -> None:
        """The device or its bus is gone: all its readings become unavailable."""


@runtime_checkable
class Explains(Protocol):
    def why_not(self, control: str) -> str:
        """The condition that keeps a control from being offered, if one does."""


@runtime_checkable
class ModbusDriver(Driver, Protocol):
    @property
    def polls(self) -> Sequence[Poll]:
        """Empty until `discover` has finished."""

    def discover(self) -> Exchange[None]:
        """Identify the device and lay out its polls. Run at the start, and again after `lose`."""

    def accept(self, request: ReadRequest, reply: Reply, now_s: float) -> None: ...

    def reject(self, request: ReadRequest, error: DeviceError, now_s: float) -> None:
        """One poll failed."""

    def write(self, point: str, value: float) -> Exchange[None]:
        """Write a value that the guard has passed. Raises `DeviceError` if the device did not accept it."""


@runtime_checkable
class SerialDriver(Driver, Protocol):
    """A device with a plain serial protocol, alone on its port."""

    def request(self, now_s: float) -> bytes:
        """What to send now, often nothing. The bus asks a few times a second."""

    def receive(self, data: bytes, now_s: float) -> None:
        """Bytes from the port, split anywhere."""
