"""The operators' own record: fuel, service and notes. Lines are only ever added to its file."""

import asyncio
import errno
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from controller.clock import Clock
from controller.cycle import Event
from controller.errors import InputError, MebratError
from controller.site.schema import Site
from controller.state_dir import sync_folder
from controller.telemetry.store.reader import StoreReader
from controller.telemetry.subsystem import Telemetry
from controller.textfile import printable, read_bytes

FILE_NAME = "logbook.jsonl"
MAX_FILE_BYTES = 8 * 1024 * 1024
LONGEST_NOTE = 500
MOST_LITRES = 100_000
_METERS_PERIOD_S = 600

Kind = Literal["fuel-delivered", "fuel-taken", "fuel-counted", "service", "note", "strike"]
_NEEDS: dict[Kind, str] = {
    "fuel-delivered": "litres",
    "fuel-taken": "litres",
    "fuel-counted": "litres",
    "service": "machine",
    "note": "note",
    "strike": "strikes",
}
_TOLD: dict[Kind, str] = {
    "fuel-delivered": "Logbook: {litres:g} L of fuel was delivered.",
    "fuel-taken": "Logbook: {litres:g} L of fuel was taken for another use.",
    "fuel-counted": "Logbook: {litres:g} L of fuel was counted in stock.",
    "service": 'Logbook: "{machine}" was serviced.',
    "note": "Logbook: a note was written.",
    "strike": "Logbook: entry {strikes} was struck out.",
}
_CURES = {
    "kind": f"choose from {', '.join(_NEEDS)}",
    "litres": f"give a number from 0 to {MOST_LITRES}",
    "note": f"write from 1 to {LONGEST_NOTE} letters",
    "machine": "name a genset or a turbine of this site",
    "strikes": "give the number of an entry that still stands",
}


class Request(BaseModel):
    """What an operator writes."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, str_strip_whitespace=True)

    kind: Kind
    litres: Annotated[float, Field(ge=0, le=MOST_LITRES)] | None = None
    machine: str | None = None
    note: Annotated[str, Field(max_length=LONGEST_NOTE)] = ""
    strikes: int | None = None


class Entry(Request):
    """One line of the file."""

    version: Literal[1]
    number: int
    unix_s: float
    by: str
    burnt_l: float
    """The fuel counter at that moment."""
    running_h: float | None = None
    """The machine's hours at its service."""


class Meters(NamedTuple):
    burnt_l: float
    running_h: Mapping[str, float]


def read_meters(reader: StoreReader) -> Meters:
    """Blocks."""
    return Meters(reader.counters()["fuel_l"], {name: s / 3600 for name, s in reader.running_s().items()})


def read_entries(path: Path) -> list[Entry]:
    """Oldest first. A line that a power cut tore is passed over, and stays in the file. Blocks."""
    entries = []
    for line in read_bytes(path, 2 * MAX_FILE_BYTES).splitlines() if path.exists() else ():
        with suppress(ValidationError):
            entries.append(Entry.model_validate_json(line))
    return entries


def _append(path: Path, entry: Entry) -> None:
    try:
        with path.open("a+b", buffering=0) as file:
            if (size := file.tell()) > MAX_FILE_BYTES:
                raise MebratError("The logbook is full. Ask the installer to move it aside.")
            torn = size and os.pread(file.fileno(), 1, size - 1) != b"\n"
            line = b"\n" * bool(torn) + entry.model_dump_json(exclude_defaults=True).encode() + b"\n"
            try:
                if file.write(line) < len(line):
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
                os.fsync(file.fileno())
            except OSError:
                # The operator will write it again, and it must not then count twice.
                file.truncate(size)
                raise
        sync_folder(path.parent)
    except OSError as error:
        raise MebratError(f"The entry was not saved ({error.strerror}). Write it on paper.") from None


def standing(entries: list[Entry]) -> list[Entry]:
    """Those that have not been struck out."""
    struck = {entry.strikes for entry in entries}
    return [entry for entry in entries if entry.number not in struck and entry.kind != "strike"]


def _grown(before: float, now: float) -> float:
    """A counter that is well below its old value has started again, on a new card."""
    return now if now < before / 2 else max(0.0, now - before)


