"""Secondary frequency control with the fast actuators: ballast, PV limit, genset and battery inverter.

The hardware's droops catch a disturbance within a fraction of a second, and leave a frequency error. Each
cycle moves a share of the power that the droops are carrying into the setpoints. Two witnesses tell that
power: the actuators' measured output, and the frequency error times the droops. The first is used, as far as
the second bears it out. So a setpoint in transit is not sent twice, a wrongly stated droop does not change
the gain, and a frequency that something else holds is not pushed against.
"""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from controller.control.dispatch.energy import DispatchState
from controller.control.frequency.actuators import (
    BURNING_RATIO,
    Actuator,
    Holder,
    as_found_kw,
    balance_is_known,
    find_actuators,
    left_to_actuators_kw,
    takes_ballast_setpoint,
)
from controller.control.frequency.curtailment import Curtailment, Room, curtail, room_for_pv
from controller.control.frequency.merit_order import Band, Lever, rebalance, shift
from controller.control.frequency.obedience import (
    LOOP_LAG_S,
    MEMORY_S,
    Delay,
    find_range,
    learn_delay,
    learn_offset_kw,
)
from controller.control.frequency.trim import Trim, step_trim, stop_waste, under_a_free_ballast
from controller.control.numbers import Stall, clamp
from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import Phase
from controller.site.schema import Site

WARM_UP_LOAD_RATIO = 0.1
_REBALANCE_HZ_PER_S = 0.1
_IN_TRANSIT_HZ = 0.05
"""Nothing more is moved for economy's sake while the inverter owes enough to cause this error."""
_CHARGING_MARGIN = 0.97
"""Of the inverter's rating. One that forms the grid takes all that PV gives, and trips on too much."""
_WITNESS_RATIO = 1.6
"""How far measured power may outbid frequency. At the default correction, nonsense cannot overshoot."""
_RESOLUTION_HZ = 0.01
_INRUSH_S = 2.25
_INRUSH_RATIO = 0.5
"""What a starting motor draws beyond its running power. That is left to the droops, since it soon passes."""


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

    @property
    def curtailing(self) -> bool:
        return self.curtailment is not None

    @property
    def pace(self) -> float:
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


def steers_pv(site: Site, seen: Observation) -> bool:
    return site.pv is not None and site.pv.coupling == "ac" and "pv.limit_pct" in seen.controls


def on_a_dead_bus(site: Site, seen: Observation) -> FastLoop:
    """PV is held at nothing, or it would overwhelm a source that has no load yet."""
    return FastLoop({"pv": 0.0}, Curtailment(0.0, 0.0)) if steers_pv(site, seen) else FastLoop()


def ballast_reserve_kw(site: Site) -> float:
    chosen_kw = site.control.frequency.ballast_reserve_kw
    if site.ballast is None:
        return 0.0
    return site.ballast.rated_kw / (4 if site.battery else 2) if chosen_kw is None else chosen_kw


def genset_floor_kw(site: Site, phase: Phase) -> float:
    if site.genset is None or phase in (Phase.COOL_DOWN, Phase.STOPPING):
        return 0.0
    loaded = phase in (Phase.RUNNING, Phase.BY_HAND)
    return site.genset.rated_kw * (site.genset.min_load_ratio if loaded else WARM_UP_LOAD_RATIO)


def _bands(
    site: Site,
    setpoints_kw: Mapping[Lever, float],
    decided: DispatchState,
    ballast_share: float,
    pv_high_kw: float,
    inverter_range_kw: tuple[float, float],
) -> list[Band]:
    """Cheapest power first. Read backwards, it is the order in which a surplus is taken up."""
    ballast_kw = site.ballast.rated_kw * ballast_share if site.ballast else 0.0
    # PV is cut back before the ballast fills, so that the ballast can still catch a loss of load.
    ballast_knee_kw = min(ballast_reserve_kw(site) + 0.15 * ballast_kw, ballast_kw)
    floor_kw = genset_floor_kw(site, decided.genset.phase)
    target_kw = max(decided.genset_kw, floor_kw) if decided.genset.phase is Phase.RUNNING else floor_kw
    bands: tuple[Band, ...] = (
        ("genset", 0.0, floor_kw),
        ("ballast", -ballast_kw, -ballast_knee_kw),
        ("pv", 0.0, pv_high_kw),
        ("ballast", -ballast_knee_kw, 0.0),
        ("genset", floor_kw, target_kw),
        ("inverter", *inverter_range_kw),
        ("genset", target_kw, site.genset.rated_kw if site.genset else 0.0),
    )
    return [band for band in bands if band[0] in setpoints_kw]


