import numpy as np
import pandas as pd
import pytest
from pytest import approx

from controller.almanac.calendar import DAYS_IN_MONTH, MONTH_NAMES
from controller.errors import InputError
from controller.site import load_site, parse_site
from planner.resources.assessment import assess
from planner.resources.year import build_year
from planner.series.synthetic import monthly_means

ADDIS = {"id": "a", "latitude_deg": 9, "longitude_deg": 38.75, "utc_offset_h": 3}


def village(folder=None, place=ADDIS, **sections):
    return parse_site({"version": 1, "site": place, **sections}, "test", folder)


def write(folder, heading, start, step, values, suffix=""):
    times = pd.date_range(start, periods=len(values), freq=step).strftime("%Y-%m-%d %H:%M")
    rows = (f"{time}{suffix},{value}" for time, value in zip(times, values, strict=True))
    (folder / "data.csv").write_text("\n".join([f"time,{heading}", *rows]))
    return {"file": "data.csv"}


def lag_correlation(values):
    return np.corrcoef(values[:-1], values[1:])[0, 1]


def test_a_seed_gives_one_year_and_a_change_of_demand_leaves_the_weather_alone():
    site = load_site("goda-warke")
    first, busier = (
        build_year(site, 4),
        build_year(load_site("goda-warke", {"demand": {"daily_kwh": 1400}}), 4),
    )
    assert (first.ghi_w_m2 == busier.ghi_w_m2).all() and (first.river_m3s == busier.river_m3s).all()
    assert busier.load_kw.sum() == approx(1400 * 365)
    assert (first.ghi_w_m2 != build_year(site, 5).ghi_w_m2).any()


def test_every_month_keeps_its_mean():
    dillamo, akaki = load_site("dillamo"), load_site("akaki-kaliti")
    year = build_year(dillamo, 1)
    assert monthly_means(year.river_m3s) == approx(dillamo.river.flow_m3s)
    assert monthly_means(year.air_c) == approx(dillamo.sun.air_c)
    assert monthly_means(build_year(akaki, 1).ghi_w_m2) * 0.024 == approx(akaki.sun.radiation_kwh_m2_day)


def test_cloudy_days_come_in_runs_and_the_sun_keeps_its_hours():
    def days(persistence):
        site = village(sun={"radiation_kwh_m2_day": [5] * 12, "cloud_persistence": persistence})
        return np.concatenate([build_year(site, seed).ghi_w_m2 for seed in range(3)]).reshape(-1, 24)

    usual = days(0.35)
    assert 0.2 < lag_correlation(usual.sum(axis=1)) < 0.45
    assert abs(lag_correlation(days(0).sum(axis=1))) < 0.1
    assert usual.sum(axis=1).min() < 1500 and usual.sum(axis=1).max() > 7000 and usual.max() < 1200
    assert usual.mean(axis=0).argmax() == 12 and not usual[:, :5].any() and not usual[:, 19:].any()


def test_the_feeders_add_up_and_the_load_has_its_noise():
    year = build_year(load_site("goda-warke"))
    assert sum(year.feeder_kw.values()) == approx(year.load_kw)
    assert year.feeder_kw["mill"][:24].tolist() == [0] * 9 + [7.5] * 8 + [0] * 7
    days = year.load_kw.reshape(365, 24)
    assert days[:, 19].std() / days[:, 19].mean() == approx(np.hypot(0.1, 0.2), rel=0.15)
    assert days.sum(axis=1).std() / 1269.79 == approx(0.11, rel=0.15)


def test_growth_is_applied_only_when_asked():
    year = build_year(load_site("goda-warke", {"demand": {"growth": {"apply": True}}}))
    assert year.load_kw.sum() / 365 == approx(1269.79 * 3044 / 1644, rel=0.001)


@pytest.mark.parametrize("latitude", [-90, -35, 0, 69, 90])
def test_a_bare_site_anywhere_has_a_finite_year(latitude):
    site = village(place={"id": "a", "latitude_deg": latitude}, pv={"rated_kw": 1, "tilt_deg": 30})
    year = build_year(site)
    assert np.isfinite(year.pv_kw_per_kw).all() and 0 <= year.pv_kw_per_kw.max() < 1.2
    assert year.pv_kw_per_kw.sum() > 0.7 * year.ghi_w_m2.sum() / 1000
    assert "[sun] gives no figures" in assess(site, year)["notes"][0]


def test_quarter_hours_become_hourly_means_on_the_villages_clock(tmp_path):
    values = np.tile(np.repeat(np.arange(24), 4) + np.tile([0, 1, 2, 1], 24), 14)
    load = build_year(
        village(tmp_path, demand=write(tmp_path, "kW", "2025-03-01", "15min", values, "Z"))
    ).load_kw
    assert load.reshape(365, 24) == approx(np.tile(np.roll(np.arange(24) + 1, 3), (365, 1)))


