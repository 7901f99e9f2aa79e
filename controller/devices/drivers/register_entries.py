"""How each point is taken out of a Modbus reply."""

from collections.abc import Callable
from operator import itemgetter

from controller.devices.drivers.readings import Entry, PlainEntry, Readings, Slot
from controller.devices.profiles.codec import UNAVAILABLE, Decoded, power_of_ten, reader
from controller.devices.profiles.schema import Point
from controller.devices.protocol import ReadRequest, Reply


def _places(point: Point, request: ReadRequest) -> tuple[Callable[[Reply], object], int | None]:
    """What picks all of the point's registers out of the reply, and where its exponent is."""
    exponent_at = None if point.exponent_address is None else point.exponent_address - request.address
    places = [address - request.address for address in point.registers]
    return itemgetter(*places, *([] if exponent_at is None else [exponent_at])), exponent_at


def entry(slot: Slot, request: ReadRequest, readings: Readings) -> Entry[Reply]:
    """For any point."""
    take, (pick, exponent_at) = reader(slot.point, request.address), _places(slot.point, request)

    def decode(slot: Slot, reply: Reply, now_s: float) -> None:
        factor = readings.factor(slot) if slot.inputs else 1
        if exponent_at is not None and factor is not None:
            power = power_of_ten(reply[exponent_at])
            factor = power and factor * power
        readings.record(slot, take(reply), factor, now_s)

    return slot, pick, decode


def plain_entry(slot: Slot, request: ReadRequest) -> PlainEntry[Reply]:
    """For a point that is `plain`."""
    take, (pick, exponent_at) = reader(slot.point, request.address), _places(slot.point, request)
    meaning = slot.codec.decode

    def decode(reply: Reply) -> Decoded:
        slot.raw = raw = take(reply)
        slot.factor = factor = 1 if exponent_at is None else power_of_ten(reply[exponent_at])
        return UNAVAILABLE if factor is None else meaning(raw, factor)

    return slot, pick, decode, slot.same[0] if slot.same else ""
