"""Wiring mistakes at every bundled site, and whole days with no mistake, all with poor instruments.

`mistakes` makes each mistake, and looks for it with `mebrat commission`, by monitoring and under control.
`days` counts false alarms in a wet and a dry day under control. The calendar is hurried, so that sun and
load change faster than the instruments follow; `--real-days` does not hurry it, and takes 24 times as long.
"""

import sys
import tempfile
from functools import cache, partial
from itertools import product
from pathlib import Path

from controller.control.status import Finding
from controller.site import bundled_sites, load_site
from simulators.compiled.cache import compiled_copy
from simulators.compiled.workers import worker_pool
from simulators.plant.miswiring import mistakes_for
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Mismatch
from simulators.rig import Rig
from tests.controller.devices.commissioning.guided_bench import run
from tests.simulators.days import local_s
from tests.simulators.miswired import POOR, SAYS, plant_with, watch

MONTHS = (8, 2)
HURRY = 24
WALK_S = 120
WATCH_S = 50
"""The alarm follows the finding by 10 s."""
MOMENTS = ((8, 18.25), (8, 12), (2, 19.5), (8, 3))
"""Months and hours: a wet evening, a wet noon, a dry evening and a night."""
IDLE_RATIO = 0.01


def cannot_show(plant, mistake, moment):
    """Whether the wrong reading is too close to the true one for any check, just now."""
    if mistake in ("battery-reversed", "battery-ratio"):
        kw = plant.state.battery_current_a * plant.state.battery_voltage_v / 1000
        return abs(kw) < IDLE_RATIO * plant.site.inverter.rated_kw
    # Its error is 0.3 kW beside 5 kW, which losses and honest instruments could also explain.
    return (plant.site.site.id, mistake, moment) == ("dillamo", "meter-ratio", (8, 3))


def names(mistake, text):
    # In the dry season a turbine's reading can be too high without being far above its rating.
    return SAYS[mistake] in text or (mistake == "turbine-ratio" and "too high for its rating" in text)


def what_an_installer_reads(plant):
    """The true nameplate, a true clamp meter, and the feeder that really goes off."""
    built, filed = plant.site, plant.filed_site
    wired = {(feeder.relay, feeder.channel): name for name, feeder in built.feeders.items()}
    return {
        "clamp_kw": {"meter": plant.state.load_kw, "turbine": plant.state.hydro_kw or 1},
        "nameplate_kw": built.inverter.rated_kw if built.inverter else None,
        "went_off": {name: wired[feeder.relay, feeder.channel] for name, feeder in filed.feeders.items()},
    }


def by_commission(name, mistake):
    month, hour = MOMENTS[0]
    plant = plant_with(name, mistake, month=month, hour=hour, control=False, **POOR)
    answers = what_an_installer_reads(plant) | {
        "allow": {"feeders": mistake == "channels-swapped", "controls": {"inverter": True}}
    }
    with tempfile.TemporaryDirectory() as folder:
        session = run(plant, Path(folder), answers).session
    return not session.ok and any(names(mistake, finding) for finding in session.findings)


@cache
def off_anyway(name, month, hour):
    return watch(plant_with(name, month=month, hour=hour, **POOR), WATCH_S).off


def by_monitoring(name, mistake, month, hour, control):
    """When it is named, 0 if it cannot show, or None. And the feeders with no motor that it switched off."""
    plant = plant_with(name, mistake, month=month, hour=hour, control=control, **POOR)
    watched = watch(plant, WATCH_S, stop=not control)
    off = {feeder for feeder in watched.off if control and not plant.site.feeders[feeder].motor}
    hidden = 0 if not watched.text and cannot_show(plant, mistake, (month, hour)) else None
    return watched.at_s if names(mistake, watched.text) else hidden, off and off - off_anyway(
        name, month, hour
    )


def mistakes_at(name, moments):
    """The site's row of the table, and whether nothing was missed."""
    made, times_s, missed = mistakes_for(load_site(name)), [], []
    for mistake in made:
        missed += [] if by_commission(name, mistake) else [f"{mistake} by commission"]
        for moment, control in product(moments, (False, True)) if mistake != "channels-swapped" else ():
            at_s, off = by_monitoring(name, mistake, *moment, control)
            times_s += [] if at_s is None else [at_s]
            if off or at_s is None:
                missed.append(f"{mistake} at {moment}, control {control}: {sorted(off) or 'not named'}")
    counts = f"{len(made)} | {max(times_s)} | {times_s.count(0)} of {len(times_s)}"
    return f"| `{name}` | {counts} | {'; '.join(missed) or 0} |", not missed


def mistakes(pool, sites, moments):
    print("| Site | Mistakes | Slowest, s | Too small | Missed, or shed on |\n|---|---|---|---|---|")
    met = True
    for row, all_named in pool.map(partial(mistakes_at, moments=moments), sites):
        print(row, flush=True)
        met &= all_named
    return met


def false_alarms(name, month, hurry, hours=24):
    """Their texts, and for how many seconds any reading was set aside."""
    plant = Plant(load_site(name), local_s(month), calendar_speed=hurry, mismatch=Mismatch(**POOR))
    rig, texts, withheld_s, down_s = Rig(plant), {}, 0, 0
    for second in range(1, round(3600 * hours / hurry) + 1):
        rig.run_until(second)
        findings = rig.status.findings
        if text := findings.get(Finding.READINGS_DISAGREE) or findings.get(Finding.BALLAST_FAILED):
            texts.setdefault(text, round(second * hurry / 3600, 2))
        withheld_s += bool(rig.state.cross_check.withheld)
        down_s = down_s + 1 if plant.state.turbine_phase == "tripped" else 0
        if down_s == WALK_S:
            plant.disturb(Disturbance(kind="turbine-hand-start"))
    return texts, withheld_s


def days(pool, sites, hurry, hours, months=MONTHS):
    print("| Site | Month | False alarms | A reading was set aside for, s |\n|---|---|---|---|")
    quiet = True
    runs = {case: pool.submit(false_alarms, *case, hurry, hours) for case in product(sites, months)}
    for (name, month), future in runs.items():
        texts, withheld_s = future.result()
        print(f"| `{name}` | {month} | {texts or 0} | {withheld_s} |", flush=True)
        quiet &= not texts
    return quiet


def main(arguments):
    quick = "--quick" in arguments
    sites = [name for name in arguments if name in bundled_sites()] or (
        ["gode"] if quick else bundled_sites()
    )
    parts = {"mistakes", "days"} & set(arguments) or {"mistakes", "days"}
    months = MONTHS[1:] if "--dry" in arguments else MONTHS[:1] if "--wet" in arguments else MONTHS
    # The bench for `commission` replaces methods of the twins, which compiled classes do not allow.
    with worker_pool(None, None) as pool:
        met = "mistakes" not in parts or mistakes(pool, sites, MOMENTS[:1] if quick else MOMENTS)
    if "days" in parts:
        with worker_pool(None, compiled_copy(make=not quick)) as pool:
            met &= days(pool, sites, 1 if "--real-days" in arguments else HURRY, 1 if quick else 24, months)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
