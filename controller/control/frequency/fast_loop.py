"""Secondary frequency control with the fast actuators: ballast, PV limit, genset and battery inverter.

The hardware's droops catch a disturbance within a fraction of a second and leave a frequency error. From
that error and the droops, each cycle works out the power that the droops are carrying and moves a fixed share
of it into the setpoints. So the gain follows whichever actuators are on the bus and have room.
"""

from collections.abc import Mapping
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from controller.control.dispatch.energy import DispatchState
from controller.control.frequency.curtailment import Curtailment, curtail, room_for_pv
from controller.control.frequency.merit_order import Band, Lever, rebalance, shift
from controller.control.numbers import Stall, clamp
from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import Phase
from controller.site.schema import Site

WARM_UP_LOAD_RATIO = 0.1
_REBALANCE_HZ_PER_S = 0.1
_CHARGING_MARGIN = 0.97
"""Of the inverter's rating. One that forms the grid takes all that PV gives, and trips on too much."""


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

    @property
    def curtailing(self) -> bool:
        return self.curtailment is not None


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


def _droops(
    site: Site, loop: FastLoop, seen: Observation, phase: Phase, ballast_share: float
) -> dict[Lever, tuple[float, float, float]]:
    """For each droop on the bus that takes a setpoint: kW per Hz, and its physical range."""
    droops: dict[Lever, tuple[float, float, float]] = {}
    controls, ballast, inverter, genset = seen.controls, site.ballast, site.inverter, site.genset
    if ballast and seen.turbine_online and "ballast.setpoint_w" in controls and ballast_share > 0.05:
        most_kw = ballast.rated_kw * ballast_share
        droops["ballast"] = (most_kw / ballast.droop_hz, -most_kw, 0.0)
    if inverter and seen.inverter_online is not False and "inverter.setpoint_w" in controls:
        droops["inverter"] = (inverter.rated_kw / inverter.droop_hz, -inverter.rated_kw, inverter.rated_kw)
    if genset and seen.genset_running and "genset.setpoint_w" in controls:
        # No signal shows its breaker: it has joined once it gives power, or alone keeps the bus alive.
        joined = ("genset" in loop.setpoints_kw or seen.genset_alone) and phase is not Phase.STOPPING
        if joined or (seen.genset_kw or 0.0) > 0.01 * genset.rated_kw:
            droop_hz = genset.droop_pct / 100 * site.site.frequency_hz
            droops["genset"] = (genset.rated_kw / droop_hz, 0.0, genset.rated_kw)
    return droops


def _as_found_kw(lever: Lever, seen: Observation, droop_kw: float, ballast_share: float) -> float:
    """The setpoint in force, read back or worked out from the output, so that taking over makes no bump."""
    if lever == "ballast":
        if seen.ballast_setpoint_kw is not None:
            return -seen.ballast_setpoint_kw * ballast_share
        return -(seen.ballast_kw or 0.0) - droop_kw
    if lever == "inverter" and seen.inverter_setpoint_kw is not None:
        return seen.inverter_setpoint_kw
    output_kw = seen.inverter_kw if lever == "inverter" else seen.genset_kw
    return 0.0 if output_kw is None else output_kw - droop_kw


