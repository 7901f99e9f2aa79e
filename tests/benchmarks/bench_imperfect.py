"""Frequency with imperfect equipment: one fault at a time, and then seeded random mixes of all of them."""

import sys
from itertools import product

from simulators.compiled.cache import compiled_copy
from simulators.compiled.workers import worker_pool
from tests.controller.control.frequency.imperfect import MIXED_PLANTS, Run, random_mix
from tests.controller.control.frequency.test_curtailment import sunny
from tests.controller.control.frequency.test_frequency import disturb, swing_hz

MIXES, QUICK_MIXES = 500, 25


def late_inverter_hz():
    start = {"load_kw": 7.4, "ballast_kw": 4}
    run = Run("menko-toli", start, inverter_delay_s=2, inverter_ramp_pct_per_s=10)
    return run.until(5).disturb("motor-start", feeder="mill").until(80).error_hz(20)


def feeders_shed_for_nothing():
    def shed(overload_pct, at_s, **mismatch):
        run = Run("dillamo", {"load_kw": 6, "ballast_kw": 2.2}, **mismatch)
        return len(run.until(at_s).disturb("load", 8.3 * (1 + overload_pct / 100)).until(25).shed)

    cases = product((8, 16, 21, 27, 33, 39, 50), (10, 10.25, 10.5, 10.75))
    return max(shed(*case, meter_refresh_s=1, meter_lag_s=1) - shed(*case) for case in cases)


def returning_feeders_hz():
    return Run("dillamo", {"load_kw": 3}).until(10).disturb("ballast-loss", 1).until(140).error_hz(60)


def wrong_charge_limit_hz():
    rig = sunny(load_kw=40, pv_kw=130, soc_pct=99.5)
    disturb(rig, "soc-error", -45)
    swing_hz(rig, 25)
    return swing_hz(rig, 455)


def reversals_per_min():
    run = Run("governor-only", {"load_kw": 60}, frequency_noise_hz=0.04, gate_backlash_pct=2)
    return run.until(60).disturb("load", 68).until(180).reversals_per_min(0)


def ripple_hz():
    return (
        Run("dillamo", {"load_kw": 3}, meter_offset_hz=0.15)
        .until(5)
        .disturb("load", 4)
        .until(90)
        .swing_hz(45)
    )


def surplus_left_pct():
    start = {"load_kw": 5, "ballast_kw": 7, "soc_pct": 60}
    states = [Run("menko-toli", start, load_controller_hz=hz).until(60).state for hz in (49.8, 50, 50.2)]
    return max(100 * state.ballast_kw / (state.hydro_kw - state.load_kw) for state in states)


SINGLE_FAULTS = [
    ("late inverter: error from 15 s after the mill starts, Hz", late_inverter_hz, 0.1),
    ("slow meter: more feeders shed than with a prompt one", feeders_shed_for_nothing, 0),
    ("noise and backlash: reversals a minute", reversals_per_min, 30),
    ("gate alone: error while the feeders return, Hz", returning_feeders_hz, 1.5),
    ("charge limit far too high: largest error in 8 minutes, Hz", wrong_charge_limit_hz, 0.2),
    ("two instruments apart: ripple, Hz", ripple_hz, 0.05),
    ("isochronous load controller: surplus still burnt after a minute, %", surplus_left_pct, 20),
]


def main(quick):
    met = True
    for says, measure, most in SINGLE_FAULTS:
        value = measure()
        print(f"{says}: {value:.3f} (at most {most})", flush=True)
        met &= value <= most
    with worker_pool(None, compiled_copy(make=not quick)) as pool:
        outcomes = list(pool.map(random_mix, range(QUICK_MIXES if quick else MIXES), chunksize=5))
    print("\n| Plant | Mixes | Failed | Largest swing at rest, Hz |\n|---|---|---|---|")
    for plant in MIXED_PLANTS:
        own = [outcome for outcome in outcomes if outcome.plant == plant]
        failed = sum(bool(outcome.faults) for outcome in own)
        print(f"| `{plant}` | {len(own)} | {failed} | {max(outcome.swing_hz for outcome in own):.2f} |")
    for seed, outcome in enumerate(outcomes):
        if outcome.faults:
            print(f"seed {seed}: {', '.join(outcome.faults)}: {outcome.mismatch}")
    return 0 if met and not any(outcome.faults for outcome in outcomes) else 1


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
