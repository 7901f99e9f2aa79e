"""A line with devices whose every value gives away which request it was meant for."""

import asyncio
import contextlib
import functools
import random
from collections import Counter

from controller.devices.protocol import DeviceError, ReadRequest, WriteRequest
from controller.devices.transport.connect import make_line
from controller.site import Site
from simulators.wire import virtual_time
from simulators.wire.serve import serve

TABLES = ("coil", "discrete", "holding", "input")


def in_virtual_time(test):
    @functools.wraps(test)
    def run(*arguments, **options):
        return virtual_time.run(test(*arguments, **options))

    return run


async def until(condition, deadline_s=60):
    async with asyncio.timeout(deadline_s):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


class Oracle:
    """Its values depend on the unit, the table, the address and the present epoch."""

    FAULTS = ()

    def __init__(self, unit):
        self.unit = unit
        self.epoch = 0
        self.reads = []
        self.writes = []

    def truth(self, request):
        table, address, length = request
        seed = (self.unit, TABLES.index(table), self.epoch)
        mask = 1 if table in ("coil", "discrete") else 0xFFFF
        return tuple(hash((*seed, address + offset)) >> 8 & mask for offset in range(length))

    def read(self, request):
        self.reads.append(request)
        return self.truth(request)

    def write(self, request):
        self.writes.append(request)

    def tick(self):
        pass


def one_bus_site(kind="rtu", units=(1,), profile="relay-board", **bus):
    place = {"address": "127.0.0.1:15999"} if kind != "rtu" else {"port": "/tmp/mebrat-test/line"}
    devices = {f"unit-{unit}": {"profile": profile, "bus": "line", "unit": unit} for unit in units}
    buses = {"line": {"kind": kind, **place, **bus}}
    return Site.model_validate({"version": 1, "site": {"id": "bench"}, "buses": buses, "devices": devices})


class Bench:
    def __init__(self, wire, oracles, timeout_s):
        self.wire = wire
        self.simulated = wire.buses["line"]
        self.oracles = oracles
        self.timeout_s = timeout_s
        self.sent = []
        self.line = make_line(wire.site.buses["line"], wire.open_stream, self._trace)

    def _trace(self, direction, data):
        if direction == ">":
            self.sent.append(data)

    async def outcome(self, request, unit=1):
        """ "right", "unavailable" or "wrong". A write is right if the device really got it."""
        oracle = self.oracles[unit]
        oracle.epoch += 1
        if len(self.sent) > 10_000:  # A long run must not fill the memory.
            for log in (self.sent, *(log for o in self.oracles.values() for log in (o.reads, o.writes))):
                log.clear()
        writes_before = len(oracle.writes)
        try:
            reply = await self.line.transact(unit, request, self.timeout_s)
        except DeviceError:
            return "unavailable"
        if isinstance(request, WriteRequest):
            return "right" if request in oracle.writes[writes_before:] else "wrong"
        return "right" if tuple(reply) == oracle.truth(request) else "wrong"

    async def outcomes(self, *requests):
        return [await self.outcome(request) for request in requests]

    async def hammer(self, transactions, seed):
        """Mostly reads of one shape from the unit last asked: the hardest case for telling replies apart."""
        chance, tally, unit = random.Random(seed), Counter(), 1
        for _ in range(transactions):
            if chance.random() < 0.2:
                unit = chance.choice(list(self.oracles))
            tally[await self.outcome(_random_request(chance), unit)] += 1
        return tally


def _random_request(chance):
    kind, address = chance.random(), chance.choice((0, 100, 200, 0x0300, 0x0400, 800))
    if kind < 0.6:
        return ReadRequest("holding", address, 2)
    if kind < 0.8:
        return ReadRequest(chance.choice(TABLES[2:]), address, chance.choice((1, 2, 10, 40)))
    if kind < 0.88:
        return ReadRequest(chance.choice(TABLES[:2]), address, chance.choice((8, 20)))
    function = chance.choice((5, 6, 15, 16))
    return WriteRequest(function, address, (chance.randrange(2),) * (1 if function < 15 else 2))


@contextlib.asynccontextmanager
async def bench(kind="rtu", units=(1,), timeout_s=0.2, real=False, seed=0, **bus):
    oracles = {unit: Oracle(unit) for unit in units}
    twins = {f"unit-{unit}": oracle for unit, oracle in oracles.items()}
    site = one_bus_site(kind, units, **bus)
    async with serve(site, twins, in_memory=not real, free_addresses=real, seed=seed) as wire:
        made = Bench(wire, oracles, timeout_s)
        with contextlib.closing(made.line):
            yield made
