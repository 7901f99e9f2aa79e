"""`mebrat plan inspect`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import JsonOption, print_json


class Content(StrEnum):
    LOAD = "load"
    FLOW = "flow"
    WEATHER = "weather"
    WIND = "wind"


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV, text, xlsx, EPW, TMY2 or TMY3 file.")],
    content: Annotated[Content, typer.Option("--as", case_sensitive=False, help="What the file contains.")],
    column: Annotated[
        str | None, typer.Option(help="The column, by heading or by number from 1. A+B adds two.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="That column's unit, such as W, kWh, L/s or cfs.")] = None,
    date_order: Annotated[str | None, typer.Option(help="The order in dates: dmy, mdy or ymd.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: a point or a comma.")] = None,
    file_utc_offset_h: Annotated[
        float | None, typer.Option(help="The time zone of the time stamps, in hours ahead of UTC.")
    ] = None,
    stamps: Annotated[
        str | None, typer.Option(help="Whether a time stamp is the start or end of its step.")
    ] = None,
    step_s: Annotated[
        float | None, typer.Option(help="The time step of a list with no dates, in seconds.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    as_json: JsonOption = False,
    holds: Annotated[
        str | None, typer.Option(help="level-light, panel-light, pv-output, wind-speed or wind-output.")
    ] = None,
    file_rated_kw: Annotated[
        float | None, typer.Option(help="The rating of the array or turbine whose output it holds.")
    ] = None,
) -> None:
    """Show how Mebrat reads a data file.

    Each option except --as and --json is also a key beside `file` in the site file.

    Example: mebrat plan inspect meter.csv --as load
    """
    from controller.site.resources import Measured
    from controller.validation import validate
    from planner.series.inspection import describe, inspect_file

    given = {
        "column": column,
        "unit": unit,
        "date_order": date_order and date_order.lower(),
        "decimal": decimal,
        "file_utc_offset_h": file_utc_offset_h,
        "stamps": stamps,
        "step_s": step_s,
        "sheet": sheet,
        "holds": holds and holds.lower(),
        "file_rated_kw": file_rated_kw,
    }
    facts = inspect_file(file, content, validate(Measured, given, "options"))
    if as_json:
        print_json(facts)
    else:
        print("\n".join(describe(facts)))
