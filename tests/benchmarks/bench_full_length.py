"""The long cases of the tests: a whole day, more storms, long scenarios. `--quick` leaves out the day."""

import subprocess
import sys


def main(quick):
    options = ["--quiet", "--full-length", "-m", "full_length", "--numprocesses", "auto", "--timeout", "1800"]
    return subprocess.call([sys.executable, "-m", "pytest", *options, *["-k", "not dry_season"] * quick])


if __name__ == "__main__":
    sys.exit(main("--quick" in sys.argv))
