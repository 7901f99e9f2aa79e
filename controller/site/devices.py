"""The buses and the devices on them."""

from typing import Literal

from pydantic import Field

from controller.signals import Role
from controller.site.base import NonNegative, Positive, Section


class Bus(Section):
    kind: Literal["rtu", "tcp", "rtu-over-tcp", "serial"]
    """The kind "serial" is a plain protocol such as VE.Direct, with one device on the port."""
    port: str | None = None
    """The serial port, best by its name under /dev/serial/by-id."""
    address: str | None = None
    """HOST:PORT of a TCP device or gateway."""
    baud: int = Field(default=9600, ge=300, le=1_000_000)
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    gap_s: NonNegative = 0
    """Silence before each request, for devices that need it."""
    echo: bool = False
    """The adapter hands back what it sends."""


class Device(Section):
    profile: str
    """A bundled profile's name, or the path of a profile file beside the site file."""
    bus: str
    unit: int = Field(default=1, ge=0, le=255)
    roles: tuple[Role, ...] | None = None
    """What it is to this plant. Default: the profile's usual roles."""
    poll_s: Positive | None = None
    """The period of its ordinary polls. What the frequency loop needs is read every cycle."""
    timeout_s: Positive | None = None
