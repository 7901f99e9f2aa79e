"""All tests that drain a model are in this file, so that one process compiles pyflwdir."""

import json
import re
from html import unescape
from math import atan, degrees, hypot
from pathlib import Path

import numpy as np
import pytest
import rasterio
from pytest import approx

from controller.site import load_site
from planner import sample
from planner.places.position import Frame
from planner.report.maps import terrain_section
from planner.report.study import gather
from planner.resources.year import build_year
from planner.terrain.drainage import catchment_of, drain
from planner.terrain.elevation import read_elevation
from planner.terrain.horizon import horizon_at
from planner.terrain.outlet import find_outlet
from tests.planner.terrain.ground import at, position, reprojected, valley, write
from tests.support import mebrat

# Latitude, longitude, km² by GRASS and by pyflwdir, and GRASS's horizon to the east, north, west and south.
TWO_OUTLETS = np.array(
    [
        [36.49833, -84.27083, 12.02, 11.98, 17.0, 12.5, 19.0, 19.2],
        [36.59333, -84.22833, 61.84, 62.04, 0.9, 10.4, 10.0, 11.2],
    ]
)
MORE_OUTLETS = np.loadtxt(Path(__file__).with_name("outlets.csv"), delimiter=",", skiprows=4)
GAUGED = """# our village
version = 1
site = { id = "v" }
sun.radiation_kwh_m2_day = [5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5, 5]

[river.gauge]
area_km2 = 100
flow_m3s = [1, 1, 1, 2, 2, 2, 2, 4, 4, 4, 4, 4]
"""


@pytest.fixture(scope="module")
def jacksboro(tmp_path_factory):
    """The real model, drained: as it comes, and reprojected."""
    folder = tmp_path_factory.mktemp("jacksboro")
    sample.write_elevation(degrees_file := folder / "degrees.tif")
    files = {"degrees": degrees_file, "utm": reprojected(degrees_file, folder / "utm.tif", "EPSG:32616")}
    return {name: drain(read_elevation([path], (36.5, -84.2), "", None), 0.5) for name, path in files.items()}


def outlet_at(drainage, point, snap_m=300):
    return find_outlet(drainage, point, drainage.elevation.cell_of(point, ""), snap_m)


def errors(drainage, outlets):
    """Against the further of the two programs, and in each of the four directions."""
    points = [tuple(point) for point in outlets[:, :2]]
    areas_km2 = np.array([outlet_at(drainage, point).point.catchment_km2 for point in points])
    heights_deg = np.array(
        [horizon_at(drainage.elevation, point).heights_deg[[18, 0, 54, 36]] for point in points]
    )
    return abs(areas_km2[:, None] / outlets[:, 2:4] - 1).max(axis=1), abs(heights_deg - outlets[:, 4:])


def test_the_sample_is_the_reference_model(jacksboro, reference_data):
    given = read_elevation([reference_data / "terrain" / "jacksboro.tif"], (36.5, -84.2), "", None)
    np.testing.assert_array_equal(given.heights_m, jacksboro["degrees"].elevation.heights_m)
    assert given.grid.transform.almost_equals(jacksboro["degrees"].elevation.grid.transform, 1e-9)


@pytest.mark.parametrize(("system", "share"), [("degrees", 0.03), ("utm", 0.05)])
def test_catchments_and_horizons_agree_with_two_other_programs(jacksboro, system, share):
    areas, heights_deg = errors(jacksboro[system], TWO_OUTLETS)
    assert areas.max() < share
    assert heights_deg.max() < 2


def test_so_do_forty_other_outlets(jacksboro):
    areas, heights_deg = errors(jacksboro["degrees"], MORE_OUTLETS)
    assert areas.max() < 0.03
    assert heights_deg.max() < 2


def test_most_of_them_survive_resampling(jacksboro):
    """Resampling changes the ground itself: it moves a few divides, and rounds off narrow valleys."""
    areas, heights_deg = errors(jacksboro["utm"], MORE_OUTLETS)
    assert (areas < 0.05).mean() >= 0.9
    assert (heights_deg < 2).mean() >= 0.9


