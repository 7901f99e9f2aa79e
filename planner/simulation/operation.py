"""Running designs through a site's year: the kernel's inputs, and its results by name."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache
from math import expm1, inf
from typing import NamedTuple, TypeVar

import numpy as np

from controller.almanac.calendar import HOURS_PER_YEAR
from controller.control.dispatch.battery_care import TAPER_PER_H
from controller.errors import InputError
from controller.models.battery import kinetics, one_way_efficiency
from controller.models.demand import share_of_hour
from controller.models.dispatch_rules import CAPACITY_MARGIN
from controller.site import Site
from controller.site.feeders import Deferrable
from planner.resources.turbine import turbines_kw
from planner.resources.year import Year
from planner.series.synthetic import MONTH_OF_HOUR, Values
from planner.simulation.compiled import compiled_kernel
from planner.simulation.designs import HYDRO, equipment_of, rounded_up
from planner.simulation.kernel_types import Hours, Settings, Tanks
from planner.simulation.layout import charger_share, connections_of, layout_of

_BATCH = 512
"""Designs to a task: about 50 ms, which keeps the progress bar and Ctrl-C lively."""
_KEPT_TURBINES = 8
"""The sizes whose years of output are kept. A search asks for the same few again and again."""

Progress = Callable[[int], object]
Task = TypeVar("Task")


class Totals(NamedTuple):
    """The year's sums, with one value for each design."""

    served_kwh: Values
    unserved_kwh: Values
    shortage_kwh: Values
    """Unserved load, and reserve that was lacking."""
    genset_kwh: Values
    genset_h: Values
    genset_starts: Values
    fuel_l: Values
    throughput_kwh: Values
    """Drawn from the battery's store, before its losses."""
    small_choice_h: Values = np.zeros(1)
    """Of `genset_h`, those of the smallest and the middle choice where there are several gensets."""
    middle_choice_h: Values = np.zeros(1)


class Trace(NamedTuple):
    """One design's year, with one value for each hour."""

    served_kw: Values
    """Without the pumps, as is `unserved_kw`."""
    pump_kw: Values
    unserved_kw: Values
    pump_unserved_kw: Values
    shortage_kw: Values
    genset_kw: Values
    inverter_kw: Values
    charge_kw: Values
    """At the battery's terminals; negative while it discharges."""
    stored_kwh: Values
    """At the end of the hour."""
    excess_kw: Values
    genset_running: Values


def shedding_order(site: Site) -> tuple[list[str], list[str]]:
    """The feeders that stay on while there is any power, then those that are shed; most important first."""
    firm = [name for name, feeder in site.feeders.items() if not (feeder.deferrable and feeder.relay)]
    firm.sort(key=lambda name: site.feeders[name].priority)
    shed = [name for name in firm if site.feeders[name].relay and not site.feeders[name].critical]
    return [name for name in firm if name not in shed], shed


def _pump_year(pump: Deferrable) -> tuple[Values, Values, Values]:
    """Its columns of `Hours`. They are laid out from the hour when its window opens, then moved there."""
    opens = int(pump.hours[0]) % 24
    most_kw = pump.power_kw * np.array([share_of_hour(pump.hours, (opens + hour) % 24) for hour in range(24)])
    later_kwh = most_kw[::-1].cumsum()[::-1] - most_kw
    due_kwh = pump.daily_kwh * (np.arange(24) == np.flatnonzero(most_kw)[-1])
    in_season = np.isin(MONTH_OF_HOUR + 1, pump.months)
    most, needed, due = (
        np.roll(np.tile(day, 365) * in_season, opens)
        for day in (most_kw, pump.daily_kwh - later_kwh, due_kwh)
    )
    return most, needed, due


def _columns(columns: list[Values]) -> Values:
    return np.ascontiguousarray(np.array(columns, dtype=float).reshape(-1, HOURS_PER_YEAR).T)


# Every year of a study has the same pumps.
@lru_cache(maxsize=4)
def _pump_years(pumps: tuple[Deferrable, ...]) -> tuple[Values, Values, Values]:
    years = [_pump_year(pump) for pump in pumps]
    most, needed, due = (_columns([columns[index] for columns in years]) for index in range(3))
    return most, needed, due


def unswitched_pumps(site: Site) -> dict[str, Deferrable]:
    """Those with no relay. They draw their rating whenever the bus is live."""
    return {
        name: pump
        for name, feeder in site.feeders.items()
        if (pump := feeder.deferrable) and not feeder.relay
    }


def _with_unswitched_pumps(site: Site, year: Year) -> Year:
    pumps_kw = {name: np.full(HOURS_PER_YEAR, pump.power_kw) for name, pump in unswitched_pumps(site).items()}
    if not pumps_kw:
        return year
    return replace(year, load_kw=year.load_kw + sum(pumps_kw.values()), feeder_kw=year.feeder_kw | pumps_kw)


