"""Sun, river, wind and demand."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from controller.almanac.sun import SkyModel
from controller.site.base import Fraction, Hour, Hours, Monthly, NonNegative, Positive, Section

DateOrder = Literal["dmy", "mdy", "ymd"]
Stamps = Literal["start", "end"]
Content = Literal["level-light", "panel-light", "pv-output", "wind-speed", "wind-output"]
Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Day = Annotated[tuple[NonNegative, ...], Field(min_length=24, max_length=24)]
Factor = Annotated[float, Field(ge=0, le=10)]
TWELVE = Field(min_length=12, max_length=12)


class Measured(Section):
    """A section whose year can come from a data file."""

    file: str | None = Field(default=None, min_length=1)
    """A data file, relative to the site file. The planner and the simulator replay it."""
    column: str | int | None = None
    """The column to use, if the file has several: its heading, or its number from 1. "L1 + L2" adds two
    columns."""
    unit: str | None = None
    """The unit of that column, if the file does not say."""
    date_order: DateOrder | None = None
    """The order of day, month and year, if the file's dates could be read in two ways."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the file's numbers could be read in two ways."""
    file_utc_offset_h: float | None = Field(default=None, ge=-12, le=14)
    """The time zone of the file's time stamps. Default: the zone that the file names, or otherwise the
    village's."""
    stamps: Stamps | None = None
    """Whether a time stamp marks the start or the end of its step. Default: the format's rule, or otherwise
    the start."""
    step_s: float | None = Field(default=None, ge=1, le=31 * 86_400)
    """The time step of a list of values that has no dates and is not one whole year."""
    sheet: str | None = None
    """The sheet to use, if several sheets of a workbook contain data."""
    holds: Content | None = None
    """What a column of sun or wind contains, if the file does not say: the resource, or the output of a model
    or a plant."""
    file_rated_kw: Positive | None = None
    """If the file contains an output: the rating of that array or wind turbine, unless the file gives it."""


class Sun(Measured):
    """Sunlight and air temperature. If you give a `file`, it is used instead of the monthly figures."""

    sunshine_h: Annotated[tuple[Hour, ...], TWELVE] | None = None
    """Hours of bright sunshine a day, January to December."""
    radiation_kwh_m2_day: Annotated[tuple[Annotated[float, Field(ge=0, le=13)], ...], TWELVE] | None = None
    """Measured radiation on level ground, January to December. It is used instead of `sunshine_h`."""
    angstrom: Literal["gopinathan", "latitude"] = "gopinathan"
    """The rule that gives the Ångström-Prescott coefficients."""
    angstrom_coefficients: tuple[Fraction, Fraction] | None = None
    """Your own coefficients a and b, used instead of that rule."""
    sky_model: SkyModel = "liu-jordan"
    """How much of the sky's diffuse light reaches a tilted panel."""
    albedo: Fraction = 0.2
    """The share of light that the ground reflects."""
    air_c: Annotated[tuple[Annotated[float, Field(ge=-60, le=50)], ...], TWELVE] | None = None
    """Mean air temperature. Default: an estimate from latitude and altitude."""
    cloud_persistence: float = Field(default=0.35, ge=0, le=0.95)
    """The correlation between one day's clearness and the next day's."""
    horizon_deg: Annotated[tuple[Annotated[float, Field(ge=0, le=89)], ...], Field(max_length=360)] = ()
    """The horizon's height at the panels, in equal steps clockwise from north. It shades the panels."""
    yearly_variation: float = Field(default=0.06, ge=0, le=0.3)
    """How much a month's radiation differs from year to year: its standard deviation, as a share."""

    @field_validator("sunshine_h", "radiation_kwh_m2_day", mode="before")
    @classmethod
    def _are_daily_means(cls, values: object) -> object:
        numbers = [v for v in values if isinstance(v, int | float)] if isinstance(values, list) else []
        if len(numbers) == 12 and sum(24 < number <= 744 for number in numbers) > 6:
            raise ValueError("these look like monthly totals. Divide each by the days of its month")
        return values


class Gauge(Section):
    """A gauged river nearby, scaled to the site by the ratio of the catchments."""

    area_km2: Positive
    """The catchment above the gauge."""
    flow_m3s: Monthly | None = None
    """Its mean flows. Leave them out if the river's `file` is the gauge's record."""
    factor: Positive = 1
    """The correction factor k, for differences in rain and soil between the two catchments."""


class Land(Section):
    share: Positive = 1
    """The area of this kind of ground, or any number that is proportional to it."""
    curve_number: float = Field(gt=0, le=100)
    """The SCS curve number of its soil and cover."""


class Runoff(Section):
    """Flow estimated from rain by the curve-number method."""

    rain_mm: Monthly
    """The total rain in each month."""
    land: tuple[Land, ...] = Field(min_length=1)
    """The kinds of ground in the catchment."""
    length_m: Positive | None = None
    """The longest watercourse, for the peak flow."""
    slope_pct: Positive | None = None
    """The catchment's mean slope, for the peak flow."""


