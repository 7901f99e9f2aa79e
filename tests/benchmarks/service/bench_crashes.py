"""SIGKILL for the real controller at random moments, and then for both servers, at default settings."""

import sys
import tempfile
from pathlib import Path
from random import Random

from tests.controller.telemetry.store.crashes import crashes


def main():
    kills, outage_s = (3, 5) if "--quick" in sys.argv else (20, 30)
    noise = Random(1)
    with tempfile.TemporaryDirectory() as folder, crashes(Path(folder)) as site:
        worst_s = max(site.kill_controller(after_s=noise.uniform(0, 12)) for _ in range(kills))
        print(f"{kills} kills: the store was sound, and lacked at most the last {worst_s:g} s (target: 5 s)")
        site.kill_servers(outage_s)
        stored, arrived = site.stored_and_arrived()
    print(
        f"Both servers killed for {outage_s} s: {len(stored)} samples stored, {len(arrived)} in InfluxDB, "
        f"{len(set(stored) ^ set(arrived))} in only one of them (target: 0)"
    )
    return 0 if worst_s <= 5 and stored == arrived else 1


if __name__ == "__main__":
    sys.exit(main())
