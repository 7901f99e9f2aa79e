"""What the renewables and the battery can do for the AC bus right now."""

from math import inf
from typing import NamedTuple

from controller.control.dispatch.battery_care import BatteryState, dc_generation_kw
from controller.control.numbers import clamp
from controller.control.sensing.observation import Observation
from controller.site.schema import Site


class Balance(NamedTuple):
    """All in kW on the AC bus."""

    renewable_kw: float = 0.0
    """Available, whether or not it is used."""
    pv_kw: float = 0.0
    wind_kw: float = 0.0
    battery_can_give_kw: float = 0.0
    battery_can_take_kw: float = 0.0
    """Of the available renewables and the genset together."""
    inverter_low_kw: float = 0.0
    """The inverter's range within the battery's limits."""
    inverter_high_kw: float = 0.0
    step_kw: float = inf
    """The largest load that can be picked up at once, before the gate moves."""
    complete: bool = True
    """False if a silent source's output had to be inferred."""
    grid_formed: bool = True
    """By a turbine or a battery inverter. PV and wind can only follow."""


def _first(*values: float | None) -> float | None:
    return next((value for value in values if value is not None), None)


def take_balance(site: Site, battery: BatteryState, seen: Observation, load_kw: float) -> Balance:
    hydro_kw = _first(seen.hydro_available_kw, seen.hydro_kw) if site.hydro else 0.0
    pv_kw = _first(seen.pv_available_kw, seen.pv_kw) if site.pv else 0.0
    wind_kw = seen.wind_kw if site.wind_turbine else 0.0
    ac_kw, dc_kw, complete = hydro_kw or 0.0, 0.0, hydro_kw is not None
    for source, power_kw, measured_kw in (
        (site.pv, pv_kw, seen.pv_kw),
        (site.wind_turbine, wind_kw, wind_kw),
    ):
        if source and source.coupling == "dc":
            dc_kw += power_kw or 0.0
        elif source:
            ac_kw += power_kw or 0.0
            complete = complete and measured_kw is not None
    if not complete:
        # A silent source is not a stopped one: it gives whatever the others do not.
        ac_kw = max(ac_kw, load_kw - (seen.inverter_kw or 0.0) - (seen.genset_kw or 0.0))

    ballast_kw = (seen.ballast_kw or 0.0) if seen.turbine_online else 0.0
    inverter = site.inverter
    if inverter is None or seen.inverter_online is False:
        formed = hydro_kw != 0 if seen.turbine_online is None else seen.turbine_online
        step_kw = ballast_kw if site.ballast and seen.turbine_online and seen.ballast_kw is not None else inf
        return Balance(
            ac_kw, pv_kw or 0.0, wind_kw or 0.0, step_kw=step_kw, complete=complete, grid_formed=formed
        )

    rated_kw, efficiency = inverter.rated_kw, inverter.efficiency
    passed_kw = min(dc_kw * efficiency, rated_kw)
    high_kw = min(rated_kw, (battery.discharge_limit_kw + dc_kw) * efficiency)
    charging_kw = _first(dc_generation_kw(site, seen), dc_kw) or 0.0
    low_kw = -clamp((battery.charge_limit_kw - charging_kw) / efficiency, 0.0, rated_kw)
    return Balance(
        renewable_kw=ac_kw + passed_kw,
        pv_kw=pv_kw or 0.0,
        wind_kw=wind_kw or 0.0,
        battery_can_give_kw=high_kw - passed_kw,
        battery_can_take_kw=min(dc_kw, battery.charge_limit_kw) * efficiency - low_kw,
        inverter_low_kw=low_kw,
        inverter_high_kw=high_kw,
        step_kw=inf if seen.inverter_kw is None else ballast_kw + high_kw - seen.inverter_kw,
        complete=complete,
    )
