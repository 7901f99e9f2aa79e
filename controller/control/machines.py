"""Each turbine and each inverter, watched and supervised on its own."""

from math import inf
from typing import Any

from controller.control import runaway
from controller.control.layout import by_name, first_and_others
from controller.control.numbers import clamp
from controller.control.sensing.observation import Observation
from controller.control.sensing.river import River, watch_river
from controller.control.sensing.valve_advice import ValveAdvice, advise_on_valve
from controller.control.sequences.gate_motor import GateDrive, step_gate_motor
from controller.control.sequences.inverter import UNSUPERVISED, InverterState, supervise_inverter
from controller.control.sequences.turbine import TurbineState, supervise_turbine
from controller.control.state import State
from controller.models.dispatch_rules import MOTOR_INRUSH_RATIO
from controller.models.hydro import linear_output_kw
from controller.site.plant import Hydro

_MOTOR_GATE_RESERVE_RATIO = 0.25


def rivers(state: State) -> dict[str, River]:
    """The estimate of each turbine's water, by the turbine's name."""
    return by_name(state.layout.names["turbine"], state.river, state.other_rivers, River())


def turbines(state: State) -> dict[str, TurbineState]:
    """The state of each turbine's sequence, by name."""
    return by_name(state.layout.names["turbine"], state.turbine, state.other_turbines, TurbineState())


def inverters(state: State) -> dict[str, InverterState]:
    """The state of each inverter's sequence, by name."""
    return by_name(state.layout.names["inverter"], state.inverter, state.other_inverters, InverterState())


def kept(
    rivers: dict[str, River] | None = None,
    turbines: dict[str, TurbineState] | None = None,
    inverters: dict[str, InverterState] | None = None,
) -> dict[str, Any]:
    """The fields of `State` that hold these."""
    fields: dict[str, Any] = {}
    if rivers:
        fields["river"], fields["other_rivers"] = first_and_others(rivers, River())
    if turbines:
        fields["turbine"], fields["other_turbines"] = first_and_others(turbines, TurbineState())
    if inverters:
        fields["inverter"], fields["other_inverters"] = first_and_others(inverters, InverterState())
    return fields


def _usual_kw(hydro: Hydro, usual_pu: float) -> float:
    return max(linear_output_kw(hydro, usual_pu), 0.0)


def watch_turbines(
    state: State, seen: Observation, usual_pu: float, dt_s: float
) -> tuple[dict[str, River], dict[str, float | None]]:
    """What the river gives each turbine, and the power that each can be counted on for."""
    watched = rivers(state)
    available_kw: dict[str, float | None] = {}
    for name, hydro in state.layout.turbines.items():
        own = seen.of(name)
        if own.hydro_kw and runaway.unballasted(state.site, state.ballast, own):
            available_kw[name] = runaway.carries_kw(state.site, own)
        elif hydro.gate == "motor":
            limit_kw = state.gate_drives.get(name, GateDrive()).limit_kw
            available_kw[name] = None if own.hydro_kw is None else min(own.hydro_kw, limit_kw)
        elif own.turbine_governed and own.turbine_online:
            # It hides its limit until it sags. What it gives without sagging, it can give.
            learnt_kw = state.beliefs[name].ceiling_kw if name in state.beliefs else inf
            given_kw = (own.load_kw if own.hydro_kw is None else own.hydro_kw) or 0.0
            available_kw[name] = clamp(
                given_kw / 0.95, min(learnt_kw, _usual_kw(hydro, usual_pu)), hydro.rated_kw
            )
        else:
            watched[name] = watch_river(hydro, watched[name], own, usual_pu, dt_s)
            available_kw[name] = watched[name].available_kw
    return watched, available_kw


def with_available(seen: Observation, available_kw: dict[str, float | None], **more: Any) -> Observation:
    """The observation with each turbine's estimate, and with `more` in every machine's view too."""
    known_kw = [kw for kw in available_kw.values() if kw is not None]
    total_kw = sum(known_kw) if known_kw else None
    machines = {
        name: own._replace(hydro_available_kw=available_kw.get(name, total_kw), **more)
        for name, own in seen.machines.items()
    }
    return seen._replace(hydro_available_kw=total_kw, machines=machines, **more)


def _barred(seen: Observation) -> list[str]:
    return [source.name for source in seen.sources if source.barred]


