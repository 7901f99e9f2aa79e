"""What must survive a restart: modes, latches, timers, flash budgets and the time.

There are four copies: two JSON files, and the two of `reserve`. Each has a checksum and a sequence number,
and the newest sound one counts. An operator's order is stored once two copies hold it.
"""

import asyncio
import json
import math
import zlib
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from controller.runtime import reserve
from controller.runtime.supervision import Report
from controller.runtime.token_bucket import TokenBucket
from controller.state_dir import write_atomically

VERSION = 1
FILE_NAMES = ("state.json", "state-spare.json")
MAX_BYTES = 1_000_000
CHECK_PERIOD_S = 2.0
DRIFT_PERIOD_S = 300.0
"""How stale the saved timers, totals and time may get."""
BURST_WRITES = 30
REFILL_S = 60.0
RETRY_S = 30.0
ORDER_PATIENCE_S = 5.0
"""How long the reply to an order waits for the card. The page gives up after 8 s."""
COPIES_OF_AN_ORDER = 2
_UNREADABLE = (OSError, ValueError, RecursionError)

Sections = dict[str, Any]


class _Copy(NamedTuple):
    sections: Sections
    sequence: int | None
    """None if it was written by hand, or by a release that did not number its copies."""
    replaces: tuple[int, ...] = ()
    """The checksums of the unnumbered copies that were on the card before this one."""


def load_sections(state_dir: Path, report: Report) -> Sections:
    """The newest copy that is sound. A JSON file that is not is kept aside, never overwritten."""
    copies, damage = _read_copies(state_dir)
    consequence = (
        "Another copy is used instead."
        if copies
        else "Modes, overrides and timers start afresh: check the mode."
    )
    for path, error in damage.items():
        kept = ""
        if path.name in FILE_NAMES:
            aside = path.with_suffix(".unreadable")
            with suppress(OSError):
                path.replace(aside)
                kept = f", and is kept as {aside.name}"
        report(f"{path} cannot be used ({error}){kept}. {consequence}", "warning")
    if not copies:
        return {}
    newest, first = max(copies, key=lambda copy: copy.sequence or 0), copies[0]
    # After a rollback, an earlier release has written the JSON files and left the reserve behind.
    if first.sequence is None and _checksum(first.sections) not in newest.replaces:
        return first.sections
    return newest.sections


def _read_copies(state_dir: Path) -> tuple[list[_Copy], dict[Path, Exception]]:
    copies: list[_Copy] = []
    damage: dict[Path, Exception] = {}
    for name in (*FILE_NAMES, *reserve.FILE_NAMES):
        path = state_dir / name
        try:
            if name in FILE_NAMES:
                with path.open("rb") as file:
                    copies.append(_parse(json.loads(file.read(MAX_BYTES))))
            elif (record := reserve.read(path)) is not None:
                copies.append(_parse(record))
        except FileNotFoundError:
            continue
        except _UNREADABLE as error:
            damage[path] = error
    return copies, damage


def _parse(sections: Any) -> _Copy:
    if not isinstance(sections, dict) or sections.pop("version", None) != VERSION:
        raise ValueError(f"it is not a version {VERSION} state file")
    if not all(isinstance(section, dict) for section in sections.values()):
        raise ValueError("a section is not a table")
    # Found by its contents, so that damage to its name cannot pass for a file that never had one.
    name = next((name for name, section in sections.items() if name == "seal" or "crc32" in section), None)
    if name is None:
        return _Copy(sections, None)
    seal = sections.pop(name)
    sequence, replaces = seal.get("sequence"), seal.get("replaces")
    if seal.get("crc32") != _checksum([sections, sequence, replaces]):
        raise ValueError("it fails its checksum")
    return _Copy(sections, sequence, tuple(replaces))


def _checksum(value: object) -> int:
    return zlib.crc32(json.dumps(value).encode())


