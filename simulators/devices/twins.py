"""The simulated twin of any device of a site."""

from collections.abc import Sequence

from controller.devices.drivers.selection import usual_layout, usual_variant
from controller.devices.drivers.sunspec import usual_models
from controller.devices.profiles.exceptions import with_exceptions
from controller.devices.profiles.formulas import is_range
from controller.devices.profiles.loading import Profile, load_profile
from controller.site import Site
from simulators.devices.battery_twins import BATTERY_MODELS, BATTERY_TWINS, BatteryTwin
from simulators.devices.inaccuracy import as_shown
from simulators.devices.io_twin import IO_MODULES, IoTwin
from simulators.devices.mapping import constant
from simulators.devices.models import GX_SYSTEM_UNIT, MODELS, Model
from simulators.devices.register_twin import RegisterTwin
from simulators.devices.serial_twins import VeDirectTwin
from simulators.devices.sources import Instruments
from simulators.devices.sunspec_twin import SunSpecTwin
from simulators.devices.voltronic_twins import Pi18Twin, Pi30Twin
from simulators.devices.write_habits import TWINS
from simulators.plant.port import PlantPort

AnyTwin = RegisterTwin | VeDirectTwin | Pi30Twin | Pi18Twin | BatteryTwin

_DEYE_SINGLE_PHASE_KW = 8
_DEYE_LOW_VOLTAGE_V = 60
_GX_SERVICES = {GX_SYSTEM_UNIT: "system", 225: "battery"}


def make_twin(site: Site, device_name: str, plant: PlantPort, variant: str | None = None) -> AnyTwin:
    """Of a profile with variants, the one that suits the device's roles, unless another is named."""
    device = site.devices[device_name]
    profile = load_profile(device.profile, site.folder)
    named = next((name for name in device.variants if name in profile.variants), None)
    variant = variant or named or _variant(site, profile, device.roles, device.unit)
    exceptions = {n: e for n, e in profile.exceptions_to(variant).items() if n in device.variants}
    layout = profile.variant(variant) if variant else usual_layout(profile, device.roles)
    # An exception may leave out a write that the real device still acknowledges.
    layout = with_exceptions(layout, [e.model_copy(update={"without": ()}) for e in exceptions.values()])
    instruments = Instruments(
        site, device_name, plant, layout.roles if device.roles is None else device.roles
    )
    instruments.show(as_shown(instruments.signals, site, device_name, plant))
    if profile.protocol == "vedirect":
        return VeDirectTwin(instruments)
    if profile.protocol == "pi30":
        return Pi30Twin(instruments)
    if profile.protocol in BATTERY_TWINS:
        return BATTERY_TWINS[profile.protocol](profile, instruments)
    if profile.protocol == "pi18":
        return Pi18Twin(instruments)
    if profile.protocol == "sunspec":
        return SunSpecTwin(profile, instruments, usual_models(instruments.roles))
    if profile.name in IO_MODULES:
        return IoTwin(profile, layout, instruments)
    model = MODELS.get(profile.name) or BATTERY_MODELS.get(profile.name, Model())
    own = model.sources(instruments)
    if variant and (when := profile.variants[variant].when).values:
        point = layout.points[when.point]
        own[when.point] = constant(point.states.get(int(when.values[0]), when.values[0] * point.scale))
    for exception in exceptions.values():
        own |= {name: constant(wanted[0]) for name, wanted in exception.when.items() if is_range(wanted)}
    return TWINS.get(profile.name, RegisterTwin)(profile, layout, instruments, own, model.habits)


def _variant(site: Site, profile: Profile, roles: Sequence[str] | None, unit: int) -> str | None:
    if profile.name == "victron-gx" and unit in _GX_SERVICES:
        return _GX_SERVICES[unit]
    if profile.name == "deye" and site.battery and site.battery.nominal_voltage_v > _DEYE_LOW_VOLTAGE_V:
        return "three-phase-high-voltage"
    if profile.name == "deye" and site.inverter and site.inverter.rated_kw > _DEYE_SINGLE_PHASE_KW:
        return "three-phase"
    return usual_variant(profile, roles)
