"""The frequency loop as a whole: when it acts, holds and lets go, and how the gate shares the work."""

from functools import cache
from math import inf
from typing import NamedTuple

from controller.control.dispatch.energy import DispatchState
from controller.control.frequency.actuators import Holder, find_actuators
from controller.control.frequency.cycle import FastLoop, Hearing
from controller.control.frequency.fast_loop import on_a_dead_bus, restore_frequency
from controller.control.frequency.gate import (
    Pid,
    at_full_speed,
    govern_alone,
    hand_over,
    is_stalling,
    load_ahead_kw,
)
from controller.control.frequency.holder import Grip, conclude, watch_grip, without_the_grid
from controller.control.frequency.obedience import Delay
from controller.control.frequency.oscillation import Swings, watch_swings
from controller.control.frequency.probe import Probe, Verdict, judge_probe
from controller.control.frequency.trim import Trim
from controller.control.frequency.water_share import wanted_of_turbine_kw
from controller.control.numbers import clamp, smooth
from controller.control.sensing.ballast_watch import LEAST_BALLAST_SHARE, BallastWatch
from controller.control.sensing.observation import Observation
from controller.control.sensing.river import River
from controller.control.status import Finding
from controller.site.plant import Hydro
from controller.site.schema import Site

SETTLE_IN_S = 5.0
"""After taking over, only frequency is corrected for this long, while the slower readings come in."""
_UNANSWERED_HZ = 0.4
_UNANSWERED_SAMPLES = 5
_LEAST_NOISE_HZ = 0.008
_WANDER_HZ = 0.025
_REST_HZ = 0.015
_REST_GATE_PU = 0.0005
_LONGEST_REST_S = 1.9
_FILTER_S_PER_HZ = 50.0
"""The noise filter's time constant, for each Hz of noise."""
_GATE_PUSH_PER_S = 0.6
_GATE_ANSWER_S = 3.0
_STEERING = (
    "ballast.setpoint_w",
    "inverter.setpoint_w",
    "genset.setpoint_w",
    "turbine.gate_pct",
    "pv.limit_pct",
)
_ON_ITS_OWN = "The hardware holds frequency on its own"
_NAMES = {"ballast": "the ballast", "inverter": "the battery", "genset": "the genset"}


class Echo(NamedTuple):
    """What the loop has done since the frequency reading last changed."""

    frequency_hz: float = 0.0
    samples: int = 0
    pushed_hz: float = 0.0
    pushed_kw: float = 0.0
    integral_pu: float | None = None
    hydro_kw: float | None = None

    @property
    def stuck(self) -> bool:
        """Whether the frequency reading has stayed the same while the setpoints moved."""
        return self.samples >= _UNANSWERED_SAMPLES and self.pushed_hz > _UNANSWERED_HZ


class Regulation(NamedTuple):
    fast: FastLoop = FastLoop()
    gate_pu: float | None = None
    pid: Pid | None = None
    engaged_for_s: float = 0.0
    blind_for_s: float = 0.0
    """For how long frequency has been unknown. It stays 0 at a site that has never had anything to steer."""
    sample_s: float = -1.0
    echo: Echo = Echo()
    reason: str = ""
    calm_hz: float | None = None
    """The error without its noise."""
    grip: Grip = Grip()
    swings: Swings = Swings()
    has_steered: bool = False
    resting_with: frozenset[str] | None = None
    """The controls on offer when the loop last found nothing to do. None while it has work."""
    rested_s: float = 0.0

    @property
    def findings(self) -> dict[Finding, str]:
        """The faults that frequency control has found, each with its text."""
        findings = {}
        if self.swings.oscillating:
            findings[Finding.FREQUENCY_OSCILLATING] = "Frequency keeps swinging up and down"
        if self.grip.holder is Holder.OUTSIDE:
            findings[Finding.OUTSIDE_GRID] = "A source that Mebrat does not know holds the frequency"
        elif self.grip.holder is Holder.BALLAST:
            findings[Finding.BALLAST_IGNORES_SETPOINT] = (
                "Frequency does not answer to the load controller's setpoint"
            )
        return findings


def gate_alone(site: Site, seen: Observation, ballast: BallastWatch) -> bool:
    """Whether nothing faster than the gate holds frequency."""
    has_ballast = site.ballast is not None and ballast.working_share > LEAST_BALLAST_SHARE
    has_inverter = site.inverter is not None and seen.inverter_online is not False
    return bool(seen.turbine_online) and not (has_ballast or has_inverter or seen.genset_kw)


