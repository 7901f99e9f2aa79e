"""A contradiction, its likeliest cause, and what would put it right."""

from typing import Literal, NamedTuple

Cause = Literal["reversed", "ratio", "unexplained", "rating", "frequency", "capacity", "voltage", "channel"]


class Discrepancy(NamedTuple):
    cause: Cause
    text: str
    devices: tuple[str, ...] = ()
    signal: str = ""
    """What those devices read wrongly, if it is a reading that is in doubt."""
    place: tuple[str, ...] = ()
    """Otherwise the key of the site file that is in doubt."""
    value: float | None = None
    """The factor that would correct the reading, or what the key should be. None if that is not known."""

    @property
    def subject(self) -> tuple[str, ...]:
        """What it is about, whatever its words."""
        return self.place or (self.signal, *self.devices)
