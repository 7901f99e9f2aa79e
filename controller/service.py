"""One running site: it wires the devices, the pure core and the listeners together, and owns the tasks."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path

from controller.clock import Clock
from controller.control.orders import Order
from controller.control.plan import Plan
from controller.control.sensing.observation import Observation
from controller.cycle import Cycle, Event, Health, Listener, Severity
from controller.devices.fleet import Fleet
from controller.devices.transport import streams
from controller.listeners import Hooks, Parts, name_of
from controller.runtime.metronome import Metronome
from controller.runtime.safe_core import SafeCore
from controller.runtime.saved_state import Sections, StateKeeper, load_sections
from controller.runtime.supervision import QUIET_S, FaultLog, keep_running, stop_tasks
from controller.runtime.system_clock import SystemClock
from controller.runtime.token_bucket import TokenBucket
from controller.secrets import redact
from controller.site import Site
from controller.state_dir import locked

log = logging.getLogger(__name__)

HEAD_START_S = 0.3
"""For the buses, so that the first cycle has readings to take over from."""
LISTENER_PATIENCE_S = 5.0
SAVE_PATIENCE_S = 5.0
_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "critical": logging.ERROR}


class Service:
    """Runs once. A reload makes a new one, and gives it this one's `saved`."""

    def __init__(
        self,
        site: Site,
        state_dir: Path,
        clock: Clock | None = None,
        *,
        watchers: Sequence[Listener] = (),
        make_parts: Callable[[Site, Path, Hooks], Parts] = Parts,
        open_stream: streams.OpenStream = streams.open_stream,
        on_live_cycle: Callable[[float], None] = lambda now_s: None,
        saved: Sections | None = None,
    ) -> None:
        """`watchers` listen besides the parts. `on_live_cycle` follows each cycle that the core survives."""
        self.site, self.state_dir, self.saved = site, state_dir, saved
        self.clock = clock or SystemClock(site.site.utc_offset_h)
        self.latest: Cycle | None = None
        self._listeners: list[Listener] = []
        self.live = asyncio.Event()
        """Set by the first cycle that the core gets through."""
        self._watchers, self._make_parts, self._open_stream = watchers, make_parts, open_stream
        self._on_live_cycle = on_live_cycle
        self._faults = FaultLog(self.report)
        self._keeper = StateKeeper(state_dir, self._sections, self.report)
        self._stop_asked = asyncio.Event()
        self._listening: list[asyncio.Task[None]] = []
        self._cycles = 0
        self._clock_set = True
        self._deciding = True
        self._recoveries = TokenBucket(burst=1, refill_s=QUIET_S)

    async def run(self) -> None:
        """Until `stop` or cancellation. Either way it finishes cleanly, and then the setpoints lapse."""
        with locked(self.state_dir):
            self._assemble()
            start_s = asyncio.get_running_loop().time() + HEAD_START_S
            self.fleet.align(start_s)
            own_tasks = [self._start("polling", self.fleet.run), self._start("saving", self._keeper.run)]
            self._metronome = Metronome(start_s, self.site.control.period_s, self._cycle)
            try:
                await self._stop_asked.wait()
            finally:
                await self._finish(own_tasks)

    def stop(self) -> None:
        self._stop_asked.set()

    def emit(self, event: Event) -> None:
        event = event._replace(text=redact(event.text))
        log.log(_LOG_LEVELS[event.severity], "%s: %s", event.source, event.text)
        for listener in self._listeners:
            try:
                listener.on_event(event)
            except Exception as error:
                self._faults.note(name_of(listener), error, "It has missed an event.")

    def report(self, text: str, severity: Severity = "info") -> None:
        self.emit(Event(self.clock.unix_s(), "service", "service", text, severity))

    def obey(self, order: Order) -> str:
        """Raises InputError if the core refuses it. Returns what the reply must add, if anything."""
        caveat = self._core.obey(order, self.clock.now())
        self._keeper.save_soon()
        return caveat

    async def store_orders(self) -> str:
        """Wait until the orders so far would outlast a power cut. Returns why they would not, or ""."""
        problem = await self._keeper.store()
        return "a fault in the program" if self._core.saved_is_stale else problem

    def adopt_plan(self, plan: Plan) -> None:
        self._core.adopt_plan(plan)

    def _assemble(self) -> None:
        # Listeners cannot be told anything until the clock has been restored.
        complaints: list[tuple[str, Severity]] = []
        saved = self.saved or load_sections(self.state_dir, lambda *complaint: complaints.append(complaint))
        if isinstance(self.clock, SystemClock):
            self.clock.restore(saved.get("clock"), self.state_dir)
        self._keeper.make_room()
        self.fleet = Fleet(
            self.site,
            self.emit,
            open_stream=self._open_stream,
            unix_s=self.clock.unix_s,
            saved=saved.get("guard"),
        )
        hooks = Hooks(
            self.clock,
            self.emit,
            self.obey,
            self.adopt_plan,
            lambda: self._core.state.dispatch,
            self.store_orders,
        )
        self.parts = self._make_parts(self.site, self.state_dir, hooks)
        self._listeners = [*self.parts.listeners, *self._watchers]
        self._core = SafeCore(self.site, self.clock.now(), saved.get("core"), self._faults)
        role = "Controlling" if self.site.control.enabled else "Monitoring, and not controlling,"
        self.report(f"{role} {self.site.site.name or self.site.site.id}.")
        for complaint in complaints:
            self.report(*complaint)

    def _start(self, part: str, run: Callable[[], Awaitable[object]]) -> asyncio.Task[None]:
        return asyncio.create_task(keep_running(part, run, self._faults), name=part)

    def _cycle(self, lateness_s: float) -> None:
        try:
            self._decide_and_tell(lateness_s)
        except Exception as error:
            self._faults.note("the control cycle", error, "Setpoints expire until it recovers.", "critical")
        if not self._listening and not self._stop_asked.is_set():
            self._listening = [self._start(name_of(listener), listener.run) for listener in self._listeners]

    def _decide_and_tell(self, lateness_s: float) -> None:
        now, unix_s = self.clock.now(), self.clock.unix_s()
        snapshot = self.fleet.snapshot(now.monotonic_s)
        modes = self._core.state.modes
        writing = self.site.control.enabled and bool(modes.stopped or modes.locks or not modes.monitor)
        if why := self.fleet.claims.keep(snapshot, writing):
            self._core.give_way(why)
        commands = self._core.step(snapshot, now)
        self.fleet.submit(commands or (), now.monotonic_s)
        if why := self.fleet.guard.other_writer:
            self._core.give_way(why)
        elif switches := self.fleet.guard.switched_off:
            self._core.leave_off(switches, now)
            self._keeper.save_soon()
        self._cycles += 1
        deciding = commands is not None
        if deciding:
            self._on_live_cycle(now.monotonic_s)
            self.live.set()
        self._tell_changes(now.clock_set, deciding)
        for decision in self._core.new_decisions():
            self.emit(Event(unix_s, "decision", decision.subject, decision.reason))

        health = Health(
            cycles=self._cycles,
            missed_cycles=self._metronome.missed,
            cycle_time_s=asyncio.get_running_loop().time() - now.monotonic_s,
            lateness_s=lateness_s,
            devices=self.fleet.counts,
            ineffective_writes=self.fleet.ineffective_writes,
        )
        state = self._core.state
        # After a fault the core's observation is an old one, and must not be recorded as the present.
        observation = state.observation if deciding else Observation()
        self.latest = cycle = Cycle(now, unix_s, snapshot, observation, state.status, health)
        for listener in self._listeners:
            try:
                listener.on_cycle(cycle)
            except Exception as error:
                self._faults.note(name_of(listener), error, "It has missed a cycle; control has not.")

    def _tell_changes(self, clock_set: bool, deciding: bool) -> None:
        if clock_set and not self._clock_set:
            self.report("The clock has been set.")
        elif self._clock_set and not clock_set:
            self.report(
                "The clock is not set, so time goes on from when the controller last ran, and schedules may "
                "be late. Connect the uplink, or set the date by hand.",
                "warning",
            )
        if deciding and not self._deciding and self._recoveries.take(asyncio.get_running_loop().time()):
            self.report("Control has recovered.")
        self._clock_set, self._deciding = clock_set, deciding

    def _sections(self) -> Sections:
        now = self.clock.now()
        sections = {"core": self._core.saved(now), "guard": self.fleet.saved(now.monotonic_s)}
        if isinstance(self.clock, SystemClock):
            sections["clock"] = self.clock.saved()
        return sections

    async def _finish(self, own_tasks: list[asyncio.Task[None]]) -> None:
        self._stop_asked.set()
        self.report("Stopping.")
        self._listeners = []
        try:
            # Control goes on while the listeners flush, so a reload leaves the plant alone for only a moment.
            await stop_tasks(self._listening, LISTENER_PATIENCE_S)
            await self._save()
        finally:
            self._metronome.stop()
            await stop_tasks(own_tasks, LISTENER_PATIENCE_S)
            self.saved = self._sections()

    async def _save(self) -> None:
        try:
            async with asyncio.timeout(SAVE_PATIENCE_S):
                await self._keeper.save(self._sections())
        except TimeoutError:
            log.warning("Gave up waiting for the card: the latest state may not have been saved.")
