"""Output against resource, what a header states, numbered headings, and quantities in parts.

The files in files/ have made-up numbers in their publishers' layouts.
"""

import json
from datetime import datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.errors import InputError
from controller.site import load_site
from controller.site.resources import Measured
from planner.resources.assessment import assess
from planner.resources.text import describe
from planner.resources.year import build_year
from planner.series.inspection import inspect_file
from planner.series.tables import header
from tests.planner.plants import site_with

FILES = Path(__file__).parent / "files"
LEVEL, PANEL, OUTPUT = "sunlight on level ground", "sunlight on the panel", "PV output on the panel"
ADDIS = {"id": "a", "latitude_deg": 9, "longitude_deg": 38, "utc_offset_h": 3}
SUN = [max(0, 6 - abs(hour - 12)) / 6 for hour in range(24)]
"""Its mean is a quarter."""


@pytest.mark.parametrize(
    ("name", "kind", "options", "right"),
    [
        (
            "ninja_pv.csv",
            "weather",
            {},
            {"quantity": OUTPUT, "utc_offset_h": 0, "mean": 237.3, "peak": 750, "tilt_deg": 15},
        ),
        ("ninja_pv_raw.csv", "weather", {}, {"quantity": PANEL, "utc_offset_h": 0, "mean": 300.7}),
        ("ninja_pv_bare.csv", "weather", {"holds": "pv-output"}, {"quantity": OUTPUT, "mean": 237.3}),
        ("ninja_wind_bare.csv", "wind", {"holds": "wind-output"}, {"unit": "kW/kW", "mean": 0.4}),
        ("offgridders.csv", "weather", {}, {"quantity": OUTPUT, "peak": 744}),
        ("offgridders.csv", "wind", {}, {"quantity": "wind turbine output", "mean": 0.523}),
        (
            "pvgis_components.csv",
            "weather",
            {},
            {"quantity": PANEL, "utc_offset_h": 0, "mean": 288.0, "tilt_deg": 30},
        ),
        (
            "microgridspy_demand.csv",
            "load",
            {"step_s": 3600, "unit": "W", "column": "2"},
            {"rows": 48, "peak": 15},
        ),
        ("pandas_header.xlsx", "load", {"unit": "W"}, {"rows": 48, "step_s": 3600, "mean": 5.5, "peak": 15}),
        ("homer_pro.csv", "load", {"date_order": "mdy"}, {"column": "AC Primary Load (kw)", "mean": 5.5}),
        ("homer_pro.csv", "weather", {"date_order": "mdy"}, {"quantity": LEVEL, "peak": 892}),
        ("vrm_three_phase.csv", "load", {}, {"mean": 5.5, "peak": 15, "utc_offset_h": 3}),
        ("nsrdb_utc.csv", "weather", {}, {"quantity": LEVEL, "utc_offset_h": 0, "peak": 900}),
        ("grdc_long.txt", "flow", {}, {"rows": 156 * 12, "mean": 6.025}),
        ("meters_long.csv", "load", {"unit": "kWh"}, {"step_s": 900, "mean": 5.5, "peak": 15}),
    ],
)
def test_each_publisher_s_file_gives_its_right_value(name, kind, options, right):
    facts = inspect_file(FILES / name, kind, Measured(**options))
    assert {key: facts[key] for key in right} == {
        key: value if isinstance(value, str) else approx(value, rel=1e-3) for key, value in right.items()
    }
    assert "holds" in options or not any("names no unit" in note for note in facts["notes"])
    if facts["profile_kw"]:
        assert np.argmax(facts["profile_kw"]) == 19


@pytest.mark.parametrize(
    ("name", "kind"), [("ninja_pv_bare.csv", "weather"), ("ninja_wind_bare.csv", "wind")]
)
def test_a_column_called_electricity_is_asked_about(name, kind):
    with pytest.raises(InputError, match=r"not clear what .electricity. is.*-output with --holds"):
        inspect_file(FILES / name, kind, Measured())


@pytest.fixture
def read(tmp_path):
    """Two days of hours. `cells` gives a row's values from the hour of the day."""

    def inspected(top, cells, kind="weather", **options):
        times = [datetime(2023, 3, 13) + timedelta(hours=n) for n in range(48)]
        rows = [",".join([f"{t:%Y-%m-%d %H:%M}", *map(str, cells(t.hour))]) for t in times]
        (tmp_path / "data.csv").write_text("\n".join([top, *rows]), encoding="utf-8")
        return inspect_file(tmp_path / "data.csv", kind, Measured(**options))

    return inspected


