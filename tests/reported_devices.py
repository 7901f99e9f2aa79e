"""Stand-ins built from a field report's bare bytes, and both ways of reading one."""

import asyncio
import struct

from controller.devices.commissioning.probe import probe_site
from controller.devices.drivers.pi30 import frame
from controller.site import Site
from simulators.wire.serve import serve
from tests.device_bench import Registers
from tests.fleet_bench import HOST, PORT, running


class ModbusStandIn:
    def __init__(self, answer):
        self.read = self.write = answer

    def tick(self):
        pass

    def is_dark(self):
        return False


class Pi30StandIn:
    def __init__(self, replies):
        self.replies = {frame(query): frame(reply) for query, reply in replies.items()}

    def receive(self, data):
        return self.replies.get(data, frame("(NAK"))

    def push(self):
        return b""


class VeDirectStandIn:
    def __init__(self, fields):
        text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()) + "\r\nChecksum\t"
        self.block, self.next_s = text.encode() + bytes([-sum(text.encode()) % 256]), 0

    def receive(self, data):
        return b""

    def push(self):
        now_s = asyncio.get_running_loop().time()
        due, self.next_s = now_s >= self.next_s, max(self.next_s, int(now_s) + 1)
        return self.block if due else b""


def floats(values, blank=None, table="input"):
    words = {int(at): struct.unpack(">2H", struct.pack(">f", value)) for at, value in values.items()}
    return Registers(blank, **{table: words})


def registers(values, blank=0):
    return Registers(blank, holding={int(at): value & 0xFFFF for at, value in values.items()})


def stand_in(report):
    if "replies" in report:
        return Pi30StandIn(report["replies"])
    if "fields" in report:
        return VeDirectStandIn(report["fields"])
    if "from_40000" in report:
        words = [int(word, 16) for word in report["from_40000"].split()]
        return ModbusStandIn(Registers(None, holding={40000: words}))
    return ModbusStandIn(floats(report["floats"]) if "floats" in report else registers(report["registers"]))


async def read_and_run(profile, device, seconds=20, **settings):
    """Its state as `mebrat read` finds it, and as the running service has it after a while."""
    serial = not isinstance(device, ModbusStandIn)
    bus = {"kind": "serial", "port": PORT} if serial else {"kind": "tcp", "address": HOST}
    devices = {"it": {"profile": profile, "bus": "bus", **settings}}
    site = Site.model_validate(
        {"version": 1, "site": {"id": "bench"}, "buses": {"bus": bus}, "devices": devices}
    )
    async with serve(site, {"it": device}, in_memory=True) as wire:
        read = (await probe_site(wire.site, wire.open_stream))["it"].state
    async with running(site, {"it": device}) as run:
        await asyncio.sleep(seconds)
        return read, run.devices["it"]
