"""What Mebrat will and will not be able to do at a site, told from its devices' profiles."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from controller.devices.drivers.selection import make_driver, usual_layout
from controller.devices.drivers.setup import PROBE
from controller.devices.drivers.sunspec import SETPOINT
from controller.devices.profiles.loading import load_profile
from controller.devices.profiles.schema import role_of
from controller.errors import InputError
from controller.site import Site
from controller.snapshot import DeviceState
from controller.validation import problem, shown, suggestion

SECTION_OF_ROLE = {
    "turbine": "hydro",
    "ballast": "ballast",
    "pv": "pv",
    "wind": "wind_turbine",
    "battery": "battery",
    "inverter": "inverter",
    "genset": "genset",
}


class Capability(NamedTuple):
    available: bool
    text: str


class _Need(NamedTuple):
    equipment: str | None
    """The section of the site file without which it does not matter."""
    any_of: tuple[str, ...]
    action: str
    otherwise: str


_FREQUENCY = ("meter.frequency_hz", "turbine.frequency_hz", "inverter.frequency_hz", "genset.frequency_hz")
_READINGS = (
    _Need(None, _FREQUENCY, "see the frequency", "it cannot restore it"),
    _Need(
        None,
        ("meter.power_w", "inverter.load_w"),
        "measure the load",
        "it must be worked out from the sources",
    ),
    _Need(
        "hydro", ("turbine.power_w",), "measure the turbine's output", "it is missing from the power balance"
    ),
    _Need(
        "hydro", ("turbine.forebay_level_pct",), "see the forebay level", "it cannot follow a falling river"
    ),
    _Need("ballast", ("ballast.power_w",), "measure the ballast", "a burnt-out element goes unnoticed"),
    _Need("battery", ("battery.soc_pct",), "read the state of charge", "it must be estimated"),
    _Need("pv", ("pv.power_w",), "measure PV output", "it is missing from the power balance"),
    _Need("wind_turbine", ("wind.power_w",), "measure wind output", "it is missing from the power balance"),
    _Need("genset", ("genset.running",), "see whether the genset runs", "a failed start goes unnoticed"),
)
_CONTROLS = (
    _Need(
        "hydro",
        ("turbine.gate_pct",),
        "move the turbine's gate",
        "the governor or the operator sets the flow",
    ),
    _Need("hydro", ("turbine.run",), "start and stop the turbine", "someone must do it by hand"),
    _Need("hydro", ("turbine.reset",), "clear a turbine trip", "someone must do it by hand"),
    _Need("ballast", ("ballast.setpoint_w",), "set the ballast power", "the load controller acts alone"),
    _Need(
        "inverter",
        ("inverter.setpoint_w",),
        "set the inverter's power",
        "the inverter follows the load by itself",
    ),
    _Need("inverter", ("inverter.run",), "restart the inverter", "someone must do it by hand after a trip"),
    _Need("pv", ("pv.limit_pct",), "limit PV output", "the PV equipment must hold back by itself"),
    _Need("genset", ("genset.run",), "start and stop the genset", "its panel or the operator must"),
    _Need("genset", ("genset.setpoint_w",), "set the genset's load", "it shares the load by its droop"),
)


class _Offer(NamedTuple):
    signals: frozenset[str]
    controls: frozenset[str]
    certain: bool


def capabilities(site: Site, states: Mapping[str, DeviceState] | None = None) -> list[Capability]:
    """`states` holds the devices that were probed. Of the others, the profile's word is taken."""
    offers = {name: _offer(site, name, (states or {}).get(name)) for name in site.devices}
    found = []
    for needs, is_control in ((_READINGS, False), (_CONTROLS, True)):
        for need in needs:
            if need.equipment is None or getattr(site, need.equipment):
                able = {
                    n: o
                    for n, o in offers.items()
                    if set(need.any_of) & (o.controls if is_control else o.signals)
                }
                found.append(_capability(need, able))
    for name, feeder in site.feeders.items():
        offer = offers.get(feeder.relay or "")
        able = (
            {feeder.relay or "": offer} if offer and f"relay.close_{feeder.channel}" in offer.controls else {}
        )
        found.append(_capability(_Need(None, (), f"switch the feeder {name}", "it is never shed"), able))
    found += _undescribed(site, offers)
    if not site.control.enabled:
        found.append(
            Capability(False, "write to any device: it only monitors until [control] has enabled = true")
        )
    return found


def _undescribed(site: Site, offers: Mapping[str, _Offer]) -> Iterator[Capability]:
    """Equipment that a device stands for, but that the site file does not describe yet."""
    for role, section in SECTION_OF_ROLE.items():
        # A charger lends its temperature probe without standing for the battery.
        names = [n for n, o in offers.items() if role in map(role_of, (o.signals - {PROBE}) | o.controls)]
        if names and not getattr(site, section):
            yield Capability(False, f"manage the {role} ({', '.join(names)}): describe it under [{section}]")
    if not site.feeders:
        yield Capability(False, "shed load: list the feeders and their relays under [feeders]")


