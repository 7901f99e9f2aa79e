"""Which instrument is likeliest to be wrong when a balance does not add up, if any is.

Each is tried in turn: it is given the value that would mend the balance, and the result is scored by what
then still disagrees, and by how unusual each power is. The lowest cost wins. "None of them" runs too.
"""

from collections.abc import Mapping
from math import inf, log
from typing import NamedTuple

from controller.control.crosscheck.discrepancy import Cause, Discrepancy
from controller.control.crosscheck.terms import (
    BALLAST,
    BATTERY,
    LOAD,
    RANGE,
    Balance,
    Gap,
    Term,
    Terms,
    gap_of,
)
from controller.control.layout import Layout
from controller.control.numbers import clamp
from controller.control.sensing.observation import Observation
from controller.models.demand import daily_profile_kw, typical_feeders_kw
from controller.models.expected import expected_hydro_kw
from controller.models.hydro import linear_output_kw
from controller.site.sources import OTHER_ROLES, other_label
from controller.snapshot import Now

Span = tuple[float, float]

_COST_OF_ROLE = {"meter": 0.0, "battery": 0.3, "turbine": 0.5, "ballast": 0.8, "genset": 0.8}
"""What an installer wires is more often wrong than what a maker builds in."""
_BUILT_IN = 1.1
_NOBODY = 1.8
_STILL_BROKEN = 3.0
_ONLY_A_BOUND = 2.0
_WAS_RIGHT = 4.0
_JUMPED = 0.5
_CLEAN_REVERSAL = -2.0
_TWO_MISTAKES = 1.0
_BLAMED_BEFORE = -0.5
_FROZEN = -3.0
_MOST_UNUSUAL = 3.0
_LIKE = 0.2
_LOSSES = 0.7
"""Of a balance's margin."""
_NOTHING = 0.03
_QUANTITIES = {
    "meter": "The load",
    "turbine": "The turbine's power",
    "genset": "The genset's power",
    "inverter": "The inverter's power",
    "ballast": "The ballast's power",
    "pv": "The solar power",
    "wind": "The wind power",
    "battery": "The battery's current",
    **{role: other_label(role) for role in OTHER_ROLES},
}


class Blame(NamedTuple):
    key: str = ""
    """The term. Empty if no one instrument explains the gap."""
    ratio: float = 1.0
    """Its reading over the truth."""
    exact: bool = True
    """False if the truth is only known to lie beyond a bound."""


class Evidence(NamedTuple):
    layout: Layout
    terms: Terms
    balances: Mapping[str, Balance]
    gaps: Mapping[str, Gap]
    agreed_kw: Mapping[str, float]
    """The terms that a balance has vouched for, each as it last read while all agreed."""
    usual_kw: Mapping[str, Span]
    switched: bool = False
    """A feeder has been switched since all last agreed."""


def usual_spans_kw(layout: Layout, seen: Observation, terms: Terms, now: Now) -> dict[str, Span]:
    """Where each power should lie by the typical day, the gate, the river and the ballast's duty."""
    site = layout.site
    spans = {
        key: (max(term.low_kw, -1.1 * term.rated_kw), 1.1 * term.rated_kw) for key, term in terms.items()
    }
    spans[BATTERY], spans[LOAD] = (-inf, inf), (0.0, inf)
    if now.clock_set and site.feeders and any(daily_profile_kw(site)):
        least_kw = most_kw = 0.0
        for name, kw in typical_feeders_kw(site, now.hour).items():
            feeder, closed = site.feeders[name], seen.feeders_closed.get(name)
            least_kw += kw if closed and not (feeder.motor or feeder.deferrable) else 0.0
            most_kw += max(kw, feeder.motor.power_kw if feeder.motor else 0.0) * (closed is not False)
        spans[LOAD] = (0.6 * least_kw, 1.4 * most_kw)
    for name, hydro in layout.turbines.items():
        own = seen.of(name)
        if own.gate_pct is not None and own.turbine_online:
            kw = max(linear_output_kw(hydro, own.gate_pct / 100), 0.0)
            spans[name] = (0.7 * kw, 1.2 * kw + 0.05 * hydro.rated_kw)
        # Whether a turbine on the battery runs is known only from the meter that is in question.
        elif (own.turbine_online or name in layout.on_battery) and (
            not own.turbine_governed and len(layout.turbines) == 1
        ):
            spans[name] = (0.5 * expected_hydro_kw(site, now.local_s), spans[name][1])
    if site.ballast and seen.ballast_duty_pct is not None:
        kw = site.ballast.rated_kw * seen.ballast_duty_pct / 100
        spans[BALLAST] = (0.8 * kw * seen.ballast_working_share, 1.2 * kw + 0.02 * site.ballast.rated_kw)
    return spans


