"""Which device takes which control, for which source."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.layout import Layout, layout_of
from controller.site.io import Wire
from controller.site.schema import Site
from controller.snapshot import Snapshot


class Wiring(NamedTuple):
    """Which devices take which controls. Worked out again only when that changes."""

    offered: tuple[frozenset[str] | None, ...] = ()
    takers: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    controls: frozenset[str] = frozenset()
    layout: Layout | None = None
    wires: Mapping[tuple[str, str], Wire] = MappingProxyType({})
    """By source and control: those that go through an I/O module which answers now."""
    controls_of: Mapping[str, frozenset[str]] = MappingProxyType({})
    """For each of several machines of a kind."""


def channel_control(wire: Wire) -> str:
    """The I/O module's own name for the channel of a wired control."""
    return f"relay.pulse_{wire.pulse}" if wire.pulse else f"relay.close_{wire.relay}"


def _inverter_devices(site: Site, snapshot: Snapshot, known: tuple[str, ...]) -> tuple[str, ...]:
    """A device with its profile's usual roles shows that it is an inverter only when it first answers."""
    return tuple(
        name
        for name, device in snapshot.devices.items()
        if name in known
        or "inverter.online" in device.signals
        or (name in site.devices and site.devices[name].roles == ("inverter",))
    )


def trace_wiring(previous: Wiring, snapshot: Snapshot, site: Site | None = None) -> Wiring:
    """What can be commanded now. Without the site, nothing is known of I/O modules or of single machines."""
    offered = tuple([device.controls if device.online else None for device in snapshot.devices.values()])
    if offered == previous.offered and (site is None or (previous.layout and previous.layout.site is site)):
        return previous
    takers: dict[str, tuple[str, ...]] = {}
    for name, controls in zip(snapshot.devices, offered, strict=True):
        for control in controls or ():
            takers[control] = (*takers.get(control, ()), name)
    if site is None:
        return Wiring(offered, takers, frozenset(takers))

    known = previous.layout.inverter_devices if previous.layout else ()
    layout = layout_of(site, _inverter_devices(site, snapshot, known))
    wires = {
        (owner, control): wire
        for owner, control, wire in layout.wires
        if (wire.relay or wire.pulse) and wire.device in takers.get(channel_control(wire), ())
    }
    everything = frozenset(takers).union(control for _, control in wires)
    controls_of = {
        name: frozenset(
            control
            for control in everything
            if not control.startswith(f"{role}.")
            or (name, control) in wires
            or any(layout.speaks_for(device, name) for device in takers.get(control, ()))
        )
        for role, names in layout.several.items()
        for name in names
    }
    return Wiring(offered, takers, everything, layout, wires, controls_of)
