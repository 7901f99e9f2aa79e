import json
import subprocess
import sys
from datetime import datetime, time, timedelta
from importlib.resources import files

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from typer.testing import CliRunner

from controller.errors import InputError
from controller.site.resources import Measured
from planner.cli import app
from planner.series.inspection import describe, inspect_file
from tests.support import mebrat

TIMES = [datetime(2024, 2, 28, 23) + timedelta(minutes=30 * n) for n in range(60)]
KW = [1 + n * 7 % 60 / 4 for n in range(60)]
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


@pytest.fixture
def read(tmp_path):
    def inspected(text, kind="load", encoding="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return inspect_file(tmp_path / "data.csv", kind, Measured(**options))

    return inspected


def table(heading="time,Load (kW)", row="{t:%Y-%m-%d %H:%M},{kw}"):
    def line(t, kw):
        serial = (t - datetime(1899, 12, 30)) / timedelta(days=1)
        comma, watts = str(kw).replace(".", ","), int(kw * 1000)
        return row.format(t=t, kw=kw, comma=comma, w=watts, kwh=kw / 2, serial=serial)

    return "\n".join([heading, *map(line, TIMES, KW)]) + "\n"


def essentials(facts):
    return facts["rows"], facts["step_s"], facts["start"][:16], approx(facts["mean"]), approx(facts["peak"])


CLEAN = (60, 1800, "2024-02-28T23:00", 8.375, 15.75)


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table().replace("\n", "\r\n\r\n"),
        "Load of the 50 kW plant\n13/01/2025\nSite:,Gode\n,,\n" + table() + ",\nTotal,502.5\nRead by Abebe\n",
        "sep=;\n" + table("Zeit;Last [kW]", "{t:%d.%m.%Y %H:%M};{comma}"),
        table("Date\tTime\tPower_kW", "{t:%m/%d/%Y}\t{t:%I:%M:%S %p}\t{kw}"),
        table('"time","Load (kW)"', '"{t:%d/%m/%y %H:%M}","{comma}"'),
        table("timestamp load(kW)", "{t:%Y-%m-%d %H:%M} {comma}"),
        table("Date | kW", "{t:%a, %d %b %Y %H:%M} | {kw}"),
        table("time,Load\n,W", "{t:%Y%m%d%H%M},{w}"),
        table("time;Load (W)", "{t:%d-%b-%y %Hh%M};{w:_}").replace("_", "\xa0"),
        table("time,Load (W)", '{t:%Y/%m/%d %H.%M},"{w:,.1f}"'),
        table("time,Load (k W)", "{t:%Y-%m-%dT%H:%M:%S}.000+03:00,{kw}"),
        table("time,Energy (kWh)", "{t},{kwh}"),
        table("time,Load", "{t},{w} W"),
        table("Date,Load (kW)", "{serial:.6f},{kw}"),
        table("No,Year,Month,Day,Hour,Minute,Voltage (V),Load (kW)", "1,{t:%Y,%m,%d,%H,%M},230,{kw}"),
        table("time,Note,Load (kW)", '{t},"two\nlines",{kw}'),
        "All values in watts\n" + table("time,value", "{t},{w}"),
        "\n".join(["time,kW", *reversed(table().splitlines()[1:])]),
        table("Time stamp   Village load (W)", "{t:%Y-%m-%d %H:%M}  {w}"),
        table("# logger 7\n# time,Load (kW)"),
    ],
    ids=lambda text: text[:40],
)
def test_a_table_means_the_same_however_it_is_spelt(read, text):
    assert essentials(read(text)) == CLEAN


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding(read, encoding):
    assert essentials(read(table("Date;Débit (m³/s)", "{t};{comma}"), "flow", encoding)) == CLEAN


def test_a_workbook_with_a_title_a_cover_sheet_and_times_in_their_own_column(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "load.xlsx"
    book.active.append(["Survey of 2024"])
    sheet = book.create_sheet("Meter")
    for row in (["Gode"], [], [None, "Date", "Time", "Load (kW)"]):
        sheet.append(row)
    for t, kw in zip(TIMES, KW, strict=True):
        sheet.append([None, t.date(), time(t.hour, t.minute), kw])
    book.save(path)
    assert essentials(inspect_file(path, "load", Measured())) == CLEAN
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets .* --sheet"):
        inspect_file(path, "load", Measured())
    assert essentials(inspect_file(path, "load", Measured(sheet="Meter"))) == CLEAN
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="not a readable workbook"):
        inspect_file(path, "load", Measured())


