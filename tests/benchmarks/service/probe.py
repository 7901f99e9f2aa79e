"""`mebrat`, with one more listener. It keeps notes in memory, and leaves them in $PROBE_FILE at the end.

SIGUSR1 notes what the process has used so far. $PROBE_TICK_S starts a timer that samples the loop's lateness
more often than cycles do. Nothing heavy is imported here that the controller does not import itself.
"""

import asyncio
import json
import os
import resource
import signal
import socket
import struct
import time
from contextlib import suppress
from pathlib import Path

from controller.cli.main import main
from controller.listeners import Parts
from controller.runtime.metronome import Metronome

_TCP_COUNTS = struct.Struct("120xQQII")
"""Of `struct tcp_info`: bytes acknowledged and received, and segments out and in."""
_IP_AND_TCP_HEADER_BYTES = 52


def wire_bytes(connection):
    """Both ways and with packet headers."""
    info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_COUNTS.size)
    sent, received, *segments = _TCP_COUNTS.unpack(info)
    return sent + received + sum(segments) * _IP_AND_TCP_HEADER_BYTES


def wire_bytes_by_port():
    """On the connections that are open now."""
    found = {}
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if str(link.readlink()).startswith("socket:"):
                with socket.socket(fileno=os.dup(int(link.name))) as connection:
                    total, port = wire_bytes(connection), connection.getpeername()[1]
                    found[port] = found.get(port, 0) + total
    return found


class Probe:
    def __init__(self):
        self.notes = {"cycles": [], "ticks": [], "marks": []}
        self._cycle = None

    def on_cycle(self, cycle):
        self._cycle = cycle
        self.notes["cycles"].append((cycle.now.monotonic_s, cycle.health.lateness_s))

    def on_event(self, event):
        pass

    async def run(self):
        loop, ticks = asyncio.get_running_loop(), self.notes["ticks"]
        loop.add_signal_handler(signal.SIGUSR1, self._mark)
        if tick_s := float(os.environ.get("PROBE_TICK_S", 0)):
            # A stall counts once for each tick that it swallows, as it could have met a cycle at any of them.
            def tick(late_s):
                swallowed = range(int(late_s // tick_s) + 1)
                ticks.extend((loop.time(), late_s - number * tick_s) for number in swallowed)

            Metronome(loop.time(), tick_s, tick)

    def _mark(self):
        health = self._cycle.health
        mark = {
            "at_s": time.monotonic(),
            "cpu_s": time.process_time(),
            "missed_cycles": health.missed_cycles,
            "transactions": sum(count.reads + count.writes for count in health.devices.values()),
            "errors": sum(count.errors for count in health.devices.values()),
        }
        self.notes["marks"].append(mark | {f"port {port}": n for port, n in wire_bytes_by_port().items()})


if __name__ == "__main__":
    probe, assemble = Probe(), Parts.__init__

    def assemble_with_probe(parts, *arguments, **options):
        assemble(parts, *arguments, **options)
        parts.listeners.append(probe)

    Parts.__init__ = assemble_with_probe
    try:
        main()
    finally:
        probe.notes["children_cpu_s"] = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        Path(os.environ["PROBE_FILE"]).write_text(json.dumps(probe.notes))
