"""Formulas such as volts times amps, and conditions on values: how they are written and worked out."""

import re
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, NamedTuple

ValueOf = Callable[[str], float | str | None]
Term = tuple[float, tuple[str, ...]]
"""A number, and the points that multiply it."""

_FACTOR = r"(?:[A-Za-z]\w*|\d+(?:\.\d+)?)"
_SIDE = rf"-?{_FACTOR}(?:[-+*]{_FACTOR})*"
_FORMULA = re.compile(rf"({_SIDE})(<=|=)({_SIDE})", re.ASCII)


class Formula(NamedTuple):
    left: tuple[Term, ...]
    right: tuple[Term, ...]
    at_most: bool

    @property
    def points(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for _, names in (*self.left, *self.right) for name in names))

    def sides(self, value_of: ValueOf) -> tuple[float, float] | None:
        """What its two sides come to, or None while a point has no number."""
        totals = []
        for side in (self.left, self.right):
            total = 0.0
            for product, names in side:
                for name in names:
                    value = value_of(name)
                    if not isinstance(value, float):
                        return None
                    product *= value
                total += product
            totals.append(total)
        return totals[0], totals[1]

    def agrees(self, left: float, right: float, within: float, slack: float) -> bool:
        excess = left - right if self.at_most else abs(left - right)
        return excess <= slack + within * max(abs(left), abs(right))

    def proved(self, left: float, right: float, within: float, slack: float) -> bool:
        """It holds, and not merely because all is near zero."""
        return min(abs(left), abs(right)) > 2 * slack and self.agrees(left, right, within, 0)


@cache
def formula(text: str) -> Formula:
    """Parse sums of products on both sides of = or <=."""
    found = _FORMULA.fullmatch(re.sub(r"\s*([-+*]|<?=)\s*", r"\1", text.strip()))
    if found is None:
        raise ValueError(
            "not a formula. Join points and numbers with +, - and *, and give one = or <=, as in "
            '"power_w = voltage_v * current_a"'
        )
    return Formula(_terms(found[1]), _terms(found[3]), found[2] == "<=")


def _terms(side: str) -> tuple[Term, ...]:
    terms = []
    for sign, product in re.findall(r"([-+]?)([^-+]+)", side):
        number, factors = -1.0 if sign == "-" else 1.0, product.split("*")
        for factor in factors:
            number *= float(factor) if factor[0].isdigit() else 1
        terms.append((number, tuple(factor for factor in factors if not factor[0].isdigit())))
    return tuple(terms)


Wanted = tuple[float, float] | str | tuple[str, ...]
"""A range for a number. For words, one pattern or several, in which * stands for anything."""
Conditions = dict[str, Wanted]


def all_met(conditions: Mapping[str, Wanted], value_of: ValueOf) -> bool:
    """Whether there are conditions, and every point meets its own. One with no value does not."""
    for name, wanted in conditions.items():
        if not meets(value_of(name), wanted):
            return False
    return bool(conditions)


def meets(value: float | str | None, wanted: Any) -> bool:
    if isinstance(value, str):
        return _fits(value, wanted)
    return value is not None and is_range(wanted) and wanted[0] <= value <= wanted[1]


def is_range(wanted: Wanted) -> bool:
    return bool(wanted) and not isinstance(wanted[0], str)


def _fits(words: str, wanted: Wanted) -> bool:
    patterns = (wanted,) if isinstance(wanted, str) else wanted
    return any(isinstance(p, str) and fnmatchcase(words.lower(), p.lower()) for p in patterns)