def test_a_leap_day_is_dropped_and_gaps_are_filled(tmp_path):
    values = np.repeat(np.arange(366.0), 24)
    values[23:25] = values[100 * 24 : 102 * 24] = -999
    year = build_year(village(tmp_path, demand=write(tmp_path, "kW", "2024-01-01", "h", values)))
    assert year.load_kw[22:26] == approx([0, 1 / 3, 2 / 3, 1])
    assert year.load_kw[12::24][[58, 59, 98, 99, 100, 101, 364]] == approx([58, 60, 99, 98, 99, 102, 365])
    assert "50 of the year's hours have no load" in year.notes[0]


def test_one_day_of_load_is_a_profile_and_takes_the_noise(tmp_path):
    (tmp_path / "day.txt").write_text("Load (W)\n" + "1000\n" * 18 + "5000\n" * 6)
    days = build_year(village(tmp_path, demand={"file": "day.txt", "daily_noise": 0.1})).load_kw.reshape(
        365, 24
    )
    assert days.mean(axis=0) == approx([1] * 18 + [5] * 6) and days[:, 0].std() > 0.05


def test_a_load_with_no_unit_that_dwarfs_the_plant_is_asked_about(tmp_path):
    demand = write(tmp_path, "Load", "2025-01-01", "h", [600] * 48)
    with pytest.raises(InputError, match='Add unit = "W"'):
        build_year(village(tmp_path, demand=demand, pv={"rated_kw": 5}))
    year = build_year(village(tmp_path, demand=demand | {"unit": "W"}, pv={"rated_kw": 5}))
    assert year.load_kw == approx(0.6)


def test_a_gauges_years_give_the_typical_one_scaled_to_the_intake(tmp_path):
    river = write(tmp_path, "Q (m3/s)", "2001-01-01", "D", np.repeat([10, 40, 20], 365))
    site = village(tmp_path, river=river | {"catchment_km2": 10, "gauge": {"area_km2": 100}})
    year = build_year(site)
    assert year.river_m3s == approx(2)
    durations = assess(site, year)["river"]["duration_m3s"]
    assert (durations["10"], durations["50"], durations["90"]) == approx((4, 2, 1))


def test_missing_seasons_need_the_site_files_figures(tmp_path):
    river = write(tmp_path, "Q (L/s)", "2001-01-01", "D", [500] * 304)
    with pytest.raises(InputError, match="too little river flow for Nov, Dec"):
        build_year(village(tmp_path, river=river))
    year = build_year(village(tmp_path, river=river | {"flow_m3s": [2] * 12}))
    assert monthly_means(year.river_m3s) == approx([0.5] * 10 + [2] * 2)


def test_daily_radiation_is_spread_over_the_daylight_hours(tmp_path):
    daily = np.random.default_rng(0).uniform(2, 6.5, 365).round(2)
    site = village(tmp_path, sun=write(tmp_path, "GHI (kWh/m2/day)", "2001-01-01", "D", daily))
    days = build_year(site).ghi_w_m2.reshape(365, 24)
    assert days.sum(axis=1) == approx(daily * 1000) and not days[:, :5].any()


@pytest.mark.parametrize("as_totals", [False, True])
def test_a_table_of_sunshine_hours_gives_the_same_sun_as_the_list(tmp_path, as_totals):
    hours = [7.5] * 6 + [4.0] * 6
    cells = ",".join(
        str(h * count if as_totals else h) for h, count in zip(hours, DAYS_IN_MONTH, strict=True)
    )
    (tmp_path / "sun.csv").write_text(
        f"Sunshine hours\nYear,{','.join(MONTH_NAMES)}\n2001,{cells}\n2002,{cells}"
    )
    from_file = build_year(village(tmp_path, sun={"file": "sun.csv"}))
    assert from_file.ghi_w_m2 == approx(build_year(village(sun={"sunshine_h": hours})).ghi_w_m2)


