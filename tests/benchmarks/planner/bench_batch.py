"""`mebrat plan batch` on 100 and on 1,000 villages: CPU time and peak memory."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measured import measured
from tests.benchmarks.targets import Targets

TEMPLATE = """
version = 1
site = { id = "template", utc_offset_h = 3 }
sun.radiation_kwh_m2_day = [5.9, 6.3, 6.1, 4.7, 5.5, 4.3, 3.9, 3.2, 4.1, 5.3, 5.0, 4.8]
demand.profile_kw = [1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 4, 7, 7, 7, 4, 2, 1]

[planning]
households = 100
search = { pv_kw = [10, 15, 20, 30], battery_kwh = [30, 50, 80], genset_kw = [0, 9], max_shortage = 0.02 }
"""


def villages_csv(count):
    """Seeded, and all different. Each hundred has the same spread of sizes, so the work is comparable."""
    rng = np.random.default_rng(0)
    rows = (
        f"V{n},{rng.uniform(6, 13):.4f},{rng.uniform(35, 41):.4f},{20 + 2 * (n % 100)},"
        f"{rng.uniform(120, 700):.0f},{rng.exponential(12):.1f}\n"
        for n in range(count)
    )
    return "name,latitude,longitude,households,radius_m,grid_km\n" + "".join(rows)


def run(folder, count):
    """In one process, so that its peak memory is the whole of it."""
    (table := folder / f"{count}.csv").write_text(villages_csv(count))
    (template := folder / "template.toml").write_text(TEMPLATE)
    found = measured("plan", "batch", table, "--site", template, "--out", folder / str(count), "--jobs", 1)
    print(f"{count:,} villages: {found.cpu_s:.1f} CPU-s, {found.peak_mb:.0f} MB", flush=True)
    return found


def main():
    few, targets = 10 if "--quick" in sys.argv else 100, Targets()
    with tempfile.TemporaryDirectory() as name:
        run(Path(name), 1)  # compiles the kernel, and shows what the start costs
        small, large = run(Path(name), few), run(Path(name), 10 * few)
    targets.at_most("Ten times the villages, in CPU time", large.cpu_s / small.cpu_s, 11, "times")
    targets.at_most("Ten times the villages, in peak memory", large.peak_mb / small.peak_mb, 1.1, "times", 2)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
