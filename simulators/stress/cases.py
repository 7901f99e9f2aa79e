"""Faults, alone or in pairs, at the moments that are tried. Each case is a scenario."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

from controller.models.expected import monthly_radiation_kwh_m2_day
from controller.models.river import monthly_flow_m3s
from controller.site.schema import Site
from simulators.stress.faults import Fault

FIRST_S, SECOND_S = 20.0, 27.0
"""The second fault strikes while the first is being dealt with."""
DURATION_S = 780.0
"""Long enough for a feeder to stay off for ten minutes."""


class Moment(NamedTuple):
    name: str
    month: int
    hour: float
    soc_pct: float


class Case(NamedTuple):
    moment: Moment
    faults: tuple[Fault, ...]

    @property
    def name(self) -> str:
        return f"{self.moment.name}: {' and '.join(fault.name for fault in self.faults)}"

    def table(self, site: str, seed: int, limits: Sequence[dict[str, Any]] = ()) -> dict[str, Any]:
        """The contents of a scenario file."""
        events = [
            {"at_s": at_s, **event}
            for at_s, fault in zip((FIRST_S, SECOND_S), self.faults, strict=False)
            for event in fault.events
        ]
        return {
            "version": 1,
            "description": self.name[:400],
            "site": site,
            "month": self.moment.month,
            "hour": self.moment.hour,
            "duration_s": DURATION_S,
            "seed": seed,
            "events": events,
            "limits": [*limits, {"says": "Nothing unsafe is done", "quantity": "violations", "max": 0}],
            "start": {"soc_pct": self.moment.soc_pct},
        }


def wettest_and_driest(site: Site) -> tuple[int, int]:
    """The two months, by the river where there is a turbine, and otherwise by the sun."""
    flows_m3s = monthly_flow_m3s(site.river) if site.hydro else None
    wetness = list(flows_m3s or [-kwh for kwh in monthly_radiation_kwh_m2_day(site) or [0.0]])
    return wetness.index(max(wetness)) + 1, wetness.index(min(wetness)) + 1


def moments(site: Site) -> tuple[Moment, Moment]:
    """A good day, and an evening with little water. The battery is then just low enough for a genset."""
    wettest, driest = wettest_and_driest(site)
    reserve_pct = site.battery.reserve_soc_pct if site.battery else 0.0
    night_pct = reserve_pct + (4.0 if site.genset else 15.0)
    return Moment("day", wettest, 11.0, 80.0), Moment("night", driest, 19.5, min(night_pct, 100.0))


def cases_of(site: Site, faults: Sequence[Fault], pairs: bool) -> list[Case]:
    groups: list[tuple[Fault, ...]] = [(fault,) for fault in faults]
    groups += combinations(faults, 2) if pairs else ()
    return [Case(moment, group) for group in groups for moment in moments(site)]
