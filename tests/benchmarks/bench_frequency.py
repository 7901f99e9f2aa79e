"""The step tests, and a simulated day at each village in its wettest and driest month.

`--evening` runs only 16:30 to 19:30 of each day.
"""

import sys
from calendar import month_abbr

from controller.site import load_site
from simulators.compiled.cache import compiled_copy
from simulators.compiled.workers import worker_pool
from simulators.stress import cases
from tests.simulators.days import make_rig, run_and_account
from tests.simulators.steps import CORNERS, STEPS, run, settling_s
from tests.support import STUDIED_VILLAGES

IN_BAND_SHARE = 0.99


def wettest_and_driest(name):
    return cases.wettest_and_driest(load_site(name))


def simulate(name, month, hour, hours):
    return run_and_account(make_rig(name, month, hour), hours)


def step_table():
    print("| Scenario | Extreme, Hz | Settles, s | Limit, s | Worst corner, s | Uncontrolled, Hz |")
    print("|---|---|---|---|---|---|")
    met = True
    for name, (_, limit_s, _, _) in STEPS.items():
        trace = run(name)
        extreme_hz = max(trace.columns["frequency_hz"], key=lambda hz: abs(hz - 50))
        worst_s = max(settling_s(run(name, mismatch=corner)) for corner in CORNERS)
        alone_hz = run(name, control=False).columns["frequency_hz"][-1]
        settled = f"{settling_s(trace):.2f} | {limit_s} | {worst_s:.2f}"
        print(f"| `{name}` | {extreme_hz:.2f} | {settled} | {alone_hz:.2f} |", flush=True)
        met &= settling_s(trace) <= limit_s and worst_s <= 2 * limit_s
    return met


def day_table(hour, hours, quick):
    days_of = [(name, month) for name in STUDIED_VILLAGES for month in wettest_and_driest(name)]
    print(f"\nOver {hours:g} h; the target is {IN_BAND_SHARE:.0%}.")
    print("| Village | Month | 10 s means within 49.8 to 50.2 Hz | Their range, Hz | Clinic off, s |")
    print("|---|---|---|---|---|")
    met = True
    with worker_pool(None, compiled_copy(make=not quick)) as pool:
        days = [pool.submit(simulate, name, month, hour, hours) for name, month in days_of]
        for (name, month), future in zip(days_of, days, strict=True):
            day = future.result()
            share = day.share_within(49.8, 50.2)
            spread = f"{100 * share:.2f} % | {min(day.means_hz):.2f} to {max(day.means_hz):.2f}"
            print(f"| `{name}` | {month_abbr[month]} | {spread} | {day.clinic_off_s:g} |", flush=True)
            met &= share >= IN_BAND_SHARE
    return met


def main(quick, evening=False):
    hour, hours = (17.9, 0.25) if quick else (16.5, 3) if evening else (0, 24)
    return 0 if step_table() & day_table(hour, hours, quick) else 1


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv, "--evening" in sys.argv))
