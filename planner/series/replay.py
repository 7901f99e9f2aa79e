"""A site's data files as hours of the model year."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.site import Site
from controller.site.resources import Measured
from planner.series.folding import fill_gaps, fold, long_term_monthly_means, month_list, thin_months
from planner.series.reading import DataFile
from planner.series.series import Series
from planner.series.sky import sky_over
from planner.series.synthetic import MONTH_OF_HOUR, Values
from planner.series.tables.quantities import Quantity

COARSEST_HOURLY_STEP_S = 3 * 3600
"""A record with a longer step gives each day's mean, but not its shape."""

Synthesis = Callable[[Sequence[float]], Values]
"""Makes a year of hours from twelve monthly means."""


def site_series(
    site: Site, section: Measured, main: tuple[Quantity, ...], extras: tuple[Quantity, ...] = ()
) -> list[Series]:
    """The section's main series, then those of the `extras` that its file holds."""
    path = site.folder / (section.file or "").replace("\\", "/")
    try:
        status = path.stat()
        version = (status.st_mtime_ns, status.st_size)
    except (OSError, ValueError):
        version = (0, 0)  # reading it will say what is wrong
    options = Measured(**{key: getattr(section, key) for key in Measured.model_fields})
    return _read(path, version, options, main, extras)


# A sweep builds many years from one file.
@lru_cache(maxsize=4)
def _read(
    path: Path,
    version: tuple[int, int],
    options: Measured,
    main: tuple[Quantity, ...],
    extras: tuple[Quantity, ...],
) -> list[Series]:
    file = DataFile(path, options)
    series = file.main(*main)
    return [series, *file.extras(series, *extras)]


def replay(
    site: Site, series: Series, synthesis: Synthesis, site_means: Sequence[float] | None, notes: list[str]
) -> Values:
    """The record as a year. `site_means` are the site file's monthly figures, for months that it lacks."""
    own_notes = list(series.notes)
    name = series.quantity.name
    hours = None if series.monthly else _folded(series, site.site.utc_offset_h, own_notes)
    means = long_term_monthly_means(series)
    lacking = np.flatnonzero(np.isnan(means)).tolist() if hours is None else thin_months(hours)
    if lacking and name != "load":
        if site_means is None:
            raise InputError(
                f"{series.source}: it has too little {series.quantity.label} for {month_list(lacking)}. "
                "Give a whole year, or add monthly figures to the site file to stand in."
            )
        own_notes.append(f"The site file's monthly figures stand in for {month_list(lacking)}.")
        means[lacking] = np.array(site_means)[lacking]
    made = synthesis(np.where(np.isnan(means), series.mean, means).tolist())
    if hours is not None:
        if name != "load":
            hours = np.where(np.isnan(hours) & np.isin(MONTH_OF_HOUR, lacking), made, hours)
        if name in ("ghi", "panel") and series.step_s <= COARSEST_HOURLY_STEP_S:
            hours = _lit_by_day(site, series, hours)
        hours = fill_gaps(hours, series, own_notes)
        made = (
            hours if series.step_s <= COARSEST_HOURLY_STEP_S or name == "flow" else _shaped(hours, made, name)
        )
    elif lacking and name == "load":
        own_notes.append(f"The mean of the other months stands in for {month_list(lacking)}.")
    lines = [f"{Path(series.source).name}: {note}" for note in own_notes]
    notes.extend(line for line in lines if line not in notes)
    return made


def _folded(series: Series, utc_offset_h: float, notes: list[str]) -> Values:
    hours, own_notes = _folded_once(series, utc_offset_h)
    notes.extend(own_notes)
    return hours.copy()


# A study replays one record in many years.
@lru_cache(maxsize=128)
def _folded_once(series: Series, utc_offset_h: float) -> tuple[Values, list[str]]:
    notes: list[str] = []
    return fold(series, utc_offset_h, notes), notes


def _lit_by_day(site: Site, series: Series, hours: Values) -> Values:
    """Zero for the nights that a logger leaves out. Refuses sunlight that falls at the wrong time of day."""
    above_air = sky_over(site.site).above_air_w_m2.ravel()
    turn = np.exp(2j * np.pi * np.arange(len(hours)) / 24)
    light = np.nan_to_num(hours)
    late_h = np.angle((light * turn).sum() * np.conj((above_air * turn).sum())) * 12 / np.pi
    if (
        abs(late_h) > (2.5 if series.quantity.name == "panel" else 1.5)
        and np.abs((above_air * turn).mean()) > 20
    ):
        when = f"{abs(late_h):.1f} h {'later' if late_h > 0 else 'earlier'}"
        raise InputError(
            f"{series.source}: its sunlight comes {when} than the village's sun. "
            "Give the file's time zone as file_utc_offset_h, and check the site's longitude."
        )
    return np.where(np.isnan(hours) & (above_air == 0), 0.0, hours)


def _shaped(level: Values, shape: Values, name: str) -> Values:
    """Each day with the mean of `level` and the course of `shape`."""
    days = shape.reshape(365, 24)
    wanted, present = level.reshape(365, 24).mean(axis=1, keepdims=True), days.mean(axis=1, keepdims=True)
    if name == "air":
        return np.asarray(days - present + wanted).ravel()
    return np.asarray(wanted * np.divide(days, present, out=np.ones(days.shape), where=present > 0)).ravel()
