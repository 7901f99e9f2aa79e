"""How late cycles start at Menko Toli: at rest, and during solves, a backlog's drain and page loads."""

import math
import sys
import time
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.operator.page.assets import read_assets
from controller.site import load_site
from simulators.wire import virtual_time
from tests.benchmarks.service.bench_backlog import DAY_S, fill, record_stretch
from tests.benchmarks.service.probed import SolverWatch, everything_on, probed
from tests.benchmarks.targets import Targets
from tests.controller.harness import MORNING_S
from tests.processes import simulator
from tests.servers import InfluxDB, Mosquitto

TICK_S = 0.0047
"""No whole part of the period, so that ticks fall at every phase of it."""
PAGE_LOADS_PER_S = 1
"""The page refuses more than one chart or report a second."""
SLOW_PATHS = (
    *(f"/api/history?hours={hours}" for hours in (24, 6, 1)),
    *(f"/report.html?period={period}" for period in ("today", "yesterday", "this-month")),
)


def leave_a_backlog(folder, url, days):
    stretch = virtual_time.run(record_stretch(folder / "stretch", MORNING_S))
    start_s = int(time.time()) // 3600 * 3600 - days * DAY_S
    store, _ = fill(folder / "state", [stretch], start_s, days, url)
    return store.buffer.stored.waiting


def load_pages(running, duration_s):
    """Each load is of a browser with an empty cache, and ends in a chart or a report."""
    began_s, slow_paths, assets = time.monotonic(), cycle(SLOW_PATHS), read_assets()
    for number in range(1, PAGE_LOADS_PER_S * duration_s + 1):
        for path in (*assets, "/api/status", next(slow_paths)):
            running.get(path)
        time.sleep(max(0, began_s + number / PAGE_LOADS_PER_S - time.monotonic()))


def span_of(work):
    began_s = time.monotonic()
    work()
    return [(began_s, time.monotonic())]


def within_ms(samples, spans_s):
    return sorted(1000 * late_s for at_s, late_s in samples if any(a <= at_s <= b for a, b in spans_s))


def percentile_99(ordered):
    return ordered[math.ceil(0.99 * len(ordered)) - 1]


def main(quick):
    spans_s, phase_s = {}, 10 if quick else 40
    with TemporaryDirectory(prefix="mebrat-bench-") as name, Mosquitto(folder := Path(name)) as broker:
        influx = InfluxDB(folder)
        backlog = leave_a_backlog(folder, influx.url, 1 if quick else 4)
        settings = everything_on(influx, broker) | {"control.look_ahead.replan_s": 10}
        with (
            simulator(folder, settings=settings) as site_file,
            probed(site_file, folder / "state", TICK_S) as run,
            SolverWatch(run.pid) as solver,
        ):
            run.until(lambda status: status["plan"])
            run.mark()
            with influx:
                run.until(lambda status: status["health"]["uplinks"]["influx"]["connected"])
                spans_s[f"Draining {backlog} samples"] = span_of(
                    lambda: run.until(lambda status: status["health"]["backlog_samples"] < 1000)
                )
                spans_s["Page loads"] = span_of(lambda: load_pages(run.running, phase_s))
                spans_s["At rest"] = span_of(lambda: time.sleep(phase_s))
                run.mark()
        period_s = load_site(site_file).control.period_s
    spans_s[f"{len(solver.spans_s)} solves"] = list(solver.spans_s.values())

    targets, limit_ms = Targets(), 0.02 * 1000 * period_s
    for title, spans in spans_s.items():
        ticks_ms, cycles_ms = (within_ms(run.notes[kind], spans) for kind in ("ticks", "cycles"))
        targets.at_most(
            f"{title}: 99th percentile of {len(ticks_ms)} ticks", percentile_99(ticks_ms), limit_ms, "ms"
        )
        worst_ms = max(cycles_ms, default=0)
        print(f"  worst tick {ticks_ms[-1]:.1f} ms; worst of {len(cycles_ms)} cycles {worst_ms:.1f} ms")
    cycles_ms = within_ms(run.notes["cycles"], [(0, math.inf)])
    targets.at_most(f"All {len(cycles_ms)} cycles: 99th percentile", percentile_99(cycles_ms), limit_ms, "ms")
    targets.at_most("Missed cycles", run.used()["missed_cycles"], 0, "", 0)
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
