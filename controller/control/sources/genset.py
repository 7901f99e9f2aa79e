"""A genset: behind a panel that reports, or behind two wires and seen only by the voltage that it makes."""

from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sensing.readings import Signals
from controller.control.sources.common import (
    IDLE_RATIO,
    Belief,
    Fields,
    Inferred,
    Kind,
    at_the_input,
    excited,
    joined,
    state_of,
)
from controller.models.fuel import usable_kw
from controller.site.plant import Genset
from controller.site.schema import Site
from controller.site.sources import Source


def _read(site: Site, source: Source, own: Signals, plant: Signals) -> Fields:
    power_kw, running = own.kw("genset.power_w"), own.flag("genset.running")
    connected, get = own.flag("genset.connected"), own.values.get
    if running is None and "genset.running" not in own.gaps:
        running = excited(site, get("genset.voltage_v"), get("genset.frequency_hz"))
    if source.connection == "inverter-input":
        seen_running, connected = at_the_input(site, plant)
        running = seen_running if running is None else running
        power_kw = plant.kw("inverter.input_power_w") if power_kw is None else power_kw
    if running is None and "genset.running" not in own.gaps:
        # With nothing else to go by, it is taken to do what its start relay says.
        running = own.flag("genset.run")
    return {
        "genset_kw": power_kw,
        "genset_running": running,
        "genset_auto": own.flag("genset.auto"),
        "genset_tripped": own.flag("genset.tripped"),
        "fuel_pct": get("genset.fuel_pct"),
        "genset_connected": connected,
    }


def _report(source: Source, seen: Observation, belief: Belief, inferred: Inferred | None) -> SourceReport:
    genset, power_kw, connected = source.equipment, seen.genset_kw, seen.genset_connected
    assert isinstance(genset, Genset)
    state, could_kw = state_of(seen.genset_running, seen.genset_tripped), usable_kw(genset)
    given_kw = inferred.kw if power_kw is None and inferred else power_kw
    supplying = joined(source, connected, seen) and state in (SourceState.RUNNING, SourceState.UNKNOWN)
    if supplying and source.connection == "parallel" and connected is None and given_kw is not None:
        # Nothing shows its breaker: it has joined once it gives power, or alone keeps the bus alive.
        noise_kw = (IDLE_RATIO if power_kw is not None else 10 * IDLE_RATIO) * genset.rated_kw
        supplying = seen.genset_alone or given_kw > noise_kw
    elif state is SourceState.UNKNOWN and belief.off:
        supplying = False
    most_kw = could_kw if supplying else 0.0
    least_kw = most_kw if state is SourceState.RUNNING else min(given_kw or 0.0, most_kw)
    return SourceReport(
        source.name,
        source.role,
        source.connection,
        genset.rated_kw,
        state,
        power_kw,
        least_kw,
        most_kw,
        could_kw,
        most_kw,
        supplying,
        forms_grid=source.connection != "inverter-input",
        startable="genset.run" in seen.controls and seen.genset_auto is not False,
    )


GENSET = Kind(_read, _report, "genset_kw", "genset_running", "genset_connected")
