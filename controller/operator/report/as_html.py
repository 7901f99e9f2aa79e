"""The report as one page that needs no other file, for a phone or a printer."""

from collections.abc import Iterable, Sequence
from html import escape
from math import floor

from controller.chart import INK, Bar, bar_chart_svg
from controller.language import UNCHECKED, Translator, translator
from controller.operator.report.account import (
    NARROW_SHARE_PCT,
    SOURCES,
    Account,
    feeder_figures,
    figures_of,
    share_pct,
)
from controller.operator.words import span
from controller.telemetry.totals import Totals

_COLOURS = {"hydro": "#1f78c1", "pv": "#e9a400", "wind": "#1a9e8f", "genset": "#8a5a44"}
_OTHER_COLOUR = "#7b5cc4"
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


def _heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def _paragraph(text: str, style: str = "note") -> str:
    return f'<p class="{style}">{escape(text)}</p>'


def _sources(account: Account, say: Translator) -> dict[str, str]:
    t = say.label
    names = {"hydro": t("Hydro"), "pv": t("Solar"), "wind": t("Wind"), "genset": t("Genset")}
    return {
        s: names.get(s, label)
        for s, label in SOURCES.items()
        if s in account.identity.equipment or account.total.made_kwh(s)
    }


def _coverage(account: Account, say: Translator) -> str:
    t, total = say.label, account.total
    spans = {
        "covered": say(span(total.observed_s)),
        "whole": say(span(max(account.elapsed_s, total.observed_s))),
    }
    texts = [
        t("Records cover {covered} of the {whole} so far.", **spans)
        if account.elapsed_s < total.end_s - total.start_s
        else t("Records cover {covered} of the {whole} of this period.", **spans)
    ]
    names = _sources(account, say) | {
        "load": t("Load"), "ballast": t("Surplus heater"), "battery": t("Battery"), "supply": t("Supply")
    }  # fmt: skip
    for gaps_s, words in (
        (total.unknown_s, t("There was no reading of {what} for {span}; that time counts no energy.")),
        (
            total.partial_s,
            t("For {span}, only a part of {what} was read. Its figures marked ≥ count that part."),
        ),
    ):
        texts += [
            words.format(what=names.get(name, name).lower(), span=say(span(gap_s)))
            for name, gap_s in gaps_s.items()
            if gap_s >= _GAP_WORTH_TELLING_S
        ]
    texts.append(t("Times are the village's, UTC{offset}.", offset=f"{account.identity.utc_offset_h:+g}"))
    return _paragraph(" ".join(texts))


def _energy_of(totals: Totals, key: str, unit: str = "") -> str:
    """Marked as the least that it can be, if some of its devices were silent."""
    partial = totals.partial_s.get(key.removesuffix("_kwh"), 0.0) >= _GAP_WORTH_TELLING_S
    return "≥\N{NO-BREAK SPACE}" * partial + _amount(figures_of(totals)[key], unit)


def _tiles(account: Account, say: Translator) -> str:
    t, total, figures = say.label, account.total, figures_of(account.total)
    known_s = total.observed_s - total.unknown_s.get("supply", 0.0)
    tiles = {
        t("Energy delivered"): _amount(figures["load_kwh"], "kWh"),
        t("Renewable"): _amount(figures["renewable_fraction_pct"], "%", 0),
        t("Time with power"): _share(share_pct(total.energised_s, known_s)),
        t("Not delivered"): _amount(figures["unserved_kwh"], "kWh"),
    }
    if "genset" in _sources(account, say):
        tiles[t("Fuel")] = _amount(figures["fuel_l"], "L")
    boxes = "".join(f"<div>{escape(name)}<b>{value}</b></div>" for name, value in tiles.items())
    return f'<div class="tiles">{boxes}</div>'


def _chart(account: Account, say: Translator) -> str:
    t, period, sources = say.label, account.period, _sources(account, say)
    slots = round((period.end_s - period.start_s) / period.step_s)
    bars = [Bar(str(index + period.is_month)) for index in range(slots)]
    for step in account.steps:
        index = round((step.start_s - period.start_s) / period.step_s)
        parts = [step.made_kwh(source) for source in sources]
        bars[index] = Bar(bars[index].label, parts, step.load_kwh if step.observed_s else None)
    colours = {name: _COLOURS.get(source, _OTHER_COLOUR) for source, name in sources.items()}
    picture = bar_chart_svg(t("Energy by source"), "kWh", bars, list(colours.values()))
    key = "".join(
        f'<span class="key"><i style="background:{colour}"></i>{escape(name)}</span> '
        for name, colour in (colours | {t("Delivered"): INK}).items()
    )
    return f'<div class="wide">{picture}</div><p>{key}</p>'


def _energy(account: Account, say: Translator) -> str:
    t, total, sources = say.label, account.total, _sources(account, say)
    made_kwh = {source: total.made_kwh(source) for source in sources}
    made = [
        (
            name,
            _energy_of(total, f"{s}_kwh", "kWh"),
            _amount(share_pct(made_kwh[s], sum(made_kwh.values())), "%", 0),
        )
        for s, name in sources.items()
    ]
    uses = {"load_kwh": t("Delivered to the feeders")}
    if "battery" in account.identity.equipment:
        uses |= {"battery_in_kwh": t("Put into the battery"), "battery_out_kwh": t("Taken from the battery")}
    uses |= {
        "spilled_kwh": t("Spilled: burnt in the surplus heater, or solar held back"),
        "unserved_kwh": t("Wanted but not delivered"),
    }
    used = [(words, _energy_of(total, key, "kWh")) for key, words in uses.items()]
    notes = [
        t("The renewable share leaves out what the surplus heater burnt."),
        t("Held-back solar and undelivered energy are estimates."),
    ]
    if "genset" in sources:
        used += [
            (t("Fuel"), _amount(total.fuel_l, "L")),
            (t("Genset running"), say(span(total.genset_run_s))),
            (t("Genset starts"), str(total.genset_starts)),
        ]
        notes.append(t("Fuel is calculated from the genset's output."))
    tables = (
        _table((t("Source"), t("Energy"), t("Share")), made) + "<br>" + _table((t("Use"), t("Amount")), used)
    )
    return _heading(t("Energy")) + _chart(account, say) + tables + _paragraph(" ".join(notes))


