"""One reading of a device, for the commissioning tools. Nothing here writes."""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Literal, NamedTuple

from controller.devices.drivers.batteries.driver import BankDriver
from controller.devices.drivers.queries import QueryDriver
from controller.devices.fleet import devices_by_bus, make_station
from controller.devices.polling.serial_poller import SerialPoller
from controller.devices.polling.station import Station
from controller.devices.protocol import DeviceError, ModbusDriver, Refused, Reply, Request, SerialDriver
from controller.devices.recording.file import Traffic
from controller.devices.recording.masking import Transaction, modbus_traffic, serial_traffic
from controller.devices.transport import streams
from controller.devices.transport.connect import make_line
from controller.devices.transport.line import Line, NoAnswer, Trace, converse
from controller.devices.transport.rtu_line import RtuLine
from controller.site import Site
from controller.site.devices import Bus
from controller.snapshot import DeviceState, Quality, Reading
from controller.textfile import printable

TRIES = 3
DEVICE_BUSY = 6
LISTEN_S = 5.0
"""How long a plain serial device gets to be heard."""
SETTLE_S = 2.5
"""A plain serial device may send its points in turns; this long with no new one means that all have come."""


class Probed(NamedTuple):
    state: DeviceState
    transactions: int
    lost: int
    """Transactions with no usable answer."""
    echo: bool | None = None
    """Whether the adapter was seen to echo."""
    link_down: bool = False
    """The port or host could not be opened, which is no fault of this device."""
    traffic: Traffic = ()
    """What was sent and received, if it was asked for, without serial numbers."""

    @property
    def misfit(self) -> str:
        """The sign, if there is one, that the profile is not this device's."""
        odd = [name for name, reading in self.state.readings.items() if _is_odd(reading)]
        text = f"these points read impossible values: {', '.join(odd[:8])}."
        cure = "Check that the profile fits the model before you trust the others."
        return f"{text} {cure} In your own, check first_address, type and words." if odd else ""

    @property
    def unexplained(self) -> bool:
        """It gave no reading, for a reason that brings no cure of its own, such as silence."""
        return not self.state.online and ". " not in self.state.problem

    def complaint(self, bus: Bus, usual_baud: int | None = None) -> str:
        """Why the device gave no reading, with a general cure unless the reason has its own."""
        reason = printable(self.state.problem, 2000)
        if ". " in reason:
            return f"{reason}."
        parts = {
            "tcp": "power and unit id",
            "serial": "power and wiring",
            "solarman": "power and unit id",
        }.get(bus.kind, "power, wiring and unit id")
        cure = f"Check its {parts}, and that it is set to {bus.description}"
        if not (bus.on_network or bus.is_hid) and usual_baud not in (None, bus.baud):
            cure += f" (its usual rate is {usual_baud})"
        return f"{reason}. {cure}; or look for it with `mebrat scan`."


def _is_odd(reading: Reading) -> bool:
    """A float of swapped words seldom has a size that an instrument could send."""
    absurd = isinstance(reading.value, float) and not 1e-20 < abs(reading.value or 1) < 1e20
    return absurd or reading.quality is Quality.IMPLAUSIBLE


async def probe_site(
    site: Site,
    open_stream: streams.OpenStream = streams.open_stream,
    trace: Trace | None = None,
    record: bool = False,
) -> dict[str, Probed]:
    """Every device once, the buses side by side."""
    found: dict[str, Probed] = {}

    async def probe_bus(bus: Bus, names: Sequence[str]) -> None:
        stations = [make_station(site, name, lambda *event: None) for name in names]
        if bus.kind == "serial":
            heard: list[tuple[str, bytes]] = []

            def listen(direction: Literal[">", "<"], data: bytes) -> None:
                heard.append((direction, data))
                if trace is not None:
                    trace(direction, data)

            probed = await probe_serial(bus, stations[0], open_stream, listen if record else trace)
            found[names[0]] = probed._replace(traffic=serial_traffic(stations[0].driver.profile, heard))
            return
        with contextlib.closing(make_line(bus, open_stream, trace)) as line:
            line.gaps_s = {station.unit: station.gap_s for station in stations}
            for station in stations:
                transactions: list[Transaction] = []
                found[station.name] = probed = await _probe_modbus(line, station, transactions)
                if record:
                    traffic = modbus_traffic(
                        station.unit, transactions, station.driver.profile, station.driver.layout
                    )
                    found[station.name] = probed._replace(traffic=traffic)

    await asyncio.gather(
        *(
            probe_bus(site.buses[bus].located(site.folder), names)
            for bus, names in devices_by_bus(site).items()
        )
    )
    return {name: found[name] for name in site.devices}


async def _probe_modbus(line: Line, station: Station[ModbusDriver], log: list[Transaction]) -> Probed:
    driver = station.driver
    hopeless: set[Request] = set()

    async def transact(request: Request) -> Reply:
        for tries_left in reversed(range(1 if request in hopeless else TRIES)):
            station.reads += 1
            try:
                reply = await line.transact(station.unit, request, station.timeout_s)
                log.append((request, reply))
                return reply
            except (NoAnswer, Refused) as error:
                log.append((request, error.code if isinstance(error, Refused) else None))
                if isinstance(error, Refused) and error.code != DEVICE_BUSY:
                    raise
                station.errors += 1
                if not tries_left:
                    hopeless.add(request)
                    raise
        raise AssertionError

    # All of one reading bears one time, so that a slow line does not make its first points stale.
    now_s = asyncio.get_running_loop().time()
    link_down = False
    try:
        await converse(driver.discover(), transact)
        failure = None
        for poll in driver.polls:
            try:
                driver.accept(poll.request, await transact(poll.request), now_s)
            except (NoAnswer, Refused) as error:
                driver.reject(poll.request, error, now_s)
                failure = error
        if failure is not None and not driver.state(now_s).online:
            raise failure
    except DeviceError as error:
        driver.lose(str(error), now_s)
        link_down = isinstance(error, streams.LinkDown)
    echo = line.echoes if isinstance(line, RtuLine) else None
    return Probed(driver.state(now_s), station.reads, station.errors, echo, link_down)


async def probe_serial(
    bus: Bus,
    station: Station[SerialDriver],
    open_stream: streams.OpenStream,
    trace: Trace | None = None,
    listen_s: float = LISTEN_S,
) -> Probed:
    loop = asyncio.get_running_loop()
    poller = SerialPoller(bus, station, open_stream, trace)
    polling = asyncio.create_task(poller.run())
    until_s, most_points = loop.time() + listen_s, 0
    best = station.driver.state(loop.time())
    try:
        while loop.time() < max(until_s, poller.gathering_until_s) and not station.outage.attempts:
            await asyncio.sleep(0.05)
            state = station.driver.state(loop.time())
            points = sum(reading.value is not None for reading in state.readings.values())
            if points and isinstance(station.driver, BankDriver):
                until_s = loop.time()  # All of its points come at once.
            elif points > most_points:
                # A device that is asked may ignore a query, and is given up on only after a second timeout.
                patience_s = SETTLE_S + poller.asks * 2.5 * station.timeout_s
                until_s = loop.time() + (patience_s if points < len(state.readings) else 0)
            if points >= most_points or state.online:
                best, most_points = state, max(points, most_points)
            if state.online and isinstance(station.driver, QueryDriver) and station.driver.complete:
                break
    finally:
        polling.cancel()
        await asyncio.wait([polling])
    return Probed(best, station.reads, station.errors)
