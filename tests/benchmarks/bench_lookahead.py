"""Look-ahead against the rules and the perfect-foresight bound, and its forecast on a measured load."""

import os
import sys
import time
from pathlib import Path

from controller.site import load_site
from simulators.evaluation.run import STRATEGIES, evaluate
from tests.el_espino import day_ahead_errors_kw, el_espino_site

# The look-ahead was tuned on seeds 1 and 2. Keep these for measuring.
SEEDS = (101, 102, 103, 104, 105)


class Checks:
    missed = 0

    def show(self, figure, target, met):
        print(f"  {figure} (target: {target}){'' if met else '  MISSED'}", flush=True)
        self.missed += not met


def compare(checks, title, site, start, days, seed, near_the_bound):
    print(f"{title}, {days} days from {start}, seed {seed}")
    began_s = time.process_time()
    outcomes = [evaluate(site, strategy, start, days, seed) for strategy in STRATEGIES]
    for each in outcomes:
        print(
            f"  {each.strategy:18} cost {each.cost:8,.0f}  fuel {each.fuel_l:6,.0f} L  "
            f"starts {each.genset_starts:4.0f}  unserved {each.unserved_kwh:7,.1f} kWh"
        )
    following, charging, ahead, bound = outcomes
    solves = ahead.details["solves"]
    each_ms = 1000 * (time.process_time() - began_s) / solves
    print(f"  {solves} solves, {ahead.details['failed_solves']} failed, under {each_ms:.0f} ms of CPU each")
    saving = 1 - ahead.cost / min(following.cost, charging.cost)
    checks.show(f"{saving:.1%} cheaper than the better rule", "over 0", saving > 0)
    critical_kwh = ahead.critical_unserved_kwh
    checks.show(f"{critical_kwh:g} kWh of critical load unserved", "0", critical_kwh == 0)
    gap, unserved = ahead.cost / bound.details["bound"] - 1, ahead.unserved_kwh / ahead.demand_kwh
    most = 0.03 if near_the_bound else float("inf")
    checks.show(f"{gap:.2%} above the bound", "0 to 3 %" if near_the_bound else "0 or more", 0 <= gap <= most)
    if near_the_bound:
        checks.show(f"{unserved:.3%} of demand unserved", "under 0.1 %", unserved < 0.001)


def main():
    quick, checks = "--quick" in sys.argv, Checks()
    season_days, seeds = (14, SEEDS[:1]) if quick else (92, SEEDS)
    for seed in seeds:
        compare(checks, "Goda Warke", load_site("goda-warke"), "11-01", season_days, seed, True)
    for seed in seeds:
        compare(checks, "Menko Toli", load_site("menko-toli"), "02-01", 7 if quick else 28, seed, False)
    if folder := os.environ.get("MEBRAT_REFERENCE_DATA"):
        site = el_espino_site(Path(folder))
        compare(checks, "El Espino's load", site, "01-01", 7 if quick else 92, SEEDS[0], False)
        forecast_kw, yesterday_kw = day_ahead_errors_kw(Path(folder))
        print(f"El Espino's day-ahead error: {forecast_kw:.3f} kW; same as yesterday: {yesterday_kw:.3f} kW")
        gain = 1 - forecast_kw / yesterday_kw
        checks.show(f"{gain:.1%} less", "10 %", gain >= 0.1)
    else:
        print("El Espino was skipped: set MEBRAT_REFERENCE_DATA to the folder that holds series/")
    return 1 if checks.missed else 0


if __name__ == "__main__":
    sys.exit(main())
