"""Runs of a plant whose equipment is not as its site file says, and what to measure in them."""

from functools import cache
from itertools import pairwise
from random import Random
from typing import NamedTuple

from controller.site import load_site
from planner.resources.year import build_year
from simulators.plant.plant import Plant
from simulators.plant.setup import Disturbance, Mismatch, Start
from simulators.rig import Rig
from tests.simulators.days import local_s
from tests.simulators.steps import loaded

SAMPLE_S = 0.25
_SAMPLED = ("frequency_hz", "load_kw", "hydro_kw", "ballast_kw", "inverter_kw", "gate_pct")


@cache
def _site_and_year(name):
    site = loaded(name)[0].site if name == "governor-only" else load_site(name)
    return site, build_year(site)


class Run:
    """At night in the wet season, sampled from the plant's true state. `name` may also be a site."""

    def __init__(self, name, start, changes=None, seed=0, control=True, **mismatch):
        site, year = _site_and_year(name if isinstance(name, str) else name.site.id)
        site = site if isinstance(name, str) else name
        site = load_site(name, changes) if changes else site
        plant = Plant(
            site, local_s(9, 3), seed, year=year, start=Start(**start), mismatch=Mismatch(**mismatch)
        )
        self.rig, self.state = Rig(plant, control), plant.state
        self.columns = {quantity: [] for quantity in _SAMPLED}
        self.findings, self.shed, self._samples = {}, set(), 0

    def until(self, end_s):
        while self._samples * SAMPLE_S < end_s:
            self.rig.run_until(self._samples * SAMPLE_S)
            for quantity, column in self.columns.items():
                column.append(getattr(self.state, quantity))
            for finding in self.rig.status.findings:
                self.findings.setdefault(finding, self._samples * SAMPLE_S)
            self.shed |= {
                name
                for name, closed in self.state.feeders_closed.items()
                if not closed and not self.rig.site.feeders[name].deferrable
            }
            self._samples += 1
        return self

    def disturb(self, kind, value=0, **more):
        self.rig.plant.disturb(Disturbance(kind=kind, value=value, **more))
        return self

    def of(self, quantity, from_s, until_s=None):
        return self.columns[quantity][round(from_s / SAMPLE_S) : until_s and round(until_s / SAMPLE_S)]

    def swing_hz(self, from_s, until_s=None):
        """From the lowest frequency to the highest."""
        values = self.of("frequency_hz", from_s, until_s)
        return max(values) - min(values)

    def error_hz(self, from_s, until_s=None):
        return max(abs(hz - 50) for hz in self.of("frequency_hz", from_s, until_s))

    def reversals_per_min(self, from_s):
        gate_pct = self.of("gate_pct", from_s)
        opening = [b > a for a, b in pairwise(gate_pct) if abs(b - a) > 1e-6]
        return sum(a != b for a, b in pairwise(opening)) * 60 / (len(gate_pct) * SAMPLE_S)

    def battery_into_ballast_kws(self, from_s=0):
        pairs = zip(self.of("inverter_kw", from_s), self.of("ballast_kw", from_s), strict=True)
        return sum(max(0, min(pair)) for pair in pairs) * SAMPLE_S


MIXED_PLANTS = {
    "menko-toli": ((4, 22), 6),
    "goda-warke": ((40, 150), 40),
    "dillamo": ((2, 6.5), 2.5),
    "gode": ((0.3, 2.8), 1.4),
    "governor-only": ((40, 75), 8),
}
"""The range of the load, which the sources can always carry, and its largest step, in kW."""


class Outcome(NamedTuple):
    plant: str
    mismatch: dict
    swing_hz: float
    """The worst over the last 20 s before each next step."""
    error_hz: float
    shed: set
    findings: dict

    @property
    def faults(self):
        # Within its backlash, a gate alone drifts slowly.
        most_hz = 0.25 if self.plant == "governor-only" and "gate_backlash_pct" in self.mismatch else 0.1
        checks = {"swings": self.swing_hz > most_hz, "is off": self.error_hz > 0.25, "sheds": self.shed}
        return [fault for fault, found in checks.items() if found] + [str(each) for each in self.findings]


def random_mix(seed, steps=2, step_s=70):
    """Each imperfection is present in two runs of three. The load steps, and the plant must come to rest."""
    random = Random(seed)
    name = list(MIXED_PLANTS)[seed % len(MIXED_PLANTS)]
    (low_kw, high_kw), most_step_kw = MIXED_PLANTS[name]
    mismatch = {f"{part}_droop": 3 ** random.uniform(-1, 1) for part in ("ballast", "inverter", "genset")}
    for group in (
        {"inverter_delay_s": (0.5, 2), "inverter_ramp_pct_per_s": (5, 30)},
        {"meter_refresh_s": (0.5, 1), "meter_lag_s": (0.3, 1)},
        {"frequency_noise_hz": (0.01, 0.04), "gate_backlash_pct": (0.5, 2)},
        {"meter_offset_hz": (-0.15, 0.15)},
    ):
        if random.random() < 2 / 3:
            mismatch |= {key: random.uniform(*span) for key, span in group.items()}
    load_kw = random.uniform(low_kw, high_kw)
    run = Run(name, {"load_kw": load_kw, "soc_pct": random.choice((70, 90, 99))}, seed=seed, **mismatch)
    ends_s = [20 + step_s * (step + 1) for step in range(steps)]
    for end_s in ends_s:
        step_kw = random.choice((-1, 1)) * random.uniform(0.4, 1) * most_step_kw
        load_kw += step_kw if low_kw <= load_kw + step_kw <= high_kw else -step_kw
        load_kw = min(max(load_kw, low_kw), high_kw)
        run.until(end_s - step_s).disturb("load", load_kw).until(end_s)
    swing_hz = max(run.swing_hz(end_s - 20, end_s) for end_s in ends_s)
    error_hz = max(run.error_hz(end_s - 20, end_s) for end_s in ends_s)
    return Outcome(name, mismatch, swing_hz, error_hz, run.shed, run.findings)
