"""What Mebrat will and will not be able to do at a site, told from its devices' profiles."""

from collections.abc import Collection, Iterator, Mapping, Set
from typing import NamedTuple

from controller.devices.drivers.selection import make_driver, usual_layout
from controller.devices.drivers.setup import PROBE
from controller.devices.drivers.sunspec import SETPOINT
from controller.devices.needs import FREQUENCY, Need, needs_of
from controller.devices.profiles.loading import load_profile
from controller.devices.profiles.schema import role_of
from controller.errors import InputError
from controller.site import Site
from controller.site.devices import CORRECTABLE
from controller.site.io import Wire
from controller.site.sources import KINDS, OTHER_ROLES
from controller.snapshot import DeviceState
from controller.validation import Place, known, problem, shown, suggestion

SECTION_OF_ROLE = {
    "turbine": "hydro",
    "ballast": "ballast",
    "pv": "pv",
    "wind": "wind_turbine",
    "battery": "battery",
    "inverter": "inverter",
    "genset": "genset",
    **{role: role for role in OTHER_ROLES},
}
_CHANNELS = {
    "contact": ("relay.input_", "on/off input"),
    "analog": ("analog.input_", "analog input"),
    "relay": ("relay.close_", "relay"),
    "pulse": ("relay.pulse_", "relay that it times itself"),
}
"""By the key of a wire: how an I/O module names such channels, and what they are."""


class Capability(NamedTuple):
    available: bool
    text: str


class _Offer(NamedTuple):
    signals: frozenset[str]
    controls: frozenset[str]
    certain: bool


def capabilities(site: Site, states: Mapping[str, DeviceState] | None = None) -> list[Capability]:
    """`states` holds the devices that were probed. Of the others, the profile's word is taken."""
    offers = {name: _offer(site, name, (states or {}).get(name)) for name in site.devices}
    found = [_capability(need, _able(site, offers, need)) for need in needs_of(site)]
    found += _undescribed(site, offers)
    if not site.control.enabled:
        found.append(
            Capability(False, "write to any device: it only monitors until [control] has enabled = true")
        )
    return found


def _able(site: Site, offers: Mapping[str, _Offer], need: Need) -> dict[str, _Offer]:
    """The devices through which a need is met."""
    able: dict[str, _Offer] = {}
    for key in need.any_of:
        able |= _givers(site, offers, need.owner, key, need.is_control)
    if need.device:
        return {name: offer for name, offer in able.items() if name == need.device}
    return able


def _givers(
    site: Site, offers: Mapping[str, _Offer], owner: str, key: str, is_control: bool = False
) -> dict[str, _Offer]:
    """The devices that give a signal or take a control, for one source or for the whole plant."""
    role, _, what = key.partition(".")
    machines = [name for name, source in site.sources.items() if source.role == role]
    owner = owner if owner in machines else machines[0] if len(machines) == 1 else role
    wire = site.io.get(owner, {}).get(what)
    if wire and wire.sum:
        terms = [term.removeprefix("-").rpartition(".") for term in wire.sum]
        parts = [_givers(site, offers, of, f"{_role(site, of)}.{name}") for of, _, name in terms]
        return {name: offer for part in parts for name, offer in part.items()} if all(parts) else {}
    if wire and is_control == bool(wire.relay or wire.pulse):
        offer = offers.get(wire.device or "")
        has_it = offer and _channel(wire)[1] in (offer.controls if is_control else offer.signals)
        return {wire.device: offer} if wire.device and offer and has_it else {}
    return {
        name: offer
        for name, offer in offers.items()
        if key in (offer.controls if is_control else offer.signals)
        and (len(machines) < 2 or owner == role or site.devices[name].source == owner)
    }


def _role(site: Site, owner: str) -> str:
    return site.sources[owner].role if owner in site.sources else owner


def _channel(wire: Wire) -> tuple[str, str]:
    """The key that gives a wire's channel, and the module's own name for that channel."""
    way = next((way for way in _CHANNELS if getattr(wire, way)), "")
    return way, f"{_CHANNELS[way][0]}{getattr(wire, way)}" if way else ""


def _undescribed(site: Site, offers: Mapping[str, _Offer]) -> Iterator[Capability]:
    """Equipment that a device stands for, but that the site file does not describe yet."""
    for role, section in SECTION_OF_ROLE.items():
        # A charger lends its temperature probe without standing for the battery.
        names = [n for n, o in offers.items() if role in map(role_of, (o.signals - {PROBE}) | o.controls)]
        if names and not getattr(site, section):
            yield Capability(False, f"manage the {role} ({', '.join(names)}): describe it under [{section}]")
    if not site.feeders:
        yield Capability(False, "shed load: list the feeders and their relays under [feeders]")


