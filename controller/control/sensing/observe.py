"""From a snapshot of devices to an observation of roles."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.sensing.frequency_source import FrequencyVote, vote_on_frequency
from controller.control.sensing.observation import Observation
from controller.site.schema import Site
from controller.snapshot import Reading, Snapshot

_SUMMED = frozenset(
    f"{role}.{quantity}"
    for role in ("meter", "turbine", "ballast", "inverter", "pv", "wind", "genset")
    for quantity in ("power_w", "setpoint_w", "load_w")
)
_ON_THE_BUS = {
    "meter.frequency_hz": None,
    "turbine.frequency_hz": "turbine.online",
    "inverter.frequency_hz": "inverter.online",
    "genset.frequency_hz": "genset.power_w",
}
"""Each frequency signal, and the signal that shows it to be the bus's."""
_NO_PROBE_C = 25.0
"""What a charger with no probe reports. Of several temperatures, the furthest from it is believed."""


class Wiring(NamedTuple):
    """Which devices take which controls. Worked out again only when that changes."""

    offered: tuple[frozenset[str] | None, ...] = ()
    takers: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    controls: frozenset[str] = frozenset()


def trace_wiring(previous: Wiring, snapshot: Snapshot) -> Wiring:
    offered = tuple(device.controls if device.online else None for device in snapshot.devices.values())
    if offered == previous.offered:
        return previous
    takers: dict[str, tuple[str, ...]] = {}
    for name, controls in zip(snapshot.devices, offered, strict=True):
        for control in controls or ():
            takers[control] = (*takers.get(control, ()), name)
    return Wiring(offered, takers, frozenset(takers))


def _gather(snapshot: Snapshot) -> tuple[dict[str, float], set[str], dict[str, Reading]]:
    """Powers are summed over devices. Of most else, the first device that knows it is believed."""
    values: dict[str, float] = {}
    gaps: set[str] = set()
    frequencies: dict[str, Reading] = {}
    for name, device in snapshot.devices.items():
        signals = device.signals
        for signal, reading in signals.items():
            value = reading[0]
            if value is None or isinstance(value, str):
                gaps.add(signal)
            elif signal in _SUMMED:
                values[signal] = values.get(signal, 0.0) + value
            elif signal == "battery.temperature_c":
                values[signal] = max(value, values.get(signal, value), key=lambda c: abs(c - _NO_PROBE_C))
            else:
                values.setdefault(signal, value)
                if signal in _ON_THE_BUS:
                    proof = signals.get(_ON_THE_BUS[signal] or "")
                    if proof is None or proof.value:
                        frequencies.setdefault(name, reading)
    return values, gaps, frequencies


def _only_the_genset_runs(site: Site, values: Mapping[str, float]) -> bool:
    return (
        bool(values.get("genset.running"))
        and (site.hydro is None or values.get("turbine.online") == 0)
        and (site.inverter is None or values.get("inverter.online") == 0)
    )


def _energised(site: Site, values: Mapping[str, float], vote: FrequencyVote) -> bool | None:
    genset_online = (
        None if "genset.running" not in values else values["genset.running"] and values.get("genset.power_w")
    )
    online = [
        state
        for equipment, state in (
            (site.hydro, values.get("turbine.online")),
            (site.inverter, values.get("inverter.online")),
            (site.genset, genset_online),
        )
        if equipment
    ]
    if any(online):
        return True
    if online and None not in online and not values.get("genset.running"):
        # Something that Mebrat does not know of may feed the bus. A black start would then cause a blackout.
        return vote.lively
    if vote.frequency_hz is not None:
        return True
    voltage_v = values.get("meter.voltage_v")
    return None if voltage_v is None else voltage_v > 0.2 * site.site.voltage_v


def _load_from_sources_kw(site: Site, seen: Observation) -> float | None:
    parts = [
        (site.hydro, seen.hydro_kw),
        (site.ballast, None if seen.ballast_kw is None else -seen.ballast_kw),
        (site.inverter, seen.inverter_kw),
        (site.genset, seen.genset_kw),
        (site.pv and site.pv.coupling == "ac", seen.pv_kw),
        (site.wind_turbine and site.wind_turbine.coupling == "ac", seen.wind_kw),
    ]
    present = [power_kw for equipment, power_kw in parts if equipment]
    known = [power_kw for power_kw in present if power_kw is not None]
    return max(0.0, sum(known)) if known and len(known) == len(present) else None


