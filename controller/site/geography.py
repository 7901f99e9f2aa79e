"""What only the planner reads of the ground: the elevation model, and the village's lines."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field, PrivateAttr

from controller.site.base import Fraction, Section
from controller.site.planning import Amount, Life, Money

Position = tuple[Annotated[float, Field(ge=-90, le=90)], Annotated[float, Field(ge=-180, le=180)]]
"""Latitude and longitude, in degrees on WGS 84."""
PairOrder = Literal["cost", "power", "head", "flow", "penstock", "line"]
MOST_FEEDERS = 16


class Terrain(Section):
    """The elevation model. `mebrat plan terrain --write-site` fills it in, and the study draws its maps."""

    files: tuple[Annotated[str, Field(min_length=1)], ...] = Field(default=(), max_length=64)
    """GeoTIFF or SRTM tiles, or folders of them, relative to the site file."""
    clip_km: float | None = Field(default=None, ge=0.5, le=1000)
    """Read the files only this far around `outlet`. Default: all of them."""
    outlet: Position | None = None
    """Latitude and longitude of the point on the stream whose catchment is wanted. Default: the village."""
    snap_m: float = Field(default=300, ge=0, le=5000)
    """How far `outlet` may be moved to reach a stream."""
    stream_km2: float = Field(default=0.5, ge=0.001, le=10_000)
    """The catchment at which a stream begins. Stream orders are counted from there."""
    pv_site: Position | None = None
    """Where the horizon is calculated. Default: the village."""
    within_km: float = Field(default=2, ge=0.1, le=25)
    """How far from the village a powerhouse may be."""
    max_penstock_m: float = Field(default=1500, ge=20, le=10_000)
    """The longest distance from intake to powerhouse."""
    height_error_m: float = Field(default=5, ge=0, le=100)
    """The standard error of one cell's height. The default suits SRTM in hills."""
    flow_l_s_km2: float | None = Field(default=None, gt=0, le=1000)
    """A steady flow from each km² of catchment. It is used instead of the figures in [river]."""
    rank_by: PairOrder = "cost"
    """How the pairs of intake and powerhouse are ranked."""
    works_cost: Money | None = None
    """The cost of the weir, intake and powerhouse, for any size. Default: as in [planning.hydro_prices]."""
    penstock_cost_per_m: Money | None = None
    """The installed price of a pipe of 0.3 m bore. Other bores cost in proportion. Default: as in
    [planning.hydro_prices]."""
    line_cost_per_km: Money | None = None
    """The cost of the line from the powerhouse to the village, for ranking pairs. Default: a typical
    price."""
    other_cost_per_kwh: Money | None = None
    """The cost of demand that a pair cannot supply, for ranking pairs. Default: 0.6 USD, as from PV or
    diesel."""
    intake: Position | None = None
    """Its position in the chosen pair."""
    powerhouse: Position | None = None
    """Its position in the chosen pair."""


class Conductor(Section):
    """A cable whose neutral is as thick as its phases."""

    resistance_ohm_km: float = Field(gt=0, le=100)
    """The resistance of one core, when it is warm."""
    reactance_ohm_km: float = Field(default=0.09, ge=0, le=10)
    """The reactance of one core."""
    max_current_a: Amount
    """The highest current in one core."""
    cost_per_km: Money
    """The installed price with four cores, without the poles."""
    single_phase_cost_per_km: Money | None = None
    """The price with two cores. Default: 55 % of `cost_per_km`."""


class LineFigures(NamedTuple):
    """What a study takes from the layout of the lines."""

    capital: float
    upkeep_per_year: float
    loss_per_kw2: float
    """The loss in kW is this times the square of the load in kW."""
    delivered_share: float
    """Of the energy that leaves the plant in a year."""
    connected_share: float = 1.0
    """Of the village's demand. The rest is that of the homes with solar home systems."""
    home_systems_capital: float = 0.0
    home_systems_upkeep_per_year: float = 0.0
    notes: tuple[str, ...] = ()


class Lines(Section):
    """The low-voltage network. With this table, every study designs it and includes its cost and losses."""

    file: str | None = Field(default=None, min_length=1)
    """The homes as CSV, GeoJSON or KML, relative to the site file. Default: an estimate from `radius_m`."""
    radius_m: float | None = Field(default=None, ge=10, le=20_000)
    """With no `file`, the homes are spread over a circle of this radius. Default: five homes a hectare."""
    plant: Position | None = None
    """Where the lines start. Default: the plant in `file`, otherwise `terrain.powerhouse`, otherwise the
    centre of the homes."""
    max_drop_pct: float = Field(default=8, ge=0.5, le=25)
    """The largest allowed voltage drop from the plant to any home, at the peak."""
    peak_kw: Amount | None = None
    """The load to design for. Default: the highest hour of the year, with the pumps on."""
    power_factor: float = Field(default=0.9, ge=0.5, le=1)
    """The load's power factor, lagging."""
    feeders: int | None = Field(default=None, ge=1, le=MOST_FEEDERS)
    """How many lines leave the plant. Default: the number that costs least."""
    span_m: float = Field(default=45, ge=10, le=200)
    """The longest distance between two poles."""
    service_m: float = Field(default=30, ge=5, le=100)
    """The longest distance from a pole to a home."""
    connect: Literal["all", "cheaper"] = "all"
    """With "cheaper", a home gets a solar home system if that costs less than its line."""
    energy_cost_per_kwh: Money = 0
    """The cost of the plant's energy. It is added to a home's line when that is compared with a solar home
    system."""
    conductors: dict[str, Conductor] = Field(default_factory=dict, max_length=12)
    """The cables to choose from. Default: aluminium bundled cable of 16 to 120 mm², at typical prices."""
    pole_cost: Money | None = None
    """The installed price of one pole, with its fittings. Default: a typical price."""
    service_cost_per_m: Money | None = None
    """The cable from a pole to a home. Default: a typical price."""
    connection_cost: Money | None = None
    """A home's meter and breaker. Default: a typical price."""
    feeder_cost: Money | None = None
    """A feeder's breaker, contactor and earth. Default: a typical price."""
    upkeep_share: Fraction = 0.02
    """Yearly upkeep as a share of the capital."""
    life_years: Life = 25
    """The life of the whole network."""

    _figures: LineFigures | None = PrivateAttr(default=None)

    @property
    def figures(self) -> LineFigures | None:
        """None until the planner has laid the lines out. Never stored, so they cannot go stale."""
        return self._figures

    def with_figures(self, figures: LineFigures | None) -> "Lines":
        """A copy that carries these figures."""
        laid = self.model_copy()
        laid._figures = figures
        return laid
