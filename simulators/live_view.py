"""What the demo shows. All of it is what the controller read over Modbus; nothing is taken from the plant."""

import math
import time
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Table
from rich.text import Text

from controller.cycle import Cycle, Event
from controller.site import Site
from controller.textfile import printable

SETTLED_HZ = 0.2
HISTORY_CYCLES = 600
AXIS_WIDTH = 7
# The braille dot for each of a character's two columns and four rows.
_DOTS = ((0x01, 0x02, 0x04, 0x40), (0x08, 0x10, 0x20, 0x80))
_SOURCE_ROWS = {
    "turbine": ("Hydro", "hydro_kw", "blue"),
    "pv": ("PV", "pv_kw", "yellow"),
    "wind": ("Wind", "wind_kw", "cyan"),
    "genset": ("Genset", "genset_kw", "red"),
    "inverter": ("Inverter", "inverter_kw", "green"),
}
_STEERED = ("frequency", "turbine", "genset", "battery")
_EVENT_STYLES = {"info": "", "warning": "yellow", "critical": "bold red"}


class Flow(NamedTuple):
    label: str
    power_kw: float | None
    rated_kw: float
    colour: str


class Note(NamedTuple):
    number: int
    local_s: float | None
    text: str
    style: str

    def line(self) -> str:
        return f"{_clock(self.local_s)}  {self.text}"


class Watcher:
    """A listener that keeps what the view and the summary need."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.cycle: Cycle | None = None
        self.frequencies_hz: deque[float | None] = deque(maxlen=HISTORY_CYCLES)
        self.lowest_hz: float | None = None
        self.highest_hz: float | None = None
        self.notes: deque[Note] = deque(maxlen=50)
        self.decisions = 0

    def on_cycle(self, cycle: Cycle) -> None:
        self.cycle = cycle
        frequency_hz = cycle.observation.frequency_hz
        self.frequencies_hz.append(frequency_hz)
        if frequency_hz is not None:
            self.lowest_hz = min(frequency_hz, math.inf if self.lowest_hz is None else self.lowest_hz)
            self.highest_hz = max(frequency_hz, self.highest_hz or 0.0)

    def on_event(self, event: Event) -> None:
        self.decisions += event.kind == "decision"
        named = event.kind in ("service", "decision", "alarm") or event.source in event.text
        text = event.text if named else f"{event.source}: {event.text}"
        self.note(text, _EVENT_STYLES[event.severity])

    def note(self, text: str, style: str = "cyan") -> None:
        number = self.notes[-1].number + 1 if self.notes else 1
        local_s = self.cycle.now.local_s if self.cycle else None
        self.notes.append(Note(number, local_s, printable(text, 300), style))

    async def run(self) -> None:
        """There is no slow work."""

    def summary(self) -> dict[str, Any]:
        health = self.cycle.health if self.cycle else None
        counts = list(health.devices.values()) if health else []
        return {
            "site": self.site.site.id,
            "cycles": health.cycles if health else 0,
            "missed_cycles": health.missed_cycles if health else 0,
            "modbus_reads": sum(count.reads for count in counts),
            "modbus_writes": sum(count.writes for count in counts),
            "modbus_errors": sum(count.errors for count in counts),
            "frequency_min_hz": self.lowest_hz,
            "frequency_max_hz": self.highest_hz,
            "frequency_hz": self.cycle.observation.frequency_hz if self.cycle else None,
            "soc_pct": self.cycle.status.soc_pct if self.cycle else None,
            "decisions": self.decisions,
        }


def flows(site: Site, cycle: Cycle) -> list[Flow]:
    """A row for each source, for the ballast and for the load. Several of a kind go by their names."""
    seen, rows = cycle.observation, []
    for role, (label, field, colour) in _SOURCE_ROWS.items():
        sources = [source for source in site.sources.values() if source.role == role]
        for name, _, equipment in sources:
            own, called = (
                (seen.of(name), f"{label} {printable(name, 16)}") if len(sources) > 1 else (seen, label)
            )
            rows.append(Flow(called, getattr(own, field), equipment.rated_kw, colour))
    connections = {
        source.connection for source in site.sources.values() if source.role in ("turbine", "genset")
    }
    if site.inverter and "inverter-input" in connections:
        rows.append(Flow("AC input", seen.input_kw, site.inverter.rated_kw, "green"))
    if site.ballast:
        label = "Diversion" if "battery" in connections else "Ballast"
        rows.append(Flow(label, seen.ballast_kw, site.ballast.rated_kw, "magenta"))
    supply_kw = sum(part.rated_kw for part in (site.hydro, site.genset, site.inverter) if part)
    return [*rows, Flow("Load", seen.load_kw, supply_kw or 1.0, "white")]


def _levels(site: Site, cycle: Cycle) -> list[tuple[str, float | None]]:
    """In %. A gate motor's work is too slow to show in the powers."""
    seen, levels = cycle.observation, []
    if site.hydro and site.hydro.gate == "motor":
        levels += [("Gate", seen.gate_pct), ("Forebay", seen.forebay_level_pct)]
    return [*levels, ("Charge", cycle.status.soc_pct)] if site.battery else levels


