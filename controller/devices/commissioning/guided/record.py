"""Step 5: the one-page record of what passed. It needs no other file, and prints on one sheet."""

from collections.abc import Sequence
from html import escape

from controller.devices.commissioning.guided.session import Result
from controller.site import Site
from controller.site.checks.commissioning import wiring_checksums

STEPS = ("The site file and the readings", "Feeders", "Controls", "The plant without Mebrat", "The record")
_STYLE = """
body { font: 10pt/1.3 system-ui, sans-serif; max-width: 52rem; margin: 1rem auto; padding: 0 1rem }
h1 { font-size: 15pt; margin: 0 } p { margin: .4rem 0 }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: 1px 8px 1px 0; border-bottom: 1px solid #ccc }
th[colspan] { padding-top: .6rem; border-color: #111 }
td:first-child { white-space: nowrap } td { overflow-wrap: anywhere }
.passed { color: #05602a } .failed, .skipped { color: #a4110b; font-weight: bold } small { color: #444 }
@page { margin: 12mm } @media print { body { font-size: 8.5pt; margin: 0 } }
"""


def record_html(site: Site, results: Sequence[Result], ok: bool, date: str, by: str) -> str:
    name, rows = escape(site.site.name or site.site.id), []
    for step, title in enumerate(STEPS, 1):
        own = [result for result in results if result.step == step]
        rows += [f'<tr><th colspan="3">{step}. {title}</th></tr>'] if own else []
        rows += [
            f'<tr><td class="{outcome.replace(" ", "-")}">{outcome}</td><td>{escape(subject)}</td>'
            f"<td>{escape(detail)}</td></tr>"
            for _, subject, outcome, detail in own
        ]
    verdict = (
        '<b class="passed">Passed</b>' if ok else '<b class="failed">Not passed: do not turn control on</b>'
    )
    devices = ", ".join(
        f"{key} ({each.profile}, {each.bus}, unit {each.unit})" for key, each in site.devices.items()
    )
    checksums = ", ".join(f"{part} {checksum}" for part, checksum in wiring_checksums(site).items())
    body = "\n".join(rows)
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="mebrat commission, record version 1">
<title>Commissioning record: {name}</title>
<style>{_STYLE}</style>
<h1>Commissioning record: {name}</h1>
<p>{verdict}. {escape(date)}{f", by {escape(by)}" if by else ""}.</p>
<table>
{body}
</table>
<p>The plant's own protection was not tested. Never rely on Mebrat for it.</p>
<p><small>Devices: {escape(devices)}.<br>Checksums of the wiring: {checksums}.</small></p>
<p>Signed: ______________________________</p>
</html>
"""
