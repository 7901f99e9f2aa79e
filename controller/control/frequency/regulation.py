"""The frequency loop as a whole: when it acts, holds and lets go, and how the gate shares the work."""

from typing import NamedTuple

from controller.control.dispatch.energy import DispatchState
from controller.control.frequency.fast_loop import (
    FastLoop,
    ballast_reserve_kw,
    genset_floor_kw,
    on_a_dead_bus,
    restore_frequency,
)
from controller.control.frequency.gate import Pid, govern, governor_gains, hand_over
from controller.control.numbers import clamp
from controller.control.sensing.ballast_watch import BallastWatch
from controller.control.sensing.observation import Observation
from controller.control.sensing.river import River, held_level_pct
from controller.control.status import Finding
from controller.site.plant import Hydro
from controller.site.schema import Site

SETTLE_IN_S = 5.0
"""After taking over, only frequency is corrected for this long, while the slower readings come in."""
_UNANSWERED_HZ = 0.4
_UNANSWERED_SAMPLES = 5


class Echo(NamedTuple):
    """What the loop has done since the frequency reading last changed."""

    frequency_hz: float = 0.0
    samples: int = 0
    pushed_hz: float = 0.0
    pushed_kw: float = 0.0
    integral_pu: float | None = None

    @property
    def stuck(self) -> bool:
        return self.samples >= _UNANSWERED_SAMPLES and self.pushed_hz > _UNANSWERED_HZ


class Regulation(NamedTuple):
    fast: FastLoop = FastLoop()
    gate_pu: float | None = None
    pid: Pid | None = None
    engaged_for_s: float = 0.0
    blind_for_s: float = 0.0
    sample_s: float = -1.0
    echo: Echo = Echo()
    reason: str = ""

    @property
    def findings(self) -> dict[Finding, str]:
        return {}


def gate_alone(site: Site, seen: Observation, ballast: BallastWatch) -> bool:
    """Whether nothing faster than the gate holds frequency."""
    has_ballast = site.ballast is not None and ballast.working_share > 0.05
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
    frequency_hz = seen.frequency_hz
    if seen.energised is False:
        return Regulation(on_a_dead_bus(site, seen), reason="The bus is dead")
    if frequency_hz is None or (state.echo.stuck and frequency_hz == state.echo.frequency_hz):
        return _without_frequency(site, state, seen, river, dt_s)

    error_hz = site.site.frequency_hz - frequency_hz
    fresh = seen.frequency_taken_s != state.sample_s
    echo = state.echo
    if frequency_hz != echo.frequency_hz:
        echo = Echo(frequency_hz, integral_pu=state.pid.integral_pu if state.pid else None)
    correction = site.control.frequency.correction if fresh else 0.0
    economise = state.engaged_for_s >= SETTLE_IN_S
    share = ballast.working_share
    fast = restore_frequency(
        site, state.fast, seen, decided, error_hz, correction, 0.0, share, economise, dt_s
    )
    pushed = fast.corrected_kw != 0

    gate_pu, pid, hydro = None, None, site.hydro
    if hydro and seen.turbine_online and seen.gate_pct is not None and "turbine.gate_pct" in seen.controls:
        gate_pu = seen.gate_pct / 100 if state.gate_pu is None else state.gate_pu
        if gate_alone(site, seen, ballast):
            pid = state.pid
            if fresh or pid is None:
                step_s = clamp(seen.frequency_taken_s - state.sample_s, site.control.period_s / 2, 2.0)
                pid = _govern(site, hydro, pid, seen, frequency_hz, gate_pu, river, step_s)
            gate_pu = pid.gate_pu
            pushed = fresh and 0 < gate_pu < river.most_gate_pu
        else:
            wanted_kw = _wanted_of_turbine_kw(site, hydro, fast, seen, decided, ballast, error_hz) * economise
            gate_pu = hand_over(
                site,
                hydro,
                gate_pu,
                seen.gate_pct / 100,
                wanted_kw,
                fast.stiffness_kw_per_hz or hydro.rated_kw,
                error_hz,
                river.most_gate_pu,
                dt_s,
            )

    if pushed:
        pushed_hz = echo.pushed_hz + correction * abs(error_hz) * (0.25 if pid else 1.0)
        echo = Echo(
            frequency_hz, echo.samples + 1, pushed_hz, echo.pushed_kw + fast.corrected_kw, echo.integral_pu
        )
        if echo.stuck:
            # A live reading would have answered by now. Take back what was done on its word.
            fast = restore_frequency(
                site, fast, seen, decided, error_hz, 0.0, -echo.pushed_kw, share, False, dt_s
            )
            if pid and echo.integral_pu is not None:
                gate_pu = echo.integral_pu
    reason = _reason(site, fast, pid, gate_pu)
    return Regulation(
        fast, gate_pu, pid, state.engaged_for_s + dt_s, 0.0, seen.frequency_taken_s, echo, reason
    )