def _capability(need: _Need, able: Mapping[str, _Offer]) -> Capability:
    if not able:
        return Capability(False, f"{need.action}: {need.otherwise}")
    doubt = "" if any(offer.certain for offer in able.values()) else ", if a probe confirms it"
    return Capability(True, f"{need.action} ({', '.join(able)}{doubt})")


def _offer(site: Site, name: str, state: DeviceState | None) -> _Offer:
    if state is not None and state.online:
        answered = frozenset(key for key, reading in state.signals.items() if reading.value is not None)
        if load_profile(site.devices[name].profile, site.folder).pace:
            answered -= set(_FREQUENCY)
        return _Offer(answered, state.controls, True)
    try:
        driver = make_driver(site, name)
    except InputError:
        return _Offer(frozenset(), frozenset(), True)
    layout = usual_layout(driver.profile, driver.setup.roles, driver.setup.variants)
    signals, controls = driver.setup.signals(layout), driver.setup.controls(layout)
    if layout.pace:  # Too slow for the frequency loop.
        signals = {key: signal for key, signal in signals.items() if key not in _FREQUENCY}
    if driver.setup.droop_setpoint is False:
        controls.pop(SETPOINT, None)
    return _Offer(
        frozenset(signals), frozenset(controls), state is None and driver.profile.protocol != "sunspec"
    )


def device_problems(site: Site, source: str = "site file") -> list[str]:
    """Mistakes that show only once the profiles are read, each with its place and cure."""
    found: list[str] = []
    broken: set[str] = set()
    for name, device in site.devices.items():
        if device.profile in broken:
            continue
        try:
            load_profile(device.profile, site.folder)
        except InputError as error:
            if len(error.problems) > 1:
                broken.add(device.profile)  # Its mistakes are listed once, however many devices use it.
            found += [problem(source, ("devices", name, "profile"), text) for text in error.problems]
        else:
            found += [problem(source, place, text) for place, text in _mismatches(site, name)]
    return found


def write_warnings(site: Site, name: str) -> Iterator[tuple[tuple[str, ...], str]]:
    """What is doubtful in the writes that a device will be sent."""
    device, driver = site.devices[name], make_driver(site, name)
    layout = usual_layout(driver.profile, device.roles, device.variants)
    controls = driver.setup.controls(layout)
    if driver.profile.protocol == "sunspec" and SETPOINT in controls and device.droop_setpoint is None:
        yield (
            ("devices", name, "droop_setpoint"),
            "not given. Mebrat takes the setpoint of SunSpec model 704 for the power at nominal frequency, "
            "which the standard does not promise. Ask the maker, and give true or false.",
        )
    start = layout.points[controls["genset.run"].point].write if "genset.run" in controls else None
    if start and start.settle_s and site.control.genset.crank_s < (least_s := 3 * start.settle_s):
        text = f"{name} may take {start.settle_s:g} s to show a start. Give at least {least_s:g}."
        yield ("control", "genset", "crank_s"), text


def _mismatches(site: Site, name: str) -> Iterator[tuple[tuple[str, ...], str]]:
    device = site.devices[name]
    profile = load_profile(device.profile, site.folder)
    names = {key for part in profile.parts for key in (*part.signals, *part.controls)}
    offered = sorted({role_of(key) for key in names})
    choices = f"Choose from: {', '.join(offered)}." if offered else "Add [signals] to the profile."
    for role in device.roles or ():
        if role not in offered:
            yield ("devices", name, "roles"), f"the profile {profile.name} cannot be a {role}. {choices}"
    if device.roles is None and not profile.roles and offered:
        yield ("devices", name, "roles"), f"missing: a {profile.name} device can be several things. {choices}"
    known = [*profile.variants, *(key for key, e in profile.exceptions.items() if not e.refuse)]
    for wanted in device.variants if isinstance(device.variant, str | tuple) else ():
        if wanted not in known:
            cure = suggestion(wanted, known) if known else "Remove it."
            yield ("devices", name, "variant"), f"{profile.name} has no variant {shown(wanted)}. {cure}"
    bus = site.buses.get(device.bus)
    if bus is not None and (bus.kind == "serial") != profile.serial:
        wanted = " or ".join(f'"{kind}"' for kind in profile.link.kinds)
        yield (
            ("devices", name, "bus"),
            f"{profile.name} cannot be on a bus of kind {bus.kind}. Use one of kind {wanted}.",
        )
    roles = profile.roles if device.roles is None else device.roles
    for key, feeder in site.feeders.items():
        if feeder.relay == name and "relay" not in roles:
            yield ("feeders", key, "relay"), f"{name} does not have the role relay. Name a relay board."
        elif feeder.relay == name and f"relay.close_{feeder.channel}" not in names:
            yield (
                ("feeders", key, "channel"),
                f"{profile.name} has no channel {feeder.channel}. Choose one that it has.",
            )
