"""What the fast loop remembers, and how one cycle weighs measured power against frequency."""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from controller.control.frequency.actuators import (
    BURNING_RATIO,
    Actuator,
    Holder,
    as_found_kw,
    takes_ballast_setpoint,
)
from controller.control.frequency.curtailment import Curtailment
from controller.control.frequency.merit_order import Band, Lever, rebalance, shift
from controller.control.frequency.obedience import (
    LOOP_LAG_S,
    STIFFEST,
    Delay,
    find_range,
    learn_delay,
    learn_offset_kw,
)
from controller.control.frequency.trim import Trim, step_trim, stop_waste, under_a_free_ballast
from controller.control.numbers import Stall, clamp
from controller.control.sensing.observation import Observation
from controller.site.schema import Site

_IN_TRANSIT_HZ = 0.05
"""Nothing more is moved for economy's sake while the inverter owes enough to cause this error."""
_WITNESS_RATIO = 1.6
"""How far measured power may outbid frequency. At the default correction, nonsense cannot overshoot."""
_RESOLUTION_HZ = 0.01
_DISTURBED_HZ = 0.2
_RINGING_RATIO = 1.1
_SIGNAL_HZ = 0.05
_SIGNAL_S = 300.0
_SIGNAL_SHARE = 0.8
"""Of the charging power at which the inverter still raises frequency. That much is asked next."""
_INRUSH_S = 2.25
_INRUSH_RATIO = 0.6
"""Of a motor's running power: its inrush, and a margin. That is left to the droops, since it soon passes."""


class FastLoop(NamedTuple):
    setpoints_kw: Mapping[Lever, float] = MappingProxyType({})
    """Into the bus, at nominal frequency, for the actuators that are in the loop."""
    curtailment: Curtailment | None = None
    inverter_stall: Stall = Stall()
    inverter_range_kw: tuple[float, float] = (-inf, inf)
    """What the inverter has shown that it will do, where that is less than dispatch allows."""
    stiffness_kw_per_hz: float = 0.0
    corrected_kw: float = 0.0
    """What this cycle added to restore frequency."""
    aims_kw: Mapping[Lever, float] = MappingProxyType({})
    """What each should give, a ballast that takes no setpoint included."""
    actuators: Mapping[Lever, Actuator] = MappingProxyType({})
    allowed_range_kw: tuple[float, float] = (-inf, inf)
    delay: Delay = Delay()
    inverter_offset_kw: float = 0.0
    trim: Trim = Trim()
    given_kw: float = 0.0
    """By all actuators together, as measured."""
    stirred_kw: float = 0.0
    """Recent changes of that, fading."""
    inrush_s: float = 0.0
    inrush_kw: float = 0.0
    signalled_s: float = 0.0
    """For this much longer, the inverter is taken to raise frequency because its battery is full."""
    raised_kw: float = 0.0
    """How far it raises it, as power by the droops."""

    @property
    def curtailing(self) -> bool:
        """Whether the loop is limiting PV."""
        return self.curtailment is not None

    @property
    def pace(self) -> float:
        """The factor on the loop's speed that allows for the inverter's delay."""
        return self.delay.pace if "inverter" in self.actuators else 1.0


class Hearing(NamedTuple):
    """What is known of the frequency reading and the plant, beyond this cycle's error."""

    calm_hz: float
    """The error without its noise."""
    reading_s: float = 0.0
    """How long `calm_hz` takes to show a change, beyond one cycle."""
    holder: Holder = Holder.NOTHING
    ballast_is_free: bool = False
    gain: float = 1.0


