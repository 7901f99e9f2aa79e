"""A running Fleet on served devices: plain ones of a profile made for the test, or a village's twins."""

import asyncio
import contextlib

from controller.devices.fleet import Fleet
from controller.site import load_site
from controller.site.loading import parse_site
from simulators.devices.twins import make_twin
from simulators.plant.plant import Plant
from simulators.wire.serve import serve
from tests.wire_bench import Oracle

JULY_NOON_S = 200 * 86_400 + 12 * 3600
PORT, HOST = "/tmp/mebrat-test/line", "127.0.0.1:15999"
ROLES = {"sunspec": ["inverter", "battery"], "victron-gx": ["battery"]}


def write_profile(folder, blocks=2, registers=10, urgent=False, timeout_s=0.5):
    """Blocks at 100, 200 and so on. An urgent profile adds a frequency at 0, and a setpoint at 10."""
    lines = ["version = 1", f"roles = {['meter', 'ballast'] if urgent else []}"]
    lines += [f"link = {{ timeout_s = {timeout_s} }}", 'defaults = { table = "holding" }', "[points]"]
    addresses = [100 * block + offset for block in range(1, blocks + 1) for offset in range(registers)]
    lines += [f"at_{address} = {{ address = {address} }}" for address in addresses]
    if urgent:
        rules = 'range = [0, 60000], persistence = "watchdog", watchdog_s = 10, read_back = false'
        lines += ["frequency_hz = { address = 0 }", f"setpoint_w = {{ address = 10, write = {{ {rules} }} }}"]
        lines += ['[signals]\n"meter.frequency_hz" = "frequency_hz"']
        lines += ['[controls]\n"ballast.setpoint_w" = "setpoint_w"']
    name = f"{'urgent' if urgent else 'plain'}.toml"
    (folder / name).write_text("\n".join(lines))
    return name


def site_of(folder, buses, devices, **control):
    table = {"version": 1, "site": {"id": "bench"}, "buses": buses, "devices": devices, "control": control}
    return parse_site(table, "bench", folder)


def line_site(folder, devices, baud=9600, gap_s=0.0, **control):
    """Devices named d1, d2 and so on, with those unit ids, on one RTU line."""
    buses = {"line": {"kind": "rtu", "port": "/tmp/mebrat-test/line", "baud": baud, "gap_s": gap_s}}
    named = {f"d{unit}": {**device, "bus": "line", "unit": unit} for unit, device in enumerate(devices, 1)}
    return site_of(folder, buses, named, **control)


def village_with(bus, profiles, village="menko-toli"):
    """A village's plant, with only these devices, by unit id, on one bus."""
    place = {"address": HOST} if bus["kind"] not in ("rtu", "serial") else {"port": PORT}
    devices = {
        f"unit-{unit}": {"profile": name, "bus": "line", "unit": unit, "roles": ROLES.get(name)}
        for unit, name in profiles.items()
    }
    site = load_site(village, {"buses": {"line": bus | place}, "devices": devices})
    return site.model_copy(update={"devices": {name: site.devices[name] for name in devices}})


def oracles_of(site):
    return {name: Oracle(device.unit) for name, device in site.devices.items()}


def plant_twins(site):
    """The twins, and a function that brings their plant up to the running loop's time."""
    plant, loop = Plant(site, JULY_NOON_S), asyncio.get_running_loop()
    started_s = loop.time()
    twins = {name: make_twin(site, name, plant) for name in site.devices}
    return twins, lambda: plant.advance(loop.time() - started_s)


class Running:
    def __init__(self, wire):
        self.wire = wire
        self.events = []
        self.writes = []
        self.fleet = Fleet(
            wire.site, self.events.append, open_stream=wire.open_stream, on_write=self._on_write
        )

    def _on_write(self, write, now_s, error):
        self.writes.append((write, now_s, error))

    @property
    def devices(self):
        return self.fleet.snapshot(asyncio.get_running_loop().time()).devices

    @property
    def online(self):
        return [name for name, state in self.devices.items() if state.online]

    async def reads_in(self, duration_s):
        before = self.fleet.counts
        await asyncio.sleep(duration_s)
        return {name: counts.reads - before[name].reads for name, counts in self.fleet.counts.items()}


@contextlib.asynccontextmanager
async def running(site, twins, real=False, **options):
    """The Fleet starts at the first `await`, so faults can be set before it does."""
    async with serve(site, twins, in_memory=not real, free_addresses=real, **options) as wire:
        made = Running(wire)
        task = asyncio.create_task(made.fleet.run())
        try:
            yield made
        finally:
            task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task