def fuel_account(entries: list[Entry], burnt_l: float) -> dict[str, float] | None:
    """Since the first entry about fuel. A count sets the stock right. None if there is no such entry."""
    fuel = [entry for entry in standing(entries) if entry.litres is not None]
    delivered_l = used_l = stock_l = 0.0
    for entry, next_l in zip(fuel, [*(later.burnt_l for later in fuel[1:]), burnt_l], strict=False):
        litres = entry.litres or 0.0
        gone_l = _grown(entry.burnt_l, next_l) + litres * (entry.kind == "fuel-taken")
        came_l = litres * (entry.kind == "fuel-delivered")
        stock_l = (litres if entry.kind == "fuel-counted" else stock_l) + came_l - gone_l
        delivered_l, used_l = delivered_l + came_l, used_l + gone_l
    figures = {"delivered_l": delivered_l, "used_l": used_l, "stock_l": stock_l}
    return {name: round(value, 1) for name, value in figures.items()} if fuel else None


def service_intervals_h(site: Site) -> dict[str, float | None]:
    """For each machine whose hours are counted."""
    settings = site.operator.logbook
    by_role = {"genset": settings.genset_service_h, "turbine": settings.turbine_service_h}
    return {name: by_role[source.role] for name, source in site.sources.items() if source.role in by_role}


def services(site: Site, entries: list[Entry], meters: Meters) -> list[dict[str, Any]]:
    """Each machine's hours, and how many are left until its service. Negative if that is overdue."""
    serviced_h = {entry.machine: entry.running_h or 0.0 for entry in standing(entries) if entry.machine}
    rows = []
    for name, interval_h in service_intervals_h(site).items():
        running_h = meters.running_h.get(name, 0.0)
        left_h = interval_h and round(interval_h - _grown(serviced_h.get(name, 0.0), running_h), 1)
        rows.append({"machine": name, "running_h": round(running_h, 1), "service_in_h": left_h})
    return rows


class Logbook:
    def __init__(
        self, site: Site, state_dir: Path, clock: Clock, emit: Callable[[Event], None], telemetry: Telemetry
    ) -> None:
        self._site, self._path, self._clock, self._emit = site, state_dir / FILE_NAME, clock, emit
        self._telemetry, self._one_writer = telemetry, asyncio.Lock()
        self.due: list[str] = []
        """The machines whose service is due."""

    def _read(self) -> tuple[list[Entry], Meters]:
        entries, meters = read_entries(self._path), read_meters(self._telemetry.reader)
        left = {row["machine"]: row["service_in_h"] for row in services(self._site, entries, meters)}
        self.due = [name for name, left_h in left.items() if left_h is not None and left_h <= 0]
        return entries, meters

    async def follow_hours(self) -> None:
        """Keep `due` up to date, until cancelled."""
        while True:
            with suppress(MebratError):
                await self._telemetry.offload(self._read)
            await asyncio.sleep(_METERS_PERIOD_S)

    def summary(self) -> dict[str, Any]:
        """The fuel account, the services, and every entry, newest first. Blocks."""
        entries, meters = self._read()
        kept = {entry.number for entry in standing(entries)}
        return {
            "fuel": fuel_account(entries, meters.burnt_l),
            "machines": services(self._site, entries, meters),
            "entries": [
                entry.model_dump(exclude={"version", "burnt_l", "strikes"})
                | {"struck": entry.number not in kept}
                for entry in reversed(entries)
                if entry.kind != "strike"
            ],
        }

    async def write(self, given: object, by: str) -> str:
        """Replies once the entry is on the card. Raises InputError if it is refused."""
        request, unix_s = self._parsed(given), self._clock.unix_s()

        def add() -> None:
            entries, meters = self._read()
            if request.strikes is not None and request.strikes not in [e.number for e in standing(entries)]:
                raise InputError(f"strikes: {_CURES['strikes']}.")
            entry = Entry(
                **request.model_dump(),
                version=1,
                number=max((entry.number for entry in entries), default=0) + 1,
                unix_s=round(unix_s, 3),
                by=by,
                burnt_l=round(meters.burnt_l, 3),
                running_h=round(meters.running_h.get(request.machine, 0.0), 3) if request.machine else None,
            )
            _append(self._path, entry)
            self._read()

        async with self._one_writer:
            await self._telemetry.offload(add)
        text = _TOLD[request.kind].format(**request.model_dump())
        self._emit(Event(unix_s, "command", by, text))
        return text

    def _parsed(self, given: object) -> Request:
        try:
            request = Request.model_validate(given)
        except ValidationError as error:
            key = str(next(iter(error.errors()[0]["loc"]), "kind"))
            raise InputError(f"{printable(key)}: {_CURES.get(key, 'not a key of an entry')}.") from None
        needed = _NEEDS[request.kind]
        for key in request.model_dump(exclude_defaults=True).keys() - {"kind", "note", needed}:
            raise InputError(f"{key}: not a key of an entry of this kind.")
        if getattr(request, needed) in (None, "") or request.machine not in (
            None,
            *service_intervals_h(self._site),
        ):
            raise InputError(f"{needed}: {_CURES[needed]}.")
        return request
