"""Noticing a ballast that burns less than its controller asks of it."""

from typing import NamedTuple

from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation
from controller.site.schema import Site

LEAST_BALLAST_SHARE = 0.05
"""With no more of it working than this, a ballast counts as absent."""
_LEAST_DUTY_PCT = 8.0
_SOUND_SHARE = 0.8
_RISING_RATIO = 1.06
_PROOF_S = 3.0
_RACING_PU = 1.03
_REPAIRED_SHARE = 0.1


class BallastWatch(NamedTuple):
    working_share: float = 1.0
    differed_for_s: float = 0.0
    duty_pct: float = 0.0
    """At the last look, while the share differs."""

    @property
    def failed(self) -> bool:
        """Whether a part of the ballast takes no power."""
        return self.working_share < 1


def racing(site: Site, seen: Observation) -> bool:
    """Whether a turbine that forms the grid by itself turns faster than any load controller lets it."""
    alone = site.inverter is None and bool(seen.turbine_online) and seen.turbine_connected is not False
    return alone and (seen.frequency_hz or 0.0) > _RACING_PU * site.site.frequency_hz


def watch_ballast(site: Site, state: BallastWatch, seen: Observation, dt_s: float) -> BallastWatch:
    """Estimate the share of the ballast that works, from its duty and its measured power."""
    duty_pct, power_kw = seen.ballast_duty_pct, seen.ballast_kw
    if site.ballast is None or power_kw is None:
        return state
    if duty_pct is None and racing(site, seen):
        duty_pct = 100.0
    elif duty_pct is None and (state.failed or state.differed_for_s):
        # Whatever it is seen to burn, it can burn.
        repaired = power_kw > (state.working_share + _REPAIRED_SHARE) * site.ballast.rated_kw
        duty_pct = 100 * power_kw / site.ballast.rated_kw if repaired else None
        state = state if repaired else BallastWatch(state.working_share)
    if duty_pct is None or duty_pct < _LEAST_DUTY_PCT:
        return state
    share = power_kw / (duty_pct / 100 * site.ballast.rated_kw)
    share = 1.0 if share >= _SOUND_SHARE else max(share, 0.0)
    # A power reading that is late is too low for as long as the duty rises.
    steady_for_s = state.differed_for_s if duty_pct <= _RISING_RATIO * state.duty_pct else 0.0
    differed_for_s = held_for_s(steady_for_s, abs(share - state.working_share) > 0.1, dt_s)
    if differed_for_s >= _PROOF_S:
        return BallastWatch(share)
    if not (differed_for_s or state.differed_for_s):
        return state
    return BallastWatch(state.working_share, differed_for_s, duty_pct)
