"""All of a site's devices: polled in the background, read as one snapshot, written through the guard."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from controller.cycle import DeviceCounts, Event, Severity
from controller.devices.claims import Claims
from controller.devices.drivers.selection import make_driver
from controller.devices.guard import Guard, Write
from controller.devices.polling.modbus_poller import ModbusPoller
from controller.devices.polling.schedule import Beat
from controller.devices.polling.serial_poller import SerialPoller
from controller.devices.polling.station import Outage, Station, Tell
from controller.devices.protocol import DeviceError, Driver
from controller.devices.transport import streams
from controller.devices.transport.connect import make_line
from controller.devices.transport.line import Line, Trace
from controller.errors import InputError
from controller.site import Site
from controller.snapshot import Command, Snapshot
from controller.validation import problem

GATEWAY_GAP_S = 0.09
"""A gap up to this only lets an RS-485 line turn round, which a Modbus TCP gateway sees to. A longer one is
the maker's limit, and holds on any link."""


def devices_by_bus(site: Site) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, device in site.devices.items():
        names.setdefault(device.bus, []).append(name)
    return names


def make_station(site: Site, name: str, tell: Tell) -> Station[Any]:
    """The site file's timeout and gap hold where it gives them, and otherwise the profile's."""
    device = site.devices[name]
    bus, driver = site.buses[device.bus], make_driver(site, name)
    link = driver.profile.link
    if driver.profile.serial != (bus.kind == "serial"):
        text = f'{driver.profile.name} does not speak on a bus of the kind "{bus.kind}".'
        cure = f'Put it on one with kind = "{link.kinds[0]}".'
        raise InputError(problem("", ("devices", name, "bus"), f"{text} {cure}"))
    kept_by_gateway = bus.kind == "tcp" and link.gap_s <= GATEWAY_GAP_S
    gap_s = bus.gap_s if "gap_s" in bus.model_fields_set or kept_by_gateway else link.gap_s
    return Station(name, driver, device.unit, device.timeout_s or link.timeout_s, gap_s, Outage(name, tell))


class Fleet:
    """Times are the running event loop's. Making one reads the profiles, and touches no port."""

    def __init__(
        self,
        site: Site,
        on_event: Callable[[Event], None] = lambda event: None,
        *,
        open_stream: streams.OpenStream = streams.open_stream,
        unix_s: Callable[[], float] = time.time,
        saved: Mapping[str, Any] | None = None,
        on_write: Callable[[Write, float, DeviceError | None], None] | None = None,
        trace: Trace | None = None,
    ) -> None:
        self._site = site
        self._on_event = on_event
        self._open_stream = open_stream
        self._unix_s = unix_s
        self._on_write = on_write
        self._trace = trace
        self._beat = Beat(site.control.period_s)
        self._stations = {name: make_station(site, name, self._tell) for name in site.devices}
        self.drivers: Mapping[str, Driver] = {
            name: station.driver for name, station in self._stations.items()
        }
        self.guard = Guard(site, self.drivers, saved)
        self.claims = Claims(site, real=open_stream is streams.open_stream)
        self.lines: dict[str, Line] = {}
        """The Modbus buses by name, once running."""
        self._writers: dict[str, ModbusPoller] = {}

    async def run(self) -> None:
        """Poll until cancelled. No failure of a device, port or host ends it."""
        try:
            async with asyncio.TaskGroup() as tasks:
                for name, devices in devices_by_bus(self._site).items():
                    stations = [self._stations[device] for device in devices]
                    tasks.create_task(self._poller(name, stations).run(), name=f"bus {name}")
                await asyncio.get_running_loop().create_future()
        finally:
            self._writers.clear()
            self.claims.release()

    def align(self, cycle_start_s: float) -> None:
        """Name the start of any control cycle, past or to come. Urgent polls then end just before each."""
        self._beat.anchor_s = cycle_start_s

    def snapshot(self, now_s: float) -> Snapshot:
        return Snapshot({name: driver.state(now_s) for name, driver in self.drivers.items()})

    def submit(self, commands: Iterable[Command], now_s: float) -> None:
        """Once a cycle, with every command that is to hold. What the guard passes is sent at once."""
        for write in self.guard.writes(commands, now_s):
            if writer := self._writers.get(write.device):
                writer.submit(write)
            else:
                self._write_done(write, now_s, DeviceError("its bus is not running"))

    @property
    def counts(self) -> Mapping[str, DeviceCounts]:
        return {name: station.counts for name, station in self._stations.items()}

    @property
    def ineffective_writes(self) -> Mapping[tuple[str, str], str]:
        return self.guard.ineffective

    def saved(self, now_s: float) -> dict[str, Any]:
        """What the next start should be given as `saved`: the flash writes already spent."""
        return self.guard.saved(now_s)

    def _poller(self, name: str, stations: list[Station[Any]]) -> ModbusPoller | SerialPoller:
        bus = self._site.buses[name].located(self._site.folder)
        if bus.kind == "serial":
            return SerialPoller(bus, stations[0], self._open_stream, self._trace)
        self.lines[name] = line = make_line(bus, self._open_stream, self._trace)
        poller = ModbusPoller(line, stations, self._beat, Outage(name, self._tell), self._write_done)
        self._writers.update(dict.fromkeys((station.name for station in stations), poller))
        return poller

    def _write_done(self, write: Write, now_s: float, error: DeviceError | None) -> None:
        self.guard.done(write, now_s, error)
        if self._on_write is not None:
            self._on_write(write, now_s, error)

    def _tell(self, source: str, text: str, severity: Severity) -> None:
        self._on_event(Event(self._unix_s(), "device", source, text, severity))
