"""Watching the balances over time: a gap is first suspected, then reported, and at last forgiven."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.crosscheck.blame import Blame, Evidence, discrepancy_of, lay_blame, usual_spans_kw
from controller.control.crosscheck.discrepancy import Discrepancy
from controller.control.crosscheck.terms import BALLAST, LOAD, RANGE, Balance, Gap, Terms, balances, gap_of
from controller.control.layout import Layout
from controller.control.numbers import held_for_s, smooth
from controller.control.sensing.observation import Observation
from controller.snapshot import SECONDS_PER_DAY, Now

CONFIRM_S = 20.0
"""Longer than any instrument's lag, and than a motor's start."""
_FORGIVE_S = 30.0
_FADE = 3.0
"""A suspicion fades this much faster than it grows."""
_LAG_S = 3.0
"""An instrument that has been right is taken to be only late for this long. Shedding waits longer."""
_RATIO_FILTER_S = 8.0
_DISTURBED_HZ = 0.2
_GROSS = 2.0
_STARVED_PU = (0.88, 0.97)
"""Of nominal frequency. Lower still, it may be a 50 Hz plant with 60 Hz in its site file."""
_STARVED_S = 6.0


class Case(NamedTuple):
    """One balance that does not add up."""

    blame: Blame
    discrepancy: Discrepancy
    for_s: float = 0.0
    confirmed: bool = False
    agreed_for_s: float = 0.0
    without: str = ""
    """The term that control does without."""


class PowerWatch(NamedTuple):
    cases: Mapping[str, Case] = MappingProxyType({})
    agreed_kw: Mapping[str, float] = MappingProxyType({})
    """The terms that a balance has vouched for, each as it last read while all agreed."""
    frequency_hz: float | None = None
    sagging_for_s: float = 0.0
    agreed_feeders: Mapping[str, bool | None] | None = None
    """As they stood when every balance last held."""


def _fits(gap: Gap, key: str, kw: float) -> bool:
    """Whether a negative reading is borne out. A small one fits the usual margins with either sign."""
    if not gap.exact or gap.sign:
        return False
    if key == LOAD:
        return abs(gap.low_kw) < -kw / 2
    return -gap.low_kw < max(-kw, gap.deficit_slack_kw) / 2


def _ranges(
    terms: Terms, sums: Mapping[str, Balance], gaps: Mapping[str, Gap]
) -> Iterator[tuple[str, Balance]]:
    """Terms that are outside their range. A power that truly flows backwards is no wrong reading."""
    for key, (_, _, kw, low_kw, high_kw, _) in terms.items():
        if kw is not None and not low_kw <= kw <= high_kw:
            adds_up = any(key in sums[name] and _fits(gap, key, kw) for name, gap in gaps.items())
            if kw > high_kw or not adds_up:
                yield RANGE + key, {key: 1.0}


def _starved(layout: Layout, seen: Observation, terms: Terms) -> bool:
    """A ballast that nothing measures is empty while its turbine alone cannot hold the frequency."""
    if BALLAST not in terms or terms[BALLAST].devices or layout.site.inverter or seen.genset_running:
        return False
    return _STARVED_PU[0] < (seen.frequency_hz or 0.0) / layout.site.site.frequency_hz < _STARVED_PU[1]


def _without(case: Case, name: str, sign: int, agreed_kw: Mapping[str, float]) -> str:
    key, ratio, _ = case.blame
    if not key and name.startswith(RANGE):
        key = name.removeprefix(RANGE)
        return "" if key in agreed_kw else key
    if not key:
        # Whatever the cause, load that the sources do not carry is no reason to shed.
        return LOAD if name == "bus" and sign < 0 and LOAD not in agreed_kw else ""
    gross = key == LOAD and not 1 / _GROSS < ratio < _GROSS
    return key if gross or key not in agreed_kw or case.for_s >= _LAG_S else ""


def _grown(case: Case | None, evidence: Evidence, name: str, dt_s: float) -> Case:
    blame, sign = lay_blame(evidence, name, case.blame.key if case else None), evidence.gaps[name].sign
    if case and blame.key != case.blame.key and case.for_s > dt_s:
        return case._replace(for_s=case.for_s - dt_s, agreed_for_s=0.0)
    for_s, confirmed = dt_s, False
    if case and blame.key == case.blame.key:
        for_s, confirmed, was = min(case.for_s + dt_s, CONFIRM_S), case.confirmed, case.blame
        alike = blame.exact == was.exact and 1 / _GROSS < blame.ratio / (was.ratio or 1) < _GROSS
        if alike:
            blame = blame._replace(ratio=smooth(was.ratio, blame.ratio, dt_s, _RATIO_FILTER_S))
        if confirmed:
            # Its words stand, so that the alarm does not change with every reading.
            return case._replace(for_s=for_s, agreed_for_s=0.0)
    discrepancy = discrepancy_of(evidence.layout, evidence.terms, name, sign, blame)
    case = Case(blame, discrepancy, for_s, for_s >= CONFIRM_S)
    return case._replace(without=_without(case, name, sign, evidence.agreed_kw))


def _faded(case: Case, gap: Gap | None, terms: Terms, dt_s: float) -> Case | None:
    """The balance agrees now. That clears an instrument only if its mistake would have shown."""
    if not case.confirmed:
        return case._replace(for_s=case.for_s - _FADE * dt_s) if case.for_s > _FADE * dt_s else None
    key, ratio, _ = case.blame
    term = terms.get(key)
    cleared = term is None or (gap is not None and gap.vouches_for(term.kw))
    if term and term.kw is not None and ratio < 0 and term.low_kw == 0:
        cleared = term.kw > 0.02 * term.rated_kw
    # With no proof either way, a whole day without a contradiction will do.
    agreed_for_s = case.agreed_for_s + dt_s * (1 if cleared else _FORGIVE_S / SECONDS_PER_DAY)
    return case._replace(agreed_for_s=agreed_for_s) if agreed_for_s < _FORGIVE_S else None


def watch_power(
    state: PowerWatch,
    layout: Layout,
    seen: Observation,
    terms: Terms,
    now: Now,
    dt_s: float,
    outside_grid: bool = False,
) -> PowerWatch:
    """With an outside grid, the AC bus has a source with no meter."""
    hz = seen.frequency_hz
    if (
        hz
        and state.frequency_hz
        and abs(hz - state.frequency_hz) > _DISTURBED_HZ + 4 * seen.frequency_noise_hz
    ):
        # Rotors give or take the difference, and meters are behind.
        return state._replace(frequency_hz=hz, sagging_for_s=0.0)
    sagging_for_s = held_for_s(state.sagging_for_s, _starved(layout, seen, terms), dt_s)
    if sagging_for_s >= _STARVED_S:
        terms = {**terms, BALLAST: terms[BALLAST]._replace(high_kw=0.0)}
    sums = {
        name: each for name, each in balances(layout, seen, terms) if not (outside_grid and name == "bus")
    }
    gaps = {name: gap_of(balance, terms) for name, balance in sums.items()}
    for name, balance in () if outside_grid else list(_ranges(terms, sums, gaps)):
        sums[name], gaps[name] = balance, gap_of(balance, terms)
    broken = [name for name, gap in gaps.items() if gap.sign]

    cases = {}
    if broken:
        usual_kw = usual_spans_kw(layout, seen, terms, now)
        evidence = Evidence(
            layout,
            terms,
            sums,
            gaps,
            state.agreed_kw,
            usual_kw,
            state.agreed_feeders not in (None, seen.feeders_closed),
        )
        cases = {name: _grown(state.cases.get(name), evidence, name, dt_s) for name in broken}
    for name, case in state.cases.items():
        excused = outside_grid and name == "bus"
        if name not in cases and not excused and (faded := _faded(case, gaps.get(name), terms, dt_s)):
            cases[name] = faded

    agreed_kw = dict(state.agreed_kw)
    for name, gap in gaps.items():
        for key in sums[name] if gap.exact and name not in cases else ():
            if (kw := terms[key].kw) is not None and (key in agreed_kw or gap.vouches_for(kw)):
                agreed_kw[key] = kw
    agreed_feeders = state.agreed_feeders if cases else seen.feeders_closed
    return PowerWatch(cases, agreed_kw, hz, sagging_for_s, agreed_feeders)
