"""A year of sunlight and PV output: from monthly figures, or from a file of light or of output."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.almanac import sun
from controller.models import expected
from controller.site import Site
from controller.site.resources import Sun
from planner.series import synthetic
from planner.series.folding import long_term_monthly_means
from planner.series.record_years import UNCHANGED, Draw, pick_year
from planner.series.replay import replay, site_series
from planner.series.series import MONTH_S, Series
from planner.series.sky import sky_over
from planner.series.synthetic import MONTH_OF_HOUR, Values, monthly_means
from planner.series.tables.quantities import AIR, GHI, PANEL, PV_OUTPUT, SUNSHINE
from planner.series.tables.stamps import NOMINAL_YEAR, day_s

KWH_DAY_PER_W = 24 / 1000


class Sunlight(NamedTuple):
    ghi_w_m2: Values
    air_c: Values
    pv_kw_per_kw: Values
    panel_w_m2: Values | None = None
    """Only where a file gives the light on the panel, or the panel's output."""
    panel_tilt_deg: float | None = None


def sun_records(site: Site, figures: Sun) -> list[Series]:
    """The light in the site's file, then the air's temperature if it has that too."""
    return site_series(site, figures, (GHI, PANEL, PV_OUTPUT, SUNSHINE), (AIR,))


def sunlight_of(site: Site, rng: np.random.Generator, notes: list[str], draw: Draw | None = None) -> Sunlight:
    """Light on level ground, the air's temperature, and what 1 kW of PV gives."""
    figures, sky = site.sun or Sun(), sky_over(site.site)

    def level(means_w_m2: Sequence[float]) -> Values:
        return sky.synthetic_w_m2(rng, [mean * 24 / 1000 for mean in means_w_m2], figures.cloud_persistence)

    means_w_m2 = [daily * 1000 / 24 for daily in expected.monthly_radiation_kwh_m2_day(site)]
    has_figures = bool(figures.sunshine_h or figures.radiation_kwh_m2_day)
    air_c, factors = synthetic.air_c(expected.monthly_air_c(site)), draw.sun if draw else UNCHANGED
    if figures.file:
        record, *air = sun_records(site, figures)
        if air:
            air_record, air_means, _ = pick_year(air[0], draw, expected.monthly_air_c(site))
            air_c = replay(site, air_record, synthetic.air_c, air_means, notes)
        if record.quantity in (PANEL, PV_OUTPUT):
            return _from_panel(site, record, rng, air_c, notes, draw)
        light, stand_ins, varies = pick_year(record, draw, means_w_m2 if has_figures else None)
        if light.quantity == SUNSHINE:
            light = _light_from_sunshine(site, figures, light)
            stand_ins = (
                _sunshine_stand_ins(site, figures, record, means_w_m2 if has_figures else None)
                if draw
                else stand_ins
            )
        ghi_w_m2 = (
            replay(site, light, level, stand_ins, notes) * (factors if varies else UNCHANGED)[MONTH_OF_HOUR]
        )
    else:
        if site.pv and not has_figures:
            notes.append("[sun] gives no figures, so half of the light above the air is assumed to arrive.")
        ghi_w_m2 = level((factors * means_w_m2).tolist())
    return Sunlight(
        ghi_w_m2, air_c, _output(site, sky.tilted_w_m2(ghi_w_m2, expected.site_panel(site)), air_c)
    )


def _output(site: Site, panel_w_m2: Values, air_c: Values) -> Values:
    return expected.array_kw(
        expected.site_array(site).model_copy(update={"rated_kw": 1.0}), panel_w_m2, air_c
    )


