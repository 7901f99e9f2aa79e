"""Small arithmetic that the loops share."""


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def smooth(previous: float, sample: float, dt_s: float, time_constant_s: float) -> float:
    """One step of a first-order low-pass filter, stable for a step of any length."""
    return previous + (sample - previous) * dt_s / (dt_s + time_constant_s)


def held_for_s(previous_s: float, condition: bool, dt_s: float) -> float:
    """How long a condition has been true without a break."""
    return previous_s + dt_s if condition else 0.0