def _outages(account: Account, say: Translator) -> str:
    t, total, rows = say.label, account.total, []
    for name, label in account.feeder_labels.items():
        figures = feeder_figures(total, name)
        off = say(span(total.feeders[name].outage_s if name in total.feeders else 0))
        rows.append((label, _amount(figures["outages"], "", 0), off, _amount(figures["unserved_kwh"], "kWh")))
    lost = {
        0: t("The village as a whole never lost power."),
        1: t("The village as a whole lost power once."),
    }.get(total.blackouts, t("The village as a whole lost power {count} times.", count=total.blackouts))
    table = _table((t("Feeder"), t("Outages"), t("Time off"), t("Not delivered")), rows)
    return _heading(t("Outages")) + table + _paragraph(f"{lost} " + t("A pump at rest is no outage."))


def _quality(account: Account, say: Translator) -> str:
    t, hz, volts = say.label, account.identity.frequency_hz, account.identity.voltage_v
    frequency, voltage, meets = account.total.frequency, account.total.voltage, account.meets_en_50160
    heading = _heading(t("Frequency quality"))
    if meets is None:
        return heading + _paragraph(t("No frequency was recorded."))

    def band(nominal: float, low: float, high: float, unit: str) -> str:
        return t("{low} to {high} {unit}", low=f"{nominal * low:g}", high=f"{nominal * high:g}", unit=unit)

    narrow, asked = band(hz, 0.98, 1.02, "Hz"), t("{share} % of a week", share=f"{NARROW_SHARE_PCT:g}")
    rows = [(narrow, _share(share_pct(frequency.within_narrow, frequency.windows)), asked)]
    if account.period.is_month:
        rows.append((t("{band}, worst seven days", band=narrow), _share(account.worst_week_pct), asked))
    wide_pct = share_pct(frequency.within_wide, frequency.windows)
    rows.append((band(hz, 0.85, 1.15, "Hz"), _share(wide_pct), t("always")))
    notes = [
        t(
            "Of {count} ten-second means with the power on, the lowest was {low} and the highest {high}.",
            count=f"{frequency.windows:,}",
            low=f"{frequency.lowest:.2f} Hz",
            high=f"{frequency.highest:.2f} Hz",
        )
    ]
    if voltage.windows:
        words = t("Ten-minute means of voltage were within {band} for {share} of the time.")
        within = _share(share_pct(voltage.within_wide, voltage.windows))
        notes.append(words.format(band=band(volts, 0.85, 1.1, "V"), share=within))
    if frequency.windows * 10 < 6 * 86_400:
        notes.append(t("The standard judges whole weeks, so a shorter record is only a guide."))
    verdict = (
        _paragraph(t("Frequency met the limits of EN 50160 for island supplies."), "good")
        if meets
        else _paragraph(t("Frequency did not meet the limits of EN 50160 for island supplies."), "bad")
    )
    table = _table((t("Band"), t("Time within"), t("Asked for")), rows)
    return heading + verdict + table + _paragraph(" ".join(notes))


def _alarms(account: Account, say: Translator) -> str:
    t = say.label
    rows = [
        (text if say(text) == text else f"{say(text)} ({text})", str(count))
        for text, count in account.alarms[:30]
    ]
    table = _table((t("Alarm"), t("Times")), rows) if rows else _paragraph(t("There were none."))
    return _heading(t("Alarms")) + table


def _steps(account: Account, say: Translator) -> str:
    t = say.label
    columns = {f"{source}_kwh": name for source, name in _sources(account, say).items()}
    columns |= {"load_kwh": t("Delivered"), "spilled_kwh": t("Spilled"), "unserved_kwh": t("Not delivered")}
    rows = [
        (account.label(step).split()[-1], *(_energy_of(step, key) for key in columns))
        for step in account.steps
    ]
    unit, title = (
        (t("Day"), t("Day by day, in kWh"))
        if account.period.is_month
        else (t("Hour"), t("Hour by hour, in kWh"))
    )
    return _heading(title) + _table((unit, *columns.values()), rows)


def report_html(account: Account, language: str = "en") -> bytes:
    """The whole page. Blocks the first time in each language."""
    identity = account.identity
    say = translator(language, frozenset({identity.name, *account.feeder_labels.values()}))
    t, name = say.label, escape(identity.name)
    title = account.period.title if language == "en" else t("{date} (Gregorian)", date=account.period.name)
    sections = (_coverage, _tiles, _energy, _outages, _quality, _alarms, _steps)
    if account.total.observed_s:
        body = "\n".join(section(account, say) for section in sections)
    else:
        body = _paragraph(t("Nothing was recorded in this period."))
    if language != "en":
        body += _paragraph(f"{say(UNCHECKED)} ({UNCHECKED})")
    return (
        f'<!doctype html>\n<html lang="{language}"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{name}: {escape(title)}</title><style>{_STYLE}</style></head>\n<body><h1>{name}</h1>"
        + _paragraph(t("Report for {period}", period=title), "period")
        + f"\n{body}\n</body></html>\n"
    ).encode()
