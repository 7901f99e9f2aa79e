"""Choosing a design over many weather years."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from controller.site import Site
from planner.economics.appraisal import score_facts
from planner.economics.costing import Scores
from planner.economics.spread import (
    bad_scores,
    design_condition,
    judged_scores,
    median_scores,
    stage_end,
    yearly_scores,
)
from planner.resources.year import Year
from planner.search.boundary import follow_limit
from planner.search.racing import Race
from planner.search.ranking import SLACK, Ranking, kind_codes
from planner.search.screening import screen
from planner.search.space import Axes, designs_on
from planner.series.synthetic import Values
from planner.simulation.designs import (
    BATTERY,
    CYCLE_CHARGING,
    GENSET,
    PARTS,
    PV,
    WIND,
    Facts,
    design_from,
    sold_size,
)
from planner.simulation.operation import Operation, Progress
from planner.simulation.years import Condition, Years

SPREAD_KEYS = ("npc", "coe", "shortage_fraction", "unserved_kwh", "fuel_l", "renewable_fraction")
_NEAREST = 12
"""With none feasible, this many of the nearest in a hard year go through all the years."""
_FINE_STEPS = (1.25, 1.09, 1.03)
"""The ratios between the sizes that are tried around the leader, in turn."""
_RANKING_STEP = 1.035
_WORTH_REPEATING = 0.1
"""Steps are tried again if they lowered the cost by this share of one step."""
_MOST_REPEATS = 3
_MOST_KINDS = 3
_MOST_FINE_DESIGNS = 130
_AT_ONCE = 8
_RIVAL_GAIN = 0.6
"""Steps of some ratio may lower a design's cost by this share of one step."""
_MOST_COARSE_DESIGNS = 2500
_CHUNK = 500


def sizing_operation(years: Years, year: Year) -> Operation:
    """The typical year with the highest peak that a design must meet, from which to guess sizes."""
    peak_kw = design_condition(years).load_scale * max(float(each.load_kw.max()) for each in years.years)
    ratio = peak_kw / float(year.load_kw.max()) if year.load_kw.any() else 1.0
    feeder_kw = {name: kw * ratio for name, kw in year.feeder_kw.items()}
    return years.operations[0].in_year(replace(year, load_kw=year.load_kw * ratio, feeder_kw=feeder_kw))


def thinned(site: Site, axes: Axes) -> dict[str, list[float]]:
    """The planner's own sizes. While they make many designs, the longest lists lose every other one."""
    found = {axis: list(sizes) for axis, sizes in axes.items()}
    for axis in sorted(found, key=lambda axis: -len(found[axis])):
        if len(found[axis]) > 6 and len(designs_on(site, found)) > _MOST_COARSE_DESIGNS:
            found[axis] = sorted({found[axis][0], *found[axis][:0:-2]})
    return found


def through_all_years(years: Years, designs: Values, condition: Condition) -> tuple[Ranking, Scores, Scores]:
    """With none dropped. Gives their ranking, their medians and their one-in-ten bad cases."""
    found = []
    for first in range(0, len(designs), _CHUNK):
        yearly = yearly_scores(years, designs[first : first + _CHUNK], condition)
        found.append((judged_scores(years.site, yearly), median_scores(yearly), bad_scores(yearly)))
    judged, median, bad = (Scores(*np.hstack(parts)) for parts in zip(*found, strict=True))
    return Ranking(designs, judged, years.site.planning.search), median, bad


def spread_facts(scores: Scores, index: int) -> Facts:
    """The figures that are given as a median and a bad case."""
    return {key: value for key, value in score_facts(scores, index).items() if key in SPREAD_KEYS}


