"""How fast plant and controller run together through the devices' registers, beside an earlier release.

The two take turns in short spells, so that a busy machine slows both alike.
"""

import os
import subprocess
import sys
import tarfile
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.targets import Targets

RELEASE = "513b2e3"
ROOT = Path(__file__).parents[2]
SPELL_S = 20
SCENARIOS = ("mill-start", "elc-only", "hydro-trip", "cloud", "black-start")


@contextmanager
def worker(tree):
    command = [sys.executable, "-P", str(Path(__file__).with_name("speed_worker.py"))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(tree)}, **pipes) as process:

        def cpu_s(task):
            print(task, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield cpu_s


def unpack_release(folder):
    """False in a copy of the project that has no history."""
    packages = ("controller", "planner", "simulators")
    archive = subprocess.run(
        ["git", "archive", RELEASE, *packages], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode == 0:
        with tarfile.open(fileobj=BytesIO(archive.stdout)) as tar:
            tar.extractall(folder, filter="data")
    return archive.returncode == 0


def in_turns(workers, tasks):
    """The CPU seconds of each worker."""
    totals_s = dict.fromkeys(workers, 0.0)
    for turn, task in enumerate(tasks):
        for cpu_s in workers[:: -1 if turn % 2 else 1]:
            totals_s[cpu_s] += cpu_s(task)
    return list(totals_s.values())


def main(quick):
    targets, spells = Targets(), 30 if quick else 360
    with ExitStack() as held:
        folder = held.enter_context(TemporaryDirectory())
        workers = [held.enter_context(worker(tree)) for tree in [ROOT] + [folder] * unpack_release(folder)]
        in_turns(workers, [f"site menko-toli {SPELL_S}"])
        now_s, *then_s = in_turns(workers, [f"site menko-toli {SPELL_S}"] * spells)
        targets.at_least("Menko Toli in virtual time", spells * SPELL_S / now_s, 500, "times real time", 0)
        if not then_s:
            print(f"Release {RELEASE} is not in this copy's history, so there is nothing to compare with.")
            return targets.status
        targets.at_least(f"The same against {RELEASE}", then_s[0] / now_s, 2, "times as fast", 2)
        now_s, then_s = in_turns(workers, [f"scenario {name} 0" for name in SCENARIOS] * (1 if quick else 5))
        targets.at_least(f"Five scenarios against {RELEASE}", then_s / now_s, 2, "times as fast", 2)
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
