"""The equipment: what it is rated for and how it behaves."""

from typing import ClassVar, Literal

from pydantic import Field

from controller.site.base import Efficiency, Fraction, NonNegative, Percent, Positive, Section
from controller.site.planning import Cost

Connection = Literal["parallel", "inverter-input", "changeover", "battery"]


class GateMotor(Section):
    """A motor that opens or shuts the gate while one of two relays is on."""

    shortest_pulse_s: float = Field(default=0.5, ge=0.1, le=10)
    """A shorter pulse does not move the gate."""
    backlash_pct: float = Field(default=1, ge=0, le=20)
    """The travel that is lost when the motor changes direction."""
    duty: float = Field(default=0.25, gt=0, le=1)
    """The share of any ten minutes for which the motor may run."""
    moves_per_h: int = Field(default=60, ge=6, le=1200)
    """The most pulses in any hour."""
    closing_pct_per_min: Positive = 30
    """The fastest closing rate that is safe for the penstock."""


class Hydro(Section):
    rated_kw: Positive
    """Electrical output at full gate."""
    net_head_m: Positive
    """At design flow, after the penstock's losses."""
    design_flow_m3s: Positive
    """The flow at full gate."""
    efficiency: Efficiency = 0.65
    """The total efficiency, from the water's power to the electrical output."""
    part_flow: Literal["constant", "cross-flow", "pelton"] = "constant"
    """How the efficiency falls at part flow, in yearly yields."""
    min_flow_ratio: Fraction = 0.1
    """Below this share of the design flow the turbine is stopped."""
    max_flow_ratio: float = Field(default=1, ge=1, le=2)
    """The highest flow in yearly yields, as a multiple of the design flow. `rated_kw` still limits the
    power."""
    no_load_flow_ratio: float = Field(default=0.08, ge=0, le=0.5)
    """The share of the design flow that the turbine needs to run at rated speed with no load."""
    speed_rpm: Positive = 1500
    """The generator's rated speed."""
    inertia_s: Positive = 1.5
    """The inertia constant H, flywheel included."""
    water_time_s: Positive = 1.0
    """The penstock's water starting time."""
    gate_stroke_s: Positive = 30
    """The time that the gate needs from closed to fully open."""
    forebay_s: Positive = 120
    """How long a full forebay could supply the design flow with no inflow."""
    forebay_depth_m: Positive = 1.0
    """The forebay's depth between the levels 0 and 100 %."""
    min_forebay_level_pct: float = Field(default=70, ge=0, le=90)
    """The lowest level at which the weir's notch still passes the whole residual flow."""
    cost: Cost | None = None
    connection: Connection = "parallel"
    """Where it is connected: directly on the AC bus, on the inverter's AC input, behind a changeover, or on
    the battery."""
    gate: Literal["setpoint", "hand", "motor", "governor"] | None = None
    """What moves the gate: a controller that accepts a position setpoint, a person, a motor on two relays, or
    the turbine's own speed governor. Default: found from the devices."""
    gate_motor: GateMotor = GateMotor()


class Ballast(Section):
    rated_kw: Positive
    """The power of all heating elements together."""
    droop_hz: Positive = 1.0
    """The rise in frequency that moves the ballast from zero to its rating."""
    isochronous: bool = False
    """The load controller holds the nominal frequency by itself, as most do. `droop_hz` is then not used."""


class Pv(Section):
    rated_kw: Positive
    """The modules' peak power."""
    coupling: Literal["dc", "ac"] = "dc"
    """Give "dc" for charge controllers on the battery, or "ac" for PV inverters on the AC bus."""
    tilt_deg: float = Field(default=10, ge=0, le=90)
    """The panels' angle from the horizontal."""
    azimuth_deg: float | None = Field(default=None, ge=0, le=360)
    """The direction that the panels face, clockwise from north. Default: towards the equator."""
    derating: Efficiency = 0.8
    """The share of the rating that remains after losses from dust, wiring and age."""
    temperature_coefficient_per_c: float = Field(default=0, ge=-0.02, le=0)
    """The change in power per degree of cell temperature, about -0.004. Leave 0 if `derating` covers heat."""
    noct_c: float = Field(default=45, ge=20, le=80)
    """The module's nominal operating cell temperature."""
    cost: Cost | None = None


class WindTurbine(Section):
    rated_kw: Positive
    """The rating of all wind turbines together."""
    coupling: Literal["dc", "ac"] = "dc"
    """Give "dc" if it charges the battery, or "ac" if it is on the AC bus."""
    hub_height_m: Positive = 30
    """The hub's height above the ground."""
    cut_in_ms: Positive = 3
    """The wind speed at which it starts to give power."""
    rated_ms: Positive = 12
    """The wind speed at which it reaches its rating."""
    furling_ms: Positive = 24
    """The wind speed at which it shuts down."""
    cost: Cost | None = None


class OtherSource(Section):
    """The base of each further kind of renewable source. docs/architecture.md shows how to add one."""

    role: ClassVar[str]
    """Also its key in the site file, and the name of its module in `control/sources/`."""

    rated_kw: Positive
    """Continuous output."""
    coupling: Literal["dc", "ac"] = "ac"
    """Give "dc" if it charges the battery, or "ac" if it is on the AC bus."""


