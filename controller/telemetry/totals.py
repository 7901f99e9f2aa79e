"""Sums over a span of time. They are kept apart from the samples, so thinning never changes a report."""

import json
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.site.sources import OTHER_ROLES

Tally = dict[str, float]
"""Named figures that merge by adding, but for those named "lowest:..." and "highest:..."."""

_SUMS = (
    "load_kwh",
    "hydro_kwh",
    "pv_kwh",
    "wind_kwh",
    "genset_kwh",
    "battery_in_kwh",
    "battery_out_kwh",
    "ballast_kwh",
    "spilled_kwh",
    "unserved_kwh",
    "fuel_l",
    "genset_run_s",
    "genset_starts",
    "observed_s",
    "energised_s",
    "blackouts",
)
_BANDS = ("windows", "within_narrow", "within_wide")
COUNTERS = (
    *_SUMS,
    *(f"{role}_kwh" for role in OTHER_ROLES),
    *(f"{name}_{band}" for name in ("frequency", "voltage") for band in _BANDS),
)
"""What is also counted over the whole life of the site."""


def running_s(tally: Tally) -> Tally:
    """The running time of each machine, under its key. These too are counted over the site's life."""
    return {key: value for key, value in tally.items() if key.startswith("run_s:")}


def merge(total: Tally, part: Mapping[str, float]) -> Tally:
    """Add `part` into `total`, and return it."""
    for key, value in part.items():
        if key not in total:
            total[key] = value
        elif key.startswith("lowest:"):
            total[key] = min(total[key], value)
        elif key.startswith("highest:"):
            total[key] = max(total[key], value)
        else:
            total[key] += value
    return total


def to_json(tally: Mapping[str, float]) -> str:
    return json.dumps({key: round(value, 8) for key, value in tally.items()}, separators=(",", ":"))


class Quality(NamedTuple):
    """EN 50160's island figures, over means of 10 s for frequency and of 10 min for voltage."""

    windows: int = 0
    within_narrow: int = 0
    """Within 2 % of nominal frequency, or 10 % of nominal voltage."""
    within_wide: int = 0
    """Within 15 % of nominal frequency, or +10 % and -15 % of nominal voltage."""
    mean: float | None = None
    lowest: float | None = None
    highest: float | None = None


class FeederTotals(NamedTuple):
    outages: int = 0
    """Those that began in the span."""
    outage_s: float = 0.0
    unserved_kwh: float = 0.0


class Totals(NamedTuple):
    start_s: float
    end_s: float
    observed_s: float
    """How much of the span the controller was running."""
    energised_s: float
    blackouts: int
    load_kwh: float
    hydro_kwh: float
    pv_kwh: float
    wind_kwh: float
    genset_kwh: float
    battery_in_kwh: float
    battery_out_kwh: float
    ballast_kwh: float
    spilled_kwh: float
    unserved_kwh: float
    """Estimated from what each feeder would have drawn."""
    fuel_l: float
    """Estimated from the genset's fuel curve."""
    genset_run_s: float
    genset_starts: int
    unknown_s: Mapping[str, float]
    """How long each of load, hydro, pv, wind, genset and battery had no reading, and so counted nothing."""
    feeders: Mapping[str, FeederTotals]
    frequency: Quality
    voltage: Quality
    partial_s: Mapping[str, float] = MappingProxyType({})
    """How long only some of a source's devices answered. What they gave is counted."""
    others: Mapping[str, float] = MappingProxyType({})
    """The kWh of each of the `OTHER_ROLES`."""

    def made_kwh(self, source: str) -> float:
        """The energy of hydro, pv, wind, genset, or one of the `OTHER_ROLES`."""
        return (
            self.others.get(source, 0.0) if source in OTHER_ROLES else float(getattr(self, f"{source}_kwh"))
        )


def _under(tally: Tally, prefix: str) -> Tally:
    return {key.removeprefix(prefix): value for key, value in tally.items() if key.startswith(prefix)}


def _quality(tally: Tally, name: str) -> Quality:
    windows, narrow, wide = (int(tally.get(f"{name}_{band}", 0)) for band in _BANDS)
    if not windows:
        return Quality()
    mean = tally[f"sum:{name}"] / windows
    return Quality(windows, narrow, wide, mean, tally[f"lowest:{name}"], tally[f"highest:{name}"])


def totals_of(tally: Tally, start_s: float, end_s: float) -> Totals:
    sums = {name: tally.get(name, 0.0) for name in _SUMS}
    blackouts, genset_starts = int(sums.pop("blackouts")), int(sums.pop("genset_starts"))
    feeders = {
        name: FeederTotals(int(tally.get(f"outages:{name}", 0)), outage_s, tally.get(f"unserved:{name}", 0.0))
        for name, outage_s in _under(tally, "outage_s:").items()
    }
    return Totals(
        start_s=start_s,
        end_s=end_s,
        blackouts=blackouts,
        genset_starts=genset_starts,
        unknown_s=_under(tally, "unknown_s:"),
        partial_s=_under(tally, "partial_s:"),
        others={role: tally.get(f"{role}_kwh", 0.0) for role in OTHER_ROLES},
        feeders=feeders,
        frequency=_quality(tally, "frequency"),
        voltage=_quality(tally, "voltage"),
        **sums,
    )
