"""Finding what is on one serial port or one host. It only ever reads."""

import asyncio
import contextlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal

from pydantic import Field

from controller.devices.commissioning.host_traits import HostTraits
from controller.devices.commissioning.probe import DEVICE_BUSY, probe_serial
from controller.devices.drivers.batteries.driver import DIALECTS
from controller.devices.drivers.selection import Match, driver_for, recognise
from controller.devices.polling.station import Outage, Station
from controller.devices.profiles.loading import Profile
from controller.devices.protocol import DeviceError, ReadRequest, Refused, Reply, Request, SerialDriver
from controller.devices.transport import streams
from controller.devices.transport.connect import make_line
from controller.devices.transport.line import Line, NoAnswer, TargetSilent, converse
from controller.devices.transport.rtu_line import RtuLine
from controller.devices.transport.solarman_line import SolarmanLine
from controller.devices.transport.tcp_line import TcpLine
from controller.site.base import Section
from controller.site.devices import Bus, Parity

BAUDS = (9600, 115_200, 19_200, 38_400, 2400, 4800, 57_600)
PARITIES: tuple[Parity, ...] = ("N", "E", "O")
LOW_UNITS = range(1, 17)
ALL_UNITS = range(248)
GATEWAY_TIMEOUT_S = 3.0
LIKELIEST_UNITS = (1, 2, 10)
KNOCK = ReadRequest("holding", 0, 2)
"""Any answer to it, a refusal included, shows that a unit is there."""
LEAST_FIT = 0.2
_GATEWAY_SAYS_ABSENT = (4, 10)
_LISTEN_S = 2.5
_UNLIKELY_UNIT = 213
_RATES_OF_NO_REAL_LINE = 4


