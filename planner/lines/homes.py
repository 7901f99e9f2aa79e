"""Where the homes and the plant are: from a file of points, or spread over a circle for want of one."""

from math import pi, sqrt
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.site.geography import Position
from controller.validation import at_most, shown
from planner.places.position import Frame, distance_m, spell
from planner.places.records import NAME, Record, plain_key, read_records
from planner.series.synthetic import Values

MOST_HOMES = 5000
FARTHEST_M = 20_000
USUAL_M2_PER_HOME = 2000
THREE_PHASE_ABOVE_KW = 5
SWAPPED = "Latitude and longitude look swapped. Swap them."
_PLANT_WORDS = {"plant", "powerhouse", "power_house", "power_plant", "power_station", "transformer"}
_KIND = ("kind", "type", "role", "category")
_SHARE = ("share", "weight", "households")


class Homes(NamedTuple):
    """Homes, and whatever else takes a connection."""

    names: list[str]
    positions: Values
    shares: Values
    """The weight of each in the load that `own_kw` leaves."""
    own_kw: Values
    """The draw at the village's peak, and NaN where it is not given."""
    three_phase: NDArray[np.bool_]
    plant: Position | None

    def loads_kw(self, peak_kw: float) -> Values:
        """At the village's peak."""
        sharing = np.isnan(self.own_kw)
        rest_kw = peak_kw - float(np.nansum(self.own_kw))
        if sharing.any() and rest_kw <= 0:
            raise InputError(
                f"lines.file: its peak_kw add up to {np.nansum(self.own_kw):,.1f} kW, "
                "which leaves nothing of the "
                f"village's {peak_kw:,.1f} kW for the other homes. Check the unit, or raise lines.peak_kw."
            )
        return np.where(sharing, rest_kw * self.shares / (self.shares[sharing].sum() or 1), self.own_kw)


def read_homes(path: Path) -> Homes:
    """Every fault in the file is listed at once."""
    rows: list[tuple[str, Position, float, float, bool, str]] = []
    plants, problems = [], []
    for record in read_records(path, MOST_HOMES + 1):
        try:
            position = record.position()
            if position is None:
                raise InputError(f"{record.place}: it has no latitude and longitude. Add them, or remove it.")
            if _PLANT_WORDS & {plain_key(record.text(_KIND)), plain_key(record.text(NAME))}:
                plants.append((record.place, position))
            else:
                rows.append(
                    (record.text(NAME) or f"home {len(rows) + 1}", position, *_load(record), record.place)
                )
        except InputError as error:
            problems.append(str(error))
    if len(plants) > 1:
        problems.append(f"{plants[1][0]}: this is a second plant. Keep one.")
    if problems:
        raise InputError(*at_most(problems, str(path)))
    if not 0 < len(rows) <= MOST_HOMES:
        raise InputError(f"{path}: it has {len(rows):,} homes. Give from 1 to {MOST_HOMES:,}.")
    names, positions, shares, own_kw, three_phase, places = zip(*rows, strict=True)
    _refuse_strays([*zip(places, positions, strict=True), *plants], str(path))
    plant = plants[0][1] if plants else None
    return Homes(
        list(names), np.array(positions), np.array(shares), np.array(own_kw), np.array(three_phase), plant
    )


def _load(record: Record) -> tuple[float, float, bool]:
    share, own_kw, phases = record.number(_SHARE), record.number(("peak_kw",)), record.number(("phases",))
    if own_kw is None and (own_w := record.number(("peak_w",))) is not None:
        own_kw = own_w / 1000
    if not all(value is None or 0 < value <= 1e4 for value in (share, own_kw)):
        raise InputError(f"{record.place}: share and peak_kw must be above 0 and at most 10,000. Check them.")
    if phases not in (None, 1, 3):
        raise InputError(f"{record.place}: phases: {shown(phases)} is not possible. Write 1 or 3.")
    three_phase = phases == 3 if phases else (own_kw or 0) > THREE_PHASE_ABOVE_KW
    return share or 1.0, np.nan if own_kw is None else own_kw, three_phase


def far_from(position: Position, middle: Position) -> str:
    """Empty if the position can be in the same village. Otherwise how far off it is, and the cure."""
    if (apart_m := distance_m(position, middle)) <= FARTHEST_M:
        return ""
    swapped = abs(position[1]) <= 90 and distance_m((position[1], position[0]), middle) <= FARTHEST_M
    cure = SWAPPED if swapped else "Check its figures and their signs."
    return (
        f"{spell(position)} is {apart_m / 1000:,.0f} km from the village, "
        f"over the limit of {FARTHEST_M // 1000} km. {cure}"
    )


def middle_of(positions: Values) -> Position:
    """The median, which a stray point does not move."""
    latitude, longitude = np.quantile(positions, 0.5, axis=0, method="lower").tolist()
    return latitude, longitude


def _refuse_strays(points: list[tuple[str, Position]], source: str) -> None:
    middle = middle_of(np.array([position for _, position in points]))
    if problems := [f"{place}: {why}" for place, position in points if (why := far_from(position, middle))]:
        raise InputError(*at_most(problems, source))


def usual_radius_m(households: float) -> float:
    """Of a village that says nothing of its spread."""
    return sqrt(households * USUAL_M2_PER_HOME / pi)


def spread_homes(count: int, radius_m: float, middle: Position) -> Homes:
    """At random within the circle, and the same every time."""
    area, turn = np.random.default_rng(0).random((count, 2)).T
    points = radius_m * np.sqrt(area) * np.exp(2j * pi * turn)
    positions = Frame(*middle).positions(np.column_stack([points.real, points.imag]))
    names = [f"home {number}" for number in range(1, count + 1)]
    return Homes(names, positions, np.ones(count), np.full(count, np.nan), np.zeros(count, dtype=bool), None)