def regulate(
    site: Site,
    state: Regulation,
    seen: Observation,
    decided: DispatchState,
    river: River,
    ballast: BallastWatch,
    dt_s: float,
) -> Regulation:
    """The setpoints of the fast actuators and of the gate, for this cycle."""
    frequency_hz, echo, taken_s = seen.frequency_hz, state.echo, seen.frequency_taken_s
    if seen.energised is False:
        return _afresh(state, on_a_dead_bus(site, seen), "The bus is dead")
    if frequency_hz is None or (echo.samples and echo.stuck and frequency_hz == echo.frequency_hz):
        return _without_frequency(site, state, seen, river, dt_s)

    calm_hz = error_hz = site.site.frequency_hz - frequency_hz
    filter_s, noise_hz = 0.0, seen.frequency_noise_hz
    if noise_hz > _LEAST_NOISE_HZ and state.calm_hz is not None:
        calm_hz, filter_s = _filtered(state.calm_hz, error_hz, noise_hz, dt_s * (taken_s != state.sample_s))
    fast, gate_pu, _, engaged_s, _, _, _, reason, _, grip, swings, steered, controls, rested_s = state
    if (
        (controls is seen.controls or controls == seen.controls)
        and (rested_s := rested_s + dt_s) < _LONGEST_REST_S
        and abs(calm_hz - fast.trim.target_hz) < _REST_HZ
    ):
        # Most cycles end here, and `_replace` would cost more than all the rest.
        timing = (fast, gate_pu, None, engaged_s, 0.0, taken_s, echo, reason, calm_hz)
        return tuple.__new__(Regulation, (*timing, grip, swings, steered, controls, rested_s))
    heard = Hearing(calm_hz, seen.frequency_lag_s + filter_s, grip.holder, grip.ballast_is_free, swings.gain)
    if grip.probe:
        return _go_on_probing(site, state, grip.probe, seen, decided, ballast, heard, dt_s)
    return _act(site, state, seen, decided, river, ballast, heard, error_hz, dt_s)


def _act(
    site: Site,
    state: Regulation,
    seen: Observation,
    decided: DispatchState,
    river: River,
    ballast: BallastWatch,
    heard: Hearing,
    error_hz: float,
    cycle_s: float,
) -> Regulation:
    frequency_hz, taken_s, dt_s = seen.frequency_hz or 0.0, seen.frequency_taken_s, cycle_s + state.rested_s
    correction = site.control.frequency.correction if taken_s != state.sample_s else 0.0
    economise, share = state.engaged_for_s >= SETTLE_IN_S, ballast.working_share
    fast = restore_frequency(
        site, state.fast, seen, decided, error_hz, correction, 0.0, share, economise, dt_s, heard
    )
    gate_pu, pid, hydro, grip = None, None, site.hydro, state.grip
    echo = state.echo if frequency_hz == state.echo.frequency_hz else Echo(frequency_hz)
    if hydro and seen.turbine_online and seen.gate_pct is not None and "turbine.gate_pct" in seen.controls:
        gate_pu = seen.gate_pct / 100 if state.gate_pu is None else state.gate_pu
        if gate_alone(site, seen, ballast) and grip.holder is not Holder.OUTSIDE:
            ahead_kw = load_ahead_kw(hydro, decided.feeders, seen)
            pid, echo = _govern(site, hydro, state, seen, heard, gate_pu, river, echo, ahead_kw)
            gate_pu = echo.integral_pu if echo.stuck and echo.integral_pu is not None else pid.gate_pu
            # A reading that did not answer and yet is alive is that of a stronger source.
            alive = state.echo.stuck and abs(frequency_hz - state.echo.frequency_hz) < _WANDER_HZ
            if pid.held_elsewhere or alive:
                grip = Grip(Holder.OUTSIDE, probed_s=taken_s, steady_hz=heard.calm_hz)
        elif is_stalling(site, seen, heard.calm_hz):
            gate_pu = at_full_speed(hydro, seen.gate_pct / 100, river.most_gate_pu)
        else:
            wanted_kw = economise * wanted_of_turbine_kw(site, hydro, fast, seen, decided, ballast, heard)
            stiffness = (fast.stiffness_kw_per_hz or hydro.rated_kw) * fast.pace * heard.gain
            gate_pu = hand_over(
                site,
                hydro,
                gate_pu,
                seen.gate_pct / 100,
                wanted_kw,
                stiffness,
                heard.calm_hz,
                river.most_gate_pu,
                cycle_s,
            )

    self_held = "inverter" in fast.aims_kw and site.inverter is not None and site.inverter.holds_frequency
    if (fast.actuators and not self_held) or grip.holder is Holder.OUTSIDE:
        # A probe starts from the setpoints whose effect has been measured, not from this cycle's.
        written_kw = state.fast.setpoints_kw
        if written_kw.keys() == fast.setpoints_kw.keys():
            grip = watch_grip(site, grip, fast, written_kw, seen, heard, dt_s)
        if grip.probe:
            fast = _pushed(fast._replace(setpoints_kw=written_kw), grip.probe)
    # An inverter that holds frequency hides from it whatever the others have to do.
    busy = not economise or pid or grip.probe or grip.doubted_s or (self_held and len(fast.aims_kw) > 1)
    return Regulation(
        fast,
        gate_pu,
        pid,
        state.engaged_for_s + dt_s,
        0.0,
        taken_s,
        echo,
        _reason(fast, pid, gate_pu, grip.holder, self_held),
        heard.calm_hz,
        grip,
        watch_swings(state.swings, heard.calm_hz, seen.frequency_noise_hz, taken_s),
        state.has_steered or gate_pu is not None or bool(fast.actuators or fast.curtailment),
        None if busy or _has_work(state, fast, gate_pu) else seen.controls,
    )


