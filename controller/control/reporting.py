"""The core's state in an operator's words."""

from controller.control import machines
from controller.control.dispatch.energy import genset_runs
from controller.control.findings import findings_of
from controller.control.modes import mode_of
from controller.control.safety.bars import barred_machines
from controller.control.safety.telling import halts, lock_statuses
from controller.control.sensing.observation import Observation, SourceState
from controller.control.sequences.black_start import REASONS, Step
from controller.control.state import State
from controller.control.status import ControlStatus, Decision, FeederStatus, Mode
from controller.snapshot import Now

_DECISIONS_KEPT = 32
_CURTAILED_HOLD_S = 600.0
_MODE_REASONS = {
    Mode.MONITOR: "Monitoring only: nothing is written to the plant",
    Mode.AUTOMATIC: "Running automatically",
    Mode.MANUAL: "Running automatically, except for the operator's overrides",
    Mode.STOPPED: "The operator has stopped the plant; it stays off until it is reset",
}


def _machine_reasons(state: State) -> dict[str, str]:
    """A single machine's subject is its kind, and each of several has its own name."""
    layout, changeover = state.layout, state.changeover
    by_name = {name: run.sequence.reason for name, run in genset_runs(state.site, state.dispatch).items()}
    by_name |= {name: turbine.reason for name, turbine in machines.turbines(state).items()}
    by_name |= {name: drive.reason for name, drive in state.gate_drives.items()}
    by_name |= {name: inverter.reason for name, inverter in machines.inverters(state).items()}
    by_name |= barred_machines(state)
    reasons = {
        name if (role := layout.role_of(name)) in layout.several else role: reason
        for name, reason in by_name.items()
    }
    reasons["input"] = state.input_limit.reason
    if changeover.changing:
        reasons["changeover"] = f"Changing over to {changeover.source}: {state.dispatch.selection.reason}"
    elif changeover.closed:
        reasons["changeover"] = f"The changeover is on {changeover.closed}"
    return reasons


def _reasons(state: State, mode: Mode) -> dict[str, str]:
    site, decided, black_start = state.site, state.dispatch, state.black_start
    reasons = {"mode": _MODE_REASONS[mode]}
    if mode is Mode.MONITOR:
        return reasons
    reasons["battery"] = decided.battery.reason
    if site.control.strategy == "look-ahead" and decided.strategy:
        following = decided.strategy == "look-ahead"
        rule = decided.strategy.replace("-", " ")
        reasons["strategy"] = (
            "Following the plan" if following else f"There is no fresh plan, so {rule} is in use"
        )
    reasons |= _machine_reasons(state)
    # Clouds would otherwise make this come and go all day.
    if state.at_s - state.potential.curtailed_s < _CURTAILED_HOLD_S:
        reasons["pv"] = "PV is cut back whenever nothing can use the surplus"
    reasons["frequency"] = state.regulation.reason
    if black_start.step is not Step.IDLE:
        reasons["black-start"] = REASONS[black_start.step] + (
            " (held by the operator)" if black_start.held else ""
        )
    return {subject: reason for subject, reason in reasons.items() if reason}


def _decisions(
    state: State, reasons: dict[str, str], feeders: dict[str, FeederStatus]
) -> tuple[Decision, ...]:
    before = state.status
    changes = [
        (subject, reason) for subject, reason in reasons.items() if before.reasons.get(subject) != reason
    ]
    for name, feeder in feeders.items():
        if name in before.feeders and before.feeders[name].on != feeder.on:
            label = state.site.feeders[name].label or name
            changes.append((name, f"{label}: {feeder.reason[:1].lower()}{feeder.reason[1:]}"))
    if "black-start" in before.reasons and "black-start" not in reasons:
        changes.append(("black-start", REASONS[Step.IDLE]))
    if not changes:
        return before.decisions
    first = before.decisions[-1].number + 1 if before.decisions else 1
    new = (Decision(number, *change) for number, change in enumerate(changes, first))
    return (*before.decisions, *new)[-max(_DECISIONS_KEPT, len(changes)) :]


def _turbines_could_kw(seen: Observation) -> float | None:
    known_kw = [s.could_kw for s in seen.sources if s.role == "turbine" and s.power_kw is not None]
    return sum(known_kw) if known_kw else None


def report(state: State, now: Now) -> ControlStatus:
    """The mode, the reasons, the new decisions and the findings."""
    site, decided, seen = state.site, state.dispatch, state.observation
    mode = mode_of(site, state.modes)
    reasons = _reasons(state, mode)
    feeders = {
        name: FeederStatus(
            feeder.on,
            feeder.reason,
            decided.demand.feeder_kw.get(name, 0.0),
            feeder.shed,
            0.0 if feeder.on else max(feeder.since_s + feeder.wait_s - now.monotonic_s, 0.0),
        )
        for name, feeder in decided.feeders.by_name.items()
    }
    formers = {
        source.role
        for source in seen.sources
        if source.forms_grid and source.supplying and source.state is SourceState.RUNNING
    }
    pv_available_kw = None if seen.pv_kw is None else max(state.potential.pv_available_kw or 0.0, seen.pv_kw)
    return ControlStatus(
        mode=mode,
        strategy=decided.strategy,
        grid_former=next((role for role in ("turbine", "genset", "inverter") if role in formers), ""),
        reasons=reasons,
        decisions=_decisions(state, reasons, feeders),
        findings=findings_of(state, now),
        feeders=feeders,
        genset_phase=decided.genset.phase.value if site.genset else "",
        black_start_phase=state.black_start.step.value,
        black_start_held=state.black_start.held,
        overrides_s={
            key: override.until_s - now.monotonic_s for key, override in state.modes.overrides.items()
        },
        soc_pct=decided.battery.soc_pct,
        soc_estimated=decided.battery.estimated,
        hydro_available_kw=_turbines_could_kw(seen),
        pv_available_kw=pv_available_kw,
        spilled_kw=(seen.ballast_kw or 0.0) + (pv_available_kw or 0.0) - (seen.pv_kw or 0.0),
        plan=state.plan if decided.strategy == "look-ahead" else None,
        sources=seen.sources,
        halts=halts(state, mode in (Mode.AUTOMATIC, Mode.MANUAL), now.monotonic_s),
        locks=lock_statuses(state) if state.modes.locks else (),
        waiting_feeders=state.waiting_feeders,
    )
