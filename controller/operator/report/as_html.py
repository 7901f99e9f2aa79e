"""The report as one page that needs no other file, for a phone or a printer."""

from collections.abc import Iterable, Sequence
from html import escape
from math import floor, log10

from controller.operator.report.account import (
    NARROW_SHARE_PCT,
    SOURCES,
    Account,
    feeder_figures,
    figures_of,
    share_pct,
)
from controller.operator.words import listed, span

_COLOURS = {"hydro": "#1f78c1", "pv": "#e9a400", "wind": "#1a9e8f", "genset": "#8a5a44"}
_GAP_WORTH_TELLING_S = 60
_STYLE = """
body{font:16px/1.45 system-ui,"Noto Sans Ethiopic",sans-serif;color:#1b2430;
margin:0 auto;padding:1rem;max-width:52rem}
h1{margin:.5rem 0 0;line-height:1.2}h2{font-size:1.15rem;margin:2rem 0 .5rem}
h1,td,th,p{overflow-wrap:anywhere}
p{margin:.4rem 0}.note{color:#566273;font-size:.9rem}.good{color:#15733c}.bad{color:#b3261e}
.tiles{display:grid;grid-template-columns:repeat(auto-fit,minmax(9rem,1fr));gap:.6rem;margin:1.2rem 0}
.tiles div{border:1px solid #d9dee6;border-radius:.6rem;padding:.6rem .8rem}
.tiles b{display:block;font-size:1.45rem}
.wide{overflow-x:auto}table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
td,th{border-bottom:1px solid #e3e7ed;padding:.35rem .5rem;text-align:right;overflow-wrap:normal}
td{white-space:nowrap}th{font-size:.85rem;color:#566273}tr>:first-child{text-align:left;padding-left:0}
td:first-child{white-space:normal;overflow-wrap:anywhere;min-width:6.5rem}
svg{width:100%;min-width:32rem;font-size:12px}.key{white-space:nowrap;margin-right:1rem;font-size:.9rem}
.key i{display:inline-block;width:.75em;height:.75em;margin-right:.3em;print-color-adjust:exact}
@media print{body{font-size:11pt}h2{break-after:avoid}tr,svg{break-inside:avoid}}
"""


def _amount(value: float | None, unit: str = "", digits: int | None = None) -> str:
    if value is None:
        return "–"
    if digits is None:
        digits = 0 if abs(value) >= 100 or value == 0 else 1 if abs(value) >= 1 else 2
    return f"{value:,.{digits}f}\N{NO-BREAK SPACE}{unit}".strip()


def _share(value_pct: float | None) -> str:
    """Rounded down, so that a miss is never shown as 100 % or 95 %."""
    return _amount(None if value_pct is None else floor(value_pct * 100 + 1e-9) / 100, "%", 2)


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _paragraph(text: str, style: str = "note") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _sources(account: Account) -> list[str]:
    return [s for s in SOURCES if s in account.identity.equipment or getattr(account.total, f"{s}_kwh")]


def _coverage(account: Account) -> str:
    total = account.total
    text = f"Records cover {span(total.observed_s)} of the {span(max(account.elapsed_s, total.observed_s))}"
    text += " so far." if account.elapsed_s < total.end_s - total.start_s else " of this period."
    gaps = [
        f"{SOURCES.get(name, name).lower()} for {span(unknown_s)}"
        for name, unknown_s in total.unknown_s.items()
        if unknown_s >= _GAP_WORTH_TELLING_S
    ]
    if gaps:
        text += f" There was no reading of {listed(gaps)}; that time counts no energy."
    return _paragraph(f"{text} Times are the village's, UTC{account.identity.utc_offset_h:+g}.")


def _tiles(account: Account) -> str:
    total, figures = account.total, figures_of(account.total)
    known_s = total.observed_s - total.unknown_s.get("supply", 0.0)
    tiles = {
        "Energy delivered": _amount(figures["load_kwh"], "kWh"),
        "Renewable": _amount(figures["renewable_fraction_pct"], "%", 0),
        "Time with power": _share(share_pct(total.energised_s, known_s)),
        "Not delivered": _amount(figures["unserved_kwh"], "kWh"),
    }
    if "genset" in _sources(account):
        tiles["Fuel"] = _amount(figures["fuel_l"], "L")
    boxes = "".join(f"<div>{name}<b>{value}</b></div>" for name, value in tiles.items())
    return f'<div class="tiles">{boxes}</div>'