def _from_panel(
    site: Site, record: Series, rng: np.random.Generator, air_c: Values, notes: list[str], draw: Draw | None
) -> Sunlight:
    """From a file of the light on a tilted plane, or of an array's output. Neither is tilted again."""
    figures, array, sky = site.sun or Sun(), expected.site_array(site), sky_over(site.site)
    panel = expected.site_panel(site)
    panel = panel if record.tilt_deg is None else panel._replace(tilt_deg=record.tilt_deg)
    # A file that does not say whether it has losses takes a derating that the user chose for it.
    asked = record.quantity == PV_OUTPUT and not record.has_losses and "derating" in array.model_fields_set
    is_output = record.quantity == PV_OUTPUT and not asked
    per_light = array.derating if is_output else 1.0

    def gains(level_kwh_m2_day: Values) -> Values:
        """The file's quantity in each month, against the light on level ground."""
        months = enumerate(level_kwh_m2_day.clip(0.01).tolist(), 1)
        tilted = [
            sun.tilted_kwh_m2_day(kwh, site.site.latitude_deg, month, panel) / kwh for month, kwh in months
        ]
        return per_light * np.array(tilted).clip(0.05)

    def level_of(means: Values) -> Values:
        level_kwh_m2_day = means * KWH_DAY_PER_W / per_light
        for _ in range(6):
            level_kwh_m2_day = (level_kwh_m2_day + means * KWH_DAY_PER_W / gains(level_kwh_m2_day)) / 2
        return level_kwh_m2_day

    def made(means: Sequence[float]) -> Values:
        ghi_w_m2 = sky.synthetic_w_m2(rng, level_of(np.array(means)).tolist(), figures.cloud_persistence)
        return synthetic.with_monthly_means(sky.tilted_w_m2(ghi_w_m2, panel), means)

    has_figures = figures.sunshine_h or figures.radiation_kwh_m2_day
    given = np.array(expected.monthly_radiation_kwh_m2_day(site)) if has_figures else None
    site_means = None if given is None else (given * gains(given) / KWH_DAY_PER_W).tolist()
    light, stand_ins, varies = pick_year(record, draw, site_means)
    hours = replay(site, light, made, stand_ins, notes)
    level_kwh_m2_day = level_of(monthly_means(hours)) if given is None else given
    ghi_w_m2 = synthetic.with_monthly_means(hours, (level_kwh_m2_day / KWH_DAY_PER_W).tolist())
    hours = hours * (draw.sun if draw and varies else UNCHANGED)[MONTH_OF_HOUR]
    notes.extend(
        f"{Path(record.source).name}: {note}" for note in _panel_notes(site, record, is_output, given is None)
    )
    output = hours / 1000 if is_output else _output(site, hours, air_c)
    return Sunlight(ghi_w_m2, air_c, output, hours / per_light, panel.tilt_deg)


def _panel_notes(site: Site, record: Series, is_output: bool, level_estimated: bool) -> list[str]:
    array, notes = expected.site_array(site), []
    if record.tilt_deg is not None and site.pv and abs(record.tilt_deg - array.tilt_deg) > 0.5:
        notes.append(
            f"It is for a tilt of {record.tilt_deg:g}°. "
            f"pv.tilt_deg = {array.tilt_deg:g} differs, and is not used."
        )
    if is_output:
        notes.append("It holds PV output, so pv.derating and the cells' temperature are not applied again.")
    elif record.quantity == PV_OUTPUT and array.derating < 1:
        notes.append(
            f"It holds PV output, which is multiplied by pv.derating = {array.derating:g}. "
            "Remove that key if the file already has the losses."
        )
    if level_estimated:
        notes.append(
            "The light on level ground is only estimated from it. The PV output does not use that estimate."
        )
    return notes


def _light_from_sunshine(site: Site, figures: Sun, record: Series) -> Series:
    """By the month, since Ångström and Prescott's rule holds for means."""
    means_h = long_term_monthly_means(record)
    with_hours = figures.model_copy(
        update={"sunshine_h": (*np.nan_to_num(means_h),), "radiation_kwh_m2_day": None}
    )
    daily_kwh_m2 = np.array(
        expected.monthly_radiation_kwh_m2_day(site.model_copy(update={"sun": with_hours}))
    )
    starts_s = np.array([day_s(NOMINAL_YEAR, month, 1) for month in range(1, 13)])
    values = np.where(np.isnan(means_h), np.nan, daily_kwh_m2 * 1000 / 24)
    return replace(record, quantity=GHI, starts_s=starts_s, step_s=MONTH_S, values=values)


def _sunshine_stand_ins(
    site: Site, figures: Sun, record: Series, site_means: list[float] | None
) -> list[float]:
    """The whole record's months as light, for those that one year of it lacks."""
    means_w_m2 = _light_from_sunshine(site, figures, record).values
    return list(np.where(np.isnan(means_w_m2), site_means or 0.0, means_w_m2).tolist())
