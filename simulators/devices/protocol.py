"""What a simulated device offers to the line that serves it."""

from typing import Protocol, runtime_checkable

from controller.devices.protocol import ReadRequest, Reply, WriteRequest


@runtime_checkable
class ModbusTwin(Protocol):
    """Both calls raise `Refused` where the real device answers with an exception."""

    def read(self, request: ReadRequest) -> Reply: ...

    def write(self, request: WriteRequest) -> None: ...

    def tick(self) -> None:
        """Let watchdogs run out. Called a few times a second, whether or not anyone polls."""


@runtime_checkable
class SerialTwin(Protocol):
    def receive(self, data: bytes) -> bytes:
        """Take bytes from the master, and return the answer, if any."""

    def push(self) -> bytes:
        """What the device sends unasked. Called a few times a second."""