def _follow_inverter(
    rated_kw: float, loop: FastLoop, setpoint_kw: float, lag_kw: float, output_kw: float, dt_s: float
) -> tuple[float, Stall, tuple[float, float]]:
    """A setpoint beyond what the battery really does would leave the inverter's droop out of action."""
    slack_kw = 0.02 * rated_kw
    low_kw, high_kw = loop.inverter_range_kw
    low_kw, high_kw = low_kw - 0.001 * rated_kw * dt_s, high_kw + 0.001 * rated_kw * dt_s
    stall = loop.inverter_stall.watch(abs(lag_kw) > 2 * slack_kw, output_kw, slack_kw, dt_s)
    if stall.stalled:
        if lag_kw < 0 and setpoint_kw < min(output_kw, 0.0) - slack_kw:
            setpoint_kw = low_kw = min(output_kw, 0.0) - slack_kw
        elif lag_kw > 0 and setpoint_kw > max(output_kw, 0.0) + slack_kw:
            setpoint_kw = high_kw = max(output_kw, 0.0) + slack_kw
        stall = Stall(output_kw)
    return setpoint_kw, stall, (low_kw, high_kw)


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
) -> FastLoop:
    """`error_hz` is nominal less measured. `correction` is 0 unless the measurement is new."""
    setpoints_kw: dict[Lever, float] = {}
    stiffness = (seen.load_kw or 0.0) / site.site.frequency_hz
    carried_kw = stiffness * error_hz
    for lever, (gain, low_kw, high_kw) in _droops(
        site, loop, seen, decided.genset.phase, ballast_share
    ).items():
        setpoint_kw = loop.setpoints_kw.get(lever)
        if setpoint_kw is None:
            setpoint_kw = _as_found_kw(lever, seen, gain * error_hz, ballast_share)
        setpoints_kw[lever] = setpoint_kw = clamp(setpoint_kw, low_kw, high_kw)
        carried_kw += clamp(setpoint_kw + gain * error_hz, low_kw, high_kw) - setpoint_kw
        stiffness += gain if lever != "ballast" or setpoint_kw < 0 else 0.0

    inverter, inverter_stall, shown_range_kw = site.inverter, loop.inverter_stall, loop.inverter_range_kw
    if inverter and seen.inverter_kw is not None and seen.inverter_online is not False:
        if inverter.holds_frequency:
            # It takes whatever the others leave, so they are steered by its power, not by frequency.
            setpoints_kw["inverter"], carried_kw = seen.inverter_kw, 0.0
            stiffness = inverter.rated_kw / 2
        elif "inverter" in setpoints_kw:
            carried_kw += seen.inverter_kw - clamp(seen.inverter_kw, -inverter.rated_kw, inverter.rated_kw)
            setpoint_kw = setpoints_kw["inverter"]
            lag_kw = setpoint_kw + inverter.rated_kw / inverter.droop_hz * error_hz - seen.inverter_kw
            setpoints_kw["inverter"], inverter_stall, shown_range_kw = _follow_inverter(
                inverter.rated_kw, loop, setpoint_kw, lag_kw, seen.inverter_kw, dt_s
            )

    pv_room = None
    if site.pv and steers_pv(site, seen) and seen.pv_heard_kw is not None:
        pv_room = room_for_pv(site.pv.rated_kw, loop.curtailment, seen.pv_heard_kw, dt_s)
        setpoints_kw["pv"] = pv_room.setpoint_kw

    balance = decided.balance
    low_kw, high_kw = (
        max(balance.inverter_low_kw, shown_range_kw[0]),
        min(balance.inverter_high_kw, shown_range_kw[1]),
    )
    if inverter and pv_room:
        low_kw = max(low_kw, -_CHARGING_MARGIN * inverter.rated_kw)
    pv_high_kw = pv_room.high_kw if pv_room else 0.0
    bands = _bands(site, setpoints_kw, decided, ballast_share, pv_high_kw, (low_kw, high_kw))
    corrected_kw = shift(setpoints_kw, bands, correction * carried_kw + extra_kw)
    if economise:
        most_kw = _REBALANCE_HZ_PER_S * stiffness * dt_s
        if "inverter" in setpoints_kw:
            # Back inside the battery's limits, as fast as the others can take over.
            outside_kw = setpoints_kw["inverter"] - clamp(setpoints_kw["inverter"], low_kw, high_kw)
            others = [band for band in bands if band[0] != "inverter"]
            setpoints_kw["inverter"] -= shift(
                setpoints_kw, others, clamp(outside_kw, -2 * most_kw, 2 * most_kw)
            )
        rebalance(setpoints_kw, bands, most_kw)

    curtailment = curtail(site.pv.rated_kw, pv_room, setpoints_kw["pv"]) if site.pv and pv_room else None
    return FastLoop(setpoints_kw, curtailment, inverter_stall, shown_range_kw, stiffness, corrected_kw)
