"""Where the sun is and what reaches the ground and a panel.

Equations as in Duffie and Beckman, Solar Engineering of Thermal Processes, chapters 1 and 2. Azimuths run
clockwise from north; the hour angle is negative before solar noon.
"""

from functools import lru_cache
from math import acos, asin, atan2, cos, degrees, pi, radians, sin, tan
from typing import Literal, NamedTuple

from controller.almanac.elementwise import Numbers

SkyModel = Literal["liu-jordan", "koronakis", "badescu"]

SOLAR_CONSTANT_W_M2 = 1367
MEAN_DAYS = (17, 47, 75, 105, 135, 162, 198, 228, 258, 288, 318, 344)
"""The day of each month whose extraterrestrial radiation is nearest the month's mean (Klein)."""


class Panel(NamedTuple):
    tilt_deg: float
    azimuth_deg: float = 180
    sky_model: SkyModel = "liu-jordan"
    albedo: float = 0.2
    horizon_deg: tuple[float, ...] = ()
    """The skyline's height, in even steps clockwise from north. Empty for an open plain."""


LEVEL = Panel(0)


def declination_deg(day: int) -> float:
    """Cooper's equation."""
    return 23.45 * sin(2 * pi * (284 + day) / 365)


def equation_of_time_min(day: int) -> float:
    """Solar time less mean time (Spencer)."""
    b = 2 * pi * (day - 1) / 365
    first = 0.001868 * cos(b) - 0.032077 * sin(b)
    return 229.18 * (0.0000075 + first - 0.014615 * cos(2 * b) - 0.040849 * sin(2 * b))


def hour_angle_deg(day: int, hour: float, longitude_deg: float, utc_offset_h: float) -> float:
    angle = 15 * (hour - utc_offset_h - 12) + longitude_deg + equation_of_time_min(day) / 4
    return (angle + 180) % 360 - 180


def sunset_angle_deg(latitude_deg: float, day: int) -> float:
    """0 in the polar night and 180 under the midnight sun."""
    cosine = -tan(radians(latitude_deg)) * tan(radians(declination_deg(day)))
    return degrees(acos(max(-1.0, min(1.0, cosine))))


def day_length_h(latitude_deg: float, day: int) -> float:
    return 2 * sunset_angle_deg(latitude_deg, day) / 15


def incidence_terms(latitude_deg: float, day: int, panel: Panel = LEVEL) -> tuple[float, float, float]:
    """The a, b and c in cos(incidence) = a + b cos(hour angle) + c sin(hour angle)."""
    latitude, declination = radians(latitude_deg), radians(declination_deg(day))
    tilt, from_south = radians(panel.tilt_deg), radians(panel.azimuth_deg - 180)
    southward = sin(tilt) * cos(from_south)
    return (
        sin(declination) * (sin(latitude) * cos(tilt) - cos(latitude) * southward),
        cos(declination) * (cos(latitude) * cos(tilt) + sin(latitude) * southward),
        cos(declination) * sin(tilt) * sin(from_south),
    )


def cos_incidence(latitude_deg: float, day: int, angle_deg: float, panel: Panel = LEVEL) -> float:
    """At this hour angle. On level ground it is the cosine of the zenith angle."""
    a, b, c = incidence_terms(latitude_deg, day, panel)
    return a + b * cos(radians(angle_deg)) + c * sin(radians(angle_deg))


EAST_WALL, NORTH_WALL = Panel(90, 90), Panel(90, 0)
"""With `LEVEL`, their cosines of incidence are the east, north and up of the direction to the sun."""


def is_behind_skyline(latitude_deg: float, day: int, angle_deg: float, panel: Panel) -> bool:
    """Whether the hills around the panel hide the sun at this hour angle."""
    heights = panel.horizon_deg
    if not heights:
        return False
    east, north, up = (cos_incidence(latitude_deg, day, angle_deg, p) for p in (EAST_WALL, NORTH_WALL, LEVEL))
    step, part = divmod(atan2(east, north) / (2 * pi) * len(heights), 1)
    before, after = heights[int(step) % len(heights)], heights[int(step + 1) % len(heights)]
    return degrees(asin(max(-1.0, min(1.0, up)))) < before + part * (after - before)


