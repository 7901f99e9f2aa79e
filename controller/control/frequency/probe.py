"""Finding out who holds frequency, when it does not seem to be Mebrat.

Every setpoint is held still, and one is pushed a little further each cycle. On an island with droops,
frequency answers at once and the push is taken back. If not, the measured powers show where the push went.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from controller.control.frequency.actuators import BURNING_RATIO, Actuator
from controller.control.frequency.merit_order import Lever
from controller.control.numbers import clamp

_PUSHES_HZ = (0.06, 0.1, 0.18, 0.3)
"""What each stage would do to frequency, by the site file's droops."""
_ANSWER_HZ = 0.035
_DISTURBED_HZ = 0.15
_PATIENCE_S = 4.0
"""A load controller that obeys late is given this much longer."""


class Verdict(Enum):
    ANSWERS = auto()
    BALLAST = auto()
    OUTSIDE = auto()
    FROZEN = auto()
    """Or the setpoint has no effect."""
    UNCLEAR = auto()


class Probe(NamedTuple):
    lever: Lever
    from_kw: float
    most_kw: float
    """The last stage's push, with its sign."""
    from_hz: float
    outputs_kw: Mapping[Lever, float]
    stage_s: float
    for_s: float = 0.0
    flickered: bool = False

    @property
    def setpoint_kw(self) -> float:
        """The setpoint for the present stage of the probe."""
        stage = min(int(self.for_s / self.stage_s + 1e-6), len(_PUSHES_HZ) - 1)
        return self.from_kw + self.most_kw * _PUSHES_HZ[stage] / _PUSHES_HZ[-1]


def start_probe(
    actuators: Mapping[Lever, Actuator],
    setpoints_kw: Mapping[Lever, float],
    inverter_range_kw: tuple[float, float],
    error_hz: float,
    reading_s: float,
    delay_s: float,
) -> Probe | None:
    """With the ballast if it can answer, since that is prompt and costs nothing. None if nothing has room."""
    stiffness = sum(actuator.gain_kw_per_hz for actuator in actuators.values())
    outputs_kw = {lever: actuator.output_kw or 0.0 for lever, actuator in actuators.items()}
    ballast = actuators.get("ballast")
    # Well below nominal, an empty ballast stays empty through the first part of a push.
    numb = (
        ballast is not None
        and outputs_kw["ballast"] > BURNING_RATIO * ballast.low_kw
        and error_hz > _DISTURBED_HZ
    )
    for lever in sorted(
        actuators.keys() & setpoints_kw, key=lambda lever: (numb == (lever == "ballast"), lever != "inverter")
    ):
        gain, low_kw, high_kw, _, _ = actuators[lever]
        output_kw, most_kw = outputs_kw[lever], _PUSHES_HZ[-1] * stiffness
        if lever == "inverter":
            low_kw, high_kw = max(low_kw, inverter_range_kw[0]), min(high_kw, inverter_range_kw[1])
        from_kw = setpoints_kw[lever]
        if lever == "ballast" and numb:
            from_kw = min(from_kw, -gain * error_hz)
        down_kw, up_kw = min(from_kw, output_kw) - low_kw, high_kw - max(from_kw, output_kw)
        push_kw = clamp(-most_kw if down_kw >= min(most_kw, up_kw) else most_kw, -down_kw, up_kw)
        if abs(push_kw) >= max(most_kw / 2, 0.1 * gain):
            stage_s = reading_s + (delay_s if lever == "inverter" else 0.0)
            return Probe(lever, from_kw, push_kw, error_hz, outputs_kw, stage_s)
    return None


def judge_probe(
    probe: Probe, actuators: Mapping[Lever, Actuator], error_hz: float, noise_hz: float
) -> Verdict | None:
    """None while it is too soon to say."""
    if actuators.keys() != probe.outputs_kw.keys():
        return Verdict.UNCLEAR
    risen_hz = probe.from_hz - error_hz
    if (risen_hz if probe.most_kw > 0 else -risen_hz) > _ANSWER_HZ + 0.7 * noise_hz:
        return Verdict.ANSWERS
    if abs(risen_hz) > _DISTURBED_HZ + noise_hz:
        return Verdict.UNCLEAR
    overdue_s = probe.for_s - len(_PUSHES_HZ) * probe.stage_s
    if overdue_s < -1e-6:
        return None
    shares = {
        lever: ((actuator.output_kw or 0.0) - probe.outputs_kw[lever]) / probe.most_kw
        for lever, actuator in actuators.items()
    }
    own, total = shares[probe.lever], sum(shares.values())
    if own > 0.6 and total > 0.6:
        return Verdict.OUTSIDE
    free_ballast = "ballast" in actuators and not actuators["ballast"].steered
    if free_ballast and own > 0.6:
        return Verdict.BALLAST
    if not probe.flickered and total - own < -0.08 and abs(total) < 0.2:
        # The other droops have felt what the reading does not show.
        return Verdict.FROZEN
    if overdue_s < _PATIENCE_S:
        return None
    if probe.lever == "ballast" and (probe.outputs_kw["ballast"] < 0 or probe.from_hz <= _DISTURBED_HZ):
        return Verdict.BALLAST
    return Verdict.UNCLEAR if probe.flickered else Verdict.FROZEN
