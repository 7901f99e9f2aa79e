"""What the lines around a table state about its columns: units, height, tilt, rating and decimal mark."""

import re
from collections.abc import Iterable

from planner.series.tables.quantities import plain

_NUMBER = r"(\d{1,6}(?:[.,]\d+)?)"
_THEN = r"[^\w(\[]{0,6}(?:[(\[][^)\]]{0,12}[)\]][^\w]{0,6}|(?:m|deg(?:rees)?)\b\W{0,6})?(?:(?:is|of|at)\b ?)?"
"""From a name to its value, past any quotes, colon or unit."""
_FEET = 0.3048
_RATING_SCALES = {"w": 0.001, "wp": 0.001, "mw": 1000, "mwp": 1000}


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _first(patterns: Iterable[str], lines: Iterable[str]) -> re.Match[str] | None:
    texts = [plain(line[:2000]) for line in lines]
    return next(
        (match for pattern in patterns for text in texts if (match := re.search(pattern, text))), None
    )


def legend_of(heading: str, remarks: list[str]) -> list[str]:
    """What the remarks say of this column, as in "G(i): ... (W/m2)" or "Units: electricity in kW, ..."."""
    if not heading:
        return []
    name = re.escape(heading)
    own_lines = [line for line in remarks if re.match(rf"(# ?)?{name}[: ]", line)]
    listed = rf"(?<![\w(]){name}(?: in |\"?: ?\"| ?= ?)(.{{1,30}}?)(?=[,;\"]| \w+ in |$)"
    return own_lines + [f"({match[1]})" for line in remarks if (match := re.search(listed, line))]


def height_m(heading: str, remarks: list[str]) -> float | None:
    """At which a wind speed was measured: from its heading or legend, else from a line that names it."""
    in_heading = (
        r"(?<![\d.])(\d{1,3}(?:\.\d\d?)?)[ -]?(m|ft)(?:[a-z]|eters?|etres?)?\b(?! ?/| s\b| s-1)",
        r"^(?:ws|wspd|wind ?speed|spd) ?(\d{2,3})()\b",
    )
    named = r"(?:hub|mast|anemometer|sensor|measurement|measuring|wind) height|height above (?:the )?ground"
    not_altitude = r"(?![\d.,]* ?(?:m )?(?:asl|a\.s\.l|above (?:mean )?sea))"
    measured = r"(?:wind|speed|measured|anemometer|mast)[^.;:]{0,30}?\bat (?:a height of )?"
    stated = (
        rf"(?:{named})(?: level)?{_THEN}{_NUMBER} ?(m|ft)?",
        rf"{measured}{_NUMBER} ?(m|ft)\b(?! ?/){not_altitude}",
        rf"(?<![a-z] )\bheight{_THEN}{_NUMBER} ?(m|ft)?{not_altitude}",
        rf"{_NUMBER} ?(m|ft) (?:mast|agl|above (?:the )?ground|height)",
    )
    match = _first(in_heading, [heading, *legend_of(heading, remarks)]) or _first(stated, remarks)
    if match is None:
        return None
    height = _number(match[1]) * (_FEET if match[2] == "ft" or "(ft)" in match[0] else 1)
    return height if 0.5 <= height <= 300 else None


def tilt_deg(heading: str, remarks: list[str]) -> float | None:
    """Of the plane that the file's light or PV output is for."""
    words = r"slope|tilt(?:ed)?|inclin(?:ation|ed|aison|acion)|neigung"
    named = rf"\b(?:{words})(?: angle)?{_THEN}{_NUMBER}(?![\d.,]* ?%)"
    angle = r"(\d{1,2}(?:[.,]\d+)?) ?(?:°|deg(?:rees?)?\b)"
    match = _first((named, rf"{angle}(?! ?[nsewcf]\b)"), [heading]) or _first(
        (named, rf"{angle} (?:tilt|slope|inclin)"), remarks
    )
    return tilt if match and (tilt := _number(match[1])) <= 90 else None


def rated_kw(remarks: list[str]) -> float | None:
    """Of the array or turbine whose output the file holds."""
    names = r"capacity(?! factor)|(?:nominal|rated|peak|installed) power|system size|rating"
    match = _first([rf"\b(?:{names})(?P<between>[^\d]{{0,45}}?){_NUMBER} ?(?P<unit>[km]?wp?\b)?"], remarks)
    if match is None:
        return None
    unit = match["unit"] or next(iter(re.findall(r"\(([km]?wp?)\)", match["between"])), "kw")
    return _number(match[2]) * _RATING_SCALES.get(unit, 1) or None


def has_losses(remarks: list[str]) -> bool:
    """Whether the file names the system's losses, and so has taken them from its output."""
    return _first([r"\bloss(es)?\b"], remarks) is not None


def decimal_mark(remarks: list[str]) -> str | None:
    """As in "Decimal separator: comma"."""
    match = _first([r"decimal (?:separator|mark|sign|symbol)[\s:=\"']*(,|\.|comma|point|dot)"], remarks)
    return match and ("," if match[1] in (",", "comma") else ".")
