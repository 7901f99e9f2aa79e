"""What only the planner reads: costs, money and the search. Prices are in the site's currency."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.base import Efficiency, Fraction, Percent, Section

Money = Annotated[float, Field(ge=0, le=1e15)]
Size = Annotated[float, Field(ge=0, le=1e7)]
Amount = Annotated[float, Field(ge=1e-3, le=1e7)]
Life = Annotated[float, Field(ge=0.1, le=200)]
Rule = Literal["load-following", "cycle-charging"]
MOST_SIZES = 1000


class PricePoint(Section):
    size: Amount
    """In kW, or in kWh for a battery."""
    capital: Money
    """What that size costs."""


class Cost(Section):
    size: Amount = 1
    """The size that these prices are for, in kW, or in kWh for a battery. Other sizes cost in proportion."""
    capital: Money
    """The cost to buy and install it."""
    larger: tuple[PricePoint, ...] = Field(default=(), max_length=50)
    """Prices of larger sizes, if they are not in proportion. Replacement and upkeep are scaled in the same
    way."""
    replacement: Money | None = None
    """The cost to replace it. Default: `capital`."""
    upkeep_per_year: Money = 0
    """The yearly cost of operation and maintenance."""
    upkeep_per_h: Money = 0
    """A genset's maintenance for each hour that it runs."""
    life_years: Life | None = None
    """Default: 25 for PV and hydro, 20 for wind, 15 for an inverter or lithium, 10 for lead-acid."""
    life_h: float = Field(default=15_000, ge=100, le=1e6)
    """A genset's life in running hours."""
    life_cycles: float | None = Field(default=None, ge=10, le=1e6)
    """A battery's life in full cycles. Default: 750 for lead-acid, 3000 for lithium."""

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        points = [(self.size, self.capital), *((point.size, point.capital) for point in self.larger)]
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(points)):
            raise ValueError("each entry of larger must be bigger than the last, and cost no less. Sort them")
        if self.larger and not self.capital:
            raise ValueError("a price curve cannot start from a capital of 0. Give the price of size")
        return self


class Steps(Section):
    """Evenly spaced sizes, both ends included."""

    min: Size = 0
    """The smallest."""
    max: Size
    """The largest."""
    step: Amount
    """The difference between one size and the next."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.max < self.min:
            raise ValueError("max is below min. Swap them")
        if (self.max - self.min) / self.step >= MOST_SIZES:
            raise ValueError(f"this makes more than {MOST_SIZES} sizes. Take a longer step")
        return self


Sizes = Annotated[tuple[Size, ...], Field(min_length=1, max_length=MOST_SIZES)] | Steps


class Search(Section):
    """A size that is not listed stays as it is. If no size is listed, the search tries a wide range around
    the plant's sizes."""

    hydro_kw: Sizes | None = None
    """Ratings to try, as a list or as min, max and step. 0 means no turbine. The design flow changes with the
    rating."""
    pv_kw: Sizes | None = None
    """PV ratings to try."""
    wind_kw: Sizes | None = None
    """Wind turbine ratings to try."""
    battery_kwh: Sizes | None = None
    """Capacities to try."""
    inverter_kw: Sizes | None = None
    """Inverter ratings to try."""
    genset_kw: Sizes | None = None
    """Genset ratings to try."""
    strategies: tuple[Rule, ...] = Field(default=("load-following", "cycle-charging"), min_length=1)
    """Tried for each design that has both a genset and a battery."""
    max_shortage: Fraction = 0
    """The highest allowed capacity shortage, as a share of the year's demand."""
    min_renewable: Fraction = 0
    """The lowest allowed renewable fraction: the share of the served energy that does not come from the
    genset."""
    bad_years: float = Field(default=0.1, ge=0, le=0.5)
    """The share of the weather years in which a design may miss these limits. 0 means none."""


class BatteryModel(Section):
    kinetic: bool | None = None
    """Use the kinetic model, in which only a part of the charge is available at once. Default: true for
    lead-acid."""
    capacity_ratio: float = Field(default=0.2425, ge=0.01, le=1)
    """The kinetic model's c: the share that is available at once. The default is a Trojan L16P's."""
    rate_constant_per_h: float = Field(default=1.7695, ge=0.01, le=100)
    """The kinetic model's k: how fast the rest becomes available."""
    start_soc_pct: Percent = 100
    """The charge on 1 January."""