def _capability(need: Need, able: Mapping[str, _Offer]) -> Capability:
    if not able:
        return Capability(False, f"{need.action}: {need.otherwise}")
    doubt = "" if any(offer.certain for offer in able.values()) else ", if a probe confirms it"
    return Capability(True, f"{need.action} ({', '.join(able)}{doubt})")


def _offer(site: Site, name: str, state: DeviceState | None) -> _Offer:
    if state is not None and state.online:
        answered = frozenset(key for key, reading in state.signals.items() if reading.value is not None)
        if load_profile(site.devices[name].profile, site.folder).pace:
            answered -= set(FREQUENCY)
        return _Offer(answered, state.controls, True)
    try:
        driver = make_driver(site, name)
    except InputError:
        return _Offer(frozenset(), frozenset(), True)
    layout = usual_layout(driver.profile, driver.setup.roles, driver.setup.variants)
    signals, controls = driver.setup.signals(layout), driver.setup.controls(layout)
    if layout.pace:  # Too slow for the frequency loop.
        signals = {key: signal for key, signal in signals.items() if key not in FREQUENCY}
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


def _mismatches(site: Site, name: str) -> Iterator[tuple[Place, str]]:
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
    variants = [*profile.variants, *(key for key, e in profile.exceptions.items() if not e.refuse)]
    for wanted in device.variants if isinstance(device.variant, str | tuple) else ():
        if wanted not in variants:
            cure = suggestion(wanted, variants) if variants else "Remove it."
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
        elif feeder.relay == name and known(feeder.feedback) and feeder.feedback:
            lack = _lacks(profile.name, names, roles, "contact", feeder.feedback)
            yield from [(("feeders", key, "feedback"), lack)] if lack else []
    for signal in device.correct if known(device.correct) else ():
        if signal not in names or role_of(signal) not in roles:
            own = [key for key in CORRECTABLE if key in names and role_of(key) in roles]
            cure = f"Choose from: {', '.join(own)}." if own else "Remove it."
            yield ("devices", name, "correct"), f"this device does not give {signal}. {cure}"
    yield from _wire_mismatches(site, name, profile.name, names, roles)
    yield from _ownerless(site, name, roles)


def _lacks(profile: str, names: Set[str], roles: Collection[str], way: str, channel: int) -> str:
    """Why a module cannot serve such a channel, with the cure. Empty if it can."""
    prefix, words = _CHANNELS[way]
    count = sum(key.startswith(prefix) for key in names)
    if not count:
        return f"{profile} has no {words}. Use a module that has one."
    if f"{prefix}{channel}" not in names:
        return f"{profile} has no such channel as {channel}. Choose one from 1 to {count}."
    role = role_of(prefix)
    return "" if role in roles else f'this module does not have the role {role}. Add "{role}" to its roles.'


def _wire_mismatches(
    site: Site, name: str, profile: str, names: Set[str], roles: Collection[str]
) -> Iterator[tuple[Place, str]]:
    tables = [(owner, table) for owner, table in site.io.items() if known(table)] if known(site.io) else []
    for owner, what, wire in ((owner, *entry) for owner, table in tables for entry in table.items()):
        way = _channel(wire)[0] if known(wire) and wire.device == name else ""
        channel = getattr(wire, way) if way else None
        if channel and known(channel) and (lack := _lacks(profile, names, roles, way, channel)):
            yield ("io", owner, what, way), lack


def _ownerless(site: Site, name: str, roles: Collection[str]) -> Iterator[tuple[Place, str]]:
    """Of several machines of a kind, a device that names none would be neither read nor commanded."""
    source, place = site.devices[name].source, ("devices", name, "source")
    for role in roles:
        plural = KINDS[role].plural if role in KINDS else None
        machines = getattr(site, plural) if plural else {}
        if known(machines, source) and len(machines) > 1 and source not in machines:
            choices = f"Choose from: {', '.join(machines)}."
            if source is None:
                yield (
                    place,
                    f"missing: the site has several {plural}, so say which one it is for. {choices}",
                )
            elif source in site.sources:
                yield place, f"{shown(source)} is not a {role}. {choices}"
