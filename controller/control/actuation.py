"""From what the core has decided to a command, with its reason, for each device that takes one."""

from controller.control.frequency.fast_loop import genset_floor_kw
from controller.control.modes import mode_of
from controller.control.numbers import clamp
from controller.control.sequences.black_start import REASONS, SOURCES_HELD
from controller.control.sequences.genset import Phase
from controller.control.sequences.turbine import RESET_PULSE_S
from controller.control.state import State
from controller.control.status import Mode
from controller.snapshot import Command

_Wanted = list[tuple[str, float, str]]
"""Control, value for the whole plant, and reason."""


def _setpoints(state: State) -> _Wanted:
    site, regulation, genset = state.site, state.regulation, state.dispatch.genset
    setpoints_kw, reason = regulation.fast.setpoints_kw, regulation.reason
    wanted: _Wanted = []
    if "ballast" in setpoints_kw and site.ballast:
        # The load controller counts its failed elements too.
        ballast_kw = -setpoints_kw["ballast"] / max(state.ballast.working_share, 0.05)
        wanted.append(("ballast.setpoint_w", 1000 * clamp(ballast_kw, 0.0, site.ballast.rated_kw), reason))
    if "inverter" in setpoints_kw and site.inverter and not site.inverter.holds_frequency:
        wanted.append(("inverter.setpoint_w", 1000 * setpoints_kw["inverter"], reason))
    if "pv" in setpoints_kw and site.pv:
        if curtailment := regulation.fast.curtailment:
            limit_pct = 100 * curtailment.limit_kw / site.pv.rated_kw
            wanted.append(("pv.limit_pct", limit_pct, "Cutting PV back: nothing can use the surplus"))
        else:
            wanted.append(("pv.limit_pct", 100.0, "All PV can be used"))
    if "genset" in setpoints_kw:
        wanted.append(("genset.setpoint_w", 1000 * setpoints_kw["genset"], reason))
    elif genset.phase not in (Phase.UNKNOWN, Phase.STOPPED, Phase.LOCKED_OUT) and not regulation.blind_for_s:
        # It should join the bus lightly loaded, not at its own base load.
        joining_kw = min(genset_floor_kw(site, genset.phase), genset_floor_kw(site, Phase.WARM_UP))
        wanted.append(("genset.setpoint_w", 1000 * joining_kw, genset.reason))
    if regulation.gate_pu is not None:
        wanted.append(("turbine.gate_pct", 100 * regulation.gate_pu, state.turbine.reason or reason))
    return wanted


def _starts_and_stops(state: State, stopped: bool, now_s: float) -> _Wanted:
    genset, turbine, step, seen = (
        state.dispatch.genset,
        state.turbine,
        state.black_start.step,
        state.observation,
    )
    wanted: _Wanted = []
    if genset.phase is not Phase.UNKNOWN:
        wanted.append(("genset.run", float(genset.run_requested), genset.reason))
    if stopped:
        reason = "The operator has stopped the plant"
        return [*wanted, ("turbine.run", 0.0, reason), ("inverter.run", 0.0, reason)]
    if step in SOURCES_HELD:
        # Switching a tripped inverter off is also what clears its trip.
        return [*wanted, ("turbine.run", 0.0, REASONS[step]), ("inverter.run", 0.0, REASONS[step])]
    resetting = now_s - turbine.pulse_s < RESET_PULSE_S
    if turbine.run is not None:
        wanted.append(("turbine.run", float(turbine.run), turbine.reason))
        if resetting and seen.turbine_tripped:
            wanted.append(("turbine.reset", 1.0, "Clearing the turbine's trip"))
        elif now_s - turbine.pulse_s < 3 * RESET_PULSE_S:
            wanted.append(("turbine.reset", 0.0, "Releasing the turbine's reset"))
    if state.inverter.run is not None:
        wanted.append(("inverter.run", float(state.inverter.run), state.inverter.reason))
    return wanted


def commands_for(state: State, now_s: float) -> tuple[Command, ...]:
    site, takers = state.site, state.wiring.takers
    mode = mode_of(site, state.modes)
    if mode is Mode.MONITOR:
        return ()
    commands = []
    # Relays go first: when load must be shed, nothing else on the line matters as much.
    for name, feeder in state.dispatch.feeders.by_name.items():
        if feeder.reachable and (relay := site.feeders[name].relay):
            control = f"relay.close_{site.feeders[name].channel}"
            commands.append(Command(relay, control, float(feeder.on), feeder.reason))
    for control, value, reason in (
        *_setpoints(state),
        *_starts_and_stops(state, mode is Mode.STOPPED, now_s),
    ):
        devices = takers.get(control, ())
        share = value / len(devices) if len(devices) > 1 and control.endswith("_w") else value
        commands.extend(Command(device, control, share, reason) for device in devices)
    return tuple(commands)