def observe(
    site: Site, snapshot: Snapshot, wiring: Wiring, vote: FrequencyVote, now_s: float
) -> tuple[Observation, FrequencyVote]:
    values, gaps, frequencies = _gather(snapshot)
    get = values.get

    def kw(signal: str) -> float | None:
        return values[signal] / 1000 if signal in values and signal not in gaps else None

    def flag(signal: str) -> bool | None:
        return bool(values[signal]) if signal in values else None

    only_genset = _only_the_genset_runs(site, values)
    if only_genset and not frequencies and "meter.frequency_hz" not in gaps:
        # With no meter, nothing shows its breaker until a feeder is closed, so its own word must do.
        frequencies = {
            name: reading
            for name, device in snapshot.devices.items()
            if (reading := device.signals.get("genset.frequency_hz"))
        }
    vote = vote_on_frequency(vote, frequencies, site.site.frequency_hz, site.control.period_s, now_s)
    energised = _energised(site, values, vote)
    if energised is False:
        vote = FrequencyVote(0.0, now_s, records=vote.records)
    closed: dict[str, bool | None] = {}
    for name, feeder in site.feeders.items():
        if feeder.relay is None:
            closed[name] = True
        else:
            board = snapshot.devices.get(feeder.relay)
            reading = board.signals.get(f"relay.closed_{feeder.channel}") if board else None
            closed[name] = None if reading is None or reading.value is None else bool(reading.value)

    # A meter that disagrees about frequency is not believed about power either.
    doubted = any("meter.power_w" in snapshot.devices[name].signals for name in vote.suspects)
    load_kw = None if doubted else kw("meter.power_w")
    pv_heard_kw = values["pv.power_w"] / 1000 if "pv.power_w" in values else None
    seen = Observation(
        frequency_hz=vote.frequency_hz,
        frequency_source=vote.source,
        frequency_taken_s=vote.taken_s,
        voltage_v=get("inverter.voltage_v") if doubted else get("meter.voltage_v", get("inverter.voltage_v")),
        energised=energised,
        load_kw=kw("inverter.load_w") if load_kw is None else load_kw,
        hydro_kw=kw("turbine.power_w"),
        gate_pct=get("turbine.gate_pct"),
        forebay_level_pct=get("turbine.forebay_level_pct"),
        turbine_online=flag("turbine.online"),
        turbine_tripped=flag("turbine.tripped"),
        ballast_kw=kw("ballast.power_w"),
        ballast_duty_pct=get("ballast.duty_pct"),
        ballast_setpoint_kw=kw("ballast.setpoint_w"),
        inverter_kw=kw("inverter.power_w"),
        inverter_setpoint_kw=kw("inverter.setpoint_w"),
        inverter_online=flag("inverter.online"),
        inverter_tripped=flag("inverter.tripped"),
        soc_pct=get("battery.soc_pct"),
        battery_voltage_v=get("battery.voltage_v"),
        battery_current_a=get("battery.current_a"),
        battery_temperature_c=get("battery.temperature_c"),
        charge_limit_a=get("battery.charge_limit_a"),
        discharge_limit_a=get("battery.discharge_limit_a"),
        pv_kw=kw("pv.power_w"),
        pv_heard_kw=pv_heard_kw,
        # With one charge controller silent, the others still show the least that the sun gives.
        pv_available_kw=pv_heard_kw,
        pv_limited=flag("pv.limited"),
        wind_kw=kw("wind.power_w"),
        genset_kw=kw("genset.power_w"),
        genset_running=flag("genset.running"),
        genset_alone=only_genset and energised is True,
        genset_auto=flag("genset.auto"),
        genset_tripped=flag("genset.tripped"),
        fuel_pct=get("genset.fuel_pct"),
        feeders_closed=closed,
        controls=wiring.controls,
    )
    if seen.load_kw is None:
        seen = seen._replace(load_kw=_load_from_sources_kw(site, seen), load_metered=False)
    return seen, vote
