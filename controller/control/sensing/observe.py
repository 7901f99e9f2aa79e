"""From a snapshot of devices to an observation of roles."""

from collections.abc import Mapping, Sequence
from typing import Any

from controller.control.layout import Layout, layout_of
from controller.control.sensing.frequency_source import FrequencyVote, vote_on_frequency
from controller.control.sensing.liveness import Former, formers, is_energised
from controller.control.sensing.observation import FIELDS, Observation, SourceReport
from controller.control.sensing.readings import Signals
from controller.control.sensing.unseen_genset import unseen_genset
from controller.control.sensing.wired_io import feeders_closed, feeders_unseen, read_wires
from controller.control.sensing.wiring import Wiring
from controller.control.sources.common import Fields
from controller.control.sources.kinds import KINDS
from controller.control.sources.reports import NO_BELIEFS, Beliefs, on_the_bus
from controller.control.sources.turbine import governs_itself
from controller.signals import PHASES
from controller.site.plant import Pv
from controller.site.schema import Site
from controller.site.sources import Source
from controller.snapshot import Reading, Snapshot

_UNDESCRIBED = Pv(rated_kw=1, coupling="ac")
"""A device is shown even if the site file has no section for its equipment."""
_PHASES_W = tuple(f"meter.power_l{n}_w" for n in PHASES)
_PHASES_V = tuple(f"meter.voltage_l{n}_v" for n in PHASES)
_FIELDS_OF = {
    "turbine": ("hydro_kw", "hydro_available_kw", "gate_pct", "turbine_online"),
    "genset": ("genset_kw", "genset_running", "genset_alone"),
    "inverter": ("inverter_kw", "inverter_setpoint_kw", "inverter_online"),
}
"""What the frequency loop reads of each kind."""


def _total(field: str, values: Sequence[Any], ratings_kw: Sequence[float]) -> Any:
    """One figure for several machines of a kind."""
    known = [value for value in values if value is not None]
    if not known:
        return None
    whole = len(known) == len(values)
    if field.endswith("_kw"):
        return sum(known) if whole else None
    if field == "gate_pct":
        weighted = (value * kw for value, kw in zip(values, ratings_kw, strict=True))
        return sum(weighted) / sum(ratings_kw) if whole else None
    if field.endswith(("_pct", "_hz", "_auto")):
        return min(known)
    return any(known) or (False if whole else None)


def _placed(fields: Fields, extra: Mapping[str, Any] | None = None) -> Fields:
    """As arguments for an `Observation`: the readings that it has no field for are added to `extra`."""
    if FIELDS.issuperset(fields):
        return fields
    added = {name: value for name, value in fields.items() if name not in FIELDS}
    return {name: fields[name] for name in fields if name in FIELDS} | {"extra": {**(extra or {}), **added}}


def _read_sources(
    layout: Layout, plant: Signals, machines: Mapping[str, Signals], wiring: Wiring, beliefs: Beliefs
) -> dict[str, Fields]:
    site, fields = layout.site, {}
    for name, source in layout.sources.items():
        kind = KINDS[source.role]
        fields[name] = own = kind.read(site, source, machines.get(name, plant), plant)
        if name in layout.turbines:
            controls = wiring.controls_of.get(name, wiring.controls)
            own["turbine_governed"] = governs_itself(site, layout.turbines[name], controls)
        # The genset's sequence must not take a belief for its panel's word.
        silent = source.role != "genset" and kind.on_field and own[kind.on_field] is None
        if silent and name in beliefs and beliefs[name].off:
            own[kind.on_field] = False
    return fields


def _bus_frequencies(
    layout: Layout, snapshot: Snapshot, plant: Signals, fields: Mapping[str, Fields], alone: Sequence[str]
) -> dict[str, Reading]:
    """The readings of the instruments that are on the AC bus now."""
    found = {}
    for device, (signal, reading) in plant.frequencies.items():
        role = signal.partition(".")[0]
        for name in layout.names.get(role, ()):
            if layout.speaks_for(device, name):
                kind, own, connection = KINDS[role], fields[name], layout.sources[name].connection
                joined = connection == "parallel" or (
                    connection == "changeover" and own[kind.connected_field]
                )
                if not joined or (role == "turbine" and own[kind.on_field] is False):
                    break
        else:
            found[device] = reading
    if alone and not found and "meter.frequency_hz" not in plant.gaps:
        # With no meter, nothing shows its breaker until a feeder is closed, so its own word must do.
        for device, state in snapshot.devices.items():
            reading_hz = state.signals.get("genset.frequency_hz")
            if reading_hz and any(layout.speaks_for(device, name) for name in alone):
                found[device] = reading_hz
    return found


