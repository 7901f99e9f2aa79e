"""What a simulated device offers to the line that serves it."""

from collections.abc import Collection
from typing import ClassVar, Protocol, runtime_checkable

from controller.devices.protocol import ReadRequest, Reply, WriteRequest
from controller.errors import InputError


@runtime_checkable
class ModbusTwin(Protocol):
    """Both calls raise `Refused` where the real device answers with an exception."""

    FAULTS: ClassVar[tuple[str, ...]]

    def read(self, request: ReadRequest) -> Reply: ...

    def write(self, request: WriteRequest) -> None: ...

    def tick(self) -> None:
        """Let watchdogs run out. Called a few times a second, whether or not anyone polls."""

    def set_fault(self, kind: str | None) -> None:
        """Misbehave in one of the ways in docs/field-faults.md; None mends the device."""


@runtime_checkable
class SerialTwin(Protocol):
    FAULTS: ClassVar[tuple[str, ...]]

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the master, and return the answer, if any."""

    def push(self) -> bytes:
        """What the device sends unasked. Called a few times a second."""

    def set_fault(self, kind: str | None) -> None: ...


def check_fault(kind: str | None, known: Collection[str]) -> None:
    if kind is not None and kind not in known:
        raise InputError(f'This device cannot have the fault "{kind}". Choose one of: {", ".join(known)}.')
