"""The one table of a batch, as CSV and GeoJSON, and its summary."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from controller.operator.report.as_csv import as_text
from controller.textfile import printable
from planner.batch.village import OPTIONS, cost_key
from planner.places.geojson import Feature, feature, replacing
from planner.simulation.designs import PARTS, Facts

COLUMNS = (
    *("row", "name", "latitude_deg", "longitude_deg", "households", "daily_kwh", "cheapest"),
    *("cost_per_connection", "capital_per_connection", "monthly_payment", "cost_per_kwh"),
    *map(cost_key, OPTIONS),
    *("kind", *(part.axis for part in PARTS), "strategy", "home_panel_w", "home_battery_ah", "grid_km"),
    *("poles", "line_m", "lines_estimated", "warnings", "error"),
)
_LISTED = 20
_MOST_NOTES = 30


def row_of(village: Facts) -> Facts:
    """With every column, and without digits that mean nothing."""
    row = {key: village.get(key) for key in COLUMNS}
    rough = {
        key: value for key, value in row.items() if isinstance(value, float) and not key.endswith("_deg")
    }
    return row | {key: float(f"{value:.6g}") for key, value in rough.items()}


def write_csv(path: Path, villages: Iterable[Facts]) -> None:
    """Like the study's tables: text is quoted and never a formula, and Excel is told that it is UTF-8."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(COLUMNS)
        for village in villages:
            writer.writerow(
                as_text(cell) if isinstance(cell, str) else cell for cell in row_of(village).values()
            )


def features_of(villages: Iterable[Facts]) -> Iterator[Feature]:
    """A village without coordinates has no geometry."""
    for row in map(row_of, villages):
        position = None if row["latitude_deg"] is None else (row["latitude_deg"], row["longitude_deg"])
        yield feature("Point", position, **row)


def summary_of(villages: Iterable[Facts], notes: Iterable[str]) -> Facts:
    """Totals by option. Notes that differ only in their figures are given once, with their count."""
    totals = {option: dict.fromkeys(("villages", "households", "capital", "npc"), 0) for option in OPTIONS}
    count, warned, errors, alike, examples = 0, 0, [], Counter[str](), dict[str, str]()
    for village in villages:
        count += 1
        if "error" in village:
            errors.append({key: village[key] for key in ("row", "name", "error")})
            continue
        total, homes = totals[village["cheapest"]], village["households"]
        total["villages"] += 1
        total["households"] += homes
        total["capital"] += homes * village["capital_per_connection"]
        total["npc"] += homes * village["cost_per_connection"]
        warned += bool(village["warnings"])
        for note in dict.fromkeys(village["notes"]):
            if (kind := re.sub(r"\d[\d.,]*", "#", note)) in alike or len(alike) < _MOST_NOTES:
                alike[kind] += 1
                examples.setdefault(kind, f"such as {printable(village['name'], 30)}: {note}")
    counted = [f"For {n:,} of the villages, {examples[kind]}" for kind, n in alike.most_common()]
    counts = {
        "villages": count,
        "planned": count - len(errors),
        "failed": len(errors),
        "with_warnings": warned,
    }
    return counts | {"by_option": totals, "errors": errors, "notes": [*notes, *counted]}


def describe(facts: Facts) -> Iterator[str]:
    """For the terminal. `results` holds at least the first few villages."""
    money = printable(facts["currency"])
    yield f"{'Village':<24}{'Homes':>7}  {'Cheapest':<13}{'A connection':>13}  Sizes"
    for row in (row for row in facts["results"][:_LISTED] if not row["error"]):
        name, cost = printable(row["name"], 20), row["cost_per_connection"]
        yield f"{name:<24}{row['households']:>7,.0f}  {row['cheapest']:<13}{cost:>13,.0f}  {_sizes(row)}"
    if facts["villages"] > _LISTED:
        yield f"... and {facts['villages'] - _LISTED:,} more in the table."
    yield f"\n{'Cheapest':<14}{'Villages':>9}{'Homes':>10}{'Capital':>15}{'A connection':>14}"
    for option, total in facts["by_option"].items():
        each = f"{total['npc'] / total['households']:,.0f}" if total["households"] else "-"
        counts = f"{total['villages']:>9,}{total['households']:>10,.0f}"
        yield f"{option:<14}{counts}{total['capital']:>15,.0f}{each:>14}"
    yield f"\nMoney is in {money}. A connection's cost is the net present cost over the whole project."
    if facts["resumed"]:
        yield f"{facts['resumed']:,} of {facts['villages']:,} villages were already done."
    if facts["with_warnings"]:
        yield f"Warning: see the table's warnings for {facts['with_warnings']:,} of the villages."
    yield from (f"Note: {note}" for note in facts["notes"])
    yield from (
        f"Not planned: {printable(bad['name'], 30)}: {bad['error']}" for bad in facts["errors"][:_LISTED]
    )
    if facts["failed"] > _LISTED:
        yield f"Not planned: {facts['failed'] - _LISTED:,} more. The table gives each one's error."


def _sizes(row: Facts) -> str:
    if row["cheapest"] == "grid":
        return f"{row['grid_km']:g} km of line"
    if row["cheapest"] == "home systems":
        return f"{row['home_panel_w']:,.0f} W and {row['home_battery_ah']:,.0f} Ah each"
    return ", ".join(f"{row[part.axis]:,.4g} {part.unit} {part.label}" for part in PARTS if row[part.axis])
