"""Discounting, by HOMER's rules. Money is real: a price does not rise with inflation.

The functions that take `Numbers` work on one design or on an array of them.
"""

from collections.abc import Sequence
from math import expm1, log1p
from typing import NamedTuple

import numpy as np

from planner.series.synthetic import Values

Numbers = Values | float

_WHOLE_LIVES_SLACK = 1e-9
"""A life that ends with the project, give or take rounding, is not replaced."""


def real_rate(nominal: float, inflation: float) -> float:
    return (nominal - inflation) / (1 + inflation)


def capital_recovery_factor(rate: float, years: float) -> float:
    """The yearly payment that pays off a loan of 1."""
    return rate / -expm1(-years * log1p(rate)) if abs(rate) > 1e-12 else 1 / years


def replacement_count(life_years: Numbers, years: float) -> Values:
    return np.asarray(np.maximum(np.ceil(years / life_years - _WHOLE_LIVES_SLACK) - 1, 0))


def salvage_share(life_years: Numbers, years: float) -> Values:
    """The share of its life that the last unit has left. One that is never used has all of it."""
    return np.asarray(np.maximum(replacement_count(life_years, years) + 1 - years / life_years, 0))


def replacement_factor(life_years: Numbers, years: float, rate: float) -> Values:
    """What it is worth today to pay 1 at each multiple of the life, fractional years included."""
    count = replacement_count(life_years, years)
    if abs(rate) <= 1e-12:
        return count
    decay = -np.minimum(life_years, years) * log1p(rate)
    return np.asarray(np.exp(decay) * np.expm1(decay * count) / np.expm1(decay))


class Outlay(NamedTuple):
    """What one piece of equipment costs, as it is paid."""

    capital: Numbers
    replacement: Numbers
    upkeep_per_year: Numbers
    fuel_per_year: Numbers
    life_years: Numbers


class Terms(NamedTuple):
    years: int
    rate: float
    """Real."""
    salvage: bool = True

    @property
    def recovery_factor(self) -> float:
        return capital_recovery_factor(self.rate, self.years)


def salvage_value(outlay: Outlay, terms: Terms) -> Values:
    return outlay.replacement * salvage_share(outlay.life_years, terms.years) * terms.salvage


def present_costs(outlay: Outlay, terms: Terms) -> dict[str, Numbers]:
    """They add up to the net present cost, so salvage is negative."""
    return {
        "capital": outlay.capital,
        "replacement": outlay.replacement * replacement_factor(outlay.life_years, terms.years, terms.rate),
        "upkeep": outlay.upkeep_per_year / terms.recovery_factor,
        "fuel": outlay.fuel_per_year / terms.recovery_factor,
        "salvage": 0 - salvage_value(outlay, terms) * (1 + terms.rate) ** -terms.years,
    }


def yearly_costs(outlay: Outlay, terms: Terms) -> dict[str, Values]:
    """One design's payments from year 0, undiscounted. A replacement stands in the year in which it falls."""
    costs = {kind: np.zeros(terms.years + 1) for kind in present_costs(outlay, terms)}
    costs["capital"][0] = outlay.capital
    costs["upkeep"][1:] = outlay.upkeep_per_year
    costs["fuel"][1:] = outlay.fuel_per_year
    # Those bought by the end of each year; counted, not listed, since a life can be very short.
    bought = np.floor(np.arange(terms.years + 1) / outlay.life_years + _WHOLE_LIVES_SLACK)
    bought = np.minimum(bought, replacement_count(outlay.life_years, terms.years))
    costs["replacement"][1:] = outlay.replacement * np.diff(bought)
    costs["salvage"][-1] -= salvage_value(outlay, terms)
    return costs


def level_yearly_cost(capital: float, upkeep_per_year: float, life_years: float, rate: float) -> float:
    return capital * capital_recovery_factor(rate, life_years) + upkeep_per_year


def payback_years(gains: Sequence[float], rate: float = 0.0) -> float | None:
    """When the running total of the gains, from year 0, first stops being a loss. None if it never does."""
    total = 0.0
    for year, gain in enumerate(gains):
        worth = gain * (1 + rate) ** -year
        if total + worth >= 0:
            return year - 1 - total / worth if year else 0.0
        total += worth
    return None


def internal_rate_of_return(gains: Sequence[float]) -> float | None:
    """The rate above which the investment stops paying. None if nothing is invested, or no rate will do."""
    if gains[0] >= 0 or max(gains) <= 0:
        return None
    roots = np.roots(gains[::-1])
    factors = roots.real[(abs(roots.imag) < 1e-9) & (roots.real > 0)]
    return float(1 / factors.min() - 1) if factors.size else None


def break_even_km(
    npc: float,
    terms: Terms,
    demand_kwh: float,
    price_per_kwh: float,
    cost_per_km: float,
    upkeep_per_km_year: float,
) -> float | None:
    """Beyond this distance the mini-grid is cheaper than a line. Negative if it always is."""
    yearly_per_km = cost_per_km * terms.recovery_factor + upkeep_per_km_year
    if not yearly_per_km:
        return None
    return (npc * terms.recovery_factor - price_per_kwh * demand_kwh) / yearly_per_km
