"""All the cross-checks as one step, and what follows from them for the alarms and for control."""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from controller.control.crosscheck.caution import Withheld, careful_site
from controller.control.crosscheck.charge import SPAN_PCT, ChargeWatch, charge_doubt, watch_charge
from controller.control.crosscheck.doubt import Doubt
from controller.control.crosscheck.nameplates import (
    FrequencyWatch,
    frequency_doubt,
    judge_battery,
    judge_ratings,
    watch_frequency,
)
from controller.control.crosscheck.power import PowerWatch, watch_power
from controller.control.crosscheck.steps import StepWatch, watch_steps
from controller.control.crosscheck.terms import BATTERY, LOAD, Terms, read_terms
from controller.control.layout import Layout
from controller.control.sensing.observation import Observation
from controller.records import wide
from controller.site.schema import Site
from controller.snapshot import Now, Snapshot

_LONGEST_STEP_S = 5.0
_FASTEST_CALENDAR = 1000
_NAMEPLATES_S = 10.0
_EAGER_S = 5.0
"""After a start, nameplates are looked at in every step, so that control never acts on a wrong one."""
_VOLTAGE = ("battery", "nominal_voltage_v")


@wide
class CrossCheck(NamedTuple):
    filed: Site | None = None
    """The site file as it is written."""
    site: Site | None = None
    """As control takes it."""
    doubts: tuple[Doubt, ...] = ()
    """Those that have lasted, the surest first."""
    withheld: Withheld = frozenset()
    """From the first suspicion on."""
    at: Now = Now(-inf, -inf)
    power: PowerWatch = PowerWatch()
    frequency: FrequencyWatch = FrequencyWatch()
    charge: ChargeWatch = ChargeWatch()
    steps: StepWatch = StepWatch()
    nameplates: Mapping[tuple[str, ...], Doubt | None] = MappingProxyType({})
    nameplates_s: float = -inf
    started_s: float = inf
    span_pct: float = SPAN_PCT

    @property
    def holds_frequency_back(self) -> bool:
        """The nominal frequency is in doubt, so the hardware alone must hold it."""
        heeded = self.filed is not None and self.filed.control.cross_check == "act"
        return heeded and self.frequency.other_for_s is not None

    @property
    def suspicions(self) -> tuple[Doubt, ...]:
        """The doubts, and those that have not lasted yet."""
        early = [case.doubt for case in self.power.cases.values()]
        if self.filed and self.frequency.other_for_s is not None:
            early.append(frequency_doubt(self.filed))
        return _each_once([*self.doubts, *early])


def _each_once(doubts: list[Doubt]) -> tuple[Doubt, ...]:
    """One for each subject. A gap that nothing explains is left out beside one that something does."""
    named = any(doubt.cause in ("reversed", "ratio") for doubt in doubts)
    first: dict[tuple[str, ...], Doubt] = {}
    for doubt in sorted(doubts, key=lambda doubt: doubt.value is None):
        if not (named and doubt.cause == "unexplained"):
            first.setdefault(doubt.subject, doubt)
    return tuple(first.values())


def forget(state: CrossCheck) -> CrossCheck:
    """On an operator's reset. A reading that is still wrong is suspected again in the same cycle."""
    return state._replace(power=state.power._replace(cases={}), steps=StepWatch(), charge=ChargeWatch())


def check_frequency(
    state: CrossCheck, site: Site, snapshot: Snapshot, seen: Observation, dt_s: float
) -> CrossCheck:
    """For every cycle, until `state.frequency.right`: protection does not wait for the next second."""
    filed = state.filed or site
    watch = watch_frequency(state.frequency, filed, snapshot.devices, seen, dt_s)
    return state._replace(filed=filed, frequency=watch)


