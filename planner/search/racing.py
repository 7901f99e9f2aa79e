"""A search over many weather years that drops each design as soon as it can no longer win.

Every design has a lowest cost that it could still reach. The most hopeful designs are run through a few
more years, which raises that cost. A design is dropped when:

- it has missed a limit in more years than are allowed. The hardest years come first, to find that soon;
- it is far short even in the easiest year;
- its lowest cost is above that of the leaders, which have been through all the years. The years that it has
  not seen are counted as cheaper than its cheapest so far.

The first rule is exact. The others have wide margins, and the tests compare them with full grids.
"""

import numpy as np
from numpy.typing import NDArray

from planner.economics.costing import Scores, score, terms_of
from planner.economics.spread import scored, yearly_scores
from planner.search.ranking import SLACK, kind_codes
from planner.series.synthetic import Values
from planner.simulation.designs import INVERTER
from planner.simulation.operation import Progress, Totals
from planner.simulation.years import Condition, Years

Indices = NDArray[np.intp]

_FIRST_MARGIN = 0.25
"""After one year, the others are taken to cost this share less to run. It shrinks with each year seen."""
_FAR_SHORT = (2.0, 0.01)
"""In the easiest year, so many times the limit and so much more rule a design out."""
_PROBES = 12
_SAMPLE = 64
_DESIGN_YEARS_A_ROUND = 400
_MOST_SCORED = 40_000
"""Design-years at once, which bounds the memory."""


