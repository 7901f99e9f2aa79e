"""Running cases in virtual time, on every core."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path
from random import Random
from typing import NamedTuple

from controller.errors import InputError
from controller.site import Site, load_site
from planner.resources.year import Year, build_year
from simulators.compiled.workers import worker_pool
from simulators.plant.plant import Plant
from simulators.rig import Rig
from simulators.scenario.definition import Definition, Scenario
from simulators.scenario.virtual import build_plant, happen, timeline
from simulators.stress.cases import DURATION_S, Case, cases_of
from simulators.stress.faults import faults_of
from simulators.stress.judge import Breach, Judge
from simulators.stress.truth import Truth

_CALM_S = 90.0
_RETRY_S = 20.0
"""A pair waits this long after a shed feeder's rest, so that a controller that hunts has tried it again."""
_DRAIN_MARGIN = 1.5


class Outcome(NamedTuple):
    case: Case
    breaches: list[Breach]
    longest_dark_s: float
    unexcused_dark_s: float
    excuses: list[str]


@cache
def _village(site_name: str, seed: int) -> tuple[Site, Year]:
    site = load_site(site_name, {"control": {"enabled": True}})
    return site, build_year(site, seed)


def list_cases(site_name: str, pairs: bool = False, sample: int | None = None, seed: int = 0) -> list[Case]:
    """Every case of a site, or a seeded sample of them. Control is on, whatever the site file says."""
    site, year = _village(site_name, seed)
    if not any(feeder.critical for feeder in site.feeders.values()):
        raise InputError(f"{site_name}: feeders: none is critical. Give the clinic's feeder priority = 1.")
    if not year.load_kw.any():
        raise InputError(f"{site_name}: demand: there is no load. Give [demand] a profile, survey or file.")
    cases = cases_of(site, faults_of(Plant(site, 0.0, seed, year=year)), pairs)
    return cases if sample is None or sample >= len(cases) else Random(seed).sample(cases, sample)


def _nothing_is_coming(rig: Rig) -> bool:
    """The forebay is high, and the battery would pass neither its reserve nor its minimum in a whole run."""
    state, battery = rig.plant.state, rig.site.battery
    if battery is not None and state.battery_current_a < 0:
        drawn_kw, left_h = (
            -state.battery_current_a * state.battery_voltage_v / 1000,
            (DURATION_S - rig.plant.now_s) / 3600,
        )
        lowest_pct = state.soc_pct - _DRAIN_MARGIN * 100 * drawn_kw * left_h / battery.capacity_kwh
        if any(lowest_pct <= pct <= state.soc_pct for pct in (battery.reserve_soc_pct, battery.min_soc_pct)):
            return False
    return state.forebay_level_pct > 90


def _run(
    scenario: Scenario, year: Year, control: bool, until_s: float, patience_s: float = inf
) -> tuple[Rig, Judge]:
    rig = Rig(build_plant(scenario, year), control)
    truth, events = Truth(rig.plant), timeline(scenario)
    judge, last_s = Judge(rig.plant, truth), events[-1].at_s
    for second in range(1, round(until_s) + 1):
        rig.run_until(second)
        while events and events[0].at_s <= second:
            truth.note(events[0])
            happen(rig, events.popleft(), control)
        judge.look()
        enough_s = _CALM_S if judge.all_on else patience_s
        if control and min(judge.calm_s, second - last_s) >= enough_s and _nothing_is_coming(rig):
            break
    return rig, judge


def run_case(site_name: str, case: Case, seed: int = 0) -> Outcome:
    """A run ends early when the plant has settled and nothing is running out."""
    site, year = _village(site_name, seed)
    scenario = Scenario(case.name, Definition.model_validate(case.table(site_name, seed)), site)
    rest_s = site.control.shedding.min_off_s
    rig, judge = _run(scenario, year, True, DURATION_S, rest_s + _RETRY_S if len(case.faults) > 1 else inf)
    alone = _run(scenario, year, False, rig.plant.now_s)[1] if judge.needs_comparison else None
    flash_writes = {name: getattr(twin, "flash_writes", 0) for name, twin in rig.link.twins.items()}
    breaches, excuses = judge.breaches(flash_writes, alone), sorted(judge.excuses)
    return Outcome(case, breaches, judge.longest_dark_s, 0.0 if excuses else judge.longest_dark_s, excuses)


def run_cases(
    site_name: str,
    cases: Sequence[Case],
    seed: int = 0,
    jobs: int | None = None,
    compiled: Path | None = None,
) -> Iterator[Outcome]:
    """In the order in which they end. `compiled` is from `compiled_copy`."""
    jobs = min(jobs or os.cpu_count() or 1, len(cases))
    if compiled and cases:
        # Compiled code refuses a value that does not fit its annotation. Plain Python then runs that case.
        done = set()
        with worker_pool(jobs, compiled) as pool, suppress(BrokenProcessPool):
            for future in as_completed([pool.submit(run_case, site_name, case, seed) for case in cases]):
                if not future.exception():
                    done.add(future.result().case.name)
                    yield future.result()
        yield from run_cases(site_name, [case for case in cases if case.name not in done], seed, jobs)
    elif jobs <= 1:
        yield from (run_case(site_name, case, seed) for case in cases)
    else:
        with worker_pool(jobs, None) as pool:
            for future in as_completed([pool.submit(run_case, site_name, case, seed) for case in cases]):
                yield future.result()


def worst_first(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """Failures, and then the longest dark times."""
    return sorted(
        outcomes,
        key=lambda each: (not each.breaches, -each.longest_dark_s, len(each.case.faults), each.case.name),
    )
