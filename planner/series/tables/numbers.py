"""Numbers as people and their spreadsheets spell them."""

import re
from collections.abc import Iterable
from math import isfinite, nan

from controller.errors import InputError
from controller.validation import shown
from planner.series.tables.grid import ask

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "*", "**", "***", "x", "m", "na", "n/a", "n.a.", "nan", "nd"}
    | {"null", "none", "missing", "no data", "nodata", "error", "unknown", "unavailable", "inf", "-inf"}
    | {"#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#nv"}
    | {"s/d", "s.d.", "s/i", "n/d", "n.d.", "sin dato", "sin datos", "sem dado", "sem dados", "falha"}
    | {"lacune", "manquant", "k.a.", "#n/d", "#¡valor!", "#valor!", "#valeur!", "#wert!", "#¡div/0!"}
    | {"ice", "eqp", "ssn", "bkw", "dis", "mnt", "rat"}  # the USGS's reasons for a gap
)
DRY_WORDS = frozenset({"dry", "no flow", "nil", "seco", "seca", "sec", "à sec", "trocken"})
"""What a gauge's keeper writes for a flow of nothing."""

_NUMBER = re.compile(
    r"'?(?P<figures>[-+]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d[\d.,]*+|[.,]\d+)(?:[eE][-+]?\d{1,3})?)"
    # A gauge's keeper marks an estimate with * or E.
    r" ?(?:[*eE]|(?P<unit>[A-Za-z°%][\w°/^²³ ]{0,14}))?"
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def split_number(cell: str) -> tuple[str, str] | None:
    """The figures of a cell, and the unit written after them."""
    match = _NUMBER.fullmatch(cell)
    return (re.sub("[ '’]", "", match["figures"]), match["unit"] or "") if match else None


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS


def decimal_mark(figures: Iterable[str], separator: str, source: str, stated: str | None = None) -> str:
    """The mark that these numbers prove to be the decimal one, or else the one that the file states."""
    doubtful = ""
    for text in figures:
        marks = [character for character in text if character in ".,"]
        if _MAYBE_THOUSANDS.fullmatch(text) and not re.fullmatch(r"-999?[.,]000", text):
            doubtful = doubtful if "," in doubtful else text
        elif len(marks) > 1 and len(set(marks)) == 1:
            return "." if marks[0] == "," else ","
        elif marks:
            return marks[-1]
    if stated and (stated in doubtful or stated == ","):
        return stated
    # Only programs that write decimal commas separate with semicolons and group with points.
    if "," in doubtful or (doubtful and separator == ";"):
        whole, decimal = re.sub("[.,]", "", doubtful), doubtful.replace(",", ".")
        raise InputError(
            f"{source}: {shown(doubtful)} could be {whole} or {decimal}. "
            f"Give the decimal mark with {ask('decimal')}."
        )
    return "."


def to_float(figures: str, decimal: str) -> float:
    """Raises ValueError if the figures do not fit this decimal mark."""
    grouping = "," if decimal == "." else "."
    if grouping in figures:
        if _GROUPED[decimal].fullmatch(figures):
            figures = figures.replace(grouping, "")
        elif decimal in figures:
            raise ValueError(figures)
    # What is left of the other mark cannot be grouping: it is a decimal typed the other way.
    value = float(figures.replace(",", "."))
    return value if isfinite(value) else nan
