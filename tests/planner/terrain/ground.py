"""Elevation files for the tests."""

import numpy as np
import rasterio
from rasterio import warp

from planner.places.position import as_position

CELL_M = 30
UTM = rasterio.Affine(CELL_M, 0, 499_085, 0, -CELL_M, 1_063_000)
"""Column 30 lies on the central meridian of zone 37 N, where the grid's north is true."""


def write(path, heights, transform=UTM, crs="EPSG:32637", **more):
    bands = heights.reshape(-1, *heights.shape[-2:])
    with rasterio.open(
        path, "w", "GTiff", *bands.shape[:0:-1], len(bands), crs, transform, heights.dtype, **more
    ) as file:
        file.write(bands)
    return path


def valley():
    """A stream down column 30 that falls 5 % to the south, between sides of 20 % that crest 20 cells out."""
    rows, columns = np.indices((81, 61))
    across = 20 - abs(20 - abs(columns - 30))
    return (2000 - 0.05 * CELL_M * abs(rows - 10) + 0.2 * CELL_M * across).astype("float32")


def position(row, column):
    """Of a cell of `UTM`, by rasterio alone."""
    (longitude,), (latitude,) = warp.transform(
        "EPSG:32637", "EPSG:4326", *zip(rasterio.transform.xy(UTM, row, column), strict=True)
    )
    return as_position((latitude, longitude))


def at(row, column):
    return "{},{}".format(*position(row, column))


def reprojected(source, path, crs):
    """As `gdalwarp -r bilinear` would."""
    with rasterio.open(source) as file:
        transform, width, height = warp.calculate_default_transform(
            file.crs, crs, file.width, file.height, *file.bounds
        )
        heights = np.zeros((height, width), "int16")
        warp.reproject(
            rasterio.band(file, 1),
            heights,
            dst_transform=transform,
            dst_crs=crs,
            dst_nodata=-32768,
            resampling=warp.Resampling.bilinear,
        )
    return write(path, heights, transform, crs, nodata=-32768)