class Cycle:
    """One cycle's working: a copy of the loop's state that the steps below change in turn."""

    def __init__(
        self,
        site: Site,
        loop: FastLoop,
        seen: Observation,
        actuators: dict[Lever, Actuator],
        error_hz: float,
        ballast_share: float,
    ) -> None:
        self.site, self.loop, self.seen, self.actuators = site, loop, seen, actuators
        same = actuators.keys() == loop.actuators.keys()
        self.trim = trim = loop.trim if same else Trim(0.0, loop.trim.target_hz)
        self.delay, self.stall, self.range_kw = loop.delay, loop.inverter_stall, loop.inverter_range_kw
        self.offset_kw = loop.inverter_offset_kw if "inverter" in actuators else 0.0
        self.inrush_s, self.inrush_kw, self.signalled_s = loop.inrush_s, loop.inrush_kw, 0.0
        self.raised_kw = 0.0

        self.aims_kw: dict[Lever, float] = {}
        before_kw, off_target_hz = loop.aims_kw or loop.setpoints_kw, error_hz - trim.target_hz
        stiffness = (seen.load_kw or 0.0) / site.site.frequency_hz
        by_droop_kw, given_kw, aimed_kw = stiffness * off_target_hz, stiffness * error_hz, 0.0
        for lever, actuator in actuators.items():
            gain, low_kw, high_kw, output_kw, _ = actuator
            if (aim_kw := before_kw.get(lever)) is None:
                aim_kw = as_found_kw(lever, actuator, seen, error_hz, ballast_share)
            self.aims_kw[lever] = aim_kw = clamp(aim_kw, low_kw, high_kw)
            drooped_kw = clamp(aim_kw + gain * off_target_hz, low_kw, high_kw)
            if output_kw is None:
                output_kw = drooped_kw
            # An inverter that forms the grid gives whatever it must, even beyond its rating.
            by_droop_kw += drooped_kw - aim_kw + output_kw - clamp(output_kw, low_kw, high_kw)
            given_kw, aimed_kw = given_kw + output_kw, aimed_kw + aim_kw
            stiffness += gain if lever != "ballast" or aim_kw < 0 else 0.0
        self.stiffness, self.given_kw = stiffness, given_kw
        self.by_droop_kw, self.by_power_kw = by_droop_kw, given_kw - aimed_kw
        self.stirred_kw = loop.stirred_kw + given_kw - loop.given_kw if same else stiffness / 5
        ballast = actuators.get("ballast")
        self.free_ballast = ballast is not None and not ballast.steered
        self.burnt_kw = -(ballast.output_kw or 0.0) if ballast else 0.0
        self.burning = ballast is not None and self.burnt_kw > -BURNING_RATIO * ballast.low_kw

    def hear_a_full_battery(self, dt_s: float) -> None:
        """An inverter that forms the grid asks PV to back off by raising frequency. No power shows that."""
        # A late inverter may not yet have obeyed a setpoint that was lowered, which raises frequency too.
        unmet_kw = min(self.by_power_kw, 0.0) + min(self.delay.moved_kw, 0.0)
        raised_kw, left_s = STIFFEST * unmet_kw - self.by_droop_kw, self.loop.signalled_s
        if raised_kw > (_SIGNAL_HZ + 3 * self.seen.frequency_noise_hz) * self.stiffness and self.given_kw < 0:
            self.raised_kw = raised_kw
            if self.loop.raised_kw:
                left_s = _SIGNAL_S
            if raised_kw > self.loop.raised_kw > 0:
                # Asking for the same charge again would only start the next swing.
                self.range_kw = max(self.range_kw[0], _SIGNAL_SHARE * self.given_kw), self.range_kw[1]
        self.signalled_s = max(left_s - dt_s, 0.0)
        if self.signalled_s:
            self.trim, self.stall = Trim(), Stall()

    def follow_inverter(self, inverter: Actuator, error_hz: float, heard: Hearing, dt_s: float) -> None:
        """Learn how late and how exactly it obeys, and where it stops."""
        aim_kw, output_kw = self.aims_kw["inverter"], inverter.output_kw
        written_kw = self.loop.setpoints_kw.get("inverter", aim_kw)
        delay = learn_delay(self.delay, inverter, written_kw, error_hz, dt_s)
        if self.signalled_s:
            # The raised frequency would look like a delay.
            delay = Delay(self.delay.delay_s, self.delay.evidence, written_kw, delay.moved_kw)
        else:
            self.stall, self.range_kw = find_range(
                inverter, self.stall, self.range_kw, written_kw, heard.calm_hz, delay, dt_s
            )
        self.delay = delay
        if self.stall.stalled:
            self.aims_kw["inverter"] = clamp(aim_kw, *self.range_kw)
            self.by_power_kw += aim_kw - self.aims_kw["inverter"]
            self.offset_kw = 0.0
        elif output_kw is None:
            return
        elif heard.holder is Holder.OUTSIDE or (self.burning and self.free_ballast):
            self.offset_kw = learn_offset_kw(
                self.offset_kw, inverter, output_kw - aim_kw, heard.calm_hz, delay, dt_s
            )
        elif not self.burning:
            if self.offset_kw and not self.free_ballast:
                self.offset_kw = max(0.0, self.offset_kw - 0.005 * inverter.high_kw * dt_s)
        elif (output_kw > 0 or self.offset_kw) and abs(heard.calm_hz - self.trim.target_hz) < 0.03:
            # Its own idea of nominal frequency may be higher than ours. It must not feed the ballast.
            excess_kw = output_kw - max(aim_kw, 0.0) - 0.005 * inverter.high_kw
            self.offset_kw = max(0.0, learn_offset_kw(self.offset_kw, inverter, excess_kw, 0.2, delay, dt_s))

    def adjust_trim(self, heard: Hearing, has_room: bool, dt_s: float) -> None:
        """Update the slow correction that removes a lasting frequency error and waste in the ballast."""
        ballast, inverter, trim = self.actuators.get("ballast"), self.actuators.get("inverter"), self.trim
        if self.burning and self.free_ballast:
            self.trim = under_a_free_ballast(trim, heard.calm_hz, dt_s)
            return
        if ballast and inverter and (self.burning or trim.wasting_s):
            unasked = self.burning and self.aims_kw["ballast"] > BURNING_RATIO * ballast.low_kw
            wasting = unasked and (inverter.output_kw or 0.0) > BURNING_RATIO * inverter.high_kw
            burnt_hz = wasting * self.burnt_kw / ballast.gain_kw_per_hz
            trim = stop_waste(trim, heard.calm_hz, burnt_hz, heard.reading_s, dt_s)
        delay_s, moved_kw = (self.delay.delay_s, self.delay.moved_kw) if inverter else (0.0, 0.0)
        # With a droop three times softer than stated, this much may still be on its way.
        moving_kw = 3 * abs(self.stirred_kw) + (0.0 if trim.unanswered_hz else abs(moved_kw) * delay_s / 3)
        stiffness = self.stiffness
        if ballast and not self.burning and self.aims_kw["ballast"] < 0:
            stiffness -= ballast.gain_kw_per_hz
        stiffness = stiffness or self.stiffness
        self.trim = step_trim(
            trim,
            heard.calm_hz,
            moving_kw / stiffness if has_room and stiffness > 0 else inf,
            stiffness,
            self.seen.frequency_noise_hz,
            heard.reading_s,
            delay_s + LOOP_LAG_S * (1 / heard.gain - 1),
            dt_s,
        )

    def carried_kw(self) -> float:
        """What the droops carry, by measured power as far as frequency bears it out."""
        carried_kw = self.by_power_kw + self.trim.extra_kw
        if self.free_ballast:
            # Frequency shows nothing while such a ballast burns. Half the gain allows for a late meter.
            return carried_kw / 2 if self.burning else carried_kw
        if carried_kw and abs(self.by_droop_kw) > _DISTURBED_HZ * self.stiffness:
            # One reading of power can fall in a trough of the ringing that follows a step.
            carried_kw *= clamp(self.by_droop_kw / carried_kw, 1.0, _RINGING_RATIO)
        shown_kw, slack_kw = (
            _WITNESS_RATIO * self.by_droop_kw,
            _WITNESS_RATIO * _RESOLUTION_HZ * self.stiffness,
        )
        if (extra_kw := self.trim.extra_kw) * carried_kw > 0 > carried_kw * shown_kw and abs(
            shown_kw
        ) > 3 * slack_kw:
            # The trim pushes against frequency, so it is out of date.
            unwound_kw = min(extra_kw, carried_kw, key=abs)
            self.trim, carried_kw = (
                self.trim._replace(extra_kw=extra_kw - unwound_kw),
                carried_kw - unwound_kw,
            )
        # What was sent a moment ago may always be taken back: frequency has yet to show it.
        sent_kw = self.delay.owed_kw if self.delay.owed_kw * self.delay.moved_kw > 0 else 0.0
        if shown_kw - slack_kw <= carried_kw <= shown_kw + slack_kw:
            return carried_kw
        return clamp(
            carried_kw, min(0.0, shown_kw - slack_kw, -sent_kw), max(0.0, shown_kw + slack_kw, -sent_kw)
        )

    def most_for_a_motor_kw(self, dt_s: float) -> float:
        """The most that may be added now, if the load has just jumped as it does when a motor starts."""
        jump_kw = self.given_kw - self.loop.given_kw
        if self.inrush_s > 0:
            self.inrush_s -= dt_s
        elif jump_kw > 0.3 * self.stiffness and self.loop.actuators:
            motors_kw = [feeder.motor.power_kw for feeder in self.site.feeders.values() if feeder.motor]
            # The start may fall between two readings of power, so that each shows a part.
            jump_kw = max(jump_kw, self.stirred_kw)
            if motor_kw := max((kw for kw in motors_kw if 1.2 * kw < jump_kw), default=0.0):
                self.inrush_s, self.inrush_kw = _INRUSH_S, _INRUSH_RATIO * motor_kw
        return max(self.by_power_kw + self.trim.extra_kw - self.inrush_kw, 0.0) if self.inrush_s > 0 else inf

    def economise(self, bands: list[Band], inverter_range_kw: tuple[float, float], most_kw: float) -> None:
        """Move power between the actuators towards the cheapest share, and keep their sum."""
        aims_kw = self.aims_kw
        if "inverter" in aims_kw:
            if outside_kw := aims_kw["inverter"] - clamp(aims_kw["inverter"], *inverter_range_kw):
                # Back inside the battery's limits, as fast as the others can take over.
                others = [band for band in bands if band[0] != "inverter"]
                aims_kw["inverter"] -= shift(aims_kw, others, clamp(outside_kw, -2 * most_kw, 2 * most_kw))
            if not self.free_ballast and abs(self.delay.owed_kw) > _IN_TRANSIT_HZ * self.stiffness:
                return
        rebalance(aims_kw, bands, most_kw)

    def setpoints_kw(self) -> dict[Lever, float]:
        """The setpoint to write to each actuator that takes one."""
        setpoints_kw = dict(self.aims_kw)
        if self.free_ballast and not takes_ballast_setpoint(self.site, self.seen):
            del setpoints_kw["ballast"]
        if self.offset_kw:
            rated_kw = self.actuators["inverter"].high_kw
            setpoints_kw["inverter"] = clamp(setpoints_kw["inverter"] - self.offset_kw, -rated_kw, rated_kw)
        return setpoints_kw
