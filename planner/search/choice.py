"""The winner over many years, with what is done when no size will do or the years are too few."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from planner.resources.year import Year
from planner.search.many_years import ManyYearSearch, sizing_operation, thinned
from planner.search.pool import ladder, steadier_years
from planner.search.ranking import rank, refined
from planner.search.space import Axes, designs_on, listed_axes, search_axes, wider_axes
from planner.series.synthetic import Values
from planner.simulation.designs import Facts, design_from, spell_design
from planner.simulation.operation import Operation
from planner.simulation.years import Chosen, Years, build_years

NEAR_MISS = 0.005
"""Sizes that miss the limits by less than this in the typical year were about right, and may be exceeded."""
_GENSET_NEAR = 1.05
"""A genset covers rare days at little cost. With such a design so near the winner, the cost is steady."""


class Searches:
    """Runs searches, and tells `on_progress` of designs newly done and of the total."""

    def __init__(self, jobs: int | None, on_progress: Callable[[int, int], object]) -> None:
        self.jobs, self.total, self._on_progress = jobs, 0, on_progress

    def _advance(self, done: int) -> None:
        self._on_progress(done, self.total)

    def _extend(self, more: int) -> None:
        self.total += more

    def in_one_year(self, operation: Operation, axes: Axes, top: int) -> Facts:
        """As `Ranking.summary` gives it."""
        self._extend(len(designs := designs_on(operation.site, axes)))
        ranking = rank(operation, designs, self.jobs, self._advance)
        if not listed_axes(operation.site):
            ranking = refined(ranking, operation, axes, self.jobs, self._advance, self._extend)
        return ranking.summary(top)

    def over_years(
        self, years: Years, axes: Axes, wider: bool, top: int | None, starts: Values | None = None
    ) -> Facts:
        """As `ManyYearSearch.run` gives it. Finer steps follow unless the user listed these sizes.

        They begin from `starts` if there are any, in place of the whole grid. With no `top`, only the winner
        is wanted, and not the best of each kind.
        """
        refine = wider or not listed_axes(years.site)
        starts = starts if refine else None
        self._extend(len(designs_on(years.site, axes) if starts is None else starts))
        search = ManyYearSearch(years, top or 1, bool(top), self._advance, self._extend)
        return search.run(axes, refine, starts)


def axes_over_years(years: Years, year: Year, wider: bool = False) -> Axes:
    """The sizes to try. With `wider`, they go beyond those that the site file asks for."""
    operation = sizing_operation(years, year)
    axes = search_axes(operation)
    if wider:
        return thinned(years.site, wider_axes(operation, axes))
    return axes if listed_axes(years.site) else thinned(years.site, axes)


class Choice(NamedTuple):
    """A search's result, and how it was reached, so that the cases of a sweep can be searched alike."""

    found: Facts
    axes: Axes
    years: Years | None = None
    """None if the winner was chosen on the typical year. Their limits may be easier than the site's."""
    chosen: Chosen | None = None
    wider: bool = False
    warning: str | None = None


def choose(searches: Searches, years: Years, year: Year, seed: int, top: int) -> Choice:
    """Search these years, and again on steadier ones if the winner's cost needs that."""
    first = _choose_in(searches, years, year, top)
    if not (best := first.found["best"]) or not first.found.get("holds_in_bad_years", True):
        return first
    with_genset = [row["npc"] for row in first.found["by_kind"] if row["genset_kw"]]
    if min(with_genset, default=inf) < _GENSET_NEAR * best["npc"]:
        return first
    if not (chosen := steadier_years(years, design_from(best), first.axes, seed)):
        return first
    steadier = Years(years.site, build_years(years.site, seed, chosen), years.jobs)
    choice = _choose_in(searches, steadier, year, top, first)
    if sized := choice.found.get("sized_for"):
        sized["pool_years"] = chosen.times * len(years)
        choice.found["designs"] = max(choice.found["designs"], first.found["designs"])
    return choice._replace(chosen=chosen)


def _starts(earlier: Choice | None, wider: bool) -> Values | None:
    """The best of each kind from an earlier search of the same sort, each also larger and smaller."""
    if earlier is None or earlier.wider != wider:
        return None
    ladders = np.vstack([ladder(design_from(row), earlier.axes) for row in earlier.found["by_kind"]])
    return np.unique(ladders, axis=0)


def _choose_in(
    searches: Searches, years: Years, year: Year, top: int, earlier: Choice | None = None
) -> Choice:
    site, axes = years.site, axes_over_years(years, year)
    found = searches.over_years(years, axes, False, top, _starts(earlier, False))
    if found["best"]:
        return Choice(found, axes, years)

    operation, wide_axes = Operation(site, year), axes_over_years(years, year, wider=True)
    typical = searches.in_one_year(operation, typical_axes := search_axes(operation), top)
    missed: Facts = {"nearest_in_many_years": found["nearest"]}
    if wide_axes == axes:
        would_do = None
    elif listed_axes(site) and _miss(typical) < NEAR_MISS:
        wide = searches.over_years(years, wide_axes, True, top, _starts(earlier, True))
        if wide["best"]:
            warning = _warning(found, "no listed design", "The winner comes from a wider search.")
            return Choice(wide | missed | {"beyond_listed": True}, wide_axes, years, None, True, warning)
        would_do = None
    else:
        would_do = searches.over_years(years, wide_axes, True, top=None)["best"]

    advice = f" A wider search finds one that keeps the limits: {spell_design(would_do)}." if would_do else ""
    if not typical["best"]:
        return Choice(found | {"would_do": would_do, "why_none": found["why_none"] + advice}, axes, years)
    missed |= {"would_do": would_do, "holds_in_bad_years": False}
    halves, warning = years.with_limits(bad_years=0.5), _warning(found, "no design", advice.strip())
    if (median := searches.over_years(halves, axes, False, top))["best"]:
        warning += " The winner keeps the limits in only half of the years."
        return Choice(median | missed, axes, halves, warning=warning)
    warning += " The winner keeps the limits only in a typical year, when it is new."
    return Choice(typical | missed, typical_axes, warning=warning)


def _miss(found: Facts) -> float:
    """By how much the best design, or else the nearest, breaks the limits."""
    design, limits = found["best"] or found["nearest"], found["limits"]
    short = design["shortage_fraction"] - limits["max_shortage"]
    return float(max(short, limits["min_renewable"] - design["renewable_fraction"]))


def _warning(found: Facts, none: str, instead: str) -> str:
    sized, nearest = found["sized_for"], found["nearest"]
    count, miss = sized["weather_years"], f"{100 * nearest['shortage_fraction']:.2g} % short"
    if nearest["renewable_fraction"] < found["limits"]["min_renewable"]:
        miss += f" and {100 * nearest['renewable_fraction']:.3g} % renewable"
    return (
        f"Warning: {none} keeps the limits in {count - sized['allowed_misses']} of {count} weather years. "
        f"The nearest ({spell_design(nearest)}) is {miss} in a bad year. {instead}"
    ).strip()
