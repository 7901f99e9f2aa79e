"""Twins of the devices that do more with a write than store it."""

import math
from collections.abc import Mapping
from typing import ClassVar

from controller.devices.profiles.exceptions import with_exceptions
from controller.devices.profiles.schema import Control, Departure, DeviceMap, Point, Profile, Writable
from controller.devices.protocol import ReadRequest, Refused, Reply, WriteRequest
from simulators.devices.mapping import constant
from simulators.devices.register_twin import ILLEGAL_ADDRESS, Habits, RegisterTwin
from simulators.devices.sources import Instruments, Source

DEYE_RESTART_S = 60.0
SMA_WARM_UP_S = 120.0
SMA_LOCK_S = 900.0
SMA_START, SMA_STOP = 1467, 381
_STUDER_RAM = 6000


class DeyeTwin(RegisterTwin):
    """Switched off, it stops charging too. After a trip it starts again by itself."""

    def __init__(
        self,
        profile: Profile,
        layout: DeviceMap,
        instruments: Instruments,
        own: Mapping[str, Source],
        habits: Habits,
    ) -> None:
        takes_off = Departure(
            points={"run": Point(write=Writable(values=(0, 1), persistence="flash"))},
            controls={"inverter.run": Control(point="run", on=1, off=0)},
        )
        self._on, self._tripped_s = True, math.inf
        own = {**own, "run": constant(1)}
        super().__init__(profile, with_exceptions(layout, [takes_off]), instruments, own, habits)

    def tick(self) -> None:
        instruments = self.instruments
        if (
            instruments.state.inverter_phase != "tripped"
            or not self._on
            or "inverter" not in instruments.roles
        ):
            self._tripped_s = math.inf
            return
        self._tripped_s = min(self._tripped_s, now_s := instruments.plant.now_s)
        if now_s - self._tripped_s >= DEYE_RESTART_S:
            self._tripped_s = math.inf
            instruments.actuate("inverter.run", 0.0)
            instruments.actuate("inverter.run", 1.0, after_s=1)

    def _actuate(self, control: str, value: float | None) -> None:
        super()._actuate(control, value)
        if control == "inverter.run" and self._on != bool(value):
            self._on = bool(value)
            if "pv" in self.instruments.roles:
                super()._actuate("pv.limit_pct", None if value else 0.0)


class SunnyIslandTwin(RegisterTwin):
    """It warms the genset up for minutes before it connects it. Any Stop starts a lock time."""

    def __init__(
        self,
        profile: Profile,
        layout: DeviceMap,
        instruments: Instruments,
        own: Mapping[str, Source],
        habits: Habits,
    ) -> None:
        self._asked = False
        self._warm_s, self._locked_until_s = math.inf, -math.inf
        own = {**own, "generator_state": self._generator_state, "generator_command": constant(SMA_STOP)}
        super().__init__(profile, layout, instruments, own, habits)

    def tick(self) -> None:
        now_s = self.instruments.plant.now_s
        if self._asked and now_s >= self._locked_until_s:
            self._asked, self._warm_s = False, now_s + SMA_WARM_UP_S
        if now_s >= self._warm_s:
            self._warm_s = math.inf
            self.instruments.actuate("genset.run", 1.0)

    def _actuate(self, control: str, value: float | None) -> None:
        self._asked = bool(value) and self.instruments.state.genset_phase not in ("warming", "online")
        if not value:
            self._warm_s, self._locked_until_s = math.inf, self.instruments.plant.now_s + SMA_LOCK_S
            super()._actuate(control, value)
        self.tick()

    def _generator_state(self) -> str:
        phase = self.instruments.state.genset_phase
        if phase == "stopped" and self._warm_s < math.inf:
            return "warming up"
        if phase == "stopped":
            return "locked" if self.instruments.plant.now_s < self._locked_until_s else "off"
        states = {"online": "connected", "cooling": "cooling down", "tripped": "locked after a fault"}
        return states.get(phase, "synchronising")


class StuderTwin(RegisterTwin):
    """A setting's copy in RAM cannot be read, and is lost at a restart. Its plain address wears the flash."""

    FAULTS: ClassVar[tuple[str, ...]] = (*RegisterTwin.FAULTS, "restart")

    def read(self, request: ReadRequest) -> Reply:
        if request.address >= _STUDER_RAM:
            raise Refused(ILLEGAL_ADDRESS)
        return super().read(request)

    def write(self, request: WriteRequest) -> None:
        stored = request.address < _STUDER_RAM
        super().write(request._replace(address=request.address + _STUDER_RAM) if stored else request)
        self.flash_writes += stored

    def set_fault(self, kind: str | None) -> None:
        super().set_fault(None if kind == "restart" else kind)
        for control, _ in self._controls if kind == "restart" else ():
            self.instruments.actuate(control, None)


class GenCommTwin(RegisterTwin):
    """It acknowledges any well-formed key, and obeys only those that it lists. A 4520 MKII obeys none."""

    FAULTS: ClassVar[tuple[str, ...]] = (*RegisterTwin.FAULTS, "no-remote-start")

    def set_fault(self, kind: str | None) -> None:
        super().set_fault(kind)
        for name in ("takes_remote_start", "takes_cancel"):
            self._fields[name].source = constant(kind != "no-remote-start")

    def _actuate(self, control: str, value: float | None) -> None:
        if (
            self._fault != "no-remote-start"
            and "4520-mk2" not in self.instruments.site.devices[self.instruments.name].variants
        ):
            super()._actuate(control, value)


TWINS: dict[str, type[RegisterTwin]] = {
    "deye": DeyeTwin,
    "sma-sunny-island": SunnyIslandTwin,
    "studer-xtender": StuderTwin,
    "dse-gencomm": GenCommTwin,
}