class _Cycle:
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
        self.inrush_s, self.inrush_kw = loop.inrush_s, loop.inrush_kw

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

    def follow_inverter(self, inverter: Actuator, error_hz: float, heard: Hearing, dt_s: float) -> None:
        """Learn how late and how exactly it obeys, and where it stops."""
        aim_kw, output_kw = self.aims_kw["inverter"], inverter.output_kw
        written_kw = self.loop.setpoints_kw.get("inverter", aim_kw)
        self.delay = delay = learn_delay(self.delay, inverter, written_kw, error_hz, dt_s)
        self.stall, self.range_kw = find_range(
            inverter, self.stall, self.range_kw, written_kw, heard.calm_hz, delay, dt_s
        )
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
            if motor_kw := max((kw for kw in motors_kw if 1.2 * kw < jump_kw), default=0.0):
                self.inrush_s, self.inrush_kw = _INRUSH_S, _INRUSH_RATIO * motor_kw
        return max(self.by_power_kw + self.trim.extra_kw - self.inrush_kw, 0.0) if self.inrush_s > 0 else inf

    def economise(self, bands: list[Band], inverter_range_kw: tuple[float, float], most_kw: float) -> None:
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
        setpoints_kw = dict(self.aims_kw)
        if self.free_ballast and not takes_ballast_setpoint(self.site, self.seen):
            del setpoints_kw["ballast"]
        if self.offset_kw:
            rated_kw = self.actuators["inverter"].high_kw
            setpoints_kw["inverter"] = clamp(setpoints_kw["inverter"] - self.offset_kw, -rated_kw, rated_kw)
        return setpoints_kw


def _inverter_range_kw(
    site: Site, decided: DispatchState, shown_kw: tuple[float, float], pv_room: Room | None
) -> tuple[float, float]:
    low_kw = max(decided.balance.inverter_low_kw, shown_kw[0])
    if site.inverter and pv_room:
        low_kw = max(low_kw, -_CHARGING_MARGIN * site.inverter.rated_kw)
    return low_kw, min(decided.balance.inverter_high_kw, shown_kw[1])


def _has_room(aims_kw: Mapping[Lever, float], bands: list[Band], error_hz: float) -> bool:
    for lever, low_kw, high_kw in bands:
        if high_kw > low_kw and (aims_kw[lever] < high_kw if error_hz > 0 else aims_kw[lever] > low_kw):
            return True
    return False


def restore_frequency(
    site: Site,
    loop: FastLoop,
    seen: Observation,
    decided: DispatchState,
    error_hz: float,
    correction: float,
    extra_kw: float,
    ballast_share: float,
    economise: bool,
    dt_s: float,
    heard: Hearing | None = None,
) -> FastLoop:
    """`error_hz` is nominal less measured. `correction` is 0 unless the measurement is new."""
    heard, inverter = heard or Hearing(error_hz), site.inverter
    actuators = find_actuators(
        site, seen, loop.setpoints_kw, decided.genset.phase, ballast_share, heard.ballast_is_free
    )
    cycle = _Cycle(site, loop, seen, actuators, error_hz, ballast_share)
    aims_kw, pace, follows_inverter = cycle.aims_kw, heard.gain, False
    if inverter and inverter.holds_frequency and seen.inverter_online is not False:
        # It takes whatever the others leave, so they are steered by its power, not by frequency.
        if follows_inverter := seen.inverter_kw is not None:
            aims_kw["inverter"], cycle.stiffness = seen.inverter_kw or 0.0, inverter.rated_kw / 2
    elif "inverter" in actuators:
        cycle.follow_inverter(actuators["inverter"], error_hz, heard, dt_s)
        pace *= cycle.delay.pace

    pv_room = None
    if site.pv and steers_pv(site, seen) and seen.pv_heard_kw is not None:
        pv_room = room_for_pv(site.pv.rated_kw, loop.curtailment, seen.pv_heard_kw, dt_s)
        aims_kw["pv"] = pv_room.setpoint_kw
    range_kw = _inverter_range_kw(site, decided, cycle.range_kw, pv_room)
    bands = _bands(site, aims_kw, decided, ballast_share, pv_room.high_kw if pv_room else 0.0, range_kw)

    if follows_inverter:
        change_kw = 0.0
    elif not actuators:
        change_kw = correction * cycle.by_droop_kw
    elif heard.holder is Holder.OUTSIDE:
        # Nothing is to be given to it or taken from it. Without meters enough, the battery can only rest.
        known = balance_is_known(site, seen)
        economise &= known
        wanted_kw = left_to_actuators_kw(site, seen, actuators) - (cycle.given_kw - cycle.by_power_kw)
        change_kw = correction / 2 * (wanted_kw if known else -aims_kw.get("inverter", 0.0))
        cycle.trim = Trim()
    else:
        cycle.adjust_trim(heard, _has_room(aims_kw, bands, heard.calm_hz - cycle.trim.target_hz), dt_s)
        change_kw = min(correction * heard.gain * cycle.carried_kw(), cycle.most_for_a_motor_kw(dt_s))
        if cycle.inrush_s > 0 and change_kw >= 0:
            # The dip has emptied the ballast anyway. Its setpoint catches the end of the inrush early.
            kept_kw = -cycle.inrush_kw
            bands = [
                (lever, low, min(high, kept_kw) if lever == "ballast" else high) for lever, low, high in bands
            ]
            economise = False
    corrected_kw = shift(aims_kw, bands, change_kw + extra_kw)
    if economise:
        cycle.economise(bands, range_kw, _REBALANCE_HZ_PER_S * pace * cycle.stiffness * dt_s)

    return FastLoop(
        cycle.setpoints_kw(),
        curtail(site.pv.rated_kw, pv_room, aims_kw["pv"]) if site.pv and pv_room else None,
        cycle.stall,
        cycle.range_kw,
        cycle.stiffness,
        corrected_kw,
        aims_kw,
        actuators,
        range_kw,
        cycle.delay,
        cycle.offset_kw,
        cycle.trim,
        cycle.given_kw,
        cycle.stirred_kw * MEMORY_S / (MEMORY_S + dt_s),
        cycle.inrush_s,
        cycle.inrush_kw,
    )