@pytest.mark.parametrize(
    ("top", "peak", "options", "quantity", "tilt_deg"),
    [
        ("time,GTI (W/m2)", 800, {}, PANEL, None),
        ("time,Irradiance at 20° (W/m2)", 800, {}, PANEL, 20),
        ("Tilt: 25 deg\ntime,Irradiance (W/m2)", 800, {}, PANEL, 25),
        ("Measured in the plane of the array\ntime,Irradiance (W/m2)", 800, {}, PANEL, None),
        ("Tilt: 25 deg\ntime,GHI (W/m2)", 800, {}, LEVEL, None),
        ("Slope: 0 deg.\ntime,G(i) (W/m2)", 800, {}, LEVEL, None),
        ("time,Irradiance on a horizontal plane (W/m2)", 800, {}, LEVEL, None),
        ("time,Solar power (W/m2)", 800, {}, LEVEL, None),
        ("time,PV output (kW/kWp)", 0.8, {}, OUTPUT, None),
        ("time,solar_cf", 0.8, {}, OUTPUT, None),
        ("time,Solar power (kW)", 4, {"file_rated_kw": 5}, OUTPUT, None),
        ("System size (kW): 4\ntime,AC System Output (W)", 3200, {}, OUTPUT, None),
        (
            "Latitude (decimal degrees):,9\nSlope: 10 deg.\n"
            "Nominal power of the PV system (c-Si) (kWp):,2.0\ntime,P",
            1600,
            {"unit": "W"},
            OUTPUT,
            10,
        ),
    ],
)
def test_level_light_panel_light_and_output_are_told_apart(read, top, peak, options, quantity, tilt_deg):
    facts = read(top, lambda hour: [round(peak * SUN[hour], 6)], **options)
    assert (facts["quantity"], facts["mean"], facts.get("tilt_deg")) == (
        quantity,
        approx(200, 1e-4),
        tilt_deg,
    )


@pytest.mark.parametrize(
    ("top", "kind", "words"),
    [
        ("time,Solar", "weather", "--holds"),
        ("time,generation", "weather", "--holds"),
        ("time,Wind", "wind", "wind-speed or wind-output"),
        ("time,value", "wind", "wind-speed or wind-output"),
        ("time,PV power (kW)", "weather", "--file-rated-kw"),
        ("time,Turbine output (kW)", "wind", "--file-rated-kw"),
        ("time,DNI (kW/m2)", "weather", "only a part"),
        ("time,PV power (kW)", "load", "which column is the load"),
    ],
)
def test_when_it_is_not_sure_it_asks(read, top, kind, words):
    with pytest.raises(InputError, match=words):
        read(top, lambda hour: [round(0.9 * SUN[hour], 4)], kind)


@pytest.mark.parametrize(
    ("top", "height_m"),
    [
        ("Measurement height: 80 m\ntime,Wind speed (m/s)", 80),
        ("Height (m),60\ntime,Wind speed (m/s)", 60),
        ("Wind speed measured at 40 m above ground\ntime,Speed (m/s)", 40),
        ("Hub height = 100 ft\ntime,Wind speed (m/s)", 30.48),
        ('# Renewables.ninja Wind\n# {"params": {"capacity": "1", "height": "80"}}\ntime,wind_speed', 80),
        ("time,wind_speed_50m (m/s)", 50),
        ("time,Spd80mN", 80),
        ("time,ws_100", 100),
        ("Station height: 120 m above sea level\ntime,Wind speed (m s-1)", None),
    ],
)
def test_a_stated_height_is_the_wind_s(read, top, height_m):
    facts = read(top, lambda hour: [5 + hour % 2], "wind")
    assert (facts["mean"], facts.get("height_m")) == (5.5, height_m and approx(height_m))


def test_sam_s_row_of_heights_is_no_data(tmp_path):
    top = "1,a,b,c,2012,9,38,2000,1,8760\nA wind file\n"
    top += "Temperature,Pressure,Speed,Direction\nC,atm,m/s,Degrees\n80,80,80,80\n"
    (tmp_path / "a.srw").write_text(top + "20.5,0.9,6.5,180\n" * 8760)
    facts = inspect_file(tmp_path / "a.srw", "wind", Measured())
    assert (facts["rows"], facts["peak"], facts["height_m"]) == (8760, 6.5, 80)


