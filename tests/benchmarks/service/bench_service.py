"""Menko Toli with everything on: time to the first cycle, CPU, memory, and bytes on the uplink."""

import compileall
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.benchmarks.service.probed import SolverWatch, everything_on, memory_mb, probed
from tests.benchmarks.targets import Targets
from tests.processes import controller, simulator
from tests.servers import InfluxDB, Mosquitto

CLOSEST_SOLVES_S = 300
"""Plans are usually half an hour apart, and this close only while the plant strays from them."""


def first_cycle_s(site_file, state_dir):
    began_s = time.monotonic()
    with controller(site_file, state_dir) as running:
        running.told("READY=1")
        return time.monotonic() - began_s


def keep_the_page_open(running, duration_s):
    """The requests of one browser."""
    began_s = time.monotonic()
    for second in range(duration_s):
        running.get("/api/status")
        if second % 60 == 0:
            running.get("/api/history?hours=24")
        time.sleep(max(0, began_s + second + 1 - time.monotonic()))


def all_is_working(status):
    return status["plan"] and all(
        status["health"]["uplinks"][name]["connected"] for name in ("influx", "mqtt")
    )


def main(quick):
    # As an installation has it, even where Python is told to keep no bytecode.
    compileall.compile_dir(Path(__file__).parents[3] / "controller", quiet=1)
    targets = Targets()
    with (
        TemporaryDirectory(prefix="mebrat-bench-") as name,
        InfluxDB(folder := Path(name)) as influx,
        Mosquitto(folder) as broker,
        simulator(folder, settings=everything_on(influx, broker)) as site_file,
    ):
        starts_s = [first_cycle_s(site_file, folder / "state") for _ in range(1 if quick else 5)]
        with probed(site_file, folder / "state") as run, SolverWatch(run.pid) as solver:
            run.until(all_is_working)
            time.sleep(0 if quick else 12)  # until the first plan has been sent
            run.mark()
            keep_the_page_open(run.running, 20 if quick else 120)
            run.mark()
            own_mb = memory_mb(run.pid, "VmHWM")
    used = run.used()
    own_pct, solve_s = 100 * used["cpu_s"] / used["at_s"], run.notes["children_cpu_s"] / len(solver.spans_s)

    targets.at_most(f"First cycle, median of {len(starts_s)} starts", median(starts_s), 2, "s", 2)
    print(f"CPU of the controller: {own_pct:.2f} % of a core; of each solve: {solve_s:.2f} s")
    with_solves_pct = own_pct + 100 * solve_s / CLOSEST_SOLVES_S
    targets.at_most(f"CPU with a solve every {CLOSEST_SOLVES_S} s", with_solves_pct, 2, "%", 2)
    print(f"Peak resident memory of the controller: {own_mb:.1f} MB; of the solver: {solver.peak_mb:.1f} MB")
    targets.at_most("Both peaks together", own_mb + solver.peak_mb, 110, "MB")
    targets.at_most("Missed cycles", used["missed_cycles"], 0, "", 0)
    for title, server in (("InfluxDB", influx), ("MQTT", broker)):
        daily_mb = used[f"port {server.port}"] / used["at_s"] * 86_400 / 1e6
        print(f"Uplink to {title}, both ways with all headers: {daily_mb:.1f} MB a day")
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