def hidden_sky(height_deg: float, azimuth_deg: float, panel: Panel) -> float:
    """The even sky's light that a skyline of this height keeps from the panel, in one direction.

    Its mean over all directions is a share of the diffuse light on level ground.
    """
    tilt = radians(panel.tilt_deg)
    upward, outward = cos(tilt), sin(tilt) * cos(radians(azimuth_deg - panel.azimuth_deg))
    # Sky that lies behind the panel's own plane gave it nothing.
    low = max(0.0, atan2(-outward, upward))
    high = max(low, radians(height_deg))
    from_above = upward * (sin(high) ** 2 - sin(low) ** 2)
    return from_above + outward * (high - low + (sin(2 * high) - sin(2 * low)) / 2)


@lru_cache(maxsize=128)
def open_sky_share(panel: Panel) -> float:
    """What the skyline leaves of the diffuse light on the panel."""
    heights = panel.horizon_deg * (8 if len(panel.horizon_deg) == 1 else 1)
    hidden = sum(hidden_sky(height, 360 * n / len(heights), panel) for n, height in enumerate(heights))
    return max(0.0, 1 - hidden / max(1, len(heights)) / ((1 + cos(radians(panel.tilt_deg))) / 2))


def extraterrestrial_w_m2(day: int) -> float:
    """Facing the sun, above the air."""
    return SOLAR_CONSTANT_W_M2 * (1 + 0.033 * cos(2 * pi * day / 365))


@lru_cache(maxsize=1024)
def extraterrestrial_kwh_m2_day(latitude_deg: float, day: int) -> float:
    """H0: on a level plane above the air."""
    a, b, _ = incidence_terms(latitude_deg, day)
    sunset = radians(sunset_angle_deg(latitude_deg, day))
    return 24 / pi * extraterrestrial_w_m2(day) / 1000 * (a * sunset + b * sin(sunset))


def clearness(radiation_kwh_m2_day: float, latitude_deg: float, day: int) -> float:
    """K = H / H0."""
    above_air = extraterrestrial_kwh_m2_day(latitude_deg, day)
    return min(1.0, radiation_kwh_m2_day / above_air) if above_air > 0 else 0.0


def gopinathan_coefficients(
    latitude_deg: float, altitude_m: float, sunny_share: float
) -> tuple[float, float]:
    """Ångström-Prescott a and b (Gopinathan 1988). `sunny_share` is sunshine hours over day length."""
    cosine, altitude_km = cos(radians(latitude_deg)), altitude_m / 1000
    return (
        -0.309 + 0.539 * cosine - 0.0693 * altitude_km + 0.290 * sunny_share,
        1.527 - 1.027 * cosine + 0.0926 * altitude_km - 0.359 * sunny_share,
    )


def latitude_coefficients(latitude_deg: float, sunny_share: float) -> tuple[float, float]:
    """Ångström-Prescott a and b from latitude alone."""
    cosine = cos(radians(latitude_deg))
    return -0.110 + 0.235 * cosine + 0.323 * sunny_share, 1.449 - 0.553 * cosine - 0.694 * sunny_share


def angstrom_clearness(a: float, b: float, sunny_share: float) -> float:
    return max(0.0, min(1.0, a + b * sunny_share))


def monthly_diffuse_share(clearness: float, sunset_deg: float) -> float:
    """Erbs, Klein and Duffie 1982. Fitted for a clearness of 0.3 to 0.8."""
    k = clearness
    if sunset_deg <= 81.4:
        share = 1.391 - 3.560 * k + 4.189 * k**2 - 2.137 * k**3
    else:
        share = 1.311 - 3.022 * k + 3.427 * k**2 - 1.821 * k**3
    return max(0.1, min(1.0, share))


def hourly_diffuse_share(clearness: Numbers) -> Numbers:
    """Erbs, Klein and Duffie 1982, for one hour."""
    k = clearness
    between = 0.9511 + k * (-0.1604 + k * (4.388 + k * (-16.638 + k * 12.336)))
    share: Numbers = (k <= 0.22) * (1 - 0.09 * k) + (k > 0.22) * (k <= 0.8) * between + (k > 0.8) * 0.165
    return share


