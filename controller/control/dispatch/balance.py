"""What the renewables and the battery can do for the AC bus right now."""

from math import inf
from typing import NamedTuple

from controller.control.dispatch.battery_care import BatteryState, dc_generation_kw
from controller.control.layout import layout_of
from controller.control.sensing.ballast_watch import LEAST_BALLAST_SHARE
from controller.control.sensing.observation import Observation, SourceReport, SourceState
from controller.control.sources.reports import report_sources
from controller.models.inverter import most_charging_kw, most_output_kw
from controller.records import wide
from controller.site.schema import Site

_FULL_BALLAST_RATIO = 0.8
"""The gate is never opened so far that more of the ballast than this burns."""


@wide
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
    doubtful_kw: float = 0.0
    """What silent renewables may give, on top of `renewable_kw`."""
    doubtful_dc_kw: float = 0.0
    """The same on the battery's side, where it adds energy but no capacity."""
    most_step_kw: float = inf
    """The largest that `step_kw` can become. A larger load cannot wait for it."""
    surge_kw: float = inf
    """What renewables and inverters give for the seconds in which a motor starts."""


def with_reports(site: Site, seen: Observation, load_kw: float | None = None) -> Observation:
    """An observation that was made from totals gets its sources' reports."""
    if seen.sources:
        return seen
    metered = seen if load_kw is None or seen.load_kw is not None else seen._replace(load_kw=load_kw)
    return seen._replace(sources=report_sources(layout_of(site), metered))


def _inverters_kw(inverters: list[SourceReport]) -> float | None:
    powers_kw = [each.power_kw for each in inverters if each.power_kw is not None]
    return sum(powers_kw) if len(powers_kw) == len(inverters) else None


def take_balance(site: Site, battery: BatteryState, seen: Observation, load_kw: float) -> Balance:
    """Add up the sources' reports, and pass what is on the battery's side through the inverters."""
    ac_kw = dc_kw = doubtful_kw = doubtful_dc_kw = rated_kw = surge_kw = 0.0
    by_role = {"pv": 0.0, "wind": 0.0}
    inverters, complete, formed, spinning = [], True, False, False
    for source in with_reports(site, seen, load_kw).sources:
        if source.stores and source.supplying:
            inverters.append(source)
            rated_kw, surge_kw, formed = rated_kw + source.most_kw, surge_kw + source.surge_kw, True
        elif source.renewable:
            by_role[source.role] = source.least_kw
            if source.connection == "battery":
                dc_kw += source.least_kw
                doubtful_dc_kw += source.most_kw - source.least_kw
                continue
            ac_kw, surge_kw = ac_kw + source.least_kw, surge_kw + source.surge_kw
            doubtful_kw += source.most_kw - source.least_kw
            complete = complete and (source.power_kw is not None or source.state is not SourceState.UNKNOWN)
            spinning = spinning or (source.forms_grid and source.supplying)

    burning = spinning and site.ballast is not None and seen.ballast_working_share > LEAST_BALLAST_SHARE
    ballast_kw = (seen.ballast_kw or 0.0) if burning else 0.0
    most_step_kw = (
        _FULL_BALLAST_RATIO * site.ballast.rated_kw * seen.ballast_working_share if site.ballast else 0
    )
    balance = Balance(
        ac_kw,
        by_role["pv"],
        by_role["wind"],
        complete=complete,
        grid_formed=formed or spinning,
        doubtful_kw=doubtful_kw,
        doubtful_dc_kw=doubtful_dc_kw,
        surge_kw=surge_kw,
    )
    if not inverters or site.inverter is None:
        if burning and seen.ballast_kw is not None and not seen.turbine_governed:
            return balance._replace(step_kw=ballast_kw, most_step_kw=most_step_kw)
        return balance

    efficiency, inverter_kw = site.inverter.efficiency, _inverters_kw(inverters)
    passed_kw = most_output_kw(dc_kw, rated_kw, efficiency)
    high_kw = most_output_kw(battery.discharge_limit_kw + dc_kw, rated_kw, efficiency)
    charging_kw = dc_generation_kw(site, seen)
    room_kw = battery.charge_limit_kw - (dc_kw if charging_kw is None else charging_kw)
    charger_kw = site.inverter.charges_kw if layout_of(site).on_input else rated_kw
    low_kw = -most_charging_kw(room_kw, min(charger_kw, rated_kw), efficiency)
    return balance._replace(
        renewable_kw=ac_kw + passed_kw,
        battery_can_give_kw=high_kw - passed_kw,
        battery_can_take_kw=min(dc_kw, battery.charge_limit_kw) * efficiency - low_kw,
        inverter_low_kw=low_kw,
        inverter_high_kw=high_kw,
        step_kw=inf
        if inverter_kw is None or layout_of(site).on_input
        else ballast_kw + high_kw - inverter_kw,
    )
