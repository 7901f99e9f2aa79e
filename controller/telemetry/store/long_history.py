"""Charts of any span, drawn from the sums, which outlast the samples. Every call blocks."""

from collections.abc import Iterable

from controller.site.sources import OTHER_ROLES
from controller.telemetry.totals import Tally

Columns = dict[str, list[float | None]]

_POWERS = ("load", "hydro", "pv", "wind", *OTHER_ROLES, "genset", "ballast", "spilled", "unserved")


def _mean_kw(tally: Tally, name: str, energy_kwh: float) -> float | None:
    """Over the time for which there was a reading."""
    known_s = tally.get("observed_s", 0.0) - tally.get(f"unknown_s:{name}", 0.0)
    return energy_kwh * 3600 / known_s if known_s > 0.5 else None


def _mean(tally: Tally, name: str, weight: str) -> float | None:
    return tally[f"sum:{name}"] / tally[weight] if tally.get(weight) and f"sum:{name}" in tally else None


def _row(tally: Tally) -> dict[str, float | None]:
    net_kwh = tally.get("battery_out_kwh", 0.0) - tally.get("battery_in_kwh", 0.0)
    return {
        **{f"{name}_kw": _mean_kw(tally, name, tally.get(f"{name}_kwh", 0.0)) for name in _POWERS},
        "battery_kw": _mean_kw(tally, "battery", net_kwh),
        "soc_pct": _mean(tally, "soc", "soc_known_s"),
        "voltage_v": _mean(tally, "voltage", "voltage_windows"),
        "frequency_hz": _mean(tally, "frequency", "frequency_windows"),
        "frequency_min_hz": tally.get("lowest:frequency"),
        "frequency_max_hz": tally.get("highest:frequency"),
        "pv_partial": 1 if tally.get("partial_s:pv") else None,
    }


def chart_columns(tallies: Iterable[Tally]) -> Columns:
    """A value for each step, under the names of the `site` measurement. None where nothing is known."""
    rows = [_row(tally) for tally in tallies]
    return {
        name: [None if (value := row[name]) is None else round(value, 2) for row in rows] for name in _row({})
    }
