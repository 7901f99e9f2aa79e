"""The planner beside the `microgrids` package: speed on one core, start-up, scaling and memory."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from controller.site import load_site
from planner.resources.year import build_year
from planner.search.ranking import rank
from planner.simulation.operation import Operation, usable_cores
from tests import ouessant
from tests.support import MEBRAT

ROUNDS = 5


def island():
    folder = Path(os.environ.get("MEBRAT_REFERENCE_DATA", ""), "series")
    if (folder / ouessant.FILE).is_file():
        return "Ouessant", ouessant.measured_island(folder)
    return "a made-up island", ouessant.made_up_island()


def spread(count, largest):
    """Seeded designs, with each size from a tenth of its largest. Turbines come in one size."""
    designs = np.random.default_rng(0).uniform(0.1, 1, (count, len(largest))) * largest
    designs[:, 0] = largest[0]
    designs[:, -1] = designs[:, -1].round()
    return designs


def seconds(work, *arguments, clock=time.process_time):
    start_s = clock()
    work(*arguments)
    return clock() - start_s


def search(operation, designs, jobs=1):
    rank(operation, designs, jobs).summary(top=10)


def beside_the_peer(count):
    """Both run a year and cost it. They take turns, so that a busy machine slows both."""
    name, site = island()
    year = build_year(site)
    operation, designs = Operation(site, year), spread(count, [0, 6000, 0, 1800, 10_000, 5000, 0])
    search(operation, designs[:1])
    peers = [ouessant.peer(year.load_kw, year.pv_kw_per_kw, *design[[1, 4, 3]]) for design in designs[:20]]
    theirs_s = ours_s = 0.0
    for _ in range(ROUNDS):
        theirs_s += sum(seconds(peer.simulate) for peer in peers) / len(peers) / ROUNDS
        ours_s += seconds(search, operation, designs) / count / ROUNDS
    print(
        f"A design-year of {name} on one core: microgrids {1000 * theirs_s:.1f} ms, Mebrat "
        f"{1000 * ours_s:.3f} ms: {theirs_s / ours_s:.0f} times as many (target: 200)"
    )
    return theirs_s / ours_s >= 200


def scaling(count):
    site = load_site("goda-warke")
    operation, designs = (
        Operation(site, build_year(site)),
        spread(10 * count, [170, 300, 0, 150, 2200, 150, 1]),
    )
    few_s = seconds(search, operation, designs[:count])
    many_s = seconds(search, operation, designs)
    few_s = (few_s + seconds(search, operation, designs[:count])) / 2
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"Goda Warke: {count:,} designs in {few_s:.2f} s, ten times as many in {many_s:.1f} s: "
        f"{many_s / few_s:.1f} times as long (target: 11), in {peak_mb:.0f} MB (target: 500)"
    )
    one_s, all_s = (
        seconds(search, operation, designs[:count], n, clock=time.perf_counter) for n in (1, None)
    )
    print(f"On all {usable_cores()} cores: {one_s / all_s:.1f} times as fast as on one")
    return many_s / few_s <= 11 and peak_mb < 500


def start_up():
    def children_s():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def simulate(cache):
        command, environment = (
            [MEBRAT, "plan", "simulate", "goda-warke"],
            os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        subprocess.run(command, env=environment, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as cache:
        first_s, later_s = (seconds(simulate, cache, clock=children_s) for _ in range(2))
    print(f"`mebrat plan simulate`: {first_s:.1f} CPU-s the first time, which compiles; then {later_s:.1f}")


def main():
    quick = "--quick" in sys.argv
    met = [beside_the_peer(500 if quick else 3000), scaling(3000 if quick else 20_000)]
    start_up()
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
