"""One week under the live controller's dispatch, and the same week in the planner."""

from dataclasses import fields, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from controller.models.fuel import genset_fuel_l_per_h
from controller.site import load_site
from simulators.evaluation.run import evaluate
from tests.planner.plants import trace_of

HOURS = 7 * 24


class Week(NamedTuple):
    fuel_l: float
    unserved_kwh: float
    demand_kwh: float
    soc_pct: float
    """At its end."""


def goda_warke(strategy):
    """The planner starts with the charge that an evaluation does."""
    battery = load_site("goda-warke").battery
    planning = {"battery": {"start_soc_pct": (battery.reserve_soc_pct + battery.max_soc_pct) / 2}}
    return load_site("goda-warke", {"control": {"strategy": strategy}, "planning": planning})


def controlled(site, year, first_day):
    start = f"{date(2025, 1, 1) + timedelta(first_day):%m-%d}"
    outcome = evaluate(site, site.control.strategy, start, 7, year=year)
    return Week(outcome.fuel_l, outcome.unserved_kwh, outcome.demand_kwh, outcome.hours[-1].soc_pct)


def planned(site, year, first_day):
    def from_that_day(named):
        return {
            name: np.roll(hours, -24 * first_day) for name, hours in named if isinstance(hours, np.ndarray)
        }

    series = from_that_day((field.name, getattr(year, field.name)) for field in fields(year))
    trace = trace_of(site, replace(year, **series, feeder_kw=from_that_day(year.feeder_kw.items())))
    fuel_l = (genset_fuel_l_per_h(site.genset, trace.genset_kw) * trace.genset_running)[:HOURS].sum()
    unserved_kwh = (trace.unserved_kw + trace.pump_unserved_kw)[:HOURS].sum()
    demand_kwh = (trace.served_kw + trace.pump_kw)[:HOURS].sum() + unserved_kwh
    return Week(
        fuel_l, unserved_kwh, demand_kwh, 100 * trace.stored_kwh[HOURS - 1] / site.battery.capacity_kwh
    )
