"""What each disturbance does to the plant, and which ones a site cannot have."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from controller.errors import InputError
from controller.validation import suggestion
from simulators.plant.layout import Layout
from simulators.plant.machines import pick
from simulators.plant.setup import NEEDS, TRIP_CAUSES, Disturbance
from simulators.plant.weather import Ramp

if TYPE_CHECKING:
    from simulators.plant.plant import Plant

_ROLES = {"hydro": "turbine", "ballast": "turbine", "genset": "genset", "inverter": "inverter"}
_WHOLE_SITE = ("river", "blocked-intake")


def sources_for(layout: Layout, kind: str) -> list[str]:
    """The machines that a disturbance can strike one at a time."""
    machines = layout.machines.values()
    if kind == "contactor-stuck":
        return [machine.name for machine in machines if machine.connection == "changeover"]
    if kind in ("valve", "gate-stall"):
        gates = ("motor",) if kind == "gate-stall" else ("hand", "motor")
        return [turbine.name for turbine in layout.named("turbine") if layout.gate(turbine) in gates]
    if kind == "broken-loop":
        return list(layout.machines)
    role = None if kind in _WHOLE_SITE else _ROLES.get(NEEDS.get(kind, ""))
    return [machine.name for machine in machines if machine.role == role]


def loops(layout: Layout, source: str = "") -> list[str]:
    """The keys of `[io]` that are analog inputs."""
    role = f"{layout.machines[source].role}." if source else ""
    return [
        entry
        for entry, key, machine, wire in layout.wires()
        if wire.analog and key.startswith(role) and (not source or machine in ("", source))
    ]


def mistake(layout: Layout, event: Disturbance) -> tuple[str, str] | None:
    """The key at fault and what is wrong with it, if the event cannot happen at this site."""
    site, kind, sources = layout.site, event.kind, sources_for(layout, event.kind)
    if absent := lacking(layout, kind):
        return "kind", f"this site has no {absent}. Remove the event, or choose another site."
    if event.source and event.source not in sources:
        cure = suggestion(event.source, sources) if sources else "Remove it."
        return "source", f"no such source for this event. {cure}"
    if event.cause and event.cause not in (causes := TRIP_CAUSES.get(kind, {})):
        return "cause", f"no such cause. {suggestion(event.cause, causes) if causes else 'Remove it.'}"
    motors = [name for name, feeder in site.feeders.items() if feeder.motor]
    if kind.startswith("motor-") and event.feeder not in motors:
        cure = suggestion(event.feeder, motors) if motors else "Give a feeder a motor in the site file."
        return "feeder", f"not a feeder with a motor. {cure}"
    if kind == "contactor-stuck" and not (event.source or event.feeder):
        return "source", "missing. Name a source behind the changeover, or give a feeder."
    if (kind.startswith("feeder-") or (kind == "contactor-stuck" and event.feeder)) and (
        event.feeder not in site.feeders
    ):
        return "feeder", f"no such feeder. {suggestion(event.feeder, site.feeders)}"
    if kind == "broken-loop" and event.signal and event.signal not in (known := loops(layout, event.source)):
        return "signal", f"not an analog input. {suggestion(event.signal, known)}"
    return None


def lacking(layout: Layout, kind: str) -> str | None:
    """What the site would need for a disturbance of this kind."""
    site = layout.site
    if kind in NEEDS and getattr(site, NEEDS[kind]) is None:
        return f"[{NEEDS[kind]}]"
    if kind in ("valve", "gate-stall") and not sources_for(layout, kind):
        return "gate motor" if kind == "gate-stall" else "valve that a person turns"
    if kind == "input-refused" and not layout.has_input:
        return "source on the inverter's input"
    if kind == "broken-loop" and not loops(layout):
        return "analog input under [io]"
    if kind == "bms-open" and site.battery and site.battery.chemistry != "lithium":
        return "lithium battery"
    return None


def strike(plant: "Plant", event: Disturbance) -> None:
    if found := mistake(plant.machines.layout, event):
        name = f'"{getattr(event, found[0])}": ' if found[0] != "kind" else ""
        raise InputError(f"{event.kind}: {name}{found[1]}")
    if (condition := _condition(plant, event)) is not None:
        condition(True)
        if event.value:
            plant.later(event.value, partial(_end, plant, condition))
    elif NEEDS.get(event.kind) in ("hydro", "ballast"):
        _strike_turbines(plant, event)
    elif NEEDS.get(event.kind) == "genset":
        _strike_gensets(plant, event)
    else:
        _strike_the_rest(plant, event)


def _end(plant: "Plant", condition: Callable[[bool], None]) -> None:
    condition(False)
    plant.draw_load()


def _condition(plant: "Plant", event: Disturbance) -> Callable[[bool], None] | None:
    """For a fault that lasts `value` seconds, or for good: what begins and ends it."""
    machines, source = plant.machines, event.source

    def short(on: bool) -> None:
        plant.shorted = plant.shorted - {event.feeder} | ({event.feeder} if on else set())

    def stall(on: bool) -> None:
        for turbine in pick(machines.turbines, source):
            if turbine.drive:
                turbine.drive.step(plant.now_s)
                turbine.drive.stalled = on

    def stick(on: bool) -> None:
        if event.feeder:
            plant.contactors.stick_feeder(event.feeder, on)
        for generator in pick(machines.generators, source) if source else ():
            plant.contactors.stick_source(generator, on, plant.now_s)

    def refuse(on: bool) -> None:
        if machines.ac_input:
            machines.ac_input.refusing = on

    def open_breaker(on: bool) -> None:
        for engine in pick(machines.engines, source):
            engine.breaker_open = on

    def open_battery(on: bool) -> None:
        plant.state.battery_connected = not on

    def break_loops(on: bool) -> None:
        chosen = [event.signal] if event.signal else loops(machines.layout, source)
        plant.state.broken_loops.update(dict.fromkeys(chosen, on))

    conditions: dict[str, Callable[[bool], None]] = {
        "gate-stall": stall,
        "contactor-stuck": stick,
        "input-refused": refuse,
        "genset-breaker-open": open_breaker,
        "bms-open": open_battery,
        "broken-loop": break_loops,
        "feeder-short": short,
    }
    return conditions.get(event.kind)


def cause_of(trip: Disturbance) -> str:
    """With none given, it is one that passes."""
    return trip.cause or next(iter(TRIP_CAUSES[trip.kind]))


def _strike_turbines(plant: "Plant", event: Disturbance) -> None:
    kind, value = event.kind, event.value
    if kind == "river":
        plant.fixed[kind] = Ramp(plant.river_m3s, value, plant.now_s, event.over_s)
    for turbine in pick(plant.machines.turbines, event.source):
        if kind == "turbine-trip":
            turbine.trip(cause_of(event), locked_s=value)
        elif kind == "turbine-hand-start":
            turbine.start_by_hand(plant.river_m3s)
        elif kind == "valve" and not turbine.has_servo:
            turbine.turn_valve(value, event.over_s)
        elif kind == "blocked-intake":
            turbine.blocked_share = min(value, 1.0)
        elif kind == "ballast-loss" and turbine.load_controller:
            turbine.load_controller.health = max(0.0, 1 - value)


def _strike_gensets(plant: "Plant", event: Disturbance) -> None:
    kind, value = event.kind, event.value
    for engine in pick(plant.machines.engines, event.source):
        if kind == "crank-failures":
            engine.crank_failures = round(value)
        elif kind == "fuel":
            engine.state.fuel_pct, engine.deliveries = min(value, 100.0), False
        elif kind == "genset-trip":
            engine.trip(value, cause_of(event))
        else:
            engine.state.genset_auto, engine.hand_start = (
                kind == "genset-to-auto",
                kind == "genset-hand-start",
            )


def _strike_the_rest(plant: "Plant", event: Disturbance) -> None:
    state, village, kind, value, now_s = plant.state, plant.village, event.kind, event.value, plant.now_s
    if kind == "load":
        village.fixed = Ramp(village.base_kw, value, now_s, event.over_s)
        village.update(plant.hour, now_s)
    elif kind == "feeder-overload":
        village.overload(event.feeder, value, now_s, event.over_s)
    elif kind in ("motor-start", "motor-stop"):
        village.switch_motor(event.feeder, kind == "motor-start", now_s)
    elif kind in ("pv", "wind"):
        present_kw = state.pv_available_kw if kind == "pv" else plant.wind_available_kw
        plant.fixed[kind] = Ramp(present_kw, value, now_s, event.over_s)
    elif kind == "dirty-panels":
        plant.pv_clean_share = max(0.0, 1 - value)
    elif kind == "outside-grid":
        plant.grid_mean_hz = plant.bus.grid_hz = value
    elif kind == "soc-error":
        state.soc_error_pct = value
    elif kind == "flat-battery" and plant.bank:
        state.soc_pct = plant.bank.cut_off_pct
    else:
        for inverter in pick(plant.machines.inverters, event.source):
            inverter.trip(value, cause_of(event)) if kind == "inverter-trip" else inverter.restart()
