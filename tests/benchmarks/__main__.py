"""Run every benchmark, one at a time: `python -m tests.benchmarks [--quick] [TOPIC ...]`."""

import argparse
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent


def main(arguments=None, folder=FOLDER):
    topics = sorted(path.stem.removeprefix("bench_") for path in folder.glob("bench_*.py"))
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of: {', '.join(topics)}")
    parser.add_argument("--quick", action="store_true", help="shorter runs, with rougher figures")
    options = parser.parse_args(arguments)
    if unknown := [topic for topic in options.topics if topic not in topics]:
        parser.error(f"there is no benchmark of {', '.join(unknown)}. Choose from {', '.join(topics)}.")

    print(f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}")
    if (load := os.getloadavg()[0]) > 1:
        print(f"The load average is {load:.1f}. Timings need an idle machine.")
    root, verdicts = folder.parents[1], {}
    for topic in options.topics or topics:
        print(f"\n== {topic}", flush=True)
        module, began_s = ".".join([*folder.relative_to(root).parts, f"bench_{topic}"]), time.monotonic()
        command = [sys.executable, "-m", module, *["--quick"] * options.quick]
        met = subprocess.run(command, cwd=root, check=False).returncode == 0
        verdicts[topic] = met, time.monotonic() - began_s
    print()
    for topic, (met, took_s) in verdicts.items():
        print(f"{topic:14} {'met' if met else 'MISSED or failed':16} {took_s:5.0f} s")
    return 0 if all(met for met, _ in verdicts.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