@pytest.mark.parametrize(
    ("heading", "row", "late_h"),
    [
        (
            "Source,Location ID,Time Zone\nNSRDB,1,0\nYear,Month,Day,Hour,Minute,GHI",
            "{t.year},{t.month},{t.day},{t.hour},30,{w}",
            0,
        ),
        (
            "latitude,utc_offset_seconds\n9.0,0\n\ntime,shortwave_radiation (W/m²)",
            "{t:%Y-%m-%dT%H:%M},{w}",
            1,
        ),
        ("ghi,period_end,period", "{w},{t:%Y-%m-%dT%H:%M:%S}+00:00,PT60M", 1),
    ],
    ids=["NSRDB stamps the middle", "Open-Meteo the end", "Solcast the end"],
)
def test_each_publishers_hours_land_where_the_sun_shone(tmp_path, heading, row, late_h):
    light = build_year(village()).ghi_w_m2.round()[: 20 * 24]
    times = pd.date_range("2001-01-01", periods=len(light), freq="h") + pd.Timedelta(hours=late_h - 3)
    rows = (row.format(t=t, w=w) for t, w in zip(times, light, strict=True))
    (tmp_path / "sun.csv").write_text("\n".join([heading, *rows]), "utf-8")
    site = village(tmp_path, sun={"file": "sun.csv", "radiation_kwh_m2_day": [5] * 12})
    assert build_year(site).ghi_w_m2[: len(light)] == approx(light)


def test_sunlight_in_the_wrong_zone_is_refused_until_the_zone_is_given(tmp_path):
    light = build_year(village()).ghi_w_m2.round()
    sun = write(tmp_path, "GHI (W/m2)", "2001-01-01", "h", np.roll(light, -3))
    with pytest.raises(InputError, match=r"3\.0 h earlier .* file_utc_offset_h"):
        build_year(village(tmp_path, sun=sun))
    assert build_year(village(tmp_path, sun=sun | {"file_utc_offset_h": 0})).ghi_w_m2 == approx(light)


def test_wind_is_sheared_from_the_height_in_its_heading(tmp_path):
    wind = write(tmp_path, "Wind speed at 60 m (km/h)", "2001-01-01", "D", [36] * 365)
    year = build_year(
        village(tmp_path, wind=wind | {"shear": 0.5}, wind_turbine={"rated_kw": 1, "hub_height_m": 15})
    )
    assert year.wind_ms.mean() == approx(5) and year.wind_ms.std() > 1


def test_ouessants_year_is_replayed_hour_for_hour(reference_data):
    file = {"file": "ouessant_2016_load_pv_wind.csv"}
    place = {"id": "a", "latitude_deg": 48.46, "longitude_deg": -5.09}
    pv = {"rated_kw": 3000, "derating": 1}
    year = build_year(village(reference_data / "series", place, sun=file, wind=file, demand=file, pv=pv))
    columns = pd.read_csv(reference_data / "series" / file["file"], skiprows=1)
    assert np.allclose(year.load_kw, columns.Load) and np.allclose(year.air_c, columns.Temp)
    assert np.allclose(year.pv_kw_per_kw, columns.Ppv1k / 1000)
    assert np.allclose(year.wind_ms, columns.Wind * 3**0.2)


def test_half_a_year_of_el_espino_fills_the_year(reference_data):
    year = build_year(village(reference_data / "series", demand={"file": "el_espino_load_5min_2016h1.csv"}))
    assert year.load_kw.mean() == approx(8.807, rel=0.005) and year.load_kw[0] == approx(
        154.03 / 12, abs=0.001
    )


def test_pvgis_light_on_a_panel_agrees_with_pvlib(reference_data):
    import pvlib

    path = reference_data / "series" / "pvgis_tmy_45N_8E.csv"
    place = {"id": "a", "latitude_deg": 45, "longitude_deg": 8, "utc_offset_h": 1}
    pv = {"rated_kw": 1, "derating": 1, "tilt_deg": 35}
    year = build_year(village(path.parent, place, sun={"file": path.name}, pv=pv))
    data, _ = pvlib.iotools.read_pvgis_tmy(path)
    data.index += pd.Timedelta(hours=0.1761)
    sun = pvlib.solarposition.get_solarposition(data.index, 45, 8)
    light = pvlib.irradiance.get_total_irradiance(
        35, 180, sun.zenith, sun.azimuth, data.dni, data.ghi, data.dhi, albedo=0.2
    )
    assert year.pv_kw_per_kw.sum() == approx(light.poa_global.sum() / 1000, rel=0.03)

    # A year made from the same monthly means has the real one's spread of days, and nearly its yield.
    means = (monthly_means(year.ghi_w_m2) * 0.024).tolist()
    made = build_year(village(None, place, sun={"radiation_kwh_m2_day": means}, pv=pv))
    real_days, made_days = (each.ghi_w_m2.reshape(365, 24).sum(axis=1) for each in (year, made))
    assert np.percentile(made_days, [10, 50, 90]) == approx(np.percentile(real_days, [10, 50, 90]), abs=400)
    assert made.pv_kw_per_kw.sum() == approx(year.pv_kw_per_kw.sum(), rel=0.03)
