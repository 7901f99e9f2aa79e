"""An installer's mistakes, by name. Each makes the plant that is built differ from its site file."""

from collections.abc import Callable, Iterable
from math import isfinite
from typing import Any, NamedTuple

from controller.errors import InputError
from controller.site import Site
from controller.site.sources import KINDS
from controller.validation import shown, suggestion
from simulators.plant.layout import Layout


class Sites(NamedTuple):
    built: Site
    """What is really there. A device's `correct` says what it would take to put its readings right."""
    filed: Site
    """What the controller is told."""


class Mistake(NamedTuple):
    make: Callable[[Sites, float], Sites | None]
    """None if the site has nothing that it could be made on."""
    factor: float | None = None
    """The usual size of one that has a size."""
    in_file: bool = False


def _with(site: Site, table: str, name: str, **changes: Any) -> Site:
    entries = getattr(site, table)
    return site.model_copy(update={table: entries | {name: entries[name].model_copy(update=changes)}})


def _misread(signal: str, sign: float = 1) -> Callable[[Sites, float], Sites | None]:
    def make(sites: Sites, factor: float) -> Sites | None:
        built, layout = sites.built, Layout(sites.built)
        names = [name for name in built.devices if layout.gives(name, signal)]
        for name in names:
            correct = built.devices[name].correct
            built = _with(
                built, "devices", name, correct=correct | {signal: correct.get(signal, 1) * sign / factor}
            )
        return sites._replace(built=built) if names else None

    return make


def _misfiled(section: str, key: str) -> Callable[[Sites, float], Sites | None]:
    def make(sites: Sites, factor: float) -> Sites | None:
        filed = sites.filed
        if (part := getattr(filed, section)) is None:
            return None
        plural = next((kind.plural for kind in KINDS.values() if kind.section == section), None)
        for name, machine in (getattr(filed, plural) if plural else {}).items():
            filed = _with(filed, str(plural), name, **{key: getattr(machine, key) * factor})
        wrong = part.model_copy(update={key: getattr(part, key) * factor})
        return sites._replace(filed=filed.model_copy(update={section: wrong}))

    return make


def _other_frequency(sites: Sites, factor: float) -> Sites:
    village = sites.filed.site
    other = village.model_copy(update={"frequency_hz": 60 if village.frequency_hz == 50 else 50})
    return sites._replace(filed=sites.filed.model_copy(update={"site": other}))


def _swapped(sites: Sites, factor: float) -> Sites | None:
    """The cables of the most important feeder and of the mill, or else of the least important."""
    built = sites.built
    feeders = {name: each for name, each in built.feeders.items() if each.relay and not each.deferrable}
    if len(feeders) < 2:
        return None
    first = min(feeders, key=lambda name: feeders[name].priority)
    last = max(feeders.keys() - {first}, key=lambda n: (bool(feeders[n].motor), feeders[n].priority, n))
    for name, other in ((first, last), (last, first)):
        contactor = feeders[other].model_dump(include={"relay", "channel", "normally_closed", "feedback"})
        built = _with(built, "feeders", name, **contactor)
    return sites._replace(built=built)


MISTAKES = {
    "meter-reversed": Mistake(_misread("meter.power_w", -1)),
    "meter-ratio": Mistake(_misread("meter.power_w"), 4),
    "turbine-reversed": Mistake(_misread("turbine.power_w", -1)),
    "turbine-ratio": Mistake(_misread("turbine.power_w"), 4),
    "battery-reversed": Mistake(_misread("battery.current_a", -1)),
    "battery-ratio": Mistake(_misread("battery.current_a"), 4),
    "channels-swapped": Mistake(_swapped),
    "inverter-rating": Mistake(_misfiled("inverter", "rated_kw"), 3, in_file=True),
    "frequency": Mistake(_other_frequency, in_file=True),
    "battery-capacity": Mistake(_misfiled("battery", "capacity_kwh"), 3, in_file=True),
    "battery-voltage": Mistake(_misfiled("battery", "nominal_voltage_v"), 0.5, in_file=True),
}


def mistakes_for(site: Site) -> list[str]:
    """The names of those that can be made at this site."""
    return [name for name, mistake in MISTAKES.items() if mistake.make(Sites(site, site), 2)]


def parse_mistake(text: str) -> tuple[str, float]:
    """The name and the factor of NAME or NAME=FACTOR. Raises ValueError, with the cure."""
    name, equals, given = (part.strip() for part in text.lower().partition("="))
    if name not in MISTAKES:
        raise ValueError(f"there is no mistake {shown(name)}. {suggestion(name, MISTAKES).rstrip('.')}")
    usual = MISTAKES[name].factor
    if not equals:
        return name, usual or 1
    if usual is None:
        raise ValueError(f"{name} has no size. Give its name alone")
    try:
        factor = float(given)
    except ValueError:
        factor = 0
    if not (isfinite(factor) and 0.01 <= factor <= 100):
        raise ValueError(f"{name} takes a factor from 0.01 to 100. Write it like {name}={usual:g}")
    return name, factor


def miswire(site: Site, mistakes: Iterable[str]) -> Sites:
    """Raises InputError for a mistake that is unknown, or that cannot be made at this site."""
    sites = Sites(site, site)
    for text in mistakes:
        try:
            name, factor = parse_mistake(text)
        except ValueError as error:
            raise InputError(f"Miswiring: {error}.") from None
        if (made := MISTAKES[name].make(sites, factor)) is None:
            raise InputError(
                f"Miswiring: this site has no place for {name}. Choose from: {', '.join(mistakes_for(site))}."
            )
        sites = made
    return sites