@pytest.mark.parametrize(
    ("text", "kind", "question", "answer", "key", "value"),
    [
        ("t,kW\n3/4/2025 0:00,1\n3/4/2025 1:00,3", "load", "03 April 2025 or 04 March", {"date_order": "mdy"},
         "start", "2025-03-04T00:00:00"),
        ("t;W\n2025-01-01 0:00;1,250\n2025-01-01 1:00;750", "load", "1250 or 1.250", {"decimal": "."},
         "mean", 1),
        ("t;W\n2025-01-01 0:00;1.250\n2025-01-01 1:00;750", "load", "--decimal", {"decimal": ","}, "mean", 1),
        ("t,Flow\n2025-01-01,100\n2025-01-02,300", "flow", "--unit", {"unit": "l/s"}, "mean", 0.2),
        ("t,Load\n2025-01-01 0:00,9000\n2025-01-01 1:00,7000", "load", "--unit", {"unit": "W"}, "mean", 8),
        ("t,Load (kVA)\n2025-01-01 0:00,9\n2025-01-01 1:00,7", "load", "--unit", {"unit": "kW"}, "mean", 8),
        ("t,Energy\n2025-01-01 0:00,1\n2025-01-01 0:15,3", "load", "--unit", {"unit": "kWh"}, "mean", 8),
        ("t,Load\n2025-01-01,24\n2025-01-02,72", "load", "--unit", {"unit": "kWh"}, "mean", 2),
        ("t,A kW,B kW\n2025-01-01 0:00,1,5\n2025-01-01 1:00,1,7", "load", "--column", {"column": "b"},
         "mean", 6),
        ("t,kW\n2025-01-01 0:00 IST,1\n2025-01-01 1:00 IST,3", "load", "--file-utc-offset-h",
         {"file_utc_offset_h": 5.5}, "start", "2025-01-01T00:00:00+05:30"),
        ("1\n2\n3\n", "load", "--step-s", {"step_s": 600}, "mean", 2),
    ],
)  # fmt: skip
def test_what_is_ambiguous_is_asked_for(read, text, kind, question, answer, key, value):
    with pytest.raises(InputError, match=question):
        read(text, kind)
    assert read(text, kind, **answer)[key] == (value if isinstance(value, str) else approx(value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table().replace("23:30,2.75", "23:30,about 3"), 'line 3: "about 3" is no number'),
        (table().replace("2024-02-29 01:00", "2024-02-30 01:00"), 'line 6: "2024-02-30" is not a date'),
        (table().replace("2024-02-28 23:00", "yesterday"), 'line 2: "yesterday" is not a date'),
        (table(row="{t},{comma}"), "line 2 has more values"),
        (table(row="{t},-{kw}"), "its sign"),
        (table(row="{t:%Y-%m-%d},{kw}"), "rows repeat an earlier time"),
        (table("time,Temperature (C)"), "which column is the load"),
        (table("time,Current"), "the unit of Current is not clear"),
        (table("time,PV (kW),Village", "{t},9,{kw}"), "which column is the load"),
        ("time,kW\n", "no table of numbers"),
        ("1," * 500, "beyond the limit"),
    ],
    ids=lambda text: text[:24],
)
def test_a_flawed_file_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_codes_words_and_absent_rows_count_as_missing(read):
    cells = ["4", "-999", "", "n/a", "9999", "#DIV/0!", "6"]
    rows = [f"2025-01-01 {hour}:00,{cell}" for hour, cell in enumerate(cells)]
    facts = read("\n".join(["time,kW", *rows, "2025-01-01 9:00,8"]))
    assert (facts["mean"], facts["peak"], facts["missing"]) == (6, 8, 7)


def test_summer_time_leaves_no_gap_when_stamps_carry_their_zone(read):
    facts = read("t,kW\n2025-03-30T00:00+01:00,1\n2025-03-30T01:00+01:00,1\n2025-03-30T03:00+02:00,1")
    assert (facts["missing"], facts["end"]) == (0, "2025-03-30T03:00:00+01:00")


