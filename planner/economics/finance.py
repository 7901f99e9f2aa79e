"""The project as its owner sees it: grants, a loan, fees and sales, against the costs.

All sums are in today's money. Tariffs and fees rise with inflation. A loan's payments do not, so inflation
makes them lighter. Lists run from year 0, when the plant is built.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.models.demand import class_kwh_day, connections_ratio
from controller.site import Site
from controller.site.planning import Customers, Loan
from controller.textfile import printable
from planner.economics import money
from planner.economics.appraisal import finite, households_of
from planner.economics.costing import terms_of
from planner.economics.life import present_value
from planner.series.synthetic import Values
from planner.simulation.designs import Facts

_ALL_CUSTOMERS = "all customers"


class Business(NamedTuple):
    """What the plant costs and sells, by year."""

    capital: Values
    """The first plant, and additions."""
    renewal: Values
    """Replacements, less salvage."""
    running: Values
    """Upkeep and fuel."""
    sold_kwh: Values


class Tariff(NamedTuple):
    """One class of customers."""

    name: str
    customers: float
    sales_share: float
    per_kwh: float | None
    monthly_fee: float
    connection_fee: float


def _class_kwh_day(site: Site, name: str, customers: Customers, alone: bool) -> float:
    if customers.daily_kwh or alone:
        return customers.count * (customers.daily_kwh or 1.0)
    if site.demand and (surveyed := site.demand.survey.get(name)) and surveyed.count:
        return customers.count * class_kwh_day(surveyed) / surveyed.count
    raise InputError(
        f"planning.finance.customers.{printable(name)}.daily_kwh: missing. Add what one uses in a day."
    )


def tariffs_of(site: Site) -> list[Tariff]:
    """The site's classes of customers, or one of all its households."""
    finance, usual = site.planning.finance, site.planning.tariff_per_kwh
    classes = finance.customers
    if not classes:
        if (households := households_of(site)) is None and (
            finance.connection_fee or finance.grant_per_connection
        ):
            raise InputError(
                "planning.households: missing, and a fee or grant is for each connection. Add it."
            )
        return [Tariff(_ALL_CUSTOMERS, households or 0.0, 1.0, usual, 0.0, finance.connection_fee)]
    use = {name: _class_kwh_day(site, name, each, len(classes) == 1) for name, each in classes.items()}
    if usual is None and len({each.tariff_per_kwh is None for each in classes.values()}) > 1:
        name = next(name for name, each in classes.items() if each.tariff_per_kwh is None)
        raise InputError(
            f"planning.finance.customers.{printable(name)}.tariff_per_kwh: missing, and others have one. "
            "Add it. Give 0 for a class that pays only a monthly fee."
        )
    return [
        Tariff(
            name,
            each.count,
            use[name] / (sum(use.values()) or 1),
            usual if each.tariff_per_kwh is None else each.tariff_per_kwh,
            each.monthly_fee,
            finance.connection_fee if each.connection_fee is None else each.connection_fee,
        )
        for name, each in classes.items()
    ]


def check_finance(site: Site) -> None:
    """Raises InputError for a slip that would otherwise show only after the search."""
    tariffs_of(site)
    loan, years = site.planning.finance.loan, site.planning.years
    if loan and loan.years > years:
        raise InputError(
            f"planning.finance.loan.years: {loan.years} is longer than the project. Give {years} at most."
        )


def debt_service(loan: Loan, principal: float, years: int, inflation: float) -> Values:
    """Interest alone in the years of grace, then equal payments."""
    payments = np.zeros(years + 1)
    payments[1 : loan.grace_years + 1] = principal * loan.rate
    payments[loan.grace_years + 1 : loan.years + 1] = principal * money.capital_recovery_factor(
        loan.rate, loan.years - loan.grace_years
    )
    return np.asarray(payments / (1 + inflation) ** np.arange(years + 1))


class Accounts:
    """The owner's cash, for any tariff and grant."""

    def __init__(self, site: Site, business: Business) -> None:
        check_finance(site)
        self.site, self.business, self.tariffs = site, business, tariffs_of(site)
        finance, self._years = site.planning.finance, len(business.capital) - 1
        self.customers = sum(tariff.customers for tariff in self.tariffs)
        # Those of a year connect, and pay for that, just before it.
        connected = np.array([connections_ratio(site.demand, later) for later in range(self._years)])
        joining = np.diff(np.maximum.accumulate(connected), prepend=0, append=connected.max())
        self.connection_fees = joining * sum(
            tariff.customers * tariff.connection_fee for tariff in self.tariffs
        )
        monthly = sum(tariff.customers * tariff.monthly_fee for tariff in self.tariffs)
        self.monthly_fees = 12 * monthly * finance.collected_share * np.insert(connected, 0, 0)
        self.first_capital = float(business.capital[0])
        self.grant = (
            finance.grant
            + finance.grant_share * self.first_capital
            + finance.grant_per_connection * self.customers
        )
        priced = all(tariff.per_kwh is not None for tariff in self.tariffs)
        self.mean_tariff = (
            sum(each.sales_share * (each.per_kwh or 0) for each in self.tariffs) if priced else None
        )

    def principal(self, grant: float) -> float:
        if (loan := self.site.planning.finance.loan) is None:
            return 0.0
        return min(
            loan.share * max(0.0, self.first_capital - grant), np.inf if loan.amount is None else loan.amount
        )

    def service(self, grant: float) -> Values:
        planning = self.site.planning
        if planning.finance.loan is None:
            return np.zeros(self._years + 1)
        return debt_service(planning.finance.loan, self.principal(grant), self._years, planning.inflation)

    def revenue(self, per_kwh: float, business: Business) -> Values:
        """What is collected for energy and as monthly fees."""
        return np.asarray(
            per_kwh * business.sold_kwh * self.site.planning.finance.collected_share + self.monthly_fees
        )

    def cash(self, per_kwh: float, grant: float) -> Values:
        """What is left to the owner in each year."""
        capital, renewal, running, _ = self.business
        cash = (
            self.revenue(per_kwh, self.business)
            + self.connection_fees
            - capital
            - renewal
            - running
            - self.service(grant)
        )
        cash[0] += grant + self.principal(grant)
        return np.asarray(cash)

    def npv(self, per_kwh: float, grant: float) -> float:
        return float(present_value(self.site, self.cash(per_kwh, grant)))

    def break_even_tariff(self, grant: float) -> float | None:
        """The mean price of a kWh at which the owner just earns the discount rate, if any is sold."""
        per_unit = (
            float(present_value(self.site, self.business.sold_kwh))
            * self.site.planning.finance.collected_share
        )
        return max(0.0, -self.npv(0.0, grant) / per_unit) if per_unit > 0 else None

    def cover(self, per_kwh: float, business: Business, after_renewal: bool = False) -> Values:
        """Revenue less running costs, over the year's debt service. NaN where none is due."""
        left = self.revenue(per_kwh, business) - business.running - after_renewal * business.renewal.clip(0)
        service = self.service(self.grant)
        return np.asarray(left / np.where(service > 0, service, np.nan))


