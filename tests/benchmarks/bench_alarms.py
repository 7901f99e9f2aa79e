"""False alarms on healthy plants, and how soon dirty panels are told."""

import argparse
import sys

from planner.resources.year import build_year
from tests.controller.operator.harness import PlantWatch, bundled, make_rig
from tests.controller.operator.sunshine import Sunshine

VILLAGES = ("menko-toli", "goda-warke", "dillamo", "gode", "akaki-kaliti")
CALENDAR_SPEED = 30
CLEAN_SHARE = 0.6
LONGEST_WAIT_DAYS = 30


def healthy_day(name: str, speed: int) -> list[str]:
    village = PlantWatch(make_rig(bundled(name), "2026-09-15 00:00", speed, soc_pct=90))
    village.advance(86_400 // speed)
    return [change.alarm.full_text for change in village.changes if change.what == "raised"]


def days_to_tell(site, year, first_day: int) -> int | None:
    sun = Sunshine(site, year, first_day)
    while not sun.raised and sun.day < first_day + LONGEST_WAIT_DAYS:
        sun.advance(1, CLEAN_SHARE)
    return sun.day - first_day if sun.raised else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick, missed = parser.parse_args().quick, False
    for name in VILLAGES[:1] if quick else VILLAGES:
        site = bundled(name)
        alarms = healthy_day(name, 300 if quick else CALENDAR_SPEED)
        print(f"{name}: alarms in a healthy day: {alarms or 'none'}", flush=True)
        missed |= bool(alarms)
        if site.pv:
            year = build_year(site, seed=11)
            false = Sunshine(site, year).advance(30 if quick else 365).raised
            waits = [days_to_tell(site, year, day) for day in range(0, 1 if quick else 365, 92)]
            print(f"  false alarms of PV: {false or 'none'}; days to tell of 40 % lost: {waits}", flush=True)
            missed |= bool(false) or None in waits
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
