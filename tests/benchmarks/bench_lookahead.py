"""Look-ahead against the rules and the perfect-foresight bound, its forecast, and a solver gone wrong.

Name any of goda-warke, menko-toli, el-espino and solver to run only those parts.
"""

import asyncio
import os
import sys
import tempfile
import time
from pathlib import Path

from controller.site import load_site
from simulators.evaluation.run import STRATEGIES, evaluate
from tests.controller import solvers
from tests.controller.harness import Diary, running, village
from tests.el_espino import day_ahead_errors_kw, el_espino_site

# Tune on seeds below 300, and keep these for measuring.
SEEDS = (301, 302, 303, 304, 305)
QUICK_SEEDS = (1,)


class Checks:
    missed = 0

    def show(self, figure, target, met):
        print(f"  {figure} (target: {target}){'' if met else '  MISSED'}", flush=True)
        self.missed += not met


def compare(checks, title, site, start, days, seed, near_the_bound=False):
    print(f"{title}, {days} days from {start}, seed {seed}")
    outcomes = []
    for strategy in STRATEGIES:
        began_s = time.process_time()
        outcomes.append(each := evaluate(site, strategy, start, days, seed))
        print(
            f"  {strategy:18} cost {each.cost:8,.0f}  fuel {each.fuel_l:6,.0f} L  "
            f"starts {each.genset_starts:4.0f}  unserved {each.unserved_kwh:7,.1f} kWh  "
            f"CPU {time.process_time() - began_s:5.1f} s"
        )
    following, charging, ahead, bound = outcomes
    solves, failed = ahead.details["solves"], ahead.details["failed_solves"]
    checks.show(f"{failed} of {solves} solves failed", "0", failed == 0)
    saving = 1 - ahead.cost / min(following.cost, charging.cost)
    checks.show(f"{saving:.1%} cheaper than the better rule", "over 0", saving > 0)
    critical_kwh = ahead.critical_unserved_kwh
    checks.show(f"{critical_kwh:g} kWh of critical load unserved", "0", critical_kwh == 0)
    gap, unserved = ahead.cost / bound.details["bound"] - 1, ahead.unserved_kwh / ahead.demand_kwh
    most = 0.03 if near_the_bound else float("inf")
    checks.show(f"{gap:.2%} above the bound", "0 to 3 %" if near_the_bound else "0 or more", 0 <= gap <= most)
    if near_the_bound:
        checks.show(f"{unserved:.3%} of demand unserved", "under 0.1 %", unserved < 0.001)


def goda_warke(checks, quick):
    for seed in QUICK_SEEDS if quick else SEEDS:
        compare(checks, "Goda Warke", load_site("goda-warke"), "11-01", 14 if quick else 92, seed, True)


def menko_toli(checks, quick):
    for seed in QUICK_SEEDS if quick else SEEDS:
        compare(checks, "Menko Toli", load_site("menko-toli"), "02-01", 7 if quick else 28, seed)


def el_espino(checks, quick):
    if not (folder := os.environ.get("MEBRAT_REFERENCE_DATA")):
        print("El Espino was skipped: set MEBRAT_REFERENCE_DATA to the folder that holds series/")
        return
    days, seed = (7, QUICK_SEEDS[0]) if quick else (92, SEEDS[0])
    compare(checks, "El Espino's load", el_espino_site(Path(folder)), "01-01", days, seed)
    forecast_kw, yesterday_kw = day_ahead_errors_kw(Path(folder))
    print(f"El Espino's day-ahead error: {forecast_kw:.3f} kW; same as yesterday: {yesterday_kw:.3f} kW")
    gain = 1 - forecast_kw / yesterday_kw
    checks.show(f"{gain:.1%} less", "10 %", gain >= 0.1)


async def run_in_real_time(solve, duration_s):
    diary = Diary()
    with tempfile.TemporaryDirectory() as folder:
        async with (
            village(overrides=solvers.LOOKING_AHEAD) as live,
            running(live, Path(folder), diary, make_parts=solvers.parts_with(solve)),
        ):
            await asyncio.sleep(duration_s)
    return diary


def solver(checks, quick):
    faults = {"crashes": (solvers.CRASHING, 10), "lies": (solvers.LYING, 10), "spins": (solvers.BUSY, 35)}
    for fault, (solve, duration_s) in list(faults.items())[: 1 if quick else None]:
        diary = asyncio.run(run_in_real_time(solve, duration_s))
        print(f"The service for {duration_s} s of real time, with a solver that {fault}")
        health, warnings = diary.cycles[-1].health, len(diary.said("No new plan"))
        shed = sum(any(feeder.shed for feeder in cycle.status.feeders.values()) for cycle in diary.cycles)
        checks.show(f"{health.missed_cycles} of {health.cycles} cycles missed", "0", not health.missed_cycles)
        checks.show(f"{shed} cycles with a feeder shed", "0", not shed)
        checks.show(f"{warnings} warning", "1", warnings == 1)


PARTS = {"goda-warke": goda_warke, "menko-toli": menko_toli, "el-espino": el_espino, "solver": solver}


def main():
    checks = Checks()
    for name in [name for name in PARTS if name in sys.argv] or PARTS:
        PARTS[name](checks, "--quick" in sys.argv)
    return 1 if checks.missed else 0


if __name__ == "__main__":
    sys.exit(main())
