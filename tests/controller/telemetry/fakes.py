"""Servers and a disk with no sockets or threads, which fail on demand. For tests in virtual time."""

import asyncio
import gzip
import sqlite3
from contextlib import asynccontextmanager

from controller.telemetry.influx.protocol import Reply
from controller.telemetry.lines import series_of, stamp_ms
from controller.telemetry.mqtt.link import Incoming


class MemoryInflux:
    """Give `influx_writer=lambda: server`. Set `down`, or `answer` to a function from lines to a Reply."""

    def __init__(self, keep=True):
        self.down = False
        self.answer = lambda lines: None
        self.bytes_per_s = None
        self.received = 0
        self.requests = []
        """(loop time, lines) of each, stored or not."""
        self.points = {}
        """By (series, stamp), so that a resend overwrites."""
        self._keep = keep

    async def write(self, body, gzipped):
        await asyncio.sleep(len(body) / self.bytes_per_s if self.bytes_per_s else 0.01)
        if self.down:
            raise ConnectionRefusedError("Connection refused")
        lines = [line for line in (gzip.decompress(body) if gzipped else body).splitlines() if line != b"#"]
        if self._keep:
            self.requests.append((asyncio.get_running_loop().time(), lines))
        if reply := self.answer(lines):
            return reply
        self.keep(lines)
        return Reply(204)

    def keep(self, lines):
        self.received += len(lines)
        if self._keep:
            self.points.update({(series_of(line), stamp_ms(line)): line for line in lines})

    async def create_database(self):
        return Reply(200)

    async def close(self):
        pass

    def seconds(self, measurement="site"):
        return sorted(ms / 1000 for name, ms in self.points if name.startswith(f"{measurement},".encode()))


class MemoryBroker:
    """Give `mqtt_client=broker.connect`. Set `down` to end the connection and refuse the next."""

    def __init__(self):
        self.down = False
        self.retained = {}
        self.published = 0
        self.incoming = asyncio.Queue()

    def _check(self):
        if self.down:
            raise ConnectionRefusedError("Connection refused")

    @asynccontextmanager
    async def connect(self):
        self._check()
        yield self

    async def publish(self, topic, payload, retain, acknowledged):
        self._check()
        self.published += 1
        if retain:
            self.retained[topic] = payload

    async def subscribe(self, topic):
        self._check()

    async def receive(self):
        return Incoming(*await self.incoming.get())


class FailingDisk:
    """Give `connect=disk.connect`. While `fault` is "full" or "io", every commit fails as SQLite's would."""

    def __init__(self):
        self.fault = None
        self.commits = 0

    def connect(self, *arguments, **options):
        disk = self

        class Connection(sqlite3.Connection):
            def execute(self, sql, *values):
                if sql == "COMMIT":
                    disk.commit()
                return super().execute(sql, *values)

        return sqlite3.connect(*arguments, factory=Connection, **options)

    def commit(self):
        if self.fault:
            full = self.fault == "full"
            error = sqlite3.OperationalError("database or disk is full" if full else "disk I/O error")
            error.sqlite_errorcode = sqlite3.SQLITE_FULL if full else sqlite3.SQLITE_IOERR
            raise error
        self.commits += 1
