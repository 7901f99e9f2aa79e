"""Reads the store, beside the running service or without it. Every call blocks.

Spans are in unix seconds, with the start included and the end left out.
"""

import heapq
import sqlite3
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from math import ceil, inf
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args, get_type_hints

from controller.cycle import Event
from controller.errors import InputError, MebratError
from controller.runtime.offload import politely
from controller.site.sources import OTHER_ROLES
from controller.telemetry.lines import Sample, decode, series, stamp_ms
from controller.telemetry.measurements import DEVICE, EVENT
from controller.telemetry.store import database
from controller.telemetry.store.counters import energy_counters, lifetime_totals
from controller.telemetry.store.database import CHART_COLUMNS, CHART_MEANS, TOTALS_STEP_S, unpack
from controller.telemetry.store.journal import summarise_minutes
from controller.telemetry.store.long_history import chart_columns
from controller.telemetry.store.outbox import Rejection
from controller.telemetry.totals import Tally, Totals, merge, running_s, totals_of

MAX_STEPS = 100_000
EVENT_KINDS: tuple[str, ...] = get_args(get_type_hints(Event)["kind"])
_RECORDS_NEWEST_FIRST = (
    "SELECT line FROM records WHERE topic = ? AND unix_ms >= ? AND unix_ms < ? ORDER BY unix_ms DESC, id DESC"
)


class History(NamedTuple):
    times_s: list[int]
    """The start of each step."""
    columns: dict[str, list[float | None]]
    """By the names in `database.CHART_COLUMNS`. None where nothing was recorded."""


def _steps(start_s: float, end_s: float, step_s: float) -> int:
    if step_s <= 0 or (end_s - start_s) / step_s > MAX_STEPS:
        raise InputError(
            f"That span has more than {MAX_STEPS} steps. Choose a shorter span or a longer step."
        )
    return max(0, ceil((end_s - start_s) / step_s))


def _decoded(rows: Iterable[Any]) -> Iterator[Sample]:
    for (line,) in politely(rows):
        # Single lines have no checksum; one that the card has garbled is passed over.
        with suppress(ValueError, TypeError):
            yield decode(line)


def _event(sample: Sample) -> Event:
    _, tags, fields, unix_s = sample
    source, text = str(fields.get("source", "")), str(fields.get("text", ""))
    return Event(unix_s, cast(Any, tags.get("kind")), source, text, cast(Any, tags.get("severity")))


