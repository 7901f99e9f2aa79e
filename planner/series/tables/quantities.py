"""What a column can hold: how its heading is known, and its units."""

import re
import unicodedata
from typing import Literal, NamedTuple

Name = Literal["load", "flow", "ghi", "panel", "sunshine", "air", "wind", "wind output"]


class Unit(NamedTuple):
    name: str
    scale: float
    spellings: str
    """A pattern over `plain` text."""
    per_step: bool = False
    """An amount in each step, rather than a rate. `scale` then gives the amount in rate-hours."""
    offset: float = 0


class Quantity(NamedTuple):
    name: Name
    label: str
    heading: str
    not_heading: str
    units: tuple[Unit, ...]
    """The first is Mebrat's own. Where two spellings match, the longer one wins."""
    lowest: float
    highest: float


_M2 = r" ?/? ?(?:m2|m-2|sq ?m)"
_DAY = r"(?: ?[/ ] ?(?:day|dia|jour|d)(?:-1)?)"
_S = r" ?[/ ] ?(?:s|sec|second)(?:-1)?"
_KWH = r"kw[ -]?hr?"
_LIGHT = (
    Unit("W/m2", 1, f"w{_M2}"),
    Unit("kW/m2", 1000, f"kw{_M2}"),
    Unit("kWh/m2/day", 1000 / 24, f"{_KWH}{_M2}{_DAY}|{_KWH}{_DAY}{_M2}"),
    Unit("Wh/m2/day", 1 / 24, f"wh{_M2}{_DAY}"),
    Unit("MJ/m2/day", 1000 / 3.6 / 24, f"mj{_M2}{_DAY}"),
    Unit("kWh/m2", 1000, f"{_KWH}{_M2}", per_step=True),
    Unit("Wh/m2", 1, f"wh{_M2}", per_step=True),
    Unit("MJ/m2", 1000 / 3.6, f"mj{_M2}", per_step=True),
    Unit("kJ/m2", 1 / 3.6, f"kj{_M2}", per_step=True),
    Unit("J/m2", 1 / 3600, f"j{_M2}", per_step=True),
)
_PER_KW = (
    Unit("W/kWp", 1, "w ?/ ?kwp?"),
    Unit("kW/kWp", 1000, "kw ?/ ?kwp?"),
    Unit("kWh/kWp", 1000, f"{_KWH} ?/ ?kwp?", per_step=True),
    Unit("Wh/kWp", 1, "wh ?/ ?kwp?", per_step=True),
)
_OUTPUT = (
    Unit("kW", 1000, "kw"),
    Unit("W", 1, "w"),
    Unit("MW", 1e6, "mw"),
    Unit("kWh", 1000, _KWH, per_step=True),
    Unit("Wh", 1, "wh", per_step=True),
)
"""Of a whole array or turbine, in watts. They are divided by its rating."""
TILTED = r"^(?!.*(horizontal|level))(.*(\(i\b|\bpoa\b|plane|tilt|\bgti\b|incident|inclin|on (the )?panel))"
_MADE = r"output|gen\b|generat|produc|yield|capacity factor|\bcf\b|electricity|power(?!.*(m-?2|sq ?m))"
_PART_OF_LIGHT = r"direct|diffus|beam|normal|reflect|\bdni\b|\bdhi\b|\bbhi\b|^g[bdr]\("
_SUNSHINE_WORDS = (
    r"sunshine|(?<!peak )\bsun hours|hours of sun|sonnenschein|heures de soleil|duree d.(insol|ensol)"
    r"|horas (de )?sol\b(?! pico)|heliofania|bril(l|h)o solar|insolacao"
)

