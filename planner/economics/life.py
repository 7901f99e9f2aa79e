"""The cash flow of a plant that is used differently each year, wears, and is enlarged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.site import Site
from planner.economics.costing import outlays, terms_of
from planner.economics.money import Outlay
from planner.series.synthetic import Values
from planner.simulation.designs import PARTS
from planner.simulation.operation import Totals

KINDS = ("capital", "replacement", "upkeep", "fuel", "salvage")
_SLACK = 1e-9


class Purchase(NamedTuple):
    """The first plant, or what is added to it."""

    year: int
    """The first year in which it works, from 1. It is paid for at the end of the year before."""
    sizes: Values
    """As a design."""


def plant_in(purchases: Sequence[Purchase], year: int) -> Values:
    """The design that stands in this year. The first purchase has the strategy."""
    return np.asarray(np.sum([purchase.sizes for purchase in purchases if purchase.year <= year], axis=0))


def prices_of(site: Site, purchase: Purchase, first: bool) -> dict[str, Outlay]:
    """An addition is priced at its own size. Lines and other fixed costs come with the first purchase."""
    found = outlays(site, purchase.sizes[None], Totals(*np.zeros((len(Totals._fields), 1))))
    labels = {part.label for part in PARTS}
    return {label: outlay for label, outlay in found.items() if first or label.partition(" (")[0] in labels}


def yearly_outlays(site: Site, purchases: Sequence[Purchase], totals: Values) -> dict[str, Outlay]:
    """From `Totals` by life, year and field. Upkeep, fuel and length of life, each by life and year."""
    lives, years, fields = totals.shape
    designs = np.tile([plant_in(purchases, year) for year in range(1, years + 1)], (lives, 1))
    found = outlays(site, designs, Totals(*totals.reshape(-1, fields).T))
    return {
        label: Outlay(*(np.reshape(values, (lives, years)) for values in outlay))
        for label, outlay in found.items()
    }


def wear_of(life_years: Values, first_year: int) -> Values:
    """How many lives of a part have been used up by the end of each year."""
    rates = np.where(np.arange(life_years.shape[1]) + 1 >= first_year, 1 / life_years, 0.0)
    return np.asarray(rates.cumsum(axis=1))


class CashFlow(NamedTuple):
    costs: dict[str, Values]
    """By kind, each by life and by year from 0. Salvage is negative."""
    replaced: list[tuple[int, str]]
    """The year and the part of each replacement, in the first life."""

    @property
    def total(self) -> Values:
        return np.asarray(np.sum(list(self.costs.values()), axis=0))


def cash_flow(site: Site, purchases: Sequence[Purchase], totals: Values) -> CashFlow:
    """A part is replaced at the end of the year in which it wears out."""
    running, (lives, years, _) = yearly_outlays(site, purchases, totals), totals.shape
    costs, replaced = {kind: np.zeros((lives, years + 1)) for kind in KINDS}, set()
    for outlay in running.values():
        costs["upkeep"][:, 1:] += outlay.upkeep_per_year
        costs["fuel"][:, 1:] += outlay.fuel_per_year
    for number, purchase in enumerate(purchases):
        for label, price in prices_of(site, purchase, first=not number).items():
            wear = wear_of(np.asarray(running[label].life_years), purchase.year)
            # One that wears out just as the project ends is not replaced.
            last = np.maximum(np.ceil(wear[:, -1:] - _SLACK) - 1, 0)
            bought = np.diff(np.minimum(np.floor(wear + _SLACK), last), prepend=0)
            costs["capital"][:, purchase.year - 1] += price.capital
            costs["replacement"][:, 1:] += price.replacement * bought
            costs["salvage"][:, -1] -= (
                price.replacement * (last[:, 0] + 1 - wear[:, -1]).clip(0) * site.planning.salvage
            )
            replaced |= {(year + 1, label) for year in np.flatnonzero(bought[0]).tolist()}
    return CashFlow(costs, sorted(replaced))


def present_value(site: Site, by_year: Values) -> Values:
    """Of sums along the last axis, from year 0."""
    return np.asarray(by_year @ (1 + terms_of(site).rate) ** -np.arange(by_year.shape[-1], dtype=float))
