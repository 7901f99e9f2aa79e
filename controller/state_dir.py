"""The folder in which one controller keeps everything that outlives it."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from controller.errors import MebratError

INSTALLED_STATE_DIR = Path("/var/lib/mebrat")
INSTALLED_SITE_FILE = Path("/etc/mebrat/site.toml")
LOCK_NAME = "lock"
LAST_BACKUP_NAME = "last-backup"
"""An empty file, which the nightly backup touches when it has succeeded."""


def default_state_dir(site_id: str, site_folder: Path | None = None) -> Path:
    """$MEBRAT_STATE_DIR; else the installer's folder for the installed site; else one of the user's own."""
    if chosen := os.environ.get("MEBRAT_STATE_DIR"):
        return Path(chosen)
    # A trial with another site file must never write into the village's own records.
    if site_folder is not None and site_folder.resolve() == INSTALLED_SITE_FILE.parent:
        return INSTALLED_STATE_DIR
    states = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return states / "mebrat" / _folder_name(site_id)


def _folder_name(site_id: str) -> str:
    return "".join(c if c.isalnum() or c in "-_" else quote(c, safe="").replace(".", "%2E") for c in site_id)


@contextmanager
def locked(state_dir: Path) -> Iterator[None]:
    """Hold the folder for this controller alone. The kernel lets go if the process dies."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True, mode=0o750)
        # The folder itself is locked, which works even on a card that is full or has turned read-only.
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise MebratError(
            f"{state_dir}: cannot use it as the state directory: {error.strerror}. "
            "Choose a folder that this user may write to, with --state-dir."
        ) from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise MebratError(
                f"{state_dir}: another controller{_holder(state_dir)} is using this state directory. "
                "Stop it first: two controllers would fight over the plant."
            ) from None
        with suppress(OSError):
            (state_dir / LOCK_NAME).write_text(f"{os.getpid()}\n")
        yield
    finally:
        os.close(descriptor)


def _holder(state_dir: Path) -> str:
    try:
        return f" (process {int((state_dir / LOCK_NAME).read_text())})"
    except (OSError, ValueError):
        return ""


def last_backup_s(state_dir: Path) -> float | None:
    """When the nightly backup last succeeded, or None if it never has. This blocks."""
    try:
        return (state_dir / LAST_BACKUP_NAME).stat().st_mtime
    except OSError:
        return None


def write_atomically(path: Path, data: bytes) -> None:
    """After a power cut at any moment, the file is wholly old or wholly new. This blocks."""
    draft = path.with_name(f"{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """Make the names in a folder outlast a power cut. This blocks."""
    folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
