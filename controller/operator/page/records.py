"""What the page asks of the store: charts, the log, and devices' readings. Every call blocks."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from datetime import date, timedelta
from itertools import islice
from math import inf
from typing import Any, NamedTuple, get_args

from controller.cycle import Event, Severity
from controller.errors import InputError
from controller.operator.alarms.kinds import RANK
from controller.operator.report.as_csv import table_csv
from controller.operator.report.period import Period, parse_period
from controller.operator.words import local_time
from controller.secrets import redact
from controller.snapshot import SECONDS_PER_DAY
from controller.telemetry.store.database import TOTALS_STEP_S
from controller.telemetry.store.reader import EVENT_KINDS, StoreReader

Query = Mapping[str, str]

HISTORY_STEPS_S = {1: 60, 6: 120, 24: 300}
"""By the hours shown."""
SPAN_STEPS_S = {"day": 900, "week": 3600, "month": SECONDS_PER_DAY, "year": SECONDS_PER_DAY}
EVENTS_A_PAGE = 50
MOST_EVENTS = 100_000
"""How many one request may look through."""
_LONGEST_SEARCH = 100
_READING_STEP_S = 600


def _choice(query: Query, key: str, choices: tuple[str, ...], default: str = "") -> str:
    if (given := query.get(key) or default) and given not in choices:
        raise InputError(f"{key}: choose from {', '.join(choices)}.")
    return given


class EventFilter(NamedTuple):
    start_s: float
    end_s: float
    kind: str
    least_rank: int
    words: str


class Records:
    """One request's view of the store, at the time `now_s`."""

    def __init__(self, reader: StoreReader, now_s: float, utc_offset_h: float, query: Query) -> None:
        self._reader, self._now_s, self._offset_h, self._query = reader, now_s, utc_offset_h, query

    def _period(self, key: str) -> Period:
        try:
            return parse_period(self._query.get(key) or "today", self._now_s, self._offset_h)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def _midnight_s(self, day: date) -> int:
        return round(Period(day, False, self._offset_h).start_s)

    def _local(self, unix_s: float) -> str:
        return f"{local_time(unix_s + self._offset_h * 3600):%Y-%m-%d %H:%M:%S}"

    def history(self) -> dict[str, Any]:
        """The last hours from the minutes' means, or else a day, week, month or year from the sums."""
        if "span" in self._query or "date" in self._query:
            span = _choice(self._query, "span", tuple(SPAN_STEPS_S), "day")
            step_s, (first, after) = SPAN_STEPS_S[span], days_of(span, self._period("date").first_day)
            times_s, columns = self._reader.long_history(
                self._midnight_s(first), self._midnight_s(after), step_s
            )
        else:
            hours = int(_choice(self._query, "hours", tuple(map(str, HISTORY_STEPS_S)), "24"))
            step_s = HISTORY_STEPS_S[hours]
            times_s, columns = self._reader.history(self._now_s - hours * 3600, self._now_s, step_s)
            first_s = times_s[0] // TOTALS_STEP_S * TOTALS_STEP_S
            partial = self._reader.long_history(first_s, self._now_s, TOTALS_STEP_S).columns["pv_partial"]
            columns["pv_partial"] = [partial[(at_s - first_s) // TOTALS_STEP_S] for at_s in times_s]
        return {"version": 1, "step_s": step_s, "unix_s": times_s, **columns}

    def readings(self, device: str) -> dict[str, Any]:
        """One of a device's readings through a day, as means of ten minutes."""
        day, point = self._period("date"), self._query.get("point", "")
        start_s = self._midnight_s(day.first_day)
        by_step: dict[int, list[float]] = defaultdict(list)
        for sample in self._reader.device_samples(device, start_s, start_s + SECONDS_PER_DAY):
            if isinstance(value := sample.fields.get(point), float):
                by_step[int(sample.unix_s - start_s) // _READING_STEP_S].append(value)
        steps = range(SECONDS_PER_DAY // _READING_STEP_S)
        return {
            "version": 1,
            "step_s": _READING_STEP_S,
            "unix_s": [start_s + step * _READING_STEP_S for step in steps],
            "values": [round(sum(v) / len(v), 3) if (v := by_step.get(step)) else None for step in steps],
        }

    def _filter(self) -> EventFilter:
        query = self._query
        try:
            before_s = float(query.get("before") or inf)
        except ValueError:
            before_s = -1.0
        if not before_s >= 0:
            raise InputError('before: give the "before" of the page that came last.')
        if len(words := query.get("search", "").strip().casefold()) > _LONGEST_SEARCH:
            raise InputError(f"search: use at most {_LONGEST_SEARCH} letters.")
        severity: Any = _choice(query, "severity", get_args(Severity), "info")
        return EventFilter(
            self._period("from").start_s if query.get("from") else 0.0,
            # Half a millisecond, so that rounding cannot bring the last event back.
            min(before_s - 0.0005, self._period("to").end_s if query.get("to") else inf),
            _choice(query, "kind", EVENT_KINDS),
            RANK[severity],
            words,
        )

    def _judged(self, say: Callable[[str], str]) -> Iterator[tuple[Event, bool]]:
        """Each event in the span, newest first, and whether it is wanted. Either language may match."""
        start_s, end_s, kind, least_rank, words = self._filter()
        with closing(self._reader.each_event(start_s, end_s, [kind] if kind else ())) as events:
            for event in events:
                event = event._replace(text=redact(event.text))
                yield (
                    event,
                    RANK.get(event.severity, 0) >= least_rank
                    and (
                        words in f"{event.source} {event.text}".casefold()
                        or words in say(event.text).casefold()
                    ),
                )

    def events(self, say: Callable[[str], str]) -> dict[str, Any]:
        """A page of the log. `before` leads to the next, and is None after the last."""
        found: list[Event] = []
        last_s, before_s = inf, None
        for count, (event, wanted) in enumerate(self._judged(say)):
            # Events of one millisecond stay on one page.
            if (count >= MOST_EVENTS or (wanted and len(found) >= EVENTS_A_PAGE)) and event.unix_s < last_s:
                before_s = last_s
                break
            found += [event] * wanted
            last_s = event.unix_s
        return {"version": 1, "events": [event._asdict() for event in found], "before": before_s}

    def events_csv(self, say: Callable[[str], str], translated: bool) -> bytes:
        """All that the filter finds, oldest first."""
        rows = []
        for count, (event, wanted) in enumerate(islice(self._judged(say), MOST_EVENTS + 1)):
            if count == MOST_EVENTS:
                raise InputError(f"That span has more than {MOST_EVENTS} events. Choose fewer days.")
            if wanted:
                row = (self._local(event.unix_s), event.kind, event.severity, event.source, event.text)
                rows.append((*row, say(event.text)) if translated else row)
        headings = ("time", "kind", "severity", "source", "text", *["translation"] * translated)
        return table_csv(headings, reversed(rows))

    def logbook_csv(self, entries: list[dict[str, Any]]) -> bytes:
        """Oldest first."""
        keys = ("number", "by", "kind", "litres", "machine", "running_h", "note")
        rows = (
            (self._local(e["unix_s"]), *(e[key] for key in keys), "yes" if e["struck"] else "")
            for e in entries[::-1]
        )
        return table_csv(("time", *keys, "struck"), rows)


def days_of(span: str, day: date) -> tuple[date, date]:
    """The first day of the span that holds `day`, and the first after it. A week starts on Monday."""
    if span == "year":
        return date(day.year, 1, 1), date(day.year + 1, 1, 1)
    if span == "month":
        return day.replace(day=1), (day.replace(day=1) + timedelta(31)).replace(day=1)
    first = day - timedelta(day.weekday()) if span == "week" else day
    return first, first + timedelta(7 if span == "week" else 1)
