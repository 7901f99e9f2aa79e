"""Reading elevation files. Nothing here drains them, so nothing is compiled."""

import gzip
import sys
import zipfile

import numpy as np
import pytest
import rasterio
from pytest import approx

from controller.errors import InputError
from planner.terrain.elevation import read_elevation
from tests.planner.terrain.ground import UTM, at, position, reprojected, valley, write

MIDDLE = position(40, 30)


def read(*paths, around=MIDDLE, clip_km=None):
    return read_elevation(paths, around, "--at", clip_km)


def shifted(rows, columns):
    return rasterio.Affine(UTM.a, 0, UTM.c + UTM.a * columns, 0, UTM.e, UTM.f + UTM.e * rows)


def test_overlapping_tiles_join_exactly_and_a_missing_one_stays_off_the_map(tmp_path):
    heights = valley()
    write(tmp_path / "nw.tif", heights[:50, :40])
    write(tmp_path / "ne.tif", heights[:50, 35:], shifted(0, 35))
    write(tmp_path / "sw.TIF", heights[50:, :40], shifted(50, 0))
    write(tmp_path / "sw_num.tif", heights[50:] * 0 + 3, shifted(50, 0))
    heights[50:, 40:] = np.nan
    np.testing.assert_array_equal(read(tmp_path).heights_m, heights)
    with pytest.raises(InputError, match=r"no heights at .* Add the tile"):
        read(tmp_path).cell_of(position(70, 50), "--at")


def test_a_tile_in_another_system_is_resampled(tmp_path):
    south = write(tmp_path / "south.tif", valley()[40:], shifted(40, 0))
    north = write(tmp_path / "north.tif", valley()[:50])
    joined = read(north, reprojected(south, tmp_path / "degrees.tif", "EPSG:4326"))
    assert joined.heights_m[joined.cell_of(position(70, 40), "")] == approx(valley()[70, 40], abs=1.5)


@pytest.mark.parametrize(
    ("mark", "declared"), [(-32768, None), (-9999, None), (np.nan, None), (1, 1), (-3.4e38, None)]
)
def test_a_void_is_filled_from_its_rim(mark, declared, tmp_path):
    heights = valley()
    heights[30:34, 36:40] = mark
    found = read(write(tmp_path / "a.tif", heights, nodata=declared))
    assert found.filled.sum() == 16
    assert found.heights_m == approx(valley(), abs=6.2)  # the rise across one cell


def test_unmarked_corners_are_off_the_map_but_a_plain_at_sea_level_is_not(tmp_path):
    collared = np.pad(valley()[3:-3, 3:-3], 3)
    assert np.isnan(read(write(tmp_path / "a.tif", collared)).heights_m[:3]).all()
    assert not np.isnan(read(write(tmp_path / "b.tif", (collared - 2000).clip(0))).heights_m).any()


def test_feet_scales_and_south_up_files_give_metres(tmp_path):
    upside_down = rasterio.Affine(UTM.a, 0, UTM.c, 0, -UTM.e, UTM.f + 81 * UTM.e)
    path = write(tmp_path / "a.tif", (valley()[::-1] / 0.03048).round().astype("int32"), upside_down)
    with rasterio.open(path, "r+") as file:
        file.scales, file.units = [0.1], ["ft"]
    found = read(path)
    assert found.heights_m[found.cell_of(position(70, 40), "")] == approx(valley()[70, 40], abs=0.05)


@pytest.mark.parametrize(
    "name", ["S09W039.hgt", "s09w039 (1).HGT", "S09W039.hgt.gz", "S09W039.SRTMGL3.hgt.zip"]
)
def test_srtm_tiles_lie_where_gdal_puts_them(name, tmp_path):
    content = (np.add.outer(np.arange(1201), 2 * np.arange(1201)) + 5).astype(">i2").tobytes()
    (plain := tmp_path / "S09W039.hgt").write_bytes(content)
    with rasterio.open(plain) as file:
        (expected,) = next(file.sample([(-38.7, -8.2)]))
    if name.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr(plain.name, content)
    else:
        (tmp_path / name).write_bytes(gzip.compress(content, 0) if name.endswith(".gz") else content)
    found = read(tmp_path / name, around=(-8.2, -38.7), clip_km=2)
    assert found.heights_m[found.cell_of((-8.2, -38.7), "")] == expected
    assert max(found.grid.shape) < 50


def test_cells_are_measured_on_the_ground_not_on_the_projection(tmp_path):
    at_60_north = rasterio.Affine(60, 0, 0, 0, -60, 8_399_738 + 2400)
    found = read(write(tmp_path / "mercator.tif", valley(), at_60_north, "EPSG:3857"), around=(60, 0.01))
    assert found.grid.row_sides_m[40] == approx([30, 30], rel=0.005)


@pytest.fixture
def bad_files(tmp_path):
    write(tmp_path / "good.tif", valley())
    write(tmp_path / "nowhere.tif", valley(), crs=None)
    write(tmp_path / "mislabelled.tif", valley(), crs="EPSG:4326")
    write(tmp_path / "photo.tif", np.ones((3, 81, 61), "uint8"))
    (tmp_path / "cut.tif").write_bytes((tmp_path / "good.tif").read_bytes()[:3000])
    (tmp_path / "page.tif").write_text("<html>Please log in</html>")
    (tmp_path / "N09E039.hgt").write_bytes(bytes(1000))
    (tmp_path / "renamed.hgt").write_bytes(bytes(2 * 1201**2))
    rasterio.open(
        tmp_path / "huge.tif",
        "w",
        "GTiff",
        90_000,
        90_000,
        1,
        "EPSG:32637",
        UTM,
        "int16",
        sparse_ok=True,
        blockysize=512,
    ).close()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("good.tif --at 12,40", "--at: 12.00000,40.00000 is off the map. good.tif covers latitude 9.59"),
        (f"good.tif --at {MIDDLE[1]},{MIDDLE[0]}", f"look swapped: try {MIDDLE[0]:.5f},{MIDDLE[1]:.5f}"),
        (f"good.tif --at {MIDDLE[0]},-39", "negative west of Greenwich"),
        ("good.tif --at here", "Write latitude,longitude"),
        ("good.tif --pv 12,40", "--pv: 12.00000,40.00000 is off the map"),
        ("good.tif --within-km 0", "--within-km: "),
        ("good.tif --rank-by size", "--rank-by: "),
        ("good.tif --sunlight good.tif", "one of the files that are read"),
        ("nowhere.tif", "no coordinate system"),
        ("mislabelled.tif", "claims degrees but holds metres"),
        ("photo.tif", "a picture, not heights"),
        ("cut.tif", "download it again"),
        ("page.tif", "not a GeoTIFF"),
        ("N09E039.hgt", "not the size of an SRTM tile"),
        ("renamed.hgt", "Give it back its name"),
        ("huge.tif", "more than the limit of 52,000,000. Read only the ground nearby, with --clip-km"),
        ("absent.tif", "no such file"),
    ],
)
def test_bad_input_is_told_its_cure(arguments, complaint, bad_files, run_plan):
    ran = run_plan(f"terrain --at {at(40, 30)} {arguments}")
    assert (ran.status, ran.output) == (2, "")
    assert complaint in ran.messages


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [
        ("pyflwdir", "terrain a.tif --at 9,38", "terrain"),
        ("distributed", "batch a.csv --scheduler x", "cluster"),
    ],
)
def test_a_missing_extra_is_named(module, arguments, extra, run_plan, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    ran = run_plan(arguments)
    assert ran.status == 1
    assert f"scripts/setup {extra}" in ran.messages
