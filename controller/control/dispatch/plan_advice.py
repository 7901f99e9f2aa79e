"""From a look-ahead plan and the present situation to what dispatch should do."""

from math import fsum
from typing import NamedTuple

from controller.control.dispatch.genset_causes import Situation, critical_wish, lost_data_wish
from controller.control.numbers import clamp
from controller.control.plan import Plan
from controller.control.sequences.genset import Wish
from controller.models.fuel import min_load_kw

_SOC_MARGIN_PCT = 0.5
_MOST_LOADING = 0.95
"""Of what the other sources can give. The genset starts here, a little before an overload sheds feeders."""


class Advice(NamedTuple):
    genset: Wish
    genset_kw: float
    feeders_off: frozenset[str]
    pumps_on: frozenset[str]


def advise(plan: Plan | None, at: Situation) -> Advice | None:
    """None when there is no fresh plan, and the rules must take over."""
    if plan is None or at.now.monotonic_s - plan.made_s > at.site.control.look_ahead.max_age_s:
        return None
    step = plan.step_at(at.now.local_s)
    if step is None:
        return None
    balance, genset = at.balance, at.site.genset
    # Shedding saves nothing while there is power to spare that the battery cannot take.
    feeders_off = step.feeders_off if -at.net_load_kw < balance.battery_can_take_kw else frozenset()
    if genset is None:
        return Advice(Wish(), 0.0, feeders_off, step.pumps_on)

    net_kw = at.net_load_kw - fsum(at.feeder_kw.get(name, 0.0) for name in feeders_off)
    shortfall_kw = net_kw - at.battery_can_give_kw(at.battery.reserve_soc_pct + _SOC_MARGIN_PCT)
    capacity_kw = balance.renewable_kw + balance.battery_can_give_kw
    if wish := critical_wish(at) or lost_data_wish(at):
        pass
    elif at.quiet:
        wish = Wish(False, "these are quiet hours")
    elif shortfall_kw > 0 or balance.renewable_kw + net_kw > _MOST_LOADING * capacity_kw:
        wish = Wish(True, "the other sources cannot carry the load", urgent=True)
    elif step.genset_kw > 0:
        wish = Wish(True, "the plan calls for it")
    else:
        wish = Wish(False, "the plan does not need it")
    pumps_kw = fsum(at.feeder_kw.get(name, 0.0) for name in step.pumps_on)
    # A run that the plan did not foresee carries the load, rather than idling while the battery empties.
    wanted_kw = min(
        max(step.genset_kw or net_kw, shortfall_kw), net_kw + pumps_kw + balance.battery_can_take_kw
    )
    output_kw = clamp(wanted_kw, min_load_kw(genset), genset.rated_kw)
    return Advice(wish, output_kw, feeders_off, step.pumps_on)
