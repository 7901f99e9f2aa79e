"""The cross-checks on their own, for the commissioning tools, which decide nothing."""

from typing import NamedTuple

from controller.control.crosscheck.charge import SPAN_PCT
from controller.control.crosscheck.check import CrossCheck, check_frequency, cross_check
from controller.control.crosscheck.typical import TypicalWatch
from controller.control.sensing.frequency_source import FrequencyVote
from controller.control.sensing.observation import Observation
from controller.control.sensing.observe import observe
from controller.control.sensing.wiring import Wiring, trace_wiring
from controller.site.schema import Site
from controller.snapshot import Now, Snapshot


class Onlooker(NamedTuple):
    site: Site
    check: CrossCheck
    wiring: Wiring = Wiring()
    vote: FrequencyVote = FrequencyVote()
    seen: Observation = Observation()
    """Nothing is withheld from it."""


def onlooker(site: Site, span_pct: float = SPAN_PCT) -> Onlooker:
    """`span_pct` is the change of charge over which the battery's current is counted."""
    # With a person at the plant, a clamp meter is a better judge than the typical day.
    return Onlooker(site, CrossCheck(span_pct=span_pct, typical=TypicalWatch(right=True)))


def look_on(state: Onlooker, snapshot: Snapshot, now: Now) -> Onlooker:
    """Observe the plant, and cross-check it if a second has passed."""
    site, check, now_s = state.site, state.check, now.monotonic_s
    wiring = trace_wiring(state.wiring, snapshot, site)
    seen, vote = observe(site, snapshot, wiring, state.vote, now_s)
    if wiring.layout and now_s - check.at.monotonic_s >= 0.9:
        if not check.frequency.right:
            check = check_frequency(check, site, snapshot, seen, 1.0)
        check = cross_check(check, wiring.layout, snapshot, seen, now)
    return Onlooker(site, check, wiring, vote, seen)
