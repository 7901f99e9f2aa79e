"""Wiring mistakes at every bundled site, and whole days with no mistake, all with poor instruments.

`mistakes` makes each mistake, and looks for it by monitoring alone and with `mebrat commission`.
`days` counts false alarms in a wet and a dry day under control. The calendar is hurried, so that sun and
load change faster than the instruments follow; `--real-days` does not hurry it, and takes 24 times as long.
"""

import sys
import tempfile
from pathlib import Path

from controller.control.status import Finding
from controller.site import bundled_sites, load_site
from simulators.plant.miswiring import mistakes_for
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Mismatch
from simulators.rig import Rig
from tests.controller.devices.commissioning.guided_bench import YES, run
from tests.simulators.days import local_s
from tests.simulators.miswired import POOR, SAYS, plant_with, watch

MONTHS = (8, 2)
HURRY = 24
WALK_S = 120
HOUR = 18.25
"""When the village's load is well above the meters' noise, and the battery works."""


def what_an_installer_reads(plant):
    """The true nameplate and a true clamp meter. Which feeder went off is left to the measured loads."""
    answers = {"clamp_kw": {"meter": plant.state.load_kw, "turbine": plant.state.hydro_kw or 1}}
    return YES | answers | ({"nameplate_kw": plant.site.inverter.rated_kw} if plant.site.inverter else {})


def mistakes(names):
    print(
        "| Site | Mistake | Monitoring alone names it after, s | `commission` names it |\n|---|---|---|---|"
    )
    missed = []
    for name in names:
        for mistake in mistakes_for(load_site(name)):
            plant, other = (
                plant_with(name, mistake, month=8, hour=HOUR, control=False, **POOR) for _ in "12"
            )
            seconds = 0 if mistake == "channels-swapped" else 7200 if mistake == "battery-capacity" else 120
            watched = watch(plant, seconds, stop=True)
            with tempfile.TemporaryDirectory() as folder:
                answers = what_an_installer_reads(other) | {"allow": {"feeders": True, "counting": True}}
                findings = run(other, Path(folder), answers).session.findings
            named = any(SAYS[mistake] in finding for finding in findings)
            alone = watched.at_s if SAYS[mistake] in watched.text else watched.text or "no"
            print(f"| `{name}` | `{mistake}` | {alone} | {'yes' if named else findings[:2]} |", flush=True)
            missed += [] if named else [mistake]
    return not missed


def false_alarms(name, month, hurry, hours=24):
    """Their texts, and for how many seconds any reading was set aside."""
    plant = Plant(load_site(name), local_s(month), calendar_speed=hurry, mismatch=Mismatch(**POOR))
    rig, texts, withheld_s, down_s = Rig(plant), {}, 0, 0
    for second in range(1, round(3600 * hours / hurry) + 1):
        rig.run_until(second)
        if text := rig.status.findings.get(Finding.READINGS_DISAGREE):
            texts.setdefault(text, round(second * hurry / 3600, 2))
        withheld_s += bool(rig.state.cross_check.withheld)
        down_s = down_s + 1 if plant.state.turbine_phase == "tripped" else 0
        if down_s == WALK_S:
            plant.disturb(Disturbance(kind="turbine-hand-start"))
    return texts, withheld_s


def days(names, hurry, hours, months=MONTHS):
    print("| Site | Month | False alarms | A reading was set aside for, s |\n|---|---|---|---|")
    quiet = True
    for name in names:
        for month in months:
            texts, withheld_s = false_alarms(name, month, hurry, hours)
            print(f"| `{name}` | {month} | {texts or 0} | {withheld_s} |", flush=True)
            quiet &= not texts
    return quiet


def main(arguments):
    quick = "--quick" in arguments
    names = [name for name in arguments if name in bundled_sites()] or (
        ["gode"] if quick else bundled_sites()
    )
    parts = {"mistakes", "days"} & set(arguments) or {"mistakes", "days"}
    met = "mistakes" not in parts or mistakes(names)
    if "days" in parts:
        months = MONTHS[1:] if "--dry" in arguments else MONTHS
        met &= days(names, 1 if "--real-days" in arguments else HURRY, 1 if quick else 24, months)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
