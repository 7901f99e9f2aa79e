"""How a data file was understood, as plain data and as text."""

from collections.abc import Iterator
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from controller.site.resources import Measured
from planner.series.folding import fold, long_term_monthly_means
from planner.series.reading import DataFile
from planner.series.series import MONTH_S, Series
from planner.series.tables.grid import ask
from planner.series.tables.quantities import (
    AIR,
    FLOW,
    GHI,
    LOAD,
    PANEL,
    PV_OUTPUT,
    SUNSHINE,
    WIND,
    WIND_OUTPUT,
    Quantity,
)
from planner.series.tables.stamps import DAY_S

Facts = dict[str, Any]

_HELD: dict[str, tuple[Quantity, ...]] = {
    "load": (LOAD,),
    "flow": (FLOW,),
    "weather": (GHI, PANEL, PV_OUTPUT, SUNSHINE, WIND, AIR, WIND_OUTPUT),
    "wind": (WIND, WIND_OUTPUT),
}


def inspect_file(path: Path, kind: str, options: Measured) -> Facts:
    file = DataFile(path, options)
    main = file.main(*_HELD[kind])
    columns = [main, *(file.extras(main, AIR, WIND, WIND_OUTPUT) if kind == "weather" else ())]
    if kind == "weather" and main.quantity not in (GHI, PANEL, PV_OUTPUT, SUNSHINE):
        main.notes.append(f"No column of sunlight was found. If there is one, name it with {ask('column')}.")
    return {
        "format": main.format,
        "rows": main.rows,
        "step_s": main.step_s,
        "start": main.iso(int(main.starts_s[0])),
        "end": main.iso(int(main.starts_s[-1] + main.lengths_s[-1])),
        "dated": main.dated,
        "utc_offset_h": main.utc_offset_h,
        **_column(main),
        "others": [_column(series) for series in columns[1:]],
        "profile_kw": _mean_day(main) if kind == "load" else None,
        "notes": list(dict.fromkeys(note for series in columns for note in series.notes)),
    }


def _column(series: Series) -> Facts:
    monthly = [None if isnan(mean) else mean for mean in long_term_monthly_means(series).tolist()]
    facts = {
        "quantity": series.quantity.label,
        "column": series.column,
        "file_unit": series.unit,
        "unit": series.quantity.units[0].name,
        "mean": series.mean,
        "peak": series.peak,
        "missing": series.missing,
        "monthly_means": monthly,
    }
    if series.quantity == GHI:
        facts["ghi_kwh_m2_day"] = [mean and mean * 24 / 1000 for mean in monthly]
    if series.height_m:
        facts["height_m"] = series.height_m
    if series.tilt_deg is not None:
        facts["tilt_deg"] = series.tilt_deg
    return facts


def _mean_day(series: Series) -> list[float] | None:
    """On the file's own clock."""
    if series.step_s >= DAY_S:
        return None
    days = fold(series, series.utc_offset_h or 0, []).reshape(365, 24)
    return None if np.isnan(days).all(axis=0).any() else np.nanmean(days, axis=0).tolist()


def describe(facts: Facts) -> Iterator[str]:
    zone = "the village's own time" if facts["utc_offset_h"] is None else f"UTC{facts['utc_offset_h']:+g}"
    year = "" if facts["dated"] else " (the year is nominal)"
    yield f"Format    {facts['format']}"
    yield f"Rows      {facts['rows']:,}, {_step(facts['step_s'])} apart"
    yield f"Period    {facts['start'][:16]} to {facts['end'][:16]}, in {zone}{year}"
    for column in (facts, *facts["others"]):
        height = f" at {column['height_m']:g} m" if "height_m" in column else ""
        tilt = f", tilted at {column['tilt_deg']:g}°" if "tilt_deg" in column else ""
        what = column["quantity"][:1].upper() + column["quantity"][1:] + height + tilt
        yield f"\n{what}: {column['column']}, read in {column['file_unit']}"
        yield f"Mean      {_figure(column['mean'])} {column['unit']}"
        yield f"Peak      {_figure(column['peak'])} {column['unit']}"
        yield f"Missing   {column['missing']:,} steps"
        yield f"By month  {' '.join(map(_figure, column['monthly_means']))}"
        if "ghi_kwh_m2_day" in column:
            yield f"In kWh/m2 {' '.join(map(_figure, column['ghi_kwh_m2_day']))} a day"
    if facts["profile_kw"]:
        yield f"\nThe mean day, for [demand]:\nprofile_kw = [{', '.join(map(_figure, facts['profile_kw']))}]"
    for note in facts["notes"]:
        yield f"\nNote: {note}"


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _step(step_s: int) -> str:
    if step_s == MONTH_S:
        return "a month"
    size_s, name = next(
        pair for pair in ((DAY_S, "d"), (3600, "h"), (60, "min"), (1, "s")) if step_s % pair[0] == 0
    )
    return f"{step_s // size_s} {name}"
