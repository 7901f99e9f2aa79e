"""Secondary frequency control with the fast actuators: ballast, PV limit, genset and battery inverter.

The hardware's droops catch a disturbance within a fraction of a second, and leave a frequency error. Each
cycle moves a share of the power that the droops are carrying into the setpoints. Two witnesses tell that
power: the actuators' measured output, and the frequency error times the droops. The first is used, as far as
the second bears it out. So a setpoint in transit is not sent twice, a wrongly stated droop does not change
the gain, and a frequency that something else holds is not pushed against.
"""

from collections.abc import Mapping

from controller.control.dispatch.energy import DispatchState
from controller.control.frequency.actuators import (
    Holder,
    balance_is_known,
    find_actuators,
    left_to_actuators_kw,
)
from controller.control.frequency.curtailment import Curtailment, Room, curtail, room_for_pv
from controller.control.frequency.cycle import Cycle, FastLoop, Hearing
from controller.control.frequency.merit_order import Band, Lever, shift
from controller.control.frequency.obedience import MEMORY_S
from controller.control.frequency.trim import Trim
from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import Phase
from controller.models.fuel import min_load_kw
from controller.site.schema import Site

WARM_UP_LOAD_RATIO = 0.1
_REBALANCE_HZ_PER_S = 0.1
_CHARGING_MARGIN = 0.97
"""Of the inverter's rating. One that forms the grid takes all that PV gives, and trips on too much."""


def steers_pv(site: Site, seen: Observation) -> bool:
    """Whether the fast loop can limit PV: it is on the AC bus and takes a limit."""
    return "pv.limit_pct" in seen.controls and (pv := site.pv) is not None and pv.coupling == "ac"


def on_a_dead_bus(site: Site, seen: Observation) -> FastLoop:
    """PV is held at nothing, or it would overwhelm a source that has no load yet."""
    return FastLoop({"pv": 0.0}, Curtailment(0.0, 0.0)) if steers_pv(site, seen) else FastLoop()


def ballast_reserve_kw(site: Site) -> float:
    """The power to keep in the ballast, ready for a step in load."""
    if (ballast := site.ballast) is None:
        return 0.0
    chosen_kw = site.control.frequency.ballast_reserve_kw
    return ballast.rated_kw / (4 if site.battery else 2) if chosen_kw is None else chosen_kw


def genset_floor_kw(site: Site, phase: Phase) -> float:
    """The least load for the genset in this phase of its sequence."""
    if site.genset is None or phase in (Phase.COOL_DOWN, Phase.STOPPING):
        return 0.0
    loaded = phase in (Phase.RUNNING, Phase.BY_HAND)
    return min_load_kw(site.genset) if loaded else WARM_UP_LOAD_RATIO * site.genset.rated_kw


def _bands(
    site: Site,
    setpoints_kw: Mapping[Lever, float],
    decided: DispatchState,
    ballast_share: float,
    pv_high_kw: float,
    inverter_range_kw: tuple[float, float],
) -> list[Band]:
    """Cheapest power first. Read backwards, it is the order in which a surplus is taken up."""
    bands: list[Band] = [("pv", 0.0, pv_high_kw)] if "pv" in setpoints_kw else []
    if "ballast" in setpoints_kw and (ballast := site.ballast):
        most_kw = ballast.rated_kw * ballast_share
        # PV is cut back before the ballast fills, so that the ballast can still catch a loss of load.
        knee_kw = min(ballast_reserve_kw(site) + 0.15 * most_kw, most_kw)
        bands = [("ballast", -most_kw, -knee_kw), *bands, ("ballast", -knee_kw, 0.0)]
    battery: list[Band] = [("inverter", *inverter_range_kw)] if "inverter" in setpoints_kw else []
    if "genset" not in setpoints_kw or (genset := site.genset) is None:
        return bands + battery
    floor_kw = genset_floor_kw(site, decided.genset.phase)
    target_kw = max(decided.genset_kw, floor_kw) if decided.genset.phase is Phase.RUNNING else floor_kw
    return [
        ("genset", 0.0, floor_kw),
        *bands,
        ("genset", floor_kw, target_kw),
        *battery,
        ("genset", target_kw, genset.rated_kw),
    ]


def _inverter_range_kw(
    site: Site, decided: DispatchState, shown_kw: tuple[float, float], pv_room: Room | None
) -> tuple[float, float]:
    low_kw = max(decided.balance.inverter_low_kw, shown_kw[0])
    if pv_room and site.inverter:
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
    heard, inverter, pv = heard or Hearing(error_hz), site.inverter, steers_pv(site, seen) and site.pv
    actuators = find_actuators(
        site, seen, loop.setpoints_kw, decided.genset.phase, ballast_share, heard.ballast_is_free
    )
    cycle = Cycle(site, loop, seen, actuators, error_hz, ballast_share)
    aims_kw, pace, follows_inverter = cycle.aims_kw, heard.gain, False
    if inverter and inverter.holds_frequency and seen.inverter_online is not False:
        # It takes whatever the others leave, so they are steered by its power, not by frequency.
        if follows_inverter := seen.inverter_kw is not None:
            aims_kw["inverter"], cycle.stiffness = seen.inverter_kw or 0.0, inverter.rated_kw / 2
    elif "inverter" in actuators:
        if pv and len(actuators) == 1 and not seen.turbine_online:
            cycle.hear_a_full_battery(dt_s)
        cycle.follow_inverter(actuators["inverter"], error_hz, heard, dt_s)
        pace *= cycle.delay.pace

    pv_room = None
    if pv and seen.pv_heard_kw is not None:
        pv_room = room_for_pv(pv.rated_kw, loop.curtailment, seen.pv_heard_kw, dt_s)
        aims_kw["pv"] = pv_room.setpoint_kw
    range_kw = _inverter_range_kw(site, decided, cycle.range_kw, pv_room)
    bands = _bands(site, aims_kw, decided, ballast_share, pv_room.high_kw if pv_room else 0.0, range_kw)

    if follows_inverter:
        change_kw = 0.0
    elif not actuators or (cycle.signalled_s and heard.holder is not Holder.OUTSIDE):
        change_kw = correction * heard.gain * cycle.by_droop_kw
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
        step_s = min(dt_s, max(site.control.period_s, 1.0))
        cycle.economise(bands, range_kw, _REBALANCE_HZ_PER_S * pace * cycle.stiffness * step_s)

    return FastLoop(
        cycle.setpoints_kw(),
        curtail(pv.rated_kw, pv_room, aims_kw["pv"]) if pv and pv_room else None,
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
        cycle.signalled_s,
        cycle.raised_kw,
    )
