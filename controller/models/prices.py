"""The price of a piece of equipment at any size, and of fuel."""

from itertools import pairwise
from math import inf

from controller.almanac.elementwise import Numbers
from controller.errors import InputError
from controller.site.planning import Cost
from controller.site.plant import Genset
from controller.site.schema import Site
from controller.textfile import printable

TYPICAL_FUEL_USD_PER_L = 1.0


def has_exchange_rate(site: Site) -> bool:
    """Whether typical prices in US dollars can be given in the site's currency."""
    return bool(site.planning.currency_per_usd) or site.site.currency.upper() in ("USD", "$", "US$")


def currency_per_usd(site: Site, missing: str) -> float:
    """For the typical price that stands in for the `missing` one."""
    if not has_exchange_rate(site):
        raise InputError(
            f"{missing}: missing, and the typical price is in USD. "
            "Add it, or add currency_per_usd to [planning]."
        )
    return site.planning.currency_per_usd or 1.0


def lacks_fuel_price(genset: Genset | None) -> bool:
    """Whether the site file gives no price for fuel."""
    return genset is None or "fuel_price_per_l" not in genset.model_fields_set


def fuel_price_per_l(site: Site) -> float:
    """The site's own, or a typical one. One unit of just any currency is no price for a litre."""
    if site.genset and not lacks_fuel_price(site.genset):
        return site.genset.fuel_price_per_l
    return TYPICAL_FUEL_USD_PER_L * currency_per_usd(site, "genset.fuel_price_per_l")


def running_fuel_price_per_l(site: Site) -> float:
    """For the controller, which must not refuse. With no exchange rate, all its typical prices are in USD."""
    if lacks_fuel_price(site.genset) and not has_exchange_rate(site):
        return TYPICAL_FUEL_USD_PER_L
    return fuel_price_per_l(site)


def fuel_price_note(site: Site) -> str:
    """Tells the user which fuel price is assumed."""
    price = f"{fuel_price_per_l(site):,g} {printable(site.site.currency)}"
    return f"Diesel is taken to cost {price} a litre. Give your own in genset.fuel_price_per_l."


def price_multiple(cost: Cost, size: Numbers) -> Numbers:
    """How many times the listed prices this size costs: straight between the points, and on past the last."""
    points = [(0.0, 0.0), (cost.size, 1.0), *((p.size, p.capital / cost.capital) for p in cost.larger)]
    multiple: Numbers = size * 0.0
    for (low, at_low), (high, at_high) in pairwise(points):
        within = (size > low) * (size <= (high if high < points[-1][0] else inf))
        multiple = multiple + within * (at_low + (at_high - at_low) * (size - low) / (high - low))
    return multiple


def listed_replacement(cost: Cost) -> float:
    """The cost of a replacement. By default it is the capital cost."""
    return cost.capital if cost.replacement is None else cost.replacement
