import numpy as np
import pandas as pd
import pvlib
import pytest
from pytest import approx

from controller.almanac import sun
from controller.almanac.calendar import day_of_year, hour_of_year, month_of
from controller.models import pv

DAYS = range(1, 366, 7)


def test_declination_equation_of_time_and_extraterrestrial_light_agree_with_pvlib():
    for day in DAYS:
        assert sun.declination_deg(day) == approx(np.degrees(pvlib.solarposition.declination_cooper69(day)))
        minutes = pvlib.solarposition.equation_of_time_spencer71(day)
        assert sun.equation_of_time_min(day) == approx(minutes, abs=0.001)
        light = pvlib.irradiance.get_extra_radiation(day, 1367, "asce")
        assert sun.extraterrestrial_w_m2(day) == approx(light, rel=0.001)


@pytest.mark.parametrize(
    ("latitude", "longitude", "zone"), [(7.74, 37, 3), (-19.2, -63.3, -4), (48.5, -5, 1)]
)
def test_the_suns_angles_are_within_a_degree_and_a_half_of_pvlibs_precise_ones(latitude, longitude, zone):
    times = pd.date_range("2001-01-01", "2001-12-31", freq="31h", tz=f"Etc/GMT{-zone:+}")
    exact = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    for panel in (sun.LEVEL, sun.Panel(25, 140), sun.Panel(15, 0)):
        expected = pvlib.irradiance.aoi(panel.tilt_deg, panel.azimuth_deg, exact.zenith, exact.azimuth)
        for time, angle_deg in expected.items():
            hour_angle = sun.hour_angle_deg(time.day_of_year, time.hour, longitude, zone)
            cosine = sun.cos_incidence(latitude, time.day_of_year, hour_angle, panel)
            assert np.degrees(np.arccos(cosine)) == approx(angle_deg, abs=1.5)


@pytest.mark.parametrize("latitude", [-19.2, 9.62, 43])
def test_a_days_length_and_light_match_pvlibs_minute_by_minute(latitude):
    for day in sun.MEAN_DAYS:
        times = pd.date_range(
            pd.Timestamp("2001-01-01") + pd.Timedelta(days=day - 1), periods=1440, freq="min"
        )
        height = np.cos(np.radians(pvlib.solarposition.ephemeris(times, latitude, 0).zenith)).clip(0)
        assert sun.day_length_h(latitude, day) == approx((height > 0).sum() / 60, abs=0.15)
        light_kwh_m2 = height.sum() / 60 * pvlib.irradiance.get_extra_radiation(day, 1.367)
        assert sun.extraterrestrial_kwh_m2_day(latitude, day) == approx(light_kwh_m2, rel=0.03)


def test_polar_day_and_night():
    assert (sun.day_length_h(80, 172), sun.day_length_h(80, 355)) == (24, 0)
    assert sun.tilted_kwh_m2_day(0, 80, 12, sun.Panel(60)) == 0


def test_hourly_diffuse_share_and_tilted_light_agree_with_pvlib():
    day, latitude, angle_deg, panel = 100, 9, -30, sun.Panel(20, 150)
    where = np.radians([latitude, angle_deg, sun.declination_deg(day)])
    zenith = pvlib.solarposition.solar_zenith_analytical(*where)
    azimuth = pvlib.solarposition.solar_azimuth_analytical(*where, zenith)
    for ghi in (150, 500, 800, 1000):
        split = pvlib.irradiance.erbs(ghi, np.degrees(zenith), day)
        assert sun.hourly_diffuse_share(float(split["kt"])) * ghi == approx(split["dhi"])
        total = pvlib.irradiance.get_total_irradiance(
            20, 150, np.degrees(zenith), np.degrees(azimuth), split["dni"], ghi, split["dhi"], albedo=0.2
        )
        assert sun.tilted_w_m2(ghi, split["dhi"], latitude, day, angle_deg, panel) == approx(
            total["poa_global"]
        )


def test_monthly_diffuse_share_on_either_side_of_the_sunset_limit():
    assert sun.monthly_diffuse_share(0.5, 80) == approx(1.391 - 1.78 + 1.04725 - 0.267125)
    assert sun.monthly_diffuse_share(0.5, 90) == approx(1.311 - 1.511 + 0.85675 - 0.227625)


@pytest.mark.parametrize("sunset_deg", [70, 90, 110])
def test_the_hours_of_a_day_add_up_to_it(sunset_deg):
    angles = np.arange(-180, 180, 0.5)
    assert sum(sun.diffuse_share_per_h(angle, sunset_deg) for angle in angles) / 30 == approx(1, abs=0.001)
    assert sum(sun.global_share_per_h(angle, sunset_deg) for angle in angles) / 30 == approx(1, abs=0.02)


def test_the_three_skies_on_a_wall():
    factors = [
        sun.sky_factor(sun.Panel(60, sky_model=name)) for name in ("liu-jordan", "koronakis", "badescu")
    ]
    assert factors == approx([0.75, 2.5 / 3, 0.625])


def test_cell_temperature_and_power():
    assert pv.faiman_cell_c(20, 800, 2) == approx(pvlib.temperature.faiman(800, 20, 2, 30.02, 6.28))
    assert pv.evans_cell_c(20, 0.5, 45) == approx(20 + 635 * 25 / 800)
    assert pv.pv_power_kw(10, 0.8, 700, 50, -0.004) == approx(pvlib.pvsystem.pvwatts_dc(700, 50, 8, -0.004))


def test_a_leap_day_repeats_28_february():
    leap_noon, new_years_eve = (
        pd.Timestamp(day).timestamp() for day in ("2024-02-29 12:00", "2024-12-31 23:30")
    )
    assert (month_of(leap_noon), day_of_year(leap_noon), day_of_year(leap_noon + 86_400)) == (2, 59, 60)
    assert hour_of_year(new_years_eve) == 8759.5