def _unusual(term: Term, span: Span) -> float:
    if term.kw is None:
        return 0.0
    nearest_kw, floor_kw = clamp(term.kw, *span), 0.02 * term.rated_kw + 0.001
    if span[0] >= 0 and term.kw < -floor_kw:
        return _MOST_UNUSUAL
    return min(2 * abs(log((abs(term.kw) + floor_kw) / (abs(nearest_kw) + floor_kw))), _MOST_UNUSUAL)


def _cost(evidence: Evidence, terms: Terms, leave_out: str = "") -> float:
    balances = (balance for name, balance in evidence.balances.items() if name != leave_out)
    broken = sum(len(balance) > 1 and gap_of(balance, terms).sign != 0 for balance in balances)
    return _STILL_BROKEN * broken + sum(_unusual(term, evidence.usual_kw[key]) for key, term in terms.items())


def _mended(evidence: Evidence, key: str, kw: float) -> tuple[float, Blame] | None:
    """The value that would mend the narrowest of the broken balances that hold this term."""
    term, spans = evidence.terms[key], []
    for name, balance in evidence.balances.items():
        if key in balance and (gap := evidence.gaps[name]).sign:
            low_kw, high_kw = sorted(kw - side_kw / balance[key] for side_kw in gap[:2])
            spans.append((high_kw - low_kw, low_kw, high_kw, gap.deficit_slack_kw))
    width_kw, low_kw, high_kw, slack_kw = min(spans)
    most_kw, loose_kw = (1 + _LIKE) * term.high_kw, _LOSSES * slack_kw
    slack_kw = min(max(slack_kw, _LIKE * abs(kw)), abs(kw) / 2)
    if kw and low_kw - slack_kw <= -kw <= high_kw + slack_kw and term.low_kw <= -kw <= most_kw:
        return -kw, Blame(key, -1.0)
    if high_kw < term.low_kw - _NOTHING * term.rated_kw or low_kw > most_kw:
        return None
    nearest_kw = clamp(kw, low_kw, high_kw)
    if not width_kw and loose_kw > abs(nearest_kw) / 2 and key in evidence.layout.turbines:
        # The losses of a much larger flow hide its true power, so its gate and the river must tell.
        usual_kw = clamp(nearest_kw, *evidence.usual_kw[key])
        low_kw = high_kw = nearest_kw = clamp(usual_kw, low_kw - loose_kw, high_kw + loose_kw)
    ratio = kw / nearest_kw if abs(nearest_kw) > _NOTHING * abs(kw) else inf
    return clamp(clamp(kw, *evidence.usual_kw[key]), low_kw, high_kw), Blame(key, ratio, not width_kw)


def role_of(layout: Layout, key: str) -> str:
    """The role that a term belongs to."""
    return layout.role_of(key).partition(".")[0]


