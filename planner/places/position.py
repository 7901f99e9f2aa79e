"""Latitude and longitude: as people write them, and as metres east and north of a point nearby."""

import re
from math import cos, hypot, radians, sin, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.errors import InputError
from controller.site.geography import Position
from controller.site.schema import Village
from controller.validation import shown
from planner.series.synthetic import Values

EARTH_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 0.00669438
_NUMBER = r"\d{1,9}(?:[.,]\d{1,20})?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+−])?(?P<degrees>{_NUMBER}) ?[°º]?"
    rf"(?:(?<=[°º ]) ?(?P<minutes>{_NUMBER}) ?['′’]?"
    rf"(?:(?<=['′’ ]) ?(?P<seconds>{_NUMBER}) ?(?:[\"″”]|''|′′)?)?)? ?(?P<after>[NSEW])?",
    re.IGNORECASE,
)


def parse_angle(text: str) -> tuple[float, str]:
    """Signed degrees, and the compass letter if there is one. Raises ValueError."""
    if re.fullmatch(r"[-+]?\d([.,]\d+)?[eE][-+]\d\d?", text):  # as programs write a small number
        return float(text.replace(",", ".")), ""
    match = _ANGLE.fullmatch(" ".join(text.lstrip("'").split()))
    if not match or (match["before"] and match["after"]):
        raise ValueError(text)
    degrees, minutes, seconds = (
        float((match[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    letter, negative = (match["before"] or match["after"] or "").upper(), match["sign"] in ("-", "−")
    if max(minutes, seconds) >= 60 or (negative and letter in ("N", "E")):
        raise ValueError(text)
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative or letter in ("S", "W") else 1), letter


def checked(latitude: float, longitude: float, place: str) -> Position:
    """The position, if these are a latitude and a longitude."""
    if abs(latitude) <= 90 and -180 <= longitude <= 360:
        return latitude, longitude - 360 * (longitude > 180)
    given = f"{place}: {latitude:.10g}, {longitude:.10g}"
    if abs(longitude) <= 90 and abs(latitude) <= 180:
        raise InputError(
            f"{given} has a latitude beyond 90°. Latitude and longitude look swapped. Swap them."
        )
    raise InputError(f"{given} is not in degrees. Give latitude and longitude on WGS 84 (EPSG:4326).")


def position_from(latitude: str, longitude: str, place: str) -> Position:
    """From two angles as text. Compass letters outrank their order."""
    try:
        (north, first), (east, second) = parse_angle(latitude), parse_angle(longitude)
        if first in ("E", "W") or second in ("N", "S"):
            north, first, east, second = east, second, north, first
        if first in ("E", "W") or second in ("N", "S"):
            raise ValueError(latitude)
    except ValueError:
        raise InputError(
            f"{place}: {shown(latitude)} and {shown(longitude)} are not a latitude and a longitude. "
            "Write them as degrees, such as 9.62 and 38.6."
        ) from None
    return checked(north, east, place)


def parse_position(text: str, place: str) -> Position:
    """From "9.62,38.6", "9,62; 38,6" or 9°37'12"N 38°36'E."""
    bare = text[:200].strip().strip("()[]")
    for separator in (";", r",\s+", ",", r"(?<=[NSEWnsew])\s+(?=\d)", r"\s+(?=[NSEW])", r"\s+"):
        if len(parts := re.split(separator, bare)) == 2:
            return position_from(parts[0], parts[1], place)
    raise InputError(f"{place}: {shown(text)} is not a position. Write latitude,longitude, as in 9.62,38.6.")


def spell(position: Position) -> str:
    """To the metre, as --at takes it."""
    return f"{position[0]:.5f},{position[1]:.5f}"


def position_of(village: Village) -> Position | None:
    """None unless the site file gives both figures."""
    given = {"latitude_deg", "longitude_deg"} <= village.model_fields_set
    return (village.latitude_deg, village.longitude_deg) if given else None


class Frame(NamedTuple):
    """A flat map in metres around one point. It is good for some tens of kilometres."""

    latitude: float
    longitude: float

    @property
    def metres_per_degree(self) -> tuple[float, float]:
        """East and north, on the WGS 84 ellipsoid."""
        flattened = 1 - _ECCENTRICITY_SQUARED * sin(radians(self.latitude)) ** 2
        across_m = radians(EARTH_RADIUS_M) / sqrt(flattened)
        return across_m * cos(radians(self.latitude)), across_m * (1 - _ECCENTRICITY_SQUARED) / flattened

    def metres(self, positions: ArrayLike) -> Values:
        """East and north, along the last axis."""
        offsets = (np.asarray(positions, dtype=float) - self + 180) % 360 - 180
        return np.asarray(offsets[..., ::-1] * self.metres_per_degree)

    def positions(self, east_north_m: ArrayLike) -> Values:
        """Latitude and longitude, along the last axis."""
        degrees = (np.asarray(east_north_m, dtype=float) / self.metres_per_degree)[..., ::-1] + self
        return np.asarray((degrees + 180) % 360 - 180)


def as_position(pair: ArrayLike) -> Position:
    """Plain numbers, to a tenth of a metre."""
    latitude, longitude = np.asarray(pair).tolist()
    return round(latitude, 6), round(longitude, 6)


def distance_m(a: Position, b: Position) -> float:
    """Close for neighbours, and rough across a continent."""
    return hypot(*Frame((a[0] + b[0]) / 2, a[1]).metres(b) - Frame((a[0] + b[0]) / 2, a[1]).metres(a))
