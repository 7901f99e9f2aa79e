"""The look-ahead strategy's settings."""

from typing import Literal, Self

from pydantic import Field, model_validator

from controller.site.base import Positive, Section


class LookAhead(Section):
    fallback: Literal["load-following", "cycle-charging"] = "cycle-charging"
    """The strategy that runs the plant while there is no recent plan."""
    max_age_s: float = Field(default=3600, gt=0, le=86_400)
    """A plan older than this is no longer followed."""
    replan_s: float = Field(default=1800, ge=10)
    """The time between plans. A new plan is made sooner if the plant differs from the last one."""
    horizon_h: int = Field(default=36, ge=24, le=48)
    """How far each plan looks ahead."""
    time_limit_s: Positive = Field(default=10, le=300)
    """The solver stops after this long and gives the best plan that it has."""

    @model_validator(mode="after")
    def _plans_overlap(self) -> Self:
        if self.replan_s + self.time_limit_s > self.max_age_s:
            raise ValueError(
                "a plan would expire before the next is made. Raise max_age_s above replan_s + time_limit_s."
            )
        return self
