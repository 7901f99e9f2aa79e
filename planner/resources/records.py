"""A running plant's records as hours, and as data files that stand in for its demand, sun and river."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.almanac.calendar import DAYS_IN_MONTH, hour_of_year
from controller.errors import InputError, MebratError
from controller.models.demand import deferrable_kwh_day
from controller.site import Site
from controller.site.resources import Demand, Measured, River, Sun
from controller.state_dir import write_atomically
from controller.telemetry.store.reader import StoreReader
from planner.resources.turbine import turbines_kw
from planner.resources.year import Year
from planner.series.synthetic import Values, monthly_means
from planner.series.tables.timeline import Seconds

LEAST_DAYS = 7
MOST_YEARS = 10
_SEEN_SHARE = 0.9
"""An hour counts if the plant was watched, and the meter answered, for this share of it."""
_SOURCES = {
    "load_kwh": "load",
    "hydro_kwh": "hydro",
    "pv_kwh": "pv",
    "wind_kwh": "wind",
    "genset_kwh": "genset",
    "fuel_l": "genset",
}
_FULL_OUTPUT = 0.95
_SLIGHT = 0.02


class Records(NamedTuple):
    """Whole days of hours on the village's clock."""

    starts_s: Seconds
    hourly: dict[str, Values]
    """The store's sums by their names, as if each hour had been watched throughout. NaN where it was not."""

    @property
    def hours_of_year(self) -> Seconds:
        return np.array([int(hour_of_year(start_s)) for start_s in self.starts_s.tolist()])

    @property
    def demand_kw(self) -> Values:
        """What was delivered, and what the feeders that were off would have drawn."""
        return self.hourly["load_kwh"] + self.hourly["unserved_kwh"]

    @property
    def pv_available_kw(self) -> Values:
        """What was used, and what the controller reckons was curtailed."""
        curtailed_kw = (self.hourly["spilled_kwh"] - self.hourly["ballast_kwh"]).clip(0)
        return np.asarray(self.hourly["pv_kwh"] + curtailed_kw)


