"""The signals of a group of devices, gathered into one table."""

from collections.abc import Iterable

from controller.signals import PHASES
from controller.site.sources import KINDS
from controller.snapshot import DeviceState, Reading

_SUMMED = frozenset(
    f"{role}.{quantity}"
    for role in ("meter", "ballast", *KINDS)
    for quantity in ("power_w", "setpoint_w", "load_w", "input_power_w", *(f"power_l{n}_w" for n in PHASES))
)
_ON_THE_BUS = {
    "meter.frequency_hz": "",
    "turbine.frequency_hz": "turbine.online",
    "inverter.frequency_hz": "inverter.online",
    "genset.frequency_hz": "genset.power_w",
}
"""Each frequency signal, and the signal that shows it to be the bus's."""
_NO_PROBE_C = 25.0
"""What a charger with no probe reports. Of several temperatures, the furthest from it is believed."""
_SPECIAL = _SUMMED.union(_ON_THE_BUS, ["battery.temperature_c"])


class Signals:
    """Powers are summed over devices. Of most else, the first device that knows it is believed."""

    __slots__ = ("frequencies", "gaps", "values")

    def __init__(self, devices: Iterable[tuple[str, DeviceState]] = ()) -> None:
        self.values: dict[str, float] = {}
        self.gaps: set[str] = set()
        """Signals that some device should give, and does not now."""
        self.frequencies: dict[str, tuple[str, Reading]] = {}
        """By device: its frequency signal, unless it says that it is off the bus."""
        values = self.values
        for name, device in devices:
            signals = device.signals
            for signal, reading in signals.items():
                value = reading[0]
                if value is None or isinstance(value, str):
                    self.gaps.add(signal)
                elif signal not in _SPECIAL:
                    if signal not in values:
                        values[signal] = value
                elif signal in _SUMMED:
                    values[signal] = values.get(signal, 0.0) + value
                elif signal in _ON_THE_BUS:
                    values.setdefault(signal, value)
                    proof = signals.get(_ON_THE_BUS[signal])
                    if proof is None or proof.value:
                        self.frequencies.setdefault(name, (signal, reading))
                elif abs(value - _NO_PROBE_C) >= abs(values.get(signal, value) - _NO_PROBE_C):
                    values[signal] = value

    def whole(self, signal: str) -> float | None:
        """None if any device that should give it does not."""
        return None if signal in self.gaps else self.values.get(signal)

    def kw(self, signal: str) -> float | None:
        """A signal in watts, as kW. None if any device that should give it does not."""
        value = self.values.get(signal)
        return None if value is None or signal in self.gaps else value / 1000

    def flag(self, signal: str) -> bool | None:
        """An on/off signal. None if it is unknown."""
        value = self.values.get(signal)
        return None if value is None else bool(value)

    def offers(self, signal: str) -> bool:
        """Whether the plant has such a signal, even if it is missing now."""
        return signal in self.values or signal in self.gaps

    def put(self, signal: str, value: float | None) -> None:
        """Replace what the devices gave."""
        if value is None:
            self.values.pop(signal, None)
            self.gaps.add(signal)
        else:
            self.values[signal] = value
            self.gaps.discard(signal)
