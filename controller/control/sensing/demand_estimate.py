"""What each feeder draws, or would draw, from one meter and the site file's typical day."""

from collections.abc import Mapping, Set
from math import fsum
from types import MappingProxyType
from typing import NamedTuple

from controller.control.numbers import smooth
from controller.control.sensing.observation import Observation
from controller.models.demand import daily_profile_kw, feeder_shares, running_motors_kw
from controller.site.schema import Site
from controller.snapshot import Now

_SCALE_FILTER_S = 120.0
_TYPICAL_GRAIN_S = 300
_RECENT_STEPS = 3
_WIDE_SHARE = 0.4
_MOST_NARROW_RISE = 1.3
_MOTOR_STEP_RATIO = 0.75


class _Typical(NamedTuple):
    slot: int = -1
    shares: Mapping[str, float] = MappingProxyType({})
    base_kw: float = 0.0
    """All feeders together, without motors and pumps."""
    motors_due: frozenset[str] = frozenset()
    motors_kw: Mapping[str, float] = MappingProxyType({})
    pumps_kw: Mapping[str, float] = MappingProxyType({})
    critical: frozenset[str] = frozenset()
    unswitched_kw: float = 0.0
    """A pump with no relay runs whenever the bus is live."""


class DemandEstimate(NamedTuple):
    feeder_kw: Mapping[str, float] = MappingProxyType({})
    served_kw: float = 0.0
    firm_kw: float = 0.0
    """Of every feeder, on or off, but the pumps that can be switched."""
    critical_kw: float = 0.0
    scale: float | None = None
    """Today against the typical day."""
    typical: _Typical = _Typical()
    started: frozenset[str] = frozenset()
    """The motors whose start the meter has shown."""
    recent: tuple[tuple[float, frozenset[str]], ...] = ()
    """The last few readings of the load, each with the feeders that were fed."""
    wide_scale: float | None = None
    """`scale` when much of the village was last fed."""


def _typical(site: Site, slot: int, hour: float) -> _Typical:
    motors_kw = running_motors_kw(site, hour)
    profile_kw = daily_profile_kw(site)
    # With no profile, any constant will do: the scale makes it up.
    base_kw = max(profile_kw[int(hour)] - sum(motors_kw.values()), 0.1 * sum(profile_kw) / 24) or 1.0
    feeders = site.feeders
    pumps_kw = {name: feeder.deferrable.power_kw for name, feeder in feeders.items() if feeder.deferrable}
    return _Typical(
        slot,
        feeder_shares(site),
        base_kw,
        frozenset(motors_kw),
        {name: feeder.motor.power_kw for name, feeder in feeders.items() if feeder.motor},
        pumps_kw,
        frozenset(name for name, feeder in feeders.items() if feeder.critical),
        fsum(kw for name, kw in pumps_kw.items() if not feeders[name].relay),
    )


def _follow_motors(
    state: DemandEstimate, motors_kw: Mapping[str, float], load_kw: float, fed: frozenset[str]
) -> frozenset[str]:
    """A step of about a motor's power, with no other feeder switched, is that motor's start or stop."""
    started = state.started & fed
    if not state.recent or not (fed ^ state.recent[0][1]) <= motors_kw.keys() & fed:
        return started
    step_kw = load_kw - state.recent[0][0]
    could = [name for name in motors_kw.keys() & fed if (name in started) == (step_kw < 0)]
    name = min(sorted(could), key=lambda name: abs(abs(step_kw) - motors_kw[name]), default=None)
    return started ^ {name} if name and abs(step_kw) > _MOTOR_STEP_RATIO * motors_kw[name] else started


def estimate_demand(
    site: Site, state: DemandEstimate, seen: Observation, closed: Set[str], now: Now, dt_s: float
) -> DemandEstimate:
    """Share the measured load among the closed feeders, and scale the typical day for the open ones."""
    slot = int(now.local_s // _TYPICAL_GRAIN_S)
    typical = state.typical if slot == state.typical.slot else _typical(site, slot, now.hour)
    shares, motors_kw, pumps_kw, scale = typical.shares, typical.motors_kw, typical.pumps_kw, state.scale
    fed = closed if seen.energised is not False else frozenset()
    # The order of a set differs from run to run, and only fsum gives the same total in any order.
    fed_share = fsum([shares[name] for name in fed if name in shares])
    turning: Set[str] = typical.motors_due
    fed_base_kw = typical.base_kw * (scale or 1.0)
    started, recent, wide_scale = state.started, state.recent, state.wide_scale
    # With no battery, a motor that is wrongly taken to be running can start and bring the bus down.
    by_steps = bool(motors_kw) and site.inverter is None and dt_s < 60

    if seen.load_kw is not None and fed:
        if by_steps:
            started = _follow_motors(state, motors_kw, seen.load_kw, frozenset(fed))
            recent = (*(recent if started == state.started else ()), (seen.load_kw, frozenset(fed)))[
                -_RECENT_STEPS:
            ]
        # Load follows frequency; what matters is what it will be at nominal.
        speed_pu = seen.frequency_hz / site.site.frequency_hz if seen.frequency_hz else 1.0
        rest_kw = seen.load_kw / speed_pu - fsum([kw for name, kw in pumps_kw.items() if name in fed])
        if fed_motors := motors_kw.keys() & fed:
            # Millers keep their own hours, so take whichever story fits the meter best.
            stories = (started,) if by_steps else (typical.motors_due & fed, frozenset[str](), fed_motors)
            expected_kw = fed_share * fed_base_kw
            story = min(
                stories,
                key=lambda names: abs(rest_kw - fsum(map(motors_kw.__getitem__, names)) - expected_kw),
            )
            turning = (typical.motors_due - fed) | story
            rest_kw -= fsum(motors_kw[name] for name in story)
        if fed_share:
            fed_base_kw = max(rest_kw, 0.0) / fed_share
            today = fed_base_kw / typical.base_kw
            if fed_share < _WIDE_SHARE and wide_scale is not None:
                # A fault or a new machine on one small feeder says nothing of the others.
                today = min(today, _MOST_NARROW_RISE * wide_scale)
            scale = (
                today if scale is None else smooth(scale, today, dt_s, _SCALE_FILTER_S if dt_s < 60 else 0.0)
            )
            wide_scale = scale if fed_share >= _WIDE_SHARE or wide_scale is None else wide_scale

    unfed_base_kw = typical.base_kw * (1.0 if scale is None else scale)
    feeder_kw = dict(pumps_kw)
    firm_kw = critical_kw = 0.0
    for name, share in shares.items():
        power_kw = share * (fed_base_kw if name in fed else unfed_base_kw)
        feeder_kw[name] = power_kw = power_kw + (motors_kw[name] if name in turning else 0.0)
        firm_kw += power_kw
        critical_kw += power_kw if name in typical.critical else 0.0
    firm_kw += typical.unswitched_kw
    served_kw = fsum(map(feeder_kw.__getitem__, fed))
    if not shares:
        # No feeders are described, so the load is one, and cannot be shed.
        served_kw = firm_kw = critical_kw = state.served_kw if seen.load_kw is None else seen.load_kw
    return DemandEstimate(
        feeder_kw, served_kw, firm_kw, critical_kw, scale, typical, started, recent, wide_scale
    )
