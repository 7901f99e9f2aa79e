"""`mebrat stress` at every bundled site: the single faults, or with --pairs every pair too."""

import sys

from controller.site import bundled_sites
from simulators.compiled.cache import compiled_copy
from simulators.stress.search import list_cases, run_cases, worst_first

QUICK_CASES = 4


def main(quick, pairs, names):
    print("| Site | Cases | Failures | Longest dark time with no excuse, s |\n|---|---|---|---|")
    failed, compiled = 0, compiled_copy(make=not quick)
    for name in names:
        cases = list_cases(name, pairs, QUICK_CASES if quick else None)
        outcomes = list(run_cases(name, cases, compiled=compiled))
        failures = [outcome for outcome in worst_first(outcomes) if outcome.breaches]
        dark_s = max(outcome.unexcused_dark_s for outcome in outcomes)
        print(f"| `{name}` | {len(outcomes)} | {len(failures)} | {dark_s:g} |", flush=True)
        for each in failures:
            print(f"{name}, {each.case.name}: {each.breaches[0].text}", file=sys.stderr, flush=True)
        failed += len(failures)
    return 1 if failed else 0


if __name__ == "__main__":
    chosen = [name for name in sys.argv if name in bundled_sites()]
    sys.exit(main("--quick" in sys.argv, "--pairs" in sys.argv, chosen or list(bundled_sites())))
