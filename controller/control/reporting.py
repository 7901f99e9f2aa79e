"""The core's state in an operator's words."""

from controller.control.modes import mode_of
from controller.control.sequences.black_start import REASONS, Step
from controller.control.sequences.genset import STOP_TIMEOUT_S, Phase
from controller.control.state import State
from controller.control.status import ControlStatus, Decision, FeederStatus, Finding, Mode
from controller.snapshot import Now

_DECISIONS_KEPT = 32
_FREQUENCY_LOST_S = 3.0
_CURTAILED_HOLD_S = 600.0
_MODE_REASONS = {
    Mode.MONITOR: "Monitoring only: nothing is written to the plant",
    Mode.AUTOMATIC: "Running automatically",
    Mode.MANUAL: "Running automatically, but for the operator's overrides",
    Mode.STOPPED: "The operator has stopped the plant; it stays off until it is reset",
}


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
    reasons["genset"] = decided.genset.reason
    reasons["turbine"] = state.turbine.reason
    reasons["inverter"] = state.inverter.reason
    # Clouds would otherwise make this come and go all day.
    if state.at_s - state.potential.curtailed_s < _CURTAILED_HOLD_S:
        reasons["pv"] = "PV is cut back whenever nothing can use the surplus"
    reasons["frequency"] = state.regulation.reason
    if black_start.step is not Step.IDLE:
        reasons["black-start"] = REASONS[black_start.step] + (
            " (held by the operator)" if black_start.held else ""
        )
    return {subject: reason for subject, reason in reasons.items() if reason}


def _genset_findings(state: State, now: Now) -> dict[Finding, str]:
    genset, seen = state.dispatch.genset, state.observation
    findings = {}
    if genset.phase is Phase.LOCKED_OUT:
        findings[Finding.GENSET_NO_START] = genset.reason
    elif genset.phase is Phase.STOPPING and now.monotonic_s - genset.since_s > STOP_TIMEOUT_S:
        findings[Finding.GENSET_NO_STOP] = "The genset was told to stop and is still running"
    elif genset.phase is Phase.BY_HAND or (genset.stopped_unasked and not seen.genset_tripped):
        findings[Finding.GENSET_BY_HAND] = genset.reason
    elif seen.genset_auto is False:
        findings[Finding.GENSET_NOT_IN_AUTO] = (
            "The genset's panel is not in automatic, so Mebrat cannot start it"
        )
    if genset.low_fuel:
        findings[Finding.GENSET_LOW_FUEL] = "The genset's fuel is too low for it to run"
    return findings


def _findings(state: State, now: Now) -> dict[Finding, str]:
    site, decided = state.site, state.dispatch
    findings = _genset_findings(state, now) if site.genset else {}
    findings |= state.regulation.findings
    if state.ballast.failed:
        working_pct = round(state.ballast.working_share * 10) * 10
        burnt = f"only about {working_pct} %" if working_pct else "next to nothing"
        findings[Finding.BALLAST_FAILED] = f"The ballast burns {burnt} of what it should"
    if state.regulation.blind_for_s >= _FREQUENCY_LOST_S:
        findings[Finding.FREQUENCY_LOST] = (
            "Frequency does not answer to corrections: its reading is frozen, or a setpoint has no effect"
            if state.vote.frequency_hz
            else "No device gives a frequency that can be believed"
        )
    elif state.vote.suspects:
        names = ", ".join(state.vote.suspects)
        findings[Finding.FREQUENCY_SOURCE_SUSPECT] = (
            f"The frequency from {names} is frozen or wrong, and is ignored"
        )
    if decided.battery.unknown_for_s >= site.control.genset.lost_data_s:
        findings[Finding.BATTERY_DATA_LOST] = "The battery's charge is unknown"
    if state.river.short and state.observation.turbine_online:
        findings[Finding.LOW_RIVER] = "The river gives less than the turbine could use"
    elif state.turbine.run is False and not state.observation.turbine_tripped:
        findings[Finding.LOW_RIVER] = state.turbine.reason
    if state.black_start.step is Step.FAILED:
        findings[Finding.BLACK_START_FAILED] = REASONS[Step.FAILED]
    if site.control.strategy == "look-ahead" and decided.strategy not in ("", "look-ahead"):
        findings[Finding.NO_FRESH_PLAN] = "There is no fresh plan, so the fixed rules are in use"
    return findings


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


def report(state: State, now: Now) -> ControlStatus:
    site, decided, seen = state.site, state.dispatch, state.observation
    mode = mode_of(site, state.modes)
    reasons = _reasons(state, mode)
    feeders = {
        name: FeederStatus(feeder.on, feeder.reason, decided.demand.feeder_kw.get(name, 0.0), feeder.shed)
        for name, feeder in decided.feeders.by_name.items()
    }
    formers = (
        ("turbine", seen.turbine_online),
        ("genset", seen.genset_kw),
        ("inverter", seen.inverter_online),
    )
    pv_available_kw = None if seen.pv_kw is None else max(state.potential.pv_available_kw or 0.0, seen.pv_kw)
    return ControlStatus(
        mode=mode,
        strategy=decided.strategy,
        grid_former=next((name for name, forming in formers if forming), ""),
        reasons=reasons,
        decisions=_decisions(state, reasons, feeders),
        findings=_findings(state, now),
        feeders=feeders,
        genset_phase=decided.genset.phase.value if site.genset else "",
        black_start_phase=state.black_start.step.value,
        black_start_held=state.black_start.held,
        overrides_s={
            key: override.until_s - now.monotonic_s for key, override in state.modes.overrides.items()
        },
        soc_pct=decided.battery.soc_pct,
        soc_estimated=decided.battery.estimated,
        hydro_available_kw=state.river.available_kw,
        pv_available_kw=pv_available_kw,
        spilled_kw=(seen.ballast_kw or 0.0) + (pv_available_kw or 0.0) - (seen.pv_kw or 0.0),
        plan=state.plan if decided.strategy == "look-ahead" else None,
    )