class Race:
    """It keeps its leaders from one set of designs to the next."""

    def __init__(self, years: Years, condition: Condition, top: int = 1, by_kind: bool = False) -> None:
        self.years, self.condition, self.top, self._by_kind = years, condition, top, by_kind
        self.near = 1.0
        """The best of a kind is kept in any case if it costs less than so many times the leaders."""
        self.designs, self.npc = np.empty((0, INVERTER + 2)), np.empty(0)
        """Those that came through all the years within the limits, cheapest first."""

    def leaders(self) -> Values:
        """The cheapest few, and the cheapest of each kind if that was asked for."""
        firsts = np.unique(kind_codes(self.designs), return_index=True)[1].tolist() if self._by_kind else []
        return self.designs[sorted({*range(min(self.top, len(self.npc))), *firsts})]

    def best_like(self, design: Values) -> tuple[Values, float]:
        """The cheapest so far with the same kinds of part, and its cost. With none, this one and infinity."""
        alike = np.flatnonzero(kind_codes(self.designs) == kind_codes(design[None]))
        return (self.designs[alike[0]], float(self.npc[alike[0]])) if len(alike) else (design, np.inf)

    def _to_beat(self) -> Values:
        """By the code of each kind, the cost above which a design is of no interest."""
        overall = self.npc[self.top - 1] if len(self.npc) >= self.top else np.inf
        by_kind = np.full(1 << INVERTER, np.inf if self._by_kind else overall * self.near)
        np.minimum.at(by_kind, kind_codes(self.designs), self.npc)
        return np.asarray(np.maximum(by_kind, overall))

    def _idle_npc(self, designs: Values) -> Values:
        """With no fuel and no wear. Use only adds to that, unless money is worth more late than early."""
        idle = Totals(np.ones(len(designs)), *np.zeros((len(Totals._fields) - 1, len(designs))))
        return score(self.years.site, designs, idle).npc

    def _order(self, designs: Values) -> list[int]:
        """The easiest year, then the others from the hardest down, as a few of these designs find them."""
        years, limit = self.years, self.years.site.planning.search.max_shortage
        sample = designs[:: max(1, len(designs) // _SAMPLE)]
        first = yearly_scores(years, sample, self.condition, [0])
        over = first.shortage_fraction[0] - limit
        nearest = np.argsort(np.where(over > SLACK, over, np.inf))[: _PROBES - 3]
        probes = sample[
            np.unique([*nearest, *np.argsort(-first.fuel_l[0] / first.npc[0].clip(1e-9))[::4][:3]])
        ]
        found = yearly_scores(years, probes, self.condition)
        short, dear = (_standard(values) for values in (found.shortage_fraction, found.npc))
        easiest = int(np.argmin(short + dear))
        return [
            easiest,
            *(number for number in np.argsort(-short - 0.1 * dear).tolist() if number != easiest),
        ]

    def run(
        self, designs: Values, on_progress: Progress = lambda done: None, order: list[int] | None = None
    ) -> None:
        """`on_progress` is told of the designs that are newly finished or dropped.

        `order` is the easiest year and then the others from the hardest down, if that is known.
        """
        if not len(designs):
            return
        count, allowed = len(self.years), self.years.allowed_misses
        few = len(designs) <= _PROBES or count == 1
        order = order or (list(range(count)) if few else self._order(designs))
        ends = (
            [count]
            if few
            else sorted({min(end, count) for end in (1, allowed + 2, 2 * allowed + 4, count // 2 + 1, count)})
        )
        stages = [order[first:end] for first, end in zip([0, *ends], ends, strict=False)]
        heat, lengths = _Heat(designs, self._idle_npc(designs)), np.array([len(stage) for stage in stages])
        costs_rise, kinds, left = (
            terms_of(self.years.site).rate >= 0,
            kind_codes(designs),
            np.arange(len(designs)),
        )
        while len(left):
            left = left[np.argsort(heat.lowest[left], kind="stable")]
            budget = min(max(_DESIGN_YEARS_A_ROUND, len(left) // 4), _MOST_SCORED)
            chosen = left if few else left[: 1 + np.searchsorted(lengths[heat.stage[left]].cumsum(), budget)]
            for stage, group in [
                (n, chosen[heat.stage[chosen] == n]) for n in np.unique(heat.stage[chosen]).tolist()
            ]:
                self._advance(heat, group, stages[stage], opening=not (few or stage), whole=few)
            done = left[(heat.seen[left] == count) & ~heat.out[left]]
            self._enter(designs[done], heat.npc_sum[done] / count)
            hopeful = heat.lowest[left] <= self._to_beat()[kinds[left]] if costs_rise else True
            alive = left[~heat.out[left] & (heat.seen[left] < count) & hopeful]
            on_progress(len(left) - len(alive))
            left = alive

    def _advance(self, heat: "_Heat", group: Indices, numbers: list[int], opening: bool, whole: bool) -> None:
        limits, count = self.years.site.planning.search, len(self.years)
        far_short = _FAR_SHORT[0] * limits.max_shortage + _FAR_SHORT[1]
        # Only designs that will be dropped are stopped early, so the costs of the others are whole.
        stop_at = np.inf if whole else far_short if opening else limits.max_shortage + SLACK
        totals = self.years.run(self.condition.applied(heat.designs[group]), numbers, stop_at)
        stopped = short_years(self.years, totals, numbers, self.condition.load_scale, stop_at)
        heat.short[group] += stopped.sum(axis=0)
        heat.out[group] |= (heat.short[group] > self.years.allowed_misses) | (opening & stopped[0])
        stays = ~heat.out[group]
        group, totals, stopped = group[stays], totals[:, stays], stopped[:, stays]
        for row in np.flatnonzero(stopped.any(axis=1)).tolist():
            again = self.condition.applied(heat.designs[group[stopped[row]]])
            totals[row, stopped[row]] = self.years.run(again, [numbers[row]])[0]
        if len(group):
            found = scored(self.years.site, heat.designs[group], totals)
            heat.short[group] += ((found.shortage_fraction > limits.max_shortage + SLACK) & ~stopped).sum(
                axis=0
            )
            heat.fossil[group] += (found.renewable_fraction < limits.min_renewable - SLACK).sum(axis=0)
            heat.out[group] |= np.maximum(heat.short[group], heat.fossil[group]) > self.years.allowed_misses
            heat.count_in(group, found, count)

    def _enter(self, designs: Values, npc: Values) -> None:
        designs, npc = np.vstack((self.designs, designs)), np.append(self.npc, npc)
        designs, firsts = np.unique(designs, axis=0, return_index=True)
        order = np.argsort((npc := npc[firsts]).round(6), kind="stable")
        self.designs, self.npc = designs[order], npc[order]


def short_years(
    years: Years, totals: Values, numbers: list[int], load_scale: float, share: float
) -> NDArray[np.bool_]:
    """By year and design, whether its shortage is over this share, so that the kernel may have stopped it."""
    demand_kwh = np.array([years.operations[number].demand_kwh for number in numbers])
    return np.asarray(
        Totals(*totals.transpose(2, 0, 1)).shortage_kwh > share * demand_kwh[:, None] * load_scale
    )


def _standard(values: Values) -> Values:
    """By year, the mean over the designs of how far each is from its own mean, in its own deviations."""
    return np.asarray(((values - values.mean(axis=0)) / values.std(axis=0).clip(1e-9)).mean(axis=1))


class _Heat:
    """How far each of one set of designs has come."""

    def __init__(self, designs: Values, idle_npc: Values) -> None:
        self.designs, self._idle_npc = designs, idle_npc
        self.stage, self.seen, self.short, self.fossil = np.zeros((4, len(designs)), dtype=np.intp)
        self.out = np.zeros(len(designs), dtype=bool)
        self.npc_sum, self._least_npc = np.zeros(len(designs)), np.full(len(designs), np.inf)
        self.lowest = idle_npc.copy()
        """The mean cost over all years that it could still reach."""

    def count_in(self, group: Indices, found: Scores, count: int) -> None:
        self.stage[group] += 1
        self.seen[group] += len(found.npc)
        self.npc_sum[group] += found.npc.sum(axis=0)
        self._least_npc[group] = np.minimum(self._least_npc[group], found.npc.min(axis=0))
        seen, least = self.seen[group], self._least_npc[group]
        unseen_npc = least - _FIRST_MARGIN / seen * (least - self._idle_npc[group])
        self.lowest[group] = (self.npc_sum[group] + (count - seen) * unseen_npc) / count