class Grid(Section):
    """Extending the national grid to the village."""

    cost_per_km: Money
    """The cost to build the line."""
    upkeep_per_km_year: Money = 0
    """The cost to maintain the line."""
    price_per_kwh: Money
    """What its energy costs."""
    distance_km: Size | None = None
    """The distance to the nearest line of the national grid."""
    village_share: Fraction = 1
    """The share of the fixed capital and upkeep that the grid also needs. For example, it needs no
    powerhouse."""


class Kerosene(Section):
    """What a household spends on light without electricity."""

    cost_per_year: Money
    """The cost of kerosene and dry cells."""
    litres_per_year: Size = 0
    """The kerosene that it uses."""
    co2_kg_per_l: Size = 2.5
    """The CO₂ from burning one litre."""


class Quote(Section):
    """The price of a whole scheme."""

    capital: Money
    """The cost to build it."""
    upkeep_per_year: Money = 0
    """The cost to run it, including new batteries."""
    life_years: Life = 20
    """The capital is paid off over this time."""


class Home(Section):
    """One kind of household, for `plan compare`."""

    count: Amount
    """How many there are. They share the price of each of `schemes`."""
    daily_wh: Amount
    """The energy that one household uses in a day."""
    peak_w: Amount | None = None
    """Its load with everything on. Default: the day's energy divided by three hours."""
    home_system: Quote | None = None
    """The price of one solar home system. Default: from its parts."""
    schemes: dict[str, Quote] = Field(default_factory=dict, max_length=20)
    """Village plants with a known price, by name. One that is named wind or hydro replaces the planner's
    own."""


class HomeSystem(Section):
    """How a solar home system is sized, and what its parts cost. A price left out is a typical one."""

    voltage_v: Amount = 12
    """The voltage of its battery."""
    autonomy_days: Amount = 2
    """How long the battery alone must last."""
    depth_of_discharge: float = Field(default=0.3, ge=0.01, le=1)
    """The share of the battery that is used."""
    module_efficiency: Efficiency = Field(default=0.18, ge=0.01)
    """It sets the panel's area, not its rating."""
    worst_sun_h: float | None = Field(default=None, ge=0.1, le=13)
    """Peak sun hours a day on the panel in the worst month. Default: from [sun]."""
    panel_per_w: Money | None = None
    """The price of the panel, with its mounting."""
    battery_per_kwh: Money | None = None
    """The price of the battery."""
    controller_per_a: Money | None = None
    """The price of the charge controller."""
    inverter_per_w: Money | None = None
    """The price of the inverter."""
    battery_life_years: Life = 5
    """Time between new batteries."""
    life_years: Life = 20
    """The life of the other parts."""
    upkeep_share: Fraction = 0.01
    """Yearly upkeep as a share of the capital."""


class HydroPrices(Section):
    """The parts of a turbine that the planner proposes. A price left out is a rough typical one."""

    turbine_per_kw: Money | None = None
    """The price of the turbine, with its valve and drive."""
    generator_per_kw: Money | None = None
    """The price of the generator."""
    load_controller_per_kw: Money | None = None
    """The price of the electronic load controller and its ballast."""
    penstock_per_m: Money | None = None
    """The installed price of a pipe of 0.3 m bore. Other bores cost in proportion."""
    civil_works: Money | None = None
    """The cost of the weir, canal, forebay and powerhouse. It does not depend on the turbine's size."""


class Ageing(Section):
    """How the plant wears over the project's life, and how often it is enlarged."""

    stage_years: int = Field(default=5, ge=1, le=100)
    """The plant is sized for the last year of a stage this long, and may be enlarged between stages."""
    pv_fade_per_year: float = Field(default=0.005, ge=0, le=0.05)
    """The share of their rating that panels lose each year."""
    battery_fade: float = Field(default=0.2, ge=0, le=0.5)
    """The share of its capacity that a battery has lost when it is replaced."""


