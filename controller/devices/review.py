"""What `mebrat check` finds in a site file beyond the loader's own checks."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from controller.devices.capabilities import device_problems
from controller.devices.drivers import expected_polls, usual_layout
from controller.devices.fleet import devices_by_bus, make_station
from controller.devices.line_load import LineLoad, Traffic, line_load
from controller.devices.probe import Probed
from controller.devices.profile import load_profile
from controller.devices.streams import is_numbered, stable_name
from controller.errors import InputError
from controller.site import Site
from controller.site.loading import parse_site, site_path
from controller.textfile import printable, read_toml
from controller.validation import Place, at_most, known, problem, salvage, shown

Findings = Iterator[tuple[Place, str]]

BUSY_SHARE = 0.8
"""Beyond this, a line has too little room for retries and for devices slower than the estimate assumes."""
LAST_RTU_UNIT = 247


def load_checked_site(name_or_path: str) -> Site:
    """The site, or an InputError with the loader's findings and those that need the profiles."""
    path = site_path(name_or_path)
    table = read_toml(path)
    problems: list[str] = []
    try:
        site = parse_site(table, name_or_path, path.parent)
    except InputError as error:
        problems += error.problems
        site = _sound_part(table, path.parent)
    problems += device_problems(site, name_or_path)
    problems += [
        problem(name_or_path, *finding) for finding in (*_unit_mistakes(site), *_port_mistakes(site))
    ]
    if problems:
        raise InputError(*at_most(list(dict.fromkeys(problems)), name_or_path))
    return site


def _sound_part(table: Mapping[str, Any], folder: Path) -> Site:
    """The buses, devices and feeders of a refused file, so far as their profiles can still be checked."""
    salvaged = salvage(Site, table)

    def sound(entries: Mapping[str, BaseModel], *keys: str) -> dict[str, Any]:
        return {name: e for name, e in entries.items() if known(*(getattr(e, key) for key in keys))}

    # A device whose roles are misspelt is taken to have none, so that its profile is still looked for.
    devices = {
        name: device if known(device.roles) else device.model_copy(update={"roles": ()})
        for name, device in sound(salvaged.devices, "profile").items()
    }
    feeders = {
        name: feeder
        for name, feeder in sound(salvaged.feeders, "relay", "channel").items()
        if feeder.channel and feeder.relay in devices and salvaged.devices[feeder.relay].roles is None
    }
    site = salvaged.model_copy(
        update={"buses": sound(salvaged.buses, "kind"), "devices": devices, "feeders": feeders}
    )
    site._folder = folder
    return site


def _unit_mistakes(site: Site) -> Findings:
    for bus_name, names in devices_by_bus(site).items():
        if bus_name not in site.buses or site.buses[bus_name].kind not in ("rtu", "rtu-over-tcp"):
            continue
        for name in names:
            if site.devices[name].unit == 0 and len(names) > 1:
                text = "0 addresses every device on an RTU line at once."
                yield ("devices", name, "unit"), f"{text} Give the device an id from 1 to {LAST_RTU_UNIT}."


def _port_mistakes(site: Site) -> Findings:
    """Two names for one port, such as ttyUSB0 and its entry under /dev/serial/by-id."""
    users: dict[str, str] = {}
    for name, bus in site.buses.items():
        if isinstance(bus.port, str):
            first = users.setdefault(os.path.realpath(site.folder / bus.port), name)
            if site.buses[first].port != bus.port:
                text = f"this is another name for the port of bus {shown(first)}."
                yield ("buses", name, "port"), f"{text} Put all the devices of one line on one bus."


def line_loads(site: Site) -> dict[str, LineLoad]:
    """Of each Modbus bus that has devices, as it will be with control on."""
    return {
        name: line_load(
            site.buses[name], [_traffic(site, device) for device in devices], site.control.period_s
        )
        for name, devices in devices_by_bus(site).items()
        if site.buses[name].kind != "serial"
    }


def _traffic(site: Site, name: str) -> Traffic:
    station = make_station(site, name, lambda *event: None)
    setup = station.driver.setup
    layout = usual_layout(station.driver.profile, setup.roles)
    rules = [layout.points[control.point].write for control in setup.controls(layout).values()]
    setpoints = sum(rule is not None and rule.persistence == "watchdog" for rule in rules)
    return Traffic(expected_polls(site, name), setpoints, station.gap_s)


