"""Ranking designs by net present cost, under limits on shortage and renewable fraction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.site.planning import Search
from planner.economics.appraisal import score_facts
from planner.economics.costing import Scores, score
from planner.search.space import Axes, axes_around, designs_on
from planner.series.synthetic import Values
from planner.simulation.designs import INVERTER, PARTS, Facts, describe_design
from planner.simulation.operation import Operation, Progress

_CHUNK = 20_000
"""Designs that are costed at once, which bounds the memory."""
SLACK = 1e-9


def kind_codes(designs: Values) -> NDArray[np.intp]:
    """A number for each design, which is the same for those with the same kinds of source and store."""
    return np.asarray((designs[:, :INVERTER] > 0) @ (1 << np.arange(INVERTER)))


class Ranking(NamedTuple):
    designs: Values
    scores: Scores
    limits: Search

    def _misses(self) -> dict[str, Values]:
        """By how much each design breaks each limit."""
        return {
            "max_shortage": (self.scores.shortage_fraction - self.limits.max_shortage - SLACK).clip(0),
            "min_renewable": (self.limits.min_renewable - self.scores.renewable_fraction - SLACK).clip(0),
        }

    def row(self, index: int) -> Facts:
        return describe_design(self.designs[index]) | score_facts(self.scores, index)

    def order(self) -> NDArray[np.intp]:
        """The nearest to the limits first, and so the feasible; among equals the cheapest."""
        misses = self._misses()
        miss = misses["max_shortage"] + misses["min_renewable"]
        return np.lexsort((self.scores.npc, miss.round(9), miss > 0))

    def summary(self, top: int) -> Facts:
        misses, order = self._misses(), self.order()
        feasible = order[(misses["max_shortage"] + misses["min_renewable"])[order] == 0]
        kinds = kind_codes(self.designs[feasible])
        first_of_kind = np.sort(np.unique(kinds, return_index=True)[1])
        ranking = [{"rank": rank, **self.row(index)} for rank, index in enumerate(feasible[:top].tolist(), 1)]
        binding = [name for name, by in misses.items() if by.all()] or list(misses)
        return {
            "designs": len(order),
            "feasible": len(feasible),
            "limits": {name: getattr(self.limits, name) for name in misses},
            "best": ranking[0] if ranking else None,
            "ranking": ranking,
            "by_kind": [{"rank": rank + 1, **self.row(feasible[rank])} for rank in first_of_kind.tolist()],
            "binding": [] if ranking else binding,
            "nearest": None if ranking else self.row(order[0]),
            "why_none": None if ranking else " ".join(self._why_none(misses)),
        }

    def _why_none(self, misses: dict[str, Values]) -> Iterator[str]:
        shortage, renewable, limits = (
            self.scores.shortage_fraction,
            self.scores.renewable_fraction,
            self.limits,
        )
        yield "No design is feasible."
        if misses["max_shortage"].all():
            least = f"the least shortage is {shortage.min():.3g} of the demand"
            yield f"max_shortage = {limits.max_shortage:g} binds: {least}. Raise it, or try larger sizes."
        if misses["min_renewable"].all():
            most = f"the highest renewable fraction is {renewable.max():.3g}"
            yield f"min_renewable = {limits.min_renewable:g} binds: {most}. Lower it, or try more renewables."
        if not any(by.all() for by in misses.values()):
            yield (
                "max_shortage and min_renewable bind together: within the first, the renewable fraction "
                f"reaches {renewable[misses['max_shortage'] == 0].max():.3g}; within the second, the "
                f"shortage falls to {shortage[misses['min_renewable'] == 0].min():.3g}. "
                "Ease one, or try larger sizes."
            )


def rank(
    operation: Operation, designs: Values, jobs: int | None = None, on_progress: Progress = lambda done: None
) -> Ranking:
    scores = np.empty((len(Scores._fields), len(designs)))
    for first in range(0, len(designs), _CHUNK):
        chunk = designs[first : first + _CHUNK]
        scores[:, first : first + _CHUNK] = score(
            operation.site, chunk, operation.run(chunk, jobs, on_progress)
        )
    return Ranking(designs, Scores(*scores), operation.site.planning.search)


def refined(
    coarse: Ranking,
    operation: Operation,
    axes: Axes,
    jobs: int | None = None,
    on_progress: Progress = lambda done: None,
    on_more: Progress = lambda more: None,
) -> Ranking:
    """With a finer search around its leader. `on_more` is told how many designs that adds."""
    designs = designs_on(operation.site, axes_around(axes, coarse.designs[coarse.order()[0]]))
    tried = np.all([np.isin(designs[:, n], [0, *axes[part.axis]]) for n, part in enumerate(PARTS)], axis=0)
    on_more(len(designs := designs[~tried]))
    fine = rank(operation, designs, jobs, on_progress)
    scores = Scores(*np.hstack((coarse.scores, fine.scores)))
    return Ranking(np.vstack((coarse.designs, designs)), scores, coarse.limits)


def edge_notes(axes: Axes, best: Facts) -> Iterator[str]:
    for part in PARTS:
        sizes, size = axes[part.axis], best[part.axis]
        if len(sizes) > 1 and size and not sizes[0] < size < sizes[-1]:
            end = "largest" if size >= sizes[-1] else "smallest"
            yield f"The winner has the {end} {part.axis} tried ({size:g}), so a wider search may beat it."