def _chart(account: Account) -> str:
    period, sources = account.period, _sources(account)
    left, width, top, height = 48, 740, 22, 190
    slot = width / round((period.end_s - period.start_s) / period.step_s)
    stacks = [[getattr(step, f"{source}_kwh") for source in sources] for step in account.steps]
    peak = max([*map(sum, stacks), *(step.load_kwh for step in account.steps), 0.01])
    decade = 10.0 ** floor(log10(peak / 4))
    tick = next(decade * factor for factor in (1, 2, 5, 10) if 4 * decade * factor >= peak)
    scale = height / (4 * tick)
    parts = ['<text x="0" y="10">kWh</text>']
    for line in range(5):
        y = top + height - line * tick * scale
        parts.append(f'<path d="M{left} {y:.1f}h{width}" stroke="#e3e7ed"/>')
        parts.append(f'<text x="{left - 6}" y="{y + 4:.1f}" text-anchor="end">{line * tick:,g}</text>')
    for step, stack in zip(account.steps, stacks, strict=True):
        index = round((step.start_s - period.start_s) / period.step_s)
        x, y = left + index * slot, float(top + height)
        for source, kwh in zip(sources, stack, strict=True):
            y -= kwh * scale
            box = f'x="{x + slot * 0.15:.1f}" y="{y:.1f}" width="{slot * 0.7:.1f}" height="{kwh * scale:.1f}"'
            parts.append(f'<rect {box} fill="{_COLOURS[source]}"/>')
        if step.observed_s:
            y = top + height - step.load_kwh * scale
            parts.append(f'<path d="M{x:.1f} {y:.1f}h{slot:.1f}" stroke="#1b2430" stroke-width="2"/>')
        label = index + period.is_month
        parts.append(
            f'<text x="{x + slot / 2:.1f}" y="{top + height + 16}" text-anchor="middle">{label}</text>'
        )
    colours = {SOURCES[source]: _COLOURS[source] for source in sources} | {"Delivered": "#1b2430"}
    key = "".join(
        f'<span class="key"><i style="background:{c}"></i>{name}</span> ' for name, c in colours.items()
    )
    frame = 'viewBox="0 0 790 234" fill="#566273" role="img" aria-label="Energy by source"'
    return f'<div class="wide"><svg {frame}>{"".join(parts)}</svg></div><p>{key}</p>'


def _energy(account: Account) -> str:
    total, figures, sources = account.total, figures_of(account.total), _sources(account)
    made_kwh = sum(getattr(total, f"{source}_kwh") for source in sources)
    made = [
        (
            SOURCES[s],
            _amount(figures[f"{s}_kwh"], "kWh"),
            _amount(share_pct(getattr(total, f"{s}_kwh"), made_kwh), "%", 0),
        )
        for s in sources
    ]
    uses = {"load_kwh": "Delivered to the feeders"}
    if "battery" in account.identity.equipment:
        uses |= {"battery_in_kwh": "Put into the battery", "battery_out_kwh": "Taken from the battery"}
    uses |= {
        "spilled_kwh": "Spilled: burnt in the ballast, or PV held back",
        "unserved_kwh": "Wanted but not delivered",
    }
    used = [(words, _amount(figures[key], "kWh")) for key, words in uses.items()]
    note = "The renewable share leaves out what the ballast burnt."
    note += " Held-back PV and undelivered energy are estimates."
    if "genset" in sources:
        running = f"{span(total.genset_run_s)}, {total.genset_starts} start{'s' * (total.genset_starts != 1)}"
        used += [("Fuel", _amount(total.fuel_l, "L")), ("Genset running", running)]
        note += " Fuel is worked out from the genset's output."
    tables = _table(("Source", "Energy", "Share"), made) + "<br>" + _table(("Use", "Amount"), used)
    return f"<h2>Energy</h2>{_chart(account)}{tables}{_paragraph(note)}"


