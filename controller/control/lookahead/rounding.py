"""From the solver's mean powers to a Plan: what is on and what is off in each quarter of an hour."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from math import ceil
from typing import NamedTuple

from controller.control.lookahead.framing import PLAN_STEP_S, Question
from controller.control.lookahead.problem import Load, Problem, Pump, Schedule, Series
from controller.control.plan import Plan, PlanStep
from controller.site.schema import Site

_NOTHING_KW = 1e-6


class _Span(NamedTuple):
    """The plan's steps that one step of the problem covers."""

    start_s: float
    slots: int
    slot_h: float


def make_plan(site: Site, question: Question, schedule: Schedule) -> Plan:
    """Turn the optimiser's schedule into steps that the equipment can follow."""
    problem, spans = question.problem, []
    for start_s, end_s in pairwise(question.edges_s):
        slots = ceil((end_s - start_s) / PLAN_STEP_S)
        spans.append(_Span(end_s - slots * PLAN_STEP_S, slots, (end_s - start_s) / 3600 / slots))
    genset_kw = list(_genset_kw(problem, schedule, spans))
    soc_pct = list(_soc_pct(site, problem, schedule, spans))
    off: list[frozenset[str]] = [frozenset()] * len(soc_pct)
    for load, shed_kw in zip(problem.loads, schedule.shed_kw, strict=True):
        if load.feeders and max(shed_kw) > _NOTHING_KW:
            turns = _take_turns(site, question, load.feeders, _outages(load, shed_kw, spans), soc_pct)
            off = [names.union(more) for names, more in zip(off, turns, strict=True)]
    pumping: list[frozenset[str]] = [frozenset()] * len(soc_pct)
    for pump, power_kw in zip(problem.pumps, schedule.pump_kw, strict=True):
        running = _pump_on(pump, power_kw, spans)
        pumping = [names | {pump.feeder} if on else names for names, on in zip(pumping, running, strict=True)]
    load_kw: list[float] = []
    renewable_kw: list[float] = []
    for step, span in enumerate(spans):
        load_kw += [sum(load.kw[step] for load in problem.loads)] * span.slots
        renewable_kw += [problem.ac_kw[step] + problem.dc_kw[step]] * span.slots
    steps = map(PlanStep, genset_kw, soc_pct, off, pumping, load_kw, renewable_kw)
    return Plan(question.now.monotonic_s, spans[0].start_s, PLAN_STEP_S, tuple(steps))


def _genset_kw(problem: Problem, schedule: Schedule, spans: Sequence[_Span]) -> Iterator[float]:
    """A part of a step joins the run before it, or else the one after. Too short a run is dropped."""
    engine = problem.engine
    was_on = bool(engine and engine.running)
    for step, span in enumerate(spans):
        share = schedule.running[step]
        on = round(share * span.slots)
        run_h = on * span.slot_h + sum(schedule.running[step + 1 : step + 2])
        if engine is None or (not was_on and on < span.slots and run_h < engine.min_run_h):
            on = 0
        powers_kw = [0.0] * (span.slots - on)
        if engine and on:
            running_kw = [
                min(max(schedule.genset_kw[step] / share, engine.min_kw, 0.01), engine.rated_kw)
            ] * on
            powers_kw = running_kw + powers_kw if was_on else powers_kw + running_kw
        was_on = powers_kw[-1] > 0
        yield from powers_kw


def _soc_pct(site: Site, problem: Problem, schedule: Schedule, spans: Sequence[_Span]) -> Iterator[float]:
    pct_per_kwh = 100 / site.battery.capacity_kwh if site.battery else 0.0
    stored_kwh = [problem.storage.start_kwh if problem.storage else 0.0, *schedule.stored_kwh]
    for span, (before_kwh, after_kwh) in zip(spans, pairwise(stored_kwh), strict=True):
        for slot in range(1, span.slots + 1):
            yield pct_per_kwh * (before_kwh + (after_kwh - before_kwh) * slot / span.slots)


def _outages(load: Load, shed_kw: Series, spans: Sequence[_Span]) -> Iterator[int]:
    """How many of its feeders are off: as late in each step as will save the energy."""
    count, owed_kwh = len(load.feeders), 0.0
    for span, load_kw, saved_kw in zip(spans, load.kw, shed_kw, strict=True):
        owed_kwh += saved_kw * span.slot_h * span.slots
        each_kwh = load_kw * span.slot_h / count
        outages = 0
        if saved_kw > _NOTHING_KW and each_kwh > 0:
            outages = min(max(round(owed_kwh / each_kwh), 0), span.slots * count)
        owed_kwh -= outages * each_kwh
        yield from ((outages + slot) // span.slots for slot in range(span.slots))


def _take_turns(
    site: Site, question: Question, names: Sequence[str], outages: Iterable[int], soc_pct: Series
) -> Iterator[list[str]]:
    """Which of them are off: whichever has been on for longest, once the one before has had its turn."""
    rules, state, now = site.control.shedding, question.state, question.now
    found = {name: state.feeders.by_name[name] for name in names}
    since_s = {name: feeder.since_s - now.monotonic_s + now.local_s for name, feeder in found.items()}
    off = [name for name, feeder in found.items() if not feeder.on]
    first_s = now.local_s // PLAN_STEP_S * PLAN_STEP_S
    for slot, count in enumerate(outages):
        if count or off:
            at_s = first_s + slot * PLAN_STEP_S
            # On a low battery dispatch lets no feeder back, so a change of turn would leave both off.
            low = site.battery and soc_pct[slot] < state.battery.reserve_soc_pct + rules.restore_margin_pct
            staying = [name for name in off if low or at_s - since_s[name] < rules.turn_s - PLAN_STEP_S / 2]
            in_line = sorted(staying, key=lambda name: -since_s[name])
            in_line += sorted((name for name in names if name not in off), key=since_s.__getitem__)
            in_line += [name for name in off if name not in staying]
            since_s.update(dict.fromkeys(set(off) ^ set(in_line[:count]), at_s))
            off = in_line[:count]
        yield off


def _pump_on(pump: Pump, power_kw: Series, spans: Sequence[_Span]) -> Iterator[bool]:
    """Rounded up, so that the day's energy is never short."""
    owed_kwh = 0.0
    for span, most_kw, mean_kw in zip(spans, pump.most_kw, power_kw, strict=True):
        owed_kwh += mean_kw * span.slot_h * span.slots
        for _ in range(span.slots):
            on = most_kw > 0 and owed_kwh > 1e-4
            owed_kwh -= most_kw * span.slot_h * on
            yield on
