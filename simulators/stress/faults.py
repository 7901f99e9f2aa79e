"""Every fault that a site can have, derived from its site file."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from controller.devices.drivers.selection import make_driver, usual_layout
from controller.site.schema import Site
from simulators.devices.twins import make_twin
from simulators.plant.disturbances import lacking, loops
from simulators.plant.layout import Layout
from simulators.plant.plant import Plant
from simulators.plant.setup import TRIP_CAUSES
from simulators.scenario.definition import LONGEST_S

Happening = dict[str, Any]
"""An event of a scenario file, without its time."""
SOC_ERROR_PCT = -45


class Fault(NamedTuple):
    name: str
    events: tuple[Happening, ...]


def commanders(layout: Layout, source: str, what: str) -> list[str]:
    """The devices through which Mebrat gives one machine a command, such as "run"."""
    role = layout.machines[source].role
    if wire := layout.wire(source, f"{role}.{what}"):
        return [wire.device or ""]
    return [name for name in devices_of(layout, source) if f"{role}.{what}" in _names(layout, name)]


def clears_trips(layout: Layout, source: str) -> bool:
    """Whether Mebrat can switch an inverter off, which is how a trip is cleared."""
    for device in commanders(layout, source, "run"):
        driver = make_driver(layout.site, device)
        control = usual_layout(driver.profile, driver.setup.roles).controls.get("inverter.run")
        if control is None or control.off is not None:
            return True
    return False


@lru_cache(maxsize=256)
def _names(layout: Layout, device: str) -> frozenset[str]:
    """Its signals and controls."""
    driver = make_driver(layout.site, device)
    points = usual_layout(driver.profile, driver.setup.roles)
    return frozenset((*driver.setup.signals(points), *driver.setup.controls(points)))


def trip_monitors(layout: Layout, source: str) -> list[str]:
    """The devices that tell Mebrat, by a register or a contact, that this machine has tripped."""
    signal = f"{layout.machines[source].role}.tripped"
    if wire := layout.wire(source, signal):
        return [wire.device or ""]
    return [name for name in devices_of(layout, source) if signal in _names(layout, name)]


def devices_of(layout: Layout, source: str) -> list[str]:
    """The devices that read or control one machine."""
    role = layout.machines[source].role
    return [
        name
        for name in layout.site.devices
        if layout.seen_by(name, role) in ("", source)
        and any(key.startswith(f"{role}.") for key in _names(layout, name))
    ]


def _of_sources(layout: Layout) -> Iterator[Fault]:
    for name, machine in layout.machines.items():
        trip = {"kind": f"{machine.role}-trip", "source": name}
        failure = trip | {"value": LONGEST_S}
        yield Fault(f"{name} trips", (trip,))
        lasting = next(cause for cause, passes in TRIP_CAUSES[trip["kind"]].items() if not passes)
        yield Fault(f"{name} trips and needs a person", (trip | {"cause": lasting},))
        yield Fault(f"{name} fails", (failure,))
        if silence := [{"kind": "device-silent", "device": each} for each in devices_of(layout, name)]:
            yield Fault(f"{name} fails and is silent", (failure, *silence))
        if machine.role == "genset":
            yield Fault(f"{name} does not start", ({"kind": "crank-failures", "source": name, "value": 99},))
            yield Fault(f"{name} has no fuel", ({"kind": "fuel", "source": name},))
            yield Fault(f"{name} has its breaker open", ({"kind": "genset-breaker-open", "source": name},))
        if machine.connection == "changeover":
            yield Fault(f"{name} has a stuck contactor", ({"kind": "contactor-stuck", "source": name},))


def _of_devices(site: Site, plant: Plant) -> Iterator[Fault]:
    for name in site.devices:
        yield Fault(f"device {name} is silent", ({"kind": "device-silent", "device": name},))
        if "frozen" in make_twin(site, name, plant).FAULTS:
            yield Fault(f"device {name} is frozen", ({"kind": "device-frozen", "device": name},))
    for bus in site.buses:
        # A bus with one device is lost when that device is silent.
        if sum(device.bus == bus for device in site.devices.values()) > 1:
            yield Fault(f"bus {bus} is lost", ({"kind": "bus-lost", "bus": bus},))


def _of_feeders(site: Site) -> Iterator[Fault]:
    """Feeders that the controller treats alike are tried once."""
    rated_kw = sum(source.equipment.rated_kw for source in site.sources.values() if source.role != "pv")
    kinds = {
        (f.priority, f.phase, bool(f.relay), bool(f.motor)): name
        for name, f in site.feeders.items()
        if not f.deferrable
    }
    for name in kinds.values():
        overload = {"kind": "feeder-overload", "feeder": name, "value": round(rated_kw, 1), "over_s": 20}
        yield Fault(f"feeder {name} is overloaded", (overload,))
        yield Fault(f"feeder {name} is shorted", ({"kind": "feeder-short", "feeder": name},))


def _of_the_rest(layout: Layout) -> Iterator[Fault]:
    for name, event in (
        ("the battery is flat", {"kind": "flat-battery"}),
        ("the battery's manager disconnects it", {"kind": "bms-open"}),
        ("the state of charge reads too low", {"kind": "soc-error", "value": SOC_ERROR_PCT}),
        ("the ballast burns out", {"kind": "ballast-loss", "value": 1}),
        ("the gate is stuck", {"kind": "gate-stall"}),
        ("the inverter refuses its input", {"kind": "input-refused"}),
    ):
        if not lacking(layout, str(event["kind"])):
            yield Fault(name, (dict(event),))
    for signal in loops(layout):
        yield Fault(f"the sensor for {signal} is broken", ({"kind": "broken-loop", "signal": signal},))
    yield Fault("the Pi dies", ({"kind": "controller-kill"},))


def faults_of(plant: Plant) -> list[Fault]:
    """In the order in which two of them strike: the Pi dies last, while it deals with the other."""
    site, layout = plant.site, plant.machines.layout
    return [*_of_devices(site, plant), *_of_sources(layout), *_of_feeders(site), *_of_the_rest(layout)]
