"""The price of a piece of equipment at any size."""

from itertools import pairwise

from controller.site.planning import Cost


def price_multiple(cost: Cost, size: float) -> float:
    """How many times the listed prices this size costs: straight between the points, and on past the last."""
    points = [(0.0, 0.0), (cost.size, 1.0), *((p.size, p.capital / cost.capital) for p in cost.larger)]
    spans = list(pairwise(points))
    (low, at_low), (high, at_high) = next((span for span in spans if size <= span[1][0]), spans[-1])
    return at_low + (at_high - at_low) * (size - low) / (high - low)


def listed_replacement(cost: Cost) -> float:
    return cost.capital if cost.replacement is None else cost.replacement