class StoreReader:
    def __init__(self, state_dir: Path, on_damage: Callable[[], None] = lambda: None) -> None:
        self.path = state_dir / database.STORE_NAME
        self._on_damage = on_damage

    @property
    def exists(self) -> bool:
        return self.path.is_file()

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view. A store that is not there yet reads as an empty one."""
        try:
            if self.exists:
                with closing(database.open_for_reading(self.path)) as db:
                    db.execute("BEGIN")
                    if database.has_tables(db):
                        yield db
                        return
            with closing(database.open_for_writing(Path(":memory:"))) as db:
                yield db
        except (sqlite3.Error, OSError, UnicodeDecodeError) as error:
            cure = "Check that this user may read it"
            if isinstance(error, database.TooNew):
                cure = "Upgrade Mebrat"
            elif database.is_damage(error):
                cure = "The controller keeps a damaged store aside, and saves what it can of it"
                self._on_damage()
            raise MebratError(f"{self.path}: cannot read the telemetry store: {error}. {cure}.") from None

    def history(self, start_s: float, end_s: float, step_s: int = 60) -> History:
        """Means for charts, and the extremes of frequency. Steps are whole minutes of the last 8 days."""
        step_s = max(60, ceil(step_s / 60) * 60)
        first_s = int(start_s // step_s * step_s)
        steps = _steps(first_s, end_s, step_s)
        with self._reading() as db:
            query = f"SELECT start_s, samples, {', '.join(CHART_COLUMNS)} FROM minutes"
            rows = db.execute(f"{query} WHERE start_s >= ? AND start_s < ?", (first_s, end_s))
            minutes = list(politely(rows))
            minutes += summarise_minutes(self._lines(db, "journal", first_s, end_s))
        by_step: list[list[Any]] = [[] for _ in range(steps)]
        for minute in minutes:
            by_step[(minute[0] - first_s) // step_s].append(minute)
        columns: dict[str, list[float | None]] = {}
        for index, name in enumerate(CHART_COLUMNS, start=2):
            column = columns.setdefault(name, [])
            for parts in politely(by_step):
                known = [(part[index], part[1]) for part in parts if part[index] is not None]
                if not known:
                    column.append(None)
                elif name in CHART_MEANS:
                    column.append(round(sum(v * n for v, n in known) / sum(n for _, n in known), 3))
                else:
                    column.append((min if name == "frequency_min_hz" else max)(known)[0])
        times_s = [first_s + step * step_s for step in range(steps)]
        if OTHER_ROLES:
            # The table of minutes has no column for them, so they are drawn from the quarter hours' sums.
            from_s = first_s // TOTALS_STEP_S * TOTALS_STEP_S
            coarse = self.long_history(from_s, end_s, TOTALS_STEP_S).columns
            for name in (f"{role}_kw" for role in OTHER_ROLES):
                columns[name] = [coarse[name][(at_s - from_s) // TOTALS_STEP_S] for at_s in times_s]
        return History([*times_s], columns)

    def ledger(self, start_s: float, end_s: float) -> Totals:
        """The sums of the quarter hours that start in the span."""
        total: Tally = {}
        for _, tally in self._tallies(start_s, end_s):
            merge(total, tally)
        return totals_of(total, start_s, end_s)

    def long_history(self, start_s: int, end_s: float, step_s: int) -> History:
        """Means for charts of any age, from the sums. The start and the step are whole quarter hours."""
        totals = self._tallies_by_step(start_s, end_s, step_s)
        return History(
            [start_s + step * step_s for step in range(len(totals))], chart_columns(politely(totals))
        )

    def _tallies_by_step(self, start_s: float, end_s: float, step_s: float) -> list[Tally]:
        totals: list[Tally] = [{} for _ in range(_steps(start_s, end_s, step_s))]
        for at_s, tally in self._tallies(start_s, end_s):
            merge(totals[int((at_s - start_s) // step_s)], tally)
        return totals

    def ledgers(self, start_s: float, end_s: float, step_s: float) -> list[Totals]:
        totals = self._tallies_by_step(start_s, end_s, step_s)
        starts_s = (start_s + step * step_s for step in range(len(totals)))
        return [
            totals_of(t, at_s, min(at_s + step_s, end_s)) for t, at_s in zip(totals, starts_s, strict=True)
        ]

    def _tallies(self, start_s: float, end_s: float) -> Iterator[tuple[int, Tally]]:
        step_s = database.TOTALS_STEP_S
        with self._reading() as db:
            for at_s, data in politely(
                db.execute(
                    "SELECT start_s, data FROM ledger WHERE start_s >= :start AND start_s < :end UNION ALL "
                    f"SELECT * FROM (SELECT first_ms / {1000 * step_s} * {step_s} AS start_s, data"
                    " FROM journal) WHERE start_s >= :start AND start_s < :end",
                    {"start": start_s, "end": end_s},
                )
            ):
                yield at_s, unpack(data)[0]

    def extent_s(self) -> tuple[float, float] | None:
        """When the first and the last of the sums begin, if there are any."""
        with self._reading() as db:
            first_s, last_s = db.execute(
                "SELECT min(start_s), max(start_s) FROM"
                " (SELECT start_s FROM ledger UNION ALL SELECT first_ms / 1000 FROM journal)"
            ).fetchone()
        return None if first_s is None else (first_s, last_s)

    def counters(self) -> Tally:
        """Energy, fuel and running time since the controller first ran."""
        with self._reading() as db:
            return energy_counters(db)

    def running_s(self) -> Tally:
        """Each machine's running time since the controller first ran, by its name."""
        with self._reading() as db:
            totals = lifetime_totals(db)
        by_name = {key.removeprefix("run_s:"): value for key, value in running_s(totals).items()}
        return {"genset": totals.get("genset_run_s", 0.0)} | by_name

    def events(
        self, start_s: float = 0, end_s: float = inf, kinds: Collection[str] = (), limit: int = 200
    ) -> list[Event]:
        """Newest first."""
        with closing(self.each_event(start_s, end_s, kinds)) as events:
            return list(islice(events, limit if limit >= 0 else None))

    def each_event(
        self, start_s: float = 0, end_s: float = inf, kinds: Collection[str] = ()
    ) -> Generator[Event, None, None]:
        """Newest first, read only as far as it is followed. Close it after use."""
        with self._reading() as db:
            cursors = [
                db.execute(_RECORDS_NEWEST_FIRST, (f"{EVENT}/{kind}", start_s * 1000, end_s * 1000))
                for kind in kinds or EVENT_KINDS
            ]
            events = (map(_event, _decoded(cursor)) for cursor in cursors)
            yield from heapq.merge(*events, key=lambda event: -event.unix_s)

    def records(self, measurement: str, start_s: float = 0, end_s: float = inf) -> list[Sample]:
        """What was given to `Telemetry.record`, and the plan. Oldest first."""
        with self._reading() as db:
            rows = db.execute(_RECORDS_NEWEST_FIRST, (measurement, start_s * 1000, end_s * 1000))
            return list(_decoded(rows))[::-1]

    def samples(self, measurement: str, start_s: float = 0, end_s: float = inf) -> list[Sample]:
        """The samples themselves, as far as thinning has left them. Oldest first."""
        return self._samples(series(measurement, {}), start_s, end_s)

    def device_samples(self, device: str, start_s: float, end_s: float) -> list[Sample]:
        """One device's readings, as far as thinning has left them. Oldest first."""
        return self._samples(series(DEVICE, {"device": device}), start_s, end_s)

    def _samples(self, start_of_series: str, start_s: float, end_s: float) -> list[Sample]:
        prefix = f"{start_of_series},".encode()
        with self._reading() as db:
            found = [
                decode(line)
                for table in ("blocks", "journal")
                for line in self._lines(db, table, start_s, end_s, prefix)
            ]
        return sorted(found, key=lambda sample: sample.unix_s)

    def _lines(
        self, db: sqlite3.Connection, table: str, start_s: float, end_s: float, prefix: bytes = b""
    ) -> Iterator[bytes]:
        start_ms, end_ms = start_s * 1000, end_s * 1000
        query = f"SELECT data, shift_ms FROM {table} WHERE last_ms >= ? AND first_ms < ?"
        for data, shift_ms in db.execute(query, (start_ms, end_ms)):
            lines = politely(unpack(data, shift_ms)[1])
            yield from (
                line for line in lines if line.startswith(prefix) and start_ms <= stamp_ms(line) < end_ms
            )

    def rejected(self) -> list[Rejection]:
        """The latest lines that the server refused, each with its reason."""
        with self._reading() as db:
            return db.execute("SELECT line, reason FROM rejected ORDER BY id").fetchall()
