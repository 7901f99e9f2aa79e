"""From what the core has decided to a command, with its reason, for each device that takes one."""

from collections.abc import Iterator
from functools import lru_cache

from controller.control import machines
from controller.control.dispatch.energy import genset_runs
from controller.control.frequency.fast_loop import genset_floor_kw
from controller.control.modes import mode_of
from controller.control.numbers import clamp
from controller.control.recovery import STOPPED
from controller.control.safety.bars import LOCKED, barred_machines, locked_feeders, locked_machines
from controller.control.safety.trips import Cause
from controller.control.sensing.wiring import channel_control
from controller.control.sequences.black_start import REASONS
from controller.control.sequences.changeover import Stage
from controller.control.sequences.genset import Phase
from controller.control.sequences.other_source import run_command
from controller.control.sequences.turbine import RESET_PULSE_S
from controller.control.state import State
from controller.control.status import Mode
from controller.snapshot import Command

_Wanted = Iterator[tuple[str, str, float, str]]
"""Source or role, control, value for all of its devices together, and reason."""
_PULSE = "relay.pulse_"
_TESTED = "Off for a moment, to test the relay board"


def _shared(state: State, role: str, control: str, total: float, reason: str) -> _Wanted:
    """Among the machines of a kind that are on the bus, by their ratings."""
    layout = state.layout
    if role not in layout.several:
        yield layout.names[role][0], control, total, reason
        return
    ratings_kw = {
        name: layout.sources[name].equipment.rated_kw for name in layout.names[role] if name in state.on_bus
    }
    for name, rated_kw in ratings_kw.items():
        yield (
            name,
            control,
            total * rated_kw / sum(ratings_kw.values()) if control.endswith("_w") else total,
            reason,
        )


def _setpoints(state: State) -> _Wanted:
    site, regulation = state.site, state.regulation
    setpoints_kw, reason = regulation.fast.setpoints_kw, regulation.reason
    if "ballast" in setpoints_kw and site.ballast:
        # The load controller counts its failed elements too.
        ballast_kw = -setpoints_kw["ballast"] / max(state.ballast.working_share, 0.05)
        yield "ballast", "ballast.setpoint_w", 1000 * clamp(ballast_kw, 0.0, site.ballast.rated_kw), reason
    if "inverter" in setpoints_kw and site.inverter and not site.inverter.holds_frequency:
        yield from _shared(state, "inverter", "inverter.setpoint_w", 1000 * setpoints_kw["inverter"], reason)
    if "pv" in setpoints_kw and site.pv:
        if curtailment := regulation.fast.curtailment:
            limit_pct = 100 * curtailment.limit_kw / site.pv.rated_kw
            yield "pv", "pv.limit_pct", limit_pct, "Cutting PV back: nothing can use the surplus"
        else:
            yield "pv", "pv.limit_pct", 100.0, "All PV can be used"
    if "genset" in setpoints_kw:
        yield from _shared(state, "genset", "genset.setpoint_w", 1000 * setpoints_kw["genset"], reason)
    if regulation.gate_pu is not None:
        gate_reason = state.turbine.reason or reason
        yield from _shared(state, "turbine", "turbine.gate_pct", 100 * regulation.gate_pu, gate_reason)


def _gensets(state: State) -> _Wanted:
    layout, regulation = state.layout, state.regulation
    for name, (genset, _, _) in genset_runs(state.site, state.dispatch).items():
        steered = "genset" in regulation.fast.setpoints_kw and name in state.on_bus
        turning = genset.phase not in (Phase.UNKNOWN, Phase.STOPPED, Phase.LOCKED_OUT)
        if turning and not steered and not regulation.blind_for_s:
            # It should join the bus lightly loaded, not at its own base load.
            alone = layout.with_only((name,))
            joining_kw = min(genset_floor_kw(alone, genset.phase), genset_floor_kw(alone, Phase.WARM_UP))
            yield name, "genset.setpoint_w", 1000 * joining_kw, genset.reason
        if genset.phase is not Phase.UNKNOWN:
            yield name, "genset.run", float(genset.run_requested), genset.reason