class Loan(Section):
    """Taken when the plant is built, and paid back in equal yearly sums."""

    share: Fraction = 1
    """The loan, as a share of the capital that grants do not cover."""
    amount: Money | None = None
    """The largest loan. Default: only `share` limits it."""
    rate: float = Field(ge=0, le=1)
    """Nominal interest in a year, as a share."""
    years: int = Field(ge=1, le=100)
    """The years until the last payment, including the grace years."""
    grace_years: int = Field(default=0, ge=0, le=99)
    """The first years, in which only interest is paid."""

    @model_validator(mode="after")
    def _is_paid_back(self) -> Self:
        if self.grace_years >= self.years:
            raise ValueError("grace_years leaves no year to pay the loan back. Make it less than years")
        return self


class Customers(Section):
    """A class of customers with one tariff."""

    count: Amount
    """How many are connected at the start."""
    daily_kwh: Amount | None = None
    """The energy that one customer uses. It sets the class's share of sales. Default: from the survey's class
    of this name."""
    tariff_per_kwh: Money | None = None
    """Default: `planning.tariff_per_kwh`."""
    monthly_fee: Money = 0
    """What each pays a month, whatever it uses."""
    connection_fee: Money | None = None
    """What each pays once. Default: that of `[planning.finance]`."""


class Finance(Section):
    """Who pays for the plant. Tariffs and fees are in today's money, and rise with inflation."""

    grant: Money = 0
    """A sum that is given when the plant is built."""
    grant_share: Fraction = 0
    """A further grant, as a share of the first capital."""
    grant_per_connection: Money = 0
    """A further grant, for each customer at the start."""
    loan: Loan | None = None
    connection_fee: Money = 0
    """What each customer pays once."""
    customers: dict[str, Customers] = Field(default_factory=dict, max_length=20)
    """The classes of customer. Default: one, of `planning.households` at `planning.tariff_per_kwh`."""
    collected_share: float = Field(default=1, ge=0.01, le=1)
    """The share of the bills that is paid."""
    affordable_tariff_per_kwh: Money | None = None
    """The study gives the grant that this tariff needs. Default: the customers' own tariffs."""


class Planning(Section):
    years: int = Field(default=25, ge=1, le=100)
    """The project's life."""
    discount_rate: float = Field(default=0.08, ge=0, le=1)
    """The nominal discount rate, as a share: 0.08 is 8 %."""
    inflation: float = Field(default=0, ge=-0.1, le=1)
    """Leave 0 if `discount_rate` is a real rate."""
    salvage: bool = True
    """Whether the equipment's remaining life at the end of the project counts as income."""
    fixed_capital: Money = 0
    """The capital that every design needs: lines, meters, the powerhouse."""
    fixed_upkeep_per_year: Money = 0
    """Wages and other costs that every design has."""
    currency_per_usd: Amount | None = None
    """The exchange rate. If the currency is not USD, it converts the typical prices that replace missing
    ones."""
    households: Amount | None = None
    """How many households share the cost. Default: from the growth figures, or otherwise all of `homes`."""
    tariff_per_kwh: Money | None = None
    """If given, payback and return are calculated from sales at this price. Otherwise they are calculated
    against a genset alone."""
    diesel_co2_kg_per_l: Size = 2.68
    """The CO₂ from burning one litre."""
    peak_reserve: Fraction = 0
    """A share of the year's peak load, added to the reserve when capacity shortage is counted."""
    battery: BatteryModel = BatteryModel()
    grid: Grid | None = None
    kerosene: Kerosene | None = None
    homes: dict[str, Home] = Field(default_factory=dict, max_length=20)
    """The kinds of household. Default: one, with an even share of the demand."""
    home_system: HomeSystem = HomeSystem()
    search: Search = Search()
    sensitivity: dict[str, Annotated[tuple[float, ...], Field(min_length=1, max_length=50)]] = Field(
        default_factory=dict
    )
    """Values to try for any number in this file, by its key in quotes, such as "genset.fuel_price_per_l"."""
    weather_years: int = Field(default=40, ge=1, le=500)
    """How many years of weather a design is run through. A longer measured record is used whole."""
    ageing: Ageing = Ageing()
    hydro_prices: HydroPrices = HydroPrices()
    finance: Finance = Finance()
