"""A whole day at each of the six layouts, in its wettest and driest month, with and without the controller.

In both runs a person restarts a tripped turbine after 15 minutes, and does nothing else.
"""

import sys
from calendar import month_abbr
from collections import Counter
from typing import NamedTuple

from simulators.compiled.cache import compiled_copy
from simulators.compiled.workers import worker_pool
from simulators.plant.setup import Disturbance
from tests.benchmarks.bench_frequency import wettest_and_driest
from tests.simulators.days import make_rig

LAYOUTS = ("elc-hydro", "motor-gate", "solar-genset", "dc-hydro", "hydro-on-input", "changeover")
WALK_S = 900
BREAKS_S = 60
"""What a day's changeovers may cost the clinic."""


class Day(NamedTuple):
    supplied_s: Counter
    fuel_l: float
    water_m3: float
    useful_kwh: float
    burnt_kwh: float
    most_moves_in_hour: int
    lowest_level_pct: float
    violations: list


def run_day(name, month, control, hour=0, hours=24):
    rig = make_rig(name, month, hour, control=control)
    plant, state = rig.plant, rig.plant.state
    pumps = [name for name, feeder in rig.site.feeders.items() if feeder.deferrable]
    supplied_s, useful_kwh, down_s, moves, level_pct = Counter(), 0.0, 0, 0, 100.0
    for second in range(1, round(3600 * hours) + 1):
        rig.run_until(second)
        if plant.energised:
            supplied_s.update(name for name, closed in state.feeders_closed.items() if closed)
        useful_kwh += sum(state.feeder_kw[name] for name in pumps) / 3600
        moves, level_pct = max(moves, state.gate_moves_in_hour), min(level_pct, state.forebay_level_pct)
        down_s = down_s + 1 if state.turbine_phase == "tripped" else 0
        if down_s == WALK_S:
            plant.disturb(Disturbance(kind="turbine-hand-start"))
            down_s = 0
    fuel_l = sum(engine.fuel_l for engine in plant.machines.engines)
    violations = [violation.kind for violation in plant.violations]
    return Day(
        supplied_s, fuel_l, state.water_m3, useful_kwh, plant.ballast_energy_kwh, moves, level_pct, violations
    )


def row(name, month, control, day):
    hours = [f"{day.supplied_s[feeder] / 3600:.2f}" for feeder in ("clinic", "school")]
    homes = ", ".join(
        f"{seconds / 3600:.1f}" for feeder, seconds in sorted(day.supplied_s.items()) if "homes" in feeder
    )
    mill = f"{day.supplied_s['mill'] / 3600:.1f}" if "mill" in day.supplied_s else ""
    figures = f"{day.fuel_l:.1f} | {day.water_m3:,.0f} | {day.useful_kwh:.1f} | {day.burnt_kwh:.0f}"
    cells = (f"`{name}`", month_abbr[month], "yes" if control else "no", *hours, homes, mill, figures)
    return f"| {' | '.join(cells)} |"


def main(quick, names):
    span = (17.9, 0.2) if quick else (0, 24)
    cases = [(name, month) for name in names for month in wettest_and_driest(name)]
    print(
        "| Site | Month | Mebrat | Clinic, h | School, h | Homes, h | Mill, h "
        "| Fuel, l | Water, m³ | Useful surplus, kWh | Burnt, kWh |"
    )
    print("|---" * 11 + "|")
    met, notes = True, []
    with worker_pool(None, compiled_copy(make=not quick)) as pool:
        days = [[pool.submit(run_day, *case, control, *span) for control in (True, False)] for case in cases]
        for (name, month), futures in zip(cases, days, strict=True):
            with_it, without = (future.result() for future in futures)
            print(row(name, month, True, with_it), row(name, month, False, without), sep="\n", flush=True)
            met &= (
                with_it.supplied_s["clinic"] >= without.supplied_s["clinic"] - BREAKS_S
                and not with_it.violations
            )
            notes += [f"{name}, {month_abbr[month]}: unsafe: {kind}" for kind in with_it.violations]
            if name == "motor-gate":
                moves, level_pct = with_it.most_moves_in_hour, with_it.lowest_level_pct
                notes.append(
                    f"{month_abbr[month]}: at most {moves} moves an hour, forebay from {level_pct:.1f} %"
                )
                met &= moves <= 60 and level_pct >= 90
    print("", *notes, sep="\n")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv, [name for name in sys.argv if name in LAYOUTS] or LAYOUTS))
