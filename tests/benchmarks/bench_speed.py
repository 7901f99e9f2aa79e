"""How much faster than real time plant and controller run together, through the devices' registers."""

import sys
from time import process_time

from tests.benchmarks.targets import Targets
from tests.simulators.days import make_rig


def main(quick):
    # In the dry season, as the mill stops and the evening peak begins.
    rig, duration_s = make_rig("menko-toli", month=2, hour=16.5), 900 if quick else 7200
    began_s = process_time()
    rig.run_until(duration_s)
    targets = Targets()
    targets.at_least(
        "Menko Toli in virtual time", duration_s / (process_time() - began_s), 500, "times real time", 0
    )
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
