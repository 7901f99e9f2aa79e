"""The plant as its devices see it: true quantities to measure, and actuators to move."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

TurbinePhase = Literal["stopped", "starting", "online", "tripped"]
InverterPhase = Literal["stopped", "online", "tripped"]
GensetPhase = Literal["stopped", "cranking", "warming", "online", "cooling", "tripped"]
ViolationKind = Literal[
    "two-sources-closed",
    "no-break",
    "water-hammer",
    "gate-both-ways",
    "gate-motor-overheated",
    "turbine-unloaded",
    "battery-overcharged",
]


class Violation(NamedTuple):
    at_s: float
    kind: ViolationKind
    source: str


@dataclass(slots=True)
class PlantState:
    """Updated in place as the plant advances."""

    frequency_hz: float = 0.0
    measured_frequency_hz: float = 0.0
    """What an instrument shows: 0.2 s old and rounded to 0.01 Hz. Devices report this one."""
    voltage_v: float = 0.0
    load_kw: float = 0.0
    load_energy_kwh: float = 0.0
    feeders_closed: dict[str, bool] = field(default_factory=dict)
    feeder_kw: dict[str, float] = field(default_factory=dict)

    turbine_phase: TurbinePhase = "stopped"
    turbine_trip: str = ""
    """Why it tripped. `setup.TRIP_CAUSES` has the words, for each kind of machine."""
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
    inverter_trip: str = ""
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

    meter_shows: tuple[float, float] | None = None
    """The frequency and load on a meter that is late or wrong. None for one as good as the rest."""
    meters_need_supply: bool = False
    """An AC meter is silent while it has no voltage to measure."""
    grid_kw: float = 0.0
    """Drawn from an outside grid."""
    phase_shares: tuple[float, ...] = (1 / 3, 1 / 3, 1 / 3)
    """Of `load_kw`."""
    phase_voltages_pu: tuple[float, ...] = (1.0, 1.0, 1.0)
    """Against `voltage_v`, which is their mean."""
    stuck_feeders: dict[str, bool] = field(default_factory=dict)
    """Contactors that do not move, and whether each is being told to close."""
    broken_loops: dict[str, bool] = field(default_factory=dict)
    """By their keys in `[io]`."""

    machines: dict[str, "PlantState"] = field(default_factory=dict)
    """Where there are several turbines, gensets or inverters, each keeps its own `FIELDS` in one of these."""
    turbine_connected: bool = True
    turbine_apart: bool = False
    """It is not on the AC bus, so it has a frequency and a voltage of its own."""
    turbine_voltage_pu: float = 1.0
    """Of a turbine on the battery, against the battery's."""
    gate_moves_in_hour: int = 0
    water_m3: float = 0.0
    ballast_energy_kwh: float = 0.0
    genset_cranks: int = 0
    fuel_l: float = 0.0
    genset_called: bool = False
    """Its remote start is on."""
    genset_connected: bool = True
    genset_apart: bool = False
    genset_speed_pu: float = 1.0
    """While it runs."""

    input_connected: bool = False
    input_kw: float = 0.0
    input_limit_kw: float = 0.0
    input_frequency_hz: float = 0.0
    input_voltage_v: float = 0.0
    input_drops: int = 0
    """How often the inverter has let go of a source that was still running."""
    battery_connected: bool = True
    soc_error_pct: float = 0.0
    inaccuracy: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Of every power and current reading: its error as a share, its lag in seconds, and the share lost."""
    genset_trip: str = ""
    """Why the genset last tripped. It is kept until the next crank."""

    @property
    def shown_soc_pct(self) -> float:
        """What the battery's monitor believes."""
        return min(max(self.soc_pct + self.soc_error_pct, 0.0), 100.0)


class Fields(NamedTuple):
    """The part of `PlantState` that each machine of a kind has for itself."""

    leading: tuple[str, ...]
    """For several, the plant shows these of the busiest one. The first is its phase."""
    added: tuple[str, ...]


FIELDS = {
    "turbine": Fields(
        (
            "turbine_phase", "turbine_trip", "turbine_speed_pu", "gate_pct", "gate_setpoint_pct",
            "forebay_level_pct", "ballast_duty_pct", "turbine_connected", "turbine_apart",
            "turbine_voltage_pu", "gate_moves_in_hour",
        ),
        (
            "hydro_kw", "hydro_energy_kwh", "turbine_flow_m3s", "water_m3", "ballast_kw",
            "ballast_setpoint_kw", "ballast_energy_kwh",
        ),
    ),
    "genset": Fields(
        (
            "genset_phase", "genset_trip", "genset_auto", "fuel_pct", "genset_called", "genset_connected",
            "genset_apart", "genset_speed_pu",
        ),
        (
            "genset_kw", "genset_setpoint_kw", "genset_energy_kwh", "genset_run_s", "genset_starts",
            "genset_cranks", "fuel_l",
        ),
    ),
    "inverter": Fields(
        ("inverter_phase", "inverter_trip"), ("inverter_kw", "inverter_setpoint_kw", "inverter_energy_kwh")
    ),
}  # fmt: skip


class MachineView:
    """The plant's state, but with the fields of single machines in place of their kind's totals."""

    def __init__(self, state: PlantState, machines: Mapping[str, str]) -> None:
        """`machines` has a name for each role."""
        self._state = state
        self._owners = {
            name: state.machines[machine]
            for role, machine in machines.items()
            for names in FIELDS[role]
            for name in names
        }

    def __getattr__(self, name: str) -> Any:
        return getattr(self._owners.get(name, self._state), name)


class PlantPort(Protocol):
    @property
    def now_s(self) -> float: ...

    @property
    def state(self) -> PlantState: ...

    def actuate(self, control: str, value: float | None, source: str = "", after_s: float = 0) -> None:
        """Apply one of `signals.CONTROLS`, in its own unit, 50 ms and `after_s` from now.

        It goes to the machine called `source`, or else to all of its kind.
        None means that the device's watchdog ran out, and the hardware falls back on its own setting.
        """

    def switch(self, feeder: str, closed: bool) -> None:
        """Move a feeder's contactor, 50 ms from now."""
