"""One side of `bench_speed`. It uses only released names, so that it runs in any release's tree."""

import sys
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from runpy import run_path
from time import process_time

from planner.year import build_year

from controller.site import load_site
from simulators.plant.plant import Plant
from simulators.rig import Rig
from simulators.scenario.definition import load_scenario
from simulators.scenario.virtual import run_scenario

# In the dry season, as the mill stops and the evening peak begins.
START_S = datetime(2026, 2, 15, 16, 30, tzinfo=UTC).timestamp()
DIGESTS = Path(__file__).parents[1] / "simulators/compiled/digests.py"


def main():
    """For each line "site NAME SECONDS" or "scenario NAME 0", prints the CPU seconds that it took.

    For "digest NAME CASES", which the release cannot do, it prints the digest of so many stress cases.
    """
    rigs = {}
    if "_mebrat_records" in sys.modules:
        import_module("simulators.compiled.workers").collect_seldom()
    for line in sys.stdin:
        kind, name, seconds = line.split()
        if kind == "digest":
            print(run_path(DIGESTS)["digest"](name, int(seconds)), flush=True)
            continue
        if kind == "scenario":
            scenario = load_scenario(name)
            year, began_s = build_year(scenario.site), process_time()
            assert run_scenario(scenario, year=year).columns
        else:
            rig = rigs.get(name) or rigs.setdefault(name, Rig(Plant(load_site(name), START_S)))
            began_s = process_time()
            rig.run_until(rig.plant.now_s + float(seconds))
        print(process_time() - began_s, flush=True)


if __name__ == "__main__":
    main()