def lay_blame(evidence: Evidence, name: str, before: str | None) -> Blame:
    """The likeliest cause of a broken balance. `before` is the term that was last blamed for it."""
    terms, gaps = evidence.terms, evidence.gaps
    best = (_NOBODY + _BLAMED_BEFORE * (before == "") + _cost(evidence, terms, name), Blame())
    for key in evidence.balances[name]:
        kw = terms[key].kw
        vouched = any(
            key in each and gaps[other].vouches_for(kw) for other, each in evidence.balances.items()
        )
        if kw is None or vouched or (found := _mended(evidence, key, kw)) is None:
            continue
        true_kw, blame = found
        cost = _cost(evidence, {**terms, key: terms[key]._replace(kw=true_kw)})
        role = role_of(evidence.layout, key)
        cost += _COST_OF_ROLE.get(role, _BUILT_IN) + _BLAMED_BEFORE * (key == before)
        if blame.ratio == -1:
            cost += _CLEAN_REVERSAL * (role != "inverter")
        elif blame.ratio == 0 and key in evidence.layout.on_battery and role == "turbine":
            cost += _CLEAN_REVERSAL / 2  # Many DC meters show nothing when they are reversed.
        else:
            cost += _TWO_MISTAKES * ((blame.ratio < 0) + (not _NOTHING < abs(blame.ratio) < inf))
        cost += _ONLY_A_BOUND * (not blame.exact)
        if (was_kw := evidence.agreed_kw.get(key)) is not None:
            # One that has been right goes wrong with a jump. An outside grid moves the others.
            cost += _JUMPED if abs(true_kw - was_kw) < abs(kw - was_kw) / 3 else _WAS_RIGHT
        if role == "inverter" and kw and kw == was_kw and evidence.switched:
            # It still shows what it showed when all agreed, to the last digit.
            cost, blame = _FROZEN, Blame(key, inf, False)
        if cost < best[0]:
            best = (cost, blame)
    return best[1]


def misreading(
    role: str, signal: str, devices: tuple[str, ...], ratio: float, exact: bool = True
) -> Discrepancy:
    """An instrument that shows `ratio` times the truth, in an operator's words."""
    quantity, names, shunt = _QUANTITIES[role], ", ".join(devices), role == "battery"
    cure = "check its shunt's rating" if shunt else "check its transformer ratio"
    if ratio < 0:
        cure = "check which way its shunt is wired" if shunt else "check which way its transformers face"
        text = f"{quantity} from {names} is reversed"
    elif ratio == 0:
        text, cure, exact = f"{quantity} from {names} reads zero", "check its wiring and its direction", False
    elif not _NOTHING < ratio < inf:
        text, cure, exact = (
            f"{quantity} from {names} does not fit the other readings",
            "check its wiring",
            False,
        )
    elif ratio > 1:
        text = f"{quantity} from {names} reads {ratio:.1f} times too high"
    else:
        times = 1 / ratio
        text = f"{quantity} from {names} reads {times:.1f} times too low"
    if not exact and _NOTHING < ratio < inf:
        text = f"{text} (or more)"
    cause: Cause = "reversed" if ratio < 0 else "ratio"
    return Discrepancy(cause, f"{text}: {cure}", devices, signal, value=1 / ratio if exact else None)


def discrepancy_of(layout: Layout, terms: Terms, name: str, sign: int, blame: Blame) -> Discrepancy:
    """The verdict on the balance `name`, whose sources give more than its sinks take if `sign` is 1."""
    if blame.key:
        term = terms[blame.key]
        return misreading(role_of(layout, blame.key), term.signal, term.devices, blame.ratio, blame.exact)
    if name.startswith(RANGE):
        names = ", ".join(terms[name.removeprefix(RANGE)].devices)
        text = f"The power from {names} is too high for its rating: check that, and its transformer ratio"
    elif name == "battery":
        text = "The battery's current does not fit the chargers and the inverter: check each shunt and meter"
    elif sign < 0:
        text = "More power is used than the sources give: look for another source, and check each meter"
    else:
        text = "The sources give more power than is used: look for a load with no meter, and check each meter"
    return Discrepancy("unexplained", text, signal=name)
