"""SMS through gammu-smsd's folders. Everything here blocks.

A message is written in gammu's "smsbackup" format, already cut into parts. As a plain text file it would
depend on the daemon's settings, and with Debian's every Amharic letter becomes a question mark.
"""

import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Literal

from controller.state_dir import sync_folder

FOLDERS = ("outbox", "error", "sent")
Place = Literal["outbox", "error", "sent"] | None

# The part of ASCII that has one septet in GSM 03.38, and the part that has two.
_PLAIN = frozenset(map(chr, range(32, 127))).union("\n") - {"`"}
_ESCAPED = frozenset("[]{}\\^|~")
_HEX_DIGITS_A_LINE = 200


def split(text: str) -> tuple[list[str], bool]:
    """The parts of a text, and whether they need 16 bits for each letter."""
    wide = not _PLAIN.issuperset(text)
    sizes = [1 + (ord(c) > 0xFFFF if wide else c in _ESCAPED) for c in text]
    alone, among_others = (70, 67) if wide else (160, 153)
    if sum(sizes) <= alone:
        return [text], wide
    parts, used = [""], 0
    for letter, size in zip(text, sizes, strict=True):
        if used + size > among_others:
            parts, used = [*parts, ""], 0
        parts[-1] += letter
        used += size
    return parts, wide


def _hex(text: str) -> str:
    return text.encode("utf-16-be", errors="replace").hex().upper()


def encode(number: str, text: str) -> bytes:  # English only
    """The file for one message. The text is in it only as hex digits, so it can never be read as a key."""
    parts, wide = split(text)
    lines, reference = [], zlib.crc32(_hex(text).encode()) % 256
    for index, part in enumerate(parts):
        # Without Number the daemon reads no part, and still files the message as sent.
        lines += [f"[SMSBackup{index:03}]", "PDU = Submit", "Class = -1", f'Number = "{number}"']
        lines.append(f"NumberUnicode = {_hex(number)}")
        if len(parts) > 1:
            lines.append(f"UDH = 050003{reference:02X}{len(parts):02X}{index + 1:02X}")
        digits = _hex(part)
        for line, start in enumerate(range(0, len(digits), _HEX_DIGITS_A_LINE)):
            lines.append(f"Text{line:02} = {digits[start : start + _HEX_DIGITS_A_LINE]}")
        lines += [f"Coding = {'Unicode' if wide else 'Default'}_No_Compression", "Folder = 1"]
        lines += [f"Length = {len(digits) // 4}", ""]
    return "\n".join(lines).encode()


class Spool:
    """One sender's files for one number. It has at most one message there, and leaves all others alone."""

    def __init__(self, folder: Path, number: str, sender: str) -> None:
        self.folder, self._number = folder, number
        self._stem = f"_{number}_mebrat{zlib.crc32(sender.encode()):08x}"

    def check(self) -> None:
        """Raises OSError unless this user can use all three folders."""
        for name in FOLDERS:
            if not os.access(self.folder / name, os.R_OK | os.W_OK | os.X_OK):
                raise OSError(f"{self.folder / name} is missing, or closed to this user")

    def hand_in(self, text: str, urgent: bool) -> str:
        """Returns the file's name. A text that was handed in before a restart is not sent twice."""
        self.check()
        data = encode(self._number, text)
        name = f"OUT{'A' if urgent else 'C'}{self._stem}{zlib.crc32(data):08x}.smsbackup"
        self.clear(but=name)
        if self.place_of(name) in (None, "error"):
            self.clear()
            # The daemon takes every file whose name begins with OUT, even one that is half written.
            draft = self.folder / "outbox" / f"draft{self._stem}"
            with draft.open("wb") as file:
                os.fchmod(file.fileno(), 0o644)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(draft.with_name(name))
            sync_folder(draft.parent)
        return name

    def place_of(self, name: str) -> Place:
        """None once it is sent, if the daemon is set to keep no copies."""
        places: tuple[Place, ...] = ("outbox", "error", "sent")
        return next((place for place in places if (self.folder / str(place) / name).exists()), None)

    def clear(self, but: str = "") -> None:
        """Take back what is unsent, and remove what is done with."""
        for folder in FOLDERS:
            for path in (self.folder / folder).glob(f"OUT?{self._stem}*"):
                if path.name != but:
                    with suppress(FileNotFoundError):
                        path.unlink()
