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
    """The file's column, by heading or by number from 1, where it has several. "L1 + L2" adds two."""
    unit: str | None = None
    """The unit of that column, where the file does not say."""
    date_order: DateOrder | None = None
    """The order of day, month and year, where the file's dates could be read two ways."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file's numbers could be read two ways."""
    file_utc_offset_h: float | None = Field(default=None, ge=-12, le=14)
    """The time zone of the file's stamps. Default: the one that it names, else the village's."""
    stamps: Stamps | None = None
    """Whether a stamp marks the start or the end of its step. Default: the format's rule, else the start."""
    step_s: float | None = Field(default=None, ge=1, le=31 * 86_400)
    """The step of a bare list of values that is not one whole year."""
    sheet: str | None = None
    """The sheet of a workbook, where several hold data."""
    holds: Content | None = None
    """What a column of sun or wind is, where the file does not say. Output is that of a model or a plant."""
    file_rated_kw: Positive | None = None
    """The rating of the array or wind turbine whose output the file holds, where the file does not say."""


class Sun(Measured):
    """Sunlight and air temperature. A `file` is used in preference to the monthly figures."""

    sunshine_h: Annotated[tuple[Hour, ...], TWELVE] | None = None
    """Hours of bright sunshine a day, January to December."""
    radiation_kwh_m2_day: Annotated[tuple[Annotated[float, Field(ge=0, le=13)], ...], TWELVE] | None = None
    """Measured radiation on level ground. It is used in preference to `sunshine_h`."""
    angstrom: Literal["gopinathan", "latitude"] = "gopinathan"
    """The rule that gives the Ångström-Prescott coefficients."""
    angstrom_coefficients: tuple[Fraction, Fraction] | None = None
    """Your own a and b, in place of that rule."""
    sky_model: SkyModel = "liu-jordan"
    """How much of the sky's diffuse light reaches a tilted panel."""
    albedo: Fraction = 0.2
    """The share of light that the ground reflects."""
    air_c: Annotated[tuple[Annotated[float, Field(ge=-60, le=50)], ...], TWELVE] | None = None
    """Mean air temperature. Default: an estimate from latitude and altitude."""
    cloud_persistence: float = Field(default=0.35, ge=0, le=0.95)
    """The correlation between one day's clearness and the next day's."""
    horizon_deg: Annotated[tuple[Annotated[float, Field(ge=0, le=89)], ...], Field(max_length=360)] = ()
    """The skyline's height at the panels, in even steps clockwise from north. It shades them."""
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
    """The correction k for unlike rain and ground."""


class Land(Section):
    share: Positive = 1
    """Its area, or any weight in proportion."""
    curve_number: float = Field(gt=0, le=100)
    """The SCS curve number of its soil and cover."""


class Runoff(Section):
    """Flow estimated from rain by the curve-number method."""

    rain_mm: Monthly
    """Each month's total."""
    land: tuple[Land, ...] = Field(min_length=1)
    """The kinds of ground in the catchment."""
    length_m: Positive | None = None
    """The longest watercourse, for the peak flow."""
    slope_pct: Positive | None = None
    """The catchment's mean slope, for the peak flow."""


class River(Measured):
    """The river at the intake. A `file` is used in preference to the monthly figures."""

    flow_m3s: Monthly | None = None
    """Mean flows at the intake. They are used in preference to `gauge`, and that to `runoff`."""
    residual_flow_m3s: NonNegative = 0
    """What must stay in the river bed."""
    daily_noise: float = Field(default=0.06, ge=0, le=1)
    """How far the flow wanders about each month's mean, as a share of it."""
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
    """The wind as measured. A `file` is used in preference to the monthly figures."""

    speed_ms: Annotated[tuple[Annotated[float, Field(ge=0, le=30)], ...], TWELVE] | None = None
    """Mean speeds, January to December."""
    height_m: Positive = 10
    """The height at which they were measured, unless the file names one."""
    shear: float = Field(default=0.2, ge=0, le=1)
    """The exponent of the power law that carries them to the hub."""
    weibull_k: float = Field(default=2, ge=1, le=10)
    """The shape of the speeds' distribution."""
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
    """What one draws."""
    daily_h: Hour
    """Hours of use a day."""
    ownership: Fraction = 1
    """The share of users who have it."""
    hours: Hours = (0, 24)
    """The part of the day over which its use is spread."""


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
    """Growth in a year, as a share."""
    years: int = Field(default=20, ge=0, le=100)
    """How far to look ahead."""
    household_size: Positive = 5
    """People in a household."""
    penetration: Fraction = 1
    """The share of new households that connect."""
    household_kwh_day: Positive | None = None
    """What a new household uses. Default: today's demand per household."""
    apply: bool = False
    """Plan and simulate with the demand of that later year, in place of today's."""


class DayProfile(Section):
    """The demand on some days of the week, or in some months."""

    profile_kw: Day
    """Such a day from 00:00."""
    weekdays: tuple[Weekday, ...] | None = Field(default=None, min_length=1)
    """The days on which it applies. Default: every day."""
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] | None = Field(default=None, min_length=1)
    """The months in which it applies. Default: all."""


class Demand(Measured):
    """What the village uses. A `file` is used in preference to the profile, and that to the survey."""

    profile_kw: Day | None = None
    """A typical day from 00:00, motors included and pumps left out. Default: the survey's shape."""
    daily_kwh: Positive | None = None
    """Scales the profile, the survey or the file."""
    daily_noise: Fraction = 0
    """The standard deviation of a whole day's demand, as a share."""
    hourly_noise: Fraction = 0
    """The standard deviation of each hour's demand, as a share."""
    survey: dict[str, UserClass] = Field(default_factory=dict)
    """Appliances, by class of user."""
    growth: Growth | None = None
    days: tuple[DayProfile, ...] = Field(default=(), max_length=84)
    """Days that differ from the typical one. Where two entries apply, the later one holds."""
    weekday_factors: Annotated[tuple[Factor, ...], Field(min_length=7, max_length=7)] | None = None
    """They multiply each day's profile, from Monday to Sunday."""
    month_factors: Annotated[tuple[Factor, ...], TWELVE] | None = None
    """They multiply each day's profile, from January to December."""
    yearly_growth: float = Field(default=0, ge=-0.1, le=0.3)
    """How much more each customer uses every year, as a share. New households come on top, from `growth`."""
