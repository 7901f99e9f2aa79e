"""What an operator can ask of the controller."""

from enum import StrEnum
from typing import NamedTuple


class Action(StrEnum):
    MONITOR = "monitor"
    """Write nothing; setpoints lapse."""
    AUTOMATIC = "automatic"
    """Take control, and end every override."""
    STOP = "stop"
    """Open the feeders and stop the sources. Latched until a reset."""
    RESET = "reset"
    """Clear the latched stop, the genset's lock-out and a failed black start, and reset trips."""
    FEEDER_ON = "feeder-on"
    FEEDER_OFF = "feeder-off"
    FEEDER_AUTO = "feeder-auto"
    GENSET_START = "genset-start"
    GENSET_STOP = "genset-stop"
    GENSET_AUTO = "genset-auto"
    HOLD_BLACK_START = "hold-black-start"
    RESUME_BLACK_START = "resume-black-start"
    LOCK = "lock"
    """Stop one machine or open one feeder, and keep it so until a person lifts the lock."""
    UNLOCK = "unlock"
    HOLD_RESTART = "hold-restart"
    """Make a machine whose trip would pass wait for a reset."""
    RELEASE_FEEDER = "release-feeder"
    """Let a feeder that waits for a person after a blackout come back."""


PROTECTIVE: tuple[Action, ...] = (Action.STOP, Action.LOCK, Action.HOLD_RESTART)
"""The orders that keep people safe. They wait neither behind a flood of other commands nor for the card."""
MAX_OVERRIDE_S = 24 * 3600.0


class Order(NamedTuple):
    action: Action
    feeder: str = ""
    duration_s: float = 3600.0
    """How long a feeder or genset override lasts."""
    source: str = ""
    """The machine that a lock or a hold is for."""
    name: str = ""
    """Whose lock it is."""
    note: str = ""
