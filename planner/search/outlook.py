"""One design beyond its typical year: in many years of weather, over its life, and as a business."""

import numpy as np

from controller.site import Site
from planner.economics.costing import delivered_share
from planner.economics.finance import Business, finance_facts
from planner.economics.life import CashFlow, cash_flow, plant_in, present_value, prices_of
from planner.economics.spread import bad_case, bad_scores, median_scores, scored, yearly_scores
from planner.search.expansion import Life, run_life
from planner.search.many_years import spread_facts
from planner.series.synthetic import Values
from planner.simulation.designs import BATTERY, LOAD_SCALE, PARTS, PV, Facts
from planner.simulation.operation import Totals
from planner.simulation.years import Condition, Years, recorded_years

LIVES = 200
"""Orders in which the weather years are drawn, for the spread of the life's cost."""


def outlook(years: Years, design: Values, seed: int = 0, add_now: bool = False) -> Facts:
    """The keys `weather`, `life` and `finance` of a result."""
    site, life = years.site, run_life(years, design, add_now)
    mean = cash_flow(site, life.purchases, life.totals.mean(axis=0)[None])
    return {
        "weather": _weather(years, design),
        "life": _life(years, life, mean, seed),
        "finance": finance_facts(site, *_businesses(site, life, mean)),
    }


def _weather(years: Years, design: Values) -> Facts:
    """The new plant at today's demand, in each weather year."""
    yearly = yearly_scores(years, design[None], Condition())
    return {
        "years": len(years),
        "recorded": recorded_years(years.site),
        "median": spread_facts(median_scores(yearly), 0),
        "bad": spread_facts(bad_scores(yearly), 0),
        "worst": spread_facts(bad_scores(yearly, 0.0), 0),
    }


def _sold_kwh(site: Site, totals: Values) -> Values:
    """By life, and by year from 0."""
    return np.insert(Totals(*totals.transpose(2, 0, 1)).served_kwh * delivered_share(site), 0, 0.0, axis=1)


def _businesses(site: Site, life: Life, mean: CashFlow) -> tuple[Business, Business]:
    costs = {kind: by_life[0] for kind, by_life in mean.costs.items()}
    each, sold_kwh = cash_flow(site, life.purchases, life.totals).costs, _sold_kwh(site, life.totals)
    usual = Business(
        costs["capital"],
        costs["replacement"] + costs["salvage"],
        costs["upkeep"] + costs["fuel"],
        sold_kwh.mean(axis=0),
    )
    return usual, usual._replace(
        running=bad_case(each["upkeep"] + each["fuel"]), sold_kwh=bad_case(sold_kwh, higher_is_better=True)
    )


def _median_and_bad(values: Values) -> Facts:
    known = values[np.isfinite(values)]
    return (
        {"median": float(np.median(known)), "bad": float(bad_case(known))}
        if len(known)
        else {"median": None, "bad": None}
    )


def _life(years: Years, life: Life, mean: CashFlow, seed: int) -> Facts:
    site, (weathers, length, _) = years.site, life.totals.shape
    drawn = np.random.default_rng([abs(seed), 0, 3]).integers(0, weathers, (LIVES, length))
    lives = life.totals[drawn, np.arange(length)]
    npc, sums = (
        present_value(site, cash_flow(site, life.purchases, lives).total),
        Totals(*lives.sum(axis=1).T),
    )
    sold_kwh = present_value(site, _sold_kwh(site, lives))
    plants = np.array([plant_in(life.purchases, year) for year in range(1, length + 1)])
    yearly = scored(site, plants, life.totals)
    median, bad = median_scores(yearly), bad_scores(yearly)
    rows = [
        {"year": n + 1, "daily_kwh": years.daily_kwh * float(life.aged[n, LOAD_SCALE])}
        | {"working_pv_kw": float(life.aged[n, PV]), "working_battery_kwh": float(life.aged[n, BATTERY])}
        | {
            "shortage_fraction": float(median.shortage_fraction[n]),
            "bad_shortage_fraction": float(bad.shortage_fraction[n]),
        }
        | {"fuel_l": float(median.fuel_l[n]), "bad_fuel_l": float(bad.fuel_l[n])}
        | {kind: float(costs[0, n + 1]) for kind, costs in mean.costs.items()}
        for n in range(length)
    ]
    additions = [
        {"year": purchase.year}
        | {part.axis: size for part, size in zip(PARTS, purchase.sizes.tolist(), strict=False)}
        | {
            "capital": float(
                np.sum([price.capital for price in prices_of(site, purchase, first=False).values()])
            )
        }
        for purchase in life.purchases[1:]
    ]
    return {
        "npc": _median_and_bad(npc),
        "coe": _median_and_bad(npc / np.where(sold_kwh > 0, sold_kwh, np.nan)),
        "shortage_fraction": _median_and_bad(sums.shortage_kwh / (sums.served_kwh + sums.unserved_kwh)),
        "max_shortage": life.max_shortage,
        "additions": additions,
        "replacements": [{"year": year, "part": part} for year, part in mean.replaced],
        "beyond_help": life.beyond_help,
        "years": rows,
    }