def _least_grant(npv: Callable[[float], float], most: float) -> float:
    """By halving, since a grant also changes the loan."""
    low, high = 0.0, most
    if npv(low) >= 0:
        return 0.0
    for _ in range(60):
        low, high = (low, (low + high) / 2) if npv((low + high) / 2) >= 0 else ((low + high) / 2, high)
    return high


def finance_facts(site: Site, mean: Business, bad: Business) -> Facts:
    """`mean` is over all weather years, and `bad` has each year's one-in-ten sales and running costs."""
    accounts, finance = Accounts(site, mean), site.planning.finance
    grant, even = accounts.grant, accounts.break_even_tariff(accounts.grant)
    per_kwh = (even or 0.0) if accounts.mean_tariff is None else accounts.mean_tariff
    affordable = (
        accounts.mean_tariff
        if finance.affordable_tariff_per_kwh is None
        else finance.affordable_tariff_per_kwh
    )
    needed = None
    if affordable is not None:
        most = 2 * accounts.first_capital + abs(accounts.npv(affordable, accounts.first_capital))
        needed = _least_grant(lambda given: accounts.npv(affordable, given), most)
    cash, service = accounts.cash(per_kwh, grant), accounts.service(grant)
    covers = {
        "debt_cover": accounts.cover(per_kwh, mean),
        "debt_cover_bad": accounts.cover(per_kwh, bad),
        "debt_cover_after_renewal": accounts.cover(per_kwh, mean, after_renewal=True),
    }
    columns = {
        "sold_kwh": mean.sold_kwh,
        "revenue": accounts.revenue(per_kwh, mean),
        "connection_fees": accounts.connection_fees,
        "running": mean.running,
        "investment": mean.capital + mean.renewal,
        "debt_service": service,
        "owner_cash": cash,
        "owner_cash_total": cash.cumsum(),
    } | covers
    return {
        "capital": accounts.first_capital,
        "grant": grant,
        "loan": accounts.principal(grant),
        "connection_fees": float(accounts.connection_fees[0]),
        "equity": -float(cash[0]),
        "tariff_per_kwh": per_kwh,
        "tariff_given": accounts.mean_tariff is not None,
        "break_even_tariff_per_kwh": even,
        "break_even_tariff_without_grant_per_kwh": accounts.break_even_tariff(0.0),
        "affordable_tariff_per_kwh": affordable,
        "grant_needed": needed,
        "grant_needed_fraction": needed and accounts.first_capital and needed / accounts.first_capital,
        "owner_npv": accounts.npv(per_kwh, grant),
        "owner_irr": money.internal_rate_of_return(cash.tolist()),
        "owner_payback_years": money.payback_years(cash.tolist()),
        "real_discount_rate": terms_of(site).rate,
        **{
            f"least_{key}": float(np.nanmin(cover)) if service.any() else None
            for key, cover in covers.items()
        },
        "customers": [_class_row(tariff, accounts, per_kwh, even) for tariff in accounts.tariffs],
        "years": [
            {"year": year} | {key: finite(values[year]) for key, values in columns.items()}
            for year in range(len(cash))
        ],
    }


def _class_row(tariff: Tariff, accounts: Accounts, mean_per_kwh: float, even: float | None) -> Facts:
    per_kwh = mean_per_kwh if tariff.per_kwh is None else tariff.per_kwh
    each_kwh = (
        float(accounts.business.sold_kwh[1]) * tariff.sales_share / 12 / tariff.customers
        if tariff.customers
        else None
    )
    return {
        "class": tariff.name,
        "count": tariff.customers or None,
        "sales_fraction": tariff.sales_share,
        "tariff_per_kwh": per_kwh,
        # The classes keep their proportions.
        "break_even_tariff_per_kwh": even and even * (per_kwh / mean_per_kwh if mean_per_kwh else 1.0),
        "monthly_fee": tariff.monthly_fee,
        "connection_fee": tariff.connection_fee,
        "monthly_bill": None if each_kwh is None else each_kwh * per_kwh + tariff.monthly_fee,
    }
