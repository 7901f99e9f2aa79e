"""The fast actuators on the bus: how stiff each is, how far it goes, and what it is measured to give."""

from collections.abc import Collection
from enum import StrEnum
from typing import NamedTuple

from controller.control.frequency.merit_order import Lever
from controller.control.sensing.ballast_watch import LEAST_BALLAST_SHARE
from controller.control.sensing.observation import Observation
from controller.control.sequences.genset import Phase
from controller.site.schema import Site

BURNING_RATIO = 0.02
"""Of its rating. Below this a ballast counts as empty."""
_ISOCHRONOUS_DROOP_HZ = 0.2
_USUAL_BAND_HZ = 1.0
_EMPTY_BY_HZ = 0.45
"""No load controller burns this far below nominal, whatever its reading says."""


class Holder(StrEnum):
    """What has proved to hold frequency, whatever Mebrat does."""

    NOTHING = ""
    BALLAST = "ballast"
    OUTSIDE = "outside"


class Actuator(NamedTuple):
    """Power into the bus is positive."""

    gain_kw_per_hz: float
    low_kw: float
    high_kw: float
    output_kw: float | None
    steered: bool = True
    """False for a ballast that goes its own way. It still takes whatever the others leave."""


def _ballast(site: Site, seen: Observation, share: float, is_free: bool) -> Actuator | None:
    ballast = site.ballast
    if ballast is None or share <= LEAST_BALLAST_SHARE or seen.turbine_online is False:
        return None
    most_kw = ballast.rated_kw * share
    fired_kw = None if seen.ballast_duty_pct is None else most_kw * seen.ballast_duty_pct / 100
    if takes_ballast_setpoint(site, seen) and not is_free:
        # Its duty shows the droop exactly. Its power also follows the voltage and any dead element.
        burnt_kw = seen.ballast_kw if fired_kw is None else fired_kw
        return Actuator(most_kw / ballast.droop_hz, -most_kw, 0.0, None if burnt_kw is None else -burnt_kw)
    if (burnt_kw := fired_kw if seen.ballast_kw is None else seen.ballast_kw) is None:
        return None
    if site.site.frequency_hz - (seen.frequency_hz or 0.0) > _EMPTY_BY_HZ:
        burnt_kw = 0.0
    return Actuator(most_kw / _USUAL_BAND_HZ, -most_kw, 0.0, -max(burnt_kw, 0.0), False)


def takes_ballast_setpoint(site: Site, seen: Observation) -> bool:
    """Whether the site file and the devices say that the ballast can be steered."""
    ballast = site.ballast
    return (
        ballast is not None
        and not ballast.isochronous
        and ballast.droop_hz >= _ISOCHRONOUS_DROOP_HZ
        and "ballast.setpoint_w" in seen.controls
    )


def find_actuators(
    site: Site,
    seen: Observation,
    before: Collection[Lever],
    phase: Phase,
    ballast_share: float,
    ballast_is_free: bool,
) -> dict[Lever, Actuator]:
    """Each droop that takes a setpoint, and a measured ballast that takes none, if there is one to steer."""
    found: dict[Lever, Actuator] = {}
    controls, inverter, genset = seen.controls, site.inverter, site.genset
    if ballast := _ballast(site, seen, ballast_share, ballast_is_free):
        found["ballast"] = ballast
    if inverter and seen.inverter_online is not False and "inverter.setpoint_w" in controls:
        rated_kw = inverter.rated_kw
        found["inverter"] = Actuator(rated_kw / inverter.droop_hz, -rated_kw, rated_kw, seen.inverter_kw)
    if genset and seen.genset_running and "genset.setpoint_w" in controls:
        # No signal shows its breaker: it has joined once it gives power, or alone keeps the bus alive.
        joined = ("genset" in before or seen.genset_alone) and phase is not Phase.STOPPING
        if joined or (seen.genset_kw or 0.0) > 0.01 * genset.rated_kw:
            droop_hz = genset.droop_pct / 100 * site.site.frequency_hz
            found["genset"] = Actuator(genset.rated_kw / droop_hz, 0.0, genset.rated_kw, seen.genset_kw)
    if ballast and len(found) == 1 and not takes_ballast_setpoint(site, seen):
        return {}
    return found


def as_found_kw(
    lever: Lever, actuator: Actuator, seen: Observation, error_hz: float, ballast_share: float
) -> float:
    """The setpoint in force, read back or worked out from the output, so that taking over makes no bump."""
    if not actuator.steered:
        return actuator.output_kw or 0.0
    if lever == "ballast" and seen.ballast_setpoint_kw is not None:
        return -seen.ballast_setpoint_kw * ballast_share
    if lever == "inverter" and seen.inverter_setpoint_kw is not None:
        return seen.inverter_setpoint_kw
    return 0.0 if actuator.output_kw is None else actuator.output_kw - actuator.gain_kw_per_hz * error_hz


def balance_is_known(site: Site, seen: Observation) -> bool:
    """Whether the load and every source on the bus have a reading."""
    parts = (
        (site.hydro and seen.turbine_online is not False, seen.hydro_kw),
        (site.pv and site.pv.coupling == "ac", seen.pv_kw),
        (site.wind_turbine and site.wind_turbine.coupling == "ac", seen.wind_kw),
        (site.genset and seen.genset_running is not False, seen.genset_kw),
        (site.inverter and seen.inverter_online is not False, seen.inverter_kw),
        (True, seen.load_kw),
    )
    silent = None in seen.others_kw or any(present and power_kw is None for present, power_kw in parts)
    return seen.load_metered and not silent


def left_to_actuators_kw(site: Site, seen: Observation, levers: Collection[Lever]) -> float:
    """The load, less every source that is not among `levers`. Without a load meter the load counts as 0."""
    left_kw = (seen.load_kw or 0.0 if seen.load_metered else 0.0) - (seen.hydro_kw or 0.0)
    if site.pv and site.pv.coupling == "ac":
        left_kw -= seen.pv_heard_kw or 0.0
    if site.wind_turbine and site.wind_turbine.coupling == "ac":
        left_kw -= seen.wind_kw or 0.0
    for power_kw in seen.others_kw:
        left_kw -= power_kw or 0.0
    if "ballast" not in levers:
        left_kw += seen.ballast_kw or 0.0
    if "inverter" not in levers:
        left_kw -= seen.inverter_kw or 0.0
    if "genset" not in levers:
        left_kw -= seen.genset_kw or 0.0
    return left_kw
