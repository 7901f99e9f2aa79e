"""Run every benchmark, one at a time: `python -m tests.benchmarks [--quick] [TOPIC ...]`.

A benchmark is a module `bench_TOPIC.py`. Those of the running service are in `service/`, those of the
planner in `planner/`, and those of the control core here. Words after `--` go to the benchmark.
"""

import argparse
import contextlib
import os
import platform
import signal
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(__file__).parent
DEADLINE_S, QUICK_DEADLINE_S = 3600, 600
GRACE_S = 10
"""After Ctrl-C, for a benchmark to stop its servers and remove its files."""


def run(command, folder, deadline_s):
    """The verdict on one benchmark. Nothing that it started outlives it."""
    process = subprocess.Popen(command, cwd=folder, process_group=0, stdin=subprocess.DEVNULL)
    try:
        return "met" if process.wait(deadline_s) == 0 else "MISSED or failed"
    except subprocess.TimeoutExpired:
        return "OUT OF TIME"
    finally:
        with contextlib.suppress(ProcessLookupError):
            try:
                os.killpg(process.pid, signal.SIGINT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(min(GRACE_S, deadline_s))
            finally:
                os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def main(arguments=None, folder=FOLDER):
    paths = {path.stem.removeprefix("bench_"): path for path in folder.rglob("bench_*.py")}
    topics, arguments = sorted(paths), sys.argv[1:] if arguments is None else arguments
    own = arguments[: arguments.index("--")] if "--" in arguments else arguments
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks", description=__doc__)
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of: {', '.join(topics)}")
    parser.add_argument("--quick", action="store_true", help="shorter runs, with rougher figures")
    parser.add_argument(
        "--deadline",
        type=float,
        metavar="S",
        help=f"kill a benchmark after this long (default: {DEADLINE_S}, or {QUICK_DEADLINE_S} with --quick)",
    )
    options = parser.parse_args(own)
    if unknown := [topic for topic in options.topics if topic not in topics]:
        parser.error(f"there is no benchmark of {', '.join(unknown)}. Choose from {', '.join(topics)}.")

    print(f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}")
    if (load := os.getloadavg()[0]) > 1:
        print(f"The load average is {load:.1f}. Timings need an idle machine.")
    root, verdicts = folder.parents[1], {}
    for topic in options.topics or topics:
        print(f"\n== {topic}", flush=True)
        module, began_s = ".".join(paths[topic].relative_to(root).with_suffix("").parts), time.monotonic()
        command = [sys.executable, "-m", module, *["--quick"] * options.quick, *arguments[len(own) + 1 :]]
        verdict = run(command, root, options.deadline or (QUICK_DEADLINE_S if options.quick else DEADLINE_S))
        verdicts[topic] = verdict, time.monotonic() - began_s
    print()
    for topic, (verdict, took_s) in verdicts.items():
        print(f"{topic:14} {verdict:16} {took_s:5.0f} s")
    return 0 if all(verdict == "met" for verdict, _ in verdicts.values()) else 1


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the running benchmark is ended too
    sys.exit(main())
