"""A trace against a scenario's limits."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from math import inf
from typing import NamedTuple

from simulators.scenario.definition import Limit


class Verdict(NamedTuple):
    says: str
    passed: bool
    measured: str
    settled_in_s: float | None = None


def judge(limit: Limit, columns: Mapping[str, Sequence[float]]) -> Verdict:
    first = bisect_left(columns["t_s"], limit.from_s - 1e-6)
    last = bisect_right(columns["t_s"], (limit.until_s or inf) + 1e-6)
    times_s, values = columns["t_s"][first:last], columns[limit.quantity][first:last]
    if not values:
        return Verdict(limit.says, False, "nothing was recorded in its span")
    origin = values[0] if limit.relative else 0.0
    low, high = (
        origin + (-inf if limit.min is None else limit.min),
        origin + (inf if limit.max is None else limit.max),
    )
    inside = [low <= value <= high for value in values]
    span = f"{min(values):.4g}" if min(values) == max(values) else f"{min(values):.4g} to {max(values):.4g}"

    if limit.when == "always":
        return Verdict(
            limit.says,
            all(inside),
            span if all(inside) else f"{span}, out at {times_s[inside.index(False)]:g} s",
        )
    if limit.when == "sometime":
        return Verdict(
            limit.says,
            any(inside),
            f"at {times_s[inside.index(True)]:g} s" if any(inside) else f"never: {span}",
        )
    if not inside[-1]:
        return Verdict(limit.says, False, f"does not settle: it ends at {values[-1]:.4g}")
    settled = len(inside) - inside[::-1].index(False) if not all(inside) else 0
    settled_in_s = round(times_s[settled] - limit.from_s, 3)
    return Verdict(limit.says, settled_in_s <= (limit.within_s or 0), f"in {settled_in_s:g} s", settled_in_s)