def test_hours_1_to_24_end_their_steps(read):
    facts = read("Date,Hour,kW\n" + "".join(f"2025-01-20,{hour},{hour}\n" for hour in range(1, 25)))
    assert (facts["start"], facts["profile_kw"]) == ("2025-01-20T00:00:00", approx(list(range(1, 25))))


@pytest.mark.parametrize(
    "label", ["{start}", "{end}", "{start}-{end}", "{start:02}:00-{end:02}:00", "{start}:00"]
)
def test_a_days_profile_may_start_at_any_hour(read, label):
    hours = [(hour + 6) % 24 for hour in range(24)]
    facts = read("Hour,Load (kW)\n" + "".join(f"{label.format(start=h, end=h + 1)},{h}.5\n" for h in hours))
    assert facts["profile_kw"] == approx([hour + 0.5 for hour in range(24)])


def test_a_typical_day_for_each_month(read):
    rows = (f"{hour}:00," + ",".join(str(hour + month) for month in range(12)) for hour in range(24))
    facts = read("\n".join(["Load (kW)", f"Hour,{','.join(MONTHS)}", *rows]))
    assert (facts["rows"], facts["monthly_means"]) == (8760, approx([11.5 + month for month in range(12)]))


def test_pvgis_hourly_light_on_the_panel(read):
    rows = "".join(f"20200101:{hour}10,90.0,{hour}00.0,5.0,3.4\n" for hour in (10, 11, 12))
    legend = "G(i): Global irradiance on the inclined plane (W/m2)\nPVGIS (c) European Union, 2001-2021"
    facts = read(f"Slope: 30 deg.\ntime,P,G(i),H_sun,T2m\n{rows}\n{legend}", "weather")
    assert (facts["quantity"], facts["mean"], facts["utc_offset_h"]) == ("sunlight on the panel", 1100, 0)


def test_a_meters_running_total_becomes_power(read):
    facts = read("time,kWh\n" + "".join(f"{t},{5000 + 1.5 * n}\n" for n, t in enumerate(TIMES)))
    assert (facts["mean"], facts["peak"]) == approx((3, 3))


@pytest.mark.parametrize(
    ("line", "count", "step_s"),
    [("2.5", 8760, 3600), ("2,5", 8760, 3600), ("{n},2.5", 8784, 3600), ("{n}\t2,5", 17_520, 1800)],
)
def test_a_bare_year_gives_its_step_by_its_length(read, line, count, step_s):
    facts = read("".join(line.format(n=n) + "\n" for n in range(count)))
    assert (facts["rows"], facts["step_s"], facts["mean"], facts["dated"]) == (count, step_s, 2.5, False)
    assert "names no unit, and is read in kW" in facts["notes"][0]


def test_a_count_and_a_whole_number_are_not_a_decimal(read):
    assert read("".join(f"{hour},{7 + hour % 2}\n" for hour in range(24)))["mean"] == 7.5


@pytest.mark.parametrize(
    "text",
    [
        "Month,Flow (m3/s)\n" + "".join(f"{name},{n}\n" for n, name in enumerate(MONTHS, 1)) + "Mean,6.5",
        "Mois;Débit (l/s)\n" + "".join(f"{n};{n}000\n" for n in range(1, 13)),
        "Flow in m³/s\n" + "".join(f"{n}.0\n" for n in range(1, 13)),
        "Date,Q (cumecs)\n" + "".join(f"{name}-19,{n}\n" for n, name in enumerate(MONTHS, 1)),
        "Date,Q (m3/s)\n" + "".join(f"2019-{n:02},{n}\n" for n in range(1, 13)),
        f",{','.join(MONTHS)}\nRain (mm){',80' * 12}\nFlow (m3/s),1,2,3,4,5,6,7,8,9,10,11,12",
        f"Discharge, m3/s\nYear,{','.join(MONTHS)},Mean\n2001,0,1,2,3,4,5,6,7,8,9,10,11,5.5\n"
        "2002,2,3,4,5,6,7,8,9,10,11,12,13,7.5\nMean,1,2,3,4,5,6,7,8,9,10,11,12,6.5",
        f"Daily flow (m3/s)\nDay,{','.join(MONTHS)}\n"
        + "".join(f"{day},1,{2 if day < 29 else ''},3,4,5,6,7,8,9,10,11,12\n" for day in range(1, 31)),
    ],
    ids=lambda text: text[:30],
)
def test_monthly_tables_either_way_round(read, text):
    assert read(text, "flow")["monthly_means"] == approx(list(range(1, 13)))


