"""What a control cycle believes: the observation, less what the cross-checks doubt."""

from controller.control.crosscheck.caution import withhold
from controller.control.crosscheck.check import CrossCheck, check_frequency, cross_check
from controller.control.frequency.actuators import Holder
from controller.control.sensing.frequency_source import FrequencyVote
from controller.control.sensing.observation import Observation
from controller.control.sensing.observe import observe
from controller.control.sensing.wiring import trace_wiring
from controller.control.state import State
from controller.snapshot import Now, Snapshot


def _look(state: State, snapshot: Snapshot, now_s: float) -> tuple[State, Observation, FrequencyVote]:
    wiring = trace_wiring(state.wiring, snapshot, state.site)
    if wiring is not state.wiring:
        state = state._replace(wiring=wiring)
    if state.cross_check.withheld:
        snapshot = withhold(snapshot, state.cross_check.withheld)
    reports = state.observation.sources
    return state, *observe(state.site, snapshot, wiring, state.vote, now_s, state.beliefs, reports)


def perceive(
    state: State, snapshot: Snapshot, now: Now, dt_s: float, slow: bool
) -> tuple[State, Observation, FrequencyVote]:
    """A new doubt takes effect in the same cycle, before anything is decided. It may change `state.site`."""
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
    return _look(state._replace(cross_check=check, site=site), snapshot, now.monotonic_s)
