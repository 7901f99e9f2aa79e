"""The feeders: who is fed, in what order of priority, and through which relay."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from controller.signals import RELAY_CHANNELS
from controller.site.base import Hours, NonNegative, Positive, Section

CRITICAL_PRIORITY = 1


class Motor(Section):
    """A large machine with working hours, such as a mill. It is part of the demand profile."""

    power_kw: Positive
    """Its power after it has started."""
    hours: Hours
    """Its working hours, from and to."""


class Deferrable(Section):
    """A pump that may run at any time within its hours. It is added to the demand profile."""

    power_kw: Positive
    """Its power while it runs."""
    daily_kwh: Positive
    """The energy that it needs each day."""
    hours: Hours = (0, 24)
    """The hours in which it may run, from and to."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = tuple(range(1, 13))
    """The months in which it is needed."""
    store_kwh: NonNegative = 0
    """The size of its tank: how much energy it may use in advance, above its daily need."""


class Feeder(Section):
    also_called: ClassVar = {"label": ("name", "title"), "channel": ("coil", "output")}

    label: str = Field(default="", max_length=80)
    """The name that operators see. Default: the feeder's key."""
    priority: int = Field(ge=CRITICAL_PRIORITY, le=9)
    """1 is critical, and may use the battery's reserve. The highest number is shed first."""
    share: NonNegative = 0
    """Its weight when the demand, without the motors, is divided among the feeders."""
    motor: Motor | None = None
    deferrable: Deferrable | None = None
    relay: str | None = None
    """The relay board that switches it. With none, the feeder is always on."""
    channel: int | None = Field(default=None, ge=1, le=RELAY_CHANNELS)
    """Its channel on that board."""
    lost_load_cost_per_kwh: Positive | None = None
    """The cost to the village of one unserved kWh. The default depends on the priority."""
    normally_closed: bool = False
    """The feeder is on while its relay is off, so it stays on if the board loses power."""
    feedback: int | None = Field(default=None, ge=1, le=RELAY_CHANNELS)
    """The board's input that is wired to the auxiliary contact of the feeder's contactor."""
    phase: Literal[1, 2, 3] | None = None
    """The phase that feeds it. Default: all phases equally."""
    wait_for_person: bool = False
    """After a blackout, it stays off until a person releases it. Use this for a motor that would start by
    itself."""

    @model_validator(mode="after")
    def _can_wait(self) -> Self:
        if self.wait_for_person and self.relay is None:
            raise ValueError("wait_for_person needs a relay. Give the feeder one, or remove the key")
        return self

    @property
    def critical(self) -> bool:
        return self.priority == CRITICAL_PRIORITY
