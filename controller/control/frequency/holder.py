"""When to doubt that Mebrat holds frequency, and what is known of who does."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.control.frequency.actuators import BURNING_RATIO, Holder, left_to_actuators_kw
from controller.control.frequency.cycle import FastLoop, Hearing
from controller.control.frequency.merit_order import Lever
from controller.control.frequency.probe import Probe, Verdict, start_probe
from controller.control.numbers import clamp
from controller.control.sensing.observation import Observation
from controller.site.schema import Site

_DOUBT_S = 2.5
_STRAY_HZ = 0.1
"""Power from nowhere that is worth a probe, as the error that it would cause."""
_STEADY_HZ = 0.08
_BALLAST_SLACK_RATIO = 0.025
_STRAY_MEMORY_S = 40.0
_GRID_GONE_HZ = 0.3
_FIRST_REST_S = 5.0
_LONGEST_REST_S = 600.0
_RECHECK_S = {Holder.BALLAST: 600.0, Holder.OUTSIDE: 120.0}


class Grip(NamedTuple):
    holder: Holder = Holder.NOTHING
    ballast_is_free: bool = False
    """It has proved to ignore its setpoint. That is remembered while an outside grid comes and goes."""
    probe: Probe | None = None
    probed_s: float = -_LONGEST_REST_S
    rest_s: float = 0.0
    """The least time between probes. It doubles with each one that finds nothing."""
    ballast_bias_kw: float = 0.0
    """How far it was from its droop when it last proved to obey: its idea of nominal is not ours."""
    stray_kw: float | None = None
    """The usual gap between the sources and the load."""
    steady_hz: float = 0.0
    doubted_s: float = 0.0


def _ballast_drift_kw(fast: FastLoop, error_hz: float) -> tuple[float, float]:
    """What a steered ballast burns beyond its setpoint: as measured, and as its droop would have it."""
    ballast = fast.actuators.get("ballast")
    if ballast is None or not ballast.steered or ballast.output_kw is None:
        return 0.0, 0.0
    aim_kw = fast.aims_kw["ballast"]
    drooped_kw = clamp(aim_kw + ballast.gain_kw_per_hz * error_hz, ballast.low_kw, 0.0)
    return aim_kw - ballast.output_kw, aim_kw - drooped_kw


def _doubt(
    site: Site, grip: Grip, fast: FastLoop, seen: Observation, error_hz: float, dt_s: float
) -> tuple[float, float, float]:
    """New values for `stray_kw`, `steady_hz` and `doubted_s`."""
    usual_kw, steady_hz = grip.stray_kw, grip.steady_hz
    stray_kw = fast.given_kw - left_to_actuators_kw(site, seen, fast.actuators)
    steady = abs(error_hz - steady_hz) < _STEADY_HZ + seen.frequency_noise_hz
    # With no load meter, a load that changes looks the same, unless frequency shows it.
    if usual_kw is None or not (steady or seen.load_metered):
        usual_kw = stray_kw
    doubted = abs(stray_kw - usual_kw) > fast.stiffness_kw_per_hz * _STRAY_HZ * (
        1 if seen.load_metered else 4
    )
    if site.ballast and not doubted:
        measured_kw, drooped_kw = _ballast_drift_kw(fast, error_hz)
        slack_kw = (_BALLAST_SLACK_RATIO + seen.frequency_noise_hz) * site.ballast.rated_kw
        # No droop from a fifth to five times the stated one would explain it.
        least_kw, most_kw = drooped_kw / 5, drooped_kw * 5
        if drooped_kw < 0:
            least_kw, most_kw = most_kw, least_kw
        doubted = (
            not least_kw - slack_kw - grip.ballast_bias_kw
            <= measured_kw
            <= most_kw + slack_kw + grip.ballast_bias_kw
        )
    return (
        usual_kw + (stray_kw - usual_kw) * dt_s / _STRAY_MEMORY_S,
        steady_hz if steady else error_hz,
        grip.doubted_s + dt_s if doubted and steady else 0.0,
    )


def _recheck_due(grip: Grip, fast: FastLoop, now_s: float) -> bool:
    if grip.holder is Holder.NOTHING or now_s - grip.probed_s < _RECHECK_S[grip.holder]:
        return False
    ballast = fast.actuators.get("ballast")
    return grip.holder is Holder.OUTSIDE or (
        ballast is not None and (ballast.output_kw or 0.0) < BURNING_RATIO * ballast.low_kw
    )


def watch_grip(
    site: Site,
    grip: Grip,
    fast: FastLoop,
    written_kw: Mapping[Lever, float],
    seen: Observation,
    heard: Hearing,
    dt_s: float,
) -> Grip:
    """Begin a probe if corrections go unanswered, power strays, or an old verdict is due a new trial."""
    now_s, holder, error_hz, reading_s = seen.frequency_taken_s, grip.holder, heard.calm_hz, heard.reading_s
    if holder is Holder.OUTSIDE:
        if abs(error_hz - grip.steady_hz) > _GRID_GONE_HZ:
            return without_the_grid(grip)
        steady_hz = grip.steady_hz + (error_hz - grip.steady_hz) * dt_s / _STRAY_MEMORY_S
        grip, suspect = grip._replace(steady_hz=steady_hz), False
    else:
        grip = Grip(*grip[:6], *_doubt(site, grip, fast, seen, error_hz, dt_s))
        unanswered = fast.trim.ignored
        suspect = unanswered or grip.doubted_s >= _DOUBT_S + reading_s
        if not suspect and not holder:
            return grip
    recheck = not suspect and _recheck_due(grip, fast, now_s)
    if recheck and not fast.actuators:
        # Only the gate could try it, and that takes long.
        return without_the_grid(grip) if now_s - grip.probed_s > _LONGEST_REST_S else grip
    if not (recheck or (suspect and now_s - grip.probed_s >= grip.rest_s)):
        return grip
    setpoints_kw = dict(written_kw)
    if grip.ballast_is_free and not (recheck and holder is Holder.BALLAST):
        setpoints_kw.pop("ballast", None)
    probe = start_probe(
        fast.actuators,
        setpoints_kw,
        fast.allowed_range_kw,
        error_hz,
        site.control.period_s + reading_s,
        fast.delay.delay_s,
    )
    rest_s = grip.rest_s if now_s - grip.probed_s < 4 * grip.rest_s else 0.0
    return grip._replace(probe=probe, probed_s=now_s, rest_s=rest_s if probe else _FIRST_REST_S)


def without_the_grid(grip: Grip) -> Grip:
    """What still holds once an outside grid has gone, or the bus has died."""
    return Grip(
        Holder.BALLAST if grip.ballast_is_free else Holder.NOTHING, grip.ballast_is_free, None, grip.probed_s
    )


def conclude(
    grip: Grip, probe: Probe, fast: FastLoop, verdict: Verdict, error_hz: float, now_s: float
) -> Grip:
    """Decide from a finished probe what holds the frequency."""
    free, holder = grip.ballast_is_free, grip.holder
    if probe.lever == "ballast" and verdict is not Verdict.UNCLEAR:
        free = verdict is Verdict.BALLAST
    if verdict is Verdict.OUTSIDE:
        holder = Holder.OUTSIDE
    elif verdict is not Verdict.UNCLEAR:
        holder = Holder.BALLAST if free else Holder.NOTHING
    news = holder is not grip.holder or not grip.rest_s
    rest_s = _FIRST_REST_S if news else min(2 * grip.rest_s, _LONGEST_REST_S)
    measured_kw, drooped_kw = _ballast_drift_kw(fast, probe.from_hz)
    bias_kw = abs(measured_kw - drooped_kw) if verdict is Verdict.ANSWERS else grip.ballast_bias_kw
    return Grip(
        holder,
        free,
        None,
        now_s,
        rest_s,
        bias_kw,
        grip.stray_kw if verdict is Verdict.UNCLEAR else None,
        error_hz,
    )
