"""All the cross-checks as one step, and what follows from them for the alarms and for control."""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from controller.control.crosscheck.calm import as_before
from controller.control.crosscheck.caution import Withheld, careful_site
from controller.control.crosscheck.charge import SPAN_PCT, ChargeWatch, charge_discrepancy, watch_charge
from controller.control.crosscheck.discrepancy import Discrepancy
from controller.control.crosscheck.nameplates import (
    FrequencyWatch,
    frequency_discrepancy,
    judge_battery,
    judge_ratings,
    watch_frequency,
)
from controller.control.crosscheck.power import PowerWatch, watch_power
from controller.control.crosscheck.steps import StepWatch, watch_steps
from controller.control.crosscheck.terms import BATTERY, LOAD, Terms, read_terms
from controller.control.crosscheck.typical import TypicalWatch, watch_typical
from controller.control.layout import Layout
from controller.control.sensing.observation import Observation
from controller.records import wide
from controller.site.schema import Site
from controller.snapshot import Now, Snapshot

_LONGEST_STEP_S = 5.0
_FASTEST_CALENDAR = 1000
_CALM_S = 4.4
"""While all agrees and the readings stay as they were, every fifth second is looked at."""
_NAMEPLATES_S = 20.0
_EAGER_S = 5.0
"""After a start, nameplates are looked at in every step, so that control never acts on a wrong one."""
_VOLTAGE = ("battery", "nominal_voltage_v")


@wide
class CrossCheck(NamedTuple):
    filed: Site | None = None
    """The site file as it is written."""
    site: Site | None = None
    """As control takes it."""
    discrepancies: tuple[Discrepancy, ...] = ()
    """Those that have lasted, the surest first."""
    withheld: Withheld = frozenset()
    """From the first suspicion on."""
    at: Now = Now(-inf, -inf)
    power: PowerWatch = PowerWatch()
    frequency: FrequencyWatch = FrequencyWatch()
    charge: ChargeWatch = ChargeWatch()
    steps: StepWatch = StepWatch()
    nameplates: Mapping[tuple[str, ...], Discrepancy | None] = MappingProxyType({})
    nameplates_s: float = -inf
    started_s: float = inf
    span_pct: float = SPAN_PCT
    typical: TypicalWatch = TypicalWatch()
    calm: Observation | None = None
    """The plant at the last look, if nothing was in doubt or half judged."""

    @property
    def holds_frequency_back(self) -> bool:
        """The nominal frequency is in doubt, so the hardware alone must hold it."""
        heeded = self.filed is not None and self.filed.control.cross_check == "act"
        return heeded and self.frequency.other_for_s is not None

    @property
    def suspicions(self) -> tuple[Discrepancy, ...]:
        """The discrepancies, and those that have not lasted yet."""
        early = [case.discrepancy for case in self.power.cases.values()]
        if self.filed and self.frequency.other_for_s is not None:
            early.append(frequency_discrepancy(self.filed))
        return _each_once([*self.discrepancies, *early])


def _each_once(discrepancies: list[Discrepancy]) -> tuple[Discrepancy, ...]:
    """One for each subject. A gap that nothing explains is left out beside one that something does."""
    named = any(discrepancy.cause in ("reversed", "ratio") for discrepancy in discrepancies)
    first: dict[tuple[str, ...], Discrepancy] = {}
    for discrepancy in sorted(discrepancies, key=lambda discrepancy: discrepancy.value is None):
        if not (named and discrepancy.cause == "unexplained"):
            first.setdefault(discrepancy.subject, discrepancy)
    return tuple(first.values())


def forget(state: CrossCheck) -> CrossCheck:
    """On an operator's reset. A reading that is still wrong is suspected again in the same cycle."""
    return state._replace(
        power=state.power._replace(cases={}),
        steps=StepWatch(),
        charge=ChargeWatch(),
        typical=TypicalWatch(state.typical.right),
        calm=None,
    )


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
    battery = judge_battery(filed, snapshot, seen.battery_voltage_v, state.nameplates)
    for place, discrepancy in (*judge_ratings(filed, layout, snapshot), *battery):
        was = known.get(place)
        known[place] = was if was and discrepancy and was.value == discrepancy.value else discrepancy
    return state._replace(nameplates=known, nameplates_s=state.at.monotonic_s)


