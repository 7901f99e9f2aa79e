"""A battery's wear, and the kinetic model of Manwell and McGowan (1993).

In the kinetic model the charge lies in two tanks. Only the available tank feeds the terminals, and the bound
one follows it slowly, so a bank that is worked hard seems smaller. Powers here are those into or out of the
store, without the losses. The functions of numbers alone are compiled into the planner as they stand.
"""

from math import expm1, sqrt
from typing import NamedTuple

from controller.models.prices import listed_replacement, price_multiple
from controller.site.planning import Cost
from controller.site.plant import Battery

TYPICAL_USD_PER_KWH = {"lead-acid": 150.0, "lithium": 350.0}
_TYPICAL_CYCLES = {"lead-acid": 750.0, "lithium": 3000.0}


def life_cycles(battery: Battery) -> float:
    """Full cycles until replacement: the site file's figure, or a typical one."""
    return (battery.cost and battery.cost.life_cycles) or _TYPICAL_CYCLES[battery.chemistry]


def one_way_efficiency(battery: Battery) -> float:
    """Charging and discharging each lose the root of the round trip, as in HOMER."""
    return sqrt(battery.round_trip_efficiency)


def stored_kw(charge_kw: float, one_way: float) -> float:
    """What the cells gain for this power at the terminals. Both are negative while it discharges."""
    return min(charge_kw * one_way, charge_kw * (1 / one_way))


def terminal_kw(stored_kw: float, one_way: float) -> float:
    """The power at the terminals for which the cells gain this much: the inverse of `stored_kw`."""
    return max(stored_kw * one_way, stored_kw * (1 / one_way))


def delivered_kwh(stored_kwh: float, one_way: float, inverter_efficiency: float) -> float:
    """What reaches the AC bus when the cells give this much."""
    return stored_kwh * (one_way * inverter_efficiency)


def wear_cost_per_kwh(battery: Battery, currency_per_usd: float | None = None) -> float:
    """For each kWh that it gives: replacement / (lifetime throughput × √round trip), as in HOMER."""
    cost = battery.cost or Cost(capital=TYPICAL_USD_PER_KWH[battery.chemistry] * (currency_per_usd or 1))
    replacement = listed_replacement(cost) * price_multiple(cost, battery.capacity_kwh)
    return replacement / (life_cycles(battery) * battery.capacity_kwh * one_way_efficiency(battery))


class Kinetics(NamedTuple):
    """The model's constants, worked out for one length of step."""

    capacity_ratio: float
    unsettled: float
    """The share of a difference between the tanks' levels that outlasts the step."""
    drop_h: float
    """The kWh that the available tank loses for each kW drawn through the step."""
    per_h: float
    """The inverse of `drop_h`."""


def kinetics(capacity_ratio: float, rate_constant_per_h: float, step_h: float = 1.0) -> Kinetics:
    """A capacity ratio of 1 gives a plain store of energy, which suits lithium."""
    settled = -expm1(-rate_constant_per_h * step_h)
    drop_h = capacity_ratio * step_h + (1 - capacity_ratio) * settled / rate_constant_per_h
    return Kinetics(capacity_ratio, 1 - settled, drop_h, 1 / drop_h)


def rested_kwh(model: Kinetics, available_kwh: float, stored_kwh: float) -> float:
    """The available tank after a step in which nothing is drawn."""
    return available_kwh * model.unsettled + stored_kwh * (model.capacity_ratio * (1 - model.unsettled))


def kinetic_discharge_kw(model: Kinetics, rested_kwh: float) -> float:
    """The steady draw that just empties the available tank."""
    return rested_kwh * model.per_h


def kinetic_charge_kw(model: Kinetics, rested_kwh: float, capacity_kwh: float) -> float:
    """The steady charge that just fills it."""
    return (model.capacity_ratio * capacity_kwh - rested_kwh) * model.per_h


def available_after_kwh(model: Kinetics, rested_kwh: float, drawn_kw: float) -> float:
    """The available tank after a step in which this power is drawn."""
    return rested_kwh - drawn_kw * model.drop_h


def worn_share(fade: float, wear: float) -> float:
    """What is left of a battery's capacity. `wear` runs from 0 when it is new to 1 when it is replaced."""
    return 1 - fade * min(wear, 1.0)
