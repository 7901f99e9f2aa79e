"""How busy a line will be, from its baud rate and what its devices are asked."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.devices.protocol import Poll, Request, WriteRequest
from controller.devices.transport.framing import encode
from controller.site.devices import Bus

TURNAROUND_S = 0.01
"""Assumed for a device to begin its reply."""
_RTU_FRAMING_BYTES = 3
_TYPICAL_SETPOINT = WriteRequest(16, 0, (0, 0))


class Traffic(NamedTuple):
    """What one device asks of its line."""

    polls: Sequence[Poll]
    setpoints: int
    """Each may be written in every cycle."""
    gap_s: float


class LineLoad(NamedTuple):
    share: float
    """Of the line's time; above 1 the polls fall behind."""
    cycle_s: float
    """What the urgent polls and the setpoints need in each control cycle."""
    longest_s: float
    """The longest slow poll, which is also the longest that a write may wait."""


def transaction_s(bus: Bus, request: Request, gap_s: float = 0.0) -> float:
    pdu, _, reply_size = encode(request)
    wire_s = (len(pdu) + reply_size + 2 * _RTU_FRAMING_BYTES) * bus.byte_s
    return max(bus.silence_s, gap_s) + wire_s + TURNAROUND_S


def line_load(bus: Bus, devices: Iterable[Traffic], period_s: float) -> LineLoad:
    share = cycle_s = longest_s = 0.0
    for polls, setpoints, gap_s in devices:
        writes_s = setpoints * transaction_s(bus, _TYPICAL_SETPOINT, gap_s)
        cycle_s += writes_s
        share += writes_s / period_s
        for poll in polls:
            takes_s = transaction_s(bus, poll.request, gap_s)
            share += takes_s / poll.period_s
            if poll.urgent:
                cycle_s += takes_s
            else:
                longest_s = max(longest_s, takes_s)
    return LineLoad(share, cycle_s, longest_s)
