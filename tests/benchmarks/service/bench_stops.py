"""SIGKILL at random moments around a stop or a lock, with the disk healthy and full: is one ever lost?"""

import sys
import tempfile

from tests.benchmarks.targets import Targets
from tests.controller.runtime.kills import can_mount, kill_around_stops


def main():
    targets = Targets()
    filesystem = "ext4" if can_mount("ext4") else "tmpfs"
    for disk, usual_kills in (("healthy", 60), ("full", 30)):
        kills = 4 if "--quick" in sys.argv else usual_kills
        with tempfile.TemporaryDirectory() as folder:
            counts = kill_around_stops(folder, filesystem, [disk] * kills, ("stop", "lock"))
        print(f"{kills} kills on {filesystem}, {disk}: {dict(counts)}")
        targets.at_least("  Confirmed", counts["confirmed"], kills // 2, "orders", 0)
        targets.at_most("  Confirmed and lost", counts["lost"], 0, "orders", 0)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