def _lone_gensets(sources: Mapping[str, Former]) -> list[str]:
    if any(former.feeds is not False for former in sources.values() if former.role != "genset"):
        return []
    return [name for name, former in sources.items() if former.runs and former.feeds is not False]


def _load_from_sources_kw(layout: Layout, seen: Observation) -> float | None:
    parts = [seen.input_kw] if layout.on_input else []
    for name, source in layout.sources.items():
        own = seen.of(name)
        if on_the_bus(source, own):
            parts.append(own.field(KINDS[source.role].power_field))
            if layout.site.ballast and (name,) == layout.names["turbine"][:1]:
                parts.append(None if seen.ballast_kw is None else -seen.ballast_kw)
    known = [power_kw for power_kw in parts if power_kw is not None]
    return max(0.0, sum(known)) if known and len(known) == len(parts) else None


def _phases(plant: Signals, signals: Sequence[str], scale: float) -> tuple[float, ...]:
    values = plant.values
    if signals[-1] not in values or not plant.gaps.isdisjoint(signals):
        return ()
    return tuple([values.get(signal, 0.0) * scale for signal in signals])


def _holds_the_meter(devices: Sequence[str], snapshot: Snapshot) -> bool:
    return any("meter.power_w" in snapshot.devices[name].signals for name in devices)


def _whole_plant(layout: Layout, snapshot: Snapshot, plant: Signals, vote: FrequencyVote) -> Fields:
    get, kw = plant.values.get, plant.kw
    # A meter that disagrees about frequency is not believed about power either.
    doubted = vote.suspects and _holds_the_meter(vote.suspects, snapshot)
    load_kw, ballast_kw = None if doubted else kw("meter.power_w"), kw("ballast.power_w")
    return {
        "frequency_hz": vote.frequency_hz,
        "frequency_source": vote.source,
        "frequency_taken_s": vote.taken_s,
        "frequency_lag_s": max(vote.lag_s, layout.site.control.frequency.reading_lag_s),
        "frequency_noise_hz": vote.noise_hz,
        "voltage_v": get("inverter.voltage_v")
        if doubted
        else get("meter.voltage_v", get("inverter.voltage_v")),
        "load_kw": kw("inverter.load_w") if load_kw is None else load_kw,
        "phases_kw": () if doubted else _phases(plant, _PHASES_W, 0.001),
        "phases_v": () if doubted else _phases(plant, _PHASES_V, 1.0),
        "ballast_kw": ballast_kw and max(ballast_kw, 0.0),
        "ballast_duty_pct": get("ballast.duty_pct"),
        "ballast_setpoint_kw": kw("ballast.setpoint_w"),
        "soc_pct": get("battery.soc_pct"),
        "battery_voltage_v": get("battery.voltage_v"),
        "battery_current_a": get("battery.current_a"),
        "battery_temperature_c": get("battery.temperature_c"),
        "charge_limit_a": get("battery.charge_limit_a") if get("battery.may_charge", 1) else 0.0,
        "discharge_limit_a": get("battery.discharge_limit_a") if get("battery.may_discharge", 1) else 0.0,
        "feeders_closed": (closed := feeders_closed(layout, snapshot)),
        "feeders_unseen": feeders_unseen(layout.site, snapshot, closed),
    }