def supervise_turbines(
    state: State, seen: Observation, watched: dict[str, River], held: bool, now_s: float, dt_s: float
) -> dict[str, TurbineState]:
    """A turbine that nothing can start or stop is left alone, and so is one on the battery."""
    supervised, barred = turbines(state), _barred(seen)
    for name, hydro in state.layout.turbines.items():
        own, was = seen.of(name), supervised[name]
        steered = was.run is not None or not own.controls.isdisjoint(("turbine.run", "turbine.gate_pct"))
        if steered and hydro.connection != "battery":
            supervised[name] = supervise_turbine(
                state.site, hydro, was, own, watched[name], held or name in barred, now_s, dt_s
            )
    return supervised


def supervise_inverters(
    state: State, seen: Observation, starting: frozenset[str], now_s: float, dt_s: float
) -> dict[str, InverterState]:
    """`starting` are those that a black start wants now."""
    barred = _barred(seen)
    return {
        name: UNSUPERVISED
        if name in barred
        else supervise_inverter(was, seen.of(name), name in starting, now_s, dt_s)
        for name, was in inverters(state).items()
    }


def _wanted_kw(state: State, seen: Observation) -> float:
    """What the turbines should give: every feeder, the pumps that want to run, the battery, and a reserve."""
    site, decided = state.site, state.dispatch
    assert site.hydro is not None
    wanted_kw = decided.demand.firm_kw - decided.balance.inverter_low_kw
    for name, feeder in site.feeders.items():
        if feeder.deferrable and feeder.relay and decided.pumps[name].wants_power:
            wanted_kw += feeder.deferrable.power_kw
        elif feeder.motor and name in decided.demand.typical.motors_due:
            wanted_kw += MOTOR_INRUSH_RATIO * feeder.motor.power_kw - min(
                decided.demand.feeder_kw[name], feeder.motor.power_kw
            )
    reserve_kw = site.control.frequency.ballast_reserve_kw
    wanted_kw += _MOTOR_GATE_RESERVE_RATIO * site.hydro.rated_kw if reserve_kw is None else reserve_kw
    burns_kw = 0.85 * site.ballast.rated_kw * seen.ballast_working_share if site.ballast else 0.0
    return min(wanted_kw, _drawn_kw(state, seen) + burns_kw - decided.balance.inverter_low_kw)


def _drawn_kw(state: State, seen: Observation) -> float:
    if seen.hydro_kw is not None and seen.ballast_kw is not None:
        return seen.hydro_kw - seen.ballast_kw
    return state.dispatch.demand.served_kw


def tend_gates(
    state: State, seen: Observation, acting: bool, now_s: float, dt_s: float
) -> tuple[dict[str, GateDrive], dict[str, ValveAdvice]]:
    """Pulse the gates that have a motor, and advise on those that a person turns."""
    site, layout, usual_pu = state.site, state.layout, state.potential.usual_flow_pu
    drives, valves = {}, {}
    for name, hydro in layout.turbines.items():
        own = seen.of(name)
        if hydro.gate == "motor" and acting and site.hydro and name not in _barred(seen):
            share = hydro.rated_kw / sum(each.rated_kw for each in layout.turbines.values())
            if site.ballast and own.ballast_kw is not None and own.ballast_duty_pct is None:
                burns_kw = max(site.ballast.rated_kw * seen.ballast_working_share, 0.001)
                own = own._replace(ballast_duty_pct=100 * own.ballast_kw / burns_kw)
            # A battery makes up for a gate that closes, so then no feeder has to go first.
            drawn_kw = 0.0 if site.battery else share * _drawn_kw(state, seen)
            was, wanted_kw = state.gate_drives.get(name, GateDrive()), share * _wanted_kw(state, seen)
            if own.hydro_kw and runaway.unballasted(site, state.ballast, own):
                own, wanted_kw, drawn_kw = runaway.for_the_gate(site, own)
            urgent = runaway.running_away(site, own)
            drives[name] = step_gate_motor(
                hydro, was, own, wanted_kw, drawn_kw, usual_pu, now_s, dt_s, urgent
            )
        elif _turned_by_hand(hydro, own) and name not in _barred(seen):
            decided = state.dispatch
            short = any(each.shed and not each.barred for each in decided.feeders.by_name.values())
            short = (
                seen.energised is True
                and (short or decided.genset.run_requested)
                and not state.black_start.step
            )
            was_advised, usual_kw = state.valves.get(name, ValveAdvice()), _usual_kw(hydro, usual_pu)
            valves[name] = advise_on_valve(site, hydro, was_advised, own, short, usual_kw, dt_s)
    return drives, valves


def _turned_by_hand(hydro: Hydro, seen: Observation) -> bool:
    if hydro.connection == "battery" or hydro.gate not in (None, "hand"):
        return False
    return hydro.gate == "hand" or not (
        seen.turbine_governed or "turbine.gate_pct" in seen.controls or seen.gate_pct
    )
