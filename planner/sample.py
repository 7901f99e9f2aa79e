"""The files of the manual's worked example: `python -m planner.sample FOLDER`.

The elevation model is real: matplotlib's sample of the Jacksboro fault in Tennessee. All else is made up.
"""

import sys
from pathlib import Path

import numpy as np

from planner.cli.map_options import require_extra
from planner.places.position import Frame

_VILLAGE = Frame(36.4992, -84.2712)
_HAMLETS = (
    (40, -20, 70, 34),
    (-190, 110, 55, 22),
    (-370, 300, 60, 18),
    (260, -50, 55, 20),
    (110, 230, 45, 10),
)
"""Metres east, metres north, spread in metres, and homes."""
_FARMS = {"Ridge farm": (-620, -380), "Top field": (520, 560), "Far spring": (760, -420)}
SITE = """\
version = 1

[site]
id = "valley"
name = "Valley"
latitude_deg = 36.4992
longitude_deg = -84.2712
utc_offset_h = -5

[sun]
radiation_kwh_m2_day = [2.2, 2.9, 3.9, 5.0, 5.6, 6.0, 5.9, 5.4, 4.6, 3.7, 2.5, 1.9]

[river]
residual_flow_m3s = 0.01

[river.gauge]  # a gauged river nearby
area_km2 = 400
flow_m3s = [12, 13, 13, 10, 7, 4, 2.6, 1.6, 1.3, 1.5, 5, 10]

[demand]
profile_kw = [2, 2, 2, 2, 2, 3, 5, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 9, 14, 15, 14, 9, 4, 2]

[planning]
households = 110

[planning.search]
pv_kw = [0, 5, 10, 20, 30]
battery_kwh = [0, 20, 40, 80]
genset_kw = [0, 10, 20]
max_shortage = 0.01
"""
VILLAGES = """\
name,latitude,longitude,households,daily_kwh,radius_m,grid_km
Valley,36.4992,-84.2712,110,147,350,24
Crossroads,36.5933,-84.2283,240,300,400,2
High Farms,36.6710,-84.3520,30,6,1200,18
Mill Town,36.5510,-84.1420,320,520,450,45
"""


def write_elevation(path: Path) -> None:
    """As a GeoTIFF in latitude and longitude, with cells of 3 arc seconds."""
    import rasterio
    from matplotlib import get_data_path

    with np.load(Path(get_data_path(), "sample_data", "jacksboro_fault_dem.npz")) as sample:
        # The sample's ymin is its northern edge.
        heights_m, step, west, north = (sample[key] for key in ("elevation", "dx", "xmin", "ymin"))
    corner = rasterio.Affine(float(step), 0, float(west), 0, -float(step), float(north))
    with rasterio.open(path, "w", "GTiff", *heights_m.shape[::-1], 1, "EPSG:4326", corner, "int16") as file:
        file.write(heights_m, 1)


def homes_csv() -> str:
    """Five hamlets, three lone farms, a clinic, a school and a mill."""
    rng = np.random.default_rng(3)
    homes = np.vstack(
        [rng.normal((east, north), spread, (count, 2)) for east, north, spread, count in _HAMLETS]
    )
    places = {f"Home {number}": (*point, "", "", "") for number, point in enumerate(homes.tolist(), 1)}
    places |= {name: (*point, 0.2, "", "") for name, point in _FARMS.items()}
    places |= {
        "Clinic": (-60, 60, "", 0.8, ""),
        "School": (150, 40, "", 0.3, ""),
        "Mill": (120, -90, "", 2, 3),
    }
    rows = [(name, *_VILLAGE.positions(place[:2]).round(6), *place[2:]) for name, place in places.items()]
    return "name,latitude,longitude,share,peak_kw,phases\n" + "".join(
        ",".join(map(str, row)) + "\n" for row in rows
    )


def write_sample(folder: Path) -> None:
    """Into a folder that is new or empty."""
    folder.mkdir(parents=True, exist_ok=True)
    write_elevation(folder / "valley.tif")
    for name, text in {"homes.csv": homes_csv(), "village.toml": SITE, "villages.csv": VILLAGES}.items():
        (folder / name).write_text(text, encoding="utf-8")


def main(arguments: list[str]) -> str | None:
    """Gives the complaint, if there is one."""
    from controller.errors import MebratError

    try:
        require_extra("terrain", "python -m planner.sample")
        if len(arguments) != 1 or arguments[0].startswith("-") or any(Path(arguments[0]).glob("*")):
            return "Name a folder that is new or empty: python -m planner.sample FOLDER"
        write_sample(Path(arguments[0]))
    except (MebratError, OSError) as error:
        return str(error)
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