def _nameplates(
    state: CrossCheck, filed: Site, layout: Layout, snapshot: Snapshot, seen: Observation
) -> CrossCheck:
    known = dict(state.nameplates)
    was_right = _VOLTAGE in known and known[_VOLTAGE] is None
    battery = judge_battery(filed, snapshot, seen.battery_voltage_v, was_right)
    for place, doubt in (*judge_ratings(filed, layout, snapshot), *battery):
        was = known.get(place)
        known[place] = was if was and doubt and was.value == doubt.value else doubt
    return state._replace(nameplates=known, nameplates_s=state.at.monotonic_s)


def _doubts(state: CrossCheck, filed: Site, terms: Terms) -> tuple[Doubt, ...]:
    cases = state.power.cases.values()
    doubts = [frequency_doubt(filed)] if state.frequency.wrong else []
    doubts += [case.doubt for case in cases if case.confirmed]
    doubts += [*filter(None, state.nameplates.values()), *state.steps.doubts.values()]
    found_kwh = state.charge.found_kwh
    if found_kwh and filed.battery and BATTERY in terms and not any(c.blame.key == BATTERY for c in cases):
        doubt = charge_doubt(filed.battery, found_kwh, terms[BATTERY], BATTERY in state.power.agreed_kw)
        told = (was for was in state.doubts if doubt and was.subject == doubt.subject)
        doubts += [next(told, doubt)] if doubt else []
    return _each_once(doubts) if doubts else ()


def cross_check(
    state: CrossCheck,
    layout: Layout,
    snapshot: Snapshot,
    seen: Observation,
    now: Now,
    outside_grid: bool = False,
) -> CrossCheck:
    """About once a second. `snapshot` is whole: nothing has been withheld from it."""
    filed, now_s = state.filed or layout.site, now.monotonic_s
    dt_s = min(now_s - state.at.monotonic_s, _LONGEST_STEP_S) if state.site else 1.0
    terms = read_terms(layout, snapshot, now_s)
    power = watch_power(state.power, layout, seen, terms, now, dt_s, outside_grid)
    load = terms[LOAD] if seen.energised else terms[LOAD]._replace(kw=None)
    steps = watch_steps(state.steps, filed, seen.feeders_closed, load, LOAD in power.agreed_kw, dt_s)
    charge = state.charge
    if filed.battery and filed.battery.soc_source == "device" and BATTERY in terms:
        # A simulation may hurry the calendar, and the charge with it. A clock that is set ends the count.
        calendar_s = now.local_s - state.at.local_s
        calendar_s = calendar_s if calendar_s <= _FASTEST_CALENDAR * dt_s else -1.0
        charge = watch_charge(
            charge, filed.battery, seen.soc_pct, terms[BATTERY].kw, calendar_s, state.span_pct
        )
    started_s = min(state.started_s, now_s)
    new = state._replace(filed=filed, at=now, power=power, steps=steps, charge=charge, started_s=started_s)
    unjudged = filed.battery is not None and _VOLTAGE not in state.nameplates and seen.battery_voltage_v
    if unjudged or now_s - started_s < _EAGER_S or now_s - state.nameplates_s >= _NAMEPLATES_S:
        new = _nameplates(new, filed, layout, snapshot, seen)

    doubts = _doubts(new, filed, terms)
    if filed.control.cross_check != "act":
        return new._replace(site=filed, doubts=doubts)
    site = state.site
    if site is None or (doubts != state.doubts and _misfiled(doubts) != _misfiled(state.doubts)):
        site = careful_site(filed, doubts)
    suspects = [terms[case.without] for case in power.cases.values() if case.without in terms]
    withheld = [(name, term.signal) for term in suspects for name in term.devices]
    withheld += [(name, doubt.signal) for doubt in doubts if doubt.signal for name in doubt.devices]
    return new._replace(site=site, doubts=doubts, withheld=frozenset(withheld))


def _misfiled(doubts: tuple[Doubt, ...]) -> list[Doubt]:
    return [doubt for doubt in doubts if doubt.place]
