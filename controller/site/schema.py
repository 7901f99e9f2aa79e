"""The whole site file."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field, PrivateAttr, create_model, field_validator

from controller.site.base import Positive, Section
from controller.site.checks.commissioning import Commissioning
from controller.site.control import Control
from controller.site.devices import Bus, Device
from controller.site.feeders import Feeder
from controller.site.geography import Lines, Terrain
from controller.site.io import Wire, nested
from controller.site.operator import Operator
from controller.site.planning import Planning
from controller.site.plant import (
    Ballast,
    Battery,
    Changeover,
    Genset,
    Hydro,
    Inverter,
    OtherSource,
    Pv,
    WindTurbine,
)
from controller.site.resources import Demand, River, Sun, Wind
from controller.site.sources import KINDS, MAX_OF_A_KIND, OTHER_ROLES, Source, as_one
from controller.site.telemetry import Telemetry


class Village(Section):
    """Where the village is, and its grid."""

    id: str = Field(min_length=1, max_length=64)
    """A short name for this site. It is the tag of its telemetry, and a part of its MQTT topics."""
    name: str = Field(default="", max_length=80)
    """The name that people see. Default: the id."""
    latitude_deg: float = Field(default=0, ge=-90, le=90)
    """Negative south of the equator."""
    longitude_deg: float = Field(default=0, ge=-180, le=180)
    """Negative west of Greenwich."""
    altitude_m: float = Field(default=0, ge=-500, le=6000)
    """The village's height above sea level."""
    utc_offset_h: float = Field(default=0, ge=-12, le=14)
    """The village's clock, in hours ahead of UTC. There is no summer time."""
    frequency_hz: Literal[50, 60] = 50
    """The grid's nominal frequency."""
    voltage_v: Positive = 230
    """The nominal voltage, phase to neutral."""
    currency: str = "USD"
    """The currency of all prices in this file."""
    phases: Literal[1, 3] = 3
    """The number of phases on the AC bus."""


if TYPE_CHECKING:
    _WithOtherSources = Section
else:
    _keys = {section.role: (section | None, None) for section in OtherSource.__subclasses__()}
    _WithOtherSources = create_model("_WithOtherSources", __base__=Section, **_keys)


class Site(_WithOtherSources):
    version: Literal[1]
    """The version of this format."""
    site: Village
    sun: Sun | None = None
    river: River | None = None
    wind: Wind | None = None
    demand: Demand | None = None
    hydro: Hydro | None = None
    ballast: Ballast | None = None
    pv: Pv | None = None
    wind_turbine: WindTurbine | None = None
    battery: Battery | None = None
    inverter: Inverter | None = None
    genset: Genset | None = None
    feeders: dict[str, Feeder] = Field(default_factory=dict)
    buses: dict[str, Bus] = Field(default_factory=dict)
    devices: dict[str, Device] = Field(default_factory=dict)
    control: Control = Control()
    telemetry: Telemetry = Telemetry()
    operator: Operator = Operator()
    planning: Planning = Planning()
    turbines: dict[str, Hydro] = Field(default_factory=dict, max_length=MAX_OF_A_KIND)
    gensets: dict[str, Genset] = Field(default_factory=dict, max_length=MAX_OF_A_KIND)
    inverters: dict[str, Inverter] = Field(default_factory=dict, max_length=MAX_OF_A_KIND)
    changeover: Changeover = Changeover()
    io: dict[str, dict[str, Wire]] = Field(default_factory=dict)
    terrain: Terrain | None = None
    lines: Lines | None = None
    commissioning: Commissioning | None = None

    _folder: Path = PrivateAttr(default_factory=Path)

    @property
    def folder(self) -> Path:
        """Where relative paths in the site file start from."""
        return self._folder

    @field_validator("io", mode="before")
    @classmethod
    def _by_owner(cls, table: object) -> object:
        return nested(table)

    def model_post_init(self, context: object) -> None:
        """Several machines of a kind also stand as one, for what needs only their total."""
        for kind in KINDS.values():
            named = getattr(self, kind.plural) if kind.plural else None
            if isinstance(named, dict) and named and getattr(self, kind.section) is None:
                vars(self)[kind.section] = as_one(list(named.values()))

    def is_total(self, role: str) -> bool:
        """Whether the single section of this kind only stands for the machines that are listed by name."""
        kind = KINDS[role]
        named = getattr(self, kind.plural) if kind.plural else None
        return bool(named) and getattr(self, kind.section) == as_one(list((named or {}).values()))

    @property
    def other_sources(self) -> dict[str, OtherSource]:
        """The sections of the `OTHER_ROLES` that this site has, by role."""
        return {role: section for role in OTHER_ROLES if (section := getattr(self, role))}

    @property
    def sources(self) -> dict[str, Source]:
        """Every source by name. A single one is named after its kind, such as "genset"."""
        return {
            name: Source(name, role, section)
            for role, kind in KINDS.items()
            for name, section in (
                (getattr(self, kind.plural) if kind.plural else None) or {role: getattr(self, kind.section)}
            ).items()
            if section
        }
