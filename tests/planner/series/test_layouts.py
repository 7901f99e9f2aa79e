"""Tables as gauge keepers, meter readers and loggers lay them out."""

from datetime import datetime, timedelta
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from controller.almanac.calendar import DAYS_IN_MONTH, MONTH_NAMES
from controller.errors import InputError
from controller.site.resources import Measured
from planner.series.reading import DataFile
from planner.series.tables.quantities import AIR, FLOW, GHI, LOAD, SUNSHINE, WIND

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
NEW_YEAR = datetime(2001, 1, 1)


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "data.csv"

    def data_file(rows, separator=","):
        path.write_text("\n".join(separator.join(map(str, row)) for row in rows), "utf-8")
        return DataFile(path, Measured())

    return data_file


def by_time(series):
    starts = series.starts_s.astype("datetime64[s]").tolist()
    return {start: value for start, value in zip(starts, series.values, strict=True) if not np.isnan(value)}


HOUR_LABELS = [range(24), range(1, 25), [f"{hour:02}:00" for hour in range(24)]]


@pytest.mark.parametrize("labels", HOUR_LABELS)
def test_a_row_for_each_day_and_a_column_for_each_hour(opened, labels):
    days = [[f"2001-01-0{day + 1}", *range(24 * day, 24 * day + 24), 777] for day in range(3)]
    series = opened([["Load in kW"], ["Date", *labels, "Total"], *days]).main(LOAD)
    assert by_time(series) == {NEW_YEAR + n * HOUR: n for n in range(72)}


@pytest.mark.parametrize(
    "rows",
    [
        *(
            [["Hour", *labels], ["Load (kW)", *range(50, 74)], ["PV (kW)", *[1] * 24]]
            for labels in HOUR_LABELS
        ),
        [range(24), range(50, 74)],
        [range(50, 74)],
    ],
)
def test_a_days_profile_along_a_row(opened, rows):
    assert by_time(opened(rows).main(LOAD)) == {NEW_YEAR + hour * HOUR: 50 + hour for hour in range(24)}


@pytest.mark.parametrize("labels", HOUR_LABELS)
def test_a_log_sheet_with_a_row_of_units_and_dates_that_lost_their_format(opened, labels):
    days = [[36_892 + day, *range(24 * day, 24 * day + 24)] for day in range(2)]
    series = opened([["Date", *labels], ["", *["W"] * 24], *days]).main(LOAD)
    assert by_time(series) == approx({NEW_YEAR + n * HOUR: n / 1000 for n in range(48)})


def monthly(year):
    return [year % 10 * 100 + month for month in range(1, 13)]


@pytest.mark.parametrize(
    "rows",
    [
        [["Year", *range(1, 13)], [2001, *monthly(2001)], [2002, *monthly(2002)]],
        [["Year", *"JFMAMJJASOND"], [2001, *monthly(2001)], [2002, *monthly(2002)]],
        [["Month", 2001, 2002], *zip(MONTH_NAMES, monthly(2001), monthly(2002), strict=True)],
        [["", 2001, 2002], *zip(range(1, 13), monthly(2001), monthly(2002), strict=True)],
    ],
)
def test_months_by_number_or_initial_and_years_across(opened, rows):
    expected = {datetime(y, m, 1): q for y in (2001, 2002) for m, q in enumerate(monthly(y), 1)}
    assert by_time(opened([["Mean flow (m3/s)"], *rows]).main(FLOW)) == expected


def flow(year, month, day):
    return year % 10 * 1000 + 40 * month + day if day <= DAYS_IN_MONTH[month - 1] else ""


def yearbook(year):
    days = [[day, *(flow(year, month, day) for month in range(1, 13))] for day in range(1, 32)]
    return [[f"Station 091008; 2000 km2; year {year}"], ["Day", *MONTH_NAMES], *days, ["Mean", *[5] * 12], []]


def month_rows(year):
    return [
        [year, month, *(flow(year, month, day) or -999 for day in range(1, 32))] for month in range(1, 13)
    ]


@pytest.mark.parametrize(
    "rows",
    [
        [*yearbook(2001), *yearbook(2002)],
        [["Year", "Month", *range(1, 32)], *month_rows(2001), *month_rows(2002)],
    ],
)
def test_daily_flows_as_yearbooks_print_them(opened, rows):
    days = [NEW_YEAR + n * DAY for n in range(730)]
    expected = {day: flow(day.year, day.month, day.day) for day in days}
    assert by_time(opened([["Daily flow in m3/s"], *rows]).main(FLOW)) == expected


def test_decimal_commas_between_commas_are_not_read_as_more_months(opened):
    with pytest.raises(InputError, match="line 2 has more values"):
        opened([["Flow (m3/s)", *MONTH_NAMES], [2001, *["1,5"] * 12]]).main(FLOW)


def test_a_grdc_file_whose_missing_code_settles_the_decimal_mark(opened):
    rows = [[f"2001-01-0{day}", "--:--", q] for day, q in enumerate(["12.500", "-999.000", "14.250"], 1)]
    series = opened([["# Unit of measure: m³/s"], ["YYYY-MM-DD", "hh:mm", " Value"], *rows], ";").main(FLOW)
    assert by_time(series) == {NEW_YEAR: 12.5, NEW_YEAR + 2 * DAY: 14.25}


