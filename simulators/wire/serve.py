"""Put a site's simulated devices on their buses, and break those buses on request."""

import asyncio
import contextlib
import tempfile
from collections import Counter
from collections.abc import AsyncIterator, Callable, Collection, Iterable, Mapping
from pathlib import Path

from controller.devices.transport import streams
from controller.errors import InputError
from controller.site import Site
from controller.site.devices import Bus
from simulators.wire.endpoints import Endpoint, MemoryEndpoint, PtyEndpoint, TcpEndpoint
from simulators.wire.faults import LONGEST_DELAY_S, MIXED, Fault, Strike
from simulators.wire.simulated_bus import SimulatedBus, Twin

TICK_S = 0.25


class Wire:
    """The served buses. `site` has the addresses in use, and `open_stream` is what a Fleet needs."""

    def __init__(self, site: Site, lines: Mapping[str, SimulatedBus], endpoints: Mapping[str, Endpoint]):
        self.site = site
        self.buses = lines
        self._endpoints = endpoints
        self._in_memory = {
            lines[name].bus.place: endpoint
            for name, endpoint in endpoints.items()
            if isinstance(endpoint, MemoryEndpoint)
        }

    async def open_stream(self, bus: Bus, receiver: streams.Receiver) -> streams.Stream:
        if not self._in_memory:
            return await streams.open_stream(bus, receiver)
        if bus.place not in self._in_memory:
            raise streams.LinkDown(f"cannot open {bus.place}: nothing is simulated there")
        return self._in_memory[bus.place].connect(bus.baud, receiver)

    def inject(self, device: str, fault: Fault, count: int = 1, delay_s: float = 2.0) -> None:
        """Spoil the device's next replies. `delay_s` is how late a late one is."""
        line, unit = self._find(device)
        line.faults.add(unit, Strike(fault, delay_s), count)

    def afflict(self, device: str, fault: Fault, lasting: bool = True) -> None:
        """Spoil a share of the device's replies in this way, until told to stop."""
        line, unit = self._find(device)
        others = [other for other in line.faults.afflictions.get(unit, ()) if other is not fault]
        line.faults.afflictions[unit] = others + [fault] * lasting

    def inject_at_random(
        self, rate: float, mix: Iterable[Fault] = MIXED, longest_delay_s: float = LONGEST_DELAY_S
    ) -> None:
        """Spoil this share of all replies from now on."""
        mix = tuple(mix)
        for line in self.buses.values():
            line.faults.set_chance(rate, mix, longest_delay_s)

    def silence(self, device: str, silent: bool = True) -> None:
        line, unit = self._find(device)
        (line.silent_units.add if silent else line.silent_units.discard)(unit)

    def unplug(self, bus: str) -> None:
        """The port vanishes, or the server goes away."""
        self._endpoints[bus].unplug()

    async def plug(self, bus: str) -> None:
        await self._endpoints[bus].plug()

    def strand(self, bus: str) -> None:
        """Open connections go dead without being closed, as when a device loses power. New ones work."""
        for session in self.buses[bus].sessions:
            session.deaf = True

    @property
    def struck(self) -> Counter[Fault]:
        """How often each fault has been injected."""
        return sum((line.faults.struck for line in self.buses.values()), Counter())

    def _find(self, device: str) -> tuple[SimulatedBus, int]:
        return self.buses[self.site.devices[device].bus], self.site.devices[device].unit


@contextlib.asynccontextmanager
async def serve(
    site: Site,
    twins: Mapping[str, Twin],
    *,
    free_addresses: bool = False,
    in_memory: bool = False,
    leave_out: Collection[str] = (),
    before_request: Callable[[], None] = lambda: None,
    seed: int = 0,
) -> AsyncIterator[Wire]:
    """Serve the twins, by device name, on ptys and loopback TCP or else in memory, and tick them.

    `free_addresses` picks unused ports and paths in place of the site's. A device that is left out, or has
    no twin, is silent; a bus with no other device is neither served nor given a new address.
    `before_request` is called before the twins are consulted, to bring the plant up to date.
    """
    if unknown := sorted(set(leave_out) - set(site.devices)):
        raise InputError(f"{', '.join(unknown)}: no such device. The site has {', '.join(site.devices)}.")
    by_bus: dict[str, dict[int, Twin]] = {}
    for name, device in site.devices.items():
        if name in twins and name not in leave_out:
            if hasattr(twins[name], "push") != (site.buses[device.bus].kind == "serial"):
                raise InputError(f"devices.{name}.bus: {device.profile} does not speak on that kind of bus.")
            by_bus.setdefault(device.bus, {})[device.unit] = twins[name]
    lines: dict[str, SimulatedBus] = {}
    endpoints: dict[str, Endpoint] = {}
    buses = dict(site.buses)
    with contextlib.ExitStack() as held:
        for index, (name, units) in enumerate(by_bus.items()):
            if free_addresses and not in_memory and not buses[name].on_network:
                folder = held.enter_context(tempfile.TemporaryDirectory(prefix="mebrat-sim-"))
                buses[name] = buses[name].model_copy(update={"port": str(Path(folder, f"bus-{index}"))})
            bus = buses[name].located(site.folder)
            lines[name] = line = SimulatedBus(bus, units, f"{seed}/{name}", before_request)
            if in_memory:
                endpoints[name] = MemoryEndpoint(line)
            elif bus.on_network:
                endpoints[name] = TcpEndpoint(name, line, free_addresses)
            else:
                endpoints[name] = PtyEndpoint(name, line)
        for name, endpoint in endpoints.items():
            await endpoint.plug()
            held.callback(endpoint.unplug)
            if isinstance(endpoint, TcpEndpoint):
                buses[name] = buses[name].model_copy(update={"address": endpoint.address})
        ticker = _Ticker(lines.values(), before_request)
        held.callback(ticker.stop)
        yield Wire(site.model_copy(update={"buses": buses}), lines, endpoints)


class _Ticker:
    def __init__(self, lines: Collection[SimulatedBus], before: Callable[[], None]) -> None:
        self._lines = lines
        self._before = before
        self._loop = asyncio.get_running_loop()
        self._timer = self._loop.call_later(TICK_S, self._tick)

    def _tick(self) -> None:
        self._timer = self._loop.call_later(TICK_S, self._tick)
        self._before()
        for line in self._lines:
            line.tick()

    def stop(self) -> None:
        self._timer.cancel()
