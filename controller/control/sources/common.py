"""What the kinds of source share."""

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sensing.readings import Signals
from controller.site.schema import Site
from controller.site.sources import Source

Fields = dict[str, Any]
"""Readings by name. `Observation.field` gives each one back, so a new kind can choose any new names."""
IDLE_RATIO = 0.01
"""Under this share of its rating, a machine counts as giving nothing."""


class Belief(NamedTuple):
    """What is remembered of a source, for when its own readings do not tell."""

    ceiling_kw: float = inf
    """The most that it is thought to give."""
    off: bool = False
    """It was last known to be off, or was silent while the bus was dead."""
    short_for_s: float = 0.0
    called_for_s: float = 0.0
    """For how long its start signal has been on."""


class Inferred(NamedTuple):
    """A silent source's power, worked out from the load and the other sources."""

    kw: float
    exact: bool
    """False if an unmeasured ballast may burn more of its power."""


class Kind(NamedTuple):
    read: Callable[[Site, Source, Signals, Signals], Fields]
    """Its fields of the observation, from its own signals and the whole plant's."""
    report: Callable[[Source, Observation, Belief, Inferred | None], SourceReport]
    power_field: str
    on_field: str = ""
    """The field that says whether it runs, if it can form the grid."""
    connected_field: str = ""


def state_of(running: bool | None, tripped: bool | None = None) -> SourceState:
    """A source's state from its two flags, either of which may be unknown."""
    if running is None and not tripped:
        return SourceState.UNKNOWN
    return SourceState.RUNNING if running else SourceState.TRIPPED if tripped else SourceState.STOPPED


def excited(site: Site, voltage_v: float | None, frequency_hz: float | None) -> bool | None:
    """Whether a generator makes voltage near its speed. None if nothing shows it."""
    if voltage_v is not None and voltage_v < 0.5 * site.site.voltage_v:
        return False
    if frequency_hz is not None:
        return frequency_hz > 0.5 * site.site.frequency_hz
    return None if voltage_v is None else True


def at_the_input(site: Site, plant: Signals) -> tuple[bool | None, bool | None]:
    """Whether the source on the inverter's AC input runs, and whether the inverter accepts it."""
    get, accepted = plant.values.get, plant.flag("inverter.input_connected")
    if accepted is None and (input_w := get("inverter.input_power_w")) is not None and site.inverter:
        accepted = input_w > 1000 * IDLE_RATIO * site.inverter.rated_kw or None
    running = accepted or excited(site, get("inverter.input_voltage_v"), get("inverter.input_frequency_hz"))
    return running, accepted


def joined(source: Source, connected: bool | None, seen: Observation) -> bool:
    """Whether a running machine's power has a way to the feeders."""
    if source.connection == "changeover":
        return seen.changing_to == source.name if seen.changing_to else bool(connected)
    return connected is not False
