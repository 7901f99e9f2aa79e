"""Recorded exchanges: a line for each frame, in hex, after > for a request or < for a reply."""

import struct

from tests.device_bench import Registers

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


def frames_of(path):
    return [bytes.fromhex(line[1:]) for line in path.read_text().splitlines() if line.strip()]


def recorded_device(path, blank=None):
    """It has the registers that the recorded device answered for."""
    device, frames = Registers(blank), frames_of(path)
    for request, reply in zip(frames[::2], frames[1::2], strict=True):
        if request[1] in TABLES and reply[1] == request[1]:
            address, count = struct.unpack_from(">HH", request, 2)
            data = reply[3 : 3 + reply[2]]
            bits = [int.from_bytes(data, "little") >> n & 1 for n in range(count)]
            words = struct.unpack_from(f">{len(data) // 2}H", data)
            device.set(TABLES[request[1]], {address: bits if request[1] < 3 else words})
    return device
