"""The search over many years: its spread between seeds, its winner against full grids, and its time.

The parts are `seeds`, `grids` and `time`; with none named, all run. Names of villages and numbers of seeds
replace the usual ones. `time` compares with another release if MEBRAT_RELEASE names its source folder.
"""

import os
import resource
import subprocess
import sys
import tempfile
from itertools import product
from math import nan
from pathlib import Path

import numpy as np

from controller.site import load_site
from planner.economics.spread import design_condition
from planner.resources.year import build_year
from planner.search.choice import axes_over_years
from planner.search.many_years import ManyYearSearch, through_all_years
from planner.search.optimization import optimize
from planner.search.sensitivity import varied
from planner.search.space import designs_on
from planner.simulation.designs import spell_design
from planner.simulation.years import Years, build_years
from tests.benchmarks.targets import Targets

VILLAGES = ("akaki-kaliti", "dillamo", "gode", "menko-toli", "goda-warke")
WITH_RIVER = (Path(__file__).parents[2] / "planner/series/files/river_ignored.toml").read_text()
NEW_VILLAGES = {"a new village": WITH_RIVER.partition("[river]")[0], "one with a river": WITH_RIVER}
PARTS = ("seeds", "grids", "time")
LIMIT = "planning.search.max_shortage"
MOST_COMMAND_S = 600


def winner_npc(site, seed, many_years):
    best = optimize(site, build_year(site, seed), seed=seed, sweeps={}, many_years=many_years)["best"]
    return best["npc"] if best else nan


def seeds(targets, names, numbers):
    for name in names:
        own = load_site(name)
        for limit in sorted({own.planning.search.max_shortage, 0}):
            site = varied(own, {LIMIT: limit})
            one, many = (
                np.array([winner_npc(site, seed, many) for seed in numbers]) for many in (False, True)
            )
            single = (
                "not every seed has a winner"
                if np.isnan(one).any()
                else f"{100 * np.ptp(one) / one.min():.1f} %"
            )
            spread = np.nan_to_num(100 * np.ptp(many) / many.min(), nan=np.inf)
            targets.at_most(f"{name}, shortage up to {limit:.0%} (one year: {single})", spread, 5, "%")


def grids(targets, names, folder):
    sites = {name: load_site(name) for name in names}
    for name in NEW_VILLAGES if names == VILLAGES else ():
        sites[name] = varied(load_site(folder / f"{name}.toml"), {LIMIT: 0.01})
    different = 0
    for seed, (name, site) in enumerate(sites.items()):
        years = Years(site, build_years(site, seed))
        axes = axes_over_years(years, build_year(site, seed))
        designs = designs_on(site, axes)
        raced = ManyYearSearch(years, top=10).run(axes, refine=False)
        full = through_all_years(years, designs, design_condition(years))[0].summary(top=10)
        same = [
            [round(row["npc"], 3) for row in raced[key]] == [round(row["npc"], 3) for row in full[key]]
            for key in ("ranking", "by_kind")
        ]
        different += not all(same)
        share = raced["design_years"] / len(designs) / len(years)
        winner = spell_design(raced["best"]) if raced["best"] else "none"
        print(
            f"{name}: {len(designs):,} designs, {share:.0%} of their years run. Same ten and kinds: {same}. "
            f"{winner}",
            flush=True,
        )
    targets.at_most("Grids whose ranking differs from the full one's", different, 0, "", digits=0)


def cpu_s(source, *arguments):
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [
        sys.executable,
        "-c",
        "from controller.cli.main import main; main()",
        "plan",
        "optimize",
        *arguments,
    ]
    environment = os.environ | {"PYTHONPATH": str(source)}
    subprocess.run(
        command, cwd=source, env=environment, check=True, capture_output=True, timeout=MOST_COMMAND_S
    )
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def times(targets, quick, folder):
    here, release = Path(__file__).parents[3], os.environ.get("MEBRAT_RELEASE")
    for number, (name, limit) in enumerate(
        list(product(NEW_VILLAGES, ("0", "0.01")))[: 1 if quick else None]
    ):
        arguments = (str(folder / f"{name}.toml"), "--max-shortage", limit)
        runs = [(here, *arguments), (release, *arguments) if release else (here, *arguments, "--single-year")]
        for run in runs if not number else ():
            cpu_s(*run)  # the first compiles
        ours_s, theirs_s = map(
            min, zip(*([cpu_s(*run) for run in runs] for _ in range(1 if quick else 2)), strict=True)
        )
        title = f"`plan optimize` of {name}, shortage {limit}: {ours_s:.1f} CPU-s against {theirs_s:.1f}"
        if release:
            targets.at_most(f"{title} for the other release", ours_s / theirs_s, 2, "times", digits=2)
        else:
            print(f"{title} with --single-year")


def main():
    quick, targets = "--quick" in sys.argv, Targets()
    words = sys.argv[1:]
    parts = [word for word in words if word in PARTS] or PARTS
    names = tuple(word for word in words if word in VILLAGES) or (VILLAGES[1:2] if quick else VILLAGES)
    numbers = [int(word) for word in words if word.isdigit()] or range(2 if quick else 5)
    with tempfile.TemporaryDirectory() as scratch:
        for name, text in NEW_VILLAGES.items():
            Path(scratch, f"{name}.toml").write_text(text)
        if "time" in parts:
            times(targets, quick, Path(scratch))
        if "seeds" in parts:
            seeds(targets, names, numbers)
        if "grids" in parts:
            grids(targets, names, Path(scratch))
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