@pytest.mark.parametrize(
    ("top", "offset_h"),
    [
        ("Time zone: EAT\ntime,Load (kW)", 3),
        ("Timezone,+05:30\ntime,Load (kW)", 5.5),
        ("Time zone: -5\ntime,Load (kW)", -5),
        ("UTC offset: +2\ntime,Load (kW)", 2),
        ("Time zone: Asia/Kathmandu\ntime,Load (kW)", 5.75),
        ("# Units: time in UTC, local_time in Africa/Lagos\nlocal_time,Load (kW)", 1),
        ("time,Load (kW)", None),
    ],
)
def test_a_stated_time_zone_is_the_file_s(read, top, offset_h):
    assert read(top, lambda hour: [2], "load")["utc_offset_h"] == offset_h


@pytest.mark.parametrize(
    "top", [",W\ntime,Load", "time,Load\n,W", "time,Load\n,[W]\n,Avg", "# Units: Load in W\ntime,Load"]
)
def test_units_may_stand_above_below_or_in_a_legend(read, top):
    assert read(top, lambda hour: [1500], "load")["mean"] == 1.5


@pytest.mark.parametrize(
    ("title", "mean"), [("# GRDC STATION DATA FILE", 1.5), ("# Decimal separator: ,", 1500)]
)
def test_a_publisher_s_decimal_mark_settles_a_doubt(tmp_path, title, mean):
    rows = "".join(f"2001-01-{day:02};1.500\n" for day in range(1, 21))
    (tmp_path / "q.txt").write_text(f"{title}\nDate;Flow (m3/s)\n{rows}")
    assert inspect_file(tmp_path / "q.txt", "flow", Measured())["mean"] == mean


@pytest.mark.parametrize(
    ("top", "row", "options"),
    [
        (",0", "{n},{kw}", {}),
        ("0", "{kw}", {}),
        ("0,1", "{kw},9", {"column": 1}),
        ("Unnamed: 0,0", "{n},{kw}", {}),
        (",2030,2031", "{m},{kw},9", {"column": "2030"}),
        ("," + ",".join(map(str, range(1, 13))), "{m}" + ",{kw}" * 12, {"column": 2}),
        (",time,value", "{n},{t},{kw}", {}),
        (",0", "{t},{kw}", {}),
        (",,0", ",{n},{kw}", {}),
        (",5,10", "{n},{kw},9", {"column": 2}),
        ("?,1,2", "{n},{kw},9", {"column": 2}),
        (",1,2", "{n}E+00,{kw},9", {"column": 2}),
        ("2030,2031", "{kw},9.5", {"column": 1}),
    ],
)
def test_a_heading_of_numbers_and_an_index_are_no_data(tmp_path, top, row, options):
    start = datetime(2023, 1, 1)
    count = 8760 if top == "0" else 48
    lines = [
        row.format(n=n, m=n + 1, t=start + timedelta(hours=n), kw=2.5 + 5 * (n % 24 == 19))
        for n in range(count)
    ]
    (tmp_path / "a.csv").write_text("\n".join([top, *lines]))
    facts = inspect_file(
        tmp_path / "a.csv", "load", Measured(unit="kW", step_s=None if count > 48 else 3600, **options)
    )
    assert (facts["rows"], facts["profile_kw"][19], facts["mean"]) == (
        count,
        approx(7.5),
        approx(2.5 + 5 / 24),
    )


@pytest.mark.parametrize("index", ["NaN", "", "#N/A", "about 0"])
def test_a_damaged_index_does_not_shift_the_series(tmp_path, index):
    rows = [f"{n or index};{2.5 + 5 * (n % 24 == 19)};9.5" for n in range(48)]
    (tmp_path / "a.csv").write_text("\n".join([";1;2", *rows]))
    try:
        facts = inspect_file(tmp_path / "a.csv", "load", Measured(unit="kW", step_s=3600, column=2))
    except InputError as error:
        assert "line 2" in str(error)
    else:
        assert (facts["rows"], facts["profile_kw"][19]) == (48, approx(7.5))


