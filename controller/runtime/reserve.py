"""Room kept on the card for the saved state: two files of a fixed size, which are overwritten in place.

Overwriting needs no free block and no new name, so it works on a full card. It is not atomic, so each file
has a checksum, and the second is begun only when the first is on the card. Everything here blocks.
"""

import json
import os
import struct
import zlib
from pathlib import Path
from typing import Any

from controller.state_dir import sync_folder

FILE_NAMES = ("state-reserve-1.bin", "state-reserve-2.bin")
ROOM_BYTES = 65_536
_MAGIC = b"Mebrat reserve 1"
_HEAD = struct.Struct(f"<{len(_MAGIC)}sI")
_MAX_BYTES = 2_000_000


def make_room(path: Path) -> None:
    """Bring the file to its full size, and leave what it holds alone."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        if (size := os.fstat(descriptor).st_size) < ROOM_BYTES:
            # Real zeros: a hole, or a block that is only promised, may still need room when it is written.
            _write_at(descriptor, bytes(ROOM_BYTES - size), size)
            sync_folder(path.parent)
    finally:
        os.close(descriptor)


def write(path: Path, record: dict[str, Any]) -> None:
    """On return the record is on the card."""
    make_room(path)
    body = zlib.compress(json.dumps(record).encode())
    descriptor = os.open(path, os.O_WRONLY)
    try:
        _write_at(descriptor, _HEAD.pack(_MAGIC, len(body)) + body, 0)
    finally:
        os.close(descriptor)


def read(path: Path) -> Any:
    """The record, or None if none was ever written. Raises ValueError if it is damaged."""
    with path.open("rb") as file:
        data = file.read(_MAX_BYTES)
    if not data.strip(b"\0"):
        return None
    try:
        magic, length = _HEAD.unpack_from(data)
        if magic != _MAGIC:
            raise ValueError("it is damaged, or from a newer release")
        return json.loads(zlib.decompress(data[_HEAD.size : _HEAD.size + length]))
    except (struct.error, zlib.error):
        raise ValueError("it fails its checksum") from None


def _write_at(descriptor: int, data: bytes, offset: int) -> None:
    while data:
        written = os.pwrite(descriptor, data, offset)
        data, offset = data[written:], offset + written
    os.fsync(descriptor)