def _has_work(before: Regulation, fast: FastLoop, gate_pu: float | None) -> bool:
    """Whether anything is being moved. If not, the loop rests until frequency stirs, to save CPU."""
    if (
        fast.curtailment
        or fast.trim.waited_s
        or abs((gate_pu or 0.0) - (before.gate_pu or 0.0)) > _REST_GATE_PU
    ):
        return True
    least_kw, before_kw = _REST_HZ * fast.stiffness_kw_per_hz, before.fast.aims_kw
    for lever in fast.actuators:  # noqa: SIM110 - a generator costs more than this whole function
        if abs(fast.aims_kw[lever] - before_kw.get(lever, inf)) > least_kw:
            return True
    return False


def _filtered(calm_hz: float, error_hz: float, noise_hz: float, dt_s: float) -> tuple[float, float]:
    """The error without its noise, and the filter's lag. What is plainly more than noise passes at once."""
    filter_s = max(_FILTER_S_PER_HZ * noise_hz, min(200 * noise_hz - 1, 1.2))
    calm_hz = smooth(calm_hz, error_hz, dt_s, filter_s)
    return clamp(calm_hz, error_hz - 4.5 * noise_hz, error_hz + 4.5 * noise_hz), filter_s


def _afresh(state: Regulation, fast: FastLoop, reason: str) -> Regulation:
    """Only what has been learnt of the equipment is kept."""
    return Regulation(
        fast._replace(delay=Delay(*state.fast.delay[:2])),
        reason=reason,
        grip=without_the_grid(state.grip),
        swings=Swings(state.swings.gain, disturbed_s=state.swings.disturbed_s),
        has_steered=state.has_steered,
    )


def _pushed(fast: FastLoop, probe: Probe) -> FastLoop:
    return fast._replace(setpoints_kw={**fast.setpoints_kw, probe.lever: probe.setpoint_kw})


def _go_on_probing(
    site: Site,
    state: Regulation,
    probe: Probe,
    seen: Observation,
    decided: DispatchState,
    ballast: BallastWatch,
    heard: Hearing,
    dt_s: float,
) -> Regulation:
    fast, echo, share = state.fast, state.echo, ballast.working_share
    flickered = probe.flickered or seen.frequency_hz != echo.frequency_hz
    probe = probe._replace(for_s=probe.for_s + dt_s, flickered=flickered)
    actuators = find_actuators(site, seen, fast.aims_kw, decided.genset.phase, share, heard.ballast_is_free)
    verdict = judge_probe(probe, actuators, heard.calm_hz, seen.frequency_noise_hz)
    if verdict is None:
        fast, grip = _pushed(fast, probe), state.grip._replace(probe=probe)
    else:
        fast = fast._replace(setpoints_kw={**fast.setpoints_kw, probe.lever: probe.from_kw})
        grip = conclude(state.grip, probe, fast, verdict, heard.calm_hz, seen.frequency_taken_s)
    if verdict is Verdict.FROZEN:
        # A live reading would have answered by now. Take back what was done on its word.
        undone_kw = -fast.trim.extra_kw
        fast = restore_frequency(site, fast, seen, decided, 0.0, 0.0, undone_kw, share, False, 0.0)
        echo = Echo(echo.frequency_hz, _UNANSWERED_SAMPLES, 2 * _UNANSWERED_HZ)
    if verdict in (Verdict.FROZEN, Verdict.BALLAST, Verdict.OUTSIDE):
        fast = fast._replace(trim=Trim())
    return state._replace(
        fast=fast,
        grip=grip,
        echo=echo,
        calm_hz=heard.calm_hz,
        sample_s=seen.frequency_taken_s,
        blind_for_s=0.0,
    )


