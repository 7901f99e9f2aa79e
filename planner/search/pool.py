"""Steadier weather years, for a design whose cost hangs on a few rare days.

A few dozen years hold too few such days for two seeds to agree. So the design is run through a larger pool of
years, and the study's years are taken evenly from the pool's hardest to its easiest. The pool is as large as
the design needs: many designs need none.
"""

from math import ceil, sqrt
from statistics import NormalDist

import numpy as np

from planner.economics.spread import design_condition, yearly_scores
from planner.resources.year import draws_for
from planner.search.ranking import SLACK
from planner.search.screening import SLIGHT_SHORTAGE, hardest_first
from planner.search.space import Axes
from planner.series.synthetic import Values
from planner.simulation.designs import PARTS, sold_size
from planner.simulation.years import Chosen, Years, recorded_years, years_from

_SCALES = np.array([1.45, 1.2, 1.09, 1.03, 1.0, 0.96, 0.88, 0.75])
_STEADY_ENOUGH = 0.012
"""The standard error of the cost, as a share of it, up to which no pool is drawn."""
_STEADY_ENOUGH_IF_RARE = 0.007
"""With almost no shortage allowed, the true error is larger: each part has its own few bad days."""
_WANTED_ERROR = 0.004
_STUDY_YEARS = 120
"""With fewer, the search fits the sizes to the chance details of a few bad years."""
_POOL_YEARS = (480, 1200)
_LEAST_YEARS = 40
"""A user who asks for fewer wants a quick answer."""


def ladder(design: Values, axes: Axes) -> Values:
    """The design with each size that is searched made larger and smaller, from the largest down."""
    rungs = np.tile(design, (len(_SCALES), 1))
    for column, part in enumerate(PARTS):
        if design[column] and len(axes[part.axis]) > 1:
            rungs[:, column] = [sold_size(size) for size in (design[column] * _SCALES).tolist()]
    return rungs


def _misses(years: Years, rungs: Values) -> tuple[Values, Values]:
    """By year and rung, the shortage beyond the limit, and the cost."""
    found = yearly_scores(years, rungs, design_condition(years))
    return (found.shortage_fraction - years.site.planning.search.max_shortage - SLACK).clip(0), found.npc


def cost_error(years: Years, rungs: Values) -> float:
    """Roughly, the standard error of the cost of keeping the limit, as a share of that cost.

    Each year has a cheapest rung that keeps the limit. The design pays a quantile of those costs.
    """
    beyond, npc = _misses(years, rungs)
    needed = np.log(npc.mean(axis=0).clip(1e-9))[((beyond == 0).sum(axis=1) - 1).clip(0)]
    share, normal = (years.allowed_misses + 0.5) / len(years), NormalDist()
    return float(needed.std() * sqrt(share * (1 - share) / len(years)) / normal.pdf(normal.inv_cdf(share)))


def steadier_years(years: Years, design: Values, axes: Axes, seed: int) -> Chosen | None:
    """The years to search again on, or None if these will do.

    A measured record is used as it is. With no bad year allowed, more years only add a worse one.
    """
    site, count, rungs = years.site, len(years), ladder(design, axes)
    if recorded_years(site) or count < _LEAST_YEARS or not years.allowed_misses:
        return None
    rare = site.planning.search.max_shortage < SLIGHT_SHORTAGE
    if (error := cost_error(years, rungs)) <= (_STEADY_ENOUGH_IF_RARE if rare else _STEADY_ENOUGH):
        return None
    times = ceil(np.clip(count * (error / _WANTED_ERROR) ** 2, *_POOL_YEARS) / count)
    draws, rows = draws_for(site, seed, times), []
    # A part at a time, since a pool would take much memory.
    for first in range(0, len(draws), _LEAST_YEARS):
        part = Years(site, years_from(site, seed, draws[first : first + _LEAST_YEARS]), years.jobs)
        beyond, npc = _misses(part, rungs)
        rows.append(np.column_stack((beyond.round(9), npc[:, -1])))
    order, kept = hardest_first(np.vstack(rows)), max(count, _STUDY_YEARS)
    return Chosen(times, sorted(order[int((n + 0.5) * len(order) / kept)] for n in range(kept)))