LOAD = Quantity(
    "load",
    "load",
    r"load|demand|consum|usage|charge|carga|last\b|verbrauch",
    r"reactive|kvar|factor|%|unmet|served|deferr|state of|discharge|\bpv\b|batter"
    r"|charge (power|current|limit)|charger",
    (
        Unit("kW", 1, "kw|kilowatts?"),
        Unit("W", 0.001, "w|watts?"),
        Unit("MW", 1000, "mw|megawatts?"),
        Unit("kWh/day", 1 / 24, f"{_KWH}{_DAY}"),
        Unit("Wh/day", 0.001 / 24, f"wh{_DAY}"),
        Unit("kWh", 1, f"{_KWH}|kilowatt[ -]hours?", per_step=True),
        Unit("Wh", 0.001, "wh|watt[ -]hours?", per_step=True),
        Unit("MWh", 1000, "mwh", per_step=True),
    ),
    0,
    1e6,
)
FLOW = Quantity(
    "flow",
    "river flow",
    r"flow|discharge|debit|caudal|vazao|abfluss|^q\b|\b00060\b",
    r"\bcd$|flag|quality|00060 0000[12]",
    (
        Unit("m3/s", 1, f"m3{_S}|m3s|cms|cumecs?|cubic met(?:er|re)s?{_S}"),
        Unit("L/s", 0.001, f"(?:l|lit(?:er|re)s?){_S}|lps"),
        Unit("cfs", 0.3048**3, f"cfs|ft3{_S}|cusecs?|cubic f(?:ee|oo)t{_S}|00060"),
        Unit("m3/h", 1 / 3600, "m3 ?/ ?(?:h|hr|hour)"),
        Unit("m3/day", 1 / 86_400, f"m3{_DAY}"),
        Unit("ML/day", 1000 / 86_400, f"ml{_DAY}"),
        Unit("L/min", 0.001 / 60, "l ?/ ?min|lpm"),
    ),
    0,
    5e5,
)
GHI = Quantity(
    "ghi",
    "sunlight on level ground",
    r"\bghi\b|^[gh]\(h\)|allsky sfc sw dwn|global|radia|insolation|solar|\bsun\b|^slr|^swgdn\b",
    rf"{_PART_OF_LIGHT}|clear|clrsky|extra|\btoa\b|illum|infra|long.?wave|{TILTED}|{_MADE}|/ ?kwp"
    rf"|zenith|angle|height|elevation|altitude|azimuth|^h sun|{_SUNSHINE_WORDS}",
    _LIGHT,
    -50,
    1600,
)
PANEL = Quantity(
    "panel",
    "sunlight on the panel",
    TILTED,
    rf"{_PART_OF_LIGHT}|{_MADE}|angle|temp|/ ?kwp|^tilt\W*(deg\w*)?\W*$",
    _LIGHT,
    -50,
    1700,
)
PV_OUTPUT = Quantity(
    "panel",
    "PV output on the panel",
    rf"ppv1k|/ ?kwp|(\bpv|solar|photovolt|array|system).*({_MADE}|energy)|^pv\W*(k?wh?)?\W*$",
    r"m-?2|sq ?m|radia|volt(?!aic)|current|temp|\bdc\b|wind",
    (*_PER_KW, *_OUTPUT),
    -50,
    1400,
)
SUNSHINE = Quantity(
    "sunshine",
    "bright sunshine",
    f"{_SUNSHINE_WORDS}|ensoleillement",
    r"%|percent|possible|relative|fraction|\((s|min)\)",
    (
        Unit("h/day", 1, f"(?:h|hrs?|hours|horas|heures){_DAY}"),
        Unit("h", 24, "h|hrs?|hours|horas|heures", per_step=True),
    ),
    0,
    24,
)
AIR = Quantity(
    "air",
    "air temperature",
    r"temp(?!s\b|o\b)|^t2m\b|dry.?bulb|^t ?(air|amb|dry)|^air(tc)?\b",
    r"dew|wet|max|min\b|cell|module|water|soil|range",
    (
        Unit("C", 1, "c|degc|celsius"),
        Unit("F", 5 / 9, "f|degf|fahrenheit", offset=-160 / 9),
        Unit("K", 1, "k|kelvin", offset=-273.15),
    ),
    -70,
    60,
)
WIND = Quantity(
    "wind",
    "wind speed",
    r"wind|^ws ?\d*m?\b|wspd|^spd ?\d|\bvent\b|viento",
    rf"dir|gust|max|min\b|range|power|\bkw\b|chill|std|\bsd\b|{_MADE}",
    (
        Unit("m/s", 1, f"(?:m|met(?:er|re)s){_S}|ms|mps"),
        Unit("km/h", 1 / 3.6, "km ?/? ?hr?|kph"),
        Unit("knots", 1852 / 3600, "knots?|kts?|kn"),
        Unit("mph", 0.44704, "mph"),
    ),
    0,
    75,
)
WIND_OUTPUT = Quantity(
    "wind output",
    "wind turbine output",
    rf"(wind|turbine).*({_MADE}|\bk?w\b)|({_MADE}).*wind",
    r"speed|density|m/s",
    (Unit("kW/kW", 1, "kw ?/ ?kw"), *(unit._replace(scale=unit.scale / 1000) for unit in _OUTPUT)),
    -0.05,
    1.2,
)
OUTPUTS = (PV_OUTPUT, WIND_OUTPUT)
QUANTITIES = (LOAD, FLOW, GHI, PANEL, PV_OUTPUT, SUNSHINE, AIR, WIND, WIND_OUTPUT)


def plain(text: str) -> str:
    """Small letters, no accents or raised digits, and one spelling of "per"."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=(kW|MW|Wh?\b))(?<!k)", " ", text).replace("º", "°")
    letters = unicodedata.normalize("NFKD", spaced.lower().replace("^", "").replace("**", ""))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter)).replace("−", "-")
    words = " ".join(re.sub(r"[_·]", " ", bare).split()).replace(" per ", "/")
    return re.sub(r"\b([km]?) ?w ?(h?)\b", lambda unit: _closed_up(unit[0]), words)


def _closed_up(text: str) -> str:
    """A unit spelt as k W must not pass for W."""
    return re.sub(r"(?<=\w) (?=\w)", "", text)


def find_unit(text: str, quantity: Quantity) -> Unit | None:
    """The one unit of this quantity that the text names."""
    matches = [
        (match.start(), -len(match[0]), unit)
        for unit in quantity.units
        for match in re.finditer(_standing_alone(unit), plain(text))
    ]
    found, reach = set(), 0
    for start, minus_length, unit in sorted(matches):
        if start >= reach:
            found.add(unit)
            reach = start - minus_length
    return found.pop() if len(found) == 1 else None


def _standing_alone(unit: Unit) -> str:
    its_step = r"(?:/(?:h|hr|hour|mo|month|step))?" if unit.per_step else ""
    return rf"(?<![a-z0-9/])(?:{unit.spellings}){its_step}(?![a-z0-9]| ?/)"


def is_unit(text: str) -> bool:
    """Whether the text is a unit and no more."""
    bare = plain(text).strip("()[]° ")
    return any(re.fullmatch(_standing_alone(unit), bare) for kind in QUANTITIES for unit in kind.units)


def is_named(heading: str, quantity: Quantity) -> bool:
    return bool(re.search(quantity.heading, plain(heading))) and not is_ruled_out(heading, quantity)


def is_ruled_out(heading: str, quantity: Quantity) -> bool:
    return bool(re.search(quantity.not_heading, plain(heading)))