def hourly(heading, cells):
    return [["time", heading], *([NEW_YEAR + n * HOUR, cell] for n, cell in enumerate(cells))]


def test_marks_of_estimates_and_units_that_change_from_cell_to_cell(opened):
    series = opened(hourly("Load (kW)", ["2E", "3*", "unavailable", "4e1"])).main(LOAD)
    assert list(by_time(series).values()) == [2, 3, 40]
    assert opened(hourly("load", ["950 W", "1.2 kW"])).main(LOAD).values == approx([0.95, 1.2])
    with pytest.raises(InputError, match='line 3: "2 kWh"'):
        opened(hourly("load", ["950 W", "2 kWh"])).main(LOAD)


def test_unreadable_sunlight_is_named_rather_than_passed_over_for_the_wind(opened):
    rows = [[*row, wind] for row, wind in zip(hourly("GHI", ["5 x", "6 x"]), ["Wind", 3, 4], strict=True)]
    with pytest.raises(InputError, match='line 2: "5 x"'):
        opened(rows).main(GHI, WIND)


def test_homers_export_gives_the_demand_and_not_what_was_served(opened):
    headings = ["Time", "AC Primary Load", "AC Primary Load Served", "Unmet Electrical Load"]
    rows = [[f"1/13/2007 {hour}:00:00 AM", 5, 4, 1] for hour in (1, 2, 3)]
    assert opened([["sep=,"], headings, ["", "kW", "kW", "kW"], *rows]).main(LOAD).mean == 5


def test_a_campbell_loggers_four_rows_of_headings(opened):
    headings = [["TOA5", "Mast"], ["TIMESTAMP", "RECORD", "AirTC_Avg", "SlrW_Avg"]]
    headings += [["TS", "RN", "Deg C", "W/m^2"], ["", "", "Avg", "Avg"]]
    file = opened([*headings, *([NEW_YEAR + n * HOUR, n, 21.5, 300] for n in range(3))])
    light = file.main(GHI)
    assert (light.mean, file.extras(light, AIR)[0].mean) == (300, 21.5)


def test_a_tmy3_file_with_a_reworded_heading_keeps_its_temperature(opened):
    lines = (files("pvlib") / "data" / "723170TYA.CSV").read_text().splitlines()[:26]
    file = opened([line.replace("Dry-bulb", "Dry Bulb")] for line in lines)
    air_c = [float(line.split(",")[31]) for line in lines[2:]]
    assert file.extras(file.main(GHI), AIR)[0].values == approx(air_c)


CELLS = st.sampled_from(
    ["", "1", "24", "2001", "Jan", "Day", "Year", "2001-02-03", "00:00", "kW", "-999", "7.5"]
)
ACROSS = [*HOUR_LABELS, range(1, 32), range(1, 13), MONTH_NAMES, [2001, 2002]]


@settings(max_examples=120)
@given(
    st.lists(CELLS, max_size=2),
    st.sampled_from(ACROSS),
    st.lists(st.tuples(st.lists(CELLS, max_size=2), CELLS, st.sampled_from([0, 2, 12, 24, 31])), max_size=3),
    st.integers(1, 2),
)
def test_any_wide_table_gives_a_series_or_a_message(opened, corner, labels, body, blocks):
    rows = [["Load (kW) 2001"], [*corner, *labels], *([*side, *[cell] * count] for side, cell, count in body)]
    try:
        series = opened(rows * blocks).main(LOAD)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert np.isfinite(series.mean) and (np.diff(series.starts_s) > 0).all()


def test_a_dry_bed_is_no_flow_and_no_data_in_any_language_is_a_gap(opened):
    cells = ["1,5", "S/D", "Seco", "sem dados", "dry", "#N/D", "2,5", "3,5", "4,5"]
    rows = [[f"2001-01-0{day}", cell] for day, cell in enumerate(cells, 1)]
    series = opened([["Fecha", "Caudal (m³/s)"], *rows], ";").main(FLOW)
    days = {start.day: flow for start, flow in by_time(series).items()}
    assert days == {1: 1.5, 3: 0, 5: 0, 7: 2.5, 8: 3.5, 9: 4.5}


@pytest.mark.parametrize(
    "heading",
    ["Horas de sol", "Heliofanía (horas/día)", "Brillo solar (h)", "Insolação (horas)", "Sun hours"],
)
def test_hours_of_sunshine_under_their_other_names(opened, heading):
    series = opened([["Mes", heading], *([month, 6] for month in MONTH_NAMES)]).main(GHI, SUNSHINE)
    assert (series.quantity, series.mean) == (SUNSHINE, approx(6))


@pytest.mark.parametrize("years", [["2001-02"], ["2001/02", "2002/03"], ["2001-2002", "2002-2003"]])
def test_water_years_under_a_title_run_on_past_december(opened, years):
    heading = ["Year", *MONTH_NAMES[8:], *MONTH_NAMES[:8]]
    rows = [[year, *range(12 * n + 1, 12 * n + 13)] for n, year in enumerate(years)]
    series = opened([["Mean flow (m3/s)"], heading, *rows]).main(FLOW)
    months = range(12 * len(years))
    assert by_time(series) == {datetime(2001 + (n + 8) // 12, (n + 8) % 12 + 1, 1): n + 1 for n in months}
