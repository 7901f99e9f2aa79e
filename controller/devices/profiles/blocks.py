"""Merging points into as few requests as the device allows."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from controller.devices.profiles.schema import Limits, Point
from controller.devices.protocol import ReadRequest, Table

MAX_BITS = 2000
_CHEAPER_THAN_A_REQUEST = 16
"""Registers that take about as long on a serial line as one more request and its turn-round."""


class Block(NamedTuple):
    request: ReadRequest
    points: tuple[str, ...]


def extent(name: str, points: Mapping[str, Point], limits: Limits) -> ReadRequest:
    """The shortest request for a point: all its words, and the scale that may change along with it."""
    point = points[name]
    assert point.table is not None
    addresses = list(point.registers)
    if point.exponent_address is not None:
        addresses.append(point.exponent_address)
    for other in point.scale_by:
        if points[other].poll != "slow":
            addresses += points[other].registers
    start, end = min(addresses), max(addresses) + 1
    if limits.even and not point.is_bit:
        start, end = start - start % 2, end + end % 2
    return ReadRequest(point.table, start, end - start)


def longest(table: Table, limits: Limits) -> int:
    return MAX_BITS if table in ("coil", "discrete") else limits.max_registers


def contains(outer: ReadRequest, inner: ReadRequest) -> bool:
    return (
        outer.table == inner.table
        and outer.address <= inner.address
        and inner.address + inner.length <= outer.address + outer.length
    )


def merge(names: Iterable[str], points: Mapping[str, Point], limits: Limits) -> list[Block]:
    """Blocks that cover these points. Registers between them are crossed only where that is known to work."""
    spans = [ReadRequest(span.table, span.address, span.length) for span in limits.blocks]
    listed = {(p.table, address) for p in points.values() if p.polled for address in p.registers}

    def span_of(request: ReadRequest) -> ReadRequest | None:
        return next((span for span in spans if contains(span, request)), None)

    def joined(first: ReadRequest, second: ReadRequest) -> ReadRequest | None:
        end = first.address + first.length
        both = first._replace(length=max(end, second.address + second.length) - first.address)
        if first.table != second.table or both.length > longest(first.table, limits):
            return None
        if span_of(first) or span_of(second):
            return both if span_of(both) else None
        gap = range(end, second.address)
        cheap = len(gap) <= _CHEAPER_THAN_A_REQUEST and all((first.table, a) in listed for a in gap)
        return both if cheap or len(gap) <= limits.max_gap else None

    blocks: list[Block] = []
    for request, name in sorted((extent(name, points, limits), name) for name in names):
        if blocks and (both := joined(blocks[-1].request, request)):
            blocks[-1] = Block(both, (*blocks[-1].points, name))
        else:
            blocks.append(Block(request, (name,)))
    return blocks


def split(block: Block, points: Mapping[str, Point], limits: Limits) -> list[Block]:
    """Smaller blocks for one that the device refused: first without gaps, then in halves."""
    own = {name: points[name] for point in block.points for name in (point, *points[point].scale_by)}
    strict = limits.model_copy(update={"max_gap": 0, "blocks": ()})
    parts = merge(block.points, own, strict)
    if len(parts) > 1:
        return parts
    requests = sorted({extent(name, points, limits) for name in block.points})
    if len(requests) == 1:
        return []
    early = requests[: len(requests) // 2]
    first = [name for name in block.points if extent(name, points, limits) in early]
    return merge(first, own, strict) + merge(set(block.points) - set(first), own, strict)