class Battery(Section):
    chemistry: Literal["lead-acid", "lithium"]
    """Sets the default limits. Lithium means iron phosphate."""
    capacity_kwh: Positive
    """The nominal capacity, from 100 to 0 %, as on the nameplate."""
    nominal_voltage_v: Positive = 48
    """The nominal voltage of the whole bank."""
    round_trip_efficiency: Efficiency = 0.85
    """The energy out divided by the energy in, at the battery's terminals."""
    min_soc_pct: Percent = 30
    """The battery is never discharged below this."""
    reserve_soc_pct: Percent = 40
    """The charge between the minimum and this is kept for critical feeders."""
    max_soc_pct: Percent = 100
    """The battery is never charged above this, except for the periodic full charge of lead-acid."""
    max_charge_kw: Positive | None = None
    """The highest charging power. Default: the capacity divided by 5 h for lead-acid, or by 2 h for
    lithium."""
    max_discharge_kw: Positive | None = None
    """The highest discharging power. Default: the capacity divided by 2 h for lead-acid, or by 1 h for
    lithium."""
    min_voltage_v: Positive | None = None
    """The lowest allowed voltage. Default: 44 V on a 48 V bank."""
    max_voltage_v: Positive | None = None
    """The highest allowed voltage. Default: 58.4 V for lead-acid and 56.8 V for lithium, on a 48 V bank."""
    max_temperature_c: float = 50
    """Charging stops at this temperature. Discharging stops 10 °C higher."""
    full_charge_days: NonNegative = 14
    """Days between full charges of a lead-acid bank; 0 for never."""
    soc_source: Literal["device", "estimate"] = "device"
    """Choose "estimate" if the only state of charge is one that a charge controller calculates from the
    voltage."""
    cost: Cost | None = None

    @property
    def charge_limit_kw(self) -> float:
        return self.max_charge_kw or self.capacity_kwh / (5 if self.chemistry == "lead-acid" else 2)

    @property
    def discharge_limit_kw(self) -> float:
        return self.max_discharge_kw or self.capacity_kwh / (2 if self.chemistry == "lead-acid" else 1)

    @property
    def low_voltage_v(self) -> float:
        return self.min_voltage_v or self.nominal_voltage_v * 44 / 48

    @property
    def high_voltage_v(self) -> float:
        per_48_v = 58.4 if self.chemistry == "lead-acid" else 56.8
        return self.max_voltage_v or self.nominal_voltage_v * per_48_v / 48


class Inverter(Section):
    rated_kw: Positive
    """Continuous output."""
    efficiency: Efficiency = 0.95
    """The efficiency in one direction: DC to AC, or AC to DC."""
    droop_hz: Positive = 2.0
    """The fall in frequency that raises its output by its rating. Give about 0.1 if it holds 50 Hz by
    itself."""
    overload_ratio: float = Field(default=2.0, ge=1)
    """Its highest short-time power, as a multiple of its rating."""
    overload_s: Positive = 5.0
    """How long it can give more than its rating before it trips."""
    cost: Cost | None = None
    input: Literal["shares", "switches"] = "shares"
    """What it does with a source on its AC input: it adds battery power above an input limit, or it switches
    the whole load to the input."""
    input_limit_kw: Positive | None = None
    """The input limit that is stored in the inverter. Default: its rating."""
    one_per_phase: bool = False
    """Its devices are single-phase units, shared equally among three phases."""
    charger_kw: Positive | None = None
    """The highest power from its AC input for charging the battery. Default: 70 % of its rating."""

    @property
    def charges_kw(self) -> float:
        return self.charger_kw or 0.7 * self.rated_kw

    @property
    def holds_frequency(self) -> bool:
        return self.droop_hz <= 0.2


class Genset(Section):
    rated_kw: Positive
    """Continuous output."""
    min_load_ratio: Fraction = 0.3
    """Its minimum load, as a share of its rating."""
    droop_pct: Positive = 3.0
    """The fall in frequency from no load to full load."""
    inertia_s: Positive = 1.0
    """The inertia constant H."""
    base_load_ratio: Fraction = 0.8
    """Its output at nominal frequency with no setpoint, as a share of its rating. On an inverter's AC input,
    this also sets the input limit."""
    idle_fuel_l_per_h_kw: NonNegative = 0.08
    """The fixed part of its fuel use: litres an hour for each rated kW, whenever it runs."""
    fuel_l_per_kwh: NonNegative = 0.25
    """The fuel for each kWh of output. It is added to the fixed part."""
    fuel_price_per_l: NonNegative = 1.0
    """The price with delivery, in the site's currency. The default is in USD, and is converted."""
    start_cost: NonNegative = 1.0
    """The cost of wear and fuel for one start, in the site's currency."""
    tank_l: Positive = 1000
    """The size of its tank."""
    cost: Cost | None = None
    connection: Literal["parallel", "inverter-input", "changeover"] = "parallel"
    """Synchronised with the AC bus, on the inverter's AC input, or behind a changeover."""


class Changeover(Section):
    """Contactors that connect one source at a time to the feeders. They must also be interlocked mechanically
    and in the wiring."""

    break_s: float = Field(default=3, ge=1, le=60)
    """How long every contactor stays open, so that motors slow down before the next source closes."""
    confirm_s: float = Field(default=5, ge=1, le=60)
    """How long a contactor may take to show that it has moved."""
