"""The live state in a terminal. Everything is `Text`, so that no name is ever read as markup."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from controller.operator.words import listed, local_time, sentence, span
from controller.site.sources import other_label
from controller.textfile import printable

Status = Mapping[str, Any]

EVENTS_SHOWN = 5
_STYLES = {"ok": "green", "info": "cyan", "warning": "yellow", "critical": "red"}
_FEEDER_STATES = {
    "on": ("on", "green"),
    "off": ("off", "dim"),
    "shed": ("shed", "yellow"),
    "dead": ("no power", "red"),
    "unknown": ("unknown", "yellow"),
}
_SOURCES = {"turbine": "Hydro", "pv": "Solar", "wind": "Wind", "genset": "Genset", "inverter": "Inverter"}
_CONNECTIONS = {
    "inverter-input": "on the inverter's input",
    "changeover": "behind the changeover",
    "battery": "on the battery",
}
_BARS = "▁▂▃▄▅▆▇█"
_CHART_WIDTH = 48
_LONGEST_TEXT = 2000


def _text(words: object, style: str = "") -> Text:
    return Text(printable(str(words), _LONGEST_TEXT), style)


def _amount(value: float | None, unit: str, digits: int = 1) -> str:
    return "unknown" if value is None else f"{value:.{digits}f} {unit}"


def _section(title: str, rows: Iterable[Iterable[str | Text]]) -> Iterator[RenderableType]:
    cells = [[cell if isinstance(cell, Text) else _text(cell) for cell in row] for row in rows]
    if cells:
        table = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
        for _ in range(max(map(len, cells))):
            table.add_column(overflow="fold")
        for row in cells:
            table.add_row(*row)
        yield _text("")
        yield _text(title, "bold")
        yield table


def _alarms(status: Status) -> Iterator[tuple[str | Text, str | Text]]:
    for alarm in status["alarms"]:
        age = span(max(0.0, status["unix_s"] - alarm["raised_unix_s"]))
        note = f"for {age}, acknowledged" if alarm["acknowledged"] else f"for {age}"
        yield _text(alarm["severity"], _STYLES[alarm["severity"]]), _text(f"{alarm['text']} ({note})", "bold")
        yield from (("", effect) for effect in alarm["effects"])
        yield "", f"What to do: {alarm['advice']}"


def _locks(status: Status) -> Iterator[tuple[str | Text, ...]]:
    labels = {feeder["name"]: feeder["label"] for feeder in status["feeders"]}
    for lock in status.get("locks", ()):
        state = {True: ("STILL ON", "red"), False: ("off", "dim"), None: ("unknown", "yellow")}[lock["live"]]
        what = lock["source"] or labels.get(lock["feeder"], lock["feeder"])
        yield what, _text(*state), f"{lock['name']}, {span(lock['age_s'])} ago", lock["note"]


def _halts(status: Status) -> Iterator[tuple[str, str]]:
    for halt in status.get("halts", ()):
        soon = (
            f"starts by itself in {span(in_s)}" if (in_s := halt["restart_in_s"]) else "may start by itself"
        )
        yield halt["source"], "waits for a reset" if halt["needs_person"] else f"keep away: it {soon}"


def _overridden(words: str, left_s: float | None) -> str:
    return words if left_s is None else f"{words} (by order, {span(left_s)} left)"


def _reason(feeder: Status) -> str:
    if feeder["reason"] not in ("On", "Off"):
        return ". ".join(filter(None, (feeder["reason"], feeder.get("back"))))
    return f"about {_amount(feeder['demand_kw'], 'kW')}" if feeder["state"] == "on" else ""


def _kinds_of_source(status: Status) -> Iterator[Status]:
    """For a controller of the first release, which does not list its sources."""
    for role, kind in (("turbine", "hydro"), ("pv", "pv"), ("wind", "wind"), ("genset", "genset")):
        if kind in status["site"]["equipment"]:
            yield {
                "name": role,
                "role": role,
                "power_kw": status[f"{kind}_kw"],
                "fuel_pct": status["fuel_pct"],
            }


def _source(status: Status, source: Status) -> tuple[str, str, str]:
    name, role = source["name"], source["role"]
    notes = [source.get("state"), _CONNECTIONS.get(source.get("connection", ""))]
    if role == "genset":
        phase = status["genset_phase"].replace("-", " ") if name == role else source["state"]
        notes[0] = _overridden(phase, status["genset_override_s"])
        notes.append(f"fuel {_amount(source['fuel_pct'], '%', 0)}")
    if source.get("connection") == "changeover" and source["supplying"]:
        notes.append("connected")
    power = "at least " * bool(source.get("partial")) + _amount(source["power_kw"], "kW")
    return (
        str(_SOURCES.get(role, other_label(role)) if name == role else name),
        power,
        ", ".join(filter(None, notes)),
    )


def _power(status: Status) -> Iterator[tuple[str, str, str]]:
    equipment = status["site"]["equipment"]
    yield (
        "Frequency",
        _amount(status["frequency_hz"], "Hz", 2),
        f"voltage {_amount(status['voltage_v'], 'V', 0)}",
    )
    yield "Village", _amount(status["load_kw"], "kW"), ""
    yield from (_source(status, source) for source in status.get("sources") or _kinds_of_source(status))
    if "ballast" in equipment:
        yield "Ballast", _amount(status["ballast_kw"], "kW"), ""
    if "battery" in equipment:
        notes = ["estimated"] if status["soc_estimated"] else []
        if abs(power_kw := status["battery_kw"] or 0.0) >= 0.05:
            notes.append(f"{'giving' if power_kw > 0 else 'charging at'} {abs(power_kw):.1f} kW")
        for key, unit, digits in (("battery_voltage_v", "V", 1), ("battery_temperature_c", "°C", 0)):
            notes += [] if status[key] is None else [_amount(status[key], unit, digits)]
        yield "Battery", _amount(status["soc_pct"], "%", 0), ", ".join(notes)
        if status.get("battery_outlook"):
            yield "", "", status["battery_outlook"]


def _charts(history: Status, equipment: Iterable[str]) -> Iterator[tuple[str, str, str]]:
    charts = [("Village", "load_kw", "kW", 1), ("Frequency", "frequency_hz", "Hz", 2)]
    charts += [("Battery", "soc_pct", "%", 0)] if "battery" in equipment else []
    for label, name, unit, digits in charts:
        values = history[name]
        parts = (
            values[len(values) * n // _CHART_WIDTH : len(values) * (n + 1) // _CHART_WIDTH]
            for n in range(_CHART_WIDTH)
        )
        known = [[value for value in part if value is not None] for part in parts]
        means = [sum(part) / len(part) if part else None for part in known]
        if seen := [mean for mean in means if mean is not None]:
            low, high = min(seen), max(seen)
            scale = (len(_BARS) - 1) / max(high - low, 10.0 ** (1 - digits))
            line = "".join("·" if mean is None else _BARS[round((mean - low) * scale)] for mean in means)
            yield label, line, f"{low:.{digits}f}-{_amount(high, unit, digits)}"


def render(status: Status, history: Status | None = None) -> Iterator[RenderableType]:
    site, black_start = status["site"], status["black_start"]
    clock = (
        f"{local_time(status['local_s']):%Y-%m-%d %H:%M}{'' if status['clock_set'] else ' (clock not set)'}"
    )
    yield Text.assemble(_text(site["name"], "bold"), _text(f"  {clock}  mode: {status['mode']}"))
    yield _text(sentence(status["headline"]), f"bold {_STYLES[status['level']]}")
    if (todo := status.get("todo")) and not todo["alarm"] and todo["level"] != "ok":
        yield _text(f"What to do: {todo['text']}")
    yield from _section("Alarms", _alarms(status))
    yield from _section("Work locks", _locks(status))
    yield from _section("Waiting to start", _halts(status))
    steps = ((step["state"], step["text"]) for step in black_start["steps"])
    yield from _section("Black start (held)" if black_start["held"] else "Black start", steps)
    yield from _section("Power", _power(status))
    feeders = (
        (f["label"], _text(*_FEEDER_STATES[f["state"]]), _overridden(_reason(f), f["override_s"]))
        for f in status["feeders"]
    )
    yield from _section("Feeders", feeders)
    yield from _section("Why", ((sentence(reason),) for reason in status["reasons"].values()))
    yield from _section("Plan", ((line,) for line in (status["plan"] or {}).get("summary", ())))
    yield from _section("Last 24 hours", _charts(history, site["equipment"]) if history else ())
    offset_s = status["local_s"] - status["unix_s"]
    events = (
        (f"{local_time(e['unix_s'] + offset_s):%H:%M:%S}", e["text"]) for e in status["events"][:EVENTS_SHOWN]
    )
    yield from _section("Latest events", events)
    ended = (
        (f"{local_time(a['raised_unix_s'] + offset_s):%d %b %H:%M}", a["text"])
        for a in status["ended_alarms"][:EVENTS_SHOWN]
    )
    yield from _section("Past alarms", ended)
    devices, health = status["devices"], status["health"]
    silent = [device["name"] for device in devices if not device["online"]]
    which = f" (not {listed(silent)})" if silent else ""
    yield _text("")
    yield _text(
        f"{len(devices) - len(silent)} of {len(devices)} devices answer{which}. "
        f"{health['missed_cycles']} cycles missed. {health['backlog_samples']} samples wait to be sent.",
        "dim",
    )
    yield from (_text(link["problem"], "yellow") for link in health["uplinks"].values() if link["problem"])
