"""Where a master finds a simulated bus: a pty, a loopback TCP port, or memory."""

import asyncio
import contextlib
import fcntl
import ipaddress
import logging
import os
import termios
import tty
from pathlib import Path
from typing import Protocol, cast

from controller.devices.transport.streams import LinkDown, Receiver
from controller.errors import InputError, MebratError
from simulators.wire.simulated_bus import Session, SimulatedBus

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 64
_MOST_UNREAD_BYTES = 1 << 16


class Endpoint(Protocol):
    async def plug(self) -> None: ...

    def unplug(self) -> None: ...


class PtyEndpoint:
    """A pty behind a symlink, as /dev/serial/by-id is to an adapter. It gets a new pty at each plugging."""

    def __init__(self, name: str, line: SimulatedBus) -> None:
        self._place = f"buses.{name}.port: {line.bus.place}"
        self._line = line
        self._link = Path(line.bus.place).absolute()
        self._speed: int | None = getattr(termios, f"B{line.bus.baud}", None)
        self._held = contextlib.ExitStack()
        self._session: Session | None = None
        self._warned = False

    async def plug(self) -> None:
        if self._session is not None:
            return
        try:
            with contextlib.ExitStack() as held:
                self._open(held)
                self._held = held.pop_all()
        except OSError as error:
            raise MebratError(
                f"{self._place} cannot be made: {error.strerror}. Choose a folder that you may write to."
            ) from None

    def unplug(self) -> None:
        self._session = None
        self._held.close()

    def _open(self, held: contextlib.ExitStack) -> None:
        claim = self._claim(held)
        self._master, self._slave = os.openpty()
        held.callback(os.close, self._master)
        held.callback(os.close, self._slave)  # held open, or reading fails whenever no master is connected
        tty.setraw(self._slave)
        if self._speed is not None:
            settings = termios.tcgetattr(self._slave)
            settings[4] = settings[5] = self._speed
            termios.tcsetattr(self._slave, termios.TCSANOW, settings)
        os.set_blocking(self._master, False)
        target = os.ttyname(self._slave)
        os.ftruncate(claim, 0)
        os.pwrite(claim, target.encode(), 0)
        self._link.symlink_to(target)
        held.callback(self._remove_link, target)
        self._session = Session(self._line, self._write, lambda: None)
        held.callback(self._session.close)
        loop = asyncio.get_running_loop()
        loop.add_reader(self._master, self._read)
        held.callback(loop.remove_reader, self._master)

    def _claim(self, held: contextlib.ExitStack) -> int:
        """Lock the file that records which symlink is the simulator's, and clear a dead simulator's away."""
        cure = "Give the simulated bus a path of its own, such as one under /tmp/mebrat-sim."
        folder = self._link.parent.resolve()
        if folder.is_relative_to("/dev") and not folder.is_relative_to("/dev/shm"):
            raise InputError(f"{self._place} is the name of a real port. {cure}")
        taken = InputError(f"{self._place} exists, and is not the simulator's own symlink. {cure}")
        record = folder / f".{self._link.name}.mebrat-sim"
        if os.path.lexists(self._link) and not (self._link.is_symlink() and record.is_file()):
            raise taken
        folder.mkdir(parents=True, exist_ok=True)
        claim = os.open(record, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
        held.callback(os.close, claim)
        try:
            fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise MebratError(f"{self._place} is served by another simulator. Stop that one first.") from None
        held.callback(record.unlink, missing_ok=True)
        if self._link.is_symlink():
            if os.fsencode(self._link.readlink()) != os.pread(claim, 256, 0):
                raise taken
            self._link.unlink()
        return claim

    def _remove_link(self, target: str) -> None:
        if self._link.is_symlink() and str(self._link.readlink()) == target:
            self._link.unlink()

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            data = os.read(self._master, 4096)
            if self._session is not None and self._master_has_our_speed():
                self._session.receive(data)
            elif not self._warned:
                self._warned = True
                log.warning("%s runs at %d baud, and ignores other rates", self._link, self._line.bus.baud)

    def _write(self, data: bytes) -> None:
        try:
            os.write(self._master, data if self._master_has_our_speed() else b"\xff" * len(data))
        except BlockingIOError:
            termios.tcflush(self._slave, termios.TCIFLUSH)  # nobody is listening

    def _master_has_our_speed(self) -> bool:
        return self._speed is None or termios.tcgetattr(self._slave)[5] == self._speed


class TcpEndpoint:
    def __init__(self, name: str, line: SimulatedBus, any_port: bool) -> None:
        self._place = f"buses.{name}.address: {line.bus.place}"
        self._line = line
        self._server: asyncio.Server | None = None
        host, self._port = ("127.0.0.1", 0) if any_port else line.bus.host_and_port
        self._host = "127.0.0.1" if host.lower() == "localhost" else host
        if not _is_loopback(self._host):
            raise InputError(
                f"{self._place} is not on this computer's loopback, and the simulator listens nowhere else. "
                'Use an address such as "127.0.0.1:15020".'
            )

    @property
    def address(self) -> str:
        return f"[{self._host}]:{self._port}" if ":" in self._host else f"{self._host}:{self._port}"

    async def plug(self) -> None:
        if self._server is not None:
            return
        loop = asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(lambda: _Connection(self._line), self._host, self._port)
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno else error
            raise MebratError(
                f"{self._place} cannot be listened on: {reason}. Stop what uses it, or choose another port."
            ) from None
        self._port = self._server.sockets[0].getsockname()[1]

    def unplug(self) -> None:
        if self._server is not None:
            self._server.close()
            self._server = None
        for session in list(self._line.sessions):
            session.hang_up()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class _Connection(asyncio.Protocol):
    def __init__(self, line: SimulatedBus) -> None:
        self._line = line

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._session = Session(self._line, self._write, self._transport.close)
        if len(self._line.sessions) > _MOST_CONNECTIONS:
            self._session.hang_up()

    def data_received(self, data: bytes) -> None:
        self._session.receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._session.close()

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing() and self._transport.get_write_buffer_size() < _MOST_UNREAD_BYTES:
            self._transport.write(data)


class MemoryEndpoint:
    def __init__(self, line: SimulatedBus) -> None:
        self._line = line
        self._plugged = False

    async def plug(self) -> None:
        self._plugged = True

    def unplug(self) -> None:
        self._plugged = False
        for session in list(self._line.sessions):
            session.hang_up()

    def connect(self, baud: int, receiver: Receiver) -> "MemoryStream":
        bus = self._line.bus
        if not self._plugged:
            raise LinkDown(f"cannot open {bus.place}: it is unplugged")
        session = Session(self._line, receiver.on_bytes, lambda: receiver.on_lost(f"{bus.place} has gone"))
        session.deaf = not bus.on_network and baud != bus.baud
        return MemoryStream(session)


class MemoryStream:
    def __init__(self, session: Session) -> None:
        self.write = session.receive
        self.close = session.close
