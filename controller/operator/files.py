"""The operator's small files in the state directory. The plain functions block."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter

from controller.errors import InputError
from controller.runtime.offload import Offload
from controller.state_dir import write_atomically
from controller.textfile import read_bytes

log = logging.getLogger(__name__)

T = TypeVar("T")
MAX_FILE_BYTES = 2 * 1024 * 1024
_SAVE_PAUSE_S = 2.0
_SAVE_RETRY_S = 60.0


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def read_record(path: Path, kind: type[T]) -> T:
    """Raises InputError if it is missing or cannot be understood."""
    try:
        record: T = _adapter(kind).validate_json(read_bytes(path, MAX_FILE_BYTES))  # type: ignore[arg-type]
    except ValueError:
        raise InputError(
            f"{path}: damaged, or written by a newer Mebrat. Start the controller to renew it."
        ) from None
    return record


def recover_record(path: Path, kind: type[T]) -> T | None:
    """None if there is none. One that cannot be understood is kept aside."""
    try:
        return read_record(path, kind) if path.exists() else None
    except (InputError, OSError):
        aside = path.with_name(f"{path.name}.damaged")
        log.warning("%s could not be read, and is kept as %s.", path, aside.name)
        with suppress(OSError):
            path.replace(aside)
        return None


def save_record(path: Path, record: object) -> bool:
    """False if the disk refuses. That has an alarm of its own, and must not stop the caller."""
    try:
        write_atomically(path, _adapter(type(record)).dump_json(record))  # type: ignore[arg-type]
    except OSError as error:
        log.debug("%s could not be written: %s", path, error)
        return False
    return True


class RecordFile:
    """Keeps a file up with a record that changes on the event loop, without holding the loop up."""

    def __init__(self, path: Path, offload: Offload, record: Callable[[], object]) -> None:
        self._path, self._offload, self._record = path, offload, record
        self._unsaved = asyncio.Event()

    def changed(self) -> None:
        self._unsaved.set()

    async def recover(self, kind: type[T]) -> T | None:
        return await self._offload(lambda: recover_record(self._path, kind))

    async def keep(self) -> None:
        """Save after each change until cancelled, and then once more."""
        try:
            while True:
                await self._unsaved.wait()
                await asyncio.sleep(_SAVE_PAUSE_S if await self._save() else _SAVE_RETRY_S)
        finally:
            if self._unsaved.is_set():
                await self._save()

    async def _save(self) -> bool:
        record = self._record()
        self._unsaved.clear()
        writing = asyncio.ensure_future(self._offload(lambda: save_record(self._path, record)))
        try:
            return await asyncio.shield(writing)
        finally:
            # Even when cancelled: the last save must not meet this one in the same draft file.
            if not await writing:
                self._unsaved.set()
