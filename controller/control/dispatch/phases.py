"""Shedding for a sagging voltage or one overloaded phase, and noticing unbalanced phases."""

from math import inf
from typing import NamedTuple

from controller.control.numbers import held_for_s
from controller.control.sensing.observation import Observation
from controller.site.schema import Site

_NO_SENSE_RATIO = 0.3
"""Under this share of the nominal voltage, a phase is not wired to the meter."""
_HEALTHY_RATIO = 0.9
_DELAY_S = 3.0
_OVERLOAD_RATIO = 1.05
_SAFE_RATIO = 0.95
_IMBALANCE_RATIO = 0.3
_HELPED_RATIO = 0.005
_FUTILE_TRIES = 2


class PhaseWatch(NamedTuple):
    was_healthy: bool = False
    """A voltage that has never been right is a wrong setting, which shedding cannot mend."""
    bad_for_s: float = 0.0
    shed_at_v: float | None = None
    futile: int = 0
    """Sheddings in a row after which the voltage did not rise."""
    relief_kw: float = 0.0
    """To be shed in this step."""
    phase: int | None = None
    reason: str = ""
    room_kw: tuple[float, ...] = ()
    """What each phase can still take."""
    unbalanced: tuple[int, int] | None = None
    """The phases with the most and the least load, if they differ too much."""


def _phase_limit_kw(seen: Observation) -> float:
    """Generators and inverters carry a third of their rating on each phase."""
    machines = (s for s in seen.sources if s.supplying and s.connection != "battery" and s.role != "wind")
    return sum(s.rated_kw if s.forms_grid else s.most_kw for s in machines) / 3 or inf


def watch_phases(site: Site, state: PhaseWatch, seen: Observation, dt_s: float) -> PhaseWatch:
    """How much to shed, and from which phase, once a sag or an overload has lasted."""
    nominal_v = site.site.voltage_v
    volts = [v for v in seen.phases_v or (seen.voltage_v or 0.0,) if v > _NO_SENSE_RATIO * nominal_v]
    if not volts or not seen.energised:
        return PhaseWatch(state.was_healthy)
    lowest_v, three = min(volts), len(volts) == 3 and len(seen.phases_kw) == 3
    healthy = lowest_v >= _HEALTHY_RATIO * nominal_v
    shed_at_v, futile = (None, 0) if healthy else (state.shed_at_v, state.futile)
    relief_kw, phase, reason, unbalanced = 0.0, None, "", None
    room_kw: tuple[float, ...] = ()
    if three:
        limit_kw, loads_kw = _phase_limit_kw(seen), seen.phases_kw
        most_kw, least_kw = max(loads_kw), min(loads_kw)
        if most_kw - least_kw > _IMBALANCE_RATIO * limit_kw:
            unbalanced = (loads_kw.index(most_kw) + 1, loads_kw.index(least_kw) + 1)
        room_kw = tuple([limit_kw - kw for kw in loads_kw])
        if most_kw > _OVERLOAD_RATIO * limit_kw and most_kw > 1.1 * least_kw:
            relief_kw, phase = most_kw - _SAFE_RATIO * limit_kw, loads_kw.index(most_kw) + 1
            reason = f"Shed because phase {phase} is overloaded"
    sagging = lowest_v < (1 - site.control.shedding.sag_voltage_pct / 100) * nominal_v
    if sagging and state.was_healthy and futile < _FUTILE_TRIES and not relief_kw:
        phase = volts.index(lowest_v) + 1 if three and max(volts) >= _HEALTHY_RATIO * nominal_v else None
        relief_kw, reason = 0.05 * (seen.load_kw or 0.0) + 0.001, "Shed because the voltage is too low"

    bad_for_s = held_for_s(state.bad_for_s, relief_kw > 0, dt_s)
    if bad_for_s < _DELAY_S:
        relief_kw = 0.0
    else:
        helped = shed_at_v is None or lowest_v > shed_at_v + _HELPED_RATIO * nominal_v
        bad_for_s, shed_at_v, futile = 0.0, lowest_v, 0 if helped else futile + 1
    was_healthy = state.was_healthy or healthy
    return PhaseWatch(
        was_healthy, bad_for_s, shed_at_v, futile, relief_kw, phase, reason, room_kw, unbalanced
    )
