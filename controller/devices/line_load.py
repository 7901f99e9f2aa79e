"""How busy a line will be, from its baud rate and what its devices are asked."""

from controller.devices.framing import encode
from controller.devices.protocol import Request
from controller.site.devices import Bus

TURNAROUND_S = 0.01
"""Assumed for a device to begin its reply."""
_RTU_FRAMING_BYTES = 3


def transaction_s(bus: Bus, request: Request, gap_s: float = 0.0) -> float:
    pdu, _, reply_size = encode(request)
    wire_s = (len(pdu) + reply_size + 2 * _RTU_FRAMING_BYTES) * bus.byte_s
    return max(bus.silence_s, gap_s) + wire_s + TURNAROUND_S
