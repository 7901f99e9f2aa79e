"""Lets one formula serve a single number and a whole year of hours, with no need for numpy here."""

from typing import Any, TypeVar, cast

Numbers = TypeVar("Numbers", bound=Any)
"""A float, or a numpy array of them. A comparison of either can be multiplied, as 0 or 1."""


def clamp(value: Numbers, low: float, high: float = float("inf")) -> Numbers:
    """The value, or the nearer bound if it lies outside them."""
    given: Any = value
    return cast(Numbers, given.clip(low, high) if hasattr(given, "clip") else min(max(low, given), high))
