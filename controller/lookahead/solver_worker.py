"""The solver's own process: one pickled problem on standard input, and its schedule on standard output."""

import os
import pickle
import sys
from contextlib import suppress


def main() -> None:
    with suppress(OSError):
        os.nice(10)
    # Imported only now, so that loading the solver is done at low priority too.
    from controller.control.lookahead.model import solve
    from controller.errors import MebratError

    problem, time_limit_s = pickle.load(sys.stdin.buffer)
    try:
        pickle.dump(solve(problem, time_limit_s), sys.stdout.buffer)
    except MebratError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
