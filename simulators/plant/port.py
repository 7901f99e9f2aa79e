"""The plant as its devices see it: true quantities to measure, and actuators to move."""

from dataclasses import dataclass, field
from typing import Literal, Protocol

TurbinePhase = Literal["stopped", "starting", "online", "tripped"]
InverterPhase = Literal["stopped", "online", "tripped"]
GensetPhase = Literal["stopped", "cranking", "warming", "online", "cooling", "tripped"]


@dataclass(slots=True)
class PlantState:
    """Updated in place as the plant advances."""

    frequency_hz: float = 0.0
    measured_frequency_hz: float = 0.0
    """What an instrument shows: 0.2 s old and rounded to 0.01 Hz. Devices report this one."""
    meter_shows: tuple[float, float] | None = None
    """The frequency and load on a meter that is late or wrong. None for one as good as the rest."""
    grid_kw: float = 0.0
    """Drawn from an outside grid."""
    voltage_v: float = 0.0
    load_kw: float = 0.0
    load_energy_kwh: float = 0.0
    feeders_closed: dict[str, bool] = field(default_factory=dict)
    feeder_kw: dict[str, float] = field(default_factory=dict)

    turbine_phase: TurbinePhase = "stopped"
    turbine_trip: Literal["", "overspeed", "underspeed", "low-water", "external"] = ""
    turbine_speed_pu: float = 0.0
    hydro_kw: float = 0.0
    hydro_energy_kwh: float = 0.0
    gate_pct: float = 0.0
    gate_setpoint_pct: float = 0.0
    turbine_flow_m3s: float = 0.0
    forebay_level_pct: float = 100.0

    ballast_kw: float = 0.0
    ballast_duty_pct: float = 0.0
    ballast_setpoint_kw: float = 0.0

    inverter_phase: InverterPhase = "stopped"
    inverter_trip: Literal["", "overload", "battery-low"] = ""
    inverter_kw: float = 0.0
    inverter_setpoint_kw: float = 0.0
    inverter_energy_kwh: float = 0.0

    soc_pct: float = 0.0
    battery_voltage_v: float = 0.0
    battery_current_a: float = 0.0
    """Positive while charging."""
    battery_temperature_c: float = 25.0
    battery_charge_limit_a: float = 0.0
    battery_discharge_limit_a: float = 0.0
    battery_charged_kwh: float = 0.0
    battery_discharged_kwh: float = 0.0

    pv_kw: float = 0.0
    """The whole array. Each of a site's PV devices carries an equal part."""
    pv_available_kw: float = 0.0
    pv_energy_kwh: float = 0.0
    wind_kw: float = 0.0
    wind_energy_kwh: float = 0.0
    air_temperature_c: float = 25.0

    genset_phase: GensetPhase = "stopped"
    genset_auto: bool = True
    genset_kw: float = 0.0
    genset_setpoint_kw: float = 0.0
    genset_energy_kwh: float = 0.0
    genset_run_s: float = 0.0
    genset_starts: int = 0
    fuel_pct: float = 100.0


class PlantPort(Protocol):
    @property
    def now_s(self) -> float: ...

    @property
    def state(self) -> PlantState: ...

    def actuate(self, control: str, value: float | None) -> None:
        """Apply one of `signals.CONTROLS`, in its own unit, 50 ms from now.

        None means that the device's watchdog ran out, and the hardware falls back on its own setting.
        """

    def switch(self, feeder: str, closed: bool) -> None:
        """Move a feeder's contactor, 50 ms from now."""