def _without_frequency(
    site: Site, state: Regulation, seen: Observation, river: River, dt_s: float
) -> Regulation:
    if not state.has_steered and not any(control in seen.controls for control in _STEERING):
        return Regulation(reason=_ON_ITS_OWN)
    blind_for_s = state.blind_for_s + dt_s
    if blind_for_s <= site.control.frequency.hold_s:
        brief = blind_for_s <= 2 or state.engaged_for_s == 0
        reason = state.reason if brief else "Frequency is unknown: holding the setpoints"
        if probe := state.grip.probe:
            fast = state.fast._replace(setpoints_kw={**state.fast.setpoints_kw, probe.lever: probe.from_kw})
            state = state._replace(fast=fast, grip=state.grip._replace(probe=None))
        return state._replace(blind_for_s=blind_for_s, pid=None, reason=reason, resting_with=None)
    # The forebay and the residual flow are still looked after.
    draining = seen.turbine_online and seen.gate_pct is not None and seen.gate_pct / 100 > river.most_gate_pu
    state_now = _afresh(state, FastLoop(), "Frequency is unknown: the hardware holds it on its own")
    return state_now._replace(
        gate_pu=river.most_gate_pu if draining else None, blind_for_s=blind_for_s, echo=state.echo
    )


def _govern(
    site: Site,
    hydro: Hydro,
    state: Regulation,
    seen: Observation,
    heard: Hearing,
    gate_pu: float,
    river: River,
    echo: Echo,
    ahead_kw: float,
) -> tuple[Pid, Echo]:
    if state.pid and seen.frequency_taken_s == state.sample_s:
        return state.pid, echo
    if echo.integral_pu is None and state.pid:
        echo = echo._replace(integral_pu=state.pid.integral_pu, hydro_kw=seen.hydro_kw)
    step_s = clamp(seen.frequency_taken_s - state.sample_s, site.control.period_s / 2, 2.0)
    pid = govern_alone(
        site, hydro, state.pid, seen, heard.calm_hz, heard.gain, gate_pu, river.most_gate_pu, step_s, ahead_kw
    )
    # While the turbine's power stands still too, the gate may only be taking up its backlash.
    idle = seen.hydro_kw is not None and abs(seen.hydro_kw - (echo.hydro_kw or 0.0)) < 0.002 * hydro.rated_kw
    if 0 < pid.gate_pu < river.most_gate_pu and not idle:
        pushed_hz = echo.pushed_hz + _GATE_PUSH_PER_S * step_s * abs(heard.calm_hz)
        waited = (echo.samples + 1) * step_s < _GATE_ANSWER_S
        echo = echo._replace(
            samples=echo.samples + 1, pushed_hz=min(pushed_hz, _UNANSWERED_HZ) if waited else pushed_hz
        )
    return pid, echo


def _reason(fast: FastLoop, pid: Pid | None, gate_pu: float | None, holder: Holder, self_held: bool) -> str:
    if holder is Holder.OUTSIDE:
        return "An outside source holds frequency"
    if pid:
        return "Holding frequency with the gate"
    if self_held:
        return "The inverter holds frequency by itself"
    if "ballast" in fast.actuators and not fast.actuators["ballast"].steered:
        return "The load controller holds frequency by itself"
    if not fast.actuators:
        return _ON_ITS_OWN
    return _holding_with(tuple(fast.actuators), gate_pu is not None)


@cache
def _holding_with(levers: tuple[str, ...], gate_follows: bool) -> str:
    names = [_NAMES[lever] for lever in levers]
    listed = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    return f"Holding frequency with {listed}" + ("; the gate follows" if gate_follows else "")