@pytest.mark.parametrize(
    ("top", "row", "kind", "right"),
    [
        (
            "PVWatts\nArray Tilt (deg),20\ntime,Beam Irradiance (W/m2),Diffuse Irradiance (W/m2),"
            "Plane of Array Irradiance (W/m2)",
            "{t},800,100,600",
            "weather",
            {"quantity": PANEL, "mean": 600, "tilt_deg": 20},
        ),
        (
            "time,poa_direct,poa_sky_diffuse,poa_ground_diffuse,poa_diffuse",
            "{t},700,90,10,100",
            "weather",
            {"mean": 800},
        ),
        ("time,t2m,swgdn,swtdn", "{t},20,500,900", "weather", {"quantity": LEVEL, "mean": 500}),
        ("# tilt_deg = 25\ntime,Irradiance (W/m2)", "{t},500", "weather", {"tilt_deg": 25}),
        (
            "# Time reference: Universal time\nperiod,GHI",
            "{t:%FT%T}.0/2024-01-01T00:00:00.0,500",
            "weather",
            {"utc_offset_h": 0},
        ),
        ("# hub_height_m: 60\ntime,speed (m/s)", "{t},7", "wind", {"height_m": 60}),
        ("time,Ch1_Anem_60.00m_N_Avg_m/s", "{t},7", "wind", {"height_m": 60}),
        ("Site Timezone,3,Data Timezone,0\ntime,wind (m/s)", "{t},7", "wind", {"utc_offset_h": 0}),
        ("time,kW_R,kW_Y,kW_B", "{t},1,2,3", "load", {"mean": 6}),
        ("time,a_act_power (W),b_act_power (W),c_act_power (W)", "{t},100,200,300", "load", {"mean": 0.6}),
        ("time,meter,kWh\n,,-", "{t},A,1\n{t},B,2", "load", {"mean": 3}),
    ],
)
def test_more_publishers_words(tmp_path, top, row, kind, right):
    rows = [row.format(t=datetime(2023, 1, 1) + timedelta(hours=n)) for n in range(48)]
    (tmp_path / "a.csv").write_text("\n".join([top, *rows]))
    facts = inspect_file(tmp_path / "a.csv", kind, Measured())
    assert {key: facts[key] for key in right} == approx(right)


def test_a_first_value_of_zero_is_not_taken_for_a_heading(tmp_path):
    (tmp_path / "a.csv").write_text("0\n" + "2\n" * 23)
    assert inspect_file(tmp_path / "a.csv", "load", Measured())["rows"] == 24


@pytest.mark.parametrize(
    ("top", "options", "mean"),
    [
        ("time,Power L1 (kW),Power L2 (kW),Power L3 (kW)", {}, 7),
        ("time,Phase A (kW),Phase B (kW),Phase C (W)", {}, 3.004),
        ("time,P1,P2,P3", {"unit": "kW"}, 7),
        ("time,Meter 1 (kW),Meter 2 (kW),Meter 3 (kW)", {}, 7),
        ("time,Load L1 (kW),Load L2 (kW),Load total (kW)", {}, 4),
        ("time,Clinic (kW),Mill (kW),Homes (kW)", {"column": "Clinic + Homes"}, 5),
    ],
)
def test_phases_and_meters_are_added(read, top, options, mean):
    assert read(top, lambda hour: [1, 2, 4], "load", **options)["mean"] == approx(mean)


def test_columns_that_may_not_be_parts_are_not_added(read):
    with pytest.raises(InputError, match=r"put \+ between"):
        read("time,Load 2023 (kW),Load 2024 (kW)", lambda hour: [1, 2], "load")


@pytest.mark.parametrize(
    ("top", "quantity"),
    [
        ("time,direct_radiation (W/m2),diffuse_radiation (W/m2)", LEVEL),
        ("time,POA beam (W/m2),POA diffuse (W/m2)", PANEL),
    ],
)
def test_beam_and_diffuse_light_are_added(read, top, quantity):
    facts = read(top, lambda hour: [600 * SUN[hour], 200 * SUN[hour]])
    assert (facts["quantity"], facts["mean"]) == (quantity, approx(200))


def test_light_facing_the_sun_is_not_added_to_light_on_the_ground(read):
    with pytest.raises(InputError, match="not clear which column"):
        read("time,DNI (W/m2),DHI (W/m2)", lambda hour: [600 * SUN[hour], 200 * SUN[hour]])


@pytest.mark.parametrize("running_total", [False, True])
def test_meters_in_one_column_are_added_though_they_are_read_apart_and_drop_out(tmp_path, running_total):
    start, lines = datetime(2025, 3, 13), ["time,meter_id,Energy (kWh)"]
    for step in range(96):
        for meter, kwh in ((101, 0.25), (102, 0.5)):
            if (step, meter) != (40, 102):
                at = start + timedelta(minutes=15 * step, seconds=meter % 10 * 7)
                lines.append(f"{at},{meter},{900 + kwh * step if running_total else kwh}")
    (tmp_path / "a.csv").write_text("\n".join(lines))
    facts = inspect_file(tmp_path / "a.csv", "load", Measured())
    assert (facts["step_s"], facts["mean"], facts["peak"]) == (900, approx(3), approx(3))