def _outages(account: Account) -> str:
    total, rows = account.total, []
    for name, label in account.feeder_labels.items():
        figures = feeder_figures(total, name)
        off_s = total.feeders[name].outage_s if name in total.feeders else 0
        rows.append(
            (label, _amount(figures["outages"], "", 0), span(off_s), _amount(figures["unserved_kwh"], "kWh"))
        )
    lost = {0: "never lost power", 1: "lost power once"}.get(
        total.blackouts, f"lost power {total.blackouts} times"
    )
    table = _table(("Feeder", "Outages", "Time off", "Not delivered"), rows)
    return (
        f"<h2>Outages</h2>{table}{_paragraph(f'The village as a whole {lost}. A pump at rest is no outage.')}"
    )


def _quality(account: Account) -> str:
    hz, volts = account.identity.frequency_hz, account.identity.voltage_v
    frequency, voltage, meets = account.total.frequency, account.total.voltage, account.meets_en_50160
    if meets is None:
        return f"<h2>Frequency quality</h2>{_paragraph('No frequency was recorded.')}"
    verdict = f"Frequency {'met' if meets else 'did not meet'} the limits of EN 50160 for island supplies."
    narrow, asked = f"{hz * 0.98:g} to {hz * 1.02:g} Hz", f"{NARROW_SHARE_PCT:g} % of a week"
    rows = [(narrow, _share(share_pct(frequency.within_narrow, frequency.windows)), asked)]
    if account.period.is_month:
        rows.append((f"{narrow}, worst seven days", _share(account.worst_week_pct), asked))
    wide_pct = share_pct(frequency.within_wide, frequency.windows)
    rows.append((f"{hz * 0.85:g} to {hz * 1.15:g} Hz", _share(wide_pct), "always"))
    note = (
        f"Of {frequency.windows:,} ten-second means while the power was on, the lowest was "
        f"{frequency.lowest:.2f} Hz and the highest {frequency.highest:.2f} Hz."
    )
    if voltage.windows:
        within = _share(share_pct(voltage.within_wide, voltage.windows))
        note += f" Ten-minute means of voltage were within {volts * 0.85:g} to {volts * 1.1:g} V"
        note += f" for {within} of the time."
    if frequency.windows * 10 < 6 * 86_400:
        note += " The standard judges whole weeks, so a shorter record is only a guide."
    table = _table(("Band", "Time within", "Asked for"), rows)
    headline = _paragraph(verdict, "good" if meets else "bad")
    return f"<h2>Frequency quality</h2>{headline}{table}{_paragraph(note)}"


def _alarms(account: Account) -> str:
    rows = [(text, str(count)) for text, count in account.alarms[:30]]
    return f"<h2>Alarms</h2>{_table(('Alarm', 'Times'), rows) if rows else _paragraph('There were none.')}"


def _steps(account: Account) -> str:
    columns = {f"{source}_kwh": SOURCES[source] for source in _sources(account)}
    columns |= {"load_kwh": "Delivered", "spilled_kwh": "Spilled", "unserved_kwh": "Not delivered"}
    unit, rows = "Day" if account.period.is_month else "Hour", []
    for step in account.steps:
        figures = figures_of(step)
        rows.append((account.label(step).split()[-1], *(_amount(figures[key]) for key in columns)))
    return f"<h2>{unit} by {unit.lower()}, in kWh</h2>{_table((unit, *columns.values()), rows)}"


def report_html(account: Account) -> bytes:
    name, title = escape(account.identity.name), account.period.title
    sections = (_coverage, _tiles, _energy, _outages, _quality, _alarms, _steps)
    if account.total.observed_s:
        body = "\n".join(section(account) for section in sections)
    else:
        body = _paragraph("Nothing was recorded in this period.")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{name}: {title}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{name}</h1><p>Report for {title}</p>\n{body}\n</body></html>\n"
    ).encode()