def test_the_mean_slope_is_that_of_grass(jacksboro):
    """r.slope.aspect gives 34.44 % over the same cells."""
    outlet = outlet_at(jacksboro["degrees"], tuple(TWO_OUTLETS[0, :2]))
    assert catchment_of(jacksboro["degrees"], outlet.point.cell).mean_slope_pct == approx(34.44, abs=0.02)
    assert outlet.others == []


@pytest.mark.parametrize("system", ["degrees", "utm"])
def test_at_a_confluence_both_answers_are_given(jacksboro, system):
    outlet = outlet_at(jacksboro[system], (36.50333, -84.16667))
    areas_km2 = sorted(point.catchment_km2 for point in (outlet.point, *outlet.others))
    assert areas_km2[-1] == approx(52.3, rel=0.03)
    assert areas_km2[0] == approx(26, rel=0.1)
    other = outlet.others[0]
    assert outlet_at(jacksboro[system], other.position, snap_m=0).point.catchment_km2 == other.catchment_km2


@pytest.fixture
def survey_of(run_plan, tmp_path):
    write(tmp_path / "valley.tif", valley())
    (tmp_path / "gauged.toml").write_text(GAUGED)
    return lambda more="", point=(60, 30): run_plan(f"terrain valley.tif --at {at(*point)} --json {more}")


def test_a_plain_valley_gives_the_figures_worked_by_hand(survey_of):
    facts = survey_of(f"--pv {at(60, 30)}", point=(60, 33)).facts
    assert facts["moved_m"] == approx(90, abs=0.5)
    # Water crosses the sides diagonally, so the catchment is 40 by 50 cells less two corners of 20 by 20.
    assert facts["catchment_km2"] == approx((40 * 50 - 400) * 0.0009, rel=0.04)
    assert facts["mean_slope_pct"] == approx(hypot(20, 5), rel=0.04)
    sides = {"north": degrees(atan(0.05)), "east": degrees(atan(0.2)), "south": 0, "west": degrees(atan(0.2))}
    assert facts["horizon_by_direction_deg"] == approx(sides, abs=0.3)
    assert (facts["stream_order"], facts["runs_off_map"]) == (1, False)
    assert any("a guess" in note for note in facts["notes"])


def test_pairs_have_the_head_flow_and_power_worked_by_hand(survey_of):
    facts = survey_of("--site gauged.toml --rank-by head --max-penstock-m 610 --within-km 0.3").facts
    best = facts["pairs"][0]
    assert (best["gross_head_m"], best["penstock_m"]) == approx((30, hypot(600, 30)), rel=0.002)
    assert best["head_error_m"] == approx(5 * 2**0.5, abs=0.1)
    assert best["design_flow_m3s"] == approx(2 * best["catchment_km2"] / 100, rel=0.002)
    assert best["power_kw"] == approx(0.65 * 9.81 * best["design_flow_m3s"] * 0.96 * 30, rel=0.002)
    assert best["firm_kw"] == approx(best["power_kw"] / 2, rel=0.002)
    assert all(pair["line_m"] <= 300 for pair in facts["pairs"])
    assert any("must be surveyed" in note for note in facts["notes"])


def test_it_warns_of_a_catchment_off_the_map_and_of_a_point_off_the_stream(survey_of):
    clipped = survey_of("--clip-km 0.9").facts
    assert clipped["runs_off_map"]
    assert "runs off the map" in " ".join(clipped["warnings"])
    dry = survey_of(point=(60, 45)).facts
    assert dry["stream_order"] == 0
    assert "No stream lies within 300 m" in dry["warnings"][0]


def test_the_layers_match_the_figures(survey_of):
    facts = survey_of(f"--geojson a.geojson --sunlight sun.tif --within-km 0.3 --pv {at(60, 40)}").facts
    features = json.loads(Path("a.geojson").read_text())["features"]
    kinds = {feature["properties"]["kind"]: feature["geometry"]["coordinates"] for feature in features}
    assert {"stream", "penstock", "intake", "powerhouse", "village", "pv site"} < kinds.keys()
    assert kinds["outlet"] == approx(position(60, 30)[::-1], abs=1e-5)
    rings = (
        Frame(*position(60, 30)).metres(np.array(ring)[:, ::-1]).T
        for part in kinds["catchment"]
        for ring in part
    )
    signed_m2 = sum(x[:-1] @ y[1:] - x[1:] @ y[:-1] for x, y in rings) / 2
    assert signed_m2 / 1e6 == approx(facts["catchment_km2"], rel=0.002)
    with rasterio.open("sun.tif") as file:
        lost_kwh_m2 = (
            facts["open_sunlight_kwh_m2"]
            - file.read(1)[file.index(499_085 + 30 * 40.5, 1_063_000 - 30 * 60.5)]
        )
    assert lost_kwh_m2 == approx(facts["open_sunlight_kwh_m2"] - facts["sunlight_kwh_m2"], rel=0.15)
    assert lost_kwh_m2 > 10


