"""Finding what is on one serial port or one host. It only ever reads."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal

from pydantic import Field

from controller.devices.commissioning.probe import DEVICE_BUSY, probe_serial
from controller.devices.drivers.selection import Match, driver_for, recognise
from controller.devices.polling.station import Outage, Station
from controller.devices.profiles.loading import Profile
from controller.devices.protocol import DeviceError, ReadRequest, Refused, Reply, Request, SerialDriver
from controller.devices.transport import streams
from controller.devices.transport.connect import make_line
from controller.devices.transport.line import Line, NoAnswer, converse
from controller.devices.transport.rtu_line import RtuLine
from controller.signals import Role
from controller.site.base import Section
from controller.site.devices import Bus, Parity

BAUDS = (9600, 115_200, 19_200, 38_400, 2400, 4800, 57_600)
PARITIES: tuple[Parity, ...] = ("N", "E", "O")
LOW_UNITS = range(1, 17)
LIKELIEST_UNITS = (1, 2, 10)
KNOCK = ReadRequest("holding", 0, 2)
"""Any answer to it, a refusal included, shows that a unit is there."""
LEAST_FIT = 0.2
_GATEWAY_SAYS_ABSENT = (4, 10)
_LISTEN_S = 2.5
_RATES_OF_NO_REAL_LINE = 4


class FoundDevice(Section):
    bus: Bus
    unit: int = Field(ge=0, le=255)
    profile: str | None
    """The likeliest one, if any fits."""
    confidence: float = 0
    roles: tuple[Role, ...] = ()
    detail: str = ""
    other_profiles: tuple[str, ...] = ()


class ScanReport(Section):
    """What `mebrat scan --json` prints and `mebrat init --from` reads."""

    version: Literal[1]
    devices: tuple[FoundDevice, ...] = Field(max_length=1024)
    notes: tuple[str, ...] = ()


class Scanner:
    """`progress` is told what is being tried, the steps done, and the steps known so far."""

    def __init__(
        self,
        profiles: Sequence[Profile],
        units: Sequence[int] = (),
        timeout_s: float = 0.3,
        open_stream: streams.OpenStream = streams.open_stream,
        progress: Callable[[str, int, int], None] = lambda doing, done, total: None,
    ) -> None:
        self._profiles = profiles
        self._units = units
        self._timeout_s = timeout_s
        self._open_stream = open_stream
        self._progress = progress
        self._done = self._total = 0
        self._notes: list[str] = []
        self._garbled: dict[str, None] = {}

    async def scan_port(
        self, port: Bus, bauds: Sequence[int] = BAUDS, parities: Sequence[Parity] = PARITIES
    ) -> ScanReport:
        """The likeliest units at every setting first, and every unit only where something answered."""
        units = self._units or self._usual_units("rtu")
        first = [unit for unit in LIKELIEST_UNITS if unit in units] or list(units[:3])
        settings = [[_changed(port, baud=baud, parity=parity) for baud in bauds] for parity in parities]
        found: list[FoundDevice] = []
        for buses in settings:
            answering = await self._answering(buses, first)
            if len(answering) == len(buses) >= _RATES_OF_NO_REAL_LINE:
                self._notes.append("The port answers at every baud rate, so it is virtual. Any rate will do.")
                return self._report(self._at_usual_rate(await self._sweep(buses[:1], units)))
            found = await self._sweep(answering, units)
            if not found and buses[0].parity == "N":
                found = await self._listen(port, bauds)
            if found:
                break
        for buses in settings:
            found = found or await self._sweep(buses, [unit for unit in units if unit not in first])
        if len({device.bus.baud for device in found}) > 1:
            self._notes.append(
                "The devices are set to different baud rates. Set all on one line to the same."
            )
        if not found:
            rates = "" if set(BAUDS) <= set(bauds) else "leave out --baud, "
            self._notes.append(f"Nothing answered. Check power, swap A and B, {rates}or try --units 1-247.")
        return self._report(found)

    async def scan_host(self, host: Bus, kinds: Sequence[str] = ("tcp", "rtu-over-tcp")) -> ScanReport:
        units = self._units or [*self._usual_units("tcp"), 255]
        buses = [_changed(host, kind=kind) for kind in kinds]
        found: list[FoundDevice] = []
        for bus in buses:
            if await self._answering([bus], units[:1]):
                buses = [bus]
                break
        for bus in buses:
            found = found or await self._sweep([bus], units)
        if not found:
            self._notes.append("Nothing answered. Check that Modbus is turned on, or try --units 0-255.")
        return self._report(found)

    def _at_usual_rate(self, found: Sequence[FoundDevice]) -> list[FoundDevice]:
        rates = [p.link.baud for device in found for p in self._profiles if p.name == device.profile]
        return [d.model_copy(update={"bus": _changed(d.bus, baud=rates[0])}) if rates else d for d in found]

    def _usual_units(self, kind: str) -> list[int]:
        links = [profile.link for profile in self._profiles if kind in profile.link.kinds]
        return sorted({*LOW_UNITS, *(unit for link in links for unit in (link.unit, *link.other_units))})

    async def _answering(self, buses: Sequence[Bus], units: Sequence[int]) -> list[Bus]:
        self._total += len(buses) * len(units)
        answering = []
        for bus in buses:
            with self._line(bus) as line:
                for index, unit in enumerate(units):
                    if await self._knock(line, unit) is not None:
                        self._total -= len(units) - index - 1
                        answering.append(bus)
                        break
        return answering

    async def _sweep(self, buses: Sequence[Bus], units: Sequence[int]) -> list[FoundDevice]:
        self._total += len(buses) * len(units)
        found = []
        for bus in buses:
            with self._line(bus) as line:
                knocks = {unit: await self._knock(line, unit) for unit in units}
                present = [unit for unit, knock in knocks.items() if knock is not None]
                unlikely_ids_tried = not self._units or len(units) > 100
                if bus.on_network and unlikely_ids_tried and set(knocks.values()) == {"present"}:
                    self._notes.append("The host answers to every unit id, so it is taken to be one device.")
                    present = present[:1]
                self._total += len(present)
                for unit in present:
                    device = await self._identify(line, unit)
                    if device.profile or knocks[unit] == "present":
                        found.append(device)
        return found

    async def _knock(self, line: Line, unit: int) -> Literal["present", "perhaps"] | None:
        self._step(f"{line.bus.description}, unit {unit}")
        for _ in range(2):
            try:
                await line.transact(unit, KNOCK, self._timeout_s)
            except Refused as refusal:
                # A host of many units gives the same refusal for an absent unit as for absent registers.
                return (
                    "perhaps" if line.bus.on_network and refusal.code in _GATEWAY_SAYS_ABSENT else "present"
                )
            except NoAnswer:
                if not line.heard_noise:
                    return None
            else:
                return "present"
        self._garbled[line.bus.description] = None
        return None

    async def _identify(self, line: Line, unit: int) -> FoundDevice:
        self._step(f"{line.bus.description}, identifying unit {unit}")
        matches: list[Match] = []
        for profile in self._profiles:
            if profile.serial or line.bus.kind not in profile.link.kinds:
                continue
            match = await converse(recognise(profile), partial(self._read, line, unit, profile))
            if match and match.score >= LEAST_FIT:
                matches.append(match)
        matches.sort(key=lambda match: -match.score)
        bus = _changed(line.bus, echo=True) if isinstance(line, RtuLine) and line.echoes else line.bus
        if not matches:
            return FoundDevice(bus=bus, unit=unit, profile=None)
        others = [match.profile.name for match in matches[1:] if match.score >= 0.7 * matches[0].score]
        return _found(bus, unit, matches[0], others)

    async def _read(self, line: Line, unit: int, profile: Profile, request: Request) -> Reply:
        if not isinstance(request, ReadRequest):
            raise DeviceError("a scan only reads")
        timeout_s = max(self._timeout_s, profile.link.timeout_s)
        try:
            return await line.transact(unit, request, timeout_s)
        except (NoAnswer, Refused) as error:
            # Trying every profile takes hundreds of requests, so a gap is kept only once it seems needed.
            hasty = isinstance(error, NoAnswer) and line.gaps_s.get(unit, 0) < profile.link.gap_s
            if hasty:
                line.gaps_s[unit] = profile.link.gap_s
            elif not (error.code == DEVICE_BUSY if isinstance(error, Refused) else line.heard_noise):
                raise
        return await line.transact(unit, request, timeout_s)

    async def _listen(self, port: Bus, bauds: Sequence[int]) -> list[FoundDevice]:
        profiles = [profile for profile in self._profiles if profile.serial and profile.link.baud in bauds]
        self._total += len(profiles)
        for profile in profiles:
            bus = _changed(port, kind="serial", baud=profile.link.baud)
            self._step(f"{bus.description}, {profile.name}")
            driver = driver_for(profile)
            assert isinstance(driver, SerialDriver)
            station: Station[SerialDriver] = Station("", driver, 1, 0, 0, Outage("", lambda *event: None))
            if (await probe_serial(bus, station, self._open_stream, listen_s=_LISTEN_S)).state.online:
                return [_found(bus, 1, Match(profile, 1.0, driver.roles, ""))]
        return []

    def _line(self, bus: Bus) -> contextlib.closing[Line]:
        return contextlib.closing(make_line(bus, self._open_stream))

    def _step(self, doing: str) -> None:
        self._progress(doing, self._done, self._total)
        self._done += 1

    def _report(self, found: Sequence[FoundDevice]) -> ScanReport:
        heard = {device.bus.description for device in found if device.bus.kind != "serial"}
        garbled = [setting for setting in self._garbled if not found or setting in heard]
        if garbled:
            self._notes.append(
                f"Garbled replies came at {'; '.join(garbled[:4])}. "
                "Two devices may share a unit id, or another master may be on the line."
            )
        return ScanReport(version=1, devices=tuple(found), notes=tuple(self._notes))


def _changed(bus: Bus, **changes: object) -> Bus:
    return bus.model_copy(update=changes)


def _found(bus: Bus, unit: int, match: Match, others: Iterable[str] = ()) -> FoundDevice:
    facts = {"profile": match.profile.name, "confidence": match.score, "roles": match.roles}
    return FoundDevice.model_validate(
        {"bus": bus, "unit": unit, **facts, "detail": match.detail, "other_profiles": tuple(others)}
    )
