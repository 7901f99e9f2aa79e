"""Quantities that a file gives in parts: beam and diffuse light, phases, and several meters."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from planner.series.series import is_running_total
from planner.series.synthetic import Values
from planner.series.tables.quantities import TILTED, plain
from planner.series.tables.stamps import DAY_S
from planner.series.tables.table import Table
from planner.series.tables.timeline import Seconds

_LIGHT_PARTS = (
    r"beam|direct|^g?b\(|\bbhi\b",
    r"diffus(?!.*ground)(?<!ground diffus)|^g?d\(|\bdhi\b",
    r"reflect|^g?r\(|ground diffus",
)
_NOT_A_PART = r"normal|\bdni\b|\(n\)|clear|clrsky|illum|fraction|ratio|flag|source|uncert|instant"
_PHASE = (
    r"\bl ?([123])\b|\b(?:phase|fase|ph) ?([123abcrstuvw])\b|\b([abcrst]) phase\b"
    r"|^(?:p|kw|w) ?([123abcry])\b|^([abc]) (?=act|power)"
)
_USER = r"meter|feeder|house(?:hold)?|home|customer|client|circuit|building|user|compteur|medidor"
_ONE_OF_MANY = rf"\b(?:{_USER}) ?#? ?(\d+|[a-z]\b)"
_WHOLE = r"\b(total|sum|all|overall|main)\b"


def light_parts(headings: Mapping[int, str]) -> tuple[list[int], bool] | None:
    """The columns of beam, diffuse and any reflected light, and whether they are for a tilted plane."""
    usable = {
        column: plain(heading)
        for column, heading in headings.items()
        if not re.search(_NOT_A_PART, plain(heading))
    }
    for tilted in (False, True):
        alike = {column: text for column, text in usable.items() if bool(re.search(TILTED, text)) == tilted}
        beam, diffuse, reflected = (
            [c for c, text in alike.items() if re.search(part, text)] for part in _LIGHT_PARTS
        )
        # pvlib gives the sky's and the ground's diffuse light, and their sum too.
        diffuse = [c for c in diffuse if reflected and "sky" in alike[c]] or diffuse
        if len(beam) == len(diffuse) == 1 and beam != diffuse:
            return [*beam, *diffuse, *(reflected[:1] if tilted else ())], tilted
    return None


def load_parts(headings: Mapping[int, str]) -> list[int] | None:
    """Of columns that could each be the load: their total, or all if they are its phases or meters."""
    texts = {column: plain(heading) for column, heading in headings.items()}
    totals = [column for column, text in texts.items() if re.search(_WHOLE, text)]
    for pattern in (_PHASE, _ONE_OF_MANY):
        stems: dict[str, list[int]] = defaultdict(list)
        for column, text in texts.items():
            if column not in totals:
                stems[
                    re.sub(rf"{pattern}|[(\[].*", "", text).strip()
                    if re.search(pattern, text)
                    else f"#{column}"
                ].append(column)
        if len(stems) == 1 and len(parts := next(iter(stems.values()))) > 1 and len(totals) < 2:
            return totals or parts
    return None


def are_phases(headings: list[str]) -> bool:
    return all(re.search(_PHASE, plain(heading)) for heading in headings)


def meter_column(table: Table, used: frozenset[int]) -> int | None:
    """In a table with a row for each time and meter, the column that says which meter or phase it is."""
    for column, heading in enumerate(table.headings):
        is_name = re.fullmatch(
            rf"(?:(?:{_USER}|device|account|phase|serial)s? ?)+(?:id|no\.?|nr|number|name|code|serial)?|id",
            plain(heading),
        )
        if is_name and column not in used and len({row.cell(column) for row in table.rows}) > 1:
            return column
    return None


def by_meter(times_s: Seconds, names: list[str], raw: Values) -> tuple[Seconds, list[Values]] | None:
    """One column for each meter, on one clock. None if no meter has two readings, as with a row counter."""
    meters, which = np.unique(names, return_inverse=True)
    order = np.lexsort((times_s, which))
    gaps_s = np.diff(times_s[order])[np.diff(which[order]) == 0]
    if not (gaps_s > 0).any() or len(meters) > len(raw) / 2:
        return None
    # Meters are read a few seconds apart.
    step_s = int(np.median(gaps_s[gaps_s > 0]))
    step_s = round(step_s / 60) * 60 if step_s > 50 else step_s
    if step_s < 28 * DAY_S:
        first_s = times_s.min() // 60 * 60
        times_s = first_s + (times_s - first_s + step_s // 4) // step_s * step_s
    steps_s, slots = np.unique(times_s, return_inverse=True)
    totals = [number for number, name in enumerate(meters.tolist()) if re.fullmatch(_WHOLE, plain(name))]
    rows = np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
    columns = []
    for own in [rows[totals[0]]] if totals else rows:
        columns.append(np.full(len(steps_s), np.nan))
        columns[-1][slots[own]] = raw[own]
    return steps_s, columns


def summed_meters(meters: list[Values], notes: list[str]) -> Values:
    """A meter counts nothing before its first reading and after its last. Its gaps get its own mean."""
    total, any_read, filled = (
        np.zeros(len(meters[0])),
        np.zeros(len(meters[0]), dtype=bool),
        np.zeros(len(meters[0])),
    )
    steps = np.arange(len(total))
    for values in meters:
        if not len(read := np.flatnonzero(~np.isnan(values))):
            continue
        gaps = np.isnan(values) & (steps > read[0]) & (steps < read[-1])
        if is_running_total(values):
            total += np.interp(steps, read, values[read])
        else:
            total += np.where(gaps, values[read].mean(), np.nan_to_num(values))
        any_read[read], filled = True, filled + gaps
    if count := int(filled[any_read].sum()):
        notes.append(
            f"{count:,} readings of single meters are missing, and were filled in from their others."
        )
    return np.where(any_read, total, np.nan)
