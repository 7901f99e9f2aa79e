"""Byte streams to serial ports and TCP hosts."""

import asyncio
import contextlib
import errno
import fcntl
import os
import re
import socket
import struct
import termios
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Protocol, cast

from controller.devices.protocol import DeviceError
from controller.devices.transport.ports import CannotOpen, HidPort, SerialPort
from controller.site.devices import Bus

CONNECT_TIMEOUT_S = 3.0

_CURES = {
    errno.ECONNREFUSED: "the connection was refused. Check the port number, and that Modbus TCP is on",
    errno.EHOSTUNREACH: "the host cannot be reached. Check its power, cable and address",
    errno.ENETUNREACH: "there is no route to that network. Check this computer's cable and address",
}


class LinkDown(DeviceError):
    """The port or host cannot be opened, so no device on the bus can be reached."""


class Stream(Protocol):
    def write(self, data: bytes) -> None:
        """Never blocks or raises: a failure is reported through `Receiver.on_lost`."""

    def close(self) -> None:
        """The receiver hears nothing more, not even `on_lost`."""


class Receiver(Protocol):
    def on_bytes(self, data: bytes) -> None: ...

    def on_lost(self, problem: str) -> None:
        """The stream has failed, and is already closed."""


OpenStream = Callable[[Bus, Receiver], Awaitable[Stream]]
"""Raises LinkDown. The simulators have one that stays in memory."""


async def open_stream(bus: Bus, receiver: Receiver) -> Stream:
    if not bus.on_network:
        return _PortStream(bus, receiver)
    try:
        host, port = bus.host_and_port
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            loop = asyncio.get_running_loop()
            _, stream = await loop.create_connection(lambda: _TcpStream(bus.place, receiver), host, port)
    except TimeoutError:
        reason = "the host does not answer. Check its power, cable and address"
    except socket.gaierror:
        reason = "that host name is unknown. Check its spelling, or use the IP address"
    except (OSError, ValueError) as error:
        reason = _CURES.get(getattr(error, "errno", 0), str(error))
    else:
        return stream
    raise LinkDown(f"cannot connect to {bus.place}: {reason}")


def stable_name(port: str, names: Path = Path("/dev/serial/by-id")) -> str:
    """The port's name by its adapter's serial number, which a replug does not change, if it has one."""
    if is_numbered(port) and names.is_dir():
        for name in sorted(names.iterdir()):
            if os.path.realpath(name) == os.path.realpath(port):
                return str(name)
    return port


def is_numbered(port: str) -> bool:
    """Whether the kernel gave this name to a USB adapter, by the order in which it was plugged in."""
    return re.fullmatch(r"tty(USB|ACM)\d+", Path(port).name) is not None


class _TcpStream(asyncio.Protocol):
    def __init__(self, place: str, receiver: Receiver) -> None:
        self._place = place
        self._receiver = receiver
        self._open = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if self._open:
            self._receiver.on_bytes(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._open:
            self._open = False
            self._receiver.on_lost(f"{self._place} closed the connection")

    def write(self, data: bytes) -> None:
        self._transport.write(data)

    def close(self) -> None:
        self._open = False
        # Not close(): a setpoint still in the buffer must not be delivered long after it was given up.
        with contextlib.suppress(OSError, ValueError):
            connection = self._transport.get_extra_info("socket")
            if any(fcntl.ioctl(connection.fileno(), termios.TIOCOUTQ, bytes(4))):  # The kernel's buffer too.
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._transport.abort()


class _PortStream:
    def __init__(self, bus: Bus, receiver: Receiver) -> None:
        self._place = bus.place
        self._receiver = receiver
        try:
            self._port = HidPort(bus) if bus.is_hid else SerialPort(bus)
        except CannotOpen as reason:
            raise LinkDown(f"cannot open {bus.place}: {reason}") from None
        self._open = True
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._port.descriptor, self._read)

    def _read(self) -> None:
        try:
            data = os.read(self._port.descriptor, 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._receiver.on_bytes(self._port.unwrap(data))
        else:
            self._fail()

    def write(self, data: bytes) -> None:
        with contextlib.suppress(OSError):
            if self._open and self._port.send(data):
                return
        self._fail()

    def _fail(self) -> None:
        # Close at once: while a dead port is held open, its adapter comes back under another name.
        self.close()
        self._receiver.on_lost(f"{self._place} has gone. Check the adapter and its cable")

    def close(self) -> None:
        if self._open:
            self._open = False
            self._loop.remove_reader(self._port.descriptor)
            self._port.close()
