"""Why the genset should run, and how hard, under load following and cycle charging."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller.control.dispatch.balance import Balance
from controller.control.dispatch.battery_care import BatteryState
from controller.control.numbers import held_for_s
from controller.control.sequences.genset import Wish
from controller.models.battery import delivered_kwh, one_way_efficiency
from controller.models.dispatch_rules import (
    STOP_HYSTERESIS_PCT,
    critical_floor_pct,
    dc_reserve_kw,
    genset_needed,
    genset_output_kw,
    genset_start_soc_pct,
    keeps_charging,
    operating_reserve_kw,
)
from controller.models.fuel import min_load_kw
from controller.site.base import within_hours
from controller.site.plant import Genset
from controller.site.schema import Site
from controller.snapshot import Now


class Situation(NamedTuple):
    """What a strategy decides from."""

    site: Site
    now: Now
    dt_s: float
    battery: BatteryState
    balance: Balance
    demand_kw: float
    """Of every feeder but the pumps, shed or not."""
    critical_kw: float
    feeder_kw: Mapping[str, float]
    running: bool
    genset_adds: bool = True
    """False if the genset takes over the whole load from a larger inverter, so it cannot help with a peak."""

    @property
    def net_load_kw(self) -> float:
        """The demand less the available renewables. Negative when there is a surplus."""
        return self.demand_kw - self.balance.renewable_kw

    @property
    def reserve_kw(self) -> float:
        """The operating reserve: spare power for a rise in load, or a fall in PV or wind."""
        site, shares, balance = self.site, self.site.control.reserve, self.balance
        pv_dc_kw = balance.pv_kw if site.pv and site.pv.coupling == "dc" else 0.0
        wind_dc_kw = balance.wind_kw if site.wind_turbine and site.wind_turbine.coupling == "dc" else 0.0
        reserve_kw = operating_reserve_kw(
            self.demand_kw,
            balance.pv_kw - pv_dc_kw,
            balance.wind_kw - wind_dc_kw,
            shares.load,
            shares.pv,
            shares.wind,
        )
        if site.inverter is None:
            return reserve_kw
        lull_kw = operating_reserve_kw(0.0, pv_dc_kw, wind_dc_kw, shares.load, shares.pv, shares.wind)
        supply_kw = pv_dc_kw + wind_dc_kw + self.battery.discharge_limit_kw
        return reserve_kw + dc_reserve_kw(
            lull_kw, supply_kw, site.inverter.rated_kw, site.inverter.efficiency
        )

    @property
    def quiet(self) -> bool:
        """Whether these are the genset's quiet hours. Never while the clock is not set."""
        hours = self.site.control.genset.quiet_hours
        return hours is not None and self.now.clock_set and within_hours(hours, self.now.hour)

    def stored_above_kw(self, floor_soc_pct: float, soc_pct: float | None = None) -> float:
        """The charge above a floor, spread over the next step or minute. Infinite if it is unknown."""
        battery, inverter = self.site.battery, self.site.inverter
        soc_pct = self.battery.soc_pct if soc_pct is None else soc_pct
        if battery is None or inverter is None or soc_pct is None:
            return inf
        above_kwh = max(0.0, soc_pct - floor_soc_pct) / 100 * battery.capacity_kwh
        usable_kwh = delivered_kwh(above_kwh, one_way_efficiency(battery), inverter.efficiency)
        return usable_kwh * 3600 / max(self.dt_s, 60)

    def battery_can_give_kw(self, floor_soc_pct: float) -> float:
        """What the battery can give in this step and stay above this state of charge."""
        return min(self.balance.battery_can_give_kw, self.stored_above_kw(floor_soc_pct))


class Debounce(NamedTuple):
    wish: Wish = Wish(False, "it is not needed")
    disagreed_for_s: float = 0.0


def start_soc_pct(site: Site, battery: BatteryState) -> float:
    """The state of charge at which the genset starts."""
    return genset_start_soc_pct(site.control.genset.start_soc_pct or 0.0, battery.reserve_soc_pct)


def critical_wish(at: Situation) -> Wish | None:
    """The causes that overrule quiet hours and any plan."""
    if not at.balance.grid_formed:
        return Wish(True, "nothing else can form the grid", urgent=True)
    battery = at.site.battery
    floor_pct = critical_floor_pct(battery.min_soc_pct, battery.reserve_soc_pct) if battery else 0.0
    if at.running:
        floor_pct += STOP_HYSTERESIS_PCT
    if genset_needed(at.critical_kw - at.balance.renewable_kw, 0.0, at.battery_can_give_kw(floor_pct)):
        return Wish(True, "critical feeders need it", urgent=True)
    return None


def lost_data_wish(at: Situation) -> Wish | None:
    """What the genset does while the state of charge is unknown. None while it is known."""
    rules = at.site.control.genset
    if at.site.battery is None or at.battery.soc_pct is not None:
        return None
    lost = at.battery.unknown_for_s >= rules.lost_data_s and rules.lost_data != "keep"
    return Wish(rules.lost_data == "start" if lost else at.running, "the battery's charge is unknown")


def rule_wish(at: Situation, cycle_charging: bool) -> Wish:
    """Whether the genset should run under load following or cycle charging, and why."""
    if wish := critical_wish(at) or lost_data_wish(at):
        return wish
    if at.quiet:
        return Wish(False, "these are quiet hours")
    net_kw, soc_pct = at.net_load_kw, at.battery.soc_pct
    floor_pct = start_soc_pct(at.site, at.battery) + (STOP_HYSTERESIS_PCT if at.running else 0.0)
    if at.genset_adds and genset_needed(net_kw, at.reserve_kw, at.balance.battery_can_give_kw):
        short = net_kw > at.balance.battery_can_give_kw
        return Wish(True, "the load is too near what the other sources can give", urgent=short)
    if genset_needed(net_kw, 0.0, at.stored_above_kw(floor_pct)):
        return Wish(True, "the battery is low", urgent=(soc_pct or 0.0) <= at.battery.reserve_soc_pct)
    if at.running and soc_pct is not None:
        if at.battery.full_charge_due and net_kw > 0:
            return Wish(True, "the battery needs a full charge")
        if keeps_charging(cycle_charging, soc_pct, at.site.control.genset.stop_soc_pct, net_kw):
            return Wish(True, "it is charging the battery")
    return Wish(False, "renewables cover the load" if net_kw <= 0 else "the battery can carry the load")


def rule_output_kw(at: Situation, genset: Genset, cycle_charging: bool) -> float:
    """The genset's output under load following or cycle charging."""
    return genset_output_kw(
        cycle_charging or at.battery.full_charge_due,
        at.net_load_kw,
        at.battery_can_give_kw(start_soc_pct(at.site, at.battery)),
        at.balance.battery_can_take_kw,
        min_load_kw(genset),
        genset.rated_kw,
    )


def debounce(state: Debounce, wish: Wish, at: Situation) -> Debounce:
    """A change of mind must last for its delay. An emergency waits only long enough to rule out an inrush."""
    rules = at.site.control.genset
    delay_s = rules.start_delay_s if wish.run else rules.stop_delay_s
    if wish.urgent:
        delay_s = min(delay_s, 3.0)
    disagreed_for_s = held_for_s(state.disagreed_for_s, wish.run != state.wish.run, at.dt_s)
    if wish.run == state.wish.run or disagreed_for_s >= delay_s:
        return Debounce(wish)
    return Debounce(state.wish, disagreed_for_s)
