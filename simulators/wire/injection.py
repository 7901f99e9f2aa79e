"""Faults by name, as `mebrat sim --fault` takes them: of a reply, of a device, or of a whole bus."""

import asyncio
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from controller.errors import InputError
from controller.site.devices import Bus
from controller.validation import shown, suggestion
from simulators.wire.faults import Fault
from simulators.wire.serve import Wire
from simulators.wire.simulated_bus import Twin

SILENT = "silent"
MIXED_SHARE = 0.05
GREETING = bytes.fromhex("020000aabbcc")
"""A gateway's MAC address."""

_SECONDS = r"(\d{1,9}(?:\.\d{1,6})?)"
_FORM = re.compile(rf"(.+)=([a-z-]+)(?:@{_SECONDS}(?:-{_SECONDS})?)?", re.ASCII | re.IGNORECASE)
_NOT_ON = {
    "tcp": (Fault.ECHO, Fault.PARTIAL_ECHO),
    "solarman": (Fault.ECHO, Fault.PARTIAL_ECHO),
    "serial": (Fault.ECHO, Fault.PARTIAL_ECHO, Fault.EXCEPTION, Fault.WRONG_UNIT),
}


class Injection(NamedTuple):
    target: str
    """A device or a bus. Where both have this name, the kind tells which."""
    kind: str
    start_s: float = 0
    end_s: float | None = None


def parse_injection(text: str) -> Injection:
    found = _FORM.fullmatch(text.strip())
    if found is None:
        raise InputError(
            f"--fault: {shown(text)} is not a fault. Write it like meter=late or meter=late@10-40."
        )
    injection = Injection(
        found[1], found[2].lower(), float(found[3] or 0), float(found[4]) if found[4] else None
    )
    if injection.end_s is not None and injection.end_s <= injection.start_s:
        raise InputError(f"--fault: {shown(text)} ends before it starts. Give the seconds as @START-END.")
    return injection


class Injector:
    def __init__(self, wire: Wire, twins: Mapping[str, Twin]) -> None:
        self._wire = wire
        self._twins = twins

    def read(self, text: str) -> Injection:
        """Raises InputError unless the text names a fault that can happen at this site."""
        injection = parse_injection(text)
        self._check(injection.target, injection.kind)
        return injection

    def _check(self, target: str, kind: str) -> None:
        kinds = self._device_kinds(target) + self._bus_kinds(target)
        if not kinds:
            cure = suggestion(target, [*self._twins, *self._wire.buses])
            raise InputError(f"--fault: no device or bus is called {shown(target)}. {cure}")
        if kind not in kinds:
            raise InputError(
                f"--fault: {shown(target)} cannot have the fault {shown(kind)}. "
                f"Choose from: {', '.join(kinds)}."
            )

    async def play(self, injection: Injection, say: Callable[[str], None]) -> None:
        """Begin the fault at its time, counted from now, and end it at its time if it has one."""
        target, kind, start_s, end_s = injection
        await asyncio.sleep(start_s)
        await self.switch(target, kind, True)
        say(f"{target}: the fault {kind} begins.")
        if end_s is not None:
            await asyncio.sleep(end_s - start_s)
            await self.switch(target, kind, False)
            say(f"{target}: the fault {kind} ends.")

    async def switch(self, target: str, kind: str, on: bool) -> None:
        self._check(target, kind)
        if kind in self._bus_kinds(target):
            await self._switch_bus(target, kind, on)
        elif kind == SILENT:
            self._wire.silence(target, on)
        elif kind in self._twins[target].FAULTS:
            self._twins[target].set_fault(kind if on else None)
        else:
            self._wire.afflict(target, Fault(kind), on)

    async def _switch_bus(self, name: str, kind: str, on: bool) -> None:
        line = self._wire.buses[name]
        match kind:
            case "mixed":
                line.faults.set_chance(MIXED_SHARE * on)
            case "always-echo":
                line.echo = on or line.bus.echo
            case "always-hang-up":
                line.hangs_up = on
            case "greeting":
                line.greeting = GREETING * on
                for session in list(line.sessions):
                    session.hang_up()
            case "strand" if on:
                self._wire.strand(name)
            case "unplug" if on:
                self._wire.unplug(name)
            case "unplug":
                await self._wire.plug(name)

    def _device_kinds(self, name: str) -> list[str]:
        if name not in self._twins:
            return []
        site = self._wire.site
        impossible = _NOT_ON.get(site.buses[site.devices[name].bus].kind, ())
        return [
            SILENT,
            *(fault.value for fault in Fault if fault not in impossible),
            *self._twins[name].FAULTS,
        ]

    def _bus_kinds(self, name: str) -> list[str]:
        return _kinds_of(self._wire.buses[name].bus) if name in self._wire.buses else []


def _kinds_of(bus: Bus) -> list[str]:
    echoes = ["always-echo"] if bus.kind in ("rtu", "rtu-over-tcp") else []
    return ["mixed", "unplug", *echoes, *(["strand", "always-hang-up", "greeting"] if bus.on_network else [])]
