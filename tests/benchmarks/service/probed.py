"""`mebrat run` as a process of its own with the probe in it, and its solver watched from outside."""

import json
import re
import signal
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.processes import controller, eventually

PROGRAM = (sys.executable, "-m", "tests.benchmarks.service.probe")


def everything_on(influx, broker):
    """Settings for `tests.processes.simulator`. The page is on by default."""
    return {
        "control.strategy": "look-ahead",
        "telemetry.influx": {"url": influx.url},
        "telemetry.mqtt": {"host": broker.host, "port": broker.port},
    }


def memory_mb(pid, field):
    return int(re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


class Probed:
    def __init__(self, running):
        self.running, self.pid = running, running.process.pid
        self.notes = {}
        """The probe's, once the process has ended."""

    def mark(self):
        self.running.process.send_signal(signal.SIGUSR1)

    def used(self, first=0):
        """What was used between this mark and the next."""
        before, after = self.notes["marks"][first : first + 2]
        return {name: after[name] - before[name] for name in before.keys() & after.keys()}

    def until(self, condition):
        """Wait for the condition to hold of the live status."""
        eventually(lambda: time.sleep(0.2) or ((status := self.running.status()) and condition(status)))


@contextmanager
def probed(site_file, state_dir, tick_s=0):
    path = site_file.with_name("probe.json")
    with controller(site_file, state_dir, PROGRAM, PROBE_FILE=str(path), PROBE_TICK_S=str(tick_s)) as running:
        running.told("READY=1")
        made = Probed(running)
        yield made
        time.sleep(0.2)  # for the last mark
    made.notes = json.loads(path.read_text())


class SolverWatch(threading.Thread):
    """Looks at a process's children a hundred times a second."""

    def __init__(self, pid):
        super().__init__(daemon=True)
        self._pid, self._ended = pid, threading.Event()
        self.spans_s = {}
        """By process id: when each was first and last seen."""
        self.peak_mb = 0.0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        self.join()

    def run(self):
        while not self._ended.wait(0.01):
            # A thread or a child may end while it is being read.
            with suppress(OSError, TypeError):
                for listing in Path(f"/proc/{self._pid}/task").glob("*/children"):
                    for child in listing.read_text().split():
                        self._look_at(child)

    def _look_at(self, child):
        now_s = time.monotonic()
        self.spans_s.setdefault(child, [now_s, now_s])[1] = now_s
        # Until it has started its own program, a child shows its parent's memory.
        if b"solver_worker" in Path(f"/proc/{child}/cmdline").read_bytes():
            self.peak_mb = max(self.peak_mb, memory_mb(child, "VmHWM"))
