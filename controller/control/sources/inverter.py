"""A battery inverter."""

from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sensing.readings import Signals
from controller.control.sources.common import Belief, Fields, Inferred, Kind, state_of
from controller.site.plant import Inverter
from controller.site.schema import Site
from controller.site.sources import Source


def _read(site: Site, source: Source, own: Signals, plant: Signals) -> Fields:
    return {
        "inverter_kw": own.kw("inverter.power_w"),
        "inverter_setpoint_kw": own.kw("inverter.setpoint_w"),
        "inverter_online": own.flag("inverter.online"),
        "inverter_tripped": own.flag("inverter.tripped"),
        "input_kw": own.kw("inverter.input_power_w"),
        "input_connected": own.flag("inverter.input_connected"),
        "input_frequency_hz": own.values.get("inverter.input_frequency_hz"),
    }


def _report(source: Source, seen: Observation, belief: Belief, inferred: Inferred | None) -> SourceReport:
    inverter, online = source.equipment, seen.inverter_online
    assert isinstance(inverter, Inverter)
    state = state_of(online, seen.inverter_tripped and not online)
    most_kw = inverter.rated_kw if state in (SourceState.RUNNING, SourceState.UNKNOWN) else 0.0
    # One that is seen to give or take power is there, whatever its data cable does.
    given_kw = inferred.kw if seen.inverter_kw is None and inferred else seen.inverter_kw
    least_kw = (
        most_kw if online or seen.inverter_kw is not None or abs(given_kw or 0.0) > 0.05 * most_kw else 0.0
    )
    return SourceReport(
        source.name,
        source.role,
        source.connection,
        inverter.rated_kw,
        state,
        seen.inverter_kw,
        least_kw,
        most_kw,
        inverter.rated_kw,
        inverter.overload_ratio * most_kw,
        most_kw > 0,
        forms_grid=True,
        stores=True,
        startable="inverter.run" in seen.controls,
    )


INVERTER = Kind(_read, _report, "inverter_kw", "inverter_online")
