"""What a site asks of one device: its roles, and how often it is read."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from controller.devices.profiles.schema import Control, DeviceMap, Signal, merged, role_of
from controller.signals import SIGNALS

SLOW_POLL_S = 30
MISSED_POLLS = 3
"""A reading is stale once this many of its polls have brought nothing."""
MIN_LIFETIME_S = 1.5

URGENT_SIGNALS = frozenset(
    name
    for name in SIGNALS
    if role_of(name) in ("turbine", "ballast", "relay", "analog")
    or name.endswith(".frequency_hz")
    or name in ("meter.power_w", "genset.power_w")
    or (role_of(name) == "inverter" and name != "inverter.voltage_v")
)
"""What the frequency loop needs in every cycle."""

VITAL_SIGNALS = frozenset(
    name
    for name in SIGNALS
    if name.endswith(".power_w") or name == "battery.soc_pct" or role_of(name) in ("relay", "analog")
)
"""Without these a device cannot fill its role. Any other point may be missing."""

PROBE = "battery.temperature_c"

T = TypeVar("T")


class Setup(NamedTuple):
    roles: tuple[str, ...] | None
    """None for the device's usual roles."""
    poll_s: float
    cycle_s: float
    channels: frozenset[int] | None = None
    """The relays that something is wired to; None for all."""
    timeout_s: float | None = None
    """The site file's, in place of the profile's."""
    contacts: frozenset[int] | None = None
    """The on/off inputs that something is wired to; None for all."""
    analogs: frozenset[int] | None = None
    """The analog inputs that something is wired to; None for all."""
    unit: int | None = None
    """The address of a battery's first pack, where the site file gives one."""
    packs: int | None = None
    variants: tuple[str, ...] = ()
    """The variant and the exceptions that the site file names."""
    ac_input: bool = False
    """A machine feeds the inverter's AC input."""
    alone: bool = False
    """No other source stands beside the inverter on the bus."""
    droop_setpoint: bool | None = None
    """What the site file says of the device's power setpoint."""
    factors: tuple[tuple[str, float], ...] = ()
    """The site file's corrections, by signal."""

    @property
    def slow_s(self) -> float:
        return max(SLOW_POLL_S, self.poll_s)

    def lifetime_s(self, period_s: float) -> float:
        return max(MIN_LIFETIME_S, MISSED_POLLS * period_s)

    def roles_in(self, layout: DeviceMap) -> tuple[str, ...]:
        return layout.roles if self.roles is None else self.roles

    def signals(self, layout: DeviceMap) -> dict[str, Signal]:
        signals = {
            k: s for k, s in self._in_use(layout.signals, layout).items() if self.alone or not s.if_alone
        }
        # A charger's idea of the battery's charge and current is partial, but its probe is as good as any.
        if signals and PROBE in layout.signals:
            signals[PROBE] = layout.signals[PROBE]
        for key, factor in self.factors:
            if key in signals:
                signals[key] = signals[key].model_copy(update={"scale": signals[key].scale * factor})
        return signals

    def controls(self, layout: DeviceMap) -> dict[str, Control]:
        return self._in_use(layout.controls, layout)

    def spare_points(self, layout: DeviceMap) -> set[str]:
        """Points that need not be read often: those of unwired channels and of unused controls."""

        def points_of(controls: Mapping[str, Control]) -> set[str]:
            names = {control.point for control in controls.values()}
            rules = [write for name in names if (write := layout.points[name].write)]
            return names.union(*({*write.before, *write.after} for write in rules))

        channels = {name: s for name, s in layout.signals.items() if role_of(name) in ("relay", "analog")}
        unwired = {signal.point for name, signal in channels.items() if not self._wired(name)}
        measured = {signal.point for signal in self.signals(layout).values()}
        return (unwired | points_of(layout.controls)) - points_of(self.controls(layout)) - measured

    def wired_part(self, layout: DeviceMap) -> DeviceMap:
        """The layout without the channels that nothing is wired to. With none wired, the first stays."""
        entries: dict[str, Signal | Control] = {**layout.signals, **layout.controls}
        kept = {entry.point for name, entry in entries.items() if self._wired(name)}
        unwired = {entry.point for entry in entries.values()} - (kept or set(list(layout.points)[:1]))
        points = {name: point for name, point in layout.points.items() if name not in unwired}
        return merged(layout.model_copy(update={"points": points}))

    def _in_use(self, entries: Mapping[str, T], layout: DeviceMap) -> dict[str, T]:
        roles = self.roles_in(layout)
        return {
            name: entry for name, entry in entries.items() if role_of(name) in roles and self._wired(name)
        }

    def _wired(self, name: str) -> bool:
        role = role_of(name)
        if role not in ("relay", "analog"):
            return self.ac_input or not name.startswith("inverter.input_")
        wired = self.analogs if role == "analog" else self.contacts if ".input_" in name else self.channels
        return wired is None or channel_of(name) in wired


def channel_of(relay_signal_or_control: str) -> int:
    return int(relay_signal_or_control.rpartition("_")[2])