def _turbines(state: State, now_s: float) -> _Wanted:
    for name, turbine in machines.turbines(state).items():
        seen = state.observation.of(name)
        if state.black_start.waits_for_operator and seen.turbine_online is False and turbine.run is not None:
            yield name, "turbine.run", 0.0, REASONS[state.black_start.step]
        elif turbine.run is not None:
            yield name, "turbine.run", float(turbine.run), turbine.reason
            if now_s - turbine.pulse_s < RESET_PULSE_S and seen.turbine_tripped:
                yield name, "turbine.reset", 1.0, "Clearing the turbine's trip"
            elif now_s - turbine.pulse_s < 3 * RESET_PULSE_S:
                yield name, "turbine.reset", 0.0, "Releasing the turbine's reset"
    for name, drive in state.gate_drives.items():
        if drive.pulse_s and drive.moves[-1][0] == now_s:
            yield (
                name,
                "turbine.raise_s" if drive.pulse_s > 0 else "turbine.lower_s",
                abs(drive.pulse_s),
                drive.reason,
            )


def _inverters(state: State) -> _Wanted:
    for name, inverter in machines.inverters(state).items():
        if inverter.run is not None:
            yield name, "inverter.run", float(inverter.run), inverter.reason
    site, (limit_kw, charge_kw, _, _, reason) = state.site, state.input_limit
    if limit_kw is not None and site.inverter:
        paths = len(state.layout.names["inverter"]) * (1 if site.inverter.one_per_phase else site.site.phases)
        yield "inverter", "inverter.input_limit_a", 1000 * limit_kw / site.site.voltage_v / paths, reason
        if "inverter.input_limit_a" not in state.wiring.controls:
            yield "inverter", "inverter.input_limit_w", 1000 * limit_kw, reason
    if charge_kw is not None and site.battery:
        charge_a = 1000 * charge_kw / site.battery.high_voltage_v / len(state.layout.names["inverter"])
        yield "inverter", "inverter.charge_limit_a", charge_a, reason


def _others(state: State, stopped: bool) -> _Wanted:
    for source in state.observation.sources:
        if source.name in state.layout.others and source.connection != "battery":
            command = (False, STOPPED) if stopped else run_command(source, state.black_start)
            if command:
                yield source.name, f"{source.role}.run", float(command[0]), command[1]


def _contactors(state: State) -> _Wanted:
    layout, changeover = state.layout, state.changeover
    if changeover.stage is not Stage.UNKNOWN:
        reason = (
            f"The changeover is on {changeover.closed}" if changeover.closed else "The changeover is open"
        )
        for name in sorted(layout.behind_changeover, key=lambda name: name == changeover.closed):
            yield name, f"{layout.role_of(name)}.connect", float(name == changeover.closed), reason


def _wanted(state: State, stopped: bool, now_s: float) -> _Wanted:
    layout = state.layout
    yield from _setpoints(state)
    if layout.names["genset"]:
        yield from _gensets(state)
    if layout.others:
        yield from _others(state, stopped)
    if stopped:
        # A turbine on the battery would run away if its circuit were opened.
        yield from (
            (name, "turbine.run", 0.0, STOPPED) for name in layout.turbines if name not in layout.on_battery
        )
        yield "inverter", "inverter.run", 0.0, STOPPED
        yield from (
            (name, f"{layout.role_of(name)}.connect", 0.0, STOPPED) for name in layout.behind_changeover
        )
        return
    yield from _turbines(state, now_s)
    yield from _inverters(state)
    if layout.behind_changeover:
        yield from _contactors(state)


