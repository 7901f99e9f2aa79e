"""The real plant on the bench: polled and cross-checked all the time, and written to only on request."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from statistics import fmean
from typing import NamedTuple

from controller.control.crosscheck.onlooker import look_on, onlooker
from controller.control.sensing.observation import Observation
from controller.control.sensing.wiring import channel_control
from controller.devices.fleet import Fleet
from controller.devices.protocol import Target
from controller.devices.transport import streams
from controller.site import Site
from controller.snapshot import Command, Now, Snapshot

PERIOD_S = 0.25
SPAN_PCT = 0.2
_PUT_BACK_S = 15.0
_WRITTEN_S = 2.0
_SAFE_RATIO = 0.05
"""A test ends if the frequency strays this far from where it began."""
_REASON = "Commissioning"


class Sample(NamedTuple):
    at_s: float
    seen: Observation


class Upset(Exception):
    """The plant did not bear a test."""


def mean(samples: Sequence[Sample], read: Callable[[Observation], float | None]) -> float | None:
    values = [value for sample in samples if (value := read(sample.seen)) is not None]
    return fmean(values) if values else None


class Bench:
    def __init__(self, site: Site, open_stream: streams.OpenStream, local_s: Callable[[], float]) -> None:
        self.site, self._local_s = site, local_s
        # The guard still checks each write. The installer's yes stands in for `enabled`.
        control = site.control.model_copy(
            update={"enabled": True, "period_s": min(site.control.period_s, 0.5)}
        )
        self.fleet = Fleet(site.model_copy(update={"control": control}), open_stream=open_stream)
        self.looker, self.snapshot = onlooker(site, SPAN_PCT), Snapshot({})
        self.left: list[str] = []
        """What could not be put back."""
        self._held: dict[tuple[str, str], Command] = {}
        self._pulses: list[Command] = []
        self._lapses_s = 0.0
        self._tick = asyncio.Event()
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def seen(self) -> Observation:
        return self.looker.seen

    @property
    def now_s(self) -> float:
        return asyncio.get_running_loop().time()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        self._tasks = [asyncio.create_task(self.fleet.run()), asyncio.create_task(self._cycle())]
        try:
            yield
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks)

    async def _cycle(self) -> None:
        self.fleet.align(self.now_s + PERIOD_S)
        try:
            while True:
                await asyncio.sleep(PERIOD_S)
                now_s = self.now_s
                self.snapshot = self.fleet.snapshot(now_s)
                self.looker = look_on(self.looker, self.snapshot, Now(now_s, self._local_s()))
                pulses, self._pulses = self._pulses, []
                self.fleet.submit([*self._held.values(), *pulses], now_s)
                self._tick.set()
        finally:
            self._tick.set()

    async def sample(self) -> Sample:
        self._tick.clear()
        if not self._tasks[1].done():
            await self._tick.wait()
        if self._tasks[1].done():
            self._tasks[1].result()  # Raises what ended it.
        return Sample(self.now_s, self.seen)

    async def watch(self, seconds: float, from_hz: float | None = None) -> list[Sample]:
        """With `from_hz`, raises Upset if the bus dies or its frequency strays."""
        samples, end_s = list[Sample](), self.now_s + seconds
        while not samples or self.now_s < end_s:
            samples.append(sample := await self.sample())
            hz = sample.seen.frequency_hz
            if from_hz and sample.seen.energised is False:
                raise Upset("the power failed")
            if from_hz and hz and abs(hz / from_hz - 1) > _SAFE_RATIO:
                raise Upset(f"the frequency went from {from_hz:.1f} to {hz:.1f} Hz")
        return samples

    async def until(self, holds: Callable[[], object], seconds: float) -> bool:
        end_s = self.now_s + seconds
        while not holds() and self.now_s < end_s:
            await self.sample()
        return bool(holds())

    def route(self, owner: str, control: str) -> list[tuple[str, str]]:
        """The devices that take a source's control now, each with its own name for it."""
        wiring = self.looker.wiring
        if wire := wiring.wires.get((owner, control)):
            return [(wire.device or "", channel_control(wire))]
        layout = wiring.layout
        return [
            (name, control)
            for name in wiring.takers.get(control, ())
            if layout and (owner not in layout.sources or layout.speaks_for(name, owner))
        ]

    def switch_value(self, owner: str, control: str, on: bool) -> float:
        """What to write for on or off. A wired control may be inverted."""
        wire = self.looker.wiring.wires.get((owner, control))
        return float(on != bool(wire and wire.inverted))

    def target(self, device: str, control: str) -> Target | None:
        return self.fleet.drivers[device].targets(self.now_s).get(control)

    def standing(self, device: str, control: str) -> float | None:
        """What the device now holds for a control."""
        target = self.target(device, control)
        reading = target and self.fleet.drivers[device].read_back(target.point, self.now_s)
        if not (target and reading and isinstance(reading.value, float)):
            return None
        return reading.value * target.scale if target.on is None else float(reading.value == target.on)

    def pulse(self, device: str, control: str, seconds: float) -> None:
        self._pulses.append(Command(device, control, seconds, _REASON))

    @asynccontextmanager
    async def holding(
        self, back: dict[tuple[str, str], float], what: str
    ) -> AsyncIterator[Callable[[Sequence[float]], None]]:
        """Gives a function that sets these controls. However it ends, they are set to `back`."""

        def hold(values: Sequence[float]) -> None:
            for key, value in zip(back, values, strict=True):
                self._held[key] = Command(*key, value, _REASON)

        try:
            yield hold
        finally:
            try:
                if back.keys() & self._held.keys():
                    hold(list(back.values()))
                    await in_spite_of_ctrl_c(self._see_it_back(back, what))
            finally:
                self.let_go(back)

    def let_go(self, controls: Iterable[tuple[str, str]]) -> None:
        """Stop writing them, and put nothing back."""
        for key in controls:
            if self._held.pop(key, None) and (target := self.target(*key)) and target.watchdog_s:
                self._lapses_s = max(self._lapses_s, self.now_s + target.watchdog_s + _WRITTEN_S)

    async def calm(self) -> None:
        """Wait until the last test's setpoints have lapsed, which would upset the next."""
        if self._lapses_s > self.now_s:
            await self.watch(self._lapses_s - self.now_s)

    async def _see_it_back(self, back: dict[tuple[str, str], float], what: str) -> None:
        def is_back(key: tuple[str, str]) -> bool:
            target, value = self.target(*key), self.standing(*key)
            if target is None or not target.read_back:
                return target is not None and key not in self.fleet.ineffective_writes
            return (
                value is not None
                and abs(value - back[key]) <= 0.02 * abs(back[key]) + target.step * abs(target.scale) / 2
            )

        await self.watch(_WRITTEN_S)
        if not await self.until(lambda: all(map(is_back, back)), _PUT_BACK_S):
            self.left.append(f"{what} could not be put back. See to it by hand.")


async def in_spite_of_ctrl_c(work: Awaitable[object]) -> None:
    """Finish the work first, if the task is cancelled meanwhile."""
    job = asyncio.ensure_future(work)
    try:
        await asyncio.shield(job)
    except asyncio.CancelledError:
        await job
        raise
