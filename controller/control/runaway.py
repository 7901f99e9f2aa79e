"""A turbine with a slow gate that has lost its ballast: only its load holds its speed.

Its power is then the load, and only its speed shows what is spare. Shedding would make it overspeed and trip.
"""

from controller.control.sensing.ballast_watch import LEAST_BALLAST_SHARE, BallastWatch, racing
from controller.control.sensing.observation import Observation
from controller.models.hydro import at_nominal_speed_kw
from controller.site.schema import Site

_RUNAWAY_PU = 1.1
_STALLING_PU = 0.86
"""Under-speed protection acts at about 0.8."""
_CARRIED_RATIO = 1.3
"""At about this much more load than its water gives, it stalls."""
_SPARE_RATIO = 1.08


def _speed_pu(site: Site, seen: Observation) -> float:
    return (seen.frequency_hz or site.site.frequency_hz) / site.site.frequency_hz


def _has_slow_gate(site: Site) -> bool:
    return site.hydro is not None and site.hydro.gate in ("hand", "motor") and site.inverter is None


def unballasted(site: Site, ballast: BallastWatch, seen: Observation) -> bool:
    """Whether such a turbine forms the grid now."""
    if not _has_slow_gate(site) or seen.turbine_connected is False:
        return False
    return ballast.working_share <= LEAST_BALLAST_SHARE or racing(site, seen)


def running_away(site: Site, seen: Observation) -> bool:
    """Whether it is on its way to the overspeed trip."""
    return _has_slow_gate(site) and racing(site, seen) and _speed_pu(site, seen) > _RUNAWAY_PU


def needs_its_load(site: Site, ballast: BallastWatch, seen: Observation) -> bool:
    """Whether low frequency is a smaller danger than shedding."""
    return unballasted(site, ballast, seen) and _speed_pu(site, seen) > _STALLING_PU


def carries_kw(site: Site, seen: Observation) -> float:
    """The load that it can be left with."""
    return _CARRIED_RATIO * at_nominal_speed_kw(seen.hydro_kw or 0.0, _speed_pu(site, seen))


def for_the_gate(site: Site, seen: Observation) -> tuple[Observation, float, float]:
    """The turbine, the power wanted and the power drawn, as at nominal speed. It is kept a little fast."""
    speed_pu, power_kw = _speed_pu(site, seen), seen.hydro_kw or 0.0
    overfed_pct = 100.0 * running_away(site, seen)
    seen = seen._replace(hydro_kw=at_nominal_speed_kw(power_kw, speed_pu), ballast_duty_pct=overfed_pct)
    return seen, _SPARE_RATIO * power_kw / speed_pu, power_kw / speed_pu