def test_a_usgs_download(read):
    heading = "# U.S. Geological Survey\n#\nagency_cd\tsite_no\tdatetime\t18_00060_00003\t18_00060_00003_cd\n"
    rows = "".join(
        f"USGS\t08220000\t2005-01-0{n}\t{q}\tA:e\n" for n, q in enumerate((100, "Ice", 300, 200), 1)
    )
    facts = read(heading + "5s\t15s\t20d\t14n\t10s\n" + rows, "flow")
    assert (facts["step_s"], facts["missing"], facts["mean"]) == (86_400, 1, approx(5.6634, abs=1e-4))


NASA = """-BEGIN HEADER-
NASA/POWER CERES/MERRA2 Native Resolution Data
Dates (month/day/year): 01/01/2020 through 01/02/2020 in LST
Location: Latitude  9.62   Longitude 38.6
ALLSKY_SFC_SW_DWN     CERES SYN1deg All Sky Surface Shortwave Downward Irradiance ({unit})
T2M                   MERRA-2 Temperature at 2 Meters (C)
-END HEADER-
"""


@pytest.mark.parametrize(
    ("unit", "rows", "step_s"),
    [
        ("Wh/m^2", "YEAR,MO,DY,HR,{}\n2020,1,1,0,0,9\n2020,1,1,1,500,11\n2020,1,1,2,-999,10", 3600),
        ("MJ/m^2/day", "YEAR,DOY,{}\n2020,1,21.6,9\n2020,2,21.6,11", 86_400),
        ("kW-hr/m^2/day", "YEAR,MO,DY,{}\n2020,1,1,5,9\n2020,1,2,7,11", 86_400),
    ],
)
def test_nasa_power_by_the_hour_and_the_day(read, unit, rows, step_s):
    facts = read(NASA.format(unit=unit) + rows.format("ALLSKY_SFC_SW_DWN,T2M"), "weather")
    assert (facts["start"], facts["step_s"]) == ("2020-01-01T00:00:00+03:00", step_s)
    assert (facts["mean"], facts["others"][0]["mean"]) == approx((250, 10))


def epw(source="IWEC"):
    heading = f"LOCATION,Addis,-,ETH,{source},634500,8.98,38.8,3.0,2355\n" + "COMMENTS\n" * 6
    rest = "0,0,0,0,0,0,90,{wind},0,0,0,0,9,999999999,0,0,0,0,0,0,0"
    row = "1999,1,1,{hour},60,?,{air},5,50,77000,0,0,300,{light}," + rest
    values = [(1, 10, 0, 2), (2, 99.9, 600, 999), (3, 20, 9999, 4)]
    rows = [row.format(hour=hour, air=air, light=light, wind=wind) for hour, air, light, wind in values]
    return heading + "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n" + "\n".join(rows)


def test_epw_with_its_codes_and_after_a_spreadsheet(read):
    for text in (epw(), epw().replace(",", ";").replace(".", ",")):
        facts = read(text, "weather")
        assert (facts["format"], facts["start"]) == ("EPW", "1999-01-01T00:00:00+03:00")
        assert [column["mean"] for column in (facts, *facts["others"])] == [300, 15, 3]
    assert read(epw("ECMWF/ERA"), "weather")["utc_offset_h"] == 0


def test_tmy3_and_an_edited_copy_that_pvlib_refuses(read):
    lines = (files("pvlib") / "data" / "723170TYA.CSV").read_text().splitlines()[:50]
    light = [float(line.split(",")[4]) for line in lines[2:]]
    for text, name in (("\n".join(lines), "TMY3"), ("\n".join([*lines, "Total,,,,9"]), "table")):
        facts = read(text, "weather")
        assert (facts["format"], facts["start"][4:], facts["missing"]) == (name, "-01-01T00:00:00-05:00", 0)
        assert facts["mean"] == approx(sum(light) / 48)