def _why(cycle: Cycle) -> str:
    """The reason of whatever Mebrat steers most at this site."""
    reasons = cycle.status.reasons
    return next((reasons[subject] for subject in _STEERED if reasons.get(subject)), "")


def _number(value: float | None, decimals: int = 1) -> str:
    return "--" if value is None else f"{value:z.{decimals}f}"


def _clock(local_s: float | None, form: str = "%H:%M:%S") -> str:
    return " " * 8 if local_s is None else time.strftime(form, time.gmtime(local_s))


def plain_line(site: Site, cycle: Cycle) -> str:
    parts = [_clock(cycle.now.local_s), f"{_number(cycle.observation.frequency_hz, 2)} Hz"]
    parts += [f"{flow.label.lower()} {_number(flow.power_kw)} kW" for flow in flows(site, cycle)]
    parts += [f"{label.lower()} {_number(pct, 0)} %" for label, pct in _levels(site, cycle)]
    closed = [on for on in cycle.observation.feeders_closed.values() if on is not None]
    parts += [f"feeders on {sum(closed)}/{len(site.feeders)}"] if closed else []
    return "  ".join(parts)


def chart(values: Sequence[float | None], low: float, high: float, width: int, height: int) -> list[str]:
    """A line through the values, one to a character and the newest on the right, in braille dots."""
    cells = [[0] * width for _ in range(height)]
    last_row = 4 * height - 1
    rows = [
        None if value is None else round(min(max((high - value) / (high - low), 0), 1) * last_row)
        for value in values[-width:]
    ]
    for column, (before, row) in enumerate(pairwise([None, *rows]), width - len(rows)):
        if row is None:
            continue
        start = row if before is None else before
        middle = (start + row) // 2
        for side, (first, second) in enumerate(((start, middle), (middle, row))):
            for dot in range(min(first, second), max(first, second) + 1):
                cells[dot // 4][column] |= _DOTS[side][dot % 4]
    return ["".join(chr(0x2800 + cell) if cell else " " for cell in line) for line in cells]


def _bar(share: float, width: int, colour: str) -> Text:
    filled = round(min(abs(share), 1) * width)
    return Text.assemble(("━" * filled, colour), ("╌" * (width - filled), "bright_black"))


def _line(*parts: str | tuple[str, str] | Text) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


class Screen:
    """One frame for a terminal of 80 by 24 or more. It copies what it needs, so a thread may draw it."""

    def __init__(self, watcher: Watcher, cycle: Cycle, page_url: str, speed: float) -> None:
        self._site, self._cycle, self._page_url, self._speed = watcher.site, cycle, page_url, speed
        self._frequencies_hz, self._notes = list(watcher.frequencies_hz), list(watcher.notes)
        self._summary = watcher.summary()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width, height = options.max_width, console.height
        power_rows = len(flows(self._site, self._cycle)) + len(_levels(self._site, self._cycle))
        table_rows = max(power_rows, min(len(self._site.feeders), max(height - 16, 1)))
        spare_rows = height - table_rows - 8
        chart_rows = min(max(spare_rows - 3, 1), 5 if spare_rows < 14 else 9)
        chart_rows -= 1 - chart_rows % 2
        note_rows = max(spare_rows - chart_rows, 1)

        yield self._title()
        yield from self._frequency(width, chart_rows)
        columns = Table.grid(padding=(0, 3), expand=True)
        columns.add_column(no_wrap=True)
        columns.add_column(ratio=1)
        columns.add_row(self._power(bar_width=max(4, min(width // 8, 24))), self._feeders(table_rows))
        yield columns
        yield _line(("Why", "bold"), "  ", printable(_why(self._cycle), 300))
        notes = self._notes[-note_rows:]
        for note in notes:
            yield _line((_clock(note.local_s), "bright_black"), " ", (note.text, note.style))
        yield from [Text()] * (note_rows - len(notes))
        counts = (
            "{cycles} cycles, {missed_cycles} missed; Modbus: {modbus_reads} reads, {modbus_writes} writes"
        )
        yield _line(
            (f"{counts}, {{modbus_errors}} errors. Ctrl-C ends.".format(**self._summary), "bright_black")
        )
        yield _line(("Page ", "bold"), (self._page_url, "underline"))

    def _title(self) -> Text:
        village, status = self._site.site, self._cycle.status
        return _line(
            (f" {printable(village.name or village.id)} ", "bold reverse"),
            f"  simulated  {_clock(self._cycle.now.local_s, '%d %b %H:%M:%S')}",
            f" ×{self._speed:g}" if self._speed != 1 else "",
            f"  {status.mode}  {status.strategy}",
        )

    def _frequency(self, width: int, height: int) -> list[Text]:
        nominal_hz, now_hz = self._site.site.frequency_hz, self._cycle.observation.frequency_hz
        settled = now_hz is not None and abs(now_hz - nominal_hz) <= SETTLED_HZ
        former = self._cycle.status.grid_former
        lowest, highest = (_number(self._summary[f"frequency_{end}_hz"], 2) for end in ("min", "max"))
        heading = _line(
            ("Frequency ", "bold"),
            (f"{_number(now_hz, 2)} Hz", "bold green" if settled else "bold yellow"),
            (f"  lowest {lowest}, highest {highest}", "bright_black"),
            (f"; the {former} forms the grid" if former else "", "bright_black"),
        )
        shown = self._frequencies_hz[-max(width - AXIS_WIDTH, 1) :]
        worst_hz = max((abs(value - nominal_hz) for value in shown if value), default=0)
        span_hz = min(max(math.ceil(2 * worst_hz) / 2, 0.5), 5)
        rows = chart(shown, nominal_hz - span_hz, nominal_hz + span_hz, max(width - AXIS_WIDTH, 1), height)
        marks = {0: nominal_hz + span_hz, height - 1: nominal_hz - span_hz, height // 2: nominal_hz}
        axis = [f"{marks[row]:5.1f} ┤" if row in marks else "      │" for row in range(height)]
        return [
            heading,
            *(_line((mark, "bright_black"), (row, "cyan")) for mark, row in zip(axis, rows, strict=True)),
        ]

    def _power(self, bar_width: int) -> Table:
        table = Table.grid(padding=(0, 1))
        table.add_column(no_wrap=True)
        table.add_column(justify="right", min_width=9, no_wrap=True)
        table.add_row(Text("Power", "bold"))
        for flow in flows(self._site, self._cycle):
            bar = _bar((flow.power_kw or 0) / flow.rated_kw, bar_width, flow.colour)
            table.add_row(flow.label, f"{_number(flow.power_kw)} kW", bar)
        for label, pct in _levels(self._site, self._cycle):
            current_a = (self._cycle.observation.battery_current_a or 0) if label == "Charge" else 0
            trend = "▲ " if current_a > 1 else "▼ " if current_a < -1 else ""
            table.add_row(label, f"{trend}{_number(pct)} % ", _bar((pct or 0) / 100, bar_width, "green"))
        return table

    def _feeders(self, most: int) -> Table:
        feeders = list(self._site.feeders.items())
        table = Table.grid()
        table.add_column(no_wrap=True)
        table.add_row(
            Text("Feeders" if len(feeders) <= most else f"Feeders, {most} of {len(feeders)}", "bold")
        )
        for name, feeder in feeders[:most]:
            closed, status = (
                self._cycle.observation.feeders_closed.get(name),
                self._cycle.status.feeders.get(name),
            )
            if closed is None:
                mark = ("?    ", "yellow")
            elif closed:
                mark = ("on   ", "green")
            else:
                mark = ("shed ", "bold red") if status and status.shed else ("off  ", "bright_black")
            why = f"  {printable(status.reason, 200)}" if status and not closed else ""
            table.add_row(_line(mark, printable(feeder.label or name), (why, "bright_black")))
        return table
