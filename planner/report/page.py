"""The study as HTML that needs no other file, no script and no network."""

from base64 import b64encode
from collections.abc import Iterator
from datetime import date
from html import escape
from importlib.resources import files
from itertools import count

from planner.report import life_sections, money_sections, resource_sections, search_sections
from planner.report.assumptions import assumptions
from planner.report.blocks import (
    Block,
    Chart,
    Headlines,
    Points,
    Section,
    Table,
    decimals_for,
    figure,
    for_readers,
    percent,
)
from planner.report.maps import lines_section, terrain_section
from planner.report.operation_section import operation
from planner.report.output import records, table_csv
from planner.report.study import Study
from planner.report.summary import summary
from planner.simulation.designs import PARTS

_SECTIONS = {
    "Summary": summary,
    "Planned and actual": life_sections.review,
    "Demand": resource_sections.demand,
    "Terrain": terrain_section.terrain,
    "Sun": resource_sections.sun,
    "River": resource_sections.river,
    "Wind": resource_sections.wind,
    "Village lines": lines_section.lines,
    "Choice of design": search_sections.choice,
    "A year of operation": operation,
    "Dry and wet years": life_sections.weather,
    "Costs": money_sections.costs,
    "The project's life": life_sections.life,
    "Finance": life_sections.finance,
    "Against the national grid": money_sections.grid,
    "Sensitivity": search_sections.sensitivity,
    "Household payments": money_sections.households,
    "Assumptions": assumptions,
}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_STRATEGY_MARKS = {"load-following": "LF", "cycle-charging": "CC"}
_UNLIKE_VALUES = ("value", "count", "daily_h")
"""Columns whose numbers have nothing in common, so that each takes its own decimals."""
_DESIGN_TABLES = ("ranking", "ranking-by-kind", "nearest", "sensitivity")
"""Their sizes are not rounded, so that a design reads the same in every table."""


def sections_of(study: Study) -> list[Section]:
    return [Section(title, blocks) for title, make in _SECTIONS.items() if (blocks := list(make(study)))]


def _place(study: Study) -> str:
    """Without a longitude or an altitude that the site file leaves out, since 0 would read as a fact."""
    village = study.site.site
    north, east = village.latitude_deg, village.longitude_deg
    parts = [
        f"{abs(north):g}° {'S' if north < 0 else 'N'}",
        f"{abs(east):g}° {'W' if east < 0 else 'E'}" * bool(east),
        f"{figure(village.altitude_m, 0)} m" * bool(village.altitude_m),
    ]
    return ", ".join(filter(None, parts))


def render(study: Study, sections: list[Section]) -> str:
    kind = "Mini-grid feasibility study" if study.simulation or study.comparison else "Resource assessment"
    figures, tables = count(1), count(1)
    about = f"{_place(study)} · {date.today():%d %B %Y} · {study.program}"
    lines = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(study.name)}: {kind.lower()}</title>",
        f"<style>{files(__package__).joinpath('style.css').read_text('utf-8')}</style></head><body>",
        f"<header><p>{kind}</p><h1>{escape(study.name)}</h1><p>{about}</p></header><nav><ol>",
        *(f'<li><a href="#part-{n}">{section.title}</a></li>' for n, section in enumerate(sections, 1)),
        "</ol></nav><main>",
    ]
    for number, section in enumerate(sections, 1):
        lines.append(f'<section id="part-{number}"><h2><span>{number}</span>{section.title}</h2>')
        lines.extend(_block(block, figures, tables) for block in section.blocks)
        lines.append("</section>")
    return "\n".join([*lines, "</main></body></html>\n"])


def _block(block: Block, figures: Iterator[int], tables: Iterator[int]) -> str:
    match block:
        case Chart(name, caption, svg):
            return (
                f'<figure id="chart-{name}"><div class="wide" role="img" aria-label="{escape(caption)}">{svg}'
                f"</div><figcaption><b>Figure {next(figures)}.</b> {escape(caption)}</figcaption></figure>"
            )
        case Table():
            return _table(block, next(tables)) if block.title else ""
        case Headlines(items):
            card = "<div><dt>{}</dt><dd><b>{}</b>{}</dd></div>"
            return f"<dl>{''.join(card.format(*map(escape, item)) for item in items)}</dl>"
        case Points(title, points, warning):
            tag, kept = "aside" if warning else "div", dict.fromkeys(filter(None, map(for_readers, points)))
            listed = "".join(f"<li>{escape(point)}</li>" for point in kept)
            return f"<{tag}><h3>{escape(title)}</h3><ul>{listed}</ul></{tag}>" if listed else ""
    return f"<p>{escape(block)}</p>"


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _column(table: Table, key: str) -> list[str]:
    values = [row.get(key, "") for row in table.rows]
    decimals = decimals_for(filter(_is_number, values))
    if (table.name in _DESIGN_TABLES and key in {part.axis for part in PARTS}) or key == "size":
        return [f"{value:,g}" if _is_number(value) else value or "" for value in values]
    if key in _UNLIKE_VALUES or table.name == "flow-duration":
        return [figure(value) if _is_number(value) else value or "" for value in values]
    if key == "year":
        return [str(value) for value in values]
    if key == "strategy":
        values = [_STRATEGY_MARKS.get(value, value) for value in values]
    return [_cell(value, key, decimals) for value in values]


def _cell(value: float | str | None, key: str, decimals: int) -> str:
    if value is None or isinstance(value, str):
        return "–" if value is None else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return percent(value) if key.endswith("_fraction") else figure(value, decimals)


def _table(table: Table, number: int) -> str:
    columns = [[heading, *_column(table, key)] for key, heading in table.headings.items()]
    numeric = [any(_is_number(row.get(key)) for row in table.rows) for key in table.headings]
    if table.across:
        (head, *body), numeric = columns, [False, *[True] * len(table.rows)]
    else:
        head, *body = map(list, zip(*columns, strict=True))

    def row(tag: str, cells: list[str]) -> str:
        opened = [f'<{tag} class="n">' if right else f"<{tag}>" for right in numeric]
        return (
            f"<tr>{''.join(f'{a}{escape(text)}</{tag}>' for a, text in zip(opened, cells, strict=True))}</tr>"
        )

    lines = [row("td", cells) for cells in body]
    groups = [record.get("group") for record in table.rows]
    for group in filter(None, set(groups)):
        first = groups.index(group)
        lines[first] = f'<tr><th colspan="{len(head)}">{escape(group)}</th></tr>{lines[first]}'
    flags = {"across": table.across, "totalled": table.totalled, "long": len(body) > 16}
    download = b64encode(table_csv(records(table))).decode()
    return (
        f'<div id="table-{table.name}" class="table {" ".join(name for name, on in flags.items() if on)}">'
        f'<p><a download="{table.name}.csv" href="data:text/csv;base64,{download}">CSV</a>'
        f'<b>Table {number}.</b> {escape(table.title)}</p><div class="wide"><table>'
        f"<thead>{row('th', head)}</thead><tbody>{''.join(lines)}</tbody>"
        "</table></div></div>"
    )
