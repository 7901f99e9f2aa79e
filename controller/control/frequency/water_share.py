"""How much the turbine should give while faster actuators hold frequency."""

from controller.control.dispatch.energy import DispatchState
from controller.control.frequency.actuators import Holder, balance_is_known, left_to_actuators_kw
from controller.control.frequency.cycle import FastLoop, Hearing
from controller.control.frequency.fast_loop import ballast_reserve_kw, genset_floor_kw
from controller.control.numbers import clamp
from controller.control.sensing.ballast_watch import BallastWatch
from controller.control.sensing.observation import Observation
from controller.control.sensing.river import held_level_pct
from controller.site.plant import Hydro
from controller.site.schema import Site

_HELD_WITHIN_HZ = 0.25
_RACING_HZ = 1.0


def wanted_of_turbine_kw(
    site: Site,
    hydro: Hydro,
    fast: FastLoop,
    seen: Observation,
    decided: DispatchState,
    ballast: BallastWatch,
    heard: Hearing,
) -> float:
    """How much more the turbine should give for every fast actuator to be where it is best kept."""
    if heard.holder is Holder.OUTSIDE and not balance_is_known(site, seen):
        return 0.0
    if heard.holder is Holder.OUTSIDE:
        # What is drawn from outside.
        wanted_kw = left_to_actuators_kw(site, seen, ())
    else:
        # A load controller that holds frequency by itself may hold it a little off nominal.
        beyond_hz = 0.0 if abs(heard.calm_hz) < _HELD_WITHIN_HZ and site.ballast else heard.calm_hz
        wanted_kw = hydro.rated_kw * beyond_hz / 10
    if site.ballast:
        reserve_kw = ballast_reserve_kw(site) * ballast.working_share
        if site.battery:
            # The battery is reserve enough when water is short, or the ballast cannot be trusted.
            level_pct = 100.0 if seen.forebay_level_pct is None else seen.forebay_level_pct
            reserve_kw *= (
                0.0 if ballast.failed else clamp((level_pct - held_level_pct(hydro) - 2) / 4, 0.0, 1.0)
            )
        most_kw = 0.9 * site.ballast.rated_kw * ballast.working_share
        reserve_kw = min(max(reserve_kw, 1.05 * decided.feeders.waiting_kw), most_kw)
        burnt_kw = -fast.aims_kw.get("ballast", -reserve_kw) if seen.ballast_kw is None else seen.ballast_kw
        wanted_kw += reserve_kw - burnt_kw
    if site.inverter and seen.inverter_kw is not None and seen.inverter_online is not False:
        # One that is not being steered charges only as its own droop says.
        steered = "inverter" in fast.setpoints_kw
        resting_kw = max(decided.balance.inverter_low_kw, fast.inverter_range_kw[0]) if steered else 0.0
        wanted_kw += seen.inverter_kw - resting_kw
    if "genset" in fast.setpoints_kw:
        wanted_kw += fast.setpoints_kw["genset"] - genset_floor_kw(site, decided.genset.phase)
    # A ballast that has just burnt out asks for more water, while the turbine is already running away.
    return min(wanted_kw, hydro.rated_kw * heard.calm_hz / 10) if heard.calm_hz < -_RACING_HZ else wanted_kw