def _nearest(years: Years, designs: Values, condition: Condition) -> Values:
    """The designs that come nearest to each limit and to both, in a year that is hard for the largest."""
    largest = designs[[np.argmax((designs / designs.max(axis=0).clip(1e-9))[:, :-1].sum(axis=1))]]
    shortage = yearly_scores(years, largest, condition).shortage_fraction[:, 0]
    hard = int(np.argsort(shortage)[-1 - years.allowed_misses])
    scores = Scores(*(values[0] for values in yearly_scores(years, designs, condition, [hard])))
    orders = (
        Ranking(designs, scores, years.site.planning.search).order(),
        np.lexsort((-scores.renewable_fraction, scores.shortage_fraction)),
        np.lexsort((scores.shortage_fraction, -scores.renewable_fraction)),
    )
    return np.asarray(designs[np.unique([*orders[0][:_NEAREST], *orders[1][:4], *orders[2][:4]])])


def _fine_axes(axes: Axes, leader: Values, ratio: float) -> Axes:
    """One or two steps either side of each of the leader's sizes that is searched."""
    free = [len(axes[part.axis]) > 1 and size > 0 for part, size in zip(PARTS, leader, strict=False)]
    steps = (-2, -1, 1, 2) if 5 ** sum(free) <= _MOST_FINE_DESIGNS else (-1, 1)
    return {
        part.axis: sorted({size, *(sold_size(size * ratio**step) for step in steps if is_free)})
        for part, size, is_free in zip(PARTS, leader.tolist(), free, strict=False)
    }


def _near(ratio: float) -> float:
    return 1 + _RIVAL_GAIN * (ratio - 1)


