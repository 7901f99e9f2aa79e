"""A site's many weather years, and designs run through them as they will be at some age."""

from collections.abc import Sequence
from copy import copy
from math import inf
from typing import NamedTuple

import numpy as np

from controller.models.demand import growth_ratio
from controller.site import Site
from planner.resources.year import Year, build_year, draws_for, records_of
from planner.series.record_years import Draw, years_of
from planner.series.synthetic import Values
from planner.simulation.designs import BATTERY, LOAD_SCALE, PV
from planner.simulation.operation import Operation, batches, on_threads


class Condition(NamedTuple):
    """The village and its plant in one year of the project, against today's demand and new equipment."""

    load_scale: float = 1.0
    pv_share: float = 1.0
    battery_share: float = 1.0

    def applied(self, designs: Values) -> Values:
        """The designs as the kernel must run them."""
        aged = np.insert(designs[:, :LOAD_SCALE], LOAD_SCALE, self.load_scale, axis=1)
        aged[:, PV] *= self.pv_share
        aged[:, BATTERY] *= self.battery_share
        return aged


def at_today_s_demand(site: Site) -> Site:
    """Growth is a matter of the project's year, so it is left out of the weather years."""
    if not (site.demand and site.demand.growth and site.demand.growth.apply):
        return site
    growth = site.demand.growth.model_copy(update={"apply": False})
    return site.model_copy(update={"demand": site.demand.model_copy(update={"growth": growth})})


class Chosen(NamedTuple):
    """Some years of a pool that has so many `times` more than a study uses."""

    times: int
    numbers: Sequence[int]


def years_from(site: Site, seed: int, draws: Sequence[Draw]) -> list[Year]:
    """These of a study's years, hour by hour."""
    today = at_today_s_demand(site)
    return [build_year(today, seed, draw) for draw in draws]


def build_years(site: Site, seed: int = 0, chosen: Chosen | None = None) -> list[Year]:
    """Dry and wet, dark and bright, and every year of a measured record."""
    draws = draws_for(site, seed, chosen.times if chosen else 1)
    return years_from(site, seed, [draws[number] for number in chosen.numbers] if chosen else draws)


def recorded_years(site: Site) -> dict[str, list[int]]:
    """The calendar years of each data file that holds several."""
    return {table: list(years) for table, record in records_of(site).items() if (years := years_of(record))}


class Years:
    """Weather years, ready for any number of designs."""

    def __init__(self, site: Site, years: Sequence[Year], jobs: int | None = None) -> None:
        first = Operation(site, years[0])
        self.site, self.years, self.jobs = site, list(years), jobs
        self.operations = [first, *map(first.in_year, years[1:])]
        self.daily_kwh = 24 * float(np.mean([year.load_kw.mean() for year in years]))
        self.design_years = 0.0
        """How many have been run, whole or in part."""

    def __len__(self) -> int:
        return len(self.years)

    def some(self, numbers: Sequence[int]) -> "Years":
        """Only these years."""
        fewer = copy(self)
        fewer.years, fewer.operations = (
            [self.years[n] for n in numbers],
            [self.operations[n] for n in numbers],
        )
        return fewer

    def with_limits(self, **limits: float) -> "Years":
        """The same years, with these keys of [planning.search] changed."""
        other, planning = copy(self), self.site.planning
        planning = planning.model_copy(update={"search": planning.search.model_copy(update=limits)})
        other.site = self.site.model_copy(update={"planning": planning})
        return other

    @property
    def allowed_misses(self) -> int:
        """In how many of the years a design may miss the limits."""
        return int(self.site.planning.search.bad_years * len(self) + 1e-9)

    def load_scale(self, years_on: float) -> float:
        """The demand so many years from now, against today's."""
        return max(growth_ratio(self.site.demand, self.daily_kwh, years_on), 1e-6)

    def run(self, aged: Values, numbers: Sequence[int] | None = None, most_shortage: float = inf) -> Values:
        """`Totals` by year, design and field. A design may be stopped early, as in `Operation.totals`."""
        numbers = range(len(self)) if numbers is None else numbers
        tasks = [(self.operations[number], batch) for number in numbers for batch in batches(aged)]
        found = list(on_threads(lambda task: task[0].totals(task[1], most_shortage), tasks, self.jobs))
        self.design_years += len(numbers) * len(aged)
        return np.vstack(found).reshape(len(numbers), len(aged), -1)