def _kept_still(state: State, wanted: _Wanted, barred: dict[str, str]) -> _Wanted:
    """The last word on a barred machine: whatever else was decided, it gets only stops."""
    layout, locked = state.layout, locked_machines(state)
    for each in wanted:
        owner, control, value, _ = each
        stop = not value and control.endswith((".run", ".reset"))
        harmless = stop or control.endswith(("_limit_a", "_limit_w"))
        if owner not in barred or harmless or (control.endswith(".connect") and owner not in locked):
            yield each
    for name, reason in barred.items():
        role = layout.role_of(name)
        # Switching an inverter off would clear the trip that a person should read.
        left = role == "inverter" and name not in locked and state.trips[name].cause is not Cause.HELD
        if not (left or name in layout.on_battery):
            yield name, f"{role}.run", 0.0, reason
        if name in locked and name in layout.behind_changeover:
            yield name, f"{role}.connect", 0.0, reason


@lru_cache(maxsize=256)
def _relay_command(
    board: str, channel: int, on: bool, reason: str, ordered: bool = False, live: bool = False
) -> Command:
    return Command(board, f"relay.close_{channel}", float(on), reason, ordered, live)


def _relay_commands(state: State, watching: bool, stopped: bool) -> list[Command]:
    site, commands = state.site, []
    locked = locked_feeders(state) if state.modes.locks else ()
    for name, feeder in state.dispatch.feeders.by_name.items():
        if feeder.reachable and (wired := site.feeders[name]).relay:
            if name in locked:
                commands.append(
                    _relay_command(wired.relay, wired.channel, wired.normally_closed, LOCKED, True)
                )
            elif name == state.contact_test.feeder and not (watching or stopped):
                commands.append(_relay_command(wired.relay, wired.channel, wired.normally_closed, _TESTED))
            elif not watching:
                on = feeder.on != wired.normally_closed
                commands.append(
                    _relay_command(wired.relay, wired.channel, on, feeder.reason, stopped, feeder.on)
                )
    return commands


def commands_for(state: State, now_s: float) -> tuple[Command, ...]:
    """Every value to hold in this cycle, and the pulses that are due."""
    site, layout, wiring = state.site, state.layout, state.wiring
    mode = mode_of(site, state.modes)
    watching, stopped = mode is Mode.MONITOR, mode is Mode.STOPPED
    if watching and not (state.modes.locks and site.control.enabled):
        return ()
    barred = barred_machines(state)
    wanted = iter(()) if watching else _wanted(state, stopped, now_s)
    if watching:
        barred = dict.fromkeys(locked_machines(state), LOCKED)
    # Relays go first: when load must be shed, nothing else on the line matters as much.
    commands = _relay_commands(state, watching, stopped)
    for owner, control, value, reason in _kept_still(state, wanted, barred) if barred else wanted:
        ordered, live = stopped or owner in barred, value == 1 and control.endswith((".run", ".connect"))
        if wire := wiring.wires.get((owner, control)):
            if not wire.pulse:
                value = float(bool(value) != wire.inverted)
            elif not control.endswith("_s"):
                value = wire.pulse_s * bool(value)
            if value or not wire.pulse:
                commands.append(
                    Command(wire.device or "", channel_control(wire), value, reason, ordered, live)
                )
            continue
        devices = wiring.takers.get(control, ())
        if layout.several and owner in layout.sources:
            devices = tuple(device for device in devices if layout.speaks_for(device, owner))
        share = value / len(devices) if len(devices) > 1 and control.endswith("_w") else value
        for device in devices:
            commands.append(Command(device, control, share, reason, ordered, live))
    return tuple(commands)


def once_each(
    commands: tuple[Command, ...], pulsing: frozenset[tuple[str, str]]
) -> tuple[tuple[Command, ...], frozenset[tuple[str, str]]]:
    """A button that is held for several cycles gets one pulse. Also gives the next cycle's `pulsing`."""
    wanted = frozenset(command[:2] for command in commands if command.control.startswith(_PULSE))
    return tuple(command for command in commands if command[:2] not in pulsing), wanted