def _hours_and_tanks(site: Site, year: Year) -> tuple[Hours, Tanks]:
    shed_kw = [year.feeder_kw[name] for name in shedding_order(site)[1]]
    steps_kw = [year.load_kw]
    for feeder_kw in reversed(shed_kw):
        steps_kw.insert(0, (steps_kw[0] - feeder_kw).clip(0))
    critical = [kw for name, kw in year.feeder_kw.items() if site.feeders[name].critical]
    has_feeders = bool(year.feeder_kw.keys() - unswitched_pumps(site).keys())
    quiet_hours = site.control.genset.quiet_hours
    quiet = [bool(quiet_hours and share_of_hour(quiet_hours, hour) >= 0.5) for hour in range(24)]
    by_priority = sorted(site.feeders.values(), key=lambda feeder: feeder.priority)
    pumps = tuple(feeder.deferrable for feeder in by_priority if feeder.deferrable and feeder.relay)
    load_kw = np.ascontiguousarray(year.load_kw, dtype=float)
    hours = Hours(
        np.ascontiguousarray(year.pv_kw_per_kw, dtype=float),
        np.ascontiguousarray(year.wind_kw_per_kw, dtype=float),
        load_kw,
        sum(critical, np.zeros(HOURS_PER_YEAR)) if has_feeders else load_kw,
        _columns(steps_kw),
        np.tile(np.array(quiet, dtype=float), 365),
        *_pump_years(pumps),
    )
    full_kwh = np.array([pump.daily_kwh + pump.store_kwh for pump in pumps], dtype=float)
    # A window that is open at New Year began in the old year, and has done what it had to by then.
    start_kwh = hours.pump_needed_kwh[-1] * (hours.pump_most_kw[-1] > 0) * (hours.pump_due_kwh[-1] == 0)
    return hours, Tanks(full_kwh, start_kwh.clip(0), np.zeros(len(pumps)))


