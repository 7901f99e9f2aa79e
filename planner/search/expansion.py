"""A plant's life year by year, with growth and wear, and what must be added to it and when."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.models.battery import worn_share
from controller.models.prices import has_exchange_rate
from controller.models.pv import faded_share
from planner.economics.life import Purchase, plant_in, wear_of, yearly_outlays
from planner.economics.spread import ONE_IN_TEN, bad_scores, design_condition, scored
from planner.search.racing import Race
from planner.search.ranking import SLACK
from planner.search.screening import screen, years_by_hardness
from planner.search.space import Axes, designs_on, likely_sizes
from planner.series.synthetic import Values
from planner.simulation.designs import (
    BATTERY,
    CYCLE_CHARGING,
    GENSET,
    HYDRO,
    INVERTER,
    LOAD_SCALE,
    PARTS,
    PV,
    rounded_up,
)
from planner.simulation.years import Condition, Years

LIFE_YEARS = 10
"""Of the weather years, this many are run in each year of the project."""
_STEPS = ((0.1, 0.2, 0.3, 0.45, 0.7, 1.0), (0.1, 0.25, 0.5, 1.0), (0.15, 0.4, 1.0))
"""How much larger each part may become. With more parts, there are fewer steps."""
_MOST_DESIGNS = 260
_AT_ONCE = 8


class Life(NamedTuple):
    purchases: list[Purchase]
    aged: Values
    """By year of the project, the design as the kernel ran it."""
    totals: Values
    """`Totals` by weather year, year of the project and field."""
    max_shortage: float
    """The limit that the additions keep."""
    beyond_help: list[int]
    """The first year of each stage in which no addition that was tried keeps it."""


def representative(years: Years, design: Values) -> Years:
    """Evenly spaced from this design's easiest year to its hardest, so that the bad case stays as bad."""
    if len(years) <= LIFE_YEARS:
        return years
    order = np.array(years_by_hardness(years, design, design_condition(years))[0])
    ranks = (np.arange(LIFE_YEARS) + 0.5) * len(years) / LIFE_YEARS
    # The second is the one-in-ten year itself, and the first stands for the worse ones.
    ranks[1] = ONE_IN_TEN * len(years) + 1e-9
    ranks[0] *= bool(years.allowed_misses)
    return years.some(order[ranks.astype(int)].tolist())


def _aged(years: Years, purchases: Sequence[Purchase], span: range, battery_life_years: Values) -> Values:
    """For each of these years, the plant with its panels and batteries as they are in the middle of it."""
    ageing, rows = years.site.planning.ageing, []
    wears = [wear_of(battery_life_years[None], purchase.year)[0] for purchase in purchases]
    for year in span:
        row = np.insert(plant_in(purchases, year), LOAD_SCALE, years.load_scale(year - 1))
        row[[PV, BATTERY]] = 0
        for (first_year, sizes), wear in zip(purchases, wears, strict=True):
            if first_year <= year:
                used = wear[year - 1] - 0.5 / battery_life_years[year - 1]
                row[PV] += sizes[PV] * faded_share(ageing.pv_fade_per_year, year - first_year + 0.5)
                row[BATTERY] += sizes[BATTERY] * worn_share(ageing.battery_fade, used % 1)
        rows.append(row)
    return np.array(rows)


def _additions(years: Years, plant: Values) -> Iterator[Axes]:
    """First more of what the plant has, but for the turbine. Then also new parts, or a second turbine."""
    sizes = plant[:CYCLE_CHARGING].tolist()
    fitting = (steps for steps in _STEPS if (len(steps) + 1) ** np.count_nonzero(sizes[PV:]) <= _MOST_DESIGNS)
    steps = next(fitting, _STEPS[-1])

    def larger(size: float, shares: Sequence[float]) -> list[float]:
        return sorted({size, *(size + rounded_up(size * share) for share in shares)})

    more = {part.axis: larger(size, steps) for part, size in zip(PARTS, sizes, strict=True)}
    yield more | {"hydro_kw": [sizes[HYDRO]]}
    new = [column for column in (PV, GENSET, BATTERY, INVERTER) if not sizes[column]]
    if new and has_exchange_rate(years.site):
        likely = likely_sizes(years.operations[0])
        yield {
            part.axis: likely[part.axis][:: 1 if column in (GENSET, INVERTER) else 2]
            if column in new
            else larger(size, (0.5, 1.5))
            for column, (part, size) in enumerate(zip(PARTS, sizes, strict=True))
        }
    elif sizes[HYDRO]:
        yield more