def observe(
    site: Site,
    snapshot: Snapshot,
    wiring: Wiring,
    vote: FrequencyVote,
    now_s: float,
    beliefs: Beliefs = NO_BELIEFS,
    reports: tuple[SourceReport, ...] = (),
) -> tuple[Observation, FrequencyVote]:
    """The plant as its devices show it now, and the vote on which frequency to believe."""
    layout, devices = wiring.layout or layout_of(site), snapshot.devices.items()
    plant = Signals(devices)
    machines = {
        name: Signals(entry for entry in devices if layout.speaks_for(entry[0], name))
        for names in layout.several.values()
        for name in names
    }
    broken_loops = read_wires(layout, snapshot, plant, machines) if layout.wires else ()
    fields = _read_sources(layout, plant, machines, wiring, beliefs)

    sources = formers(layout, fields, wiring.controls)
    if site.genset and (unseen := unseen_genset(layout, sources, fields, plant, beliefs)):
        fields[unseen] |= {"genset_running": True, "genset_kw": None, "genset_tripped": False}
        sources = {n: f._replace(feeds=True, runs=True) if n == unseen else f for n, f in sources.items()}
    alone = _lone_gensets(sources) if site.genset else []
    frequencies = _bus_frequencies(layout, snapshot, plant, fields, alone)
    vote = vote_on_frequency(vote, frequencies, site.site.frequency_hz, site.control.period_s, now_s)
    energised = is_energised(layout, sources, plant, vote)
    if energised is False:
        vote = FrequencyVote(0.0, now_s, records=vote.records)
    for name in layout.names["genset"]:
        fields[name]["genset_alone"] = energised is True and name in alone
    if energised and len(sources) == 1 and "turbine" in sources and "turbine.online" not in plant.gaps:
        fields["turbine"]["turbine_online"] = fields["turbine"]["turbine_online"] is not False

    totals = _whole_plant(layout, snapshot, plant, vote)
    for role, names in layout.names.items():
        if len(names) == 1:
            totals.update(fields[names[0]])
        elif names:
            ratings_kw = [layout.sources[name].equipment.rated_kw for name in names]
            for field in fields[names[0]]:
                totals[field] = _total(field, [fields[name][field] for name in names], ratings_kw)
        elif (
            f"{role}.power_w" in plant.values
            or f"{role}.online" in plant.values
            or f"{role}.running" in plant.values
        ):
            totals.update(KINDS[role].read(site, Source(role, role, _UNDESCRIBED), plant, plant))
    if layout.others:
        on_bus = (name for name in layout.others if name not in layout.on_battery)
        totals["others_kw"] = tuple(totals[KINDS[name].power_field] for name in on_bus)
    totals.update(energised=energised, controls=wiring.controls, sources=reports, broken_loops=broken_loops)
    seen = Observation(**_placed(totals))
    if machines:
        views = {
            name: seen._replace(
                controls=wiring.controls_of.get(name, seen.controls), **_placed(fields[name], seen.extra)
            )
            for name in machines
        }
        seen = seen._replace(machines=views)
    if seen.load_kw is None:
        seen = seen._replace(load_kw=_load_from_sources_kw(layout, seen), load_metered=False)
    elif vote.behind and _holds_the_meter(vote.behind, snapshot):
        # The meter still shows the time before a disturbance.
        fresher_kw = _load_from_sources_kw(layout, seen)
        seen = seen if fresher_kw is None else seen._replace(load_kw=fresher_kw)
    return seen, vote


def only_the_bus(layout: Layout, seen: Observation) -> tuple[Site, Observation, tuple[str, ...]]:
    """What the frequency loop works on: the machines on the AC bus now, each kind as one, and their names."""
    if not (layout.several or layout.off_the_bus):
        return layout.site, seen, tuple(layout.sources)
    present: list[str] = []
    changes: Fields = {}
    for role, wanted in _FIELDS_OF.items():
        views = {name: seen.of(name) for name in layout.names[role]}
        names = [name for name, own in views.items() if on_the_bus(layout.sources[name], own)]
        names = [name for name in names if views[name].field(KINDS[role].on_field)] or names[:1]
        ratings_kw = [layout.sources[name].equipment.rated_kw for name in names]
        for field in wanted:
            changes[field] = _total(field, [getattr(views[name], field) for name in names], ratings_kw)
        present += names
    if changes["turbine_online"] is None and layout.off_the_bus:
        changes["ballast_kw"] = None
    return layout.with_only(tuple(present)), seen._replace(**changes), tuple(present)
