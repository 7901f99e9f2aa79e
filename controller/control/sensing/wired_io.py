"""Signals that the site file wires to I/O modules, or works out from other signals."""

from collections.abc import Mapping

from controller.control.layout import Layout
from controller.control.sensing.readings import Signals
from controller.site.io import Wire
from controller.site.schema import Site
from controller.snapshot import Snapshot


def _channel(snapshot: Snapshot, device: str | None, signal: str) -> float | None:
    module = snapshot.devices.get(device or "")
    reading = module.signals.get(signal) if module else None
    return None if reading is None or isinstance(reading.value, str) else reading.value


def feeders_closed(layout: Layout, snapshot: Snapshot) -> dict[str, bool | None]:
    """Each by its contactor's own contact where that is wired, and else by its relay."""
    closed: dict[str, bool | None] = {}
    devices = snapshot.devices
    for name, board, signal, inverted in layout.feeder_signals:
        if board is None:
            closed[name] = True
        else:
            reading = devices[board].signals.get(signal) if board in devices else None
            closed[name] = (
                None if reading is None or reading.value is None else (reading.value != 0) != inverted
            )
    return closed


def feeders_unseen(site: Site, snapshot: Snapshot, closed: Mapping[str, bool | None]) -> frozenset[str]:
    """Those whose board shows nothing that can be believed, but still answers and takes commands."""
    if None not in closed.values():
        return frozenset()
    return frozenset(
        name
        for name, feeder in site.feeders.items()
        if closed[name] is None and (board := snapshot.devices.get(feeder.relay or ""))
        if board.online and f"relay.close_{feeder.channel}" in board.controls
    )


def _sum(layout: Layout, wire: Wire, plant: Signals, machines: Mapping[str, Signals]) -> float | None:
    total = 0.0
    for term in wire.sum:
        owner, _, what = term.removeprefix("-").rpartition(".")
        value = machines.get(owner, plant).whole(f"{layout.role_of(owner)}.{what}")
        if value is None:
            return None
        total += -value if term[0] == "-" else value
    return total


def read_wires(
    layout: Layout, snapshot: Snapshot, plant: Signals, machines: Mapping[str, Signals]
) -> tuple[str, ...]:
    """Add each wired signal to its owner's table, and name those whose loop is broken.

    A held relay's state is added under its control's name.
    """
    broken = []
    for owner, signal, wire in layout.wires:
        if wire.sum:
            value = _sum(layout, wire, plant, machines)
        elif wire.analog:
            reading = _channel(snapshot, wire.device, f"analog.input_{wire.analog}")
            value = None if reading is None else wire.measured(reading)
            if value is None and reading is not None:
                broken.append(f"{owner}.{signal.partition('.')[2]}")
        elif wire.pulse:
            continue
        else:
            channel = f"relay.input_{wire.contact}" if wire.contact else f"relay.closed_{wire.relay}"
            value = _channel(snapshot, wire.device, channel)
        if value is not None and wire.above is not None:
            value = float(value > wire.above)
        if value is not None and wire.inverted:
            value = float(not value)
        machines.get(owner, plant).put(signal, value)
    return tuple(broken)
