"""Bringing a backup back, whole or not at all."""

import os
import shutil
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

from controller.backup import archive
from controller.backup.archive import MANIFEST, SITE_FILE, STATE, Manifest
from controller.errors import InputError, MebratError
from controller.state_dir import sync_folder


def unpack(path: Path, into: Path) -> Manifest:
    """Make `into`/site.toml, the files that it names, and `into`/state. It never replaces a file."""
    try:
        with archive.reading(path) as (packed, manifest):
            entries = [entry for entry in packed.infolist() if entry.filename != MANIFEST]
            # The site file comes last, since a controller starts as soon as it is there.
            tops = sorted({STATE, *(e.filename.split("/")[0] for e in entries)}, key=SITE_FILE.__eq__)
            _check_place(into, tops, sum(entry.file_size for entry in entries))
            _fill(into, tops, packed, entries, manifest)
    except archive.UNREADABLE:
        raise archive.refusal(path, "a file in it cannot be read") from None
    except OSError as error:
        raise MebratError(
            f"{error.filename or into}: {error.strerror}. Nothing was restored. "
            "Check that this user may read the backup and write the folder, and that there is room."
        ) from None
    return manifest


def _check_place(into: Path, tops: list[str], size_bytes: int) -> None:
    if into.exists() and not into.is_dir():
        raise InputError(f"--into: {into} is not a folder. Name a new or empty folder.")
    for path in (into / name for name in tops):
        if path.is_symlink() or (path.exists() and (not path.is_dir() or any(path.iterdir()))):
            raise InputError(f"{path} is there already. Nothing was restored. Name a new or empty folder.")
    nearest = next(folder for folder in (into, *into.absolute().parents) if folder.exists())
    if size_bytes > (free_bytes := shutil.disk_usage(nearest).free):
        raise MebratError(
            f"{into}: the backup needs {size_bytes / 1e6:.0f} MB, and {free_bytes / 1e6:.0f} MB are free. "
            "Nothing was restored. Make room, or name another folder."
        )


def _fill(
    into: Path, tops: list[str], packed: zipfile.ZipFile, entries: list[zipfile.ZipInfo], manifest: Manifest
) -> None:
    made = not into.exists()
    into.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(".partial", "mebrat-", into) as scratch:
            Path(scratch, STATE).mkdir(0o750)
            for entry in entries:
                private = entry.filename in manifest.secrets or entry.filename.startswith(f"{STATE}/")
                _extract(packed, entry, Path(scratch, entry.filename), 0o600 if private else 0o644)
            for folder, _, _ in os.walk(scratch):
                sync_folder(Path(folder))
            for name in tops:
                Path(scratch, name).rename(into / name)
                sync_folder(into)
    except BaseException:
        if made:
            with suppress(OSError):
                into.rmdir()
        raise


def _extract(packed: zipfile.ZipFile, entry: zipfile.ZipInfo, path: Path, mode: int) -> None:
    """Always as an ordinary file, whatever the entry claims to be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    with os.fdopen(descriptor, "wb") as file, packed.open(entry) as source:
        shutil.copyfileobj(source, file, archive.CHUNK_BYTES)
        file.flush()
        os.fsync(descriptor)
