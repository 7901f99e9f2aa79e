"""A plant's records against its plan. The store is filled with hours whose truth is known."""

import json
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

from controller.errors import InputError
from controller.site import load_site
from controller.telemetry.store import database
from planner.cli import app
from planner.resources.records import read_records, with_records
from planner.resources.year import build_year

START_S = int(datetime(2025, 3, 1, tzinfo=UTC).timestamp()) - 3 * 3600
"""Midnight in the village."""
SITE = """\
version = 1
site = { id = "a", latitude_deg = 9, longitude_deg = 45, utc_offset_h = 3 }
sun = { radiation_kwh_m2_day = [5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5] }
river = { flow_m3s = [0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2], residual_flow_m3s = 0.01 }
demand = { daily_kwh = 120 }
hydro = { rated_kw = 10, net_head_m = 20, design_flow_m3s = 0.1 }
pv = { rated_kw = 2, coupling = "ac" }
planning = { years = 5, weather_years = 4, search = { max_shortage = 0.001 } }
"""


def recorded(folder, days=14):
    """The village wants 8 kW. In its second week the river gives only 6.3765 kW, which is 0.05 m3/s."""
    (folder / "site.toml").write_text(SITE)
    with closing(database.open_for_writing(folder / database.STORE_NAME)) as db:
        db.execute("BEGIN")
        for hour in range(24 * days):
            hydro_kw, sun_kw = 8 if hour < 168 else 6.3765, 1.0 * (9 <= hour % 24 < 15)
            tally = {"observed_s": 3600, "energised_s": 3600, "hydro_kwh": hydro_kw, "load_kwh": hydro_kw}
            tally |= {"unserved_kwh": 8 - hydro_kw, "pv_kwh": 0.25 * sun_kw, "spilled_kwh": 0.75 * sun_kw}
            if hour == 30:  # the meter was silent for half of it
                tally |= {"load_kwh": 4, "unknown_s:load": 1800}
            db.execute(
                "INSERT INTO ledger VALUES (NULL, NULL, ?, ?)",
                (START_S + 3600 * hour, database.pack((), tally)),
            )
        db.execute("COMMIT")
    return load_site(folder / "site.toml")


def test_records_stand_in_for_demand_sun_and_river(tmp_path):
    site, notes = recorded(tmp_path), []
    learnt, tables = with_records(site, read_records(site, tmp_path), build_year(site), tmp_path / "x", notes)
    year, march = build_year(learnt), 59 * 24
    assert tables == ["demand", "sun", "river"]
    assert year.load_kw == approx(np.full(8760, 8))  # with what was shed, and without the silent hour
    assert year.pv_kw_per_kw[march + 8 : march + 10] == approx([0, 0.5])  # with what was curtailed
    assert year.river_m3s[march + 24 * 10] == approx(0.06, rel=0.01)
    assert year.river_m3s[march + 24] == approx(0.2, rel=0.15)  # the turbine did not show this flow
    assert "short of water on 7 of 14 days" in notes[0]


def test_review_shows_planned_against_actual_and_what_to_add(tmp_path):
    recorded(tmp_path)
    (tmp_path / "out").mkdir()
    arguments = [
        "review",
        tmp_path / "site.toml",
        "--state-dir",
        tmp_path,
        "--write-site",
        tmp_path / "out" / "now.toml",
    ]
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    facts = json.loads(result.stdout)
    totals = {row["key"]: (row["planned"], row["actual"]) for row in facts["totals"]}
    assert (facts["start"], facts["end"], facts["recorded_h"]) == ("2025-03-01", "2025-03-14", 335)
    assert totals["demand_kwh"] == approx((5 * 335, 8 * 335))
    assert totals["unserved_kwh"] == approx((0, 168 * 1.6235))
    assert facts["life"]["additions"][0]["year"] == 1 and facts["life"]["shortage_fraction"]["median"] < 0.001
    assert build_year(load_site(tmp_path / "out" / "now.toml")).load_kw.mean() == approx(8)
    text = CliRunner().invoke(app, [*map(str, arguments), "--force"], catch_exceptions=False).stdout
    assert "+60 %" in text and "Now, add" in text


def test_too_few_records_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"recorded for 3\.0 days"):
        read_records(recorded(tmp_path, days=3), tmp_path)
    with pytest.raises(InputError, match="no records here"):
        read_records(load_site(tmp_path / "site.toml"), tmp_path / "elsewhere")
