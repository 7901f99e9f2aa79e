"""The cables and prices to build with: the site's own, or typical ones."""

from typing import NamedTuple

import numpy as np

from controller.models.prices import currency_per_usd
from controller.site import Site
from controller.site.geography import Conductor, Lines
from planner.lines.load_flow import Phasors
from planner.series.synthetic import Values

SERVICE = 0
"""The service cable's place in a catalogue. The others follow, thinnest first."""
_TWO_CORE_SHARE = 0.55
_WARM = 1 + 0.004 * (50 - 20)
"""Aluminium at 50 °C, against the 20 °C of the tables."""
_ALUMINIUM = {
    # Ω/km at 20 °C, amps, and USD a km with four cores.
    "16 mm²": (1.91, 70, 1700),
    "25 mm²": (1.20, 90, 2300),
    "35 mm²": (0.868, 115, 2900),
    "50 mm²": (0.641, 140, 3800),
    "70 mm²": (0.443, 180, 5100),
    "95 mm²": (0.320, 220, 6700),
    "120 mm²": (0.253, 255, 8300),
}
_SERVICE_OHM_KM, _SERVICE_A = 3.08, 50
_TYPICAL_USD = {"pole_cost": 90.0, "service_cost_per_m": 0.8, "connection_cost": 60.0, "feeder_cost": 400.0}


class Catalogue(NamedTuple):
    names: list[str]
    ohms_per_m: Phasors
    max_a: Values
    cost_per_m: Values
    """By cable: with two cores, and with four."""
    pole_cost: float
    connection_cost: float
    feeder_cost: float


def typical_keys(rules: Lines) -> list[str]:
    """The prices that the site file leaves out."""
    return [key for key in ("conductors", *_TYPICAL_USD) if getattr(rules, key) in (None, {})]


def catalogue_of(site: Site, rules: Lines) -> Catalogue:
    """A cable is left out if another is at least as good and costs no more."""
    missing = typical_keys(rules)
    usd = currency_per_usd(site, f"lines.{missing[0]}") if missing else 1.0
    prices = {
        key: usd * price if key in missing else getattr(rules, key) for key, price in _TYPICAL_USD.items()
    }
    listed = rules.conductors or {
        name: Conductor(resistance_ohm_km=_WARM * ohms, max_current_a=amps, cost_per_km=usd * price)
        for name, (ohms, amps, price) in _ALUMINIUM.items()
    }
    service_per_km = 1000 * prices.pop("service_cost_per_m")
    service = Conductor(
        resistance_ohm_km=_WARM * _SERVICE_OHM_KM,
        max_current_a=_SERVICE_A,
        cost_per_km=service_per_km / _TWO_CORE_SHARE,
    )
    useful = [
        (name, cable) for name, cable in listed.items() if not any(_beats(o, cable) for o in listed.values())
    ]
    names, cables = zip(
        ("service cable", service), *sorted(useful, key=lambda item: -item[1].resistance_ohm_km), strict=True
    )
    return Catalogue(
        list(names),
        np.array([complex(c.resistance_ohm_km, c.reactance_ohm_km) / 1000 for c in cables]),
        np.array([cable.max_current_a for cable in cables], dtype=float),
        np.array([(_two_core_cost(cable), cable.cost_per_km) for cable in cables]) / 1000,
        **prices,
    )


def _two_core_cost(cable: Conductor) -> float:
    given = cable.single_phase_cost_per_km
    return _TWO_CORE_SHARE * cable.cost_per_km if given is None else given


def _beats(one: Conductor, other: Conductor) -> bool:
    as_good = one.max_current_a >= other.max_current_a and one.cost_per_km <= other.cost_per_km
    return as_good and one.resistance_ohm_km < other.resistance_ohm_km
