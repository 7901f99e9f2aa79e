"""A switched feeder against the step in load.

Only a feeder with one machine on it has a known load. Where no other instrument can vouch for the load's
meter, a pump is the measure of it. A mill that steps like the clinic shows swapped channels.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.crosscheck.blame import misreading
from controller.control.crosscheck.discrepancy import Discrepancy
from controller.control.crosscheck.terms import Term
from controller.models.demand import feeder_shares
from controller.site.schema import Site

_BEFORE = 3
"""Samples: the meter may show a step before the relay board does."""
_SETTLE_S = 4.0
_CLEAR_STEP = 0.15
"""Of the load. A smaller step is lost in the village's own changes."""
_WRONG_RATIO = 2.5
_ALIKE_RATIO = 1.25
_LIKE_ITS_SHARE = (0.65, 1.7)
_SWAPS_TO_BELIEVE = 3

Closed = Mapping[str, bool | None]


class StepWatch(NamedTuple):
    closed: Closed = MappingProxyType({})
    recent_kw: tuple[float, ...] = ()
    feeder: str = ""
    """The one that was just switched, alone."""
    before_kw: float = 0.0
    for_s: float = 0.0
    ratio: float = 1.0
    """The last pump's step, over its power."""
    swaps: Mapping[str, int] = MappingProxyType({})
    """How often in a row each motor's feeder has stepped like a critical one."""
    discrepancies: Mapping[str, Discrepancy] = MappingProxyType({})


def watch_steps(
    state: StepWatch, site: Site, closed: Closed, load: Term, vouched: bool, dt_s: float
) -> StepWatch:
    """`load.kw` is None on a dead bus. `vouched` says that the meter agrees with the sources."""
    if vouched and "" in state.discrepancies:
        state = state._replace(
            discrepancies={name: discrepancy for name, discrepancy in state.discrepancies.items() if name}
        )
    if load.kw is None:
        return state._replace(closed=closed, recent_kw=(), feeder="")
    if closed != state.closed:
        moved = [name for name in closed if closed[name] != state.closed.get(name)]
        known = all(None not in (closed[name], state.closed.get(name)) for name in moved)
        if len(moved) == 1 and known and len(state.recent_kw) == _BEFORE and not state.feeder:
            return StepWatch(closed, (), moved[0], state.recent_kw[0], 0.0, *state[5:])
        return state._replace(closed=closed, recent_kw=(), feeder="")
    if not state.feeder:
        return StepWatch(closed, (*state.recent_kw, load.kw)[-_BEFORE:], *state[2:])
    if state.for_s + dt_s < _SETTLE_S:
        return state._replace(for_s=state.for_s + dt_s)
    feeder = site.feeders[state.feeder]
    on_kw, off_kw = (load.kw, state.before_kw) if closed[state.feeder] else (state.before_kw, load.kw)
    if feeder.deferrable and not vouched and on_kw - off_kw > _CLEAR_STEP * abs(on_kw):
        state = _pump_stepped(state, (on_kw - off_kw) / feeder.deferrable.power_kw, load)
    elif feeder.motor and not feeder.share:
        state = _motor_stepped(state, site, on_kw, off_kw, feeder.motor.power_kw)
    return state._replace(feeder="")


def _pump_stepped(state: StepWatch, ratio: float, load: Term) -> StepWatch:
    discrepancies = dict(state.discrepancies)
    if 1 / _ALIKE_RATIO < ratio / state.ratio < _ALIKE_RATIO:
        discrepancies.pop("", None)
        if not 1 / _WRONG_RATIO < ratio < _WRONG_RATIO:
            discrepancy = misreading("meter", load.signal, load.devices, (ratio + state.ratio) / 2)
            discrepancies[""] = state.discrepancies.get("") or discrepancy._replace(
                text=f"{discrepancy.text}, and the power of each pump"
            )
    return state._replace(ratio=ratio, discrepancies=discrepancies)


def _motor_stepped(state: StepWatch, site: Site, on_kw: float, off_kw: float, motor_kw: float) -> StepWatch:
    name, step_kw, shares = state.feeder, on_kw - off_kw, feeder_shares(site)
    fed = {other: site.feeders[other] for other, closed in state.closed.items() if closed}
    rest_kw = on_kw - sum(feeder.deferrable.power_kw for feeder in fed.values() if feeder.deferrable)
    fed_share = sum(shares.get(other, 0.0) for other in fed) or 1.0
    # If the two are swapped, the mill is on the other's channel, and may be running.
    twins = [
        other
        for other, feeder in fed.items()
        for base_kw in (rest_kw, rest_kw - motor_kw)
        if feeder.critical
        and feeder.relay
        and 0.05 * base_kw < step_kw < 0.5 * motor_kw
        and _LIKE_ITS_SHARE[0] * shares.get(other, 0.0)
        < step_kw * fed_share / (base_kw or 1)
        < _LIKE_ITS_SHARE[1] * shares.get(other, 0.0)
    ]
    count, discrepancies = state.swaps.get(name, 0) + 1 if twins else 0, dict(state.discrepancies)
    if count >= _SWAPS_TO_BELIEVE and name not in discrepancies:
        label, other_label = (site.feeders[each].label or each for each in (name, twins[0]))
        text = f"Switching {label} changes the load by as much as {other_label} draws: check their channels"
        discrepancies[name] = Discrepancy(
            "channel", text, place=("feeders", name, "channel"), value=site.feeders[twins[0]].share
        )
    return state._replace(swaps={**state.swaps, name: count}, discrepancies=discrepancies)