def _shape(value: Any) -> Any:
    """The value without its floats, which creep on every cycle: only modes, latches and counts."""
    if isinstance(value, Mapping):
        return {key: _shape(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        # A list of numbers is a list of ages, of which only the count matters.
        return [float if type(item) is int else _shape(item) for item in value]
    return float if isinstance(value, float) else value


class _Card:
    """The four copies. Its methods block, and only one may run at a time."""

    def __init__(self, state_dir: Path) -> None:
        self._state_dir = state_dir
        self._sequence: int | None = None
        self._replaces: list[int] = []

    def make_room(self) -> None:
        for name in reserve.FILE_NAMES:
            with suppress(OSError):
                reserve.make_room(self._state_dir / name)

    def write(self, sections: Sections, names: tuple[str, ...]) -> dict[str, OSError]:
        """Try every one of these copies, and return the errors of those that failed."""
        if self._sequence is None:
            copies, _ = _read_copies(self._state_dir)
            self._sequence = max((copy.sequence or 0 for copy in copies), default=0)
            self._replaces = [_checksum(copy.sections) for copy in copies if copy.sequence is None]
        self._sequence += 1
        crc32 = _checksum([sections, self._sequence, self._replaces])
        seal = {"sequence": self._sequence, "replaces": self._replaces, "crc32": crc32}
        record, errors = {"version": VERSION, **sections, "seal": seal}, {}
        for name in names:
            try:
                if name in FILE_NAMES:
                    write_atomically(self._state_dir / name, json.dumps(record).encode())
                else:
                    reserve.write(self._state_dir / name, record)
            except OSError as error:
                errors[name] = error
        return errors


class StateKeeper:
    """Saves an order at once, a change of mode or count within seconds, and drift every few minutes."""

    def __init__(self, state_dir: Path, collect: Callable[[], Sections], report: Report) -> None:
        self._state_dir, self._card = state_dir, _Card(state_dir)
        self._collect, self._report = collect, report
        self._rate_limit = TokenBucket(BURST_WRITES, REFILL_S)
        self._saved_shape: Any = None
        self._saved_s = -math.inf
        self._urgent = asyncio.Event()
        self._waiting: list[asyncio.Future[str]] = []
        self._writing: asyncio.Future[dict[str, OSError]] | None = None
        # Its own, so that an order never waits behind reports, uploads or messages.
        self._thread = ThreadPoolExecutor(1, "saving")
        self._failing = False

    def make_room(self) -> None:
        """Take the room that an order will need, while the card has it. Blocks, so call it before `run`."""
        self._card.make_room()

    def save_soon(self) -> None:
        """For an operator's order, which must outlast a power cut whatever the card has taken today."""
        self._urgent.set()

    async def store(self) -> str:
        """Wait until the state as it is now would outlast a power cut. Returns why it would not, or ""."""
        outcome: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._waiting.append(outcome)
        self.save_soon()
        try:
            async with asyncio.timeout(ORDER_PATIENCE_S):
                return await outcome
        except TimeoutError:
            return "the card does not answer"

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(RETRY_S if self._failing else CHECK_PERIOD_S):
                    await self._urgent.wait()
            now_s, sections = loop.time(), self._collect()
            if (
                self._urgent.is_set()
                or self._failing
                or now_s - self._saved_s >= DRIFT_PERIOD_S
                or (_shape(sections) != self._saved_shape and self._rate_limit.take(now_s))
            ):
                await self.save(sections)

    async def save(self, sections: Sections) -> None:
        """`sections` must have been collected in this same turn of the loop."""
        loop = asyncio.get_running_loop()
        # Only the orders that came before the state was collected are in it.
        ordered, waiting, self._waiting = self._urgent.is_set(), self._waiting, []
        self._urgent.clear()
        while self._writing is not None and not self._writing.done():
            # A write outlives the cancellation of its task, and two must not share a draft file.
            await asyncio.wait([self._writing])
        shape = _shape(sections)
        everywhere = ordered or self._failing or shape != self._saved_shape
        names = (*reserve.FILE_NAMES, *FILE_NAMES) if everywhere else FILE_NAMES[:1]
        self._writing = loop.run_in_executor(self._thread, self._card.write, sections, names)
        errors = await asyncio.shield(self._writing)
        stored = len(names) - len(errors) >= COPIES_OF_AN_ORDER
        cause = next((str(error.strerror or error) for error in errors.values()), "")
        for outcome in waiting:
            if not outcome.done():
                outcome.set_result("" if stored else cause.lower())
        if errors and not self._failing:
            self._report(
                f"Cannot save {self._state_dir / next(iter(errors))}: {cause}. Control goes on, but a "
                "restart may forget the latest modes and timers. Free some space or replace the card.",
                "warning",
            )
        elif self._failing and not errors:
            self._report("The controller's state is being saved again.", "info")
        self._saved_shape, self._saved_s, self._failing = shape, loop.time(), bool(errors)
