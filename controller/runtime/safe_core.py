"""The pure core's state, held so that a fault in the core costs cycles rather than the process."""

from collections.abc import Iterable, Mapping
from typing import Any

from controller.control import core
from controller.control.orders import Order
from controller.control.plan import Plan
from controller.control.status import Decision
from controller.runtime.supervision import FaultLog
from controller.site import Site
from controller.snapshot import Command, Now, Snapshot

FAILURES_BEFORE_REBUILD = 3
CLOCK_PATIENCE_S = 300.0
"""How long schedules wait for the clock to be set. A site with no uplink then goes by the best estimate."""


class SafeCore:
    def __init__(self, site: Site, now: Now, saved: Mapping[str, Any] | None, faults: FaultLog) -> None:
        self._site, self._faults = site, faults
        self._started_s = now.monotonic_s
        self._failures = 0
        self._saved = dict(saved or {})
        self._told = 0
        self.saved_is_stale = False
        """The latest call of `saved` failed, and gave an earlier state."""
        self.state = self._restored(now)

    def step(self, snapshot: Snapshot, now: Now) -> tuple[Command, ...] | None:
        """The commands to hold, or None if the core failed. Nothing is then written, so setpoints lapse."""
        try:
            self.state, commands = core.step(self.state, snapshot, self._for_schedules(now))
        except Exception as error:
            remedy = "Until it recovers, setpoints expire and the hardware continues by itself."
            self._faults.note("control", error, remedy, "critical")
            self._failures += 1
            if self._failures % FAILURES_BEFORE_REBUILD == 0:
                # The state itself may be the cause. What survives a restart is kept: modes, latches, timers.
                self.saved(now)
                self.state, self._told = self._restored(now), 0
            return None
        self._failures = 0
        return commands

    def new_decisions(self) -> list[Decision]:
        decisions = self.state.status.decisions
        if not decisions or decisions[-1].number == self._told:
            return []
        told, self._told = self._told, decisions[-1].number
        return [decision for decision in decisions if decision.number > told]

    def obey(self, order: Order, now: Now) -> str:
        """Returns what the reply must add, if anything."""
        self.state = core.obey(self.state, order, self._for_schedules(now))
        return core.caveat(self.state, order)

    def give_way(self, why: str) -> None:
        self.state = core.give_way(self.state, why)

    def leave_off(self, switches: Iterable[tuple[str, str]], now: Now) -> None:
        self.state = core.leave_off(self.state, switches, now)

    def adopt_plan(self, plan: Plan) -> None:
        self.state = core.adopt_plan(self.state, plan)

    def saved(self, now: Now) -> dict[str, Any]:
        try:
            self._saved = core.saved_state(self.state, self._for_schedules(now))
            self.saved_is_stale = False
        except Exception as error:
            self.saved_is_stale = True
            self._faults.note("saving the control state", error, "The last good one is kept.")
        return self._saved

    def _restored(self, now: Now) -> core.State:
        now = self._for_schedules(now)
        try:
            return core.initial_state(self._site, now, self._saved or None)
        except Exception as error:
            if not self._saved:
                raise
            remedy = "Modes, overrides and timers start afresh: check the mode."
            self._faults.note("restoring the control state", error, remedy, "critical")
            return core.initial_state(self._site, now)

    def _for_schedules(self, now: Now) -> Now:
        if now.clock_set or now.monotonic_s - self._started_s < CLOCK_PATIENCE_S:
            return now
        return now._replace(clock_set=True)
