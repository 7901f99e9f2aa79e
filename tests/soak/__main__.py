"""A seeded soak of the whole service in virtual time: `python -m tests.soak [--days 7]`."""

import argparse
import logging
import sys
import tempfile
import time
from pathlib import Path

from tests.soak.soak import Soak
from tests.soak.timeline import DAY_S


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    parser.add_argument("--site", default="menko-toli")
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--density", type=float, default=1, help="so many times the usual faults a day")
    parser.add_argument("--log", type=Path, help="write the controller's log and the faults to this file")
    options = parser.parse_args()
    told = set()

    def progress(soak):
        for kind in soak.audit.problems.keys() - told:
            told.add(kind)
            print(f"PROBLEM {kind}: {soak.audit.problems[kind]}", flush=True)
        print(f"day {soak.world.now_s() / DAY_S:.2f}, {time.process_time():.0f} s of CPU", file=sys.stderr)

    with tempfile.TemporaryDirectory(prefix="mebrat-soak-") as folder:
        duration_s = options.days * DAY_S
        soak = Soak(
            options.site, options.seed, duration_s, Path(folder), density=options.density, progress=progress
        )
        if options.log:
            handler = logging.FileHandler(options.log, "w")
            handler.addFilter(lambda record: setattr(record, "at_s", soak.world.now_s()) or True)
            handler.setFormatter(logging.Formatter("%(at_s)9.1f %(message)s"))
            logging.basicConfig(level=logging.INFO, handlers=[handler])
        audit = soak.run()
    progress(soak)
    for name, count in sorted(audit.counts.items()):
        print(f"{name}: {count}")
    print(audit.account)
    print(f"{len(audit.problems)} problems in {options.days:g} days at {options.site}, seed {options.seed}")
    return bool(audit.problems)


sys.exit(main())
