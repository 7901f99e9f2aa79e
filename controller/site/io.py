"""Signals and controls that are wired to the channels of I/O modules, or worked out from other signals."""

from typing import Annotated, Any

from pydantic import Field

from controller.signals import RELAY_CHANNELS
from controller.site.base import Section

Channel = Annotated[int, Field(ge=1, le=RELAY_CHANNELS)]
WAYS = ("contact", "analog", "sum", "relay", "pulse")
_BELOW_SPAN, _ABOVE_SPAN = 0.025, 0.0625
"""On a 4-20 mA loop these are 3.6 and 21 mA, beyond which a transmitter or its wire is broken."""


class Wire(Section):
    """One signal or control. Give exactly one of `contact`, `analog`, `sum`, `relay` and `pulse`."""

    device: str | None = None
    """The I/O module, by its name under `[devices]`."""
    contact: Channel | None = None
    """The input that shows an on/off signal."""
    analog: Channel | None = None
    """The analog input that shows a measurement."""
    sum: tuple[str, ...] = Field(default=(), max_length=16)
    """Other signals to add up. A leading minus subtracts: `["turbine.power_w", "-meter.power_w"]`."""
    relay: Channel | None = None
    """The relay that stays on while an on/off control is on."""
    pulse: Channel | None = None
    """The relay that gets a pulse, timed by the module itself."""
    inverted: bool = False
    """The contact is open, or the relay is off, when the signal or control is on."""
    input: tuple[float, float] = (4, 20)
    """What the analog input reads at the two ends of `range`, in mA or V."""
    range: tuple[float, float] = (0, 100)
    """The measurement at those two ends, in the signal's unit."""
    above: float | None = None
    """Makes an on/off signal from `analog` or `sum`: it is on above this value."""
    pulse_s: float = Field(default=1, ge=0.1, le=60)
    """The length of a pulse that presses a button, such as a reset."""

    def measured(self, reading: float) -> float | None:
        """The measurement for what the analog input reads. None if the loop is broken or shorted."""
        low, high = sorted(self.input)
        if not low - _BELOW_SPAN * (high - low) <= reading <= high + _ABOVE_SPAN * (high - low):
            return None
        share = (reading - self.input[0]) / (self.input[1] - self.input[0])
        return self.range[0] + min(max(share, 0.0), 1.0) * (self.range[1] - self.range[0])


def nested(table: Any) -> Any:
    """`"genset.run" = {...}` means the same as `genset.run = {...}`."""
    if not isinstance(table, dict):
        return table
    owners = {key: value for key, value in table.items() if "." not in key}
    for key, value in table.items():
        owner, dot, name = key.rpartition(".")
        if dot and isinstance(known := owners.get(owner, {}), dict):
            owners[owner] = {**known, name: value}
    return owners
