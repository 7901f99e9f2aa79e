"""What `mebrat check` finds in a site file beyond the loader's own checks."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from controller.devices.capabilities import SECTION_OF_ROLE, device_problems, write_warnings
from controller.devices.commissioning.probe import Probed
from controller.devices.drivers.batteries.driver import DIALECTS
from controller.devices.drivers.selection import expected_polls, usual_layout
from controller.devices.fleet import devices_by_bus, make_station
from controller.devices.polling.line_load import LineLoad, Traffic, line_load
from controller.devices.profiles.checks import overlaps
from controller.devices.profiles.loading import Profile, bundled_profiles, load_profile
from controller.devices.transport.streams import is_numbered, stable_name
from controller.errors import InputError
from controller.models.hydro import water_power_kw
from controller.site import Site
from controller.site.loading import parse_site, site_path
from controller.textfile import printable, read_toml
from controller.validation import Place, at_most, known, problem, salvage, shown

Findings = Iterator[tuple[Place, str]]

BUSY_SHARE = 0.8
"""Beyond this, a line has too little room for retries and for devices slower than the estimate assumes."""
LAST_RTU_UNIT = 247
STANDARD_BAUDS = (
    300, 600, 1200, 2400, 4800, 9600, 14_400, 19_200, 28_800, 38_400, 56_000, 57_600, 76_800, 115_200,
    128_000, 230_400, 250_000, 256_000, 460_800, 500_000, 921_600, 1_000_000,
)  # fmt: skip
LIKELY_WATTS = 1000
"""A rating of this many kW is beyond a village's plant."""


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
        elif bus.port and re.fullmatch(r"COM\d+:?", bus.port, re.IGNORECASE):
            text = f"{shown(bus.port)} is how Windows names a port."
            yield ("buses", name, "port"), f"{text} Use its name under /dev/serial/by-id on the controller."
        if bus.kind != "tcp" and bus.baud not in STANDARD_BAUDS:
            text = f"{bus.baud} is not a standard rate. Did you mean {_likely_baud(bus.baud)}?"
            yield ("buses", name, "baud"), text
        if bus.address and (first := hosts.setdefault(bus.address, name)) != name:
            text = f"bus {printable(first)} goes to the same host, and many take only one connection."
            yield ("buses", name, "address"), f"{text} Put their devices on one bus."
    for name, load in loads.items():
        yield from _load_warnings(site, name, load)
    for name in site.devices:
        yield from _device_warnings(site, name)
        yield from write_warnings(site, name)
    yield from _pack_warnings(site)
    yield from _rating_warnings(site)


def _pack_warnings(site: Site) -> Findings:
    """Battery readings are not added up over devices: the first device that answers is used."""
    firsts: dict[str, str] = {}
    for name, device in site.devices.items():
        profile = load_profile(device.profile, site.folder)
        if profile.roles == ("battery",) and (first := firsts.setdefault(profile.name, name)) != name:
            text = (
                f"Mebrat does not add this pack to {printable(first)}. It uses the readings of one pack only."
            )
            yield ("devices", name), f"{text} Read the bank through its master, its inverter or a shunt."


def _likely_baud(baud: int) -> str:
    """A slip of the finger drops or adds a digit more often than it lands near the right number."""
    rates = sorted(STANDARD_BAUDS, key=lambda rate: abs(rate - baud))
    return str(next((rate for rate in rates if baud in (rate * 10, rate // 10)), rates[0]))


def _rating_warnings(site: Site) -> Findings:
    """Figures in the nameplate's unit rather than the key's. Control's gains and limits follow from them."""
    for name in SECTION_OF_ROLE.values():
        key, unit = ("capacity_kwh", "Wh") if name == "battery" else ("rated_kw", "W")
        size = getattr(getattr(site, name), key, 0)
        if size >= LIKELY_WATTS * (5 if name == "battery" else 1):
            yield (
                (name, key),
                f"{size:g} is very large for a village. For {size:g} {unit}, write {size / 1000:g}.",
            )
    if hydro := site.hydro:
        water_kw = water_power_kw(hydro.design_flow_m3s, hydro.net_head_m, efficiency=1)
        if not 0.1 * water_kw <= hydro.rated_kw <= water_kw:
            text = (
                f"{hydro.design_flow_m3s:g} m³/s falling {hydro.net_head_m:g} m carries {water_kw:,.1f} kW,"
            )
            cure = "Check all three: 100 l/s is 0.1 m³/s."
            yield ("hydro",), f"{text} which does not suit rated_kw = {hydro.rated_kw:g}. {cure}"


def profile_warnings(profile: Profile) -> Findings:
    if profile.name not in bundled_profiles():
        yield from overlaps(profile)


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
    for warning in profile_warnings(profile):
        yield ("devices", name, "profile"), problem(profile.name, *warning)
    if not bus.on_network and "baud" not in bus.model_fields_set and link.baud != bus.baud:
        text = f"not given, so it is {bus.baud}, but {printable(name)} usually runs at {link.baud}."
        yield ("buses", device.bus, "baud"), f"{text} State the line's baud rate."
    most_packs = DIALECTS[profile.protocol].most_packs if profile.protocol in DIALECTS else 1
    if (device.packs or 1) > most_packs:
        yield ("devices", name, "packs"), f"{profile.name} reads one unit, so this has no effect. Remove it."
    # A device with a serial port of its own seldom minds the unit id on its Ethernet port.
    minds_unit = bus.kind != "serial" and (bus.kind != "tcp" or "rtu" not in link.kinds)
    if minds_unit and "unit" not in device.model_fields_set and link.unit != device.unit:
        text = f"not given, so it is {device.unit}, but {profile.name} usually has {link.unit}."
        yield ("devices", name, "unit"), f"{text} State the device's unit id."
    if bus.kind in ("rtu", "rtu-over-tcp") and not (
        0 < device.unit <= LAST_RTU_UNIT or device.unit == link.unit
    ):
        text = f"few devices answer to {device.unit} on an RTU line."
        yield ("devices", name, "unit"), f"{text} Give the device an id from 1 to {LAST_RTU_UNIT}."


def probe_failures(site: Site, probed: Mapping[str, Probed]) -> Findings:
    """What all the devices of a bus suffer is told once, and laid to the bus."""
    for bus_name, on_bus in devices_by_bus(site).items():
        bus, names = site.buses[bus_name], [name for name in on_bus if name in probed]
        failed = [name for name in names if not probed[name].state.online]
        if failed and all(probed[name].link_down for name in names):
            key = "address" if bus.on_network else "port"
            yield ("buses", bus_name, key), probed[failed[0]].complaint(bus)
        elif len(names) > 1 and all(probed[name].unexplained for name in names):
            text = f"none of its devices gives a reading ({printable(probed[names[0]].state.problem, 200)})."
            parts = (
                "the gateway and the line behind it"
                if bus.on_network
                else "the wiring (try swapping A and B)"
            )
            cure = f"Check {parts}, and that they are set to {bus.description}; or run `mebrat scan`."
            yield ("buses", bus_name), f"{text} {cure}"
        else:
            for name in failed:
                usual_baud = load_profile(site.devices[name].profile, site.folder).link.baud
                yield ("devices", name), probed[name].complaint(bus, usual_baud)


def probe_warnings(site: Site, probed: Mapping[str, Probed]) -> Findings:
    for name, found in probed.items():
        state, transactions, lost, echo = found.state, found.transactions, found.lost, found.echo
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
        for note in state.notes:
            yield ("devices", name), f"{printable(note, 400)}."
        for fault in state.faults:
            yield ("devices", name), f"it reports a fault: {printable(fault, 200)}. See its manual."
