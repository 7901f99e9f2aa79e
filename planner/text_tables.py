"""Numbers and tables for a terminal."""

from collections.abc import Iterator, Sequence

from controller.textfile import printable


def figure(value: float | None) -> str:
    """Whole from 1,000 up, and about four figures below."""
    if value is None:
        return "-"
    decimals = 0 if abs(value) >= 1000 or abs(value) < 5e-4 else 2 if abs(value) >= 1 else 3
    return f"{round(value, decimals) + 0:,.{decimals}f}"


def whole(value: float) -> str:
    return f"{round(value):,}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f} %"


def table(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> Iterator[str]:
    """Its lines, then an empty one. Columns are set to the right, but for those in `left`."""
    rows = [[printable(cell, 120) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[n]) if n in left else cell.rjust(widths[n]) for n, cell in enumerate(row))
        yield "  ".join(cells).rstrip()
    yield ""