def file_warnings(site: Site, loads: Mapping[str, LineLoad]) -> Findings:
    if not site.devices:
        yield ("devices",), "there are none, so this file can be planned with but not run. See `mebrat scan`."
    used = devices_by_bus(site)
    hosts: dict[str, str] = {}
    for name, bus in site.buses.items():
        if name not in used:
            yield ("buses", name), "no device is on it. Remove it, or add its devices."
        if bus.port and is_numbered(bus.port):
            stable = stable_name(bus.port)
            cure = "its name under /dev/serial/by-id" if stable == bus.port else stable
            yield ("buses", name, "port"), f"this name can change when the adapter is replugged. Use {cure}."
        if bus.address and (first := hosts.setdefault(bus.address, name)) != name:
            text = f"bus {printable(first)} goes to the same host, and many take only one connection."
            yield ("buses", name, "address"), f"{text} Put their devices on one bus."
    for name, load in loads.items():
        yield from _load_warnings(site, name, load)
    for name in site.devices:
        yield from _device_warnings(site, name)


def _load_warnings(site: Site, name: str, load: LineLoad) -> Findings:
    period_s = site.control.period_s
    faster = "Lower gap_s" if site.buses[name].kind == "tcp" else "Raise the baud rate"
    if load.cycle_s > BUSY_SHARE * period_s:
        text = f"the loop cannot keep time: its reads and setpoints need {load.cycle_s:.2f} s of each"
        cure = f"{faster}, move devices to another bus, or raise control.period_s."
        yield ("buses", name), f"{text} {period_s:g} s cycle. {cure}"
    elif load.cycle_s and load.cycle_s + load.longest_s > 1.5 * period_s:
        text = f"the loop cannot keep time: one slow poll holds the line for {load.longest_s:.2f} s."
        yield ("buses", name), f"{text} {faster}, or move the slow devices to another bus."
    elif load.share > BUSY_SHARE:
        text = f"its polls need {load.share:.0%} of the line's time, so readings will be late or stale."
        yield ("buses", name), f"{text} {faster}, raise poll_s, or move devices to another bus."


def _device_warnings(site: Site, name: str) -> Findings:
    device = site.devices[name]
    bus, profile = site.buses[device.bus], load_profile(device.profile, site.folder)
    link = profile.link
    if not bus.on_network and "baud" not in bus.model_fields_set and link.baud != bus.baud:
        text = f"not given, so it is {bus.baud}, but {printable(name)} usually runs at {link.baud}."
        yield ("buses", device.bus, "baud"), f"{text} State the line's baud rate."
    # A device with a serial port of its own seldom minds the unit id on its Ethernet port.
    minds_unit = bus.kind != "serial" and (bus.kind != "tcp" or "rtu" not in link.kinds)
    if minds_unit and "unit" not in device.model_fields_set and link.unit != device.unit:
        text = f"not given, so it is {device.unit}, but {profile.name} usually has {link.unit}."
        yield ("devices", name, "unit"), f"{text} State the device's unit id."
    if bus.kind in ("rtu", "rtu-over-tcp") and not 0 < device.unit <= LAST_RTU_UNIT:
        text = f"few devices answer to {device.unit} on an RTU line."
        yield ("devices", name, "unit"), f"{text} Give the device an id from 1 to {LAST_RTU_UNIT}."


def probe_warnings(site: Site, probed: Mapping[str, Probed]) -> Findings:
    for name, found in probed.items():
        state, transactions, lost, echo = found
        if not state.online:
            continue
        bus_name = site.devices[name].bus
        if echo is not None and echo != site.buses[bus_name].echo:
            text = (
                "the adapter echoes. Set echo = true."
                if echo
                else "the adapter does not echo. Set echo = false."
            )
            yield ("buses", bus_name, "echo"), text
        if lost:
            text = f"{lost} of {transactions} requests got no usable answer."
            yield ("devices", name), f"{text} Check the wiring and termination, or raise timeout_s or gap_s."
        if found.misfit:
            yield ("devices", name), found.misfit
        for fault in state.faults:
            yield ("devices", name), f"it reports a fault: {printable(fault, 200)}. See its manual."
