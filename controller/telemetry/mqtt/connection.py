"""What the link needs of a connection to a broker."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Connection(Protocol):
    async def publish(self, topic: str, payload: bytes, retain: bool, acknowledged: bool) -> None: ...

    async def subscribe(self, topic: str) -> None: ...

    async def receive(self) -> Incoming: ...


Connector = Callable[[], AbstractAsyncContextManager[Connection]]
"""Its context raises OSError when the connection cannot be made, or is lost."""