def test_the_figures_go_into_a_site_file_in_another_folder(survey_of, tmp_path):
    (tmp_path / "out").mkdir()
    facts = survey_of("--site gauged.toml --pair 1 --write-site out/v.toml").facts
    site, pair = load_site("out/v.toml"), facts["pairs"][0]
    assert (site.river.catchment_km2, site.river.gross_head_m) == approx(
        (pair["catchment_km2"], pair["gross_head_m"]), rel=0.005
    )
    assert site.sun.horizon_deg == tuple(facts["horizon_deg"])
    assert (site.site.altitude_m, site.site.utc_offset_h, site.terrain.files) == (1925, 3, ("../valley.tif",))
    assert Path("out/v.toml").read_text().startswith("# our village")
    assert "add --force" in survey_of("--write-site out/v.toml").messages
    assert "guessed flow" in survey_of("--pair 1 --write-site guess.toml").messages


def test_measured_flows_follow_the_intake(survey_of, tmp_path):
    (tmp_path / "m.toml").write_text(GAUGED.replace("[river.gauge]\narea_km2 = 100", "[river]"))
    facts = survey_of("--site m.toml --pair 1 --write-site m.toml --force").facts
    ratio = facts["pairs"][0]["catchment_km2"] / facts["catchment_km2"]
    assert load_site("m.toml").river.flow_m3s[-1] == approx(4 * ratio, rel=0.001)


def test_the_manuals_example_goes_from_a_map_to_a_site_that_runs(run_plan, tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "map-to-plan.md").read_text("utf-8").replace("\\\n", "")
    sample.write_sample(tmp_path)
    homes = tmp_path / "homes.csv"
    homes.write_text(homes.read_text().replace("Ridge farm", "<b>$x$ ቤት"), encoding="utf-8")
    commands = re.findall(r"^\$ mebrat plan (.*)", page, re.MULTILINE)
    commands[-1] += " --set planning.weather_years=2 --set planning.years=6"  # for speed
    assert [run_plan(command).status for command in commands] == [0, 0, 0]
    study, site = Path("study.html").read_text("utf-8"), load_site("best.toml")
    assert all(
        f'id="chart-{name}"' in study for name in ("catchment", "pairs", "sunlight", "horizon", "lines")
    )
    assert "<b>$x$" not in study
    assert unescape(study).count(">" + "<b>$x$ ቤት<") == 2  # on the map and in the table
    assert site.hydro and site.lines and site.sun.horizon_deg
    demo = mebrat(
        "demo", "--site", "best.toml", "--duration", "2", "--http-port", "0", "--state-dir", "state", "--json"
    )
    assert demo.returncode == 0, demo.stderr
    assert json.loads(demo.stdout)["modbus_reads"] > 0


def test_a_study_goes_on_without_its_elevation_model(survey_of):
    survey_of("--site gauged.toml --write-site v.toml")
    Path("valley.tif").unlink()
    site = load_site("v.toml")
    warning, chart, _ = terrain_section.terrain(gather(site, build_year(site), 0, None, None, None))
    assert "no such file" in warning.items[0]
    assert chart.name == "horizon"


def test_a_larger_demand_prefers_a_larger_plant(survey_of):
    powers_kw = []
    for daily_kwh in (10, 400):
        Path("d.toml").write_text(f"{GAUGED}[demand]\ndaily_kwh = {daily_kwh}\n")
        powers_kw.append(survey_of("--site d.toml").facts["pairs"][0]["power_kw"])
    assert powers_kw[0] == approx(1.25 * 10 / 24)
    assert powers_kw[1] > 4 * powers_kw[0]