class FoundDevice(Section):
    bus: Bus
    unit: int = Field(ge=0, le=255)
    profile: str | None
    """The likeliest one, if any fits."""
    confidence: float = 0
    roles: tuple[str, ...] = ()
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
        self._host = HostTraits()
        self._of_doubtful = profiles
        """The profiles to try on a unit that a gateway may be answering for."""

    async def scan_port(
        self, port: Bus, bauds: Sequence[int] = BAUDS, parities: Sequence[Parity] = PARITIES
    ) -> ScanReport:
        """The likeliest units at every setting first, and every unit only where something answered."""
        if port.is_hid:
            heard = await self._listen(port, bauds)
            self._notes += [] if heard else ["No Voltronic inverter answered on this USB HID device."]
            return self._report(heard)
        units = self._units or self._usual_units("rtu")
        first = [unit for unit in LIKELIEST_UNITS if unit in units] or list(units[:3])
        settings = [[_changed(port, baud=baud, parity=parity) for baud in bauds] for parity in parities]
        found: list[FoundDevice] = []
        for buses in settings:
            answering = await self._answering(buses, first)
            if len(answering) == len(buses) >= _RATES_OF_NO_REAL_LINE:
                self._notes.append(
                    "The port answers at every baud rate, so it is virtual. You can use any rate."
                )
                return self._report(self._at_usual_rate(await self._sweep(buses[:1], units)))
            found = await self._sweep(answering, units)
            if not any(device.profile for device in found) and buses[0].parity == "N":
                # A JK-PB answers Modbus, but its addresses fit no register map.
                found = await self._listen(port, bauds, only="jk-pb" if found else None) or found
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
        """The usual units first. Behind a gateway that is quick to say "absent", all the others too."""
        units = self._units or [*self._usual_units("tcp"), 255]
        buses, traits = await self._likely_kinds(host, kinds, units[0]), self._host
        if buses[0].kind == "solarman" and not self._units:
            units = units[:3]  # It has one inverter, and takes seconds to give up on any other unit.
        found: list[FoundDevice] = []
        for bus in buses:
            found = found or await self._sweep([bus], units)
            if traits.was_late and not traits.slow:
                traits.slow, self._timeout_s = True, max(self._timeout_s, GATEWAY_TIMEOUT_S)
                found = await self._sweep([bus], units)
        if not self._units and buses[0].kind == "tcp" and traits.says_absent and not traits.slow:
            # Trying every profile on every unit that may not be there would take too long.
            names = {device.profile for device in found}
            self._of_doubtful = [p for p in self._profiles if p.name in names and "rtu" not in p.link.kinds]
            found += await self._sweep(buses[:1], [unit for unit in ALL_UNITS if unit not in units])
        self._notes += traits.advice(buses[0].kind, bool(found), all_tried=bool(self._units))
        return self._report(found)

    async def _likely_kinds(self, host: Bus, kinds: Sequence[str], unit: int) -> list[Bus]:
        """The one way of framing that the host answers to, or else all of them."""
        buses = [_changed(host, kind=kind) for kind in kinds]
        for bus in buses:
            if bus.kind == "tcp":
                await self._time_gateway(bus)
            if self._host.is_gateway or await self._answering([bus], [unit]):
                return [bus]
            if self._host.is_a_stick:
                self._notes.append("The host is a Solarman logging stick.")
                return [_changed(host, kind="solarman")]
        return buses

    async def _time_gateway(self, bus: Bus) -> None:
        """A gateway serves nothing while it waits for an absent unit, so the scan must wait longer."""
        clock = asyncio.get_running_loop().time
        began_s = clock()
        with self._line(bus) as line:
            try:
                await line.transact(_UNLIKELY_UNIT, KNOCK, max(self._timeout_s, GATEWAY_TIMEOUT_S))
            except streams.LinkDown:
                raise
            except DeviceError as error:
                if not isinstance(error, Refused | TargetSilent):
                    return
                self._host.is_gateway = isinstance(error, TargetSilent)
                if (wait_s := 1.5 * (clock() - began_s)) > self._timeout_s:
                    self._host.slow, self._timeout_s = True, wait_s

    def _at_usual_rate(self, found: Sequence[FoundDevice]) -> list[FoundDevice]:
        rates = [p.link.baud for device in found for p in self._profiles if p.name == device.profile]
        return [d.model_copy(update={"bus": _changed(d.bus, baud=rates[0])}) if rates else d for d in found]

    def _usual_units(self, kind: str) -> list[int]:
        links = [profile.link for profile in self._profiles if kind in profile.link.kinds]
        units = {*LOW_UNITS, *(unit for link in links for unit in (link.unit, *link.other_units))}
        return sorted(units, key=lambda unit: unit or 256)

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
                    found += await self._among_all_units(line, present)
                    continue
                self._total += len(present)
                for unit in present:
                    device = await self._identify(line, unit, knocks[unit] == "perhaps")
                    if device.profile or knocks[unit] == "present":
                        found.append(device)
        return found

    async def _among_all_units(self, line: Line, units: Sequence[int]) -> list[FoundDevice]:
        """One device that ignores the unit id, or a gateway that answers for absent units."""
        self._total += 2
        ends = [await self._identify(line, unit) for unit in (units[0], units[len(units) // 2])]
        if not ends[0].profile or ends[0].profile != ends[1].profile:
            self._total += len(units)
            if known := [device for unit in units if (device := await self._identify(line, unit)).profile]:
                return known
        self._notes.append("The host answers to every unit id, so it is taken to be one device.")
        return ends[:1]

    async def _knock(self, line: Line, unit: int) -> Literal["present", "perhaps"] | None:
        self._step(f"{line.bus.description}, unit {unit}")
        for _ in range(2):
            try:
                await line.transact(unit, KNOCK, self._timeout_s)
            except Refused as refusal:
                # A host of many units gives the same refusal for an absent unit as for absent registers.
                doubtful = line.bus.on_network and refusal.code in _GATEWAY_SAYS_ABSENT
                self._host.says_absent |= doubtful
                return "perhaps" if doubtful else "present"
            except NoAnswer as silence:
                self._host.is_a_stick |= line.met_solarman
                self._host.was_late |= isinstance(line, TcpLine) and line.late_replies > 0
                self._host.says_absent |= isinstance(silence, TargetSilent)
                if not line.heard_noise or line.met_solarman or self._host.was_late:
                    return None
            else:
                return "present"
        self._garbled[line.bus.description] = None
        return None

    async def _identify(self, line: Line, unit: int, doubtful: bool = False) -> FoundDevice:
        self._step(f"{line.bus.description}, identifying unit {unit}")
        matches: list[Match] = []
        for profile in self._of_doubtful if doubtful else self._profiles:
            kind = "rtu" if line.bus.kind == "solarman" else line.bus.kind
            if profile.serial or kind not in profile.link.kinds:
                continue
            match = await converse(recognise(profile), partial(self._read, line, unit, profile))
            if match and match.score >= LEAST_FIT:
                matches.append(match)
        matches.sort(key=lambda match: -match.score)
        bus = _changed(line.bus, echo=True) if isinstance(line, RtuLine) and line.echoes else line.bus
        if isinstance(line, SolarmanLine) and line.serial:
            bus = _changed(bus, logger_serial=line.serial)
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

    async def _listen(self, port: Bus, bauds: Sequence[int], only: str | None = None) -> list[FoundDevice]:
        """Try each plain serial protocol at each of its rates."""
        serial = [
            profile for profile in self._profiles if profile.serial and only in (None, profile.protocol)
        ]
        if port.is_hid:
            tries = [(profile, profile.link.baud) for profile in serial if profile.protocol.startswith("pi")]
        else:
            tries = [
                (p, baud) for p in serial for baud in (p.link.baud, *p.link.other_bauds) if baud in bauds
            ]
        # Batteries take longest to rule out.
        tries.sort(key=lambda pair: pair[0].protocol in DIALECTS)
        self._total += len(tries)
        for profile, baud in tries:
            bus = _changed(port, kind="serial", baud=baud)
            self._step(f"{bus.description}, {profile.name}")
            driver = driver_for(profile)
            assert isinstance(driver, SerialDriver)
            outage = Outage("", lambda *event: None)
            station: Station[SerialDriver] = Station("", driver, 1, 0, profile.link.gap_s, outage)
            state = (await probe_serial(bus, station, self._open_stream, listen_s=_LISTEN_S)).state
            if state.online:
                packs = state.readings["packs"].value if "packs" in state.readings else None
                detail = f"{packs:g} packs" if isinstance(packs, float) and packs > 1 else ""
                return [_found(bus, profile.link.unit, Match(profile, 1.0, driver.roles, detail))]
            if port.is_hid and state.problem.startswith("cannot open"):
                raise streams.LinkDown(state.problem)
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
