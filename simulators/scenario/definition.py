"""A scenario file: a site, how it starts, what happens to it, and the limits that it must keep."""

from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller.control.orders import Action
from controller.errors import InputError
from controller.site import Site, bundled_sites, load_site
from controller.site.base import NonNegative, Positive, Section
from controller.textfile import read_toml
from controller.validation import problem, suggestion, validate
from simulators.plant import disturbances
from simulators.plant.layout import Layout
from simulators.plant.miswiring import miswire
from simulators.plant.setup import Disturbance, DisturbanceKind, Mismatch, Start, check_sign
from simulators.scenario.trace import quantities

BUNDLED = Path(__file__).parent.parent / "scenarios"
LONGEST_S = 7200

DEVICE_FAULTS = {
    "device-silent": "silent",
    "device-frozen": "frozen",
    "device-nonsense": "nonsense",
    "device-sound": None,
}
BUS_FAULTS = {"bus-lost": "silent", "bus-sound": None}
_OtherKind = Literal[
    "device-silent",
    "device-frozen",
    "device-nonsense",
    "device-sound",
    "controller-kill",
    "controller-start",
    "order",
    "bus-lost",
    "bus-sound",
]


class Event(Section):
    at_s: NonNegative
    kind: Literal[DisturbanceKind, _OtherKind]
    value: float = 0
    over_s: NonNegative = 0
    feeder: str = Field(default="", max_length=64)
    device: str = Field(default="", max_length=64)
    action: Action | None = None
    source: str = Field(default="", max_length=64)
    signal: str = Field(default="", max_length=128)
    bus: str = Field(default="", max_length=64)
    cause: str = Field(default="", max_length=64)

    @field_validator("value")
    @classmethod
    def _has_a_sign(cls, value: float, info: ValidationInfo) -> float:
        return check_sign(info.data.get("kind"), value)

    def device_faults(self, site: Site) -> dict[str, str | None]:
        """The devices that it strikes, each with its fault, or None to mend it."""
        if self.kind in BUS_FAULTS:
            on_bus = [name for name, device in site.devices.items() if device.bus == self.bus]
            return dict.fromkeys(on_bus, BUS_FAULTS[self.kind])
        return {self.device: DEVICE_FAULTS[self.kind]} if self.kind in DEVICE_FAULTS else {}

    @property
    def strikes_the_plant(self) -> bool:
        return self.kind in get_args(DisturbanceKind)

    def disturbance(self) -> Disturbance:
        return Disturbance.model_validate(self.model_dump(include=set(Disturbance.model_fields)))


class Limit(Section):
    says: str = Field(max_length=200)
    quantity: str
    min: float | None = None
    max: float | None = None
    when: Literal["always", "sometime", "settled"] = "always"
    within_s: Positive | None = None
    """For "settled": how soon after `from_s` it must be inside for good."""
    relative: bool = False
    """The bounds count from the quantity's value at `from_s`."""
    from_s: NonNegative = 0
    until_s: Positive | None = None

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("this limit could never fail. Give it a min, a max or both")
        if (self.when == "settled") != (self.within_s is not None):
            raise ValueError('within_s and when = "settled" go together. Give both or neither')
        return self


class Definition(Section):
    version: Literal[1]
    description: str = Field(default="", max_length=400)
    site: str
    month: int = Field(default=9, ge=1, le=12)
    hour: float = Field(default=3, ge=0, lt=24)
    duration_s: float = Field(default=60, ge=1, le=LONGEST_S)
    seed: int = Field(default=0, ge=0)
    plot: list[list[str]] = Field(default=[], max_length=8)
    """Panels under the frequency, each a list of quantities."""
    site_changes: dict[str, Any] = Field(default_factory=dict)
    start: Start = Start()
    mismatch: Mismatch = Mismatch()
    events: list[Event] = Field(default=[], max_length=1000)
    limits: list[Limit] = Field(min_length=1, max_length=100)


class Scenario(NamedTuple):
    name: str
    definition: Definition
    site: Site


def bundled_scenarios() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUNDLED.rglob("*.toml")) if path.parent.name != "plants"}


def load_scenario(name_or_path: str | Path, site: str | None = None) -> Scenario:
    """`site` takes the place of the scenario's own. Control is on, unless `site_changes` turns it off."""
    path = bundled_scenarios().get(str(name_or_path), Path(name_or_path))
    if not path.suffix and not path.exists():
        cure = suggestion(str(name_or_path), bundled_scenarios())
        raise InputError(f"{name_or_path}: no such scenario or file. {cure}")
    definition = validate(Definition, read_toml(path), path.name)
    if site is None:
        site = definition.site if definition.site in bundled_sites() else str(path.parent / definition.site)
    changes = {"control": {}} | definition.site_changes
    if isinstance(changes["control"], dict):
        changes["control"] = {"enabled": True} | changes["control"]
    scenario = Scenario(path.stem, definition, load_site(site, changes))
    if problems := [problem(path.name, place, text) for place, text in _mistakes(scenario)]:
        raise InputError(*problems)
    return scenario


def _event_mistake(layout: Layout, event: Event) -> tuple[str, str] | None:
    site = layout.site
    if event.strikes_the_plant:
        return disturbances.mistake(layout, event.disturbance())
    if event.kind in BUS_FAULTS and event.bus not in site.buses:
        return "bus", f"no such bus. {suggestion(event.bus, site.buses)}"
    if event.kind in DEVICE_FAULTS and event.device not in site.devices:
        return "device", f"no such device. {suggestion(event.device, site.devices)}"
    if event.kind == "order" and event.action is None:
        return "action", f"missing. Choose one of: {', '.join(Action)}."
    if event.kind == "order" and str(event.action).startswith("feeder-") and event.feeder not in site.feeders:
        return "feeder", f"no such feeder. {suggestion(event.feeder, site.feeders)}"
    return None


def _mistakes(scenario: Scenario) -> list[tuple[tuple[str | int, ...], str]]:
    definition, site = scenario.definition, scenario.site
    known, end_s, layout = list(quantities(site)), definition.duration_s, Layout(site)
    late = f"the scenario ends at {end_s:g} s. Choose an earlier time, or raise duration_s."
    found: list[tuple[tuple[str | int, ...], str]] = []
    try:
        miswire(site, definition.mismatch.miswired)
    except InputError as error:
        found.append((("mismatch", "miswired"), str(error)))
    for index, event in enumerate(definition.events):
        if event.at_s >= end_s:
            found.append((("events", index, "at_s"), late))
        if mistake := _event_mistake(layout, event):
            found.append((("events", index, mistake[0]), mistake[1]))
    for index, limit in enumerate(definition.limits):
        if limit.quantity not in known:
            found.append((("limits", index, "quantity"), f"unknown. {suggestion(limit.quantity, known)}"))
        if limit.from_s >= end_s:
            found.append((("limits", index, "from_s"), late))
        elif limit.until_s is not None and limit.until_s < limit.from_s + 0.1:
            found.append((("limits", index, "until_s"), "the span is empty. Put it after from_s."))
    for index, panel in enumerate(definition.plot):
        found += [
            (("plot", index), f'"{name}" is unknown. {suggestion(name, known)}')
            for name in panel
            if name not in known
        ]
    return found
