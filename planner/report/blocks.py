"""What a report is made of. All text is plain: the page escapes it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from math import floor, log10
from typing import NamedTuple

from controller.almanac.calendar import MONTH_NAMES, yearly_mean
from planner.simulation.designs import Facts

_ADVICE = re.compile(
    r"(?<![\w-])--[a-z]|(?-i:\bmebrat [a-z])"
    r"|^((If|To|For) [^,]+, )?(add|change|check|choose|describe|divide|ease|give|list|lower|name|raise"
    r"|remove|run|set|try|use) ",
    re.IGNORECASE,
)


class Table(NamedTuple):
    name: str
    """Of its CSV file, and its key in the JSON file."""
    title: str
    """Empty for the figures behind a chart, which only go to the files."""
    headings: Mapping[str, str]
    """By the key of each column. One that ends in `_fraction` is shown as a percentage."""
    rows: Sequence[Facts]
    """On the page, a row's `group` stands as a subheading where it changes."""
    across: bool = False
    """On the page, rows become columns."""
    totalled: bool = False
    """The last row sums up the others."""


class Chart(NamedTuple):
    name: str
    caption: str
    svg: str


class Headlines(NamedTuple):
    """The few figures that a reader should take away: each a label, a value and what it is in."""

    items: Sequence[tuple[str, str, str]]


class Points(NamedTuple):
    title: str
    items: Sequence[str]
    warning: bool = False


Block = str | Table | Chart | Headlines | Points


class Section(NamedTuple):
    title: str
    blocks: list[Block]


def decimals_for(values: Iterable[float]) -> int:
    """Three figures of the largest, and no decimals that all of them lack."""
    sizes = [abs(value) for value in values if abs(value) > 1e-9]
    if all(size == round(size) for size in sizes):
        return 0
    return max(0, min(6, 2 - floor(log10(max(sizes)))))


def figure(value: float, decimals: int | None = None) -> str:
    decimals = decimals_for([value]) if decimals is None else decimals
    return f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "−")


def percent(share: float) -> str:
    """Never rounded to all or nothing."""
    if 1e-7 < share < 0.0005:
        return "<\u00a00.1\u00a0%"
    return ">\u00a099.9\u00a0%" if 0.9995 <= share < 1 - 1e-7 else f"{figure(100 * share, 1)}\u00a0%"


def for_readers(note: str) -> str:
    """A note without its advice to whoever runs the program. Its facts stay, in plain words."""
    note = re.sub(r" \([a-z_]+\.[a-z_0-9.]+\)", "", note)
    note = re.sub(
        r"\[(\w+)\.cost\]", lambda match: f"the {match[1].replace('pv', 'PV').replace('_', ' ')}", note
    )
    sentences = re.split(r"(?<=\.) (?=[A-Z`-])", note)
    return " ".join(sentence for sentence in sentences if not _ADVICE.search(sentence))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def monthly_table(
    name: str, title: str, columns: Mapping[str, tuple[str, Sequence[float]]], summed: bool = False
) -> Table:
    """`columns` holds a heading and twelve values by key. The year is their mean, unless `summed`."""
    rows: list[Facts] = [
        {"month": month} | {key: values[index] for key, (_, values) in columns.items()}
        for index, month in enumerate(MONTH_NAMES)
    ]
    year = {
        key: sum(values) if summed else yearly_mean(tuple(values)) for key, (_, values) in columns.items()
    }
    headings = {"month": ""} | {key: heading for key, (heading, _) in columns.items()}
    return Table(name, title, headings, [*rows, {"month": "Year"} | year], across=True, totalled=True)


def list_table(name: str, title: str, items: Iterable[tuple[str, float | str | None, str]]) -> Table:
    """From a quantity, its value and its unit. One with no value is left out."""
    rows = [
        {"quantity": what, "value": value, "unit": unit} for what, value, unit in items if value is not None
    ]
    return Table(name, title, {"quantity": "Quantity", "value": "Value", "unit": "Unit"}, rows)