def diffuse_share_per_h(angle_deg: float, sunset_deg: float) -> float:
    """The share of a day's diffuse radiation in the hour about this hour angle (Liu and Jordan)."""
    if abs(angle_deg) >= sunset_deg:
        return 0.0
    sunset = radians(sunset_deg)
    return pi / 24 * (cos(radians(angle_deg)) - cos(sunset)) / (sin(sunset) - sunset * cos(sunset))


def collares_pereira_terms(sunset_deg: float) -> tuple[float, float]:
    """The a and b that make global radiation peak more sharply at noon than diffuse does."""
    season = sin(radians(sunset_deg - 60))
    return 0.409 + 0.5016 * season, 0.6609 - 0.4767 * season


def global_share_per_h(angle_deg: float, sunset_deg: float) -> float:
    """The share of a day's global radiation in the hour about this hour angle (Collares-Pereira and Rabl)."""
    a, b = collares_pereira_terms(sunset_deg)
    return (a + b * cos(radians(angle_deg))) * diffuse_share_per_h(angle_deg, sunset_deg)


def sky_factor(panel: Panel) -> float:
    """Diffuse light on the panel, as a share of that on level ground."""
    tilt = radians(panel.tilt_deg)
    if panel.sky_model == "koronakis":
        seen = (2 + cos(tilt)) / 3
    else:
        seen = (3 + cos(2 * tilt)) / 4 if panel.sky_model == "badescu" else (1 + cos(tilt)) / 2
    return seen * open_sky_share(panel) if panel.horizon_deg else seen


def ground_factor(panel: Panel) -> float:
    """Light reflected on to the panel, as a share of the global radiation."""
    return panel.albedo * (1 - cos(radians(panel.tilt_deg))) / 2


def daily_beam_ratio(latitude_deg: float, day: int, panel: Panel) -> float:
    """A day's beam radiation on the panel over that on level ground (Liu and Jordan), for any azimuth."""
    sunset = radians(sunset_angle_deg(latitude_deg, day))
    angles = [sunset * (step - 29.5) / 30 for step in range(60)]
    sunlit = [angle for angle in angles if not is_behind_skyline(latitude_deg, day, degrees(angle), panel)]
    tilted, level = (
        sum(max(0.0, a + b * cos(angle) + c * sin(angle)) for angle in lit)
        for (a, b, c), lit in (
            (incidence_terms(latitude_deg, day, panel), sunlit),
            (incidence_terms(latitude_deg, day), angles),
        )
    )
    return tilted / level if level > 0 else 0.0


def tilted_kwh_m2_day(radiation_kwh_m2_day: float, latitude_deg: float, month: int, panel: Panel) -> float:
    """A month's mean radiation on the panel, from that on level ground."""
    day = MEAN_DAYS[month - 1]
    diffuse = monthly_diffuse_share(
        clearness(radiation_kwh_m2_day, latitude_deg, day), sunset_angle_deg(latitude_deg, day)
    )
    beam = (1 - diffuse) * daily_beam_ratio(latitude_deg, day, panel)
    return radiation_kwh_m2_day * (beam + diffuse * sky_factor(panel) + ground_factor(panel))


LOWEST_COS_ZENITH = 0.05
"""Beam light is not magnified further once the sun is within 3° of the horizon."""


def tilted_w_m2(
    global_w_m2: float, diffuse_w_m2: float, latitude_deg: float, day: int, angle_deg: float, panel: Panel
) -> float:
    """Irradiance on the panel at one hour angle, from that on level ground."""
    facing = max(0.0, cos_incidence(latitude_deg, day, angle_deg, panel))
    facing *= not is_behind_skyline(latitude_deg, day, angle_deg, panel)
    beam_ratio = facing / max(LOWEST_COS_ZENITH, cos_incidence(latitude_deg, day, angle_deg))
    beam = (global_w_m2 - diffuse_w_m2) * beam_ratio
    return beam + diffuse_w_m2 * sky_factor(panel) + global_w_m2 * ground_factor(panel)


def clear_day_clearness(altitude_m: float) -> float:
    """The clearness of a cloudless day (FAO Irrigation and Drainage Paper 56, equation 37)."""
    return 0.75 + 2e-5 * altitude_m
