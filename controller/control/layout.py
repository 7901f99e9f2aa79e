"""How a site's sources are joined, worked out once from its site file."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from controller.site.feeders import Feeder
from controller.site.io import Wire
from controller.site.plant import Genset, Hydro, Inverter
from controller.site.schema import Site
from controller.site.sources import KINDS, OTHER_ROLES, Source, as_one

T = TypeVar("T")
_MOST_KEPT = 64


def _shown_by(feeder: Feeder) -> tuple[str | None, str, bool]:
    """The board and signal that show whether a feeder is closed, and whether that signal is inverted."""
    if feeder.feedback:
        return feeder.relay, f"relay.input_{feeder.feedback}", False
    return feeder.relay, f"relay.closed_{feeder.channel}", feeder.normally_closed


class Layout:
    """`inverter_devices` each stand for an equal part of a single [inverter] section."""

    def __init__(self, site: Site, inverter_devices: tuple[str, ...] = ()) -> None:
        self.site, self.inverter_devices = site, inverter_devices
        self.sources: dict[str, Source] = {}
        self._owners = {name: device.source for name, device in site.devices.items() if device.source}
        for source in site.sources.values():
            parts = [source]
            if source.role == "inverter" and not site.inverters and len(inverter_devices) > 1:
                parts = source.split(inverter_devices)
                self._owners.update(zip(inverter_devices, inverter_devices, strict=True))
            self.sources.update((part.name, part) for part in parts)
        self.names = {
            role: tuple(name for name, source in self.sources.items() if source.role == role)
            for role in KINDS
        }
        self.several = {role: names for role, names in self.names.items() if len(names) > 1}
        self.turbines = self.equipment("turbine", Hydro)
        self.others = tuple(role for role in OTHER_ROLES if role in self.sources)
        self.behind_changeover = self._joined("changeover")
        self.on_input = self._joined("inverter-input")
        self.on_battery = self._joined("battery")
        self.off_the_bus = tuple(
            source
            for source in self.sources.values()
            if source.connection != "parallel" and isinstance(source.equipment, Hydro | Genset)
        )
        wires = [
            (owner, f"{self.role_of(owner)}.{what}", wire)
            for owner, table in site.io.items()
            for what, wire in table.items()
        ]
        self.wires: list[tuple[str, str, Wire]] = sorted(wires, key=lambda entry: bool(entry[2].sum))
        self.feeder_signals = [(name, *_shown_by(feeder)) for name, feeder in site.feeders.items()]
        self.pulses = any(wire.pulse for _, _, wire in wires)
        self._views: dict[tuple[str, ...], Site] = {}

    def _joined(self, connection: str) -> tuple[str, ...]:
        return tuple(name for name, source in self.sources.items() if source.connection == connection)

    def role_of(self, owner: str) -> str:
        """`owner` is a source's name, or a role."""
        return self.sources[owner].role if owner in self.sources else owner

    def speaks_for(self, device: str, source: str) -> bool:
        """Whether what a device says or takes in this source's role is about this source."""
        return self.role_of(source) not in self.several or self._owners.get(device) == source

    def equipment(self, role: str, kind: type[T]) -> dict[str, T]:
        """The sections of every source of one kind, by name."""
        sections = ((name, self.sources[name].equipment) for name in self.names[role])
        return {name: section for name, section in sections if isinstance(section, kind)}

    def with_only(self, names: tuple[str, ...]) -> Site:
        """The site as if these were its only turbines, gensets and inverters, each kind as one machine."""
        if names not in self._views:
            parts = [self.sources[name].equipment for name in names]
            turbines = [part for part in parts if isinstance(part, Hydro)]
            gensets = [part for part in parts if isinstance(part, Genset)]
            inverters = [part for part in parts if isinstance(part, Inverter)]
            changes: dict[str, object] = {
                "hydro": as_one(turbines) if turbines else None,
                "genset": as_one(gensets) if gensets else None,
                "inverter": as_one(inverters) if inverters else None,
                "ballast": self.site.ballast if turbines else None,
                **{kind.plural: {} for kind in KINDS.values() if kind.plural},
            }
            self._views[names] = self.site.model_copy(update=changes)
        return self._views[names]


_layouts: dict[tuple[int, tuple[str, ...]], Layout] = {}


def layout_of(site: Site, inverter_devices: tuple[str, ...] = ()) -> Layout:
    """The same object for the same site. It keeps the site alive, so the site's id cannot be used again."""
    key = (id(site), inverter_devices)
    if key not in _layouts:
        if len(_layouts) >= _MOST_KEPT:
            del _layouts[next(iter(_layouts))]
        _layouts[key] = Layout(site, inverter_devices)
    return _layouts[key]


def by_name(names: Iterable[str], first: T, others: Mapping[str, T], fresh: T) -> dict[str, T]:
    """The state of each machine of a kind. The first has a field of its own, as at a site with only one."""
    states: dict[str, T] = {}
    for name in names:
        states[name] = others.get(name, fresh) if states else first
    return states


def first_and_others(states: Mapping[str, T], default: T) -> tuple[T, dict[str, T]]:
    """The reverse of `by_name`."""
    others = dict(states)
    return others.pop(next(iter(others), ""), default), others
