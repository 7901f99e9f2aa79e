"""The report's files: the page, one JSON file, and a folder of CSV tables."""

import csv
import io
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controller.almanac.calendar import DAYS_IN_MONTH
from controller.errors import InputError
from controller.operator.report.as_csv import as_text
from controller.state_dir import write_atomically
from planner.report.blocks import Section, Table
from planner.report.study import Study
from planner.series.synthetic import HOUR_OF_DAY, MONTH_OF_HOUR
from planner.simulation.designs import Facts

FORMAT, VERSION = "mebrat-study", 1
_HOURLY = "hourly"


def _companions(path: Path) -> tuple[Path, Path]:
    return path.with_suffix(".json"), path.with_name(f"{path.stem}-tables")


def check_destination(path: Path) -> None:
    """Refuses a place that cannot be written, or where a file that is no report's would be lost."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report is a web page. Give a name that ends in .html.")
    data, folder = _companions(path)
    try:
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"{path}: its folder is missing or cannot be written to. Choose another.")
        if path.is_dir() or folder.is_file() or (data.exists() and _earlier_tables(data) is None):
            taken = path if path.is_dir() else folder if folder.is_file() else data
            raise InputError(
                f"{taken}: the report needs this name. Move it, or give the report another name."
            )
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: the report cannot be written ({error.strerror}). Choose another place.")


def _earlier_tables(data: Path) -> list[str] | None:
    """The CSV files of the report that wrote this JSON file. None if none did."""
    try:
        earlier = json.loads(data.read_bytes())
        names = [name for name in earlier["tables"] if re.fullmatch(r"[a-z-]+", name)]
        return [*names, _HOURLY] if earlier["format"] == FORMAT else None
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


def records(table: Table) -> list[Facts]:
    return [{key: row.get(key) for key in table.headings} for row in table.rows]


def table_csv(rows: Sequence[Facts]) -> bytes:
    text = io.StringIO()
    # All text is quoted, so a spreadsheet that splits at semicolons cannot start a cell inside a name.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(as_text, rows[0]))
    writer.writerows(map(_cell, row.values()) for row in rows)
    # Without the byte-order mark, Excel reads Amharic as Western letters.
    return text.getvalue().encode("utf-8-sig")


def _cell(value: object) -> object:
    if isinstance(value, str):
        return float(value) if re.fullmatch(r"-[0-9]+(\.[0-9]+)?", value) else as_text(value)
    return round(value, 6) + 0 if isinstance(value, float) else value


def _hourly_csv(study: Study) -> bytes:
    year, days = study.year, np.concatenate([np.arange(24 * count) // 24 + 1 for count in DAYS_IN_MONTH])
    columns = {"month": MONTH_OF_HOUR + 1, "day": days, "hour": HOUR_OF_DAY, "load_kw": year.load_kw}
    columns |= {"ghi_w_m2": year.ghi_w_m2, "air_c": year.air_c, "river_m3s": year.river_m3s}
    columns |= {"hub_wind_ms": year.wind_ms, **(study.simulation.hourly if study.simulation else {})}
    text, values = io.StringIO(), np.column_stack(list(columns.values())).round(6) + 0
    np.savetxt(text, values, "%.12g", ",", "\r\n", header=",".join(columns), comments="")
    return text.getvalue().encode("utf-8-sig")


def write_files(path: Path, page: str, study: Study, sections: list[Section]) -> list[Path]:
    blocks = (block for section in sections for block in section.blocks)
    tables = {block.name: records(block) for block in blocks if isinstance(block, Table)}
    results = {
        "format": FORMAT,
        "version": VERSION,
        "program": study.program,
        "site": study.site.site.id,
        "currency": study.currency,
        "seed": study.seed,
        "notes": study.notes,
        "resources": study.resources,
        "simulation": study.simulation and study.simulation.facts,
        "search": study.search,
        "comparison": study.comparison,
        "tables": tables,
    }
    data, folder = _companions(path)
    sheets = {name: table_csv(rows) for name, rows in tables.items()} | {_HOURLY: _hourly_csv(study)}
    try:
        folder.mkdir(exist_ok=True)
        # A table left from an earlier study would pass for part of this one.
        for name in set(_earlier_tables(data) or ()) - sheets.keys():
            (folder / f"{name}.csv").unlink(missing_ok=True)
        for name, content in sheets.items():
            (folder / f"{name}.csv").write_bytes(content)
        write_atomically(data, json.dumps(results, allow_nan=False, ensure_ascii=False, indent=1).encode())
        write_atomically(path, page.encode())
    except OSError as error:
        raise _unwritable(Path(error.filename or path), error) from None
    return [path, data, folder]