def _settings(site: Site, year: Year) -> Settings:
    _, pv, wind, genset, battery, inverter = equipment_of(site)
    control, model = site.control, site.planning.battery
    lead_acid = battery.chemistry == "lead-acid"
    kinetic = lead_acid if model.kinetic is None else model.kinetic
    numbers = {
        "pv_on_dc": pv.coupling == "dc",
        "wind_on_dc": wind.coupling == "dc",
        "load_reserve": control.reserve.load,
        "pv_reserve": control.reserve.pv,
        "wind_reserve": control.reserve.wind,
        "peak_reserve_kw": site.planning.peak_reserve * year.load_kw.max(),
        "one_way_efficiency": one_way_efficiency(battery),
        "charge_per_h": battery.charge_limit_kw / battery.capacity_kwh,
        "discharge_per_h": battery.discharge_limit_kw / battery.capacity_kwh,
        "taper": -expm1(-TAPER_PER_H[battery.chemistry]),
        "first_soc_pct": min(max(model.start_soc_pct, battery.min_soc_pct), battery.max_soc_pct),
        "min_soc_pct": battery.min_soc_pct,
        "reserve_soc_pct": battery.reserve_soc_pct,
        "max_soc_pct": battery.max_soc_pct,
        "restore_margin_pct": control.shedding.restore_margin_pct,
        "full_charge_h": 24 * battery.full_charge_days if lead_acid and battery.full_charge_days else inf,
        "inverter_efficiency": inverter.efficiency,
        "start_soc_pct": control.genset.start_soc_pct or 0,
        "stop_soc_pct": control.genset.stop_soc_pct,
        "min_load_ratio": genset.min_load_ratio,
        "min_run_h": control.genset.min_run_s / 3600,
        "min_rest_h": control.genset.min_rest_s / 3600,
        "idle_fuel_l_per_h_kw": genset.idle_fuel_l_per_h_kw,
        "fuel_l_per_kwh": genset.fuel_l_per_kwh,
        "hydro_on_dc": connections_of(site)[0] == "battery",
        "charger_share": charger_share(site),
    }
    # All floats, or numba would compile the kernel anew for each mix of whole and decimal numbers.
    return Settings(
        kinetics=kinetics(model.capacity_ratio if kinetic else 1.0, model.rate_constant_per_h),
        layout=layout_of(site),
        **{name: float(value) for name, value in numbers.items()},
    )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Operation:
    """A site's year, ready for any number of designs."""

    def __init__(self, site: Site, year: Year) -> None:
        if not year.load_kw.any():
            raise InputError(
                "demand: there is none to plan for. Add [demand] with profile_kw, survey or file."
            )
        self.site, self.year = site, _with_unswitched_pumps(site, year)
        self.settings = _settings(site, self.year)
        self.hours, self.tanks = _hours_and_tanks(site, self.year)
        self._turbine = equipment_of(site).hydro
        self._hydro_kw: dict[float, Values] = {}

    def in_year(self, year: Year) -> "Operation":
        """The same site in another year."""
        other = copy(self)
        other._hydro_kw = {}
        vars(other).pop("demand_kwh", None)
        other.year = _with_unswitched_pumps(self.site, year)
        peak_reserve_kw = self.site.planning.peak_reserve * float(other.year.load_kw.max())
        other.settings = self.settings._replace(peak_reserve_kw=peak_reserve_kw)
        other.hours, other.tanks = _hours_and_tanks(self.site, other.year)
        return other

    @cached_property
    def demand_kwh(self) -> float:
        """Of the whole year, pumps included."""
        return float(self.hours.load_kw.sum() + self.hours.pump_due_kwh.sum())

    def firm_peak_kw(self) -> float:
        """The rating that would carry the year's peak, with the pumps on and the reserve in hand."""
        peak_kw = self.hours.load_kw * (1 + self.settings.load_reserve) + self.hours.pump_most_kw.sum(axis=1)
        return rounded_up((float(peak_kw.max()) + self.settings.peak_reserve_kw) / CAPACITY_MARGIN)

    def hydro_kw(self, rated_kw: float) -> Values:
        """Of turbines like the site's, with their design flows in proportion to this rating."""
        site, turbine = self.site, self._turbine
        if turbine is None or not rated_kw:
            return np.zeros(HOURS_PER_YEAR)
        if site.hydro and rated_kw == turbine.rated_kw:
            return self.year.hydro_kw
        if (known_kw := self._hydro_kw.get(rated_kw)) is not None:
            return known_kw
        turbines = [
            each.model_copy(
                update={
                    key: getattr(each, key) * rated_kw / turbine.rated_kw
                    for key in ("rated_kw", "design_flow_m3s")
                }
            )
            for each in site.turbines.values() or [turbine]
        ]
        output_kw = turbines_kw(
            turbines, self.year.river_m3s, site.river.residual_flow_m3s if site.river else 0.0
        )
        # Replaced, not changed, since other threads may be reading it.
        self._hydro_kw = dict([*self._hydro_kw.items(), (rated_kw, output_kw)][-_KEPT_TURBINES:])
        return output_kw

    def _run(self, designs: Values, settings: Settings, trace: Values) -> Values:
        ratings_kw = np.unique(designs[:, HYDRO])
        rows = ratings_kw.searchsorted(designs[:, HYDRO])
        hydro_kw = np.array([self.hydro_kw(rated_kw) for rated_kw in ratings_kw.tolist()], dtype=float)
        totals, designs = np.empty((len(designs), len(Totals._fields))), np.ascontiguousarray(designs, float)
        compiled_kernel()(
            settings, self.hours, self.tanks, designs, hydro_kw, rows.astype(float), totals, trace
        )
        return totals

    def totals(self, designs: Values, most_shortage: float = inf) -> Values:
        """A row of `Totals` for each design, on this thread.

        A design whose shortage passes this share of the demand may be stopped early, with part of its sums.
        """
        settings = self.settings._replace(most_shortage_kwh=most_shortage * self.demand_kwh)
        return self._run(designs, settings, np.empty((0, 0)))

    def run(
        self, designs: Values, jobs: int | None = None, on_progress: Progress = lambda done: None
    ) -> Totals:
        """Every design through the whole year, on all cores unless `jobs` says otherwise."""
        found = [np.empty((0, len(Totals._fields)))]
        for totals in on_threads(self.totals, batches(designs), jobs):
            found.append(totals)
            on_progress(len(totals))
        return Totals(*np.vstack(found).T)

    def trace(self, design: Values) -> tuple[Totals, Trace]:
        """One design, hour by hour."""
        trace = np.empty((len(self.hours.load_kw), len(Trace._fields)))
        return Totals(*self._run(design[None], self.settings, trace).T), Trace(*trace.T)


def batches(designs: Values) -> list[Values]:
    """The designs, cut into tasks."""
    return [designs[first : first + _BATCH] for first in range(0, len(designs), _BATCH)]


def on_threads(work: Callable[[Task], Values], tasks: Sequence[Task], jobs: int | None) -> Iterator[Values]:
    """The results in order. The kernel releases the interpreter's lock, so threads use all cores."""
    compiled_kernel()
    if (threads := min(jobs or usable_cores(), len(tasks))) <= 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(work, tasks)
    finally:
        pool.shutdown(cancel_futures=True)