def test_tmy2_agrees_with_pvlib(tmp_path):
    from pvlib.iotools import read_tmy2

    path = tmp_path / "january.tm2"  # pvlib takes seconds over a whole year
    path.write_text("".join((files("pvlib") / "data" / "12839.tm2").read_text().splitlines(True)[:745]))
    frame, facts = read_tmy2(path)[0], inspect_file(path, "weather", Measured())
    assert (facts["format"], facts["rows"], facts["utc_offset_h"]) == ("TMY2", 744, -5)
    means = [facts["mean"], *(other["mean"] for other in facts["others"])]
    assert means == approx([frame.GHI.mean(), frame.DryBulb.mean() / 10, frame.Wspd.mean() / 10])


def test_pvgis_json_in_parts_is_added_and_keeps_its_tilt(tmp_path):
    hours = [
        {
            "time": f"20200301:{h:02}10",
            "Gb(i)": 600 * SUN[h],
            "Gd(i)": 190 * SUN[h],
            "Gr(i)": 10 * SUN[h],
            "Int": 0,
        }
        for h in range(24)
    ]
    inputs = {"location": {}, "mounting_system": {"fixed": {"slope": {"value": 30}}}}
    (tmp_path / "a.json").write_text(
        json.dumps({"inputs": inputs, "outputs": {"hourly": hours}, "meta": {"inputs": {}}})
    )
    facts = inspect_file(tmp_path / "a.json", "weather", Measured())
    assert (facts["quantity"], facts["mean"], facts["tilt_deg"]) == (PANEL, approx(200), 30)


def test_output_is_neither_tilted_nor_derated_again():
    sun = {"file": str(FILES / "ninja_pv.csv"), "radiation_kwh_m2_day": [5] * 12}
    pv = {"rated_kw": 1, "derating": 0.7, "tilt_deg": 40, "temperature_coefficient_per_c": -0.004}
    year = build_year(site_with(site=ADDIS, sun=sun, pv=pv))
    second_of_march = year.pv_kw_per_kw.reshape(365, 24)[60]
    assert (second_of_march.mean(), second_of_march[12]) == approx((0.2373, 0.75), rel=1e-3)
    assert any("losses are included" in note for note in year.notes)


def test_a_turbine_s_output_is_replayed_as_it_stands():
    wind = {"file": str(FILES / "offgridders.csv"), "speed_ms": [5] * 12}
    year = build_year(site_with(site=ADDIS | {"altitude_m": 3000}, wind=wind))
    assert year.wind_kw_per_kw[:3] == approx([0.35, 0.393, 0.435])


def test_light_on_a_tilted_plane_is_shown_as_that():
    site = load_site(FILES / "pvgis_tilted.toml")
    year = build_year(site)
    facts = assess(site, year)
    on_panel = year.panel_w_m2.reshape(365, 24)[59:90].sum() / 31 / 1000
    assert (facts["ghi_kwh_m2_day"][2], facts["sun"]["tilt_deg"]) == (approx(5), 30)
    assert facts["sun"]["tilted_kwh_m2_day"]["liu-jordan"][2] == approx(on_panel) != approx(5, abs=0.2)
    assert year.pv_kw_per_kw == approx(0.8 * year.panel_w_m2 / 1000)
    text = "\n".join(describe(facts))
    assert "At 30°, File" in text and "Koronakis" not in text
    assert "tilt of 30°. pv.tilt_deg = 10 differs, and is not used" in text


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from([*"0189.,:()° m", "height", "tilt", "capacity", "kW", "ft", " at "]), max_size=12
    )
)
def test_any_header_gives_a_plausible_figure_or_none(words):
    line = "".join(words)
    assert 0.5 <= (header.height_m(line, [line]) or 1) <= 300
    assert 0 <= (header.tilt_deg(line, [line]) or 0) <= 90
    assert (header.rated_kw([line]) or 1) > 0


def test_a_publisher_is_known_in_any_letter_case(tmp_path):
    (tmp_path / "a.csv").write_text((FILES / "nsrdb_utc.csv").read_text().upper())
    assert inspect_file(tmp_path / "a.csv", "weather", Measured())["utc_offset_h"] == 0
