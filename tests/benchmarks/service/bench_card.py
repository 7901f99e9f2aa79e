"""Bytes written to the card in a day at Menko Toli, from the whole service on a real disk in virtual time."""

import asyncio
import os
import re
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.listeners import Parts
from controller.lookahead.solver_process import solve_inline
from controller.runtime.offload import inline
from simulators.wire import virtual_time
from tests.controller.harness import running, village
from tests.controller.telemetry.fakes import MemoryBroker, MemoryInflux
from tests.soak.world import SETTINGS

SETTLING_S = 400
"""Until the store has sealed its first block."""
SECTOR_BYTES = 512


def written_bytes(folder):
    """By this process, and by the whole machine to the folder's disk. The second is 0 if it is not known."""
    own = int(re.search(r"\nwrite_bytes: (\d+)", Path("/proc/self/io").read_text())[1])
    device = folder.stat().st_dev
    counts = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    return own, int(counts.read_text().split()[6]) * SECTOR_BYTES if counts.exists() else 0


async def daily_mb(folder, flush_s, duration_s):
    influx = MemoryInflux(keep=False)
    seams = {"offload": inline, "influx_writer": lambda: influx, "mqtt_client": MemoryBroker().connect}
    settings = SETTINGS | {
        "telemetry": SETTINGS["telemetry"] | ({"store": {"flush_s": flush_s}} if flush_s else {})
    }
    async with (
        village(overrides=settings) as live,
        running(live, folder, make_parts=partial(Parts, solve=solve_inline, **seams)),
    ):
        await asyncio.sleep(SETTLING_S)
        os.sync()
        before, received = written_bytes(folder), influx.received
        await asyncio.sleep(duration_s)
        assert influx.received - received >= 0.9 * duration_s, "telemetry did not flow"
        after = written_bytes(folder)
    own_mb, disk_mb = (
        (end - start) * 86_400 / duration_s / 1e6 for start, end in zip(before, after, strict=True)
    )
    return live.site.telemetry.store.flush_s, own_mb, disk_mb


def main(quick):
    for chosen_s in (None,) if quick else (None, 60):
        # /tmp is often in memory, where nothing is counted.
        with TemporaryDirectory(prefix="mebrat-bench-", dir="/var/tmp") as folder:
            flush_s, own_mb, disk_mb = virtual_time.run(
                daily_mb(Path(folder), chosen_s, 600 if quick else 3600)
            )
        if not own_mb:
            print("This kernel or file system does not count what is written to /var/tmp.")
            return 1
        disk = f"; the disk took {disk_mb:.0f} MB, with its journal and other programs" if disk_mb else ""
        print(f"flush_s = {flush_s:g}: Mebrat writes {own_mb:.0f} MB a day{disk}", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
