"""What a control cycle believes: the observation, less what the cross-checks contradict."""

from controller.control.crosscheck.caution import Withheld, withhold
from controller.control.crosscheck.check import CrossCheck, check_frequency, cross_check
from controller.control.frequency.actuators import Holder
from controller.control.sensing.frequency_source import FrequencyVote
from controller.control.sensing.observation import Observation
from controller.control.sensing.observe import observe
from controller.control.sensing.wiring import trace_wiring
from controller.control.sources.common import Belief
from controller.control.sources.reports import Beliefs
from controller.control.state import State
from controller.models.expected import expected_hydro_kw
from controller.snapshot import Now, Snapshot


def _look(state: State, snapshot: Snapshot, now_s: float) -> tuple[State, Observation, FrequencyVote]:
    wiring = trace_wiring(state.wiring, snapshot, state.site)
    if wiring is not state.wiring:
        state = state._replace(wiring=wiring)
    if state.cross_check.withheld:
        snapshot = withhold(snapshot, state.cross_check.withheld)
    if state.contact_test.frozen:
        snapshot = withhold(snapshot, state.contact_test.frozen)
    reports = state.observation.sources
    return state, *observe(state.site, snapshot, wiring, state.vote, now_s, state.beliefs, reports)


def _no_more_than_usual(state: State, withheld: Withheld, now: Now) -> Beliefs:
    """A turbine whose meter is wrong is counted on for the season's power, and not for its rating."""
    layout, beliefs = state.layout, dict(state.beliefs)
    for name, hydro in layout.turbines.items() if now.clock_set else ():
        if any(
            signal == "turbine.power_w" and layout.speaks_for(device, name) for device, signal in withheld
        ):
            share = hydro.rated_kw / sum(each.rated_kw for each in layout.turbines.values())
            was, usual_kw = beliefs.get(name, Belief()), share * expected_hydro_kw(state.site, now.local_s)
            beliefs[name] = was._replace(ceiling_kw=min(was.ceiling_kw, usual_kw))
    return beliefs


def perceive(
    state: State, snapshot: Snapshot, now: Now, dt_s: float, slow: bool
) -> tuple[State, Observation, FrequencyVote]:
    """A new discrepancy takes effect before anything is decided in this cycle. It may change `state.site`."""
    state, seen, vote = _look(state, snapshot, now.monotonic_s)
    check = before = state.cross_check
    if check.site is not None and check.site is not state.site:
        check = CrossCheck()  # The caller has put in another site file.
    if not check.frequency.right:
        check = check_frequency(check, state.site, snapshot, seen, dt_s)
    if slow:
        outside_grid = state.regulation.grip.holder is Holder.OUTSIDE
        check = cross_check(check, state.layout, snapshot, seen, now, outside_grid)
    if check is before:
        return state, seen, vote
    site = check.site or state.site
    if site is state.site and check.withheld == before.withheld:
        return state._replace(cross_check=check), seen, vote
    beliefs = _no_more_than_usual(state, check.withheld - before.withheld, now)
    return _look(state._replace(cross_check=check, site=site, beliefs=beliefs), snapshot, now.monotonic_s)