def _discrepancies(state: CrossCheck, filed: Site, terms: Terms) -> tuple[Discrepancy, ...]:
    cases = state.power.cases.values()
    discrepancies = [frequency_discrepancy(filed)] if state.frequency.wrong else []
    discrepancies += [case.discrepancy for case in cases if case.confirmed]
    discrepancies += [*filter(None, state.nameplates.values()), *state.steps.discrepancies.values()]
    if state.typical.discrepancy and not (state.power.cases or "" in state.steps.discrepancies):
        discrepancies.append(state.typical.discrepancy)
    found_kwh = state.charge.found_kwh
    if found_kwh and filed.battery and BATTERY in terms and not any(c.blame.key == BATTERY for c in cases):
        discrepancy = charge_discrepancy(
            filed.battery, found_kwh, terms[BATTERY], BATTERY in state.power.agreed_kw
        )
        told = (was for was in state.discrepancies if discrepancy and was.subject == discrepancy.subject)
        discrepancies += [next(told, discrepancy)] if discrepancy else []
    return _each_once(discrepancies) if discrepancies else ()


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
    elapsed_s = now_s - state.at.monotonic_s
    if state.calm and elapsed_s < _CALM_S and as_before(state.calm, seen):
        return state
    # Whatever has ended the calm began in the last second.
    dt_s = min(elapsed_s, 1.0 if state.calm or not state.site else _LONGEST_STEP_S)
    terms = read_terms(layout, snapshot, now_s)
    power = watch_power(state.power, layout, seen, terms, now, dt_s, outside_grid)
    load = terms[LOAD] if seen.energised else terms[LOAD]._replace(kw=None)
    steps = watch_steps(state.steps, filed, seen.feeders_closed, load, LOAD in power.agreed_kw, dt_s)
    typical, charge = state.typical, state.charge
    if not typical.right:
        typical = watch_typical(typical, layout, seen, terms, LOAD in power.agreed_kw, now, dt_s)
    if filed.battery and filed.battery.soc_source == "device" and BATTERY in terms:
        # A simulation may hurry the calendar, and the charge with it. A clock that is set ends the count.
        calendar_s = now.local_s - state.at.local_s
        calendar_s = calendar_s if calendar_s <= _FASTEST_CALENDAR * min(elapsed_s, _LONGEST_STEP_S) else -1.0
        charge = watch_charge(
            charge, filed.battery, seen.soc_pct, terms[BATTERY].kw, calendar_s, state.span_pct
        )
    started_s = min(state.started_s, now_s)
    new = state._replace(
        filed=filed, at=now, power=power, steps=steps, charge=charge, typical=typical, started_s=started_s
    )
    unjudged = filed.battery is not None and _VOLTAGE not in state.nameplates and seen.battery_voltage_v
    if unjudged or now_s - started_s < _EAGER_S or now_s - state.nameplates_s >= _NAMEPLATES_S:
        new = _nameplates(new, filed, layout, snapshot, seen)

    discrepancies = _discrepancies(new, filed, terms)
    busy = discrepancies or power.cases or power.sagging_for_s or steps.feeder or typical.for_s or unjudged
    calm = seen if new.frequency.right and not busy and now_s - started_s >= _EAGER_S else None
    if filed.control.cross_check != "act":
        return new._replace(site=filed, discrepancies=discrepancies, calm=calm)
    site = state.site
    if site is None or (
        discrepancies != state.discrepancies and _misfiled(discrepancies) != _misfiled(state.discrepancies)
    ):
        site = careful_site(filed, discrepancies)
    suspects = [terms[case.without] for case in power.cases.values() if case.without in terms]
    withheld = [(name, term.signal) for term in suspects for name in term.devices]
    withheld += [
        (name, discrepancy.signal)
        for discrepancy in discrepancies
        if discrepancy.signal
        for name in discrepancy.devices
    ]
    return new._replace(site=site, discrepancies=discrepancies, withheld=frozenset(withheld), calm=calm)


def _misfiled(discrepancies: tuple[Discrepancy, ...]) -> list[Discrepancy]:
    return [discrepancy for discrepancy in discrepancies if discrepancy.place]
