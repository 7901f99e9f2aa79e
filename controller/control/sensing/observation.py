"""The plant in terms of roles: what the decisions look at."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple


class Observation(NamedTuple):
    """None means unknown, or absent from this site. Load and ballast count what they draw."""

    frequency_hz: float | None = None
    """0 on a dead bus."""
    frequency_source: str = ""
    frequency_taken_s: float = 0.0
    voltage_v: float | None = None
    energised: bool | None = None
    load_kw: float | None = None
    """All closed feeders, pumps included."""
    load_metered: bool = True
    """False if the load is the sum of the sources, for want of a meter."""

    hydro_kw: float | None = None
    hydro_available_kw: float | None = None
    """What the turbine could give now. Estimated, since no device measures the river."""
    gate_pct: float | None = None
    forebay_level_pct: float | None = None
    turbine_online: bool | None = None
    turbine_tripped: bool | None = None

    ballast_kw: float | None = None
    ballast_duty_pct: float | None = None
    ballast_setpoint_kw: float | None = None

    inverter_kw: float | None = None
    """Positive into the AC bus."""
    inverter_setpoint_kw: float | None = None
    inverter_online: bool | None = None
    inverter_tripped: bool | None = None

    soc_pct: float | None = None
    """As a device reports it. `ControlStatus.soc_pct` is the figure that control acts on."""
    battery_voltage_v: float | None = None
    battery_current_a: float | None = None
    """Positive while charging."""
    battery_temperature_c: float | None = None
    charge_limit_a: float | None = None
    discharge_limit_a: float | None = None

    pv_kw: float | None = None
    pv_heard_kw: float | None = None
    """Of those PV devices that answer. `pv_kw` is None unless all do."""
    pv_available_kw: float | None = None
    """What the array could give now. Estimated while it is curtailed."""
    pv_limited: bool | None = None
    wind_kw: float | None = None

    genset_kw: float | None = None
    genset_running: bool | None = None
    genset_alone: bool = False
    """It is what keeps the bus alive. With every feeder open it gives no power to show that."""
    genset_auto: bool | None = None
    genset_tripped: bool | None = None
    fuel_pct: float | None = None

    feeders_closed: Mapping[str, bool | None] = MappingProxyType({})
    controls: frozenset[str] = frozenset()
    """The names in `signals.CONTROLS` that some device answering now will take."""