class River(Measured):
    """The river at the intake. If you give a `file`, it is used instead of the monthly figures."""

    flow_m3s: Monthly | None = None
    """Mean flows at the intake, January to December. Without them, `gauge` is used, and otherwise
    `runoff`."""
    residual_flow_m3s: NonNegative = 0
    """The flow that must stay in the river bed."""
    daily_noise: float = Field(default=0.06, ge=0, le=1)
    """How much the daily flow varies around each month's mean, as a share of the mean."""
    catchment_km2: Positive | None = None
    """The catchment above the intake, for `gauge` and `runoff`."""
    gauge: Gauge | None = None
    runoff: Runoff | None = None
    gross_head_m: Positive | None = None
    """The fall from forebay to turbine, for sizing the penstock. Default: the turbine's net head."""
    penstock_length_m: Positive | None = None
    """For sizing the penstock by its friction."""
    manning_n: Positive = 0.012
    """The penstock's roughness; 0.012 is welded steel."""
    yearly_variation: float = Field(default=0.2, ge=0, le=1)
    """How much a month's flow differs from year to year: its standard deviation, as a share."""


class Wind(Measured):
    """The measured wind. If you give a `file`, it is used instead of the monthly figures."""

    speed_ms: Annotated[tuple[Annotated[float, Field(ge=0, le=30)], ...], TWELVE] | None = None
    """Mean speeds, January to December."""
    height_m: Positive = 10
    """The height at which the speeds were measured. A height in the data file has priority."""
    shear: float = Field(default=0.2, ge=0, le=1)
    """The exponent of the power law that converts the speeds to the hub's height."""
    weibull_k: float = Field(default=2, ge=1, le=10)
    """The shape factor of the Weibull distribution of the speeds."""
    air_density_kg_m3: float | None = Field(default=None, ge=0.5, le=1.6)
    """Default: the standard atmosphere at the village's altitude."""
    yearly_variation: float = Field(default=0.08, ge=0, le=0.5)
    """How much a month's speed differs from year to year: its standard deviation, as a share."""


class Appliance(Section):
    name: str = Field(max_length=80)
    """What it is."""
    count: NonNegative = 1
    """How many each user has."""
    power_w: Positive
    """The power of one appliance."""
    daily_h: Hour
    """Hours of use a day."""
    ownership: Fraction = 1
    """The share of users who have it."""
    hours: Hours = (0, 24)
    """The hours in which it may be used, from and to."""


class UserClass(Section):
    """A class of households, or an institution."""

    count: NonNegative = 1
    """How many such users there are."""
    appliances: tuple[Appliance, ...] = Field(min_length=1)


class Growth(Section):
    """Demand rises as new households connect."""

    population: Positive
    """People today."""
    rate: float = Field(ge=-0.1, le=0.2)
    """The population's growth in a year, as a share."""
    years: int = Field(default=20, ge=0, le=100)
    """For how many years the growth is calculated."""
    household_size: Positive = 5
    """People in a household."""
    penetration: Fraction = 1
    """The share of new households that connect."""
    household_kwh_day: Positive | None = None
    """What a new household uses. Default: today's demand per household."""
    apply: bool = False
    """If true, plan and simulate with the demand after `years`, instead of today's demand."""


class DayProfile(Section):
    """The demand on some days of the week, or in some months."""

    profile_kw: Day
    """The load in each hour of such a day, from 00:00."""
    weekdays: tuple[Weekday, ...] | None = Field(default=None, min_length=1)
    """The days on which it applies. Default: every day."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = Field(default=None, min_length=1)
    """The months in which it applies. Default: all."""


class Demand(Measured):
    """The village's demand. Mebrat uses the first that you give: `file`, `profile_kw` or `survey`."""

    profile_kw: Day | None = None
    """The load in each hour of a typical day, from 00:00. Include motors, but not deferrable pumps. Default:
    calculated from the survey."""
    daily_kwh: Positive | None = None
    """The mean energy in a day. The profile, the survey or the file is scaled to it."""
    daily_noise: Fraction = 0
    """The standard deviation of a whole day's demand, as a share."""
    hourly_noise: Fraction = 0
    """The standard deviation of each hour's demand, as a share."""
    survey: dict[str, UserClass] = Field(default_factory=dict)
    """Appliances, by class of user."""
    growth: Growth | None = None
    days: tuple[DayProfile, ...] = Field(default=(), max_length=84)
    """Days that differ from the typical day. If two entries apply to one day, the later entry is used."""
    weekday_factors: Annotated[tuple[Factor, ...], Field(min_length=7, max_length=7)] | None = None
    """Factors that multiply each day's profile, from Monday to Sunday."""
    month_factors: Annotated[tuple[Factor, ...], TWELVE] | None = None
    """Factors that multiply each day's profile, from January to December."""
    yearly_growth: float = Field(default=0, ge=-0.1, le=0.3)
    """The yearly growth of each customer's use, as a share. New households from `growth` are added to
    this."""
