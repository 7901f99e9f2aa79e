"""All that outlives the controller in a soak: the plant, the Pi, its card and the servers."""

import errno
import logging
import os
from random import Random

from controller.errors import InputError
from controller.site import load_site
from controller.telemetry.influx.protocol import Reply
from simulators.devices.twins import make_twin
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance
from tests.controller.telemetry.fakes import FailingDisk, MemoryBroker, MemoryInflux

log = logging.getLogger(__name__)

START_UNIX_S = 1_801_429_200
"""2027-02-01 00:00 in Ethiopia: the dry season, when there is the most to decide."""
BOOT_S = 20.0
SYNC_S = 40.0
SETTINGS = {
    "control": {"strategy": "look-ahead"},
    "telemetry": {"influx": {"url": "http://127.0.0.1:1"}, "mqtt": {"host": "127.0.0.1", "port": 1}},
    "operator": {"page": {"enabled": False}},
}
REFUSALS = (
    Reply(500, "timeout"),
    Reply(503),
    Reply(429, retry_after="30"),
    Reply(401, "authorization failed"),
)
ORDERS = (
    ({"action": "monitor"}, {"action": "automatic"}),
    ({"action": "stop"}, {"action": "reset"}),
    ({"action": "feeder-off", "feeder": "clinic"}, {"action": "feeder-auto", "feeder": "clinic"}),
    ({"action": "feeder-on", "feeder": "water-pump", "duration_s": 300}, {"action": "reset"}),
    ({"action": "genset-start"}, {"action": "automatic"}),
    ({"action": "acknowledge", "alarm": "all"}, {"action": "reset"}),
)


class Pi:
    """A machine with no clock chip, in the place of `system_clock.Machine`."""

    def __init__(self, world):
        self._world = world
        self.boots, self._booted_s, self._synchronised = 0, -1000.0, True
        self.error_s = 0.0

    def boot(self, at_s, wall_s):
        self.boots, self._booted_s, self._synchronised = self.boots + 1, at_s, False
        self.error_s = wall_s - (START_UNIX_S + at_s)

    def wall_s(self):
        if not self._synchronised and self.uptime_s() > SYNC_S and "uplink down" not in self._world.active:
            self._synchronised, self.error_s = True, 0.0
        return START_UNIX_S + self._world.now_s() + self.error_s

    def uptime_s(self):
        return self._world.now_s() - self._booted_s

    def boot_id(self):
        return str(self.boots)

    def synchronised(self):
        return self._synchronised

    def rtc_s(self):
        return None

    def is_small_board(self):
        return True

    def last_write_s(self, folder):
        return self._world.last_write_s


class World:
    def __init__(self, site_name, seed):
        self.site = site = load_site(site_name, SETTINGS)
        self.plant = Plant(site, START_UNIX_S + site.site.utc_offset_h * 3600, seed)
        self.twins = {name: make_twin(site, name, self.plant) for name in site.devices}
        self.pi, self.disk = Pi(self), FailingDisk()
        self.influx, self.broker = MemoryInflux(keep=False), MemoryBroker()
        self.active = {}
        """The episodes under way, by kind."""
        self.now_s = lambda: 0.0
        self.last_write_s = 0.0
        self.wire = self.service = None
        self.cut_off = False
        """A killed controller is only tidying up, and must reach nobody."""

    def fsync(self, descriptor):
        if self.disk.fault:
            code = errno.ENOSPC if self.disk.fault == "full" else errno.EIO
            raise OSError(code, os.strerror(code))

    def refusal(self):
        episode = self.active.get("influxdb refuses")
        return episode and Random(episode.seed).choice(REFUSALS)

    def connect_servers(self):
        no_uplink = self.cut_off or "uplink down" in self.active
        self.influx.down, self.broker.down = no_uplink, no_uplink or "broker down" in self.active

    async def turn(self, episode, on):
        log.info("[%s %s]", episode.kind, "begins" if on else "ends")
        if on:
            self.active[episode.kind] = episode
        else:
            del self.active[episode.kind]
        self.connect_servers()
        await self.turn_on_the_wire(episode, on)
        random = Random(episode.seed)
        match episode.kind:
            case "device misreads":
                twin = random.choice(list(self.twins.values()))
                twin.set_fault(random.choice(twin.FAULTS) if on else None)
            case "disk fails":
                self.disk.fault = random.choice(("full", "io")) if on else None
            case "clock wrong" if self.pi.synchronised():
                self.pi.error_s = (
                    random.choice((-1, 1)) * random.choice((60, 3600, 4e7, 1.7e9)) if on else 0.0
                )
            case "turbine trips" if on and self.site.hydro:
                self.plant.disturb(Disturbance(kind="turbine-trip"))
            case "operator's order":
                self.order(random.choice(ORDERS)[not on])

    async def turn_on_the_wire(self, episode, on):
        random = Random(episode.seed)
        device = random.choice(list(self.site.devices))
        bus = self.site.devices[device].bus
        match episode.kind:
            case "device silent":
                self.wire.silence(device, on)
            case "noisy lines":
                self.wire.inject_at_random(random.choice((0.01, 0.05, 0.2)) if on else 0)
            case "bus unplugged" if on:
                self.wire.unplug(bus)
            case "bus unplugged":
                await self.wire.plug(bus)
            case "connection stranded" if on and self.site.buses[bus].on_network:
                self.wire.strand(bus)

    def order(self, request):
        try:
            if self.service is not None:
                self.service.parts.operations.desk(request, "the soak")
        except InputError:
            pass  # Such as a genset order at a site with none.
