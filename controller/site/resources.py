"""Sun, river, wind and demand."""

from typing import Annotated

from pydantic import Field

from controller.site.base import Fraction, Monthly, NonNegative, Positive, Section


class Sun(Section):
    sunshine_h: Monthly | None = None
    radiation_kwh_m2_day: Monthly | None = None


class River(Section):
    flow_m3s: Monthly | None = None
    residual_flow_m3s: NonNegative = 0
    """What must stay in the river bed."""


class Wind(Section):
    speed_ms: Monthly | None = None


class Demand(Section):
    profile_kw: Annotated[tuple[NonNegative, ...], Field(min_length=24, max_length=24)] | None = None
    daily_kwh: Positive | None = None
    """Scales the profile."""
    daily_noise: Fraction = 0
    hourly_noise: Fraction = 0
