"""The load against the site file's typical day, for a meter that no other instrument can confirm.

This is no law of physics, since the typical day may be the wrong one. So it only raises the alarm, and only
for a meter that has never looked right.
"""

from typing import NamedTuple

from controller.control.crosscheck.discrepancy import Discrepancy
from controller.control.crosscheck.power import CONFIRM_S
from controller.control.crosscheck.terms import BALLAST, LOAD, Terms
from controller.control.layout import Layout
from controller.control.sensing.observation import Observation
from controller.models.demand import daily_profile_kw, running_motors_kw, typical_feeders_kw
from controller.snapshot import Now

_WRONG_RATIO = 3.0
_RIGHT_RATIO = 1.5
_STORY_RATIO = 0.1
"""How closely a motor that runs outside its hours must explain the reading."""
_RIGHT_S = 5.0


class TypicalWatch(NamedTuple):
    right: bool = False
    """The meter has suited the typical day, or needs no such check."""
    for_s: float = 0.0
    """How long it has been far off. Negative while it suits."""
    discrepancy: Discrepancy | None = None


def watch_typical(
    state: TypicalWatch, layout: Layout, seen: Observation, terms: Terms, vouched: bool, now: Now, dt_s: float
) -> TypicalWatch:
    """`vouched` says that the meter agrees with the sources."""
    site, load = layout.site, terms[LOAD]
    alone = site.ballast and site.ballast.isochronous and not (terms[BALLAST].devices or site.inverter)
    wanted = site.control.check_typical_day and not (vouched or site.commissioning)
    if not (wanted and alone and site.feeders and any(daily_profile_kw(site))):
        return TypicalWatch(right=True)
    if not (now.clock_set and seen.energised and load.kw and load.kw > 0):
        return state._replace(for_s=0.0)
    closed = [name for name in site.feeders if seen.feeders_closed.get(name)]
    feeders_kw, due_kw = typical_feeders_kw(site, now.hour), running_motors_kw(site, now.hour)
    most_kw = sum(feeders_kw[name] for name in closed)
    least_kw = sum(
        feeders_kw[name] - due_kw.get(name, 0.0) for name in closed if not site.feeders[name].deferrable
    )
    if not least_kw or None in seen.feeders_closed.values():
        return state._replace(for_s=0.0)
    ratio = load.kw / min(max(load.kw, least_kw), most_kw)
    if 1 / _RIGHT_RATIO < ratio < _RIGHT_RATIO:
        for_s = min(state.for_s, 0.0) - dt_s
        return TypicalWatch(right=True) if for_s <= -_RIGHT_S else state._replace(for_s=for_s)
    motors = (motor for name in closed if name not in due_kw and (motor := site.feeders[name].motor))
    milling = any(abs(load.kw / (most_kw + motor.power_kw) - 1) < _STORY_RATIO for motor in motors)
    if milling or 1 / _WRONG_RATIO < ratio < _WRONG_RATIO:
        return state._replace(for_s=0.0)
    for_s, names = max(state.for_s, 0.0) + dt_s, ", ".join(load.devices)
    if state.discrepancy or for_s < CONFIRM_S:
        return state._replace(for_s=for_s)
    text = f"The load from {names} reads {ratio:.1f} times that of a typical day"
    cure = "check its transformer ratio, and the demand in the site file"
    return TypicalWatch(False, for_s, Discrepancy("ratio", f"{text}: {cure}", load.devices))
