"""What happened in an evaluation, and what it cost. Every strategy and the bound are scored here alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.control.lookahead.prices import Prices
from controller.models.fuel import genset_fuel_l_per_h
from controller.models.prices import fuel_price_per_l
from controller.site.schema import Site


class Flows(NamedTuple):
    """One step."""

    start_s: float
    duration_h: float
    running: float
    starts: float
    genset_kw: float
    discharge_kw: float
    stored_kwh: float
    demand_kwh: float
    unserved_kwh: Mapping[str, float]
    engines: Mapping[str, tuple[float, bool]] | None = None
    """With several gensets: the power of each that runs, and whether it has just started."""


class Hour(NamedTuple):
    genset_kw: float
    soc_pct: float
    unserved_kw: float
    cost: float
    """From the start to the end of this hour."""


@dataclass
class Outcome:
    strategy: str
    fuel_l: float = 0.0
    genset_starts: float = 0.0
    genset_kwh: float = 0.0
    genset_run_h: float = 0.0
    battery_out_kwh: float = 0.0
    demand_kwh: float = 0.0
    critical_unserved_kwh: float = 0.0
    feeder_unserved_kwh: dict[str, float] = field(default_factory=dict)
    fuel_cost: float = 0.0
    start_cost: float = 0.0
    wear_cost: float = 0.0
    lost_load_cost: float = 0.0
    stored_energy_cost: float = 0.0
    """What the battery has less at the end than at the start; negative if it has more."""
    hours: list[Hour] = field(default_factory=list, repr=False)
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        return (
            self.fuel_cost + self.start_cost + self.wear_cost + self.lost_load_cost + self.stored_energy_cost
        )

    @property
    def unserved_kwh(self) -> float:
        return sum(self.feeder_unserved_kwh.values(), 0.0)

    def as_json(self) -> dict[str, Any]:
        figures = {name: value for name, value in vars(self).items() if name not in ("hours", "details")}
        totals = {
            "cost": self.cost,
            "unserved_kwh": self.unserved_kwh,
            "genset_starts": round(self.genset_starts),
        }
        return {**figures, **totals, **self.details}


class Scorer:
    def __init__(self, site: Site, prices: Prices, strategy: str, start_s: float, start_kwh: float) -> None:
        self.outcome = Outcome(strategy)
        self._site, self._prices, self._start_s, self._start_kwh = site, prices, start_s, start_kwh

    def add(self, flows: Flows) -> None:
        site, prices, outcome, duration_h = self._site, self._prices, self.outcome, flows.duration_h
        if genset := site.genset:
            if flows.engines is not None:
                for name, (power_kw, started) in flows.engines.items():
                    outcome.fuel_l += genset_fuel_l_per_h(site.gensets[name], power_kw) * duration_h
                    outcome.start_cost += started * site.gensets[name].start_cost
            elif flows.running > 0:
                running_kw = flows.genset_kw / flows.running
                outcome.fuel_l += genset_fuel_l_per_h(genset, running_kw) * flows.running * duration_h
            outcome.genset_starts += flows.starts
            outcome.genset_kwh += flows.genset_kw * duration_h
            outcome.genset_run_h += flows.running * duration_h
            outcome.fuel_cost = outcome.fuel_l * fuel_price_per_l(site)
            if flows.engines is None:
                outcome.start_cost = outcome.genset_starts * genset.start_cost
        outcome.battery_out_kwh += flows.discharge_kw * duration_h
        outcome.wear_cost = outcome.battery_out_kwh * prices.wear_per_kwh
        outcome.stored_energy_cost = (self._start_kwh - flows.stored_kwh) * prices.energy_per_kwh
        outcome.demand_kwh += flows.demand_kwh
        unserved_kwh = 0.0
        for name, lost_kwh in flows.unserved_kwh.items():
            # Less than this is rounding in the arithmetic, and would spoil a true zero.
            if lost_kwh > 1e-9:
                unserved_kwh += lost_kwh
                outcome.feeder_unserved_kwh[name] = outcome.feeder_unserved_kwh.get(name, 0.0) + lost_kwh
                outcome.lost_load_cost += lost_kwh * prices.lost_per_kwh[name]
                if name in site.feeders and site.feeders[name].critical:
                    outcome.critical_unserved_kwh += lost_kwh

        same_hour = (flows.start_s - self._start_s) // 3600 < len(outcome.hours)
        so_far = outcome.hours.pop() if same_hour else Hour(0.0, 0.0, 0.0, 0.0)
        soc_pct = 100 * flows.stored_kwh / site.battery.capacity_kwh if site.battery else 0.0
        genset_kw = so_far.genset_kw + flows.genset_kw * duration_h
        outcome.hours.append(Hour(genset_kw, soc_pct, so_far.unserved_kw + unserved_kwh, outcome.cost))
