"""The right driver for a device, and what can be said of a device before it has answered."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from controller.devices.drivers.batteries.driver import DIALECTS, BankDriver, JkDriver
from controller.devices.drivers.modbus import RegisterDriver
from controller.devices.drivers.pi18 import Pi18Driver
from controller.devices.drivers.pi30 import Pi30Driver
from controller.devices.drivers.setup import Setup
from controller.devices.drivers.sunspec import SunSpecDriver, chain_of, layout_of, usual_models
from controller.devices.drivers.vedirect import VeDirectDriver
from controller.devices.profiles.exceptions import with_exceptions
from controller.devices.profiles.loading import load_profile
from controller.devices.profiles.schema import DeviceMap, Profile, role_of
from controller.devices.protocol import DeviceError, Exchange, Poll, ReadRequest
from controller.site import Site
from controller.site.devices import CORRECTABLE
from controller.snapshot import Quality

AnyDriver = RegisterDriver | VeDirectDriver | Pi30Driver | Pi18Driver | BankDriver

_DRIVERS: dict[str, type[AnyDriver]] = {
    "modbus": RegisterDriver,
    "sunspec": SunSpecDriver,
    "vedirect": VeDirectDriver,
    "pi30": Pi30Driver,
    **dict.fromkeys(DIALECTS, BankDriver),
    "jk-pb": JkDriver,
    "pi18": Pi18Driver,
}


class Match(NamedTuple):
    profile: Profile
    score: float
    """From 0 to 1. Of the profiles that a device matches, the highest is the likeliest."""
    roles: tuple[str, ...]
    detail: str


def driver_for(
    profile: Profile, roles: Sequence[str] | None = None, poll_s: float | None = None, cycle_s: float = 0.5
) -> AnyDriver:
    """A driver for a device on its own, as the commissioning tools use it."""
    setup = Setup(None if roles is None else tuple(roles), poll_s or profile.link.poll_s, cycle_s)
    return _DRIVERS[profile.protocol](profile, setup)


def make_driver(site: Site, device_name: str) -> AnyDriver:
    device = site.devices[device_name]
    profile = load_profile(device.profile, site.folder)
    relays, contacts, analogs = wired_channels(site, device_name)
    poll_s = device.poll_s or profile.link.poll_s
    setup = Setup(device.roles, poll_s, site.control.period_s, relays, device.timeout_s, contacts, analogs)
    connections = {source.connection for source in site.sources.values() if source.role != "inverter"}
    setup = setup._replace(
        unit=device.unit if "unit" in device.model_fields_set else None,
        packs=device.packs,
        variants=device.variants,
        ac_input="inverter-input" in connections,
        alone=connections <= {"inverter-input", "battery"},
        droop_setpoint=device.droop_setpoint,
        factors=tuple((key, device.factor(key)) for key in CORRECTABLE if device.factor(key) != 1),
    )
    return _DRIVERS[profile.protocol](profile, setup)


def wired_channels(site: Site, device_name: str) -> tuple[frozenset[int], frozenset[int], frozenset[int]]:
    """The relays, the on/off inputs and the analog inputs of an I/O module that the site uses."""
    feeders = [feeder for feeder in site.feeders.values() if feeder.relay == device_name]
    wires = [wire for owner in site.io.values() for wire in owner.values() if wire.device == device_name]
    return (
        frozenset(filter(None, [*(f.channel for f in feeders), *(w.relay or w.pulse for w in wires)])),
        frozenset(filter(None, [*(f.feedback for f in feeders), *(w.contact for w in wires)])),
        frozenset(filter(None, (w.analog for w in wires))),
    )


def usual_variant(profile: Profile, roles: Sequence[str] | None) -> str | None:
    """The variant meant for these roles, or else the first that can fill them all."""

    def fit(name: str) -> tuple[bool, bool, int]:
        layout, wanted = profile.variant(name), set(roles or ())
        measured = {role_of(key) for key in layout.signals}
        offered = measured | {role_of(key) for key in layout.controls}
        return wanted <= offered, wanted <= measured, len(wanted & set(layout.roles))

    return max(profile.variants, key=fit, default=None)


def usual_layout(profile: Profile, roles: Sequence[str] | None, named: Sequence[str] = ()) -> DeviceMap:
    """`named` holds the variant and the exceptions that the site file gives, if any."""
    if profile.protocol == "sunspec":
        layout = layout_of(profile, chain_of(usual_models(roles or ())))
    else:
        layout = profile.variant(
            next((n for n in named if n in profile.variants), usual_variant(profile, roles))
        )
    return with_exceptions(layout, [e for name, e in profile.exceptions.items() if name in named])


def expected_polls(site: Site, device_name: str) -> Sequence[Poll]:
    """The polls that a typical device of this profile will need. None for a plain serial device."""
    driver = make_driver(site, device_name)
    if isinstance(driver, SunSpecDriver):
        layout = driver.lay_out(chain_of(usual_models(driver.setup.roles or ())))
    elif isinstance(driver, RegisterDriver):
        layout = driver.asked_of(usual_layout(driver.profile, driver.setup.roles, driver.setup.variants))
    else:
        return ()
    return [poll for _, poll in driver.plan(layout)]


def recognise(profile: Profile) -> Exchange[Match | None]:
    """Try a Modbus profile on a device, by reading alone."""
    driver = driver_for(profile)
    assert isinstance(driver, RegisterDriver)
    try:
        yield from driver.discover(patient=False)
        for poll in driver.polls:
            try:
                driver.accept(poll.request, (yield poll.request), 0)
            except DeviceError as error:
                driver.reject(poll.request, error, 0)
    except DeviceError:
        return None
    readings = driver.state(0).readings
    values = {name: reading.value for name, reading in readings.items()}
    lacking = {name for name in driver.refused if driver.layout.points[name].optional}
    readings = {name: reading for name, reading in readings.items() if name not in lacking}
    sane = sum(r.quality is not Quality.IMPLAUSIBLE and n not in driver.refused for n, r in readings.items())
    hints = [
        isinstance(value := values.get(name), float) and low <= value <= high
        for name, (low, high) in profile.hints.items()
        if name in values
    ]
    if profile.limits.wired_only:  # Bare coils prove little, so any other match is likelier.
        with contextlib.suppress(DeviceError):
            yield ReadRequest("input", 0, 1)
            return None  # It measures something, so its coils may switch anything.
        first = next(iter(values.values()))
        return None if first is None else Match(profile, 0.3, driver.roles, f"{sane} coils")
    marked = profile.protocol == "sunspec" or bool(profile.identity)
    if not marked and (
        sane < 0.7 * len(readings) or not any(isinstance(v, float) and v for v in values.values())
    ):
        return None
    # Of two profiles whose hints all hold, the one that asked for more is the likelier.
    evidence = (
        1.0 if marked else (0.6 + 0.05 * min(len(hints), 6) if all(hints) else 0.5 * sum(hints) / len(hints))
    )
    named = " ".join(str(values[key]) for key in ("maker", "model") if values.get(key))
    detail = named or ", ".join(filter(None, (driver.variant, *driver.exceptions)))
    return Match(profile, round(evidence * sane / max(len(readings), 1), 3), driver.roles, detail)
