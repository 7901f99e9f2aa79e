"""What a site file implies of the plant: its machines, which device sees which, and what moves each gate."""

from collections.abc import Collection, Iterator

from controller.devices.drivers.selection import usual_layout
from controller.devices.profiles.loading import load_profile
from controller.devices.profiles.schema import role_of
from controller.site.io import Wire
from controller.site.plant import Hydro
from controller.site.schema import Site
from controller.site.sources import Source
from simulators.plant.turbine import Gate

MACHINE_ROLES = ("turbine", "genset", "inverter")


class Layout:
    def __init__(self, site: Site) -> None:
        self.site = site
        self._offers = {name: _offered(site, name) for name in site.devices}
        self.machines = {name: each for name, each in site.sources.items() if each.role in MACHINE_ROLES}
        """Turbines, gensets and inverters by name."""
        parts = [name for name, offers in self._offers.items() if "inverter.power_w" in offers]
        if site.inverter and not site.inverters and len(parts) > 1:
            self.machines |= {part.name: part for part in self.machines.pop("inverter").split(parts)}

    def named(self, role: str) -> list[Source]:
        return [machine for machine in self.machines.values() if machine.role == role]

    def gives(self, device: str, signal: str) -> bool:
        return signal in self._offers[device]

    def seen_by(self, device: str, role: str) -> str:
        """The one machine of several that a device speaks for in this role. Empty for all together."""
        role = "turbine" if role == "ballast" else role
        names = [machine.name for machine in self.named(role)]
        wanted = (self.site.devices[device].source if device in self.site.devices else None) or device
        return wanted if len(names) > 1 and wanted in names else ""

    def sharing(self, device: str, role: str) -> int:
        """How many devices carry equal parts of a role's power. One that names its source has it whole."""
        devices = self.site.devices
        if device in devices and devices[device].source:
            return 1
        offering = [name for name, offers in self._offers.items() if f"{role}.power_w" in offers]
        return max(1, sum(not devices[name].source for name in offering))

    def phases_fed(self, inverter: str) -> int:
        """By one inverter, or by all for no name."""
        single = inverter and self.site.inverter and self.site.inverter.one_per_phase
        return 1 if single else self.site.site.phases

    @property
    def has_input(self) -> bool:
        return any(machine.connection == "inverter-input" for machine in self.machines.values())

    def wires(self) -> Iterator[tuple[str, str, str, Wire]]:
        """Each entry of `[io]`: its key, that key by role, its machine (empty for all), and its wire."""
        for owner, wires in self.site.io.items():
            source = self.machines.get(owner) or self.site.sources.get(owner)
            role = source.role if source else owner
            machine = owner if owner in self.machines and len(self.named(role)) > 1 else ""
            for what, wire in wires.items():
                yield f"{owner}.{what}", f"{role}.{what}", machine, wire

    def wire(self, machine: str, key: str) -> Wire | None:
        return next((w for _, k, owner, w in self.wires() if k == key and owner in ("", machine)), None)

    def gate(self, turbine: Source) -> Gate:
        """Where the site file is silent: what the devices can move, or else what must hold frequency."""
        site, name, hydro = self.site, turbine.name, turbine.equipment
        assert isinstance(hydro, Hydro)
        if hydro.gate:
            return hydro.gate
        if self.wire(name, "turbine.raise_s"):
            return "motor"
        own = [
            offers for device, offers in self._offers.items() if self.seen_by(device, "turbine") in ("", name)
        ]
        if not site.devices or any("set turbine.gate_pct" in offers for offers in own):
            return "setpoint"
        held = (
            site.ballast or hydro.connection == "battery" or (site.battery and hydro.connection == "parallel")
        )
        return "hand" if held else "governor"

    @property
    def is_built_of_parts(self) -> bool:
        """The site file names a layout, a gate, wired I/O or an isochronous load controller."""
        site = self.site
        return bool(site.io or (site.ballast and site.ballast.isochronous)) or any(
            machine.connection != "parallel" or getattr(machine.equipment, "gate", None)
            for machine in self.machines.values()
        )


_latest: list[Layout] = []


def layout_of(site: Site) -> Layout:
    """The plant and each of its twins ask in turn, so the latest answer is kept."""
    layout = next((known for known in _latest if known.site is site), None) or Layout(site)
    _latest[:] = [layout]
    return layout


def _offered(site: Site, name: str) -> Collection[str]:
    """A device's signals, and its controls after the word "set"."""
    device = site.devices[name]
    layout = usual_layout(load_profile(device.profile, site.folder), device.roles)
    roles = layout.roles if device.roles is None else device.roles
    signals = {key for key in layout.signals if role_of(key) in roles}
    return signals | {f"set {key}" for key in layout.controls if role_of(key) in roles}
