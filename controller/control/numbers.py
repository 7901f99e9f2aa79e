"""Small arithmetic that the loops share."""

from typing import NamedTuple

_STALL_S = 4.0


def clamp(value: float, low: float, high: float) -> float:
    """The nearest value within the limits."""
    return low if value < low else high if value > high else value


def smooth(previous: float, sample: float, dt_s: float, time_constant_s: float) -> float:
    """One step of a first-order low-pass filter, stable for a step of any length."""
    return previous + (sample - previous) * dt_s / (dt_s + time_constant_s)


def held_for_s(previous_s: float, condition: bool, dt_s: float) -> float:
    """How long a condition has been true without a break."""
    return previous_s + dt_s if condition else 0.0


class Stall(NamedTuple):
    """An actuator whose output stays put although its setpoint asks for more."""

    output_kw: float = 0.0
    for_s: float = 0.0

    def watch(self, behind: bool, output_kw: float, tolerance_kw: float, dt_s: float) -> "Stall":
        """Count how long an output has stayed still while it is behind its setpoint."""
        if behind and abs(output_kw - self.output_kw) <= tolerance_kw:
            return Stall(self.output_kw, self.for_s + dt_s)
        return Stall(output_kw)

    @property
    def stalled(self) -> bool:
        """Whether the output has stopped following its setpoint."""
        return self.for_s >= _STALL_S
