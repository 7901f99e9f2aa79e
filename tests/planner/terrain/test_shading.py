"""The skyline shades the hourly sun."""

from math import cos, radians

import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from controller.almanac import sun
from controller.models.expected import expected_pv_kw
from controller.site.loading import parse_site
from planner.resources.year import build_year
from planner.series.sky import sky_over

EAST_HILL = (0, 30, 30, 30, 0, 0, 0, 0)


def site_with(horizon_deg):
    place = {"id": "v", "latitude_deg": 36.5, "longitude_deg": -84.3, "utc_offset_h": -5}
    return parse_site(
        {
            "version": 1,
            "site": place,
            "pv": {"rated_kw": 1, "coupling": "ac"},
            "sun": {"horizon_deg": horizon_deg},
        },
        "",
    )


@pytest.mark.parametrize("day", [15, 100, 172])
def test_the_sun_clears_the_hill_when_pvlib_says(day):
    times = pd.date_range("2025-01-01 00:05", periods=144, freq="10min", tz="Etc/GMT+5") + pd.Timedelta(
        days=day - 1
    )
    theirs = pvlib.solarposition.get_solarposition(times, 36.5, -84.3)
    clear = theirs.elevation > np.interp(theirs.azimuth, range(0, 360, 45), EAST_HILL, period=360)
    panel = sun.Panel(0, horizon_deg=EAST_HILL)
    planner_lit = sky_over(site_with(()).site).facing(panel)[day - 1] > 0
    assert planner_lit.argmax() == approx(clear.argmax(), abs=1)
    angles = [sun.hour_angle_deg(day, (n + 0.5) / 6, -84.3, -5) for n in range(144)]
    assert [not sun.is_behind_skyline(36.5, day, angle, panel) for angle in angles] == planner_lit.tolist()


def test_an_even_skyline_leaves_the_square_of_its_cosine():
    assert sun.sky_factor(sun.Panel(0, horizon_deg=(25,) * 12)) == approx(cos(radians(25)) ** 2)
    assert sun.sky_factor(sun.Panel(40, horizon_deg=(0,) * 12)) == sun.sky_factor(sun.Panel(40))
    assert sun.sky_factor(sun.Panel(40, horizon_deg=(90,) * 72)) == approx(0, abs=1e-3)


def test_a_hill_in_the_east_takes_the_morning_from_the_planner_and_the_controller():
    plain, shaded = (
        build_year(site_with(h)).pv_kw_per_kw.reshape(365, 24).sum(axis=0) for h in ((), EAST_HILL)
    )
    assert shaded[8] < 0.75 * plain[8]  # the diffuse light stays
    assert 0.95 * plain[15] < shaded[15] < plain[15]
    morning_s = (100 * 24 + 8.5) * 3600
    assert expected_pv_kw(site_with(EAST_HILL), morning_s) < 0.75 * expected_pv_kw(site_with(()), morning_s)
