"""Packs in parallel, as one battery."""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from statistics import fmean, median

from controller.devices.drivers.batteries.dialect import Values

_MILD_C = 25


def _any_bit(values: Sequence[float]) -> int:
    return reduce(or_, map(int, values))


_OF_THOSE_HEARD: dict[str, Callable[[Sequence[float]], float]] = {
    "voltage_v": median,  # A pack that has opened its switches drifts away from the others.
    **dict.fromkeys(("min_cell_v", "min_temperature_c", "soh_pct", "charge_limit_v"), min),
    **dict.fromkeys(("max_cell_v", "max_temperature_c", "cycles", "cells"), max),
    **dict.fromkeys(("alarms", "protections", "failures"), _any_bit),
}
_TOTALS = ("current_a", "remaining_ah", "full_ah")


def bank_values(packs: Sequence[Values], complete: bool) -> Values:
    """Totals are given only if every pack was heard, since a part would pass for the whole."""
    bank: Values = {"packs": len(packs)}
    for name, combine in _OF_THOSE_HEARD.items():
        if found := [pack[name] for pack in packs if name in pack]:
            bank[name] = combine(found)
    for name in _TOTALS:
        if complete and all(name in pack for pack in packs):
            bank[name] = sum(pack[name] for pack in packs)
    bank["soc_pct"] = round(fmean([p["soc_pct"] for p in packs], [p.get("full_ah", 1) for p in packs]), 2)
    if "current_a" in bank:
        bank["power_w"] = round(bank["voltage_v"] * bank["current_a"], 1)
    if "min_temperature_c" in bank:  # Frost and heat both harm, so the one further from mild counts.
        extremes = bank["min_temperature_c"], bank["max_temperature_c"]
        bank["temperature_c"] = max(extremes, key=lambda celsius: abs(celsius - _MILD_C))
    for way in ("charge", "discharge"):
        bank |= _permission(packs, complete, f"may_{way}", f"{way}_limit_a")
    return bank


def _permission(packs: Sequence[Values], complete: bool, may: str, limit: str) -> Values:
    """One willing pack is enough. Packs share current about equally, so the weakest sets the limit."""
    found: Values = {}
    willing = [pack for pack in packs if pack.get(may) and pack.get(limit) != 0]
    if willing or (complete and all(may in pack for pack in packs)):
        found[may] = int(bool(willing))
    if master := next((pack for pack in packs if pack.get("limits_are_the_banks")), None):
        found[limit] = master[limit] if willing else 0
    elif may in found and any(limit in pack for pack in packs):
        limits = [pack[limit] for pack in willing if limit in pack]
        found[limit] = min(limits, default=0) * len(limits)
    return found
