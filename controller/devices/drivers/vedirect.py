"""Victron's VE.Direct text protocol: blocks of labelled fields that the device sends unasked."""

import re

from controller.devices.drivers.setup import Setup
from controller.devices.drivers.text_fields import FieldDriver
from controller.devices.profiles.codec import Raw
from controller.devices.profiles.schema import Point, Profile

MAX_BLOCK_BYTES = 1024
"""22 fields of the longest label and value fit."""
MAX_HEX_BYTES = 256
LIFETIME_S = 6.0
"""A battery monitor sends each of its two blocks every other second."""

_END = b"\r\nChecksum\t"
_FIELD = re.compile(rb"([\x21-\x7e]{1,9})\t([\x20-\x7e]{0,33})")
_HEX_NUMBER = re.compile(r"0x[0-9A-Fa-f]{1,16}")
_HEX_DIGITS = frozenset(b"0123456789ABCDEF")
_COLON, _CR, _LF = b":\r\n"
_SWITCH = {"ON": 1, "OFF": 0}


class BlockParser:
    """Takes bytes, split anywhere, and gives the blocks whose checksum and form are right."""

    def __init__(self) -> None:
        self.hex_frames = 0
        self.refused_blocks = 0
        self._block = bytearray()
        self._hex: bytearray | None = None

    @property
    def held_bytes(self) -> int:
        return len(self._block) + len(self._hex or b"")

    def feed(self, data: bytes) -> list[dict[str, str]]:
        blocks = []
        block = self._block
        # The usual case, in which nothing needs a look at each byte: one whole block and no HEX frame.
        whole = data.find(_END) == len(data) - len(_END) - 1 > 0 and len(data) <= MAX_BLOCK_BYTES
        if whole and not block and self._hex is None and _COLON not in data[:-1]:
            block += data
            return [fields] if (fields := self._finish()) else []
        for byte in data:
            if self._hex is not None and self._belongs_to_hex(byte):
                continue
            if block.endswith(_END):  # The checksum may be any byte, even a colon.
                block.append(byte)
                if fields := self._finish():
                    blocks.append(fields)
            elif byte == _COLON:
                self._hex = bytearray()
            else:
                block.append(byte)
                if len(block) > 2 * MAX_BLOCK_BYTES:
                    del block[:-MAX_BLOCK_BYTES]
        return blocks

    def _belongs_to_hex(self, byte: int) -> bool:
        """A HEX frame may come anywhere, and is no part of the sum. Some end in a byte other than LF."""
        assert self._hex is not None
        if byte in _HEX_DIGITS and len(self._hex) < MAX_HEX_BYTES:
            self._hex.append(byte)
            return True
        digits, self._hex = self._hex.decode(), None
        if byte == _LF and len(digits) % 2 and sum(bytes.fromhex("0" + digits)) % 256 == 0x55:
            self.hex_frames += 1
        return byte not in (_CR, _COLON)

    def _finish(self) -> dict[str, str] | None:
        block = bytes(self._block)
        self._block.clear()
        # Working backwards finds the block's start even after noise, or after a block that was cut short.
        length, fields = len(_END) + 1, {}
        for line in reversed(block[:-length].split(b"\r\n")[1:]):
            match = _FIELD.fullmatch(line)
            if match is None or match[1].decode() in fields:
                break
            fields[match[1].decode()] = match[2].decode()
            length += len(b"\r\n" + line)
        if fields and sum(block[-length:]) % 256 == 0:
            return fields
        self.refused_blocks += 1
        return None


class VeDirectDriver(FieldDriver):
    def __init__(self, profile: Profile, setup: Setup) -> None:
        super().__init__(profile, setup, LIFETIME_S)
        self.parser = BlockParser()

    def request(self, now_s: float) -> bytes:
        return b""

    def receive(self, data: bytes, now_s: float) -> None:
        for fields in self.parser.feed(data):
            self._take(fields, now_s)
            self._heard(now_s)

    def lose(self, problem: str, now_s: float) -> None:
        super().lose(problem, now_s)
        self.parser = BlockParser()

    def _raw(self, text: str, point: Point) -> Raw | None:
        if point.type != "text" and _HEX_NUMBER.fullmatch(text):
            return int(text, 16)
        if point.type != "text" and text.upper() in _SWITCH:
            return _SWITCH[text.upper()]
        return super()._raw(text, point)
