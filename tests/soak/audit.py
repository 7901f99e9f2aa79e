"""The judge of a soak. It watches from outside: at the actuators, at the server, and in the process."""

import asyncio
import gc
import logging
import math
import sys
from collections import Counter, deque
from pathlib import Path
from statistics import median_high, median_low

from controller.control.status import Mode
from controller.devices.protocol import Refused
from controller.telemetry.lines import stamp_ms
from tests.soak.timeline import DAY_S
from tests.soak.world import START_UNIX_S

DRAIN_S = 3600
KILL_LOSS_S = 5
WRITES_IN_FLIGHT_S = 10
MOST_FLASH_WRITES_A_DAY = 48
GROWTH = {"memory blocks": (0, 0.01), "tasks": (1, 0), "open files": (2, 0), "resident MB": (3, 0.05)}
"""Each figure's place in a footprint, and the share by which it may grow."""


class Audit(logging.Handler):
    def __init__(self, world, duration_s):
        super().__init__(logging.WARNING)
        self.world, self.problems, self.counts = world, {}, Counter()
        self.owed = bytearray(int(duration_s) + DRAIN_S + 60)
        """The true seconds for which the server must end up with a sample."""
        self.received = bytearray(len(self.owed))
        self.footprints = []
        self.account = None
        self._controlled_s = self._durable_s = 0.0
        self._unset_since_s = None
        self._commits, self._disk_failed = 0, False
        self._flash_s = {name: deque() for name in world.twins}
        self._watch_actuators()
        for name, twin in world.twins.items():
            if hasattr(twin, "write"):
                self._watch_writes(name, twin)
        world.influx.answer = self._receive

    def problem(self, kind, detail):
        self.problems.setdefault(
            kind, f"at {self.world.now_s():.1f} s, in {sorted(self.world.active)}: {detail}"
        )

    def emit(self, record):
        if record.exc_info or record.name == "asyncio":
            self.problem(f"unhandled: {record.getMessage()[:80]}", self.format(record))

    def _watch_actuators(self):
        site, plant, actuate = self.world.site, self.world.plant, self.world.plant.actuate
        ranges = {"turbine.gate_pct": (0, 100), "pv.limit_pct": (0, 100)}
        for name, part, low in (
            ("ballast", site.ballast, 0),
            ("inverter", site.inverter, -1),
            ("genset", site.genset, 0),
        ):
            if part:
                ranges[f"{name}.setpoint_w"] = (low * part.rated_kw * 1000, part.rated_kw * 1000)

        def checked(control, value):
            low, high = ranges.get(control, (0, 1))
            if value is not None and not low - 1e-3 * high <= value <= high * 1.001:
                self.problem(f"unsafe write to {control}", f"{value} is outside {low} to {high}")
            actuate(control, value)

        plant.actuate = checked

    def _watch_writes(self, name, twin):
        write, flash_s = twin.write, self._flash_s[name]

        def checked(request):
            now_s, flash_writes = self.world.now_s(), twin.flash_writes
            self.counts["writes"] += 1
            if now_s - self._controlled_s > WRITES_IN_FLIGHT_S:
                self.problem("a write while only monitoring", f"{name} {request}")
            try:
                write(request)
            except Refused as refusal:
                self.problem(f"a write that {name} must refuse", f"{request}: {refusal}")
                raise
            flash_s.extend([now_s] * (twin.flash_writes - flash_writes))
            while flash_s and now_s - flash_s[0] > DAY_S:
                flash_s.popleft()
            if len(flash_s) > MOST_FLASH_WRITES_A_DAY:
                self.problem(f"flash worn in {name}", f"{len(flash_s)} writes in a day")

        twin.write = checked

    def _receive(self, lines):
        if refusal := self.world.refusal():
            return refusal
        for line in lines:
            if line.startswith(b"site,") and 0 <= (second := stamp_ms(line) // 1000 - START_UNIX_S) < len(
                self.owed
            ):
                self.received[second] = 1
        if "influxdb loses its replies" in self.world.active:
            raise TimeoutError
        return None

    def on_cycle(self, cycle):
        world, now_s = self.world, self.world.now_s()
        if world.cut_off:
            return
        self.counts["cycles"] += 1
        self.counts["cycles with a critical feeder off"] += not (world.plant.state.feeder_kw["clinic"])
        if cycle.health.missed_cycles:
            self.problem("missed cycles", cycle.health.missed_cycles)
        if cycle.status.mode is not Mode.MONITOR:
            self._controlled_s = now_s
        if world.disk.commits != self._commits:
            self._commits, self._durable_s, world.last_write_s = world.disk.commits, now_s, world.pi.wall_s()
            self._disk_failed = False
        self._disk_failed |= bool(world.disk.fault)
        if cycle.now.clock_set:
            self._unset_since_s = None
        elif self._unset_since_s is None:
            self._unset_since_s = now_s
        # Nobody can know the time of a sample from a clock that was wrong and yet vouched for.
        if not (cycle.now.clock_set and world.pi.error_s):
            self.owed[int(now_s)] = 1

    def on_event(self, event):
        self.counts[f"{event.kind} events"] += 1

    async def run(self):
        pass

    def forgive(self, since_s, reason):
        for second in range(max(0, math.floor(since_s)), int(self.world.now_s()) + 1):
            if self.owed[second] and not self.received[second]:
                self.owed[second] = 0
                self.counts[f"seconds excused: {reason}"] += 1

    def process_ends(self, kind):
        """What this end may cost, by the promises in the manual."""
        now_s = self.world.now_s()
        if kind != "restart":
            self.forgive(now_s - KILL_LOSS_S, "the last 5 s before a kill")
        if self._disk_failed:
            self.forgive(self._durable_s - KILL_LOSS_S, "ended while the disk was failing")
        if kind not in ("restart", "kill") and self._unset_since_s is not None:
            self.forgive(self._unset_since_s, "a boot whose clock was never set")
        if kind == "damaged store":
            self.forgive(0, "unsent in a damaged store")

    def inspect(self, unbroken):
        self.account = account = self.world.service.parts.telemetry.status().account
        if not account.balanced:
            self.problem("telemetry does not add up", account)
        # The store is closed while its disk fails, and samples then wait in memory.
        if unbroken and not self._disk_failed:
            gc.collect()
            files = len(list(Path("/proc/self/fd").iterdir()))
            resident_mb = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6
            self.footprints.append((sys.getallocatedblocks(), len(asyncio.all_tasks()), files, resident_mb))

    def conclude(self):
        account = self.account
        missing = [
            second
            for second, owed in enumerate(self.owed)
            # A sample whose time was put right afterwards may land one second to either side.
            if owed and not any(self.received[max(second - 1, 0) : second + 2])
        ]
        self.counts["seconds owed"], self.counts["seconds missing"] = sum(self.owed), len(missing)
        if len(missing) > account.lost:
            self.problem(
                "telemetry is missing", f"{len(missing)} s from {missing[0]} to {missing[-1]}; {account}"
            )
        if account.waiting > 1000:
            self.problem("the backlog did not drain", account)
        self._judge_growth()

    def _judge_growth(self):
        """The first third is left for caches and histories to fill. Faults make each figure swing."""
        if len(self.footprints) < 6:
            self.problem("too short to judge growth", len(self.footprints))
            return
        for name, (column, allowed_share) in GROWTH.items():
            series = [footprint[column] for footprint in self.footprints]
            third = len(series) // 3
            before, after = median_high(series[third : 2 * third]), median_low(series[-third:])
            self.counts[f"{name}, early"], self.counts[f"{name}, late"] = round(before), round(after)
            # Tasks and files come and go with the uplinks, so their median follows the faults. A leak also
            # lifts them above all that came before.
            beyond_swing = allowed_share > 0 or max(series[-third:]) > max(series[:-third])
            if after > before * (1 + allowed_share) and beyond_swing:
                self.problem(f"growth in {name}", f"from {before} to {after}")
