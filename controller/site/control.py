"""How the plant is run."""

from typing import Literal

from pydantic import Field

from controller.site.base import Fraction, Hours, NonNegative, Percent, Positive, Section
from controller.site.lookahead import LookAhead

Strategy = Literal["load-following", "cycle-charging", "look-ahead"]


class Reserve(Section):
    """The operating reserve: spare power that must be available, as shares of the present load and output."""

    load: Fraction = 0.10
    """The share of the load, for a sudden rise in load."""
    pv: Fraction = 0.25
    """The share of the PV output, for a cloud."""
    wind: Fraction = 0.50
    """The share of the wind output, for a fall in the wind."""


class GensetRules(Section):
    start_soc_pct: Percent | None = None
    """The genset starts at this charge. Default: 5 points above the battery's reserve."""
    stop_soc_pct: Percent = 80
    """The charge at which cycle charging ends."""
    start_delay_s: NonNegative = 20
    """How long a cause must last before a start. An urgent one waits 3 s at most."""
    stop_delay_s: NonNegative = 120
    """The genset stops when it has not been needed for this long."""
    crank_s: Positive = 20
    """How long one start attempt may take."""
    retry_pause_s: Positive = 15
    """The pause between start attempts."""
    max_attempts: int = Field(default=3, ge=1, le=10)
    """After this many failed starts it is locked out until a reset."""
    warm_up_s: NonNegative = 30
    """Time at a tenth of its rating before it takes load."""
    min_run_s: NonNegative = 1800
    """The shortest time that it runs after a start."""
    cool_down_s: NonNegative = 60
    """Time without load before it stops."""
    min_rest_s: NonNegative = 300
    """The shortest time from a stop to the next start."""
    quiet_hours: Hours | None = None
    """In these hours it runs only to keep critical feeders on."""
    low_fuel_pct: Percent = 10
    """At this fuel level it is stopped, so that no air enters its fuel line."""
    lost_data: Literal["start", "stop", "keep"] = "start"
    """What the genset does when the battery's state has been unknown for `lost_data_s`."""
    lost_data_s: Positive = 300
    """How long the battery's state may be unknown before `lost_data` applies."""


class FrequencyRules(Section):
    """Mebrat calculates the defaults from the plant's ratings, inertia and droops."""

    correction: float = Field(default=0.6, gt=0, le=1)
    """The share of the power imbalance that each cycle moves into the setpoints."""
    handover_s: Positive | None = None
    """The time constant for moving load to the gate. Default: 3 s plus four times `water_time_s`."""
    ballast_reserve_kw: NonNegative | None = None
    """The power kept in the ballast while water spills. Default: a quarter of its rating with a battery, and
    half without."""
    gate_kp: NonNegative | None = None
    """With no ballast or inverter: the gate loop's proportional gain, per unit."""
    gate_ki_per_s: NonNegative | None = None
    """The same loop's integral gain."""
    gate_kd_s: NonNegative | None = None
    """The same loop's derivative gain."""
    hold_s: NonNegative = 10
    """How long the setpoints are held when the frequency is unknown. After that, they expire."""
    reading_lag_s: float = Field(default=0, ge=0, le=10)
    """The delay of the frequency reading. Give it only for a single instrument that refreshes quickly, but
    with a delay."""


class SheddingRules(Section):
    trip_drop_hz: Positive = 2.5
    """If the frequency is this far below nominal, load is shed at once. The value is doubled while only the
    gate holds the frequency."""
    sag_drop_hz: Positive = 1.0
    """If the frequency is this far below nominal for `sag_s`, load is shed."""
    sag_s: Positive = 8
    """How long the frequency may stay more than `sag_drop_hz` below nominal."""
    sag_voltage_pct: float = Field(default=15, ge=10, le=70)
    """If the voltage of any phase is this far below nominal for 3 s, load is shed."""
    restore_interval_s: Positive = 10
    """The time between switching on one feeder and the next."""
    min_off_s: NonNegative = 120
    """The shortest time that a shed feeder stays off. It doubles, up to half an hour, each time the feeder is
    shed again soon after its return."""
    restore_margin_pct: Percent = 5
    """How far above its reserve the battery must be before it supplies shed feeders again."""
    pickup_ratio: float = Field(default=1.6, ge=1)
    """The assumed cold-load pick-up: a feeder's load just after it is switched on, as a multiple of its
    normal load."""
    turn_s: Positive = 1800
    """How long a feeder stays off while another of the same priority is on."""


class BlackStartRules(Section):
    automatic: bool = True
    """If false, each black start waits for an operator to resume it."""
    max_attempts: int = Field(default=3, ge=1, le=10)
    """The most attempts in a row."""
    retry_s: Positive = 1800
    """The wait after that many failures."""
    turbine_resets_per_day: int = Field(default=3, ge=0, le=24)
    """How often Mebrat may clear a turbine trip by itself."""


class Control(Section):
    enabled: bool = False
    """Until this is true, Mebrat only monitors."""
    period_s: float = Field(default=0.5, ge=0.1, le=2)
    """The frequency loop's period. Use 0.25 where the gate alone holds frequency."""
    strategy: Strategy = "load-following"
    """How the genset and the battery are dispatched."""
    reserve: Reserve = Reserve()
    frequency: FrequencyRules = FrequencyRules()
    shedding: SheddingRules = SheddingRules()
    genset: GensetRules = GensetRules()
    black_start: BlackStartRules = BlackStartRules()
    look_ahead: LookAhead = LookAhead()
    cross_check: Literal["act", "warn"] = "act"
    """By default, a reading or a figure that fails a cross-check is not used. With "warn", it only raises the
    alarm."""
    check_typical_day: bool = True
    """Raise the alarm if a meter that nothing else confirms is 3 times above or below `[demand]`."""