class ManyYearSearch:
    """One search. `on_progress` is told of designs that are settled, and `on_more` of new ones."""

    def __init__(
        self,
        years: Years,
        top: int,
        by_kind: bool = True,
        on_progress: Progress = lambda done: None,
        on_more: Progress = lambda more: None,
    ) -> None:
        self.years, self.condition, self._top = years, design_condition(years), top
        self._race = Race(years, self.condition, top, by_kind)
        self._tried = np.empty((0, len(PARTS) + 1))
        self._on_progress, self._on_more = on_progress, on_more

    def _around(self, axes: Axes, ratio: float, leader: Values) -> Values:
        designs = designs_on(self.years.site, _fine_axes(axes, leader, ratio))
        # A source that the leader could do without would otherwise only ever shrink.
        optional = [
            column for column in (PV, WIND, GENSET) if leader[column] and 0 in axes[PARTS[column].axis]
        ]
        without = [leader * (np.arange(len(leader)) != column) for column in optional]
        designs = np.vstack([designs, *(design for design in without if design[:BATTERY].any())])
        return np.asarray(designs[designs[:, CYCLE_CHARGING] == leader[CYCLE_CHARGING]])

    def _step_grid(self, axes: Axes, ratio: float, leader: Values) -> Values:
        known = {design.tobytes() for design in self._tried}
        designs = self._around(axes, ratio, leader)
        designs = designs[[design.tobytes() not in known for design in designs]]
        screen(self._race, designs, leader, max(_AT_ONCE, self._race.top + 2))
        return np.asarray(designs)

    def _refine(self, axes: Axes, ratio: float, leader: Values, on_grid: bool = False) -> bool:
        """Try sizes around the leader's. Gives whether that was worth doing again."""
        race, before = self._race, self._race.best_like(leader)[1]
        stores = leader[BATTERY] and not leader[GENSET] and len(axes["battery_kwh"]) > 1
        if stores and before < np.inf and not on_grid:
            mixes = self._around({**axes, "battery_kwh": [leader[BATTERY]]}, ratio, leader)
            designs = follow_limit(race, mixes, leader, ratio)
        else:
            designs = self._step_grid(axes, ratio, leader)
        self._tried = np.vstack((self._tried, designs))
        self._on_more(len(designs))
        self._on_progress(len(designs))
        return race.best_like(leader)[1] < (1 - _WORTH_REPEATING * (ratio - 1)) * before

    def _contenders(self, ratio: float) -> Iterator[Values]:
        """The leader, then the best of other kinds that steps of this ratio may put ahead of it."""
        race, done = self._race, list[int]()
        if not len(race.npc):
            yield self._leader()
            return
        while len(done) < _MOST_KINDS:
            left = np.flatnonzero(
                ~np.isin(kind_codes(race.designs), done) & (race.npc < _near(ratio) * race.npc[0])
            )
            if not len(left):
                return
            done.append(int(kind_codes(race.designs)[left[0]]))
            yield race.designs[left[0]]

    def _finalists(self) -> Values:
        return (
            self._race.leaders() if len(self._race.npc) else _nearest(self.years, self._tried, self.condition)
        )

    def _leader(self) -> Values:
        if len(self._race.npc):
            return np.asarray(self._race.designs[0])
        ranking = through_all_years(self.years, self._finalists(), self.condition)[0]
        return np.asarray(ranking.designs[ranking.order()[0]])

    def _years_within(self, design: Values) -> str:
        limits, found = (
            self.years.site.planning.search,
            yearly_scores(self.years, design[None], self.condition),
        )
        within = (found.shortage_fraction <= limits.max_shortage + SLACK) & (
            found.renewable_fraction >= limits.min_renewable - SLACK
        )
        count, cure = len(self.years), " Raise planning.search.bad_years to accept that."
        return (
            f" The limits must hold in {count - self.years.allowed_misses} of {count} weather years. "
            f"The nearest design keeps them in {within.sum()}.{cure * bool(within.mean() >= 0.5)}"
        )

    def _close_in(self, axes: Axes, ratios: Sequence[float]) -> None:
        for ratio in ratios:
            for design in self._contenders(ratio):
                for _ in range(_MOST_REPEATS):
                    if not self._refine(axes, ratio, self._race.best_like(design)[0]):
                        break
            if not len(self._race.npc):
                return
        self._race.top = self._top
        if self._top > 1:
            self._refine(axes, _RANKING_STEP, self._leader(), on_grid=True)

    def run(self, axes: Axes, refine: bool, designs: Values | None = None) -> Facts:
        """The whole search, as `Ranking.summary` gives it, on the grid of these axes.

        With `refine`, finer steps follow. `designs` that are near the best can take the grid's place.
        """
        self._tried = designs_on(self.years.site, axes) if designs is None else designs
        # The finer steps will fill the ranking, so until then only the leader is needed.
        self._race.top = 1 if refine else self._top
        self._race.near = _near(_FINE_STEPS[0]) if refine else 1.0
        self._race.run(self._tried, self._on_progress)
        if refine:
            self._close_in(axes, _FINE_STEPS if designs is None else _FINE_STEPS[1:])
        ranking, median, bad = through_all_years(self.years, self._finalists(), self.condition)
        facts = ranking.summary(self._top)
        if facts["why_none"]:
            facts["why_none"] += self._years_within(design_from(facts["nearest"]))
        for row in _rows(facts):
            index = int(
                np.flatnonzero(
                    (ranking.designs[:, :-1] == design_from(row)[:-1]).all(axis=1)
                    & (ranking.scores.npc == row["npc"])
                )[0]
            )
            row |= {"median": spread_facts(median, index), "bad": spread_facts(bad, index)}
            if row.get("rank", 0) > self._top:
                row["rank"] = None  # the designs between were dropped, so its place is not known
        return facts | {
            "designs": len(self._tried),
            "feasible": max(facts["feasible"], len(self._race.npc)),
            "design_years": round(self.years.design_years),
            "sized_for": sized_for(self.years),
        }


def _rows(facts: Facts) -> Iterator[Facts]:
    yield from (*facts["ranking"], *facts["by_kind"], *filter(None, [facts["nearest"]]))


def sized_for(years: Years) -> Facts:
    """The weather years, and the year of the project whose demand and wear the limits are met in."""
    condition = design_condition(years)
    return {
        "weather_years": len(years),
        "allowed_misses": years.allowed_misses,
        "project_year": stage_end(years.site),
        "daily_kwh": years.daily_kwh * condition.load_scale,
        "pv_share": condition.pv_share,
        "battery_share": condition.battery_share,
    }