def read_records(site: Site, state_dir: Path) -> Records:
    """The last `MOST_YEARS` years at most. The controller may be running."""
    reader, offset_s = StoreReader(state_dir), round(3600 * site.site.utc_offset_h)
    if (extent_s := reader.extent_s()) is None:
        raise InputError(f"{state_dir}: there are no records here. Check --state-dir.")
    first_day, last_day = (int(unix_s + offset_s) // 86_400 for unix_s in extent_s)
    start_s = 86_400 * max(first_day, last_day - 365 * MOST_YEARS)
    hours = reader.ledgers(start_s - offset_s, 86_400 * (last_day + 1) - offset_s, 3600)
    hourly = {}
    for name in (*_SOURCES, "unserved_kwh", "spilled_kwh", "ballast_kwh", "energised_s"):
        seen = (
            np.array([hour.observed_s - hour.unknown_s.get(_SOURCES.get(name, ""), 0) for hour in hours])
            / 3600
        )
        hourly[name] = np.array([getattr(hour, name) for hour in hours]) / np.where(
            seen >= _SEEN_SHARE, seen, np.nan
        )
    records = Records(start_s + 3600 * np.arange(len(hours)), hourly)
    if (days := np.isfinite(records.demand_kw).sum() / 24) < LEAST_DAYS or not np.nansum(records.demand_kw):
        raise InputError(
            f"{state_dir}: the load is recorded for {days:.1f} days, and {LEAST_DAYS} days with some load "
            "are needed. Let the controller run longer, with a meter on the village's load."
        )
    return records


def _own_demand_kw(site: Site, records: Records) -> Values:
    """Without what the planner adds to any demand: the pumps, and the lines' losses."""
    pumped_kwh = (
        sum(deferrable_kwh_day(site, month) * days for month, days in enumerate(DAYS_IN_MONTH, 1)) / 365
    )
    share = max(1 - pumped_kwh / (24 * float(np.nanmean(records.demand_kw))), 0.1)
    if lines := site.lines and site.lines.figures:
        share *= lines.delivered_share / lines.connected_share
    return records.demand_kw * share


def _pv_kw_per_kw(site: Site, records: Records) -> Values | None:
    if site.pv is None:
        return None
    # PV inverters stop with the bus, whatever the sun does.
    live = records.hourly["energised_s"] >= 3600 * _SEEN_SHARE if site.pv.coupling == "ac" else True
    shares = np.where(live, records.pv_available_kw / site.pv.rated_kw, np.nan)
    return shares if np.isfinite(shares).sum() >= 24 * LEAST_DAYS and np.nansum(shares) else None


def _river_m3s(site: Site, records: Records, planned: Year, notes: list[str]) -> Values | None:
    """For each day. A turbine shows the river's flow only when it has too little water."""
    if site.hydro is None:
        return None
    output_kw, rated_kw = records.hourly["hydro_kwh"].reshape(-1, 24), site.hydro.rated_kw
    best_kw = np.nan_to_num(output_kw).max(axis=1)
    turbines, residual_m3s = (
        list(site.turbines.values()) or [site.hydro],
        (site.river or River()).residual_flow_m3s,
    )
    flows_m3s = residual_m3s + np.linspace(
        0, sum(each.design_flow_m3s * each.max_flow_ratio for each in turbines), 401
    )
    curve_kw = np.maximum.accumulate(turbines_kw(turbines, flows_m3s, residual_m3s))
    used_m3s = flows_m3s[np.searchsorted(curve_kw, np.minimum(best_kw, curve_kw[-1]) * (1 - 1e-9))]
    wanted_kw, burnt_kw = (
        hours.reshape(-1, 24)
        for hours in (
            records.hourly["unserved_kwh"] + np.nan_to_num(records.hourly["genset_kwh"]),
            records.hourly["ballast_kwh"],
        )
    )
    # Behind a changeover the turbine may only feed its ballast, and gives all that it can even so.
    flat_out = (burnt_kw < _SLIGHT * rated_kw) | (site.hydro.connection == "changeover")
    limited = ((wanted_kw > _SLIGHT * rated_kw) & flat_out & (output_kw > 0)).any(axis=1) & (
        best_kw < _FULL_OUTPUT * curve_kw[-1]
    )
    expected_m3s = planned.river_m3s[records.hours_of_year].reshape(-1, 24).mean(axis=1)
    watched = np.isfinite(output_kw).sum(axis=1) >= 24 * _SEEN_SHARE
    if (known := watched & (best_kw > 0)).sum() < LEAST_DAYS:
        return None
    notes.append(
        f"The turbine was short of water on {(limited & known).sum()} of {known.sum()} days, which gives "
        "the river's flow on those days. On the others the planned flow is kept, unless the turbine "
        "took more."
    )
    if stopped := int((watched & ~known).sum()):
        notes.append(
            f"The turbine stood still for {stopped} days. The records do not say why, so the planned flow "
            "is kept."
        )
    return np.where(watched, np.where(limited, used_m3s, np.maximum(used_m3s, expected_m3s)), np.nan)


def _csv(heading: str, starts_s: Seconds, values: Values) -> bytes:
    kept = np.isfinite(values)
    stamps = starts_s[kept].astype("datetime64[s]").astype("datetime64[m]").astype(str)
    rows = (
        f"{stamp},{value:.6g}" for stamp, value in zip(stamps.tolist(), values[kept].tolist(), strict=True)
    )
    return "\n".join([f"Time,{heading}", *rows, ""]).encode()


def _without_file(section: Measured, *more: str) -> dict[str, Any]:
    return section.model_dump(exclude_unset=True, exclude={*Measured.model_fields, *more})


def _stand_ins(
    site: Site, records: Records, planned: Year, notes: list[str]
) -> Iterator[tuple[str, bytes, Measured]]:
    """Each table, its file and its other keys. Planned months stand in for those not yet recorded."""
    demand = Demand(
        **_without_file(site.demand or Demand(), "daily_kwh", "days", "weekday_factors", "month_factors")
    )
    if demand.growth:
        demand = demand.model_copy(update={"growth": demand.growth.model_copy(update={"apply": False})})
    yield "demand", _csv("Load (kW)", records.starts_s, _own_demand_kw(site, records)), demand
    if (shares := _pv_kw_per_kw(site, records)) is not None:
        keys = _without_file(site.sun or Sun())
        if not (keys.get("sunshine_h") or keys.get("radiation_kwh_m2_day")):
            keys["radiation_kwh_m2_day"] = (monthly_means(planned.ghi_w_m2) * 24 / 1000).round(3).tolist()
        title = b"The plant's own PV output with its losses\n"
        yield "sun", title + _csv("PV output (kW/kWp)", records.starts_s, shares), Sun(**keys)
    if (flows_m3s := _river_m3s(site, records, planned, notes)) is not None:
        months = {"flow_m3s": monthly_means(planned.river_m3s).round(5).tolist()}
        keys = _without_file(site.river or River(), "gauge", "runoff", "catchment_km2") | months
        yield "river", _csv("Flow (m3/s)", records.starts_s[::24], flows_m3s), River(**keys)


def with_records(
    site: Site, records: Records, planned: Year, stem: Path, notes: list[str]
) -> tuple[Site, list[str]]:
    """The site with data files in place of its figures, and the tables that changed.

    The files are written as STEM-demand.csv, STEM-sun.csv and STEM-river.csv.
    """
    tables = {}
    for table, content, section in _stand_ins(site, records, planned, notes):
        path = stem.with_name(f"{stem.name}-{table}.csv").resolve()
        try:
            write_atomically(path, content)
        except OSError as error:
            raise MebratError(f"{path}: cannot write it: {error.strerror}. Choose another place.") from None
        tables[table] = section.model_copy(update={"file": os.path.relpath(path, site.folder.resolve())})
    return site.model_copy(update=tables), list(tables)
