"""The whole service through a timeline of faults, in virtual time. Each boot is a new event loop."""

import asyncio
import logging
import shutil
from collections import deque
from functools import partial
from random import Random
from unittest import mock

from controller.listeners import Parts
from controller.lookahead.solver_process import solve_inline
from controller.runtime.offload import inline
from controller.runtime.system_clock import SystemClock
from controller.service import Service
from controller.telemetry.store.database import STORE_NAME
from simulators.live import host
from simulators.wire import virtual_time
from tests.soak.audit import DRAIN_S, Audit
from tests.soak.timeline import timeline
from tests.soak.world import BOOT_S, World, log

INSPECTIONS = 168


class Soak:
    def __init__(
        self,
        site_name,
        seed,
        duration_s,
        folder,
        inspections=INSPECTIONS,
        density=1,
        progress=lambda soak: None,
    ):
        self.world = World(site_name, seed)
        self.audit = Audit(self.world, duration_s)
        self.duration_s, self.state_dir = duration_s, folder / "state"
        self._inspection_s, self._progress = duration_s / inspections, progress
        faults, restarts = timeline(seed, duration_s, density)
        self._restarts = deque(restarts)
        self._edges = deque(
            sorted([(e.start_s, True, e) for e in faults] + [(e.end_s, False, e) for e in faults])
        )
        self._back_s = 0.0

    def run(self):
        logging.getLogger().addHandler(self.audit)
        try:
            with mock.patch("os.fsync", self.world.fsync):
                while virtual_time.run(self._one_boot(), self.world.pi.uptime_s(), thread_patience_s=300):
                    pass
        finally:
            logging.getLogger().removeHandler(self.audit)
        self.audit.conclude()
        return self.audit

    async def _one_boot(self):
        """Whether there is to be another."""
        world, loop = self.world, asyncio.get_running_loop()
        offset_s = world.now_s() - loop.time()
        world.plant.advance(world.now_s())
        world.now_s = lambda: loop.time() + offset_s
        world.broker.incoming = asyncio.Queue()
        async with host(world.plant, in_memory=True, twins=world.twins, seed=world.pi.boots) as live:
            world.wire = live.wire
            for episode in world.active.values():
                await world.turn_on_the_wire(episode, True)
            async with asyncio.TaskGroup() as tasks:
                mischief = tasks.create_task(self._make_mischief())
                cut = await self._processes()
                mischief.cancel()
        ended_s = world.now_s()
        world.now_s = lambda: ended_s
        if cut:
            world.pi.boot(cut.end_s - BOOT_S, Random(cut.seed).choice((0, world.last_write_s - 1800)))
        return cut is not None

    async def _make_mischief(self):
        while self._edges:
            await self._until(self._edges[0][0])
            _, on, episode = self._edges.popleft()
            self.audit.counts["faults"] += on
            await self.world.turn(episode, on)

    async def _until(self, time_s):
        await asyncio.sleep(time_s - self.world.now_s())

    async def _processes(self):
        """Run one controller after another. Returns the power cut that ends this boot, if one does."""
        world = self.world
        while True:
            await self._until(self._back_s)
            service = self._new_service()
            task = asyncio.create_task(service.run())
            await asyncio.wait(
                [task, asyncio.create_task(service.live.wait())], return_when="FIRST_COMPLETED"
            )
            if task.done():
                task.result()
            world.service = service
            ending = self._restarts.popleft() if self._restarts else None
            await self._watch(ending.start_s if ending else self.duration_s, unbroken=ending is None)
            if ending is None:
                await self._drain()
                service.stop()
                await task
                return None
            await self._end(ending, task)
            if ending.kind not in ("restart", "kill"):
                return ending

    def _new_service(self):
        world = self.world
        parts = partial(
            Parts,
            solve=solve_inline,
            offload=inline,
            connect=world.disk.connect,
            influx_writer=lambda: world.influx,
            mqtt_client=world.broker.connect,
        )
        clock = SystemClock(world.site.site.utc_offset_h, world.pi)
        return Service(
            world.site,
            self.state_dir,
            clock,
            watchers=[self.audit],
            make_parts=parts,
            open_stream=world.wire.open_stream,
        )

    async def _watch(self, end_s, unbroken):
        while (left_s := end_s - self.world.now_s()) > 1e-3:
            await asyncio.sleep(min(left_s, self._inspection_s))
            self.audit.inspect(unbroken)
            self._progress(self)

    async def _drain(self):
        for _ in range(DRAIN_S // 30):
            await asyncio.sleep(30)
            self.audit.inspect(unbroken=False)
            if self.audit.account.waiting < 100:
                break
        self.audit.forgive(self.world.now_s() - 30, "not yet due at the end")

    async def _end(self, ending, task):
        world, service, frozen = self.world, self.world.service, self.state_dir.with_name("frozen")
        log.info("[%s]", ending.kind)
        self.audit.counts["restarts"] += 1
        self.audit.process_ends(ending.kind)
        world.service, world.cut_off, self._back_s = None, ending.kind != "restart", ending.end_s
        world.connect_servers()
        if world.cut_off:
            # A kill leaves the files as they are at this instant. Whatever follows is thrown away.
            shutil.copytree(self.state_dir, frozen, ignore=shutil.ignore_patterns("*.new", "*.tmp"))
        service.stop()
        await task
        if world.cut_off:
            shutil.rmtree(self.state_dir)
            frozen.rename(self.state_dir)
        world.cut_off = False
        world.connect_servers()
        if name := {"damaged state": "state.json", "damaged store": STORE_NAME}.get(ending.kind):
            _damage(self.state_dir / name, Random(ending.seed))


def _damage(path, random):
    if path.exists():
        size = path.stat().st_size
        with path.open("r+b") as file:
            file.seek(random.randrange(size + 1) // 4096 * 4096)
            file.write(random.randbytes(min(size, 8192)))
