"""What the controller is doing and why, for operators and telemetry."""

from collections.abc import Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import NamedTuple

from controller.control.plan import Plan
from controller.control.sensing.observation import SourceReport


class Mode(StrEnum):
    MONITOR = "monitor"
    AUTOMATIC = "automatic"
    MANUAL = "manual"
    """Automatic, but for one or more overrides that will expire."""
    STOPPED = "stopped"


class Finding(StrEnum):
    """Trouble that only the control core can see. Alarms are raised from these."""

    BALLAST_FAILED = "ballast-failed"
    GENSET_NO_START = "genset-no-start"
    GENSET_NO_STOP = "genset-no-stop"
    GENSET_BY_HAND = "genset-by-hand"
    GENSET_NOT_IN_AUTO = "genset-not-in-auto"
    GENSET_LOW_FUEL = "genset-low-fuel"
    FREQUENCY_LOST = "frequency-lost"
    FREQUENCY_SOURCE_SUSPECT = "frequency-source-suspect"
    FREQUENCY_OSCILLATING = "frequency-oscillating"
    BALLAST_IGNORES_SETPOINT = "ballast-ignores-setpoint"
    OUTSIDE_GRID = "outside-grid"
    BATTERY_DATA_LOST = "battery-data-lost"
    LOW_RIVER = "low-river"
    BLACK_START_FAILED = "black-start-failed"
    NO_FRESH_PLAN = "no-fresh-plan"
    GENSET_NOT_SUPPLYING = "genset-not-supplying"
    FEEDER_FAULT = "feeder-fault"
    PHASES_UNBALANCED = "phases-unbalanced"
    CHARGE_READING_WRONG = "charge-reading-wrong"
    BATTERY_DISCONNECTED = "battery-disconnected"
    OPEN_VALVE = "open-valve"
    CLOSE_VALVE = "close-valve"
    GATE_STUCK = "gate-stuck"
    SENSOR_BROKEN = "sensor-broken"
    CHANGEOVER_STUCK = "changeover-stuck"
    READINGS_DISAGREE = "readings-disagree"
    OTHER_WRITER = "other-writer"


class FeederStatus(NamedTuple):
    on: bool
    reason: str
    demand_kw: float
    """An estimate of what it draws, or would draw if it were on."""
    shed: bool = False
    """Off for want of power, unlike a pump at rest or a feeder that an operator opened."""
    not_before_s: float = 0.0
    """Seconds until it may be tried again, if it is off."""


class Halt(NamedTuple):
    """A machine that its protection has stopped."""

    source: str
    role: str
    cause: str
    """passes, or why it waits: unknown, fault, repeated or held."""
    needs_person: bool
    restart_in_s: float | None = None
    """The soonest that Mebrat starts it by itself, if that is known."""


class LockStatus(NamedTuple):
    source: str
    feeder: str
    name: str
    note: str
    local_s: float
    live: bool | None
    """The machine still runs, or the feeder is still closed."""


class Decision(NamedTuple):
    """A change of course. `number` counts up, so a listener can tell which ones it has seen."""

    number: int
    subject: str
    reason: str


class ControlStatus(NamedTuple):
    mode: Mode = Mode.MONITOR
    strategy: str = ""
    """The one in force, which is a rule while look-ahead has no fresh plan."""
    grid_former: str = ""
    """turbine, genset, inverter, or empty on a dead bus."""
    reasons: Mapping[str, str] = MappingProxyType({})
    """The standing reason for each subject: frequency, battery, turbine, genset, pv, black-start."""
    decisions: tuple[Decision, ...] = ()
    """The latest few, oldest first."""
    findings: Mapping[Finding, str] = MappingProxyType({})
    feeders: Mapping[str, FeederStatus] = MappingProxyType({})
    genset_phase: str = ""
    black_start_phase: str = ""
    """Empty unless a black start is under way."""
    black_start_held: bool = False
    overrides_s: Mapping[str, float] = MappingProxyType({})
    """Seconds left of each override, by "genset" or "feeder:<name>"."""
    soc_pct: float | None = None
    soc_estimated: bool = False
    hydro_available_kw: float | None = None
    """What the river would give with the gate opened as far as it allows."""
    pv_available_kw: float | None = None
    spilled_kw: float = 0.0
    """Burnt in the ballast or curtailed from PV."""
    plan: Plan | None = None
    sources: tuple[SourceReport, ...] = ()
    halts: tuple[Halt, ...] = ()
    locks: tuple[LockStatus, ...] = ()
    waiting_feeders: frozenset[str] = frozenset()