def test_pvgis_json(read):
    hours = [{"time(UTC)": f"20180101:0{n}00", "G(h)": 100 * n, "T2m": 2, "WS10m": 1} for n in range(3)]
    content = {
        "inputs": {"location": {"latitude": 45, "longitude": 8, "irradiance_time_offset": 0.18}},
        "outputs": {"months_selected": [], "tmy_hourly": hours},
        "meta": {"inputs": {}},
    }
    facts = read(json.dumps(content), "weather")
    assert (facts["rows"], facts["mean"], facts["utc_offset_h"]) == (3, 100, 0)


@pytest.mark.parametrize(
    ("name", "kind", "rows", "step_s", "start", "mean", "peak"),
    [
        ("el_espino_load_5min_2016h1.csv", "load", 52_416, 300, "2016-01-01", 8.807, 20.63),
        ("ouessant_2016_load_pv_wind.csv", "load", 8760, 3600, "2016-01-01", 773.4, 1707),
        ("usgs_01547700_daily_flow.txt", "flow", 1096, 86_400, "2000-01-01", 1.188, 22.88),
        ("pvgis_tmy_45N_8E.csv", "weather", 8760, 3600, "2018-01-01", 163.9, 971),
        ("nasa_power_monthly_0.13N_117.50E.csv", "weather", 132, 2_629_800, "2015-01-01", 201.7, 241.5),
    ],
)
def test_real_files(reference_data, name, kind, rows, step_s, start, mean, peak):
    facts = inspect_file(reference_data / "series" / name, kind, Measured())
    assert (facts["rows"], facts["step_s"], facts["start"][:10], facts["missing"]) == (rows, step_s, start, 0)
    assert (facts["mean"], facts["peak"]) == approx((mean, peak), rel=0.001)


def test_the_command_prints_json_or_asks(tmp_path):
    (tmp_path / "q.csv").write_text(table("time,Flow"))
    asked = mebrat("plan", "inspect", tmp_path / "q.csv", "--as", "flow")
    assert (asked.returncode, asked.stdout) == (2, "") and "--unit" in asked.stderr
    answered = CliRunner().invoke(app, ["inspect", f"{tmp_path}/q.csv", "--as=flow", "--unit=m3/s", "--json"])
    assert essentials(json.loads(answered.stdout)) == CLEAN


def test_plain_csv_needs_none_of_the_planners_libraries(tmp_path):
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['pandas', 'pvlib', 'openpyxl', 'numba', 'scipy']));"
        "from controller.site import load_site; from planner.resources.year import build_year;"
        "print(build_year(load_site('menko-toli', {'demand': {'file': sys.argv[1]}})).load_kw.size)"
    )
    (tmp_path / "load.csv").write_text("2.5\n" * 8760)
    assert subprocess.check_output([sys.executable, "-c", program, tmp_path / "load.csv"]).strip() == b"8760"


CELLS = [
    *(
        "",
        "0",
        "1",
        "7,5",
        "1.250",
        "-999",
        "1e400",
        "2020",
        "12",
        "31",
        "45000.5",
        "n/a",
        "\x1b[2J",
        '"',
        "#",
    ),
    *(
        "2024-02-29",
        "2024-03-01 24:00",
        "1/2/03",
        "9999-01-01",
        "00:30",
        "20180101:0000",
        "2025-01-01T05:00+99",
    ),
    *("Jan", "May-20", "Month", "Year", "Hour", "Date", "Load (kW)", "kWh", "GHI", "Total", ",".join(MONTHS)),
]


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=3),
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 1), st.sampled_from(CELLS)), max_size=4),
    st.sampled_from([0, 2, 6]),
    st.sampled_from(",;\t "),
    st.sampled_from(["load", "flow", "weather"]),
)
def test_any_table_gives_a_result_or_a_printable_message(
    tmp_path_factory, above, damage, count, separator, kind
):
    rows = [[f"2025-01-13 0{hour}:00", "500"] for hour in range(6)]
    for row, column, cell in damage:
        rows[row][column] = cell
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(separator.join(row) for row in above + rows[:count]))
    try:
        facts = inspect_file(path, kind, Measured(step_s=None if count else 60))
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert json.dumps(facts, allow_nan=False) and "\x1b" not in "".join(describe(facts))