def _without_frequency(
    site: Site, state: Regulation, seen: Observation, river: River, dt_s: float
) -> Regulation:
    blind_for_s = state.blind_for_s + dt_s
    if blind_for_s <= site.control.frequency.hold_s:
        brief = blind_for_s <= 2 or state.engaged_for_s == 0
        reason = state.reason if brief else "Frequency is unknown: holding the setpoints"
        return state._replace(blind_for_s=blind_for_s, pid=None, reason=reason)
    # The forebay and the residual flow are still looked after.
    draining = seen.turbine_online and seen.gate_pct is not None and seen.gate_pct / 100 > river.most_gate_pu
    return Regulation(
        gate_pu=river.most_gate_pu if draining else None,
        blind_for_s=blind_for_s,
        echo=state.echo,
        reason="Frequency is unknown: the hardware holds it on its own",
    )


def _govern(
    site: Site,
    hydro: Hydro,
    pid: Pid | None,
    seen: Observation,
    frequency_hz: float,
    gate_pu: float,
    river: River,
    dt_s: float,
) -> Pid:
    speed_pu = frequency_hz / site.site.frequency_hz
    load_pu = None
    # A load worked out from the turbine's own power would feed the gate back to itself.
    if seen.load_kw is not None and seen.load_metered:
        load_pu = seen.load_kw / speed_pu * (1 - hydro.no_load_flow_ratio) / hydro.rated_kw
    return govern(
        governor_gains(site, hydro, load_pu is not None),
        pid,
        1 - speed_pu,
        load_pu,
        gate_pu,
        river.most_gate_pu,
        dt_s,
    )


def _wanted_of_turbine_kw(
    site: Site,
    hydro: Hydro,
    fast: FastLoop,
    seen: Observation,
    decided: DispatchState,
    ballast: BallastWatch,
    error_hz: float,
) -> float:
    """How much more the turbine should give for every fast actuator to be where it is best kept."""
    wanted_kw = hydro.rated_kw * error_hz / 10
    if site.ballast:
        reserve_kw = ballast_reserve_kw(site) * ballast.working_share
        if site.battery:
            # The battery is reserve enough when water is short, or the ballast cannot be trusted.
            level_pct = 100.0 if seen.forebay_level_pct is None else seen.forebay_level_pct
            reserve_kw *= (
                0.0 if ballast.failed else clamp((level_pct - held_level_pct(hydro) - 2) / 4, 0.0, 1.0)
            )
        most_kw = 0.9 * site.ballast.rated_kw * ballast.working_share
        reserve_kw = min(max(reserve_kw, 1.05 * decided.feeders.waiting_kw), most_kw)
        burnt_kw = (
            -fast.setpoints_kw.get("ballast", -reserve_kw) if seen.ballast_kw is None else seen.ballast_kw
        )
        wanted_kw += reserve_kw - burnt_kw
    if site.inverter and seen.inverter_kw is not None and seen.inverter_online is not False:
        # One that is not being steered charges only as its own droop says.
        steered = "inverter" in fast.setpoints_kw
        resting_kw = max(decided.balance.inverter_low_kw, fast.inverter_range_kw[0]) if steered else 0.0
        wanted_kw += seen.inverter_kw - resting_kw
    if "genset" in fast.setpoints_kw:
        wanted_kw += fast.setpoints_kw["genset"] - genset_floor_kw(site, decided.genset.phase)
    return wanted_kw


_NAMES = {"ballast": "the ballast", "inverter": "the battery", "genset": "the genset"}


def _reason(site: Site, fast: FastLoop, pid: Pid | None, gate_pu: float | None) -> str:
    if pid:
        return "Holding frequency with the gate"
    if site.inverter and site.inverter.holds_frequency and "inverter" in fast.setpoints_kw:
        return "The inverter holds frequency by itself"
    names = [_NAMES[lever] for lever in fast.setpoints_kw if lever != "pv"]
    if not names:
        return "The hardware holds frequency on its own"
    listed = " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
    return f"Holding frequency with {listed}" + ("" if gate_pu is None else "; the gate follows")