def _cheapest_addition(years: Years, plant: Values, aged: Values) -> Values | None:
    """The larger plant that keeps the limits in the worst condition of these years."""
    pv_share, battery_share = (
        float(aged[:, column].min() / plant[column]) if plant[column] else usual
        for column, usual in zip((PV, BATTERY), design_condition(years)[1:], strict=True)
    )
    race = Race(years, Condition(float(aged[:, LOAD_SCALE].max()), pv_share, battery_share))
    for axes in _additions(years, plant):
        try:
            designs = designs_on(years.site, axes)
        except InputError:
            continue  # none of them makes a plant
        has_strategy = (designs[:, GENSET] > 0) & (designs[:, BATTERY] > 0)
        kept = ~has_strategy | (
            designs[:, CYCLE_CHARGING] == designs[has_strategy, CYCLE_CHARGING].min(initial=1)
        )
        designs = designs[kept & (designs[:, :CYCLE_CHARGING] >= plant[:CYCLE_CHARGING]).all(axis=1)]
        designs[:, CYCLE_CHARGING] = plant[CYCLE_CHARGING]
        screen(race, designs, plant, _AT_ONCE)
        if len(race.npc):
            return np.asarray(race.designs[0])
    return None


def run_life(years: Years, design: Values, add_now: bool = False) -> Life:
    """At the start of each later stage, add the cheapest equipment that keeps the shortage within its limit.

    A plant that misses the limit in its first stage is kept from getting worse than it is then. With
    `add_now`, it is enlarged at once instead.
    """
    years, planning = representative(years, design), years.site.planning
    purchases, limit, beyond_help = [Purchase(1, design)], planning.search.max_shortage, []
    first = yearly_outlays(years.site, purchases, years.run(design[None]).mean(axis=0)[None])
    battery_life_years = np.full(
        planning.years, float(np.min(first["battery"].life_years)) if "battery" in first else np.inf
    )
    aged, totals = np.empty((0, LOAD_SCALE + 1)), np.empty((len(years), 0, 0))

    def run(span: range) -> tuple[Values, Values, float]:
        rows = _aged(years, purchases, span, battery_life_years)
        found = years.run(rows)
        plants = np.array([plant_in(purchases, year) for year in span])
        shortage = bad_scores(scored(years.site, plants, found), planning.search.bad_years).shortage_fraction
        return rows, found, float(shortage.max())

    for start in range(1, planning.years + 1, planning.ageing.stage_years):
        span = range(start, min(start + planning.ageing.stage_years, planning.years + 1))
        rows, found, shortage = run(span)
        if start == 1 and not add_now:
            limit = max(limit, shortage)
        elif shortage > limit + SLACK:
            plant = plant_in(purchases, start)
            # An addition is for shortage alone.
            larger = _cheapest_addition(years.with_limits(max_shortage=limit, min_renewable=0.0), plant, rows)
            if larger is None:
                beyond_help.append(start)
            elif (larger > plant).any():
                purchases.append(Purchase(start, (larger - plant).round(6)))
                rows, found, _ = run(span)
        aged, totals = np.vstack((aged, rows)), np.hstack((totals, found)) if start > 1 else found
        if battery := yearly_outlays(years.site, purchases, totals.mean(axis=0)[None]).get("battery"):
            lasts_years = np.asarray(battery.life_years)[0]
            battery_life_years = np.append(
                lasts_years, np.full(planning.years - len(lasts_years), lasts_years[-1])
            )
    return Life(purchases, aged, totals, limit, beyond_help)
