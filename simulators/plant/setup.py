"""How a simulation starts, and what can be done to it. Scenario files are made of these."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from controller.site.base import NonNegative, Percent, Positive, Section


class Start(Section):
    """Anything left out comes from the village's year. The plant starts steady at nominal frequency."""

    load_kw: NonNegative | None = None
    """A fixed load without noise, split among the feeders by their shares. Motors stay off."""
    ballast_kw: NonNegative | None = None
    soc_pct: Percent = 70
    battery_temperature_c: float | None = None
    pv_kw: NonNegative | None = None
    wind_kw: NonNegative | None = None
    river_m3s: NonNegative | None = None
    fuel_pct: Percent = 90
    turbine_running: bool = True
    dead_bus: bool = False
    gate_pct: Percent | None = None
    """Where the gate stands. Default: for a hand valve or a gate motor, at what the river allows."""


class Mismatch(Section):
    """How the real plant differs from its site file. The first six are factors."""

    inertia: Positive = 1
    water_time: Positive = 1
    delay: Positive = 1
    ballast_droop: Positive = 1
    inverter_droop: Positive = 1
    genset_droop: Positive = 1
    inverter_delay_s: float = Field(default=0, ge=0, le=30)
    """From a new setpoint until the inverter begins to obey it. Its droop is still prompt."""
    inverter_ramp_pct_per_s: Positive | None = None
    """How fast it then moves, against its rating."""
    meter_refresh_s: float = Field(default=0, ge=0, le=30)
    """The meter holds its frequency and power for this long."""
    meter_lag_s: float = Field(default=0, ge=0, le=30)
    """How much older they are than other instruments' readings, when it refreshes them."""
    meter_offset_hz: float = Field(default=0, ge=-5, le=5)
    """The meter reads this much higher than the other instruments."""
    frequency_noise_hz: float = Field(default=0, ge=0, le=1)
    """The standard deviation of every frequency reading."""
    gate_backlash_pct: float = Field(default=0, ge=0, le=20)
    """Travel that is lost at each reversal. The position sensor is on the drive, and does not show it."""
    load_controller_hz: float | None = Field(default=None, ge=40, le=70)
    """The load controller holds this frequency by itself, and ignores its setpoint."""
    governor_droop_pct: float = Field(default=0, ge=0, le=10)
    """The fall in frequency, from shut to open, of a turbine with its own speed governor."""
    meters_need_supply: bool | None = None
    """AC meters are silent without voltage. Default: where the site file names a layout, a gate or `[io]`."""
    inverter_restarts: bool | None = None
    """A tripped inverter starts again by itself. The default is the same."""
    power_error_pct: float = Field(default=0, ge=0, le=20)
    """Each instrument reads power and current this much too high, or this much too low."""
    power_lag_s: float = Field(default=0, ge=0, le=30)
    """Those readings are this old on some instruments, and half as old on the others."""
    unmetered_loss_pct: float = Field(default=0, ge=0, le=30)
    """Lost between the sources and the load's meter, and between each charger and the battery."""
    miswired: tuple[str, ...] = Field(default=(), max_length=16)
    """An installer's mistakes, such as "meter-reversed" or "meter-ratio=4"."""

    @property
    def late_inverter(self) -> bool:
        return bool(self.inverter_delay_s or self.inverter_ramp_pct_per_s)

    @property
    def poor_instruments(self) -> bool:
        return any((self.meter_refresh_s, self.meter_lag_s, self.meter_offset_hz, self.frequency_noise_hz))


DisturbanceKind = Literal[
    "load",
    "pv",
    "wind",
    "river",
    "motor-start",
    "motor-stop",
    "turbine-trip",
    "inverter-trip",
    "ballast-loss",
    "dirty-panels",
    "blocked-intake",
    "crank-failures",
    "genset-hand-start",
    "genset-hand-stop",
    "genset-to-auto",
    "fuel",
    "outside-grid",
    "valve",
    "turbine-hand-start",
    "gate-stall",
    "broken-loop",
    "input-refused",
    "contactor-stuck",
    "feeder-overload",
    "feeder-short",
    "genset-trip",
    "genset-breaker-open",
    "inverter-hand-start",
    "soc-error",
    "bms-open",
    "flat-battery",
]

NEEDS: dict[str, str] = {
    "pv": "pv",
    "dirty-panels": "pv",
    "wind": "wind_turbine",
    **dict.fromkeys(("inverter-trip", "inverter-hand-start", "input-refused"), "inverter"),
    **dict.fromkeys(("soc-error", "bms-open", "flat-battery"), "battery"),
    **dict.fromkeys(("valve", "turbine-hand-start", "gate-stall"), "hydro"),
    **dict.fromkeys(("genset-trip", "genset-breaker-open"), "genset"),
    "ballast-loss": "ballast",
    **dict.fromkeys(("river", "turbine-trip", "blocked-intake"), "hydro"),
    **dict.fromkeys(
        ("crank-failures", "genset-hand-start", "genset-hand-stop", "genset-to-auto", "fuel"), "genset"
    ),
}
"""The section of the site file without which a disturbance has nothing to act on."""


TRIP_CAUSES: dict[str, dict[str, bool]] = {
    "turbine-trip": {
        **dict.fromkeys(("overspeed", "underspeed", "low-water", "over-current"), True),
        **dict.fromkeys(("hot-bearing", "external"), False),
    },
    "inverter-trip": {"overload": True, "ground-fault": False},
    "genset-trip": {"overload": True, "low-oil": False, "emergency-stop": False},
}
"""The causes of each trip, and whether each passes by itself. The first is the default."""


class Disturbance(Section):
    kind: DisturbanceKind
    value: float = 0
    """kW for load, pv and wind; m³/s for river; the share lost for ballast-loss, dirty-panels and
    blocked-intake; a count for crank-failures; % for fuel; seconds until a trip can be cleared;
    Hz for outside-grid, where 0 takes it away again. docs/scenarios.md has the rest."""
    over_s: NonNegative = 0
    feeder: str = Field(default="", max_length=64)
    source: str = Field(default="", max_length=64)
    """The one machine that it strikes. Default: all of its kind."""
    signal: str = Field(default="", max_length=128)
    """For broken-loop, its key in `[io]`. Default: every analog input."""
    cause: str = Field(default="", max_length=64)
    """For a trip, one of `TRIP_CAUSES`."""

    @field_validator("value")
    @classmethod
    def _has_a_sign(cls, value: float, info: ValidationInfo) -> float:
        return check_sign(info.data.get("kind"), value)


def check_sign(kind: str | None, value: float) -> float:
    """Raises ValueError for a negative value, unless the event is an error of reading."""
    if value < 0 and kind != "soc-error":
        raise ValueError(f"{value:g} is negative. Give 0 or more")
    return value
