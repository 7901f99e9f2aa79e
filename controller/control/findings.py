"""Trouble that only the control core can see, in an operator's words."""

from collections.abc import Iterator

from controller.control import machines
from controller.control.dispatch.energy import genset_runs
from controller.control.dispatch.gensets import GensetRun
from controller.control.sensing.observation import Observation
from controller.control.sequences.black_start import REASONS, Step
from controller.control.sequences.genset import STOP_TIMEOUT_S, Phase
from controller.control.state import State
from controller.control.status import Finding
from controller.snapshot import Now

_Found = Iterator[tuple[Finding, str]]
_FREQUENCY_LOST_S = 3.0
_MOST_DISCREPANCIES = 3


def _genset(run: GensetRun, seen: Observation, on_input: bool, now_s: float) -> _Found:
    genset = run.sequence
    if genset.phase is Phase.LOCKED_OUT:
        yield Finding.GENSET_NO_START, genset.reason
    elif genset.phase is Phase.STOPPING and now_s - genset.since_s > STOP_TIMEOUT_S:
        yield Finding.GENSET_NO_STOP, "The genset was told to stop and is still running"
    elif genset.phase is Phase.BY_HAND or (genset.stopped_unasked and not seen.genset_tripped):
        yield Finding.GENSET_BY_HAND, genset.reason
    elif seen.genset_auto is False:
        yield Finding.GENSET_NOT_IN_AUTO, "The genset's panel is not in automatic, so Mebrat cannot start it"
    if genset.low_fuel:
        yield Finding.GENSET_LOW_FUEL, "The genset's fuel is too low for it to run"
    if run.not_supplying and on_input:
        yield Finding.GENSET_NOT_SUPPLYING, "The genset runs, but the inverter does not accept its power"
    elif run.not_supplying:
        yield Finding.GENSET_NOT_SUPPLYING, "The genset runs, but gives no power"


def _turbine(state: State, name: str) -> _Found:
    seen, turbine, drive = (
        state.observation.of(name),
        machines.turbines(state)[name],
        state.gate_drives.get(name),
    )
    if (machines.rivers(state)[name].short or (drive and drive.short)) and seen.turbine_online:
        yield Finding.LOW_RIVER, "The river gives less than the turbine could use"
    elif turbine.run is False and not seen.turbine_tripped:
        yield Finding.LOW_RIVER, turbine.reason
    if drive and drive.stuck:
        yield Finding.GATE_STUCK, "The gate does not move when its motor is switched on"
    if (valve := state.valves.get(name)) and valve.turn:
        yield Finding.OPEN_VALVE if valve.turn == "open" else Finding.CLOSE_VALVE, valve.text


def _machines(state: State, now_s: float) -> _Found:
    layout, seen = state.layout, state.observation
    found = [(name, _turbine(state, name)) for name in layout.turbines]
    for name, run in genset_runs(state.site, state.dispatch).items():
        found.append((name, _genset(run, seen.of(name), name in layout.on_input, now_s)))
    for name, findings in found:
        for finding, text in findings:
            yield finding, f"{name}: {text}" if layout.role_of(name) in layout.several else text
    for name in state.changeover.failed_s:
        if name == state.changeover.welded:
            yield Finding.CHANGEOVER_STUCK, f"The contactor of {name} does not open"
        elif name in state.changeover.powerless and layout.role_of(name) == "genset":
            text = "The genset runs, but gives no power"
            yield Finding.GENSET_NOT_SUPPLYING, f"{name}: {text}" if "genset" in layout.several else text
        else:
            yield Finding.CHANGEOVER_STUCK, f"The contactor of {name} does not close"


def _frequency(state: State) -> _Found:
    yield from state.regulation.findings.items()
    if state.ballast.failed:
        working_pct = round(state.ballast.working_share * 10) * 10
        burnt = f"only about {working_pct} %" if working_pct else "almost nothing"
        yield Finding.BALLAST_FAILED, f"The ballast burns {burnt} of what it should"
    if state.regulation.blind_for_s >= _FREQUENCY_LOST_S:
        stuck = "Frequency does not answer to corrections: its reading is frozen, or a setpoint has no effect"
        lost = "No device gives a frequency that can be believed"
        yield Finding.FREQUENCY_LOST, stuck if state.vote.frequency_hz else lost
    elif state.vote.suspects:
        names = ", ".join(state.vote.suspects)
        yield (
            Finding.FREQUENCY_SOURCE_SUSPECT,
            f"The frequency from {names} is frozen or wrong, and is ignored",
        )


def _supply(state: State) -> _Found:
    site, decided, seen = state.site, state.dispatch, state.observation
    battery = decided.battery
    if battery.unknown_for_s >= site.control.genset.lost_data_s:
        yield Finding.BATTERY_DATA_LOST, "The battery's charge is unknown"
    if battery.soc_error_pct:
        yield Finding.CHARGE_READING_WRONG, "The battery's voltage shows more charge than its monitor does"
    if site.battery and seen.discharge_limit_a == 0 and seen.charge_limit_a == 0:
        yield Finding.BATTERY_DISCONNECTED, "The battery's own protection has disconnected it"
    for name, feeder in decided.feeders.by_name.items():
        if feeder.barred and feeder.faults:
            label = site.feeders[name].label or name
            yield Finding.FEEDER_FAULT, f"{label} overloaded the plant when it was switched on"
    if decided.phases.unbalanced:
        most, least = decided.phases.unbalanced
        yield Finding.PHASES_UNBALANCED, f"Phase {most} carries much more load than phase {least}"
    if discrepancies := state.cross_check.discrepancies:
        yield (
            Finding.READINGS_DISAGREE,
            ". ".join(discrepancy.text for discrepancy in discrepancies[:_MOST_DISCREPANCIES]),
        )
    for signal in seen.broken_loops:
        yield Finding.SENSOR_BROKEN, f"The sensor for {signal} gives no signal"
    if state.modes.other_writer:
        yield Finding.OTHER_WRITER, state.modes.other_writer
    if state.black_start.step is Step.FAILED:
        yield Finding.BLACK_START_FAILED, REASONS[Step.FAILED]
    if site.control.strategy == "look-ahead" and decided.strategy not in ("", "look-ahead"):
        yield Finding.NO_FRESH_PLAN, "There is no fresh plan, so the fixed rules are in use"


def findings_of(state: State, now: Now) -> dict[Finding, str]:
    """Each kind of trouble that is present, with the words of its first case."""
    findings: dict[Finding, str] = {}
    for finding, text in (*_machines(state, now.monotonic_s), *_frequency(state), *_supply(state)):
        findings.setdefault(finding, text)
    return findings
