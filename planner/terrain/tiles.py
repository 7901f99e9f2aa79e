"""Elevation files as people download them: GeoTIFF and SRTM .hgt, bare or zipped, singly or by the folder."""

import gzip
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import isqrt
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.errors import RasterioError
from rasterio.transform import Affine

from controller.errors import InputError
from controller.textfile import printable

Heights = NDArray[np.float32]
"""Metres, and NaN where unknown."""
WGS84 = CRS.from_epsg(4326)
MOST_TILES = 400
LOWEST_M, HIGHEST_M = -500, 9000
"""A height beyond these marks a void, whether or not the file says so."""
M_PER_FOOT = 0.3048

_HGT_SIDES = (1201, 3601)
_HGT_NAME = re.compile(r"([NS])(\d\d)([EW])(\d{3})", re.IGNORECASE)
_ENDINGS = (".tif", ".tiff", ".hgt", ".hgt.gz", ".zip")
_BESIDE_THE_HEIGHTS = re.compile(r"[_.](num|msk|stk|wbm|edm|flm|hem)\.tiff?$", re.IGNORECASE)
"""The quality layers that come in ASTER's, ALOS's and Copernicus's downloads."""
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, RasterioError)

Window = tuple[tuple[int, int], tuple[int, int]]
"""Rows from and to, and columns from and to."""


class Tile(NamedTuple):
    name: str
    crs: Any
    transform: Any
    shape: tuple[int, int]
    read: Callable[[Window], Heights]


def files_in(paths: Sequence[Path]) -> list[Path]:
    """With each folder replaced by its elevation files."""
    found = []
    for path in paths:
        with _reading(str(path)):
            inside = sorted(p for p in path.iterdir() if _is_elevation(p.name)) if path.is_dir() else [path]
            if not inside:
                raise InputError(f"{path}: this folder has no .tif or .hgt file. Name one that has.")
            if not inside[0].is_file():
                raise InputError(f"{inside[0]}: there is no such file. Check the name and the folder.")
        found += inside
    if len(found) > MOST_TILES:
        raise InputError(f"{paths[0]}: there are more than {MOST_TILES} tiles. Name only those nearby.")
    return found


def open_tiles(paths: Sequence[Path]) -> list[Tile]:
    """Where each tile lies. No heights are read yet."""
    return [tile for path in files_in(paths) for tile in _tiles_of(path)]


def _is_elevation(name: str) -> bool:
    hidden = name.rpartition("/")[2].startswith(".")
    return name.lower().endswith(_ENDINGS) and not hidden and not _BESIDE_THE_HEIGHTS.search(name)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.Env():
            yield
    except _DAMAGE as error:
        cause = printable(getattr(error, "strerror", None) or str(error.__cause__ or error), 120)
        raise InputError(f"{name}: cannot be read ({cause}). Check the file, or download it again.") from None


def _tiles_of(path: Path) -> list[Tile]:
    name = str(path)
    with _reading(name):
        with path.open("rb") as file:
            start = file.read(4)
        if start[:2] in (b"II", b"MM") and start[2:] in (b"*\0", b"\0*", b"+\0", b"\0+"):
            return [_geotiff(name, str(path.resolve()))]
        if start == b"PK\x03\x04":
            return _zipped(path)
        if start[:2] == b"\x1f\x8b" and ".hgt" in path.name.lower():
            size = int.from_bytes(path.read_bytes()[-4:], "little")
            return [_hgt(name, size, partial(gzip.open, path))]
        if ".hgt" in path.name.lower():
            return [_hgt(name, path.stat().st_size, partial(path.open, "rb"))]
    raise InputError(f"{name}: not a GeoTIFF or an SRTM .hgt file. Export it as GeoTIFF from your GIS.")


def _zipped(path: Path) -> list[Tile]:
    @contextmanager
    def member(name: str) -> Iterator[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as file:
            yield file

    with zipfile.ZipFile(path) as archive:
        sizes = {item.filename: item.file_size for item in archive.infolist() if _is_elevation(item.filename)}
    tiles = [
        _hgt(f"{path}/{printable(name)}", size, partial(member, name))
        if name.lower().endswith(".hgt")
        else _geotiff(f"{path}/{printable(name)}", f"/vsizip/{{{path.resolve()}}}/{name}")
        for name, size in list(sizes.items())[:MOST_TILES]
        if name.lower().endswith((".hgt", ".tif", ".tiff"))
    ]
    if not tiles:
        raise InputError(f"{path}: this archive has no .tif or .hgt file. Check that it is the right one.")
    return tiles


def _hgt(name: str, size: int, opened: Callable[[], Any]) -> Tile:
    """The file is bare numbers: its size gives the cells, and its name the south-west corner."""
    side, corner = isqrt(size // 2), _HGT_NAME.search(Path(name).name)
    if side not in _HGT_SIDES or size != 2 * side**2:
        raise InputError(f"{name}: {size:,} bytes is not the size of an SRTM tile. Download it again.")
    if not corner or int(corner[2]) > 89 or int(corner[4]) > 180:
        raise InputError(
            f"{name}: only its name says where an .hgt file lies. Give it back its name, such as N09E038.hgt."
        )
    south = int(corner[2]) * (-1 if corner[1] in "Ss" else 1)
    west, step = int(corner[4]) * (-1 if corner[3] in "Ww" else 1), 1 / (side - 1)

    def read(window: Window) -> Heights:
        with _reading(name), opened() as file:
            content = file.read(size + 1)
        if len(content) != size:
            raise InputError(f"{name}: it is not as long as it says. Download it again.")
        values = np.frombuffer(content, ">i2").reshape(side, side)
        return _without_voids(values[slice(*window[0]), slice(*window[1])].astype(np.float32))

    transform = Affine(step, 0, west - step / 2, 0, -step, south + 1 + step / 2)
    return Tile(name, WGS84, transform, (side, side), read)


def _geotiff(name: str, address: str) -> Tile:
    # Only this driver, since other formats can name further files and web addresses.
    with rasterio.open(address, driver="GTiff") as file:
        crs, transform, shape = file.crs, file.transform, file.shape
        if not crs or not (crs.is_geographic or crs.is_projected) or transform.is_identity:
            raise InputError(
                f"{name}: it has no coordinate system, so its place on Earth is unknown. Assign the one that "
                "its publisher states (in QGIS: Raster, Projections, Assign Projection)."
            )
        if file.count > 2 or file.dtypes[0] == "uint8" or "complex" in file.dtypes[0]:
            raise InputError(
                f"{name}: this is a picture, not heights. Download the elevation model itself, or export it "
                "as raw data with 16 or 32 bits."
            )
        unit = (file.units[0] or "").lower()
    if crs.is_geographic and max(abs(transform.c) / 2, abs(transform.f)) > 181:
        raise InputError(f"{name}: it claims degrees but holds metres. Assign its true coordinate system.")
    to_m = M_PER_FOOT if re.search("f(oo|ee)?t", unit) else 1.0

    def read(window: Window) -> Heights:
        with _reading(name), rasterio.open(address, driver="GTiff") as file:
            values = file.read(1, window=window, out_dtype="float32")
            values[file.read_masks(1, window=window) == 0] = np.nan
            with np.errstate(all="ignore"):
                values *= file.scales[0] * to_m
                values += file.offsets[0] * to_m
        return _without_voids(values)

    return Tile(name, crs, transform, shape, read)


def _without_voids(values: Heights) -> Heights:
    values[(values < LOWEST_M) | (values > HIGHEST_M)] = np.nan
    return values
