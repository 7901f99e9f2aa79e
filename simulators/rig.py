"""Plant and controller together in virtual time, joined by the devices' registers."""

import json
from collections.abc import Callable
from typing import Any

from controller.control import core
from controller.control.orders import Order
from controller.control.status import ControlStatus
from controller.devices.guard import Write
from controller.snapshot import Command, Now, Snapshot
from simulators.link import VirtualLink
from simulators.plant.plant import Plant


class Rig:
    """The controller sees the plant only through twins, drivers and the write guard, as it does on a wire."""

    def __init__(
        self, plant: Plant, control: bool = True, on_write: Callable[[Write, float], None] | None = None
    ) -> None:
        self.site, self.plant = plant.filed_site, plant
        self.link = VirtualLink(self.site, plant, on_write, plant.site)
        self.state = core.initial_state(self.site, self.now)
        self.snapshot = Snapshot({})
        self.commands: tuple[Command, ...] = ()
        self.controlling = control
        self._cycles = 0
        self._saved: tuple[Any, Any] = (None, None)

    @property
    def now(self) -> Now:
        return Now(self.plant.now_s, self.plant.local_s)

    @property
    def status(self) -> ControlStatus:
        return self.state.status

    def run_until(self, until_s: float, on_cycle: Callable[["Rig"], None] | None = None) -> None:
        plant, link, period_s = self.plant, self.link, self.site.control.period_s
        while (cycle_s := self._cycles * period_s) < until_s - 1e-9:
            self._cycles += 1
            plant.advance(cycle_s)
            link.tick()
            if self.controlling:
                now = self.now
                self.snapshot = link.snapshot(now.monotonic_s)
                self.state, self.commands = core.step(self.state, self.snapshot, now)
                link.apply(self.commands, now.monotonic_s)
                if why := link.guard.other_writer:
                    self.state = core.give_way(self.state, why)
                elif switches := link.guard.switched_off:
                    self.state = core.leave_off(self.state, switches, now)
            if on_cycle:
                on_cycle(self)
        plant.advance(until_s)

    def obey(self, order: Order) -> str:
        self.state = core.obey(self.state, order, self.now)
        return core.caveat(self.state, order)

    def kill_controller(self) -> None:
        """Only what the service would have had on the card survives."""
        saved = [core.saved_state(self.state, self.now), self.link.guard.saved(self.plant.now_s)]
        self._saved = tuple(json.loads(json.dumps(saved)))
        self.controlling, self.commands = False, ()

    def start_controller(self) -> None:
        self.link.restart(self._saved[1])
        self.state = core.initial_state(self.site, self.now, self._saved[0])
        self.controlling = True
