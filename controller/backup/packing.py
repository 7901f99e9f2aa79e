"""Writing a backup while the controller runs."""

import os
import re
import shutil
import sqlite3
import tempfile
import time
import zipfile
from contextlib import closing, suppress
from pathlib import Path

from controller.backup import archive
from controller.backup.archive import Manifest
from controller.backup.contents import Contents
from controller.errors import InputError, MebratError
from controller.state_dir import sync_folder
from controller.telemetry.store.database import is_damage, open_for_reading

_SQLITE = b"SQLite format 3\0"
_ABANDONED_S = 12 * 3600


def pack(contents: Contents, site_id: str, target: Path) -> Manifest:
    """Write the archive and read it back. Only then does it replace an earlier file of this name."""
    _check_target(target)
    manifest = Manifest(
        site=site_id,
        made_unix_s=round(time.time()),
        secrets=contents.secrets,
        left_out=list(dict.fromkeys(contents.left_out)),
        warnings=contents.warnings,
    )
    files = {
        n: s for n, s in contents.files.items() if isinstance(s, bytes) or s.resolve() != target.resolve()
    }
    if len(files) >= archive.MOST_FILES:
        raise InputError(f"There are more than {archive.MOST_FILES} files to back up. Check --state-dir.")
    try:
        # Beside the target, because the card that is being saved may be full.
        with tempfile.TemporaryDirectory(".partial", "mebrat-", target.parent) as scratch:
            draft = Path(scratch, "archive")
            with draft.open("w+b") as file:
                with suppress(OSError):  # A stick with FAT has no modes.
                    os.fchmod(file.fileno(), 0o600)
                with archive.writing(file) as packed:
                    for name, source in files.items():
                        _add(packed, name, source, Path(scratch), manifest.warnings)
                    packed.writestr(_entry(archive.MANIFEST), manifest.model_dump_json(indent=1))
                # So that it is read back from the stick, and not from memory.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            with archive.reading(draft):
                pass
            draft.replace(target)
        sync_folder(target.parent)
    except InputError:
        raise MebratError(f"{target}: it does not read back as it was written. Use another stick.") from None
    except (OSError, sqlite3.Error) as error:
        place = getattr(error, "filename", None) or target
        raise MebratError(
            f"{place}: {getattr(error, 'strerror', None) or error}. No backup was made. "
            f"Check that {target.parent} has room, and run this with sudo if it may not read or write."
        ) from None
    return manifest


def _check_target(target: Path) -> None:
    if not target.parent.is_dir():
        raise InputError(f"--to: there is no folder {target.parent}. Is the stick mounted?")
    if target.exists():
        if target.is_file():
            with suppress(OSError), target.open("rb") as file:
                if file.read(2) in (b"", b"PK"):
                    return
        raise InputError(f"--to: {target} is there already, and is not a backup. Choose another name.")


def _entry(name: str) -> zipfile.ZipInfo:
    # A Pi with no clock may be in 1970, which ZIP cannot write.
    entry = zipfile.ZipInfo(name, max(time.gmtime()[:6], (1980, 1, 1, 0, 0, 0)))
    entry.compress_type = zipfile.ZIP_DEFLATED
    return entry


def _add(
    packed: zipfile.ZipFile, name: str, source: Path | bytes, scratch: Path, warnings: list[str]
) -> None:
    if isinstance(source, bytes):
        packed.writestr(_entry(name), source)
        return
    try:
        with source.open("rb") as file:
            is_database = file.read(len(_SQLITE)) == _SQLITE
    except FileNotFoundError:
        return  # The running controller has removed it.
    if is_database:
        try:
            source = _snapshot(source, scratch / "database")
        except sqlite3.Error as error:
            if not is_damage(error):
                raise
            warnings.append(f"{source} is damaged ({error}), and was copied as it is.")
    with source.open("rb") as file, packed.open(_entry(name), "w", force_zip64=True) as entry:
        shutil.copyfileobj(file, entry, archive.CHUNK_BYTES)


def _snapshot(database: Path, copy: Path) -> Path:
    """The database as it was at one instant. The controller goes on writing to it meanwhile."""
    copy.unlink(missing_ok=True)
    with closing(open_for_reading(database)) as source, closing(sqlite3.connect(copy)) as target:
        target.execute("PRAGMA journal_mode = OFF")
        target.execute("PRAGMA synchronous = OFF")
        source.backup(target)
    return copy


def _stem(site_id: str) -> str:
    return "mebrat-" + re.sub(r"[^\w-]", "_", site_id)


def dated_name(site_id: str) -> str:
    """A backup's name in a folder of them. The time is UTC."""
    return f"{_stem(site_id)}-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}.zip"


def remove_old(folder: Path, site_id: str, keep: int, but: Path | None = None) -> None:
    """Leave this site's newest dated backups, and clear away what a power cut left half written."""
    dated = re.compile(rf"{re.escape(_stem(site_id))}-\d{{8}}-\d{{6}}\.zip")
    # With a wrong clock, the one just made may look like the oldest.
    newest_first = sorted(
        (p for p in folder.iterdir() if dated.fullmatch(p.name)), key=lambda p: (p == but, p)
    )[::-1]
    for path in newest_first[keep:]:
        with suppress(OSError):
            path.unlink()
    for path in folder.glob("mebrat-*.partial"):
        with suppress(OSError):
            if abs(time.time() - path.stat().st_mtime) > _ABANDONED_S:
                shutil.rmtree(path)
