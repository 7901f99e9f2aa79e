"""Designs scored in many weather years: the mean, the median and the bad case."""

from collections.abc import Sequence
from math import inf

import numpy as np

from controller.models.battery import life_cycles, worn_share
from controller.models.pv import faded_share
from controller.site import Site
from planner.economics.costing import Scores, battery_life_years, delivered_share, score, terms_of
from planner.series.synthetic import Values
from planner.simulation.designs import equipment_of
from planner.simulation.operation import Totals
from planner.simulation.years import Condition, Years

ONE_IN_TEN = 0.1
_BETTER_WHEN_HIGHER = ("renewable_fraction", "served_kwh")


def stage_end(site: Site) -> int:
    """The last year of the first stage, counted from 1."""
    return min(site.planning.ageing.stage_years, site.planning.years)


def design_condition(years: Years) -> Condition:
    """What a plant is sized for: the demand and the wear of its first stage's last year.

    The battery is taken to be cycled fully every day, which is about the fastest that it can wear.
    """
    site, battery = years.site, equipment_of(years.site).battery
    ageing, growth, age_years = (
        site.planning.ageing,
        site.demand and site.demand.growth,
        stage_end(site) - 0.5,
    )
    usable = (battery.max_soc_pct - battery.min_soc_pct) / 100
    life_years = min(battery_life_years(battery), life_cycles(battery) / (365 * usable))
    scales = [years.load_scale(later) for later in (0, stage_end(site) - 1)]
    return Condition(
        years.load_scale(growth.years) if growth and growth.apply else max(scales),
        faded_share(ageing.pv_fade_per_year, age_years),
        worn_share(ageing.battery_fade, age_years / life_years),
    )


def scored(site: Site, designs: Values, totals: Values) -> Scores:
    """From `Years.run`. Each figure is by year and design, as if every year of the project were that one."""
    flat = score(site, np.tile(designs, (len(totals), 1)), Totals(*totals.reshape(-1, totals.shape[2]).T))
    return Scores(*(values.reshape(totals.shape[:2]) for values in flat))


def yearly_scores(
    years: Years,
    designs: Values,
    condition: Condition,
    numbers: Sequence[int] | None = None,
    most_shortage: float = inf,
) -> Scores:
    """Of the designs in this condition, by year and design."""
    return scored(years.site, designs, years.run(condition.applied(designs), numbers, most_shortage))


def bad_case(values: Values, share: float = ONE_IN_TEN, higher_is_better: bool = False) -> Values:
    """Along the first axis, the value that only this share of the cases is worse than."""
    worse = int(share * len(values) + 1e-9)
    return np.asarray(np.sort(values, axis=0)[worse if higher_is_better else -1 - worse])


def bad_scores(yearly: Scores, share: float = ONE_IN_TEN) -> Scores:
    """Each figure's own bad case. They need not come from the same year."""
    return Scores(
        *(bad_case(values, share, name in _BETTER_WHEN_HIGHER) for name, values in yearly._asdict().items())
    )


def median_scores(yearly: Scores) -> Scores:
    return Scores(*np.median(yearly, axis=1))


def judged_scores(site: Site, yearly: Scores) -> Scores:
    """What a search goes by: mean costs, and the shortage and renewable share that the limits apply to."""
    mean, bad = Scores(*np.mean(yearly, axis=1)), bad_scores(yearly, site.planning.search.bad_years)
    sold_kwh = np.nan_to_num(mean.served_kwh) * delivered_share(site)
    coe = mean.npc * terms_of(site).recovery_factor / np.where(sold_kwh > 0, sold_kwh, np.nan)
    return mean._replace(
        coe=coe, shortage_fraction=bad.shortage_fraction, renewable_fraction=bad.renewable_fraction
    )
