"""The plant in terms of roles: what the decisions look at."""

from collections.abc import Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import Any, NamedTuple

from controller.records import wide
from controller.site.plant import Connection


class SourceState(StrEnum):
    RUNNING = "running"
    STOPPED = "stopped"
    TRIPPED = "tripped"
    UNKNOWN = "unknown"


class SourceReport(NamedTuple):
    """What every source says of itself. Balance, shedding and black start read only this."""

    name: str
    role: str
    connection: Connection
    rated_kw: float
    state: SourceState
    power_kw: float | None
    """As measured."""
    least_kw: float = 0.0
    """The power that it can be counted on for now. An inverter's is before the battery's limits."""
    most_kw: float = 0.0
    """Above `least_kw` where the source is silent, and so may or may not be there."""
    could_kw: float = 0.0
    """What it could carry once it is started and connected."""
    surge_kw: float = 0.0
    """What it can give for the seconds in which a motor starts."""
    supplying: bool = False
    """Its power can reach the feeders, as far as is known."""
    forms_grid: bool = False
    renewable: bool = False
    stores: bool = False
    """It draws on the battery."""
    startable: bool = False
    """Mebrat can start it."""
    barred: bool = False
    """It is locked for work, or waits for a person after a trip."""


@wide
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

    sources: tuple[SourceReport, ...] = ()
    """Renewed about once a second."""
    machines: Mapping[str, "Observation"] = MappingProxyType({})
    """Where there are several of a kind, the fields above are totals, and this is the plant as it would
    look with each one alone. Use `of`."""
    turbine_governed: bool = False
    """Its own governor holds the speed, so its output shows the load and not what it could give."""
    turbine_connected: bool | None = None
    genset_connected: bool | None = None
    """Its breaker or contactor is closed, or the inverter accepts it."""
    changing_to: str = ""
    """The source that the changeover is about to connect."""
    input_kw: float | None = None
    """Taken from the inverter's AC input."""
    input_connected: bool | None = None
    input_frequency_hz: float | None = None
    phases_kw: tuple[float, ...] = ()
    phases_v: tuple[float, ...] = ()
    """Of phases 1 to 3, where a meter gives all three."""
    pv_usual_kw: float | None = None
    """What the site file expects of PV at this time."""
    ballast_working_share: float = 1.0
    frequency_lag_s: float = 0.0
    frequency_noise_hz: float = 0.0
    broken_loops: tuple[str, ...] = ()
    """The signals whose analog inputs read outside their range."""
    extra: Mapping[str, Any] = MappingProxyType({})
    """The readings of the kinds of source that have no fields above. Use `field`."""
    others_kw: tuple[float | None, ...] = ()
    """The power of each of those sources that is on the AC bus."""
    feeders_unseen: frozenset[str] = frozenset()
    """Their relays can be switched, but do not show their position."""

    @property
    def battery_kw(self) -> float | None:
        """At its terminals, as measured. Positive while charging."""
        if self.battery_current_a is None or self.battery_voltage_v is None:
            return None
        return self.battery_current_a * self.battery_voltage_v / 1000

    def field(self, name: str) -> Any:
        """A reading by the name that its kind of source gave it. None if there is no such reading."""
        return getattr(self, name) if name in FIELDS else self.extra.get(name)

    def of(self, source: str) -> "Observation":
        """The plant with the readings of this one source in the fields of its kind."""
        return self.machines.get(source, self)


FIELDS = frozenset(Observation._fields)
