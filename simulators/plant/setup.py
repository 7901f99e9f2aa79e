"""How a simulation starts, and what can be done to it. Scenario files are made of these."""

from typing import Literal

from pydantic import Field

from controller.site.base import NonNegative, Percent, Positive, Section


class Start(Section):
    """Anything left out comes from the village's year. The plant starts steady at nominal frequency."""

    load_kw: NonNegative | None = None
    """A fixed load without noise, split among the feeders by their shares. Motors stay off."""
    ballast_kw: NonNegative | None = None
    soc_pct: Percent = 70
    battery_temperature_c: float | None = None
    pv_kw: NonNegative | None = None
    wind_kw: NonNegative | None = None
    river_m3s: NonNegative | None = None
    fuel_pct: Percent = 90
    turbine_running: bool = True
    dead_bus: bool = False


class Mismatch(Section):
    """How the real plant differs from its site file, as factors."""

    inertia: Positive = 1
    water_time: Positive = 1
    delay: Positive = 1


DisturbanceKind = Literal[
    "load",
    "pv",
    "wind",
    "river",
    "motor-start",
    "motor-stop",
    "turbine-trip",
    "inverter-trip",
    "ballast-loss",
    "dirty-panels",
    "blocked-intake",
    "crank-failures",
    "genset-hand-start",
    "genset-hand-stop",
    "genset-to-auto",
    "fuel",
]

NEEDS: dict[str, str] = {
    "pv": "pv",
    "dirty-panels": "pv",
    "wind": "wind_turbine",
    "inverter-trip": "inverter",
    "ballast-loss": "ballast",
    **dict.fromkeys(("river", "turbine-trip", "blocked-intake"), "hydro"),
    **dict.fromkeys(
        ("crank-failures", "genset-hand-start", "genset-hand-stop", "genset-to-auto", "fuel"), "genset"
    ),
}
"""The section of the site file without which a disturbance has nothing to act on."""


class Disturbance(Section):
    kind: DisturbanceKind
    value: NonNegative = 0
    """kW for load, pv and wind; m³/s for river; the share lost for ballast-loss, dirty-panels and
    blocked-intake; a count for crank-failures; % for fuel; seconds until a trip can be cleared."""
    over_s: NonNegative = 0
    feeder: str = Field(default="", max_length=64)
