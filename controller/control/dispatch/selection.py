"""Behind a changeover: which one source should carry the village."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from controller.control.dispatch.genset_causes import Situation
from controller.control.dispatch.gensets import choose_gensets
from controller.control.numbers import held_for_s
from controller.control.sensing.observation import SourceReport, SourceState
from controller.control.sequences.genset import Wish
from controller.models.dispatch_rules import CAPACITY_MARGIN

_RETURN_MARGIN = 1.25
"""Each change is a short blackout, so the village goes back to a turbine only with this much to spare."""
_WORTH_A_CHANGE = 1.1


class Selection(NamedTuple):
    source: str = ""
    reason: str = ""
    since_s: float = -inf
    disagreed_for_s: float = 0.0


def _best(
    offers: Sequence[SourceReport], present: str, need_kw: float, ordered: Wish | None, quiet: bool
) -> tuple[str, str]:
    free = max((offer for offer in offers if offer.renewable), key=lambda offer: offer.could_kw, default=None)
    fuelled = [offer for offer in offers if not offer.renewable and (ordered is None or ordered.run)]
    if free and not (ordered and ordered.run and fuelled):
        margin = 1.0 if free.name == present else _RETURN_MARGIN
        if CAPACITY_MARGIN * free.could_kw >= margin * need_kw:
            return free.name, "these are quiet hours" if quiet else "the turbine can carry the load"
        fuelled = [offer for offer in fuelled if offer.could_kw > _WORTH_A_CHANGE * free.could_kw]
    if not fuelled:
        return (free.name, "no other source gives more") if free else ("", "no source is ready")
    chosen = choose_gensets(fuelled, frozenset({present}), need_kw)
    name = max((offer for offer in fuelled if offer.name in chosen), key=lambda offer: offer.could_kw).name
    if ordered:
        return name, ordered.reason
    return name, "the turbine cannot carry the load" if free else "nothing else can form the grid"


def quickest(offers: Sequence[SourceReport], at: Situation, ordered: Wish | None) -> list[SourceReport]:
    """For a dead bus: the turbines that run and can carry the critical feeders, while no genset runs."""
    running = [offer for offer in offers if offer.state is SourceState.RUNNING]
    if (ordered and ordered.run) or not all(offer.renewable for offer in running):
        return []
    return [offer for offer in running if offer.could_kw >= _RETURN_MARGIN * at.critical_kw]


def select_source(
    state: Selection, offers: Sequence[SourceReport], at: Situation, ordered: Wish | None, pickup_kw: float
) -> Selection:
    """The turbine if it can carry the load, and else the smallest genset that can.

    `offers` are the usable sources. `pickup_kw` is the extra that a shed feeder takes as it returns.
    """
    rules, now_s = at.site.control.genset, at.now.monotonic_s
    by_name = {offer.name: offer for offer in offers}
    if not state.source:
        found = next((offer.name for offer in offers if offer.supplying), "")
        state = Selection(found, "it was already connected")
    need_kw = (
        at.critical_kw if at.quiet and any(offer.renewable for offer in offers) else at.demand_kw + pickup_kw
    )
    best, reason = _best(offers, state.source, need_kw, ordered, at.quiet)
    if best == state.source:
        return Selection(best, state.reason, state.since_s)
    present = by_name.get(state.source)
    disagreed_for_s = held_for_s(state.disagreed_for_s, True, at.dt_s)
    if present is None or ordered or present.could_kw < at.critical_kw:
        due = True
    elif CAPACITY_MARGIN * present.could_kw < need_kw and by_name[best].could_kw > present.could_kw:
        due = disagreed_for_s >= rules.start_delay_s
    else:
        due = disagreed_for_s >= rules.stop_delay_s and now_s - state.since_s >= rules.min_run_s
    return Selection(best, reason, now_s) if due else state._replace(disagreed_for_s=disagreed_for_s)
