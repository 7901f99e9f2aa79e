"""From what was heard to what may be shared: sound frames only, with serial numbers masked."""

import re
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence

from controller.devices.drivers.batteries.dialect import FrameFinder
from controller.devices.drivers.batteries.driver import DIALECTS
from controller.devices.drivers.pi30 import check_bytes
from controller.devices.drivers.vedirect import BlockParser
from controller.devices.profiles.schema import DeviceMap, Profile
from controller.devices.protocol import ReadRequest, Reply, Request
from controller.devices.recording.file import Traffic
from controller.devices.transport.framing import (
    READ_FUNCTIONS,
    encode,
    exception_reply,
    read_reply,
    rtu_frame,
)

Transaction = tuple[Request, Reply | int | None]
"""A read with its reply, its exception code, or None for silence."""

_PRIVATE_NAME = re.compile(r"serial|(^|_)(mac|sn|imei|password)(_|$)", re.IGNORECASE)
_LIKE_A_SERIAL_NUMBER = re.compile(rb"(?=(?:[A-Za-z:-]*\d){4})[0-9A-Za-z:-]{8,}")
_LONG_NUMBER = re.compile(rb"\d{12,}")


def is_private(point_name: str) -> bool:
    return bool(_PRIVATE_NAME.search(point_name))


def modbus_traffic(
    unit: int, transactions: Sequence[Transaction], profile: Profile, layout: DeviceMap
) -> Traffic:
    """As RTU frames, whatever the link was. That leaves out a stick's number and a gateway's greeting."""
    # If the device was not recognised, any variant may be the one that says where its serial number is.
    named = [item for part in (layout, *profile.variants.values()) for item in part.points.items()]
    listed = {(point.table, address) for point in layout.points.values() for address in point.registers}
    private = {
        (point.table, address)
        for name, point in named
        for address in point.registers
        if is_private(name) and (name in layout.points or (point.table, address) not in listed)
    }
    frames = []
    for request, reply in transactions:
        assert isinstance(request, ReadRequest)
        frames.append((">", rtu_frame(unit, encode(request).pdu)))
        if isinstance(reply, int):
            frames.append(("<", rtu_frame(unit, exception_reply(READ_FUNCTIONS[request.table], reply))))
        elif reply is not None:
            frames.append(
                ("<", rtu_frame(unit, read_reply(request.table, _masked(request, reply, private, listed))))
            )
    return frames


def _masked(
    request: ReadRequest, reply: Reply, private: Collection[object], listed: Collection[object]
) -> Reply:
    """Registers that the profile does not list are masked if they spell something like a serial number."""
    if request.table in ("coil", "discrete"):
        return reply
    form = struct.Struct(f">{len(reply)}H")
    keys = [(request.table, request.address + place) for place in range(len(reply))]
    data = bytearray(form.pack(*reply))
    unlisted = form.pack(*(0 if key in listed else word for key, word in zip(keys, reply, strict=True)))
    for found in _LIKE_A_SERIAL_NUMBER.finditer(unlisted):
        data[found.start() : found.end()] = b"X" * len(found[0])
    for place, byte in enumerate(data):
        if byte and keys[place // 2] in private:
            data[place] = ord("X")
    return form.unpack(data)


def serial_traffic(profile: Profile, heard: Traffic) -> Traffic:
    """What cannot be parsed is left out, since nobody knows what it holds."""
    if dialect := DIALECTS.get(profile.protocol):
        finder, frames = FrameFinder(dialect), []
        for direction, data in heard:
            found = [data] if direction == ">" else [dialect.masked(frame) for frame in finder.feed(data)]
            frames += [(direction, frame) for frame in found if frame]
        return frames
    if profile.protocol == "vedirect":
        blocks = BlockParser().feed(b"".join(data for _, data in heard))
        latest = {frozenset(fields): fields for fields in blocks}  # Of each kind, the one that was shown.
        return [("<", _vedirect_block(fields)) for fields in latest.values()]
    return list(_voltronic_lines(heard))


def _vedirect_block(fields: Mapping[str, str]) -> bytes:
    shown = {
        label: "X" * len(text) if label == "SER#" else text for label, text in reversed([*fields.items()])
    }
    block = "".join(f"\r\n{label}\t{text}" for label, text in shown.items()).encode() + b"\r\nChecksum\t"
    return block + bytes((-sum(block) % 256,))


def _voltronic_lines(heard: Traffic) -> Iterator[tuple[str, bytes]]:
    """A serial number there is fourteen digits. A row of warning bits is longer, but has only 0 and 1."""
    held = b""
    for direction, data in heard:
        if direction == ">":
            yield direction, data
            continue
        *lines, held = (held + data).split(b"\r")
        for line in lines:
            body = _LONG_NUMBER.sub(lambda n: b"9" * len(n[0]) if n[0].strip(b"01") else n[0], line[:-2])
            yield "<", (line if body == line[:-2] else body + check_bytes(body)) + b"\r"
