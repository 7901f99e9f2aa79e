"""The planner against the live controller at Goda Warke, in every week of the dry season.

The target is 3 %: for the season's fuel, the median week's fuel, and each week's unserved energy. Single
weeks whose fuel is further apart are listed.
"""

import sys
from statistics import median

from planner.resources.year import build_year
from planner.simulation.designs import STRATEGIES
from tests.planner import week

DRY_WEEKS = (*range(304, 359, 7), *range(0, 25, 7))


def compare(strategy, seeds):
    site = week.goda_warke(strategy)
    years = [build_year(site, seed) for seed in seeds]
    pairs = [(week.controlled(site, y, day), week.planned(site, y, day)) for y in years for day in DRY_WEEKS]
    fuel = [abs(plan.fuel_l / live.fuel_l - 1) for live, plan in pairs]
    unserved = max(abs(plan.unserved_kwh - live.unserved_kwh) / live.demand_kwh for live, plan in pairs)
    season = sum(plan.fuel_l for _, plan in pairs) / sum(live.fuel_l for live, _ in pairs) - 1
    print(
        f"{strategy}: fuel {season:+.1%} over {len(pairs)} weeks; a week's differs by {median(fuel):.1%} "
        f"in the median, {max(fuel):.1%} at worst, and by over 3 % in {sum(apart > 0.03 for apart in fuel)}. "
        f"Unserved energy is within {unserved:.1%} of demand."
    )
    for (live, plan), apart in zip(pairs, fuel, strict=True):
        if apart > 0.03:
            print(
                f"  over 3 %: planned {plan.fuel_l:.0f} L, ending at {plan.soc_pct:.0f} % charge; "
                f"controlled {live.fuel_l:.0f} L, ending at {live.soc_pct:.0f} %"
            )
    return abs(season) <= 0.03 and median(fuel) <= 0.03 and unserved <= 0.03


def main():
    met = [compare(strategy, range(1 if "--quick" in sys.argv else 3)) for strategy in STRATEGIES]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
