"""The archive's format: a ZIP file with a manifest, whose comment is the SHA-256 of all that comes before it.

Any computer can look inside it. The checksum finds a cut, or a changed byte anywhere, before it is opened.
"""

import hashlib
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pydantic import BaseModel, Field

from controller.errors import InputError
from controller.textfile import printable

VERSION = 1
MANIFEST = "mebrat-backup.json"
SITE_FILE = "site.toml"
STATE = "state"
MOST_FILES = 10_000
CHUNK_BYTES = 1 << 20
_SEAL = b"Mebrat backup, SHA-256 "
_DIGEST_BYTES = 64
_MOST_MANIFEST_BYTES = 1_000_000
UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class Manifest(BaseModel):
    version: int = VERSION
    site: str
    made_unix_s: float = Field(ge=0, le=1e11)
    secrets: list[str] = []
    """The files in it that only their owner may read."""
    left_out: list[str] = []
    """The secrets that it lacks."""
    warnings: list[str] = []


def _digest(file: BinaryIO, length: int) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    while length > 0 and (chunk := file.read(min(CHUNK_BYTES, length))):
        digest.update(chunk)
        length -= len(chunk)
    return digest.hexdigest().encode()


@contextmanager
def writing(file: BinaryIO) -> Iterator[zipfile.ZipFile]:
    """Fill it, and it is sealed and on the disk. `file` must be open for reading too."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.comment = _SEAL + bytes(_DIGEST_BYTES)
        yield archive
    digest = _digest(file, file.seek(0, os.SEEK_END) - _DIGEST_BYTES)
    file.seek(-_DIGEST_BYTES, os.SEEK_END)
    file.write(digest)
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def reading(path: Path) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    """Raises InputError unless the archive is whole, and every name in it stays inside a folder."""
    if not path.is_file():
        raise InputError(f"{printable(str(path), 300)}: there is no such file. Name a backup.")
    with path.open("rb") as file:
        length = file.seek(0, os.SEEK_END) - _DIGEST_BYTES
        file.seek(max(0, length - len(_SEAL)))
        if file.read(len(_SEAL)) != _SEAL:
            raise refusal(path, "it is cut short, or is not a Mebrat backup")
        if file.read() != _digest(file, length):
            raise refusal(path, "it is damaged, and fails its checksum")
        try:
            archive = zipfile.ZipFile(file)
            with archive.open(MANIFEST) as entry:
                manifest = Manifest.model_validate_json(entry.read(_MOST_MANIFEST_BYTES))
        except (*UNREADABLE, KeyError, ValueError):
            raise refusal(path, "its list of contents cannot be read") from None
        with archive:
            if manifest.version != VERSION:
                raise InputError(f"{path}: a later Mebrat made this backup. Upgrade Mebrat first.")
            _check_names(path, archive.namelist())
            yield archive, manifest


def is_plain(name: str) -> bool:
    """Whether a name in the archive leads only downwards."""
    return name.isprintable() and "\\" not in name and not {"", ".", ".."}.intersection(name.split("/"))


def _check_names(path: Path, names: list[str]) -> None:
    if len(names) > MOST_FILES or len(set(names)) < len(names) or SITE_FILE not in names:
        raise refusal(path, f"it has no site file, a file twice, or more than {MOST_FILES} files")
    for name in names:
        if not is_plain(name):
            raise refusal(path, f'it names "{printable(name)}", which could lead out of the folder')


def refusal(path: Path, why: str) -> InputError:
    """The error for an archive that cannot be used."""
    return InputError(f"{path}: {why}. Nothing was restored. Copy it again, or use another backup.")
