"""How fast plant and controller run together through the devices' registers, beside an earlier release.

The compiled copy, plain Python and the release take turns in short spells, so a busy machine slows all alike.
"""

import os
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.site import bundled_sites
from simulators.compiled.cache import compiled_copy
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

        def ask(task):
            print(task, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield ask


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


def differing_sites(compiled, count):
    """The sites at which the compiled copy does not give this tree's commands and frequency, bit for bit."""
    with worker(ROOT) as plain, worker(compiled) as fast, ThreadPoolExecutor() as threads:
        tasks = [f"digest {name} {count}" for name in bundled_sites()]
        digests = threads.map(lambda ask: [ask(task) for task in tasks], (plain, fast))
        return [name for name, one, other in zip(bundled_sites(), *digests, strict=True) if one != other]


def main(quick):
    targets, spells = Targets(), 30 if quick else 360
    if not (compiled := compiled_copy()):
        return 1
    differing = differing_sites(compiled, 1 if quick else 10)
    targets.at_most(f"Sites where compiled and plain differ {differing}", len(differing), 0, "", 0)
    with ExitStack() as held:
        folder = held.enter_context(TemporaryDirectory())
        if not unpack_release(folder):
            print(f"Release {RELEASE} is not in this copy's history, so there is nothing to compare with.")
            return 1
        workers = [held.enter_context(worker(tree)) for tree in (compiled, ROOT, folder)]
        spell, scenarios = f"site menko-toli {SPELL_S}", [f"scenario {name} 0" for name in SCENARIOS]
        in_turns(workers, [spell, *scenarios])
        runs = {"Menko Toli": [spell] * spells, "Five scenarios": scenarios * (1 if quick else 5)}
        for title, tasks in runs.items():
            compiled_s, plain_s, released_s = in_turns(workers, tasks)
            ratio = released_s / compiled_s
            targets.at_least(f"{title}, compiled, against {RELEASE}", ratio, 2, "times as fast", 2)
            print(f"{title}, plain Python, against {RELEASE}: {released_s / plain_s:.2f} times as fast")
            if spell in tasks:
                targets.at_least(
                    f"{title}, compiled", spells * SPELL_S / compiled_s, 500, "times real time", 0
                )
                print(f"{title}, plain Python: {spells * SPELL_S / plain_s:.0f} times real time")
    return targets.status


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
