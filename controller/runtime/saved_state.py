"""What must survive a restart: modes, latches, timers, flash budgets and the time."""

import asyncio
import json
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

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

Sections = dict[str, Any]


def load_sections(state_dir: Path, report: Report) -> Sections:
    """The first copy that can be read. One that cannot is kept aside, never overwritten."""
    for name in FILE_NAMES:
        path = state_dir / name
        try:
            return _parse(path)
        except FileNotFoundError:
            continue
        except (OSError, ValueError, RecursionError) as error:
            aside = path.with_suffix(".unreadable")
            with suppress(OSError):
                path.replace(aside)
            consequence = (
                "The spare copy is tried instead."
                if name == FILE_NAMES[0]
                else "Modes, overrides and timers start afresh: check the mode."
            )
            report(f"{path} cannot be used ({error}), and is kept as {aside.name}. {consequence}", "warning")
    return {}


def _parse(path: Path) -> Sections:
    with path.open("rb") as file:
        sections = json.loads(file.read(MAX_BYTES))
    if not isinstance(sections, dict) or sections.pop("version", None) != VERSION:
        raise ValueError(f"it is not a version {VERSION} state file")
    if not all(isinstance(section, dict) for section in sections.values()):
        raise ValueError("a section is not a table")
    return sections


def _shape(value: Any) -> Any:
    """The value without its floats, which creep on every cycle: only modes, latches and counts."""
    if isinstance(value, Mapping):
        return {key: _shape(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        # A list of numbers is a list of ages, of which only the count matters.
        return [float if type(item) is int else _shape(item) for item in value]
    return float if isinstance(value, float) else value


class StateKeeper:
    """Saves a change of mode, latch or count within seconds, and mere drift every few minutes."""

    def __init__(self, state_dir: Path, collect: Callable[[], Sections], report: Report) -> None:
        self._paths = [state_dir / name for name in FILE_NAMES]
        self._collect, self._report = collect, report
        self._allowance = TokenBucket(BURST_WRITES, REFILL_S)
        self._saved_shape: Any = None
        self._saved_s = -math.inf
        self._urgent = asyncio.Event()
        self._writing: asyncio.Future[None] | None = None
        self._failing = False

    def save_soon(self) -> None:
        """For an operator's order, which must outlast a power cut whatever the card has taken today."""
        self._urgent.set()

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
                or (_shape(sections) != self._saved_shape and self._allowance.take(now_s))
            ):
                self._urgent.clear()
                await self.save(sections)

    async def save(self, sections: Sections) -> None:
        loop = asyncio.get_running_loop()
        while self._writing is not None and not self._writing.done():
            # A write outlives the cancellation of its task, and two must not share a draft file.
            await asyncio.wait([self._writing])
        shape = _shape(sections)
        paths = self._paths if shape != self._saved_shape or self._failing else self._paths[:1]
        data = json.dumps({"version": VERSION, **sections}).encode()
        self._writing = loop.run_in_executor(None, _write_copies, paths, data)
        try:
            await asyncio.shield(self._writing)
        except OSError as error:
            if not self._failing:
                self._report(
                    f"Cannot save {self._paths[0]}: {error.strerror or error}. Control goes on, but a "
                    "restart would forget the latest modes and timers. Free some space or replace the card.",
                    "warning",
                )
            self._failing = True
            return
        if self._failing:
            self._report("The controller's state is being saved again.", "info")
        self._saved_shape, self._saved_s, self._failing = shape, loop.time(), False


def _write_copies(paths: list[Path], data: bytes) -> None:
    for path in paths:
        write_atomically(path, data)
