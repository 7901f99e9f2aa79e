"""How the plant is run."""

from typing import Literal

from pydantic import Field

from controller.site.base import Fraction, Hours, NonNegative, Percent, Positive, Section
from controller.site.lookahead import LookAhead

Strategy = Literal["load-following", "cycle-charging", "look-ahead"]


class Reserve(Section):
    """Spare capacity kept running, as shares of the present load and output."""

    load: Fraction = 0.10
    pv: Fraction = 0.25
    wind: Fraction = 0.50


class GensetRules(Section):
    start_soc_pct: Percent | None = None
    """Default: 5 above the battery's reserve."""
    stop_soc_pct: Percent = 80
    """Where cycle charging ends."""
    start_delay_s: NonNegative = 20
    stop_delay_s: NonNegative = 120
    crank_s: Positive = 20
    """How long one start attempt may take."""
    retry_pause_s: Positive = 15
    max_attempts: int = Field(default=3, ge=1, le=10)
    warm_up_s: NonNegative = 30
    min_run_s: NonNegative = 1800
    cool_down_s: NonNegative = 60
    min_rest_s: NonNegative = 300
    quiet_hours: Hours | None = None
    """In these hours it runs only to keep critical feeders on."""
    low_fuel_pct: Percent = 10
    lost_data: Literal["start", "stop", "keep"] = "start"
    """What the genset does once the battery's state has been unknown for `lost_data_s`."""
    lost_data_s: Positive = 300


class Control(Section):
    enabled: bool = False
    """Until this is true, Mebrat only monitors."""
    period_s: float = Field(default=0.5, ge=0.1, le=2)
    strategy: Strategy = "load-following"
    reserve: Reserve = Reserve()
    genset: GensetRules = GensetRules()
    look_ahead: LookAhead = LookAhead()
