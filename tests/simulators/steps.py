"""The five step tests, and running a bundled scenario with changes."""

from functools import cache
from itertools import product

from planner.resources.year import build_year
from simulators.plant.setup import Mismatch
from simulators.scenario.definition import load_scenario
from simulators.scenario.virtual import run_scenario

# From an independent model of the same equations: must stay within, must settle in, a plain loop's extreme,
# and where frequency ends with no controller.
STEPS = {
    "mill-start": ((47.5, 51.5), 5, 48.06, 48.92),
    "load-rejection": ((49, 51.5), 5, 50.74, 50.52),
    "stove-surge": ((49, 51), 5, 49.27, 49.24),
    "elc-only": ((49, 51), 3, 49.40, 49.61),
    "governor-only": ((48.3, 51), 10, 48.59, 43.34),
}
CORNERS = [Mismatch(inertia=h, water_time=tw, delay=d) for h, tw, d in product((0.5, 2), repeat=3)]
# Measured with release 513b2e3: the plant as stated, and then each corner.
RELEASED_SETTLING_S = {
    "mill-start": (2.6, 2.55, 4.2, 2.55, 4.2, 2.6, 5.2, 2.6, 5.15),
    "load-rejection": (1.05, 1.0, 2.15, 1.0, 2.15, 1.05, 1.85, 1.05, 1.85),
    "stove-surge": (1.65, 1.2, 1.35, 1.4, 1.6, 1.9, 3.7, 2.15, 3.8),
    "elc-only": (0.65, 0.55, 0.65, 0.55, 0.65, 0.7, 0.75, 0.7, 0.75),
    "governor-only": (6.35, 4.3, 3.25, 8.3, 11.25, 6.3, 6.7, 10.75, 10.65),
}


@cache
def loaded(name):
    scenario = load_scenario(name)
    return scenario, build_year(scenario.site)


def run(name, control=True, **changes):
    scenario, year = loaded(name)
    return run_scenario(
        scenario._replace(definition=scenario.definition.model_copy(update=changes)), control, year
    )


def settling_s(trace, nominal_hz=50):
    samples = zip(trace.columns["t_s"], trace.columns["frequency_hz"], strict=True)
    return max(t_s for t_s, hz in samples if abs(hz - nominal_hz) > 0.2) - 5
